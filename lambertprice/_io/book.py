"""A book of positions, read from a table and written back with results. For the command; not public."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from lambertprice._base.numbers import FINITE, NON_NEGATIVE, POSITIVE, Array, one_of
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, bare_numbers, check_decimal, decimal_mark, is_amount, is_missing, why_not
from lambertprice._io.book_header import CLAIMS, FRACTIONS, Header, claim_of, find_header, read_header
from lambertprice._io.cells import Source, find_table
from lambertprice._io.sheet import BLOCK, Cell, Percent, Sheet, filled_width, key_of, listed, shown, text_of
from lambertprice._io.tenors import TENORS
from lambertprice._io.write import check_table_path, write_table
from lambertprice.market import DOMAINS

__all__ = ["CLAIMS", "MAX_POSITIONS", "NUMBERS", "Book", "check_table_path", "read_book", "write_table"]

MAX_POSITIONS = 1_000_000
NUMBERS = {
    "strike": POSITIVE,
    "strike2": POSITIVE,
    **DOMAINS,
    "carry": FINITE,
    "maturity": NON_NEGATIVE,
    "quantity": FINITE,
    "risk_aversion": NON_NEGATIVE,
    "relative_risk_aversion": NON_NEGATIVE,
    "wealth": POSITIVE,
}
_TENOR = re.compile(rf"([\d.,]+) ?({'|'.join(TENORS)})", re.IGNORECASE | re.ASCII)
_TOTAL = re.compile(r"\s*((grand |sub-?)?totals?|sum|summe|gesamt)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Book:
    """Positions in the order of the file. Every array, and ``rows``, has one entry for each."""

    source: str
    claims: np.ndarray[Any, np.dtype[np.str_]]
    """One of `CLAIMS`."""
    numbers: dict[str, Array]
    """The columns of `NUMBERS` that the file has, within their domains. A blank cell is NaN."""
    lines: np.ndarray[Any, np.dtype[np.int64]]
    header: list[str]
    rows: list[tuple[Cell, ...]]
    """The cells as they were, padded to the width of ``header``."""
    columns: dict[str, int]
    """Where in ``header`` each known column is, ``"claim"`` included."""
    separator: str
    decimal: str

    def __len__(self) -> int:
        return len(self.rows)

    def write(self, path: str | os.PathLike[str], results: Mapping[str, Any]) -> None:
        """Write the book's own cells and then ``results``, with the separator and decimal mark it came with."""
        numeric = [self.columns[name] for name in self.numbers]
        write_table(
            path, self.header, self.rows, results, separator=self.separator, decimal=self.decimal, numeric=numeric
        )

    def refuse(self, bad: Any, name: str, problem: str) -> None:
        """Raise ValueError for the first row where ``bad`` is true: its line, its cell in ``name``, ``problem``."""
        places = np.flatnonzero(np.broadcast_to(bad, len(self)))
        if not places.size:
            return
        message = f"{self.source}, line {self.lines[places[0]]}"
        if (at := self.columns.get(name)) is None:
            message += f": {name} " + problem
        else:
            cell = self.rows[places[0]][at]
            message += f", column {shown(self.header[at])}: {shown(cell) if text_of(cell) else 'a blank'} " + problem
        if places.size > 1:
            message += f" (see also line {listed(self.lines[places[1:]].tolist(), 5)})"
        raise ValueError(message)


def read_book(source: Source, *, claim: str = "stock", decimal: str | None = None, sheet: str | None = None) -> Book:
    """Read a table of positions from a text file or a workbook. ``claim`` is for the rows that name none.

    A bad cell raises ValueError with its line, column and value. Totals and closing notes are left out with a
    `DataWarning` that lists their lines; no other row that holds anything is.
    """
    one_of("claim", claim, CLAIMS)
    check_decimal(decimal)
    wanted = f"found no header with any of the columns claim, {', '.join(NUMBERS)}. Its first row is "
    header = read_header(
        *find_table(source, sheet, find_header, lambda each: wanted + listed(each.rows[0]), _has_figures)
    )
    table = header.sheet
    rows = _position_rows(header)
    titles = [str(cell) for cell in table.rows[header.row]]
    table.refuse_overflow(rows, len(titles))
    if decimal is None:
        decimal = decimal_mark(table, rows, [at for name, at in header.columns.items() if name in NUMBERS])

    width = len(titles) if table.separator else max(len(titles), *(len(table.rows[row]) for row in rows))
    _refuse_short_rows(table, rows, max(header.columns.values()) + 1)
    cells = [table.rows[row][:width] + ("",) * (width - len(table.rows[row])) for row in rows]
    titles += [""] * (width - len(titles))
    lines = np.array([table.lines[row] for row in rows], dtype=np.int64)
    kinds = np.full(len(rows), claim, dtype=f"U{max(map(len, CLAIMS))}")
    book = Book(table.source, kinds, {}, lines, titles, cells, header.columns, table.separator or ",", decimal)
    for name, bare in _bare_columns(book).items():
        book.numbers[name] = _numbers(book, name, header.units[name], bare)
    _read_claims(book, claim)
    _warn_of_doubts(book)
    return book


