"""Hedging a claim along windows of one history: the loop inside `backtest`, `sweep` and `ledger`.

It reads the series themselves. Only the batch of windows in hand is ever laid out.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import IN_MEMORY, checkpoint, spans
from lambertprice._engines import closed_forms, deltas, neutral_value, policy_for
from lambertprice._engines.neutral.forwards import on_forward_curve, rolling_variance
from lambertprice._engines.policy import Integers, Paths
from lambertprice._model.coefficients import growth
from lambertprice._model.position import Position, picked
from lambertprice._trading.books import DailyBooks, DatedFutures, PathBatch, hedge_paths, policy_paths
from lambertprice._trading.contracts import FuturesHedger
from lambertprice._trading.desk import Desk
from lambertprice._trading.hedger import Hedger
from lambertprice._trading.payments import Payments
from lambertprice._trading.strategy import Strategy, require_tradable
from lambertprice.claims import Cash, Claim
from lambertprice.market import AnyMarket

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
    futures: DatedFutures | None = None
    """The contracts that are traded. ``prices`` then has their front's own."""
    roll_covariances: Array | None = None
    """(windows, lags), with ``futures``: see `rolling_variance`."""

    @property
    def assets(self) -> int:
        """How many the books keep."""
        return len(self.futures.prices) if self.futures else max(len(self.prices) - 1, 1)

    def part(self, rows: slice) -> Windows:
        """Some windows with only the dates that they need. Their fits are counted from the first one's."""
        dates = slice(self.starts[rows][0], self.ends[rows].max() + 1)
        return Windows(
            self.prices[:, dates],
            self.elapsed[dates],
            self.starts[rows] - dates.start,
            self.ends[rows] - dates.start,
            self.first_fit[rows] - self.first_fit[rows][0],
            self.refit,
            None if self.rates is None else self.rates[dates],
            self.futures and DatedFutures._make(each[..., dates] for each in self.futures),
            None if self.roll_covariances is None else self.roll_covariances[rows],
        )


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
    """As in `Booked`, with a path for each window."""

    gains: Array
    traded: Array
    turnover: Array
    worst_margin: Array
    rolled: Array
    payments: Array
    growth: Array
    """(windows,): what money at the start grows to by maturity."""
    predicted: Array
    """(windows,): the deviation of the P&L that the first fit expected, or NaN where none is built."""
    doubtful: int
    rounding: Array
    daily: LedgerDays | None

    @classmethod
    def joined(cls, parts: Sequence[Hedged]) -> Hedged:
        """Runs of windows as one."""
        *arrays, doubtful, rounding, daily = zip(*parts, strict=True)
        whole = (np.concatenate(each, axis=min(each[0].ndim - 1, 1)) for each in arrays)
        return cls._make([*whole, sum(doubtful), sum(rounding), daily[0]])


def _laid_out(series: Array, starts: Integers, steps: Integers) -> Array:
    """A last axis of dates as (dates, windows). A short window repeats its last value."""
    least, most = int(steps.min()), int(steps.max())
    windows = sliding_window_view(series, least + 1, axis=-1).swapaxes(-1, -2)
    common = windows[..., starts[0] : starts[-1] + 1] if starts[-1] - starts[0] < len(starts) else windows[..., starts]
    if least == most:
        return common
    rest = series[..., starts + np.minimum(np.arange(least + 1, most + 1)[:, None], steps)]
    return np.concatenate([common, rest], axis=-2)


