"""The Laplace transform of the lognormal distribution.

Letters: a = theta·e^mean, s = sigma, w = W(a·s²) and c = w/s². The transform is L = E exp(−a·e^(sN)).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.labels import labelled
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import FINITE, NON_NEGATIVE, Array, Domain, Numbers, Values, gather, nan_where_missing
from lambertprice._base.tasks import spans
from lambertprice._engines import value
from lambertprice._model.position import Position
from lambertprice.claims import Stock
from lambertprice.market import Market

_THETA = Domain(0.0, FINITE.high, "finite and at least 0 (below 0 the transform is infinite)")
_UNIT = Stock(maturity=1.0)
_KERNEL_S, _KERNEL_A = 4.0, 1e50  # the kernel takes s up to here, and a from the inverse of this up to it


def _near_one(log_a: Array, s: Array) -> Any:
    """1 − L = E Φ((ln a − X)/s), where e^X is exponential: a trapezoid rule in t, with X = t − e^(−t)."""
    from scipy.special import log_ndtr

    t = np.arange(-230, 140) / 32
    x = t - np.exp(-t)
    return np.exp(x - np.exp(x) + log_ndtr((log_a[:, None] - x) / s[:, None])) @ (1 + np.exp(-t)) / 32


def _far_from_one(log_a: Array, s: Array, c: Array) -> Any:
    """ln L = ln E Φ((X − ln a)/s): a trapezoid rule around the integrand's peak, where e^X is about 1 + c."""
    from scipy.special import log_ndtr, logsumexp

    step = 1 / np.sqrt(25 + 4 * c)
    x = np.log1p(c)[:, None] + step[:, None] * np.arange(-220, 30)
    return np.log(step) + logsumexp(x - np.exp(x) + log_ndtr((x - log_a[:, None]) / s[:, None]), axis=1)


def _beyond_the_kernel(a: Array, log_a: Array, s: Array) -> Array:
    from scipy.special import wrightomega

    w = np.where(s > 0, wrightomega(log_a + 2 * np.log(s)), 0)
    c = np.where(w > 1, w / s / s, np.where(np.isinf(a), np.exp(log_a - w), a * np.exp(-w)))
    # Where a is tiny, ln L is −a·E e^(sN); where c is huge, it is the deterministic part. Both hold to rounding.
    tiny = (log_a + s * s < -9 * s - 37) | (log_a == -np.inf)
    mean = np.where(a > 1e-300, a * np.exp(s * s / 4) * np.exp(s * s / 4), np.exp(log_a + s * s / 2))
    logarithms = np.where(tiny, np.where(log_a == -np.inf, 0 * s, -mean), -c * (1 + w / 2))
    rest = ~tiny & (c < 1e18)
    near, far = rest & (log_a < 0), rest & (log_a >= 0)
    logarithms[near] = np.log1p(-_near_one(log_a[near], s[near]))
    logarithms[far] = _far_from_one(log_a[far], s[far], c[far])
    return logarithms


def lognormal_laplace(theta: Numbers, mean: Numbers = 0.0, sigma: Numbers = 1.0, *, log: bool = False) -> Values:
    """E exp(−theta·e^(mean + sigma·N)) for a standard normal N, or with ``log`` its logarithm.

    The logarithm is minus the bid for a lognormal stock at risk aversion ``theta``, and comes from the same kernel.
    Beyond that kernel's range it is integrated over the exponential's Gumbel variable instead, so any finite ``mean``
    and ``sigma`` will do. Its relative error is below 1e-12. The transform itself underflows to 0 where the logarithm
    passes −745.

    Parameters
    ----------
    theta : float or array
        At least 0: the lognormal has no exponential moments.
    mean, sigma : float or array
        Of the lognormal's logarithm.
    log : bool

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(lognormal_laplace(1.0), 12), round(lognormal_laplace(1e300, mean=1000, log=True), 4)
    (0.381756464755, -1418515.6034)
    """
    numbers, index = gather(theta=(theta, _THETA), mean=(mean, FINITE), sigma=(sigma, NON_NEGATIVE))
    shape = np.broadcast_shapes(*map(np.shape, numbers))
    make_room(8 * int(np.prod(shape, dtype=float)), "the transforms", "compute them in parts")
    rate, centre, s = (np.broadcast_to(number, shape).ravel() for number in numbers)
    with np.errstate(all="ignore"):
        half = np.exp(centre / 2)
        a = rate * half * half
        usual = (s <= _KERNEL_S) & (a > 1 / _KERNEL_A) & (a < _KERNEL_A)
        vol = np.where(usual, s, 0)
        market = Market(spot=1.0, drift=vol * vol / 2, vol=vol, hedge_drift=0.0, hedge_vol=1.0, corr=0.0)
        aversion = np.where(usual, a, 1)
        logarithms = -aversion * value(Position(_UNIT, market, aversion, a.shape, None)).price
        (others,) = np.nonzero(~usual)
        for start, stop in spans(others.size, 2048):
            at = others[start:stop]
            log_a = np.where((a[at] > 1e-300) & (a[at] < np.inf), np.log(a[at]), np.log(rate[at]) + centre[at])
            logarithms[at] = _beyond_the_kernel(a[at], log_a, s[at]) + nan_where_missing(s[at])
        return labelled((logarithms if log else np.exp(logarithms)).reshape(shape), index)
