"""From a file to a book."""

from __future__ import annotations

import datetime
import re

import numpy as np

from lambertprice._base.numbers import one_of
from lambertprice._io.amounts import check_decimal, decimal_mark, is_amount
from lambertprice._io.book.cells import read_kinds, read_numbers
from lambertprice._io.book.doubts import refuse_unsigned_shorts, warn_of_doubts
from lambertprice._io.book.header import Header, find_header, read_header, stated_date
from lambertprice._io.book.rows import check_lengths, position_rows
from lambertprice._io.book.table import Book
from lambertprice._io.book.times import Calendar, read_times, read_weights, settle_valuation_date
from lambertprice._io.book.words import CLAIMS, NUMBERS, TIMES
from lambertprice._io.cells import Source, find_table
from lambertprice._io.sheet import Cell, Sheet, listed, text_of


def read_book(
    source: Source,
    *,
    claim: str = "stock",
    early_exercise: bool = False,
    valuation_date: datetime.date | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Book:
    """Read a table of positions from a text file or a workbook.

    ``claim`` is for the rows that name none, and ``early_exercise`` for the puts and calls that do not say.
    ``valuation_date`` comes before the file's own.

    A bad cell raises ValueError with its line, column and value. Totals and closing notes are left out with a
    `DataWarning` that lists their lines; no other row that holds anything is.
    """
    one_of("claim", claim, CLAIMS)
    check_decimal(decimal)
    header = read_header(*find_table(source, sheet, find_header, _why_no_header, _has_figures))
    rows = position_rows(header)
    check_lengths(header, rows)
    book = _book_of(header, rows, decimal)
    unnamed = read_kinds(book, claim)
    read_numbers(book, header.units)
    early = book.switches["early_exercise"]
    early[np.isnan(early)] = early_exercise
    early[~np.isin(book.claims, ("put", "call"))] = 0

    stated = _stated_dates(header, rows)
    cells = {cell for name in TIMES if name in book.columns for cell in book.cells(name)}
    dates = Calendar(cells.union(stated), header.sheet.epoch, dayfirst)
    settle_valuation_date(book, stated, dates, valuation_date)
    read_times(book, header.units, dates, early == 1)
    if "weights" in book.columns:
        read_weights(book)

    empty = unnamed & np.all([np.isnan(values) for values in book.numbers.values()], axis=0)
    book.refuse(empty, next(iter(book.columns)), "is in a row without any input: fill the row in or delete it")
    if claim in ("stock", "cash") and "strike" in book.numbers:
        problem = "is a strike in a row that names no claim: say which claim it is, in a column named 'claim'"
        book.refuse(unnamed & (book.numbers["strike"] > 0), "strike", problem)
    refuse_unsigned_shorts(book)
    warn_of_doubts(book)
    return book


def _why_no_header(sheet: Sheet) -> str:
    names = ", ".join(["claim", "maturity", *NUMBERS])
    return f"found no header with any of the columns {names}. Its first row is {listed(sheet.rows[0])}"


def _has_figures(found: tuple[Sheet, int]) -> bool:
    table, row = found
    return any(is_amount(cell) for cells in table.rows[row + 1 : row + 20] for cell in cells)


def _book_of(header: Header, rows: list[int], decimal: str | None) -> Book:
    """The cells alone, none of them read yet."""
    table = header.sheet
    if decimal is None:
        decimal = decimal_mark(table, rows, [at for name, at in header.columns.items() if name in (*NUMBERS, *TIMES)])
    width = len(table.rows[header.row])
    if not table.separator:
        width = max(width, *(len(table.rows[row]) for row in rows))
    titles, *cells = (table.rows[row][:width] + ("",) * (width - len(table.rows[row])) for row in (header.row, *rows))
    kept = [at for at in range(width) if at not in header.old_results]
    return Book(
        source=table.source,
        lines=np.array([table.lines[row] for row in rows], dtype=np.int64),
        header=[str(titles[at]) for at in kept],
        rows=[tuple(map(row.__getitem__, kept)) for row in cells] if header.old_results else cells,
        columns={name: kept.index(at) for name, at in header.columns.items()},
        separator=table.separator or ",",
        decimal=decimal,
        claims=np.full(len(rows), "", dtype=f"U{max(map(len, CLAIMS))}"),
        repriced=bool(header.old_results),
        doubted=[str(titles[at]) for at in header.doubted],
    )


def _stated_dates(header: Header, rows: list[int]) -> list[Cell]:
    """The cells that give the valuation date: above or below the table or in a column, or else among old results."""
    table, titles = header.sheet, header.sheet.rows[header.row]

    def distinct(places: list[int]) -> list[Cell]:
        return [cell for at in places for cell in dict.fromkeys(table.column(at, rows)) if text_of(cell)]

    around = [*table.rows[: header.row], *table.rows[rows[-1] + 1 :]]
    # "Valuation date" comes before a remark such as "Prices as of", which counts only above the table.
    named = [cells for cells in around if re.search(r"(?i)\bvalu(ation|ed)\b", " ".join(map(text_of, cells)))]
    found = [
        [cell for cells in each if (cell := stated_date(cells)) is not None] for each in (named, around[: header.row])
    ]
    column = distinct([at for name, at in header.columns.items() if name == "valuation_date"])
    return (found[0] or found[1]) + column or distinct(
        [at for at in header.old_results if titles[at] == "priced_as_of"]
    )
