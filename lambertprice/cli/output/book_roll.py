"""``--roll-to`` for a book: what has gone, the bridge, and the cells of the positions that are left."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._io.amounts import amount
from lambertprice._io.book.table import Book
from lambertprice._io.sheet import Cell, Percent
from lambertprice._terms.ageing import spelled_dates
from lambertprice._terms.contract import Tranche
from lambertprice._terms.kinds import STRIKE_NAMES
from lambertprice._valuing.book.positions import BookPositions
from lambertprice._valuing.book.rolling import RolledBook, bridge, rolled, with_kept_rows
from lambertprice._valuing.bridge import STEPS
from lambertprice.cli.formats import counted, figure
from lambertprice.cli.inputs.book import Filler, check_fixings
from lambertprice.cli.inputs.book_reading import read_book_file
from lambertprice.cli.notes import described, held_back, note
from lambertprice.cli.output.answer import Block, Table
from lambertprice.cli.output.book import PricedBook, label_columns, name_of, shortened
from lambertprice.cli.output.reports import words
from lambertprice.cli.parsing.cases import add_entries
from lambertprice.cli.parsing.options import Options

_STEPS = STEPS | {"revised data": "Cells of the book that have changed since it was priced"}
_ROUNDING = 1e-9  # of the value: a smaller step is none


def read_book_roll(positions: BookPositions, options: Options) -> RolledBook | None:
    if "roll_to" not in options:
        return None
    roll = rolled(positions, options.get("roll_to"))
    check_fixings(roll.left)
    roll.left.book.check()
    if roll.to != positions.book.valuation_date:
        fixed = ", means so far" * bool(np.any(roll.left.terms["fixed"] > 0))
        note(f"the book's spots{fixed} and vols are taken as they are: see that they hold on {roll.to}")
    return roll


def _as_last_priced(roll: RolledBook, options: Options) -> tuple[BookPositions, float | None]:
    """The book with the flags of its last date, and the value that was kept of that."""
    if (case := options.saved) is None:
        book = roll.before.book
        return roll.before, book.last_value if book.stated_date == book.valuation_date else None
    before = Options(options.command)
    add_entries(before, case, left_out=["book"])
    before.put("book", options.peek("book"))
    if "valuation_date" in options and "valuation_date" not in before:
        before.put("valuation_date", *options.typed["valuation_date"])
    positions = Filler(read_book_file(before), before).positions()
    if "roll_to" in before and before.peek("roll_to") <= roll.to:
        positions = rolled(positions, before.peek("roll_to")).left
    result = case.result
    if result.valuation_date != positions.book.valuation_date:
        return positions, None
    is_same_method = before.peek("method") == options.peek("method")
    return with_kept_rows(positions, result.rows or {}), result.value if is_same_method else None


@dataclass(frozen=True)
class BookRoll:
    roll: RolledBook
    valued: PricedBook
    since: datetime.date | None
    """The date of the last value. Without one there is no bridge."""
    last: float | None = None
    changes: dict[str, float] | None = None

    @classmethod
    def of(cls, roll: RolledBook, valued: PricedBook, options: Options, workers: int) -> BookRoll:
        since = roll.before.book.valuation_date
        try:
            with held_back(Warning):
                old, kept = _as_last_priced(roll, options)
                if (since := old.book.valuation_date) is None:
                    raise ValueError("the book has no date of its own: give it as --valuation-date")
                value = float(valued.totals["all"]["price"])
                return cls(roll, valued, since, *bridge(old, roll.left, value, kept, options.peek("method"), workers))
        except ValueError as error:
            note("there is no bridge, since " + described(error))
            return cls(roll, valued, since)

    @property
    def gone(self) -> list[dict[str, Any]]:
        """Since the last value, if the book was rolled to that before."""
        book = self.roll.before.book
        was_rolled = self.since and self.since != book.valuation_date
        recent = [(row, x) for row, x in self.roll.gone if not (was_rolled and self.since and x.date <= self.since)]
        return [{"row": row, "line": int(book.lines[row])} | each._asdict() for row, each in recent]

    def data(self) -> dict[str, Any]:
        lines = self.roll.before.book.lines
        gone = [{name: value for name, value in each.items() if name != "row"} for each in self.gone]
        vested = [{"line": lines[row], "quantity": count} for row, count in self.roll.vested.items()]
        return {
            "bridge": self.changes and [{"step": step, "change": change} for step, change in self.changes.items()],
            "roll": {"from": self.since, "last_value": self.last, "gone": gone, "vested": vested},
        }

    def sentence(self) -> str:
        rows = len({each["row"] for each in self.gone})
        text = (
            f"In {counted(rows, 'row')}, something has fallen due and is gone." if rows else "Nothing has fallen due."
        )
        if self.last is None or self.since is None:
            return text
        return f"On {words.long_date(self.since)} the value was {self.valued.amount(self.last)}. {text}"

    @property
    def steps(self) -> dict[str, float]:
        """Those that are more than rounding."""
        size = max(abs(self.last or 0), abs(self.valued.totals["all"]["price"]))
        return {step: change for step, change in (self.changes or {}).items() if abs(change) > _ROUNDING * size}

    def blocks(self, most: int = 20, for_clients: bool = False) -> list[Block]:
        day, blocks = words.long_date if for_clients else str, list[Block]()
        if self.last is not None and self.since:
            value = self.valued.totals["all"]["price"]
            written = words.amounts(self.last, value)
            rows = [[f"  {_STEPS[step]}", written(change)] for step, change in self.steps.items()]
            rows = [
                [f"Value on {day(self.since)}", written(self.last)],
                *rows,
                [f"Value on {day(self.roll.to)}", written(value)],
            ]
            blocks.append(Table(["Bridge, in the order of its steps", ""], rows))
        before, gone = self.roll.before, self.gone
        places = label_columns(before.book, 1)
        if gone:
            rows = [
                [
                    f"line {x['line']}",
                    *(shortened(str(before.book.rows[x["row"]][at])) for at in places),
                    name_of(before, x["row"]),
                    day(x["date"]),
                    figure(x["quantity"], 9),
                ]
                for x in gone[:most]
            ]
            title = "Gone" + f", the first {most} of {len(gone):,}" * (len(gone) > most)
            header = [title, *map(before.book.title, places), "claim", "fell due on", "quantity"]
            blocks.append(Table(header, rows, "l" * (len(header) - 1) + "r"))
        if self.roll.left.switches["early_exercise"].any():
            vested = sum(self.roll.vested.values())
            text = f"{figure(vested, 9)} more options have vested. " * bool(vested)
            blocks.append(text + "No option is taken to have been exercised or forfeited.")
        return blocks


class _RolledCells:
    """The typed cells of a rolled book, to which a column is added where an input had none."""

    def __init__(self, book: Book) -> None:
        self.book, self.header, self.rows = book, list(book.header), [list(row) for row in book.typed]
        self.columns = dict(book.columns)

    def put(self, name: str, row: int, cell: Cell) -> None:
        if name not in self.columns:
            self.columns[name] = len(self.header)
            self.header.append(name if name != "weights" else "tranche_weights")
            for cells in self.rows:
                cells.append("")
        self.rows[row][self.columns[name]] = cell

    def count(self, name: str, row: int) -> float | None:
        cell = self.book.rows[row][self.columns[name]] if name in self.book.columns else ""
        number = amount(cell, self.book.decimal)
        factor = {"thousands": 1e3, "millions": 1e6}.get(self.book.units.get(name, ""), 1)
        return number.value * factor if number and number.unit != "%" else None

    def put_count(self, name: str, row: int, count: float) -> None:
        count /= {"thousands": 1e3, "millions": 1e6}.get(self.book.units.get(name, ""), 1)
        self.put(name, row, round(count) if math.isclose(count, round(count), abs_tol=1e-9) else count)

    def put_dates(self, name: str, row: int, schedule: list[Tranche]) -> None:
        if all(each.date and each.years for each in schedule):
            texts = spelled_dates([each.date for each in schedule if each.date])
        else:
            texts = [str(each.date) if each.years else "vested" for each in schedule]
        self.put(name, row, schedule[0].date if len(schedule) == 1 and schedule[0].years else "; ".join(texts))


def cells_that_are_left(roll: RolledBook) -> tuple[list[str], list[list[Cell]]]:
    """The header and the rows of the book as it would be typed anew on the later date."""
    left, before = roll.left, roll.before
    book, cells = left.book, _RolledCells(left.book)
    for row, old in enumerate(np.flatnonzero(np.isin(before.book.lines, book.lines)).tolist()):
        early = left.switches["early_exercise"][row]
        for role in ("maturity", "vesting")[: 1 + bool(early)]:
            name = str(book.origins[role][row]) or role
            schedule = book.schedule(role, row)
            if schedule and row not in book.supplied.get(name, ()):
                cells.put_dates(name, row, schedule)
        if schedule := book.schedule("release_from", row):
            cells.put("release_from", row, schedule[0].date or 0)
        schedule = book.schedule("vesting" if early else "maturity", row)
        if any(not math.isclose(each.share, schedule[0].share) for each in schedule):
            cells.put("weights", row, "; ".join(f"{each.share:.15g}".replace(".", book.decimal) for each in schedule))
        elif "weights" in book.columns:
            cells.put("weights", row, "")
        for name in (name for name in STRIKE_NAMES if np.isnan(book.number(name)[row]) and left.terms[name][row] > 0):
            cells.put(name, row, float(left.terms[name][row]))
        quantity, was = left.terms["quantity"][row], before.terms["quantity"][old]
        _recount(cells, row, quantity, was, roll.vested.get(old, 0.0), early)
    return cells.header, cells.rows


def _recount(cells: _RolledCells, row: int, quantity: float, was: float, vested: float, early: bool) -> None:
    """Bring a row's counts up to date: options that have vested stay, and units that have fallen due do not."""
    if quantity == was and not vested:
        return
    passed, columns = vested if early else was - quantity, cells.book.columns
    if "status" in columns and early:
        cells.put("status", row, "open")
    counts = {name: count for name in columns if (count := cells.count(name, row)) is not None}
    if (
        "vested" in columns
        and "vested" not in counts
        and (share := amount(cells.book.rows[row][columns["vested"]], cells.book.decimal))
    ):
        whole = was / (1 if early else 1 - share.value)
        cells.put("vested", row, Percent(share.value + passed / whole))
        return
    for name, sign in (("vested", 1), ("unvested", -1)):
        if name in counts:
            cells.put_count(name, row, counts[name] + sign * passed)
    if early or counts.keys() & {"vested", "unvested"}:
        return
    own = next((name for name in ("outstanding", "quantity", "contracts", "short") if name in counts), None)
    if own:
        cells.put_count(own, row, counts[own] * quantity / was)
    else:
        cells.put_count("outstanding" if "granted" in counts else "quantity", row, quantity)
