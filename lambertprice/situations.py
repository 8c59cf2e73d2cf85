"""The three markets of Carassus and Ferhoune's paper."""

from __future__ import annotations

from typing import overload

from lambertprice._base.numbers import Numbers, whole
from lambertprice.claims import Stock
from lambertprice.market import Market

_FIELDS = ("spot", "drift", "vol", "hedge_drift", "hedge_vol")
# quantity, maturity, then the fields
_SITUATIONS = (
    (2, 0.25, 100, 0.20, 0.30, 0.10, 0.20),
    (20, 0.3, 1, 0.35, 0.40, 0.10, 0.20),
    (10, 10, 100, 0.30, 0.30, 0.05, 0.10),
)


@overload
def situation(number: int, corr: float) -> tuple[Stock[float], Market[float]]: ...
@overload
def situation(number: int, corr: Numbers) -> tuple[Stock, Market]: ...
def situation(number: int, corr: Numbers) -> tuple[Stock, Market]:
    """One of the paper's markets, with its block of stock.

    Parameters
    ----------
    number : int
        1 is a short lock-up, 2 a cheap asset, and 3 a long horizon.
    corr : float or array

    Returns
    -------
    claim : Stock
    market : Market

    Examples
    --------
    >>> situation(1, corr=0.8)[0]
    Stock(maturity=0.25, quantity=2.0, dividends=True)
    """
    quantity, maturity, *values = _SITUATIONS[whole("the situation's number", number, 1, len(_SITUATIONS)) - 1]
    market = Market(**dict(zip(_FIELDS, values, strict=True)), corr=corr, rate=0.001)
    return Stock(quantity=quantity, maturity=maturity), market
