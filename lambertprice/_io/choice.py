"""Which columns of a table hold the closes, and whose they are."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount
from lambertprice._io.bars import (
    are_locked,
    find_bars,
    follows,
    is_change,
    is_constant,
    is_turnover,
    is_volume,
    is_whole,
    may_be_prices,
)
from lambertprice._io.dates import time_of_day
from lambertprice._io.fields import CLOSES, FOREIGN_DATES, RANGE, TICKERS, date_rank, field_of, split_header
from lambertprice._io.layout import Column, PriceTable, sample
from lambertprice._io.sheet import key_of, listed, matches, shown, text_of, words_of
from lambertprice._io.tickers import holders_of, ticker_column

_ASK = "name it with " + Argument("column")
_FIELDS = "seem to be fields, and one of them the close: " + _ASK
_FEW = 12  # columns, among which a pattern is seldom chance


class Pick(NamedTuple):
    """One instrument's prices: a column, or in a long table some rows of it."""

    table: PriceTable
    column: Column
    name: str
    """Empty if the file does not name the instrument."""
    rows: list[int]
    ticker: int | None
    """The column that names the instrument of each row, if there is one."""


def picks(table: PriceTable, wanted: Sequence[str]) -> list[Pick]:
    """Every instrument of a table, in the field that ``wanted`` names or else in its best close."""
    rows, field = _rows_of_one_field(table, wanted)
    ticker = ticker_column(table, rows, wanted)
    groups: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        if column is not ticker and (column.numeric or (column.empty and column.titled)):
            groups[column.instrument].append(column)
    if len(groups) > 1:
        # Beside "A Close" and "A Volume", a bare "B" is an instrument too.
        for column in groups.pop("", []):
            if column.titled and column.field is None and not column.empty and not is_no_price(table, column):
                groups[column.title].append(column)
    if len(groups) > 1 and 0 < len(wanted) <= _FEW and all(asked := [_sole(table, name) for name in wanted]):
        groups = {_asked_as(each, name): [each] for each, name in zip(asked, wanted, strict=True) if each}
    holders = holders_of(table, ticker, rows)
    if field and ticker and not wanted:
        kept = {key_of(holder) for holder in holders}
        labels = dict.fromkeys(map(text_of, table.sheet.column(ticker.at, table.rows)))
        if lost := [label for label in labels if label and key_of(label) not in kept]:
            warn(f"{table.sheet.source}: left out {listed(lost)}, for want of any {shown(field)}", DataWarning)

    instruments = []
    for instrument, columns in groups.items():
        chosen = _columns(table, columns, wanted, list(holders.values()))
        for column in chosen:
            own = column.title if column.titled and (len(chosen) > 1 or not _is_field(column, columns)) else ""
            for holder, held in holders.items():
                name = instrument or (own if len(chosen) > 1 else holder or own or table.name)
                read = replace(column, title=field) if field and len(chosen) == 1 else column
                instruments.append(Pick(table, read, name, held, ticker.at if ticker else None))
    if not wanted and _are_fields(instruments, ticker):
        raise ValueError(f"{table.sheet.source}: {listed([pick.name for pick in instruments])} " + _FIELDS)
    return instruments


def _are_fields(instruments: list[Pick], ticker: Column | None) -> bool:
    """Whether what was taken for instruments is one's bid and ask, or its bars with a row for each field."""
    if not 1 < len(instruments) <= _FEW:
        return False
    words = [words_of(pick.name) for pick in instruments]
    sides = {"bid", "ask"}
    if sides <= {field_of(word) for each in words for word in each}:
        return len({tuple(word for word in each if field_of(word) not in sides) for each in words}) == 1
    if ticker is None or key_of(ticker.title) in TICKERS[0] or len({len(pick.rows) for pick in instruments}) > 1:
        return False
    return bool(find_bars(np.array([sample(pick.table, pick.column, pick.rows) for pick in instruments])))


