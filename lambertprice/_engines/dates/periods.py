"""From a claim and a market to periods: the dates in order, the walk of ln(spot) between them, and what each pays.

The spot on date i is medians[i]·e^(y_i), where y is a driftless Gaussian walk. Arrays have a row for each date or leg,
and a column for each position, or one column that all share.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.policy import Integers
from lambertprice._model.coefficients import growth
from lambertprice._model.dividends import reinvested
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim
from lambertprice.market import Curve


class Periods(NamedTuple):
    """A period ends on each date. One may have no length, or no variance."""

    starts: Array
    dates: Array
    """The legs' maturities, and the knots of a Curve for corr."""
    variances: Array
    kappas: Array
    medians: Array
    """Under the minimal martingale measure."""
    legs: tuple[Claim, ...]
    date_of: Integers
    """The number of each leg's date."""
    quantities: Array
    """With dividends reinvested, grown at the rate to the claim's maturity; zero for a payment already made."""
    strikes: Array
    discount: Array
    """From the claim's maturity back to the first start, for each position."""


def stacked(numbers: Sequence[Raw]) -> Array:
    """A row for each of some floats and arrays of one axis."""
    if all(type(number) is float for number in numbers):
        return np.array(numbers)[:, None]
    rows = np.empty((len(numbers), max(map(np.size, numbers))))
    for row, number in zip(rows, numbers, strict=True):
        row[...] = number
    return rows


def _running_sum(rows: Array) -> Array:
    """Down each column. NumPy's own is slow across many columns."""
    if rows.shape[1] < 64:
        return np.cumsum(rows, axis=0)
    sums = rows.copy()
    for row in range(1, len(sums)):
        sums[row] += sums[row - 1]
    return sums


def in_order(times: Array) -> tuple[Array, Integers]:
    """Each column's distinct times, rising and padded with the last; and the place among them of each one given."""
    order, positions = np.argsort(times, axis=0, kind="stable"), np.arange(times.shape[1])
    rising = times[order, positions]
    places = np.zeros(times.shape, dtype=np.intp)
    np.cumsum(rising[:-1] < rising[1:] * (1 - SAME_DATE), axis=0, out=places[1:])
    dates = np.repeat(rising[-1:], places[-1].max() + 1, axis=0)
    dates[places, positions] = rising
    place_of = np.empty_like(places)
    place_of[order, positions] = places
    return dates, place_of


def periods_of(held: Position, time: Raw = 0.0, paid_until: Raw | None = None) -> Periods:
    """The periods from ``time`` on, of a position of shape () or (positions,).

    Legs that mature up to ``paid_until`` are gone, unless they mature with the claim.
    """
    market, end, legs = held.market, held.claim._maturity, reinvested(held.claim, held.market).legs
    corr = market._values.corr
    knots = [np.minimum(knot, end) for knot in corr.times[:-1]] if isinstance(corr, Curve) else []
    times = stacked([*(leg._maturity for leg in legs), *knots])
    dates, place_of = in_order(np.maximum(times, time))
    grid = TimeGrid.through(market, time, dates)
    medians = np.empty((len(dates), math.prod(held.shape)))
    with np.errstate(over="ignore", invalid="ignore"):
        np.multiply(np.exp(_running_sum(grid.log_mean)), held.spot, out=medians)
        paid_at = np.maximum(stacked([leg._paid_at for leg in legs]), time)
        quantities = stacked([leg._quantity for leg in legs]) * growth(market, paid_at, end)
        discount = np.atleast_1d(1 / growth(market, time, end))
    if paid_until is not None:
        maturities = times[: len(legs)]
        quantities = quantities * ((maturities * (1 - SAME_DATE) > paid_until) | (maturities >= end * (1 - SAME_DATE)))
    kappas = np.atleast_2d(held.risk_aversion * grid.unhedged_share)
    kappas = np.broadcast_to(kappas, (len(dates), kappas.shape[1]))
    strikes = stacked([leg._strike for leg in legs])
    date_of = place_of[: len(legs)]
    return Periods(grid.starts, dates, grid.variance, kappas, medians, legs, date_of, quantities, strikes, discount)
