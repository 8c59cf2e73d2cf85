"""The closing prices in a file: one a day for each instrument."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, bare_numbers, decimal_mark, is_amount, is_missing, why_not
from lambertprice._io.cells import Source, find_table, name_of
from lambertprice._io.choice import Pick, matches, picks, time_column
from lambertprice._io.dates import Integers, read_dates
from lambertprice._io.fields import field_of, split_header
from lambertprice._io.layout import Table, find_tables, is_spoilt
from lambertprice._io.sheet import check_cells, key_of, listed, shown, text_of, words_of

_TABLE = "column of dates with prices beside it (dates that are plain numbers need a header such as 'date')"


class Closes(NamedTuple):
    days: Integers
    """Since 1970, ascending."""
    names: list[str]
    prices: Array
    """A row for each day and a column for each name, with NaN where there is no price."""
    notes: dict[str, str | bool]
    """What `read_prices` gives as ``attrs``."""


def read_closes(
    source: Source, wanted: list[str], dayfirst: bool | None, decimal: str | None, sheet: str | None
) -> Closes:
    """The work of `read_prices`. ``wanted`` names instruments, fields or both."""
    tables = find_table(source, sheet, find_tables, _TABLE, _is_history)
    for table in tables:
        table.sheet.refuse_overflow(list(table.stamps), table.width)
    name = name_of(source)
    stem = re.sub(r"(?i)(\.(csv|tsv|txt|dat|prn|xls[xm]?))?(\.gz)?$", "", name) or "price"
    chosen = _narrowed([pick for table in tables for pick in picks(table, wanted)], tables, wanted, stem)

    series: dict[str, tuple[Integers, Array]] = {}
    adjustments: list[int] = []
    doubts: dict[str, str] = {}
    for table in tables:
        if own := [pick for pick in chosen if pick.table is table]:
            series |= _read_table(table, own, dayfirst, decimal, doubts, adjustments)
    if doubts:
        warn(f"{tables[0].sheet.source}: {'; '.join(doubts.values())}", DataWarning)

    days, names, prices = _joined({pick.name: series[pick.name] for pick in chosen}, tables[0].sheet.source)
    fields = list(
        dict.fromkeys(pick.column.title if pick.column.titled else f"column {pick.column.title}" for pick in chosen)
    )
    notes: dict[str, str | bool] = {
        "source": name or "the input",
        "field": fields[0] if len(fields) == 1 else "price",
        "adjusted": all(map(_is_adjusted, fields)),
    }
    agreed = days[days > max(adjustments)] if adjustments else days
    if notes["adjusted"] and agreed.size:
        notes["as_traded_from"] = str(np.datetime64(int(agreed[0]), "D"))
    return Closes(days, names, prices, notes)


def _is_history(tables: list[Table]) -> bool:
    """More than a list of contents, which gives the same latest date for each entry."""
    return any(len(set(table.stamps.values())) > 2 for table in tables)


def _is_adjusted(title: str) -> bool:
    parts = split_header(title)
    said = field_of(title) == "adjusted" or (parts is not None and field_of(parts[1]) == "adjusted")
    return said and not {"not", "non", "seasonally"} & set(words_of(title))


def _narrowed(found: list[Pick], tables: list[Table], wanted: list[str], stem: str) -> list[Pick]:
    """The instruments that ``wanted`` names, or all; each with a name of its own."""
    source = tables[0].sheet.source
    if not found:
        raise ValueError(f"{source} has dates but no prices")
    found = [pick._replace(name=pick.name or (stem if len(found) == 1 else pick.column.title)) for pick in found]
    names = [pick.name for pick in found]
    titles = list(dict.fromkeys(pick.column.title for pick in found))
    places = []
    for name in wanted:
        places += (matched := matches(name, names))
        if not matched and not matches(name, titles):
            others = [column.title for table in tables for column in table.columns if column.numeric]
            choices = listed(list(dict.fromkeys(names + others)), 50)
            raise ValueError(f"{source} has no column or instrument {name!r}. It has {choices}")
    found = [found[at] for at in dict.fromkeys(places)] or found
    name, count = Counter(pick.name for pick in found).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{source} has {count} columns for {shown(name)}: give each a header of its own")
    return found


def _read_table(
    table: Table,
    chosen: list[Pick],
    dayfirst: bool | None,
    decimal: str | None,
    doubts: dict[str, str],
    adjustments: list[int],
) -> dict[str, tuple[Integers, Array]]:
    """Each instrument's days and prices. Adds to ``doubts``, and the last day of each one's adjustments to those."""
    sheet, rows, stamps = table.sheet, list(table.stamps), list(table.stamps.values())
    used = sorted({pick.column.at for pick in chosen})
    _check_other_rows(table, used, doubts)
    if sheet.separator:
        usual = min(Counter(len(sheet.rows[row]) for row in rows).most_common(1)[0][0], table.width)
        if short := [sheet.lines[row] for row in rows if used[0] < len(sheet.rows[row]) < usual]:
            doubts["short"] = f"line {listed(short)} has fewer cells than the rest: check that none has shifted"
    if decimal is None:
        others = [column.at for column in table.columns if column.numeric and column.at not in used]
        decimal = decimal_mark(sheet, rows, used, others)

    days, seconds = np.zeros((2, len(sheet.rows)), dtype=np.int64)
    days[rows] = read_dates(sheet, table.date, rows, stamps, dayfirst)
    seconds[rows] = time_column(table) or [each.seconds for each in stamps]
    plain = {column.instrument: column.at for column in table.columns if column.field == "close"}
    for pick in chosen:
        if _is_adjusted(pick.column.title) and (moved := _adjusted_rows(pick, plain.get(pick.column.instrument))):
            adjustments.append(int(days[moved].max()))
    return {pick.name: _daily(pick, days, seconds, _prices(pick, decimal), doubts) for pick in chosen}


def _adjusted_rows(pick: Pick, plain: int | None) -> list[int]:
    """The rows of an adjusted close that the plain close, in the column ``plain``, does not confirm."""
    if plain is None:
        return pick.rows
    own, traded = (pick.table.sheet.column(at, pick.rows) for at in (pick.column.at, plain))
    return [row for row, one, other in zip(pick.rows, own, traded, strict=True) if one != other]


def _check_other_rows(table: Table, used: list[int], doubts: dict[str, str]) -> None:
    """A row without a date is skipped only if no price can be lost with it."""
    sheet = table.sheet
    first, last = next(iter(table.stamps)), next(reversed(table.stamps))
    heads = [sheet.rows[row] for row in table.heads]
    skipped = []
    for row in range(table.heads[0] + 1 if table.heads else 0, len(sheet.rows)):
        if row in table.stamps or sheet.rows[row] in heads:
            continue
        cell, inside = sheet.cell(row, table.date), first < row < last
        values = [value for at in used if not is_missing(value := sheet.cell(row, at))]
        priced = any(map(is_amount, values))
        if re.match(r"#\s*[^\W\d]", text_of(cell)) and not priced:
            continue
        if (inside and values) or (priced and is_spoilt(cell)):
            raise ValueError(f"{sheet.where(row)}: {shown(cell) if text_of(cell) else 'a blank'} is not a date")
        summary = key_of(cell).startswith(("total", "average", "mean", "sum", "high", "low", "max", "min"))
        if (priced and not summary) or (inside and text_of(cell)):
            skipped.append(sheet.lines[row])
    if skipped:
        doubts["undated"] = f"left out {sheet.unit} {listed(skipped)}, for want of a date"


def _prices(pick: Pick, decimal: str) -> Array:
    sheet = pick.table.sheet
    cells = sheet.column(pick.column.at, pick.rows)
    if (values := bare_numbers(cells, decimal)) is not None:
        return values
    values, currency = np.full(len(cells), math.nan), ""
    for at, cell in enumerate(cells):
        if is_missing(cell):
            continue
        found = amount(cell, decimal)
        if found is None:
            if re.search(r"(?i)\d.* (dividend|stock split|split)s?$", text_of(cell)):
                continue
            problem = why_not(cell, decimal)
        elif found.unit == "%":
            problem = "is a percentage, not a price: choose another with " + Argument("column")
        elif found.unit and currency and found.unit != currency:
            problem = f"is not in {currency}, as the prices above it are"
        else:
            values[at], currency = found.value, currency or found.unit
            continue
        raise ValueError(f"{sheet.where(pick.rows[at])}, column {shown(pick.column.title)}: {shown(cell)} " + problem)
    return values


def _daily(
    pick: Pick, days: Integers, seconds: Integers, values: Array, doubts: dict[str, str]
) -> tuple[Integers, Array]:
    """One price a day, ascending: the day's last. Two different prices for one moment are refused."""
    priced = ~np.isnan(values)
    rows, values = np.array(pick.rows)[priced], values[priced]
    order = np.lexsort((seconds[rows], days[rows]))
    rows, values = rows[order], values[order]
    same_day = np.diff(days[rows]) == 0
    untimed = seconds[rows[:-1]] < 0
    same_time = same_day & ((np.diff(seconds[rows]) == 0) | untimed)
    if (clash := same_time & (np.diff(values) != 0)).any():
        sheet, at = pick.table.sheet, int(clash.argmax())
        raise ValueError(
            f"{sheet.source}: {shown(pick.name)} has two prices on {np.datetime64(int(days[rows[at]]), 'D')}, "
            f"{values[at]} ({sheet.unit} {sheet.lines[rows[at]]}) and {values[at + 1]} ({sheet.unit} "
            f"{sheet.lines[rows[at + 1]]}): delete one, or tell the instruments apart in a column named 'ticker'"
        )
    if (same_day & ~same_time).any():
        doubts["intraday"] = "some days have prices at several times, and the last of each was kept"
    last = np.append(~same_day, True)[: len(rows)]
    return days[rows[last]], values[last]


def _joined(series: dict[str, tuple[Integers, Array]], source: str) -> tuple[Integers, list[str], Array]:
    empty = [name for name, (days, _) in series.items() if not days.size]
    if len(empty) == len(series):
        raise ValueError(f"{source} has no prices for {listed(empty)}")
    if empty:
        warn(f"{source}: left out {listed(empty)}, for want of any price", DataWarning)
        series = {name: each for name, each in series.items() if each[0].size}
    dates = np.unique(np.concatenate([days for days, _ in series.values()]))
    check_cells(f"{source}, with a column for each instrument,", len(dates) * len(series))
    table = np.full((len(dates), len(series)), math.nan)
    for at, (days, values) in enumerate(series.values()):
        table[np.searchsorted(dates, days), at] = values
    return dates, list(series), table
