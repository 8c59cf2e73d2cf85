"""What a new user does first, on an installed copy, checked against the true values."""

import json
import sys
from pathlib import Path

import numpy as np

import lambertprice as lp
from lambertprice.config import configuration

TRUE_PRICE = float(sys.argv[1])

assert Path(lp.__file__).is_relative_to(sys.prefix), f"{lp.__file__} is not the installed copy"
assert float.fromhex("0x1p-1022") / len(sys.argv) > 0, "the import made the process flush subnormal numbers to zero"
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

# The digits, so that two builds can be compared.
print(json.dumps(configuration() | {"digits": [lp.price(*inputs), estimate.value, simulation.pnl.std()]}))
