"""The paper's closed forms that the rest of the library does not need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import lambertprice as lp
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Numbers, Values, nan_where_missing, refuse, whole
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import value
from lambertprice._engines.valuation import DELTA
from lambertprice._model.coefficients import growth
from lambertprice._model.position import (
    Position,
    counted,
    position,
    require_long_stock,
    require_one_date,
    require_plain,
    stock_quantity,
)
from lambertprice.claims import Call, Claim, Put, Stock
from lambertprice.market import AnyMarket, Market

_NO_LIMIT = "ρ* has no finite limit where " + Argument("vol") + ", " + Argument("quantity") + " or "
_NO_LIMIT += Argument("risk_aversion") + " is 0{where}"
_LEAST_EXPOSURE = 1e-200


def _random_part(held: Position, what: str) -> Any:
    exact = value(held).refuse_unbounded(what, held.labels)
    return exact.warn().price - value(held, method="lambert").price


def random_part(claim: Claim, market: AnyMarket, risk_aversion: Numbers) -> Values:
    """A: the exact bid less its deterministic part D. For a short put it is the paper's A^put with the sign changed.

    It is a difference, so its error is that of the price. A claim whose loss has no bound is refused.

    Parameters
    ----------
    claim : Claim
        Its loss must have a bound.
    market : Market or BasketMarket
    risk_aversion : float or array
        Absolute: per unit of money.

    Returns
    -------
    float or array
        In today's money.

    Examples
    --------
    >>> round(random_part(*lp.situation(1, corr=0.8), 0.5), 4)
    1.1223
    """
    held = position(claim, market, risk_aversion)
    return held.result(_random_part(held, "a random part"))


def random_factor(claim: Claim, market: AnyMarket, risk_aversion: Numbers, *, log: bool = False) -> Values:
    """V_A = exp(−risk_aversion·e^(rT)·A): the value function over its deterministic part, at any wealth.

    Parameters
    ----------
    claim : Claim
        Its loss must have a bound.
    market : Market or BasketMarket
    risk_aversion : float or array
        Absolute: per unit of money.
    log : bool
        Return the logarithm, which cannot overflow.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(random_factor(*lp.situation(1, corr=0.8), 0.5), 4)
    0.5705
    """
    held = position(claim, market, risk_aversion)
    logarithm = 0.0 - held.risk_aversion * growth(market, 0.0, held.claim._maturity) * _random_part(
        held, "a random factor"
    )
    if log:
        return held.result(logarithm)
    with np.errstate(over="ignore"):
        factor = np.exp(logarithm)
    if lost := np.count_nonzero((factor == 0) | np.isinf(factor)):
        message = f"the factor is too large or too small for a double{counted(int(lost), factor.size)}: pass "
        warn(message + Argument("log", True), AccuracyWarning)
    return held.result(factor)


def _long_stock(claim: Claim, market: Market, risk_aversion: Numbers, what: str) -> Position:
    """A long stock in a market with constant coefficients. Dividends that it earns are no yield at all."""
    held = position(claim, market, risk_aversion)
    require_plain(held, what)
    require_long_stock(held, what)
    earning = {leg._earns_dividends for leg in held.claim.legs}
    if not (held.market._has.dividend_yield and any(earning)):
        return held
    if not all(earning):
        raise ValueError(f"{what} needs all of the stock to earn its " + Argument("dividends") + ", or none of it")
    return held._replace(
        market=held.market.replace(dividend_yield=nan_where_missing(held.market._values.dividend_yield))
    )


def _exposure(held: Position) -> Any:
    """vol·spot·quantity·risk_aversion"""
    return held.flat.vol * held.flat.spot * stock_quantity(held) * held.risk_aversion


def short_maturity_correlation(claim: Claim, market: Market, risk_aversion: Numbers, *, order: int = 1) -> Values:
    """ρ* of a long stock, to ``order`` 0 or 1 in the maturity T. Like ρ* itself it is not clipped to [−1, 1].

    With c = vol·spot·quantity·risk_aversion, it is sharpe·(1/c + (vol − (drift − vol²/2)/c)·T). At order 0 it is the
    correlation at which the optimal holding vanishes as T → 0. It has no finite limit at c = 0, which is refused.

    Parameters
    ----------
    claim : Stock
        Held long.
    market : Market
        With constant coefficients. Its ``corr`` plays no part.
    risk_aversion : float or array
        Absolute: per unit of money.
    order : {0, 1}

    Returns
    -------
    float or array

    Examples
    --------
    >>> stock, market = lp.situation(2, corr=0)
    >>> round(short_maturity_correlation(stock, market, 0.1, order=0), 5)
    0.61875
    """
    degree, held = whole("order", order, 0, 1), _long_stock(claim, market, risk_aversion, "short_maturity_correlation")
    scale = _exposure(held)
    refuse(scale == 0, _NO_LIMIT, index=held.labels)
    _, drift, vol, hedge_drift, hedge_vol, _, rate, maturity = held.flat
    slope = vol - (drift - vol**2 / 2) / scale
    return held.result((hedge_drift - rate) / hedge_vol * (1 / scale + degree * slope * maturity))


def long_maturity_correlation(claim: Claim, market: Market, risk_aversion: Numbers) -> Values:
    """The limit of a long stock's ρ* as its maturity T grows: vol·sharpe/(drift − vol²/2), if drift > vol²/2.

    Quantity and risk aversion do not move the limit, but the error, which is of order 1/T, depends on them.

    Parameters
    ----------
    claim : Stock
        Held long.
    market : Market
        With constant coefficients. Its ``corr`` plays no part.
    risk_aversion : float or array
        Absolute: per unit of money.

    Returns
    -------
    float or array
        Not clipped to [−1, 1].

    Examples
    --------
    >>> round(long_maturity_correlation(*lp.situation(1, corr=0), 0.5), 4)
    0.9581
    """
    held = _long_stock(claim, market, risk_aversion, "long_maturity_correlation")
    scale = _exposure(held)
    refuse(scale == 0, _NO_LIMIT, index=held.labels)
    _, drift, vol, hedge_drift, hedge_vol, _, rate, _ = held.flat
    message = "ρ* has a long-maturity limit only if drift > vol²/2, got a " + Argument("drift") + " of {} and a "
    message += Argument("vol") + " of {}{where}"
    refuse(drift <= vol**2 / 2, message, drift, vol, index=held.labels)
    return held.result(vol * (hedge_drift - rate) / hedge_vol / (drift - vol**2 / 2) + 0 * scale)


def _floor(claim: Claim, market: Market, risk_aversion: Numbers, what: str) -> Values:
    held = _long_stock(claim, market, risk_aversion, what)
    scale, flat = _exposure(held), held.flat
    # Without exposure ρ* is infinite, on the side of the Sharpe ratio. A NaN keeps those elements out of its way.
    riskless = scale < _LEAST_EXPOSURE
    cheapest = lp.cheapest_correlation(
        claim, market, np.where(riskless, [np.nan], held.risk_aversion), method="lambert"
    )
    corr = np.where(riskless, np.sign(flat.hedge_drift - flat.rate), np.clip(cheapest, -1, 1)).reshape(held.shape)
    return lp.price(claim, market.replace(corr=corr), risk_aversion, method="lambert")


def price_floor(claim: Claim, market: Market, risk_aversion: Numbers) -> Values:
    """A lower bound on a long stock's bid that holds at every correlation: D at ρ*, clipped to [−1, 1].

    Where ρ* lies inside that it equals D at zero correlation, less e^(−rT)·sharpe²·T/(2·risk_aversion).

    Parameters
    ----------
    claim : Stock
        Held long.
    market : Market
        With constant coefficients. Its ``corr`` plays no part.
    risk_aversion : float or array
        Absolute: per unit of money.

    Returns
    -------
    float or array
        In today's money.

    Examples
    --------
    >>> round(price_floor(*lp.situation(1, corr=0.8), 0.5), 4)
    120.376
    """
    return _floor(claim, market, risk_aversion, "price_floor")


def value_floor(
    claim: Claim, market: Market, risk_aversion: Numbers, *, wealth: Numbers = 0.0, log: bool = False
) -> Values:
    """A lower bound on a long stock's value function that holds at every correlation: V at `price_floor`.

    Parameters
    ----------
    claim : Stock
        Held long.
    market : Market
        With constant coefficients. Its ``corr`` plays no part.
    risk_aversion : float or array
        Absolute: per unit of money.
    wealth : float or array
        Cash held beside the claim.
    log : bool
        Return ln(−V), which is then an upper bound.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(value_floor(*lp.situation(2, corr=0.8), 0.1), 4)
    -1.2667
    """
    floor = _floor(claim, market, risk_aversion, "value_floor")
    return lp.value_function(claim, market, risk_aversion, wealth=wealth, price=floor, log=log)


def _one_share(held: Position, risk_aversion: Any) -> tuple[Any, Any]:
    """For one share, in money at maturity: D, and the final spot at which k is lowest."""
    flat = held.flat
    share = held._replace(claim=Stock(maturity=flat.maturity, dividends=False), risk_aversion=risk_aversion)
    deterministic, to_maturity = value(share, DELTA, method="lambert"), np.exp(flat.rate * flat.maturity)
    lower, d_spot = deterministic.price * to_maturity, deterministic.d_spot * to_maturity
    return lower, flat.spot * d_spot


def minimum_strike(claim: Claim, market: AnyMarket, risk_aversion: Numbers) -> Values:
    """The least strike at which the paper's decomposition of a sold put holds; below it, D is zero.

    It is e^(rT)·D/quantity for as many shares held long.

    Parameters
    ----------
    claim : Put
        Its strike and its quantity's sign are ignored.
    market : Market or BasketMarket
        With a constant ``corr``, and neither ``reversion`` nor ``drift_sd``.
    risk_aversion : float or array
        Absolute: per unit of money.

    Returns
    -------
    float or array

    Examples
    --------
    >>> put = lp.Put(strike=100, quantity=2, maturity=0.25)
    >>> round(minimum_strike(put, lp.situation(1, corr=0)[1], 0.5), 2)
    60.23
    """
    held = position(claim, market, risk_aversion)
    if not isinstance(claim, Put):
        raise ValueError(f"minimum_strike is for a single Put, got a {type(claim).__name__}")
    require_one_date(held, "minimum_strike")
    return held.result(_one_share(held, np.abs(claim._quantity) * held.risk_aversion)[0])


@dataclass(frozen=True)
class CallThresholds:
    """The two strikes that split a long call's deterministic part into its three regimes."""

    lower: Values
    """K_*. Below it the call is in the money, and D is the stock's, less the discounted strike."""
    upper: Values
    """K*, the median final spot. Above it the call is out of the money, and D is zero."""


