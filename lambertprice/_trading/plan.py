"""A simulation as a plan of plain numbers, and the task that runs a range of its paths anywhere.

A plan pickles, and holds nothing the size of the paths. Where a hedge depends on date and spot alone, prices and books
move together in one compiled loop. Any other needs whole paths, which are drawn a batch at a time and then hedged as
`replay` would. Both give the same paths.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import IN_CACHE, IN_MEMORY, batch_size, checkpoint, spans
from lambertprice._core.euler import BLOCK, HedgedGenerator
from lambertprice._core.signals import GivenSignal, Signal
from lambertprice._engines.policy import Followed, Integers, Paths, Policy, SpotPolicy
from lambertprice._model.hedge import merton_term
from lambertprice._sampling.seeds import Key
from lambertprice._trading.books import PathBatch, hedge_paths
from lambertprice._trading.callbacks import Caller
from lambertprice._trading.desk import Desk, closed
from lambertprice._trading.draws import Draws
from lambertprice._trading.hedger import Hedger
from lambertprice._trading.payments import Payments
from lambertprice._trading.tabled import GapTables, TabledPolicy, tabled_policy
from lambertprice._trading.tables import HedgeTables
from lambertprice._trading.world import World

MOST_BLOCKS = 128  # in a task of one asset, so that its state stays in cache and within the memory promised

_RUN = 2**22  # path-steps of a plain stock between two checkpoints
_STEPS_IN_A_PRICE = 20  # of a plain stock, in time
_WHOLE_STEP = 8  # the time of a step of a whole path, in fused ones
_FUNCTION_BATCH = 8 * IN_MEMORY  # path-steps for a user's function, which is called once a date for each batch


class Orders(NamedTuple):
    """What the compiled loop trades: an asset's target is its base plus its loading times the signal."""

    bases: Array
    """(steps, positions, assets)"""
    loadings: Array
    costs: Array
    """(positions, assets)"""
    bands: Array
    """(steps, positions). A step of no length has an infinite one, so nothing is traded on it."""
    edge: bool


class PathResults(NamedTuple):
    """A range of paths."""

    wealth: Array
    """(positions, paths): trading gains plus the claim's payments, at maturity."""
    turnover: Array
    floored: int
    kept: tuple[Array, ...] = ()
    """Spots, hedge prices and holdings, paths first, if any were recorded."""
    doubtful: int = 0


class SimulationPlan(ABC):
    """Everything about some positions' paths but their numbers. The desk has one band, and a path for each position."""

    def __init__(self, hedger: Hedger, world: World, payments: Payments, desk: Desk) -> None:
        self.hedger, self.world, self.payments, self.desk = hedger, world, payments, desk
        self.steps, self.positions, self.assets = map(int, world.deviations.shape)
        self.trading = hedger.times[1:] > hedger.times[:-1]
        self.tables: HedgeTables | None = None
        # Times are in those of a fused step of one asset. Each asset loads on the noises of all before it.
        self.step_effort = self.assets + self.assets**2 // 25
        self.pricing_effort = 0.0 if hedger.policy is None else _STEPS_IN_A_PRICE * hedger.policy.effort

    @property
    def path_effort(self) -> float:
        """The time of one path of every position."""
        rows = priced = self.steps * self.positions
        if self.tables is not None:
            priced = int(np.count_nonzero(~self.tables.tries_series & (self.tables.cells == 0)))
        return rows * self.step_effort + priced * self.pricing_effort

    @property
    def numbers_a_path(self) -> int:
        """What a task holds for each of its paths."""
        return 2 + 2 * self.assets

    def _runs(self, paths: int) -> list[slice]:
        """Runs of dates that take so many paths some milliseconds each, and whose tables stay small."""
        pricing = np.zeros(self.steps) if self.tables is None else self.pricing_effort * self.tables.prices(paths)
        work = np.cumsum(self.positions * max(paths, BLOCK) * self.step_effort + pricing) // _RUN
        edges = [0, *(np.flatnonzero(work[1:] > work[:-1]) + 1).tolist(), self.steps]
        return list(map(slice, edges[:-1], edges[1:]))

    @abstractmethod
    def run(self, key: Key, start: int, stop: int, keep: int) -> PathResults:
        """Paths ``start`` (the first of a block) to ``stop``. Those numbered below ``keep`` are recorded."""


