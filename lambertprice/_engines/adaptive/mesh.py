"""Panels in z that resolve the integrand of each position in a batch.

A panel is split while its Chebyshev tail matters to the price, or while k might dip between its nodes to near the
lowest value seen. The second test finds the narrow peaks of a large κ. No position's panels depend on another's.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._engines.adaptive.chebyshev import DEGREE, integral, nodes, tail
from lambertprice._engines.adaptive.payoff import Elements, inside
from lambertprice._engines.adaptive.profile import EPSILON, MOST_VALUE

DENSITY = 1 / math.sqrt(2 * math.pi)

_RUNGS = np.array([5, 10, *(40 * 4.0 ** np.arange(28))])
_DEPTH = 36.0  # where k is this far above its minimum, nothing counts
_MOST_ADDED = 600  # panels for one position, beyond its first ones
_MOST_PANELS = 2**14  # for several positions at once
_PROMISE = 1e-10  # of the payoff's size: a larger estimated error makes a position doubtful


class Crowded(Exception):
    """The positions need so many panels that they should be taken fewer at a time."""


class Panels(NamedTuple):
    owner: Any
    low: Array
    high: Array
    floor: Array
    ceiling: Array
    """With ``floor``, the spots that bound the panel's piece."""
    paid: Array
    """H at the nodes."""
    noise: Array
    """Its rounding error there, that of the spot included."""
    peak: Array
    level: Array
    """With ``peak``, H and z at the node where k is lowest."""
    mass: Array
    error: Array
    rounding: Array
    """With the two above: the integral of e^(−k) relative to the peak, its error, and what rounding excuses of that."""
    dip: Array
    """How far k may fall below its value at the peak, unseen."""
    cuts: Array
    """Two places at which to split it."""
    missing: Array
    """The z nearest 0 at which the function has no value; inf if there is none."""

    def only(self, rows: Any) -> Panels:
        return Panels._make(column[rows] for column in self)

    @property
    def half(self) -> Any:
        return (self.high - self.low) / 2


class Mesh(NamedTuple):
    """The panels of some positions. The other fields have an entry for each position of the batch."""

    panels: Panels
    peak: Array
    level: Array
    """With ``peak``, H and z at the node where k is lowest."""
    depth: Array
    """For each panel, how far its own peak lies above that one."""
    mass: Array
    """E e^(−κ(H − level)), times e^(peak²/2)."""

    @property
    def near_linear(self) -> Any:
        """Where that expectation is so near 1 that only its difference from 1 keeps the price's digits."""
        return abs(np.log(self.mass) - self.peak**2 / 2) < 0.4

    def total(self, values: Any, rows: Any = slice(None)) -> Any:
        """For each position, the sum of values that belong to some rows of the panels."""
        return np.bincount(self.panels.owner[rows], values, self.peak.size)


def rise(kappa: Any, paid: Any, z: Any, level: Any, peak: Any) -> Any:
    """k at one point less k at another."""
    return kappa * (paid - level) + (z - peak) * (z + peak) / 2


def lowest(batch: Elements, owner: Any, paid: Array, z: Array) -> Any:
    """For each position, the first of its points at which k is lowest; 0 if it has none."""
    least, best = np.full((2, batch.size), np.inf)
    np.minimum.at(least, owner, paid)
    height = rise(batch.kappa[owner], paid, z, least[owner], 0)
    np.minimum.at(best, owner, height)
    (rows,) = np.nonzero(height == best[owner])
    chosen = np.zeros(batch.size, dtype=np.intp)
    chosen[owner[rows[::-1]]] = rows[::-1]
    return chosen


def heights(kappa: Array, paid: Array, z: Array) -> tuple[Any, Array]:
    """The column of each row at which k is lowest, and k less its value there. ``kappa`` is a column."""
    best = np.argmin(kappa * (paid - paid.min(axis=1, keepdims=True)) + z * z / 2, axis=1)
    at = np.arange(len(z)), best
    return best, np.minimum(rise(kappa, paid, z, paid[at][:, None], z[at][:, None]), 1e300)


def _beside(cells: Array, pick: np.ufunc) -> Array:
    """For each node, ``pick`` of the values of the cells on its two sides."""
    at_nodes = np.empty((len(cells), DEGREE + 1))
    pick(cells[:, :-1], cells[:, 1:], out=at_nodes[:, 1:-1])
    at_nodes[:, 0], at_nodes[:, -1] = cells[:, 0], cells[:, -1]
    return at_nodes


def troughs(height: Array) -> Any:
    """Which nodes are no higher than their neighbours."""
    low = np.ones(height.shape, dtype=bool)
    low[:, 1:] = height[:, 1:] < height[:, :-1]
    low[:, :-1] &= height[:, :-1] <= height[:, 1:]
    return low


