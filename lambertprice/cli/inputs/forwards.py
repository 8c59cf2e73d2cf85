"""``--forwards``: the user's own forward curve."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._io.deliveries import read_forward_prices
from lambertprice._io.prices import Hints
from lambertprice.cli.formats import counted, figure
from lambertprice.cli.notes import blaming, note
from lambertprice.cli.parsing.options import Options
from lambertprice.market import AnyMarket

_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_BENT = 20 * 365 * _DAY
_OTHER_UNIT = 3  # times the spot, or that much less


class Forwards(NamedTuple):
    """The arguments of `Market.with_forwards`."""

    times: Array
    prices: Array


def read_forwards(options: Options, date: datetime.date | None, market: AnyMarket) -> Forwards | None:
    """A month's price holds on each of its days, as a swap's does."""
    if "forwards" not in options:
        return None
    if date is None:
        raise ValueError("--forwards has dates, which need a day to count from: give --valuation-date")
    path, today = options.get("forwards"), np.datetime64(date, "D")
    hints = Hints(options.get("dayfirst"), options.get("yearfirst"), options.get("decimal"), None)
    with blaming("--forwards"):
        quoted = read_forward_prices(path, today, hints)
    by_day, past = dict[np.datetime64, float](), 0
    for delivery, price in quoted.items():
        first = last = delivery.astype("datetime64[D]")
        if delivery.dtype != first.dtype:
            last = (delivery + _MONTH).astype("datetime64[D]") - _DAY
        if last > today:
            # A pull bends the asset's own path, so its month's two ends would not keep the days between them flat.
            days = np.arange(max(first, today + _DAY), last + _DAY)
            by_day |= dict.fromkeys(days if market._has.reversion and last - today < _BENT else days[[0, -1]], price)
        past += bool(last < today)
    if not by_day:
        raise ValueError(f"--forwards: {path} ends on {last}, and has no price for a date after {date}")
    if past:
        note(f"--forwards has {counted(past, 'price')} for before {date}: check that the curve is that day's")
    prices = np.array(list(by_day.values()))
    if not 1 / _OTHER_UNIT < prices[0] / market.spot < _OTHER_UNIT:
        warn(
            f"--forwards begins at {figure(prices[0])}, and the spot is {figure(market.spot)}: the curve must be the "
            "asset's own, in the same unit",
            DataWarning,
        )
    return Forwards((np.array(list(by_day)) - today) / (365 * _DAY), prices)
