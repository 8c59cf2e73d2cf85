"""Where the prices are on a sheet: the date column, the rows of data, the header, and what each column holds."""

from __future__ import annotations

import functools
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice, pairwise, zip_longest

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._io.amounts import amount, bare_numbers, is_amount, is_missing
from lambertprice._io.counted import are_unix_times, stamps_of
from lambertprice._io.dates import Integers, Stamps, as_column, iso_column, stamp
from lambertprice._io.fields import CLOSES, NAMES_A_CONTRACT, TICKERS, date_rank, field_of, is_unit, split_header
from lambertprice._io.sheet import Cell, Formula, Sheet, filled_width, key_of, shown, text_of

_TOP = 200  # The table starts within this many rows that are not blank.
_PRICE = re.compile(r"(?!(1[89]|20)\d{6}\b)\d*(\.\d*)?")  # any plain number but one like 20240115


@dataclass(frozen=True)
class Column:
    at: int
    title: str
    """Its header as written, or the part that names the field; its position if it has no header."""
    field: str | None
    instrument: str
    """The instrument that the header gives it, if any."""
    numeric: bool
    empty: bool
    titled: bool
    decimals: bool
    """Whether its first numbers have any."""
    stack: tuple[str, ...]
    """The cells above it that may belong to its header, from the top down."""

    @property
    def stacked_names(self) -> list[str]:
        """What a header of several rows may be called by: its last word, its last row, its last two, and so on."""
        names = [" ".join(self.stack[at:]) for at in range(len(self.stack))]
        return [*names, self.stack[-1].split()[-1]] if len(self.stack) > 1 else names


@dataclass(frozen=True)
class PriceTable:
    """One date column and the columns that go with it."""

    sheet: Sheet
    date: int
    rows: list[int]
    """Those that have a date, in order."""
    stamps: Stamps
    """Their dates."""
    heads: list[int]
    """The rows that may belong to the header, nearest the data first."""
    columns: list[Column]
    width: int
    """Values in a text file's rows may not run past this many cells."""
    name: str
    """The instrument, where a row above the data gives it."""
    beside: bool
    """Whether other tables stand beside it. Its ``sheet`` then holds its own columns only."""

    @functools.cached_property
    def places(self) -> Integers:
        """``rows`` as an array."""
        return np.fromiter(self.rows, np.int64, len(self.rows))

    @functools.cached_property
    def moments(self) -> dict[int, int]:
        """By row, a number that is equal where date and time are."""
        day = self.stamps["parts"] @ [10**6, 10**4, 1] * 2 + (self.stamps["form"] == "ymd")
        microseconds = np.round(1e6 * (self.stamps["seconds"] + self.stamps["shift"])).astype(np.int64)
        if np.ptp(microseconds):
            day = day * len(day) + np.unique(microseconds, return_inverse=True)[1]
        return dict(zip(self.rows, day.tolist(), strict=True))


def sample(table: PriceTable, column: Column, rows: Iterable[int]) -> Array:
    """A column's numbers in the first hundred of ``rows``, under the decimal mark that reads the most of them."""
    cells = table.sheet.column(column.at, list(islice(rows, 100)))
    if (values := bare_numbers(cells, ".")) is not None:
        return values
    readings = [[number.value if (number := amount(cell, mark)) else np.nan for cell in cells] for mark in ".,"]
    return np.array(min(readings, key=lambda values: np.isnan(values).sum()))


def find_tables(sheet: Sheet) -> list[PriceTable] | None:
    """The table on a sheet, or several that stand side by side, each with its own dates."""
    tables = _tables(sheet)
    if not tables and any(sum(stamp(cell) is not None for cell in row[:50]) > 2 for row in sheet.rows[:20]):
        wide = [row for row, cells in enumerate(sheet.rows) if filled_width(cells) > 1] or [0]
        # A title or a closing note would become a column. Only a name right under the others may be a series.
        end = wide[-1] + 1
        while end < len(sheet.rows) and sheet.lines[end] == sheet.lines[end - 1] + 1:
            end += 1
        turned = list(zip_longest(*sheet.rows[wide[0] : end], fillvalue=""))
        tables = _tables(replace(sheet, rows=turned, lines=range(1, len(turned) + 1), unit="column"))
    return tables or None


