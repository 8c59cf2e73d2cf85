"""One element as the solver takes it: its periods, its blocks in series, its legs, and where their payoffs bend."""

from __future__ import annotations

import bisect
import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array
from lambertprice._core.american import Solver
from lambertprice._engines.american.periods import LENGTH, START
from lambertprice._engines.american.positions import CALL, CASH, CUSTOM, PUT, STOCK, Positions
from lambertprice._engines.american.sets import Counts, Phase, Rows, Sets, sets_of
from lambertprice._engines.functions import TERMS, Fits, Fitted
from lambertprice.claims import SAME_DATE

_room = partial(make_room, what="the grid of a holding", cure="use fewer vesting blocks, or fewer dates")
_NO_TIMES = np.empty(0)


class Series(NamedTuple):
    """An lp_series of csrc/american/american.h."""

    sign: float
    strike: float
    size: float
    expiry: float
    any_time: float
    first: int
    blocks: int

    def beats(self, other: Series) -> bool:
        """Whether it pays no less now and has no longer to wait, so that it is as a rule exercised first."""
        comparable = self.sign == other.sign and self.any_time and self.expiry <= other.expiry
        return bool(comparable) and self.sign * self.strike <= self.sign * other.strike


class Holding(NamedTuple):
    """An lp_holding, and what ties it to its position."""

    terms: Array
    periods: Array
    series: Array
    vesting: Array
    dated: Rows
    legs: Array
    fits: Fits
    kinks: Array
    sets: Sets
    later: Rows
    blocks: list[int]
    """The position's number for each entry of ``vesting``."""
    leg_numbers: list[int]
    """The same for each leg; -1 for an option that expires today."""
    phases: list[int]
    """The number of each period's."""
    sign: float
    rises: bool

    def solver(
        self, shifts: Array | None = None, leg_shifts: Array | None = None, *, tallies: bool = False, wide: bool = False
    ) -> Solver:
        return Solver(self, shifts, leg_shifts, tallies, wide, _room)

    def paid_now(self) -> float:
        """What the blocks that may be exercised today pay."""
        paid, today = 0.0, self.periods[0, START] + self.periods[0, LENGTH] / 2
        for (sign, strike, size, _, any_time, first, blocks), is_dated in zip(self.series, self.dated[0], strict=True):
            vested = np.count_nonzero(self.vesting[int(first) : int(first + blocks)] < today)
            paid += bool(any_time or is_dated) * vested * size * max(sign * (1 - strike), 0)
        return paid

    def record(
        self, level: int, region_times: Array, table_times: Array = _NO_TIMES
    ) -> tuple[Array, Array, Array, Array]:
        """`Solver.record`, on a grid that serves other spots than today's."""
        regions_a_row = 2 if len(self.series) < 2 else 4 + 2 * int(self.dated.any(axis=0).sum())
        return self.solver(wide=True).record(level, region_times, regions_a_row, table_times)


def _in_series(blocks: list[list[float]], times: list[Array | None]) -> tuple[list[Series], list[int]]:
    """Blocks that differ only in their vesting are one series. Returns those, and the blocks' numbers in order."""
    alike: dict[tuple[Any, ...], list[int]] = {}
    for number in sorted(range(len(blocks)), key=lambda number: blocks[number][4]):
        kind, size, strike, expiry, _, grant = blocks[number]
        listed = times[int(grant)]
        if size > 0:
            key = kind, strike, expiry, float(f"{size:.12g}"), None if listed is None else listed.tobytes()
            alike.setdefault(key, []).append(number)
    series, order = [], list[int]()
    for (kind, strike, expiry, _, listed), numbers in alike.items():
        size = blocks[numbers[0]][1]
        series.append(
            Series(1.0 if kind == CALL else -1.0, strike, size, expiry, listed is None, len(order), len(numbers))
        )
        order += numbers
    return series, order


def _beaten_by(series: list[Series]) -> tuple[Counts, ...]:
    """Of two that beat each other, the one that vests first goes first."""
    return tuple(
        tuple(
            at
            for at, other in enumerate(series)
            if other.beats(own) and (at < place or not own.beats(other)) and at != place
        )
        for place, own in enumerate(series)
    )


def _phases(series: list[Series], vesting: list[float], middles: list[float]) -> tuple[tuple[Phase, ...], list[int]]:
    """The phases, and the number of each period's. A date lies after a period if it lies after its middle."""
    changes = sorted(
        {bisect.bisect(middles, date) for date in (*vesting, *(own.expiry for own in series))} | {0, len(middles)}
    )
    phases, numbers, middles = list[Phase](), list[int](), [*middles, math.inf]
    for first, past in itertools.pairwise(changes):
        ends = [own.first + own.blocks for own in series]
        unvested = (
            end - bisect.bisect(vesting, middles[first], own.first, end) for own, end in zip(series, ends, strict=True)
        )
        numbers += [len(phases)] * (past - first)
        phases.append(Phase(tuple(unvested), tuple(own.expiry > middles[past] for own in series)))
    return tuple(phases), numbers


