"""Solves on finer and finer grids, and extrapolates, until each figure has settled.

A grid's error is a/level² + b/level³ and smaller terms, so three grids give an extrapolation. Its change from the one
before estimates that one's error, and is several times its own. Two extrapolations may agree by chance, so either the
change before that or the part that removing b contributes must be small too.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.extrapolation import richardson_weights
from lambertprice._base.numbers import Array
from lambertprice._core.american import Solver
from lambertprice._engines.american.holding import SolverInput
from lambertprice._engines.american.periods import DRIFT, JUMP, LENGTH, RATE, VARIANCE
from lambertprice._engines.american.positions import QUANTITY, STRIKE, Positions
from lambertprice._engines.functions import any_doubtful
from lambertprice._engines.valuation import GREEKS, PRICE, Wanted

VALUE, SLOPE, CURVATURE, COMPANIONS = range(4)
"""The solver's figures: the value and its derivatives in sign × ln(spot), then one for each further equation."""
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
PRICE_ERROR = 1e-6
"""As a share of the notional."""
OTHER_ERROR = 1e-4
"""For Greeks, the issuer's cost and the expected life: as a share of each one's size, plus its natural unit."""
MOST_DEVIATION, MOST_JUMPS, LEAST_DEVIATION_WITH_JUMPS = 3.0, 100.0, 0.01
MOST_RISK, MOST_RISK_ALONE = 1e3, 1e6
TESTED_FOR = (
    "vol·√maturity up to 3, and risk_aversion × notional up to 1,000, or to 1e6 for one American without jumps; with "
    "jumps, for up to 100 of them and vol·√maturity from 0.01; and where finer and finer grids come to agree. They may "
    "not if vol is close to zero for some of the time, if a second exercise region opens late, or, for the Greeks, if "
    "a forward curve has many steps"
)

_TARGET = 0.3  # refinement goes on until the estimated error is this share of the allowed one
_MOST_WORK = 2e8  # see `Solver.work`: no further grid is begun that would take more, for up to `_FEW_SETS`
_FEW_SETS = 50
_ALWAYS_TRIED = 8
_STEPS_PER_LIFE = 10  # at level 1, as in csrc/american/grid.h
_RELATIVE = 300  # at a large risk the price is far below the notional, and this many times it takes that one's place


def _rules(levels: tuple[int, ...]) -> Array:
    """From the values on four grids: the extrapolation, its change from the one before, and b's contribution."""
    latest, earlier, last_two = (richardson_weights(some, (2, 3)) for some in (levels[1:], levels[:3], levels[2:]))
    return np.array([np.r_[0, latest], np.r_[0, latest] - np.r_[earlier, 0], np.r_[0, latest] - np.r_[0, 0, last_two]])


_RULES = {LEVELS[last]: _rules(LEVELS[last - 3 : last + 1])[..., None] for last in range(3, len(LEVELS))}


class Allowance(NamedTuple):
    """The errors that one element's figures may have."""

    units: Array
    """Each figure's natural unit, which for the price is the notional. inf asks for nothing."""
    aversion: float
    slack: float = 1.0

    def errors(self, figures: Array) -> Array:
        errors, price = OTHER_ERROR * (abs(figures) + self.units), abs(figures[VALUE])
        relative = _RELATIVE * (price + 1 / max(self.aversion, 1e-100))
        errors[VALUE] = PRICE_ERROR * min(max(self.units[VALUE], price), relative)
        return self.slack * errors


def units_of(positions: Positions, wanted: Wanted) -> Array:
    """The natural units of the value and of its two derivatives in ln(spot); inf for those that are not wanted."""
    units, notional = np.full((len(positions.size), COMPANIONS), np.inf), positions.notional
    units[:, VALUE] = notional
    if wanted is not PRICE:
        units[:, SLOPE] = notional / 10
    if wanted is GREEKS:
        units[:, CURVATURE] = notional / np.sqrt(np.clip(positions.periods.totals[VARIANCE], 1e-4, 1))
    return units


class Refined(NamedTuple):
    figures: Array
    """Each is from the first level at which both it and the value settled, whichever others were wanted."""
    level: int
    settled: bool


def most_work(holding: SolverInput) -> float:
    return _MOST_WORK * max(1, len(holding.sets.held) / _FEW_SETS)