def _tables(sheet: Sheet) -> list[PriceTable]:
    dated = _date_columns(sheet)
    if not dated:
        return []
    width = int(sheet.widths.max())

    def merit(at: int) -> tuple[int, int]:
        start, _ = dated[at]
        headers = [text_of(sheet.cell(row, at)) for row in range(max(start - 3, 0), start)]
        rank = -1 if headers and NAMES_A_CONTRACT.match(headers[-1]) else max(map(date_rank, headers), default=0)
        return rank, len(set(sheet.column(at, range(start, len(sheet.rows)))))

    main = max(dated, key=merit) if len(dated) > 1 else min(dated)
    whole = _table(sheet, main, *dated[main])
    for column in whole.columns:
        if not column.numeric and not column.empty and column.at not in dated and date_rank(column.title) == 2:
            # A table that starts far down the sheet.
            dated |= islice(((column.at, (row, False)) for row in whole.rows if stamp(sheet.cell(row, column.at))), 1)
    # A later date column starts a table of its own if there are prices on both sides of it. In a table with one set of
    # fields it is an expiry or the like, unless it has the first one's header.
    closes = Counter(column.field for column in whole.columns if column.field in CLOSES)
    titles = {column.at: key_of(column.title) for column in whole.columns if column.titled}
    numeric = {column.at for column in whole.columns if column.numeric}
    header = {key_of(sheet.cell(row, main)) for row in whole.heads} - {""}
    events = {at for at in dated if at != main and max(closes.values(), default=0) == 1} - {
        at for at in dated if titles.get(at, "").rstrip("0123456789") in header
    }
    edges = [*sorted(dated), width]
    starts = [at for at, end in pairwise(edges) if not numeric.isdisjoint(range(at, end))]
    starts = [at for at in starts if at not in events or (at == starts[0] and closes.total() > 1)]
    if len(dated) > 1 and numeric and min(numeric) < edges[0] and max(numeric) < edges[-2] and not events:
        cuts = [0, *(at + 1 for at in edges[:-2]), width]  # Each table has its dates on its right.
        starts = edges[:-1]
    elif len(starts) < 2:
        return [whole]
    else:
        cuts = [0 if min(numeric) < starts[0] else starts[0], *starts[1:], width]
    tables = []
    for at, (left, right) in zip(starts, pairwise(cuts), strict=True):
        part, (start, loose) = sheet.part(left, right), dated[at]
        tables.append(_table(part, at - left, bisect_left(part.lines, sheet.lines[start]), loose, beside=True))
    return tables


def _date_columns(sheet: Sheet) -> dict[int, tuple[int, bool]]:
    """For each column of dates: its first row of data, and whether plain numbers count as dates in it."""
    top = range(min(len(sheet.rows), _TOP))
    width = max(len(sheet.rows[row]) for row in top)

    @functools.cache
    def figures(row: int) -> set[int]:
        return set(islice((at for at, cell in enumerate(sheet.rows[row]) if is_amount(cell)), 2))

    starts: dict[int, tuple[int, bool]] = {}
    for loose in (False, True):
        for at in range(width):
            cells = sheet.column(at, top)
            head = next((row for row, cell in enumerate(cells[:50]) if loose and date_rank(cell)), -1)
            if loose and (head < 0 or at in starts):
                continue
            # Skipping the cells that are plainly prices keeps very wide files quick.
            likely = cells[head + 1 :] if loose else [each for each in set(cells) if not _PRICE.fullmatch(str(each))]
            if not likely:
                continue
            stamps = stamps_of(likely, sheet.epoch if loose else None)
            rows = [row for row in top[head + 1 :] if stamps.get(cells[row])]
            start = next((row for row in rows if figures(row) - {at}), None)
            if start is None and len(rows) > _TOP / 2 and width > 1:
                start = rows[0]
            if start is None:
                continue
            while start - 1 in rows and not any(map(field_of, sheet.rows[start - 1][at + 1 : at + 9])):
                start -= 1
            below = [cell for cell in cells[start:] if text_of(cell)]
            dates = sum(row >= start for row in rows)
            compact = is_amount(cells[start])  # A volume can look like 20240105 by chance, but not all of them.
            if dates >= (0.9 * sum(map(is_amount, below)) if compact else min(len(below) / 4, 10)):
                starts[at] = (start, loose)
        # Delivery months are no reason to pass over dates that are plain numbers.
        if not all(
            start and NAMES_A_CONTRACT.match(text_of(sheet.cell(start - 1, at))) for at, (start, _) in starts.items()
        ):
            break
    if starts:
        return _without_side_notes(sheet, starts)
    for at in range(width if width > 1 else 0):
        if are_unix_times(cells := sheet.column(at, top)):
            return {at: (next(row for row in top if is_amount(cells[row])), True)}
    return {}


def _without_side_notes(sheet: Sheet, starts: dict[int, tuple[int, bool]]) -> dict[int, tuple[int, bool]]:
    """Drop a column whose few dates are remarks beside the table, with nothing to their right."""
    sample = range(min(len(sheet.rows), _TOP))
    counts = {
        at: sum(bool(text_of(cell)) for cell in sheet.column(at, sample[start:])) for at, (start, _) in starts.items()
    }
    most = max(counts.values())
    return {
        at: (start, loose)
        for at, (start, loose) in starts.items()
        if 2 * counts[at] > most or any(map(is_amount, sheet.rows[start][at + 1 : at + 50]))
    }