def _evaluate(batch: Elements, owner: Any, low: Array, high: Array, floor: Array, ceiling: Array) -> Panels:
    z, half, rows = nodes(low, high), (high - low) / 2, np.arange(owner.size)
    s, kappa = batch.s[owner, None], batch.kappa[owner, None]
    paid, size, absent = batch.evaluate(owner, batch.spots(owner, z, floor, ceiling))
    missing = np.full(owner.size, np.inf)
    if absent is not None:
        unknown = np.where(absent, z, np.inf)
        missing = unknown[rows, np.argmin(abs(unknown), axis=1)]
    steps, far = np.diff(z), abs(z)
    # The lesser of two slopes, so that a jump does not pass for a steep stretch.
    slopes = _beside(abs(np.diff(paid)) / np.maximum(steps, 1e-100), np.minimum)
    noise = 4 * EPSILON * (size + slopes * (1 / s + far))

    best, height = heights(kappa, paid, z)
    blur = np.minimum(kappa * noise + 4 * EPSILON * (1 + far * far), 1e100)
    weights = np.exp(-np.minimum(height, 200))
    mass, error, rounding = (DENSITY * half * x for x in (integral(weights), tail(weights), integral(weights * blur)))

    # A trough may hide a dip as deep as its walls are high; an unresolved H, one as deep as z²/2 climbs in a cell.
    walls = _beside(abs(np.diff(height)), np.maximum)
    # An end has one wall, so it borrows the next; but not where H has soared beyond any hope of a minimum.
    walls[:, [0, -1]] = walls[:, [1, -2]] * (paid[:, [0, -1]] <= batch.soaring[owner, None])
    walls *= troughs(height)
    unresolved = np.minimum(20 * kappa * tail(paid)[:, None], far * _beside(steps, np.maximum))
    dip = (walls + unresolved - height - 4 * blur).max(axis=1)

    live = height < _DEPTH + np.maximum(dip, 0)[:, None]
    first, last = np.argmax(live, axis=1), DEGREE - np.argmax(live[:, ::-1], axis=1)
    cuts = np.column_stack([z[rows, np.maximum(first - 1, 0)], z[rows, np.minimum(last + 1, DEGREE)]])
    cuts = np.where((cuts[:, 1] - cuts[:, 0] < 1.2 * half)[:, None], cuts, z[:, DEGREE // 2, None])
    peak, level = z[rows, best], paid[rows, best]
    return Panels(owner, low, high, floor, ceiling, paid, noise, peak, level, mass, error, rounding, dip, cuts, missing)


def _first_panels(batch: Elements, owner: Any) -> Panels:
    """Cut at every edge and on a ladder, out to where z²/2 outweighs all that κH can gain or the spots end."""
    gain = np.where(batch.kappa > 0, batch.kappa * np.where(batch.slope < 0, np.inf, batch.drop), 0)[owner]
    reach = np.fmin(np.sqrt(3 * gain + 100), 500 / batch.s[owner])
    last = np.clip(np.searchsorted(_RUNGS, reach), 2, _RUNGS.size - 1)
    rungs, end = _RUNGS[: last.max() + 1], _RUNGS[last, None]
    edges = batch.edges(owner)
    ladder = np.tile(np.concatenate([-rungs, [0], rungs]), (owner.size, 1))
    points = np.clip(np.hstack([batch.z_of(owner, edges), ladder]), -end, end)
    order = np.argsort(points, axis=1, kind="stable")
    points, passed = np.take_along_axis(points, order, axis=1), np.cumsum(order < edges.shape[1], axis=1)
    row, at = np.nonzero(points[:, 1:] > points[:, :-1])
    piece = passed[row, at]
    floor, ceiling = inside(edges[row, piece - 1], edges[row, piece])
    return _evaluate(batch, owner[row], points[row, at], points[row, at + 1], floor, ceiling)


def _split(batch: Elements, panels: Panels, rows: Any) -> Panels:
    points = np.column_stack([panels.low[rows], panels.cuts[rows], panels.high[rows]])
    row, at = np.nonzero(points[:, 1:] > points[:, :-1])
    parent = rows[row]
    low, high = points[row, at], points[row, at + 1]
    return _evaluate(batch, panels.owner[parent], low, high, panels.floor[parent], panels.ceiling[parent])


def _joined(parts: list[Panels]) -> Panels:
    return parts[0] if len(parts) == 1 else Panels._make(map(np.concatenate, zip(*parts, strict=True)))


def _weighed(batch: Elements, panels: Panels) -> Mesh:
    owner = panels.owner
    best = lowest(batch, owner, panels.level, panels.peak)
    peak, level = panels.peak[best], panels.level[best]
    depth = np.maximum(rise(batch.kappa[owner], panels.level, panels.peak, level[owner], peak[owner]), 0)
    mass: Any = np.bincount(owner, np.exp(-depth) * panels.mass, batch.size)
    return Mesh(panels, peak, level, depth, mass)


def near_linear_terms(batch: Elements, mesh: Mesh, rows: Any) -> tuple[Array, Array, Array, Array]:
    """On some panels, with x = −κ(H − level): z, H − level, φ·e^x, and φ·(1 − e^x)/κ, which holds at κ = 0 too.

    Here φ is the normal density times the panel's half-width.
    """
    panels = mesh.panels
    owner, z = panels.owner[rows], nodes(panels.low[rows], panels.high[rows])
    excess = panels.paid[rows] - mesh.level[owner, None]
    x = -batch.kappa[owner, None] * excess
    # The floors keep subnormal numbers out, which are a hundred times slower.
    exponent = np.maximum(x, 0) - z * z / 2
    larger = np.exp(np.maximum(exponent, -500)) * (exponent > -500) * (DENSITY * panels.half[rows, None])
    fall = np.minimum(-abs(x), -1e-30)
    return z, excess, larger * np.exp(np.clip(x, -100, 0)) * (x > -100), larger * (np.expm1(fall) / fall * excess)


def _errors(batch: Elements, mesh: Mesh, tolerance: float, moments: int) -> tuple[Array, Array]:
    """What each panel's error exceeds its allowance by, in money, and the size of each position's payoff."""
    panels, owner = mesh.panels, mesh.panels.owner
    scale = 1 / np.maximum(batch.kappa, 1e-200)
    share = np.exp(-mesh.depth) / mesh.mass[owner]
    over = (share * (panels.error - panels.rounding) - tolerance) * scale[owner]
    (rows,) = np.nonzero(mesh.near_linear[owner])
    if moments and rows.size:
        z, excess, tilted, gain = near_linear_terms(batch, mesh, rows)
        noise = tilted * panels.noise[rows] + 4 * EPSILON * abs(gain) * (1 + z * z)
        spread = mesh.total(integral(abs(gain)), rows) + 1e-290
        own = owner[rows]
        over[rows] = tail(gain) - integral(noise) - tolerance * spread[own]
        if moments > 1:
            square = tilted * excess * excess
            variance = mesh.total(integral(square), rows) + 1e-290
            second = (tail(square) - 2 * integral(noise * abs(excess))) / variance[own] - 100 * tolerance
            over[rows] = np.fmax(over[rows], second * spread[own])
        scale = np.where(mesh.near_linear, spread, scale)
    return over, abs(mesh.level) + scale


def resolve(batch: Elements, owner: Any, tolerance: float, moments: int) -> tuple[Mesh, Any]:
    """The mesh of some positions, and which positions it leaves in doubt.

    ``moments`` is 0 to find the minima of k, 1 for the price, and 2 for the payoff's variance too.
    """
    panels, finished = _first_panels(batch, owner), []
    added, doubtful = np.zeros(batch.size), np.zeros(batch.size, dtype=bool)
    while True:
        checkpoint(0)
        mesh, own = _weighed(batch, panels), panels.owner
        over, size = _errors(batch, mesh, tolerance, moments)
        # A function with rounding errors of its own never converges, so the demand eases as the panels multiply.
        eased = np.minimum(1e-16 * (added / 16) ** 4, 2e-13) * size
        hides = (panels.dip > 3) & (mesh.depth - panels.dip < _DEPTH)
        wanting = (hides | (over > eased[own])) & (panels.half > 4 * EPSILON * (1 / batch.s[own] + abs(panels.low)))
        count = mesh.total(wanting)
        spent = added + count > _MOST_ADDED
        if spent.any():
            np.maximum.at(size, own, abs(panels.level) * (abs(panels.peak) <= 5))
            doubtful |= spent & ~(mesh.total(np.where(wanting, np.where(hides, np.inf, over), 0)) <= _PROMISE * size)
        going = ((count > 0) & ~spent)[own]
        if not going.any():
            break
        added += count * ~spent
        if owner.size > 1 and added.sum() > _MOST_PANELS:
            raise Crowded
        finished.append(panels.only(~going))
        panels = _joined([panels.only(going & ~wanting), _split(batch, panels, np.flatnonzero(going & wanting))])
    if finished:
        mesh = _weighed(batch, _joined([*finished, panels]))
    _refuse_gaps(batch, mesh)
    return mesh, doubtful | (abs(mesh.level) >= 1e-10 * MOST_VALUE)


def _refuse_gaps(batch: Elements, mesh: Mesh) -> None:
    """A function may overflow to NaN far away, but not near the median or the peak, nor between them."""
    panels = mesh.panels
    peak = mesh.peak[panels.owner]
    (rows,) = np.nonzero((np.minimum(peak, 0) - 8 < panels.missing) & (panels.missing < np.maximum(peak, 0) + 8))
    if rows.size:
        at = rows[[np.argmin(abs(panels.missing[rows]))]]
        batch.refuse_missing(
            batch.spots(panels.owner[at], panels.missing[at, None], panels.floor[at], panels.ceiling[at])
        )
