"""Where to sample: a mixture of normals under which E e^x has weights that a confidence interval can trust.

The standard normal alone is the paper's estimator, and is kept wherever its weights are well behaved. It fails where
k has a second minimum, where the integrand is far narrower or wider than the Gaussian, and where the payoff lies out
in a tail. Each such place then gets a component. The design looks only at the shape of x on a coarse grid: no part of
the estimate comes from it, and any design gives an unbiased mean. `_engines.integrand` defines k, x and y.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.estimators import MOST_COMPONENTS
from lambertprice._engines.integrand import HIGH, LOW, PEAK, SLOPE, VALUE, Integrand

# Distances from a peak: geometric from the narrowest feature that a double resolves, then even.
_LADDER = np.concatenate([[0], np.geomspace(2.0**-60, 2.0**-12, 48, endpoint=False), 2 ** np.arange(-12, 1, 0.25)])
_LADDER = np.concatenate([_LADDER, np.arange(2, 16, 0.25), np.arange(16, 64, 1.0)])
_NEGLIGIBLE = 1e-8  # a lobe (one side of a hump) with this share of the mass is below the error of a billion samples
_DEPTH = 20.0  # a component's tails lie above its lobe until that has fallen by e^_DEPTH
_MOST_KURTOSIS = 150.0  # of weights that need no mixture: 1,024 of them then give their variance to 40%
_MOST_VARIANCE = 10.0  # of the same, over their squared mean
MODEST_S = 0.5  # up to here the paper's estimator is sound for a stock at every risk aversion
_LEAST_LOBE_SAMPLES = 16


class Proposal(NamedTuple):
    """What `_core.estimators.sample` reads; csrc/kernels.h has the fields."""

    s: float
    pull: float
    segments: Array
    exponent: Callable[[Array], Array] | None
    components: Array = np.array([[0.0, 1.0, 0.0]])
    shares: Array = np.ones(1)
    excess: bool = False
    offset: float = 0.0
    complete: bool = True
    """False if some mass has no component, as when there are too few samples to give each lobe one."""


class Drawn(NamedTuple):
    """What some samples gave."""

    samples: int
    log_mean: float
    log_highest: float
    varied: bool


class _Grid(NamedTuple):
    """A row for each lobe: one side of one hump."""

    y: Array
    x: Array
    log_width: Array
    """The trapezoid rule's weights, with the Gaussian's constant."""


def _grid(integrand: Integrand) -> _Grid:
    humps = integrand.humps
    hump, side = np.divmod(np.arange(2 * len(humps)), 2)
    peak = humps[hump, PEAK]
    room = np.where(side, humps[hump, HIGH] - peak, peak - humps[hump, LOW])
    kept = room > 0
    distance = np.minimum(_LADDER, room[kept, None])
    width = np.gradient(distance, axis=1)
    width[:, [0, -1]] /= 2
    # Just inside its hump, a point takes that hump's side of a jump.
    distance = np.where(side[kept, None], distance, -distance) * (1 - 2.0**-40)
    x = integrand.exponent_near(hump[kept, None], distance)
    return _Grid(peak[kept, None] + distance, x, np.log(width / math.sqrt(2 * math.pi)))


def _log_sum(logs: Any, axis: int | None = None) -> Any:
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def log_excess(x: Any) -> Any:
    """ln|e^x − 1|"""
    return np.maximum(x, 0) + np.log(-np.expm1(-abs(x)))


def _log_mean(grid: _Grid, gaussian: Array, log_total: float) -> float:
    """Roughly ln E e^x, with its digits kept near 0."""
    if abs(log_total) > 0.3:
        return log_total
    return math.log1p(float((np.sign(grid.x) * np.exp(log_excess(grid.x) + gaussian)).sum()))


def plain(integrand: Integrand) -> Proposal:
    """Standard normals around the integrand's origin."""
    humps, kappa = integrand.humps, integrand.kappa
    segments = humps[:, [LOW, PEAK, SLOPE, VALUE]] * [1, 1, kappa, -kappa]
    return Proposal(integrand.s, -integrand.origin, segments, integrand.custom)


