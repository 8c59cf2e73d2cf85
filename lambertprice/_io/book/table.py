"""A book as it was read."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.book.header import meaning_of
from lambertprice._io.sheet import UNCALCULATED, Cell, Formula, key_of, listed, shown, text_of
from lambertprice._io.write import write_table

_STYLES = {"quantity": "count", "wealth": "count", "spot": "price", "strike": "price", "strike2": "price"}


@dataclass(eq=False)
class Book:
    """Positions in the order of the file. Every array, and ``rows``, has one entry for each."""

    source: str
    lines: np.ndarray[Any, np.dtype[np.int64]]
    header: list[str]
    rows: list[tuple[Cell, ...]]
    """The cells as they were, padded to the width of ``header``. The results of an earlier pricing are gone."""
    columns: dict[str, int]
    """Where in ``header`` each input is."""
    separator: str
    decimal: str
    claims: np.ndarray[Any, np.dtype[np.str_]]
    """One of `CLAIMS`."""
    numbers: dict[str, Array] = field(default_factory=dict)
    """The numbers that the file has, within their domains. A blank is NaN. "maturity" and "vesting" are in years."""
    switches: dict[str, Array] = field(default_factory=dict)
    """"hedging", "dividends" and "early_exercise": 1 for yes, 0 for no, and NaN where the row does not say."""
    schedules: dict[str, dict[int, tuple[float, ...]]] = field(default_factory=dict)
    """By row, each "maturity", "vesting" and "weights" that has several values. ``numbers`` has the last time."""
    dates: dict[int, dict[Cell, datetime.date]] = field(default_factory=dict)
    """By column, the cells that were read as one calendar date."""
    valuation_date: datetime.date | None = None
    stated_date: datetime.date | None = None
    """The valuation date that the file gives."""
    expiring_at_release: Any = False
    """The rows of options whose only date is a release."""
    repriced: bool = False
    """Whether the file was the output of an earlier pricing."""
    doubted: list[str] = field(default_factory=list)
    """The headers of the columns that are not read, and have been warned of."""

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, name: str) -> list[Cell]:
        at = self.columns[name]
        return [row[at] for row in self.rows]

    @property
    def guessed(self) -> dict[str, str]:
        """For each input whose header is not its own name, that header."""
        titles = {name: self.header[at] for name, at in self.columns.items()}
        return {name: title for name, title in titles.items() if not meaning_of(title, {key_of(name): name})}

    @property
    def unread(self) -> list[int]:
        """The columns that hold anything and give no input."""
        places = (at for at in range(len(self.header)) if at not in self.columns.values())
        return [at for at in places if text_of(self.header[at]) or any(text_of(row[at]) for row in self.rows)]

    def title(self, at: int) -> str:
        return text_of(self.header[at]) or f"column {at + 1}"

    def role(self, name: str) -> str:
        """What the column of an input gives, in words."""
        if name == "release":
            return "vesting, or else maturity" if "maturity" in self.columns else "maturity"
        return "claim where that is blank" if name == "award" else name

    def where(self, rows: Any) -> str:
        """The file, and the first lines of some rows."""
        return f"{self.source}, line {listed(self.lines[rows].tolist(), 5)}"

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
            problem = UNCALCULATED if isinstance(cell, Formula) else problem
            message += f", column {shown(self.header[at])}: {shown(cell) if text_of(cell) else 'a blank'} " + problem
        if places.size > 1:
            message += f" (see also line {listed(self.lines[places[1:]].tolist(), 5)})"
        raise ValueError(message)

    def write(
        self,
        path: str | os.PathLike[str],
        results: Mapping[str, Any],
        formats: Mapping[str, str] | None = None,
        remarks: Sequence[Sequence[Cell]] = (),
    ) -> None:
        """Write the book's own cells and then ``results``, with the separator and decimal mark it came with."""
        rows: Sequence[Sequence[Cell]] = self.rows
        dates = dict(self.dates) if os.fspath(path).lower().endswith(".xlsx") else {}
        if "valuation_date" in self.columns and self.valuation_date and self.valuation_date != self.stated_date:
            dates[self.columns["valuation_date"]] = dict.fromkeys(self.cells("valuation_date"), self.valuation_date)
        if dates:
            rows = [[dates[at].get(cell, cell) if at in dates else cell for at, cell in enumerate(row)] for row in rows]
        styles = {self.header[at]: _STYLES[name] for name, at in self.columns.items() if name in _STYLES}
        write_table(
            path,
            self.header,
            rows,
            results,
            separator=self.separator,
            decimal=self.decimal,
            numeric=[at for name, at in self.columns.items() if name in self.numbers or name == "release"],
            formats=styles | dict(formats or {}),
            remarks=remarks,
        )
