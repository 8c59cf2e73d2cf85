"""Workbooks, written a column at a time and with no library.

XlsxWriter and openpyxl write 16 digits, which changes about a quarter of all doubles, and they make an object of each
cell, which takes five to nine times as long.
"""

from __future__ import annotations

import itertools
import math
import re
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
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
    "money": "#,##0.00",
    "price": "#,##0.00######",
    "count": "#,##0",
    "decimal": "#,##0.0000",
    "tiny": "0.00E+00",
}
_PLAIN = 'fillId="0" borderId="0" xfId="0"'
_WRAPPED = f'{_PLAIN} applyAlignment="1"><alignment vertical="top" horizontal="left" wrapText="1"/></xf>'
_RIGHT = f'{_PLAIN} applyAlignment="1"><alignment horizontal="right"/></xf>'
_CELL_STYLES = {
    "": f'<xf numFmtId="0" fontId="0" {_PLAIN}/>',
    **{
        name: f'<xf numFmtId="{at}" applyNumberFormat="1" fontId="0" {_PLAIN}/>'
        for at, name in enumerate(_FORMATS, 164)
    },
    "quoted": f'<xf numFmtId="0" quotePrefix="1" fontId="0" {_PLAIN}/>',
    "header": f'<xf numFmtId="0" quotePrefix="1" fontId="1" applyFont="1" {_PLAIN}/>',
    "right header": f'<xf numFmtId="0" quotePrefix="1" fontId="1" applyFont="1" {_RIGHT}',
    "infinite": f'<xf numFmtId="0" fontId="0" {_RIGHT}',
    "prose": f'<xf numFmtId="0" quotePrefix="1" fontId="0" {_WRAPPED}',
}
_STYLES = {name: f' s="{at}"' if at else "" for at, name in enumerate(_CELL_STYLES)}
_DAY, _EPOCH = timedelta(days=1), datetime(1899, 12, 30)

_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_WIDEST = 60  # characters in a column of the table
_REMARK_WIDTHS = (28, 110)


