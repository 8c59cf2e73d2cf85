"""Nothing is left out of a price file in silence: the rows and columns that were not read are accounted for here."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Collection

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._io.amounts import is_amount, is_missing
from lambertprice._io.bars import find_bars, follows, is_whole, may_be_prices, moves_like_a_price
from lambertprice._io.choice import Pick, is_no_price
from lambertprice._io.dates import WRITTEN_DATE, WRITTEN_TIME, stamp, time_of_day
from lambertprice._io.fields import CLOSES, RANGE, date_rank, field_of
from lambertprice._io.layout import Column, PriceTable, is_spoilt, sample
from lambertprice._io.sheet import UNCALCULATED, Formula, Sheet, key_of, listed, shown, text_of, words_of

_HABIT = 5  # rows of one form, after which a last row of another is doubted
_SUMMARY = re.compile(r"(?i)\W*((sub|grand )?totals?|average|mean|sum(me|mary)?|(high|low)(est)?|(max|min)(imum)?)\b")
_INDICATOR = re.compile(r"(?i)(rsi|[sew]?ma|atr|adx)[ _(]?\d|(rsi|macd|signal|p/?e( ratio)?)$")
_DATE_AND_NUMBER = re.compile(
    rf"(?:{WRITTEN_DATE})(?:[ T]{WRITTEN_TIME})?[\s\"',;|]+(?:[A-Z][\w.^=-]*[\s\"',;|]+)?"
    rf"(?!{WRITTEN_DATE})[-$€£]?\d[\d.,]*(?:[\"',;|]|\s+[-\d]|\s*$)"
)


def why_no_table(sheet: Sheet) -> str:
    """What keeps a sheet from being a table of prices."""
    top = sheet.rows[:200]
    for row, cells in enumerate(top):
        if formula := next((cell for cell in cells if isinstance(cell, Formula)), None):
            return f"In {sheet.unit} {sheet.lines[row]}, {shown(formula)} {UNCALCULATED}"
    if any(stamp(cell) for cells in top[1:] for cell in cells[:50]):
        return "It has dates, but no numbers beside them"
    for row, cells in enumerate(top):
        for at, cell in enumerate(cells[:50] if len(cells) > 1 else ()):
            if date_rank(cell) and row + 1 < len(top) and any(map(is_amount, top[row + 1])):
                below = f"{shown(sheet.cell(row + 1, at))} ({sheet.unit} {sheet.lines[row + 1]})"
                return f"Under {shown(cell)}, {below} is not a date in a known form: write dates as 2024-01-15"
    if dated := next((row for row, cells in enumerate(top) if row and re.search(WRITTEN_DATE, str(cells[0]))), None):
        line = f"{sheet.unit} {sheet.lines[dated]}"
        return f"In {line}, {shown(top[dated][0])} has a date, but not in a cell of its own: separate cells by commas"
    if any(is_amount(cell) for cells in top for cell in cells):
        return f"Dates that are plain numbers need a header such as 'date'. Its first row is {listed(top[0])}"
    if header := next((cells for cells in top if any(field_of(cell) or date_rank(cell) for cell in cells)), None):
        return f"It has the header {listed(header)}, but no rows of prices below it"
    return f"It holds no numbers. Its first row is {listed(top[0])}"


def undated_rows(table: PriceTable, used: list[int]) -> list[int]:
    """The lines that may hold a price but have no date. Among the dated rows, such a line is refused."""
    sheet = table.sheet
    first, last = table.rows[0], table.rows[-1]
    heads = {sheet.rows[row] for row in table.heads}
    skipped = []
    for row in np.delete(np.arange(len(sheet.rows)), table.places).tolist():
        cells = sheet.rows[row]
        if _is_split_otherwise(table, row):
            skipped.append(sheet.lines[row])
            continue
        if cells in heads or (table.heads and row < table.heads[0]):
            continue
        cell, inside = sheet.cell(row, table.date), first < row < last
        values = [value for at in used if not is_missing(value := sheet.cell(row, at))]
        priced = any(map(is_amount, values))
        if re.match(r"#\s*[^\W\d]", text_of(cell)) and not priced:
            continue
        if isinstance(cell, Formula) and values:
            raise ValueError(f"{sheet.where(row)}: {shown(cell)} {UNCALCULATED}")
        if (inside and values) or (priced and is_spoilt(cell)):
            raise ValueError(f"{sheet.where(row)}: {shown(cell) if text_of(cell) else 'a blank'} is not a date")
        if (priced and not _SUMMARY.match(text_of(cell))) or (inside and text_of(cell)):
            skipped.append(sheet.lines[row])
    return skipped


def subheading(table: PriceTable, lines: list[int]) -> str:
    """A remark if one of these lines is a lone label among the prices, as heads a second instrument's block."""
    sheet = table.sheet
    for row in (bisect_left(sheet.lines, line) for line in lines):
        labels = [cell for cell in sheet.rows[row] if text_of(cell)]
        if row < table.rows[-1] and len(labels) == 1 and key_of(labels[0]) and not is_amount(labels[0]):
            return (
                f". If {shown(labels[0])} starts another instrument, the two were read as one: name them in a column "
                "'ticker'"
            )
    return ""