def _has_figures(found: tuple[Sheet, int]) -> bool:
    table, row = found
    return any(is_amount(cell) for cells in table.rows[row + 1 : row + 20] for cell in cells)


def _position_rows(header: Header) -> list[int]:
    """The rows below the header, less totals, comments, repeated headers and the notes at the end."""
    table, known = header.sheet, list(header.columns.values())
    rows = range(header.first, len(table.rows))
    if len(rows) > MAX_POSITIONS:
        raise ValueError(f"{table.source} has {len(rows):,} rows, more than the limit of {MAX_POSITIONS:,}: split it")

    def is_note(row: int) -> bool:
        cells = table.rows[row]
        inputs = [table.cell(row, at) for at in known]
        has_input = any(is_amount(cell) or claim_of(cell) or _TENOR.fullmatch(text_of(cell)) for cell in inputs)
        return not has_input and (filled_width(cells) <= 2 or not any(map(text_of, inputs)))

    end = len(table.rows)
    while end > header.first and is_note(end - 1):
        end -= 1
    skipped = set(range(end, len(table.rows)))
    titles, totals = table.rows[header.row], []
    for row in rows[: end - header.first]:
        cells = table.rows[row]
        label = str(cells[0] or next((cell for cell in cells if cell), ""))
        if cells == titles or (label.startswith("#") and is_note(row)):
            skipped.add(row)
        elif _TOTAL.match(label):
            totals.append(row)
    if totals:
        skipped.update(_true_totals(header, totals, sorted(set(rows) - skipped - set(totals))))
    if skipped:
        places = listed([table.lines[row] for row in sorted(skipped)])
        first = shown(next(cell for cell in table.rows[min(skipped)] if text_of(cell)))
        warn(f"{table.source}: left out as totals or notes, not positions: line {places} ({first})", DataWarning)
    if len(skipped) == len(rows):
        raise ValueError(f"{table.source} has a header but no positions")
    return [row for row in rows if row not in skipped]


def _true_totals(header: Header, suspects: list[int], others: list[int]) -> list[int]:
    """Total is a company too: a total lacks an input that all positions have, or holds the sum of their quantities."""
    table = header.sheet
    if not others:
        return []
    full = [at for at in header.columns.values() if all(str(cell).strip() for cell in table.column(at, others))]
    at, total = header.columns.get("quantity"), math.nan

    def quantity(row: int) -> float:
        found = at is not None and (amount(table.cell(row, at), ".") or amount(table.cell(row, at), ","))
        return found.value if found else math.nan

    if len(others) > 1:
        total = sum(map(quantity, others))
    return [
        row
        for row in suspects
        if math.isclose(quantity(row), total)
        or any(not text_of(cell := table.cell(row, column)) or _TOTAL.match(str(cell)) for column in full)
    ]


def _refuse_short_rows(table: Sheet, rows: Sequence[int], needed: int) -> None:
    """A line that ends before the last input has lost a cell, and there is no telling which."""
    for row in rows if table.separator else ():
        if len(table.rows[row]) < needed:
            raise ValueError(
                f"{table.where(row)} has {len(table.rows[row])} cells where the inputs take {needed} columns: "
                f"keep a {table.separator!r} for each blank cell. It starts with {shown(table.rows[row][0])}"
            )


def _number(cell: Cell, name: str, unit: str, decimal: str) -> tuple[float, bool] | str:
    """A cell's value and whether it states its own unit; or what is wrong with it."""
    if isinstance(cell, str):
        text = cell.strip()
        # Elsewhere "n/a" is a failed look-up, which a default must not paper over.
        if not text or (name.startswith("strike") and is_missing(text) and not text.startswith("#")):
            return math.nan, True
        if name == "maturity" and (tenor := _TENOR.fullmatch(text)) and (count := amount(tenor[1], decimal)):
            return count.value / TENORS[tenor[2].lower()], True
    found = amount(cell, decimal)
    if found is None:
        if name == "maturity" and (isinstance(cell, date) or re.search(r"\d[-/. ]\w+[-/. ]\d", str(cell))):
            return "is a date: give the years that are left"
        return why_not(cell, decimal)
    if found.unit == "%" and name not in FRACTIONS:
        return f"is a percentage, which {name} cannot be"
    if found.unit in ("p", "¢") or (found.unit not in ("", "%") and name in (*FRACTIONS, "maturity")):
        return "is in a unit that is not converted: give the plain number"
    return found.value, found.unit == "%" and unit == "%"


