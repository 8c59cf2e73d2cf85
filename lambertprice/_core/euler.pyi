from collections.abc import Sequence

from lambertprice._base.numbers import Array, Raw
from lambertprice._trading.plan import World

BLOCK: int
CELL: int

class Signal: ...

class ClaimSignal(Signal):
    def __init__(self, kinds: bytes, columns: Array, exact: bool, headers: Array, powers: Array) -> None: ...

class GivenSignal(Signal):
    def __init__(self, rows: Array, paths: Paths) -> None: ...

def look_up(header: Array, powers: Array, spots: Array) -> Array: ...

class Books:
    count: int
    width: int
    assets: int
    def __init__(self, count: int, assets: int, cost: Raw, band: Raw, futures: bool, by_path: bool = True) -> None: ...
    def follow(self, targets: Array, ratios: Array, growth: Array, idle: Array) -> None: ...
    def close(self) -> tuple[Array, Array]: ...

class Paths(Books):
    spots: Array
    kept_spots: Array
    kept_ratios: Array
    kept_holdings: Array
    floored: int
    def __init__(
        self, world: World, key: Sequence[int], first_block: int, count: int, keep: int, cost: float, band: float
    ) -> None: ...
    def advance(
        self, signal: Signal, first_date: int, bases: Array, loadings: Array, start: int, stop: int
    ) -> None: ...
