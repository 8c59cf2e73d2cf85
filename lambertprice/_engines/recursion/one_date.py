"""The price and the Greeks of some positions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw, nan_where_missing
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.recursion.clock import DIRECTIONS, TINY, levels
from lambertprice._engines.recursion.refining import refined
from lambertprice._engines.recursion.single import single_step, single_step_greeks
from lambertprice._engines.recursion.stepping import BY_DIRECTION, FinalPayoffs, size_of
from lambertprice._engines.valuation import GREEKS, PRICE, Valuation, Wanted
from lambertprice._model.coefficients import last_axis
from lambertprice._model.dividends import reinvested
from lambertprice._model.forecast import Forecast
from lambertprice._model.position import Position
from lambertprice.claims import Claim

MOST_RISK = 1e4
MOST_DEVIATION = 2.5
MOST_DECAY = 200.0
LEAST_VARIANCE = 1e-11
"""With less, the kernels' slopes lose more digits than a single step does."""

_FIELDS = ("vol", "corr", "drift", "hedge_drift", "hedge_vol", "rate", "dividend_yield", "maturity")


def column(values: Any, rows: int) -> Array:
    return np.broadcast_to(last_axis(values), (rows, 1))


def is_untested(forecast: Forecast, risk: Array, variance: Array) -> Any:
    """For each row. ``risk`` is risk aversion times the notional."""
    decay = forecast.reversion * (forecast.maturity - forecast.start)
    return ((risk > MOST_RISK) | (variance > MOST_DEVIATION**2) | (decay > MOST_DECAY))[:, 0]


def _at_maturity(
    claim: Claim, forecast: Forecast, gamma: Array, median: Array, exact: bool, greeks: bool
) -> tuple[Array, int, int]:
    """The figures of `stepping` as (figures, rows); how many rows can lose without bound; how many are doubtful."""
    clock = levels(forecast, gamma, 1, False, greeks)[..., -1].transpose(1, 2, 0)
    variance, aversion = clock[:, 0]
    if greeks:
        figures, unbounded, doubtful = single_step_greeks(claim, median[:, 0], clock, exact)
    else:
        figures, unbounded, doubtful = single_step(claim, median[:, 0], variance, aversion, exact)
    # Without K, one step is exact, but for the derivatives in directions that make some.
    makes_aversion = np.repeat([aversion > 0], len(figures), axis=0)
    makes_aversion[BY_DIRECTION:] |= clock[1, 1:] != 0
    needs_steps = exact & np.isfinite(figures[0]) & (variance > LEAST_VARIANCE) & makes_aversion.any(axis=0)
    if not needs_steps.any():
        return figures, unbounded, doubtful
    z = np.log(median[:, 0])
    payoffs = FinalPayoffs.of(claim, z, np.where(needs_steps, variance, np.nan), aversion, greeks)
    size = size_of(claim, z, variance)
    unsure = is_untested(forecast, gamma * size[:, None], variance[:, None]) | any_doubtful(payoffs.fits)
    needs_steps &= size > 0
    if (rows := np.flatnonzero(needs_steps)).size:
        own = (payoffs, forecast) if needs_steps.all() else (payoffs.take(rows), forecast.take(rows))
        stepped, unsettled = refined(*own, gamma[rows], size[rows], graded=not claim._linear, greeks=greeks)
        figures[:, rows] = np.where(makes_aversion[:, rows], stepped.T, figures[:, rows])
        unsure[rows] |= unsettled
    return figures, unbounded, max(doubtful, int(np.count_nonzero(unsure & needs_steps)))


def value_rows(held: Position, wanted: Wanted, exact: bool, time: Raw) -> Valuation:
    """For a position whose shape has at most one axis. Each figure has one axis, and no axis for the assets."""
    rows, market = math.prod(held.shape), held.market
    claim, gamma = reinvested(held.claim, market), column(held.risk_aversion, rows)
    forecast = Forecast.of(market, held.claim._maturity, time)
    spot, gap = column(held.spot, rows), last_axis(market._values.gap)

    def log_growth(forecast: Forecast) -> Any:
        """z less ln(spot)"""
        return forecast.log_spot(forecast.start, 0.0, gap) + nan_where_missing(gamma)

    def interest(forecast: Forecast) -> Any:
        return forecast.ahead(forecast.rate, forecast.start)[..., 0]

    median = spot * np.exp(log_growth(forecast))
    at_maturity, unbounded, doubtful = _at_maturity(claim, forecast, gamma, median, exact, wanted is GREEKS)
    price, by_z, *others = at_maturity * np.exp(-interest(forecast))
    figures = {"price": price}
    if wanted is not PRICE:
        figures |= {"d_spot": by_z / spot[:, 0], "d_gap": by_z * forecast.by_gap(forecast.start)[..., 0]}
    if wanted is not GREEKS:
        return Valuation(figures, unbounded, doubtful)

    curvature, by_shares, *by_direction, by_aversion = others
    through_clock = dict(zip(DIRECTIONS, by_direction, strict=True))
    finite_price = np.where(np.isinf(price), np.nan, price)
    for name in _FIELDS:
        moved = forecast.shifted(name, TINY * 1j)
        reinvesting = moved.ahead(moved.dividend_yield, moved.start)[..., 0]
        change = by_z * log_growth(moved)[:, 0].imag + by_shares * reinvesting.imag
        change -= finite_price * interest(moved).imag
        figures[f"d_{name}"] = change / TINY + through_clock.get(name, 0.0)
    figures["d2_spot"] = (curvature - by_z) / spot[:, 0] ** 2
    figures["d_risk_aversion"] = by_aversion
    figures["d_scale"] = finite_price + gamma[:, 0] * by_aversion  # since price(c·claim, γ) = c·price(claim, c·γ)
    return Valuation(figures, unbounded, doubtful)
