"""Monte Carlo prices and simulated hedging."""

import math

import numpy as np

import lambertprice as lp
from tools.speed.problems import BLOCK

from .common import require, timer, true_price, unit  # noqa: F401 (timer)

# The paper's second market. Its risk is low enough for direct sampling, and for a steady certainty equivalent.
MILD = BLOCK._replace(spot=1.0, drift=0.35, vol=0.4, maturity=0.3, quantity=20.0, risk_aversion=0.1)
PATHS, STEPS = 10**4, 200


def shortfall(simulation):
    """How far the certainty equivalent lies from the optimum's, which is the gain from speculation alone."""
    return abs(MILD.sharpe**2 * MILD.maturity / (2 * MILD.risk_aversion) - simulation.certainty_equivalent.value)


def short_half(time, spots):
    return -0.5 * MILD.quantity * spots


class MonteCarlo:
    params = ("lmc", "dmc")
    param_names = ("estimator",)

    def setup(self, estimator):
        require(estimator)
        self.estimate, self.inputs = getattr(lp, estimator), MILD.inputs()

    def time_estimate(self, estimator):
        self.estimate(*self.inputs, samples=10**6, rng=0)

    def peakmem_estimate(self, estimator):
        self.estimate(*self.inputs, samples=2 * 10**7, rng=0)

    @unit("root mean square relative error at 1e4 samples")
    def track_error(self, estimator):
        values = np.array([self.estimate(*self.inputs, samples=10**4, rng=seed).value for seed in range(400)])
        return math.sqrt(np.mean((values / true_price(MILD) - 1) ** 2))


class Simulate:
    params = ("exact", "lambert", "min_variance", "none", "callable")
    param_names = ("strategy",)

    def setup(self, strategy):
        require("simulate")
        self.inputs = MILD.inputs()
        self.options = {"strategy": short_half if strategy == "callable" else strategy, "rng": 0}

    def time_simulate(self, strategy):
        lp.simulate(*self.inputs, paths=PATHS, steps=STEPS, **self.options)

    def peakmem_simulate(self, strategy):
        lp.simulate(*self.inputs, paths=10**6, steps=10, **self.options)

    @unit("money from the optimal certainty equivalent")
    def track_shortfall(self, strategy):
        return shortfall(lp.simulate(*self.inputs, paths=10**5, steps=50, **self.options))


class Replay:
    def setup(self):
        require("replay")
        p, dt = MILD, MILD.maturity / STEPS
        rng = np.random.default_rng(0)
        spots, hedge_prices = np.full((2, PATHS, STEPS + 1), p.spot)
        for i in range(STEPS):  # a date at a time, so that this does not set the memory peak
            first, second = math.sqrt(dt) * rng.standard_normal((2, PATHS))
            own = p.corr * first + math.sqrt(1 - p.corr**2) * second
            spots[:, i + 1] = spots[:, i] * np.exp((p.drift - p.vol**2 / 2) * dt + p.vol * own)
            hedge_return = (p.hedge_drift - p.hedge_vol**2 / 2) * dt + p.hedge_vol * first
            hedge_prices[:, i + 1] = hedge_prices[:, i] * np.exp(hedge_return)
        self.inputs, self.paths = p.inputs(), {"spots": spots, "hedge_prices": hedge_prices}

    def time_replay(self):
        lp.replay(*self.inputs, **self.paths)

    def peakmem_replay(self):
        lp.replay(*self.inputs, **self.paths)

    @unit("money from the optimal certainty equivalent")
    def track_shortfall(self):
        return shortfall(lp.replay(*self.inputs, **self.paths))
