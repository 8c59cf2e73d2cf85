"""The optimal cash in the traded assets: a hedge that offsets the claim, plus the speculation held without it.

    hedge       = −(vol·C⁻¹c/hedge_vol)·spot·∂price/∂spot
    speculation = e^(−rτ)·C⁻¹q/(risk_aversion·hedge_vol)

The letters are those of `coefficients`, and τ is the time left. Results have a last axis that counts the assets.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, Raw, refuse
from lambertprice._model.coefficients import averages, growth, hedge_ratio, last_axis
from lambertprice._model.position import Position
from lambertprice._model.single_market import SingleMarket
from lambertprice.market import AnyMarket, Market


def hedge_loading(market: AnyMarket, time: Raw) -> Array:
    """The hedge in each asset for each unit of exposure, which is spot·∂price/∂spot."""
    return averages(market, time, time, lambda now: (-now.hedge_ratio,))[0]


def offsetting_hedge(market: AnyMarket, time: Raw, exposure: Any, gap_exposure: Any = None) -> Array:
    """The hedge of an exposure at a fixed gap, and in a reverting market of ∂price/∂gap too.

    The gap rises with ln(spot), which adds to the exposure, and falls with the traded asset's own logarithm, which
    that asset offsets one for one. Adding 0 turns −0 into 0.
    """
    if gap_exposure is None:
        return hedge_loading(market, time) * last_axis(exposure) + 0.0
    return hedge_loading(market, time) * last_axis(exposure + gap_exposure) + last_axis(gap_exposure)


def _merton_holding(market: AnyMarket, time: Raw) -> Array:
    return averages(market, time, time, lambda now: (now.merton_holding,))[0]


def require_finite_speculation(held: Position, time: Raw = 0.0) -> None:
    if np.all(held.risk_aversion):
        return
    endless = ((last_axis(held.risk_aversion) == 0) & (abs(_merton_holding(held.market, time)) > 0)).any(axis=-1)
    message = "at " + Argument("risk_aversion") + " 0{where} speculation has no bound, since a traded asset's Sharpe "
    message += "ratio is not 0: set " + Argument("hedge_drift") + " to " + Argument("rate")
    refuse(endless, message + ", or in a simulation pass " + Argument("speculate", False), index=held.labels)


def merton_term(held: Position, time: Raw) -> Any:
    """The speculation. It is refused where it has no bound."""
    require_finite_speculation(held, time)
    gamma, to_maturity = last_axis(held.risk_aversion), growth(held.market, time, held.claim._maturity)
    return _merton_holding(held.market, time) / np.where(gamma == 0, 1, gamma) / last_axis(to_maturity)


def plain_holding(market: Market, risk_aversion: float, time_left: float, d_spot: float) -> tuple[float, float]:
    """The hedge and the speculation in plain floats, for one market with constant coefficients."""
    columns: tuple[Any, ...] = market._columns
    spot, _, vol, hedge_drift, hedge_vol, corr, rate = columns
    hedge = 0.0 - hedge_ratio(vol, corr, hedge_vol) * spot * d_spot
    return hedge, (hedge_drift - rate) / hedge_vol**2 / risk_aversion / math.exp(rate * time_left)


def single_holding(
    single: SingleMarket, time: float, risk_aversion: float, to_maturity: float, d_spot: float
) -> tuple[Any, Any]:
    """The same for one market with curves, or one basket."""
    now = single.stretch(time)
    hedge = single.loadings[now] * (single.spot * d_spot) + 0.0
    return hedge, single.merton_holdings[now] / risk_aversion / to_maturity