def _function_kinks(fit: Fitted, log_spot: float, quantity: float) -> list[tuple[float, float]]:
    """ln(spot) and the stake wherever a Custom's neighbouring pieces disagree in their value or their slope."""
    pieces = fit.pieces[(fit.pieces[:, 1] - fit.pieces[:, 0] > 1e-6) & (abs(fit.pieces[:, 0] - log_spot) < 40)]
    low, high, series, orders = pieces[:, 0], pieces[:, 1], quantity * pieces[:, 2 : 2 + TERMS], np.arange(TERMS)
    # At the right end of a piece T_k is 1 and its slope k², and at the left they alternate in sign.
    signs, per_width = (-1.0) ** orders, 2 / (high - low)
    ends, slopes = series.sum(axis=1), series @ orders**2 * per_width
    steps = abs((series @ signs)[1:] - ends[:-1] - slopes[:-1] * (low[1:] - high[:-1]))
    bends = abs((series @ (-signs * orders**2) * per_width)[1:] - slopes[:-1])
    scale = 1 + abs(ends[:-1])
    stakes = np.where(steps > 1e-7 * scale + bends * (low[1:] - high[:-1]), np.inf, bends)
    shown = stakes > 1e-4 * scale
    return list(zip(((low[1:] + high[:-1]) / 2 - log_spot)[shown].tolist(), stakes[shown].tolist(), strict=True))


def _kinks(
    series: list[Series], legs: list[list[float]], fits: Fits, log_spot: float
) -> list[tuple[float, float, float]]:
    """Each has ln(strike), its date and its stake."""
    kinks = [(math.log(own.strike), own.expiry, own.blocks * own.size * own.strike) for own in series]
    for (kind, quantity, strike, date, _, _), fit in zip(legs, fits, strict=True):
        if fit:
            kinks += [(place, date, stake) for place, stake in _function_kinks(fit, log_spot, quantity)]
        elif kind > CASH:
            kinks.append((math.log(strike), date, abs(quantity) * strike if kind <= CALL else math.inf))
    return kinks


def holding_of(
    positions: Positions, element: int, *, only_block: int | None = None, multiple: float = math.inf
) -> Holding:
    """With ``only_block``, that block alone, which is exercised at a ``multiple`` of its strike."""
    periods = positions.periods.table[element]
    periods = periods[periods[:, LENGTH] > 0]
    middles = (periods[:, START] + periods[:, LENGTH] / 2).tolist()
    blocks, legs = positions.blocks[element].tolist(), positions.legs[element].tolist()
    gamma, forward = float(positions.gamma[element]), float(positions.periods.forward[element])
    if only_block is not None:
        gamma, legs = 0.0, []
        for number, block in enumerate(blocks):
            block[1] *= number == only_block

    leg_numbers = [number for number, leg in enumerate(legs) if leg[1] != 0]
    legs, fits = [legs[number] for number in leg_numbers], [positions.fits[number] for number in leg_numbers]
    for block in blocks:
        block[2] = max(block[2], 1e-300)
        if block[1] and block[3] < middles[0]:  # it expires today, and leaves no choice
            legs, fits, leg_numbers = [*legs, [*block[:4], 0, 0]], [*fits, None], [*leg_numbers, -1]
            block[1] = 0
    series, order = _in_series(blocks, positions.exercise_times)
    vesting = [blocks[number][4] for number in order]

    phases, numbers = _phases(series, vesting, middles)
    sets = sets_of(tuple(own.blocks for own in series), phases, _beaten_by(series), any(leg[4] for leg in legs))
    later = sets.reached[numbers]
    later[[bisect.bisect(numbers, number) - 1 for number in range(len(phases))]] = sets.expired
    dated, tolerance = (
        np.zeros((len(periods), len(series)), np.int32),
        SAME_DATE * (periods[-1, START] + periods[-1, LENGTH]),
    )
    for place, own in enumerate(series):
        if (listed := positions.exercise_times[int(blocks[order[own.first]][5])]) is not None:
            starts = periods[:, START]
            dated[:, place] = listed.searchsorted(starts + tolerance, "right") > listed.searchsorted(starts - tolerance)

    sign = -1.0 if not legs and all(own.sign < 0 for own in series) else 1.0
    rises = all(own.sign == sign for own in series) and all(leg[0] in (STOCK, CALL) and leg[1] > 0 for leg in legs)
    log_spot, barrier = math.log(positions.spot[element]), math.inf
    kinks = sorted(
        (sign * y, date, stake) for y, date, stake in _kinks(series, legs, fits, log_spot) if date > middles[0]
    )
    if only_block is not None and series:
        barrier = kinks[0][0] + math.log(multiple)
        kinks.append((barrier, series[0].expiry, 0.0))
    exposure = sum(own.blocks * own.size * max(own.strike, forward) for own in series)
    exposure += sum(
        abs(leg[1]) * (max(leg[2], forward) if leg[0] in (STOCK, PUT, CALL) else leg[0] != CUSTOM) for leg in legs
    )
    exposure += any(fits)

    # Beyond the last strike a payoff is linear, and aversion loses its hold where that is worth less than 1/gamma.
    slack = math.log1p(gamma * exposure) + 2 if legs and gamma > 0 else -math.inf
    worst_low = min(kinks[0][0] if kinks else math.inf, -slack)
    worst_high = -math.inf if rises else max(kinks[-1][0] if kinks else -math.inf, slack if any(fits) else -math.inf)
    kappa = gamma * positions.periods.unhedged_share[element]
    terms = np.array(
        [sign, log_spot, kappa, gamma, *positions.jumps[element], exposure, worst_low, worst_high, rises, barrier]
    )
    arrays = (
        np.array(series, float),
        np.array(vesting, float),
        dated,
        np.array(legs, float),
        fits,
        np.array(kinks, float),
    )
    return Holding(terms, periods, *arrays, sets, later, order, leg_numbers, numbers, sign, rises)
