"""Which columns of a table hold the closes, and whose they are."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount
from lambertprice._io.dates import stamp, time_of_day
from lambertprice._io.fields import CLOSES, RANGE, TICKERS, field_of, split_header
from lambertprice._io.layout import Column, Table
from lambertprice._io.sheet import key_of, listed, shown, text_of

_ASK = "name it with " + Argument("column")


class Pick(NamedTuple):
    """One instrument's prices: a column, or in a long table some rows of it."""

    table: Table
    column: Column
    name: str
    """Empty if the file does not name the instrument."""
    rows: list[int]


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where ``wanted`` is among ``names``: as written, else in any case, else without punctuation."""
    for fold in (text_of, lambda text: text_of(text).casefold(), key_of):
        if (key := fold(wanted)) and (found := [at for at, name in enumerate(names) if fold(name) == key]):
            return found
    return []


def picks(table: Table, wanted: Sequence[str]) -> list[Pick]:
    """Every instrument of a table, in the field that ``wanted`` names or else in its best close."""
    rows, field = _rows_of_one_field(table, wanted)
    ticker = _ticker_column(table, rows)
    groups: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        if column is not ticker and (column.numeric or (column.empty and column.titled)):
            groups[column.instrument].append(column)
    if len(groups) > 1:
        # Beside "A Close" and "A Volume", a bare "B" is an instrument too.
        for column in groups.pop("", []):
            if column.titled and column.field is None and not column.empty and not _is_no_price(table, column):
                groups[column.title].append(column)
    holders = _holders(table, ticker, rows)

    found = []
    for instrument, columns in groups.items():
        chosen = _columns(table, columns, wanted, len(holders) > 1)
        for column in chosen:
            own = column.title if column.titled and (len(chosen) > 1 or not _is_field(column, columns)) else ""
            for holder, held in holders.items():
                name = instrument or (own if len(chosen) > 1 else holder or own or table.name)
                read = replace(column, title=field) if field and len(chosen) == 1 else column
                found.append(Pick(table, read, name, held))
    return found


def _rows_of_one_field(table: Table, wanted: Sequence[str]) -> tuple[list[int], str]:
    """Where a column says which field each row holds, the rows of the best close and its name; else all rows."""
    rows = list(table.stamps)
    for column in table.columns:
        if column.numeric or column.empty or not field_of(table.sheet.cell(rows[0], column.at)):
            continue
        cells = list(map(text_of, table.sheet.column(column.at, rows)))
        labels = list(dict.fromkeys(cells))
        closes = [label for close in CLOSES for label in labels if field_of(label) == close]
        if closes and all(map(field_of, labels)):
            field = [*(labels[at] for name in wanted for at in matches(name, labels)), *closes][0]
            return [row for row, cell in zip(rows, cells, strict=True) if cell == field], field
    return rows, ""


def _is_field(column: Column, columns: list[Column]) -> bool:
    """Whether a header names a field rather than an instrument. LOW and OPEN are tickers too."""
    fields = [each for each in columns if each.field in (*CLOSES, *RANGE)]
    if any(each.field in CLOSES[:4] for each in fields) or 2 * len(fields) > len(columns):
        return True
    return column.field in CLOSES


def _columns(table: Table, columns: list[Column], wanted: Sequence[str], long: bool) -> list[Column]:
    source, titles = table.sheet.source, [column.title for column in columns]
    if asked := [columns[at] for name in wanted for at in matches(name, titles)]:
        if len(asked) > 1 and (long or asked[0].instrument):
            raise ValueError(f"{source} has several instruments, so " + Argument("column") + " can name only one field")
        return list(dict.fromkeys(asked))

    filled = [column for column in columns if not column.empty]
    if any(column.titled for column in filled):
        # Without a header, a column left of the dates holds row numbers.
        filled = [column for column in filled if column.titled or column.at > table.date]
    closes = sorted((c for c in columns if c.field in CLOSES), key=lambda c: CLOSES.index(c.field or ""))
    unknown = [column for column in filled if column.field is None]
    ranges = [column for column in filled if column.field in RANGE]
    usable = [column for column in closes if not column.empty]
    if closes and not usable and not unknown:
        return closes[:1]
    # "Price" or "Value" beside nothing but names may be one instrument among others.
    if usable and (usable[0].field != "price" or long or ranges or not unknown):
        best = usable[0]
        if twins := [c.title for c in usable[1:] if c.field == best.field and not _same(table, c, best)]:
            raise ValueError(
                f"{source} has more than one close, {listed([best.title, *twins])}: choose one with "
                + Argument("column")
                + ", or name each after its instrument"
            )
        if best is not closes[0]:
            warn(f"{source}: {shown(closes[0].title)} is empty, so {shown(best.title)} was read", DataWarning)
        return [best]

    candidates = [c for c in filled if c in usable or c.field is None or (c in ranges and len(ranges) <= len(unknown))]
    if len(unknown) > 1:
        kept = set(candidates)
        candidates += [c for c in filled if c not in kept and c.title.isupper() and len(c.title) <= 4]
    if len(candidates) > 1 and not any(column.titled for column in candidates):
        candidates = candidates[:1] + [
            column for column in candidates[1:] if not _is_volume(table, column, candidates[0])
        ]
    candidates = [column for column in candidates if not _is_no_price(table, column)] or candidates
    several = len(candidates) > 1
    if not candidates or len(ranges) > len(unknown) + 1 or (closes and not usable and ranges):
        raise ValueError(f"{source} has no column that is plainly the close, among {listed(titles)}: " + _ASK)
    if several and not all(column.titled for column in candidates):
        raise ValueError(f"{source}: with no header, any of the columns {listed(titles)} may be the close: " + _ASK)
    if several and (long or _has_high_and_low(table, candidates)):
        raise ValueError(
            f"{source}: the columns {listed(titles)} seem to be fields, and one of them the close: " + _ASK
        )
    if (blank := [column.title for column in columns if column.empty and column.field is None]) and not wanted:
        warn(f"{source}: left out {listed(blank)}, for want of any price", DataWarning)
    return sorted(candidates, key=lambda column: column.at)


def _same(table: Table, one: Column, other: Column) -> bool:
    rows = list(table.stamps)
    return table.sheet.column(one.at, rows) == table.sheet.column(other.at, rows)


def _sample(table: Table, column: Column) -> list[float]:
    cells = table.sheet.column(column.at, list(islice(table.stamps, 100)))
    return [found.value if (found := amount(cell, ".") or amount(cell, ",")) else np.nan for cell in cells]


def _is_no_price(table: Table, column: Column) -> bool:
    """Percentages, row numbers, or an instrument's volume."""
    parts = split_header(column.title)
    if parts and key_of(parts[1]) == "volume":
        return True
    cells = table.sheet.column(column.at, list(islice(table.stamps, 100)))
    if column.at < table.date and all(text_of(cell).isdigit() for cell in cells):
        return bool(np.all(np.abs(np.diff(_sample(table, column))) == 1))
    return any((found := amount(cell, ".") or amount(cell, ",")) and found.unit == "%" for cell in cells[:5])


