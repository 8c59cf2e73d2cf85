"""A reverting basis and an uncertain drift; and power utility."""

import numpy as np

import lambertprice as lp
from tools.speed.rows_recursion import changing_markets

from . import ROOT
from .common import require, timer, unit  # noqa: F401 (timer)

MARKET_FIELDS = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")


def reference(name):
    path = ROOT / "tests" / "reference" / f"{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


class ChangingMarkets:
    params = ("reversion", "drift_sd")
    param_names = ("field",)

    def setup(self, field):
        require("_engines.recursion")
        self.inputs = changing_markets()[field]

    def time_price(self, field):
        lp.price(*self.inputs)

    def time_greeks(self, field):
        lp.greeks(*self.inputs)

    def time_simulate(self, field):
        block, market = lp.situation(1, corr=0.8)
        lp.simulate(block, market.replace(**{field: 0.3}), 0.05, paths=1000, steps=50, rng=0)

    @unit("share of the notional")
    def track_error(self, field):
        rows = reference({"reversion": "reversion", "drift_sd": "drift_prior"}[field])
        rows = rows[rows["claim"] == "stock"]
        market = lp.Market(**{name: rows[name] for name in (*MARKET_FIELDS, field, "gap") if name in rows.dtype.names})
        found = lp.price(lp.Stock(quantity=rows["quantity"], maturity=rows["maturity"]), market, rows["risk_aversion"])
        return float(np.max(abs(found - rows["price"]) / rows["notional"]))


class PowerUtility:
    def setup(self):
        require("power_utility")
        self.rows = rows = reference("power_utility")
        self.market = lp.Market(**{name: rows[name] for name in MARKET_FIELDS})

    def prices(self, tranches=1):
        rows, shares = self.rows, np.arange(1, tranches + 1) / tranches
        claim = lp.Stock(quantity=rows["quantity"][:, None] / tranches, maturity=rows["maturity"][:, None] * shares)
        relative, liquid = rows["relative_risk_aversion"], rows["liquid_wealth"]
        return lp.power_utility(claim.sum(), self.market, relative, liquid_wealth=liquid).price

    def time_one_date(self):
        self.prices()

    def time_four_tranches(self):
        self.prices(4)

    @unit("share of the notional")
    def track_error(self):
        return float(np.max(abs(self.prices() - self.rows["price"]) / self.rows["notional"]))
