"""Reservation prices, their bounds, and the utility that they stand for."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any, Generic, Unpack, overload

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.labels import aligned
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import EXTENDED, Kind, Numbers, Values, checked, nan_where_missing, one_of
from lambertprice._base.tasks import worker_count
from lambertprice._engines import engine_for, mean_variance_bid, quick_price, value
from lambertprice._engines.overflow import lost_elements, warn_of_overflow
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import growth
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import (
    PRICE_METHODS,
    NotBuilt,
    Position,
    PriceMethod,
    RunOptions,
    position,
    require_lognormal,
    require_long_stock,
)
from lambertprice._model.utility import from_log, require_risk_aversion
from lambertprice.claims import Cash, Claim, Portfolio, Stock
from lambertprice.estimate import Estimate
from lambertprice.market import AnyMarket, Market


@overload
def price(
    claim: Claim[float],
    market: Market[float],
    risk_aversion: float,
    *,
    method: PriceMethod = ...,
    **options: Unpack[RunOptions],
) -> float: ...
@overload
def price(
    claim: Claim, market: AnyMarket, risk_aversion: Numbers, *, method: PriceMethod = ..., **options: Unpack[RunOptions]
) -> Values: ...
def price(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    method: PriceMethod = "exact",
    workers: int = 1,
    progress: bool = False,
) -> Values:
    """The bid: the most that one would pay today for the whole position. It is negative for a short one.

    With κ = risk_aversion·(1 − corr²) and H the payoff, it is −e^(−rT)·ln(E e^(−κH))/κ under the minimal martingale
    measure.

    Parameters
    ----------
    claim : Claim
        What is held.
    market : Market or BasketMarket
    risk_aversion : float or array
        Absolute: per unit of money. See `risk_aversion_from_relative`.
    method : {"exact", "lambert", "mean_variance"}
        ``"exact"`` integrates around the minima that Lambert W finds, to 1e-12 of the price plus 1e-14 of the notional.
        ``"lambert"`` is the deterministic part D alone: a close lower bound for a long stock, and close for a short
        put deep in the money, but for other claims it can be zero or above the price. ``"mean_variance"`` is the bid
        to first order in risk aversion, which is finite even where the loss has no bound. Every claim without early
        exercise has it, in every market. It warns where risk aversion times `hedged_deviation` passes 0.3.
    workers : int
        Threads; -1 is all CPUs.
    progress : bool
        Whether to draw a bar on standard error.

    Returns
    -------
    float or array
        In today's money, with the shape and the labels of the inputs. A claim whose loss has no bound has the bid
        ``-inf``, with a warning.

    Examples
    --------
    >>> from lambertprice import situation
    >>> round(price(*situation(1, corr=0.8), 0.5), 4)
    154.3556
    """
    if type(method) is not str or method != "exact":
        method = one_of("method", method, PRICE_METHODS)
    threads = 1 if type(workers) is int and workers == 1 else worker_count(workers)
    if method == "mean_variance":
        held = position(claim, market, risk_aversion)
        return held.result(mean_variance_bid(held, workers=threads, progress=progress))
    if not progress and (bid := quick_price(claim, market, risk_aversion, method == "exact")) is not None:
        return bid
    held = position(claim, market, risk_aversion)
    return held.result(value(held, method=method, workers=threads, progress=progress).warn().price)


@overload
def ask(
    claim: Claim[float],
    market: Market[float],
    risk_aversion: float,
    *,
    method: PriceMethod = ...,
    **options: Unpack[RunOptions],
) -> float: ...
@overload
def ask(
    claim: Claim, market: AnyMarket, risk_aversion: Numbers, *, method: PriceMethod = ..., **options: Unpack[RunOptions]
) -> Values: ...
def ask(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    method: PriceMethod = "exact",
    workers: int = 1,
    progress: bool = False,
) -> Values:
    """The least that one accepts for delivering the claim: ``-price(-claim)``.

    Parameters
    ----------
    claim, market, risk_aversion, method, workers, progress
        As for `price`.

    Returns
    -------
    float or array
        ``inf``, with a warning, where delivering the claim can lose without bound.

    Examples
    --------
    >>> from lambertprice import Put, situation
    >>> round(ask(Put(strike=100, maturity=0.25), situation(1, corr=0.8)[1], 0.05), 2)
    5.61
    """
    if isinstance(claim, Claim) and claim._events.exercisable:
        raise NotBuilt(
            "an American has no ask, since when a short one is exercised is someone else's choice: "
            "for what it costs its issuer, use " + Argument("exercise()")
        )
    opposite = -claim if isinstance(claim, Claim) else claim
    return 0.0 - price(opposite, market, risk_aversion, method=method, workers=workers, progress=progress)


@dataclass(frozen=True)
class Bounds(Tabular, Generic[Kind]):
    """Closed forms on both sides of a long stock's bid p, and how close they are sure to be."""

    lower: Kind
    """D"""
    upper: Kind
    """G"""
    min_lower_ratio: Kind
    """D/p is at least this."""
    max_upper_ratio: Kind
    """G/p is at most this."""
    uniform_lower_ratio: Kind
    """A weaker bound on D/p that depends on vol²·maturity alone."""
    uniform_upper_ratio: Kind
    """The same for G/p."""


def _upper_excess(v: Any) -> Any:
    """(e^(2v) − 2(1 + v)e^(v/2) + v + 1)/v, which starts as 3v/4. Below 0.1 its series keeps the digits."""
    series = [(2**n - (1 + 2 * n) * 2.0 ** (1 - n)) / math.factorial(n) for n in range(14, 1, -1)]
    large = np.maximum(v, 0.1)
    direct = (np.exp(large / 2) * (np.exp(1.5 * large) - 2 * (1 + large)) + large + 1) / large
    return np.where(v < 0.1, v * np.polyval(series, v), direct)


