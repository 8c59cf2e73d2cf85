"""Hedging positions of several dates, in other markets, and under a desk's rules."""

import numpy as np

import lambertprice as lp

from .common import require, timer, unit  # noqa: F401 (asv reads the timer)

RISK_AVERSION = 3e-7
SHARES = 2e5
MONTHS = np.arange(1, 13) / 12


def market(**changes):
    return lp.Market(spot=30, drift=0.08, vol=0.25, hedge_drift=0.07, hedge_vol=0.18, corr=0.7, rate=0.03, **changes)


def block():
    return lp.Stock(quantity=SHARES, maturity=1)


POSITIONS = {
    "tranches": lambda: (lp.Stock(quantity=SHARES / 12, maturity=MONTHS).sum(), market()),
    "capped": lambda: (SHARES / 12 * (lp.Call(strike=36, maturity=MONTHS) - lp.Stock(maturity=MONTHS)).sum(), market()),
    "average": lambda: (lp.Average(claim=lp.Put(strike=30, quantity=-SHARES, maturity=1), fixings=MONTHS), market()),
    "reversion": lambda: (block(), market(reversion=2)),
    "drift_sd": lambda: (block(), market(drift_sd=0.1)),
}


class Positions:
    params = tuple(POSITIONS)
    param_names = ("position",)

    def setup(self, position):
        require("Rule")
        self.inputs = (*POSITIONS[position](), RISK_AVERSION)

    def time_simulate(self, position):
        lp.simulate(*self.inputs, paths=2000, steps=48, rng=0)

    @unit("share of the value function")
    def track_utility_error(self, position):
        found = lp.simulate(*self.inputs, paths=10_000, steps=48, scheme="lognormal", rng=0).expected_utility()
        return abs(found.value / lp.value_function(*self.inputs) - 1)


class Desk:
    def setup(self):
        require("Rule")
        self.inputs = block(), market(), RISK_AVERSION
        kept = lp.simulate(*self.inputs, strategy="none", paths=1000, keep_paths=1000, rng=0)
        self.paths = {"spots": kept.spots, "hedge_prices": kept.hedge_prices}

    def time_replay_costs_and_bands(self):
        costs, bands = np.linspace(0, 0.005, 10)[:, None, None], np.linspace(0, 9e5, 10)[:, None]
        lp.replay(*self.inputs, **self.paths, cost=costs, band=bands)

    def time_replay_lots(self):
        lp.replay(*self.inputs, **self.paths, cost=0.002, lot=1e5)

    def time_simulate_automatic_band(self):
        lp.simulate(*self.inputs, paths=2000, cost=0.002, band="auto", rng=0)

    def time_simulate_rule(self):
        lp.simulate(*self.inputs, paths=2000, strategy=lp.Rule(lambda state: state.target), rng=0)

    def time_simulate_markets(self):
        markets = market().replace(corr=np.linspace(0.1, 0.9, 100))
        lp.simulate(block(), markets, RISK_AVERSION, paths=512, steps=50, rng=0)


def programme():
    days = np.arange(1, 49).reshape(12, 4) / 48
    collar = lp.Call(strike=35, maturity=MONTHS) - lp.Put(strike=26, maturity=MONTHS) - lp.Stock(maturity=MONTHS)
    return lp.Average(claim=SHARES / 12 * collar, fixings=days).sum()


def grant(strike, maturity):
    option = lp.Call(strike=strike, quantity=SHARES / 2, maturity=maturity)
    return lp.American(option=option, vesting=[0, 0.5], exit_rate=0.1)


HOLDINGS = {
    "crash": lambda: (block(), market(jump_rate=0.5, jump_mean=-0.25, jump_sd=0.1, default_rate=0.05)),
    "release": lambda: (lp.Release(claim=block(), release_rate=1), market()),
    "grants": lambda: (block() + grant(20, 1) + grant(30, 2), market()),
}


class Holdings:
    params = tuple(HOLDINGS)
    param_names = ("holding",)

    def setup(self, holding):
        require("Release", "best_sale")
        self.inputs = (*HOLDINGS[holding](), RISK_AVERSION)

    def time_simulate(self, holding):
        lp.simulate(*self.inputs, paths=2000, steps=48, rng=0)

    def peakmem_simulate(self, holding):
        lp.simulate(*self.inputs, paths=50_000, steps=48, rng=0)

    def time_best_sale(self, holding):
        lp.best_sale(*self.inputs, offer=28 * SHARES)

    @unit("share of the value function")
    def track_utility_error(self, holding):
        utility = lp.simulate(*self.inputs, paths=20_000, steps=48, scheme="lognormal", rng=0).expected_utility()
        return abs(utility.value / lp.value_function(*self.inputs) - 1)


class Programme:
    """Collared monthly averages, on a basis that reverts to a wandering level."""

    def setup(self):
        require("hedged_deviation")
        self.inputs = programme(), market(reversion=2, level_vol=0.1).replace(drift=0.03, hedge_drift=0.03)

    def simulate(self, paths):
        options = {"strategy": "min_variance", "speculate": False, "scheme": "lognormal", "rng": 0}
        return lp.simulate(*self.inputs, RISK_AVERSION, paths=paths, steps=96, **options)

    def time_simulate(self):
        self.simulate(2000)

    def peakmem_simulate(self):
        self.simulate(20_000)

    @unit("share of hedged_deviation")
    def track_deviation_error(self):
        return abs(self.simulate(10_000).pnl.std() / lp.hedged_deviation(*self.inputs) - 1)


class PowerWithDefault:
    def setup(self):
        require("Release")
        self.inputs = block(), market(default_rate=0.1), 3

    def time_power_utility(self):
        lp.power_utility(*self.inputs, liquid_wealth=2e6)

    @unit("share of the notional")
    def track_error(self):
        """With nothing worth trading and no other risk, she has one sum or the other."""
        still = market(default_rate=0.1).replace(vol=0, drift=0.03, hedge_drift=0.03)
        chance, size = np.exp(-0.1), 30 * SHARES
        true = (chance * (2e6 + size / chance) ** -2 + (1 - chance) * 2e6**-2) ** -0.5 - 2e6
        return abs(lp.power_utility(block(), still, 3, liquid_wealth=2e6).price - true) / size
