"""Price series as users hold them, checked and joined on the dates that they share."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lambertprice._base.correlations import MOST_ASSETS
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, as_floats
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.dates import local_days
from lambertprice._io.sheet import listed, shown
from lambertprice.history._chain import ContractChain, Listing
from lambertprice.history._chain import Dates as Dates
from lambertprice.history._frames import (
    MOST_CANDIDATES,
    ArrowTable,
    Contracts,
    NamedSeries,
    columns_of,
    is_written_date,
    require_few,
)

Prices: TypeAlias = "pd.Series[Any] | pd.DataFrame | ArrowTable"
Hedges: TypeAlias = "Prices | Contracts | Sequence[Prices | Contracts] | Mapping[str, Prices | Contracts]"
Day: TypeAlias = "str | int | datetime.date | np.datetime64 | pd.Period"
Notes: TypeAlias = "Mapping[Any, Any]"
"""The ``attrs`` that `read_prices` leaves."""

_ISO = re.compile(r"\d{4}(-\d\d?(-\d\d?([ T].*)?)?|-?Q[1-4]|\d{4})?")


class Instrument(NamedTuple):
    name: str
    dates: Dates
    """Ascending, each once."""
    prices: Array
    notes: Notes
    chain: ContractChain | None = None
    """For a `Futures`. Its prices are then the front's, rolled."""

    def latest(self, last: np.datetime64 | None) -> tuple[np.datetime64, float]:
        """Its last date and price, up to a day on or after its first."""
        at = -1 if last is None else int(np.searchsorted(self.dates, last, side="right")) - 1
        return self.dates[at], float(self.prices[at])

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

    @property
    def adjusted(self) -> bool:
        """Whether the asset's prices are known to have its dividends in them."""
        return bool(self.instruments[0].notes.get("adjusted"))

    @property
    def has_contracts(self) -> bool:
        return any(own.chain is not None for own in self.instruments)

    def listing(self) -> Listing:
        """The contracts of its one hedge, which is a `Futures`."""
        chain = self.instruments[1].chain
        assert chain is not None
        return chain.listing(self.dates)

    def traded(self, row: int) -> Array:
        """An instrument's prices, which for a `Futures` are the front's own and not the rolled ones."""
        chain = self.instruments[row].chain
        return self.prices[row] if chain is None else chain.front_prices(self.dates)

    def basis(self, row: int, every: int) -> Array:
        """ln(asset/the instrument in ``row``), on every ``every``-th date counted back from the last."""
        return np.asarray(np.log(self.prices[0] / self.traded(row))[(len(self.dates) - 1) % every :: every])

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
    first, last = read_day("start", start, last=False), read_day("end", end, last=True)
    if first is not None and last is not None and first > last:
        raise ValueError(Argument("start") + " must not be after " + Argument("end") + f", got {first} and {last}")
    return first, last


def read_day(name: str, value: Any, *, last: bool) -> np.datetime64 | None:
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


def _has_own_zone(labels: Iterable[Any]) -> bool:
    """Whether the times are in a zone other than UTC, which may well be the exchange's."""
    return any(pd.Timestamp(label).utcoffset() for label in labels)


def moments_of(index: pd.Index[Any], name: str) -> Dates:
    """An index as local times without a zone. A period stands for its last day."""
    if isinstance(index, pd.PeriodIndex):
        return np.asarray(index.to_timestamp(how="end"))
    given = index
    if not isinstance(index, pd.DatetimeIndex):
        labels = index.dropna().astype(object)  # Arrow's dates and times become Python's
        kind = labels.inferred_type
        written = kind == "string" and all(map(is_written_date, labels))
        if not written and kind not in ("date", "datetime", "datetime64"):
            example = f", such as {index[0]}" if len(index) else ""
            raise TypeError(
                f"{shown(name)} must be indexed by dates, got {kind} labels{example}: "
                "read the file with read_prices, or give it a DatetimeIndex"
            )
        given, index = (
            labels,
            pd.DatetimeIndex([pd.NaT if pd.isna(label) else pd.Timestamp(label).tz_localize(None) for label in index]),
        )
    moments = np.asarray(index.tz_localize(None))
    days = moments.astype("datetime64[D]")
    if (timed := ~np.isnat(moments) & (moments != days)).any():
        seconds = (moments[timed] - days[timed]).astype("timedelta64[s]").astype(np.int64)
        stamped = days[timed].astype(np.int64)
        moments, zoned = moments.copy(), _has_own_zone(given.dropna()[:1])
        moments[timed] += (local_days(stamped, seconds, zoned, shown(name)) - stamped).astype("timedelta64[D]")
    return moments


