from collections.abc import Callable

from lambertprice._base.numbers import Array

class Solver:
    def __init__(
        self,
        terms: list[float],
        blocks: int,
        any_time: bool,
        stretches: Array,
        shifts: Array | None,
        tallies: bool,
        wide: bool,
        make_room: Callable[[float], None],
    ) -> None: ...
    def work(self, level: int) -> float: ...
    def figures(self, level: int) -> Array: ...
    def record(self, level: int, edge_times: Array, table_times: Array) -> tuple[Array, Array, Array, Array, Array]: ...

def blocks_left(edges: Array, held: Array, y: Array) -> Array: ...
def look_up(nodes: Array, frames: Array, tables: Array, sign: float, y: Array, left: Array) -> Array: ...
