"""Short files with a row for each delivery: last trading days, and forward curves."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, decimal_mark, is_amount, is_missing, why_not
from lambertprice._io.cells import Source, find_table
from lambertprice._io.contracts import SPELLINGS, ContractName, by_month
from lambertprice._io.dates import as_column, read_dates, stamp
from lambertprice._io.fields import CLOSES, LAST_DAY, NAMES_A_CONTRACT, date_rank, field_of
from lambertprice._io.prices import Hints
from lambertprice._io.sheet import Cell, Sheet, listed, shown, text_of

_MOST_ENTRIES = 20_000


class _Entries(NamedTuple):
    """A short table with a row for each contract."""

    sheet: Sheet
    rows: list[int]

    def title(self, at: int) -> str:
        return text_of(self.sheet.cell(self.rows[0] - 1, at)) if self.rows[0] else ""

    def columns(self, holds: Callable[[Cell], object]) -> list[int]:
        """Those in which most cells pass a test."""
        span, rows = range(min(max(len(self.sheet.rows[row]) for row in self.rows), 50)), self.rows[:50]
        return [at for at in span if 2 * sum(bool(holds(cell)) for cell in self.sheet.column(at, rows)) > len(rows)]

    def one_of(self, columns: list[int], fits: Callable[[str], object], what: str) -> int:
        chosen = [at for at in columns if fits(self.title(at))] or columns
        if len(chosen) != 1:
            among = f", and it may be any of {listed([self.title(at) or at + 1 for at in chosen])}" if chosen else ""
            raise ValueError(f"{self.sheet.source} must have one column of {what}{among}")
        return chosen[0]

    def refuse(self, row: int, at: int, problem: str) -> ValueError:
        return ValueError(f"{self.sheet.where(row)}: {shown(self.sheet.cell(row, at))} " + problem)

    def days(self, at: int, hints: Hints) -> list[np.datetime64]:
        stamps = []
        for row in self.rows:
            if not (written := stamp(self.sheet.cell(row, at))) or written.form == "ym":
                raise self.refuse(row, at, "is not a date")
            stamps.append(written)
        days = read_dates(self.sheet, at, self.rows, as_column(stamps), hints.dayfirst, hints.yearfirst, ahead=True)
        return list(days.astype("datetime64[D]"))

    def months(self, at: int) -> list[ContractName]:
        names = []
        for row in self.rows:
            if not (name := by_month(self.sheet.cell(row, at))):
                raise self.refuse(row, at, f"is no delivery month, {SPELLINGS}")
            names.append(name)
        return names


def from_day_number(sheet: Sheet, cell: Cell) -> datetime | None:
    """The date that a spreadsheet's count of days stands for, if the cell can be one."""
    return sheet.epoch + timedelta(int(text_of(cell))) if re.fullmatch(r"[2-6]\d{4}", text_of(cell)) else None


def _with_day_numbers_read(sheet: Sheet) -> Sheet:
    """A spreadsheet's count of days is a date, under a header that says so."""
    rows, dated = list[tuple[Cell, ...]](), set[int]()
    for cells in sheet.rows:
        own = list(cells[:50])
        for at, cell in enumerate(own):
            if at in dated and (day := from_day_number(sheet, cell)):
                own[at] = day
            elif len(rows) < 20 and (date_rank(cell) or NAMES_A_CONTRACT.match(text_of(cell))):
                dated.add(at)
        rows.append(tuple(own))
    return replace(sheet, rows=rows)