def _is_split_otherwise(table: PriceTable, row: int) -> bool:
    """Whether a row has a date and a number, but not in the table's columns: it has another separator, or shifted."""
    text = " ".join(map(text_of, table.sheet.rows[row][:50]))[:1000]
    match = _DATE_AND_NUMBER.search(text)
    return match is not None and len(re.findall(r"[^\s\"',;|]+", text[: match.start()])) <= table.date


def short_rows(table: PriceTable) -> list[int]:
    """The lines of a text file that have fewer cells than the others, or than the header has fields."""
    sheet = table.sheet
    if not sheet.separator:
        return []
    lengths = sheet.widths[table.places]
    usual = min(lengths.max() - np.bincount(lengths)[::-1].argmax(), table.width)
    needed = max([usual, *(each.at + 1 for each in table.columns if each.field in (*CLOSES, *RANGE, "volume"))])
    return [sheet.lines[row] for row in table.places[lengths < needed]]


def is_cut(sheet: Sheet, rows: list[int], used: Collection[int | None], by_size: bool = True) -> bool:
    """Whether a file with no last line end stops within a value of the ``used`` columns, judged by those above.

    Their form tells, and in a history of prices also their size.
    """
    last = len(sheet.rows) - 1
    if sheet.ended or len(rows) < 2:
        return False
    at = len(sheet.rows[last]) - 1
    cell, recent = text_of(sheet.rows[last][at]), [text_of(each) for each in sheet.column(at, rows[-20:-1])]
    if last != rows[-1]:
        return at + 1 < len(sheet.rows[rows[-1]]) and bool(re.fullmatch(r"\d[-/.\d]*", cell))
    if at not in used or not (above := [each for each in recent if not is_missing(each)]):
        return False
    if is_missing(cell):
        return not cell and by_size and len(above) == len(recent) >= _HABIT
    if is_amount(above[-1]):
        return _is_cut_number(cell, above, by_size)
    if stamp(above[-1]):
        *whole, own = (re.findall(r"\d+", each) for each in (*above, cell))
        # Where the year comes last, or leading zeros are written, every date ends in as many digits.
        is_fixed = len(whole[0][-1]) == 4 or any(re.search(r"\b0\d\b|^\d{4}-", each) for each in above)
        return len(own) < min(map(len, whole)) or (is_fixed and len(own[-1]) < min(len(each[-1]) for each in whole))
    labels = set(map(text_of, sheet.column(at, rows[:-1])))
    return cell not in labels and any(label.startswith(cell) for label in labels)


