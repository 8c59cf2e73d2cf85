"""The closing prices in a file: one a day for each instrument."""

from __future__ import annotations

import math
import operator
import re
from collections import Counter, defaultdict
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from lambertprice._base.messages import Argument, Message
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.aliases import other_names
from lambertprice._io.amounts import amount, bare_numbers, decimal_mark, is_missing, why_not
from lambertprice._io.archives import TABLE_SUFFIX
from lambertprice._io.cells import Source, find_table, name_of
from lambertprice._io.choice import Pick, picks, time_column
from lambertprice._io.dates import Integers, order_of, read_dates
from lambertprice._io.fields import field_of, split_header
from lambertprice._io.layout import PriceTable, find_tables
from lambertprice._io.omissions import is_cut, short_rows, subheading, undated_rows, unread_series, why_no_table
from lambertprice._io.sheet import Cell, check_cells, listed, matches, shown, text_of, words_of
from lambertprice._io.tickers import contract_labels

# A word among prices marks a missing one, but not if it has a digit, or is a formula or a spreadsheet's error.
_NO_MARK = re.compile(r"\d|^\s*(=|##|#\S*[!?]\s*$)")
_NINES = np.array([float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(5)])
_NO_TABLE = "found no column of dates with prices beside it. "


class Closes(NamedTuple):
    days: Integers
    """Since 1970, ascending."""
    names: list[str]
    prices: Array
    """A row for each day and a column for each name, with NaN where there is no price."""
    notes: dict[str, str | bool | list[str]]
    """What `read_prices` gives as ``attrs``, but for the source."""


class Hints(NamedTuple):
    """The arguments of `read_prices` that settle how cells are read."""

    dayfirst: bool | None
    yearfirst: bool | None
    decimal: str | None
    duplicates: str | None


def price_tables(source: Source, sheet: str | None) -> list[PriceTable]:
    """A file's table of prices, or several that stand side by side."""
    tables = find_table(source, sheet, find_tables, lambda each: _NO_TABLE + why_no_table(each), _is_history)
    for table in tables:
        table.sheet.refuse_overflow(table.rows, table.width)
    return tables


def stem_of(source: Source) -> str:
    return re.sub(rf"(?i)({TABLE_SUFFIX})?(\.(gz|bz2|xz|zip))?$", "", name_of(source))


def read_closes(tables: list[PriceTable], wanted: list[str], stem: str, hints: Hints) -> Closes:
    """The work of `read_prices`. ``wanted`` names instruments, fields or both; ``stem`` one that the file does not."""
    chosen = _narrowed([pick for table in tables for pick in picks(table, wanted)], tables, wanted, stem or "price")
    return closes_of(tables, chosen, hints, account=not wanted)


def closes_of(tables: list[PriceTable], chosen: list[Pick], hints: Hints, *, account: bool) -> Closes:
    """With ``account``, columns that may hold other instruments are warned of."""
    by_table = defaultdict(list)
    for pick in chosen:
        by_table[id(pick.table)].append(pick)

    series: dict[str, tuple[Integers, Array]] = {}
    adjustments: list[int] = []
    rolls: set[int] = set()
    doubts: list[str] = []
    orders = {order_of(table.stamps) for table in tables} - {None} if len(tables) > 1 else None
    for own in by_table.values():
        series |= _read_table(own, hints, orders, doubts, adjustments, rolls)
        if account and (remark := unread_series(own[0].table, own)):
            doubts.append(remark)
    if doubts:
        parts = [part for doubt in list(dict.fromkeys(doubts))[:20] for part in ("; ", doubt)]
        warn(Message(f"{tables[0].sheet.source}: ", *parts[1:]), DataWarning)

    days, names, prices = _joined({pick.name: series[pick.name] for pick in chosen}, tables[0].sheet.source)
    fields = list(
        dict.fromkeys(pick.column.title if pick.column.titled else f"column {pick.column.title}" for pick in chosen)
    )
    notes: dict[str, str | bool | list[str]] = {
        "field": fields[0] if len(fields) == 1 else "price",
        "adjusted": all(map(_is_adjusted, fields)),
    }
    agreed = days[days > max(adjustments)] if adjustments else days
    if notes["adjusted"] and agreed.size:
        notes["as_traded_from"] = str(np.datetime64(int(agreed[0]), "D"))
    if rolls:
        notes["rolls"] = [str(np.datetime64(day, "D")) for day in sorted(rolls)]
    return Closes(days, names, prices, notes)


def _is_history(tables: list[PriceTable]) -> bool:
    """More than a list of contents, which gives the same latest date for each entry."""
    return any(len(set(table.moments.values())) > 2 for table in tables)


def _is_adjusted(title: str) -> bool:
    parts = split_header(title)
    said = field_of(title) == "adjusted" or (parts is not None and field_of(parts[1]) == "adjusted")
    return said and not {"not", "non", "seasonally"} & set(words_of(title))


