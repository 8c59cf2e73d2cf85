"""Tables of prices as other libraries hold them, brought to pandas with one column for each instrument."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import pandas as pd

from lambertprice._base.messages import named
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.bars import find_bars
from lambertprice._io.fields import CLOSES, RANGE, field_of, split_header
from lambertprice._io.sheet import listed
from lambertprice.history._chain import ContractChain

MOST_CANDIDATES = 10_000

_WRITTEN_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_WIDEST_BARS, _FEWEST_BARS = 8, 24  # the columns and the rows of a frame that is searched for bars


class ArrowTable(Protocol):
    """A frame of polars or a table of Arrow, with its dates in a column."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


@runtime_checkable
class Contracts(Protocol):
    """A `Futures`."""

    _chain: ContractChain
    _name: str

    def rolled(self) -> pd.Series[float]: ...


class NamedSeries(NamedTuple):
    """One instrument's prices."""

    series: pd.Series[Any]
    name: str
    notes: Mapping[Any, Any]
    """As `read_prices` leaves them in ``attrs``."""
    chain: ContractChain | None = None
    """For a `Futures`, whose prices are these and not ``series``."""


def is_written_date(label: object) -> bool:
    return isinstance(label, str) and bool(_WRITTEN_DATE.match(label))


def _dated(role: str, columns: dict[str, list[Any]]) -> pd.DataFrame:
    """A frame on the one column that holds dates. They stay Python's objects, which keep their time zones."""
    firsts = {name: next((cell for cell in cells if cell is not None), None) for name, cells in columns.items()}
    dates = [name for name, cell in firsts.items() if isinstance(cell, datetime.date) or is_written_date(cell)]
    if len(dates) != 1:
        got = listed(dates) if dates else f"none among {listed(list(columns))}"
        raise TypeError(named(role) + f" must have one column of dates, got {got}")
    index = pd.Index(columns.pop(dates[0]), dtype=object)
    return pd.DataFrame(columns, index=index)


def foreign_columns(given: Any) -> dict[str, list[Any]] | None:
    """Those of a table of Arrow or a frame of polars; None for anything else."""
    if isinstance(given, pd.Series | pd.DataFrame):
        return None
    if hasattr(given, "to_pydict"):
        return dict(given.to_pydict())
    return {column.name: column.to_list() for column in given.get_columns()} if hasattr(given, "get_columns") else None


def as_pandas(role: str, given: Any) -> pd.Series[Any] | pd.DataFrame:
    if isinstance(given, pd.DataFrame) and isinstance(given.index, pd.RangeIndex):
        dates = [name for name, kind in given.dtypes.items() if kind.kind == "M"]
        first = given.iloc[0].items() if len(given) else ()
        dates = dates or [name for name, cell in first if isinstance(cell, datetime.date) or is_written_date(cell)]
        return given.set_index(dates) if len(dates) == 1 else given
    if isinstance(given, pd.Series | pd.DataFrame):
        return given
    if hasattr(given, "dims") and getattr(given, "ndim", 0) in (1, 2):  # xarray's, with the dates first
        return as_pandas(role, given.to_pandas())
    if (columns := foreign_columns(given)) is not None:
        return _dated(role, columns)
    cure = ": read a file with read_prices" if isinstance(given, str) or hasattr(given, "__fspath__") else ""
    raise TypeError(named(role) + f" must be a Series or DataFrame of prices by date, got {type(given).__name__}{cure}")


def _level_of_fields(labels: pd.MultiIndex) -> int:
    """The level that names a close, and most fields. On the others LOW or OPEN is a ticker."""
    fields = [{field_of(str(each)) for each in labels.unique(level)} - {None} for level in range(labels.nlevels)]
    return max(range(labels.nlevels), key=lambda level: (not fields[level].isdisjoint(CLOSES), len(fields[level])))


def _heading(label: str) -> tuple[str, str | None]:
    parts = None if field_of(label) else split_header(label)
    return (parts[0], field_of(parts[1])) if parts else ("", field_of(label))


def _headings(frame: pd.DataFrame) -> list[tuple[str, str | None]]:
    """Each column's instrument, which may be empty, and its field if it names one."""
    labels = frame.columns
    if not isinstance(labels, pd.MultiIndex):
        return [_heading(str(label)) for label in labels]
    level = _level_of_fields(labels)
    return [
        (" ".join(map(str, each[:level] + each[level + 1 :])).strip(), field_of(str(each[level]))) for each in labels
    ]


