"""Solves on finer and finer grids, and extrapolates, until each figure has settled.

A grid's error is a/level² + b/level³ and smaller terms, so three grids give an extrapolation. Its change from the one
before estimates that one's error, and is several times its own. Two extrapolations may agree by chance, so either the
change before that or the part that removing b contributes must be small too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.extrapolation import richardson_weights
from lambertprice._base.numbers import Array
from lambertprice._core.american import Solver
from lambertprice._engines.american.grants import (
    DRIFT,
    EXIT_RATE,
    GAMMA,
    KAPPA,
    LENGTH,
    RATE,
    SIGN,
    STRIKE,
    UNVESTED,
    VARIANCE,
    Grants,
)

VALUE, SLOPE, CURVATURE, COMPANIONS = range(4)
"""The solver's figures: the value and its derivatives in sign × ln(spot), then one for each further equation."""
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
PRICE_ERROR = 1e-6
"""As a share of the notional."""
OTHER_ERROR = 1e-4
"""For Greeks, the issuer's cost and the expected life: as a share of each one's size, plus its natural unit."""
MOST_RISK, MOST_DEVIATION = 1e6, 3.0
TESTED_FOR = (
    "vol·√maturity up to 3 and risk_aversion × quantity × strike up to 1e6, where finer and finer grids come to agree. "
    "They may not if vol is close to zero for some of the time, or if a second exercise region opens late"
)

_AIM = 0.3  # refinement goes on until the estimated error is this share of the allowed one
_MOST_WORK = 2e8  # see `Solver.work`: no further grid is begun that would take more
_ALWAYS_TRIED = 8
_STEPS_PER_LIFE = 11  # at level 1, as in csrc/american/grid.h
_RELATIVE = 300  # at a large risk the price is far below the notional, and this many times it takes that one's place


def _weights(levels: tuple[int, ...]) -> Array:
    """Of the values on these grids, for their extrapolation."""
    return richardson_weights(levels, (2, 3))


def _rules(levels: tuple[int, ...]) -> Array:
    """From the values on four grids: the extrapolation, its change from the one before, and b's contribution."""
    latest, earlier = np.r_[0, _weights(levels[1:])], np.r_[_weights(levels[:3]), 0]
    return np.array([latest, latest - earlier, latest - np.r_[0, 0, _weights(levels[2:])]])


_RULES = {LEVELS[last]: _rules(LEVELS[last - 3 : last + 1])[..., None] for last in range(3, len(LEVELS))}


class Refined(NamedTuple):
    figures: Array
    """Each is from the first level at which both it and the value settled, whichever others were wanted."""
    level: int
    settled: bool


def refine(solver: Solver, allowed: Callable[[Array], Array], curvature_level: float = 0.0) -> Refined:
    """``allowed`` gives the error that each figure may have, from the figures.

    The curvature does not settle below ``curvature_level``. It is NaN if no grid is that fine.
    """
    found = [solver.figures(level) for level in LEVELS[:3]]
    figures, last_change = found[0].copy(), np.full(len(found[0]), np.inf)
    misses = last_change.copy()  # each figure's estimated error, over the allowed one
    for level, rules in _RULES.items():
        if level > _ALWAYS_TRIED and solver.work(level) > _MOST_WORK:
            break
        found.append(solver.figures(level))
        # Where the value has not settled the grid is too coarse, and other figures can agree only by chance.
        unsettled = ~(misses <= _AIM) | (misses[VALUE] > _AIM)
        sums = (rules * found[-4:]).sum(axis=1)
        change, third_order = abs(sums[1:])
        error, last_change = np.maximum(change, np.minimum(third_order, last_change / 4)), change
        if level < curvature_level <= LEVELS[-1]:
            error[CURVATURE] = np.inf
        np.copyto(figures, sums[0], where=unsettled)
        np.copyto(misses, error / allowed(sums[0]), where=unsettled)
        if (misses <= _AIM).all() or not np.isfinite(sums).all():
            break
    level = LEVELS[len(found) - 1]
    if level < curvature_level:
        figures[CURVATURE] = misses[CURVATURE] = np.nan
    return Refined(figures, level, bool((misses <= 1).all()))


def curvature_levels(grants: Grants) -> Array:
    """The least level at which gamma shows, where the spot is all but certain; elsewhere it is far below any level.

    Such a holder exercises as the spot passes rate·strike/(rate − drift), where waiting ceases to pay. All of gamma
    then comes of how that moment moves with the spot. A grid only has its steps to choose from, so it shows none,
    unless the spot's deviation by then covers what the drift does in a step.
    """
    length, drift, variance, rate = (grants.stretches[..., column] for column in (LENGTH, DRIFT, VARIANCE, RATE))
    sign, strike = grants.terms[:, [SIGN]], grants.terms[:, [STRIKE]]
    with np.errstate(all="ignore"):
        turning = rate * strike / (rate - drift)
        wait = (np.log(turning) - (np.cumsum(drift * length, axis=1) - drift * length)) / drift
        deviation = np.sqrt(np.cumsum(variance * length, axis=1) - variance * (length - wait))
        levels = abs(drift) * grants.life[:, None] / _STEPS_PER_LIFE / deviation
        is_best = (wait > 0) & (wait < length) & (sign * drift * (rate - drift) > 0) & (sign * (turning - strike) > 0)
    may_exercise = grants.any_time & (grants.stretches[..., UNVESTED] < grants.blocks)
    return np.asarray(np.max(levels, axis=1, where=is_best & may_exercise, initial=0.0))


def aversion(grants: Grants) -> Array:
    """The larger of the two that count: an exit cannot be hedged at all."""
    return np.where(grants.stretches[:, 0, EXIT_RATE] > 0, grants.terms[:, GAMMA], grants.terms[:, KAPPA])


def allowance(units: Array, risk_aversion: float) -> Callable[[Array], Array]:
    """For figures with these natural units, of which the first is the price and the notional. inf asks for nothing."""

    def allowed(figures: Array) -> Array:
        errors = OTHER_ERROR * (abs(figures) + units)
        relative = _RELATIVE * (abs(figures[VALUE]) + 1 / max(risk_aversion, 1e-100))
        errors[VALUE] = PRICE_ERROR * min(max(units[VALUE], figures[VALUE]), relative)
        return errors

    return allowed


def untested(grants: Grants) -> Any:
    """Where an element with some time left lies outside the tested range."""
    risk = aversion(grants) * grants.terms[:, STRIKE]
    return ((risk > MOST_RISK * (1 + 1e-9)) | (grants.total(VARIANCE) > MOST_DEVIATION**2)) & (grants.life > 0)
