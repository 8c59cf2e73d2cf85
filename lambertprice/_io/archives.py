"""Tables inside other files: gzip, zip and Parquet."""

from __future__ import annotations

import gzip
import io
import posixpath
import re
import zipfile
import zlib
from decimal import Decimal
from typing import Any

from lambertprice._base.extras import require
from lambertprice._base.messages import Argument
from lambertprice._io.sheet import Cell, Sheet, check_bytes, check_cells, listed

TABLE_SUFFIX = r"\.(csv|tsv|txt|dat|prn|xls[xm]?|parquet|pq)"
_CLUTTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.|(readme|licen[cs]e|disclaimer)[^/]*$)|/$")
_OTHER_PROGRAMS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "a Numbers file",
}


def read_limited(file: Any, name: str, verb: str = "is") -> Any:
    """All the bytes or text of an open file, unless they pass the limit."""
    parts, size = [], 0
    while part := file.read(1 << 20):
        size += len(part)
        check_bytes(name, size, verb)
        parts.append(part)
    return "".join(parts) if parts and isinstance(parts[0], str) else b"".join(parts)


def unpacked(data: bytes, name: str, wanted: str | None) -> tuple[bytes, str | None]:
    """The table in a gzip or zip file, and ``wanted`` unless it served to choose it. Other data pass as they are."""
    if data.startswith(b"\x1f\x8b"):
        try:
            return read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), name, "unpacks to"), wanted
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{name} is a damaged gzip file: {error}") from None
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return data, wanted
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.namelist()
            if kind := next((kind for part, kind in _OTHER_PROGRAMS.items() if part in members), None):
                raise ValueError(f"{name} is {kind}: save the table as .xlsx or .csv")
            if "[Content_Types].xml" in members:
                return data, wanted
            member, wanted = _one_table(members, name, wanted)
            # zipfile never yields more than the size that an entry declares.
            check_bytes(name, archive.getinfo(member).file_size, "unpacks to")
            return archive.read(member), wanted
    except (zipfile.BadZipFile, RuntimeError, OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{name} is a damaged workbook or zip file, or has a password ({error})") from None


def _one_table(members: list[str], name: str, wanted: str | None) -> tuple[str, str | None]:
    members = [member for member in members if not _CLUTTER.search(member.removeprefix("./"))]
    tables = [member for member in members if re.search(rf"(?i){TABLE_SUFFIX}$", member)] or members
    if len(tables) == 1:
        return tables[0], wanted
    if not tables:
        raise ValueError(f"{name} is a zip file with no table in it")

    def spellings(member: str) -> tuple[str, ...]:
        base = posixpath.basename(member).casefold()
        return member.casefold(), base, posixpath.splitext(base)[0]

    named = [member for member in tables if wanted is not None and wanted.casefold() in spellings(member)]
    if len(named) != 1:
        raise ValueError(
            f"{name} holds the files {listed(tables, 20)}: choose one, as with " + Argument("sheet", tables[0])
        )
    return named[0], None


def parquet_sheet(data: bytes, name: str) -> Sheet:
    """A Parquet table, with its column names as the first row."""
    arrow = require("pyarrow", "parquet")
    try:
        file = require("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        check_cells(name, sum(chunk.num_values for chunk in chunks))
        check_bytes(name, sum(chunk.total_uncompressed_size for chunk in chunks), "unpacks to")
        # Text is read as codes into a dictionary, or one long value repeated down a column would unpack without limit.
        texts = [each.name for each in file.schema_arrow if "string" in str(each.type) or "binary" in str(each.type)]
        table = arrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read(use_threads=False)
        columns = [[cell for chunk in column.chunks for cell in _cells(arrow, chunk)] for column in table.columns]
    except (arrow.ArrowException, OSError, OverflowError) as error:
        raise ValueError(f"{name} is a damaged Parquet file, or is cut short ({error})") from None
    header = tuple(re.sub(r"^__index_level_\d+__$", "", title) for title in table.column_names)
    rows = [header, *zip(*columns, strict=True)] if header else []
    return Sheet(name, rows, range(len(rows)), unit="row")


def _cells(arrow: Any, values: Any) -> list[Cell]:
    if arrow.types.is_dictionary(values.type):
        known = _cells(arrow, values.dictionary)
        return ["" if code is None else known[code] for code in values.indices.to_pylist()]
    if arrow.types.is_timestamp(values.type):
        values = values.cast(arrow.timestamp("us", values.type.tz), safe=False)
    return [_cell(value) for value in values.to_pylist()]


def _cell(value: Any) -> Cell:
    if value is None or value != value:
        return ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return float(value) if isinstance(value, Decimal) else str(value) if isinstance(value, list | dict) else value
