from collections.abc import Sequence

from lambertprice._base.numbers import Array
from lambertprice._core.signals import Signal
from lambertprice._engines.policy import Integers
from lambertprice._trading.plan import Orders
from lambertprice._trading.world import World

BLOCK: int

class PathGenerator:
    floored: int
    width: int
    def __init__(self, world: World, key: Sequence[int], first_block: int, count: int) -> None: ...
    def move(
        self,
        date: int,
        dates: int,
        spots: Array,
        prices: Array,
        surprises: Array | None = None,
        shifts: Array | None = None,
    ) -> None: ...

class HedgedGenerator(PathGenerator):
    spots: Array
    held: Array
    gains: Array
    turnover: Array
    observed: Array
    kept_spots: Array
    kept_ratios: Array
    kept_holdings: Array
    def __init__(
        self,
        world: World,
        key: Sequence[int],
        first_block: int,
        count: int,
        orders: Orders,
        watched: Integers,
        keep: int,
    ) -> None: ...
    def advance(self, signal: Signal, date: int, dates: int, start: int, stop: int) -> None: ...
