"""The American engine: one option, graded grants, their Greeks, the holder's behaviour, holdings and jumps."""

import lambertprice as lp

from .common import require, timer, unit  # noqa: F401 (timer)


class OneOption:
    def setup(self):
        require("American")
        from grants import reference

        self.rows = reference()

    def time_price(self):
        lp.price(*self.rows[0].inputs)

    def time_greeks(self):
        lp.greeks(*self.rows[0].inputs)

    @unit("share of the error allowed")
    def track_error(self):
        return max(abs(lp.price(*row.inputs) - row.price) / row.allowed for row in self.rows)


class GradedGrants:
    def setup(self):
        require("American", "exercise")
        from tools.speed.rows_american import book

        self.book, self.few = book(20), book(2)

    def time_price(self):
        lp.price(*self.book)

    def peakmem_price(self):
        lp.price(*self.book)

    def time_exercise(self):
        lp.exercise(*self.few)

    @unit("relative error")
    def track_cost_error(self):
        """With neutral drifts and no risk aversion, the issuer's cost is the holder's price."""
        claim, market, _ = self.few
        neutral = market.replace(drift=market.rate, hedge_drift=market.rate)
        return float(abs(lp.exercise(claim, neutral, 0).issuer_cost / lp.price(claim, neutral, 0) - 1).max())


class Holdings:
    """Sums with grants, claims that a sale releases, and jumps and default."""

    params = ("holdings", "release", "jumps")
    param_names = ("table",)

    def setup(self, table):
        require("Award", "Release")
        from grants import holdings

        self.rows = holdings(table)

    def time_price(self, table):
        for row in self.rows:
            lp.price(*row.inputs)

    def peakmem_price(self, table):
        self.time_price(table)

    def time_greeks(self, table):
        lp.greeks(*self.rows[0].inputs)

    @unit("share of the error allowed")
    def track_error(self, table):
        return max(abs(lp.price(*row.inputs) - row.price) / row.allowed for row in self.rows)
