"""A `Futures` as a backtest trades it, and the risk of rolling toward a contract that may not be held yet."""

from __future__ import annotations

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array
from lambertprice._base.warnings import DataWarning, warn
from lambertprice._trading.books import DatedFutures
from lambertprice.history._chain import Listing
from lambertprice.history._moments import Places, trailing_sums
from lambertprice.history._windows import Timetable

_SAME_UNIT = 3.0  # prices within this factor of each other are taken to be for the same unit


def _mean_ratios(dates: Timetable, places: Places) -> Array:
    """The asset's price over the front's, as the geometric mean of each window that ends on one of ``places``."""
    weights = np.full(dates.window, 1 / dates.window)
    return np.exp(trailing_sums(dates.history.basis(1, 1), weights, 1, places))


def _in_other_units(dates: Timetable) -> float | None:
    """That ratio, if the first window shows that the two are quoted in different units."""
    ratio = float(_mean_ratios(dates, dates.starts[:1])[0])
    return None if 1 / _SAME_UNIT < ratio < _SAME_UNIT else ratio


def warn_of_units(dates: Timetable) -> None:
    if (ratio := _in_other_units(dates)) is not None:
        warn(
            f"the asset costs {ratio:.3g} times the futures, so their units differ, and "
            + Argument("strategy", "one_for_one")
            + " holds the number of units that had the same value over each start's window. To hold unit for unit, "
            "quote both in one unit",
            DataWarning,
        )


def dated_futures(dates: Timetable, listing: Listing) -> DatedFutures:
    """With as many columns as one claim's life can use. An empty column has a price and a return of 1."""
    front, starts = listing.front, dates.starts
    columns = min(listing.prices.shape[1], int((front[dates.ends] - front[starts]).max()) + 1)
    ranks = (np.arange(columns)[:, None] - front) % columns
    contracts, places = front + ranks, np.arange(len(front))
    prices = listing.prices[places, ranks]
    returns = np.ones(prices.shape)
    returns[:, :-1] = listing.next_prices[places[:-1], ranks[:, :-1]] / prices[:, :-1]

    deepest = front + np.minimum(listing.holdable, columns) - 1
    holdable = np.where(contracts <= deepest, contracts, -1)
    changed = np.diff(holdable, prepend=holdable[:, :1]) != 0
    strip_units = np.ones(len(front))
    if _in_other_units(dates) is not None:
        strip_units[starts] = _mean_ratios(dates, starts)
    by_date = front, front + columns - 1, deepest, changed.any(axis=0), strip_units
    by_column = prices / listing.prices[:, 0], prices, returns, changed
    return DatedFutures._make(np.ascontiguousarray(each, dtype=np.float64) for each in (*by_date, *by_column))


def roll_covariances(dates: Timetable, listing: Listing) -> Array:
    """(starts, lags): in each start's window, the mean product of two roll yields that are so many rolls apart.

    A date whose contract may not be held yet is hedged in the deepest that may. Whenever a later one becomes that,
    its price differs from the one before by a roll yield, which no hedge offsets. No mean is taken out of them.
    """
    front, count = listing.front, listing.holdable
    deepest = front + count - 1
    lags = int((front[dates.ends] - deepest[dates.starts]).max(initial=0))
    rolls = np.flatnonzero(np.diff(deepest) > 0)
    yields = np.log(listing.prices[rolls + 1, count[rolls + 1] - 1] / listing.next_prices[rolls, count[rolls] - 1])
    first, end = np.searchsorted(rolls, dates.starts - dates.window), np.searchsorted(rolls, dates.starts)
    covariances, known = np.empty((len(first), lags)), np.zeros(len(first))
    for lag in range(lags):  # one that the window is too short for keeps the lag before it
        totals = np.append(0.0, np.cumsum(yields[lag:] * yields[: max(len(yields) - lag, 0)]))
        pairs = np.maximum(end - first - lag, 0)
        low = np.minimum(first, len(totals) - 1)
        covariances[:, lag] = known = np.where(
            pairs > 0, (totals[low + pairs] - totals[low]) / np.maximum(pairs, 1), known
        )
    return covariances
