"""Closing prices from files, as they were downloaded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import one_of
from lambertprice._io.amounts import DecimalMark, check_decimal
from lambertprice._io.cells import Source
from lambertprice._io.prices import Hints, read_closes

__all__ = ["read_prices"]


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
    are inferred from the content. The adjusted close is preferred. Each price keeps its exchange's local date, and
    a month without a day stands for its last day. Prices at or below zero are read as they are.

    Parameters
    ----------
    source : path or open file
        Text, ``.xlsx``, ``.xls`` or Parquet, also in a gzip or zip file: up to 256 MB unpacked and 25 million cells.
    column : str or list of str, optional
        The instrument to keep, by any name that the file gives it, or the field to read instead of the best close.
        A list may name several instruments and a field. Without a header, a column goes by its position,
        counted from ``"1"``.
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
        is, and a plain close beside it agrees from some date to the end, ``"as_traded_from"`` is that date.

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
    for name, value in (("dayfirst", dayfirst), ("yearfirst", yearfirst)):
        if value is not None and not isinstance(value, bool | np.bool_):
            raise TypeError(Argument(name) + f" must be True, False or None, got {value!r}")
    if yearfirst and dayfirst:
        raise ValueError(Argument("yearfirst", True) + " and " + Argument("dayfirst", True) + " cannot both hold")
    if duplicates is not None:
        one_of("duplicates", duplicates, ("first", "last"))
    check_decimal(decimal)
    wanted = [] if column is None else [str(column)] if isinstance(column, str | int) else list(map(str, column))
    closes = read_closes(source, wanted, sheet, Hints(dayfirst, yearfirst, decimal, duplicates))
    index = pd.DatetimeIndex(closes.days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
    frame = pd.DataFrame(closes.prices, index=index, columns=closes.names)
    frame.attrs.update(closes.notes.items())
    return frame
