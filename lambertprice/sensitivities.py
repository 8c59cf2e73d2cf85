"""The price's partial derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, Unpack, overload

from lambertprice._base.numbers import Kind, Numbers, one_of
from lambertprice._base.tasks import worker_count
from lambertprice._engines import quick_value, value
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.valuation import BY_ASSET, GREEKS
from lambertprice._model.position import METHODS, Method, Options, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, Market


@dataclass(frozen=True)
class Greeks(Generic[Kind]):
    """The bid and its plain partial derivatives: per unit of each input, not per point or per day."""

    price: Kind
    d_spot: Kind
    d2_spot: Kind
    d_vol: Kind
    d_corr: Kind
    d_drift: Kind
    d_hedge_drift: Kind
    d_hedge_vol: Kind
    d_rate: Kind
    d_maturity: Kind
    d_risk_aversion: Kind
    d_scale: Kind
    """By a multiplier on the whole claim, at 1: quantity × ∂price/∂quantity."""


@overload
def greeks(
    claim: Claim[float], market: Market[float], risk_aversion: float, **options: Unpack[Options]
) -> Greeks[float]: ...
@overload
def greeks(claim: Claim, market: AnyMarket, risk_aversion: Numbers, **options: Unpack[Options]) -> Greeks: ...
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

    Parameters
    ----------
    claim, market, risk_aversion, method, workers, progress
        As for `price`. ``"lambert"`` gives the closed-form derivatives of the deterministic part.

    Returns
    -------
    Greeks
        A curve is shifted in parallel. For a basket, ``d_corr``, ``d_hedge_drift`` and ``d_hedge_vol`` have a last axis
        that counts the assets. Where the loss has no bound the price is ``-inf`` and the rest NaN, with a warning.

    Examples
    --------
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
