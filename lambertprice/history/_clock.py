"""How often a history was sampled, and how long each of its steps lasts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice.history._joining import Dates

YEAR = 365.25
_LONGEST_CLOSURE = 12  # days: the longest holidays of the large exchanges
# Steps a year, and the fewest and the most days that one ordinary step takes.
_DAILY, _SEVEN_DAYS = (252, 1, _LONGEST_CLOSURE), (365, 1, 1)
_SLOWER = ((52, 4, 10), (12, 25, 36), (4, 84, 98), (1, 355, 376))


class Clock(NamedTuple):
    per_year: float
    steps: Array
    """The length of each step between two dates, in periods: 1 if it is ordinary, else by the calendar."""
    longest: float
    """The most days that an ordinary step takes."""

    @property
    def elapsed(self) -> Array:
        """Periods since the first date, at each date."""
        return np.append(0.0, np.cumsum(self.steps))


def days_between(dates: Dates) -> Any:
    return np.diff(dates).astype(np.float64)


def read_clock(dates: Dates) -> Clock:
    """The first usual frequency that fits the dates, or else their own mean pace. It needs two dates."""
    days = days_between(dates)
    usual = float(np.quantile(days, 0.5, method="lower"))
    all_week = len(np.unique(dates.astype(np.int64) % 7)) == 7
    for per_year, fewest, most in [*([_SEVEN_DAYS] if all_week else []), _DAILY, *_SLOWER]:
        ordinary = (fewest <= days) & (days <= most)
        span, count = days[ordinary].sum(), np.count_nonzero(ordinary)
        # Within a tenth of the nominal pace, give or take a long weekend.
        fits = fewest <= usual <= most and abs(span - count * YEAR / per_year) <= 0.1 * span + 4
        if fits and (most > 1 or count >= 0.9 * len(days)):
            return Clock(float(per_year), np.where(ordinary, 1.0, days * per_year / YEAR), max(most, 4))
    longest = max(_LONGEST_CLOSURE, 3 * usual)
    ordinary = (usual / 4 <= days) & (days <= longest)
    pace = YEAR / float(days[ordinary].mean())
    return Clock(pace, np.where(ordinary, 1.0, days * pace / YEAR), longest)
