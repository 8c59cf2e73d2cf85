"""From a path or an open file to sheets of cells: format, encoding and separator, all from the content."""

from __future__ import annotations

import codecs
import csv
import functools
import io
import os
import re
from collections import Counter
from collections.abc import Callable
from itertools import repeat
from operator import itemgetter
from typing import IO, Any, TypeAlias, TypeVar

from lambertprice._base.messages import Argument
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.aligned import count_aligned, split_aligned
from lambertprice._io.archives import parquet_sheet, read_limited, unpacked
from lambertprice._io.sheet import Sheet, check_bytes, check_cells, listed
from lambertprice._io.workbooks import workbook_sheets

Source: TypeAlias = "str | os.PathLike[str] | IO[Any]"
Found = TypeVar("Found")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An old code page gives itself away by how it spells "date" or "close".
_CODE_PAGES = {
    "cp932": ("日付", "終値"),
    "gb18030": ("日期", "收盘"),
    "cp950": ("日期", "收盤"),
    "cp949": ("날짜", "일자", "종가"),
    "cp1251": ("Дата", "ДАТА", "дата"),
    "cp1250": ("Zamknięcie",),
}
_SEPARATORS = "\t;|,"
_RARE_SEPARATOR = re.compile(r"\d{4}(?:[-/.]?\d\d){0,2}q?([~^:#\x01\x1f])(?!\d\d:)")
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<!\d),|,(?! ?\d)")


