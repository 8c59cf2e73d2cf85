"""The times in a book: years, tenors or calendar dates, and several in a cell for tranches or blocks that vest."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lambertprice._base.messages import Argument, message_of
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, bare_numbers, is_missing, why_not
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import TIMES
from lambertprice._io.dates import Stamp, stamp
from lambertprice._io.sheet import UNCALCULATED, Cell, Formula, key_of, shown, text_of, words_of
from lambertprice._terms.daycount import years_until
from lambertprice._terms.tenors import MOST_DATES, TENORS, When, read_schedule

_UNITS = TENORS | dict.fromkeys(("mos", "mth", "mths"), 12) | dict.fromkeys(("wk", "wks"), TENORS["w"])
TENOR = re.compile(rf"([\d.,]+)[ -]?({'|'.join(_UNITS)})\.?", re.IGNORECASE | re.ASCII)
_YEARS_AND_MONTHS = re.compile(r"(\d+) ?(?:y|yrs?|years?)(?: and)? ?(\d|1[01]) ?(?:m|mos?|months?)", re.IGNORECASE)
_NO_DATE = re.compile(r".{0,5}|\d+\.\d+(e[-+]\d+)?")  # too short for a day, a month and a year, or a number
_NOW = ("vested", "fullyvested", "alreadyvested", "unrestricted", "now", "immediate", "immediately")
_SERIAL_DAYS = (20_000, 73_000)  # A spreadsheet's numbers for 1954 and 2099: no maturity is so many years.


def _parts(cell: Cell) -> list[Cell]:
    """The entries of a list in a cell."""
    if not isinstance(cell, str) or stamp(cell) or _YEARS_AND_MONTHS.fullmatch(cell.strip()):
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
        texts = (part for cell in candidates for part in _parts(cell))
        short = {text: found.parts for text in texts if (found := stamp(text)) and found.form == "??y"}
        unsettled = short.values()
        # 27-06-30 is how a date of 2027 is shortened, and how the Dutch write one of 2030.
        self.year_may_lead = dayfirst is None and all(re.fullmatch(r"[23]\d-\d\d-([0-2]\d|3[01])", x) for x in short)
        orders = {first > 12 for first, second, _ in unsettled if max(first, second) > 12}
        if dayfirst is None and len(orders) == 1:
            self.dayfirst = orders.pop()
        self.mixed = len(orders) > 1

    def date(self, cell: Cell) -> datetime.date | None:
        """The date in a cell, if it holds one. An error continues a sentence that starts with the cell."""
        if (found := stamp(cell)) is not None:
            # A spreadsheet shows June 2030 as Jun-30. Written in another way, it may be the 30th of June.
            if found.form == "ym" and found.parts[0] <= 31 and not re.fullmatch(r"\D+[-'’]\d\d", text_of(cell)):
                raise ValueError("may be a day without its year: write it as 2027-06-30")
            if self.year_may_lead and found.form == "??y" and found.parts[0] != found.parts[2]:
                problem = "may have the year first or last: write it as 2027-06-30, or if last set "
                raise ValueError(problem + Argument("dayfirst", True))
            return self._date(found)
        number = amount(cell, ".") if re.fullmatch(r"\d{5}(\.0*)?", text_of(cell)) else None
        if number and _SERIAL_DAYS[0] < number.value < _SERIAL_DAYS[1]:
            return (self.epoch + datetime.timedelta(number.value)).date()
        return None

    def _date(self, found: Stamp) -> datetime.date:
        year, month, day = found.parts if found.form in ("ymd", "ym") else found.parts[::-1]
        if found.form == "??y" and month != day:
            if self.dayfirst is None:
                doubt = "the book's dates mix both orders" if self.mixed else "no other date tells"
                problem = f"may have the day or the month first, and {doubt}: write dates as 2027-06-30, or set "
                raise ValueError(problem + Argument("dayfirst", True, False))
            month, day = (month, day) if self.dayfirst else (day, month)
        year += 2000 * (year < 100)
        try:
            return datetime.date(year, month, calendar.monthrange(year, month)[1] if found.form == "ym" else day)
        except ValueError:
            raise ValueError("is not in the calendar") from None


def settle_valuation_date(
    book: Book, stated: Sequence[Cell], dates: Calendar, valuation_date: datetime.date | None
) -> None:
    """``stated`` holds the cells that give it. The one that is asked for comes first."""
    found = set()
    for cell in stated:
        try:
            if (day := dates.date(cell)) is None:
                raise ValueError(UNCALCULATED if isinstance(cell, Formula) else "is not a date")
            found.add(day)
        except ValueError as error:
            if valuation_date is None:
                raise ValueError(f"{book.source}: the valuation date {shown(cell)} " + message_of(error)) from None
    if len(found) > 1 and valuation_date is None:
        problem = f"{book.source} has the valuation dates {min(found)} and {max(found)}: keep one, or give "
        raise ValueError(problem + Argument("valuation_date"))
    book.stated_date = max(found, default=None)
    book.valuation_date = valuation_date or book.stated_date


def read_times(book: Book, units: dict[str, str], dates: Calendar, early: Any) -> None:
    """Each row's maturity and, where it is exercised ``early``, its vesting.

    Shares are locked until their maturity, else their release, else their vesting. An option expires at its maturity,
    else at its release; and it vests at its vesting, else at a release that stands beside a maturity.
    """
    names = [name for name in TIMES if name in book.columns]
    cells = {name: book.cells(name) for name in names}
    filled = dict.fromkeys(TIMES, np.zeros(len(book), dtype=bool))
    for name in names:
        # Where a row has several columns to choose from, a dash or "n/a" leaves one out.
        marks = {cell for cell in set(cells[name]) if is_missing(cell) and "#" not in cell}
        blank = marks if len(names) > 1 or name == "vesting" else {cell for cell in marks if not cell.strip()}
        filled[name] = np.array([cell not in blank for cell in cells[name]])
    maturity, release, vesting = filled.values()
    sources = {
        "maturity": {
            "maturity": maturity,
            "release": release & ~maturity,
            "vesting": vesting & ~(maturity | release | early),
        },
        "vesting": {"vesting": vesting & early, "release": release & early & maturity & ~vesting},
    }
    book.expiring_at_release = sources["maturity"]["release"] & early
    for role, masks in sources.items():
        for name in (name for name in masks if name in names and (name == "maturity" or masks[name].any())):
            years = book.numbers.setdefault(role, np.full(len(book), np.nan))
            rows = np.flatnonzero(masks[name])
            years[rows] = _years(book, name, role, rows, [cells[name][row] for row in rows], units[name], dates)
    for name in names[1:]:
        used = sources["maturity"][name] | sources["vesting"][name]
        spare = [row for row in np.flatnonzero(filled[name] & ~used) if cells[name][row] != cells[names[0]][row]]
        if spare:
            warn(
                f"{book.where(spare)}: {shown(book.header[book.columns[name]])} is not used, since the row has another "
                "date that counts. Only an option with early exercise has both an expiry and a vesting",
                DataWarning,
            )


def _years(book: Book, name: str, role: str, rows: Any, cells: list[Cell], unit: str, dates: Calendar) -> Array:
    """The last time in each cell. Those that hold several go into the book's schedules."""
    per_year = 12 if unit == "months" else 1
    dated = "date" in words_of(book.header[book.columns[name]])
    plain = bare_numbers(cells, book.decimal) if cells and not dated else None
    if plain is not None and np.all((plain >= 0) & (plain < _SERIAL_DAYS[0])):
        return plain / per_year
    read: dict[Cell, tuple[float, ...]] = {}
    for cell in dict.fromkeys(cells):
        try:
            whens = [when for part in _parts(cell) for when in _whens(part, book.decimal, per_year, dated, dates)]
            if not 0 < len(whens) <= MOST_DATES:
                raise ValueError(f"must have from 1 to {MOST_DATES:,} dates")
            read[cell] = tuple(years_until(when, book.valuation_date) for when in whens)
        except ValueError as error:
            problem = message_of(error)
            if "past" in problem:
                problem += ". Write 0 for a block that has vested" if role == "vesting" else ". Leave out what is over"
            book.refuse(np.isin(np.arange(len(book)), rows[[each == cell for each in cells]]), name, problem)
        if len(whens) == 1 and isinstance(whens[0], datetime.date):
            book.dates.setdefault(book.columns[name], {})[cell] = whens[0]
    several = {int(row): read[cell] for row, cell in zip(rows, cells, strict=True) if len(read[cell]) > 1}
    book.schedules.setdefault(role, {}).update(several)
    return np.array([max(read[cell]) for cell in cells])


