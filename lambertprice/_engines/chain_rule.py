"""The Greeks of a claim of one date, by the chain rule.

Its price is e^(−rT)·F, where F depends on the market only through the median final spot m, the variance s² of its
logarithm, and κ. `from_moments` goes from F's derivatives to a flat market's Greeks; csrc/reduction.h has the kernels'
copy of it, and a test ties the two. `from_flat_market` goes on to the curves and baskets that a flat market stands for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.valuation import BY_ASSET
from lambertprice._model.coefficients import ON_A_KNOT, Coefficients, Flat, averages, last_axis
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

    def terms(now: Coefficients) -> tuple[Any, ...]:
        return now.vol, now.premium, now.beta, now.vol * now.merton, now.hedge_ratio, now.hedge_ratio * now.sharpe

    own = {name: last_axis(figure) for name, figure in figures.items()}
    spot, drift, vol, _, _, corr, rate, maturity = map(last_axis, flat)
    mean_vol, premium, beta, by_corr, hedge_ratio, by_hedge_vol = averages(market, 0.0, flat.maturity, terms)
    price, d_drift = np.where(np.isinf(own["price"]), np.nan, own["price"]), own["d_drift"]
    d_hedge_drift = -d_drift * hedge_ratio

    # A later maturity adds an instant with the last coefficients, where the flat market would add their means.
    just_before = flat.maturity * (1 - 2 * ON_A_KNOT)
    end_drift, end_vol, end_rate = averages(
        market, just_before, just_before, lambda now: (now.adjusted_drift, now.vol, now.rate)
    )
    by_variance = _ratio(own["d_vol"], 2 * vol * maturity, 0)
    last_instant = (
        (end_drift - drift) * spot * own["d_spot"] + (end_vol**2 - vol**2) * by_variance - (end_rate - rate) * price
    )
    changed = {
        "d_vol": own["d_vol"] * _ratio(mean_vol, vol, 1) - d_drift * premium,
        "d_corr": own["d_corr"] * _ratio(beta, corr, 0) - d_drift * by_corr,
        "d_hedge_drift": d_hedge_drift,
        "d_hedge_vol": d_drift * by_hedge_vol,
        "d_rate": -maturity * price - d_hedge_drift.sum(axis=-1, keepdims=True),
        "d_maturity": own["d_maturity"] + last_instant,
    }
    return figures | {name: figure if name in BY_ASSET else figure[..., 0] for name, figure in changed.items()}


def with_dividends(market: AnyMarket, flat: Flat, figures: dict[str, Any], shares: Any) -> dict[str, Any]:
    """Add what the yield does. It lowers the price's drift, and buys shares for the legs that earn it.

    ``shares`` is quantity·∂price/∂quantity of those legs, or None if there are none.
    """
    if shares is None:
        return figures | {"d_dividend_yield": 0.0 - figures["d_drift"]}
    # Written so that it is exactly zero where the claim is all such stock.
    changed = {"d_dividend_yield": flat.maturity * (shares - flat.spot * figures["d_spot"])}
    if market._pays_dividends:
        just_before = flat.maturity * (1 - 2 * ON_A_KNOT)
        (last_yield,) = averages(market, just_before, just_before, lambda now: (now.dividend_yield,))
        changed["d_maturity"] = figures["d_maturity"] + last_yield[..., 0] * shares
    return figures | changed
