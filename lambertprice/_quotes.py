"""A bid taken apart, with its hedge: for one position or for a whole column of them."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Numbers, Values
from lambertprice._base.warnings import UnboundedLossWarning
from lambertprice._model.coefficients import by_asset, last_axis
from lambertprice._model.position import position
from lambertprice.claims import Claim
from lambertprice.hedging import Holding, hedge_loading, merton_term
from lambertprice.market import AnyMarket
from lambertprice.pricing import ask, price
from lambertprice.sensitivities import greeks


class Quote(NamedTuple):
    price: Values
    ask: Values
    value_at_zero_risk_aversion: Values
    risk_charge: Values
    holding: Holding
    """Where the loss has no bound its hedge is NaN, and at zero risk aversion its speculation may be infinite."""
    min_variance_hedge: Values


def _offset(claim: Claim, market: AnyMarket, risk_aversion: Numbers, method: str, workers: int) -> Values:
    d_spot = greeks(claim, market, risk_aversion, method=method, workers=workers).d_spot
    return by_asset(market, hedge_loading(market, 0.0) * last_axis(market.spot * d_spot)) + 0.0


def quote(claim: Claim, market: AnyMarket, risk_aversion: Numbers, method: str = "exact", workers: int = 1) -> Quote:
    """Unlike `hedge`, it refuses no position, and it leaves it to the caller to speak of unbounded losses."""
    with warnings.catch_warnings(action="ignore", category=UnboundedLossWarning):
        bid, offer = (side(claim, market, risk_aversion, method=method, workers=workers) for side in (price, ask))
        offset = _offset(claim, market, risk_aversion, method, workers)
    neutral = price(claim, market, 0.0, workers=workers)
    appetite = merton_term(position(claim, market, 1.0), 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        speculation = by_asset(market, np.where(appetite == 0, 0.0, appetite / last_axis(risk_aversion)))
        holding = Holding(offset, speculation, offset + speculation)
        return Quote(bid, offer, neutral, neutral - bid, holding, _offset(claim, market, 0.0, "exact", workers))
