"""A history of interest rates, read off on a backtest's dates."""

from __future__ import annotations

from typing import cast

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import FINITE, Array, require_within, scalar
from lambertprice._base.warnings import DataWarning, warn
from lambertprice.history._clock import days_between
from lambertprice.history._frames import columns_of
from lambertprice.history._joining import Dates, Instrument, Prices, instrument_of, moments_of

_STALE_DAYS = 45
_PERCENTAGE = 1.0  # a rate this high is more likely 1% than 100%


def read_rates(given: Prices) -> Instrument:
    columns = columns_of("rate", given, "rate")
    if len(columns) != 1:
        raise ValueError(Argument("rate") + f" must be one number or one series, got {len(columns)} series")
    rates = instrument_of(columns[0], moments_of(columns[0].series.index, "rate"), [])
    require_within("rate", rates.prices, FINITE)
    return rates


def rates_on(rates: Instrument, dates: Dates, first: int) -> Array:
    """The latest rate known on each date. Those before the place ``first`` are not used, and need none."""
    if dates[first] < rates.dates[0]:
        message = Argument("rate") + f" begins on {rates.dates[0]}, after the first start date, {dates[first]}: "
        raise ValueError(message + "give earlier rates, or a later " + Argument("start"))
    return rates.prices[np.maximum(np.searchsorted(rates.dates, dates, side="right") - 1, 0)]


def warn_of_rates(rates: Instrument, dates: Dates) -> None:
    """``dates`` are those on which a rate is used."""
    if (highest := abs(rates_on(rates, dates, 0)).max()) >= _PERCENTAGE:
        message = Argument("rate") + f" reaches {highest:g}, which is {highest:.0%} a year: if it is in per cent"
        warn(message + ", divide it by 100", DataWarning)
    # A list of a central bank's decisions has long pauses, and so may end long before the prices do.
    pause = max(_STALE_DAYS, 1.5 * days_between(rates.dates).max(initial=0))
    if len(rates.dates) > 1 and (dates[-1] - rates.dates[-1]).astype(np.int64) > pause:
        warn(
            Argument("rate") + f" ends on {rates.dates[-1]}, and its last value is kept up to {dates[-1]}", DataWarning
        )


def split_rate(rate: float | Prices) -> tuple[float, Instrument | None]:
    """The one rate, or else 0 and the history of them."""
    dated = hasattr(rate, "axes") or hasattr(rate, "columns")
    return (0.0, read_rates(cast(Prices, rate))) if dated else (scalar("rate", rate), None)
