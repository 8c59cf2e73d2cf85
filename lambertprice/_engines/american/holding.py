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


class Block(NamedTuple):
    """A row of `Positions.blocks`."""

    kind: float
    size: float
    strike: float
    expiry: float
    vesting: float
    grant: float


class Leg(NamedTuple):
    """A row of `Positions.legs`. This and the next three are the structs of csrc/american/american.h."""

    kind: float
    quantity: float
    strike: float
    date: float
    forfeitable: float = 0.0
    reinvests: float = 0.0


class Kink(NamedTuple):
    y: float
    date: float
    stake: float


class HoldingTerms(NamedTuple):
    sign: float
    log_spot: float
    kappa: float
    gamma: float
    jump_mean: float
    jump_sd: float
    exposure: float
    worst_low: float
    worst_high: float
    rises: bool
    barrier: float


class Series(NamedTuple):
    sign: float
    strike: float
    size: float
    expiry: float
    any_time: bool
    first: int
    blocks: int

    @property
    def places(self) -> slice:
        """Those of its blocks in `Holding.vesting`."""
        return slice(self.first, self.first + self.blocks)

    def beats(self, other: Series) -> bool:
        """Whether it pays no less now and has no longer to wait, so that it is as a rule exercised first."""
        comparable = self.sign == other.sign and self.any_time and self.expiry <= other.expiry
        return comparable and self.sign * self.strike <= self.sign * other.strike


class SolverInput(NamedTuple):
    """An lp_holding, and what ties it to its position."""

    terms: HoldingTerms
    periods: Array
    series: list[Series]
    vesting: list[float]
    dated: Rows
    legs: list[Leg]
    fits: Fits
    kinks: list[Kink]
    sets: Sets
    later: Rows
    block_numbers: list[int]
    """The position's number for each entry of ``vesting``."""
    leg_numbers: list[int]
    """The same for each leg; -1 for an option that expires today."""
    phases: list[int]
    """The number of each period's."""

    @property
    def middles(self) -> Array:
        """Of the periods. A date lies on the end of one but for rounding, so a middle tells which side it is on."""
        return _middles(self.periods)

    def solver(
        self, shifts: Array | None = None, leg_shifts: Array | None = None, *, tallies: bool = False, wide: bool = False
    ) -> Solver:
        return Solver(self, shifts, leg_shifts, tallies, wide, _room)

    def paid_now(self) -> float:
        """What the blocks that may be exercised today pay."""
        paid = 0.0
        for series, is_dated in zip(self.series, self.dated[0], strict=True):
            vested = bisect.bisect(self.vesting[series.places], self.middles[0]) if series.any_time or is_dated else 0
            paid += vested * series.size * max(series.sign * (1 - series.strike), 0)
        return paid

    def record(
        self, level: int, region_times: Array, table_times: Array = _NO_TIMES
    ) -> tuple[Array, Array, Array, Array]:
        """`Solver.record`, on a grid that serves other spots than today's."""
        regions_a_row = 2 if len(self.series) < 2 else 4 + 2 * int(self.dated.any(axis=0).sum())
        return self.solver(wide=True).record(level, region_times, regions_a_row, table_times)


def _middles(periods: Array) -> Array:
    return np.asarray(periods[:, START] + periods[:, LENGTH] / 2)


def _in_series(blocks: dict[int, Block], times: list[Array | None]) -> tuple[list[Series], list[int]]:
    """Blocks that differ only in their vesting are one series. Returns those, and the blocks' numbers in order."""
    alike: dict[tuple[Any, ...], list[int]] = {}
    for number, block in sorted(blocks.items(), key=lambda item: item[1].vesting):
        listed, size = times[int(block.grant)], f"{block.size:.12g}"
        terms = block.kind, block.strike, block.expiry, size, None if listed is None else listed.tobytes()
        alike.setdefault(terms, []).append(number)
    series, order = [], list[int]()
    for numbers in alike.values():
        kind, size_of_each, strike, expiry, _, grant = blocks[numbers[0]]
        sign, any_time = 1.0 if kind == CALL else -1.0, times[int(grant)] is None
        series.append(Series(sign, max(strike, 1e-300), size_of_each, expiry, any_time, len(order), len(numbers)))
        order += numbers
    return series, order


def _beaten_by(series: list[Series]) -> tuple[Counts, ...]:
    """Of two that beat each other, the one that vests first goes first."""
    return tuple(
        tuple(at for at, other in enumerate(series) if other.beats(own) and (at < place or not own.beats(other)))
        for place, own in enumerate(series)
    )


def _phases(series: list[Series], vesting: list[float], middles: list[float]) -> tuple[tuple[Phase, ...], list[int]]:
    """The phases, and the number of each period's."""
    dates = {*vesting, *(own.expiry for own in series)}
    changes = sorted({0, len(middles), *(bisect.bisect(middles, date) for date in dates)})
    phases, numbers, middles = list[Phase](), list[int](), [*middles, math.inf]
    for first, past in itertools.pairwise(changes):
        unvested = tuple(own.blocks - bisect.bisect(vesting[own.places], middles[first]) for own in series)
        numbers += [len(phases)] * (past - first)
        phases.append(Phase(unvested, tuple(own.expiry > middles[past] for own in series)))
    return tuple(phases), numbers