def _find_entries(sheet: Sheet) -> _Entries | None:
    """The rows from the first date or month to the last, and those next to them that have a figure too."""
    if len(sheet.rows) > _MOST_ENTRIES:
        raise ValueError(f"{sheet.source} has {len(sheet.rows):,} rows, more than the limit of {_MOST_ENTRIES:,}")
    sheet = _with_day_numbers_read(sheet)
    dated = [{at for at, cell in enumerate(cells) if stamp(cell) or by_month(cell)} for cells in sheet.rows]
    if not (counts := Counter(at for places in dated for at in sorted(places))):
        return None
    main = counts.most_common(1)[0][0]
    rows = [row for row, places in enumerate(dated) if main in places]
    if main and not dated[rows[0]] - {main} and not any(map(is_amount, sheet.rows[rows[0]])) and len(rows) > 1:
        del rows[0]  # "As of", and a date
    first, last = rows[0], rows[-1]

    def is_spoilt(row: int) -> bool:
        is_next = 0 <= row < len(sheet.rows) and len(sheet.rows[row]) == len(sheet.rows[first]) > 1
        return is_next and row > 0 and (any(map(is_amount, sheet.rows[row])) or (row > last and bool(dated[row])))

    span = range(first - is_spoilt(first - 1), last + 1 + is_spoilt(last + 1))
    header = sheet.rows[span[0] - 1] if span[0] else None
    return _Entries(sheet, [row for row in span if sheet.rows[row] != header])


def _entries(source: Source, what: str) -> _Entries:
    return find_table(source, None, _find_entries, lambda _: f"found no {what}", lambda entries: len(entries.rows) > 1)


def _is_day(cell: Cell) -> bool:
    return bool((written := stamp(cell)) and written.form != "ym")


def read_expiries(source: Source, hints: Hints) -> dict[str, np.datetime64] | list[np.datetime64]:
    """Last trading days: by delivery month, if the file has those too."""
    entries = _entries(source, "last trading days")
    months = entries.columns(by_month)
    dated = [at for at in entries.columns(_is_day) if at not in months]
    days = entries.days(entries.one_of(dated, LAST_DAY.search, "last trading days"), hints)
    if not months:
        return days
    last_days: dict[str, np.datetime64] = {}
    for row, name, day in zip(entries.rows, entries.months(months[0]), days, strict=True):
        if last_days.setdefault(str(name.delivery(day)), day) != day:
            raise entries.refuse(row, months[0], "has a second last trading day: keep one commodity's, each once")
    return last_days


def read_forward_prices(source: Source, today: np.datetime64, hints: Hints) -> dict[np.datetime64, float]:
    """A forward curve: prices by day, or by month if every entry names one."""
    entries = _entries(source, "dates or months with prices beside them")
    sheet, months, dated = entries.sheet, entries.columns(by_month), entries.columns(_is_day)
    numeric = [at for at in entries.columns(is_amount) if at not in months + dated]
    close = entries.one_of(numeric, lambda title: field_of(title) in CLOSES or "forward" in title.lower(), "prices")
    if blank := [sheet.lines[row] for row in entries.rows if is_missing(sheet.cell(row, close))]:
        warn(f"{sheet.source}: left out {sheet.unit} {listed(blank)}, for want of a price", DataWarning)
    entries = entries._replace(rows=[row for row in entries.rows if not is_missing(sheet.cell(row, close))])
    # The day on which the curve was quoted may stand in every row.
    dated = [at for at in dated if len(set(sheet.column(at, entries.rows))) > 1] or dated
    if months and not (months[0] in dated and not all(map(by_month, sheet.column(months[0], entries.rows)))):
        at, deliveries = months[0], [name.delivery(today) for name in entries.months(months[0])]
    else:
        at = entries.one_of(dated, lambda title: re.search("(?i)deliver|matur", title), "dates or months")
        deliveries = entries.days(at, hints)
    decimal = hints.decimal or decimal_mark(sheet, entries.rows, [close])
    forwards: dict[np.datetime64, float] = {}
    for row, delivery in zip(entries.rows, deliveries, strict=True):
        if (price := amount(sheet.cell(row, close), decimal)) is None:
            raise entries.refuse(row, close, why_not(sheet.cell(row, close), decimal))
        if price.value <= 0 or price.unit == "%":
            raise entries.refuse(row, close, "is not a positive price")
        if forwards.setdefault(delivery, price.value) != price.value:
            raise entries.refuse(row, at, "has a second price: keep one curve")
    return dict(sorted(forwards.items()))
