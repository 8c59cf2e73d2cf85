"""Files of futures: prices by contract, in wide or long tables."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.choice import Pick, close_among
from lambertprice._io.contracts import MOST_CONTRACTS, SPELLINGS, by_month, contract_names, families_of
from lambertprice._io.dates import Stamp, as_column, read_dates, stamp
from lambertprice._io.deliveries import from_day_number
from lambertprice._io.fields import LAST_DAY, field_of
from lambertprice._io.layout import Column, PriceTable
from lambertprice._io.prices import Closes, Hints, closes_of
from lambertprice._io.sheet import Cell, listed, matches, shown, text_of
from lambertprice._io.tickers import OF_CONTRACTS, contract_column, holders_of, labels_of, ticker_column

Holders: TypeAlias = dict[str, list[int]]
"""The rows of each contract."""


class ContractFile(NamedTuple):
    closes: Closes
    """With a column for each contract."""
    last_days: dict[str, np.datetime64]
    """By the contract's label, if the file has a column of them."""


class _Naming(NamedTuple):
    """The columns that tell each row's contract, in a long table."""

    column: Column
    years: Column | None = None
    """If ``column`` has the delivery month alone."""
    by_last_day: bool = False


def _day_stamp(table: PriceTable, cell: Cell) -> Stamp | None:
    written = stamp(from_day_number(table.sheet, cell) or cell)
    return written if written and written.form != "ym" else None


def _has_days(table: PriceTable, column: Column) -> bool:
    return all(_day_stamp(table, cell) for cell in table.sheet.column(column.at, table.rows[:20]))


def _month_in(month: str, year: str) -> str:
    month, year = month.removesuffix(".0"), year.removesuffix(".0")
    return f"{year}-{month:0>2}" if month.isdigit() else f"{month} {year}"


def _naming(table: PriceTable) -> _Naming | None:
    """The delivery month if it is given, whole or in two columns; else the last trading day; else the place."""
    named = contract_column(table)
    if named and any(name and not name.nearby for name in contract_names(labels_of(table, named)[:20])):
        return _Naming(named)

    def titled(pattern: str | re.Pattern[str]) -> list[Column]:
        return [each for each in table.columns if not each.empty and re.search(pattern, each.title)]

    def tell_rows_apart(*columns: Column) -> bool:
        cells = (table.sheet.column(each.at, table.rows) for each in columns)
        return len(set(zip(table.moments.values(), *cells, strict=True))) > len(set(table.moments.values()))

    for months, years in zip(titled("(?i)month"), titled("(?i)year"), strict=False):
        first = (text_of(table.sheet.cell(table.rows[0], each.at)) for each in (months, years))
        if by_month(_month_in(*first)) and tell_rows_apart(months, years):
            return _Naming(months, years)
    for column in titled(LAST_DAY) + titled("(?i)^(contract|matur)"):
        if _has_days(table, column) and tell_rows_apart(column):
            return _Naming(column, by_last_day=True)
    return _Naming(named) if named else None


def _one_commodity(table: PriceTable, naming: _Naming, wanted: Sequence[str]) -> list[int]:
    """The rows that ``wanted`` names by a label in another column, or all."""
    rows, contracts = table.rows, [each for each in (naming.column, naming.years) if each]
    others = [column for column in table.columns if column not in contracts and not column.numeric]
    for column in others if wanted else ():
        labels = labels_of(table, column)
        if kept := {labels[at] for name in wanted for at in matches(name, labels)}:
            rows = [row for row in rows if text_of(table.sheet.cell(row, column.at)) in kept]
    moments = [table.moments[row] for row in rows]
    keys = list(zip(moments, *(table.sheet.column(each.at, rows) for each in contracts), strict=True))
    for column in others if len(set(keys)) < len(rows) else ():
        cells = list(map(text_of, table.sheet.column(column.at, rows)))
        names = list(dict.fromkeys(cells))
        if len(set(zip(keys, cells, strict=True))) == len(rows) and 4 * len(names) < len(rows):
            raise _several(table.sheet.source, sorted(names, key=lambda name: field_of(name) != "settle"))
    return rows


