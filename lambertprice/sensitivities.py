"""The price's partial derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Numbers, Values
from lambertprice._base.tasks import worker_count
from lambertprice._core.quadrature import value_one
from lambertprice._engines.valuation import GREEKS, value
from lambertprice._model.coefficients import ON_A_KNOT, Coefficients, Flat, averages, last_axis
from lambertprice._model.position import Position, is_exact, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, Market


@dataclass(frozen=True)
class Greeks:
    """The bid and its plain partial derivatives: per unit of each input, not per point or per day."""

    price: Values
    d_spot: Values
    d2_spot: Values
    d_vol: Values
    d_corr: Values
    d_drift: Values
    d_hedge_drift: Values
    d_hedge_vol: Values
    d_rate: Values
    d_maturity: Values
    d_risk_aversion: Values
    d_scale: Values
    """By a multiplier on the whole claim, at 1: quantity × ∂price/∂quantity."""


def greeks(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    method: str = "exact",
    workers: int = 1,
    progress: bool = False,
) -> Greeks:
    """The bid and all its derivatives, as moments of the price's own integrand: nothing is bumped.

    ``"lambert"`` gives the closed-form derivatives of the deterministic part. A curve is shifted in parallel. For a
    basket, ``d_corr``, ``d_hedge_drift`` and ``d_hedge_vol`` have a last axis that counts the assets. Where the loss
    has no bound the price is ``-inf`` and the rest NaN, with a warning.

    >>> from lambertprice import situation
    >>> round(greeks(*situation(1, corr=0.8), 0.5).d_spot, 4)
    1.2334
    """
    exact, threads = is_exact(method), worker_count(workers)
    if type(market) is Market and isinstance(claim, Claim) and not (progress or claim._customs):
        found = value_one(claim._kinds, market._columns, claim._maturity, risk_aversion, claim._columns, exact, GREEKS)
        if found is not None:
            return Greeks(*found)
    held = position(claim, market, risk_aversion)
    flat = held.flat
    rows = value(
        claim, flat, held.risk_aversion, held.shape, exact=exact, wanted=GREEKS, workers=threads, progress=progress
    ).warn()
    return Greeks(*map(held.result, rows)) if market._columns else _through_reduction(held, flat, rows)


def _ratio(top: Any, bottom: Any, otherwise: float) -> Any:
    return np.where(bottom == 0, otherwise, top / np.where(bottom == 0, 1, bottom))


def _through_reduction(held: Position, flat: Flat, rows: Array) -> Greeks:
    """The chain rule from the flat market, whose drift is the mean adjusted drift, to curves and baskets."""

    def terms(now: Coefficients) -> tuple[Any, ...]:
        exposure = now.vol * now.beta / now.hedge_vol
        return now.vol, now.premium, now.beta, now.vol * now.merton, exposure, exposure * now.sharpe

    g = Greeks(*map(last_axis, rows))
    spot, drift, vol, _, _, corr, rate, maturity = map(last_axis, flat)
    mean_vol, premium, beta, by_corr, exposure, by_hedge_vol = averages(held.market, 0.0, flat.maturity, terms)
    just_before = flat.maturity * (1 - 2 * ON_A_KNOT)
    end_drift, end_vol, end_rate = averages(
        held.market, just_before, just_before, lambda now: (now.adjusted_drift, now.vol, now.rate)
    )
    price = np.where(np.isinf(g.price), np.nan, g.price)
    d_hedge_drift = -g.d_drift * exposure
    by_variance = _ratio(g.d_vol, 2 * vol * maturity, 0)
    last_moment = (
        (end_drift - drift) * spot * g.d_spot + (end_vol**2 - vol**2) * by_variance - (end_rate - rate) * price
    )
    per_asset = {
        "d_corr": g.d_corr * _ratio(beta, corr, 0) - g.d_drift * by_corr,
        "d_hedge_drift": d_hedge_drift,
        "d_hedge_vol": g.d_drift * by_hedge_vol,
    }
    shared = vars(g) | {
        "d_vol": g.d_vol * _ratio(mean_vol, vol, 1) - g.d_drift * premium,
        "d_rate": -maturity * price - d_hedge_drift.sum(axis=-1, keepdims=True),
        "d_maturity": g.d_maturity + last_moment,
    }
    results = {name: held.result(figure[..., 0]) for name, figure in shared.items()}
    return Greeks(**results | {name: held.result_by_asset(figure) for name, figure in per_asset.items()})