def _links(targets: dict[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{at}" Type="{_LINKS}/{kind}" Target="{target}"/>'
        for at, (target, kind) in enumerate(targets.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _fixed_parts(names: list[str]) -> dict[str, str]:
    """All but the sheets, which have these names, and their texts."""
    kind = "application/vnd.openxmlformats-"
    parts = {f"worksheets/sheet{at}.xml": "worksheet" for at in range(1, len(names) + 1)}
    parts |= {"styles.xml": "styles", "sharedStrings.xml": "sharedStrings"}
    overrides = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{kind}officedocument.spreadsheetml.{name}+xml"/>'
        for part, name in ({"workbook.xml": "sheet.main"} | parts).items()
    )
    sheets = "".join(f'<sheet name="{name}" sheetId="{at}" r:id="rId{at}"/>' for at, name in enumerate(names, 1))
    formats = "".join(
        f'<numFmt numFmtId="{at}" formatCode="{code}"/>' for at, code in enumerate(_FORMATS.values(), 164)
    )
    fonts = "".join(f'<font>{weight}<sz val="11"/><name val="Calibri"/></font>' for weight in ("", "<b/>"))
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{kind}package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>',
        "_rels/.rels": _links({"xl/workbook.xml": "officeDocument"}),
        "xl/_rels/workbook.xml.rels": _links(parts),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{sheets}</sheets></workbook>",
        "xl/styles.xml": f'<styleSheet {_MAIN}><numFmts count="{len(_FORMATS)}">{formats}</numFmts>'
        f'<fonts count="2">{fonts}</fonts><fills count="2">'
        '<fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>'
        '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
        '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
        f'<cellXfs count="{len(_CELL_STYLES)}">{"".join(_CELL_STYLES.values())}</cellXfs>'
        '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
    }


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _number(value: float, style: str = "") -> str:
    return f"{_STYLES[style]}><v>{value!r}</v></c>"


class _Cells:
    """Each cell's XML from its reference on, and the workbook's table of texts."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal
        self.texts: dict[str, int] = {}

    def column(self, cells: Sequence[Cell], numeric: bool, style: str) -> list[str]:
        """``style`` is for the plain numbers. A count must be whole, or its format would hide the fraction."""
        start = f"{_STYLES[style]}><v>"
        values = bare_numbers(cells, self.decimal, marks=False) if numeric else None
        if values is not None and not (style == "count" and np.any(values % 1 > 0)):
            # Plain numbers are stored as they are spelt, which saves finding each one's shortest digits.
            spelt = cells if self.decimal == "." and _are_stored_as_spelt(cells) else values.tolist()
            found = [f"{start}{cell}</v></c>" for cell in spelt]
            for at in np.flatnonzero(np.isnan(values)).tolist():
                found[at] = "/>"
            return found
        quick = style != "count"
        return [
            f"{start}{cell!r}</v></c>"
            if quick and type(cell) is float and cell - cell == 0
            else self._cell(cell, numeric, style)
            for cell in cells
        ]

    def _cell(self, cell: Cell, numeric: bool, style: str) -> str:
        if isinstance(cell, str):
            if not numeric or not (found := amount(cell, self.decimal)):
                return self.text(cell)
            cell = Percent(found.value) if found.unit == "%" else found.value
        if isinstance(cell, bool | np.bool_):
            return f' t="b"><v>{int(cell)}</v></c>'
        if isinstance(cell, Integral):
            return _number(int(cell), style)
        if isinstance(cell, Real):
            if math.isfinite(cell):
                style = "percent" if isinstance(cell, Percent) else "" if style == "count" and cell % 1 else style
                return _number(float(cell), style)
            return self.text("" if math.isnan(cell) else str(cell), "infinite")
        if isinstance(cell, date):
            moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
            timed = moment.time() != time()
            # Spreadsheets count a 29 February 1900, and have no dates before that year.
            if (days := (moment.replace(tzinfo=None) - _EPOCH) / _DAY) > 60:
                return _number(days, "datetime" if timed else "date")
            return self.text(str(moment if timed else moment.date()))
        if isinstance(cell, time):
            return _number((datetime.combine(_EPOCH, cell, None) - _EPOCH) / _DAY, "time")
        if isinstance(cell, timedelta):
            return _number(cell / _DAY, "duration")
        return self.text("" if cell is None else str(cell))

    def text(self, text: str, style: str = "") -> str:
        if not text:
            return "/>"
        if len(text) > 32_767:
            raise ValueError(f"the text {shown(text)} is longer than a worksheet's cell can hold: write .csv")
        style = _STYLES[style or "quoted" * (text[0] in "=#")]
        return f'{style} t="s"><v>{self.texts.setdefault(text, len(self.texts))}</v></c>'

    def table_of_texts(self) -> str:
        items = "".join(f'<si><t xml:space="preserve">{escape(text)}</t></si>' for text in self.texts)
        items = _ESCAPE_LIKE.sub("_x005F_", _NOT_IN_XML.sub("\ufffd", items)).replace("\r", "&#13;")
        return f"<sst {_MAIN}>{items}</sst>"


def _are_stored_as_spelt(cells: Sequence[Cell]) -> bool:
    """For a column of bare numbers: whether none has a space or a leading plus."""
    text = "\n".join(["", *cells]) if set(map(type, cells)) == {str} else ""
    return " " not in text and "\n+" not in text


def _width(title: Cell, cells: Sequence[Cell], style: str) -> int:
    """Room for the header and for what the first cells show. A number that lacks it shows as ####."""

    def length(cell: Cell) -> int:
        if isinstance(cell, datetime):
            return 10 if cell.time() == time() else 19
        if isinstance(cell, float):
            # Two more for a larger number further down.
            return 2 + min(len(f"{cell:,.2f}"), 22) if style in ("money", "count") else 12 if not style else 10
        return len(str(cell)) + (3 if style == "count" else 0)

    return min(max(len(str(title)) + 1, 6, *map(length, cells)) + 2, _WIDEST)


def _sheet_start(widths: Sequence[int], height: int, frozen: bool) -> str:
    pane = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>' * frozen
    columns = "".join(
        f'<col min="{at}" max="{at}" width="{size}" customWidth="1"/>' for at, size in enumerate(widths, 1)
    )
    return (
        f'{_HEAD}<worksheet {_MAIN}><dimension ref="A1:{_letters(max(len(widths) - 1, 0))}{height}"/>'
        f'<sheetViews><sheetView workbookViewId="0">{pane}</sheetView></sheetViews>'
        f"{f'<cols>{columns}</cols>' * bool(columns)}<sheetData>"
    )


def _remarks_sheet(cells: _Cells, remarks: Sequence[Sequence[Cell]]) -> str:
    """Rows of a label and a text. A label alone is a heading."""
    rows = []
    for line, row in enumerate(remarks, 1):
        texts = [str(cell)[:32_000] for cell in row]
        style = "header" if len(texts) == 1 else "prose"
        found = "".join(f'<c r="{_letters(at)}{line}"{cells.text(text, style)}' for at, text in enumerate(texts))
        # Not every program fits a row to its wrapped text on loading.
        needs = [1 + len(text) // size for text, size in zip(texts, _REMARK_WIDTHS, strict=False) if style == "prose"]
        height = min(15 * max(needs, default=1), 400)
        rows.append(f'<row r="{line}" ht="{height}" customHeight="1">{found}</row>')
    return _sheet_start(_REMARK_WIDTHS, len(remarks), frozen=False) + "".join(rows) + "</sheetData></worksheet>"


def write_workbook(
    file: IO[bytes],
    titles: Sequence[str],
    blocks: Iterable[Sequence[Sequence[Cell]]],
    height: int,
    *,
    numeric: Collection[int],
    decimal: str,
    formats: Mapping[int, str],
    remarks: Sequence[Sequence[Cell]],
) -> None:
    """Write ``height`` rows, as ``blocks`` of columns, under a frozen header; and any ``remarks`` on a second sheet."""
    cells, line, blocks = _Cells(decimal), 2, iter(blocks)
    styles = [formats.get(at, "") for at in range(len(titles))]
    first = next(blocks, [[] for _ in titles])
    figures = (at in numeric or any(isinstance(x, Real | date) for x in first[at]) for at in range(len(titles)))
    heads = ["right header" if is_figure else "header" for is_figure in figures]
    row = '<row r="{0}">' + "".join(f'<c r="{_letters(at)}{{0}}"{{{at + 1}}}' for at in range(len(titles))) + "</row>"
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, xml in _fixed_parts(["Results", "Assumptions"] if remarks else ["Results"]).items():
            archive.writestr(name, _HEAD + xml)
        # No cell takes 70 bytes, and some readers stumble over the larger format where it is not needed.
        with archive.open("xl/worksheets/sheet1.xml", "w", force_zip64=70 * height * len(titles) > 2**31) as sheet:
            sheet.write(_sheet_start(list(map(_width, titles, first, styles)), height + 1, frozen=True).encode())
            sheet.write(row.format(1, *map(cells.text, map(str, titles), heads)).encode())
            for block in filter(None, itertools.chain([first], blocks)):
                columns = [cells.column(column, at in numeric, styles[at]) for at, column in enumerate(block)]
                lines = map(str, range(line, line := line + len(block[0])))
                sheet.write("".join(map(row.format, lines, *columns)).encode())
            sheet.write(b"</sheetData></worksheet>")
        if remarks:
            archive.writestr("xl/worksheets/sheet2.xml", _remarks_sheet(cells, remarks))
        archive.writestr("xl/sharedStrings.xml", _HEAD + cells.table_of_texts())