def _is_volume(table: Table, column: Column, price: Column) -> bool:
    """Whole numbers far above the prices beside them."""
    values, prices = (np.nan_to_num(_sample(table, each)) for each in (column, price))
    return bool(np.all(values % 1 == 0) and np.median(values) > 20 * np.median(prices))


def _has_high_and_low(table: Table, columns: list[Column]) -> bool:
    """Open, high, low and close in any language: two columns enclose two others, which cross."""
    if not 4 <= len(columns) <= 12:
        return False
    values = np.nan_to_num([_sample(table, column) for column in columns])
    for start in range(len(values) - 3):
        bars = values[start : start + 4]
        high, low = bars.max(axis=0), bars.min(axis=0)
        inner = bars[np.argsort(bars.sum(axis=1))[1:3]]
        enclosed = (bars == high).all(axis=1).any() and (bars == low).all(axis=1).any()
        crossing = np.any(inner[0] > inner[1]) and np.any(inner[0] < inner[1])
        if enclosed and crossing and np.median(high) < 1.1 * np.median(low):
            return True
    return False


def time_column(table: Table) -> list[int] | None:
    """The time of day of each dated row, where it has a column of its own."""
    for column in table.columns:
        if key_of(column.title) in ("time", "heure", "zeit", "uhrzeit", "hora") or not column.numeric:
            cell = table.sheet.cell(next(iter(table.stamps)), column.at)
            if time_of_day(cell) >= 0 and (column.numeric or ":" in str(cell)):
                return list(map(time_of_day, table.sheet.column(column.at, list(table.stamps))))
    return None


