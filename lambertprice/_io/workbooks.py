"""The cells of .xlsx and .xls workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from typing import Any

from lambertprice._base.extras import require
from lambertprice._io.sheet import Cell, Sheet, as_displayed, check_bytes, check_cells, filled_width, listed

_UNCALCULATED = re.compile(rb"(?:</f>|<f(?: [^<>]*)?/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")


def workbook_sheets(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    """The sheet named ``wanted``, or else every sheet that is not hidden."""
    try:
        with warnings.catch_warnings():
            # They tell of styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            return (_xlsx if data.startswith(b"PK") else _xls)(data, source, wanted)
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        # On a damaged file these libraries raise nearly anything. Our own refusals start with the file's name.
        if isinstance(error, ValueError) and str(error).startswith(source):
            raise
        raise ValueError(
            f"{source} cannot be read as a workbook: it is damaged or has a password ({error}). Save it again as .xlsx"
        ) from error


def _chosen(visible: dict[str, bool], source: str, wanted: str | None) -> list[str]:
    if wanted is None:
        return [name for name in visible if visible[name]]
    names = [name for name in visible if name.strip().casefold() == str(wanted).strip().casefold()]
    if not names:
        raise ValueError(f"{source} has no sheet {wanted!r}: its sheets are {listed(list(visible), 20)}")
    return names


def _collect(named: dict[str, Iterable[list[Cell]]], source: str, epoch: datetime) -> list[Sheet]:
    result, spanned = [], 0
    for name, content in named.items():
        rows, lines, width, seen = [], [], 0, 0
        for line, row in enumerate(content, 1):
            seen += len(row) or 1
            if filled := filled_width(row):
                rows.append(tuple(row[:filled]))
                lines.append(line)
                width = max(width, filled)
            check_cells(source, spanned + max(seen, width * len(rows)))
        spanned += max(seen, width * len(rows))
        label = f"{source}, sheet {name!r}" if len(named) > 1 else source
        result.append(Sheet(label, rows, lines, name=name, epoch=epoch, unit="row"))
    return result


def _xlsx(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    uncalculated = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than the size that an entry declares.
        check_bytes(source, sum(entry.file_size for entry in archive.infolist()), "unpacks to")
        parts = [entry for entry in archive.infolist() if entry.filename.endswith((".xml", ".rels"))]
        if not any(entry.filename.endswith("workbook.xml") for entry in parts):
            raise ValueError(f"{source} is an archive but not an .xlsx workbook: unpack it, or save it as .xlsx")
        for entry in parts:
            xml = archive.read(entry)
            if b"<!ENTITY" in xml.replace(b"\0", b""):
                raise ValueError(f"{source} defines XML entities, which can unpack without limit: save it again")
            uncalculated = uncalculated or (b"<f" in xml and _UNCALCULATED.search(xml) is not None)
    load = require("openpyxl", "history").load_workbook
    with closing(load(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
        formulas = load(io.BytesIO(data), read_only=True, keep_links=False) if uncalculated else None
        names = _chosen({sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, source, wanted)
        return _collect({name: _xlsx_rows(book[name], formulas) for name in names}, source, book.epoch)


def _xlsx_rows(sheet: Any, formulas: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # Many programs declare a wrong size.
    twin = None
    if formulas is not None:
        formulas[sheet.title].reset_dimensions()
        twin = formulas[sheet.title].iter_rows(values_only=True)
    for cells in sheet.iter_rows():
        row = []
        written = next(twin) if twin else None
        for at, cell in enumerate(cells):
            value = cell.value
            if value is None:
                # A formula that was never calculated must not pass for a blank.
                value = str(written[at]) if written and written[at] and cell.data_type == "n" else ""
            elif type(value) is float or type(value) is int:
                value = as_displayed(value, cell.number_format)
            row.append(value)
        yield row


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
        return (list(map(value, row)) for row in book.sheet_by_name(name).get_rows())

    names = _chosen({sheet.name: not sheet.visibility for sheet in book.sheets()}, source, wanted)
    epoch = datetime(1904, 1, 1) if book.datemode else datetime(1899, 12, 30)
    return _collect({name: rows(name) for name in names}, source, epoch)
