"""From an engine's derivatives to the Greeks, by the chain rule.

A price depends on the market only through each period of its `TimeGrid`: the adjusted drift, the vol, the rate, and
κ = risk_aversion·(1 − c'C⁻¹c). `drift_slopes` says how the first moves with each field, and `market_greeks` gathers the
result. An engine that has derivatives by period calls `through_periods`, and one of a flat market `from_flat_market`.

`from_moments` is the step before that for one date; csrc/reduction.h has the kernels' copy, and a test ties the two.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.valuation import BY_ASSET
from lambertprice._model.coefficients import Coefficients, Flat, last_axis
from lambertprice._model.grid import TimeGrid
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket

ROWS = (
    "price",
    "d_spot",
    "d2_spot",
    "d_vol",
    "d_corr",
    "d_drift",
    "d_hedge_drift",
    "d_hedge_vol",
    "d_rate",
    "d_maturity",
    "d_risk_aversion",
    "d_scale",
)
"""The fields of `Greeks` but the last, in the order of the kernels' output columns."""


def drift_slopes(now: Coefficients) -> tuple[Any, ...]:
    """The adjusted drift's derivatives by vol, and by each asset's corr, hedge_drift and hedge_vol."""
    return -now.premium, -now.vol * now.merton, -now.hedge_ratio, now.hedge_ratio * now.sharpe


def market_greeks(
    by_drift: Any, through_drift: Sequence[Any], by_vol: Any, by_corr: Any, by_rate: Any
) -> dict[str, Any]:
    """The derivatives by a market's fields. Each argument is a derivative of the price.

    ``by_drift`` is by a parallel shift of the adjusted drift, and ``through_drift`` by shifts in the shape of each of
    `drift_slopes`. The others are at a fixed adjusted drift. Both ``through_drift`` and ``by_corr`` keep the
    axis that counts assets.
    """
    vol, corr, hedge_drift, hedge_vol = through_drift
    return {
        "d_vol": by_vol + vol[..., 0],
        "d_corr": by_corr + corr,
        "d_drift": by_drift,
        "d_dividend_yield": 0.0 - by_drift,
        "d_hedge_drift": hedge_drift,
        "d_hedge_vol": hedge_vol,
        "d_rate": by_rate - hedge_drift.sum(axis=-1),
    }


def over_periods(rows: Array, factor: Any = 1.0) -> Any:
    """The sum down each column of ``rows`` times ``factor``, which may have a row for each.

    Its order is one that no other column changes: NumPy would sum a lone column pairwise.
    """
    if np.ndim(factor) == 2:
        rows, factor = rows * factor, 1.0
    return (np.add.reduce(rows) if rows.shape[1] > 1 else np.cumsum(rows, axis=0)[-1]) * factor


def _by_asset(rows: Array, factor: Array) -> Any:
    """The same for a factor whose last axis counts the assets."""
    return np.stack([over_periods(rows, factor[..., asset]) for asset in range(factor.shape[-1])], axis=-1)


def through_periods(
    grid: TimeGrid, risk_aversion: Raw, by_mean: Array, by_variance: Array, by_kappa: Array
) -> dict[str, Any]:
    """`market_greeks` and ``d_risk_aversion``, but for what the rate does to money.

    From the derivatives by each period's ``log_mean``, ``variance`` and κ, as (periods, positions).
    """
    vol, share, beta, *slopes = grid.means_by_asset(
        lambda now: (now.vol, now.unhedged_share, now.beta, *drift_slopes(now))
    )
    by_drift = by_mean * grid.lengths
    by_vol = over_periods(2 * by_variance * grid.lengths - by_drift, vol[..., 0])
    by_corr = -2 * last_axis(risk_aversion) * _by_asset(by_kappa, beta)
    greeks = market_greeks(over_periods(by_drift), [_by_asset(by_drift, slope) for slope in slopes], by_vol, by_corr, 0)
    return greeks | {"d_risk_aversion": over_periods(by_kappa, share[..., 0])}


