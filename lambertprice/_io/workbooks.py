"""The cells of .xlsx and .xls workbooks."""

from __future__ import annotations

import functools
import io
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from datetime import datetime, time
from typing import Any

from lambertprice._base.extras import require
from lambertprice._io.archives import damaged
from lambertprice._io.sheet import Cell, Formula, Percent, Sheet, as_displayed, check_cells, filled_width, listed
from lambertprice._io.xlsx_parts import Merge, Package, prepared, unescaped


def workbook_sheets(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    """The sheet named ``wanted``, or else every sheet that is not hidden."""
    problem, cure = "cannot be read as a workbook: it is damaged or has a password", ". Save it again as .xlsx"
    with damaged(source, problem, cure), warnings.catch_warnings():
        # They tell of styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        return (_xlsx if data.startswith(b"PK") else _xls)(data, source, wanted)


def _chosen(visible: dict[str, bool], source: str, wanted: str | None) -> list[str]:
    if wanted is None:
        return [name for name in visible if visible[name]]
    names = [name for name in visible if name.strip().casefold() == str(wanted).strip().casefold()]
    if not names:
        raise ValueError(f"{source} has no sheet {wanted!r}: its sheets are {listed(list(visible), 20)}")
    return names


def _collect(named: Mapping[str, Iterable[list[Cell]]], source: str, epoch: datetime) -> list[Sheet]:
    result, spanned = [], 0
    for name, content in named.items():
        rows, lines, width, seen = [], [], 0, 0
        for line, row in enumerate(content, 1):
            seen += len(row) or 1
            if not row:
                continue
            if filled := filled_width(row):
                rows.append(tuple(row[:filled]))
                lines.append(line)
                width = max(width, filled)
            check_cells(source, spanned + max(seen, width * len(rows)))
        spanned += max(seen, width * len(rows))
        check_cells(source, spanned)
        label = f"{source}, sheet {name!r}" if len(named) > 1 else source
        result.append(Sheet(label, rows, lines, name=name, epoch=epoch, unit="row"))
    return result


def _unmerged(rows: Iterator[list[Cell]], merged: list[Merge]) -> Iterator[list[Cell]]:
    """A label, a date or a percentage holds for each row that it spans. Another number may be those rows' total."""
    starting: dict[int, list[Merge]] = defaultdict(list)
    for merge in merged:
        starting[merge.top].append(merge)
    held: dict[int, tuple[Cell, int]] = {}
    for line, row in enumerate(rows, 1):
        if held and filled_width(row):
            held = {at: (cell, bottom) for at, (cell, bottom) in held.items() if line <= bottom}
            row += [""] * (max(held, default=0) + 1 - len(row))
            for at, (cell, _) in held.items():
                row[at] = cell
        for at, _, bottom in starting.get(line, ()):
            if at < len(row) and row[at] != "" and isinstance(row[at], str | datetime | Percent):
                held[at] = row[at], bottom
        yield row


def _xlsx(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    package = prepared(data, source)
    load = functools.partial(require("openpyxl", "history").load_workbook, read_only=True, keep_links=False)
    with closing(load(io.BytesIO(package.data), data_only=True)) as book:
        # openpyxl gives either the results of formulas or the formulas, so doubtful results take a second reading.
        formulas = load(io.BytesIO(package.data)) if package.doubtful else None
        sheets = {unescaped(sheet.title): sheet for sheet in book.worksheets}
        names = _chosen({name: sheet.sheet_state == "visible" for name, sheet in sheets.items()}, source, wanted)
        rows = {x: _unmerged(_xlsx_rows(sheets[x], formulas, package), package.merged.get(x, [])) for x in names}
        return _collect(rows, source, book.epoch)


def _xlsx_rows(sheet: Any, formulas: Any, package: Package) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # Many programs declare a wrong size.
    if formulas is None and not package.styled:
        yield from (list(map(_plain, values)) for values in sheet.iter_rows(values_only=True))
        return
    if formulas is None:
        yield from (list(map(_value, cells)) for cells in sheet.iter_rows())
        return
    formulas[sheet.title].reset_dimensions()
    for cells, written in zip(sheet.iter_rows(), formulas[sheet.title].iter_rows(), strict=True):
        yield [_result(cell, twin, package.placeholders) for cell, twin in zip(cells, written, strict=True)]


def _value(cell: Any) -> Cell:
    value = cell.value
    if type(value) is float or type(value) is int:
        return as_displayed(value, cell.number_format)
    return _plain(value)


def _plain(value: Any) -> Cell:
    return unescaped(value) if type(value) is str else "" if value is None else value


def _result(cell: Any, written: Any, placeholders: bool) -> Cell:
    """A formula that was never calculated must pass neither for a blank nor for zero."""
    if written.data_type == "f":
        absent = cell.value is None and cell.data_type == "n"
        if absent or (placeholders and cell.value in (None, 0, "0", time())):
            return Formula(getattr(written.value, "text", written.value))
    return _value(cell)


def _xls(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    xlrd = require("xlrd", "history")
    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, formatting_info=True, logfile=io.StringIO())
    styles = [getattr(book.format_map.get(style.format_key), "format_str", None) for style in book.xf_list]

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_958_466:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return as_displayed(int(cell.value) if cell.value.is_integer() else cell.value, styles[cell.xf_index])
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(name: str) -> Iterator[list[Cell]]:
        sheet = book.sheet_by_name(name)
        merged = [Merge(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells]
        return _unmerged((list(map(value, row)) for row in sheet.get_rows()), merged)

    names = _chosen({sheet.name: not sheet.visibility for sheet in book.sheets()}, source, wanted)
    epoch = datetime(1904, 1, 1) if book.datemode else datetime(1899, 12, 30)
    return _collect({name: rows(name) for name in names}, source, epoch)