def _table(sheet: Sheet, date: int, start: int, loose: bool, beside: bool = False) -> PriceTable:
    span = range(sheet.widths.max())
    below = range(start, len(sheet.rows))
    cells = sheet.column(date, below)
    titled = {key_of(cell): at for at, cell in enumerate(sheet.rows[start - 1])} if loose else {}
    if titled.get("year") == date and "month" in titled:
        pieces = [sheet.column(titled[piece], below) for piece in ("year", "month", "day") if piece in titled]
        cells, loose = ["-".join(map(text_of, each)) for each in zip(*pieces, strict=True)], False
    rows, stamps = list(below), iso_column(cells)
    if stamps is None:
        known = stamps_of(cells, sheet.epoch if loose else None)
        rows = [row for row, cell in zip(below, cells, strict=True) if known[cell]]
        stamps = as_column([written for cell in cells if (written := known[cell])])
    if not rows:
        raise ValueError(f"{sheet.where(start)}: {shown(cells[0])} is not a date")
    samples = {at: _first_values(sheet, at, rows) for at in span if at != date}
    numeric = [at for at, sample in samples.items() if sample and _is_numeric(sheet, at, rows, sample)]
    usual = int(np.bincount(sheet.widths[rows]).argmax())

    first = start
    while first and _is_data(sheet, first - 1, date, numeric):
        first -= 1
    top = max(first - 6, 0)
    # Some publishers put a long run of facts about each series between its name and its prices.
    while top > max(first - 50, 0) and numeric and sheet.lines[top - 1] + first - top + 1 == sheet.lines[first]:
        if not any(text_of(sheet.cell(top - 1, at)) for at in numeric):
            break
        top -= 1
    heads = list(range(first - 1, top - 1, -1))
    labels = [_labels(sheet, row, date, usual, max(numeric, default=0)) for row in heads]
    titles, above = _titles(labels, date, numeric or list(samples))
    names = _instruments(titles, above, span, beside)
    parts = {at: split_header(titles[at]) for at in numeric if titles.get(at) and not field_of(titles[at])}
    fields = Counter(name for name, _ in {(part[0], field_of(part[1])) for part in parts.values() if part})
    split, figures = max(fields.values(), default=0) > 1, set(numeric)
    columns = []
    for at, sample in samples.items():
        title, instrument = titles.get(at, ""), names.get(at, "")
        if split and (part := parts.get(at)):
            instrument, title = part
        field = field_of(title)
        if field == "settle" and sample and all(map(stamp, sample)):
            field = "other"  # the day on which a trade is paid for
        is_numeric = at in figures or (field in CLOSES and any(re.search(r"\d", str(cell)) for cell in sample))
        decimals = is_numeric and any(re.search(r"\d[.,]\d", text_of(cell)) for cell in sample)
        stack = tuple(cells[at] for cells in reversed(labels) if at < len(cells) and cells[at])
        name = title or str(sheet.offset + at + 1)
        columns.append(Column(at, name, field, instrument, is_numeric, not sample, bool(title), decimals, stack))
    widest = max((len(label) for label in labels), default=0) if titles else 0
    if titles and max(map(filled_width, labels)) < widest:
        # A separator at the end of every line makes no column.
        last = [cell for cell in sheet.column(widest - 1, rows) if text_of(cell)]
        if 2 * len(last) < len(rows) and all(map(is_amount, last)):
            widest = max(map(filled_width, labels))
    name = _stated_name(sheet, first) or _name_above(above, numeric)
    return PriceTable(sheet, date, rows, stamps, heads, columns, widest or usual, name, beside)


def _first_values(sheet: Sheet, at: int, rows: list[int]) -> list[Cell]:
    """A column's first twenty cells that are not missing."""
    blocks = (sheet.column(at, rows[start : start + 200]) for start in range(0, len(rows), 200))
    return list(islice((cell for block in blocks for cell in block if cell != "" and not is_missing(cell)), 20))


def _is_data(sheet: Sheet, row: int, date: int, numeric: list[int]) -> bool:
    """Whether a row above the first date has prices, so that it must not pass for a header of numeric tickers."""
    label = sheet.cell(row, date)
    figures = [text_of(cell) for at in numeric if is_amount(cell := sheet.cell(row, at))]
    if not figures or date_rank(label) or key_of(label) in TICKERS[0]:
        return False
    below_header = row > 0 and date_rank(sheet.cell(row - 1, date)) == 2
    return is_spoilt(label) or below_header or not all(map(str.isdigit, figures))


