"""Cutting a simulation into plans, and a plan's paths into tasks. How it is cut changes no bit of the result."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._core.euler import BLOCK
from lambertprice._engines.policy import Integers, SpotPolicy
from lambertprice._model.coefficients import asset_count
from lambertprice._model.position import Position, picked
from lambertprice._sampling.seeds import Key
from lambertprice._trading.desk import Desk
from lambertprice._trading.hedger import Hedger
from lambertprice._trading.payments import Payments
from lambertprice._trading.plan import MOST_BLOCKS, PathResults, SimulationPlan, plan_for
from lambertprice._trading.strategy import Strategy
from lambertprice._trading.world import world_of
from lambertprice.market import AnyMarket

if TYPE_CHECKING:
    from concurrent.futures import Executor

_FUNCTION_BLOCKS = 32  # in a task with a callable strategy, which must see the same batches for any number of workers
_MOST_ROWS = 2**16  # dates times positions in a plan of several positions
_REMOTE_EFFORT = 2**27  # in a task for an executor, which Ctrl-C cannot reach once it runs: under a second
_MOST_KEPT = 2**19  # numbers that a task records


class SimulationRequest(NamedTuple):
    """A checked call of `simulate`. Its numbers broadcast to the position's shape."""

    held: Position
    world: AnyMarket
    strategy: Strategy
    times: Array
    """(elements, dates)"""
    lognormal: bool
    paths: int
    keep: int
    costs: Array
    """With a further axis for the assets."""
    band: Raw
    auto: bool
    edge: bool


def _part(held: Position, picks: Integers) -> Position:
    if len(picks) > 1:
        return held.take(picks)
    return held.at(tuple(map(int, np.unravel_index(picks[0], held.shape)))) if held.shape else held


def _hedger(request: SimulationRequest, picks: Integers) -> Hedger:
    return Hedger(_part(request.held, picks), request.strategy, request.times[picks].T)


def _stacks(market: AnyMarket) -> bool:
    return market._lognormal and not (market._has.basket or market._has.discontinuous)


def _together(request: SimulationRequest, known: Integers, workers: int) -> int:
    """How many positions share a plan. With few paths, making one for each would take longer than running it."""
    most = min(MOST_BLOCKS // -(-request.paths // BLOCK), _MOST_ROWS // request.times.shape[1])
    if min(most, len(known)) < 2 or request.keep or request.auto or request.strategy.function is not None:
        return 1
    markets = request.held.market, request.world
    if not (request.held.claim._one_date and all(map(_stacks, markets))):
        return 1
    policy = _hedger(request, known[:1]).policy
    if not (policy is None or (isinstance(policy, SpotPolicy) and policy.stacks)):
        return 1
    return _even_share(len(known), most, workers)


def _even_share(count: int, most: int, workers: int) -> int:
    """The size of equal parts of at most ``most``, whose number is a multiple of the workers'."""
    parts = -(-count // max(most, 1))
    return -(-count // (-(-parts // workers) * workers))


def _plans(request: SimulationRequest, known: Integers, workers: int) -> Iterator[tuple[Integers, SimulationPlan]]:
    """The plans for the elements with these numbers, each with the numbers of its own."""
    held = request.held
    for start, stop in spans(len(known), _together(request, known, workers)):
        picks = known[start:stop]
        hedger = _hedger(request, picks)
        moves = hedger.held if request.world is held.market else _part(held._replace(market=request.world), picks)
        costs = np.atleast_2d(picked(request.costs, held.shape, picks, request.costs.shape[-1:]))
        bands = np.atleast_2d(picked(request.band, held.shape, picks))
        world = world_of(moves.market, hedger.times, request.lognormal)
        desk = Desk(costs, bands, np.array([float(request.auto)]), request.edge, np.zeros(len(world.mixing)), False)
        payments = Payments(hedger.held.claim, moves.market, hedger.times)
        yield picks, plan_for(hedger, world, payments, desk, request.paths)


def _ranges(plan: SimulationPlan, paths: int, keep: int, workers: int, remote: bool) -> Iterator[tuple[int, int]]:
    """Each task's paths. Where many are recorded, those go in smaller tasks."""
    if plan.hedger.strategy.function is not None:
        size = max(4 * _FUNCTION_BLOCKS // plan.numbers_a_path, 1) * BLOCK
    else:
        most = 4 * MOST_BLOCKS // plan.numbers_a_path
        if remote:
            most = min(most // 2, int(_REMOTE_EFFORT // (BLOCK * plan.path_effort)))
        size = _even_share(-(-paths // BLOCK), most, workers if plan.positions == 1 else 1) * BLOCK
    kept_each = (plan.steps + 1) * (1 + 2 * plan.assets)
    recorded = min(-(-keep // BLOCK) * BLOCK, paths) if keep * kept_each > _MOST_KEPT else 0
    yield from spans(recorded, min(max(_MOST_KEPT // (kept_each * BLOCK), 1) * BLOCK, size))
    yield from ((recorded + start, recorded + stop) for start, stop in spans(paths - recorded, size))


def _run_quietly(plan: SimulationPlan, key: Key, start: int, stop: int, keep: int) -> PathResults:
    """An overflow shows in the P&L, and is warned of once, in our own words."""
    with np.errstate(all="ignore"):
        return plan.run(key, start, stop, keep)


def simulated(
    request: SimulationRequest, owed: Array, key: Key, workers: int, executor: Executor | None, progress: bool
) -> PathResults:
    """Every path of every element, less what that element ``owed``. Where that is NaN, so is all of its result."""
    (size, dates), assets = request.times.shape, asset_count(request.world)
    paths, keep, known = request.paths, request.keep, np.flatnonzero(~np.isnan(owed))
    pnl, turnover = np.empty((size, paths)), np.empty((size, paths))
    if len(known) < size:
        pnl[np.isnan(owed)] = turnover[np.isnan(owed)] = np.nan
    spots, prices, holdings = (
        np.full((size, keep, *tail), np.nan) for tail in ((dates,), (dates, assets), (dates - 1, assets))
    )
    started: collections.deque[tuple[Integers, int, int]] = collections.deque()

    def tasks() -> Iterator[Task]:
        for picks, plan in _plans(request, known, workers):
            for start, stop in _ranges(plan, paths, keep, workers, remote=executor is not None):
                started.append((picks, start, stop))
                yield Task(len(picks) * (stop - start) * plan.steps, _run_quietly, (plan, key, start, stop, keep))

    floored = doubtful = 0
    results: PathResults
    with Progress("simulate", len(known) * paths * (dates - 1), progress) as bar:
        for results in run(tasks(), workers, bar, executor):
            picks, start, stop = started.popleft()
            rows: Any = slice(picks[0], picks[-1] + 1) if picks[-1] - picks[0] < len(picks) else picks
            pnl[rows, start:stop], turnover[rows, start:stop] = results.wealth - owed[rows, None], results.turnover
            floored, doubtful = floored + results.floored, doubtful + results.doubtful
            for record, part in zip((spots, prices, holdings), results.kept, strict=False):
                record[picks[0], start : start + len(part)] = part
    return PathResults(pnl, turnover, floored, (spots, prices, holdings), doubtful)
