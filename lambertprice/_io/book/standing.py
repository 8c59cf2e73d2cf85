"""Which rows still stand as positions of their own: those that go on from the row above, and those that are over."""

from __future__ import annotations

import math
import re

import numpy as np

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, is_missing
from lambertprice._io.book import words
from lambertprice._io.book.faults import columns_flag
from lambertprice._io.book.table import Book
from lambertprice._io.sheet import Cell, key_of, listed, shown, text_of, words_of

_OVER = "exercised cancelled canceled forfeited expired lapsed terminated closed sold released settled void voided "
_OVER += "matured assigned paid delivered unwound rejected declined"
_OPEN = "active open outstanding live held holding current granted accepted approved confirmed executed filled locked "
_OPEN += "lockedup inprogress restricted issued vesting unexercised pending valid new"
_STATES = words.by_key({"over": _OVER, "open": _OPEN, "vested": "vested exercisable", "unvested": "unvested nonvested"})
_WHOLLY, _PARTLY = {"fully", "all", "in", "full", "out", "worthless"}, {"partially", "partly", "part", "partial"}
_OWN = (*words.COUNTS, "vesting", "release", "weights", "status")
"""What a tranche never takes from the row above."""


def status_of(cell: Cell) -> str | None:
    """One of "over", "open", "vested", "unvested", "partly over" and "partly vested"; None if it is no status."""
    label = words_of(re.sub(r"[-(,:] ?[^-(,:]*\d.*| on \d.*| \d.*", "", text_of(cell)))
    if label[:1] == ["not"]:
        return {"vested": "unvested", "over": "open"}.get(_STATES.get(label[-1], ""))
    state = _STATES.get("".join(word for word in label if word not in _WHOLLY | _PARTLY))
    return f"partly {state}" if state in ("over", "vested") and _PARTLY.intersection(label) else state


def fill_tranches(book: Book) -> None:
    """A grant is often named on its first row alone. The rows below take from it all but their counts and dates."""
    if "claim" not in book.columns or "claim" in book.flagged:
        return
    named = book.filled(book.columns["claim"])
    if named.all() or not (names := list(book.labels.values())):
        return
    own = {book.columns[name] for name in _OWN if name in book.columns}
    shared = {*book.columns.values(), *names} - own
    dates = [book.columns[name] for name in words.TIMES if name in book.columns]
    edits, heads, head = dict[tuple[int, int], Cell](), dict[int, list[int]](), None
    for row, cells in enumerate(book.rows):
        if named[row] or head is None or not _goes_on(book.rows[head], cells, book.labels, dates):
            head = row if named[row] else None
            continue
        heads.setdefault(head, []).append(row)
        edits |= {(row, at): book.rows[head][at] for at in shared if not text_of(cells[at])}
    if not heads:
        return
    book.edit(edits)
    tranches = listed(book.lines[[row for rows in heads.values() for row in rows]].tolist())
    title = shown(book.title(book.columns["claim"]))
    book.remarks.append(f"line {tranches} has no {title} and no name of its own, so it goes on from the row above")
    _leave_out_sums(book, heads)


def leave_out_grants_over_tranches(book: Book) -> None:
    """Where every row has its grant's name, the first may be the whole grant, and the others its tranches."""
    dates = [book.columns[name] for name in words.TIMES[1:] if name in book.columns]
    if not dates or (at := book.labels.get("name")) is None:
        return
    names, undated = book.column(at), ~np.any([book.filled(column) for column in dates], axis=0)
    heads = {}
    for head in np.flatnonzero(undated & book.filled(at)).tolist():
        others = (row for row in range(head + 1, len(book)) if names[row] != names[head] or undated[row])
        if (rows := list(range(head + 1, next(others, len(book))))) and _is_sum(book, head, rows):
            heads[head] = rows
    if heads:
        shared = {*book.columns.values(), *book.labels.values()} - {book.columns.get(name) for name in _OWN}
        places = ((head, row, column) for head, rows in heads.items() for row in rows for column in shared)
        book.edit({(row, at): book.rows[head][at] for head, row, at in places if not text_of(book.rows[row][at])})
        _leave_out_sums(book, heads)