def _rows_of_one_field(table: PriceTable, wanted: Sequence[str]) -> tuple[list[int], str]:
    """Where a column says which field each row holds, the rows of the best close and its name; else all rows."""
    rows = table.rows
    for column in table.columns:
        if (
            column.numeric
            or column.empty
            or not any(map(field_of, table.sheet.column(column.at, rows[:1] + rows[-1:])))
        ):
            continue
        cells = list(map(text_of, table.sheet.column(column.at, rows)))
        labels = list(dict.fromkeys(cells))
        closes = [label for close in CLOSES for label in labels if field_of(label) == close]
        known = sum(field_of(label) is not None for label in labels)
        if closes and (known == len(labels) or (2 * known > len(labels) and key_of(column.title) not in TICKERS[0])):
            field = [*(labels[at] for name in wanted for at in matches(name, labels)), *closes][0]
            return [row for row, cell in zip(rows, cells, strict=True) if cell == field], field
    return rows, ""


def _is_field(column: Column, columns: list[Column]) -> bool:
    """Whether a header names a field rather than an instrument. LOW and OPEN are tickers too."""
    fields = [each for each in columns if each.field in (*CLOSES, *RANGE)]
    if any(each.field in CLOSES[:4] for each in fields) or 2 * len(fields) > len(columns):
        return True
    return column.field in CLOSES


def close_among(table: PriceTable, columns: list[Column], wanted: Sequence[str], holders: list[list[int]]) -> Column:
    """The one close among the fields of each instrument."""
    close, *others = _columns(table, columns, wanted, holders)
    if others:
        raise ValueError(f"{table.sheet.source}: the columns {listed([each.title for each in columns])} " + _FIELDS)
    return close


def _named(table: PriceTable, columns: list[Column], name: str) -> list[Column]:
    """Those with this header; or else the one whose header of several rows ends in it."""
    if places := matches(name, [column.title for column in columns]):
        return [columns[at] for at in places]
    return [column] if (column := _sole(table, name)) and column in columns else []


def _asked_as(column: Column, name: str) -> str:
    """An instrument keeps the file's name for it, unless that is only another row of the header that was asked for."""
    own = column.instrument or column.title
    return own if field_of(name) or matches(name, [own]) else name


def _sole(table: PriceTable, name: str) -> Column | None:
    """The column that a name fits, if no other does."""
    fitting = [each for each in table.columns if each.numeric and matches(name, [each.title, *each.stacked_names])]
    return fitting[0] if len(fitting) == 1 else None


def _columns(table: PriceTable, columns: list[Column], wanted: Sequence[str], holders: list[list[int]]) -> list[Column]:
    """The columns to read among one instrument's, or among those that name none. ``holders`` has each ticker's rows."""
    long, rows = len(holders) > 1, holders[0]
    source, titles = table.sheet.source, [column.title for column in columns]
    if asked := [column for name in wanted for column in _named(table, columns, name)]:
        if len(asked) > 1 and (long or asked[0].instrument):
            raise ValueError(f"{source} has several instruments, so " + Argument("column") + " can name only one field")
        return list(dict.fromkeys(asked))

    filled = [column for column in columns if not column.empty]
    if any(column.titled for column in filled):
        # Without a header, a column left of the dates holds row numbers.
        filled = [column for column in filled if column.titled or column.at > table.date]
    if table.beside and len(filled) == 1 and may_be_prices(sample(table, filled[0], rows)):
        return filled
    if len(filled) == 1 and filled[0].field in ("bid", "ask") and not any(each.field in CLOSES for each in columns):
        return filled  # One side of a quote is all that a central bank may publish.
    closes = sorted((c for c in columns if c.field in CLOSES), key=lambda c: CLOSES.index(c.field or ""))
    unknown = [column for column in filled if column.field is None]
    ranges = [column for column in filled if column.field in RANGE]
    if len(closes) > 1:
        closes = [each for each in closes if each.field != "settle" or _is_daily(table, each, closes, rows)] or closes
    usable = [column for column in closes if not column.empty]
    if closes and not usable and not unknown:
        return closes[:1]
    # "Price" or "Value" beside nothing but names may be one instrument among others.
    if usable and (usable[0].field != "price" or long or _are_its_fields(table, usable[0], ranges, unknown, rows)):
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

    candidates = _instruments(table, filled, rows)
    several = len(candidates) > 1
    if not candidates or len(ranges) > len(unknown) + 1 or (closes and not usable and ranges):
        raise ValueError(f"{source} has no column that is plainly the close, among {listed(titles)}: " + _ASK)
    if several and not all(column.titled for column in candidates):
        raise ValueError(f"{source}: with no header, any of the columns {listed(titles)} may be the close: " + _ASK)
    if several and (long or columns[0].instrument or (not wanted and _has_bars(table, candidates, filled, rows))):
        raise ValueError(f"{source}: the columns {listed(titles)} " + _FIELDS)
    blank = [c.title for c in columns if c.empty and (c.field is None or (several and _is_ticker(c.title)))]
    blank = [title for title in blank if not re.search(r"(?i)[ _.](flags?|status)$", title)]
    if blank and not wanted:
        warn(f"{source}: left out {listed(blank)}, for want of any price", DataWarning)
    return candidates


