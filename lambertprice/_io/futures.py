"""Files of futures: prices by contract in wide or long tables, last trading days, and forward curves."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, decimal_mark, is_amount, is_missing, why_not
from lambertprice._io.cells import Source, find_table
from lambertprice._io.choice import Pick, close_among
from lambertprice._io.contracts import MOST_CONTRACTS, ContractName, by_month, contract_names, families_of
from lambertprice._io.dates import as_column, read_dates, stamp
from lambertprice._io.fields import CLOSES, field_of
from lambertprice._io.layout import Column, PriceTable
from lambertprice._io.prices import Closes, Hints, closes_of
from lambertprice._io.sheet import Cell, Sheet, listed, matches, shown, text_of
from lambertprice._io.tickers import OF_CONTRACTS, contract_column, holders_of, labels_of

_LAST_DAY = re.compile(r"(?i)last.*(trad|day)|expir|\bltd\b|terminat")
_SPELLINGS = "such as 2022-06, Jun 22 or HOM22"


class ContractFile(NamedTuple):
    closes: Closes
    """With a column for each contract."""
    last_days: dict[str, np.datetime64]
    """By the contract's label, if the file has a column of them."""


def _one_commodity(table: PriceTable, contracts: Column, wanted: Sequence[str]) -> list[int]:
    """The rows that ``wanted`` names by a label in another column, or all."""
    rows = table.rows
    others = [column for column in table.columns if column is not contracts and not column.numeric]
    for column in others if wanted else ():
        labels = labels_of(table, column)
        if kept := {labels[at] for name in wanted for at in matches(name, labels)}:
            rows = [row for row in rows if text_of(table.sheet.cell(row, column.at)) in kept]
    moments = [table.moments[row] for row in rows]
    keys = list(zip(moments, table.sheet.column(contracts.at, rows), strict=True))
    for column in others if len(set(keys)) < len(rows) else ():
        cells = list(map(text_of, table.sheet.column(column.at, rows)))
        if len(set(zip(keys, cells, strict=True))) == len(rows) and 4 * len(names := list(dict.fromkeys(cells))) < len(
            rows
        ):
            raise _several(table.sheet.source, sorted(names, key=lambda name: field_of(name) != "settle"))
    return rows


def _several(source: str, names: list[str]) -> ValueError:
    return ValueError(
        f"{source} has the contracts of {listed(names)}: choose one, as with " + Argument("column", names[0])
    )


def _long_picks(table: PriceTable, contracts: Column, wanted: Sequence[str]) -> list[Pick]:
    holders = holders_of(table, contracts, _one_commodity(table, contracts, wanted))
    figures = [column for column in table.columns if column is not contracts and column.numeric]
    if not figures:
        raise ValueError(f"{table.sheet.source} has contracts but no prices")
    close = close_among(table, figures, wanted, list(holders.values()))
    return [Pick(table, close, label, rows, contracts.at) for label, rows in holders.items()]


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


def _picks(tables: list[PriceTable], wanted: Sequence[str]) -> list[Pick]:
    if len(tables) == 1 and (contracts := contract_column(tables[0])):
        return _long_picks(tables[0], contracts, wanted)
    return [pick for table in tables for pick in _wide_picks(table, wanted)]


def plainly_contracts(tables: list[PriceTable]) -> bool:
    """Whether a file holds nothing but contracts, several on a date."""
    if len(tables) == 1 and (column := contract_column(table := tables[0])):
        names = contract_names(labels_of(table, column))
        is_plain = bool(OF_CONTRACTS.search(column.title)) or all(name and name.is_plain for name in names)
        return is_plain and len(names) > 1 and len(set(table.moments.values())) < len(table.rows)
    labels = [each.instrument or table.name or each.title for table in tables for each in table.columns if each.numeric]
    names = contract_names(list(dict.fromkeys(labels)))
    return len(names) > 1 and all(name and name.is_plain for name in names) and len(families_of(names)) == 1


