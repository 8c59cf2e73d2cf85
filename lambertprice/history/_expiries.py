"""The last trading days of futures: from a table, an exchange's rule or the prices, and whether they fit the prices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._io.contracts import MOST_CONTRACTS, by_month
from lambertprice._io.dates import stamp
from lambertprice._io.sheet import listed, shown
from lambertprice.history._chain import Dates
from lambertprice.history._frames import foreign_columns

_DAY = np.timedelta64(1, "D")
# From the first day of the delivery month and a calendar of business days.
RULES: dict[str, Callable[[Dates, np.busdaycalendar], Dates]] = {
    "CL": lambda first, days: np.busday_offset(_25th_before(first), -3, "backward", busdaycal=days),
    "HO": lambda first, days: np.busday_offset(first, -1, "forward", busdaycal=days),
    "RB": lambda first, days: np.busday_offset(first, -1, "forward", busdaycal=days),
    "NG": lambda first, days: np.busday_offset(first, -3, "forward", busdaycal=days),
}
GIVE_EXPIRIES = "give the last trading days, or an exchange's rule, with " + Argument("expiries", *RULES)

_QUIETEST = 5e-5  # the least scale of a day's change in a spread: prices are rounded
_TELLING, _DECISIVE = 6.0, 20.0  # log odds
_NEAR = 10  # dates on each side of an expiry, among which another may fit better


class Expiries(NamedTuple):
    """Both ascend."""

    months: Dates
    last_days: Dates

    def take(self, places: Any) -> Expiries:
        return Expiries(self.months[places], self.last_days[places])


def _25th_before(first: Dates) -> Dates:
    return np.asarray((first - _DAY).astype("datetime64[M]").astype("datetime64[D]") + 24 * _DAY)


@functools.cache
def _holidays(first_year: int, last_year: int) -> Dates:
    """Those of the New York futures exchanges."""
    from pandas.tseries import holiday as days

    rules = [
        days.Holiday("New Year", month=1, day=1, observance=days.sunday_to_monday),
        days.Holiday("Juneteenth", month=6, day=19, start_date="2022-01-01", observance=days.nearest_workday),
        days.Holiday("Independence", month=7, day=4, observance=days.nearest_workday),
        days.Holiday("Christmas", month=12, day=25, observance=days.nearest_workday),
        *(days.USMartinLutherKingJr, days.USPresidentsDay, days.GoodFriday),
        *(days.USMemorialDay, days.USLaborDay, days.USThanksgivingDay),
    ]
    span = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    return np.concatenate([np.asarray(rule.dates(*span), dtype="datetime64[D]") for rule in rules])


def by_rule(rule: str, months: Dates, priced: Dates) -> Expiries:
    """A holiday on which there are prices counts as a business day."""
    first, last = (int(year) + 1970 for year in months[[0, -1]].astype("datetime64[Y]").astype(np.int64))
    calendar = np.busdaycalendar(holidays=np.setdiff1d(_holidays(first - 1, last), priced))
    return Expiries(months, RULES[rule](months.astype("datetime64[D]"), calendar))


def _last_day(cell: Any) -> np.datetime64:
    is_missing = not pd.api.types.is_scalar(cell) or pd.isna(cell)
    written = None if is_missing else stamp(pd.Timestamp(cell) if isinstance(cell, np.datetime64) else cell)
    if written is not None and written.form == "ymd":
        try:
            return np.datetime64("{:04}-{:02}-{:02}".format(*written.parts))
        except ValueError:
            pass
    raise ValueError(Argument("expiries") + f" must hold dates, such as '2022-05-31', got {shown(cell)}")


def _pairs(table: Any) -> list[tuple[Any, Any]]:
    """Each contract's label, or None, and its last trading day."""
    if (columns := foreign_columns(table)) is not None:
        table = pd.DataFrame(columns)
    if isinstance(table, pd.DataFrame) and table.shape[1]:
        is_indexed = not isinstance(table.index, pd.RangeIndex) or table.shape[1] == 1
        table = table.iloc[:, 0] if is_indexed else table.set_index(table.columns[0]).iloc[:, 0]
    if isinstance(table, pd.Series) and not all(map(by_month, table.index[:3])):
        table = table.tolist()
    if isinstance(table, Mapping | pd.Series):
        return list(table.items())
    if isinstance(table, Iterable) and not isinstance(table, bytes):
        return [(None, day) for day in table]
    message = " must be a rule's name, last trading days, or those by delivery month, got "
    cure = ". read_futures takes a file of them" * hasattr(table, "__fspath__")
    raise TypeError(Argument("expiries") + message + type(table).__name__ + cure)


