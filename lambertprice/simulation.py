"""Hedging a claim along simulated paths."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from lambertprice._base.labels import aligned, require_same_labels
from lambertprice._base.memory import make_room
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Numbers, nan_where_missing, one_of, whole
from lambertprice._base.tasks import check_executor, worker_count
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._core.euler import BLOCK
from lambertprice._model.coefficients import asset_count, by_asset, growth
from lambertprice._model.position import check_market, position
from lambertprice._sampling.seeds import Seed, new_key
from lambertprice._trading.desk import Band, Cost, Rebalance, is_edge, read_band, read_cost
from lambertprice._trading.payments import trading_times
from lambertprice._trading.schedule import SimulationRequest, simulated
from lambertprice._trading.strategy import (
    AnyStrategy,
    kept_count,
    read_strategy,
    require_tradable,
    starting_price,
    warn_of_paths,
)
from lambertprice._trading.world import missing_in, require_simulable
from lambertprice.claims import Claim
from lambertprice.market import AnyMarket
from lambertprice.outcomes import Simulation

if TYPE_CHECKING:
    from concurrent.futures import Executor

Scheme: TypeAlias = Literal["euler", "lognormal"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
MOST_STEPS = 10**6


def _check_world(world: AnyMarket, market: AnyMarket) -> None:
    check_market("world", world)
    if asset_count(world) != asset_count(market):
        message = f" must have the market's {asset_count(market)} traded assets, got {asset_count(world)}"
        raise ValueError(Argument("world") + message)
    require_same_labels(("the market's assets", market._assets), ("the world's", world._assets))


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
    cost: Cost = 0.0,
    band: Band = 0.0,
    rebalance: Rebalance = "target",
    price: Numbers | None = None,
    world: AnyMarket | None = None,
    keep_paths: int = 0,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Simulation:
    """Buy the claim, and hedge it to maturity along simulated paths.

    Each path draws its own jumps and default, its holder's exit and its company's sale. An exit or a sale falls on the
    nearest date after today, and the spot is 0 on every date after a default.

    Parameters
    ----------
    claim, market, risk_aversion
        The position, as for `price`. They broadcast with ``cost``, ``band``, ``price`` and ``world``.
    strategy : str, function or Rule
        ``"exact"``, ``"lambert"``, ``"min_variance"`` (the hedge at zero risk aversion), ``"one_for_one"`` (short that
        exposure, money for money), ``"none"``, a function ``(time, spots) -> cash`` that is called once a date for a
        batch of paths, or a `Rule`, which sees more. Under any of them, each `American` is exercised as is best.
    paths, steps : int
        How many paths, and chosen many even steps each takes. The claim's own dates join those.
    scheme : {"euler", "lognormal"}
        An Euler step that would take a price to zero or below leaves 1e-12 of it, with a warning. ``"lognormal"``
        moves prices exactly. Both take the pull of a ``reversion``, a forward curve, jumps and default exactly.
    speculate : bool
        Add the Merton term to ``"exact"``, ``"lambert"``, ``"min_variance"`` and a rule's target.
    cost : float, array or dict
        A fraction of the cash traded, opening and closing included. A dict gives each asset of a basket its own, by
        name or by position.
    band : float, array or "auto"
        Nothing is traded while a holding is within this much money of its target. ``"auto"`` weighs ``cost`` against
        the risk of straying, for each path and date, and always trades to its edge. It needs one traded asset.
    rebalance : {"target", "edge"}
        How far a holding that has left its band is traded.
    price : float or array, optional
        What is paid for the claim. By default it is the exact bid, or where there is no finite one, the value at zero
        risk aversion.
    world : Market or BasketMarket, optional
        Moves the paths and pays the interest and the dividends, if the true market is not the one believed. It may
        jump or default, whatever the claim.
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
    chosen, lognormal = read_strategy(strategy, speculate), one_of("scheme", scheme, SCHEMES) == "lognormal"
    paths, steps = whole("paths", paths, 1), whole("steps", steps, 1, MOST_STEPS)
    keep, edge, threads = kept_count(keep_paths, paths), is_edge(rebalance), worker_count(workers)
    check_executor(executor, threads)
    check_market("market", market)
    if world is not None:
        _check_world(world, market)
    given = aligned(claim, market, risk_aversion, cost, band, price, world)
    claim, market, risk_aversion, cost, band, price, world = given
    costs, given_costs = read_cost(cost, market)
    half_width, auto = read_band(band, costs)
    held = position(claim, market, risk_aversion, **given_costs, band=band, price=price, world=world)
    world, shape, assets = held.market if world is None else world, held.shape, asset_count(market)
    require_simulable(world, held.claim._maturity)
    size, kept_each = math.prod(shape), (steps + 1) * (1 + 2 * assets)
    make_room(
        size * (2 * paths + keep * kept_each + steps) + (2 * min(keep, BLOCK) + 10) * kept_each,
        f"{size * paths:,} paths of {steps:,} steps" + (f", with {keep:,} kept," if keep else ""),
        "ask for fewer, keep fewer, or run them in parts with different seeds",
    )
    require_tradable(held, chosen, auto)
    paid, unbounded = starting_price(held, chosen, price, world._values.spot)
    maturity = held.claim._maturity
    paid = paid + nan_where_missing(costs.sum(axis=-1), half_width) + missing_in(world, maturity)
    times = trading_times(held.claim, shape, steps)
    by_element = times.reshape(size, times.shape[-1])
    request = SimulationRequest(held, world, chosen, by_element, lognormal, paths, keep, costs, half_width, auto, edge)
    with np.errstate(all="ignore"):  # an overflow shows in the P&L
        to_maturity = growth(world, 0.0, maturity)
        owed = (paid * to_maturity + np.zeros(shape)).ravel()
        results = simulated(request, owed, new_key(rng), threads, executor, progress)
    if results.floored:
        message = f"{results.floored:,} Euler steps would have taken a price to zero or below, and left 1e-12 of it "
        cure = "Use more " + Argument("steps") + ", or " + Argument("scheme", "lognormal")
        warn(message + "instead. " + cure, AccuracyWarning)
    warn_of_paths(results.wealth, ~np.isnan(paid + np.zeros(shape)).reshape(size, 1), results.doubtful)
    spots, hedge_prices, holdings = (record.reshape(*shape, *record.shape[1:]) for record in results.kept)
    return Simulation(
        pnl=results.wealth.reshape(*shape, paths),
        turnover=results.turnover.reshape(*shape, paths),
        price=held.result(paid),
        risk_aversion=held.result(held.risk_aversion),
        growth=held.result(to_maturity),
        unbounded=held.result(unbounded),
        strategy=chosen.name,
        times=times,
        spots=spots if keep else None,
        hedge_prices=by_asset(market, hedge_prices) if keep else None,
        holdings=by_asset(market, holdings) if keep else None,
    )
