"""What a new user does first, and one job of each engine, on an installed copy, checked against true values.

The first is mpmath's, and the others are the first rows of the tables in tests/reference/.
"""

import json
import sys
from pathlib import Path

import numpy as np

import lambertprice as lp
from lambertprice.config import configuration

TRUE_PRICE = 154.3556319005428

assert "site-packages" in Path(lp.__file__).parts, f"{lp.__file__} is not the installed copy"
assert float.fromhex("0x1p-1022") / (1 + len(sys.argv)) > 0, (
    "the import made the process flush subnormal numbers to zero"
)
assert np.isnan(lp.lambertw(-1.0))
assert lp.lambertw(5e-324) > 0
assert abs(lp.lambertw(np.e * np.ones(99)) - 1).max() < 1e-15

block, market = lp.situation(1, corr=0.8)
inputs = block, market, 0.5
assert abs(lp.price(*inputs) / TRUE_PRICE - 1) < 1e-12
assert abs(lp.price(block, market, np.full(99, 0.5)) / TRUE_PRICE - 1).max() < 1e-12
assert lp.bounds(*inputs).lower < TRUE_PRICE < lp.bounds(*inputs).upper
assert lp.hedge(*inputs).hedge < 0 < lp.greeks(*inputs).d_spot
estimate = lp.lmc(*inputs, samples=10**5, rng=0, workers=2)
assert abs(estimate.value - TRUE_PRICE) < 4 * estimate.standard_error < 0.1

# A put and a call struck alike, one long and one short, are a share less cash.
terms = {"strike": 100, "maturity": block.maturity, "quantity": block.quantity}
cash = 100 * block.quantity * np.exp(-market.rate * block.maturity)
assert abs((lp.price(lp.Call(**terms) - lp.Put(**terms), market, 0.5) + cash) / TRUE_PRICE - 1) < 1e-12

for strategy in ("lambert", "exact"):
    simulation = lp.simulate(*lp.situation(2, corr=0.8), 0.1, strategy=strategy, steps=50, rng=0)
    assert abs(simulation.superhedging_probability.value - 0.595) < 0.03

FIELDS = ("spot", "drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate")


def market_of(*values: float, **further: float) -> lp.Market:
    return lp.Market(**dict(zip(FIELDS, values, strict=True)), **further)


tranches = (
    lp.Stock(quantity=1540, maturity=[1, 2]).sum(),
    market_of(12.975, 0.0431, 0.178, 0.0827, 0.303, -0.114, 0.0518),
)
assert abs(lp.price(*tranches, 0.00062944) - 28360.561570926064) < 4e-5
sampled = lp.lmc(*tranches, 0.00062944, rng=0)
assert abs(sampled.value - 28360.56) < 4 * sampled.standard_error < 20
one_fixing = lp.Average(claim=lp.Call(strike=1e-9, quantity=2, maturity=0.25), fixings=[0.25 - 1e-9, 0.25])
assert abs(lp.price(one_fixing, market, 0.5) - TRUE_PRICE) < 1e-6
assert abs(lp.price(block, market.replace(drift_sd=0.05), 0.5) - 153.7698694281) < 2e-4
american = lp.American(option=lp.Put(strike=40, maturity=1))
assert abs(lp.price(american, market_of(36, 0.06, 0.2, 0.06, 0.2, 0, 0.06), 0) - 4.486674356674974) < 4e-5
crashing = market_of(30, 0.08, 0.25, 0.07, 0.18, 0.7, 0.03, jump_rate=0.1, jump_mean=-0.3, jump_sd=0.15)
assert abs(lp.price(lp.Stock(quantity=2e5, maturity=1.5), crashing, 3e-7) - 5759922.07) < 12
grants = sum(
    lp.American(option=lp.Call(strike=strike, quantity=8000, maturity=maturity), exit_rate=0.08)
    for strike, maturity in ((30, 4), (55, 8))
)
assert abs(lp.price(grants, market_of(50, 0.075, 0.35, 0.07, 0.18, 0.6, 0.03), 3e-6) - 247433.09) < 2
charge = lp.price(*tranches, 0) - lp.price(*tranches, 1e-9)  # to first order, that of mean-variance
assert abs(1e-9 / 2 * np.exp(-2 * 0.0518) * lp.hedged_deviation(*tranches) ** 2 / charge - 1) < 1e-3
founder = lp.Stock(quantity=1e4, maturity=1), market_of(100, 0.03, 0.3, 0.03, 0.2, 0, 0.03)
assert abs(lp.power_utility(*founder, 2, liquid_wealth=9e6).price - 990827.4967297) < 10
kept = lp.simulate(*inputs, paths=9, steps=5, keep_paths=9, rng=0)
assert abs(lp.replay(*inputs, spots=kept.spots, hedge_prices=kept.hedge_prices).pnl - kept.pnl).max() < 1e-8
assert lp.compiled.price(lp.compiled.STOCK, 2, 0, 0.25, 100, 0.2, 0.3, 0.1, 0.2, 0.8, 0.001, 0.5) == lp.price(*inputs)

# The digits, so that two builds can be compared.
digits = [lp.price(*inputs), estimate.value, simulation.pnl.std()]
print(json.dumps(configuration() | {"digits": digits, "gil": getattr(sys, "_is_gil_enabled", lambda: True)()}))