def _narrowed(instruments: list[Pick], tables: list[PriceTable], wanted: list[str], stem: str) -> list[Pick]:
    """The instruments that ``wanted`` names, or all; each with a name of its own."""
    source = tables[0].sheet.source
    if not instruments:
        raise ValueError(f"{source} has dates but no prices")
    instruments = [
        pick._replace(name=pick.name or (stem if len(instruments) == 1 else pick.column.title)) for pick in instruments
    ]
    names = [pick.name for pick in instruments]
    titles = list(dict.fromkeys(pick.column.title for pick in instruments))
    stacked = [name for pick in instruments[: len(wanted)] for name in pick.column.stacked_names]
    places = []
    for name in wanted:
        matched = matches(name, names)
        if not matched and (matches(name, titles) or (len(instruments) <= len(wanted) and matches(name, stacked))):
            continue
        matched = matched or [at for at, others in enumerate(other_names(instruments)) if matches(name, others)]
        places += matched
        if not matched:
            others = [column.title for table in tables for column in table.columns if column.numeric]
            choices = listed(list(dict.fromkeys(names + others)), 50)
            raise ValueError(f"{source} has no column or instrument {name!r}. It has {choices}")
    instruments = [instruments[at] for at in dict.fromkeys(places)] or instruments
    name, count = Counter(pick.name for pick in instruments).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{source} has {count} columns for {shown(name)}: give each a header of its own")
    return instruments


def _read_table(
    chosen: list[Pick],
    hints: Hints,
    orders: set[bool | None] | None,
    doubts: list[str],
    adjustments: list[int],
    rolls: set[int],
) -> dict[str, tuple[Integers, Array]]:
    """Each instrument's days and prices.

    Adds to ``doubts``, the last day of each one's adjustments to those, and the first day of a contract to ``rolls``.
    """
    table = chosen[0].table
    sheet, rows, stamps = table.sheet, table.rows, table.stamps
    used = sorted({pick.column.at for pick in chosen})
    if skipped := undated_rows(table, used):
        doubts.append(
            f"left out {sheet.unit} {listed(skipped)}, for want of a date in its column" + subheading(table, skipped)
        )
    if short := short_rows(table):
        doubts.append(f"line {listed(short)} has fewer cells than the table: check that none is cut or has shifted")
    elif is_cut(sheet, rows, [table.date, *used, *{pick.ticker for pick in chosen}]):
        doubts.append(f"line {sheet.lines[-1]} ends the file with {shown(sheet.rows[-1][-1])}, and may be cut short")
    others = sorted({column.at for column in table.columns if column.numeric}.difference(used))
    decimal = hints.decimal or decimal_mark(sheet, rows, used, others)

    days, moments = np.zeros(len(sheet.rows), dtype=np.int64), np.zeros(len(sheet.rows))
    days[table.places] = read_dates(sheet, table.date, rows, stamps, hints.dayfirst, hints.yearfirst, orders)
    seconds = np.array(time_column(table) or stamps["seconds"])
    moments[table.places] = np.where(seconds < 0, np.nan, seconds + stamps["shift"])
    plain = {column.instrument: column.at for column in table.columns if column.field == "close"}
    for pick in chosen:
        if pick.column.field == "settle" and (lines := _unsettled(pick, plain.get(pick.column.instrument))):
            doubts.append(f"left out {sheet.unit} {listed(lines, 5)}, for want of a {shown(pick.column.title)}")
        if _is_adjusted(pick.column.title) and (moved := _adjusted_rows(pick, plain.get(pick.column.instrument))):
            adjustments.append(int(days[moved].max()))
    for pick in {id(pick.rows): pick for pick in chosen[:20]}.values():
        if labels := contract_labels(table, pick.rows):
            in_order = sorted(zip(days[pick.rows].tolist(), labels, strict=True))
            rolls |= {day for (_, old), (day, new) in pairwise(in_order) if old != new}
    return {
        pick.name: _daily(pick, days, moments, _prices(pick, decimal, doubts), hints.duplicates, doubts)
        for pick in chosen
    }


def _unsettled(pick: Pick, close: int | None) -> list[int]:
    """The lines that have a price in the column ``close``, and no settlement."""
    sheet = pick.table.sheet
    rows = [] if close is None else [row for row in pick.rows if is_missing(sheet.cell(row, pick.column.at))]
    return [sheet.lines[row] for row in rows if re.search("[1-9]", text_of(sheet.cell(row, close or 0)))]


def _adjusted_rows(pick: Pick, plain: int | None) -> list[int]:
    """The rows of an adjusted close that the plain close, in the column ``plain``, does not confirm."""
    if plain is None:
        return pick.rows
    own, traded = (pick.table.sheet.column(at, pick.rows) for at in (pick.column.at, plain))
    return list(compress(pick.rows, map(operator.ne, own, traded)))


