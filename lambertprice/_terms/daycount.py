"""Calendar dates as years from the valuation date."""

from __future__ import annotations

import calendar
import datetime

from lambertprice._base.messages import Argument
from lambertprice._terms.tenors import When, last_weekday

DAY_COUNT = "Actual/365 Fixed"

_TRADING_DAYS = 252


def years_until(when: When, valuation: datetime.date | None) -> float:
    """Years pass as they are. An error continues a sentence that starts with the flag or the cell.

    >>> years_until(datetime.date(2025, 3, 14), datetime.date(2024, 12, 31))
    0.2
    """
    if not isinstance(when, datetime.date):
        return when
    if valuation is None:
        raise ValueError(f"has the date {when}, which needs a day to count from: give " + Argument("valuation_date"))
    if when < valuation:
        raise ValueError(f"has {when}, which is already past on the valuation date, {valuation}")
    return (when - valuation).days / 365


def daily_fixings(when: When, length: float, valuation: datetime.date | None) -> list[float]:
    """The times of the daily prices over ``length`` years up to ``when``, in order. Those that are past are negative.

    Before a calendar date they are the weekdays, and whole months are the calendar's: a month up to 28 February 2025
    is that February, and so is one up to a month's last weekday. Otherwise there are 252 a year, evenly spaced.

    >>> [round(365 * time) for time in daily_fixings(datetime.date(2025, 1, 7), 7 / 365, datetime.date(2025, 1, 2))]
    [-1, 0, 1, 4, 5]
    """
    if not isinstance(when, datetime.date):
        count = max(round(_TRADING_DAYS * length), 1)
        # Rounding keeps a fixing that is due today from landing a hair to either side.
        return [round(when - length * k / count, 12) for k in range(count - 1, 0, -1)] + [when]
    days = max(round(365 * length), 1)
    if (months := 12 * length).is_integer():
        year, month = divmod(12 * when.year + when.month - 1 - int(months), 12)
        last = calendar.monthrange(year, month + 1)[1]
        is_month_end = when >= last_weekday(when.year, when.month)
        days = (when - datetime.date(year, month + 1, last if is_month_end else min(when.day, last))).days
    ahead = round(365 * years_until(when, valuation))
    weekdays = [k for k in range(days) if (when - datetime.timedelta(k)).weekday() < 5] or [0]
    return [(ahead - k) / 365 for k in reversed(weekdays)]
