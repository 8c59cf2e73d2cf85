"""A book as it was read."""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import is_amount, is_missing
from lambertprice._io.book.faults import MOST_LISTED, Faults, columns_flag
from lambertprice._io.book.header import is_time, name_in_flag
from lambertprice._io.book.words import meaning_of
from lambertprice._io.sheet import UNCALCULATED, Cell, Formula, key_of, listed, shown, text_of
from lambertprice._terms.contract import Tranche

Mask: TypeAlias = Any
"""A boolean for each row."""

ROLES = ("maturity", "vesting", "release_from")
"""The times that a row may have."""
_DIGITS_ALIKE = str.maketrans("0123456789", "3" * 10)
_SAMPLE = 200  # different cells, which tell what a column holds


@dataclass(eq=False)
class Book:
    """Positions in the order of the file. Every array, and ``rows``, has one entry for each."""

    source: str
    lines: np.ndarray[Any, np.dtype[np.int64]]
    header: list[str]
    header_line: int
    rows: list[tuple[Cell, ...]]
    """The cells as they are read, padded to the width of ``header``. The results of an earlier pricing are gone."""
    typed: list[tuple[Cell, ...]]
    """The same as they stand in the file, before any was replaced or filled from above."""
    columns: dict[str, int]
    """Where in ``header`` each input is."""
    units: dict[str, str]
    labels: dict[str, int]
    """Where the holder, the ticker and the name are."""
    chosen: set[int]
    """The columns that ``--columns`` has settled."""
    flagged: Collection[str]
    """The inputs that flags give."""
    separator: str
    decimal: str
    faults: Faults
    repriced: bool = False
    """Whether the file was the output of an earlier pricing."""
    last_value: float | None = None
    """The sum of the bids that it holds."""
    typed_units: Collection[str] = ()
    """The inputs whose unit ``--columns`` states."""
    supplied: dict[str, dict[int, tuple[int, Cell]]] = field(default_factory=dict)
    """Inputs that other columns give, as a symbol gives a strike: by row, that column and the value."""
    sources: dict[int, dict[str, None]] = field(default_factory=dict)
    """By column, the inputs that it gives in such ways."""
    symbols: dict[int, tuple[int, str]] = field(default_factory=dict)
    """By row, the column of an option's symbol, and the ticker in it."""
    claims: Any = None
    """Each row's claim, by its name in `STRIKES`."""
    traits: dict[str, Mask] = field(default_factory=dict)
    """"named": a cell names the claim; "short" and "averaged": it says so; "listed": the row is an exchange's option;
    "vests": its maturity is a vesting; "lengths": it has a length of time; "periods": one that has a start."""
    numbers: dict[str, Array] = field(default_factory=dict)
    """The numbers that the file has, within their domains. A blank is NaN. Times are in years."""
    switches: dict[str, Array] = field(default_factory=dict)
    """"hedging", "dividends", "early_exercise" and "forfeitable": 1 for yes, 0 for no, NaN where the row is silent."""
    schedules: dict[str, dict[int, list[Tranche]]] = field(default_factory=lambda: {role: {} for role in ROLES})
    """By row, each "maturity" and "vesting" that is more than a number of years. ``numbers`` has the last time."""
    origins: dict[str, Any] = field(default_factory=dict)
    """For "maturity" and "vesting", the name of the column that gave it to each row."""
    dates: dict[int, dict[Cell, datetime.date]] = field(default_factory=dict)
    """By column, the cells that were read as one calendar date."""
    valuation_date: datetime.date | None = None
    stated_date: datetime.date | None = None
    """The valuation date that the file gives."""
    doubted: set[int] = field(default_factory=set)
    """The columns that are not read, and have been spoken of."""
    remarks: list[str] = field(default_factory=list)
    """What was read in a way that is worth a note."""
    _faulty: dict[str, set[int]] = field(default_factory=dict)
    _distinct: dict[int, list[Cell]] = field(default_factory=dict)

    _shapes: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, at: int) -> list[Cell]:
        return list(map(itemgetter(at), self.rows))

    def cells(self, name: str) -> list[Cell]:
        """Each row's cell for an input, from its own column or else from one that supplies it."""
        cells = self.column(self.columns[name]) if name in self.columns else [""] * len(self)
        for row, (_, cell) in self.supplied.get(name, {}).items():
            cells[row] = cell
        return cells

    def supply(self, name: str, at: int, row: int, cell: Cell) -> None:
        """Take a row's input from another column, unless the row has it already."""
        if name not in self.columns or is_missing(self.rows[row][self.columns[name]]):
            self.supplied.setdefault(name, {}).setdefault(row, (at, cell))
            self.sources.setdefault(at, {})[name] = None

    def schedule(self, role: str, row: int) -> list[Tranche]:
        """A row's "maturity" or "vesting", date by date."""
        years = float(self.number(role)[row]) if role in self.numbers else math.nan
        return self.schedules[role].get(row) or ([] if math.isnan(years) else [Tranche(years, None)])

    def reschedule(self, role: str, row: int, schedule: list[Tranche]) -> None:
        self.schedules[role][row] = schedule = schedule or [Tranche(0.0, None)]
        self.numbers.setdefault(role, self.number(role))[row] = max(each.years for each in schedule)

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.supplied

    def number(self, name: str) -> Array:
        return self.numbers[name] if name in self.numbers else np.full(len(self), np.nan)

    def distinct(self, at: int) -> list[Cell]:
        """The different cells of a column, in order, without the empty one."""
        if at not in self._distinct:
            self._distinct[at] = [cell for cell in dict.fromkeys(map(itemgetter(at), self.rows)) if cell != ""]
        return self._distinct[at]

    def sample(self, at: int) -> list[Cell]:
        """The first different cells that hold a value."""
        return list(itertools.islice((cell for cell in self.distinct(at) if not is_missing(cell)), _SAMPLE))

    def holds_numbers(self, at: int) -> bool:
        return 2 * sum(is_amount(cell) and not is_time(cell) for cell in self.sample(at)) > len(self.sample(at))

    def holds_times(self, at: int) -> bool:
        return 2 * sum(map(is_time, self.sample(at))) > len(self.sample(at))

    def texts_with(self, at: int, pattern: re.Pattern[str]) -> list[str]:
        """The different texts of a column in which a pattern is found."""
        if at not in self._shapes:  # A million ids have a few shapes, once their digits are alike.
            texts = "\n".join(cell for cell in self.distinct(at) if isinstance(cell, str))
            self._shapes[at] = "\n".join(set(texts.translate(_DIGITS_ALIKE).split("\n")))
        if not pattern.search(self._shapes[at]):
            return []
        return [cell for cell in self.distinct(at) if isinstance(cell, str) and pattern.search(cell)]

    def rows_with(self, at: int, cells: Iterable[Cell]) -> Mask:
        if not (wanted := set(cells)):
            return np.zeros(len(self), dtype=bool)
        return np.fromiter(map(wanted.__contains__, self.column(at)), bool, len(self))

    def filled(self, at: int) -> Mask:
        return ~self.rows_with(at, ["", *filter(is_missing, self.distinct(at))])

    def keep(self, kept: Mask) -> None:
        """Leave out the other rows. No array or table is changed in place, so a copy of the book keeps its own."""
        places = dict(zip(np.flatnonzero(kept).tolist(), itertools.count()))

        def moved(by_row: Mapping[int, Any]) -> dict[int, Any]:
            return {places[row]: value for row, value in by_row.items() if row in places}

        self.rows, self.typed = (list(itertools.compress(rows, kept)) for rows in (self.rows, self.typed))
        self.lines, self.symbols, self._distinct = self.lines[kept], moved(self.symbols), {}
        self.claims = None if self.claims is None else self.claims[kept]
        for name in ("numbers", "switches", "traits", "origins"):
            setattr(self, name, {key: values[kept] for key, values in getattr(self, name).items()})
        for name in ("supplied", "schedules"):
            setattr(self, name, {key: moved(by_row) for key, by_row in getattr(self, name).items()})
        if not self.rows:
            self.faults.add(0, "no position is left, since every row has been exercised, cancelled or closed")
            self.faults.refuse()

    def edit(self, cells: Mapping[tuple[int, int], Cell]) -> None:
        """Read other cells at these rows and columns."""
        self.rows, self._distinct, self._shapes = list(self.rows), {}, {}
        for (row, at), cell in cells.items():
            self.rows[row] = (*self.rows[row][:at], cell, *self.rows[row][at + 1 :])

    @property
    def guessed(self) -> dict[str, str]:
        """For each input whose header is neither its own name nor the user's choice, that header."""
        titles = {name: self.header[at] for name, at in self.columns.items() if at not in self.chosen}
        return {name: title for name, title in titles.items() if not meaning_of(title, {key_of(name): name})}

    @property
    def unread(self) -> list[int]:
        """The columns that hold anything and give no input."""
        read = {*self.columns.values(), *self.sources}
        places = (at for at in range(len(self.header)) if at not in read)
        return [at for at in places if text_of(self.header[at]) or self.sample(at)]

    @property
    def unsettled(self) -> list[int]:
        """Those of them on which the user has not had a word."""
        return [at for at in self.unread if at not in self.chosen]

    def title(self, at: int) -> str:
        return text_of(self.header[at]) or f"column {at + 1}"

    def role(self, name: str) -> str:
        """What the column of an input gives, in words."""
        if name == "release":
            return "vesting, or else maturity" if "maturity" in self.columns else "maturity"
        return "claim where that is blank" if name == "award" else name

    def word(self, at: int, name: str = "") -> str:
        """What tells ``--columns`` that a column gives this input, or none."""
        return f"{name_in_flag(self.header, at)}={name}"

    def cell_word(self, at: int, cell: Cell, text: str = "") -> str:
        """What tells ``--columns`` to read such cells as ``text``, or to leave their rows out."""
        return f"{name_in_flag(self.header, at)}:{text_of(cell)}={text}"

    def either_way(self, at: int, name: str) -> str:
        """Advice on a column that may give an input."""
        return f"if it gives {name}, add {columns_flag(self.word(at, name))}; if not, {columns_flag(self.word(at))}"

    def where(self, rows: Any) -> str:
        """The file, and the first lines of some rows."""
        return f"{self.source}, line {listed(self.lines[rows].tolist(), 5)}"

    def faulty(self, *names: str) -> Mask:
        """The rows in which one of these inputs is already at fault. What follows from that is no further fault."""
        lines = set().union(*(self._faulty.get(name, ()) for name in names))
        return np.isin(self.lines, list(lines)) if lines else np.zeros(len(self), dtype=bool)

    def excuse(self, rows: Any, name: str) -> None:
        """Find no further fault with an input in these rows; for the name "row", with any."""
        self._faulty.setdefault(name, set()).update(np.ravel(self.lines[rows]).tolist())

    def fault(self, bad: Any, name: str, problem: str, advice: Sequence[str] = (), at: int | None = None) -> None:
        """Record a fault of an input in the rows where ``bad`` is true. ``problem`` continues from the cell.

        The cell is the input's own, unless ``at`` names another column.
        """
        if (
            not np.any(bad)
            or not (rows := np.flatnonzero(np.broadcast_to(bad, len(self)) & ~self.faulty(name, "row"))).size
        ):
            return
        self.excuse(rows, name)
        if at is None:
            at = self.supplied.get(name, {}).get(rows[0], (self.columns.get(name), ""))[0]
        if at is None:
            others = (
                "every other line"
                if len(rows) == len(self)
                else f"line {listed(self.lines[rows[1:]].tolist(), MOST_LISTED)}"
            )
            others = f" (see also {others})" * (len(rows) > 1)
            self.faults.add(int(self.lines[rows[0]]), f": {name} " + problem + others, advice)
        else:
            problem = UNCALCULATED if isinstance(self.rows[rows[0]][at], Formula) else problem
            self.faults.add(int(self.lines[rows[0]]), self._of_cells(rows, at, problem, MOST_LISTED), advice)

    def doubt(self, rows: Any, at: int, problem: str) -> None:
        """Warn of the cells of a column in some rows, as `fault` would refuse them."""
        if np.any(rows) and (places := np.flatnonzero(rows & ~self.faulty("row"))).size:
            self.doubted.add(at)
            warn(f"{self.source}, line {self.lines[places[0]]}" + self._of_cells(places, at, problem, 5), DataWarning)

    def _of_cells(self, rows: Any, at: int, problem: str, most: int) -> str:
        def quoted(row: int) -> str:
            return shown(cell) if text_of(cell := self.rows[row][at]) else "a blank"

        first = quoted(rows[0])
        others = [f"{self.lines[row]}" + f": {quoted(row)}" * (quoted(row) != first) for row in rows[1 : most + 1]]
        more = f" and {len(rows) - 1 - most:,} more" * (len(rows) - 1 > most)
        also = f" (see also line {', '.join(others)}{more})" * bool(others)
        return f", column {shown(self.title(at))}: {first} " + problem + also

    def check(self) -> None:
        """Refuse the book if it has any fault."""
        if self.faults.faults:
            self.faults.refuse([self.title(at) for at in self.unsettled])
