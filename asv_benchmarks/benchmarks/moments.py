"""The mean-variance bid of a programme, and forward curves."""

import numpy as np

import lambertprice as lp
from tools.speed.rows_moments import RISK_AVERSION, collared_months, fuel_market

from .common import require, timer, unit  # noqa: F401 (timer)

BASES = {"constant": {}, "reverting": {"reversion": 6.0, "level_vol": 0.1}}


class Programme:
    params = tuple(BASES)
    param_names = ("basis",)

    def setup(self, basis):
        require("hedged_deviation")
        self.claim, self.market = sum(collared_months()), fuel_market(**BASES[basis])
        self.markets = self.market.replace(vol=np.linspace(0.3, 0.6, 100))
        self.daily = lp.Call(strike=2.5, maturity=np.arange(1, 253) / 252).sum()

    def time_one_bid(self, basis):
        lp.price(self.claim, self.market, RISK_AVERSION, method="mean_variance")

    def time_100_deviations(self, basis):
        lp.hedged_deviation(self.claim, self.markets)

    def time_100_hedges(self, basis):
        lp.hedge(self.claim, self.markets, RISK_AVERSION, method="mean_variance")

    def peakmem_252_dates(self, basis):
        lp.hedged_deviation(self.daily, self.market)

    def time_with_forwards(self, basis):
        self.markets.with_forwards(np.arange(1, 13) / 12, np.linspace(2.4, 2.0, 12))


class Table:
    def setup(self):
        require("hedged_deviation")

    @unit("share of the notional")
    def track_error(self):
        from programmes import ROWS, position_of

        bids = [lp.price(*position_of(row), method="mean_variance") for row in ROWS]
        return max(
            abs(bid - float(row["mean_variance"])) / float(row["notional"]) for bid, row in zip(bids, ROWS, strict=True)
        )
