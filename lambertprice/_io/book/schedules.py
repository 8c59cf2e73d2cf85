"""When each row pays, and when it vests: which column says so, and from which day its lengths count."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from lambertprice._base.messages import message_of
from lambertprice._base.text import counted
from lambertprice._io.amounts import amount, bare_numbers, is_missing
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.table import Book, Mask
from lambertprice._io.book.times import SERIAL_DAYS, Calendar, read_whens
from lambertprice._io.book.words import TIMES
from lambertprice._io.sheet import Cell, key_of, keys, listed, shown, text_of, words_of
from lambertprice._terms.ageing import date_after
from lambertprice._terms.contract import Tranche
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.tenors import When

_FROM_TODAY = keys("remaining left to ttm until residual dte")
_FROM_THE_START = keys("term tenor life period duration")
_NO_AVERAGE = keys("no none spot bullet european settlement")
_MONTHLY = re.compile(r"(?i)(calendar[- ])?month(ly)?( average| avg)?( price)?")


def read_times(book: Book, dates: Calendar, roll_to: datetime.date | None) -> None:
    """Each row's maturity and, where it is exercised early, its vesting.

    Shares are locked until their maturity, else their release, else their vesting. An option expires at its maturity,
    else at its release; and it vests at its vesting, else at a release that stands beside a maturity.
    """
    names = [name for name in TIMES if book.has(name)]
    cells, early = {name: book.cells(name) for name in names}, book.switches["early_exercise"] == 1
    filled = dict.fromkeys(TIMES, np.zeros(len(book), dtype=bool))
    for name in names:
        # Where a row has several columns to choose from, a dash or "n/a" leaves one out.
        marks = {cell for cell in set(cells[name]) if is_missing(cell) and "#" not in cell}
        blank = marks if len(names) > 1 or name == "vesting" else {cell for cell in marks if not cell.strip()}
        filled[name] = np.array([cell not in blank for cell in cells[name]])
    if "maturity" in book.columns and key_of(book.header[book.columns["maturity"]]).startswith("exp"):
        # Plans give stock units an expiry too, at which those that never vested lapse.
        filled["maturity"] = filled["maturity"] & ~((book.switches["forfeitable"] == 1) & filled["vesting"])
    maturity, release, vesting = filled.values()
    book.traits["vests"] = vesting & ~(maturity | release | early)
    book.traits["expires at release"] = release & ~maturity & early
    book.traits |= {name: np.zeros(len(book), dtype=bool) for name in ("lengths", "periods")}
    sources = {
        "maturity": {"maturity": maturity, "release": release & ~maturity, "vesting": book.traits["vests"]},
        "vesting": {"vesting": vesting & early, "release": release & early & maturity & ~vesting},
    }
    for role, masks in sources.items():
        book.origins[role] = np.select(list(masks.values()), list(masks), "")
        for name in (name for name in masks if name in names and (name == "maturity" or masks[name].any())):
            _Times(book, name, role, dates, roll_to).read(np.flatnonzero(masks[name]), cells[name])
    for name in names[1:]:
        used = sources["maturity"][name] | sources["vesting"][name]
        spare = filled[name] & ~used & np.array([a != b for a, b in zip(cells[name], cells[names[0]], strict=True)])
        problem = "is not used, since the row has another date that counts. Only an option with early exercise has "
        book.doubt(spare, book.columns[name], problem + "both an expiry and a vesting")
    if "weights" in book.columns:
        _read_weights(book, early)
    if "average" in book.columns:
        _read_averages(book, dates)
    if "release_from" in book.columns:
        _Times(book, "release_from", "release_from", dates, roll_to).read(
            np.flatnonzero(book.filled(book.columns["release_from"])), book.cells("release_from")
        )


class _Times:
    """Reads one column as one role. Rows that have the same cell and the same start share their schedule."""

    def __init__(self, book: Book, name: str, role: str, dates: Calendar, roll_to: datetime.date | None) -> None:
        self.book, self.name, self.role, self.dates, self.roll_to = book, name, role, dates, roll_to
        self.today = book.valuation_date or roll_to
        self.at, self.start = book.columns.get(name), book.columns.get("grant_date")
        self.label = set() if self.at is None else set(words_of(book.header[self.at]))
        self.start = None if self.label & _FROM_TODAY or name == "release_from" else self.start
        self.from_start = self.start in book.chosen or name != "maturity" or bool(self.label & _FROM_THE_START)

    def read(self, rows: Any, cells: list[Cell]) -> None:
        book, unit = self.book, self.book.units.get(self.name, "")
        years = book.numbers.setdefault(self.role, book.number(self.role))
        is_plain = self.start is None and "date" not in self.label and unit != "days"
        if rows.size and is_plain and (book.valuation_date or not self.roll_to):
            plain = bare_numbers([cells[row] for row in rows], book.decimal, marks=False)
            if plain is not None and np.all((plain >= 0) & (plain < SERIAL_DAYS[0])):
                years[rows] = plain / (12 if unit == "months" else 1)
                self._mark_lengths(rows[plain > 0])
                return
        alike: dict[tuple[Cell, Cell], list[int]] = defaultdict(list)
        for row in rows.tolist():
            alike[cells[row], "" if self.start is None else book.rows[row][self.start]].append(row)
        problems, beside_start, vested = defaultdict[str, list[int]](list), list[int](), list[int]()
        for (cell, start), same in alike.items():
            try:
                whens = read_whens(cell, book.decimal, unit, "date" in self.label, self.dates)
                if len(whens) == 1 and isinstance(whens[0], datetime.date) and self.at is not None:
                    book.dates.setdefault(self.at, {})[cell] = whens[0]
                has_lengths = any(when and not isinstance(when, datetime.date) for when in whens)
                self._mark_lengths(same * has_lengths)
                if has_lengths and self._has_begun(start):
                    beside_start += same
                    whens = self._counted_from(start, whens) if self.from_start else whens
                schedule = [self._tranche(when, 1 / len(whens)) for when in whens]
            except ValueError as error:
                problems[message_of(error)] += same
                continue
            years[same] = max(each.years for each in schedule)
            book.schedules.setdefault(self.role, {}).update(dict.fromkeys(same, schedule))
            vested += same * any(each.date and self.today and each.date < self.today for each in schedule)
        for problem, same in problems.items():
            book.fault(self._mask(same), self.name, problem)
            book.excuse(same, self.role)
        self._doubt_start(self._mask(beside_start))
        if self.role == "maturity" and vested and not self.roll_to and "unvested" not in book.numbers:
            lines = listed(book.lines[sorted(vested)].tolist())
            book.remarks.append(
                f"line {lines} has units that have vested, which count at the spot. --roll-to leaves them out"
            )

    def _mark_lengths(self, rows: Any) -> None:
        if len(rows) and not self.label & _FROM_TODAY:
            self.book.traits["lengths"][rows] = True
            self.book.traits["periods"][rows] |= self.from_start

    def _mask(self, rows: list[int]) -> Mask:
        return np.isin(np.arange(len(self.book)), rows)

    def _has_begun(self, start: Cell) -> bool:
        """Without a valuation date, any start may be past."""
        return any(self.today is None or day < self.today for day in self.dates.readings(start))

    def _counted_from(self, start: Cell, whens: Sequence[When]) -> list[When]:
        assert self.start is not None
        title, without = shown(self.book.title(self.start)), columns_flag(self.book.word(self.start))
        if self.today is None:
            raise ValueError(f"is a length beside {title}: give --valuation-date to count from that, or add {without}")
        try:
            day = self.dates.date(start) or self.today
        except ValueError as error:
            raise ValueError(f"counts from {title}, which " + message_of(error)) from None
        dated: list[When] = [x if isinstance(x, datetime.date) or not x else date_after(day, x) for x in whens]
        if not self._may_be_past and any(isinstance(x, datetime.date) and x < self.today for x in dated):
            raise ValueError(f"is already past, counted from {title}. To count from the valuation date, add {without}")
        return dated

    @property
    def _may_be_past(self) -> bool:
        return self.name == "vesting" or self.role != "maturity" or self.roll_to is not None

    def _tranche(self, when: When, share: float) -> Tranche:
        if not isinstance(when, datetime.date):
            if when and self.roll_to and not self.book.valuation_date:
                raise ValueError("is a length, so --roll-to needs the day from which it counts: give --valuation-date")
            return Tranche(when, None, share)
        if self.today is None:
            raise ValueError("is a date, which needs a day to count from: give --valuation-date")
        if when < self.today and not self._may_be_past:
            own = self.book.stated_date in (None, self.today) or self.book.stated_date > self.today
            cure = f"add --roll-to {self.today}" if own else f"give --roll-to {self.today} in place of --valuation-date"
            raise ValueError(f"is already past on the valuation date, {self.today}. To leave out what is over, {cure}")
        return Tranche(max((when - self.today).days, 0) / 365, when, share)

    def _doubt_start(self, rows: Mask) -> None:
        book = self.book
        if self.start is None or self.start in book.chosen or self.at is None:
            return
        title, then, today = shown(book.title(self.start)), book.word(self.start, "grant_date"), book.word(self.start)
        problem = (
            f"is counted from {title}" if self.from_start else f"is counted from the valuation date, not from {title}"
        )
        if self.from_start and self.name == "vesting":
            problem += ", and a single length is one date on which all vests"
        cure = f"add {columns_flag(then)} to count from that, or {columns_flag(today)} to count from the valuation date"
        book.doubt(rows & ~book.faulty(self.name), self.at, f"{problem}: {cure}")


def _read_weights(book: Book, early: Mask) -> None:
    """The shares of a row's tranches, or of an option's blocks, in the order of its dates."""
    problems: dict[str, list[int]] = defaultdict(list)
    for row, cell in enumerate(book.cells("weights")):
        if is_missing(cell):
            continue
        role = "vesting" if early[row] else "maturity"
        parts = [amount(part, book.decimal) for part in re.split(r"[;/| ]+|, ", re.sub(" %", "%", text_of(cell)))]
        weights, schedule = [part.value for part in parts if part and part.value >= 0], book.schedule(role, row)
        count, total = max(len(schedule), 1), sum(weights)
        if len(weights) != len(parts) or not total > 0:
            problems["is not a list of shares such as 25;25;50"].append(row)
        elif len(weights) != count:
            problems[f"has {len(weights)} weights where the row's {role} has {counted(count, 'date')}"].append(row)
        elif all(part and part.unit == "%" for part in parts) and abs(total - 1) > 0.005:
            problems[f"adds up to {100 * total:g}%, not 100%: correct it, or drop the % signs"].append(row)
        elif schedule:
            book.reschedule(role, row, [x._replace(share=w / total) for x, w in zip(schedule, weights, strict=True)])
    for problem, rows in problems.items():
        book.fault(np.isin(np.arange(len(book)), rows) & ~book.faulty(*TIMES), "weights", problem)


def _read_averages(book: Book, dates: Calendar) -> None:
    """The length of each row's average, which is 0 where it has none."""
    at, (low, high, allowed) = book.columns["average"], FIELDS["average"].unit.domain
    spans = book.numbers["average"] = book.number("average")
    for cell in (cell for cell in book.distinct(at) if not is_missing(cell) or key_of(cell) in _NO_AVERAGE):
        rows = book.rows_with(at, [cell])
        try:
            text = "1m" if _MONTHLY.fullmatch(text_of(cell)) else 0 if key_of(cell) in _NO_AVERAGE else cell
            span, *others = read_whens(text, book.decimal, book.units["average"], False, dates)
        except ValueError:
            span, others = -1.0, []
        if others or isinstance(span, datetime.date) or not (span == 0 or low <= span <= high):
            word = book.cell_word(at, cell, "1m")
            book.fault(
                rows, "average", f"is no length {allowed}: for a month's average add {columns_flag(word)}", [word]
            )
        else:
            spans[rows] = span