def from_table(table: Any) -> tuple[Expiries, bool]:
    """And whether the table names the months. If not, each is taken to be the one after its last trading day."""
    pairs, last_days = _pairs(table), dict[np.datetime64, np.datetime64]()
    if not 0 < len(pairs) <= MOST_CONTRACTS:
        raise ValueError(Argument("expiries") + f" must have 1 to {MOST_CONTRACTS:,} contracts, got {len(pairs):,}")
    for label, cell in pairs:
        day, name = _last_day(cell), by_month(label)
        if name is None and label is not None:
            raise ValueError(Argument("expiries") + f" has {shown(label)}, which is no delivery month like '2022-06'")
        month = name.delivery(day) if name else day.astype("datetime64[M]") + np.timedelta64(1, "M")
        if not -1 <= (month - day.astype("datetime64[M]")).astype(int) <= 3:
            raise ValueError(Argument("expiries") + f" has {day} for {month}, which is too far from that month")
        if last_days.setdefault(month, day) != day:
            cure = "keep one" if name else "give them by delivery month, as in {'2022-06': '2022-05-31'}"
            raise ValueError(Argument("expiries") + f" has both {last_days[month]} and {day} for {month}: {cure}")
    months = sorted(last_days)
    expiries = Expiries(np.array(months), np.array([last_days[month] for month in months]))
    if (early := np.diff(expiries.last_days) < _DAY).any():
        before, after = months[early.argmax()], months[early.argmax() + 1]
        raise ValueError(Argument("expiries") + f" has {after} end on {last_days[after]}, no later than {before}")
    return expiries, pairs[0][0] is not None


def as_usual(months: Dates, known: Expiries) -> Dates:
    """Last trading days that lie as many weekdays from the start of their months as the ``known`` ones mostly do."""
    if not len(known.months):
        return np.busday_offset(months.astype("datetime64[D]"), -1, "forward")
    weekdays = np.busday_count(known.months.astype("datetime64[D]"), known.last_days)
    return np.busday_offset(months.astype("datetime64[D]"), int(np.quantile(weekdays, 0.5, method="lower")), "forward")


def skipped_months(months: Dates) -> list[str]:
    """The months that are absent from a run of contracts, though their cycle has them."""
    numbers = months.astype(np.int64)
    is_monthly = len(numbers) > 1 and np.mean(np.diff(numbers) == 1) >= 0.75
    span = np.arange(numbers[0], numbers[-1])
    due = span if is_monthly else span[np.isin(span % 12, numbers % 12)]
    return [str(month) for month in np.setdiff1d(due, numbers).astype("datetime64[M]")]


def _shift_odds(nearby: Array) -> Array:
    """For each step between dates, the log odds that the columns moved up by one in it.

    They then hold yesterday's next contracts. So today's first price follows yesterday's second, and each spread
    yesterday's next spread. Errors have Student's law of 3 degrees, at the scale of a usual day's.
    """
    logs = np.log(np.where(nearby[:, :8] > 0, nearby[:, :8], np.nan))
    odds = np.zeros(len(logs) - 1)
    spreads = np.diff(logs)
    for today, following in [(logs[:, 0], logs[:, 1]), *zip(spreads.T, spreads.T[1:], strict=False)]:
        stayed, shifted = today[1:] - today[:-1], today[1:] - following[:-1]
        if (known := np.isfinite(stayed + shifted)).any():
            scale = max(2 * np.median(abs(stayed[known])), _QUIETEST)
            odds[known] += 2 * (np.log1p((stayed[known] / scale) ** 2) - np.log1p((shifted[known] / scale) ** 2))
    return odds


def check_against_nearby(dates: Dates, nearby: Array, last_days: Dates, origin: str) -> list[str]:
    """Refuse last trading days after which the columns do not move up. Returns a finding if a few of them are off."""
    steps = np.searchsorted(dates, last_days, side="right") - 1
    inside = (steps >= 0) & (steps < len(dates) - 1)
    if nearby.shape[1] < 2 or not inside.any():
        return []
    odds, steps = _shift_odds(nearby), steps[inside]
    reach = min(_NEAR, max(len(dates) // len(steps) // 2, 1))
    around = np.pad(odds, reach)[steps[:, None] + np.arange(2 * reach + 1)]
    totals, stated = around.sum(axis=0), around[:, reach]
    best, lead = around.max(axis=1), totals.max() - max(stated.sum(), 0)
    elsewhere = np.count_nonzero(best > np.maximum(stated, 0) + _TELLING)
    by = int(totals.argmax()) - reach
    when = f"about {abs(by)} date{'s' * (abs(by) > 1)} {'later' if by > 0 else 'earlier'}"
    if elsewhere > max(len(steps) / 2, 1) or lead > _DECISIVE:
        raise ValueError(
            f"{origin} does not fit the prices: the columns do not move up by one contract after its last trading days"
            f"{f', but {when}' * bool(lead > _TELLING)}. Give this commodity's own with " + Argument("expiries")
        )
    if (missed := (stated < -_TELLING) & (best > _TELLING)).any():
        seen = dates[steps[missed] + around[missed].argmax(axis=1) - reach]
        pairs = [f"{actual} for {given}" for actual, given in zip(seen, last_days[inside][missed], strict=True)]
        return [f"the prices suggest other last trading days than {origin}: {listed(pairs, 3)}"]
    if lead > _TELLING:
        return [f"the prices suggest last trading days {when} than {origin}"]
    if stated.sum() < -_DECISIVE:
        return [f"the columns never move up by one contract, as {origin} says they should: they may be adjusted"]
    return []
