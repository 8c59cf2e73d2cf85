"""The usual option-based discounts for lack of marketability, as fractions of the marketable price.

They know nothing of the holder, the size of the block or a hedge. The discount to set beside them is
``1 - price(block, market, risk_aversion) / (quantity * spot)``.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import special

from lambertprice._base.labels import labelled
from lambertprice._base.numbers import FINITE, NON_NEGATIVE, Array, Numbers, Values, gather

__all__ = ["chaffe", "finnerty", "ghaidarov", "longstaff"]

# Throughout, s = vol·√maturity, x = s², and N is the normal distribution function.
_ROOT_8 = math.sqrt(8)
_ROOT_2PI = math.sqrt(2 * math.pi)
_NODES, _WEIGHTS = legendre.leggauss(10)
# Taylor coefficients of (2(eˣ − x − 1)/x² − 1)/x in x, and of (sinh(y)/y − 1)/y² in y²: exact to rounding for x ≤ 2.
_AVERAGE = [2 / math.factorial(k + 3) for k in range(24)]
_SINH = [1 / math.factorial(2 * k + 3) for k in range(10)]


def chaffe(vol: Numbers, maturity: Numbers, rate: Numbers = 0, dividend_yield: Numbers = 0) -> Values:
    """Chaffe's (1993) discount: the Black–Scholes price of a put struck at the spot, over the spot.

    With ``s = vol·√maturity`` and ``d = (rate − dividend_yield)·maturity/s`` it is
    ``exp(−rate·maturity)·N(s/2 − d) − exp(−dividend_yield·maturity)·N(−s/2 − d)``. For small ``s`` the
    difference is taken as an integral, so nothing cancels. With a positive rate the discount falls again at long
    maturities, which is a known weakness of the model.

    Parameters
    ----------
    vol : float, array or Series
        Annual volatility of the shares, at least 0.
    maturity : float, array or Series
        Years until they can be sold, at least 0.
    rate, dividend_yield : float, array or Series
        Annual and continuously compounded.

    Returns
    -------
    float, array or Series
        The discount as a fraction, in the shape to which the arguments broadcast.

    Examples
    --------
    >>> round(chaffe(0.45, 5, rate=0.05), 8)
    0.24152077
    """
    (vol, maturity, rate, dividend_yield), index = gather(
        vol=(vol, NON_NEGATIVE),
        maturity=(maturity, NON_NEGATIVE),
        rate=(rate, FINITE),
        dividend_yield=(dividend_yield, FINITE),
    )
    with np.errstate(all="ignore"):
        h = vol * np.sqrt(maturity) / 2
        carry = (rate - dividend_yield) * maturity
        a = np.where(h == 0, np.inf, np.abs(carry) / (2 * h))
        # By put-call parity, the put is its intrinsic value plus whichever option is out of the money.
        wide = np.exp(-np.abs(carry)) * special.ndtr(h - a) - special.ndtr(-a - h)
        time_value = np.where(h < 0.5, _narrow_time_value(np.minimum(a, 40.0), h), wide)
        intrinsic = -np.expm1(np.minimum(carry, 0.0))
        return labelled(np.exp(-np.minimum(rate, dividend_yield) * maturity) * (intrinsic + time_value), index)


def finnerty(vol: Numbers, maturity: Numbers, dividend_yield: Numbers = 0) -> Values:
    """Finnerty's (2012) discount: an approximate price of a put struck at the average price.

    It is ``exp(−dividend_yield·maturity)·(2·N(v/2) − 1)``, where ``x = vol²·maturity`` and
    ``v² = x + ln(2·(eˣ − x − 1)) − 2·ln(eˣ − 1)``, taken from its series for small ``x``. As ``v²`` never passes
    ln 2, the discount never passes 32.3%, however long or volatile the lock-up.

    Parameters
    ----------
    vol, maturity, dividend_yield : float, array or Series
        As for `chaffe`.

    Returns
    -------
    float, array or Series
        The discount as a fraction.

    Examples
    --------
    >>> round(finnerty(0.45, 5), 8)
    0.20955289
    """
    return _average_strike(vol, maturity, dividend_yield, capped=True)


def ghaidarov(vol: Numbers, maturity: Numbers, dividend_yield: Numbers = 0) -> Values:
    """Ghaidarov's (2009) discount: the average-strike put, with the variance of the average matched exactly.

    It is ``exp(−dividend_yield·maturity)·(2·N(v/2) − 1)``, where ``x = vol²·maturity`` and
    ``v² = ln(2·(eˣ − x − 1)) − 2·ln(x)``, taken from its series for small ``x``. It agrees with `finnerty` for
    small ``x``; for large ``x``, without dividends, it tends to 100%.

    Parameters
    ----------
    vol, maturity, dividend_yield : float, array or Series
        As for `chaffe`.

    Returns
    -------
    float, array or Series
        The discount as a fraction.

    Examples
    --------
    >>> round(ghaidarov(0.45, 5), 8)
    0.23808668
    """
    return _average_strike(vol, maturity, dividend_yield, capped=False)


def longstaff(vol: Numbers, maturity: Numbers) -> Values:
    """Longstaff's (1995) upper bound: what a seller with perfect timing loses, the price of a lookback put.

    With ``x = vol²·maturity`` it is ``(2 + x/2)·N(√x/2) + √(x/2π)·exp(−x/8) − 1``. It passes 100% at ``x = 0.886``
    and is returned as it is; some appraisers quote ``d/(1 + d)`` instead.

    Parameters
    ----------
    vol, maturity : float, array or Series
        As for `chaffe`.

    Returns
    -------
    float, array or Series
        The bound as a fraction of the marketable price.

    Examples
    --------
    >>> round(longstaff(0.6, 2), 4)
    0.8772
    """
    (vol, maturity), index = gather(vol=(vol, NON_NEGATIVE), maturity=(maturity, NON_NEGATIVE))
    with np.errstate(over="ignore", under="ignore"):
        s = np.minimum(vol * np.sqrt(maturity), 1e200)
        x = s * s
        # 2N(s/2) − 1 = erf(s/√8), which leaves three positive terms.
        return labelled(special.erf(s / _ROOT_8) + x / 2 * special.ndtr(s / 2) + s / _ROOT_2PI * np.exp(-x / 8), index)


def _narrow_time_value(a: Array, h: Array) -> Values:
    """exp(−2ah)·N(h − a) − N(−a − h) = φ(a + h)·∫(1 − z·R(z))dz over a ± h, where R is Mills' ratio."""
    integral: Values = 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        z = a + h * node
        integral = integral + weight * (1 - z * (_ROOT_2PI / 2) * special.erfcx(z / math.sqrt(2)))
    return np.exp(-((a + h) ** 2) / 2) / _ROOT_2PI * h * integral


