from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array

NODES: int
CUSTOM: int
DOUBTFUL: int
UNBOUNDED: int
RULE: Array

class Figures:
    value: Array
    slope: Array
    curvature: Array
    by_mean: Array
    by_variance: Array
    by_kappa: Array
    squared_slope: Array
    paid: Array
    status: NDArray[np.intc]
    loses_on: NDArray[np.intc]

class Solution:
    def read(self, dates: NDArray[np.intc], y: Array, left: Array, values: Array, slopes: Array) -> bool: ...

class Strips:
    def __init__(
        self,
        variances: Array,
        kappas: Array,
        medians: Array,
        kinds: bytes,
        date_of: NDArray[np.intp],
        quantities: Array,
        strikes: Array,
        functions: Sequence[tuple[Array, bool, float, float] | None],
    ) -> None: ...
    def value(self, exact: bool, wanted: int) -> Figures: ...
    def solve(self, position: int, low: float, high: float) -> Solution: ...