def name_of(source: Source) -> str:
    """The file's name without its folder; empty for a stream that has none."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
    return os.path.basename(os.fsdecode(name)) if isinstance(name, str | os.PathLike) else ""


def find_table(
    source: Source,
    sheet: str | None,
    find: Callable[[Sheet], Found | None],
    why_not: Callable[[Sheet], str],
    weighty: Callable[[Found], bool],
) -> Found:
    """What ``find`` makes of the one sheet in which it finds anything. ``why_not`` explains a failure.

    A cover sheet may hold a stray date or label, so a find that is not ``weighty`` yields to one that is.
    """
    name = name_of(source) or "the input"
    sheets = _sheets(_content(source, name), name, sheet)
    if not any(each.rows for each in sheets):
        raise ValueError(f"{name} is empty")
    candidates = [(each.name, table) for each in sheets if each.rows and (table := find(each)) is not None]
    if not candidates:
        largest = max(sheets, key=lambda each: len(each.rows))
        raise ValueError(f"{largest.source}: " + why_not(largest))
    if len(candidates) > 1:
        contents = {each.name for each in sheets if _lists_sheets(each, [name for name, _ in candidates])}
        candidates = [each for each in candidates if weighty(each[1])] or candidates
        candidates = [each for each in candidates if each[0] not in contents] or candidates
    if len(candidates) > 1:
        names, lengths = [name for name, _ in candidates], {each.name: len(each.rows) for each in sheets}
        longest = max(lengths[name] for name in names)
        raise ValueError(
            f"{name} has a table on each of the sheets {listed(names, 20)}: choose one, as with "
            + Argument("sheet", next(name for name in names if 2 * lengths[name] > longest))
        )
    return candidates[0][1]


def _lists_sheets(sheet: Sheet, names: list[str]) -> bool:
    """Whether it is a table of contents: a short sheet with one row for each of the others."""
    others = [name for name in names if name != sheet.name]
    if len(sheet.rows) > 2 * len(others) + 20:
        return False
    places = [[row for row, cells in enumerate(sheet.rows) if name in cells] for name in others]
    return all(len(rows) == 1 and rows[0] for rows in places) and len(set(map(tuple, places))) == len(others) > 1


def _content(source: Source, name: str) -> Any:
    if isinstance(source, str | os.PathLike):
        if re.match(r"(https?|ftp)://", os.fsdecode(source)):
            raise ValueError(f"{source} is an address, not a file: download it first")
        with open(os.path.expanduser(source), "rb") as file:
            check_bytes(name, os.fstat(file.fileno()).st_size)
            return read_limited(file, name)
    if not hasattr(source, "read"):
        raise TypeError(Argument("source") + f" must be a path or an open file, got {type(source).__name__}")
    try:
        return read_limited(source, name)
    except UnicodeDecodeError as error:
        raise ValueError(f"{name} is not {error.encoding} text: pass its path, or open it in binary mode") from None


def _sheets(content: bytes | str, name: str, sheet: str | None) -> list[Sheet]:
    if isinstance(content, bytes):
        content, sheet = unpacked(content, name, sheet)
        if content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
            return [parquet_sheet(content, name)]
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return workbook_sheets(content, name, sheet)
        content = _decoded(content, name)
    # A text file is its own only sheet, so that one `sheet` can serve a mixed list of files.
    return [_split(content.lstrip("\ufeff").rstrip("\x1a\0"), name)]


def _decoded(data: bytes, name: str) -> str:
    head = data[:4096]
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and head.rstrip(b"\0").count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{name} is neither text nor an Excel workbook, or is cut short: {error}") from None
    for encoding, words in _CODE_PAGES.items():
        if any(word.encode(encoding) in head for word in words):
            return data.decode(encoding, "replace")
    # Western text has its accented letters one or two at a time.
    if b"\0" not in head and re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        warn(f"{name} is not UTF-8 and was read as Windows-1252, so names may be garbled: save as UTF-8", DataWarning)
    return data.decode("cp1252", "replace")


def _separator(text: str) -> str:
    """The separator that most lines have outside quotes; a space for aligned columns; empty if there is none."""
    lines = [line for line in re.split("[\r\n]+", _QUOTED.sub("q", text[:500_000]), maxsplit=500)[:500] if line.strip()]
    votes: Counter[str] = Counter()
    for line in lines:
        present = [separator for separator in _SEPARATORS if separator in line.strip(" ")]
        if len(present) > 1 and present[-1] == "," and not _COMMA_OUTSIDE_NUMBER.search(line):
            present.pop()
        for separator in present:
            votes[separator] += 1
    best = max(_SEPARATORS, key=votes.__getitem__)
    aligned = count_aligned([line[:1000] for line in lines[:200]])
    if aligned > min(votes[best], 100) or (aligned and best == "," and aligned >= votes[best] - 1):
        return " "
    if votes[best]:
        return best
    rare = Counter(match[1] for line in lines if (match := _RARE_SEPARATOR.search(line)))
    return next((separator for separator, count in rare.items() if 2 * count >= len(lines)), "")


def _split(text: str, name: str) -> Sheet:
    if "\0" in text[:4096] and len(re.findall("[\0-\x08]", text[:4096])) > 4:
        raise ValueError(f"{name} is neither text nor an Excel workbook: save it as .csv or .xlsx")
    if re.match(r'\s*(<(!doctype|html|\?xml|table)\b|\{\s*"|\[\s*[\[{]|%PDF)', text[:1000], re.IGNORECASE):
        raise ValueError(f"{name} is a web page, XML, JSON or PDF, not a table: save the table as .csv or .xlsx")
    declared = re.match(r'"?sep=([^\w"\r\n])"?(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text)
    check_cells(name, max(text.count("\n"), text.count("\r")) + (text.count(separator) if separator.strip() else 0))
    if separator == " ":
        check_cells(name, text.count(" ") - text.count("  ") * 2)
        aligned = split_aligned(re.split("\r\n?|\n", text.expandtabs()))
        text, separator = "\n".join(map("\t".join, aligned)), "\t"
    rows, lines = _rows(text, name, separator or ",")
    if not separator and rows and all(len(row) == 1 and "\n" not in row[0] for row in rows):
        # A spreadsheet that opened the file as one column saves each whole line in quotes.
        inner = "\n".join(row[0] for row in rows)
        if (inner_separator := _separator(inner)).strip() and inner_separator in rows[0][0]:
            check_cells(name, inner.count(inner_separator))
            separator = inner_separator
            rows, places = _rows(inner, name, separator)
            lines = [lines[place - 1] for place in places]
    sheet = Sheet(name, rows, lines, separator=separator or ",", ended=text.rstrip(" ").endswith(("\n", "\r")))
    check_cells(name, len(rows) * int(sheet.widths.max(initial=0)))
    return sheet


def _is_open(line: str, separator: str) -> bool:
    """Whether a line ends within a quoted cell."""
    return line.count('"') % 2 == 1 and line[: line.rindex('"')].rstrip(" ")[-1:] in ("", separator)


def _plain_rows(text: str, separator: str) -> list[tuple[str, ...]] | None:
    """The fast path, for text without quotes in which no row is blank."""
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\n").split("\n")
    if max(map(len, lines)) > csv.field_size_limit():
        return None
    rows = list(map(tuple, map(str.split, lines, repeat(separator))))
    return rows if "".join(rows[0]).strip() and all(map(str.strip, map(itemgetter(0), rows[1:]))) else None


def _rows(text: str, name: str, separator: str) -> tuple[list[tuple[str, ...]], list[int]]:
    if '"' not in text and "'" not in text[:1] and (plain := _plain_rows(text, separator)):
        return plain, list(range(1, len(plain) + 1))
    physical = io.StringIO(text, newline="").readlines()
    padded = f'{separator} "' in text
    quote = "'" if re.match(rf"'[^'\r\n]*'{re.escape(separator)}'", text) else '"'
    records = functools.partial(csv.reader, delimiter=separator, skipinitialspace=padded, quotechar=quote)
    reader = records(physical)
    rows, lines, done = [], [], 0
    try:
        for row in reader:
            if reader.line_num > done + 1 or (reader.line_num == len(physical) and _is_open(physical[-1], separator)):
                # A stray quote swallows the lines after it, and a cut leaves one open: such a record must be valid.
                next(records(physical[done : reader.line_num], strict=True))
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(tuple(row))
                lines.append(done + 1)
            done = reader.line_num
    except csv.Error as error:
        problem = ", or a cell is too long" if "limit" in str(error) else ": it is a stray, or the file is cut short"
        raise ValueError(f"{name}, line {done + 1}: a quote is not closed{problem}") from None
    return rows, lines