def _whens(part: Cell, decimal: str, per_year: int, dated: bool, dates: Calendar) -> Sequence[When]:
    """``dated`` says that the header promises dates, so that a plain number is more likely a slip than years."""
    text = text_of(part)
    if (tenor := TENOR.fullmatch(text)) and (count := amount(tenor[1], decimal)):
        return [count.value / _UNITS[tenor[2].lower()]]
    if both := _YEARS_AND_MONTHS.fullmatch(text):
        return [int(both[1]) + int(both[2]) / 12]
    if ".." in text.strip("."):
        return read_schedule(text)
    if key_of(text) in _NOW:
        return [0.0]
    if (day := dates.date(part)) is not None:
        return [day]
    if (found := amount(part, decimal)) is None:
        if isinstance(part, str) and re.search(r"^[^=]*[^\d.,]", text):
            raise ValueError("is not a number of years, a length of time such as 18m, or a date such as 2027-06-30")
        raise ValueError(why_not(part, decimal))
    if found.unit:
        raise ValueError("is a percentage or in a unit that is not converted: give years, or a date")
    if found.value < 0:
        raise ValueError("is out of range: a time must not be negative")
    if dated and found.value > 100:
        raise ValueError("is not a whole date: write it as 2027-06-30")
    return [found.value / per_year]


def read_weights(book: Book) -> None:
    """The shares of a row's tranches, in the order of its dates."""
    found = book.schedules["weights"] = {}
    for row, cell in enumerate(book.cells("weights")):
        if is_missing(cell):
            continue
        parts = [amount(part, book.decimal) for part in re.split(r"[;/| ]+|, ", re.sub(" %", "%", text_of(cell)))]
        weights = [part.value for part in parts if part and part.value >= 0]
        count, total = len(book.schedules.get("maturity", {}).get(row, [0])), sum(weights)
        problem = ""
        if len(weights) != len(parts) or not total > 0:
            problem = "is not a list of shares such as 25;25;50"
        elif len(weights) != count:
            problem = f"has {len(weights)} weights where the row's maturity has {count} date{'s' * (count > 1)}"
        elif all(part and part.unit == "%" for part in parts) and abs(total - 1) > 0.005:
            problem = f"adds up to {100 * total:g}%, not 100%: correct it, or drop the % signs"
        if problem:
            book.refuse(np.arange(len(book)) == row, "weights", problem)
        found[row] = tuple(weight / total for weight in weights)
