"""Claims on several dates."""

import numpy as np

import lambertprice as lp

from .common import require, timer, unit  # noqa: F401 (timer)


class Dates:
    params = (("tranches", "capped fuel"), (12, 120))
    param_names = ("claim", "dates")

    def setup(self, claim, dates):
        from tools.speed.rows_dates import strips

        require("_engines.dates")
        self.inputs = strips(claim, (12_000 if claim == "tranches" else 1200) // dates, dates)

    def time_price(self, claim, dates):
        lp.price(*self.inputs)

    def time_lambert(self, claim, dates):
        lp.price(*self.inputs, method="lambert")

    def time_greeks(self, claim, dates):
        lp.greeks(*self.inputs)

    def time_hedge(self, claim, dates):
        lp.hedge(*self.inputs, time=0.03)

    def peakmem_greeks(self, claim, dates):
        lp.greeks(*self.inputs)


class DatesError:
    """The worst over the reference table, as a share of the notional."""

    def setup(self):
        import strips

        require("_engines.dates")
        self.rows = [row for row in strips.table("strips.csv") if row["family"] != "unbounded"]
        self.inputs = [strips.from_row(row).inputs for row in self.rows]

    def column(self, name):
        return np.array([float(row[name]) for row in self.rows])

    @unit("of the notional")
    def track_price_error(self):
        bids = [lp.price(*inputs) for inputs in self.inputs]
        return float(np.max(abs(bids - self.column("price")) / self.column("notional")))

    @unit("of the notional over the spot")
    def track_delta_error(self):
        deltas = [lp.greeks(*inputs).d_spot for inputs in self.inputs]
        return float(np.max(abs(deltas - self.column("delta")) * self.column("spot") / self.column("notional")))


class Tranches:
    """A stock that is released monthly for a year: one price, and 18 years of starts under the exact hedge."""

    def setup(self):
        from tools.speed import rows_history
        from tools.speed.rows_dates import twelve_tranches

        require("_engines.dates", "backtest")
        self.claim, self.history = twelve_tranches(rows_history.STOCK), rows_history.history()
        self.market = lp.Market(spot=100, drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.2, corr=0.8)

    def time_one_price(self):
        lp.price(self.claim, self.market, 1e-6)

    def time_backtest(self):
        lp.backtest(self.claim, *self.history, 1e-6, strategies="exact")

    def peakmem_backtest(self):
        self.time_backtest()

    @unit("of the notional")
    def track_hedge_error(self):
        """Of the hedges along one path, against those of `hedge`."""
        spots, prices = (each.to_numpy()[:253] for each in self.history)
        paths = {"spots": spots[None], "hedge_prices": prices[None], "speculate": False, "keep_paths": 1}
        followed = lp.replay(self.claim, self.market.replace(spot=spots[0]), 1e-6, **paths).holdings.ravel()[:252]
        true = lp.hedge(self.claim, self.market.replace(spot=spots[:252]), 1e-6, time=np.arange(252) / 252).hedge
        return float(abs(followed - true).max() / 1e6)
