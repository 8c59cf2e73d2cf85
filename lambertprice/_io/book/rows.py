"""Which rows of a book are positions."""

from __future__ import annotations

import math
import re
from bisect import bisect
from collections import Counter
from collections.abc import Collection
from itertools import accumulate, pairwise

from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.amounts import amount, is_amount, is_missing
from lambertprice._io.book.faults import Faults
from lambertprice._io.book.header import Header, stated_date
from lambertprice._io.book.payoffs import kind_of, listed_option
from lambertprice._io.book.times import TENOR
from lambertprice._io.book.words import ASIDES, COUNTS
from lambertprice._io.dates import WRITTEN_DATE, stamp
from lambertprice._io.omissions import is_cut
from lambertprice._io.sheet import Cell, filled_width, listed, shown, text_of

MAX_POSITIONS = 1_000_000
_LAST = 5  # rows in which a total's label is sought in every column
_TIME = re.compile(rf"(?:{TENOR.pattern}|{WRITTEN_DATE})(?:$|[;,|]|\.\.| \d)", re.IGNORECASE)
_TOTAL = re.compile(
    r"\s*((grand |sub-?)?tota(ls?|al|le|lt)|sum(me|ma|a)?|somme|gesamt|razem|итого|合計|合计|all (clients|positions))\b"
    r"|.{1,60} (sub-?)?total\s*$",
    re.IGNORECASE,
)


def position_rows(header: Header, left_out: Collection[int] = ()) -> list[int]:
    """The rows below the header, less totals, comments, repeated headers and the notes at the end."""
    table, known = header.sheet, list(header.columns.values()) or range(len(header.titles))
    rows = range(header.first, len(table.rows))
    if len(rows) > MAX_POSITIONS:
        raise ValueError(f"{table.source} has {len(rows):,} rows, more than the limit of {MAX_POSITIONS:,}: split it")

    def is_note(row: int) -> bool:
        cells = table.rows[row]
        inputs = [table.cell(row, at) for at in known]
        has_input = any(
            is_amount(cell) or kind_of(cell) or stamp(cell) or _TIME.match(text_of(cell)) for cell in inputs
        )
        has_input = has_input or any(map(listed_option, cells[:5]))
        if filled_width(cells) <= 3 and not any(map(is_amount, inputs)) and stated_date(cells) is not None:
            return True
        return not has_input and (filled_width(cells) <= 2 or not any(map(text_of, inputs)))

    end = len(table.rows)
    while end > header.first and is_note(end - 1):
        end -= 1
    skipped = set(range(end, len(table.rows)))
    titles, totals = table.rows[header.row], []
    for row in rows[: end - header.first]:
        cells = table.rows[row]
        label = str(cells[0] or next((cell for cell in cells if cell), ""))
        if row in left_out:
            continue
        if cells == titles or (label.startswith("#") and is_note(row)):
            skipped.add(row)
        elif _TOTAL.match(label) or (row >= end - _LAST and any(_TOTAL.match(str(cell)) for cell in cells)):
            totals.append(row)
    if totals:
        skipped.update(row for row in range(totals[0], end) if is_note(row) and filled_width(table.rows[row]) == 1)
        skipped.update(_true_totals(header, totals, sorted(set(rows) - skipped - {*totals, *left_out})))
    kept = [row for row in rows if row not in skipped and row not in left_out]
    if not totals and _is_bare_total(header, kept):
        skipped.add(kept.pop())
    if skipped := skipped.difference(left_out):
        places = listed([table.lines[row] for row in sorted(skipped)])
        first = shown(next(cell for cell in table.rows[min(skipped)] if text_of(cell)))
        warn(f"{table.source}: left out as totals or notes, not positions: line {places} ({first})", DataWarning)
    if not kept:
        raise ValueError(f"{table.source} has a header but no positions")
    return kept


