"""The Greeks of a claim on several dates, by the chain rule.

Its price is discount·F, where F depends on the market only through each period's mean and variance of the step in
ln(spot), that period's κ, and the factors that grow each leg. The kernels give F's derivatives by those.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw, nan_where_missing
from lambertprice._core.dates import Figures
from lambertprice._engines.dates.periods import Periods, means, spot_of, stacked
from lambertprice._engines.valuation import BY_ASSET
from lambertprice._model.coefficients import Coefficients, averages, last_axis
from lambertprice._model.dividends import earns_dividends
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Cash
from lambertprice.market import AnyMarket, Curve


def _sum(rows: Array) -> Any:
    """Down each column, in an order that no other column changes: NumPy would sum a lone column pairwise."""
    return np.add.reduce(rows) if rows.shape[1] > 1 else np.cumsum(rows, axis=0)[-1]


def _total(rows: Array, factor: Any) -> Any:
    """The sum of ``rows`` times ``factor``, which may have a row for each."""
    return _sum(rows * factor) if np.ndim(factor) == 2 else _sum(rows) * factor


def _by_asset(rows: Array, factor: Array) -> Any:
    """The same for a factor whose last axis counts the assets."""
    return np.stack([_total(rows, factor[..., asset]) for asset in range(factor.shape[-1])], axis=-1)


def through_steps(
    market: AnyMarket,
    risk_aversion: Raw,
    starts: Array,
    dates: Array,
    by_mean: Array,
    by_variance: Array,
    by_kappa: Array,
) -> dict[str, Any]:
    """F's derivatives by the market's coefficients, as far as those act through the steps of the walk.

    A step has the mean ∫(adjusted drift − vol²/2) and the variance ∫vol², and κ = risk_aversion·(1 − c'C⁻¹c).
    """

    def terms(now: Coefficients) -> tuple[Any, ...]:
        shared = now.vol, now.premium, now.unhedged_share
        return *shared, now.beta, now.vol * now.merton, now.hedge_ratio, now.hedge_ratio * now.sharpe

    vol, premium, share, beta, by_corr, hedge_ratio, by_hedge_vol = averages(market, starts, dates, terms)
    lengths = dates - starts
    by_drift = by_mean * lengths
    d_drift, d_hedge_drift = _sum(by_drift), -_by_asset(by_drift, hedge_ratio)
    return {
        "d_vol": _total(2 * by_variance * lengths - by_drift, vol[..., 0]) - _total(by_drift, premium[..., 0]),
        "d_corr": -_by_asset(by_drift, by_corr) - 2 * last_axis(risk_aversion) * _by_asset(by_kappa, beta),
        "d_drift": d_drift,
        "d_hedge_drift": d_hedge_drift,
        "d_hedge_vol": _by_asset(by_drift, by_hedge_vol),
        "d_rate": -d_hedge_drift.sum(axis=-1),
        "d_risk_aversion": _total(by_kappa, share[..., 0]),
        "d_dividend_yield": -d_drift,
    }


def _just_before(market: AnyMarket, dates: Raw, terms: Any) -> list[Array]:
    """A date on a knot moves into the stretch before it."""
    before = dates * (1 - 2 * SAME_DATE)
    return means(market, before, before, terms)


def _by_later_dates(held: Position, periods: Periods, found: Figures) -> Any:
    """F's derivative as the legs' dates move together: each one's period gains an instant that the next one loses."""
    market = held.market
    terms = _just_before(market, periods.dates, lambda now: (now.adjusted_drift, now.vol**2, now.unhedged_share))
    drift, variance, share = terms
    if not any(isinstance(field, Curve) for field in market._raw.values()):
        return (drift - variance / 2) * found.by_mean[0] + variance * found.by_variance[0]
    by_mean, by_variance = found.by_mean.copy(), found.by_variance.copy()
    by_mean[:-1] -= found.by_mean[1:]
    by_variance[:-1] -= found.by_variance[1:]
    # An instant keeps its own κ in the next period, and variance there costs κ·slope²/2.
    kappa = np.broadcast_to(held.risk_aversion * share, by_mean.shape)
    by_variance[:-1] -= (periods.kappas[1:] - kappa[:-1]) * found.squared_slope[1:] / 2
    moves = np.zeros(by_mean.shape)
    moves[periods.date_of, np.arange(by_mean.shape[1])] = 1
    return _total(by_mean * moves, drift - variance / 2) + _total(by_variance * moves, variance)


def all_greeks(held: Position, periods: Periods, found: Figures) -> dict[str, Any]:
    """Every field of `Greeks` but the price and d_spot."""
    market, end, spot = held.market, held.claim._maturity, spot_of(held.market)
    greeks = through_steps(
        market, held.risk_aversion, periods.starts, periods.dates, found.by_mean, found.by_variance, found.by_kappa
    )
    paid_at, value = (
        stacked([leg._paid_at for leg in periods.legs]),
        np.where(np.isinf(found.value), np.nan, found.value),
    )
    (rate,), (last_rate,) = (_just_before(market, date, lambda now: (now.rate,)) for date in (paid_at, end))
    greeks["d2_spot"] = (found.curvature - found.slope) / spot / spot
    greeks["d_scale"] = _sum(found.paid)
    greeks["d_rate"] += _total(found.paid, end - paid_at) - end * value
    greeks["d_maturity"] = (
        _by_later_dates(held, periods, found) + _total(found.paid, last_rate - rate) - last_rate * value
    )
    earns = np.array([[earns_dividends(leg)] for leg in periods.legs])
    if earns.any():
        if all(earns_dividends(leg) or isinstance(leg, Cash) for leg in periods.legs):
            greeks["d_dividend_yield"] = nan_where_missing(value)  # more shares make up for the lower price
        else:
            greeks["d_dividend_yield"] += _total(found.paid, paid_at * earns)
        if market._pays_dividends:
            (paid_out,) = _just_before(market, paid_at, lambda now: (now.dividend_yield,))
            greeks["d_maturity"] += _total(found.paid, paid_out * earns)
    discount = periods.discount
    return {name: figure * (last_axis(discount) if name in BY_ASSET else discount) for name, figure in greeks.items()}


def stands_still(held: Position, periods: Periods, jumps: bool) -> Any:
    """Where the Greeks cannot be trusted, because the vol is zero between two dates that are not certain.

    The kernels take such dates as one. They cannot then share a jump's effect between them, nor price the variance
    that the second period would gain if the vol drops to zero right on the first date.
    """
    if not isinstance(held.market._raw["vol"], Curve):
        return False
    (before,) = _just_before(held.market, periods.starts, lambda now: (now.vol,))
    still = (periods.dates > periods.starts) & (periods.variances == 0) & (np.cumsum(periods.variances, axis=0) > 0)
    return (still & (jumps | (before > 0))).any(axis=0)
