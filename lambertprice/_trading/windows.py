"""Hedging a claim along windows of one history: the loop inside `backtest`, `sweep` and `ledger`.

It reads the series themselves. Only the batch of windows in hand is ever laid out.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._engines.policy import Integers
from lambertprice._model.coefficients import growth
from lambertprice._model.position import Position, picked
from lambertprice._trading.books import DailyBooks, PathBatch, hedge_paths
from lambertprice._trading.desk import Desk
from lambertprice._trading.hedger import Hedger
from lambertprice._trading.payments import Payments
from lambertprice._trading.strategy import Strategy, policy_along, require_tradable
from lambertprice.claims import Cash, Claim
from lambertprice.market import AnyMarket

_BATCH = 2**18  # path-steps of one traded asset: enough to make a batch's Python a small part of its time
_FUNCTION_BATCH = 2**21  # path-steps. A user's function is called once a date for each batch


class Windows(NamedTuple):
    """A history, and the stretches of it on which a claim is held. Places count the history's dates."""

    prices: Array
    """(instruments, dates): the asset, and then the traded ones. With none of those, it stands in for one."""
    elapsed: Array
    """(dates,): a clock in any unit. Each window's times are scaled to end at the claim's maturity."""
    starts: Integers
    ends: Integers
    first_fit: Integers
    """For each window, the element of the market that it starts with. Its spot and gap are those of that date."""
    refit: int | None = None
    """After each so many steps, the market's element that is so many further on takes over."""
    rates: Array | None = None
    """(dates,): the yearly rate that is paid over the step from each date. By default, the first fit's."""


class LedgerDays(NamedTuple):
    """The windows' dates, for a ledger. A short window repeats its last date."""

    books: DailyBooks
    growth: Array
    """(dates, windows): what money grows to by maturity."""
    marks: Array
    """(dates, windows): the value at zero risk aversion of what the claim has yet to pay, by the fit in force."""
    stale_marks: Array
    """The same, but on the date of a refit by the fit that ends there."""


class Hedged(NamedTuple):
    """The first five are as in `Booked`, with a path for each window."""

    gains: Array
    traded: Array
    turnover: Array
    payments: Array
    doubtful: int
    growth: Array
    """(windows,): what money at the start grows to by maturity."""
    daily: LedgerDays | None

    @classmethod
    def joined(cls, parts: Sequence[Hedged]) -> Hedged:
        """Runs of windows as one."""
        gains, traded, turnover, payments, doubtful, money, daily = zip(*parts, strict=True)
        by_band = [np.concatenate(each, axis=1) for each in (gains, traded, turnover)]
        return cls._make([*by_band, np.concatenate(payments), sum(doubtful), np.concatenate(money), daily[0]])


def _laid_out(series: Array, starts: Integers, steps: Integers) -> Array:
    """(dates, windows). A short window repeats its last value."""
    least, most = int(steps.min()), int(steps.max())
    windows = sliding_window_view(series, least + 1).T
    in_a_row = np.array_equal(starts, np.arange(starts[0], starts[0] + len(starts)))
    common = windows[:, starts[0] : starts[-1] + 1] if in_a_row else windows[:, starts]
    if least == most:
        return common
    return np.concatenate([common, series[starts + np.minimum(np.arange(least + 1, most + 1)[:, None], steps)]])


