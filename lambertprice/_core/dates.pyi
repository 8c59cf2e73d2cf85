from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array
from lambertprice._engines.functions import Fitted

NODES: int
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
    def read(
        self, dates: NDArray[np.intc], y: Array, left: Array, kappas: Array | None, values: Array, slopes: Array
    ) -> bool: ...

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
        functions: Sequence[Fitted | None],
    ) -> None: ...
    def value(self, exact: bool, wanted: int, tolerance: float) -> Figures: ...
    def solve(self, position: int, low: float, high: float, tolerance: float) -> Solution: ...

def follow_stock(
    periods: Array, dates: NDArray[np.intc], y: Array, left: Array, kappas: Array | None, tolerance: float
) -> Array: ...
