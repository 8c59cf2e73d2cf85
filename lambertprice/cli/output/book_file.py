"""The file that ``--out`` writes of a book: its own cells and the results. A workbook also has the assumptions."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from lambertprice import __version__
from lambertprice._io.book.header import ASSUMPTIONS, LEADING_RESULTS
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import COUNTS, NUMBERS, TIMES
from lambertprice._io.cases import checksum
from lambertprice._io.sheet import Cell, listed
from lambertprice._io.write import check_table_path, write_table
from lambertprice._terms.daycount import DAY_COUNT
from lambertprice._terms.fields import dashed
from lambertprice.cli.output.answer import Block
from lambertprice.cli.output.book import DISCOUNTS, PricedBook
from lambertprice.cli.output.book_roll import BookRoll, cells_that_are_left
from lambertprice.cli.parsing.options import Options

_INPUT_STYLES = dict.fromkeys((*COUNTS, "wealth"), "count") | dict.fromkeys(("spot", "strike", "strike2"), "price")
_STYLES = {"risk_aversion_used": "tiny", "priced_with_line": "", "relative_risk_aversion_used": ""}
_STYLES |= dict.fromkeys(("price_per_unit", "years_left", "expected_life"), "decimal")
_STYLES |= dict.fromkeys((*DISCOUNTS, "sale_share"), "percent")
_MEANINGS = {
    "price": "The bid: the sure sum today that is as good as the position to this holder. It is not a fair value.",
    "risk_charge": "The value at zero risk aversion less the bid.",
    "discount": "One less the bid over the marketable value, which is the quantity times the spot.",
    "hedge": "Cash to hold in the traded asset against the position; negative is short. 0 where hedging is forbidden.",
    "price_added": "What the joint bid of this row's group would lose without the row.",
    "issuer_cost": "The risk-neutral value of what this holder's exercise pays.",
    "sale_share": "The share of the row that is best sold at its offer. sale_gain is what that adds to the bid.",
    "ask": "What this holder would need to be paid to take the other side: inf if the loss would have no bound.",
    "mean_variance_price": "Where the loss has no bound, so that the bid is -inf: the value by mean and variance.",
    "discount_power_utility": "The discount for a holder whose risk aversion rises as the wealth falls.",
    "discount_chaffe": "With the next three, the usual models of a discount for lack of marketability.",
    "years_left": "The years to the row's last date.",
    "risk_aversion_used": "Per unit of money on the last date: a relative one, over the wealth as it will be then.",
    "priced_with_line": "Rows with the same number are one claim. Its figures stand in the first of them.",
    "price_alone": "The bid of such a row by itself.",
}


def write(
    path: str,
    valued: PricedBook,
    roll: BookRoll | None,
    options: Options,
    filled: list[list[str]],
    said: Sequence[tuple[str, str]],
) -> None:
    """With the separator and the decimal mark that the book came with. ``said`` has the warnings and notes."""
    book, columns, is_workbook = valued.positions.book, valued.columns(), check_table_path(path) == ".xlsx"
    header, rows = cells_that_are_left(roll.roll) if roll else (book.header, book.typed)
    # Greeks have every size, and so has a book that is priced by the unit.
    money = "money" if np.any(np.abs(columns["price"][np.isfinite(columns["price"])]) >= 100) else "decimal"
    styles = {book.header[at]: _INPUT_STYLES[name] for name, at in book.columns.items() if name in _INPUT_STYLES}
    styles |= {name: "" if name.startswith(("d_", "d2_")) else money for name in columns} | _STYLES
    write_table(
        path,
        header,
        _with_dates(book, rows, is_workbook),
        columns,
        separator=book.separator,
        decimal=book.decimal,
        numeric=[at for name, at in book.columns.items() if name in (*NUMBERS, *TIMES)],
        formats=styles,
        remarks=_assumptions(valued, roll, columns, options, filled, said) if is_workbook else (),
        leading=_leading(book, len(header), list(columns)) if is_workbook else (),
    )


def _with_dates(book: Book, rows: Sequence[Sequence[Cell]], is_workbook: bool) -> Sequence[Sequence[Cell]]:
    """A workbook holds dates as dates, and a column of valuation dates holds this run's."""
    dates = dict(book.dates) if is_workbook else {}
    if "valuation_date" in book.columns and book.valuation_date and book.valuation_date != book.stated_date:
        dates[book.columns["valuation_date"]] = dict.fromkeys(book.cells("valuation_date"), book.valuation_date)
    return [[dates[at].get(x, x) if at in dates else x for at, x in enumerate(row)] for row in rows] if dates else rows


def _leading(book: Book, width: int, results: list[str]) -> list[int]:
    """Whose the row is, what it holds, and what that is worth."""
    counts = [book.columns[name] for name in ("outstanding", *COUNTS) if name in book.columns][:1]
    own = sorted({*book.labels.values(), *counts, *(book.columns[x] for x in ("claim", "award") if x in book.columns)})
    return own + [width + results.index(name) for name in LEADING_RESULTS if name in results]


def _as_remarks(block: Block) -> list[list[str]]:
    if isinstance(block, str):
        return [["", block]]

    def spelt(cells: Sequence[str]) -> str:
        return "; ".join(
            f"{title}: {cell}" if title else cell for title, cell in zip(block.header[1:], cells, strict=True)
        )

    return [[], [block.header[0]], *([row[0].strip(), spelt(row[1:])] for row in block.rows)]


def _assumptions(
    valued: PricedBook,
    roll: BookRoll | None,
    columns: dict[str, Any],
    options: Options,
    filled: list[list[str]],
    said: Sequence[tuple[str, str]],
) -> list[list[str]]:
    """The workbook's second sheet: rows of a label and a text, under headings."""
    positions, book = valued.positions, valued.positions.book
    typed = shlex.join(
        word for name, texts in options.typed.items() if name != "json" for word in (dashed(name), *texts)
    )
    rows = [
        [ASSUMPTIONS],
        ["Conclusion", valued.sentence()],
        ["Book", f"{book.source}. The lines below are those of that file."],
        ["Checksum", checksum(options.peek("book")) or "not taken"],
        ["Valuation date", f"{book.valuation_date}; years are {DAY_COUNT}" if book.valuation_date else "none is given"],
        ["Priced by", f"lambertprice {__version__}: price {typed}"],
        ["Model", "Exponential utility, and trading without cost in the traded asset alone."],
        ["Limits", valued.limits()],
    ]
    for label, name in (("Dividends forgone", "dividends"), ("Hedging forbidden", "hedging")):
        if lines := book.lines[~positions.switches[name]].tolist():
            rows.append([label, f"line {listed(lines, 100)}"])
    for block in (valued.sums_table(10_000), *(roll.blocks(10_000) if roll else ())):
        rows += _as_remarks(block)
    sections = {
        "Warnings and notes": [list(each) for each in said] or [["None", ""]],
        "Columns that were read": [[book.title(at), book.role(name)] for name, at in book.columns.items()]
        + [[book.title(at), " and ".join(names)] for at, names in book.sources.items()],
        "Columns that were not read": [[book.title(at), "copied as it is"] for at in book.unread],
        "Filled in": [[name, f"{words}; rows: {count}"] for name, count, words in filled],
        "Results": [[name, meaning] for name, meaning in _MEANINGS.items() if name in columns],
    }
    return rows + [row for title, body in sections.items() if body for row in ([], [title], *body)]
