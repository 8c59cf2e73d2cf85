"""Custom functions as piecewise Chebyshev series, which the kernels can evaluate.

Panels start on a fixed lattice in ln(average), cut at the declared breaks, and are halved until each function's series
has converged. That also closes in on kinks and jumps that were not declared.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.average import SERIES
from lambertprice.claims import Custom

_LATTICE = 1 / 16  # in ln(average): with 16 nodes a panel, no two are more than 0.6% apart
_TOLERANCE = 1e-13  # of a function's size, on the panel or, growing like the average, near the spot
_NARROWEST = 1e-14  # of the average: a panel that still holds a jump is then given one value
_MOST_AT_ONCE = 4096  # panels that are halved in one round, those nearest to the spot first
_MANY_PANELS, _FEW_AT_ONCE = 2**14, 128  # the same, once there are so many
_LARGEST = 1e100  # of an average and of a payment
_SURE_REACH = 8.6  # FIRST_REACH of csrc/average/kernels.c
_NEGLIGIBLE = 1e-11
_INSIDE = 1e-15  # a panel's ends are read this far inside it, on its own side of a jump

_ANGLES = np.pi * (np.arange(SERIES) + 0.5) / SERIES
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(SERIES))) * np.r_[1, np.full(SERIES - 1, 2)] / SERIES
_AT_ENDS = np.column_stack([(-1.0) ** np.arange(SERIES), np.ones(SERIES)])


class Fitted(NamedTuple):
    edges: Array
    series: Array
    """(panels, functions, SERIES)"""
    nearest_misfit: float = math.inf
    """How far from the spot, in ln(average), lies the nearest panel on which a function is too rough to fit."""

    def outgrows(self, spot: float, deviation: float, caps: Array) -> bool:
        """Whether some function, cut off at its cap, has some of its mean beyond where the kernels surely look."""
        z = abs(np.log(self.edges[:-1] / spot)) / deviation
        parts = np.log(np.minimum(abs(self.series[..., 0]), caps) + 1e-300) - z[:, None] ** 2 / 2
        far = parts[z > _SURE_REACH + 2 * deviation].max(axis=0, initial=-np.inf)
        return bool(np.any(far > parts.max(axis=0, initial=0) + math.log(_NEGLIGIBLE)))


NOTHING: Fitted = Fitted(np.zeros(1), np.zeros((0, 0, SERIES)))


def _values(customs: Sequence[Custom], averages: Array) -> Array:
    """The functions' axis comes before the last."""
    with np.errstate(all="ignore"):
        values = np.stack([leg._unit(averages) for leg in customs], axis=-2)
    return np.asarray(np.clip(values, -_LARGEST, _LARGEST))


def fit(customs: Sequence[Custom], spot: float, lowest: float, highest: float) -> Fitted:
    """The series of these legs' functions, for ln(average) from ``lowest`` to ``highest``."""
    limit = math.log(_LARGEST)
    first, last = math.floor(max(lowest, -limit) / _LATTICE), math.ceil(min(highest, limit) / _LATTICE)
    edges = np.exp(_LATTICE * np.arange(first, max(last, first + 1) + 1))
    edges = np.union1d(edges, [at for leg in customs for at in leg.breaks if edges[0] < at < edges[-1]])
    typical = abs(_values(customs, spot * np.geomspace(0.5, 2, 9))).max(axis=-1)
    low, high, nearest_misfit = edges[:-1], edges[1:], math.inf
    starts: list[Array] = []
    fits: list[Array] = []
    while low.size:
        nodes = low[:, None] + np.outer(high - low, (1 + np.cos(_ANGLES)) / 2)
        values = _values(customs, np.column_stack([nodes, low * (1 + _INSIDE), high * (1 - _INSIDE)]))
        series = values[..., :SERIES] @ _TO_SERIES
        error = abs(series[..., -2:]).sum(axis=-1) + abs(series @ _AT_ENDS - values[..., SERIES:]).max(axis=-1)
        size = np.maximum(abs(values).max(axis=-1), np.outer(np.maximum(low / spot, 1), typical))
        rough = np.any(error > _TOLERANCE * size, axis=-1)

        wide, distance = np.flatnonzero(rough & (high - low > _NARROWEST * high)), abs(np.log(low / spot))
        room = _MOST_AT_ONCE if sum(map(len, starts)) < _MANY_PANELS else _FEW_AT_ONCE
        halved, given_up = np.split(wide[np.argsort(distance[wide], kind="stable")], [room])
        nearest_misfit = min(nearest_misfit, distance[given_up].min(initial=math.inf))
        series[rough, :, 1:] = 0
        starts.append(np.delete(low, halved))
        fits.append(np.delete(series, halved, axis=0))
        middle = (low[halved] + high[halved]) / 2
        low, high = np.r_[low[halved], middle], np.r_[middle, high[halved]]
    order = np.argsort(np.concatenate(starts))
    return Fitted(np.r_[np.concatenate(starts)[order], edges[-1]], np.concatenate(fits)[order], nearest_misfit)
