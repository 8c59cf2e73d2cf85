"""Closing prices and futures from files, as they were downloaded."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import one_of
from lambertprice._io.amounts import DecimalMark, check_decimal
from lambertprice._io.cells import Source, name_of
from lambertprice._io.contracts import by_month, is_rule
from lambertprice._io.deliveries import read_expiries
from lambertprice._io.futures import read_contracts
from lambertprice._io.layout import PriceTable
from lambertprice._io.prices import Closes, Hints, price_tables, read_closes, stem_of
from lambertprice._io.sheet import shown
from lambertprice.history._expiries import GIVE_EXPIRIES
from lambertprice.history.futures import Futures, LastDays

__all__ = ["read_futures", "read_prices"]


def read_prices(
    source: Source,
    *,
    column: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    duplicates: Literal["first", "last"] | None = None,
    yearfirst: bool | None = None,
) -> pd.DataFrame:
    """Read the closing prices in a text file, an Excel workbook or a Parquet file.

    The encoding, separator, header, title and footer rows, number and date formats, order, and long or wide shape
    are inferred from the content. The adjusted close is preferred, and then a settlement price.
    Each price keeps its exchange's local date, and a month without a day stands for its last day.
    Prices at or below zero are read as they are.

    Parameters
    ----------
    source : path or open file
        Text, ``.xlsx``, ``.xls`` or Parquet, also in a gzip, bzip2, xz or zip file: up to 256 MB unpacked and
        25 million cells.
    column : str or list of str, optional
        The instrument to keep, by any name that the file gives it, or the field to read instead of the best close.
        A list may name several instruments and a field. Without a header, a column goes by its position,
        counted from ``"1"``. A header of several rows goes by its last word too.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only if the file's dates do not tell.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if the file's numbers do not tell.
    sheet : str, optional
        The name of a sheet, or of a file in a zip. Needed only if several hold prices.
    duplicates : {"first", "last"}, optional
        Which to keep, in the file's order, where a date has two different prices. Without it they are refused.
    yearfirst : bool, optional
        Whether 14/02/01 is in 2014. Needed only if the years have two digits and the dates do not tell.

    Returns
    -------
    DataFrame
        Floats on ascending dates without times, one column per instrument, named by its ticker or else after the
        file. A date without any price is left out. ``attrs`` has ``"source"`` (the file's name), ``"field"`` (the
        header that was read) and ``"adjusted"`` (whether that header says it is an adjusted close). If it
        is, and a plain close beside it agrees from some date to the end, ``"as_traded_from"`` is that date. If a column
        names each row's futures contract, ``"rolls"`` has the dates on which it changes.

    Raises
    ------
    ValueError
        If a cell cannot be read, with its line; if the file is ambiguous, with the argument that settles it.

    Warns
    -----
    DataWarning
        If a row or a column that may hold prices is left out, or a row seems cut.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Date;Ticker;Close\\n15/01/2024;ACME;1.020,5\\n12/01/2024;ACME;998,25\\n")
    >>> read_prices(file)["ACME"].tolist()
    [998.25, 1020.5]
    """
    hints = checked_hints(dayfirst=dayfirst, yearfirst=yearfirst, decimal=decimal, duplicates=duplicates)
    return prices_in(price_tables(source, sheet), source, _wanted(column), hints)


def read_futures(
    source: Source,
    *,
    expiries: LastDays | Source | None = None,
    size: float = 1,
    roll: int = 5,
    depth: int | None = None,
    column: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    duplicates: Literal["first", "last"] | None = None,
    yearfirst: bool | None = None,
) -> Futures:
    """Read one commodity's futures from a file, with the care of `read_prices`.

    The file has a column for each of the nearest contracts (``1``, ``Contract 1``, ``CL1``), a column for each
    contract, or a row for each date and contract. Contracts may be spelt ``2022-06``, ``202206``, ``Jun 22``,
    ``HOM22`` or ``HOM2``. A settlement price is preferred to a close.

    Parameters
    ----------
    source : path or open file
        As for `read_prices`.
    expiries : optional
        As for `Futures`, or a file of last trading days, best with their delivery months beside them. By default, a
        long table's own column of them is used.
    size, roll, depth
        As for `Futures`.
    column : str or list of str, optional
        The commodity, where the file has several; the field to read; or the contracts to keep.
    dayfirst, decimal, sheet, duplicates, yearfirst
        As for `read_prices`. The order of day and month holds for a file of ``expiries`` too.

    Returns
    -------
    Futures

    Raises
    ------
    ValueError
        As `read_prices` and `Futures` do.

    Warns
    -----
    DataWarning
        As they do, and of a column that names no contract.

    Examples
    --------
    >>> from lambertprice import examples
    >>> diesel = read_futures(examples.path("diesel_futures"), size=42_000)
    >>> str(diesel.curve("2024-12-30").index[0]), len(diesel.curve("2024-12-30"))
    ('2025-01', 14)
    """
    hints = checked_hints(dayfirst=dayfirst, yearfirst=yearfirst, decimal=decimal, duplicates=duplicates)
    contracts = contracts_in(price_tables(source, sheet), source, _wanted(column), hints, expiries)
    return Futures(*contracts, size=size, roll=roll, depth=depth)


def checked_hints(
    *,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
) -> Hints:
    for name, value in (("dayfirst", dayfirst), ("yearfirst", yearfirst)):
        if value is not None and not isinstance(value, bool | np.bool_):
            raise TypeError(Argument(name) + f" must be True, False or None, got {value!r}")
    if yearfirst and dayfirst:
        raise ValueError(Argument("yearfirst", True) + " and " + Argument("dayfirst", True) + " cannot both hold")
    if duplicates is not None:
        one_of("duplicates", duplicates, ("first", "last"))
    check_decimal(decimal)
    return Hints(dayfirst, yearfirst, decimal, duplicates)


def _wanted(column: str | Sequence[str] | None) -> list[str]:
    return [] if column is None else [str(column)] if isinstance(column, str | int) else list(map(str, column))


def _frame(closes: Closes, source: Source) -> pd.DataFrame:
    index = pd.DatetimeIndex(closes.days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
    frame = pd.DataFrame(closes.prices, index=index, columns=closes.names)
    frame.attrs.update({"source": name_of(source) or "the input", **closes.notes}.items())
    return frame


def prices_in(tables: list[PriceTable], source: Source, wanted: list[str], hints: Hints) -> pd.DataFrame:
    return _frame(read_closes(tables, wanted, stem_of(source), hints), source)


def contracts_in(
    tables: list[PriceTable], source: Source, wanted: list[str], hints: Hints, expiries: Any
) -> tuple[pd.DataFrame, LastDays | None]:
    """The first two arguments of `Futures`."""
    closes, own_expiries = read_contracts(tables, wanted, hints)
    is_text = isinstance(expiries, str)
    if isinstance(expiries, os.PathLike) or hasattr(expiries, "read") or (is_text and not is_rule(expiries)):
        if is_text and not os.path.exists(os.path.expanduser(expiries)):
            raise ValueError(f"{shown(expiries)} is neither a file nor a rule: " + GIVE_EXPIRIES)
        expiries = read_expiries(expiries, hints)
    elif expiries is None and own_expiries and all(map(by_month, own_expiries)):
        expiries = own_expiries
    frame = _frame(closes, source)
    frame.attrs["name"] = stem_of(source) or "futures"
    return frame, expiries
