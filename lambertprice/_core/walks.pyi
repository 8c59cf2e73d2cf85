from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array
from lambertprice._engines.walk import Walk
from lambertprice._sampling.shifts import Shifts

PAD: int

class WalkPayoffs:
    def __init__(self, walk: Walk) -> None: ...
    def on(self, observed: Array) -> Array: ...

def sample(proposal: Shifts, key: Sequence[int], start: int, stop: int) -> Array: ...
def cheapest_paths(
    grids: Array, costs: Array, variances: Array
) -> tuple[Array, NDArray[np.int64], NDArray[np.int64]]: ...
