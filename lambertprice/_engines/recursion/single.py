"""The recursion in one step, which is a single integral: the work of the engines for a constant correlation.

It is exact where k never changes, and so at zero risk aversion and at maturity. With a ``drift_sd`` it is the integral
of the paper's conclusion. It also tells which losses have no bound, and refuses a Custom that breaks its promises.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines import adaptive, lambert
from lambertprice._engines.chain_rule import ROWS, dividend_exposure, greek_rows
from lambertprice._engines.legs import kernel_legs
from lambertprice._engines.one_date import OneDateEngine
from lambertprice._model.coefficients import Flat
from lambertprice.claims import Claim


class Single(NamedTuple):
    figures: Array
    """On the first axis, as in `stepping`."""
    unbounded: int
    doubtful: int


def _engine_of(claim: Claim) -> OneDateEngine:
    return adaptive.ENGINE if kernel_legs(claim) is None else lambert.ENGINE


def _flat(median: Array, variance: Any, aversion: Any) -> tuple[Flat, Any]:
    """A market whose time is V and whose final spot has this median, e^z; and k as its risk aversion."""
    variance = np.maximum(variance, 0)
    k = np.maximum(aversion, 0) / np.where(variance == 0, np.inf, variance)
    return Flat(median, 0.5, 1.0, 0.0, 1.0, 0.0, 0.0, variance), k


def single_step(claim: Claim, median: Array, variance: Any, aversion: Any, exact: bool = True) -> Single:
    """u and its slope. The claim, V and K broadcast to the shape of ``median``."""
    flat, k = _flat(median, variance, aversion)
    figures, unbounded, doubtful = _engine_of(claim).rows(claim, flat, k, median.shape, 2, exact)
    figures[1] *= flat.spot
    return Single(figures, unbounded, doubtful)


def single_step_greeks(claim: Claim, median: Array, clock: Array, exact: bool = True) -> Single:
    """Every figure of `stepping`. ``clock`` is (2, layers, rows): V and K, and their derivatives by direction."""
    (variance, *d_variance), (aversion, *d_aversion) = clock
    engine, (flat, k) = _engine_of(claim), _flat(median, variance, aversion)
    rows, unbounded, doubtful = engine.rows(claim, flat, k, median.shape, greek_rows(claim), exact)
    own, spot = dict(zip(ROWS, rows, strict=False)), flat.spot
    slope, certain = spot * own["d_spot"], variance <= 0
    by_aversion = np.where(certain, -(slope**2) / 2, own["d_risk_aversion"] / np.where(certain, 1, variance))
    by_variance = own["d_maturity"] - k * by_aversion
    directions = by_variance * np.array(d_variance) + by_aversion * np.array(d_aversion)
    by_shares = dividend_exposure(claim, spot, rows)
    by_shares = 0 * slope if by_shares is None else by_shares
    figures = np.array([own["price"], slope, slope + spot**2 * own["d2_spot"], by_shares, *directions])
    return Single(figures, unbounded, doubtful)