def _several(source: str, names: list[str]) -> ValueError:
    return ValueError(
        f"{source} has the contracts of {listed(names)}: choose one, as with " + Argument("column", names[0])
    )


def _days_in(table: PriceTable, column: Column, rows: list[int], hints: Hints) -> list[np.datetime64] | None:
    """None unless each of the rows has a date there."""
    stamps = [each for cell in table.sheet.column(column.at, rows) if (each := _day_stamp(table, cell))]
    if len(stamps) < len(rows):
        return None
    days = read_dates(table.sheet, column.at, rows, as_column(stamps), hints.dayfirst, hints.yearfirst, ahead=True)
    return list(days.astype("datetime64[D]"))


def _named_by_month(table: PriceTable, column: Column, holders: Holders, hints: Hints) -> Holders:
    """Contracts that go by their last trading days get the month after, as bare dates of expiry do."""
    source, days = table.sheet.source, _days_in(table, column, [rows[0] for rows in holders.values()], hints)
    if days is None:
        label = next(label for label in holders if not _day_stamp(table, label))
        raise ValueError(f"{table.sheet.where(holders[label][0])}: {shown(label)} is no last trading day")
    months = [str(day.astype("datetime64[M]") + 1) for day in days]
    if twice := [label for label, month in zip(holders, months, strict=True) if months.count(month) > 1]:
        raise ValueError(
            f"{source} has several contracts that end in one month, on {listed(twice, 2)}: keep one commodity's, or "
            f"add a column 'Delivery' with their months, {SPELLINGS}"
        )
    warn(
        f"{source} gives no delivery months, so each contract is named for the month after its {shown(column.title)}",
        DataWarning,
    )
    return dict(zip(months, holders.values(), strict=True))


def _holders(table: PriceTable, naming: _Naming, rows: list[int], hints: Hints) -> Holders:
    if naming.years:
        return {
            _month_in(month, year): own
            for year, of_year in holders_of(table, naming.years, rows).items()
            for month, own in holders_of(table, naming.column, of_year).items()
        }
    holders = holders_of(table, naming.column, rows)
    if len(holders) > MOST_CONTRACTS or not naming.by_last_day:
        return holders
    return _named_by_month(table, naming.column, holders, hints)


def _long_picks(table: PriceTable, naming: _Naming, wanted: Sequence[str], hints: Hints) -> list[Pick]:
    holders = _holders(table, naming, _one_commodity(table, naming, wanted), hints)
    figures = [column for column in table.columns if column not in (naming.column, naming.years) and column.numeric]
    if not figures:
        raise ValueError(f"{table.sheet.source} has contracts but no prices")
    close = close_among(table, figures, wanted, list(holders.values()))
    return [Pick(table, close, label, rows, naming.column.at) for label, rows in holders.items()]


def _wide_picks(table: PriceTable, wanted: Sequence[str]) -> list[Pick]:
    """A column for each contract, or for each of its fields."""
    fields, picks = defaultdict(list), []
    for column in table.columns:
        if column.instrument and (column.numeric or column.empty):
            fields[column.instrument].append(column)
        elif column.numeric and column.titled and not (table.beside and table.name):
            picks.append(Pick(table, column, column.title, table.rows, None))
        elif column.numeric:
            fields[table.name].append(column)
    asked = [name for name in wanted if field_of(name)]
    priced = {name: columns for name, columns in fields.items() if name and any(each.numeric for each in columns)}
    closes = {name: close_among(table, columns, asked, [table.rows]) for name, columns in priced.items()}
    return picks + [Pick(table, column, name, table.rows, None) for name, column in closes.items()]


def _picks(tables: list[PriceTable], wanted: Sequence[str], hints: Hints) -> list[Pick]:
    if len(tables) == 1 and (naming := _naming(tables[0])):
        return _long_picks(tables[0], naming, wanted, hints)
    return [pick for table in tables for pick in _wide_picks(table, wanted)]