def _is_daily(table: PriceTable, settlement: Column, closes: list[Column], rows: list[int]) -> bool:
    """Whether a settlement has prices on as many rows as a close needs, and is not a final one or all zeros."""
    counts = {each: np.count_nonzero(np.nan_to_num(sample(table, each, rows))) for each in closes}
    return bool(2 * counts[settlement] > max(counts.values()))


def _describes(values: Array, prices: Array) -> bool:
    """Whether numbers are a fact about ``prices``: a count that seldom changes or never turns, or a market value."""
    known = (values > 0) & (prices > 0)
    own, moves = np.diff(np.log(values[known])), np.diff(np.log(prices[known]))
    if len(own) < 5 or np.mean(moves != 0) < 0.7:
        return False
    is_value = np.median(values[known] / prices[known]) > 200 and np.mean(abs(own - moves) < 0.02 * abs(moves)) > 0.8
    only_grows = is_whole(values) and len(own) >= 20 and (np.all(own >= 0) or np.all(own <= 0))
    return bool(np.mean(own == 0) >= 0.8 or only_grows or is_value)


def _are_its_fields(
    table: PriceTable, price: Column, ranges: list[Column], unknown: list[Column], rows: list[int]
) -> bool:
    """Whether the columns beside one called "Price" or "Spot" describe it, rather than other instruments."""
    # A count that never changes, such as the number of decimals, is a fact about the price.
    prices = sample(table, price, rows)
    samples = {each: sample(table, each, rows) for each in unknown}
    unknown = [each for each, values in samples.items() if not (is_constant(values) or _describes(values, prices))]
    if not unknown:
        return True
    others = [column for column in unknown[:_FEW] if may_be_prices(sample(table, column, rows))]
    if ranges and len(others) <= len(ranges):
        return True
    return 0 in find_bars(np.array([sample(table, column, rows) for column in (price, *ranges, *others)]))


def _instruments(table: PriceTable, filled: list[Column], rows: list[int]) -> list[Column]:
    """The columns that may each be an instrument, where none is plainly the close."""
    unknown = [column for column in filled if column.field is None]
    few_ranges = sum(column.field in RANGE for column in filled) <= len(unknown)
    first = sample(table, unknown[0], rows) if unknown else np.zeros(0)

    def is_instrument(column: Column) -> bool:
        if column.field is None or column.field in CLOSES or (column.field in RANGE and few_ranges):
            return True
        if not unknown or not _is_ticker(column.title) or len(column.title) > 4:
            return False
        # VAR, RET and OI are tickers too.
        values = sample(table, column, rows)
        return len(unknown) > 1 or (may_be_prices(values) and not is_whole(values) and not follows(values, first))

    candidates = list(filter(is_instrument, filled))
    candidates = [column for column in candidates if not is_no_price(table, column)] or candidates
    if 1 < len(candidates) <= _FEW:
        values = [sample(table, column, rows) for column in candidates]
        prices = next((each for each in values if not is_whole(each) and not np.any(each < 0)), values[0])
        foreign = _is_foreign(table) and not is_whole(prices)

        def is_beside_prices(column: Column, own: Array) -> bool:
            if is_whole(own) and not is_whole(prices) and _describes(own, prices):
                return True
            if column.titled and _is_ticker(column.title):
                return False
            return is_volume(own, prices, suspected=foreign or not column.titled) or is_change(own, prices)

        pairs = zip(candidates, values, strict=True)
        candidates = [
            column for column, own in pairs if not (is_turnover(own, prices) or is_beside_prices(column, own))
        ]
    return candidates


