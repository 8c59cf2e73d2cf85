"""The polynomial approximations that the Lambert method replaces. They are here to be compared with.

Both expand ln E e^(−κH), with κ = risk_aversion·(1 − corr²), in the cumulants of the payoff H. For a lognormal spot
that series diverges at every κ > 0: a truncation is good only while κ times the deviation of H is well below 1.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial, legendre

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Numbers, Values, whole
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._engines import neutral_value, value
from lambertprice._model.coefficients import averages
from lambertprice._model.dividends import reinvested
from lambertprice._model.position import Position, counted, position, require_one_date
from lambertprice.claims import Claim, Custom, Stock
from lambertprice.market import AnyMarket, BasketMarket

__all__ = ["monoyios", "taylor"]

_MOST_ORDER = 8
_REACH = 10.0  # in deviations of the normal, beyond the outermost peak of a moment's integrand
_PANELS = 16
_NODES, _WEIGHTS = legendre.leggauss(20)
_LARGEST_EXPONENT = 700.0


def _cumulants(moments: Sequence[Any]) -> list[Any]:
    """The cumulants from the first on, given the moments from the first on."""
    cumulants: list[Any] = []
    for n, moment in enumerate(moments):
        cumulants.append(moment - sum(math.comb(n, k) * cumulants[k] * moments[n - k - 1] for k in range(n)))
    return cumulants


@functools.cache
def _lognormal_cumulants() -> list[Polynomial]:
    """Those of a lognormal with mean 1, as polynomials in its variance. No coefficient is negative, so none cancel."""
    return _cumulants([Polynomial([1, 1]) ** math.comb(n, 2) for n in range(1, _MOST_ORDER + 2)])


def _mean(held: Position) -> Array:
    """The payoff's mean under the minimal martingale measure."""
    flat = held.flat
    return np.asarray(neutral_value(held).price * np.exp(flat.rate * flat.maturity))


def _bid(held: Position, total: Any, name: str) -> Values:
    """Discount a series' sum. The deterministic part tells where an input is missing or the loss has no bound."""
    flat = held.flat
    known = value(held, method="lambert").warn().price
    if lost := np.count_nonzero(np.isfinite(known) & ~np.isfinite(total)):
        warn(f"the terms of {name} overflow{counted(int(lost), known.size)}. Use price()", AccuracyWarning)
    return held.result(np.where(np.isfinite(known), total * np.exp(-flat.rate * flat.maturity), known))


def _premium_slope(held: Position) -> Any:
    """α: how much the logarithm of the spot's mean falls for each unit of correlation."""
    flat = held.flat
    if not isinstance(held.market, BasketMarket):
        return flat.maturity * averages(held.market, 0.0, flat.maturity, lambda now: (now.vol * now.sharpe,))[0][..., 0]
    (premium,) = averages(held.market, 0.0, flat.maturity, lambda now: (now.vol * now.premium,))
    return flat.maturity * premium[..., 0] / np.where(flat.corr == 0, 1, flat.corr)


def taylor(claim: Claim, market: AnyMarket, risk_aversion: Numbers, *, order: int = 4) -> Values:
    """A stock's bid as its Taylor polynomial in 1 − corr, of degree ``order`` (0 to 8).

    The error is of order (1 − corr)^(order + 1), but its constant is huge for a large position: the result is then
    useless, without a warning, unless ``corr`` is very near 1. For a basket, ``corr`` is the multiple correlation,
    and the expansion scales all the correlations together.

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. The claim is a `Stock` of one date.
    order : int

    Returns
    -------
    float or array

    Examples
    --------
    >>> from lambertprice import price, situation
    >>> near, far = situation(1, corr=0.99), situation(1, corr=0.5)
    >>> round(taylor(*near, 0.5), 3), round(price(*near, 0.5), 3)
    (198.17, 198.17)
    >>> round(taylor(*far, 0.5)), round(price(*far, 0.5))
    (5999, 130)
    """
    degree, held = whole("order", order, 0, _MOST_ORDER), position(claim, market, risk_aversion)
    require_one_date(held, "taylor")
    if others := [leg for leg in held.claim.legs if not isinstance(leg, Stock)]:
        raise ValueError(f"taylor is for a Stock only, got a claim with a {type(others[0]).__name__}: use monoyios")
    flat = held.flat
    gap = 1 - flat.corr
    shift = _premium_slope(held) * gap
    total = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        complete = _mean(held) * np.exp(-shift)
        variance, tilt = np.expm1(flat.vol**2 * flat.maturity), -2 * held.risk_aversion * gap * complete
        # Term n is complete·tiltⁿ·χₙ₊₁/(n + 1)! times (1 − gap/2)ⁿ·e^((n + 1)·shift), cut at degree − n.
        for n, cumulant in enumerate(_lognormal_cumulants()[: degree + 1]):
            rest = sum(
                math.comb(n, i) * (-gap / 2) ** i * np.power((n + 1) * shift, j) / math.factorial(j)
                for i in range(min(n, degree - n) + 1)
                for j in range(degree - n - i + 1)
            )
            size = tilt**n * cumulant(np.where(tilt == 0, 0, variance))
            total = total + complete * size * rest / math.factorial(n + 1)
    return _bid(held, total, "taylor")


