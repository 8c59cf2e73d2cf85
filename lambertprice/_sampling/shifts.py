"""Where to sample a walk: its normals keep their covariance, and their means are shifted to its peaks.

With one shift m and H₀ the payoff on its path, the bid is exactly

    discount·(H₀ + |m|²/(2κ) − ln(E e^x)/κ),    x = −κ(H − H₀) − m·y,    z = m + y,    y standard normal,

which is the paper's estimator on a path. With several, samples come from their mixture. The narrower covariance of
Laplace's method is not used, since its weights have an infinite variance once the risk is large.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.walk import Integers, Walk
from lambertprice._sampling.chain import paid_on_path
from lambertprice._sampling.peaks import Peaks
from lambertprice._sampling.proposal import Drawn, chosen_shares

_SMALL_SPREAD = 0.5  # below this, the mean is sampled as 1 + E(e^x − 1)
_NEAR_MISS = 2.0  # plain samples that reach a peak have a weight within e^2 of its own


class Schedule(NamedTuple):
    """A walk's fixings in the order in which a path meets them."""

    first_fixing: Integers
    """Of each step, and then their count."""
    owners: Integers
    weights: Array
    opens: Integers
    """Each observation's first fixing."""
    closes: Integers
    """And its last."""
    rows: list[int]
    """Where each observation is summed. A row is used again once its observation has closed."""


def schedule_of(walk: Walk) -> Schedule:
    order = np.argsort(walk.steps, kind="stable")
    met, counts = np.argsort(order), np.bincount(walk.owners)
    opens, closes = met[counts.cumsum() - counts], met[counts.cumsum() - 1]
    rows, free, used = [0] * len(counts), list[int](), 0
    for event in np.argsort(np.r_[opens, closes], kind="stable").tolist():
        if event >= len(counts):
            free.append(rows[event - len(counts)])
        elif free:
            rows[event] = free.pop()
        else:
            rows[event], used = used, used + 1
    first_fixing = np.searchsorted(walk.steps[order], np.arange(len(walk.deviations) + 1))
    return Schedule(first_fixing, walk.owners[order], walk.weights[order], opens, closes, rows)


class Shifts(NamedTuple):
    """What `_core.walks.sample` reads."""

    walk: Walk
    schedule: Schedule
    shifts: Array
    """A row of means for each component."""
    shares: Array
    level: float
    """H₀, without the walk's cash."""
    origin: float = 0.0
    """|m|"""
    excess: bool = False
    """Whether the weights are of e^x − 1, with m = 0. A mean near 1 is then free of the mixture's own noise."""
    complete: bool = True

    def overlaps(self) -> Array:
        """[own, other]: at the mean of one component, ln(the other's share × its density/the plain one) − |m|²/2."""
        products = np.einsum("as,bs->ab", self.shifts, self.shifts)
        return np.asarray(products - products.diagonal() / 2 - self.origin**2 / 2 + np.log(self.shares))


def unshifted(walk: Walk, peaks: Peaks) -> Shifts:
    """The proposal of `dmc`."""
    rest = np.zeros((1, len(walk.deviations)))
    walk = walk._replace(kappa=peaks.kappa)
    return Shifts(walk, schedule_of(walk), rest, np.ones(1), paid_on_path(walk, rest[0]), complete=peaks.complete)


def shifted(walk: Walk, peaks: Peaks, samples: int) -> Shifts:
    """The proposal of `lmc`, for a run of at least ``samples``."""
    excess = len(peaks.shifts) > 1 and peaks.spread < _SMALL_SPREAD
    masses = np.exp(peaks.log_heights)
    if excess:
        masses[0] = max(peaks.spread, masses[1:].max())
    chosen, shares, covered = chosen_shares(masses / masses.sum(), samples)
    centre = peaks.shifts[0]
    origin = 0.0 if excess else math.hypot(*centre)
    walk, complete = walk._replace(kappa=peaks.kappa), peaks.complete and covered
    return Shifts(
        walk, schedule_of(walk), peaks.shifts[chosen], shares, paid_on_path(walk, centre), origin, excess, complete
    )


def unseen_peaks(peaks: Peaks, proposal: Shifts, lambert: bool, drawn: Drawn) -> float:
    """How far, as a share of it, the mean may be off by what the samples did not reach."""
    # The highest peak may be a narrow wedge. It was missed if one sample on it would have outweighed all the others.
    log_peak, missed = peaks.kappa * proposal.level + proposal.origin**2 / 2 - peaks.lowest, 0.0
    if log_peak - drawn.log_mean > math.log(drawn.samples):
        return math.inf
    if not lambert:
        # Beyond a distance d, a normal has a mass of about e^(−d²/2)/(d√(2π)).
        distances = np.linalg.norm(peaks.shifts, axis=1)
        narrowing = np.log(math.sqrt(2 * math.pi) * np.maximum(distances, 1))
        beyond = distances**2 / 2 + narrowing > math.log(drawn.samples)
        if beyond[0] or log_peak + distances[0] ** 2 / 2 - drawn.log_highest > _NEAR_MISS:
            return math.inf
        missed = float(np.exp(peaks.log_heights - narrowing)[beyond].sum())
    # If all samples paid the same and the search saw nothing else, an option may still pay where neither looked.
    return math.inf if proposal.walk.has_options and not (missed or drawn.varied) else missed
