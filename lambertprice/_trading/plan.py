"""A simulation as a plan of plain numbers, and the task that runs a range of its paths anywhere."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core.euler import BLOCK, HedgedWalk
from lambertprice._core.signals import GivenSignal, Signal
from lambertprice._engines.policy import SpotPolicy
from lambertprice._model.coefficients import asset_count
from lambertprice._model.hedge import hedge_loading, merton_term
from lambertprice._sampling.seeds import Key
from lambertprice._trading.books import Hedger, closed
from lambertprice._trading.callbacks import Caller
from lambertprice._trading.tables import HedgeTables
from lambertprice._trading.world import World

_RUN = 2**22  # path-steps of a plain stock between two checkpoints
_STEPS_IN_A_PRICE = 20  # of a plain stock, in time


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


class Outcome(NamedTuple):
    """A range of paths."""

    wealth: Array
    """(positions, paths): trading gains plus the claim's payments, at maturity."""
    turnover: Array
    floored: int
    kept: tuple[Array, Array, Array]
    """Spots, hedge prices and holdings, paths first."""


def step_effort(assets: int) -> int:
    """The time of a path-step, in those of one asset. Each asset loads on the noises of all before it."""
    return assets + assets**2 // 25


class Plan:
    """Everything about some positions' paths but their numbers. It pickles, and holds nothing the size of the paths."""

    def __init__(self, hedger: Hedger, world: World, paths: int, costs: Array, bands: Array) -> None:
        held, strategy, policy, times = hedger.held, hedger.strategy, hedger.policy, hedger.times
        self.hedger, self.world, self.costs = hedger, world, costs
        zeros, trading = np.zeros(world.deviations.shape), times[1:] > times[:-1]
        self.orders = Orders(
            bases=zeros + merton_term(held, times[:-1]) if strategy.speculates else zeros,
            loadings=zeros + (hedge_loading(held.market, times[:-1]) if strategy.method else 1.0),
            costs=costs + zeros[0],
            bands=np.where(trading, bands, np.inf),
            edge=False,
        )
        self.step_effort, self.pricing_effort = step_effort(asset_count(held.market)), 0.0
        self.tables = None
        if isinstance(policy, SpotPolicy) and self.orders.loadings.any():
            self.tables = HedgeTables(policy, world, trading, paths)
            self.pricing_effort = _STEPS_IN_A_PRICE * policy.effort

    @property
    def path_effort(self) -> float:
        """The time of one path of every position, in plain steps."""
        steps = self.orders.bands.size
        if self.tables is None:
            return steps * self.step_effort
        priced = np.count_nonzero(~self.tables.tries_series & (self.tables.cells == 0))
        return float(steps * self.step_effort + priced * self.pricing_effort)

    def _runs(self, paths: int) -> Iterator[slice]:
        """Runs of dates that take some milliseconds each, and whose tables stay small."""
        steps, positions, _ = self.world.deviations.shape
        if self.hedger.strategy.function is not None:
            return (slice(date, date + 1) for date in range(steps))
        pricing = np.zeros(steps) if self.tables is None else self.pricing_effort * self.tables.prices(paths)
        work = np.cumsum(positions * max(paths, BLOCK) * self.step_effort + pricing) // _RUN
        edges = [0, *(np.flatnonzero(np.diff(work)) + 1).tolist(), steps]
        return map(slice, edges[:-1], edges[1:])

    def run(self, key: Key, start: int, stop: int, keep: int) -> Outcome:
        """Paths ``start`` (the first of a block) to ``stop``. Those numbered below ``keep`` are recorded."""
        count, hedger, positions = stop - start, self.hedger, len(self.world.spot)
        watched = np.empty(0, dtype=np.intp)
        walk = HedgedWalk(self.world, key, start // BLOCK, count, self.orders, watched, max(keep - start, 0))
        caller = hedger.strategy.function and Caller(hedger.strategy.function, hedger.held.market)
        for dates in self._runs(count):
            signal, length = Signal(), dates.stop - dates.start
            if caller:
                signal = GivenSignal(caller.cash(hedger.times[dates.start].item(), walk.spots[0]))
            elif self.tables is not None:
                signal = self.tables.signal(dates)
            # At worst no table serves a block's paths.
            at_once = int(4 * _RUN // (positions * BLOCK * length * (self.step_effort + self.pricing_effort)))
            for first, last in spans(-(-count // BLOCK), max(at_once, 1)):
                walk.advance(signal, dates.start, length, first, last)
                checkpoint(positions * (min(last * BLOCK, count) - first * BLOCK) * length)
        gains, turnover = closed(walk.gains, walk.turnover, walk.held, self.costs[:, None])
        prices = np.cumprod(np.concatenate([np.ones_like(walk.kept_ratios[:1]), walk.kept_ratios]), axis=0)
        kept = walk.kept_spots.T, np.moveaxis(prices, -1, 0), np.moveaxis(walk.kept_holdings, -1, 0)
        return Outcome(gains + np.transpose(hedger.held.claim._pays(walk.spots.T)), turnover, walk.floored, kept)