def _ticker_column(table: Table, rows: list[int]) -> Column | None:
    """The column that names each row's instrument: by its header, or because it tells equal dates apart."""
    sheet, stamps = table.sheet, [table.stamps[row] for row in rows]
    texts = [column for column in table.columns if not column.empty and not column.numeric]
    named = [c for c in table.columns if key_of(c.title) in TICKERS[0] and not c.empty and not _has_decimals(table, c)]
    if len(table.columns) == 1:
        return None
    repeats = len(rows) - len(set(stamps))
    if not repeats:
        # A "Stock" or "Asset" column of numbers that all differ holds prices.
        named = [column for column in named if not column.numeric or len(set(sheet.column(column.at, rows))) == 1]
    likely = [c for c in table.columns if key_of(c.title) in TICKERS[1] and not c.empty and not _has_decimals(table, c)]
    if repeats:
        texts = [c for c in texts if time_of_day(cell := sheet.cell(rows[0], c.at)) < 0 and not stamp(cell)]
        for column in named + likely + texts:
            labels = _filled_down(table, column, rows)
            left = len(rows) - len(set(zip(stamps, labels, strict=True)))
            if left <= repeats / 2 and (column in named or len(set(labels)) <= len(rows) / 2):
                return column
    unnamed = [column for column in texts if not column.titled and column.at < table.date]
    constant = [c for c in likely + unnamed if c in texts and len(set(_filled_down(table, c, rows))) == 1]
    return next(iter(named + constant), None)


def _has_decimals(table: Table, column: Column) -> bool:
    cells = table.sheet.column(column.at, list(islice(table.stamps, 20)))
    return column.numeric and any(re.search(r"\d[.,]\d", text_of(cell)) for cell in cells)


def _filled_down(table: Table, column: Column, rows: list[int]) -> list[str]:
    """A column's labels. Where each stands only at the top of its block, it holds for the blanks below."""
    cells = table.sheet.column(column.at, rows)
    known = {cell: text_of(cell) for cell in set(cells)}
    labels = [known[cell] for cell in cells]
    written = [label for label in labels if label]
    if len(written) < len(labels) and labels[0] and (len(set(written)) in (1, len(written))):
        for at in range(1, len(labels)):
            labels[at] = labels[at] or labels[at - 1]
    return labels


def _holders(table: Table, ticker: Column | None, rows: list[int]) -> dict[str, list[int]]:
    if ticker is None:
        return {"": rows}
    holders: dict[str, list[int]] = defaultdict(list)
    for row, label in zip(rows, _filled_down(table, ticker, rows), strict=True):
        holders[label].append(row)
    if "" in holders:
        raise ValueError(f"{table.sheet.where(holders[''][0])}: the column {shown(ticker.title)} names no instrument")
    # "acme" and "ACME" are one instrument typed two ways, unless they have dates in common.
    spellings: dict[str, list[str]] = defaultdict(list)
    for label in holders:
        spellings[unicodedata.normalize("NFKC", label).casefold().rstrip(".")].append(label)
    for labels in spellings.values():
        merged = sorted(row for label in labels for row in holders[label])
        if len(labels) > 1 and len({table.stamps[row] for row in merged}) == len(merged):
            usual = max(labels, key=lambda label: len(holders[label]))
            holders[usual] = merged
            for label in set(labels) - {usual}:
                del holders[label]
    return holders
