"""A time in a cell: years, a length or a calendar date; and several, for tranches or blocks that vest."""

from __future__ import annotations

import calendar
import contextlib
import copy
import datetime
import re
from collections.abc import Sequence

from lambertprice._base.messages import Argument, message_of
from lambertprice._io.amounts import amount, why_not
from lambertprice._io.book.table import Book
from lambertprice._io.dates import Stamp, stamp
from lambertprice._io.sheet import UNCALCULATED, Cell, Formula, key_of, shown, text_of, words_of
from lambertprice._terms.tenors import MOST_DATES, TENORS, Days, When, read_schedule

_UNITS = TENORS | dict.fromkeys(("mos", "mth", "mths"), 12) | dict.fromkeys(("wk", "wks"), TENORS["w"])
TENOR = re.compile(rf"([\d.,]+)[ -]?({'|'.join(_UNITS)})\.?", re.IGNORECASE | re.ASCII)
_YEARS_AND_MONTHS = re.compile(r"(\d+) ?(?:y|yrs?|years?)(?: and)? ?(\d|1[01]) ?(?:m|mos?|months?)", re.IGNORECASE)
_NO_DATE = re.compile(r".{0,5}|\d+\.\d+(e[-+]\d+)?")  # too short for a day, a month and a year, or a number
_WHOLE_LENGTH = re.compile(r"(\d+)[- ]?(y(?:ea)?rs?|y|months?|mos?|m)\b")
_CLIFF = re.compile(rf"(?:{_WHOLE_LENGTH.pattern}|no) cliff")
_PACE = re.compile(r"\b(?:(semi-?annual(?:ly)?)|(annual(?:ly)?|yearly|(?:per|a|each) year)|(quarterly)|(monthly))\b")
_PACES = {1: 6, 2: 12, 3: 3, 4: 1}  # months, by the pattern's group
_BESIDE_SCHEDULES = {"over", "with", "w", "a", "for", "in", "and", "equal", "equally", "vesting", "vests", "graded"}
_NOW = ("vested", "fullyvested", "alreadyvested", "unrestricted", "now", "immediate", "immediately")
SERIAL_DAYS = (20_000, 73_000)  # A spreadsheet's numbers for 1954 and 2099: no maturity is so many years.


def _graded(text: str) -> list[float]:
    """The times in "4 years, quarterly, 1 year cliff", "25% annually" or "1/48 monthly"; none in any other text."""
    text = text.lower()
    cliff, pace = _CLIFF.search(text), _PACE.search(text)
    if not pace:
        return []
    step, rest = _PACES[pace.lastindex or 0], _PACE.sub("", _CLIFF.sub("", text), 1)
    length, share = _WHOLE_LENGTH.search(rest), re.search(r"\b1/(\d+)\w*|\b(\d+(?:\.\d+)?) ?%", rest)
    counts = {round(_months(length) / step, 6)} if length else set()
    counts |= {int(share[1]) if share[1] else round(100 / max(float(share[2]), 0.01), 1)} if share else set()
    left = set(words_of(_WHOLE_LENGTH.sub("", rest.replace(share[0], "") if share else rest, 1)))
    if len(counts) != 1 or (count := counts.pop()) % 1 or not 0 < count <= MOST_DATES or not left <= _BESIDE_SCHEDULES:
        return []
    first = _months(cliff) if cliff and cliff[1] else 0
    return [max(step * block, first) / 12 for block in range(1, int(count) + 1)]


def _months(length: re.Match[str]) -> int:
    return int(length[1]) * (12 if length[2][0] == "y" else 1)


def _entries(cell: Cell) -> list[Cell]:
    """The entries of a list in a cell."""
    if not isinstance(cell, str) or stamp(cell) or _graded(cell) or _YEARS_AND_MONTHS.fullmatch(cell.strip()):
        return [cell]
    parts = [
        part.strip()
        for part in re.split(r"[;|\n&]| and | / |(?<=\d[ymd])/|, (?!\d{4}\b(?![-/.]))", cell)
        if part.strip()
    ]
    # Spaces part only what cannot be one value: "6m 12m" is two times, and "6 m" is one.
    words = re.split(r" +|(?<=[a-z]),|,(?=\d{4}-)", cell.strip())
    return (
        words
        if all(TENOR.fullmatch(word) or stamp(word) or ".." in word for word in words) and len(parts) == 1
        else parts
    )


