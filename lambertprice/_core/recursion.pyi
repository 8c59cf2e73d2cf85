from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from lambertprice._base.numbers import Array

BY_SHARES: int
BY_DIRECTION: int

class _Payoffs(Protocol):
    @property
    def kinds(self) -> bytes: ...
    @property
    def terms(self) -> Array: ...
    @property
    def quantities(self) -> Array: ...
    @property
    def edges(self) -> Array: ...
    @property
    def series(self) -> Array: ...

def solve(
    payoffs: _Payoffs,
    levels: Array,
    steps: int,
    dates: Array,
    tiles: Array,
    date: Sequence[int] | np.ndarray[Any, np.dtype[np.intp]],
    z: Array,
    fineness: float,
) -> Array: ...