def _is_cut_number(cell: str, above: list[str], by_size: bool) -> bool:
    if len(above) > 1 and all(each[-1] == "%" for each in above):
        return cell[-1] != "%"
    marks = "".join(set(re.findall(r"[.,](?=\d*$)", "\n".join(above), re.MULTILINE))) or ".,"
    whole, decimals = zip(*(re.split(rf"[{marks}](?=\d*$)|$", x, maxsplit=1) for x in (*above, cell)), strict=True)
    lost = min(map(len, decimals[:-1])) - len(decimals[-1])
    # A written last zero shows that the decimals are fixed. Else it takes a few rows, and fewer if more is lost.
    fixed = any(each.endswith("0") and len(each) > 1 for each in decimals[:-1]) or len(above) + 2 * lost - 2 >= _HABIT
    fixed = fixed and len({len(each) for each in decimals[:-1]}) == 1
    # From 100.2 to 99 is a price that fell; from 100.2 to 10 is one that lost a digit.
    shrunk = len(whole[-1]) < len(whole[-2]) and not decimals[-1] and not (cell[0] in "89" and whole[-2][0] == "1")
    return (by_size and shrunk) or (fixed and lost > 0) or cell[-1] in ".,"


def unread_series(table: PriceTable, picks: list[Pick]) -> str:
    """A remark on the columns that may hold other instruments' prices and were not read; empty if there are none."""
    read = {pick.column.at for pick in picks} | {pick.ticker for pick in picks}
    wide = any(pick.column.field not in CLOSES for pick in picks)
    if not wide and (table.name or picks[0].ticker is not None):
        return ""  # The file says whose its columns are.
    rest = [
        column
        for column in table.columns
        if not (column.at in read or column.empty or (column.instrument and column.field))
        and (wide or column.field is None or column.instrument != picks[0].column.instrument)
    ]
    if not rest:
        return ""
    rows, closes = picks[0].rows, [pick.column for pick in picks[:1]]
    closes += [column for column in table.columns if column.field in CLOSES and column.at not in read][:3]
    prices = [sample(table, column, rows) for column in closes]
    has_bars = not wide and any(column.field in RANGE for column in table.columns)
    if not wide and not has_bars:
        has_bars = bool(find_bars(np.array([prices[0], *(sample(table, each, rows) for each in rest[:12])])))

    def is_series(column: Column) -> bool:
        if not column.numeric:
            return wide and _has_units(table, column)
        if not wide and _INDICATOR.match(column.title):
            return False
        values = sample(table, column, rows)
        if is_no_price(table, column):
            is_yield = not is_whole(values) and moves_like_a_price(values)
            return wide and column.field is None and (is_yield or bool(np.isnan(values).all()))
        if column.field is None and wide:
            return column.titled or not is_whole(values)
        if np.isnan(values).all():
            values = sample(table, column, [row for row in rows if is_amount(table.sheet.cell(row, column.at))])
        is_count = is_whole(values) and (has_bars or column.field == "volume" or not moves_like_a_price(values))
        is_pegged = closes[0].field == "price" and column.field is None and len(set(values[values > 0])) == 2
        if not (may_be_prices(values) or (is_pegged and not has_bars)) or (
            is_count and (column.field == "volume" or not is_whole(prices[0]))
        ):
            return False
        if column.field is None and any(map(field_of, words_of(column.title))) and has_bars:
            return False
        return not ((has_bars or column.field in (*RANGE, "other")) and any(follows(values, each) for each in prices))

    if not (titles := [column.title for column in rest if is_series(column)]):
        return ""
    return f"left out {listed(titles)}: if that is another instrument, ask for it with " + Argument("column", titles[0])


def _has_units(table: PriceTable, column: Column) -> bool:
    """Whether a column of text is numbers with words attached, such as ``12 pts``."""
    cells = {text_of(cell) for cell in table.sheet.column(column.at, table.rows[-50:]) if not is_missing(cell)}
    figures = [cell for cell in cells if re.fullmatch(r"(\D{1,8} )?\d[\d.,]*\D{0,12}|\D{1,8}\d+[.,]\d+", cell)]
    return 2 * sum(not stamp(cell) and time_of_day(cell) < 0 for cell in figures) > max(len(cells), 2)
