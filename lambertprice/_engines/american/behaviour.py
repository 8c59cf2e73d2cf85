"""What the holder does: where she exercises, how long her options last, and what they cost their issuer."""

from __future__ import annotations

from typing import cast

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array
from lambertprice._engines.american.grants import NEUTRAL_DRIFT, RATE, SIGN, STRIKE, flat, grants_of
from lambertprice._engines.american.refining import (
    COMPANIONS,
    TESTED_FOR,
    VALUE,
    Refined,
    allowance,
    aversion,
    refine,
    untested,
)
from lambertprice._engines.choices import Behaviour
from lambertprice._engines.valuation import Valuation
from lambertprice._model.position import Position
from lambertprice.schedules import American

_LEAST_LEVEL, _MOST_LEVEL = 16, 96  # the boundary comes from one grid, with no extrapolation
_COST, _LIFE = COMPANIONS, COMPANIONS + 1


def behaviour_of(held: Position, times: Array, workers: int, progress: bool) -> Behaviour:
    claim = cast(American, held.claim)
    grants, count = grants_of(held), times.shape[-1]
    elements, blocks = len(grants.size), grants.blocks
    make_room(8 * elements * blocks * count, f"the boundaries of {elements:,} grants", "ask for fewer times")
    times, sign, strike = flat(times, held.shape, (count,)), grants.terms[:, SIGN], grants.terms[:, STRIKE]
    units, aversions = np.full((elements, _LIFE + 1), np.inf), aversion(grants).tolist()
    units[:, VALUE], units[:, _LIFE] = grants.notional, grants.life
    units[:, _COST] = np.maximum(np.exp(grants.total(NEUTRAL_DRIFT)), strike) / 10

    def solve(element: int) -> tuple[Refined, Array]:
        solver = grants.solver(element, tallies=True)
        refined = refine(solver, allowance(units[element], aversions[element]))
        rising, places = np.unique(times[element], return_inverse=True)
        level = min(max(refined.level, _LEAST_LEVEL), _MOST_LEVEL)
        edges = grants.solver(element, wide=True).record(level, rising, np.empty(0))[1]
        return refined, edges[places]

    # With no time left, the option is exercised wherever it is in the money.
    edges, tallies = np.full((elements, count, blocks, 4), np.inf), np.zeros((elements, 2))
    edges[..., 0], tallies[:, 0] = (sign * np.log(strike))[:, None, None], np.maximum(sign * (1 - strike), 0)
    edges[~grants.known] = tallies[~grants.known] = np.nan
    doubtful = untested(grants)
    for element, (refined, found) in grants.each(solve, "exercise", workers, progress):
        edges[element], tallies[element] = found, np.maximum(refined.figures[_COST:], 0)
        doubtful[element] |= not refined.settled

    # The first block to vest is exercised while all are left.
    spots = grants.spot[:, None, None, None] * np.exp(sign[:, None, None, None] * edges)
    regions = spots.swapaxes(1, 2)[:, ::-1].reshape(*held.shape, blocks, count, 2, 2)
    life = np.minimum(flat(claim._vesting.mean(axis=-1), held.shape) + tallies[:, 1], grants.life)
    cost = tallies[:, 0] * grants.size * np.exp(-grants.total(RATE))
    valuation = Valuation({"price": cost.reshape(held.shape)}, doubtful=int(doubtful.sum()), tested_for=TESTED_FOR)
    return Behaviour(regions, life.reshape(held.shape), valuation)