def _average_strike(vol: Numbers, maturity: Numbers, dividend_yield: Numbers, *, capped: bool) -> Values:
    """Finnerty's discount if ``capped``, else Ghaidarov's. Their v² differ by 2·ln(sinh(x/2)/(x/2))."""
    (vol, maturity, dividend_yield), index = gather(
        vol=(vol, NON_NEGATIVE), maturity=(maturity, NON_NEGATIVE), dividend_yield=(dividend_yield, FINITE)
    )
    with np.errstate(all="ignore"):
        # Outside these clips, v (above) and v/s (below) no longer move the result.
        s = np.minimum(vol * np.sqrt(maturity), 100.0)
        x = np.maximum(s * s, 1e-30)
        small = np.log1p(x * polynomial.polyval(x, _AVERAGE))
        large = math.log(2) + np.log1p(-(1 + x) * np.exp(-x))
        if capped:
            small = small - 2 * np.log1p(x * x / 4 * polynomial.polyval(x * x / 4, _SINH))
            large = large - 2 * np.log1p(-np.exp(-x))
        else:
            large = large + x - 2 * np.log(x)
        v = s * np.sqrt(np.where(x < 2, small, large) / x)
        return labelled(np.exp(-dividend_yield * maturity) * special.erf(v / _ROOT_8), index)