class _WindowBatch:
    """Some of the windows."""

    def __init__(self, claim: Claim, fits: Position, windows: Windows, rows: slice, count: int, share: bool) -> None:
        """With ``share``, windows that have the same times get one column of them."""
        picks = np.arange(rows.start, rows.stop)
        self.fits, self.windows, self.first_fit = fits, windows, windows.first_fit[rows]
        self.claim = claim._selected(lambda values, tail: picked(values, (count,), picks, tail))
        starts = windows.starts[rows]
        self.steps = windows.ends[rows] - starts
        spots, *traded = (_laid_out(series, starts, self.steps) for series in windows.prices)
        prices = np.stack(traded, axis=-1) if len(traded) > 1 else (traded[0] if traded else spots)[..., None]

        lengths = np.diff(windows.elapsed[starts.min() : windows.ends[rows].max() + 1])
        timed = slice(1 if share and np.ptp(self.steps) == 0 and (lengths == 1).all() else None)
        times = _laid_out(windows.elapsed, starts[timed], self.steps[timed]) - windows.elapsed[starts[timed]]
        times /= times[-1].copy()
        times = times * self.claim._maturity
        self.first = self._position(0, spots, prices)
        if windows.rates is None:
            money = growth(self.first.market, times, self.claim._maturity)
        else:
            interest = _laid_out(windows.rates, starts, self.steps)[:-1] * np.diff(times, axis=0)
            money = np.ones(spots.shape)
            money[-2::-1] = np.exp(np.cumsum(interest[::-1], axis=0))
        self.paths = PathBatch(spots, prices, times, money, Payments(self.claim, self.first.market, times))

    def _position(self, date: int, spots: Array, prices: Array) -> Position:
        """With the fit that takes over on a date. A window that has ended by then keeps its last."""
        refit = self.windows.refit or 1
        fitted = np.minimum(date, (self.steps - 1) // refit * refit)
        held = self.fits.take(self.first_fit + fitted)
        if date and held.market._has.reversion:  # a policy wants the gap of the first date
            each = np.arange(len(fitted))
            moved = np.log(spots[fitted, each] / spots[0] * (prices[0, :, 0] / prices[fitted, each, 0]))
            held = held._replace(market=held.market.replace(gap=held.market._values.gap - moved))
        return held._replace(claim=self.claim)

    def stretches(self) -> Iterator[tuple[slice, Position]]:
        steps = len(self.paths.times) - 1
        for start, stop in spans(steps, self.windows.refit or steps):
            yield slice(start, stop), self._position(start, *self.paths[:2]) if start else self.first

    def daily(self, books: DailyBooks) -> LedgerDays:
        paths, times = self.paths.for_policy, self.paths.times
        marks, stale = np.zeros((2, *times.shape))
        for dates, held in self.stretches():
            policy = policy_along(held, times, "mean_variance")
            followed = policy.follow(paths, dates, marks=True)
            paths = paths._replace(blocks=followed.blocks)
            ending = policy.follow(paths, slice(dates.stop, dates.stop + 1), marks=True)
            assert followed.marks is not None
            assert ending.marks is not None
            through = slice(dates.start, dates.stop + 1)
            values = np.concatenate([followed.marks.T, ending.marks.T])
            values += self.paths.payments.awaited(self.paths.spots, times, held.market)[through]
            marks[dates], stale[through][1:] = values[:-1], values[1:]
        stale[0] = marks[0]
        return LedgerDays(books, self.paths.growth, marks, stale)


def hedge_windows(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: float,
    strategy: Strategy,
    windows: Windows,
    desk: Desk,
    *,
    daily: bool = False,
) -> Hedged:
    """Hedge each window. No one leaves, nothing is warned of, and a window's bits do not depend on the others.

    ``claim`` is in its simplest form, as `position` gives it, with a shape of ``()`` or ``(windows,)``. ``market`` has
    an element for each fit, and ``desk`` is the same for all windows. Each window counts 1 at a `checkpoint`.
    """
    count, dates = len(windows.starts), int((windows.ends - windows.starts).max()) + 1
    # Only its market is drawn on: each batch puts its own claims in.
    fits = Position(Cash(maturity=0.0), market, risk_aversion, market._shape or (1,), None)
    require_tradable(fits, strategy, bool(desk.auto.any()))
    # A refit costs a batch the same Python as the first fit, so more windows must share it.
    fitted = _BATCH * min(-(-dates // (windows.refit or dates)), 4) // max(len(windows.prices) - 1, 1)
    budget = fitted if strategy.function is None else _FUNCTION_BATCH
    size = count if daily else max(budget // dates // 8, 1) * 8
    parts = []
    for start, stop in spans(count, size):
        some = _WindowBatch(
            claim, fits, windows, slice(start, stop), count, share=strategy.function is None and not daily
        )
        stretches = ((run, Hedger(held, strategy, some.paths.times).quickened()) for run, held in some.stretches())
        booked = hedge_paths(stretches, some.paths, desk, daily)
        record = None if booked.record is None else some.daily(booked.record)
        parts.append(Hedged(*booked[:5], np.broadcast_to(some.paths.growth[0], stop - start).copy(), record))
        checkpoint(stop - start)
    return Hedged.joined(parts)