class _WindowBatch:
    """Some of the windows. Arrays have their dates first."""

    def __init__(self, claim: Claim, fits: Position, windows: Windows, rows: slice, share: bool) -> None:
        """With ``share``, windows that have the same times get one column of them."""
        picks, starts = np.arange(rows.start, rows.stop), windows.starts[rows]
        self.fits, self.windows, self.rows, self.steps = fits, windows, rows, windows.ends[rows] - starts
        self.claim = claim._selected(lambda values, tail: picked(values, windows.starts.shape, picks, tail))
        self.spots, *traded = (_laid_out(series, starts, self.steps) for series in windows.prices)
        self.prices = np.stack(traded, axis=-1) if len(traded) > 1 else (traded[0] if traded else self.spots)[..., None]
        self.futures = windows.futures and DatedFutures._make(
            _laid_out(each, starts, self.steps) for each in windows.futures
        )

        lengths = np.diff(windows.elapsed[starts.min() : windows.ends[rows].max() + 1])
        timed = slice(1 if share and np.ptp(self.steps) == 0 and (lengths == 1).all() else None)
        times = _laid_out(windows.elapsed, starts[timed], self.steps[timed]) - windows.elapsed[starts[timed]]
        times /= times[-1].copy()
        self.times = times * self.claim._maturity
        self.first = self._position(0)

    @property
    def for_policy(self) -> tuple[Array, Paths]:
        """The times and the paths."""
        return np.broadcast_to(self.times.T, self.spots.T.shape), policy_paths(self.spots, self.prices, self.futures)

    @cached_property
    def paths(self) -> PathBatch:
        if self.windows.rates is None:
            money = growth(self.first.market, self.times, self.claim._maturity)
        else:
            rates = _laid_out(self.windows.rates, self.windows.starts[self.rows], self.steps)
            money = np.ones(self.spots.shape)
            money[-2::-1] = np.exp(np.cumsum((rates[:-1] * np.diff(self.times, axis=0))[::-1], axis=0))
        payments = Payments(self.claim, self.first.market, self.times)
        return PathBatch(self.spots, self.prices, self.times, money, payments, futures=self.futures)

    def _position(self, date: int) -> Position:
        """With the fit that takes over on a date. A window that has ended by then keeps its last."""
        refit, spots, prices = self.windows.refit or 1, self.spots, self.prices
        fitted = np.minimum(date, (self.steps - 1) // refit * refit)
        picks = self.windows.first_fit[self.rows] + fitted
        held = self.fits if np.array_equal(picks, np.arange(self.fits.shape[0])) else self.fits.take(picks)
        if date and held.market._has.reversion:  # a policy wants the gap of the first date
            each = np.arange(len(fitted))
            moved = np.log(spots[fitted, each] / spots[0] * (prices[0, :, 0] / prices[fitted, each, 0]))
            held = held._replace(market=held.market.replace(gap=held.market._values.gap - moved))
        return held._replace(claim=self.claim)

    def stretches(self) -> Iterator[tuple[slice, Position]]:
        steps = len(self.times) - 1
        for start, stop in spans(steps, self.windows.refit or steps):
            yield slice(start, stop), self._position(start) if start else self.first

    def hedger(self, held: Position, strategy: Strategy) -> Hedger:
        if self.futures is None:
            return Hedger(held, strategy, self.times).quickened()
        return FuturesHedger(held, strategy, self.times, self.futures.strip_units[0])

    def as_priced(self) -> Position:
        """Each window's claim in its first market, which with futures is on that day's forward curve."""
        times, paths = self.for_policy
        return (
            self.first._replace(market=on_forward_curve(self.first, times, paths.futures))
            if paths.futures
            else self.first
        )

    def values(self, workers: int) -> Array:
        """At zero risk aversion. The closed forms serve where they are exact, and on a forward curve."""
        (times, paths), payments = self.for_policy, self.claim._events.payments
        policy = closed_forms(self.first, times, self.futures is not None)
        if policy is None:
            return neutral_value(self.as_priced(), workers=workers).price
        if self.futures or all(each.payoff._linear or not each.averaged for each in payments):
            return policy.opening(paths)[0]
        return deltas(self.first, "mean_variance", workers=workers).price

    def predicted(self, strategy: Strategy) -> Array:
        hedging: Any = "min_variance" if strategy.name == "exact" and not self.fits.risk_aversion else strategy.name
        (times, paths), covariances = self.for_policy, self.windows.roll_covariances
        is_built = hedging in ("min_variance", "one_for_one", "none") and not strategy.speculates
        if not is_built or (policy := closed_forms(self.first, times, self.futures is not None)) is None:
            return np.full(len(self.steps), np.nan)
        variance = policy.variance(paths, hedging)
        if covariances is not None:
            variance = variance + rolling_variance(policy, paths, covariances[self.rows])
        return np.asarray(np.sqrt(variance) * growth(self.first.market, 0.0, self.claim._maturity))

    def daily(self, books: DailyBooks) -> LedgerDays:
        times, paths = self.for_policy
        marks, stale = np.zeros((2, *self.times.shape))
        for dates, held in self.stretches():
            policy = policy_for(held, times, "mean_variance", in_futures=self.futures is not None, for_marks=True)
            followed = policy.follow(paths, dates, marks=True)
            paths = paths._replace(blocks=followed.blocks)
            ending = policy.follow(paths, slice(dates.stop, dates.stop + 1), marks=True)
            assert followed.marks is not None
            assert ending.marks is not None
            through = slice(dates.start, dates.stop + 1)
            values = np.concatenate([followed.marks.T, ending.marks.T])
            values += self.paths.payments.awaited(self.spots, self.times, held.market)[through]
            marks[dates], stale[through][1:] = values[:-1], values[1:]
        stale[0] = marks[0]
        return LedgerDays(books, self.paths.growth, marks, stale)


def _batches(
    claim: Claim, market: AnyMarket, risk_aversion: float, windows: Windows, path_steps: float, share: bool = True
) -> Iterator[_WindowBatch]:
    count, dates = len(windows.starts), int((windows.ends - windows.starts).max()) + 1
    # Only its market is drawn on: each batch puts its own claims in.
    fits = Position(Cash(maturity=0.0), market, risk_aversion, market._shape or (1,), None)
    for start, stop in spans(count, max(int(min(path_steps / dates, count + 7)) // 8, 1) * 8):
        yield _WindowBatch(claim, fits, windows, slice(start, stop), share)


def _first_dates(claim: Claim, market: AnyMarket, risk_aversion: float, windows: Windows) -> Iterator[_WindowBatch]:
    """Batches of which only the first date is used. Windows of one length on successive dates take no room."""
    are_views = np.ptp(windows.ends - windows.starts) == 0 and (np.diff(windows.starts) == 1).all()
    return _batches(claim, market, risk_aversion, windows, 8 * IN_MEMORY if are_views else IN_MEMORY / windows.assets)


def first_values(claim: Claim, market: AnyMarket, windows: Windows, workers: int) -> Array:
    """Each window's claim at zero risk aversion, on its first date. The arguments are as for `hedge_windows`."""
    return np.concatenate([some.values(workers) for some in _first_dates(claim, market, 0.0, windows)])


def first_positions(claim: Claim, market: AnyMarket, risk_aversion: float, windows: Windows) -> Iterator[Position]:
    """The same claims as they are priced, a run of windows at a time."""
    return (some.as_priced() for some in _first_dates(claim, market, risk_aversion, windows))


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
    require_tradable(Position(claim, market, risk_aversion, market._shape, None), strategy, bool(desk.auto.any()))
    steps = int((windows.ends - windows.starts).max())
    # Closed forms are so quick that a batch's Python would be much of their time. Each refit costs that again.
    is_neutral = strategy.method in (None, "mean_variance") and not claim._events.contingent
    is_quick = is_neutral or (claim._one_date and claim._linear and market._lognormal)
    fitted = IN_MEMORY * min((4 if is_quick else 1) * -(-steps // (windows.refit or steps)), 8) / windows.assets
    budget = np.inf if daily else fitted if strategy.function is None else _FUNCTION_BATCH
    parts = []
    for some in _batches(claim, market, risk_aversion, windows, budget, strategy.function is None and not daily):
        stretches = ((run, some.hedger(held, strategy)) for run, held in some.stretches())
        booked, count = hedge_paths(stretches, some.paths, desk, daily), len(some.steps)
        by_band = booked.gains, booked.traded, booked.turnover, booked.worst_margin, booked.rolled
        money, record = np.broadcast_to(some.paths.growth[0], count).copy(), booked.record and some.daily(booked.record)
        by_window = booked.payments, money, some.predicted(strategy)
        parts.append(Hedged(*by_band, *by_window, booked.doubtful, booked.rounding, record))
        checkpoint(count)
    return Hedged.joined(parts)