def _prices(pick: Pick, decimal: str, doubts: list[str]) -> Array:
    sheet = pick.table.sheet
    cells = sheet.column(pick.column.at, pick.rows)
    marked: dict[str, list[int]] = defaultdict(list)
    if (values := bare_numbers(cells, decimal)) is None:
        values = _amounts(pick, cells, decimal, marked)
    for at in _sentinels(values):
        marked[text_of(cells[at])].append(sheet.lines[pick.rows[at]])
        values[at] = math.nan
    if marked:
        lines = sorted(line for lines in marked.values() for line in lines)
        where = f"{sheet.unit} {listed(lines, 5)} of {shown(pick.name)}"
        doubts.append(f"took {listed(list(marked), 3)} to mean that there is no price, in {where}")
    return values


def _sentinels(values: Array) -> list[int]:
    """Where a run of nines stands for no price: below zero where all else is above, or ten times any other."""
    if (
        not (nines := _NINES[np.searchsorted(_NINES[:-1], abs(values))] == abs(values)).any()
        or not (others := values[~nines & ~np.isnan(values)]).size
    ):
        return []
    apart = np.where(values < 0, others.min() > 0, values > 10 * np.abs(others).max())
    return np.flatnonzero(nines & apart).tolist()


def _amounts(pick: Pick, cells: list[Cell], decimal: str, marked: dict[str, list[int]]) -> Array:
    """Prices that are not all plain numbers. Adds the lines of each word among them to ``marked``."""
    sheet, values, currency = pick.table.sheet, np.full(len(cells), math.nan), ""
    for at, cell in enumerate(cells):
        if is_missing(cell):
            continue
        number = amount(cell, decimal)
        if number is None:
            if re.search(r"(?i)\d.* (dividend|stock split|split)s?$", text_of(cell)):
                continue
            if isinstance(cell, str) and not _NO_MARK.search(cell):
                marked[text_of(cell)].append(sheet.lines[pick.rows[at]])
                continue
            problem = why_not(cell, decimal)
        elif number.unit == "%":
            problem = "is a percentage, not a price: choose another with " + Argument("column")
        elif number.unit and currency and number.unit != currency:
            problem = f"is not in {currency}, as the prices above it are"
        else:
            values[at], currency = number.value, currency or number.unit
            continue
        raise ValueError(f"{sheet.where(pick.rows[at])}, column {shown(pick.column.title)}: {shown(cell)} " + problem)
    return values


def _daily(
    pick: Pick, days: Integers, moments: Array, values: Array, duplicates: str | None, doubts: list[str]
) -> tuple[Integers, Array]:
    """One price a day, ascending: that of its last moment. A row with no time (NaN) may stand for any moment."""
    priced = ~np.isnan(values)
    rows, values = (pick.table.places if pick.rows is pick.table.rows else np.array(pick.rows))[priced], values[priced]
    if np.all(np.diff(dates := days[rows]) > 0):
        return dates, values
    dates, day_of = np.unique(dates, return_inverse=True)
    if len(dates) < len(rows):
        latest = np.full(len(dates), -np.inf)
        np.fmax.at(latest, day_of, moments[rows])
        closing = ~(moments[rows] < latest[day_of])
        if not closing.all():
            doubts.append("some days have prices at several times, and the last of each was kept")
        rows, values, day_of = rows[closing], values[closing], day_of[closing]
    if duplicates == "last":
        rows, values, day_of = rows[::-1], values[::-1], day_of[::-1]
    kept = np.unique(day_of, return_index=True)[1]
    if duplicates is None and (clash := values != values[kept][day_of]).any():
        sheet, other = pick.table.sheet, int(clash.argmax())
        first, second = (f"{values[at]} ({sheet.unit} {sheet.lines[rows[at]]})" for at in (kept[day_of[other]], other))
        count = len(np.unique(day_of[clash]))
        raise ValueError(
            f"{sheet.source}: {shown(pick.name)} has two prices on {np.datetime64(int(days[rows[other]]), 'D')}, "
            f"{first} and {second}{f', and in all {count:,} dates repeat with another price' * (count > 1)}. Keep the "
            "first or last in the file with " + Argument("duplicates", "first", "last") + ", or if they are "
            "different instruments, name those in a column 'ticker'"
        )
    return dates, values[kept]


def _joined(series: dict[str, tuple[Integers, Array]], source: str) -> tuple[Integers, list[str], Array]:
    empty = [name for name, (days, _) in series.items() if not days.size]
    if len(empty) == len(series):
        raise ValueError(f"{source} has no prices for {listed(empty)}")
    if empty:
        warn(f"{source}: left out {listed(empty)}, for want of any price", DataWarning)
        series = {name: each for name, each in series.items() if each[0].size}
    dates = np.sort(np.concatenate([days for days, _ in series.values()]), kind="stable")
    dates = dates[np.append(True, dates[1:] != dates[:-1])]
    check_cells(f"{source}, with a column for each instrument,", len(dates) * len(series))
    table = np.full((len(dates), len(series)), math.nan)
    for at, (days, values) in enumerate(series.values()):
        table[np.searchsorted(dates, days), at] = values
    return dates, list(series), table
