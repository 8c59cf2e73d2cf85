"""Which of a claim's payments are still to come on each date of trading."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array
from lambertprice._engines.dates.periods import Periods
from lambertprice._engines.dates.strips import count_up_to
from lambertprice._engines.policy import settlement
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE


class TradingCalendar(NamedTuple):
    """Each array has a column for each date of trading, and a row for each position or one that all share."""

    times: Array
    paid_until: Array
    """A payment is made on the nearest date of trading, which may come a little before its own."""
    is_over: NDArray[np.bool_]
    next_date: NDArray[np.intc]
    """The number of the first date of `Periods` after ``paid_until``."""
    next_time: Array
    is_one_step: NDArray[np.bool_]
    """Whether something is left, and κ stays the same until ``next_date``."""

    @classmethod
    def of(cls, held: Position, periods: Periods, times: Array) -> TradingCalendar:
        """``times`` are a policy's."""
        times = np.atleast_2d(times)
        times = times[:1] if times.strides[0] == 0 else times
        changes = np.cumsum(np.diff(periods.kappas, axis=0, prepend=periods.kappas[:1]) != 0, axis=0)
        changes = changes if changes.any() else changes[:, :1]
        rows = np.arange(max(len(times), periods.dates.shape[1], changes.shape[1]))[:, None]

        def by_position(values: Any) -> Any:
            return np.broadcast_to(values, (len(values), len(rows))).T

        dates, changes, times = by_position(periods.dates), by_position(changes), by_position(times.T)
        maturities = dates[rows, by_position(periods.date_of)]
        settled = np.minimum(settlement(times, maturities), times.shape[1] - 1)
        paid_until = times.copy()
        np.maximum.at(paid_until, (rows, settled), np.nan_to_num(maturities))
        np.maximum.accumulate(paid_until, axis=1, out=paid_until)
        is_over = paid_until >= np.reshape(held.claim._maturity, (-1, 1)) * (1 - SAME_DATE)
        first, pending = (count_up_to(dates * (1 - SAME_DATE), until) for until in (times, paid_until))
        last = dates.shape[1] - 1
        next_date = np.minimum(pending, last).astype(np.intc)
        one_kappa = changes[rows, np.minimum(first, last)] == changes[rows, next_date]
        is_one_step = ~is_over & (pending <= last) & one_kappa
        return cls(times, paid_until, is_over, next_date, dates[rows, next_date], is_one_step)
