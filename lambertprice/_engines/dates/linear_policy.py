"""The policy of stock and cash on several dates at zero risk aversion, which has a closed form.

Let Vᵢ be the variance of ln(spot) up to date i. From the place y, with the variance v left until the next date n, the
stock that is still to be paid has the mean e^(y + (v − Vₙ)/2)·Σ sharesᵢ·medianᵢ·e^(Vᵢ/2), over i ≥ n.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.dates.policy import DatesPolicy
from lambertprice._engines.policy import Integers
from lambertprice._model.position import Position


def _from_each_date_on(amounts: Array) -> Array:
    return np.cumsum(amounts[::-1], axis=0)[::-1]


class LinearPolicy(DatesPolicy):
    """It solves nothing, so a backtest's thousands of starts cost no more than their dates."""

    def __init__(self, held: Position, times: Array) -> None:
        super().__init__(held, times, "mean_variance")
        self.effort = 1.0
        periods, positions = self.periods, np.arange(self.shape[0])
        is_stock = np.array([leg._rises for leg in periods.legs])[:, None]
        shares, cash = np.zeros((2, len(periods.dates), positions.size))
        np.add.at(shares, (periods.date_of, positions), periods.quantities * is_stock)
        np.add.at(cash, (periods.date_of, positions), periods.quantities * ~is_stock)
        with np.errstate(over="ignore", invalid="ignore"):
            convexity = np.exp(np.cumsum(periods.variances, axis=0) / 2)
            self.stock_left = _from_each_date_on(shares * periods.medians * convexity) / convexity
        self.cash_left = _from_each_date_on(cash)

    def _read(self, rows: Integers, dates: Integers, y: Array) -> tuple[Array, Array, Any]:
        at = self.calendar.next_date[rows, dates], rows
        with np.errstate(over="ignore", invalid="ignore"):
            stock = self.stock_left[at] * np.exp(y + self.walk.left[rows, dates] / 2)
        return stock + self.cash_left[at], stock, np.isinf(stock)

    def _one_spot(self, date: int, spot: float) -> None:
        """There is no solution to read, so the usual way is short enough."""