class Calendar:
    """Reads the dates of one book. Whether the day or the month comes first is decided once for them all."""

    def __init__(self, cells: set[Cell], epoch: datetime.datetime, dayfirst: bool | None) -> None:
        self.epoch, self.dayfirst = epoch, dayfirst
        candidates = (cell for cell in cells if isinstance(cell, str) and not _NO_DATE.fullmatch(cell))
        texts = (part for cell in candidates for part in _entries(cell))
        short = {text: written.parts for text in texts if (written := stamp(text)) and written.form == "??y"}
        unsettled = short.values()
        # 27-06-30 is how a date of 2027 is shortened, and how the Dutch write one of 2030.
        self.year_may_lead = dayfirst is None and all(re.fullmatch(r"[23]\d-\d\d-([0-2]\d|3[01])", x) for x in short)
        orders = {first > 12 for first, second, _ in unsettled if max(first, second) > 12}
        if dayfirst is None and len(orders) == 1:
            self.dayfirst = orders.pop()
        self.mixed = len(orders) > 1

    def date(self, cell: Cell) -> datetime.date | None:
        """The date in a cell, if it holds one. An error continues a sentence that starts with the cell."""
        if (written := stamp(cell)) is not None:
            # A spreadsheet shows June 2030 as Jun-30. Written in another way, it may be the 30th of June.
            if written.form == "ym" and written.parts[0] <= 31 and not re.fullmatch(r"\D+[-'’]\d\d", text_of(cell)):
                raise ValueError("may be a day without its year: write it as 2027-06-30")
            if self.year_may_lead and written.form == "??y" and written.parts[0] != written.parts[2]:
                problem = "may have the year first or last: write it as 2027-06-30, or if last set "
                raise ValueError(problem + Argument("dayfirst", True))
            return self._date(written)
        number = amount(cell, ".") if re.fullmatch(r"\d{5}(\.0*)?", text_of(cell)) else None
        if number and SERIAL_DAYS[0] < number.value < SERIAL_DAYS[1]:
            return (self.epoch + datetime.timedelta(number.value)).date()
        return None

    def readings(self, cell: Cell) -> list[datetime.date]:
        """The date in a cell; or both, where the day and the month may be in either order."""
        days, either = [], copy.copy(self)
        for dayfirst in (True, False) if self.dayfirst is None else (self.dayfirst,):
            either.dayfirst = dayfirst
            with contextlib.suppress(ValueError):
                days.append(either.date(cell))
        return [day for day in days if day]

    def is_ahead(self, cell: Cell, today: datetime.date | None) -> bool:
        """Whether a cell holds a date after the valuation date. Without one, that cannot be told."""
        return today is not None and any(day > today for day in self.readings(cell))

    def _date(self, written: Stamp) -> datetime.date:
        year, month, day = written.parts if written.form in ("ymd", "ym") else written.parts[::-1]
        if written.form == "??y" and month != day:
            if self.dayfirst is None:
                doubt = "the book's dates mix both orders" if self.mixed else "no other date tells"
                problem = f"may have the day or the month first, and {doubt}: write dates as 2027-06-30, or set "
                raise ValueError(problem + Argument("dayfirst", True, False))
            month, day = (month, day) if self.dayfirst else (day, month)
        year += 2000 * (year < 100)
        try:
            return datetime.date(year, month, calendar.monthrange(year, month)[1] if written.form == "ym" else day)
        except ValueError:
            raise ValueError("is not in the calendar") from None


def settle_valuation_date(
    book: Book, stated: Sequence[Cell], dates: Calendar, valuation_date: datetime.date | None
) -> None:
    """``stated`` holds the cells that give it. The one that is asked for comes first."""
    days, problems = set(), list[str]()
    for cell in stated:
        try:
            if (day := dates.date(cell)) is None:
                raise ValueError(UNCALCULATED if isinstance(cell, Formula) else "is not a date")
            days.add(day)
        except ValueError as error:
            problems.append(f"the valuation date {shown(cell)} " + message_of(error))
    if len(days) > 1:
        problems.append(
            f"there are the valuation dates {min(days)} and {max(days)}: keep one, or give --valuation-date"
        )
    if problems and valuation_date is None:
        book.faults.add(0, problems[0])
    book.stated_date = max(days, default=None)
    book.valuation_date = valuation_date or book.stated_date


def read_whens(cell: Cell, decimal: str, unit: str, dated: bool, dates: Calendar) -> list[When]:
    """The times in a cell. An error continues a sentence that starts with it.

    ``unit`` is the header's. ``dated`` says that it promises dates, so that a plain number is more likely a slip.
    """
    whens = [when for entry in _entries(cell) for when in _whens(entry, decimal, unit, dated, dates)]
    if not 0 < len(whens) <= MOST_DATES:
        raise ValueError(f"must have from 1 to {MOST_DATES:,} dates")
    return whens


def in_years(count: float, unit: str) -> float:
    per_year = _UNITS.get(unit.lower(), 1)
    return Days(count / per_year) if per_year > 12 else count / per_year


def _whens(entry: Cell, decimal: str, unit: str, dated: bool, dates: Calendar) -> Sequence[When]:
    text = text_of(entry)
    if (tenor := TENOR.fullmatch(text)) and (count := amount(tenor[1], decimal)):
        return [in_years(count.value, tenor[2])]
    if both := _YEARS_AND_MONTHS.fullmatch(text):
        return [int(both[1]) + int(both[2]) / 12]
    if ".." in text.strip("."):
        return read_schedule(text)
    if key_of(text) in _NOW:
        return [0.0]
    if (day := dates.date(entry)) is not None:
        return [day]
    if graded := _graded(text):
        return graded
    if cliff := _CLIFF.fullmatch(text.lower().removesuffix(" vesting")):
        return [_months(cliff) / 12 if cliff[1] else 0.0]
    if (number := amount(entry, decimal)) is None:
        if isinstance(entry, str) and re.search(r"^[^=]*[^\d.,]", text):
            raise ValueError("is not a number of years, a length of time such as 18m, or a date such as 2027-06-30")
        raise ValueError(why_not(entry, decimal))
    if number.unit:
        raise ValueError("is a percentage or in a unit that is not converted: give years, or a date")
    if number.value < 0:
        raise ValueError("is out of range: a time must not be negative")
    if number.value > (100 if dated else SERIAL_DAYS[0]):
        raise ValueError("is not a whole date: write it as 2027-06-30")
    return [in_years(number.value, unit)]
