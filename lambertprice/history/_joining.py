"""Price series as users hold them, checked and joined on the dates that they share."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument, named
from lambertprice._base.numbers import Array, as_floats
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.sheet import listed, shown

Prices: TypeAlias = "pd.Series[Any] | pd.DataFrame"
Hedges: TypeAlias = "Prices | Sequence[Prices] | Mapping[str, Prices]"
Day: TypeAlias = "str | int | datetime.date | np.datetime64 | pd.Period"
Dates: TypeAlias = "np.ndarray[Any, np.dtype[np.datetime64]]"
"""In whole days."""
Notes: TypeAlias = "Mapping[Any, Any]"
"""The ``attrs`` that `read_prices` leaves."""

_ISO = re.compile(r"\d{4}(-\d\d?(-\d\d?([ T].*)?)?|-?Q[1-4]|\d{4})?")


class Instrument(NamedTuple):
    name: str
    dates: Dates
    """Ascending, each once."""
    prices: Array
    notes: Notes

    def is_adjusted(self, day: np.datetime64) -> bool:
        """Whether the price on a day may differ from the traded one."""
        return bool(self.notes.get("adjusted") and not day >= np.datetime64(self.notes.get("as_traded_from"), "D"))


class History(NamedTuple):
    """The asset and then its hedges, on the dates on which all have a price."""

    instruments: list[Instrument]
    dates: Dates
    prices: Array
    """Shaped (instruments, dates)."""

    @property
    def names(self) -> list[str]:
        return [instrument.name for instrument in self.instruments]

    @property
    def span(self) -> str:
        return f"from {self.dates[0]} to {self.dates[-1]}"

    def part(self, run: slice) -> History:
        return History(self.instruments, self.dates[run], self.prices[:, run])

    def own_dates(self) -> list[Dates]:
        """Each instrument's dates from the first shared one to the last."""
        return [own.dates[(self.dates[0] <= own.dates) & (own.dates <= self.dates[-1])] for own in self.instruments]

    def dropped(self) -> int:
        """How many of those dates are not shared."""
        return len(np.unique(np.concatenate(self.own_dates()))) - len(self.dates)


def stamps(dates: Dates) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.astype("datetime64[ns]"))


def read_span(start: Day | None, end: Day | None) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """The first day of ``start`` and the last day of ``end``, each of which may be a month or a year."""
    first, last = _day("start", start, last=False), _day("end", end, last=True)
    if first is not None and last is not None and first > last:
        raise ValueError(Argument("start") + " must not be after " + Argument("end") + f", got {first} and {last}")
    return first, last


def _day(name: str, value: Any, *, last: bool) -> np.datetime64 | None:
    if value is None:
        return None
    try:
        if isinstance(value, str | int | np.integer) and _ISO.fullmatch(text := str(value).strip()):
            value = pd.Period(text) if len(text) <= 10 else pd.Timestamp(text)
        if isinstance(value, pd.Period):
            value = value.end_time if last else value.start_time
        if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
            return np.datetime64(pd.Timestamp(value).date(), "D")
    except ValueError:
        pass
    raise ValueError(
        Argument(name)
        + f" must be a date with the year first, such as '2021-03-31', '2021-03' or '2021', got {value!r}"
    )


def _moments(index: pd.Index[Any], name: str) -> Dates:
    """An index as local times without a zone. A period stands for its last day."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif not isinstance(index, pd.DatetimeIndex):
        kind = index.inferred_type
        written = kind == "string" and all(re.match(r"\d{4}-\d\d-\d\d", str(label)) for label in index)
        if not written and kind not in ("date", "datetime"):
            example = f", such as {index[0]}" if len(index) else ""
            raise TypeError(
                f"{shown(name)} must be indexed by dates, got {kind} labels{example}: "
                "read the file with read_prices, or give it a DatetimeIndex"
            )
        index = pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in index])
    return np.asarray(index.tz_localize(None))


def _instrument(series: pd.Series[Any], name: str, notes: Notes, intraday: list[str]) -> Instrument:
    prices = as_floats(f"the prices of {shown(name)}", series)
    priced = ~np.isnan(prices)
    if not priced.any():
        raise ValueError(f"{shown(name)} has no prices")
    moments, prices = _moments(series.index, name)[priced], prices[priced]
    if np.isnat(moments).any():
        raise ValueError(f"{shown(name)} has a price without a date, {prices[np.isnat(moments)][0]}: drop that row")
    order = np.argsort(moments, kind="stable")
    moments, prices = moments[order], prices[order]
    dates = moments.astype("datetime64[D]")
    same_day, same_time = dates[1:] == dates[:-1], moments[1:] == moments[:-1]
    if (clash := same_time & (prices[1:] != prices[:-1])).any():
        at = clash.argmax()
        raise ValueError(f"{shown(name)} has two prices on {dates[at]}, {prices[at]} and {prices[at + 1]}: drop one")
    if (same_day & ~same_time).any():
        intraday.append(name)
    last = np.append(~same_day, True)
    return Instrument(name, dates[last], prices[last], notes)


def _columns(role: str, given: Any, name: object = None) -> list[tuple[pd.Series[Any], str, Notes]]:
    """Each series in ``given``, with its name and notes."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        cure = ": read a file with read_prices" if isinstance(given, str) or hasattr(given, "__fspath__") else ""
        raise TypeError(
            named(role) + f" must be a Series or DataFrame of prices by date, got {type(given).__name__}{cure}"
        )
    if isinstance(given, pd.Series):
        return [(given, str(next(each for each in (name, given.name, role) if each is not None)), given.attrs)]
    labels = [name] if name is not None and given.shape[1] == 1 else list(given.columns)
    return [(given.iloc[:, at], str(label), given.attrs) for at, label in enumerate(labels)]