class FusedPlan(SimulationPlan):
    def __init__(self, hedger: Hedger, world: World, payments: Payments, desk: Desk, paths: int) -> None:
        super().__init__(hedger, world, payments, desk)
        strategy, zeros = hedger.strategy, np.zeros(world.deviations.shape)
        self.orders = Orders(
            bases=zeros + merton_term(hedger.held, hedger.times[:-1]) if strategy.speculates else zeros,
            loadings=zeros + (hedger.loadings(slice(-1)) if strategy.method else 1.0),
            costs=desk.costs + zeros[0],
            bands=np.where(self.trading, desk.bands, np.inf),
            edge=desk.edge,
        )
        self.watched = payments.watched
        if isinstance(hedger.policy, SpotPolicy) and self.orders.loadings.any():
            self.tables = HedgeTables(hedger.policy, world.log_spots, self.trading, paths)
        else:
            self.pricing_effort = 0.0
        self.runs = self._runs(min(paths, MOST_BLOCKS * BLOCK))  # the same in every task, so that they share tables

    @property
    def numbers_a_path(self) -> int:
        return super().numbers_a_path + len(self.watched) // 8  # those are written once, and so need no cache

    def _signals(self, generator: HedgedGenerator) -> Iterator[tuple[slice, Signal]]:
        if (function := self.hedger.strategy.function) is None:
            for dates in self.runs:
                yield dates, Signal() if self.tables is None else self.tables.signal(dates)
            return
        caller = Caller(function, self.hedger.held.market)
        for date in range(self.steps):
            yield slice(date, date + 1), GivenSignal(caller.cash(self.hedger.times[date], generator.spots[0]))

    def run(self, key: Key, start: int, stop: int, keep: int) -> PathResults:
        count = stop - start
        generator = HedgedGenerator(
            self.world, key, start // BLOCK, count, self.orders, self.watched, max(keep - start, 0)
        )
        for dates, signal in self._signals(generator):
            length = dates.stop - dates.start
            # At worst no table serves a block's paths.
            at_once = int(4 * _RUN // (self.positions * BLOCK * length * (self.step_effort + self.pricing_effort)))
            for first, last in spans(-(-count // BLOCK), max(at_once, 1)):
                generator.advance(signal, dates.start, length, first, last)
                checkpoint(self.positions * (min(last * BLOCK, count) - first * BLOCK) * length)

        def observed(dates: Integers) -> Array:
            """With the positions last, so that they broadcast with their claims."""
            slots = self.watched.searchsorted(dates[:, 0])
            return (generator.observed[slots[0], None] if len(slots) == 1 else generator.observed[slots]).swapaxes(1, 2)

        gains, turnover = closed(generator.gains, generator.turnover, generator.held, self.desk.costs[:, None])
        wealth = gains + self.payments.at_maturity(observed, self.world.growth).T
        if keep <= start:
            return PathResults(wealth, turnover, generator.floored)
        prices = np.cumprod(np.concatenate([np.ones_like(generator.kept_ratios[:1]), generator.kept_ratios]), axis=0)
        kept = generator.kept_spots.T, prices.transpose(2, 0, 1), generator.kept_holdings.transpose(2, 0, 1)
        return PathResults(wealth, turnover, generator.floored, kept)


class _UntilDefault(Policy):
    """A policy that knows no default, in a world that has one. From then on there is nothing to hedge."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.effort = policy, policy.effort

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        # The policy is shown the spot move with its hedge from its last price, so that it meets nothing unusual.
        failed, prices = paths.spots == 0, paths.hedge_prices[..., 0]
        last = np.count_nonzero(~failed, axis=1)[:, None] - 1
        carried = prices * (np.take_along_axis(paths.spots, last, axis=1) / np.take_along_axis(prices, last, axis=1))
        followed = self.policy.follow(paths._replace(spots=np.where(failed, carried, paths.spots)), dates)
        gap_exposure = None if followed.gap_exposure is None else np.where(failed[:, dates], 0, followed.gap_exposure)
        return followed._replace(exposure=np.where(failed[:, dates], 0, followed.exposure), gap_exposure=gap_exposure)


class WholePathPlan(SimulationPlan):
    """For one position."""

    def __init__(self, hedger: Hedger, world: World, payments: Payments, desk: Desk, paths: int) -> None:
        super().__init__(hedger, world, payments, desk)
        budget = IN_MEMORY if hedger.strategy.function is None else _FUNCTION_BATCH
        self.batch = batch_size(BLOCK * self.steps * self.assets, budget=budget) * BLOCK
        self.step_effort *= _WHOLE_STEP
        what = f"whole paths of {self.steps:,} steps, which this claim, market or strategy needs,"
        make_room(min(self.batch, paths) * self.steps * (8 + 5 * self.assets), what, "ask for fewer steps")
        self.runs = [slice(0, self.steps)]
        hedger.policy = tabled_policy(hedger, 3 * paths if desk.auto.any() else paths, world)
        if isinstance(hedger.policy, TabledPolicy):
            self.tables = hedger.policy.tables
            self.runs = self._runs(min(self.batch, paths))
        if isinstance(hedger.policy, TabledPolicy | GapTables) and not hedger.held.market._has.drift_sd:
            # No date needs those before it, so each run can be short enough to stay in cache.
            length = batch_size(min(self.batch, paths) * self.assets, budget=IN_CACHE)
            edges = sorted({*range(0, self.steps, length), *(dates.stop for dates in self.runs)})
            self.runs = list(map(slice, edges[:-1], edges[1:]))
        if hedger.policy is not None and world.default_rate and not hedger.exercises:
            hedger.policy = _UntilDefault(hedger.policy)

    def _batch(self, key: Key, start: int, count: int, keep: int) -> PathResults:
        hedger, draws = self.hedger, Draws(key, start, count)
        drawn, events = draws.prices(self.world), hedger.held.claim._events
        exits, releases = draws.exits(events), draws.releases(events)
        payments, prices = self.payments.cut_short(exits, releases), (drawn.spots, drawn.hedge_prices)
        # The holder sees the gap's usual level move only if she believes that it can.
        levels = drawn.levels if hedger.held.market._has.level_vol else None
        batch = PathBatch(*prices, hedger.times, self.world.growth, payments, exits, releases, levels)
        booked = hedge_paths([(dates, hedger) for dates in self.runs], batch, self.desk, keep > 0)
        recorded = () if booked.record is None else (drawn.spots, drawn.hedge_prices, booked.record.holdings[:, 0])
        kept = tuple(values[:, :keep].swapaxes(0, 1).copy() for values in recorded)
        checkpoint(count * self.steps)
        wealth = booked.gains + booked.payments
        return PathResults(wealth, booked.turnover, drawn.floored, kept, booked.doubtful)

    def run(self, key: Key, start: int, stop: int, keep: int) -> PathResults:
        parts = [
            self._batch(key, start + first, last - first, max(keep - start - first, 0))
            for first, last in spans(stop - start, self.batch)
        ]
        wealth, turnover, floored, kept, doubtful = zip(*parts, strict=True)
        joined = tuple(map(np.concatenate, zip(*filter(None, kept), strict=True)))
        return PathResults(np.hstack(wealth), np.hstack(turnover), sum(floored), joined, sum(doubtful))


def plan_for(hedger: Hedger, world: World, payments: Payments, desk: Desk, paths: int) -> SimulationPlan:
    by_spot = (hedger.policy is None or isinstance(hedger.policy, SpotPolicy)) and hedger.strategy.name != "rule"
    fused = by_spot and world.is_plain and not (desk.auto.any() or hedger.held.claim._events.contingent)
    return (FusedPlan if fused else WholePathPlan)(hedger, world, payments, desk, paths)
