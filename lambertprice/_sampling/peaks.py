"""The paths of a walk around which its mean of e^(−κH) has its mass.

With z the walk's standard normals, those are the minima of k = κH + |z|²/2. For a long stock there is one, the saddle
path. Options can give many, so the search is global: dynamic programming on a grid, and then in a shrinking corridor
around each minimum. An average is no function of one step, so the search treats it as the spot of a date with the same
variance, and corrects that from the true path as it goes.

No part of an estimate comes from here: a poor search gives a wide interval or a warning, and never a bias.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.walks import PAD, Payments, cheapest_paths
from lambertprice._engines.walk import Integers, Walk
from lambertprice._sampling.proposal import log_excess

_DATES = 64  # observations whose variances differ by less than this part of the largest are searched as one date,
_RATIO = 1.25  # unless they differ by this factor
_REACH, _MOST_REACH = 8.0, 200.0  # of the grid, in deviations
_CELL = 0.5  # deviations in which the grid may have one peak: its rounding makes ripples on a smaller scale
_MOST_POINTS = 2**21  # observations times places
_LEAST_RISK = 1e-20  # κ times the payoff's range on the grid: this stands in for less
_DEPTH = 14.0  # a peak this far below the highest, in logarithm, is within the error of a billion samples
_APART = 2.0  # normals around one path reach another that is closer than this
_GENTLE = 0.5  # up to this length of the highest peak's z, e^(−κH) is far from being all that matters
_MOST_CANDIDATES, _MOST_REFINED, _MOST_ROUNDS = 256, 6, 40
_CORRIDOR = np.arange(-8.0, 8.0)
_LOG_LARGEST = 230.0


class Peaks(NamedTuple):
    shifts: Array
    """The z of each, a row a peak. The first is the lowest minimum of k, and all are well apart."""
    log_heights: Array
    """Of the integrand, or of what a payment adds to it, over its highest value."""
    kappa: float
    """The walk's, or a tiny one that stands in for zero."""
    spread: float
    """Roughly E|e^(−κ(H − H₀)) − 1| under plain sampling, where that is below 1."""
    complete: bool
    """False if there may be mass that the search could not see."""


def _sums_by(groups: Integers, values: Array) -> Array:
    return np.asarray(np.bincount(groups, values), dtype=np.float64)


def _random_parts(walk: Walk, z: Array) -> tuple[Array, Array]:
    """On the path of z: each observation less its known part, and each fixing's share of that."""
    y = np.clip(np.cumsum(walk.deviations * z), -_LOG_LARGEST, _LOG_LARGEST)
    parts = walk.weights * np.exp(y[walk.steps])
    sums = _sums_by(walk.owners, parts)
    return sums, parts / sums[walk.owners]


def _paid(walk: Walk, payments: Payments, observed: Array) -> Array:
    paid = payments.on(observed)
    for observation in walk.customs:
        paid[observation] += walk.paid_by_customs(observation, observed[observation])
    return paid


def paid_on(walk: Walk, z: Array) -> float:
    """H on the path of z, without the walk's cash."""
    observed = np.repeat((walk.known + _random_parts(walk, z)[0])[:, None], PAD, axis=1)
    return float(_paid(walk, Payments(walk), observed)[:, 0].sum())


