"""Hedging a claim along simulated paths."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Numbers, checked, common_index, one_of, whole
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, check_executor, run, spans, worker_count
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._core.euler import BLOCK
from lambertprice._model.coefficients import asset_count, by_asset, flatten, growth
from lambertprice._model.hedge import require_finite_speculation
from lambertprice._model.position import Position, check_market, position
from lambertprice._trading.plan import Outcome, Plan, is_linear, pricing_effort, step_effort, world_of
from lambertprice._trading.strategy import BAND, COST, Rule, Strategy, check_finite, read_strategy, starting_price
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket
from lambertprice.normals import new_key
from lambertprice.outcomes import Simulation

if TYPE_CHECKING:
    from concurrent.futures import Executor

SCHEMES = ("euler", "lognormal")
MOST_STEPS = 10**6

_MOST_BLOCKS = 128  # in a task of one asset, so that its state stays in cache and within the memory promised
_RULE_BLOCKS = 32  # in a task with a callable strategy, which must see the same batches for any number of workers
_REMOTE_EFFORT = 2**27  # in a task for an executor, which Ctrl-C cannot reach once it runs: under a second
_MOST_KEPT = 2**19  # numbers that a task records


def _task_size(held: Position, plan: Strategy, paths: int, steps: int, workers: int, remote: bool) -> int:
    assets = asset_count(held.market)
    most = 2 * (_MOST_BLOCKS if plan.rule is None else _RULE_BLOCKS) // (1 + assets)
    if plan.rule is not None:
        return max(most, 1) * BLOCK
    if remote:
        priced = pricing_effort(held) if plan.name == "lambert" and not is_linear(held.claim) else 0
        most = min(most // 2, _REMOTE_EFFORT // (BLOCK * steps * (step_effort(assets) + priced)))
    blocks = -(-paths // BLOCK)
    tasks = -(-blocks // max(most, 1))
    return -(-blocks // (-(-tasks // workers) * workers)) * BLOCK


def _ranges(paths: int, size: int, keep: int, kept_each: int) -> Iterator[tuple[int, int]]:
    """Each task's paths. Where many are recorded, those go in smaller tasks."""
    recorded = min(-(-keep // BLOCK) * BLOCK, paths) if keep * kept_each > _MOST_KEPT else 0
    yield from spans(recorded, min(max(_MOST_KEPT // (kept_each * BLOCK), 1) * BLOCK, size))
    yield from ((recorded + start, recorded + stop) for start, stop in spans(paths - recorded, size))


def _check_world(world: AnyMarket, market: AnyMarket) -> None:
    check_market("world", world)
    if asset_count(world) != asset_count(market):
        raise ValueError(f"world must have the market's {asset_count(market)} traded assets, got {asset_count(world)}")
    common_index([("the market's assets", market._assets), ("the world's", world._assets)])


def _missing(market: AnyMarket, maturity: Any) -> Any:
    """NaN where a market has a missing number, else zero."""
    return sum(0 * column for column in flatten(market, maturity))


def simulate(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    strategy: str | Rule = "exact",
    paths: int = 10_000,
    steps: int = 200,
    scheme: str = "euler",
    speculate: bool = True,
    cost: Numbers = 0.0,
    band: Numbers = 0.0,
    price: Numbers | None = None,
    world: AnyMarket | None = None,
    keep_paths: int = 0,
    rng: Any = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Simulation:
    """Buy the claim at ``price`` (by default the exact bid), and hedge it on ``steps`` even dates along each path.

    ``strategy`` is ``"exact"``, ``"lambert"``, ``"min_variance"`` (the hedge at zero risk aversion), ``"none"``, or a
    function ``(time, spots) -> cash`` that is called once a date for a batch of paths. ``speculate`` adds the Merton
    term to the first three. ``cost`` is a fraction of the cash traded, opening and closing included, and nothing is
    traded while a holding is within ``band``, in money, of its target. ``world`` moves the paths and pays the interest
    if the true market is not the one believed. The first ``keep_paths`` paths are recorded.

    One seed gives every strategy, and every element of a broadcast, the same normals. An Euler step that would take
    a price to zero or below leaves 1e-12 of it, with a warning; ``scheme="lognormal"`` has no such steps.

    >>> from lambertprice import situation
    >>> result = simulate(*situation(2, corr=0.8), 0.1, strategy="lambert", rng=0)
    >>> round(result.superhedging_probability.value, 1)
    0.6
    """
    plan, lognormal = read_strategy(strategy, speculate), one_of("scheme", scheme, SCHEMES) == "lognormal"
    paths, steps = whole("paths", paths, 1), whole("steps", steps, 1, MOST_STEPS)
    keep = min(paths, paths if keep_paths is True else whole("keep_paths", 0 if keep_paths is False else keep_paths, 0))
    fee, slack, threads = checked("cost", cost, COST), checked("band", band, BAND), worker_count(workers)
    check_executor(executor, threads)
    if world is not None:
        check_market("market", market)
        _check_world(world, market)
    held = position(claim, market, risk_aversion, cost=cost, band=band, price=price, world=world)
    world, shape, assets = market if world is None else world, held.shape, asset_count(market)
    kept_each = (steps + 1) * (1 + 2 * assets)
    make_room(
        math.prod(shape) * (2 * paths + keep * kept_each + steps) + (2 * min(keep, BLOCK) + 10) * kept_each,
        f"{math.prod(shape) * paths:,} paths of {steps:,} steps" + (f", with {keep:,} kept," if keep else ""),
        "ask for fewer, keep fewer, or run them in parts with different seeds",
    )
    if plan.speculates:
        require_finite_speculation(held)
    paid, unbounded = starting_price(held, plan, price, world._raw["spot"])
    paid = paid + 0 * (fee + slack) + _missing(world, claim._maturity)
    to_maturity, key = growth(world, 0.0, claim._maturity), new_key(rng)

    pnl, turnover = np.empty((*shape, paths)), np.empty((*shape, paths))
    times = np.broadcast_to(claim._maturity, shape)[..., None] * np.linspace(0, 1, steps + 1)
    kept = [np.full((*shape, keep, *tail), np.nan) for tail in ((steps + 1,), (steps + 1, assets), (steps, assets))]
    pnl[np.isnan(paid)] = turnover[np.isnan(paid)] = np.nan
    places = np.argwhere(~np.isnan(paid))
    size = _task_size(held, plan, paths, steps, threads, executor is not None)
    started: collections.deque[tuple[Shape, int, int]] = collections.deque()

    def tasks() -> Iterator[Task]:
        for at in map(tuple, places.tolist()):
            one = held.at(at)
            moves = world_of(one.market if world is market else held.market_at(world, at), times[at], lognormal)
            terms = Plan(one, plan, moves, times[at], paths, held.pick(fee, at), held.pick(slack, at))
            for start, stop in _ranges(paths, size, keep, kept_each):
                started.append((at, start, stop))
                yield Task((stop - start) * steps, Plan.run, (terms, key, start, stop, keep))

    floored = 0
    outcome: Outcome
    with Progress("simulate", len(places) * paths * steps, progress) as bar:
        for outcome in run(tasks(), threads, bar, executor):
            at, start, stop = started.popleft()
            pnl[at][start:stop] = outcome.wealth - held.pick(paid, at) * held.pick(to_maturity, at)
            turnover[at][start:stop] = outcome.turnover
            floored += outcome.floored
            for record, part in zip(kept, outcome.kept, strict=True):
                record[at][start : start + len(part)] = part
    if floored:
        warn(
            f"{floored:,} Euler steps would have taken a price to zero or below, and left 1e-12 of it instead. "
            'Use more steps, or scheme="lognormal"',
            AccuracyWarning,
        )
    check_finite(pnl, ~np.isnan(paid)[..., None])
    return Simulation(
        pnl=pnl,
        turnover=turnover,
        price=held.result(paid),
        risk_aversion=held.result(held.risk_aversion),
        growth=held.result(to_maturity),
        unbounded=held.result(unbounded),
        strategy=plan.name,
        times=times,
        spots=kept[0] if keep else None,
        hedge_prices=by_asset(market, kept[1]) if keep else None,
        holdings=by_asset(market, kept[2]) if keep else None,
    )
