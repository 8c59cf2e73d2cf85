"""One position's integrand, seen from the point around which an estimator samples.

With k(z) = κH + z²/2, an origin z₀ and y = z − z₀, the bid is exactly

    discount·(H₀ + z₀²/(2κ) − ln(E e^x(y))/κ),    x(y) = −κ(H − H₀) − z₀y,    y standard normal.

At the lowest minimum of k the first two terms are the deterministic part D and the last is the random part A.
At z₀ = 0 this is the definition of the price.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array

LOW, HIGH, PEAK, VALUE, SLOPE = range(5)

_LINEAR = 1e-3  # up to this κH, e^(−κH) is as good as linear


class Landscape(NamedTuple):
    humps: Array
    """A row for each stretch of y on which k has one minimum: its LOW and HIGH ends, the minimum's place (PEAK), and
    there the payoff less H₀ (VALUE) and its derivative by ln S (SLOPE). The rows rise, and cover all that has mass."""
    s: float
    kappa: float
    """Never zero: where the position's is, this is small enough to give the same price."""
    discount: float
    origin: float
    """z₀"""
    level: float
    """H₀"""
    exponent: Callable[[Array], Array] | None = None
    """x(y), for a payoff that is not linear on each hump. It must pickle."""

    def x(self, hump: Any, distance: Array) -> Array:
        """x at some distance from the peaks of humps, given by number."""
        _, _, peak, value, slope = self.humps.T[:, hump]
        if self.exponent is not None:
            return self.exponent((peak + distance).ravel()).reshape(distance.shape)
        moved = np.expm1(np.minimum(self.s * distance, 600))
        return np.asarray(-self.kappa * (value + slope * moved) - self.origin * (peak + distance))

    def is_linear_at(self, y: Array) -> bool:
        """Whether a stand-in κ still gives the limit at these places. It may not, if a function outgrows any power."""
        return self.exponent is None or bool(abs(self.exponent(np.ascontiguousarray(y))).max() < _LINEAR)


def from_humps(humps: Array, s: float, kappa: float, discount: float, *, centred: bool) -> Landscape:
    """The landscape of a piecewise-linear payoff: around the lowest minimum if ``centred``, else around 0."""
    peaks, values = humps[:, PEAK], humps[:, VALUE]
    lowest = 0 if len(humps) == 1 else np.argmin(kappa * (values - values[np.argmin(abs(peaks))]) + peaks**2 / 2)
    origin, level = float(peaks[lowest]) if centred else 0.0, float(values[lowest])
    if humps[-1, SLOPE] < 0:
        # Only a position with no risk to charge for gets here. Far enough out, its stand-in κ would find one.
        humps[-1, HIGH] = humps[-1, PEAK] + max(math.log(_LINEAR / kappa) - math.log(-humps[-1, SLOPE]), 0) / s
    return Landscape(humps - [origin, origin, origin, level, 0], s, kappa, discount, origin, level)