def _from_the_end(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


class _Chain:
    """The walk as a Brownian motion W that is read on a few dates: ln(an observation's random part) = base + W.

    A path is given by a *force* on each observation. It moves each step's mean by the forces times the observations'
    sensitivities to that step, which is the cheapest way to move them.
    """

    def __init__(self, walk: Walk, payments: Payments, shares: Array, forces: Array) -> None:
        self.walk, self.payments, self.shares = walk, payments, shares
        reached = np.cumsum(walk.deviations**2)[walk.steps]
        since = np.where(np.diff(walk.owners, prepend=-1) > 0, reached, np.diff(reached, prepend=0))
        to_come = 1 - (np.cumsum(shares) - shares - walk.owners)
        variances = _sums_by(walk.owners, since * to_come**2)

        self.order, starts, opened = np.argsort(variances, kind="stable"), [], 0.0
        gap = variances.max() / _DATES
        for at, variance in enumerate(variances[self.order].tolist()):
            if variance >= min(opened + gap, opened * _RATIO):
                starts.append(at)
                opened = variance
        self.starts, self.counts = starts, np.diff([*starts, len(variances)])
        self.date_of = np.empty_like(self.order)
        self.date_of[self.order] = np.repeat(np.arange(len(starts)), self.counts)
        self.deviations = np.sqrt(self.by_date(variances) / self.counts)
        self.steps = np.diff(self.deviations**2, prepend=0)
        self.path = np.cumsum(_from_the_end(self.by_date(forces)) * self.steps)
        self.sums = _random_parts(walk, self.shift(forces))[0]

    def by_date(self, values: Array) -> Array:
        return np.add.reduceat(values[self.order], self.starts)

    def shift(self, forces: Array) -> Array:
        walk = self.walk
        return np.asarray(walk.deviations * _from_the_end(_sums_by(walk.steps, forces[walk.owners] * self.shares)))

    def forces(self, path: Array) -> Array:
        slopes = np.diff(path, prepend=0) / self.steps
        return np.asarray((-np.diff(slopes, append=0) / self.counts)[self.date_of])

    def observed(self, offsets: Array) -> Array:
        """Each observation, where its date's W lies so many deviations from the chain's own path."""
        growth = np.exp(np.clip(np.outer(self.deviations, offsets), -_LOG_LARGEST, _LOG_LARGEST))
        return np.asarray(self.walk.known[:, None] + self.sums[:, None] * growth[self.date_of])

    def paid(self, offsets: Array) -> Array:
        """On each date, less what is paid at the middle offset, which is 0."""
        paid = self.by_date(_paid(self.walk, self.payments, self.observed(offsets)))
        return np.asarray(paid - paid[:, len(offsets) // 2, None])


class _Search:
    """The least k of a path through each of some places on each date, which lie around the chain's own path."""

    def __init__(self, chain: _Chain, offsets: Array, costs: Array) -> None:
        self.places = chain.path[:, None] + np.outer(chain.deviations, offsets)
        self.least, self._before, self._after = cheapest_paths(self.places, costs, chain.steps)
        self.best = self.through(0, int(np.argmin(self.least[0])))

    def through(self, date: int, place: int) -> list[int]:
        """The places of the cheapest path through one."""
        earlier, later = [place], [place]
        for at in range(date, 0, -1):
            earlier.append(self._before[at, earlier[-1]])
        for at in range(date, len(self.places) - 1):
            later.append(self._after[at, later[-1]])
        return earlier[::-1] + later[1:]

    def along(self, values: Array, places: list[int]) -> Array:
        return values[np.arange(len(places)), places]


def _refined(chain: _Chain, kappa: float, forces: Array, spacing: float) -> tuple[Array, float]:
    """The z of the minimum near a path of the grid, and k there."""
    walk, shift, shares = chain.walk, chain.shift(forces), chain.shares
    for _ in range(_MOST_ROUNDS):
        checkpoint(0)
        shares = (shares + _random_parts(walk, shift)[1]) / 2
        chain = _Chain(walk, chain.payments, shares, forces)
        costs = kappa * chain.paid(spacing * _CORRIDOR)
        search = _Search(chain, spacing * _CORRIDOR, costs)
        forces = chain.forces(search.along(search.places, search.best))
        before, shift = shift, chain.shift(forces)
        moved, wanted = math.dist(before, shift), 1e-3 * min(max(math.hypot(*shift), 1e-3), 1)
        if spacing < wanted and moved < 30 * wanted:
            break
        at_edge = min(search.best) == 0 or max(search.best) == len(_CORRIDOR) - 1
        spacing = 2 * spacing if at_edge else max(spacing / 4, wanted / 2)
    # The chain's own payments count, since the true path may end a hair on the wrong side of a jump.
    paid = _paid(walk, chain.payments, chain.observed(spacing * _CORRIDOR))
    level = paid[np.arange(len(paid)), np.take(search.best, chain.date_of)].sum()
    return shift, float(kappa * level + shift @ shift / 2)


def _grid(chain: _Chain) -> tuple[Array, int]:
    """Offsets that hold every path that can matter, and how many of them make a cell.

    A path beyond a reach of r costs r²/2, and can gain no more than κ times the way down to each date's least payment.
    """
    reach = _REACH + 2 * chain.deviations[-1]
    if chain.walk.kappa:
        gain = -chain.walk.kappa * chain.paid(np.sinh(np.arange(-64, 64) / 10)).min(axis=1).sum()
        reach = min(math.sqrt(reach**2 + 2 * gain), _MOST_REACH)
    cells = PAD * math.ceil(2 * reach / _CELL / PAD)
    affordable = min(_MOST_POINTS // len(chain.sums), 4096) // cells
    each = max(min(max(len(chain.starts), 16), affordable), 1)
    return (np.arange(cells * each) - cells * each // 2) * (_CELL / each), each


def _local_maxima(heights: Array, each: int, floor: float) -> list[tuple[float, int, int]]:
    """(height, date, place) of the best place of each cell that stands above the cells beside it, highest first."""
    cells = heights.reshape(len(heights), -1, each)
    tops = np.pad(cells.max(axis=2), ((0, 0), (1, 1)), constant_values=-np.inf)
    inner = tops[:, 1:-1]
    dates, found = np.nonzero((inner > tops[:, :-2]) & (inner >= tops[:, 2:]) & (inner > floor))
    places = found * each + cells[dates, found].argmax(axis=1)
    return sorted(zip(inner[dates, found].tolist(), dates.tolist(), places.tolist(), strict=True), reverse=True)


def _hides_a_dip(chain: _Chain, kappa: float, offsets: Array, excess: Array) -> bool:
    """Whether a payment falls deeply at a strike between two places of the grid, where k is not hopelessly high."""
    walk = chain.walk
    corners = [walk.legs[low:high, 2] for low, high in zip(walk.first_leg, walk.first_leg[1:], strict=False)]
    for observation, legs in walk.customs.items():
        corners[observation] = np.concatenate([corners[observation], *(leg.breaks for leg, _ in legs)])
    strikes = np.zeros((len(corners), PAD * math.ceil(max(1, *map(len, corners)) / PAD)))
    for row, own in zip(strikes, corners, strict=True):
        row[: len(own)] = own
    reached = strikes > walk.known[:, None]
    strikes = np.where(reached, strikes, (walk.known + chain.sums)[:, None])
    at = np.log((strikes - walk.known[:, None]) / chain.sums[:, None]) / chain.deviations[chain.date_of, None]
    right = np.searchsorted(offsets, at).clip(1, len(offsets) - 1)
    beside = (np.take_along_axis(chain.observed(offsets), side, axis=1) for side in (right - 1, right))
    seen = np.minimum(*(_paid(walk, chain.payments, observed) for observed in beside))
    hidden = np.minimum(*(_paid(walk, chain.payments, strikes * side) for side in (1, 1 + 1e-15)))
    dip = kappa * (seen - hidden)
    height = np.minimum(excess[chain.date_of[:, None], right - 1], excess[chain.date_of[:, None], right])
    return bool(np.any(reached & (abs(at) < offsets[-1]) & (dip > 5) & (height - dip < _DEPTH)))


def _is_new(shift: Array, found: list[tuple[float, Array]]) -> bool:
    return all(np.square(shift - other).sum() > _APART**2 for _, other in found)


@np.errstate(divide="ignore", over="ignore", under="ignore", invalid="ignore")
def find_peaks(walk: Walk) -> Peaks:
    """The peaks of a walk that has a step and a finite price."""
    rest = np.zeros(len(walk.deviations))
    chain = _Chain(walk, Payments(walk), _random_parts(walk, rest)[1], np.zeros(len(walk.known)))
    offsets, each = _grid(chain)
    paid, spacing = chain.paid(offsets), _CELL / each
    kappa = max(walk.kappa, _LEAST_RISK / max(float(abs(paid).max()), 1e-100))
    costs = np.minimum(kappa * paid, 1e200)
    search = _Search(chain, offsets, costs)
    excess = search.least - search.least[0].min()
    complete = not ((walk.legs[:, 2].any() or walk.customs) and _hides_a_dip(chain, kappa, offsets, excess))

    def distinct(candidates: list[tuple[float, int, int]], found: list[tuple[float, Array]]) -> list[Any]:
        """Adds the heights and shifts of the new ones to ``found``, and returns their forces."""
        nonlocal complete
        added = []
        for height, date, place in candidates[:_MOST_CANDIDATES]:
            forces = chain.forces(search.along(search.places, search.through(date, place)))
            if _is_new(shift := chain.shift(forces), found):
                complete &= 0 < place < len(offsets) - 1
                found.append((height, shift))
                added.append(forces)
        return added

    # The chain misjudges a far path of an average, so a peak that looks negligible may yet be the highest.
    on_dates = len(walk.owners) == len(walk.known)
    coarse: list[tuple[float, Array]] = []
    forces = distinct(_local_maxima(-excess, each, -2 * _DEPTH if on_dates else -np.inf), coarse)
    minima = [_refined(chain, kappa, one, spacing) for one in forces[:_MOST_REFINED]]
    lowest = min(k for _, k in minima)
    ranked = [(lowest - k, shift) for shift, k in minima] + coarse[_MOST_REFINED:]
    found: list[tuple[float, Array]] = []
    for height, shift in sorted(ranked, key=lambda peak: -peak[0]):
        if height > -_DEPTH and _is_new(shift, found):
            found.append((height, shift))

    spread = math.inf
    if math.hypot(*found[0][1]) < _GENTLE:
        # The mean is then near 1, and the price lies in what each date's payment adds to it or takes from it.
        added = log_excess(costs - search.along(costs, search.best)[:, None]) - excess
        bell = np.exp(-(offsets**2) / 2) * spacing / math.sqrt(2 * math.pi)
        spread = float(np.exp(added).sum() * spacing / math.sqrt(2 * math.pi))
        distinct(_local_maxima(added, each, added.max() - _DEPTH), found)
        # To first order in κ, the best forces are the payments' mean slopes. They see kinks and jumps.
        first_order = chain.shift((-(costs @ (bell * offsets)) / chain.deviations / chain.counts)[chain.date_of])
        is_linear = not (walk.legs[:, 2].any() or walk.customs)
        if math.hypot(*first_order) < (1e-3 if is_linear else _GENTLE):
            found[0] = (0.0, first_order)
    heights, shifts = zip(*found, strict=True)
    return Peaks(np.array(shifts), np.array(heights), kappa, spread, complete)
