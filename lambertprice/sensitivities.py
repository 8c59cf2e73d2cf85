"""The price's partial derivatives."""

from __future__ import annotations

from dataclasses import dataclass

from lambertprice._base.numbers import Numbers, Values, one_of
from lambertprice._base.tasks import worker_count
from lambertprice._engines import quick_value, value
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.valuation import BY_ASSET, GREEKS
from lambertprice._model.position import METHODS, Method, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket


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
    method: Method = "exact",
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
    method, threads = one_of("method", method, METHODS), worker_count(workers)
    if not progress and (found := quick_value(claim, market, risk_aversion, method == "exact", len(ROWS))):
        return Greeks(*found)
    held = position(claim, market, risk_aversion)
    figures = value(held, GREEKS, method=method, workers=threads, progress=progress).warn().figures
    shaped = {name: (held.result_by_asset if name in BY_ASSET else held.result)(figures[name]) for name in ROWS}
    return Greeks(**shaped)
