"""Tables inside other files: compressed ones, zip and Parquet."""

from __future__ import annotations

import importlib
import io
import json
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from typing import Any

from lambertprice._base.extras import require
from lambertprice._base.messages import Argument
from lambertprice._io.sheet import Cell, Sheet, check_bytes, check_cells, listed

TABLE_SUFFIX = r"\.(csv|tsv|txt|dat|prn|xls[xm]?|parquet|pq)"
_CLUTTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.|(readme|licen[cs]e|disclaimer)[^/]*$)|/$")
_COMPRESSED = {rb"\x1f\x8b": ("gzip", "gzip"), rb"BZh\d1AY&SY": ("bzip2", "bz2"), rb"\xfd7zXZ\0": ("xz", "lzma")}
_OTHER_PROGRAMS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "a Numbers file",
}


@contextmanager
def damaged(name: str, problem: str, cure: str = "") -> Iterator[None]:
    """On a damaged file, libraries raise nearly anything. Our own refusals start with the file's name, and pass."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(name):
            raise
        raise ValueError(f"{name} {problem} ({error}){cure}") from error


def read_limited(file: Any, name: str, verb: str = "is") -> Any:
    """All the bytes or text of an open file, unless they pass the limit."""
    parts, size = [], 0
    while part := file.read(1 << 20):
        size += len(part)
        check_bytes(name, size, verb)
        parts.append(part)
    return "".join(parts) if parts and isinstance(parts[0], str) else b"".join(parts)


def unpacked(data: bytes, name: str, wanted: str | None) -> tuple[bytes, str | None]:
    """The table in a packed file, and ``wanted`` unless it served to choose it. Other data pass as they are."""
    for mark, (kind, module) in _COMPRESSED.items():
        if re.match(mark, data, re.DOTALL):
            with (
                damaged(name, f"is a damaged {kind} file"),
                importlib.import_module(module).open(io.BytesIO(data)) as file,
            ):
                return read_limited(file, name, "unpacks to"), wanted
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return data, wanted
    with (
        damaged(name, "is a damaged workbook or zip file, or has a password"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        members = archive.namelist()
        if other := next((kind for part, kind in _OTHER_PROGRAMS.items() if part in members), None):
            raise ValueError(f"{name} is {other}: save the table as .xlsx or .csv")
        if "[content_types].xml" in map(str.lower, members):
            return data, wanted
        member, wanted = _one_table({each.filename: each.file_size for each in archive.infolist()}, name, wanted)
        # zipfile never yields more than the size that an entry declares.
        check_bytes(name, archive.getinfo(member).file_size, "unpacks to")
        return archive.read(member), wanted


def _one_table(sizes: dict[str, int], name: str, wanted: str | None) -> tuple[str, str | None]:
    members = [member for member in sizes if not _CLUTTER.search(member.removeprefix("./"))]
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
            f"{name} holds the files {listed(tables, 20)}: choose one, as with "
            + Argument("sheet", next(each for each in tables if 2 * sizes[each] >= max(map(sizes.__getitem__, tables))))
        )
    return named[0], None


def parquet_sheet(data: bytes, name: str) -> Sheet:
    """A Parquet table, with its column names as the first row."""
    arrow = require("pyarrow", "parquet")
    with damaged(name, "is a damaged Parquet file, or is cut short"):
        file = require("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        check_cells(name, sum(chunk.num_values for chunk in chunks))
        check_bytes(name, sum(chunk.total_uncompressed_size for chunk in chunks), "unpacks to")
        # Text is read as codes into a dictionary, or one long value repeated down a column would unpack without limit.
        texts = [each.name for each in file.schema_arrow if "string" in str(each.type) or "binary" in str(each.type)]
        table = arrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read(use_threads=False)
        # pandas stores its index last. It goes first, as in a CSV, where row numbers are known for what they are.
        index, titles = (table.schema.pandas_metadata or {}).get("index_columns", []), table.column_names
        order = sorted(range(len(titles)), key=lambda at: titles[at] not in index)
        columns = [_column(arrow, table.schema.field(at), table.column(at)) for at in order]
    header = tuple(re.sub(r"^__index_level_\d+__$", "", titles[at]) for at in order)
    rows = [header, *zip(*columns, strict=True)] if header else []
    return Sheet(name, rows, range(len(rows)), unit="row")


def _column(arrow: Any, field: Any, values: Any) -> list[Cell]:
    """A period of pandas is stored as a count. It stands for its last day, or if shorter than a day, for its start."""
    tags = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency, chunks = field.type.freq, [chunk.storage for chunk in values.chunks]
    elif tags.get(b"ARROW:extension:name") == b"pandas.period":
        frequency, chunks = json.loads(tags[b"ARROW:extension:metadata"])["freq"], values.chunks
    else:
        return [cell for chunk in values.chunks for cell in _cells(arrow, chunk)]
    pandas = require("pandas", "history")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of frequencies that it will drop
        counts = [count for chunk in chunks for count in chunk.to_pylist()]
        periods = ["" if count is None else pandas.Period(ordinal=count, freq=frequency) for count in counts]
        return [each and _moment(each) for each in periods]


def _moment(period: Any) -> Cell:
    if period.freqstr == "M":  # It may be a contract's delivery month.
        return f"{period.year:04}-{period.month:02}"
    start, end = period.start_time, period.end_time
    return end.date() if end - start > timedelta(hours=23) else start.to_pydatetime()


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