def _bounds_on_dates(held: Position) -> Bounds:
    """Each bound is within the other's ratio of the bid, and G − D ≤ D·(e^(v/2) − 1) for the last date's variance v."""
    legs = (Stock(maturity=leg._maturity, quantity=0.0) if isinstance(leg, Cash) else leg for leg in held.claim.legs)
    shares = held._replace(claim=Portfolio(parts=tuple(legs)))
    cash = sum(
        leg._quantity / growth(held.market, 0.0, leg._maturity) for leg in held.claim.legs if isinstance(leg, Cash)
    )
    lower, upper = (bound + cash for bound in engine_for(shares, "lambert").bounds(shares))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        ratio = np.where(upper == 0, 1, lower / upper)
        widest = np.exp(TimeGrid(held.market, 0.0, held.claim._maturity).variance / 2) + nan_where_missing(lower)
        return Bounds(*map(held.result, (lower, upper, ratio, 1 / ratio, 1 / widest, widest)))


@overload
def bounds(claim: Claim[float], market: Market[float], risk_aversion: float) -> Bounds[float]: ...
@overload
def bounds(claim: Claim, market: AnyMarket, risk_aversion: Numbers) -> Bounds: ...
def bounds(claim: Claim, market: AnyMarket, risk_aversion: Numbers) -> Bounds:
    """The lower bound D and the upper bound G on the bid for a long stock.

    With v = vol²·maturity, m the median final spot, w = W(κ·quantity·m·v) and δ = quantity·e^(−rT)·m·e^(−w),
    D = δ(1 + w/2) and G = δ(e^(v/2) + w/2).

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. The claim is a long `Stock`, in tranches too: D and G then come of its saddle path.

    Returns
    -------
    Bounds

    Examples
    --------
    >>> from lambertprice import situation
    >>> bid = bounds(*situation(1, corr=0.8), 0.5)
    >>> round(bid.lower, 4), round(bid.upper, 4)
    (153.2333, 154.6218)
    """
    held = position(claim, market, risk_aversion)
    require_long_stock(held, "bounds")
    require_lognormal(held, "bounds")
    if not held.claim._one_date:
        return _bounds_on_dates(held)
    flat, deterministic = held.flat, value(held, DELTA, method="lambert").warn()
    lower, delta = deterministic.price, flat.spot * deterministic.d_spot
    v = flat.vol**2 * flat.maturity + nan_where_missing(lower)
    with np.errstate(over="ignore", invalid="ignore"):
        w = held.risk_aversion * (1 - flat.corr) * (1 + flat.corr) * v * delta * np.exp(flat.rate * flat.maturity)
        excess = _upper_excess(v)
        ratios = (1 + w / 2) / (np.exp(v / 2) + w / 2), 1 + w * excess / (2 + w), np.exp(-v / 2), 1 + excess
        return Bounds(*map(held.result, (lower, lower + delta * np.expm1(v / 2), *ratios)))


def value_function(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    wealth: Numbers = 0.0,
    price: Numbers | Estimate | None = None,
    log: bool = False,
) -> Any:
    """V: the expected utility of holding the claim and ``wealth`` in cash, and trading optimally.

    V = −exp(−γ·e^(rT)·(wealth + price) − sharpe²·T/2)/γ.

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. The risk aversion must be positive.
    wealth : float or array
        Cash today.
    price : float, array or Estimate, optional
        By default the exact bid. A bound on it gives the matching bound on V.
    log : bool
        Whether to give ln(−V), which cannot overflow.

    Returns
    -------
    float, array or Estimate
        An `Estimate` if ``price`` is one.

    Examples
    --------
    >>> from lambertprice import situation
    >>> round(value_function(*situation(2, corr=0.8), 0.1), 4)
    -1.2042
    """
    given: Any = price.value if isinstance(price, Estimate) else 0.0 if price is None else price
    spread: Any = (price.standard_error, *price.confidence_interval) if isinstance(price, Estimate) else ()
    claim, market, risk_aversion, wealth, given, *spread = aligned(claim, market, risk_aversion, wealth, given, *spread)
    cash, bid = checked("wealth", wealth, copy=False), checked("price", given, EXTENDED, copy=False)
    held = position(claim, market, risk_aversion, wealth=wealth, price=given)
    gamma, maturity = require_risk_aversion(held.risk_aversion, held.labels), held.claim._maturity
    if price is None:
        bid = value(held).warn().price
    with np.errstate(all="ignore"):
        rate, squared_sharpe = TimeGrid(held.market, 0.0, maturity).means(lambda now: (now.rate, now.squared_sharpe))
        slope = gamma * np.exp(rate * maturity)

    def logarithm(bid: Any) -> Any:
        with np.errstate(all="ignore"):
            return -slope * (cash + np.asarray(bid)) - squared_sharpe * maturity / 2 - np.log(gamma)

    is_priced = np.broadcast_to(np.isfinite(bid), held.shape)  # any other bid has had its warning
    warn_of_overflow(lost_elements(held, [np.where(is_priced, logarithm(bid), 0)], cash), is_priced.size)

    centre = logarithm(bid) if log else from_log(logarithm(bid))
    if not isinstance(price, Estimate):
        return held.result(centre)
    ends = [logarithm(end) for end in spread[1:]]
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = ends[::-1] if log else (-np.exp(end) for end in ends)
        error = slope * np.asarray(spread[0]) * (1 if log else -centre)
    error = np.where(np.asarray(spread[0]) == 0, 0, error)
    interval = held.result(low), held.result(high)
    counts = copy.deepcopy((price.samples, price.effective_samples))
    return Estimate(held.result(centre), held.result(error), interval, *counts)