def _bare_columns(book: Book) -> dict[str, Array | None]:
    """Each column of numbers, if all its cells are plain ones."""
    names = [name for name in NUMBERS if name in book.columns]
    parts: dict[str, list[Array]] = {name: [] for name in names}
    for start in range(0, len(book), BLOCK):
        columns = list(zip(*book.rows[start : start + BLOCK], strict=True))
        for name in list(parts):
            if (values := bare_numbers(columns[book.columns[name]], book.decimal)) is None:
                del parts[name]
            else:
                parts[name].append(values)
    return {name: np.concatenate(parts[name]) if name in parts else None for name in names}


def _numbers(book: Book, name: str, unit: str, values: Array | None) -> Array:
    at = book.columns[name]
    cells = [row[at] for row in book.rows] if values is None else []
    stated = np.zeros(len(book), dtype=bool)
    if values is None and name in FRACTIONS and set(map(type, cells)) == {Percent}:
        values, stated = np.array(cells, dtype=np.float64), np.full(len(cells), unit == "%")
    if values is None:
        texts = {cell: _number(cell, name, unit, book.decimal) for cell in set(cells) if isinstance(cell, str)}
        read = [texts[cell] if isinstance(cell, str) else _number(cell, name, unit, book.decimal) for cell in cells]
        if problem := next((each for each in read if isinstance(each, str)), None):
            book.refuse([isinstance(each, str) for each in read], name, problem)
        values = np.array([each[0] for each in read], dtype=np.float64)
        stated = np.array([each[1] for each in read], dtype=bool)
    if unit == "%" and not np.any(np.abs(values[~stated]) >= 1):
        problem = "may be a fraction or a percentage: add % to the cells, or take it out of the header"
        book.refuse(~stated & (np.abs(values) > 0), name, problem)
    if unit:
        values = np.where(stated, values, values / (100 if unit == "%" else 12))
    low, high, words = NUMBERS[name]
    book.refuse((values < low) | (values > high), name, f"is out of range: {name} must be {words}")
    return values


def _read_claims(book: Book, default: str) -> None:
    unnamed = np.ones(len(book), dtype=bool)
    if (at := book.columns.get("claim")) is not None:
        cells = [row[at] for row in book.rows]
        kinds = {cell: claim_of(cell) if text_of(cell) else "" for cell in set(cells)}
        book.refuse([kinds[cell] is None for cell in cells], "claim", f"is not one of {', '.join(CLAIMS)}")
        book.claims[:] = [kinds[cell] or default for cell in cells]
        unnamed = np.array([not kinds[cell] for cell in cells])
    empty = unnamed & np.all([np.isnan(values) for values in book.numbers.values()], axis=0)
    book.refuse(empty, next(iter(book.columns)), "is in a row without any input: fill the row in or delete it")
    if default in ("stock", "cash") and "strike" in book.numbers:
        problem = "is a strike in a row that names no claim: say which claim it is, in a column named 'claim'"
        book.refuse(unnamed & (book.numbers["strike"] > 0), "strike", problem)


def _warn_of_doubts(book: Book) -> None:
    """Values that are allowed but probably not meant."""
    doubts = []
    for name, values in book.numbers.items():
        limit = 100 if name == "maturity" else 5 if "vol" in name else 1 if name in FRACTIONS else math.inf
        at = book.columns[name]
        large = [i for i in np.flatnonzero(np.abs(values) > limit) if "%" not in str(book.rows[i][at])]
        if large:
            meaning = "years" if name == "maturity" else "as a fraction, where 1 is 100%"
            doubts.append(
                f"line {book.lines[large[0]]}: {name} is {values[large[0]]:g} {meaning} ({len(large):,} such)"
            )
    for at, title in enumerate(book.header):
        if key_of(title) in ("side", "direction", "longshort", "buysell", "ls", "bs", "position"):
            short = {cell for cell in {row[at] for row in book.rows} if key_of(cell) in ("short", "sell", "sold", "s")}
            quantities = book.numbers.get("quantity", np.ones(len(book)))
            problem = f"is not negative although {shown(title)} says short: a short position has a negative quantity"
            book.refuse(np.array([row[at] in short for row in book.rows]) & ~(quantities <= 0), "quantity", problem)
    if doubts:
        warn(f"{book.source}, {'; '.join(doubts)}", DataWarning)
