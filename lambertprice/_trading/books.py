"""The books of whole paths. Arrays have their dates first, as in `hedger`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.books import Books
from lambertprice._engines.policy import FuturesPaths, Paths
from lambertprice._trading.callbacks import Caller
from lambertprice._trading.desk import Desk, closed, rounding_of
from lambertprice._trading.hedger import Hedger, Targets
from lambertprice._trading.payments import Payments, on_dates
from lambertprice.rules import Rule

_SAMPLED = 16  # one date in so many shows how much lots round away


class DatedFutures(NamedTuple):
    """Contracts along a history, with the dates on a last axis; or along paths, with axes for the dates and the paths.

    Contract c has the column c % columns. The first three are contracts' numbers, as in `FuturesPaths`.
    """

    fronts: Array
    furthest: Array
    deepest: Array
    rolls: Array
    """1 on a date on which a contract is left, or a further one may be held."""
    strip_units: Array
    """The units of the futures that stand for one of the asset, for a claim that starts on each date."""
    forwards: Array
    """This and the rest have a first axis for the columns."""
    prices: Array
    returns: Array
    """What the step from each date makes of a unit of cash."""
    left: Array
    """1 where the column's contract has changed, so that what it held must be sold."""


class PathBatch(NamedTuple):
    """What happens along some paths."""

    spots: Array
    """(dates, paths)"""
    hedge_prices: Array
    """(dates, paths, assets). With ``futures``, the front's."""
    times: Array
    growth: Array
    """What money grows to by maturity, from each date."""
    payments: Payments
    exits: Array | None = None
    releases: Array | None = None
    levels: Array | None = None
    """(dates, paths). These three are as in `Paths`."""
    futures: DatedFutures | None = None

    @property
    def for_policy(self) -> Paths:
        levels = None if self.levels is None else self.levels.T
        paths = policy_paths(self.spots, self.hedge_prices, self.futures)
        return paths._replace(exits=self.exits, releases=self.releases, levels=levels)


def policy_paths(spots: Array, hedge_prices: Array, futures: DatedFutures | None) -> Paths:
    """From arrays with their dates first."""
    contracts = futures and FuturesPaths(futures.fronts.T, futures.furthest.T, futures.deepest.T, futures.forwards.T)
    return Paths(spots.T, hedge_prices.swapaxes(0, 1), futures=contracts)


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
    worst_margin: Array
    """(bands, paths): the lowest that the holdings' gains so far have been, before interest and costs."""
    rolled: Array
    """(bands, paths): the part of ``traded`` that moved holdings from one dated future to another."""
    rounding: Array
    """`rounding_of` the targets, on some of the dates."""


def _called(caller: Caller, books: Books, batch: PathBatch, date: int, target: Array, shares: Array | None) -> Array:
    """A function's cash on one date, shaped (1, bands, paths, assets). A `Rule` sees each band's own holdings.

    It sees dated futures as one asset. What it adds to their total goes to each contract by ``shares``.
    """

    def seen(by_asset: Array) -> Array:
        return by_asset if shares is None else by_asset.sum(axis=-1, keepdims=True)

    time, spots, prices = batch.times[date], batch.spots[date], batch.hedge_prices[date]
    total = np.broadcast_to(seen(target), prices.shape)
    if isinstance(caller.strategy, Rule):
        cash = np.array([[caller.cash(time, spots, prices, seen(held), total) for held in books.held()]])
    else:
        cash = caller.cash(time, spots)[None, None]
    return cash if shares is None else target + (cash - total) * shares


def _trade(books: Books, hedger: Hedger, batch: PathBatch, dates: slice, wanted: Targets, asked: Array | None) -> None:
    """Take the books through a run of dates, and note in ``asked`` what the strategy wanted."""
    if hedger.strategy.function is None:
        books.follow(dates.start, wanted.cash[:, None], wanted.half_widths)
        if asked is not None:
            asked[dates] = wanted.cash[:, None]
        return
    caller = Caller(hedger.strategy.function, hedger.held.market)
    half_widths = np.broadcast_to(wanted.half_widths, (len(wanted.cash), *wanted.half_widths.shape[1:]))
    for ahead, date in enumerate(range(dates.start, dates.stop)):
        shares = None if wanted.shares is None else wanted.shares[ahead]
        cash = _called(caller, books, batch, date, wanted.cash[ahead], shares)
        books.follow(date, cash, half_widths[ahead, None])
        if asked is not None:
            asked[date] = cash[0]
        checkpoint(0)


def _opened(batch: PathBatch, desk: Desk, record: bool) -> tuple[Books, Array]:
    """Empty books, and the prices of their assets."""
    futures, lots = batch.futures, desk.lots
    prices = batch.hedge_prices if futures is None else np.moveaxis(futures.prices, 0, -1)
    # An automatic half-width grows as the cube root of its cost.
    bands = np.where(desk.auto[:, None], np.cbrt(desk.bands), desk.bands)
    lots = np.broadcast_to(lots, prices.shape[-1])
    books = Books(
        prices, batch.times, batch.growth, desk.costs, bands, desk.auto, lots, desk.edge, desk.futures, record
    )
    if futures is not None:
        books.trade_contracts(np.moveaxis(futures.returns, 0, -1), np.moveaxis(futures.left, 0, -1), futures.rolls)
    return books, prices


def hedge_paths(
    stretches: Iterable[tuple[slice, Hedger]], batch: PathBatch, desk: Desk, record: bool = False
) -> Booked:
    """Trade on each run of dates as its hedger says. The runs follow each other, from the first step to the last."""
    (dates, count), (books, prices) = batch.spots.shape, _opened(batch, desk, record)
    asked = np.empty((dates - 1, len(desk.bands), count, prices.shape[-1])) if record else None
    paths, exercised, doubtful, rounding = batch.for_policy, [], 0, np.zeros(2)
    for run, hedger in stretches:
        wanted = hedger.targets(paths, run, bool(desk.auto.any()))
        _trade(books, hedger, batch, run, wanted, asked)
        paths, doubtful = paths._replace(blocks=wanted.blocks), max(doubtful, wanted.doubtful)
        if desk.lots.any():
            rounding += rounding_of(wanted.cash[::_SAMPLED], prices[run][::_SAMPLED], desk.lots)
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
    held, (gains, turnover, worst_margin, rolled, traded) = books.held(), books.totals()
    gains, turnover = closed(gains, turnover, held, desk.costs)
    paid = np.broadcast_to(paid, count)
    return Booked(gains, traded + abs(held), turnover, paid, doubtful, kept, worst_margin, rolled, rounding)
