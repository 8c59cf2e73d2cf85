"""What the holder does: where she exercises, how long her options last, and what they cost their issuer."""

from __future__ import annotations

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._core.american import block_edges
from lambertprice._engines.american.holding import SolverInput, holding_of
from lambertprice._engines.american.losses import loses_without_bound_on
from lambertprice._engines.american.periods import LENGTH, RATE, START, YIELD, flat
from lambertprice._engines.american.positions import CALL, DATE, KIND, QUANTITY, STRIKE, Positions, positions_of
from lambertprice._engines.american.refining import COMPANIONS, Allowance, affordable_level, refine, units_of
from lambertprice._engines.american.valuing import Results
from lambertprice._engines.choices import Behaviour
from lambertprice._engines.valuation import Query
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE

_LEAST_LEVEL, _MOST_LEVEL = 16, 96  # the boundary comes from one grid, with no extrapolation
_COST, _LIFE = COMPANIONS, COMPANIONS + 1


def _regions(holding: SolverInput, level: int, times: Array) -> Array:
    """(times, the holding's blocks, 4): the ends of two regions, in sign × ln(spot) for each block's own sign.

    At each time the holder has every block that has not expired.
    """
    rising, places = np.unique(times, return_inverse=True)
    periods = holding.periods
    ahead = rising + SAME_DATE * (periods[-1, START] + periods[-1, LENGTH])
    fullest = holding.sets.reached.max(axis=1)[holding.phases][periods[1:, START].searchsorted(ahead)]
    edges = block_edges(holding.record(affordable_level(holding, level), rising)[0], holding, fullest)[places]
    for series in holding.series:
        if series.sign != holding.terms.sign:  # a put among calls is exercised at a low y: start from the highest
            regions = edges[:, series.places].reshape(-1, 2, 2)
            is_absent = regions[..., :1] == np.inf
            regions = np.where(is_absent, np.inf, -regions[..., ::-1])
            regions = np.where(is_absent[:, 1:], regions, regions[:, ::-1])
            edges[:, series.places] = regions.reshape(-1, series.blocks, 4)
    return edges


def _spots(positions: Positions, times: Array, depths: Array) -> Array:
    """`Behaviour.regions`, from their depths in the money. On its expiry a block is exercised wherever it pays."""
    blocks = positions.blocks[:, None]
    sign, expiry = np.where(blocks[..., KIND] == CALL, 1.0, -1.0), blocks[..., DATE]
    expiring = abs(times[..., None] - expiry) <= SAME_DATE * expiry
    depths[expiring] = np.inf
    depths[..., 0] = np.where(expiring, sign * np.log(blocks[..., STRIKE]), depths[..., 0])
    depths[~positions.known] = np.nan
    return np.asarray((positions.spot[:, None, None, None] * np.exp(sign[..., None] * depths)).swapaxes(1, 2))


def behaviour_of(held: Position, times: Array, query: Query, multiple: Raw | None) -> Behaviour:
    positions, count = positions_of(held, query), times.shape[-1]
    (elements, blocks, _), periods = positions.blocks.shape, positions.periods
    make_room(12 * elements * blocks * count, f"the boundaries of {elements:,} positions", "ask for fewer times")
    times, multiples = flat(times, held.shape, (count,)), flat(1.0 if multiple is None else multiple, held.shape)
    sizes, strikes = positions.blocks[..., QUANTITY], positions.blocks[..., STRIKE]
    positions.known[np.isnan(multiples)] = False
    neutral_forward = np.exp(np.minimum(periods.totals[RATE] - periods.totals[YIELD], 200))
    costs, lives = sizes * np.maximum(neutral_forward[:, None], strikes) / 10, sizes * periods.life[:, None]
    units, aversions = units_of(positions, query.wanted), positions.aversion.tolist()
    results, depths = Results(positions, _LIFE + 1), np.full((elements, count, blocks, 4), np.inf)

    def solve_part(element: int, holding: SolverInput) -> Array:
        own = np.append(
            units[element], [costs[element, holding.block_numbers].sum(), lives[element, holding.block_numbers].sum()]
        )
        allowance = Allowance(own + 1e-300, aversions[element] if multiple is None else 0.0, query.slack)
        refined = refine(holding, holding.solver(tallies=True), allowance)
        results.put(element, holding, refined)
        if count and holding.block_numbers:
            level = min(max(refined.level, _LEAST_LEVEL), _MOST_LEVEL)
            depths[element][:, holding.block_numbers] = _regions(holding, level, times[element])
        return np.array(results.figures[element])

    def solve(element: int) -> None:
        if multiple is not None:  # no block then depends on another
            alone = (
                holding_of(positions, element, only_block=block, multiple=multiples[element]) for block in range(blocks)
            )
            results.figures[element] = sum(solve_part(element, holding) for holding in alone)
        elif (date := loses_without_bound_on(holding := holding_of(positions, element))) is not None:
            results.loss_dates[element] = date
        else:
            solve_part(element, holding)

    positions.each(solve, "exercise", query)
    # What expires today is exercised if it is in the money. The solver has not counted it.
    sign, is_due = np.where(positions.blocks[..., KIND] == CALL, 1, -1), positions.blocks[..., DATE] == 0
    tallies = np.where((positions.known & (periods.life == 0))[:, None], 0, np.maximum(results.figures[:, _COST:], 0))
    cost = tallies[:, 0] * results.money + positions.size * (is_due * sizes * np.maximum(sign * (1 - strikes), 0)).sum(
        axis=1
    )
    options = sizes.sum(axis=1)
    life = np.minimum(tallies[:, 1] / np.where(options > 0, options, np.nan), periods.life)
    regions = _spots(positions, times, depths).reshape(*held.shape, blocks, count, 2, 2)
    bid = results.bid(held, query)
    return Behaviour(regions, life.reshape(held.shape), cost.reshape(held.shape), bid)
