"""The closed-form policy of stock and cash on several dates, against the one that integrates."""

import numpy as np
import pytest

import lambertprice as lp
from lambertprice._engines.dates import ENGINE
from lambertprice._engines.dates.linear_policy import LinearPolicy
from lambertprice._engines.dates.policy import DatesPolicy
from lambertprice._engines.policy import Paths
from lambertprice._model.position import position

PLAIN = lp.Market(spot=30, drift=0.08, vol=0.35, hedge_drift=0.07, hedge_vol=0.18, corr=0.6, rate=0.03)
CURVES = {"vol": [0.5, 0.2], "corr": [0.9, 0.3], "rate": [0.01, 0.06]}
MARKETS = [
    PLAIN,
    PLAIN.replace(dividend_yield=0.04, **{name: lp.Curve(times=[0.4, 1], values=x) for name, x in CURVES.items()}),
    PLAIN.replace(vol=[0.0, 0.2, 0.9], spot=[20, 30, 40]),
]
CLAIMS = [
    lp.Stock(quantity=[100, -200, 150], maturity=[0.26, 0.5, 1]).sum() + lp.Cash(quantity=900, maturity=0.7),
    lp.Average(claim=lp.Stock(quantity=-80, maturity=1), fixings=[0.1, 0.33, 0.9], fixed=[28]),
]


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("claim", CLAIMS)
def test_it_gives_the_marks_and_exposures_of_the_integrals(claim, market):
    held = position(claim, market, 1e-3)
    times = np.broadcast_to(np.linspace(0, 1, 21), (*held.shape, 21))
    spots = 30 * np.exp(np.random.default_rng(0).normal(0, 0.1, (3, 21)).cumsum(axis=1))
    quick, slow = ENGINE.policy(held, times, "mean_variance"), DatesPolicy(held, times, "mean_variance")
    assert isinstance(quick, LinearPolicy)
    found, right = (each.follow(Paths(spots, spots[..., None]), slice(0, 21), marks=True) for each in (quick, slow))
    assert abs(right.exposure).max() > 1000
    np.testing.assert_allclose([found.marks, found.exposure], [right.marks, right.exposure], rtol=0, atol=1e-5)
