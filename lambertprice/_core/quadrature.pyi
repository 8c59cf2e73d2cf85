from typing import Any

from lambertprice._base.numbers import Array
from lambertprice._core.reduction import Contracts

def value_range(contracts: Contracts, exact: bool, out: Array, start: int, stop: int) -> tuple[int, int]: ...
def value_one(
    kinds: bytes,
    market: tuple[object, ...],
    maturity: object,
    risk_aversion: object,
    legs: tuple[object, ...],
    exact: bool,
    wanted: int,
) -> Any: ...
def price_few(kinds: bytes, columns: tuple[object, ...], shape: tuple[int, ...], exact: bool) -> Array | None: ...