def _is_sum(book: Book, head: int, rows: list[int]) -> bool:
    at = next((book.columns[name] for name in words.COUNTS if name in book.columns), None)
    cells = ("" if at is None else book.rows[row][at] for row in (head, *rows))
    whole, *parts = (number.value if (number := amount(cell, book.decimal)) else math.nan for cell in cells)
    return math.isclose(whole, sum(parts))


def _goes_on(head: tuple[Cell, ...], cells: tuple[Cell, ...], labels: dict[str, int], dates: list[int]) -> bool:
    """Whether a row has a date, and no name but that of the row above."""
    name = labels.get("name")
    pairs = [(text_of(head[at]), text_of(cells[at])) for at in labels.values()]
    is_named_alike = name is not None and bool(text_of(head[name]))
    is_unnamed = is_named_alike or any(above and not own for above, own in pairs)
    is_unnamed = is_unnamed and all(own in ("", above) for above, own in pairs)
    return is_unnamed and any(text_of(cells[at]) for at in dates)


def _leave_out_sums(book: Book, heads: dict[int, list[int]]) -> None:
    """A first row that holds the sum of its tranches, and no vesting of its own, would count them twice."""
    if (at := next((book.columns[name] for name in words.COUNTS if name in book.columns), None)) is None:
        return
    dates = [book.columns[name] for name in words.TIMES[1:] if name in book.columns] or [book.columns["maturity"]]
    sums = [head for head, rows in heads.items() if _is_sum(book, head, rows)]
    undated = [head for head in heads if all(is_missing(book.rows[head][at]) for at in dates)]
    dated = [head for head in sums if head not in undated and len(heads[head]) > 1]
    book.doubt(np.isin(np.arange(len(book)), dated), at, "is the sum of the rows below it, and is priced beside them")
    if parents := [head for head in undated if head in sums or is_missing(book.rows[head][at])]:
        book.remarks.append(f"line {listed(book.lines[parents].tolist())} only heads its tranches, and is left out")
        book.keep(~np.isin(np.arange(len(book)), parents))


def read_status(book: Book) -> None:
    """Leave out the rows that are over."""
    if "status" not in book.columns:
        for at in book.unsettled:
            if words.VAGUE_NAMES.get(key_of(book.header[at])) == "status" and any(map(status_of, book.sample(at))):
                book.columns["status"] = at
                break
        else:
            return
    at = book.columns["status"]
    states = {cell: status_of(cell) for cell in book.distinct(at) if not is_missing(cell)}
    for cell in (cell for cell, state in states.items() if state is None):
        word = book.cell_word(at, cell, "open")
        cure = f"add {columns_flag(word)} if it is held, or {columns_flag(book.cell_word(at, cell))} to leave it out"
        book.doubt(book.rows_with(at, [cell]), at, f"is no status that is known, and the row is priced: {cure}")
    if not book.columns.keys() & {"outstanding", "exercised", "cancelled"}:
        for cell in (cell for cell, state in states.items() if state == "partly over"):
            word = book.cell_word(at, cell, "open")
            cure = f"if the quantity is what is left, add {columns_flag(word)}"
            book.fault(book.rows_with(at, [cell]), "status", f"does not say how much is left: {cure}", [word])
    if (over := book.rows_with(at, [cell for cell, state in states.items() if state == "over"])).any():
        said = listed(list(dict.fromkeys(text_of(book.rows[row][at]) for row in np.flatnonzero(over))), 4)
        text = f"{book.where(over)}: left out, since {shown(book.title(at))} says {said}"
        if at in book.chosen:
            book.remarks.append(text.removeprefix(f"{book.source}, "))
        else:
            warn(
                f"{text}. If so, add {columns_flag(book.word(at, 'status'))}; if not, {columns_flag(book.word(at))}",
                DataWarning,
            )
        book.keep(~over)