def from_moments(flat: Flat, risk_aversion: Any, kappa: Any, moments: Array, exact: bool, count: int) -> list[Any]:
    """The first ``count`` of ROWS. ``moments`` holds F, spot·F′, spot²·F″, ∂F/∂κ, and ∂F by a multiplier on the claim.

    The exact F obeys the heat equation, which gives its derivative by s². D leaves out the Gaussian's spread, and
    feels only the fall of the median.
    """
    spot, _, vol, _, hedge_vol, corr, rate, time = flat
    price, delta, curvature, by_kappa, by_scale = np.exp(-rate * time) * moments
    if count <= 2:
        return [price, delta / spot][:count]
    sharpe, by_drift = flat.sharpe, delta * time
    by_variance = ((curvature if exact else -delta) - kappa * moments[1] * delta) / 2
    by_excess_return = -by_drift * vol * corr / hedge_vol
    return [
        price,
        delta / spot,
        curvature / spot / spot,
        2 * vol * time * by_variance - corr * sharpe * by_drift,
        -2 * corr * risk_aversion * by_kappa - vol * sharpe * by_drift,
        by_drift,
        by_excess_return,
        -sharpe * by_excess_return,
        -time * price - by_excess_return,
        vol * vol * by_variance + flat.adjusted_drift * delta - rate * price,
        flat.unhedged_share * by_kappa,
        by_scale,
    ]


def _ratio(top: Any, bottom: Any, otherwise: float) -> Any:
    return np.where(bottom == 0, otherwise, top / np.where(bottom == 0, 1, bottom))


def from_flat_market(market: AnyMarket, flat: Flat, figures: dict[str, Any]) -> dict[str, Any]:
    """The Greeks of ``market``, from those of its flat market, whose drift is the mean adjusted drift."""
    if market._columns:
        return figures | {name: last_axis(figures[name]) for name in BY_ASSET}
    life = TimeGrid(market, 0.0, flat.maturity)
    mean_vol, beta, *slopes = life.means_by_asset(lambda now: (now.vol, now.beta, *drift_slopes(now)))
    price, by_drift = np.where(np.isinf(figures["price"]), np.nan, figures["price"]), figures["d_drift"]
    by_vol = figures["d_vol"] * _ratio(mean_vol[..., 0], flat.vol, 1)
    by_corr = last_axis(figures["d_corr"]) * _ratio(beta, last_axis(flat.corr), 0)
    through_drift = [last_axis(by_drift) * slope for slope in slopes]
    greeks = market_greeks(by_drift, through_drift, by_vol, by_corr, -flat.maturity * price)

    # A later maturity adds an instant with the last coefficients, where the flat market would add their means.
    drift, variance, rate = TimeGrid.before(market, flat.maturity).yearly
    by_variance = _ratio(figures["d_vol"], 2 * flat.vol * flat.maturity, 0)
    last_instant = (drift - flat.drift) * flat.spot * figures["d_spot"] + (variance - flat.vol**2) * by_variance
    return figures | greeks | {"d_maturity": figures["d_maturity"] + last_instant - (rate - flat.rate) * price}


def greek_rows(claim: Claim) -> int:
    """How many rows the Greeks need: ROWS, and a share's value if stock that earns dividends is not all that moves."""
    earning = [leg._earns_dividends for leg in claim.legs if leg._rises or not leg._linear]
    return len(ROWS) + (any(earning) and not all(earning))


def dividend_exposure(claim: Claim, spot: Any, rows: Any) -> Any:
    """Σ quantity·∂price/∂quantity over the legs that earn dividends, from its `greek_rows`. None if there are none."""
    earning = [leg._quantity for leg in claim.legs if leg._earns_dividends]
    if not earning:
        return None
    return sum(earning) * rows[-1] if len(rows) > len(ROWS) else spot * rows[1]


def with_dividends(market: AnyMarket, flat: Flat, figures: dict[str, Any], shares: Any) -> dict[str, Any]:
    """Add what the yield does. It lowers the price's drift, and buys shares for the legs that earn it.

    ``shares`` is quantity·∂price/∂quantity of those legs, or None if there are none.
    """
    if shares is None:
        return figures | {"d_dividend_yield": 0.0 - figures["d_drift"]}
    # Written so that it is exactly zero where the claim is all such stock.
    changed = {"d_dividend_yield": flat.maturity * (shares - flat.spot * figures["d_spot"])}
    if market._has.dividend_yield:
        (last_yield,) = TimeGrid.before(market, flat.maturity).means(lambda now: (now.dividend_yield,))
        changed["d_maturity"] = figures["d_maturity"] + last_yield * shares
    return figures | changed
