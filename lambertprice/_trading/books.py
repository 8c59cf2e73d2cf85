"""The books of whole paths. Arrays have their dates first, as in `hedger`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.books import Books
from lambertprice._engines.policy import Paths
from lambertprice._trading.callbacks import Caller
from lambertprice._trading.desk import Desk, closed
from lambertprice._trading.hedger import Hedger, Targets
from lambertprice._trading.payments import Payments, on_dates
from lambertprice.rules import Rule


class PathBatch(NamedTuple):
    """What happens along some paths."""

    spots: Array
    """(dates, paths)"""
    hedge_prices: Array
    """(dates, paths, assets)"""
    times: Array
    growth: Array
    """What money grows to by maturity, from each date."""
    payments: Payments
    exits: Array | None = None
    releases: Array | None = None
    levels: Array | None = None
    """(dates, paths). These three are as in `Paths`."""

    @property
    def for_policy(self) -> Paths:
        levels = None if self.levels is None else self.levels.T
        return Paths(self.spots.T, self.hedge_prices.swapaxes(0, 1), self.exits, releases=self.releases, levels=levels)


class DailyBooks(NamedTuple):
    """The books by date. A step runs from one date to the next."""

    targets: Array
    """(steps, bands, paths, assets): what the strategy asked for, before bands and lots."""
    holdings: Array
    """(steps, bands, paths, assets): the cash held after the trade that opens the step."""
    gains: Array
    """(steps, bands, paths): from the start to the step's end, in money at maturity."""
    payments: Array
    """(dates, paths): in the money of their date."""


class Booked(NamedTuple):
    gains: Array
    """(bands, paths): from trading, after the desk's costs, in money at maturity."""
    traded: Array
    """(bands, paths, assets): the cash traded, grown to maturity. A further cost takes its share of this."""
    turnover: Array
    """(bands, paths)"""
    payments: Array
    """(paths,): what the claim paid, grown to maturity."""
    doubtful: int
    """How many paths went outside the range in which the policy's accuracy is tested."""
    record: DailyBooks | None


def _called(caller: Caller, books: Books, batch: PathBatch, date: int, target: Array) -> Array:
    """A function's cash on one date, shaped (1, bands, paths, assets). A `Rule` sees each band's own holdings."""
    if not isinstance(caller.strategy, Rule):
        return caller.cash(batch.times[date], batch.spots[date])[None, None]
    prices = batch.hedge_prices[date]
    seen = np.broadcast_to(target, prices.shape)
    return np.array([[caller.cash(batch.times[date], batch.spots[date], prices, held, seen) for held in books.held()]])


def _trade(books: Books, hedger: Hedger, batch: PathBatch, dates: slice, wanted: Targets, asked: Array | None) -> None:
    """Take the books through a run of dates, and note in ``asked`` what the strategy wanted."""
    if hedger.strategy.function is None:
        books.follow(dates.start, wanted.cash[:, None], wanted.half_widths)
        if asked is not None:
            asked[dates] = wanted.cash[:, None]
        return
    caller = Caller(hedger.strategy.function, hedger.held.market)
    half_widths = np.broadcast_to(wanted.half_widths, (len(wanted.cash), wanted.half_widths.shape[1]))
    for ahead, date in enumerate(range(dates.start, dates.stop)):
        cash = _called(caller, books, batch, date, wanted.cash[ahead])
        books.follow(date, cash, half_widths[ahead, None])
        if asked is not None:
            asked[date] = cash[0]
        checkpoint(0)


def hedge_paths(
    stretches: Iterable[tuple[slice, Hedger]], batch: PathBatch, desk: Desk, record: bool = False
) -> Booked:
    """Trade on each run of dates as its hedger says. The runs follow each other, from the first step to the last."""
    dates, count, assets = batch.hedge_prices.shape
    # An automatic half-width grows as the cube root of its cost.
    bands = np.where(desk.auto[:, None], np.cbrt(desk.bands), desk.bands)
    prices = batch.hedge_prices, batch.times, batch.growth
    books = Books(*prices, desk.costs, bands, desk.auto, desk.lots, desk.edge, desk.futures, record)
    asked = np.empty((dates - 1, len(bands), count, assets)) if record else None
    paths, exercised, doubtful = batch.for_policy, [], 0
    for run, hedger in stretches:
        wanted = hedger.targets(paths, run, bool(desk.auto.any()))
        _trade(books, hedger, batch, run, wanted, asked)
        paths, doubtful = paths._replace(blocks=wanted.blocks), max(doubtful, wanted.doubtful)
        if wanted.exercised is not None:
            exercised.append(wanted.exercised)
        checkpoint(0)

    paid = batch.payments.at_maturity(lambda numbers: on_dates(batch.spots, numbers), batch.growth)
    if exercised:
        paid = paid + np.cumsum(np.concatenate(exercised) * batch.growth, axis=0)[-1]
    kept = None
    if asked is not None:
        gains_so_far, holdings = books.recorded()
        by_date = batch.payments.by_date(batch.spots) + (np.concatenate(exercised) if exercised else 0.0)
        kept = DailyBooks(asked, holdings, gains_so_far, by_date)
    held, (gains, turnover, traded) = books.held(), books.totals()
    gains, turnover = closed(gains, turnover, held, desk.costs)
    return Booked(gains, traded + abs(held), turnover, np.broadcast_to(paid, count), doubtful, kept)
