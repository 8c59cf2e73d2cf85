"""Tables written as .csv or .xlsx, whole or not at all, in which text stays text."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime, time
from itertools import chain
from typing import IO, Any

import numpy as np

from lambertprice._extras import require
from lambertprice._files import written_whole
from lambertprice.history._amounts import amount, is_amount
from lambertprice.history._sheet import Cell, Percent, key_of, shown

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")
_SIGNED_NUMBER = re.compile(r" *[-+][\d.,]*([eE][-+]?\d+)?%? *")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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
) -> None:
    """Write ``rows`` under ``header``, followed by one column for each of ``results``.

    A result whose name is taken gets a number: ``price_2``. NaN is left blank and infinities are the text ``inf``
    and ``-inf``. ``separator`` and ``decimal`` apply to CSV. In a workbook all text is stored as text, except
    that in the columns whose places are in ``numeric`` it is stored as the number it spells under ``decimal``.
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
        added.append(values.tolist() if isinstance(values, np.ndarray) else list(values))
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"every row must have {len(header)} cells, as the header has")
    body = ([*row, *more] for row, *more in zip(rows, *added, strict=True))

    if suffix == ".xlsx":
        if len(rows) >= 1_048_576 or len(titles) > 16_384:
            raise ValueError(f"{len(rows):,} rows by {len(titles):,} columns do not fit in a worksheet: write .csv")
        with written_whole(path, "wb") as file:
            _write_workbook(file, chain([titles], _with_numbers(body, numeric, decimal)))
        return
    # Without a byte-order mark Excel garbles accents; with one, some programs garble the first name.
    plain = all(cell.isascii() for row in chain([titles], rows, added) for cell in row if isinstance(cell, str))
    with written_whole(path, encoding="utf-8" if plain else "utf-8-sig") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerows([_csv_text(cell, decimal) for cell in row] for row in chain([titles], body))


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


def _with_numbers(rows: Iterable[list[Cell]], numeric: Collection[int], decimal: str) -> Iterable[list[Cell]]:
    for row in rows:
        for at in numeric:
            if isinstance(row[at], str) and (found := amount(row[at], decimal)):
                row[at] = Percent(found.value) if found.unit == "%" else found.value
        yield row


def _write_workbook(file: IO[bytes], rows: Iterable[list[Cell]]) -> None:
    book = require("openpyxl", "history").Workbook(write_only=True)
    styled = require("openpyxl.cell", "history").WriteOnlyCell
    sheet = book.create_sheet("Results")
    sheet.freeze_panes = "A2"

    def stored(cell: Cell) -> Any:
        if isinstance(cell, float) and not math.isfinite(cell):
            return None if math.isnan(cell) else str(cell)
        if isinstance(cell, Percent):
            cell = styled(sheet, float(cell))
            cell.number_format = "0.00%"
        elif isinstance(cell, datetime) and cell.time() == time():
            return cell.date()
        elif isinstance(cell, str):
            if len(cell) > 32_767:
                raise ValueError(f"the text {shown(cell)} is longer than a worksheet's cell can hold: write .csv")
            cell = _NOT_IN_XML.sub("\ufffd", cell) or None
            if cell and cell[0] in "=#":
                cell = styled(sheet, cell)
                cell.data_type = "s"
                cell.quotePrefix = True
        return cell

    try:
        for row in rows:
            sheet.append([stored(cell) for cell in row])
    except BaseException:
        sheet.close()
        raise
    book.save(file)
