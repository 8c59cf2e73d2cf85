"""Hedge a locked-up block along one path of daily prices, in a loop that numba compiles."""

import numba
import numpy as np

from lambertprice import compiled


@numba.njit
def gains(spots, hedge_prices, quantity, maturity, risk_aversion):
    total, steps = 0.0, len(spots) - 1
    for day in range(steps):
        left = maturity * (1 - day / steps)
        cash = compiled.hedge(compiled.STOCK, quantity, 0, left, spots[day], 0, 0.3, 0, 0.2, 0.8, 0, risk_aversion)
        total += cash * (hedge_prices[day + 1] / hedge_prices[day] - 1)
    return total


if __name__ == "__main__":
    print(gains(np.array([100.0, 98, 95, 97]), np.array([50.0, 49.5, 48, 48.5]), 2, 0.25, 0.5))
