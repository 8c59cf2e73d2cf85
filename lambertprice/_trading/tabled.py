"""Policies of one position that read whole paths off `tables`, where the paths are enough to pay for those."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.signals import SERIES_NODES, Pricer, TableSignal
from lambertprice._engines.policy import Followed, Integers, OneStatePolicy, Paths, Policy, SpotPolicy
from lambertprice._trading.hedger import Hedger
from lambertprice._trading.tables import HedgeTables, fitted_series
from lambertprice._trading.world import World
from lambertprice.market import AnyMarket

_WHOLE_PATHS_ROOM = 16  # every batch of whole paths needs all the tables again
_GAP_REACH, _GAP_NOISE = 1.25, 1e-10


class TabledPolicy(Policy):
    """A `SpotPolicy` for one position, read from its tables. It gives no marks."""

    def __init__(self, tables: HedgeTables) -> None:
        self.tables = tables

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        spots = paths.spots.T[dates]
        return Followed(self.tables.signal(dates).read(spots * np.exp(paths.nudge[0]) if paths.nudge[0] else spots).T)


class TabledStatePolicy(TabledPolicy):
    """The same for a `OneStatePolicy`. What its tables do not serve is priced in one call, which solves it anew."""

    def __init__(self, tables: HedgeTables, policy: OneStatePolicy) -> None:
        self.tables, self.policy = tables, policy

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        spots = self.policy.equivalent_spots(paths, dates)
        exposure, doubtful = self.tables.signal(dates, priced=False).read(spots), 0
        if np.isnan(exposure.sum()):
            later, path = np.nonzero(np.isnan(exposure) & ~np.isnan(spots))
            exposure[later, path], unsure = self.policy.exposure_and_doubt(dates.start + later, spots[later, path])
            doubtful = len(np.unique(path[unsure]))
        shares = self.policy.gap_shares
        return Followed(exposure.T, None if shares is None else (shares[dates, None] * exposure).T, doubtful=doubtful)


class _BySpot(SpotPolicy):
    """A `OneStatePolicy` as a function of its equivalent spot. It is NaN where that is doubtful, so no table has it."""

    def __init__(self, policy: OneStatePolicy) -> None:
        self.policy, self.noise = policy, policy.noise

    def exposure(self, dates: Integers, spots: Array) -> Array:
        exposure, doubtful = self.policy.exposure_and_doubt(np.broadcast_to(dates, spots.shape).ravel(), spots.ravel())
        return np.where(doubtful, np.nan, exposure).reshape(spots.shape)

    def smoothness(self) -> Array:
        return self.policy.smoothness()

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        return self.policy.follow(paths, dates, marks)


class GapTables(Policy):
    """A policy that `scales_with_spot`, as two series in e^gap for each date. Paths that leave them ask the policy."""

    def __init__(self, policy: Policy, market: AnyMarket, times: Array) -> None:
        self.policy, self.market, self.times = policy, market, times
        dates, reach = np.arange(len(times)), np.full(len(times), _GAP_REACH)
        middle = market._values.gap * np.exp(-market._values.reversion * times)
        by_gap: list[Any] = []

        def exposures(_: Integers, nodes: Array) -> Array:
            """On paths whose prices stand at 1, and whose gap's usual level moves so that the gap is at the nodes."""
            still = Paths(np.ones(nodes.T.shape), np.ones((*nodes.T.shape, 1)))
            followed = policy.follow(
                still._replace(levels=still.gaps(market, times) - np.log(nodes.T)), slice(0, len(dates))
            )
            by_gap.append(followed.gap_exposure)
            return followed.exposure.T

        signals = exposures, lambda *_: by_gap[0].T
        self.tables = [fitted_series(signal, dates, middle, reach, _GAP_NOISE) for signal in signals]

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        offsets, spots = paths.gap_offsets(self.market, self.times, dates), paths.spots.T[dates]
        states = spots / paths.hedge_prices[:, dates, 0].T
        states *= np.exp(offsets.T)
        figures = [TableSignal(x.headers[dates], x.powers, Pricer(len(spots))).read(states) for x in self.tables]
        for figure in figures:
            figure *= spots * np.exp(paths.nudge[0]) if paths.nudge[0] else spots
        (beyond,) = np.nonzero(np.isnan(figures[0].sum(axis=0) + figures[1].sum(axis=0)))
        if beyond.size:
            levels = None if paths.levels is None else paths.levels[beyond]
            some = Paths(paths.spots[beyond], paths.hedge_prices[beyond], nudge=paths.nudge, levels=levels)
            followed: Any = self.policy.follow(some, dates)
            for figure, asked in zip(figures, followed[:2], strict=True):
                figure[:, beyond] = np.where(np.isnan(figure[:, beyond]), asked.T, figure[:, beyond])
        return Followed(figures[0].T, figures[1].T)


def tabled_policy(hedger: Hedger, paths: int, world: World | None = None) -> Policy | None:
    """The hedger's policy, from tables if it has any. A `SpotPolicy` needs the ``world`` to place them."""
    policy, trading = hedger.policy, np.diff(hedger.times, axis=0) > 0
    if isinstance(policy, OneStatePolicy):
        tables = HedgeTables(_BySpot(policy), policy.log_spots(), trading, paths, room=math.inf)  # less than a batch
        return TabledStatePolicy(tables, policy) if tables.cells.any() or tables.tries_series.any() else policy
    if isinstance(policy, SpotPolicy) and world is not None:
        return TabledPolicy(HedgeTables(policy, world.log_spots, trading, paths, _WHOLE_PATHS_ROOM))
    if policy is not None and policy.scales_with_spot and paths > 4 * SERIES_NODES:
        return GapTables(policy, hedger.held.market, hedger.times[:, 0])
    return policy
