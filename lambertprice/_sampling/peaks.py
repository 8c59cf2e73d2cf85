"""The paths of a walk around which its mean of e^(−κH) has its mass.

With z the walk's standard normals, those are the minima of k = κH + |z|²/2. For a long stock there is one, the saddle
path. Options can give many, so the search is global: dynamic programming on a grid, and then in a shrinking corridor
around each minimum.

No part of an estimate comes from here: any shifts give an unbiased mean.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.walks import PAD
from lambertprice._engines.walk import Walk
from lambertprice._sampling.chain import Chain, Search, paid_on_path
from lambertprice._sampling.proposal import log_excess

_REACH, _MOST_REACH = 8.0, 200.0  # of the grid, in deviations
_MOST_DEVIATION = 8.0  # of the last ln(spot): much beyond, a mean lies where paths are cut off
_CELL = 0.5  # deviations in which the grid may have one peak: its rounding makes ripples on a smaller scale
_MOST_POINTS = 2**21  # observations times places
_LEAST_RISK = 1e-20  # κ times the payoff's range on the grid: this stands in for less
_DEPTH = 14.0  # a peak this far below the highest, in logarithm, is within the error of a billion samples
_DEEP = 5.0  # samples find a place where k is lower than the search thought by less than this
_GRID_ERROR = 0.02  # of the fall of k from z = 0
_APART = 2.0  # normals around one path reach another that is closer than this
_SHOULDER = 1.5  # and reach the shoulder around z = 0 from closer than this
_SMALL_SHIFT = 0.5  # a shift shorter than this is small
_MOST_CANDIDATES, _MOST_REFINED, _MOST_ROUNDS = 256, 6, 40
_CORRIDOR = np.arange(-8.0, 8.0)
_CORRECTIONS = 5


class Peaks(NamedTuple):
    shifts: Array
    """The z of each, a row a peak. The first is the lowest minimum of k, and all are well apart."""
    log_heights: Array
    """Of the integrand, or of what a payment adds to it, over its highest value."""
    lowest: float
    """k at the first, without the walk's cash."""
    kappa: float
    """The walk's, or a tiny one that stands in for zero."""
    spread: float
    """Roughly E|e^(−κ(H − H₀)) − 1| under plain sampling, where that is below 1."""
    complete: bool
    """False if there may be mass that the search could not see."""


def _refined(chain: Chain, kappa: float, forces: Array, spacing: float) -> tuple[Array, float]:
    """The z of the minimum near a path of the grid, and k there."""
    shift, logs = chain.shift(forces), chain.logs_on(chain.path_of(forces))
    for _ in range(_MOST_ROUNDS):
        checkpoint(0)
        # The corridor follows the observations, so that a jump stays inside it as the chain is corrected.
        chain = chain.around(forces)
        offsets = chain.offsets_to(logs)[:, None] + spacing * _CORRIDOR
        search = Search(chain, offsets, kappa * chain.paid(offsets))
        path = search.along(search.places, search.best)
        forces, logs = chain.forces(path), chain.logs_on(path)
        before, shift = shift, chain.shift(forces)
        moved, wanted = math.dist(before, shift), 1e-3 * min(max(math.hypot(*shift), 1e-3), 1)
        if spacing < wanted and moved < 30 * wanted:
            break
        at_edge = min(search.best) == 0 or max(search.best) == len(_CORRIDOR) - 1
        spacing = 2 * spacing if at_edge else max(spacing / 4, wanted / 2)
    # The chain's own payments count, since the true path may end a hair on the wrong side of a jump.
    paid = search.along(chain.by_date(chain.paid_on(chain.observed(offsets))), search.best).sum()
    return shift, float(kappa * paid + shift @ shift / 2)


def _corrected(chain: Chain, forces: Array) -> Array:
    """The z of a path on which the true averages are what the chain took them for, on its path of ``forces``."""
    logs = chain.logs_on(chain.path_of(forces))
    for _ in range(_CORRECTIONS if chain.walk.has_averages else 0):
        chain = chain.around(forces)
        forces = chain.forces(chain.path + chain.offsets_to(logs) * chain.deviations)
    return chain.shift(forces)


