"""An .xlsx package, checked against the limits and put in the form that openpyxl reads rightly."""

from __future__ import annotations

import io
import re
import zipfile
from itertools import pairwise
from typing import NamedTuple
from xml.etree import ElementTree

from lambertprice._io.sheet import bare_format, check_bytes

MAX_ROW = 1_048_576
MAX_STYLES = 65_490
"""Excel's own limits: the last row of a sheet, and the different formats of cells in a workbook."""
_MAX_STYLE_TAGS = 20 * MAX_STYLES

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
# Strict Open XML is the usual format under other namespaces.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": _MAIN.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
_EAST_ASIAN_DATES = frozenset(map(str, (*range(27, 32), *range(34, 37), *range(50, 59))))
_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?row\s(?:[^<>]*?\s)?r=["'](\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_NO_RESULT = re.compile(rb"(?:[/:]f>|<(?:\w+:)?f(?:\s[^<>]*)?/>)\s*(?:<[\w:]*v\s*/>|<[\w:]*v></[\w:]*v>)?\s*</[\w:]*c>")
_CALCULATE_FIRST = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcCompleted=["'](?:0|false)""")
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
# openpyxl deletes "x005F_" from shared text, which turns an escaped escape into a live one. This character hides it.
_SHIELD = "\ufdd0"


class Package(NamedTuple):
    data: bytes
    placeholders: bool
    """Whether it asks to be calculated on loading, as it does when its writer stored 0 for every formula."""
    doubtful: bool
    """Whether any formula may lack its result."""


def prepared(data: bytes, source: str) -> Package:
    formulas = missing = placeholders = False
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as target:
        # zipfile never yields more than the size that an entry declares.
        check_bytes(source, sum(entry.file_size for entry in archive.infolist()), "unpacks to")
        parts = [name for name in dict.fromkeys(archive.namelist()) if name.endswith((".xml", ".rels"))]
        if "[Content_Types].xml" not in parts:
            raise ValueError(f"{source} holds another archive: unpack it")
        for name in parts:
            xml = archive.read(name)
            if b"<!ENTITY" in xml.replace(b"\0", b""):
                raise ValueError(f"{source} defines XML entities, which can unpack without limit: save it again")
            for strict, usual in _STRICT.items():
                xml = xml.replace(strict, usual)
            if name == "xl/styles.xml":
                xml = _number_formats(xml, source)
            elif b"sheetData" in xml:
                _check_rows(xml, source)
                if _FORMULA.search(xml):
                    formulas, missing = True, missing or _NO_RESULT.search(xml) is not None
            elif b"calcPr" in xml:
                placeholders = placeholders or _CALCULATE_FIRST.search(xml) is not None
            target.writestr(name, xml.replace(b"x005F_", f"x005F&#{ord(_SHIELD)};_".encode()))
    return Package(copy.getvalue(), placeholders, missing or (formulas and placeholders))


def unescaped(text: str) -> str:
    """Text of a prepared package as it was typed: ``_x000D_`` is a carriage return, and ``_x005F_`` an underscore."""
    if "_" not in text:
        return text
    text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text.replace(_SHIELD, ""))
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _check_rows(xml: bytes, source: str) -> None:
    """openpyxl counts its way up to any row number, and drops a row that is out of order."""
    numbers = [int(number[:20]) for number in _ROW_NUMBER.findall(xml)]
    if max(numbers, default=0) > MAX_ROW:
        raise ValueError(f"{source} has a row number past the limit of {MAX_ROW:,}: it is damaged")
    for above, below in pairwise([0, *numbers]):
        if below <= above:
            raise ValueError(f"{source} has row {below:,} after row {above:,}: it is damaged. Save it again")


def _number_formats(xml: bytes, source: str) -> bytes:
    """A style sheet with nothing but each style's number format, less the characters that are only for show."""
    too_many = f"{source} has more than the limit of {MAX_STYLES:,} cell styles: paste its values into a new workbook"
    if xml.count(b"<") > _MAX_STYLE_TAGS:
        raise ValueError(too_many)
    old, new = ElementTree.fromstring(xml), ElementTree.Element("styleSheet", xmlns=_MAIN)
    formats, styles = old.findall("{*}numFmts/{*}numFmt"), old.findall("{*}cellXfs/{*}xf")
    if max(len(formats), len(styles)) > MAX_STYLES:
        raise ValueError(too_many)
    codes = {each.get("numFmtId", "0"): bare_format(each.get("formatCode", "")) or "General" for each in formats}
    kept = ElementTree.SubElement(new, "numFmts")
    for number, code in codes.items():
        ElementTree.SubElement(kept, "numFmt", numFmtId=number, formatCode=code)
    kept = ElementTree.SubElement(new, "cellXfs")
    for number in (style.get("numFmtId", "0") for style in styles):
        is_date = number in _EAST_ASIAN_DATES and number not in codes
        ElementTree.SubElement(kept, "xf", numFmtId="14" if is_date else number)
    return bytes(ElementTree.tostring(new))
