"""How much to hold in the traded assets, and the risk that is then left."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, Unpack, overload

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.labels import aligned
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import NON_NEGATIVE, Kind, Numbers, Values, checked, nan_where_missing, one_of, refuse
from lambertprice._base.tasks import worker_count
from lambertprice._engines import deltas, moments_of, quick_holding
from lambertprice._engines.mean_variance import deviation_from
from lambertprice._engines.overflow import lost_elements, warn_of_overflow
from lambertprice._model.hedge import hedge_loading as hedge_loading
from lambertprice._model.hedge import merton_term as merton_term
from lambertprice._model.hedge import offsetting_hedge
from lambertprice._model.position import PRICE_METHODS, NotBuilt, PriceMethod, RunOptions, position
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket, BasketMarket, Market

SAME_TIME = 2e-7  # a time this close to the maturity, as a share of it, is the maturity: a float32 does no better


@dataclass(frozen=True)
class Holding(Tabular, Generic[Kind]):
    """Cash to hold in the traded asset; negative is short. For a basket, the last axis counts the assets."""

    hedge: Kind
    """The part that offsets the claim."""
    speculation: Kind
    """The Merton term: what one would hold with no claim at all."""
    total: Kind


@overload
def hedge(
    claim: Claim[float],
    market: Market[float],
    risk_aversion: float,
    *,
    time: float = ...,
    method: PriceMethod = ...,
    **options: Unpack[RunOptions],
) -> Holding[float]: ...
@overload
def hedge(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    time: Numbers = ...,
    method: PriceMethod = ...,
    **options: Unpack[RunOptions],
) -> Holding: ...
def hedge(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    method: PriceMethod = "exact",
    time: Numbers = 0.0,
    workers: int = 1,
    progress: bool = False,
) -> Holding:
    """The optimal cash in the traded asset at ``time``, taking the market's spot as that day's.

    The hedge is −corr·vol/hedge_vol times spot·∂price/∂spot.

    Parameters
    ----------
    claim, market, risk_aversion, method, workers, progress
        As for `price`. ``"lambert"`` differentiates the deterministic part, which is close for a long stock and can be
        zero for an option. ``"mean_variance"`` is the hedge of least variance, and the only one for a claim whose loss
        has no bound.
    time : float or array
        Years from now, up to the maturity. What a claim of several dates pays up to then has been paid.

    Returns
    -------
    Holding

    Examples
    --------
    >>> from lambertprice import situation
    >>> round(hedge(*situation(1, corr=0.8), 0.5).hedge, 2)
    -148.01
    """
    method, threads = one_of("method", method, PRICE_METHODS), worker_count(workers)
    if type(time) is not float:
        claim, market, risk_aversion, time = aligned(claim, market, risk_aversion, time)
    when = checked("time", time, NON_NEGATIVE, copy=False)
    if not progress and isinstance(when, float) and method != "mean_variance":
        parts = quick_holding(claim, market, risk_aversion, method == "exact", when)
        if parts is not None and not market._shows_assets:
            return Holding(parts[0], parts[1], parts[0] + parts[1])
        if parts is not None and isinstance(market, BasketMarket):
            return Holding(*(market._by_asset(cash, None) for cash in (*parts, parts[0] + parts[1])))
    held = position(claim, market, risk_aversion, time=time)
    maturity = held.claim._maturity
    message = Argument("time") + " must not lie beyond maturity, got {} with a maturity of {}{where}"
    refuse(when > maturity * (1 + SAME_TIME), message, when, maturity, index=held.labels)
    when = np.minimum(when, maturity) if np.any(when > maturity) else when
    with np.errstate(all="ignore"):
        speculation = merton_term(held, when)
    valuation = deltas(held, method, time=when, workers=threads, progress=progress)
    figures = valuation.refuse_unbounded("an optimal hedge", held.labels).warn().figures
    with np.errstate(all="ignore"):
        exposure = held.spot * figures["d_spot"] + nan_where_missing(held.risk_aversion)
        offset = offsetting_hedge(held.market, when, exposure, figures.get("d_gap"))
        speculation = speculation + np.where(np.isnan(offset), np.nan, 0)
        total = offset + speculation
    if not (valuation.overflowed or valuation.doubtful):
        whole = np.broadcast_to(total, (*held.shape, total.shape[-1]))
        warn_of_overflow(lost_elements(held, [whole], when), math.prod(held.shape))
    return Holding(*map(held.result_by_asset, (offset, speculation, total)))


@overload
def hedged_deviation(claim: Claim[float], market: Market[float], **options: Unpack[RunOptions]) -> float: ...
@overload
def hedged_deviation(claim: Claim, market: AnyMarket, **options: Unpack[RunOptions]) -> Values: ...
def hedged_deviation(claim: Claim, market: AnyMarket, *, workers: int = 1, progress: bool = False) -> Values:
    """The deviation of the P&L at maturity under the hedge of least variance, traded continuously and at no cost.

    It is the risk that no hedge removes, and the mean-variance bid charges half the risk aversion times its square,
    discounted. Like a price, it is taken under the minimal martingale measure: it is what `simulate` shows where the
    traded asset earns the rate.

    Parameters
    ----------
    claim, market, workers, progress
        As for `price`. The claim has no early exercise.

    Returns
    -------
    float or array
        In money of the claim's last date.

    Examples
    --------
    >>> from lambertprice import Stock
    >>> market = Market(spot=2.5, drift=0, vol=0.4, hedge_drift=0, hedge_vol=0.35, corr=0.9, reversion=6)
    >>> round(hedged_deviation(Stock(quantity=-1e6, maturity=1), market), -3)
    133000.0
    """
    held, threads = position(claim, market, 0.0), worker_count(workers)
    if held.claim._events.exercisable:
        raise NotBuilt(
            "the risk of an American depends on when it is exercised, and so on the risk aversion: use "
            + Argument("simulate()")
        )
    return held.result(deviation_from(held, moments_of(held, workers=threads, progress=progress)))
