"""The value of a locked stock to a holder with power utility, whose liquid wealth cannot go below zero."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.display import Tabular, by_asset_columns
from lambertprice._base.labels import aligned
from lambertprice._base.numbers import NON_NEGATIVE, POSITIVE, Numbers, Values, checked
from lambertprice._base.tasks import worker_count
from lambertprice._engines import power_value
from lambertprice._model.position import position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket

__all__ = ["PowerValue", "power_utility"]


@dataclass(frozen=True)
class PowerValue(Tabular):
    """What a locked stock is worth to a holder with power utility, and how she invests beside it."""

    price: Values
    """The sure sum today that is as good as the stock."""
    total: Values
    """Her cash in the traded asset today, hedge and speculation together. A basket's assets are on the last axis."""

    def _table(self) -> dict[str, Any]:
        is_basket = np.ndim(self.total) > np.ndim(self.price)
        return {"price": self.price} | (by_asset_columns("total", self.total) if is_basket else {"total": self.total})


def power_utility(
    claim: Claim,
    market: AnyMarket,
    relative_risk_aversion: Numbers,
    *,
    liquid_wealth: Numbers,
    workers: int = 1,
    progress: bool = False,
) -> PowerValue:
    """The sure sum that is as good as a locked stock, to a holder whose liquid wealth cannot go below zero.

    She ranks final wealth x by the mean of x^(1 − R)/(1 − R), or of ln x at R = 1, and trades the traded assets as is
    best. She cannot borrow against the stock, so a hedge that might lose all her liquid wealth is out of reach. `price`
    with a risk aversion of R over wealth ignores that, and is too high where the stock is most of her wealth.

    Parameters
    ----------
    claim : Claim
        A long `Stock`, or a sum of them. Each tranche is sold at its maturity, and joins her liquid wealth.
    market : Market or BasketMarket
        Curves, yields and baskets are exact. At ``default_rate`` what is still locked is lost, and she invests the rest
        freely. A ``reversion``, a ``drift_sd`` or a ``jump_rate`` is refused.
    relative_risk_aversion : float or array
        R, which is positive.
    liquid_wealth : float or array
        All that she has beside the claim. It may be zero; if R ≥ 1, a stock that may fail is then worth nothing.
    workers : int
    progress : bool

    Returns
    -------
    PowerValue
        ``price``, to 1e-5 of the stock's market value, and ``total``, her cash in the traded asset. An
        `AccuracyWarning` comes outside the range that is tested, and where finer grids still move the price.

    Examples
    --------
    >>> from lambertprice import Market, Stock
    >>> market = Market(spot=100, drift=0.135, vol=0.6, hedge_drift=0.08, hedge_vol=0.2, corr=0.7, rate=0.03)
    >>> round(power_utility(Stock(quantity=50_000, maturity=2), market, 2, liquid_wealth=5e6).price, -2)
    4171500.0
    """
    given = aligned(claim, market, relative_risk_aversion, liquid_wealth)
    claim, market, relative_risk_aversion, liquid_wealth = given
    relative = checked("relative_risk_aversion", relative_risk_aversion, POSITIVE, copy=False)
    liquid, threads = checked("liquid_wealth", liquid_wealth, NON_NEGATIVE, copy=False), worker_count(workers)
    held = position(claim, market, 0.0, relative_risk_aversion=relative_risk_aversion, liquid_wealth=liquid_wealth)
    valuation = power_value(held, relative, liquid, workers=threads, progress=progress).warn()
    return PowerValue(held.result(valuation.price), held.result_by_asset(valuation.figures["total"]))
