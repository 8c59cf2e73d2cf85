"""From a file to a book."""

from __future__ import annotations

import datetime
import functools
import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from lambertprice._base.numbers import one_of
from lambertprice._io.amounts import amount, check_decimal, decimal_mark, is_amount, is_missing
from lambertprice._io.book import quantities, times, words
from lambertprice._io.book.cells import read_numbers, read_switches
from lambertprice._io.book.choices import Choices, named_titles, read_choices, with_cells_replaced
from lambertprice._io.book.claims import read_claims
from lambertprice._io.book.doubts import warn_of_doubts
from lambertprice._io.book.faults import Faults, columns_flag
from lambertprice._io.book.header import Header, find_header, read_header, stated_date
from lambertprice._io.book.rows import position_rows, whole_rows
from lambertprice._io.book.schedules import read_times
from lambertprice._io.book.standing import fill_tranches, leave_out_grants_over_tranches, read_status
from lambertprice._io.book.table import Book
from lambertprice._io.book.unread import check_unread
from lambertprice._io.cells import Source, find_table
from lambertprice._io.sheet import Cell, Sheet, key_of, listed, shown, text_of
from lambertprice._terms.kinds import STRIKES


def read_book(
    source: Source,
    *,
    columns: Sequence[str] = (),
    flagged: Collection[str] = (),
    claim: str = "stock",
    early_exercise: bool = False,
    contract_size: float | None = None,
    valuation_date: datetime.date | None = None,
    roll_to: datetime.date | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Book:
    """Read a table of positions from a text file or a workbook.

    ``columns`` has the words of ``--columns``, and ``flagged`` the inputs that flags give. ``claim`` is for the rows
    that name none, and ``early_exercise`` for the puts and calls that do not say. ``valuation_date`` comes before the
    file's own. With ``roll_to`` a date may be past, since the roll will take it away.

    Faults are gathered, and not raised: call `Book.check` before using the numbers. No row that holds anything is left
    out without a word.
    """
    one_of("claim", claim, tuple(STRIKES))
    check_decimal(decimal)
    find = functools.partial(find_header, named=named_titles(columns))
    typed, row = find_table(source, sheet, find, _why_no_header, _is_plainly_a_book)
    choices, faults = read_choices(columns, typed.source, typed.rows[row]), Faults(typed.source)
    table, left_out = with_cells_replaced(typed, row + 1, choices)
    header = read_header(table, row, choices, faults)
    rows = whole_rows(header, position_rows(header, left_out), faults)
    book = _book_of(header, typed, rows, decimal, choices, faults, flagged)
    if left_out:
        book.remarks.append(f"--columns leaves out line {listed(sorted(table.lines[row] for row in left_out))}")
    _join_further_columns(book, header)

    fill_tranches(book)
    leave_out_grants_over_tranches(book)
    read_status(book)
    quantities.read_counts(book)
    read_claims(book, claim)
    read_switches(book)
    early = book.switches["early_exercise"]
    early[np.isnan(early)] = early_exercise
    early[~np.isin(book.claims, ("put", "call"))] = 0
    quantities.read_sides(book)
    quantities.read_last_prices(book)
    read_numbers(book, [name for name in words.NUMBERS if name not in (*words.COUNTS, "last_price")])
    quantities.read_contract_sizes(book, contract_size)

    stated = _stated_dates(header, rows)
    cells = {
        cell for name in (*words.TIMES, "grant_date", "release_from") if book.has(name) for cell in book.cells(name)
    }
    dates = times.Calendar(cells.union(stated), table.epoch, dayfirst)
    times.settle_valuation_date(book, stated, dates, valuation_date)
    read_times(book, dates, roll_to)

    _check_unnamed(book, claim)
    check_unread(book, dates, table.rows[: header.row])
    warn_of_doubts(book, dates)
    return book


def _why_no_header(sheet: Sheet) -> str:
    example = columns_flag("HEADER=quantity")
    return (
        "found no header with a column such as claim, quantity, strike, maturity, spot or vol. Its first row is "
        f"{listed(sheet.rows[0], 30)}: if that is the header, say what its columns are, as with {example}"
    )


def _is_plainly_a_book(place: tuple[Sheet, int]) -> bool:
    table, row = place
    is_named = any(map(words.meaning_of, table.rows[row]))
    return is_named and any(is_amount(cell) for cells in table.rows[row + 1 : row + 20] for cell in cells)


def _book_of(
    header: Header,
    typed: Sheet,
    rows: list[int],
    decimal: str | None,
    choices: Choices,
    faults: Faults,
    flagged: Collection[str],
) -> Book:
    """The cells alone, none of them read yet."""
    table = header.sheet
    decimal = decimal or _decimal_mark(header, rows)
    width = len(header.titles)
    if not table.separator:
        width = max(width, *(len(table.rows[row]) for row in rows))
    kept = [at for at in range(width) if at not in header.old_results]

    def padded(sheet: Sheet, rows: Sequence[int]) -> list[tuple[Cell, ...]]:
        cells = [sheet.rows[row][:width] + ("",) * (width - len(sheet.rows[row])) for row in rows]
        return [tuple(map(row.__getitem__, kept)) for row in cells] if header.old_results else cells

    titles, cells = list(map(str, padded(table, [header.row])[0])), padded(table, rows)
    columns = {name: kept.index(at) for name, at in header.columns.items() if at in kept}
    labels = {name: columns.pop(name) for name in words.LABELS if name in columns}
    places = {key_of(title): at for at, title in reversed(list(enumerate(titles))) if at not in columns.values()}
    named = [(name, places[key]) for key, name in words.LABEL_NAMES.items() if key in places]
    # "Underlying" may be blank for the shares themselves, where "Symbol" is not.
    for name, at in sorted(named, key=lambda pair: pair[0] == "ticker" and "" in (row[pair[1]] for row in cells)):
        if at not in labels.values():
            labels.setdefault(name, at)
    return Book(
        source=table.source,
        lines=np.array([table.lines[row] for row in rows], dtype=np.int64),
        header=titles,
        header_line=table.lines[header.row],
        rows=cells,
        typed=cells if typed is table else padded(typed, rows),
        columns=columns,
        units=header.units,
        labels=labels,
        chosen={kept.index(at) for at in choices.meanings if at in kept},
        flagged=flagged,
        separator=table.separator or ",",
        decimal=decimal,
        faults=faults,
        last_value=_last_value(header, rows, decimal),
        typed_units=choices.typed_units,
        repriced=bool(header.old_results),
    )


def _decimal_mark(header: Header, rows: list[int]) -> str:
    used = [at for name, at in header.columns.items() if name in (*words.NUMBERS, *words.TIMES)]
    used += [at for at, title in enumerate(header.titles) if key_of(title) in words.HINTS]
    try:
        return decimal_mark(header.sheet, rows, used)
    except ValueError:
        if header.sheet.separator != ",":
            raise
    # Where commas part the cells and nothing else tells, a count of "140,000" is no 140 with three decimals.
    counts = [at for name, at in header.columns.items() if name in (*words.COUNTS, "wealth", "contract_size")]
    counts += [at for at, title in enumerate(header.titles) if words.HINTS.get(key_of(title)) == "quantity"]
    return decimal_mark(header.sheet, rows, [at for at in used if at not in counts])


def _last_value(header: Header, rows: list[int], decimal: str) -> float | None:
    places = [at for at in header.old_results if re.fullmatch(r"price(_\d+)?", str(header.titles[at]))]
    cells = [cell for at in places[-1:] for cell in header.sheet.column(at, rows)]
    if not places or any("inf" in str(cell) for cell in cells):  # Then their sum was not the book's value.
        return None
    return math.fsum(bid.value for cell in cells if (bid := amount(cell, decimal)))


def _join_further_columns(book: Book, header: Header) -> None:
    """Where ``--columns`` gives one input several columns, each row has it in one of them, or has several dates."""
    for place, name in header.further.items():
        at = place - sum(other < place for other in header.old_results)
        if name not in book.columns:
            continue
        own, book.sources[at] = book.columns[name], {name: None}
        if name in words.TIMES:  # Dates side by side are a schedule.
            pairs = ([text_of(cell) for cell in (cells[own], cells[at]) if not is_missing(cell)] for cells in book.rows)
            book.edit({(row, own): "; ".join(dict.fromkeys(pair)) for row, pair in enumerate(pairs)})
            continue
        both = book.filled(at) & book.filled(own) & np.array([cells[at] != cells[own] for cells in book.rows])
        both &= ~book.rows_with(at, ["0", 0]) & ~book.rows_with(own, ["0", 0])
        book.fault(both, name, f"differs from {shown(book.title(own))}, which gives {name} too", at=at)
        blank = [row for row, cells in enumerate(book.rows) if is_missing(cells[own]) or cells[own] in ("0", 0)]
        book.edit({(row, own): book.rows[row][at] for row in blank if not is_missing(book.rows[row][at])})


def _check_unnamed(book: Book, claim: str) -> None:
    unnamed = ~book.traits["named"] & ~book.faulty("claim", "row", *book.columns)
    if not unnamed.any():
        return
    empty = unnamed & np.all([np.isnan(values) for values in book.numbers.values()], axis=0)
    empty &= not empty.all()  # Then it is the columns that are not understood.
    if not book.has("quantity") and "quantity" not in book.flagged:  # A number that is not read may be its count.
        for at in filter(book.holds_numbers, book.unsettled):
            empty &= ~book.filled(at)
    for row in np.flatnonzero(empty)[:200].tolist():
        at, cell = next(((at, cell) for at, cell in enumerate(book.rows[row]) if text_of(cell)), (0, ""))
        word, here = book.cell_word(at, cell), np.arange(len(book)) == row
        book.fault(here, "claim", f"is in a row without any input: fill it in, or add {columns_flag(word)}", [word], at)
    book.excuse(empty, "row")
    if claim in ("stock", "cash") and (struck := unnamed & (book.number("strike") > 0)).any():
        problem = "is a strike in a row that names no claim: say which it is, in a column 'claim' or with --claim"
        texts = [at for at in book.unsettled if not book.holds_numbers(at) and not book.holds_times(at)]
        if texts := [at for at in texts if at not in book.labels.values() and (book.filled(at) & struck).any()]:
            titles = listed([book.title(at) for at in texts])
            problem += f". It may be in {titles}: then add {columns_flag(book.word(texts[0], 'claim'))}"
        book.fault(struck, "strike", problem)


def _stated_dates(header: Header, rows: list[int]) -> list[Cell]:
    """The cells that give the valuation date: above or below the table or in a column, or else among old results."""
    table, titles = header.sheet, header.titles

    def distinct(places: list[int]) -> list[Cell]:
        return [cell for at in places for cell in dict.fromkeys(table.column(at, rows)) if text_of(cell)]

    around = [*table.rows[: header.row], *table.rows[rows[-1] + 1 :]]
    # "Valuation date" comes before a remark such as "Prices as of", which counts only above the table.
    named = [cells for cells in around if re.search(r"(?i)\bvalu(ation|ed)\b", " ".join(map(text_of, cells)))]
    valued, above = (
        [cell for cells in each if (cell := stated_date(cells)) is not None] for each in (named, around[: header.row])
    )
    column = distinct([at for name, at in header.columns.items() if name == "valuation_date"])
    return (valued or above) + column or distinct([at for at in header.old_results if titles[at] == "priced_as_of"])
