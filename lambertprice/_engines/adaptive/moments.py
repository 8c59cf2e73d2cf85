"""The exact price before discounting, F = −ln(E e^(−κH))/κ, and its derivatives as moments of z.

By x = ln m, and under the measure that e^(−κH) tilts, F' = −E z/(κs) and F'' = (1 − Var z)/(κs²). Near κ = 0 both are
taken from (1 − e^(−κH))/κ instead, in which the plain Gaussian's own moments have cancelled exactly.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.adaptive.chebyshev import integral, nodes
from lambertprice._engines.adaptive.mesh import DENSITY, Mesh, near_linear_terms, rise
from lambertprice._engines.adaptive.payoff import Elements
from lambertprice._engines.adaptive.profile import MOST_VALUE

VALUE, DELTA, CURVATURE, BY_KAPPA, BY_SCALE = range(5)
"""The rows of a result: F, S·∂F/∂S, S²·∂²F/∂S², ∂F/∂κ, and the derivative by a multiplier on H."""

_ENTROPY_SERIES = [(n + 1) / math.factorial(n + 2) for n in range(9, -1, -1)]


def _far_from_linear(batch: Elements, mesh: Mesh, rows: Any, wanted: int) -> Array:
    figures, kappa, s = np.zeros((5, batch.size)), batch.kappa, batch.s
    charge = (mesh.peak**2 / 2 - np.log(mesh.mass)) / kappa
    figures[VALUE] = mesh.level + charge
    if wanted == 1:
        return figures
    panels = mesh.panels
    owner, z, paid = panels.owner[rows], nodes(panels.low[rows], panels.high[rows]), panels.paid[rows]
    level, peak = mesh.level[owner, None], mesh.peak[owner, None]
    weights = np.exp(-np.maximum(rise(kappa[owner, None], paid, z, level, peak), -1)) * panels.half[rows, None]
    mass = mesh.total(integral(weights), rows)

    def mean(values: Array) -> Any:
        return mesh.total(integral(weights * values), rows) / mass

    shift = mean(z - peak)
    figures[DELTA] = -(mesh.peak + shift) / (kappa * s)
    if wanted > 2:
        excess = mean(paid - level)
        figures[CURVATURE] = (1 - mean((z - peak - shift[owner, None]) ** 2)) / (kappa * s * s) - figures[DELTA]
        figures[BY_KAPPA], figures[BY_SCALE] = (excess - charge) / kappa, mesh.level + excess
    return figures


def _near_linear(batch: Elements, mesh: Mesh, rows: Any, wanted: int) -> Array:
    figures, kappa, s = np.zeros((5, batch.size)), batch.kappa, batch.s
    z, excess, tilted, gain = near_linear_terms(batch, mesh, rows)

    def total(values: Array) -> Any:
        return mesh.total(integral(values), rows)

    mean_gain = total(gain)
    less_one = -kappa * mean_gain
    charge = mean_gain * np.where(less_one == 0, 1, np.log1p(less_one) / less_one)
    figures[VALUE] = mesh.level + charge
    # Where values that were cut to MOST_VALUE carry the mean, it is as good as infinite.
    if (cut := abs(excess) >= 1e-10 * MOST_VALUE).any():
        figures[VALUE] *= np.where(abs(total(tilted * excess * cut)) > 1e-13 * total(abs(gain)), np.inf, 1)
    if wanted == 1:
        return figures
    first = total(gain * z) / (1 + less_one)
    figures[DELTA] = first / s
    if wanted > 2:
        second = total(gain * (z * z - 1)) / (1 + less_one)
        figures[CURVATURE] = (second + kappa * first * first) / (s * s) - figures[DELTA]
        figures[BY_SCALE] = mesh.level + total(tilted * excess) / (1 + less_one)
        # ∂F/∂κ is −1/κ² times the tilted measure's relative entropy, E(x·e^x − e^x + 1) with x = −κ(H − F).
        owner = mesh.panels.owner[rows]
        gap, own = excess - charge[owner, None], kappa[owner, None]
        x, plain = -own * gap, np.exp(-z * z / 2) * (DENSITY * mesh.panels.half[rows, None])
        near = plain * gap * gap * np.polyval(_ENTROPY_SERIES, np.clip(x, -0.1, 0.1))
        apart = (tilted / (1 + less_one[owner, None]) * (x - 1) + plain) / own / own
        figures[BY_KAPPA] = -total(np.where(abs(x) < 0.1, near, apart))
    return figures


def integrate(batch: Elements, mesh: Mesh, wanted: int) -> Array:
    """The five rows for each position that has panels."""
    near_linear = mesh.near_linear[mesh.panels.owner]
    figures = _far_from_linear(batch, mesh, np.flatnonzero(~near_linear & (mesh.depth < 60)), wanted)
    if near_linear.any():
        figures = np.where(mesh.near_linear, _near_linear(batch, mesh, np.flatnonzero(near_linear), wanted), figures)
    return figures
