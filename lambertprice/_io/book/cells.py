"""The numbers, the kinds of claim, and the answers of yes or no in a book's cells."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.amounts import amount, bare_numbers, is_missing, why_not
from lambertprice._io.book.table import Book
from lambertprice._io.book.words import CLAIMS, FRACTIONS, NUMBERS, SWITCHES, Kind, answer_of, kind_of
from lambertprice._io.sheet import BLOCK, Cell, Percent, text_of
from lambertprice._terms.fields import FIELDS
from lambertprice._terms.kinds import STRIKE_NAMES

_SHORTHAND = re.compile(r"(.*\d) ?(k|m|mm|mn|mio|million|bn|billion)", re.IGNORECASE)
_YEARLY = re.compile(r"(?<=%) ?(p\.?a\.?|per (annum|year))$", re.IGNORECASE)
_FACTORS = {"k": 1e3, "t": 1e3, "m": 1e6, "b": 1e9}
# A row that does not need one of these may say so with a dash or "n/a".
_OPTIONAL = ("strike", "strike2", "exit_rate")


def read_numbers(book: Book, units: dict[str, str]) -> None:
    for name, bare in _bare_columns(book).items():
        book.numbers[name] = _numbers(book, name, units[name], bare)


def _number(cell: Cell, name: str, unit: str, decimal: str) -> tuple[float, bool] | str:
    """A cell's value and whether it states its own unit; or what is wrong with it."""
    if isinstance(cell, str):
        text = cell.strip()
        # Elsewhere "n/a" is a failed look-up, which a default must not paper over.
        if not text or (name in _OPTIONAL and is_missing(text) and not text.startswith("#")):
            return math.nan, True
        if name == "dividend_yield" and (text.lower() in ("none", "nil") or not text.strip("-–—")):
            return 0.0, True
        cell = _YEARLY.sub("", text) if name in FRACTIONS else cell
        short = _SHORTHAND.fullmatch(text) if FIELDS[name].unit.kind == "amount" else None
        if short and (count := amount(short[1], decimal)):
            return count.value * _FACTORS[short[2][0].lower()], True
    found = amount(cell, decimal)
    if found is None:
        return why_not(cell, decimal)
    if found.unit == "%" and name not in FRACTIONS:
        return f"is a percentage, which {name} cannot be"
    if found.unit in ("p", "¢") or (found.unit not in ("", "%") and name in FRACTIONS):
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
        values = np.where(stated, values, values / 100 if unit == "%" else values * _FACTORS[unit[0]])
    if name in STRIKE_NAMES:
        # Plan statements give shares an exercise price of 0.
        values = np.where((values == 0) & np.isin(book.claims, ("stock", "cash")), np.nan, values)
    low, high, words = NUMBERS[name]
    book.refuse((values < low) | (values > high), name, f"is out of range: {name} must be {words}")
    return values


def read_kinds(book: Book, default: str) -> np.ndarray[Any, np.dtype[np.bool_]]:
    """Fill in each row's claim and its switches, and return the rows that name no claim."""
    kinds: list[Kind | None] = [None] * len(book)
    for name in ("claim", "award"):
        cells = book.cells(name) if name in book.columns else []
        known = {cell: kind_of(cell) for cell in set(cells) if text_of(cell)}
        if None in known.values():
            bad = [not kind and known.get(cell, True) is None for kind, cell in zip(kinds, cells, strict=True)]
            book.refuse(bad, name, f"is not one of {', '.join(CLAIMS)}, restricted stock, RSU, option")
        kinds = [kind or known.get(cell) for kind, cell in zip(kinds, cells, strict=True)] if cells else kinds
    distinct = {kind: code for code, kind in enumerate(set(kinds))}
    codes, filled = np.array([distinct[kind] for kind in kinds]), [kind or Kind(default) for kind in distinct]
    book.claims[:] = np.array([kind.claim for kind in filled])[codes]
    for name in ("dividends", "early_exercise"):
        book.switches[name] = np.array([getattr(kind, name) for kind in filled], dtype=np.float64)[codes]
    book.switches["hedging"] = np.full(len(book), np.nan)

    for name in (name for name in SWITCHES if name in book.columns):
        cells = book.cells(name)
        answers = {cell: answer_of(cell, name) for cell in set(cells) if not is_missing(cell) or "#" in cell}
        book.refuse([answers.get(cell, True) is None for cell in cells], name, "is neither yes nor no")
        said = np.array([answers.get(cell) for cell in cells], dtype=np.float64)
        if name == "no_hedge":
            book.refuse(said == book.switches["hedging"], name, "contradicts the row's other word on hedging")
            name, said = "hedging", 1 - said
        book.switches[name] = np.where(np.isnan(said), book.switches[name], said)
    return np.array([kind is None for kind in kinds])