def _is_ticker(title: str) -> bool:
    return bool(re.fullmatch(r"[A-Z^]{1,5}|.*[\d^=].*|[A-Z]+[-./ ][A-Z]{1,3}", title))


def _is_foreign(table: PriceTable) -> bool:
    """Whether the dates have a header in a language whose words for the fields may be unknown."""
    headers = [header for row in table.heads if (header := table.sheet.cell(row, table.date))]
    return bool(headers) and not any(date_rank(header) and key_of(header) not in FOREIGN_DATES for header in headers)


def _same(table: PriceTable, one: Column, other: Column) -> bool:
    rows = table.rows
    return table.sheet.column(one.at, rows) == table.sheet.column(other.at, rows)


def is_no_price(table: PriceTable, column: Column) -> bool:
    """Percentages, row numbers, or a volume: by its header, or written as 1.2M."""
    parts = split_header(column.title)
    if parts and key_of(parts[1]) == "volume":
        return True
    cells = table.sheet.column(column.at, table.rows[:100])
    if any(re.fullmatch(r"\d[\d.,]* ?([KMB]|Mio\.?)", text_of(cell)) for cell in cells[:5]):
        return True
    if column.at < table.date and all(text_of(cell).isdigit() for cell in cells):
        return bool(np.all(np.abs(np.diff(sample(table, column, table.rows))) == 1))
    return any((number := amount(cell, ".") or amount(cell, ",")) and number.unit == "%" for cell in cells[:5])


def _has_bars(table: PriceTable, candidates: list[Column], filled: list[Column], rows: list[int]) -> bool:
    """Whether some columns are one instrument's fields, under headers that do not say so."""
    titles = [column.title for column in candidates]
    if len(titles) > _FEW and (len(rows) < 60 or all(map(_is_ticker, titles[:_FEW]))):
        return False  # Among so many, some fit by chance.
    ends = rows if len(rows) <= 100 else rows[:50] + rows[-50:]
    values = np.array([sample(table, column, ends) for column in candidates[:24]])
    # A volume or a change beside the prices speaks for one instrument, as do an unknown language and prices in step.
    hinted = len(filled) > len(candidates) > 2 or _is_foreign(table) or any(each.field in RANGE for each in candidates)
    fewest = 3 if len(values) > 2 else 8
    hinted = hinted or (len(values) <= 6 and all(are_locked(values[0], each, fewest) for each in values[1:]))
    suspected = (hinted and not any(map(_is_ticker, titles))) or {"h", "l", "c"} <= set(map(key_of, titles[:8]))
    return bool(find_bars(values, suspected=suspected and len(candidates) <= _FEW))


def time_column(table: PriceTable) -> list[int] | None:
    """The time of day of each dated row, where it has a column of its own."""
    for column in table.columns:
        if key_of(column.title) in ("time", "heure", "zeit", "uhrzeit", "hora") or not column.numeric:
            cell = table.sheet.cell(table.rows[0], column.at)
            if time_of_day(cell) >= 0 and (column.numeric or ":" in str(cell)):
                return list(map(time_of_day, table.sheet.column(column.at, table.rows)))
    return None
