"""Workbooks, written a column at a time and with no library.

XlsxWriter and openpyxl write 16 digits, which changes about a quarter of all doubles, and they make an object of each
cell, which takes five to nine times as long.
"""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from numbers import Integral, Real
from typing import IO
from xml.sax.saxutils import escape

import numpy as np

from lambertprice._io.amounts import amount, bare_numbers
from lambertprice._io.sheet import Cell, Percent, shown

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE_LIKE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_FORMATS = {
    "percent": "0.00%",
    "date": "yyyy-mm-dd",
    "datetime": "yyyy-mm-dd h:mm:ss",
    "time": "h:mm:ss",
    "duration": "[hh]:mm:ss",
}
_STYLES = {name: f' s="{at}"' for at, name in enumerate([*_FORMATS, "quoted"], 1)}
_DAY, _EPOCH = timedelta(days=1), datetime(1899, 12, 30)

_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_PARTS = {"worksheet": "worksheets/sheet1.xml", "styles": "styles.xml", "sharedStrings": "sharedStrings.xml"}


def _links(targets: dict[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{at}" Type="{_LINKS}/{kind}" Target="{target}"/>'
        for at, (kind, target) in enumerate(targets.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _fixed_parts() -> dict[str, str]:
    kind = "application/vnd.openxmlformats-"
    overrides = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{kind}officedocument.spreadsheetml.{name}+xml"/>'
        for name, part in ({"sheet.main": "workbook.xml"} | _PARTS).items()
    )
    codes = dict(enumerate(_FORMATS.values(), 164))
    formats = "".join(f'<numFmt numFmtId="{at}" formatCode="{code}"/>' for at, code in codes.items())
    plain = 'fontId="0" fillId="0" borderId="0"'
    styles = ['numFmtId="0"', *(f'numFmtId="{at}" applyNumberFormat="1"' for at in codes)]
    styles.append('numFmtId="0" quotePrefix="1"')
    cell_styles = "".join(f'<xf {style} {plain} xfId="0"/>' for style in styles)
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{kind}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>',
        "_rels/.rels": _links({"officeDocument": "xl/workbook.xml"}),
        "xl/_rels/workbook.xml.rels": _links(_PARTS),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
        '<sheets><sheet name="Results" sheetId="1" r:id="rId1"/></sheets></workbook>',
        "xl/styles.xml": f'<styleSheet {_MAIN}><numFmts count="{len(codes)}">{formats}</numFmts>'
        '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts><fills count="2">'
        '<fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>'
        '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
        f'<cellStyleXfs count="1"><xf numFmtId="0" {plain}/></cellStyleXfs>'
        f'<cellXfs count="{len(styles)}">{cell_styles}</cellXfs>'
        '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
    }


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _number(value: float, style: str = "") -> str:
    return f"{_STYLES.get(style, '')}><v>{value!r}</v></c>"


class _Cells:
    """Each cell's XML from its reference on, and the workbook's table of texts."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal
        self.texts: dict[str, int] = {}

    def column(self, cells: Sequence[Cell], numeric: bool) -> list[str]:
        if numeric and (values := bare_numbers(cells, self.decimal)) is not None:
            # Plain numbers are stored as they are spelt, which saves finding each one's shortest digits.
            spelt = cells if self.decimal == "." and _are_stored_as_spelt(cells) else values.tolist()
            found = [f"><v>{cell}</v></c>" for cell in spelt]
            for at in np.flatnonzero(np.isnan(values)).tolist():
                found[at] = "/>"
            return found
        return [
            f"><v>{cell!r}</v></c>" if type(cell) is float and cell - cell == 0 else self._cell(cell, numeric)
            for cell in cells
        ]

    def _cell(self, cell: Cell, numeric: bool) -> str:
        if isinstance(cell, str):
            if numeric and (found := amount(cell, self.decimal)):
                return _number(found.value, "percent" if found.unit == "%" else "")
            return self._text(cell)
        if isinstance(cell, bool | np.bool_):
            return f' t="b"><v>{int(cell)}</v></c>'
        if isinstance(cell, Integral):
            return _number(int(cell))
        if isinstance(cell, Real):
            if math.isfinite(cell):
                return _number(float(cell), "percent" if isinstance(cell, Percent) else "")
            return self._text("" if math.isnan(cell) else str(cell))
        if isinstance(cell, date):
            moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
            timed = moment.time() != time()
            # Spreadsheets count a 29 February 1900, and have no dates before that year.
            if (days := (moment.replace(tzinfo=None) - _EPOCH) / _DAY) > 60:
                return _number(days, "datetime" if timed else "date")
            return self._text(str(moment if timed else moment.date()))
        if isinstance(cell, time):
            return _number((datetime.combine(_EPOCH, cell, None) - _EPOCH) / _DAY, "time")
        if isinstance(cell, timedelta):
            return _number(cell / _DAY, "duration")
        return self._text("" if cell is None else str(cell))

    def _text(self, text: str) -> str:
        if not text:
            return "/>"
        if len(text) > 32_767:
            raise ValueError(f"the text {shown(text)} is longer than a worksheet's cell can hold: write .csv")
        style = _STYLES["quoted"] if text[0] in "=#" else ""
        return f'{style} t="s"><v>{self.texts.setdefault(text, len(self.texts))}</v></c>'

    def table_of_texts(self) -> str:
        items = "".join(f'<si><t xml:space="preserve">{escape(text)}</t></si>' for text in self.texts)
        items = _ESCAPE_LIKE.sub("_x005F_", _NOT_IN_XML.sub("\ufffd", items)).replace("\r", "&#13;")
        return f'<sst {_MAIN} uniqueCount="{len(self.texts)}">{items}</sst>'


def _are_stored_as_spelt(cells: Sequence[Cell]) -> bool:
    """For a column of bare numbers: whether none has a space or a leading plus."""
    text = "\n".join(["", *cells]) if set(map(type, cells)) == {str} else ""
    return " " not in text and "\n+" not in text


def write_workbook(
    file: IO[bytes],
    blocks: Iterable[Sequence[Sequence[Cell]]],
    shape: tuple[int, int],
    numeric: Collection[int],
    decimal: str,
) -> None:
    """Write ``blocks`` of columns one below the other. The first block is the header, which is frozen."""
    cells, (height, width), line = _Cells(decimal), shape, 1
    row = '<row r="{0}">' + "".join(f'<c r="{_letters(at)}{{0}}"{{{at + 1}}}' for at in range(width)) + "</row>"
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, xml in _fixed_parts().items():
            archive.writestr(name, _HEAD + xml)
        # No cell takes 70 bytes, and some readers stumble over the larger format where it is not needed.
        with archive.open(f"xl/{_PARTS['worksheet']}", "w", force_zip64=70 * height * width > 2**31) as sheet:
            sheet.write(
                f'{_HEAD}<worksheet {_MAIN}><dimension ref="A1:{_letters(max(width - 1, 0))}{height}"/><sheetViews>'
                '<sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" '
                'state="frozen"/></sheetView></sheetViews><sheetData>'.encode()
            )
            for block in filter(None, blocks):
                columns = [cells.column(column, line > 1 and at in numeric) for at, column in enumerate(block)]
                lines = map(str, range(line, line := line + len(block[0])))
                sheet.write("".join(map(row.format, lines, *columns)).encode())
            sheet.write(b"</sheetData></worksheet>")
        archive.writestr(f"xl/{_PARTS['sharedStrings']}", _HEAD + cells.table_of_texts())
