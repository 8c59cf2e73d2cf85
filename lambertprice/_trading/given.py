"""Hedging a broadcast position along given paths, a batch at a time, with each hedge computed only once.

A *line* is one path under one element of the position. The axes that only the band has become bands of one line, and
those that only the cost has are applied afterwards, since P&L is linear in it.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._engines.policy import Integers
from lambertprice._model.coefficients import growth
from lambertprice._model.position import Position, picked
from lambertprice._trading.books import Booked, PathBatch, hedge_paths
from lambertprice._trading.desk import Desk, cost_of, warn_of_rounding
from lambertprice._trading.hedger import Hedger
from lambertprice._trading.payments import Payments
from lambertprice._trading.strategy import Strategy
from lambertprice._trading.tabled import tabled_policy

BATCH = 2**16  # path-steps: their arrays stay in the second cache
_WORTH_A_POLICY = 2**13  # path-steps of one element that make it worth solving by itself


class GivenPaths(NamedTuple):
    spots: Array
    """(paths, dates)"""
    hedge_prices: Array
    """(paths, dates, assets)"""
    times: Array
    """(dates, ...), with as many further axes as the result."""


class ReplayedPaths(NamedTuple):
    """The arrays broadcast to the result's shape."""

    wealth: Array
    """Trading gains after costs, plus the claim's payments, at maturity."""
    turnover: Array
    holdings: Array
    """Of the first few paths, with further axes for the steps and the assets."""
    doubtful: int


class _AxisOrder:
    """Between the result's axes and the books', which are ``(bands, lines)``."""

    def __init__(self, lines: Shape, bands: Shape) -> None:
        self.lines, self.shape = lines, np.broadcast_shapes(lines, bands)
        of_bands = [axis for axis, length in enumerate(lines) if length != self.shape[axis]]
        self.order = of_bands + [axis for axis in range(len(lines)) if axis not in of_bands]
        self.size = math.prod(self.shape[axis] for axis in of_bands), math.prod(lines)

    def to_books(self, values: Raw) -> Array:
        return np.broadcast_to(values, self.shape).transpose(self.order).reshape(self.size)

    def from_books(self, values: Array) -> Array:
        """Any axes after the first two stay last."""
        back = [
            *map(self.order.index, range(len(self.order))),
            *range(len(self.order), len(self.order) + values.ndim - 2),
        ]
        return values.reshape(*(self.shape[axis] for axis in self.order), *values.shape[2:]).transpose(back)

    def of_first(self, paths: int) -> _AxisOrder:
        """The same for only so many lines of each element."""
        lines = (*self.lines[:-1], min(paths, self.lines[-1]))
        return _AxisOrder(lines, (*self.shape[:-1], 1 if self.lines[-1] > 1 else self.shape[-1]))


