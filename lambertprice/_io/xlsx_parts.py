"""An .xlsx package, checked against the limits and put in the form that openpyxl reads rightly."""

from __future__ import annotations

import codecs
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from lambertprice._io.sheet import as_displayed, bare_format, check_bytes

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
_CONTENTS = "[Content_Types].xml"
_MEDIA = re.compile(r"(?i)(/|\.(bin|png|jpe?g|gif|[ew]mf|tiff?|bmp|vml|data|pdf|docx?|xls[xm]?|pptx?))$")
_ROOT = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s|<\?[^>]*>|<!--.*?-->)*+<(?:\w+:)?(\w+)", re.DOTALL)
_REFERENCE = re.compile(rb"""(\s(?:Target|PartName)=["'])([^"']*)""")
_NO_LINKS = b'<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"/>'
_EAST_ASIAN_DATES = frozenset(map(str, (*range(27, 32), *range(34, 37), *range(50, 59))))
_PERCENTAGES = {"9": "0%", "10": "0.00%"}  # the built-in ones
_ROW_NUMBER = re.compile(rb"""<(?:\w+:)?row\s(?:[^<>]*?\s)?r=["'](\d+)""")
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_NO_RESULT = re.compile(rb"(?:[/:]f>|<(?:\w+:)?f(?:\s[^<>]*)?/>)\s*(?:<[\w:]*v\s*/>|<[\w:]*v></[\w:]*v>)?\s*</[\w:]*c>")
_CALCULATE_FIRST = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calc(?:Completed|OnSave)=["'](?:0|false)""")
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
# openpyxl deletes "x005F_" from shared text, which turns an escaped escape into a live one. This character hides it.
_SHIELD = "\ufdd0"


class Merge(NamedTuple):
    """A cell that spans several rows, which count from 1."""

    column: int
    top: int
    bottom: int


class Package(NamedTuple):
    data: bytes
    placeholders: bool
    """Whether it says that it was not calculated, as it does when its writer stored 0 for every formula."""
    doubtful: bool
    """Whether any formula may lack its result."""
    styled: bool
    """Whether any number format adds to a number's meaning, other than by making it a date."""
    merged: dict[str, list[Merge]]
    """By the sheet's title."""


def prepared(data: bytes, source: str) -> Package:
    formulas = missing = placeholders = styled = False
    copy, merged, workbook = io.BytesIO(), {}, ""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than the size that an entry declares.
        check_bytes(source, sum(entry.file_size for entry in archive.infolist()), "unpacks to")
        parts = {_part_name(name): archive.read(name) for name in archive.namelist() if not _MEDIA.search(name)}
    if _CONTENTS not in parts:
        raise ValueError(f"{source} holds another archive: unpack it")
    # A part may have any name, so its first tag tells what it is.
    for name, xml in list(parts.items()):
        if b"<!ENTITY" in xml.replace(b"\0", b""):
            raise ValueError(f"{source} defines XML entities, which can unpack without limit: save it again")
        if xml.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            xml = re.sub(r"^<\?xml.*?\?>", "", xml.decode("utf-16")).encode()
        for strict, usual in _STRICT.items():
            xml = xml.replace(strict, usual)
        root = tag[1] if (tag := _ROOT.match(xml)) else b""
        if root == b"styleSheet":
            name = "xl/styles.xml"  # openpyxl looks nowhere else.
            xml, styled = _number_formats(xml, source)
        elif root in (b"Types", b"Relationships"):
            xml = _REFERENCE.sub(lambda each: each[1] + _part_name(each[2].decode()).encode(), xml)
        elif root == b"workbook":
            workbook, placeholders = name, _CALCULATE_FIRST.search(xml) is not None
        elif root == b"chartsheet":
            parts[_links_of(name)] = _NO_LINKS  # openpyxl would read its drawings.
        elif root != b"externalLink" and re.search(rb"<(\w+:)?sheetData", xml):
            _check_rows(xml, source)
            merged[name] = _merged(xml)
            if _FORMULA.search(xml):
                formulas, missing = True, missing or _NO_RESULT.search(xml) is not None
        if parts.get(name) is not _NO_LINKS:
            parts[name] = xml.replace(b"x005F_", f"x005F&#{ord(_SHIELD)};_".encode())
    with zipfile.ZipFile(copy, "w") as target:
        for name, xml in parts.items():
            target.writestr(name, xml)
    sheets = _sheet_parts(parts, workbook) if any(merged.values()) else ()
    by_title = {title: merged.get(part, []) for title, part in sheets}
    return Package(copy.getvalue(), placeholders, missing or (formulas and placeholders), styled, by_title)


def _part_name(name: str) -> str:
    """In one spelling. The format ignores case and escapes in names, and openpyxl does not."""
    name = re.sub("[&<\"']", "_", unquote(name)).replace("\\", "/").lower()
    return _CONTENTS if name == _CONTENTS.lower() else name


def _links_of(part: str) -> str:
    return posixpath.join(posixpath.dirname(part), "_rels", posixpath.basename(part) + ".rels")


def _merged(xml: bytes) -> list[Merge]:
    def column(letters: bytes) -> int:
        return sum(26**power * (letter - 64) for power, letter in enumerate(reversed(letters))) - 1

    ranges = _MERGE.findall(xml, max(xml.rfind(b"sheetData"), 0))
    return [Merge(column(letters), int(top), int(bottom)) for letters, top, bottom in ranges if top != bottom]


def _sheet_parts(parts: dict[str, bytes], workbook: str) -> Iterator[tuple[str, str]]:
    """Each sheet's title, and the part that holds it."""
    links = ElementTree.fromstring(parts[_links_of(workbook)])
    folder = "/" + posixpath.dirname(workbook)
    targets = {link.get("Id"): posixpath.normpath(posixpath.join(folder, link.get("Target", "")))[1:] for link in links}
    for sheet in ElementTree.fromstring(parts[workbook]).findall("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        yield unescaped(sheet.get("name", "")), targets.get(link, "")


def unescaped(text: str) -> str:
    """Text of a prepared package as it was typed: ``_x000D_`` is a carriage return, and ``_x005F_`` an underscore."""
    if "_" not in text:
        return text
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text.replace(_SHIELD, ""))
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _check_rows(xml: bytes, source: str) -> None:
    """openpyxl counts its way up to any row number, and drops a row that is out of order."""
    numbers = [int(number[:20]) for number in _ROW_NUMBER.findall(xml)]
    if max(numbers, default=0) > MAX_ROW:
        raise ValueError(f"{source} has a row number past the limit of {MAX_ROW:,}: it is damaged")
    for above, below in pairwise([0, *numbers]):
        if below <= above:
            raise ValueError(f"{source} has row {below:,} after row {above:,}: it is damaged. Save it again")


def _number_formats(xml: bytes, source: str) -> tuple[bytes, bool]:
    """A style sheet with nothing but number formats, less what is only for show; and whether it is `Package.styled`."""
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
    used = (codes.get(number := style.get("numFmtId", "0"), _PERCENTAGES.get(number)) for style in styles)
    styled = any(type(as_displayed(number, code)) is not int for code in set(used) for number in (1, -1))
    return bytes(ElementTree.tostring(new)), styled
