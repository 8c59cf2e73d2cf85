"""The count of vested units, set against the dates."""

from __future__ import annotations

import math

import numpy as np

from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.table import Book
from lambertprice._io.book.unread import may_hold
from lambertprice._io.book.words import COUNTS
from lambertprice._io.sheet import words_of
from lambertprice._terms.contract import Tranche

_MOST_EQUAL_BLOCKS = 12
_OF_SEVERAL = {"next", "first", "final", "last", "full", "fully", "end"}


def split_by_counts(book: Book) -> None:
    """Where a row says how many units have vested, its dates that lie ahead are for the others alone.

    Vested options stay in the position, as blocks that may be exercised now. Vested stock units have been delivered.
    """
    quantity, unvested, exercised = book.numbers["quantity"], book.number("unvested"), book.number("exercised")
    if not (counted := ~np.isnan(unvested) | (exercised > 0)).any():
        return
    early = book.switches["early_exercise"] == 1
    units = (book.claims == "stock") & (book.traits["vests"] | (book.switches["dividends"] == 0))
    undated, delivered = np.zeros((2, len(book)), dtype=bool)
    for row in np.flatnonzero((early | units) & counted & (quantity > 0)).tolist():
        role = "vesting" if early[row] else "maturity"
        dated = book.schedule(role, row)
        ahead = [each for each in dated if each.years > 0]
        weight = sum(each.share for each in ahead)
        if np.isnan(unvested[row]):  # The schedule is of the whole grant, and what was exercised had vested.
            is_partly = 0 < len(ahead) < len(dated)
            unvested[row] = min(weight * (quantity[row] + exercised[row] * is_partly), quantity[row])
        if not (share := unvested[row] / quantity[row]):
            book.reschedule(role, row, [each._replace(years=0.0, date=None) for each in dated] if weight else dated)
        elif not weight:
            undated[row] = True
        elif early[row]:
            if abs(weight - share) > 0.001:
                book.reschedule(role, row, _blocks(ahead, share / weight, 1 - share))
        elif share < 1 or len(ahead) < len(dated):
            delivered[row], quantity[row] = share < 1, unvested[row]
            book.reschedule(role, row, [each._replace(share=each.share / weight) for each in ahead])
    at = next(book.columns[name] for name in ("unvested", "vested", "status", *COUNTS[:0:-1]) if name in book.columns)
    sentence, advice = may_hold(book, "vesting", undated)
    problem = "leaves units unvested, but the row has no vesting date that lies ahead: give one in a column 'vesting'"
    book.fault(undated & ~book.faulty("maturity", "release"), "vesting", problem + sentence, advice, at)
    if at not in book.chosen:
        word = book.word(at, next(name for name in book.columns if book.columns[name] == at))
        problem = "shows that some units have vested. They have been delivered, so only the others are priced"
        book.doubt(delivered, at, f"{problem}: to accept that, add {columns_flag(word)}")
        problem = "shows that the row has all vested, so it counts at the spot, though it may have been sold"
        book.doubt(units & (unvested == 0) & (quantity > 0), at, f"{problem}: to accept that, add {columns_flag(word)}")


def _blocks(ahead: list[Tranche], scale: float, vested: float) -> list[Tranche]:
    """What has vested is split like the blocks to come, if it makes a few of them."""
    ahead = [each._replace(share=each.share * scale) for each in ahead]
    count = vested / ahead[0].share
    count = round(count) if math.isclose(count, round(count)) and count <= _MOST_EQUAL_BLOCKS else 1
    return [Tranche(0.0, None, vested / count)] * count + ahead if vested else ahead


def doubt_single_dates(book: Book) -> None:
    """A "next" or a "final" vesting date is one of several."""
    at = book.columns.get("vesting")
    if at is not None and at not in book.chosen and _OF_SEVERAL.intersection(words_of(book.header[at])):
        ahead = np.where(book.traits["vests"], book.numbers["maturity"], book.numbers["vesting"]) > 0
        problem = "is taken for all that has yet to vest. If some of it vests on other dates, list them in the cell; "
        book.doubt(ahead & book.filled(at), at, problem + f"if not, add {columns_flag(book.word(at, 'vesting'))}")
