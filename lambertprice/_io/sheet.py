"""A sheet of cells, wherever it came from, and the limits on its size."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np

Cell: TypeAlias = Any
"""Text; from a workbook also a number, a boolean, a date or a time. An empty cell is ``""``."""

MAX_BYTES = 256_000_000
MAX_CELLS = 25_000_000
BLOCK = 500
"""How many rows to turn into columns at a time: few enough to stay in the processor's cache."""
UNCALCULATED = "is a formula without a stored result: open the file in a spreadsheet, calculate it, and save it"
# In a number format: quoted text, the character after an escape, a padding or a fill sign, and a colour, a currency or
# a condition in brackets. Elapsed time, as in [h]:mm, is none of these.
_FOR_SHOW = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)


class Percent(float):
    """A workbook's number that is displayed as a percentage: 0.3, shown as 30%."""

    __slots__ = ()


class Formula(str):
    """A workbook's formula, in place of the result that the file lacks."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, each with the line on which it starts."""

    source: str
    """How a message names the file, with the sheet if there are several."""
    rows: list[tuple[Cell, ...]]
    """Tuples, because the garbage collector stops visiting them, which keeps large files quick."""
    lines: Sequence[int]
    name: str = ""
    separator: str = ""
    """Empty for a workbook."""
    epoch: datetime = datetime(1899, 12, 30)
    """Day zero of dates that are stored as plain numbers."""
    unit: str = "line"
    ended: bool = True
    """False for text whose last line has no line end, and so may have been cut."""
    offset: int = 0
    """How many of the file's columns lie to the left of these."""

    @functools.cached_property
    def widths(self) -> np.ndarray[Any, np.dtype[np.intp]]:
        """How many cells each row has."""
        return np.fromiter(map(len, self.rows), np.intp, len(self.rows))

    def where(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def column(self, column: int, rows: Sequence[int]) -> list[Cell]:
        table = self.rows
        with suppress(IndexError):
            return [table[row][column] for row in rows]
        return [cells[column] if column < len(cells) else "" for cells in map(table.__getitem__, rows)]

    def cell(self, row: int, column: int) -> Cell:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def part(self, start: int, end: int) -> Sheet:
        """These columns alone, without the rows that are blank in them, or a title over the whole sheet."""
        kept = [(cells[start:end], line) for cells, line in zip(self.rows, self.lines, strict=True)]
        kept = kept[next((row for row, cells in enumerate(self.rows) if any(cells[1:])), 0) :]
        kept = [(cells, line) for cells, line in kept if filled_width(cells)]
        ended = self.ended or not start < len(self.rows[-1]) <= end or kept[-1][1] != self.lines[-1]
        rows, lines = [cells for cells, _ in kept], [line for _, line in kept]
        return replace(self, rows=rows, lines=lines, ended=ended, offset=start)

    def refuse_overflow(self, rows: Sequence[int], width: int) -> None:
        """In a text file, a value past the last column means that the cells before it may have shifted."""
        for row in rows if self.separator and self.widths.max(initial=0) > width else ():
            cells = self.rows[row]
            if len(cells) > width and (filled := filled_width(cells)) > width:
                raise ValueError(
                    f"{self.where(row)} has {filled} cells where the table has {width} columns: put quotes around "
                    f"any value that contains {self.separator!r}, or give the extra column a header"
                )


@functools.lru_cache(maxsize=1024)
def bare_format(style: str) -> str:
    """A number format without what is only for show: ``0.0_%`` leaves room for a percent sign, and is no percentage."""
    return _FOR_SHOW.sub("", style)


def as_displayed(number: float, style: str | None) -> Cell:
    """Keep the two things that a number format adds to the meaning: a percent sign, and an id's leading zeros."""
    if not style or style == "General":
        return number
    sections = bare_format(style).split(";")  # for positive numbers, negative ones, and zero
    style = sections[1 if number < 0 and len(sections) > 1 else 0].strip()
    if "%" in style:
        return Percent(number)
    if not style.strip("0") and number >= 0 and number == int(number) and len(str(int(number))) < len(style):
        return str(int(number)).zfill(len(style))
    return number


def check_bytes(source: str, count: int, verb: str = "is") -> None:
    if count > MAX_BYTES:
        raise ValueError(f"{source} {verb} more than the limit of {MAX_BYTES / 1e6:g} MB: split it")


def check_cells(source: str, count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"{source} spans more than the limit of {MAX_CELLS:,} cells: split it")


def text_of(cell: Cell) -> str:
    """A cell as a label."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(str(cell).split())


def filled_width(cells: Sequence[Cell]) -> int:
    """How many cells there are up to the last that is not blank."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def words_of(cell: Cell) -> list[str]:
    """The words of a label, without case, accents or punctuation: ``"adjClose*"`` gives adj and close."""
    text = unicodedata.normalize("NFKD", text_of(cell)[:300])
    text = unicodedata.normalize("NFC", "".join(c for c in text if not unicodedata.combining(c)))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def key_of(cell: Cell) -> str:
    """What is left of a label when spelling is set aside."""
    return "".join(words_of(cell))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where ``wanted`` is among ``names``: as written, else in any case, else without punctuation."""
    for fold in (text_of, lambda text: text_of(text).casefold(), key_of):
        if (key := fold(wanted)) and (places := [at for at, name in enumerate(names) if fold(name) == key]):
            return places
    return []


def keys(labels: str) -> frozenset[str]:
    """The keys of the labels in a list separated by spaces."""
    return frozenset(map(key_of, labels.split()))


def shown(cell: Cell) -> str:
    """A cell as a message quotes it."""
    text = str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, for a message."""
    text = ", ".join(shown(item) if isinstance(item, str) else str(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"
