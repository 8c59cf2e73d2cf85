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
