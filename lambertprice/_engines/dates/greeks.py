"""The Greeks of a claim on several dates, by the chain rule.

Its price is discount·F, where F depends on the market only through each period's mean and variance of the step in
ln(spot), that period's κ, and the factors that grow each leg. The kernels give F's derivatives by those.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import nan_where_missing
from lambertprice._core.dates import Figures
from lambertprice._engines.chain_rule import over_periods, through_periods
from lambertprice._engines.dates.periods import Periods, stacked
from lambertprice._engines.valuation import BY_ASSET
from lambertprice._model.coefficients import last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.market import Curve


def _by_later_dates(held: Position, periods: Periods, solved: Figures) -> Any:
    """F's derivative as the legs' dates move together: each one's period gains an instant that the next one loses."""
    market = held.market
    ending = TimeGrid.before(market, periods.dates)
    drift, variance, _ = ending.yearly
    if not market._has.curves:
        return (drift - variance / 2) * solved.by_mean[0] + variance * solved.by_variance[0]
    by_mean, by_variance = solved.by_mean.copy(), solved.by_variance.copy()
    by_mean[:-1] -= solved.by_mean[1:]
    by_variance[:-1] -= solved.by_variance[1:]
    # An instant keeps its own κ in the next period, and variance there costs κ·slope²/2.
    kappa = np.broadcast_to(held.risk_aversion * ending.unhedged_share, by_mean.shape)
    by_variance[:-1] -= (periods.kappas[1:] - kappa[:-1]) * solved.squared_slope[1:] / 2
    moves = np.zeros(by_mean.shape)
    moves[periods.date_of, np.arange(by_mean.shape[1])] = 1
    return over_periods(by_mean * moves, drift - variance / 2) + over_periods(by_variance * moves, variance)


def all_greeks(held: Position, periods: Periods, solved: Figures) -> dict[str, Any]:
    """Every field of `Greeks` but the price and d_spot."""
    market, end, spot = held.market, held.claim._maturity, held.spot
    grid = TimeGrid(market, periods.starts, periods.dates)
    greeks = through_periods(grid, held.risk_aversion, solved.by_mean, solved.by_variance, solved.by_kappa)
    paid_at, value = (
        stacked([leg._paid_at for leg in periods.legs]),
        np.where(np.isinf(solved.value), np.nan, solved.value),
    )
    (rate,), (last_rate,) = (TimeGrid.before(market, date).means(lambda now: (now.rate,)) for date in (paid_at, end))
    greeks["d2_spot"] = (solved.curvature - solved.slope) / spot / spot
    greeks["d_scale"] = over_periods(solved.paid)
    greeks["d_rate"] += over_periods(solved.paid, end - paid_at) - end * value
    greeks["d_maturity"] = (
        _by_later_dates(held, periods, solved) + over_periods(solved.paid, last_rate - rate) - last_rate * value
    )
    earns = np.array([[leg._earns_dividends] for leg in periods.legs])
    if earns.any():
        if all(leg._earns_dividends or (leg._linear and not leg._rises) for leg in periods.legs):
            greeks["d_dividend_yield"] = nan_where_missing(value)  # more shares make up for the lower price
        else:
            greeks["d_dividend_yield"] += over_periods(solved.paid, paid_at * earns)
        if market._has.dividend_yield:
            (paid_out,) = TimeGrid.before(market, paid_at).means(lambda now: (now.dividend_yield,))
            greeks["d_maturity"] += over_periods(solved.paid, paid_out * earns)
    discount = periods.discount
    return {name: figure * (last_axis(discount) if name in BY_ASSET else discount) for name, figure in greeks.items()}


def stands_still(held: Position, periods: Periods, jumps: bool) -> Any:
    """Where the Greeks cannot be trusted, because the vol is zero between two dates that are not certain.

    The kernels take such dates as one. They cannot then share a jump's effect between them, nor price the variance
    that the second period would gain if the vol drops to zero right on the first date.
    """
    if not isinstance(held.market._values.vol, Curve):
        return False
    (before,) = TimeGrid.before(held.market, periods.starts).means(lambda now: (now.vol,))
    still = (periods.dates > periods.starts) & (periods.variances == 0) & (np.cumsum(periods.variances, axis=0) > 0)
    return (still & (jumps | (before > 0))).any(axis=0)
