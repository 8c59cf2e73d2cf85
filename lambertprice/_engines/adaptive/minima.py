"""The minima of k, and the deterministic part D = H + z²/(2κ) at the lowest of them.

A search on values finds a minimum to half the digits, or to all of them on a kink. Newton steps on the payoff's own
Chebyshev series then give the rest, and tell whether the minimum is stationary or held by the end of its piece.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from lambertprice._base.numbers import Array
from lambertprice._engines.adaptive.chebyshev import DEGREE, TO_SERIES, nodes, tail
from lambertprice._engines.adaptive.mesh import Mesh, heights, lowest, rise, troughs
from lambertprice._engines.adaptive.payoff import CORE, NUDGE, Elements, inside
from lambertprice._engines.adaptive.profile import EPSILON

_ZOOM = np.array([0, *(side * step / 8 for step in range(1, 9) for side in (-1, 1))])
_RADII = 2.0 ** -np.arange(1, 26, 3)


class Points(NamedTuple):
    """Places in z, each with its position and the spots that bound its piece."""

    owner: Any
    z: Array
    floor: Array
    ceiling: Array


class Minima(NamedTuple):
    z: Array
    paid: Array
    slope: Array
    bend: Array
    """With ``slope``, the first two derivatives of H by ln S."""
    pinned: Any
    """Whether the minimum lies on a kink or a jump."""
    radius: Array
    """How far in ln S the payoff is seen to be smooth, within the piece; 0 if it is not."""


def slopes(batch: Elements, owner: Any, spots: Array, floor: Array, ceiling: Array) -> tuple[Array, Array, Array]:
    """H's first two derivatives by ln S, from the widest window in which its series converges, and that radius."""
    slope, bend, radii = np.zeros((3, owner.size))
    least_error, live = np.full(owner.size, np.inf), np.arange(owner.size)
    below, above = np.log(floor / spots), np.log(ceiling / spots)
    for radius in _RADII:
        low, high = np.maximum(below[live], -radius), np.minimum(above[live], radius)
        half = np.maximum((high - low) / 2, EPSILON)
        tried = np.clip(spots[live, None] * np.exp(nodes(low, high)), floor[live, None], ceiling[live, None])
        paid, size, _ = batch.evaluate(owner[live], tried)
        change = paid - paid[:, DEGREE // 2, None]
        noise = 4 * EPSILON * (size.max(axis=1) + abs(change).max(axis=1) / half)
        series, unresolved = np.einsum("pn,cn->cp", change, TO_SERIES), tail(change)
        # Coefficients at the level of rounding would only add noise, which differentiation magnifies.
        series *= np.maximum.accumulate(abs(series[::-1]), axis=0)[::-1] > noise / 4
        at, first = np.clip(-(low + high) / 2 / half, -1, 1), chebder(series)
        converged = unresolved <= 2 * noise
        better = converged | (unresolved / half < least_error[live])
        rows = live[better]
        slope[rows] = (chebval(at, first, tensor=False) / half)[better]
        bend[rows] = (chebval(at, chebder(first), tensor=False) / half**2)[better]
        least_error[rows], radii[live[converged]] = (unresolved / half)[better], radius
        live = live[~converged]
        if not live.size:
            break
    return slope, bend, radii


def search(batch: Elements, points: Points, low: Array, high: Array) -> tuple[Array, Array]:
    """z and H at the least value of k between ``low`` and ``high``, starting from the points."""
    owner, z, paid = points.owner, points.z.copy(), np.empty(points.z.size)
    radius, live = np.maximum(z - low, high - z), np.arange(z.size)
    while live.size:
        own = owner[live]
        tried = np.clip(z[live, None] + radius[live, None] * _ZOOM, low[live, None], high[live, None])
        values, _, _ = batch.evaluate(own, batch.spots(own, tried, points.floor[live], points.ceiling[live]))
        best, _ = heights(batch.kappa[own, None], values, tried)
        z[live], paid[live] = (column[np.arange(live.size), best] for column in (tried, values))
        radius[live] /= 8
        live = live[radius[live] > EPSILON * (1 / batch.s[own] + abs(z[live]))]
    return z, paid


def _is_break(batch: Elements, owner: Any, z: Array, spots: Array, floor: Array, ceiling: Array) -> Any:
    """Whether H, which is rough across each spot, has a break there and is not merely noisy.

    Both sides must be smooth; one will do beyond the core, where no scan has looked for breaks. Near z = 0, where a
    small κ leaves the minimum whatever H does, it cannot be told.
    """
    below, above = np.maximum(spots * (1 - 64 * NUDGE), floor), np.minimum(spots * (1 + 64 * NUDGE), ceiling)
    left, right = slopes(batch, owner, below, floor, below)[2] > 0, slopes(batch, owner, above, above, ceiling)[2] > 0
    return np.where(abs(z) > CORE, left | right, left & right & (abs(z) > 1e-3))


def _newton_step(batch: Elements, points: Points) -> Minima:
    owner, z, floor, ceiling = points
    s, kappa, spots = batch.s[owner], batch.kappa[owner], batch.spots(owner, z[:, None], floor, ceiling)
    slope, bend, radius = slopes(batch, owner, spots[:, 0], floor, ceiling)
    step = -(z + kappa * s * slope) / np.maximum(1 + kappa * s * s * bend, 1e-100)
    on_break = radius == 0
    if on_break.any():
        rough = [column[on_break] for column in (owner, z, spots[:, 0], floor, ceiling)]
        on_break[on_break] = _is_break(batch, *rough)
    longest = np.where(on_break, 0, np.maximum(radius / 64, EPSILON) / s)
    target = z + np.clip(step, -longest, longest)
    reached = np.clip(target, *batch.z_of(owner, np.column_stack([floor / (1 + NUDGE), ceiling / (1 - NUDGE)])).T)
    moved = s * (reached - z)
    paid = batch.evaluate(owner, spots)[0][:, 0] + moved * (slope + bend * moved / 2)
    return Minima(reached, paid, slope + bend * moved, bend, on_break | (reached != target), radius)


def polish(batch: Elements, points: Points) -> Minima:
    """The minima that lie very near the points."""
    latest, last, live = _newton_step(batch, points), points.z, np.arange(points.z.size)
    for _ in range(4):
        live = live[(abs(latest.z[live] - last) * batch.s[points.owner[live]] > 1e-11) & ~latest.pinned[live]]
        if not live.size:
            break
        last = latest.z[live]
        again = _newton_step(batch, Points(points.owner[live], last, points.floor[live], points.ceiling[live]))
        for column, values in zip(latest, again, strict=True):
            column[live] = values
    return latest


def lowest_minimum(batch: Elements, mesh: Mesh, owners: Any) -> Minima:
    """The global minimum of k for each of ``owners``."""
    panels = mesh.panels.only(mesh.depth < 4)
    owner, z = panels.owner, nodes(panels.low, panels.high)
    height = rise(batch.kappa[owner, None], panels.paid, z, mesh.level[owner, None], mesh.peak[owner, None])
    row, at = np.nonzero(troughs(height) & (height < 4))
    points = Points(owner[row], z[row, at], panels.floor[row], panels.ceiling[row])
    minima, paid = search(batch, points, z[row, np.maximum(at - 1, 0)], z[row, np.minimum(at + 1, DEGREE)])
    best = lowest(batch, points.owner, paid, minima)[owners]
    return polish(batch, Points(owners, minima[best], points.floor[best], points.ceiling[best]))


def deterministic_part(batch: Elements, owner: Any, minimum: Minima) -> Array:
    """D and its derivatives, in the rows of `moments`. On a break, z moves with the market and H does not."""
    z, paid, slope, bend, pinned, _ = minimum
    s, kappa = batch.s[owner], batch.kappa[owner]
    pinned = pinned & (kappa > 0)
    ratio = np.where(pinned, z / kappa, -slope * s)
    delta = np.where(pinned, -ratio / s, slope)
    second = np.where(pinned, 1 / (kappa * s * s), bend / (1 + kappa * s * s * bend))
    charge = np.where(kappa > 0, z / kappa * z / 2, 0)
    return np.array([paid + charge, delta, second - delta, -ratio * ratio / 2, paid])


def at_the_median(batch: Elements, owner: Any) -> Minima:
    """The minimum where the final spot is certain. On a break it takes the slope from below, as the kernels do."""
    edges, m, rows = batch.edges(owner), batch.m[owner], np.arange(owner.size)
    piece = np.maximum((edges * (1 + NUDGE) < m[:, None]).sum(axis=1), 1)
    floor, ceiling = inside(edges[rows, piece - 1], edges[rows, piece])
    slope, bend, radius = slopes(batch, owner, np.clip(m, floor, ceiling), floor, ceiling)
    return Minima(0 * m, batch.centre[owner], slope, bend, np.zeros(owner.size, dtype=bool), radius)
