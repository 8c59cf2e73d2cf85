"""Hedging a broadcast position along given paths, a batch at a time, with each hedge computed only once.

A *line* is one path under one element of the position. Axes that only the band has become bands of the same line.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._model.coefficients import growth
from lambertprice._model.position import Position, picked
from lambertprice._trading.books import Booked, Course, Desk, Hedger, hedge_paths
from lambertprice._trading.strategy import Strategy

BATCH = 2**16  # path-steps: their arrays stay in the second cache
_WORTH_A_POLICY = 2**13  # path-steps of one element that make it worth solving by itself


class GivenPaths(NamedTuple):
    spots: Array
    """(paths, dates)"""
    hedge_prices: Array
    """(paths, dates, assets)"""
    times: Array
    """(dates, ...), with as many further axes as the result."""


class _Layout:
    """Between the result's axes and the books', which are ``(bands, lines)``."""

    def __init__(self, lines: Shape, bands: Shape) -> None:
        self.lines, self.shape = lines, np.broadcast_shapes(lines, bands)
        self.order = np.argsort([own == full for own, full in zip(lines, self.shape, strict=True)], kind="stable")
        self.size = (
            math.prod(full for own, full in zip(lines, self.shape, strict=True) if own != full),
            math.prod(lines),
        )

    def to_books(self, values: Raw) -> Array:
        return np.broadcast_to(values, self.shape).transpose(self.order).reshape(self.size)

    def from_books(self, values: Array) -> Array:
        """Any axes after the first two stay last."""
        tail = range(len(self.shape), len(self.shape) + values.ndim - 2)
        shape = (*(self.shape[axis] for axis in self.order), *values.shape[2:])
        return values.reshape(shape).transpose(*np.argsort(self.order), *tail)


def _batches(held: Position, strategy: Strategy, times: Array, workers: int) -> Iterator[tuple[slice, Any]]:
    """Runs of lines, each with its hedger, or with the position and times from which its task makes one."""
    dates, paths, lines = len(times), held.shape[-1], math.prod(held.shape)
    size = max(min(BATCH // dates, -(-lines // workers)), 1)
    if strategy.function is not None:
        size = paths  # a function sees all the paths at once
    varying = [held.claim._shape, held.market.replace(spot=1.0)._shape, np.shape(held.risk_aversion), times.shape[1:]]
    shared = all(shape[-1:] in ((), (1,)) for shape in varying)
    if shared and (lines == paths or paths * dates >= _WORTH_A_POLICY or strategy.function is not None):
        for first in range(0, lines, paths):
            one, when = _lines(held, times, np.array([first]))
            hedger = _shared(one, strategy, when)
            for start, stop in spans(paths, size):
                yield (
                    slice(first + start, first + stop),
                    hedger or _lines(held, times, np.arange(first + start, first + stop)),
                )
    else:
        yield from (
            (slice(start, stop), _lines(held, times, np.arange(start, stop))) for start, stop in spans(lines, size)
        )


def _lines(held: Position, times: Array, picks: Any) -> tuple[Position, Array]:
    if times.size == len(times):
        return held.take(picks), times.reshape(-1, 1)
    return held.take(picks), np.broadcast_to(times, (len(times), *held.shape))[:, *np.unravel_index(picks, held.shape)]


def _shared(one: Position, strategy: Strategy, times: Array) -> Hedger | None:
    """One line's hedger, for all the paths. None if a number is missing, which only an array may be."""
    try:
        element = one.at((0,))
    except ValueError:
        return None
    return Hedger(element, strategy, times)


def _hedge(source: Any, strategy: Strategy, spots: Array, hedge_prices: Array, desk: Desk) -> Booked:
    hedger = source if isinstance(source, Hedger) else Hedger(source[0], strategy, source[1])
    money = growth(hedger.held.market, hedger.times, hedger.held.claim._maturity)
    course = Course(spots.T, hedge_prices.swapaxes(0, 1), hedger.times, money)
    return hedge_paths([(slice(0, len(hedger.times) - 1), hedger)], course, desk)


def hedge_given(
    held: Position,
    strategy: Strategy,
    given: GivenPaths,
    cost: Raw,
    band: Raw,
    futures: bool,
    workers: int,
    progress: bool,
) -> tuple[Array, Array, Array]:
    """Gains after costs, turnover and payments. They broadcast to the result's shape."""
    paths = len(given.spots)
    layout = _Layout(np.broadcast_shapes(held.shape, (paths,), given.times.shape[1:], np.shape(cost)), np.shape(band))
    held, bands = held._replace(shape=layout.lines), layout.to_books(band)
    gains, turnover, payments = np.empty(layout.size), np.empty(layout.size), np.empty(layout.size[1])
    started: collections.deque[slice] = collections.deque()

    def tasks() -> Iterator[Task]:
        for lines, source in _batches(held, strategy, given.times, workers) if gains.size else ():
            picks = np.arange(lines.start, lines.stop)
            rows: Any = picks % paths
            if rows[-1] - rows[0] == len(rows) - 1:
                rows = slice(rows[0], rows[-1] + 1)
            desk = Desk(np.reshape(picked(cost, held.shape, picks), (-1, 1)), bands[:, lines], futures)
            started.append(lines)
            yield Task(len(picks), _hedge, (source, strategy, given.spots[rows], given.hedge_prices[rows], desk))

    booked: Booked
    with Progress("replay", len(payments), progress) as bar:
        for booked in run(tasks(), workers if strategy.function is None else 1, bar):
            lines = started.popleft()
            gains[:, lines], turnover[:, lines], payments[lines] = booked.gains, booked.turnover, booked.payments
    return layout.from_books(gains), layout.from_books(turnover), payments.reshape(layout.lines)