@np.errstate(divide="ignore", over="ignore", under="ignore", invalid="ignore")
def design(integrand: Integrand, samples: int) -> Proposal:
    """The proposal of `lmc`, for a run of at least ``samples``."""
    simple = plain(integrand)
    if len(integrand.humps) == 1 and integrand.custom is None and integrand.s <= MODEST_S:
        return simple
    grid = _grid(integrand)
    bell = -(grid.y**2) / 2
    whole, excess = grid.x + bell, log_excess(grid.x) + bell
    whole_masses, excess_masses = (_log_sum(height + grid.log_width, axis=1) for height in (whole, excess))
    whole_total, excess_total = _log_sum(whole_masses), _log_sum(excess_masses)
    if not excess_total > -700:
        return simple
    # Near 1, the mean is better sampled as 1 + E(e^x − 1): the mixture's own noise then stays out of it.
    use_excess = excess_total < whole_total - math.log(2)
    height, masses, total = (excess, excess_masses, excess_total) if use_excess else (whole, whole_masses, whole_total)
    material = masses > total + math.log(_NEGLIGIBLE)

    gaussian = bell + grid.log_width
    deviation = log_excess(grid.x - _log_mean(grid, gaussian, whole_total))
    # Beyond the Gaussian's reach a lobe without mass has huge weights, but is neither met nor missed.
    counts = (height > total - _DEPTH) & material[:, None] | (abs(grid.y) < 5)
    second, fourth = (_log_sum((power * deviation + gaussian)[counts]) for power in (2, 4))
    if second < math.log(_MOST_VARIANCE) and fourth - 2 * second < math.log(_MOST_KURTOSIS):
        return simple

    components, masses = _components(grid.y[material], height[material], np.exp(masses[material] - total))
    chosen, shares, complete = chosen_shares(masses, samples)
    components = components[chosen]
    components = np.column_stack([components, np.log(shares / components[:, 1])])
    offset = -float(total) if use_excess else 0.0
    return simple._replace(components=components, shares=shares, excess=use_excess, offset=offset, complete=complete)


def chosen_shares(masses: Array, samples: int) -> tuple[Any, Array, bool]:
    """Which components there are samples for, their shares of the samples, and whether they hold all of a mass of 1.

    The root of a mass, and an even fifth, keep a light component from having too few samples to show its variance.
    """
    chosen = np.argsort(-masses)[: min(MOST_COMPONENTS, max(samples // _LEAST_LOBE_SAMPLES, 1))]
    roots = np.sqrt(masses[chosen])
    return chosen, 0.8 * roots / roots.sum() + 0.2 / len(roots), bool(masses[chosen].sum() > 1 - 1e-3)


def _components(y: Array, height: Array, masses: Array) -> tuple[Array, Array]:
    """(centre, scale) of the narrowest normal that covers each lobe, and its mass. Like ones are merged."""
    top = np.argmax(height, axis=1)[:, None]
    centres = np.take_along_axis(y, top, axis=1)
    fall = np.take_along_axis(height, top, axis=1) - height
    scales = np.where(fall < _DEPTH, abs(y - centres) / np.sqrt(2 * np.maximum(fall, 0.5)), 0).max(axis=1)
    scales = np.maximum(scales, 1e-15 * abs(centres[:, 0]) + 1e-18)
    merged: list[list[float]] = []
    for centre, scale, mass in sorted(zip(centres[:, 0], scales, masses, strict=True), key=lambda lobe: -lobe[1]):
        for other in merged:
            if scale > 0.5 * other[1] and abs(centre - other[0]) < 0.3 * other[1]:
                other[2] += mass
                break
        else:
            merged.append([centre, scale, mass])
    table = np.array(merged)
    return table[:, :2], table[:, 2]


@np.errstate(divide="ignore", over="ignore", under="ignore", invalid="ignore")
def unseen(integrand: Integrand, samples: int, log_mean: float) -> float:
    """How far, as a share of it, a mean of so many standard normals' weights may be off by what they do not reach."""
    grid = _grid(integrand)
    gaussian = grid.log_width - grid.y**2 / 2
    # The chance of a sample at least this far out, or else anywhere in the lobe.
    beyond = -(grid.y**2) / 2 - np.log(math.sqrt(2 * math.pi) * np.maximum(abs(grid.y), 1))
    anywhere = _log_sum(gaussian, axis=1)[:, None]
    missed = np.minimum(beyond, anywhere) < -math.log(samples)
    return float(np.exp(log_excess(grid.x - log_mean) + gaussian)[missed].sum())
