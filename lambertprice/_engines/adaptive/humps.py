"""The humps of one position's integrand, from which the Monte Carlo estimators choose where to sample."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.adaptive.chebyshev import nodes
from lambertprice._engines.adaptive.mesh import Mesh, lowest, resolve, rise
from lambertprice._engines.adaptive.minima import Points, polish, search
from lambertprice._engines.adaptive.payoff import NUDGE, Elements
from lambertprice._engines.adaptive.profile import LEAST_SPOT, MOST_SPOT
from lambertprice._engines.adaptive.valuing import LEAST_S, SEARCH_TOLERANCE
from lambertprice._engines.integrand import Integrand

_ONLY = np.zeros(1, dtype=np.intp)
_FAR = 1e150
_LEAST_RISK = 1e-60  # κ times the payoff's size, as in the kernels
_PROMINENCE = 0.05  # a lower crest of k does not part two humps


@dataclass(frozen=True)
class Exponent:
    """x(y) = −κ(H − level) − origin·y"""

    batch: Elements
    origin: float
    level: float

    def __call__(self, y: Array) -> Array:
        batch = self.batch
        with np.errstate(all="ignore"):
            spots = np.exp(batch.s[0] * (self.origin + y)) * batch.m[0]
            paid = batch.pays(_ONLY, np.minimum(np.maximum(spots, LEAST_SPOT), MOST_SPOT)[None])[0]
            x = batch.kappa[0] * (self.level - np.where(np.isnan(paid), batch.centre[0], paid)) - self.origin * y
        return np.asarray(np.maximum(x, -1e100))


def _crests(height: Array, margin: Array) -> list[int]:
    """The local maxima that stand above a lower point on each side by more than their margin."""
    inner = height[1:-1]
    turns = np.flatnonzero((inner > height[:-2]) != (height[2:] > inner)) + 1
    rows, trough, crest = [], 0, 0
    for at in [*turns.tolist(), height.size - 1]:
        if height[crest] - max(height[trough], height[at]) > margin[crest]:
            rows.append(crest)
            trough = crest = at
        elif height[at] < height[trough]:
            trough = crest = at
        elif height[at] > height[crest]:
            crest = at
    return rows


def _stretches(batch: Elements, mesh: Mesh) -> tuple[Points, Array]:
    """The lowest node of each hump, and for each a row: its two ends, and that node's two neighbours."""
    panels = mesh.panels.only(np.argsort(mesh.panels.low))
    points, brackets = [], []
    for rows in np.split(np.arange(panels.owner.size), np.flatnonzero(np.diff(panels.floor)) + 1):
        z, first = np.unique(nodes(panels.low[rows], panels.high[rows]), return_index=True)
        paid, noise = panels.paid[rows].ravel()[first], panels.noise[rows].ravel()[first]
        height = np.minimum(rise(batch.kappa[0], paid, z, mesh.level[0], mesh.peak[0]), 1e300)
        ends = [0, *_crests(height, _PROMINENCE + 4 * batch.kappa[0] * noise + 1e-9 * abs(height)), z.size - 1]
        for low, high in itertools.pairwise(ends):
            at = low + int(np.argmin(height[low : high + 1]))
            points.append((z[at], panels.floor[rows[0]], panels.ceiling[rows[0]]))
            brackets.append(z[[low, high, max(at - 1, low), min(at + 1, high)]])
    return Points(np.zeros(len(points), dtype=np.intp), *np.array(points).T), np.array(brackets).T


def integrand_of(batch: Elements, discount: float, centred: bool) -> Integrand:
    batch.settle_centre(_ONLY)
    batch.s = np.maximum(batch.s, LEAST_S)
    _, sizes, _ = batch.evaluate(_ONLY, np.clip(batch.m * np.exp(batch.s * [[-1, 0, 1]]), LEAST_SPOT, MOST_SPOT))
    size = max(float(sizes.max()), *(abs(quantity[0]) for quantity in batch.quantities), 1e-150)
    # At a limit the claim may lose without bound, and the floor must not make a peak of that.
    loss: Any = -batch.evaluate(_ONLY, np.clip(batch.m * np.exp(batch.s * [[-40, 40]]), LEAST_SPOT, MOST_SPOT))[0].min()
    mesh, _ = resolve(batch, _ONLY, SEARCH_TOLERANCE, 0)
    batch.kappa = np.maximum(batch.kappa, min(_LEAST_RISK / size, 1 / max(loss, 1e-150)))

    points, (low, high, before, after) = _stretches(batch, mesh)
    minima = polish(batch, points._replace(z=search(batch, points, before, after)[0]))
    best = lowest(batch, points.owner, minima.paid, minima.z)[0]
    origin, level = float(minima.z[best]) if centred else 0.0, float(minima.paid[best])
    # The ends draw back a little, so that a spot computed from one lies on its own hump's side of a jump.
    inset = [np.minimum(NUDGE * (1 / batch.s + abs(end)), (high - low) / 2) for end in (low, high)]
    low, high = low + inset[0], high - inset[1]
    low[0], high[-1] = -_FAR, _FAR
    humps = np.column_stack([low, high, np.clip(minima.z, low, high), minima.paid, minima.slope])
    humps -= [origin, origin, origin, level, 0]
    scales = float(batch.s[0]), float(batch.kappa[0]), discount
    return Integrand(humps, *scales, origin, level, Exponent(batch, origin, level))
