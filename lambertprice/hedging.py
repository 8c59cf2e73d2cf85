"""How much to hold in the traded assets."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.numbers import NON_NEGATIVE, Array, Numbers, Raw, Values, checked, refuse
from lambertprice._base.tasks import worker_count
from lambertprice._core.quadrature import value_one
from lambertprice._engines.valuation import DELTA, value
from lambertprice._model.coefficients import averages, flatten, growth, last_axis
from lambertprice._model.position import Position, is_exact, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, Market

SAME_TIME = 2e-7  # a time this close to the maturity, as a share of it, is the maturity: a float32 does no better


@dataclass(frozen=True)
class Holding:
    """Cash to hold in the traded asset; negative is short. For a basket, the last axis counts the assets."""

    hedge: Values
    """The part that offsets the claim."""
    speculation: Values
    """The Merton term: what one would hold with no claim at all."""
    total: Values


def hedge_loading(market: AnyMarket, time: Raw) -> Array:
    """The hedge in each asset for each unit of spot·∂price/∂spot."""
    return averages(market, time, time, lambda now: (-now.vol * now.beta / now.hedge_vol,))[0]


def merton_term(held: Position, time: Raw) -> Any:
    """e^(−rτ)·C⁻¹q/(γσ), for each asset."""
    (appetite,) = averages(held.market, time, time, lambda now: (now.merton / now.hedge_vol,))
    gamma = last_axis(held.risk_aversion)
    if not np.all(gamma):
        endless = ((gamma == 0) & (abs(appetite) > 0)).any(axis=-1)
        refuse(
            endless,
            "at risk_aversion 0{where} speculation has no bound, since a traded asset's Sharpe ratio is not 0: "
            "set hedge_drift to rate, or in a simulation pass speculate=False",
            index=held.labels,
        )
    return appetite / np.where(gamma == 0, 1, gamma) / last_axis(growth(held.market, time, held.claim._maturity))


def _hedge_one(claim: Claim, market: Market, gamma: Any, exact: bool, time: float) -> Holding | None:
    """The short way for one ordinary position in a flat market."""
    left = claim._maturity - time
    found = value_one(claim._kinds, market._columns, left, gamma, claim._columns, exact, DELTA)
    if found is None or left < 0 or not gamma:
        return None
    offset = 0.0 - market.vol * market.corr / market.hedge_vol * market.spot * found[1]
    speculation = (market.hedge_drift - market.rate) / market.hedge_vol**2 / gamma / math.exp(market.rate * left)
    return Holding(offset, speculation, offset + speculation)


def hedge(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    method: str = "exact",
    time: Numbers = 0.0,
    workers: int = 1,
    progress: bool = False,
) -> Holding:
    """The optimal cash in the traded asset at ``time``, taking the market's spot as that day's.

    The hedge is −corr·vol/hedge_vol times spot·∂price/∂spot. ``"lambert"`` differentiates the deterministic part
    instead, which is close for a long stock and can be zero for an option. A claim whose loss has no bound is refused.

    >>> from lambertprice import situation
    >>> round(hedge(*situation(1, corr=0.8), 0.5).hedge, 2)
    -148.01
    """
    exact, threads, when = is_exact(method), worker_count(workers), checked("time", time, NON_NEGATIVE, copy=False)
    if type(market) is Market and isinstance(claim, Claim) and not (progress or claim._customs or claim._shape):
        found = _hedge_one(claim, market, risk_aversion, exact, when) if isinstance(when, float) else None
        if found is not None:
            return found
    held = position(claim, market, risk_aversion, time=time)
    message = "time must not lie beyond maturity, got {} with a maturity of {}{where}"
    refuse(when > claim._maturity * (1 + SAME_TIME), message, when, claim._maturity, index=held.labels)
    when = np.minimum(when, claim._maturity) if np.any(when > claim._maturity) else when
    speculation = merton_term(held, when)
    flat = flatten(market, claim._maturity, when)
    valuation = value(
        claim, flat, held.risk_aversion, held.shape, exact=exact, wanted=DELTA, workers=threads, progress=progress
    )
    _, d_spot = valuation.refuse_unbounded("an optimal hedge", held.labels).warn()
    offset = hedge_loading(market, when) * last_axis(flat.spot * d_spot) + 0.0
    speculation = speculation + 0 * offset
    return Holding(*map(held.result_by_asset, (offset, speculation, offset + speculation)))