class _Lines:
    """The position and the times of every line."""

    def __init__(self, held: Position, strategy: Strategy, times: Array) -> None:
        self.held, self.strategy, self.times = held, strategy, times

    def _times(self, picks: Integers) -> Array:
        if self.times.size == len(self.times):
            return self.times.reshape(-1, 1)
        dates_last = np.moveaxis(self.times, 0, -1)
        return np.asarray(picked(dates_last, self.held.shape, picks, dates_last.shape[-1:])).T

    def own_hedger(self, lines: slice) -> Hedger:
        picks = np.arange(lines.start, lines.stop)
        return Hedger(self.held.take(picks), self.strategy, self._times(picks)).quickened()

    def _shared_hedger(self, line: int) -> Hedger | None:
        """One line's, for all the paths of its element. None if a number is missing, which only an array's may be."""
        held, picks = self.held, np.array([line])
        if held.claim._shape or held.market._shape or np.ndim(held.risk_aversion):
            try:
                held = held.take(picks).at((0,))
            except ValueError:
                return None
        hedger = Hedger(held._replace(shape=()), self.strategy, self._times(picks)).quickened()
        hedger.policy = tabled_policy(hedger, self.held.shape[-1])
        return hedger

    def batches(self, workers: int) -> Iterator[tuple[slice, Callable[[], Hedger]]]:
        """Runs of lines, each with what gives its task a hedger. Paths that can share a policy do."""
        held, function = self.held, self.strategy.function is not None
        dates, paths, count = len(self.times), held.shape[-1], math.prod(held.shape)
        # A function sees all of an element's paths at once.
        size = paths if function else max(min(BATCH // dates // 8 * 8, -(-count // workers)), 1)
        market = held.market.replace(spot=1.0) if held.market._shape else held.market
        shapes = held.claim._shape, market._shape, np.shape(held.risk_aversion), self.times.shape[1:]
        alike = all(shape[-1:] in ((), (1,)) for shape in shapes)
        share = alike and (function or count == paths or paths * dates >= _WORTH_A_POLICY)
        for first, last in spans(count, paths if share else count):
            shared = self._shared_hedger(first) if share else None
            for start, stop in spans(last - first, size):
                lines = slice(first + start, first + stop)
                yield lines, partial(self.own_hedger, lines) if shared is None else partial(_itself, shared)


def _itself(hedger: Hedger) -> Hedger:
    return hedger


def _hedge(source: Callable[[], Hedger], spots: Array, hedge_prices: Array, desk: Desk, record: bool) -> Booked:
    hedger = source()
    claim, market, times = hedger.held.claim, hedger.held.market, hedger.times
    money, payments = growth(market, times, claim._maturity), Payments(claim, market, times)
    # The kernels take a vector of paths at a time, so the batch is copied with its paths side by side.
    by_date = np.ascontiguousarray(spots.T), np.ascontiguousarray(hedge_prices.swapaxes(0, 1))
    batch = PathBatch(*by_date, times, money, payments)
    return hedge_paths([(slice(0, len(times) - 1), hedger)], batch, desk, record)


def _rows(picks: Integers, paths: int) -> Any:
    """The paths of some lines: as a slice, which copies nothing, where they lie in a row."""
    rows = picks % paths
    return slice(rows[0], rows[-1] + 1) if picks[0] // paths == picks[-1] // paths else rows


def hedge_given(
    held: Position, strategy: Strategy, given: GivenPaths, desk: Desk, keep: int, workers: int, progress: bool
) -> ReplayedPaths:
    """Here the desk's ``bands``, and its ``costs`` but for their last axis, broadcast to the result's shape."""
    paths, dates, assets = given.hedge_prices.shape
    layout = _AxisOrder(np.broadcast_shapes(held.shape, (paths,), given.times.shape[1:]), desk.bands.shape)
    afterwards = np.broadcast_shapes(layout.lines, desk.costs.shape[:-1]) != layout.lines
    costs, bands = np.zeros(1) if afterwards else desk.costs, layout.to_books(desk.bands)
    auto, kept = np.repeat(desk.auto, len(bands)), layout.of_first(keep)
    gains, turnover, payments = np.empty(layout.size), np.empty(layout.size), np.empty(layout.size[1])
    traded, holdings = np.empty((*layout.size, assets)), np.empty((*kept.size, dates - 1, assets))
    started: collections.deque[tuple[slice, Integers, Any]] = collections.deque()

    def tasks() -> Iterator[Task]:
        for lines, source in _Lines(held._replace(shape=layout.lines), strategy, given.times).batches(workers):
            picks = np.arange(lines.start, lines.stop)
            rows, (element, path) = _rows(picks, paths), np.divmod(picks, layout.lines[-1])
            own_costs = np.atleast_2d(picked(costs, layout.lines, picks, costs.shape[-1:]))
            own = desk._replace(costs=own_costs, bands=bands[:, lines], auto=auto)
            recorded = np.flatnonzero(path < keep)
            started.append((lines, recorded, (element * kept.lines[-1] + path)[recorded]))
            yield Task(
                len(picks), _hedge, (source, given.spots[rows], given.hedge_prices[rows], own, len(recorded) > 0)
            )

    doubtful, rounding = 0, np.zeros(2)
    booked: Booked
    with Progress("replay", len(payments), progress) as bar:
        for booked in run(tasks() if gains.size else (), workers if strategy.function is None else 1, bar):
            lines, recorded, places = started.popleft()
            gains[:, lines], traded[:, lines], turnover[:, lines], payments[lines] = booked[:4]
            doubtful, rounding = doubtful + booked.doubtful, rounding + booked.rounding
            if booked.record is not None:
                holdings[:, places] = booked.record.holdings[:, :, recorded].transpose(1, 2, 0, 3)
    warn_of_rounding(rounding, desk.lots)
    gains = layout.from_books(gains)
    if afterwards:
        gains = gains - cost_of(desk.costs, layout.from_books(traded))
    wealth = gains + payments.reshape(layout.lines)
    return ReplayedPaths(wealth, layout.from_books(turnover), kept.from_books(holdings), doubtful)
