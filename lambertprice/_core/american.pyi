from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array

class Solver:
    def __init__(
        self,
        holding: Any,
        shifts: Array | None,
        leg_shifts: Array | None,
        tallies: bool,
        wide: bool,
        make_room: Callable[[float], None],
    ) -> None: ...
    def work(self, level: int) -> float: ...
    def figures(self, level: int, most_work: float = ...) -> Array | None: ...
    def record(
        self, level: int, region_times: Array, regions_a_row: int, table_times: Array
    ) -> tuple[Array, Array, Array, Array]: ...

def rows_along(
    regions: Array, sets: Any, expiries: NDArray[np.int32], first: NDArray[np.int32], y: Array
) -> NDArray[np.int32]: ...
def block_edges(regions: Array, holding: Any, rows: NDArray[np.int32]) -> Array: ...
def look_up(nodes: Array, frames: Array, tables: Array, sign: float, y: Array, rows: NDArray[np.int32]) -> Array: ...