def _grid(chain: Chain) -> tuple[Array, int]:
    """Offsets that hold every path that can matter, and how many of them make a cell.

    A path beyond a reach of r costs r²/2, and can gain no more than κ times the way down to each date's least payment.
    """
    reach = _REACH + 2 * chain.deviations[-1]
    if chain.walk.kappa:
        gain = -chain.walk.kappa * chain.paid(np.sinh(np.arange(-64, 64) / 10)).min(axis=1).sum()
        reach = min(math.sqrt(reach**2 + 2 * gain), _MOST_REACH)
    cells = PAD * math.ceil(2 * reach / _CELL / PAD)
    affordable = min(_MOST_POINTS // len(chain.sums), 4096) // cells
    finest = math.ceil(4 * (chain.deviations / np.sqrt(chain.steps)).max())  # eight places to the deviation of a step
    each = max(min(max(len(chain.starts), finest, 16), affordable), 1)
    return (np.arange(cells * each) - cells * each // 2) * (_CELL / each), each


def _local_maxima(heights: Array, each: int, floor: float) -> list[tuple[float, int, int]]:
    """(height, date, place) of the best place of each cell that stands above the cells beside it, highest first."""
    cells = heights.reshape(len(heights), -1, each)
    tops = np.pad(cells.max(axis=2), ((0, 0), (1, 1)), constant_values=-np.inf)
    inner = tops[:, 1:-1]
    dates, peaks = np.nonzero((inner > tops[:, :-2]) & (inner >= tops[:, 2:]) & (inner > floor))
    places = peaks * each + cells[dates, peaks].argmax(axis=1)
    return sorted(zip(inner[dates, peaks].tolist(), dates.tolist(), places.tolist(), strict=True), reverse=True)


def _hides_a_dip(chain: Chain, kappa: float, offsets: Array, excess: Array) -> bool:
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
    seen = np.minimum(*(chain.paid_on(observed) for observed in beside))
    hidden = np.minimum(*(chain.paid_on(strikes * side) for side in (1, 1 + 1e-15)))
    dip = kappa * (seen - hidden)
    height = np.minimum(excess[chain.date_of[:, None], right - 1], excess[chain.date_of[:, None], right])
    return bool(np.any(reached & (abs(at) < offsets[-1]) & (dip > _DEEP) & (height - dip < _DEPTH)))


def _hides_a_spike(chain: Chain, kappa: float, offsets: Array, excess: Array, each: int) -> bool:
    """Whether observations that share a date pay in opposite ways, by more than it costs to part them."""
    if not chain.spans.any():
        return False
    paid, heights = chain.paid_on(chain.observed(offsets[::each])), excess[:, ::each]
    for cells in 1, 2, 4, 8:
        changes = paid[:, cells:] - paid[:, :-cells]
        gain = kappa * (chain.by_date(abs(changes)) - abs(chain.by_date(changes))) / 2
        cost = np.where(chain.spans > 0, (cells // 2 * _CELL * chain.deviations) ** 2 / (2 * chain.spans), np.inf)
        gain -= cost[:, None]
        if np.any((gain > _DEEP) & (np.minimum(heights[:, cells:], heights[:, :-cells]) - gain < _DEPTH)):
            return True
    return False


def _is_new(shift: Array, others: list[Array]) -> bool:
    return not others or bool(np.square(np.array(others) - shift).sum(axis=1).min() > _APART**2)


class _Candidate(NamedTuple):
    """A path on the grid."""

    height: float
    forces: Array
    places: list[int]


class _Survey:
    """The search on the whole grid."""

    def __init__(self, walk: Walk) -> None:
        self.chain = chain = Chain.at_rest(walk)
        self.offsets, self.each = _grid(chain)
        paid = chain.paid(self.offsets)
        self.kappa = max(walk.kappa, _LEAST_RISK / max(float(abs(paid).max()), 1e-100))
        self.at_rest = self.kappa * paid_on_path(walk, 0 * walk.deviations)  # k at z = 0
        self.costs = np.minimum(self.kappa * paid, 1e200)
        self.search = Search(chain, self.offsets, self.costs)
        self.excess = self.search.least - self.search.least[0].min()  # k, over its lowest
        view = chain, self.kappa, self.offsets, self.excess
        self.complete = not walk.has_options or not (_hides_a_dip(*view) or _hides_a_spike(*view, self.each))
        self.complete &= math.hypot(*walk.deviations) <= _MOST_DEVIATION

    def _distinct(self, heights: Array, floor: float, known: list[Array]) -> list[_Candidate]:
        """The paths through the local maxima of ``heights``, but for those that lie near another."""
        chain, search, shifts, distinct = self.chain, self.search, list(known), []
        for height, date, place in _local_maxima(heights, self.each, floor)[:_MOST_CANDIDATES]:
            places = search.through(date, place)
            forces = chain.forces(search.along(search.places, places))
            if _is_new(shift := chain.shift(forces), shifts):
                self.complete &= 0 < place < len(self.offsets) - 1
                shifts.append(shift)
                distinct.append(_Candidate(height, forces, places))
        return distinct

    def minima(self) -> tuple[list[tuple[float, Array]], float, _Candidate]:
        """The height and z of each minimum of k that matters, lowest first; k at that one, and its path on the grid."""
        # The chain misjudges a far path of an average, so a peak that looks negligible may yet be the highest.
        coarse = self._distinct(-self.excess, -np.inf if self.chain.walk.has_averages else -2 * _DEPTH, [])
        refined = [_refined(self.chain, self.kappa, one.forces, _CELL / self.each) for one in coarse[:_MOST_REFINED]]
        lowest, best = min((k, number) for number, (_, k) in enumerate(refined))
        if self.chain.spans.any() and self.chain.walk.has_options:
            # Shared dates are further apart than their observations. A gain that rests on that may still be real.
            promised, kept = float(self.search.least[0].min()), lowest - self.at_rest
            self.complete &= kept - promised < _DEEP + _GRID_ERROR * abs(promised)
        ranked = [(lowest - k, shift) for shift, k in refined]
        ranked += [
            (one.height, _corrected(self.chain, one.forces)) for one in coarse[_MOST_REFINED:] if one.height > -_DEPTH
        ]
        peaks: list[tuple[float, Array]] = []
        for height, shift in sorted(ranked, key=lambda peak: -peak[0]):
            if height > -_DEPTH and _is_new(shift, [other for _, other in peaks]):
                peaks.append((height, shift))
        return peaks, lowest, coarse[best]

    def far_payments(self, best: _Candidate, known: list[Array]) -> tuple[list[tuple[float, Array]], float]:
        """The peaks of what each date's payment adds to the integrand or takes from it, and their total mass."""
        change = self.costs - self.search.along(self.costs, best.places)[:, None]
        added = log_excess(change) - self.excess - best.height
        far = self._distinct(added, added.max() - _DEPTH, known)
        mass = float(np.exp(added).sum()) * _CELL / self.each / math.sqrt(2 * math.pi)
        return [(min(one.height, 0.0), _corrected(self.chain, one.forces)) for one in far], mass

    def first_order_shift(self) -> Array:
        """To first order in κ the best forces are the payments' mean slopes, which see kinks and jumps as well."""
        chain, offsets = self.chain, self.offsets
        bell = np.exp(-(offsets**2) / 2)
        slopes = (self.costs * (offsets * bell)).sum(axis=1) / bell.sum() / chain.deviations
        return chain.shift((-slopes / chain.counts)[chain.date_of])


@np.errstate(divide="ignore", over="ignore", under="ignore", invalid="ignore")
def find_peaks(walk: Walk) -> Peaks:
    """The peaks of a walk that has a step and a finite price."""
    survey = _Survey(walk)
    (peaks, lowest, best), spread = survey.minima(), math.inf
    if math.hypot(*peaks[0][1]) < _SMALL_SHIFT:
        # The mean is then near 1, and the price lies in how the payments move it from there.
        more, spread = survey.far_payments(best, [shift for _, shift in peaks])
        peaks += more
        # A stock keeps its saddle path, unless that is too short for the search to resolve.
        if math.hypot(*(first_order := survey.first_order_shift())) < (_SMALL_SHIFT if walk.has_options else 1e-3):
            peaks[0] = 0.0, first_order
    elif walk.has_options and survey.at_rest - lowest < _DEEP and all(math.hypot(*z) > _SHOULDER for _, z in peaks):
        # Where options stop paying, the integrand can have a wide shoulder around z = 0 with no peak on it.
        peaks.append((min(lowest - survey.at_rest, 0.0), 0 * walk.deviations))
    heights, shifts = zip(*peaks, strict=True)
    return Peaks(np.array(shifts), np.array(heights), lowest, survey.kappa, spread, survey.complete)