def _hedge_columns(role: str, hedges: Any) -> list[tuple[pd.Series[Any], str, Notes]]:
    if isinstance(hedges, Mapping):
        found = [column for name, each in hedges.items() for column in _columns(f"each of {role}", each, name)]
    elif isinstance(hedges, list | tuple):
        found = [column for at, each in enumerate(hedges, 1) for column in _columns(f"{role} {at}", each)]
    else:
        found = _columns(role, hedges)
    if not found:
        raise ValueError(Argument(role) + " holds no series")
    name, count = Counter(name for _, name, _ in found).most_common(1)[0]
    if count > 1:
        raise ValueError(Argument(role) + f" has {count} series named {shown(name)}: give each a name of its own")
    return found


def join(
    asset: Prices,
    hedges: Hedges | None,
    first: np.datetime64 | None,
    last: np.datetime64 | None,
    role: str = "hedge",
) -> History:
    """The shared dates from ``first`` to ``last``. ``role`` is the name of the argument that held ``hedges``."""
    columns = _columns("asset", asset)
    if len(columns) != 1:
        names = listed([name for _, name, _ in columns])
        numbered = isinstance(asset.index, pd.RangeIndex)
        cure = "make the dates its index, or use read_prices" if numbered else "choose one with " + Argument("column")
        raise ValueError(Argument("asset") + f" must be one series, got {len(columns)} ({names}): " + cure)
    intraday: list[str] = []
    columns += [] if hedges is None else _hedge_columns(role, hedges)
    instruments = [_instrument(*column, intraday) for column in columns]
    if intraday:
        warn(f"{listed(intraday)}: some days have prices at several times, and the last of each was kept", DataWarning)
    dates = instruments[0].dates
    for other in instruments[1:]:
        dates = np.intersect1d(dates, other.dates, assume_unique=True)
    dates = dates if first is None else dates[dates >= first]
    dates = dates if last is None else dates[dates <= last]
    prices = np.array([own.prices[np.searchsorted(own.dates, dates)] for own in instruments])
    return History(instruments, dates, prices)


def span_words(first: np.datetime64 | None, last: np.datetime64 | None) -> str:
    return "".join(f" {word} {day}" for word, day in (("from", first), ("up to", last)) if day is not None)


def coverage(history: History) -> str:
    """Words for a message: which dates each series spans, the shortest first."""
    ordered = sorted(history.instruments, key=lambda own: len(own.dates))
    spans = [
        f"{shown(own.name)} has {len(own.dates):,} prices from {own.dates[0]} to {own.dates[-1]}" for own in ordered[:4]
    ]
    return "; ".join(spans) + ("; ..." if len(ordered) > 4 else "")


def refuse_bad_prices(history: History, window: int = 0) -> None:
    """A log return needs positive prices. ``window`` is how many dates before ``start`` are in use too."""
    bad = ~((history.prices > 0) & np.isfinite(history.prices))
    if bad.any():
        at, row = np.argwhere(bad.T)[0]
        if bad[row].sum() > 5 and 0.25 < np.mean(history.prices[row] < 0) < 0.75:
            raise ValueError(
                f"{shown(history.names[row])} is at or below zero on {bad[row].sum():,} of {len(history.dates):,} "
                f"dates, first on {history.dates[at]}, as returns or spreads are: the model needs positive prices"
            )
        days = history.dates[bad.any(axis=0)]
        more = f" (the first of {len(days):,} such dates, up to {days[-1]})" if len(days) > 1 else ""
        clear = history.dates[history.dates > days[-1]][window:]
        later = f"Start on {clear[0]} or later (" + Argument("start") + "), end" if len(clear) else "End"
        raise ValueError(
            f"{shown(history.names[row])} is {history.prices[row, at]:g} on {days[0]}{more}, and the model needs "
            "positive, finite prices. " + later + " before it (" + Argument("end") + "), or drop that row"
        )