def _dated(periods: Array, lists: list[Array | None]) -> Rows:
    """`Holding.dated`, from each series' exercise times."""
    dated, starts = np.zeros((len(periods), len(lists)), np.int32), periods[:, START]
    for place, listed in enumerate(lists):
        if listed is not None:
            tolerance = SAME_DATE * (starts[-1] + periods[-1, LENGTH])
            dated[:, place] = listed.searchsorted(starts + tolerance, "right") > listed.searchsorted(starts - tolerance)
    return dated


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


def _kinks(series: list[Series], legs: list[Leg], fits: Fits, sign: float, log_spot: float) -> list[Kink]:
    """There are legs only where the sign is 1."""
    kinks = [Kink(sign * math.log(own.strike), own.expiry, own.blocks * own.size * own.strike) for own in series]
    for leg, fit in zip(legs, fits, strict=True):
        if fit:
            kinks += [Kink(y, leg.date, stake) for y, stake in _function_kinks(fit, log_spot, leg.quantity)]
        elif leg.kind not in (STOCK, CASH):
            stake = abs(leg.quantity) * leg.strike if leg.kind in (PUT, CALL) else math.inf
            kinks.append(Kink(math.log(max(leg.strike, 1e-300)), leg.date, stake))
    return sorted(kinks)


def _exposure(series: list[Series], legs: list[Leg], forward: float) -> float:
    """The size of the Customs is part of the unit of money, so together they count 1."""
    exposure = sum(own.blocks * own.size * max(own.strike, forward) for own in series)
    for leg in legs:
        if leg.kind != CUSTOM:
            exposure += abs(leg.quantity) * (max(leg.strike, forward) if leg.kind in (STOCK, PUT, CALL) else 1)
    return exposure + any(leg.kind == CUSTOM for leg in legs)


def holding_of(
    positions: Positions, element: int, only_block: int | None = None, multiple: float = math.inf
) -> SolverInput:
    """With ``only_block``, that block alone, which is exercised at a ``multiple`` of its strike."""
    periods = positions.periods.table[element]
    periods = periods[periods[:, LENGTH] > 0]
    middles, gamma = _middles(periods).tolist(), float(positions.gamma[element]) if only_block is None else 0.0
    given = enumerate(map(Leg._make, positions.legs[element].tolist() if only_block is None else ()))
    numbered, blocks = [(number, leg) for number, leg in given if leg.quantity], {}
    for number, block in enumerate(map(Block._make, positions.blocks[element].tolist())):
        if block.size and only_block in (None, number):
            if block.expiry > middles[0]:
                blocks[number] = block
            else:  # it expires today, and leaves no choice
                numbered.append((-1, Leg(*block[:4])))
    leg_numbers, legs = [number for number, _ in numbered], [leg for _, leg in numbered]
    fits = [positions.fits[number] if number >= 0 else None for number in leg_numbers]

    series, order = _in_series(blocks, positions.exercise_times)
    vesting = [blocks[number].vesting for number in order]
    dated = _dated(periods, [positions.exercise_times[int(blocks[order[own.first]].grant)] for own in series])
    phases, phase_of = _phases(series, vesting, middles)
    has_awards = any(leg.forfeitable for leg in legs)
    sets = sets_of(tuple(own.blocks for own in series), phases, _beaten_by(series), has_awards)
    later = sets.reached[phase_of]
    later[[bisect.bisect(phase_of, phase) - 1 for phase in range(len(phases))]] = sets.expired

    sign, log_spot = (
        -1.0 if not legs and all(own.sign < 0 for own in series) else 1.0,
        math.log(positions.spot[element]),
    )
    rises = all(own.sign == sign for own in series) and all(
        leg.kind in (STOCK, CALL) and leg.quantity > 0 for leg in legs
    )
    kinks, barrier = [kink for kink in _kinks(series, legs, fits, sign, log_spot) if kink.date > middles[0]], math.inf
    if only_block is not None and series:
        barrier = kinks[0].y + math.log(multiple)
        kinks.append(Kink(barrier, series[0].expiry, 0.0))
    # Beyond the last strike a payoff is linear, and aversion loses its hold where that is worth less than 1/gamma.
    exposure = _exposure(series, legs, float(positions.periods.forward[element]))
    hold = math.log1p(gamma * exposure) + 2 if legs and gamma > 0 else -math.inf
    worst_low = min(kinks[0].y if kinks else math.inf, -hold)
    worst_high = max(kinks[-1].y if kinks and not rises else -math.inf, hold if any(fits) else -math.inf)
    kappa, (mean, sd) = gamma * positions.periods.unhedged_share[element], positions.jumps[element]
    terms = HoldingTerms(sign, log_spot, kappa, gamma, mean, sd, exposure, worst_low, worst_high, rises, barrier)
    return SolverInput(
        terms, periods, series, vesting, dated, legs, fits, kinks, sets, later, order, leg_numbers, phase_of
    )