def instrument_of(column: NamedSeries, moments: Dates, intraday: list[str]) -> Instrument:
    """``moments`` are those of the column's index. Its name joins ``intraday`` if a day has several prices."""
    series, name, notes, _ = column
    prices = as_floats(f"the prices of {shown(name)}", series)
    priced = ~np.isnan(prices)
    if not priced.any():
        raise ValueError(f"{shown(name)} has no prices")
    moments, prices = moments[priced], prices[priced]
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


def _hedge_columns(role: str, hedges: Any, together: bool) -> list[NamedSeries]:
    if isinstance(hedges, Mapping):
        columns = [column for name, each in hedges.items() for column in columns_of(f"each of {role}", each, name)]
    elif isinstance(hedges, list | tuple):
        columns = [column for at, each in enumerate(hedges, 1) for column in columns_of(f"{role} {at}", each)]
    else:
        columns = columns_of(role, hedges)
    if not columns:
        raise ValueError(Argument(role) + " holds no series")
    cure = ": leave out the basket with " + Argument("basket", False) if together and role == "candidates" else ""
    require_few(role, len(columns), MOST_ASSETS if together else MOST_CANDIDATES, cure)
    if role == "hedge" and len(columns) > 1 and (dated := [each.name for each in columns if each.chain is not None]):
        message = f"the futures {shown(dated[0])} join no basket: give them alone, or compare the hedges with "
        raise ValueError(message + Argument("rank_hedges()"))
    name, count = Counter(column.name for column in columns).most_common(1)[0]
    if count > 1:
        raise ValueError(Argument(role) + f" has {count} series named {shown(name)}: give each a name of its own")
    return columns


def join(
    asset: Prices,
    hedges: Hedges | None,
    first: np.datetime64 | None,
    last: np.datetime64 | None,
    role: str = "hedge",
    together: bool = True,
) -> History:
    """The shared dates from ``first`` to ``last``.

    ``role`` is the name of the argument that held ``hedges``, and ``together`` says that they will make a basket.
    """
    columns = columns_of("asset", asset)
    if len(columns) != 1:
        names = listed([column.name for column in columns])
        numbered = isinstance(getattr(asset, "index", None), pd.RangeIndex)
        cure = "make the dates its index, or use read_prices" if numbered else "choose one with " + Argument("column")
        raise ValueError(Argument("asset") + f" must be one series, got {len(columns)} ({names}): " + cure)
    if columns[0].chain is not None:
        message = " must be one series, and a Futures is for hedging: for the value of its front, pass its rolled()"
        raise TypeError(Argument("asset") + message)
    intraday: list[str] = []
    columns += [] if hedges is None else _hedge_columns(role, hedges, together)
    instruments, index = [], None
    for column in columns:
        if (chain := column.chain) is not None:
            kept = chain.unbroken(last)
            instruments.append(Instrument(column.name, chain.dates[kept], chain.rolled()[kept], {}, chain))
            continue
        if index is None or not column.series.index.is_(index):  # the columns of a frame share theirs
            index = column.series.index
            moments = moments_of(index, column.name)
        instruments.append(instrument_of(column, moments, intraday))
    if intraday:
        warn(f"{listed(intraday)}: some days have prices at several times, and the last of each was kept", DataWarning)
    dates = instruments[0].dates
    for other in instruments[1:]:
        if not np.array_equal(dates, other.dates):
            dates = dates[np.isin(dates.view(np.int64), other.dates.view(np.int64), assume_unique=True)]
    dates = dates if first is None else dates[dates >= first]
    dates = dates if last is None else dates[dates <= last]
    prices = [
        own.prices if len(own.dates) == len(dates) else own.prices[np.searchsorted(own.dates, dates)]
        for own in instruments
    ]
    return History(instruments, dates, np.array(prices))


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
        if history.instruments[row].chain is not None:
            raise ValueError(
                f"the front of {shown(history.names[row])} is {history.traded(row)[at]:g} on {days[0]}{more}, and the "
                "model needs positive prices: leave each contract sooner, with a larger " + Argument("roll")
            )
        later = f"Start on {clear[0]} or later (" + Argument("start") + "), end" if len(clear) else "End"
        raise ValueError(
            f"{shown(history.names[row])} is {history.prices[row, at]:g} on {days[0]}{more}, and the model needs "
            "positive, finite prices. " + later + " before it (" + Argument("end") + "), or drop that row"
        )