def _are_bars(fields: list[str | None]) -> bool:
    """Whether numeric columns are the fields of one instrument. A spot and a settlement price may well be two."""
    known = {field for field in fields if field}
    prices = known & {*CLOSES, *RANGE}
    if {"adjusted", "close"} <= known or (len(prices) > 2 and "close" in known) or {"open", "high", "low"} <= known:
        return True
    return all(fields) and len(known) > 1 and bool(prices) and bool(known - set(CLOSES))


def _refuse_unnamed_bars(role: str, frame: pd.DataFrame) -> None:
    """Bars under headers in an unknown language show by their values, but their close does not."""
    if (
        not 4 <= frame.shape[1] <= _WIDEST_BARS
        or len(frame) < _FEWEST_BARS
        or any(kind.kind not in "fiu" for kind in frame.dtypes)
    ):
        return
    if len(bars := find_bars(frame.tail(100).to_numpy(dtype=float, na_value=math.nan).T)) == 4:
        names = listed([str(frame.columns[at]) for at in bars])
        message = f" seems to hold the open, high, low and close of one instrument ({names}): pass the close alone, "
        raise ValueError(named(role) + message + "or a list of Series if they are several")


def _close_of(role: str, frame: pd.DataFrame, fields: dict[int, str | None], name: str) -> tuple[int, NamedSeries]:
    """The place and the prices of the best close among one instrument's bars. ``fields`` are by place."""
    places = {field: at for at, field in reversed(fields.items())}
    if not (close := next((field for field in CLOSES if field in places), None)):
        names = listed([str(frame.columns[at]) for at in fields])
        raise ValueError(named(role) + f" has the bars of one instrument but no close ({names}): pass one column")
    if others := [str(frame.columns[at]) for at, field in fields.items() if not field]:
        warn(
            named(role) + f" holds one instrument's bars, so its close was used, and not {listed(others)}", DataWarning
        )
    series, plain = frame.iloc[:, places[close]], frame.iloc[:, places["close"]] if "close" in places else None
    return places[close], NamedSeries(series, name, _adjustment(series, plain) if close == "adjusted" else {})


def _closes(role: str, frame: pd.DataFrame) -> list[NamedSeries]:
    """The frame's columns, with the best close in place of each instrument's bars."""
    headings, labels, notes = _headings(frame), [str(label) for label in frame.columns], frame.attrs
    require_few(role, sum(field is None for _, field in headings), MOST_CANDIDATES)
    numeric = [kind.kind in "fiu" for kind in frame.dtypes]
    frame = frame.copy(deep=False)
    frame.attrs = {}  # pandas would copy them deeply for every column
    places: dict[str, list[int]] = {}
    for at, (instrument, _) in enumerate(headings):
        places.setdefault(instrument, []).append(at)
    closes = {}
    for instrument, own in places.items():
        fields = {at: headings[at][1] for at in own if numeric[at] or headings[at][1]}
        if _are_bars(list(fields.values())):
            at, column = _close_of(role, frame, fields, instrument or role)
            closes[at] = column._replace(notes={**notes, **column.notes})
        else:
            closes |= {at: NamedSeries(frame.iloc[:, at], labels[at], notes) for at in own}
    if len(closes) == len(labels):
        _refuse_unnamed_bars(role, frame)
    return [closes[at] for at in sorted(closes)]


def require_few(role: str, count: int, most: int, cure: str = "") -> None:
    if count > most:
        raise ValueError(named(role) + f" may hold at most {most:,} series, got {count:,}" + cure)


def _adjustment(adjusted: pd.Series[Any], plain: pd.Series[Any] | None) -> dict[str, Any]:
    """The notes of an adjusted close: from which date on the plain close confirms it."""
    if plain is not None:
        known = adjusted.notna().to_numpy()
        days = adjusted.index[known].astype(str).str[:10]
        differs = adjusted[known].ne(plain[known]).to_numpy(dtype=bool, na_value=True)
        if len(agreed := days[days > days[differs].max()] if differs.any() else days) and is_written_date(agreed.min()):
            return {"adjusted": True, "as_traded_from": agreed.min()}
    return {"adjusted": True}


def columns_of(role: str, given: Any, name: object = None) -> list[NamedSeries]:
    """Each instrument in ``given``, which is what the argument ``role`` held. ``name`` is for a lone one."""
    if isinstance(given, Contracts):
        return [NamedSeries(pd.Series(dtype=float), given._name if name is None else str(name), {}, given._chain)]
    table = as_pandas(role, given)
    if isinstance(table, pd.Series):
        columns = [NamedSeries(table, role if table.name is None else str(table.name), table.attrs)]
    else:
        columns = _closes(role, table)
    return [columns[0]._replace(name=str(name))] if name is not None and len(columns) == 1 else columns
