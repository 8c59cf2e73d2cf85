"""Made-up futures, in each layout, with an asset that reverts to their front."""

import numpy as np
import pandas as pd
from histories import reverting


def contracts(dates=500, listed=6, slope=0.1, seed=0, wobble=0.004):
    """The asset's prices, a column for each delivery month, and the last trading days.

    A contract ends on the last weekday before its month. The curve's yearly slope wanders about ``slope``.
    """
    prices = reverting(dates, seed=seed).set_axis(pd.bdate_range("2015-01-05", periods=dates))
    days = prices.index
    months = pd.period_range(days[0].to_period("M") + 1, days[-1].to_period("M") + listed, freq="M")
    last_days = pd.Series(months.to_timestamp() - pd.offsets.BDay(1), index=months)
    years = (last_days.to_numpy() - days.to_numpy()[:, None]) / np.timedelta64(365, "D")
    slopes = slope + wobble * np.random.default_rng(seed + 1).standard_normal(dates).cumsum()
    alive = (years >= 0) & (np.cumsum(years >= 0, axis=1) <= listed)
    curve = np.where(alive, prices["hedge"].to_numpy()[:, None] / 40 * np.exp(slopes[:, None] * years), np.nan)
    return prices["asset"], pd.DataFrame(curve.round(5), index=days.rename("Date"), columns=months), last_days


def nearby(by_month):
    """The same prices, in columns 1, 2, ... for the nearest contracts."""
    rows = [row[~np.isnan(row)] for row in by_month.to_numpy()]
    return pd.DataFrame(rows, index=by_month.index).rename(columns=lambda at: at + 1)


def fronts(by_month, last_days, roll=5):
    """The contract that is held after each close, by counting weekdays."""
    left = last_days - pd.offsets.BDay(roll)
    return pd.Series([left.index[left > day][0] for day in by_month.index], index=by_month.index)