def _of_one_family(picks: list[Pick], wanted: Sequence[str], source: str) -> list[Pick]:
    labels = [pick.name for pick in picks]
    names = contract_names(labels)
    families = families_of(names)
    if not families:
        raise ValueError(
            f"{source} names no contracts, among {listed(labels)}: head its columns by delivery months, {_SPELLINGS}, "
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
        warn(f"{source}: left out {listed(others)}, for want of a contract's name, {_SPELLINGS}", DataWarning)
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
        stamps = [written for cell in table.sheet.column(column.at, rows) if (written := stamp(cell))]
        is_dated = len(stamps) == len(rows) and all(each.form != "ym" for each in stamps)
        if is_dated and column.at != picks[0].ticker and _LAST_DAY.search(column.title):
            days = read_dates(
                table.sheet, column.at, rows, as_column(stamps), hints.dayfirst, hints.yearfirst, ahead=True
            )
            return {pick.name: day for pick, day in zip(picks, days.astype("datetime64[D]"), strict=True)}
    return {}


def read_contracts(tables: list[PriceTable], wanted: Sequence[str], hints: Hints) -> ContractFile:
    """``wanted`` names a commodity, contracts or a field."""
    source = tables[0].sheet.source
    picks = _of_one_family(_picks(tables, wanted), wanted, source)
    _refuse_unused(picks, wanted, source)
    if len(picks) > MOST_CONTRACTS:
        raise ValueError(f"{source} has {len(picks):,} contracts, more than the limit of {MOST_CONTRACTS:,}: split it")
    labels = [pick.name for pick in picks]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"{source} has several columns for {shown(twice)}: keep one")
    return ContractFile(closes_of(tables, picks, hints, account=False), _last_days(picks, hints))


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
                raise self.refuse(row, at, f"is no delivery month, {_SPELLINGS}")
            names.append(name)
        return names


def _entries(source: Source, what: str) -> _Entries:
    def find(sheet: Sheet) -> _Entries | None:
        if len(sheet.rows) > 20 * MOST_CONTRACTS:
            raise ValueError(f"{sheet.source} has {len(sheet.rows):,} rows, too many for {what}")
        counts = [sum(bool(stamp(cell) or by_month(cell)) for cell in cells[:50]) for cells in sheet.rows]
        rows = [row for row, count in enumerate(counts) if count]
        if not rows:
            return None
        # A title may have a date too, but not the table's shape.
        figures = [counts[row] + sum(map(is_amount, sheet.rows[row][:50])) for row in rows]
        rows = [row for row, count in zip(rows, figures, strict=True) if count >= min(2, figures[len(rows) // 2])]
        header = sheet.rows[rows[0] - 1] if rows[0] else None
        return _Entries(sheet, [row for row in range(rows[0], rows[-1] + 1) if sheet.rows[row] != header])

    return find_table(source, None, find, lambda _: f"found no {what}", lambda entries: len(entries.rows) > 1)


def _is_day(cell: Cell) -> bool:
    return bool((written := stamp(cell)) and written.form != "ym")


def read_expiries(source: Source, hints: Hints) -> dict[str, np.datetime64] | list[np.datetime64]:
    """Last trading days: by delivery month, if the file has those too."""
    entries = _entries(source, "last trading days")
    months = entries.columns(by_month)
    dated = [at for at in entries.columns(_is_day) if at not in months]
    days = entries.days(entries.one_of(dated, _LAST_DAY.search, "last trading days"), hints)
    if not months:
        return days
    last_days: dict[str, np.datetime64] = {}
    for row, name, day in zip(entries.rows, entries.months(months[0]), days, strict=True):
        if last_days.setdefault(str(name.delivery(day)), day) != day:
            raise entries.refuse(row, months[0], "has a second last trading day: keep one commodity's, each once")
    return last_days


def read_forwards(source: Source, today: np.datetime64, hints: Hints) -> dict[np.datetime64, float]:
    """A forward curve: prices by day, or by month if every entry names one."""
    entries = _entries(source, "dates or months with prices beside them")
    sheet, months, dated = entries.sheet, entries.columns(by_month), entries.columns(_is_day)
    numeric = [at for at in entries.columns(is_amount) if at not in months + dated]
    close = entries.one_of(numeric, lambda title: field_of(title) in CLOSES or "forward" in title.lower(), "prices")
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
