"""Tables written as .csv or .xlsx, whole or not at all, in which text stays text."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, time
from typing import IO, Any

import numpy as np

from lambertprice._base.files import written_whole
from lambertprice._io.amounts import is_amount
from lambertprice._io.sheet import BLOCK, Cell, Percent, key_of
from lambertprice._io.xlsx_out import write_workbook

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")
_SIGNED_NUMBER = re.compile(r" *[-+][\d.,]*([eE][-+]?\d+)?%? *")
_SUSPECT = re.compile(r"\n(?=[^\S\n]|[-=+@＝＋－＠])(?!-[0-9.,]+(?:[eE][-+]?[0-9]+)?\n)")
"""In cells that are joined by line ends: all that `_FORMULA` may match, but for plain negative numbers."""


def check_table_path(path: str | os.PathLike[str]) -> str:
    """``".csv"`` or ``".xlsx"``, from the name. Call it before long work, so that a wrong name fails early."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".csv", ".xlsx"):
        raise ValueError(f"cannot write {os.fspath(path)}: the name must end in .csv or .xlsx")
    return suffix


def write_table(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Sequence[Sequence[Cell]],
    results: Mapping[str, Any] | None = None,
    *,
    separator: str = ",",
    decimal: str = ".",
    numeric: Collection[int] = (),
    formats: Mapping[str, str] | None = None,
    remarks: Sequence[Sequence[Cell]] = (),
    leading: Sequence[int] = (),
) -> None:
    """Write ``rows`` under ``header``, followed by one column for each of ``results``.

    A result whose name is taken gets a number: ``price_2``. NaN is left blank and infinities are the text ``inf``
    and ``-inf``. ``separator`` and ``decimal`` apply to CSV. In a workbook all text is stored as text, except
    that in the columns whose places are in ``numeric`` it is stored as the number it spells under ``decimal``.
    Only a workbook shows ``formats``, which by header or result are "money", "price", "count", "decimal", "tiny" or
    "percent", and ``remarks``, which are rows of a label and a text for a second sheet. The columns whose places
    are in ``leading`` are moved to the front.
    """
    suffix = check_table_path(path)
    titles, added = list(header), []
    for name, values in (results or {}).items():
        if np.shape(values) != (len(rows),):
            raise ValueError(f"the result {name!r} has shape {np.shape(values)} for {len(rows):,} rows")
        taken, title, count = set(map(key_of, titles)), name, 1
        while key_of(title) in taken:
            count += 1
            title = f"{name}_{count}"
        titles.append(title)
        added.append(values if isinstance(values, np.ndarray) else list(values))
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"every row must have {len(header)} cells, as the header has")
    order = [*leading, *(at for at in range(len(titles)) if at not in leading)]
    names, titles = [*header, *(results or ())], [titles[at] for at in order]
    blocks = ([block[at] for at in order] for block in _blocks(rows, added))

    if suffix == ".xlsx":
        if len(rows) >= 1_048_576 or len(titles) > 16_384:
            raise ValueError(f"{len(rows):,} rows by {len(titles):,} columns do not fit in a worksheet: write .csv")
        with _opened(path, "wb") as file:
            styles = {place: formats[names[at]] for place, at in enumerate(order) if formats and names[at] in formats}
            numeric = [place for place, at in enumerate(order) if at in numeric]
            write_workbook(
                file, titles, blocks, len(rows), numeric=numeric, decimal=decimal, formats=styles, remarks=remarks
            )
        return
    parts = []
    top: list[Sequence[Cell]] = [[title] for title in titles]
    for block in itertools.chain([top], blocks):
        columns = [_csv_column(column, separator, decimal) for column in block]
        lines = map(separator.join, zip(*columns, strict=True))
        parts.append("".join([(line or '""') + "\r\n" for line in lines]))
    # Without a byte-order mark Excel garbles accents; with one, some programs garble the first name.
    with _opened(path, encoding="utf-8" if all(map(str.isascii, parts)) else "utf-8-sig") as file:
        file.writelines(parts)


@contextmanager
def _opened(path: str | os.PathLike[str], mode: str = "w", encoding: str = "utf-8") -> Iterator[IO[Any]]:
    """As `written_whole`. On Windows a file cannot be replaced while a spreadsheet has it open."""
    try:
        with written_whole(path, mode, encoding=encoding) as file:
            yield file
    except PermissionError as error:
        name = os.path.abspath(os.path.expanduser(path))
        if not (os.path.isfile(name) and os.access(name, os.W_OK) and os.access(os.path.dirname(name), os.W_OK)):
            raise
        cause = "It seems to be open in Excel or another program: close it there, or choose another name"
        raise PermissionError(error.errno, cause, os.fspath(path)) from error


def _blocks(rows: Sequence[Sequence[Cell]], added: list[Any]) -> Iterator[list[Sequence[Cell]]]:
    """Runs of rows, each as columns."""
    for start in range(0, len(rows), BLOCK):
        run = slice(start, start + BLOCK)
        results = (values[run].tolist() if isinstance(values, np.ndarray) else values[run] for values in added)
        yield [*zip(*rows[run], strict=True), *results]


def _csv_column(cells: Sequence[Cell], separator: str, decimal: str) -> Sequence[str]:
    """`_csv_text` of each cell, in quotes where it needs them. One search clears a whole column of plain cells."""
    kinds = set(map(type, cells))
    if kinds == {float}:
        text = "\n".join(map(repr, cells)).replace("nan", "").replace(".", decimal)
        cells = text.split("\n")
    elif kinds != {str} or _SUSPECT.search(text := "\n".join(["", *cells, ""])) or text.count("\n") > len(cells) + 1:
        cells = [_csv_text(cell, decimal) for cell in cells]
    marks = (separator, '"', "\r", "\n")
    if not any(map("".join(cells).__contains__, marks)):
        return cells
    return ['"' + cell.replace('"', '""') + '"' if any(map(cell.__contains__, marks)) else cell for cell in cells]


def _csv_text(cell: Cell, decimal: str) -> str:
    if isinstance(cell, str):
        runs = _FORMULA.match(cell) and not (_SIGNED_NUMBER.fullmatch(cell) or ("=" not in cell and is_amount(cell)))
        return "'" + cell if runs else cell
    if isinstance(cell, Percent):
        return f"{cell * 100:.15g}%".replace(".", decimal)
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(float(cell)).replace(".", decimal)
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)