def affordable_level(holding: SolverInput, wanted: int) -> int:
    """For one wide grid. The work grows as the square of the level."""
    if len(holding.sets.held) * len(holding.periods) < _FEW_SETS:
        return wanted
    most = 4 * math.sqrt(most_work(holding) / holding.solver(wide=True).work(4))
    return int(min(wanted, max(most / 2, _ALWAYS_TRIED)))


def refine(holding: SolverInput, solver: Solver, allowance: Allowance) -> Refined:
    """The curvature does not settle below `curvature_level`. It is NaN if no grid is that fine."""
    grids: list[Any] = [solver.figures(level) for level in LEVELS[:3]]
    least_level = curvature_level(holding) if allowance.units[CURVATURE] < math.inf else 0.0
    figures, last_change = grids[0].copy(), np.full(len(grids[0]), np.inf)
    misses = last_change.copy()  # each figure's estimated error, over the allowed one
    with np.errstate(all="ignore"):
        for level, rules in _RULES.items():
            if (finer := solver.figures(level, most_work(holding) if level > _ALWAYS_TRIED else math.inf)) is None:
                break
            grids.append(finer)
            # Where the value has not settled the grid is too coarse, and other figures can agree only by chance.
            unsettled = ~(misses <= _TARGET) | (misses[VALUE] > _TARGET)
            sums = (rules * grids[-4:]).sum(axis=1)
            change, third_order = abs(sums[1:])
            error, last_change = np.maximum(change, np.fmin(third_order, last_change / 4)), change
            if level < least_level <= LEVELS[-1]:
                error[CURVATURE] = np.inf
            np.copyto(figures, sums[0], where=unsettled)
            np.copyto(misses, error / allowance.errors(sums[0]), where=unsettled)
            if (misses <= _TARGET).all() or (level >= 24 and not np.isfinite(finer).all()):
                break
    level = LEVELS[len(grids) - 1]
    if level < least_level:
        figures[CURVATURE] = misses[CURVATURE] = np.nan
    if holding.terms.rises:  # extrapolation can take a value or a slope that is all but zero below it
        figures[:CURVATURE] = np.maximum(figures[:CURVATURE], 0)
    return Refined(figures, level, bool((misses <= 1).all()))


def curvature_level(holding: SolverInput) -> float:
    """The least level at which gamma shows, where the spot is all but certain; elsewhere it is far below any level.

    Such a holder exercises as the spot passes rate·strike/(rate − drift), where waiting ceases to pay. All of gamma
    then comes of how that moment moves with the spot. A grid only has its steps to choose from, so it shows none,
    unless the spot's deviation by then covers what the drift does in a step.
    """
    length, drift, variance, rate = holding.periods[:, [LENGTH, DRIFT, VARIANCE, RATE]].T
    least, middles = 0.0, holding.middles
    for sign, strike, _, expiry, any_time, first, _ in holding.series:
        with np.errstate(all="ignore"):
            turning = rate * strike / (rate - drift)
            wait = (np.log(turning) - (np.cumsum(drift * length) - drift * length)) / drift
            deviation = np.sqrt(np.cumsum(variance * length) - variance * (length - wait))
            levels = abs(drift) * length.sum() / _STEPS_PER_LIFE / deviation
            is_best = (
                (wait > 0) & (wait < length) & (sign * drift * (rate - drift) > 0) & (sign * (turning - strike) > 0)
            )
        may_exercise = any_time & (holding.vesting[first] < middles) & (middles < expiry)
        least = np.max(levels, where=is_best & may_exercise, initial=least)
    return float(least)


def untested(positions: Positions) -> Any:
    """Where an element with some time left lies outside the tested range."""
    periods, blocks = positions.periods, positions.blocks
    variance, jumps = periods.totals[VARIANCE], periods.totals[JUMP]
    is_alone = (len(positions.exercise_times) == 1 and not positions.fits) & (jumps == 0)
    struck = (blocks[..., QUANTITY] * blocks[..., STRIKE]).sum(axis=1)
    risk = positions.aversion * np.where(is_alone, struck / MOST_RISK_ALONE, positions.notional / MOST_RISK)
    beyond = (risk > 1 + 1e-9) | (variance > MOST_DEVIATION**2)
    if jumps.any():
        beyond |= (jumps > MOST_JUMPS) | ((jumps > 0) & (variance < LEAST_DEVIATION_WITH_JUMPS**2))
        beyond |= variance + jumps * (positions.jumps**2).sum(axis=1) > MOST_DEVIATION**2
    return (beyond | any_doubtful(positions.fits)) & (periods.life > 0)