def holds_contracts(tables: list[PriceTable], *, plainly: bool = False) -> bool:
    """Whether a file has several contracts on a date; if ``plainly``, under names that can hardly be anything else."""
    if len(tables) == 1 and (naming := _naming(table := tables[0])):
        if naming.years or naming.by_last_day:
            return bool(contract_column(table)) or not (plainly and ticker_column(table, table.rows, ()))
        names = contract_names(labels_of(table, column := naming.column))
        is_plain = bool(OF_CONTRACTS.search(column.title)) or all(name and name.is_plain for name in names)
        return (is_plain or not plainly) and len(names) > 1 and len(set(table.moments.values())) < len(table.rows)
    columns = [(table, each) for table in tables for each in table.columns if each.numeric]
    labels = [each.instrument or (table.beside and table.name) or each.title for table, each in columns]
    names = contract_names(list(dict.fromkeys(labels)))
    contracts = [name for name in names if name and (name.is_plain or not plainly)]
    families = Counter((name.family, not name.nearby) for name in contracts)
    return max(families.values(), default=0) > 1 and (not plainly or len(contracts) >= 0.75 * len(names))


def _of_one_family(picks: list[Pick], wanted: Sequence[str], source: str) -> list[Pick]:
    labels = [pick.name for pick in picks]
    names = contract_names(labels)
    families = families_of(names)
    if not families:
        raise ValueError(
            f"{source} names no contracts, among {listed(labels)}: head its columns by delivery months, {SPELLINGS}, "
            "or by the numbers of the nearest contracts, or give it a column 'Contract'"
        )
    titles = list(families)
    asked = [at for name in wanted for at in matches(name, labels) if names[at]]
    for name in wanted:
        partly = [at for at, title in enumerate(titles) if name.casefold() in title.casefold()]
        asked += [at for family in matches(name, titles) or partly for at in families[titles[family]]]
    if not asked and len(families) > 1:
        raise _several(source, titles)
    if not wanted and (others := [label for label, name in zip(labels, names, strict=True) if name is None]):
        warn(f"{source}: left out {listed(others)}, for want of a contract's name, {SPELLINGS}", DataWarning)
    return [picks[at] for at in dict.fromkeys(asked or families[titles[0]])]


def _refuse_unused(picks: list[Pick], wanted: Sequence[str], source: str) -> None:
    table = picks[0].table
    known = [text for pick in picks for text in (pick.name, pick.column.title)]
    known += [text_of(cell) for cell in table.sheet.rows[picks[0].rows[0]]]
    for name in wanted:
        if not matches(name, known) and not any(name.casefold() in pick.name.casefold() for pick in picks):
            titles = listed([column.title for column in table.columns if column.titled], 20)
            raise ValueError(f"{source} has no column or commodity {name!r}. It has {titles}")


def _last_days(picks: list[Pick], hints: Hints) -> dict[str, np.datetime64]:
    table, rows = picks[0].table, [pick.rows[-1] for pick in picks]
    for column in table.columns if picks[0].ticker is not None else ():
        names_contracts = column.at == picks[0].ticker
        if names_contracts:  # by their last days, unless these are the firsts of their delivery months
            is_wanted = not all(map(by_month, table.sheet.column(column.at, rows)))
        else:
            is_wanted = bool(LAST_DAY.search(column.title))
        if is_wanted and (days := _days_in(table, column, rows, hints)):
            return {pick.name: day for pick, day in zip(picks, days, strict=True)}
    return {}


def read_contracts(tables: list[PriceTable], wanted: Sequence[str], hints: Hints) -> ContractFile:
    """``wanted`` names a commodity, contracts or a field."""
    source = tables[0].sheet.source
    picks = _of_one_family(_picks(tables, wanted, hints), wanted, source)
    _refuse_unused(picks, wanted, source)
    if len(picks) > MOST_CONTRACTS:
        raise ValueError(f"{source} has {len(picks):,} contracts, more than the limit of {MOST_CONTRACTS:,}: split it")
    labels = [pick.name for pick in picks]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"{source} has several columns for {shown(twice)}: keep one")
    return ContractFile(closes_of(tables, picks, hints, account=False), _last_days(picks, hints))
