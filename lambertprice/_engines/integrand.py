"""What the Monte Carlo estimators average, for one position of one date.

The bid is −discount·ln(E e^(−κH))/κ, where the payoff H is a function of one standard normal z. That mean is the
integral of e^(−k(z))/√(2π), with k = κH + z²/2, so its mass lies in a hump around each minimum of k.

An estimator draws normals y around an origin z₀, at z = z₀ + y. For any z₀ and any amount H₀, the bid is exactly

    discount·(H₀ + z₀²/(2κ) − ln(E e^x(y))/κ),    x(y) = −κ(H − H₀) − z₀y.

`dmc` takes z₀ = 0. `lmc` takes the lowest minimum of k and the payoff there: the first two terms are then the
deterministic part D, and only the last, the random part, is sampled.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array

LOW, HIGH, PEAK, VALUE, SLOPE = range(5)
"""The columns of `Integrand.humps`."""

_LINEAR = 1e-3  # up to this κH, e^(−κH) is as good as linear


class Integrand(NamedTuple):
    humps: Array
    """A row for each stretch of y on which k has one minimum, in rising order. Together they hold all the mass.

    LOW and HIGH are the stretch's ends and PEAK is the minimum. VALUE is H − H₀ there, and SLOPE is ∂H/∂ln(spot).
    """
    s: float
    """The deviation of the final ln(spot)."""
    kappa: float
    """κ. The formula divides by it, so a tiny one stands in for zero: it gives the same price, to rounding."""
    discount: float
    origin: float
    """z₀"""
    level: float
    """H₀"""
    custom: Callable[[Array], Array] | None = None
    """x(y), where the payoff is not linear in the spot on each hump. It must pickle."""

    def exponent_near(self, hump: Any, distance: Array) -> Array:
        """x, at some distance in y from the peaks of the humps with these numbers."""
        _, _, peak, value, slope = self.humps.T[:, hump]
        if self.custom is not None:
            return self.custom((peak + distance).ravel()).reshape(distance.shape)
        spot_return = np.expm1(np.minimum(self.s * distance, 600))
        return np.asarray(-self.kappa * (value + slope * spot_return) - self.origin * (peak + distance))

    def is_linear_at(self, y: Array) -> bool:
        """Whether the κ that stands in for zero is small enough at ``y``. A Custom like e^spot outgrows it."""
        return self.custom is None or bool(abs(self.custom(np.ascontiguousarray(y))).max() < _LINEAR)


def from_humps(humps: Array, s: float, kappa: float, discount: float, *, centred: bool) -> Integrand:
    """The integrand of a piecewise-linear payoff, from humps that are given in z and H.

    Its origin is the lowest minimum of k if ``centred``, and otherwise 0.
    """
    peaks, values = humps[:, PEAK], humps[:, VALUE]
    lowest = 0 if len(humps) == 1 else np.argmin(kappa * (values - values[np.argmin(abs(peaks))]) + peaks**2 / 2)
    origin, level = float(peaks[lowest]) if centred else 0.0, float(values[lowest])
    if humps[-1, SLOPE] < 0:
        # A loss that grows with the spot has a finite price only where κ is zero. The tiny κ that stands in for it
        # would make the mean infinite, so the last hump ends where κH stops being small.
        humps[-1, HIGH] = humps[-1, PEAK] + max(math.log(_LINEAR / kappa) - math.log(-humps[-1, SLOPE]), 0) / s
    return Integrand(humps - [origin, origin, origin, level, 0], s, kappa, discount, origin, level)
