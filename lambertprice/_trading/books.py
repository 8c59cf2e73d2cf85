"""Hedging along whole paths: from a policy to targets, and from targets to the books.

Arrays here have their dates first and then their paths, so that a date broadcasts with a position that has an element
for each path. What all paths share has a length of 1 on that axis.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.books import Books
from lambertprice._engines.policy import Paths
from lambertprice._model.hedge import hedge_loading, merton_term
from lambertprice._model.position import Position
from lambertprice._trading.callbacks import Caller
from lambertprice._trading.strategy import Strategy, policy_for

_UNSCALED = np.ones((1, 1))


class Course(NamedTuple):
    """What happens along some paths."""

    spots: Array
    """(dates, paths)"""
    hedge_prices: Array
    """(dates, paths, assets)"""
    times: Array
    growth: Array
    """What money grows to by maturity, from each date."""


class Desk(NamedTuple):
    """How targets become trades."""

    costs: Array
    """(paths, assets)"""
    bands: Array
    """(bands, paths): the books are kept under each."""
    futures: bool = False


class Booked(NamedTuple):
    gains: Array
    """(bands, paths): from trading, after the desk's costs, in money at maturity."""
    traded: Array
    """(bands, paths, assets): the cash traded, grown to maturity. A further cost takes its share of this."""
    turnover: Array
    """(bands, paths)"""
    payments: Array
    """(paths,): what the claim paid, grown to maturity."""


class Hedger:
    """A strategy's targets for a position, whose shape is ``()`` or ``(paths,)``."""

    def __init__(self, held: Position, strategy: Strategy, times: Array) -> None:
        self.held, self.strategy, self.times = held, strategy, times
        self.policy = policy_for(held, times, strategy.method) if strategy.method else None

    def targets(self, course: Course, dates: slice) -> Array:
        """(dates, paths, assets)"""
        times = self.times[dates]
        if self.policy is None:
            return np.zeros((len(times), 1, 1))
        followed = self.policy.follow(Paths(course.spots.T, course.hedge_prices.swapaxes(0, 1)), dates)
        hedge = hedge_loading(self.held.market, times) * followed.exposure.T[..., None]
        return np.asarray(hedge + merton_term(self.held, times)) if self.strategy.speculates else hedge


def cost_of(costs: Array, traded: Array) -> Array:
    """Both have a last axis for the assets. One cost may serve them all."""
    if costs.shape[-1] == 1:
        return np.asarray(costs[..., 0] * total(traded))
    return total(costs * traded)


def total(amounts: Array) -> Array:
    """The sum over the assets, in their order whatever the array's layout."""
    return np.asarray(sum(np.moveaxis(amounts[..., 1:], -1, 0), amounts[..., 0]))


def closed(gains: Array, turnover: Array, held: Array, costs: Array) -> tuple[Array, Array]:
    """The gains and the turnover once every holding is sold at maturity, whatever the band."""
    sold = abs(held)
    return gains - cost_of(costs, sold), turnover + total(sold)


def hedge_paths(stretches: Iterable[tuple[slice, Hedger]], course: Course, desk: Desk) -> Booked:
    """Trade on each run of dates as its hedger says. The runs follow each other, from the first step to the last."""
    lots, scaled = np.zeros(course.hedge_prices.shape[-1]), np.zeros(len(desk.bands))
    books = Books(
        course.hedge_prices,
        course.times,
        course.growth,
        desk.costs,
        desk.bands,
        scaled,
        lots,
        False,
        desk.futures,
        False,
    )
    for dates, hedger in stretches:
        if hedger.strategy.function is None:
            books.follow(dates.start, hedger.targets(course, dates)[:, None], _UNSCALED)
            continue
        caller = Caller(hedger.strategy.function, hedger.held.market)
        for date in range(dates.start, dates.stop):
            time = course.times[date]
            cash = caller.cash(time.item() if time.size == 1 else time.copy(), course.spots[date])
            books.follow(date, cash[None, None], _UNSCALED)
            checkpoint(0)
    gains, turnover, held, traded = books.read()
    gains, turnover = closed(gains, turnover, held, desk.costs)
    return Booked(gains, traded + abs(held), turnover, np.asarray(hedger.held.claim._pays(course.spots[-1])))
