"""Cutting a simulation into plans, and a plan's paths into tasks. How it is cut changes no bit of the result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import spans
from lambertprice._core.euler import BLOCK
from lambertprice._engines.policy import Integers, SpotPolicy
from lambertprice._model.position import Position, picked
from lambertprice._trading.books import Hedger
from lambertprice._trading.plan import Plan
from lambertprice._trading.strategy import Strategy
from lambertprice._trading.world import world_of
from lambertprice.market import AnyMarket, BasketMarket

_MOST_BLOCKS = 128  # in a task of one asset, so that its state stays in cache and within the memory promised
_FUNCTION_BLOCKS = 32  # in a task with a callable strategy, which must see the same batches for any number of workers
_MOST_ROWS = 2**16  # dates times positions in a plan of several positions
_REMOTE_EFFORT = 2**27  # in a task for an executor, which Ctrl-C cannot reach once it runs: under a second
_MOST_KEPT = 2**19  # numbers that a task records


class Request(NamedTuple):
    """A checked call of `simulate`. Its numbers broadcast to the position's shape."""

    held: Position
    world: AnyMarket
    strategy: Strategy
    times: Array
    """(elements, dates)"""
    lognormal: bool
    paths: int
    keep: int
    cost: Raw
    band: Raw


def _part(held: Position, picks: Integers) -> Position:
    return (
        held.take(picks) if len(picks) > 1 else held.at(np.unravel_index(picks[0], held.shape)) if held.shape else held
    )


def _hedger(request: Request, picks: Integers) -> Hedger:
    return Hedger(_part(request.held, picks), request.strategy, request.times[picks].T)


def _together(request: Request, known: Integers, workers: int) -> int:
    """How many positions share a plan. With few paths, making one for each would take longer than running it."""
    most = min(_MOST_BLOCKS // -(-request.paths // BLOCK), _MOST_ROWS // request.times.shape[1])
    baskets = any(isinstance(market, BasketMarket) for market in (request.held.market, request.world))
    if min(most, len(known)) < 2 or baskets or request.keep or request.strategy.function is not None:
        return 1
    policy = _hedger(request, known[:1]).policy
    if not (policy is None or (isinstance(policy, SpotPolicy) and policy.stacks)):
        return 1
    return _even_share(len(known), most, workers)


def _even_share(count: int, most: int, workers: int) -> int:
    """The size of equal parts of at most ``most``, whose number is a multiple of the workers'."""
    parts = -(-count // max(most, 1))
    return -(-count // (-(-parts // workers) * workers))


def plans(request: Request, known: Integers, workers: int) -> Iterator[tuple[Integers, Plan]]:
    """The plans for the elements with these numbers, each with the numbers of its own."""
    held = request.held
    for start, stop in spans(len(known), _together(request, known, workers)):
        picks = known[start:stop]
        hedger = _hedger(request, picks)
        moves = hedger.held if request.world is held.market else _part(held._replace(market=request.world), picks)
        cost, band = (np.atleast_1d(picked(values, held.shape, picks)) for values in (request.cost, request.band))
        world = world_of(moves.market, hedger.times, request.lognormal)
        yield picks, Plan(hedger, world, request.paths, cost[:, None], band)


def ranges(plan: Plan, paths: int, keep: int, workers: int, remote: bool) -> Iterator[tuple[int, int]]:
    """Each task's paths. Where many are recorded, those go in smaller tasks."""
    steps, positions, assets = plan.world.deviations.shape
    if plan.hedger.strategy.function is not None:
        size = max(2 * _FUNCTION_BLOCKS // (1 + assets), 1) * BLOCK
    else:
        most = 2 * _MOST_BLOCKS // (1 + assets)
        if remote:
            most = min(most // 2, int(_REMOTE_EFFORT // (BLOCK * plan.path_effort)))
        size = _even_share(-(-paths // BLOCK), most, workers if positions == 1 else 1) * BLOCK
    kept_each = (steps + 1) * (1 + 2 * assets)
    recorded = min(-(-keep // BLOCK) * BLOCK, paths) if keep * kept_each > _MOST_KEPT else 0
    yield from spans(recorded, min(max(_MOST_KEPT // (kept_each * BLOCK), 1) * BLOCK, size))
    yield from ((recorded + start, recorded + stop) for start, stop in spans(paths - recorded, size))