def call_thresholds(claim: Claim, market: AnyMarket, risk_aversion: Numbers) -> CallThresholds:
    """K_* = m·e^(−w) and K* = m for a long `Call`, where m is the median final spot.

    For a strike between them the exponent is lowest at the strike itself.

    Parameters
    ----------
    claim : Call
        Held long. Its strike is ignored.
    market : Market or BasketMarket
        With a constant ``corr``, and neither ``reversion`` nor ``drift_sd``.
    risk_aversion : float or array
        Absolute: per unit of money.

    Returns
    -------
    CallThresholds

    Examples
    --------
    >>> found = call_thresholds(lp.Call(strike=100, quantity=2, maturity=0.25), lp.situation(1, corr=0.8)[1], 0.5)
    >>> round(found.lower, 2), round(found.upper, 2)
    (61.38, 100.91)
    """
    held = position(claim, market, risk_aversion)
    if not isinstance(claim, Call):
        raise ValueError(f"call_thresholds is for a single Call, got a {type(claim).__name__}")
    require_one_date(held, "call_thresholds")
    message = "call_thresholds is for a long Call, got a " + Argument("quantity") + " of {}{where}"
    refuse(claim._quantity < 0, message, claim._quantity, index=held.labels)
    tilt = claim._quantity * held.risk_aversion
    return CallThresholds(held.result(_one_share(held, tilt)[1]), held.result(_one_share(held, 0 * tilt)[1]))
