"""Averages, and Monte Carlo on paths."""

import numpy as np

import lambertprice as lp

from .common import require, timer, unit  # noqa: F401 (timer)


class Averages:
    def setup(self):
        require("Average")
        from tools.speed.rows_paths import monthly_caps

        self.caps = monthly_caps(100)
        self.market = self.caps[1].replace(vol=0.45)
        self.daily = lp.Average(claim=lp.Put(strike=2.5, maturity=1), fixings=np.arange(1, 253) / 252)

    def time_price(self):
        lp.price(*self.caps)

    def time_greeks(self):
        lp.greeks(*self.caps)

    def time_daily_fixings(self):
        lp.price(self.daily, self.market, 2.0)

    def time_simulate(self):
        lp.simulate(self.daily.replace(fixings=np.arange(1, 13) / 12), self.market, 2.0, paths=1000, steps=48, rng=0)

    @unit("largest error over the reference table, as a share of the notional")
    def track_error(self):
        from average_twin import table

        return max(abs(lp.price(*row.inputs) - row.price) / row.notional for row in table("averages"))


class Walks:
    params = ("tranches", "programme")
    param_names = ("claim",)

    def setup(self, claim):
        require("Average")
        ends = np.arange(1, 13) / 12
        months = lp.Stock(maturity=ends)
        if claim == "programme":
            capped = lp.Call(strike=110, maturity=ends) - months
            months = lp.Average(claim=capped, fixings=ends[:, None] - np.arange(21) / 252)
        self.inputs = months.sum(), lp.situation(1, corr=0.8)[1], 0.02

    def time_lmc(self, claim):
        lp.lmc(*self.inputs, rng=0)

    @unit("relative standard error at 1e4 samples")
    def track_error(self, claim):
        estimate = lp.lmc(*self.inputs, rng=0)
        return estimate.standard_error / abs(estimate.value)


class ShortRuns:
    """What Python adds to the kernels of `lmc`."""

    def setup(self):
        require("lmc")
        self.block, self.market = lp.situation(1, corr=0.8)
        self.markets = self.market.replace(corr=np.linspace(-0.9, 0.9, 200))

    def time_one(self):
        lp.lmc(self.block, self.market, 0.5, rng=0)

    def time_many_markets(self):
        lp.lmc(self.block, self.markets, 0.5, rng=0)
