"""The solver behind `power_utility`: back through the periods between releases, on finer and finer grids.

csrc/power/power.h has the equation for h, a function of the locked share z of wealth. A release sells a share of what
is locked, which moves z and nothing else. The errors of a grid fall with the square of its spacing, so two grids give
an extrapolation, and the change from one extrapolation to the next says whether to stop.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core.power import go_back

# Nodes are even in asinh(ln(z/(1 − z))/_SCALE), and come within e^−_REACH of either end.
_SCALE, _REACH = 2.0, 16.0
_END = math.asinh(_REACH / _SCALE)
_INTERVALS = (48, 96, 192, 384, 768, 1536)
_STENCIL = 6
_SETTLED = 5e-6  # shares of the notional. The last change is the error of the grid before, some five times the last's.
_PROMISED = 3e-5
_WORK = 2**21  # rows × nodes × steps in a call of the kernels: some tens of milliseconds


class PowerPeriods(NamedTuple):
    """In the order of time."""

    terms: Array
    """(periods, rows, terms), as in power.h."""
    released: Array
    """(periods, rows): the share of the locked stock that is sold at the period's end."""


class PowerSolution(NamedTuple):
    """A row each, today."""

    gain: Array
    """h"""
    speculating: Array
    hedging: Array
    doubtful: Any


def _read(curves: Array, locked: Array, liquid: Array) -> Array:
    """``curves`` is (rows, nodes) without the node at z = 0. It is read at z = ``locked``, which is (rows, points)."""
    intervals = curves.shape[1] - 2
    place = np.nan_to_num(np.clip(np.arcsinh(np.log(locked / liquid) / _SCALE) / _END + 1, 0, 2)) * (intervals / 2)
    first = np.clip(place.astype(np.intp) - (_STENCIL // 2 - 1), 0, intervals + 1 - _STENCIL)
    offsets, values = [place - first - n for n in range(_STENCIL)], np.zeros(place.shape)
    for n in range(_STENCIL):  # Lagrange's polynomial
        others = [other for other in range(_STENCIL) if other != n]
        weight = math.prod(offsets[other] for other in others) / math.prod(n - other for other in others)
        values += weight * np.take_along_axis(curves, first + n, axis=1)
    inside = np.minimum(liquid * (1 + math.exp(_REACH)), 1)  # a line joins the last inner node to z = 1
    return np.asarray(inside * values + (1 - inside) * curves[:, -1:])


def _on_grid(periods: PowerPeriods, locked: Array, liquid: Array, intervals: int) -> Array:
    """(3, rows): h/z, and the two parts of the best holding."""
    odds = np.exp(_SCALE * np.sinh(np.linspace(-_END, _END, intervals + 1)))
    z, rest = np.r_[0, odds / (1 + odds), 1], np.r_[1, 1 / (1 + odds), 0]
    steps = intervals // _INTERVALS[0] * max(math.ceil(24 / math.sqrt(len(periods.terms))), 6)
    curves = np.zeros((len(locked), 3, z.size))
    for terms, released in zip(periods.terms[::-1], periods.released[::-1, :, None], strict=True):
        kept = z * (1 - released)
        gains = kept * _read(curves[:, 0, 1:] / z[1:], kept, rest + z * released)
        gains = np.where(released == 0, curves[:, 0], gains)
        for low, high in spans(len(terms), 8 * (_WORK // (8 * z.size * steps) + 1)):
            checkpoint(0)
            curves[low:high] = go_back(z, rest, np.ascontiguousarray(terms[low:high]), gains[low:high], steps)
    curves[:, 0, 1:] /= z[1:]
    return np.array([_read(curves[:, n, 1:], locked[:, None], liquid[:, None])[:, 0] for n in range(3)])


def solve(periods: PowerPeriods, locked: Array, liquid: Array) -> PowerSolution:
    """``locked`` and ``liquid`` are each row's shares of wealth today."""
    best, change = np.full((3, len(locked)), np.nan), np.zeros(len(locked))
    waiting = np.flatnonzero(~np.isnan(periods.terms.sum(axis=(0, 2)) + periods.released.sum(axis=0) + locked))
    coarse = np.full((3, waiting.size), np.nan)
    for intervals in _INTERVALS:
        own = PowerPeriods(periods.terms[:, waiting], periods.released[:, waiting])
        fine = _on_grid(own, locked[waiting], liquid[waiting], intervals)
        extrapolated = fine + (fine - coarse) / 3
        # The price over the notional has the slope e^h in h/z. A grid that failed may make that look like 0.
        slope = np.maximum(np.exp(locked[waiting] * extrapolated[0]), 0.1)
        change[waiting], best[:, waiting] = slope * abs(extrapolated[0] - best[0, waiting]), extrapolated
        left = ~(change[waiting] <= _SETTLED)
        waiting, coarse = waiting[left], fine[:, left]
        if not waiting.size:
            break
    return PowerSolution(locked * best[0], best[1], best[2], ~(change <= _PROMISED))