def is_spoilt(cell: Cell) -> bool:
    """Whether a cell that is not a date was probably meant as one."""
    text = text_of(cell)
    return (
        text.startswith("##")
        or text.endswith("!")
        or (len(text) <= 32 and len(re.findall(r"\d", text)) >= 4 and len(re.findall(r"[^\W\d]+", text)) <= 2)
    )


def _is_numeric(sheet: Sheet, at: int, rows: list[int], first: list[Cell]) -> bool:
    """Whether a column holds numbers: mostly so at ``first``, or among a few words that stand for a missing one."""
    if 2 * sum(map(_is_figure, first)) > len(first):
        return True
    distinct = list(islice((cell for cell in dict.fromkeys(sheet.column(at, rows)) if not is_missing(cell)), 200))
    figures = [text_of(cell) for cell in distinct if _is_figure(cell)]
    return 2 * len(figures) + (not all(map(str.isdigit, figures))) > len(distinct)


def _is_figure(cell: Cell) -> bool:
    """A number, or something that starts like one and must not pass for a name."""
    text = text_of(cell)
    if isinstance(cell, Formula):
        return True
    if re.fullmatch(r"[A-Z]{3}10*", text):
        return False  # USD1 and JPY100 name exchange rates.
    return is_amount(cell) or (bool(re.match(r"\W?\d+([.,]\d+)+ ?[^\d:/-]*$", text)) and stamp(cell) is None)


def _labels(sheet: Sheet, row: int, date: int, usual: int, last: int) -> list[str]:
    labels = [text_of(cell) for cell in sheet.rows[row]]
    # R leaves out the header of the row names.
    shifted = sheet.separator and len(labels) == usual - 1 and last >= len(labels)
    if shifted and not date_rank(labels[date] if date < len(labels) else ""):
        named = date > 0 and date_rank(labels[date - 1])
        if named or (date == 0 and (len(labels) > 1 or field_of(labels[0]) or " " not in labels[0])):
            labels.insert(0, "")
    return labels


def _titles(labels: list[list[str]], date: int, numeric: list[int]) -> tuple[dict[int, str], list[list[str]]]:
    """The header proper, by column, and the other rows near it."""

    def merit(cells: list[str]) -> tuple[bool, bool, bool, int, bool, int]:
        titles = [cells[at] for at in numeric if at < len(cells) and cells[at]]
        fields = [field_of(title) for title in titles]
        complete = 2 * len(titles) >= len(numeric)
        return (
            complete
            and 2 * sum(field is not None for field in fields) > len(titles)
            and any(f in CLOSES for f in fields),
            # "Publication date" heads a row of facts, whose cells are dates.
            bool(titles) and date < len(cells) and date_rank(cells[date]) > all(map(stamp, titles)),
            not all(map(is_unit, titles)),
            len(set(titles)),
            bool(cells) and any(key_of(cells[0]) in words for words in TICKERS),
            # Among many rows of facts, each behind its label, the names have none.
            sum(map(bool, cells)) if len(labels) > 6 and date < len(cells) and not cells[date] else 0,
        )

    best = max(labels, key=merit, default=[])
    if not merit(best)[3]:
        return {}, labels
    return dict(enumerate(best)), [cells for cells in labels if cells is not best]


def _instruments(titles: dict[int, str], above: list[list[str]], span: range, beside: bool) -> dict[int, str]:
    """Where the close comes several times, or beside other tables, another header row names the instruments."""
    closes = [at for at in span if field_of(titles.get(at, "")) in CLOSES]
    repeated = len({titles[at] for at in closes}) < len(closes)
    for cells in above if repeated or (beside and closes) else ():
        names, name = {}, ""
        for at in span:
            name = names[at] = (cells[at] if at < len(cells) else "") or name  # A merged cell fills its first column.
        if len({(names[at], titles[at]) for at in closes if names[at] and not is_unit(names[at])}) == len(closes):
            return names
    return {}


def _name_above(above: list[list[str]], numeric: list[int]) -> str:
    """A name that another header row repeats over every column."""
    for cells in above:
        names = {cells[at] if at < len(cells) else "" for at in numeric}
        if len(names) == 1 and len(numeric) > 1 and not any(map(is_unit, names)) and (name := names.pop()):
            return name
    return ""


def _stated_name(sheet: Sheet, start: int) -> str:
    """The instrument in a row such as ``Ticker, ^FCHI`` or ``Symbol: MC``."""
    for cells in sheet.rows[:start]:
        labels = [label.strip() for cell in cells for label in text_of(cell).split(": ", 1) if label.strip()]
        if len(set(labels)) == 2 and key_of(labels[0]) in TICKERS[0] and not date_rank(labels[1]):
            return labels[1]
    return ""
