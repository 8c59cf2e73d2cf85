"""The fast path for a worksheet: cells in the one form that spreadsheet programs write, without an XML parser.

openpyxl still supplies the texts and the styles, and reads every row from the first that has any other form.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

from lambertprice._base.extras import require
from lambertprice._io.sheet import Cell, as_displayed

_CELL = re.compile(
    r'<c r="([A-Z]{1,3})\d+"((?: [st]="\w+")*) ?(?:/>|>(?:<f(?: [^<>]*)?(?:/>|>[^<]*</f>))?'
    r'(?:<v>([^<]*)</v>|<v ?/>|<is><t(?: xml:space="preserve")?>([^<]*)</t></is>)?</c>)'
)
_ROW = re.compile(r'\s*<row r="([1-9]\d{0,6})"[^<>]*>')
_UTF8 = re.compile(r'\ufeff?(<\?xml version="1.0"( encoding="utf-8")?( standalone="\w+")? ?\?>)?\s*<w', re.IGNORECASE)


class UnusualError(Exception):
    """The rest of the sheet needs a parser."""


def _number(text: str) -> float:
    return float(text) if "." in text or "e" in text or "E" in text else int(text)


def _text(text: str) -> str:
    return ElementTree.fromstring(f"<t>{text}</t>").text or "" if "&" in text or "\r" in text else text


def _reader(sheet: Any, attributes: str) -> Callable[[str], Cell]:
    """What turns the stored text of cells with these attributes into their values."""
    given = dict(re.findall(r'(\w)="(\w+)"', attributes))
    kind = given.get("t", "n")
    if kind == "s":
        texts = sheet._shared_strings
        return lambda text: texts[int(text)]
    if kind in ("str", "inlineStr", "e"):
        return _text
    if kind == "b":
        return lambda text: bool(int(text))
    if kind != "n":
        raise UnusualError
    cell = require("openpyxl.cell.read_only", "history").ReadOnlyCell(sheet, 1, 1, 0, "n", int(given.get("s", 0)))
    style, formats = cell.number_format, require("openpyxl.styles.numbers", "history")
    if formats.is_date_format(style):
        moment, lasting = require("openpyxl.utils.datetime", "history").from_excel, formats.is_timedelta_format(style)
        return lambda text: moment(_number(text), sheet.parent.epoch, timedelta=lasting)
    return _number if style == "General" else lambda text: as_displayed(_number(text), style)


def plain_rows(sheet: Any) -> Iterator[list[Cell]]:
    """Every row of an openpyxl read-only sheet, from the first. Raises `UnusualError` where it cannot go on."""
    try:
        with sheet._get_source() as source:
            yield from _rows(sheet, source.read().decode())
    except (AttributeError, LookupError, OverflowError, SyntaxError, ValueError) as error:
        raise UnusualError from error


def _rows(sheet: Any, xml: str) -> Iterator[list[Cell]]:
    at, end = xml.index("<sheetData>") + len("<sheetData>"), xml.rindex("</sheetData>")
    if not _UTF8.match(xml) or "<!" in xml or xml.find("<?", at) >= 0:
        raise UnusualError
    reader = functools.cache(functools.partial(_reader, sheet))
    column_of = functools.cache(require("openpyxl.utils", "history").column_index_from_string)
    line = 0
    while head := _ROW.match(xml, at, end):
        if int(head[1]) <= line:
            raise UnusualError
        at = stop = head.end()
        if not head[0].endswith("/>"):
            stop = xml.index("</row>", at)
        cells = _CELL.findall(xml, at, stop)
        if len(cells) != xml.count("<c", at, stop) or xml.find(":c ", at, stop) >= 0:
            raise UnusualError
        row: list[Cell] = []
        for letters, attributes, value, inline in cells:
            if gap := column_of(letters) - len(row) - 1:
                if gap < 0:
                    raise UnusualError
                row += [""] * gap
            row.append(reader(attributes)(text) if (text := value or inline) else "")
        yield from ([] for _ in range(line + 1, int(head[1])))
        yield row
        line, at = int(head[1]), stop + len("</row>") * (not head[0].endswith("/>"))
    if xml[at:end].strip():
        raise UnusualError
