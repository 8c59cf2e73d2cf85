"""How one element is sampled, whether it has one date or a walk, and how its moments become a bid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core import estimators, walks
from lambertprice._engines.integrand import PEAK, SLOPE, Integrand
from lambertprice._engines.walk import Walk
from lambertprice._sampling.chain import with_stocks_in_averages
from lambertprice._sampling.peaks import find_peaks
from lambertprice._sampling.proposal import Drawn, design, plain, unseen
from lambertprice._sampling.seeds import Key
from lambertprice._sampling.shifts import shifted, unseen_peaks, unshifted

PART = 16 * estimators.CHUNK  # samples of one date whose moments are pooled as one, wherever they are drawn

_LEAST_EFFECTIVE = 100  # samples that carry the mean
_LEAST_CARRIERS = 20  # samples that carry the variance
_ROUNDING = 2e-15  # of the terms of the price: no interval is narrower


class Scales(NamedTuple):
    """The bid is discount·(level + origin²/(2κ) − ln(the weights' mean)/κ)."""

    kappa: float
    discount: float
    origin: float
    level: float
    slope: float
    """How far the payoff moves with ln(spot), and so with its rounding."""


class Plan(NamedTuple):
    draw: Callable[[Key, int, int], Array]
    """The moments of each component over a range of samples. It pickles."""
    part: int
    """Samples whose moments are pooled as one: whole chunks."""
    shares: Array
    offset: float
    """The weights come multiplied by e^offset."""
    complete: bool
    """False if some mass has no component."""
    scales: Scales
    unseen: Callable[[Drawn], float]
    """The share of the mean that some samples may have missed."""


def plan_one_date(integrand: Integrand, lambert: bool, samples: int, riskless: bool) -> Plan:
    """For a run of at least ``samples``. If ``riskless``, the integrand's κ stands in for zero."""
    proposal = design(integrand, samples) if lambert else plain(integrand)
    complete = proposal.complete and (not riskless or integrand.is_linear_at(proposal.components[:, 0]))
    slope = integrand.humps[np.argmin(abs(integrand.humps[:, PEAK])), SLOPE]
    scales = Scales(integrand.kappa, integrand.discount, integrand.origin, integrand.level, float(slope))
    draw = partial(estimators.sample, proposal)

    def missed(drawn: Drawn) -> float:
        return 0.0 if lambert and drawn.varied else unseen(integrand, drawn.samples, drawn.log_mean)

    return Plan(draw, PART, proposal.shares, proposal.offset, complete, scales, missed)


def plan_walk(walk: Walk, lambert: bool, samples: int) -> Plan:
    walk = with_stocks_in_averages(walk)
    peaks = find_peaks(walk)
    proposal = shifted(walk, peaks, samples) if lambert else unshifted(walk, peaks)
    size = float(abs(walk.legs[:, 1]).sum() * np.bincount(walk.owners, walk.weights).max())
    scales = Scales(peaks.kappa, walk.discount, proposal.origin, proposal.level + walk.cash, size)
    draw = partial(walks.sample, proposal)
    part = max(PART // estimators.CHUNK // len(walk.weights), 1) * estimators.CHUNK
    return Plan(
        draw, part, proposal.shares, 0.0, proposal.complete, scales, partial(unseen_peaks, peaks, proposal, lambert)
    )


def conclusion(
    scales: Sequence[float], samples: int, reference: float, excess: float, error: float, variance: float, fourth: float
) -> tuple[float, float, float, bool]:
    """The bid, its standard error, the effective samples, and whether enough samples carry the mean and its variance.

    ``scales`` are the fields of `Scales`. The weights' mean is e^reference·(1 + excess), and ``error`` is the standard
    error of ``excess``. In any unit, ``variance`` is its square and ``fourth`` the sum of its terms' squares.
    """
    kappa, discount, origin, level, slope = scales
    if not (1 + excess > 0 and kappa > 0):  # the weights, or what stands in for no risk aversion, have underflowed
        return math.nan, math.nan, 0.0, False
    relative = error / (1 + excess)
    action, random_part = origin**2 / (2 * kappa), -(reference + math.log1p(excess)) / kappa
    rounding = _ROUNDING * (sum((abs(level), action, abs(random_part))) + abs(slope))
    effective = samples / (1 + (samples - 1) * relative**2)
    carried = effective >= _LEAST_EFFECTIVE and not variance**2 < _LEAST_CARRIERS * fourth
    bid = discount * math.fsum((level, action, random_part))
    return bid, discount * math.hypot(relative / kappa, rounding), effective, carried
