"""One commodity's contracts through time: which is the front on each date, when it is rolled, and what may be held.

Contracts are numbered in the order of delivery. The front is the nearest one that has not been left at that day's
close. Rolls are made on the futures' own dates, whatever other series they are later joined with.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice.history._moments import Places

Dates: TypeAlias = "np.ndarray[Any, np.dtype[np.datetime64]]"
"""In whole days; for deliveries, in months."""

LONGEST_HOLIDAY = 3
"""Weekdays in a row. A longer run without prices is a gap in the file."""
_BRIDGED = 5  # dates for which a later contract may still be held after its last price


class Quotes(NamedTuple):
    """The prices as they were given."""

    dates: Dates
    months: Dates
    last_days: Dates
    nearby: Array
    """(dates, listed): those of the nearest contract that has not expired, of the next, and so on; NaN for none."""

    def nearest(self) -> Places:
        return np.searchsorted(self.last_days, self.dates)

    def of(self, rows: Any, ranks: Any) -> Array:
        """NaN for a rank outside the table."""
        width = self.nearby.shape[1]
        return np.where((ranks >= 0) & (ranks < width), self.nearby[rows, np.clip(ranks, 0, width - 1)], np.nan)


class Listing(NamedTuple):
    """What can be traded on each date of a history. Column j is the contract ``front + j``."""

    months: Dates
    roll_dates: Dates
    """A contract is left at the close of its own."""
    size: float
    front: Places
    holdable: Places
    """How many contracts, from the front on, may be held."""
    prices: Array
    """(dates, listed), whatever the depth. Past a date's furthest contract, that one's price is repeated."""
    next_prices: Array
    """(dates − 1, listed): what each has become by the next date, rolled by ratio if it was left in between."""


class ContractChain(NamedTuple):
    """On the dates on which the front has a price."""

    quotes: Quotes
    roll_dates: Dates
    ratios: Array
    """For each contract: the rolled series over its price, while it is the front."""
    breaks: Dates
    """The rolls whose two contracts never have prices on one date. No return across one is known."""
    size: float
    depth: int | None
    dates: Dates
    front: Places
    listed: Places
    """How many contracts, from the front on, have prices."""
    prices: Array
    """(dates, most listed). Where a later contract lacks a price, it has moved with the front since its last."""

    @property
    def months(self) -> Dates:
        return self.quotes.months

    @property
    def last_days(self) -> Dates:
        return self.quotes.last_days

    def rolled(self) -> Array:
        """The value of the front, rolled at no cost. It starts at the first price, so later ones change no bit."""
        return np.asarray(self.prices[:, 0] * self.ratios[self.front])

    def unbroken(self, last: np.datetime64 | None) -> slice:
        """The latest run of dates up to ``last`` that has no break."""
        passed = len(self.breaks) if last is None else int(np.searchsorted(self.breaks, last, side="right"))
        edges = [0, *np.searchsorted(self.dates, self.breaks).tolist(), len(self.dates)]
        return slice(edges[passed], edges[passed + 1])

    def front_prices(self, dates: Dates) -> Array:
        return np.asarray(self.prices[np.searchsorted(self.dates, dates), 0])

    def listing(self, dates: Dates) -> Listing:
        """On some of its dates."""
        rows = np.searchsorted(self.dates, dates)
        front, listed = self.front[rows], self.listed[rows]
        ranks = np.minimum(np.arange(listed.max()), listed[:, None] - 1)
        contracts, after = front[:-1, None] + ranks[:-1], rows[1:, None]
        later_ranks = contracts - front[1:, None]
        next_prices = self.prices[after, np.maximum(later_ranks, 0)]
        next_prices = np.where(later_ranks < 0, self.rolled()[after] / self.ratios[contracts], next_prices)
        holdable = listed if self.depth is None else np.minimum(listed, self.depth)
        prices = self.prices[rows[:, None], ranks]
        return Listing(self.months, self.roll_dates, self.size, front, holdable, prices, next_prices)


def weekdays_skipped(dates: Dates) -> Places:
    """By each step between two dates."""
    return np.busday_count(dates[:-1] + np.timedelta64(1, "D"), dates[1:])


def planned_rolls(quotes: Quotes, roll: int) -> Dates:
    """``roll`` trading days before each last one. In a gap of the file, and beyond its ends, every weekday is one."""
    dates = quotes.dates
    span = np.arange(dates[0], dates[-1])
    is_short = weekdays_skipped(dates)[np.searchsorted(dates, span, side="right") - 1] <= LONGEST_HOLIDAY
    closed = np.setdiff1d(span[is_short], np.append(dates, quotes.last_days))
    return np.asarray(np.busday_offset(quotes.last_days, -roll, "backward", holidays=closed))


def _rolls(quotes: Quotes, planned: Dates) -> tuple[Dates, Array]:
    """Each roll's date, and the old contract's price over the new one's there; NaN for a break.

    A roll needs both prices. It waits for them, or if they do not come before the expiry, takes their last date.
    """
    dates, nearest = quotes.dates, quotes.nearest()
    roll_dates, steps, earliest = planned.copy(), np.ones(len(planned)), 0
    due, expired = np.searchsorted(dates, planned), np.searchsorted(dates, quotes.last_days, side="right")
    for old in np.flatnonzero((dates[0] < planned[:-1]) & (planned[:-1] <= dates[-1])):
        rows = np.arange(earliest, expired[old])
        leaving, entering = (quotes.of(rows, contract - nearest[rows]) for contract in (old, old + 1))
        possible = np.flatnonzero((leaving > 0) & (entering > 0))
        in_time = possible[rows[possible] >= due[old]]
        if not in_time.size and quotes.last_days[old] > dates[-1]:
            roll_dates[old] = dates[-1] + np.timedelta64(1, "D")
        elif possible.size:
            at = in_time[0] if in_time.size else possible[-1]
            earliest, roll_dates[old], steps[old] = rows[at], dates[rows[at]], leaving[at] / entering[at]
        else:
            earliest, steps[old] = due[old], np.nan
    if planned[-1] <= dates[-1]:  # There is nothing to roll the last contract into.
        roll_dates[-1] = quotes.last_days[-1] + np.timedelta64(1, "D")
    return np.maximum.accumulate(roll_dates), steps


def _bridge(prices: Array, front: Places, rolled: Array) -> tuple[Places, list[tuple[int, int]]]:
    """Fill the later contracts' missing prices in place. Returns how many are listed, and each hole's row and rank."""
    width, holes = prices.shape[1], list[tuple[int, int]]()
    is_listed = prices > 0
    is_listed[:, 0] = True
    rows, ranks = np.nonzero(~is_listed)
    for contract in np.unique(front[rows] + ranks):
        own = np.arange(np.searchsorted(front, contract - width + 1), np.searchsorted(front, contract))
        rank = contract - front[own]
        quoted = is_listed[own, rank]
        latest = np.maximum.accumulate(np.where(quoted & (rolled[own] > 0), np.arange(len(own)), -1))
        gaps = np.flatnonzero(~quoted & (latest >= 0))
        last = latest[gaps]
        prices[own[gaps], rank[gaps]] = prices[own[last], rank[last]] * rolled[own[gaps]] / rolled[own[last]]
        is_listed[own[gaps], rank[gaps]] = gaps - last <= _BRIDGED
        holes += zip(own[gaps].tolist(), rank[gaps].tolist(), strict=True)
    return np.logical_and.accumulate(is_listed, axis=1).sum(axis=1), sorted(holes)


def chain_of(quotes: Quotes, roll: int, size: float, depth: int | None) -> tuple[ContractChain, list[str]]:
    """And what was missing on the way."""
    planned = planned_rolls(quotes, roll)
    roll_dates, steps = _rolls(quotes, planned)
    front = np.searchsorted(roll_dates, quotes.dates, side="right")
    ranks = (front - quotes.nearest())[:, None] + np.arange(quotes.nearby.shape[1])
    prices = quotes.of(np.arange(len(front))[:, None], ranks)
    priced, broken = ~np.isnan(prices[:, 0]), np.isnan(steps)
    ratios = np.cumprod(np.append(1.0, np.where(broken, 1, steps)[:-1]))
    dates, front, prices = quotes.dates[priced], front[priced], prices[priced]
    listed, holes = _bridge(prices, front, prices[:, 0] * ratios[front])
    breaks = roll_dates[broken]
    chain = ContractChain(quotes, roll_dates, ratios, breaks, size, depth, dates, front, listed, prices)

    findings = []
    since = np.append(dates[chain.unbroken(None)], quotes.dates[-1])[0] if breaks.size else quotes.dates[0]
    if broken.any():
        old = np.flatnonzero(broken)[-1]
        findings.append(
            f"{quotes.months[old]} and {quotes.months[old + 1]} have no prices on one date{_among(breaks, 'rolls')}, "
            f"so no return is known across that roll, and a history that ends later begins on {since}"
        )
    if (absent := quotes.dates[~priced & (quotes.dates >= since)]).size:
        findings.append(f"the front has no price on {absent[-1]}{_among(absent, 'dates')}, which is left out")
    moved = np.flatnonzero((roll_dates != planned)[:-1] & np.isin(planned[:-1], quotes.dates[quotes.dates >= since]))
    if moved.size:
        findings.append(
            f"for want of a price, {quotes.months[moved[-1]]} is rolled on {roll_dates[moved[-1]]} and not on "
            f"{planned[moved[-1]]}{_among(moved, 'rolls')}"
        )
    if holes := [(row, rank) for row, rank in holes if dates[row] >= since and rank < (depth or np.inf)]:
        row, rank = holes[-1]
        findings.append(
            f"{quotes.months[front[row] + rank]} has no positive price on {dates[row]}{_among(holes, 'holes')}, and is "
            "taken to have moved with the front"
        )
    return chain, findings


def _among(cases: Any, what: str) -> str:
    return f" (the last of {len(cases):,} such {what})" if len(cases) > 1 else ""