def _breaks(claim: Claim) -> list[Any]:
    custom = [spot for leg in claim.legs if isinstance(leg, Custom) for spot in leg.breaks]
    return [*custom, *(np.asarray(leg.strike, dtype=np.float64) for leg in claim.legs if hasattr(leg, "strike"))]


def _tilted_moments(held: Position, mean: Array, kappa: Any, count: int) -> Array:
    """E (−κ(H − mean))ⁿ for n up to ``count``, by Gauss-Legendre panels in the normal z that end on the strikes.

    Moments about the mean keep the digits that the lognormal's closed forms would cancel.
    """
    flat, column = held.flat, (-1,) + (1,) * len(held.shape)
    s = flat.vol * np.sqrt(flat.maturity) + np.zeros(held.shape)
    median = flat.spot * np.exp(flat.adjusted_drift * flat.maturity - s * s / 2)
    claim, top = reinvested(held.claim, held.market), _REACH + count * s
    kinks = [np.clip(np.nan_to_num(np.log(spot / median) / s), -_REACH, top) for spot in _breaks(held.claim)]
    edges = np.sort([*np.linspace(-_REACH, top, _PANELS + 1), *kinks], axis=0)
    moments = np.zeros((count, *held.shape))
    for low, high in itertools.pairwise(edges):
        z = (low + high) / 2 + (high - low) / 2 * _NODES.reshape(column)
        term = (high - low) / 2 * _WEIGHTS.reshape(column) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        spots = np.exp(np.minimum(np.log(median) + s * z, _LARGEST_EXPONENT))
        tilt = np.where(kappa * s == 0, 0, kappa * (mean - claim._pays(spots)))
        for n in range(count):
            term = term * tilt
            moments[n] += term.sum(axis=0)
    moments[0] = 0
    return moments


def monoyios(claim: Claim, market: AnyMarket, risk_aversion: Numbers, *, order: int = 4) -> Values:
    """Any claim's bid by Monoyios's expansion, up to the power ``order`` (0 to 8) of κ = risk_aversion·(1 − corr²).

    It is e^(−rT)·Σ (−κ)ⁿ·kₙ₊₁/(n + 1)!, where kₙ is the payoff's nth cumulant under the minimal martingale measure:
    the mean, less κ/2 times the variance, and so on. The error is of order κ^(order + 1). Once κ times the payoff's
    deviation nears 1 the result is useless, without a warning. For an ask, negate the claim and the result.

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. The claim has one date.
    order : int

    Returns
    -------
    float or array

    Examples
    --------
    >>> from lambertprice import price, situation
    >>> held = situation(1, corr=0.8)
    >>> round(monoyios(*held, 0.001), 6), round(price(*held, 0.001), 6)
    (203.880175, 203.880175)
    >>> round(monoyios(*held, 0.5)), round(price(*held, 0.5))
    (218, 154)
    """
    degree, held = whole("order", order, 0, _MOST_ORDER), position(claim, market, risk_aversion)
    require_one_date(held, "monoyios")
    size = math.prod(held.shape)
    make_room(10 * len(_NODES) * size, f"{size:,} positions", "price them in parts")
    corr, mean = held.flat.corr, _mean(held)
    kappa = held.risk_aversion * (1 - corr) * (1 + corr)
    with np.errstate(all="ignore"):
        cumulants = _cumulants(list(_tilted_moments(held, mean, kappa, degree + 1)))
        exponent = sum(cumulant / math.factorial(n) for n, cumulant in enumerate(cumulants, 1))
        total = mean - exponent / np.where(kappa == 0, 1, kappa)
    return _bid(held, total, "monoyios")
