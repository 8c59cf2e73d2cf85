"""How often a history was sampled, and how long each of its steps lasts."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice.history._joining import Dates, History

YEAR = 365.25
_LONGEST_CLOSURE = 12  # days: the longest holidays of the large exchanges
# Steps a year, and the fewest and the most days that one ordinary step takes.
_DAILY, _SEVEN_DAYS = (252, 1, _LONGEST_CLOSURE), (365, 1, 1)
_SLOWER = ((52, 4, 10), (12, 25, 36), (4, 84, 98), (1, 355, 376))
_HOLIDAYS = YEAR * 5 / 7 - 252  # a year: the closed working days that 252 allows for
_MOST_MOVING_HOLIDAYS = 14  # a year, beside those on fixed dates: enough for the calendars of Asia


class Clock(NamedTuple):
    per_year: float
    steps: Array
    """The length of each step between two dates, in periods: 1 if it is ordinary, else by the calendar."""
    longest: float
    """The most days that an ordinary step takes."""
    slack: float = 0.5
    """The most periods by which a moment within an ordinary step can miss the nearest date."""

    @property
    def elapsed(self) -> Array:
        """Periods since the first date, at each date."""
        return np.append(0.0, np.cumsum(self.steps))


def days_between(dates: Dates) -> Any:
    return np.diff(dates).astype(np.float64)


def _by_weekday(dates: Dates) -> Any:
    """How many dates fall on each day from Monday to Sunday. Day 0 was a Thursday."""
    return np.bincount((dates.astype(np.int64) + 3) % 7, minlength=7)


def read_clock(dates: Dates) -> Clock:
    """The first usual frequency that fits the dates, or else their own mean pace. It needs two dates."""
    days = days_between(dates)
    usual = float(np.quantile(days, 0.5, method="lower"))
    by_weekday = np.sort(_by_weekday(dates))
    all_week, five_days = by_weekday[0] > 0, by_weekday[1] <= by_weekday[-1] / 2
    for per_year, fewest, most in [*([_SEVEN_DAYS] if all_week else []), *([_DAILY] if five_days else []), *_SLOWER]:
        ordinary = (fewest <= days) & (days <= most)
        span, count = days[ordinary].sum(), np.count_nonzero(ordinary)
        # Within a tenth of the nominal pace, give or take a long weekend.
        fits = fewest <= usual <= most and abs(span - count * YEAR / per_year) <= 0.1 * span + 4
        if fits and (most > 1 or count >= 0.9 * len(days)):
            return Clock(float(per_year), np.where(ordinary, 1.0, days * per_year / YEAR), max(most, 4))
    longest = max(_LONGEST_CLOSURE, 3 * usual)
    ordinary = (usual / 4 <= days) & (days <= longest)
    pace = YEAR / float(days[ordinary].mean())
    return Clock(pace, np.where(ordinary, 1.0, days * pace / YEAR), longest)


def _closed_days(dates: Dates, week: list[bool]) -> Any:
    """The working days that each step skips. A gap, which is weighted by its length anyway, counts as none."""
    skipped = np.busday_count(dates[:-1] + np.timedelta64(1, "D"), dates[1:], weekmask=week)
    return np.where(days_between(dates) <= _LONGEST_CLOSURE, skipped, 0)


def _lacks_more_than_holidays(dates: Dates, week: list[bool]) -> bool:
    """Holidays cannot be told from lost days one by one, only by their number and by coming back on the same date."""
    days = days_between(dates)
    expected = _MOST_MOVING_HOLIDAYS * days[days <= _LONGEST_CLOSURE].sum() / YEAR
    allowed = expected + 2 * math.sqrt(expected) + 3  # chance, and one long closure
    if (closed := _closed_days(dates, week).sum()) <= allowed:
        return False
    working = np.arange(dates[0], dates[-1])
    working = working[np.is_busday(working, weekmask=week)]
    working = working[days[np.searchsorted(dates, working, side="right") - 1] <= _LONGEST_CLOSURE]
    months = working.astype("datetime64[M]")
    date_in_year = months.astype(np.int64) % 12 * 31 + (working - months).astype(np.int64)
    times, absent = np.bincount(date_in_year), np.bincount(date_in_year, ~np.isin(working, dates))
    on_fixed_dates = absent[(absent >= 2) & (absent >= 0.75 * times)].sum()
    return bool(closed - on_fixed_dates > allowed)


def clock_of(history: History) -> Clock:
    """`read_clock` of the shared dates, with daily steps made longer where a series has lost days.

    A holiday adds no variance to the return across it, but a lost day does. Which is which is not known, so each
    skipped working day then counts by the share of them that the usual holidays leave.
    """
    dates, clock = history.dates, read_clock(history.dates)
    week = np.isin(np.arange(7), np.argsort(_by_weekday(dates))[2:]).tolist()
    if clock.per_year != _DAILY[0] or not _lacks_more_than_holidays(dates, week):
        return clock
    if not any(_lacks_more_than_holidays(own, week) for own in history.own_dates()):
        return clock
    closed, days = _closed_days(dates, week), days_between(dates)
    lost = closed * (1 - _HOLIDAYS * days[days <= _LONGEST_CLOSURE].sum() / YEAR / closed.sum())
    return clock._replace(steps=clock.steps + lost, slack=(1 + lost.max()) / 2)
