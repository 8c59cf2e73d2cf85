"""Many bracketed roots at once, by Chandrupatla's mix of inverse quadratic steps and bisection."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array

_EPSILON = 2.0**-52
_MOST_STEPS = 200


def roots(
    function: Callable[[Any, Array], Array], low: Array, high: Array, at_low: Array, at_high: Array, tolerance: float
) -> Array:
    """For each bracket, where ``function(brackets, x)`` changes sign, to within ``tolerance`` plus rounding."""
    best_so_far = np.empty(low.size)
    live: Any = np.arange(low.size)
    # a is the newest point, b lies across the root from it, and c is the point that a replaced.
    a, b, c, fa, fb, fc = low, high, low, at_low, at_high, at_low
    for _ in range(_MOST_STEPS):
        best_so_far[live] = best = np.where(abs(fa) < abs(fb), a, b)
        with np.errstate(all="ignore"):
            least = (_EPSILON * abs(best) + tolerance) / abs(b - a)
            along, up = (a - b) / (c - b), (fa - fb) / (fc - fb)
            quadratic = fa / (fb - fa) * (fc / (fb - fc)) + (c - a) / (b - a) * (fa / (fc - fa)) * (fb / (fc - fb))
            share = np.where((up**2 < along) & ((1 - up) ** 2 < 1 - along), quadratic, 0.5)
            x: Any = a + np.clip(share, least, 1 - least) * (b - a)
        going = (least < 0.5) & (abs(fa) > 0) & (abs(fb) > 0)
        if not going.any():
            break
        live, x, a, b, fa, fb = (column[going] for column in (live, x, a, b, fa, fb))
        fx = function(live, x)
        same = np.sign(fx) == np.sign(fa)
        b, c, fb, fc = np.where(same, b, a), np.where(same, a, b), np.where(same, fb, fa), np.where(same, fa, fb)
        a, fa = x, fx
    return best_so_far
