"""The fixings of a position whose prices are averaged: those to come, and those that are past."""

from __future__ import annotations

import datetime
from collections.abc import Callable

from lambertprice._terms.contract import Contract, Period, Tranche
from lambertprice._terms.daycount import daily_fixings


def fixing_times(tranche: Tranche, average: float, valuation: datetime.date | None) -> list[float]:
    """A tranche that has vested is due today, whatever its date."""
    date = tranche.date if tranche.years or tranche.date == valuation else None
    return daily_fixings(date or tranche.years, average, valuation)


def periods_of(
    contract: Contract, valuation: datetime.date | None, fixed: Callable[[Tranche, list[float]], list[float]]
) -> dict[float, Period]:
    """``fixed`` gives the prices so far of a date's average, from the times of its past fixings.

    A value is that at the close of its day, so the valuation date's own price has been fixed.
    """
    assert contract.average
    periods = {}
    for each in contract.dates:
        times = fixing_times(each, contract.average, valuation)
        past = [time for time in times if time <= 0]
        periods[each.years] = Period(times[len(past) :], fixed(each, past) if past else [])
    return periods