def _true_totals(header: Header, suspects: list[int], others: list[int]) -> list[int]:
    """Total is a company too: a total lacks an input that all positions have, or holds the sum of their quantities.

    A subtotal holds that of the rows since the last one.
    """
    table = header.sheet
    if not others:
        return []
    full = [at for at in header.columns.values() if not any(map(is_missing, table.column(at, others)))]
    sums = list(accumulate((_quantity(header, row) for row in others), initial=0.0))
    ends = [0, *(bisect(others, row) for row in suspects)]
    return [
        row
        for row, (start, end) in zip(suspects, pairwise(ends), strict=True)
        if (len(others) > 1 and math.isclose(_quantity(header, row), sums[-1]))
        or (
            end - start > 1 - _is_subtotal(table.rows[row])
            and math.isclose(_quantity(header, row), sums[end] - sums[start])
        )
        or any(is_missing(cell := table.cell(row, column)) or _TOTAL.match(str(cell)) for column in full)
    ]


def _is_subtotal(cells: tuple[Cell, ...]) -> bool:
    return any(re.search(r"(?i)sub-?total|\w total", str(cell)) for cell in cells)


def _quantity(header: Header, row: int) -> float:
    cell = next((header.sheet.cell(row, header.columns[name]) for name in COUNTS if name in header.columns), "")
    return number.value if (number := amount(cell, ".") or amount(cell, ",")) else math.nan


def _is_bare_total(header: Header, rows: list[int]) -> bool:
    """Whether the last row, with no label, holds the sum of the quantities and lacks most of what the others have."""
    table, above = header.sheet, rows[:-1]
    if len(above) < 2:
        return False
    full = [at for at in range(len(table.rows[above[0]])) if all(map(text_of, table.column(at, above[:50])))]
    if 2 * sum(not text_of(table.cell(rows[-1], at)) for at in full) < max(len(full), 1):
        return False
    return math.isclose(_quantity(header, rows[-1]), sum(_quantity(header, row) for row in above))


def whole_rows(header: Header, rows: list[int], faults: Faults) -> list[int]:
    """A line that ends before the last input has lost a cell, and there is no telling which. Any short one may have.

    One that runs past the last column has a cell that was split. Both are faults, and are not read further.
    """
    table, width = header.sheet, len(header.titles)
    needed = max((at for name, at in header.columns.items() if name not in ASIDES), default=0) + 1
    if not table.separator:
        return rows
    broken = {}
    for row in (row for row in rows if not needed <= len(table.rows[row]) <= width):
        cells, mark = table.rows[row], repr(table.separator)
        if len(cells) < needed:
            broken[row] = (
                f" has {len(cells)} cells where the inputs take {needed} columns: keep a {mark} for each blank cell"
            )
        elif filled_width(cells) > width:
            broken[row] = (
                f" has {filled_width(cells)} cells where the table has {width} columns: put quotes around any value "
                f"that contains {mark}, or give the extra column a header"
            )
    for row, problem in list(broken.items())[:1000]:
        faults.add(table.lines[row], f"{problem}. It starts with {shown(table.rows[row][0])}")
    if not (rows := [row for row in rows if row not in broken]):
        faults.refuse()
    lengths = Counter(len(table.rows[row]) for row in rows)
    full = min(max(lengths), filled_width(table.rows[header.row]))
    if min(lengths) < full or (len(rows) == 1 and max(lengths) < filled_width(table.rows[header.row])):
        short = [table.lines[row] for row in rows if len(table.rows[row]) < full or len(rows) == 1]
        problem = f"line {listed(short)} has fewer cells than the table: check that none is cut or has shifted"
        warn(f"{table.source}: {problem}", DataWarning)
    elif rows[-1] == len(table.rows) - 1 and is_cut(table, rows, [needed - 1], by_size=False):
        warn(f"{table.where(rows[-1])} ends the file with {shown(table.rows[-1][-1])}, and may be cut", DataWarning)
    return rows
