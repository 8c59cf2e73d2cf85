"""The numbers, and the answers of yes or no, in a book's cells."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.amounts import amount, bare_numbers, is_missing, why_not
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import COUNTS, FRACTIONS, MEASURES, NUMBERS, SWITCHES, answer_of, meaning_of
from lambertprice._io.sheet import BLOCK, Cell, Percent
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.kinds import STRIKE_NAMES

_SHORTHAND = re.compile(r"(.*\d) ?(k|m|mm|mn|mio|million|bn|billion)", re.IGNORECASE)
_YEARLY = re.compile(r"(?<=%) ?(p\.?a\.?|per (annum|year))$", re.IGNORECASE)
_COUNTED = re.compile(rf"(?<=\d) ?(shares?|shs?|units?|options?|{'|'.join(MEASURES.keys() - {'kgal', 'kbbl'})})$", re.I)
_FACTORS = {"k": 1e3, "t": 1e3, "m": 1e6, "b": 1e9}
# A row that does not need one of these may say so with a dash or "n/a".
_OPTIONAL = (*STRIKE_NAMES, *COUNTS[1:], "exit_rate", "contract_size", "last_price", "fixed", "offer")
_OPTIONAL += ("exercise_multiple", "release_rate")


def read_numbers(book: Book, names: Iterable[str]) -> None:
    names = [name for name in names if book.has(name)]
    bare = _bare_columns(book, [name for name in names if name not in book.supplied])
    for name in names:
        book.numbers[name] = _numbers(book, name, book.units.get(name, ""), bare.get(name))


def _number(cell: Cell, name: str, unit: str, decimal: str) -> tuple[float, bool] | str:
    """A cell's value and whether it states its own unit; or what is wrong with it."""
    if isinstance(cell, str):
        text = cell.strip()
        # Elsewhere "n/a" is a failed look-up, which a default must not paper over.
        if not text or (name in _OPTIONAL and is_missing(text) and not text.startswith("#")):
            return math.nan, True
        if name == "dividend_yield" and (text.lower() in ("none", "nil") or not text.strip("-–—")):
            return 0.0, True
        cell = _YEARLY.sub("", text) if name in FRACTIONS else _COUNTED.sub("", text) if name in COUNTS else cell
        short = _SHORTHAND.fullmatch(text) if FIELDS[name].unit.kind == "amount" else None
        if short and (count := amount(short[1], decimal)):
            return count.value * _FACTORS[short[2][0].lower()], True
    number = amount(cell, decimal)
    if number is None:
        return why_not(cell, decimal)
    if number.unit == "%" and name not in (*FRACTIONS, "vested"):
        return f"is a percentage, which {name} cannot be"
    if number.unit in ("p", "¢") or (number.unit not in ("", "%") and name in FRACTIONS):
        return "is in a unit that is not converted: give the plain number"
    if number.unit not in ("", "%") and name in COUNTS[1:]:
        return "is a sum of money, and no count"
    return number.value, number.unit == "%" and unit == "%"


def _bare_columns(book: Book, names: list[str]) -> dict[str, Array]:
    """Those of the columns whose cells are all plain numbers."""
    if len(names) == 1:
        values = bare_numbers(book.cells(names[0]), book.decimal, marks=False)
        return {} if values is None else {names[0]: values}
    parts: dict[str, list[Array]] = {name: [] for name in names}
    for start in range(0, len(book) if names else 0, BLOCK):
        columns = list(zip(*book.rows[start : start + BLOCK], strict=True))
        for name in list(parts):
            if (values := bare_numbers(columns[book.columns[name]], book.decimal, marks=False)) is None:
                del parts[name]
            else:
                parts[name].append(values)
    return {name: np.concatenate(blocks) for name, blocks in parts.items()}


def _numbers(book: Book, name: str, unit: str, values: Array | None) -> Array:
    cells = book.cells(name) if values is None else []
    stated = np.zeros(len(book), dtype=bool)
    if values is None and name in FRACTIONS and set(map(type, cells)) == {Percent}:
        values, stated = np.array(cells, dtype=np.float64), np.full(len(cells), unit == "%")
    if values is None:
        texts = {cell: _number(cell, name, unit, book.decimal) for cell in set(cells) if isinstance(cell, str)}
        read = [texts[cell] if isinstance(cell, str) else _number(cell, name, unit, book.decimal) for cell in cells]
        for problem in dict.fromkeys(each for each in read if isinstance(each, str)):
            book.fault(np.array([each == problem for each in read]), name, problem)
        values = np.array([math.nan if isinstance(each, str) else each[0] for each in read], dtype=np.float64)
        stated = np.array([isinstance(each, str) or each[1] for each in read], dtype=bool)
    if unit == "%" and not np.any(np.abs(values[~stated]) >= 1):
        either = [book.word(book.columns[name], f"{name} {each}") for each in ("fraction", "%")]
        problem = f"may be a fraction or a percentage: add {columns_flag(either[0])}, or {columns_flag(either[1])}"
        if name not in book.typed_units:
            book.fault(~stated & (np.abs(values) > 0), name, problem, either[:1])
    if unit:
        values = np.where(stated, values, values / 100 if unit == "%" else values * _FACTORS[unit[0]])
    if name in STRIKE_NAMES:
        # Plan statements give shares an exercise price of 0, and a grant price that is their price on that day.
        title = book.header[book.columns[name]] if name in book.columns else ""
        values = np.where(
            ((values == 0) | (not meaning_of(title))) & np.isin(book.claims, ("stock", "cash")), np.nan, values
        )
    low, high, words = NUMBERS[name]
    outside = (values < low) | (values > high)
    book.fault(outside, name, *_why_outside(book, name, words, values[outside]))
    return np.where(outside, np.nan, values)


def _why_outside(book: Book, name: str, words: str, values: Array) -> tuple[str, list[str]]:
    problem = f"is out of range: {name} must be {words}"
    if name == "corr" and values.size and np.all(np.abs(values) <= 100) and not book.units.get(name):
        word = book.word(book.columns[name], "corr %")
        return f"{problem}. For percentages add {columns_flag(word)}", [word]
    return problem, []


def read_switches(book: Book) -> None:
    """A row's yes or no comes before what its kind says."""
    book.switches["hedging"] = np.full(len(book), np.nan)
    for name in (name for name in SWITCHES if name in book.columns):
        cells = book.cells(name)
        answers = {cell: answer_of(cell, name) for cell in set(cells) if not is_missing(cell) or "#" in cell}
        for cell in (cell for cell, answer in answers.items() if answer is None):
            either = (columns_flag(book.cell_word(book.columns[name], cell, x)) for x in ("yes", "no"))
            book.fault([x == cell for x in cells], name, f"is neither yes nor no: add {', or '.join(either)}")
        said = np.array([answers.get(cell) for cell in cells], dtype=np.float64)
        if name == "no_hedge":
            book.fault(said == book.switches["hedging"], name, "contradicts the row's other word on hedging")
            name, said = "hedging", 1 - said
        book.switches[name] = np.where(np.isnan(said), book.switches[name], said)
