"""Calls on one position or two, whose cost is mostly not the kernels'."""

import lambertprice as lp

from .common import require, timer  # noqa: F401 (timer)


class SmallCalls:
    def setup(self):
        self.claim, market = lp.situation(1, corr=0.8)
        self.two = market.replace(spot=[99, 101])
        self.curve = market.replace(vol=lp.Curve(times=[0.1, 1], values=[0.4, 0.2]))
        assets = {"hedge_drift": 0.1, "hedge_vol": 0.2, "corr": [0.8, 0.6], "hedge_corr": [[1, 0.5], [0.5, 1]]}
        self.basket = lp.BasketMarket(spot=100, drift=0.2, vol=0.3, **assets)

    def time_price_of_two(self):
        lp.price(self.claim, self.two, 0.5)

    def time_hedge_with_a_curve(self):
        lp.hedge(self.claim, self.curve, 0.5)

    def time_hedge_in_a_basket(self):
        lp.hedge(self.claim, self.basket, 0.5)


class Compiled:
    def setup(self):
        require("compiled")

    def time_price_through_ctypes(self):
        lp.compiled.price(lp.compiled.STOCK, 2, 0, 0.25, 100, 0.2, 0.3, 0.1, 0.2, 0.8, 0.001, 0.5)
