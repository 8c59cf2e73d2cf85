from typing import Any

from lambertprice._base.numbers import Array

class PathKernels:
    def __init__(
        self,
        claim: Any,
        market: Any,
        times: Array,
        spots: Array,
        hedge_prices: Array | float,
        states: Array | float,
        drift_variances: Array | float,
        spot_scale: float,
        futures: Any,
    ) -> None: ...
    def follow(
        self, first: int, count: int, gap_exposure: bool, marks: bool, before_events: bool
    ) -> tuple[Array, Array | None, Array | None]: ...
    def variance(self, left: Array) -> Array: ...
