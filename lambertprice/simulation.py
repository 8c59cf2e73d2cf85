"""Hedging a claim along simulated paths."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Numbers, checked, common_index, nan_where_missing, one_of, whole
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, check_executor, run, worker_count
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._core.euler import BLOCK
from lambertprice._model.coefficients import asset_count, by_asset, growth
from lambertprice._model.hedge import require_finite_speculation
from lambertprice._model.position import check_market, position
from lambertprice._sampling.seeds import Seed, new_key
from lambertprice._trading.plan import Outcome
from lambertprice._trading.schedule import Request, plans, ranges
from lambertprice._trading.strategy import (
    BAND,
    COST,
    AnyStrategy,
    check_finite,
    kept_count,
    read_strategy,
    starting_price,
)
from lambertprice._trading.world import missing_in
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket
from lambertprice.outcomes import Simulation

if TYPE_CHECKING:
    from concurrent.futures import Executor

Scheme: TypeAlias = Literal["euler", "lognormal"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
MOST_STEPS = 10**6


def _check_world(world: AnyMarket, market: AnyMarket) -> None:
    check_market("market", market)
    check_market("world", world)
    if asset_count(world) != asset_count(market):
        message = f" must have the market's {asset_count(market)} traded assets, got {asset_count(world)}"
        raise ValueError(Argument("world") + message)
    common_index([("the market's assets", market._assets), ("the world's", world._assets)])


def simulate(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    strategy: AnyStrategy = "exact",
    paths: int = 10_000,
    steps: int = 200,
    scheme: Scheme = "euler",
    speculate: bool = True,
    cost: Numbers = 0.0,
    band: Numbers = 0.0,
    price: Numbers | None = None,
    world: AnyMarket | None = None,
    keep_paths: int = 0,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Simulation:
    """Buy the claim, and hedge it to maturity along simulated paths.

    Parameters
    ----------
    claim, market, risk_aversion
        The position, as for `price`. They broadcast with ``cost``, ``band``, ``price`` and ``world``.
    strategy : str or function
        ``"exact"``, ``"lambert"``, ``"min_variance"`` (the hedge at zero risk aversion), ``"none"``, or a function
        ``(time, spots) -> cash`` that is called once a date for a batch of paths.
    paths, steps : int
        How many paths, and how many even steps each takes.
    scheme : {"euler", "lognormal"}
        An Euler step that would take a price to zero or below leaves 1e-12 of it, with a warning. ``"lognormal"``
        moves prices exactly.
    speculate : bool
        Add the Merton term to ``"exact"``, ``"lambert"`` and ``"min_variance"``.
    cost : float or array
        A fraction of the cash traded, opening and closing included.
    band : float or array
        Nothing is traded while a holding is within this much money of its target.
    price : float or array, optional
        What is paid for the claim. By default it is the exact bid.
    world : Market or BasketMarket, optional
        Moves the paths and pays the interest, if the true market is not the one believed.
    keep_paths : int
        How many of the paths to record.
    rng : seed or Generator, optional
        One seed gives every strategy, and every element of a broadcast, the same normals.
    workers, executor, progress
        Threads, or any `concurrent.futures.Executor`; and whether to draw a bar. They change no bit of the result.

    Returns
    -------
    Simulation
        Each path's P&L and turnover, with their statistics.

    Examples
    --------
    >>> from lambertprice import situation
    >>> result = simulate(*situation(2, corr=0.8), 0.1, strategy="lambert", rng=0)
    >>> round(result.superhedging_probability.value, 1)
    0.6
    """
    how, lognormal = read_strategy(strategy, speculate), one_of("scheme", scheme, SCHEMES) == "lognormal"
    paths, steps = whole("paths", paths, 1), whole("steps", steps, 1, MOST_STEPS)
    keep = kept_count(keep_paths, paths)
    fee, slack, threads = checked("cost", cost, COST), checked("band", band, BAND), worker_count(workers)
    check_executor(executor, threads)
    if world is not None:
        _check_world(world, market)
    held = position(claim, market, risk_aversion, cost=cost, band=band, price=price, world=world)
    world, shape, assets = market if world is None else world, held.shape, asset_count(market)
    size, kept_each = math.prod(shape), (steps + 1) * (1 + 2 * assets)
    make_room(
        size * (2 * paths + keep * kept_each + steps) + (2 * min(keep, BLOCK) + 10) * kept_each,
        f"{size * paths:,} paths of {steps:,} steps" + (f", with {keep:,} kept," if keep else ""),
        "ask for fewer, keep fewer, or run them in parts with different seeds",
    )
    if how.speculates:
        require_finite_speculation(held)
    paid, unbounded = starting_price(held, how, price, world._raw["spot"])
    paid = paid + nan_where_missing(fee, slack) + missing_in(world, claim._maturity)
    to_maturity, key = growth(world, 0.0, claim._maturity), new_key(rng)
    owed = np.broadcast_to(paid * to_maturity, shape).ravel()

    times = np.broadcast_to(claim._maturity, shape)[..., None] * np.linspace(0, 1, steps + 1)
    request = Request(held, world, how, times.reshape(size, steps + 1), lognormal, paths, keep, fee, slack)
    pnl, turnover = np.empty((2, size, paths))
    pnl[np.isnan(owed)] = turnover[np.isnan(owed)] = np.nan
    kept = [np.full((size, keep, *tail), np.nan) for tail in ((steps + 1,), (steps + 1, assets), (steps, assets))]
    known = np.flatnonzero(~np.isnan(owed))
    started: collections.deque[tuple[Any, int, int]] = collections.deque()

    def tasks() -> Iterator[Task]:
        for picks, plan in plans(request, known, threads):
            for start, stop in ranges(plan, paths, keep, threads, remote=executor is not None):
                started.append((picks, start, stop))
                yield Task(len(picks) * (stop - start) * steps, type(plan).run, (plan, key, start, stop, keep))

    floored = 0
    outcome: Outcome
    with Progress("simulate", len(known) * paths * steps, progress) as bar:
        for outcome in run(tasks(), threads, bar, executor):
            picks, start, stop = started.popleft()
            pnl[picks, start:stop] = outcome.wealth - owed[picks, None]
            turnover[picks, start:stop] = outcome.turnover
            floored += outcome.floored
            for record, part in zip(kept, outcome.kept, strict=True):
                record[picks[0], start : start + len(part)] = part
    if floored:
        message = f"{floored:,} Euler steps would have taken a price to zero or below, and left 1e-12 of it instead. "
        warn(message + "Use more " + Argument("steps") + ", or " + Argument("scheme", "lognormal"), AccuracyWarning)
    check_finite(pnl, ~np.isnan(owed)[:, None])
    spots, hedge_prices, holdings = (record.reshape(*shape, *record.shape[1:]) for record in kept)
    return Simulation(
        pnl=pnl.reshape(*shape, paths),
        turnover=turnover.reshape(*shape, paths),
        price=held.result(paid),
        risk_aversion=held.result(np.copy(held.risk_aversion)),
        growth=held.result(to_maturity),
        unbounded=held.result(unbounded),
        strategy=how.name,
        times=times,
        spots=spots if keep else None,
        hedge_prices=by_asset(market, hedge_prices) if keep else None,
        holdings=by_asset(market, holdings) if keep else None,
    )
