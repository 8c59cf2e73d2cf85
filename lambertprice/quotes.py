"""A bid taken apart, with its hedge: for one position or for a whole column of them."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Numbers, Values
from lambertprice._base.warnings import UnboundedLossWarning
from lambertprice._model.coefficients import by_asset, last_axis
from lambertprice._model.hedge import merton_term, offsetting_hedge
from lambertprice._model.position import Method, position
from lambertprice.claims import Cash, Claim, DigitalCall, DigitalPut
from lambertprice.hedging import Holding
from lambertprice.market import AnyMarket
from lambertprice.pricing import ask, price
from lambertprice.sensitivities import greeks

__all__: list[str] = []  # It serves the command, and none of it is public.


class Quote(NamedTuple):
    price: Values
    ask: Values
    value_at_zero_risk_aversion: Values
    risk_charge: Values
    holding: Holding
    """Where the loss has no bound its hedge is NaN, and at zero risk aversion its speculation may be infinite."""
    min_variance_hedge: Values


def _offset(claim: Claim, market: AnyMarket, risk_aversion: Numbers, method: Method, workers: int) -> Values:
    d_spot = greeks(claim, market, risk_aversion, method=method, workers=workers).d_spot
    return by_asset(market, offsetting_hedge(market, 0.0, market.spot * d_spot))


def quote(claim: Claim, market: AnyMarket, risk_aversion: Numbers, method: Method = "exact", workers: int = 1) -> Quote:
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


def size_of(claim: Claim, spot: Values) -> Values:
    """The money at stake in the largest leg."""
    units = {Cash: 0, DigitalPut: 1, DigitalCall: 1}
    sizes = (abs(vars(leg)["quantity"]) * units.get(type(leg), spot) for leg in claim.legs)
    return np.max(np.broadcast_arrays(*sizes), axis=0)


def discount(value: Values, marketable: Values) -> Values:
    """The share of the marketable value that is lost."""
    return 1 - value / marketable


def usual_discounts(vol: Values, maturity: Values, rate: Values, dividend_yield: Values) -> dict[str, Values]:
    from lambertprice import dlom  # it loads scipy, which a quote alone does without

    return {
        "chaffe": dlom.chaffe(vol, maturity, rate, dividend_yield),
        "finnerty": dlom.finnerty(vol, maturity, dividend_yield),
        "ghaidarov": dlom.ghaidarov(vol, maturity, dividend_yield),
        "longstaff": dlom.longstaff(vol, maturity),
    }
