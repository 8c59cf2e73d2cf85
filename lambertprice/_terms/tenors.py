"""Times as they are written after a flag or in a book: ``18m``, ``2026-03-31``, and ranges such as ``6m..24m:6m``."""

from __future__ import annotations

import calendar
import datetime
import math
import re
from fractions import Fraction
from typing import TypeAlias

When: TypeAlias = "float | datetime.date"
"""Years from the valuation date, or a calendar date."""

MOST_DATES = 2000

TENORS = {
    unit: per_year
    for per_year, units in {
        1: "y yr yrs year years",
        12: "m mo month months",
        365 / 7: "w week weeks",
        365: "d day days",
    }.items()
    for unit in units.split()
}
"""How many of each make a year. Days are calendar days."""

_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)", re.ASCII)
_TENOR = re.compile(r"([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[-+]?\d{1,4})?) ?([a-z]*)", re.ASCII)
_RANGE = re.compile(r"(.+?)\.\.([^:]+)(?::(.+))?")
_DAYS = {365 / 7: 7, 365: 1}
_MONTHS = {1: 12, 12: 1}


class Days(float):
    """Years that were written as days or weeks. On the calendar they stay that many days, in a leap year too."""


def read_schedule(text: str) -> list[When]:
    """One time, or a range with both its ends. An error continues a sentence that starts with the flag or the cell.

    >>> read_schedule("6m..18m:6m")
    [0.5, 1.0, 1.5]
    >>> [str(day) for day in read_schedule("2025-02-28..2025-08-31:3m")]
    ['2025-02-28', '2025-05-31', '2025-08-31']
    """
    if not (parts := _RANGE.fullmatch(text.strip())):
        return [_when(text)]
    if not parts[3]:
        raise ValueError(f"needs a step after the range {text!r}, as in 6m..24m:6m")
    first, last, step = _when(parts[1]), _when(parts[2]), _tenor(parts[3])
    if not step[0]:
        raise ValueError(f"has a step of zero in {text!r}")
    if isinstance(first, datetime.date) and isinstance(last, datetime.date):
        return _calendar_range(first, last, *step, text)
    if isinstance(first, datetime.date) or isinstance(last, datetime.date):
        raise ValueError(f"must have two dates or two lengths of time in a range, got {text!r}")
    start, stop, stride = (_exact_years(*_tenor(part)) for part in parts.groups())
    length = Days if step[1] in _DAYS and _tenor(parts[1])[1] in _DAYS else float
    return [length(start + k * stride) for k in range(_count((stop - start) / stride, text))]


def _tenor(text: str) -> tuple[Fraction, float]:
    """A length of time, and how many of its units make a year."""
    parts = _TENOR.fullmatch(text.strip().lower().replace("−", "-"))
    if parts is None or parts[2] not in ("", *TENORS):
        commas = ": write a decimal point, and no commas" if re.search(r"\d,\d", text) else ""
        raise ValueError(
            "must be years such as 1.5, months or days such as 18m or 180d, a date such as 2026-03-31, or a range such "
            f"as 6m..24m:6m, got {text!r}{commas}"
        )
    if not 0 <= float(parts[1]) < math.inf:
        raise ValueError(f"must be finite and not negative, got {text}")
    return Fraction(parts[1]), TENORS.get(parts[2], 1)


def _when(text: str) -> When:
    if not (parts := _DATE.fullmatch(text.strip())):
        length, per_year = _tenor(text)
        return Days(float(length) / per_year) if per_year in _DAYS else float(length) / per_year
    try:
        return datetime.date(*map(int, parts.groups()))
    except ValueError:
        raise ValueError(f"has {text}, which is not in the calendar") from None


def _exact_years(length: Fraction, per_year: float) -> Fraction:
    return length * Fraction(_DAYS[per_year], 365) if per_year in _DAYS else length / int(per_year)


def _count(steps: Fraction, text: str) -> int:
    if steps < 0:
        raise ValueError(f"has a range that ends before it starts: {text!r}")
    if steps >= MOST_DATES:
        raise ValueError(f"has more than {MOST_DATES:,} dates in {text!r}")
    if steps.denominator != 1:
        raise ValueError(f"has steps that miss the end of {text!r}: end on a step, or give the last date by itself")
    return int(steps) + 1


def last_weekday(year: int, month: int) -> datetime.date:
    last = datetime.date(year, month, calendar.monthrange(year, month)[1])
    return last - datetime.timedelta(max(last.weekday() - 4, 0))


def _calendar_range(
    first: datetime.date, last: datetime.date, step: Fraction, per_year: float, text: str
) -> list[When]:
    """Months keep the day of the month, as far as each month has it; or the month's end; or else its last weekday."""
    stride = step * (_DAYS | _MONTHS)[per_year]
    if stride.denominator != 1:
        raise ValueError(f"must step by whole days, weeks or months between dates, got {text!r}")
    if per_year in _DAYS:
        return [first + datetime.timedelta(k * int(stride)) for k in range(_count((last - first).days / stride, text))]

    def later(months: int, day: int) -> datetime.date:
        year, month = divmod(12 * first.year + first.month - 1 + months, 12)
        return datetime.date(year, month + 1, min(day, calendar.monthrange(year, month + 1)[1]))

    months = 12 * (last.year - first.year) + last.month - first.month
    for day in (31, first.day, last.day):
        if (later(0, day), later(months, day)) == (first, last):
            return [later(k * int(stride), day) for k in range(_count(months / stride, text))]
    if all(day == last_weekday(day.year, day.month) for day in (first, last)):
        ends = (later(k * int(stride), 1) for k in range(_count(months / stride, text)))
        return [last_weekday(end.year, end.month) for end in ends]
    raise ValueError(f"has steps that miss the end of {text!r}: end on the day of the month on which it starts")
