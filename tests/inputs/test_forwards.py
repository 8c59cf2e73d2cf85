"""Forward curves, and a usual level that wanders."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from markets import MARKETS, PLAIN

import lambertprice as lp

REVERTING = PLAIN.replace(reversion=3.0, gap=0.1, level_vol=0.2)
EVERY = MARKETS | {
    "paying": PLAIN.replace(dividend_yield=0.04),
    "reverting": REVERTING,
    "uncertain": PLAIN.replace(drift_sd=0.2),
    "changing": PLAIN.replace(corr=lp.Curve(times=[0.2, 1], values=[0.8, 0.3])),
}
TIMES, PRICES = np.array([0.1, 0.25, 0.5, 0.8]), np.array([0.95, 0.88, 0.9, 1.02])
each_market = pytest.mark.parametrize("market", EVERY.values(), ids=EVERY)


def forwards(market, times):
    unit, cash = lp.Stock(maturity=times, dividends=False), lp.Cash(maturity=times)
    return lp.price(unit, market, 0.0) / lp.price(cash, market, 0.0)


def factor(market, times):
    return forwards(market.with_forwards(TIMES, PRICES), times) / forwards(market, times)


@each_market
def test_a_unit_is_worth_its_forward(market):
    assert forwards(market.with_forwards(TIMES, PRICES), TIMES) == pytest.approx(PRICES, rel=1e-12)
    assert forwards(market.with_forwards(TIMES, 2 * PRICES).with_forwards(TIMES, PRICES), TIMES) == pytest.approx(
        PRICES
    )
    early, first, between, second, last, beyond = factor(market, np.array([0.05, 0.1, 0.175, 0.25, 0.8, 3.0]))
    assert (early**2, between**2, beyond) == pytest.approx((first, first * second, last), rel=1e-12)


@each_market
def test_only_the_price_is_multiplied(market):
    scale, put = factor(market, 0.6), lp.Put(strike=1.0, maturity=0.6, quantity=20)
    scaled, sloped = put.replace(strike=1 / scale, quantity=20 * scale), market.with_forwards(TIMES, PRICES)
    own, other = (dataclasses.asdict(lp.greeks(*held, 0.3)) for held in ((put, sloped), (scaled, market)))
    for name in own.keys() - {"d_maturity"}:
        assert own[name] == pytest.approx(other[name], rel=1e-6), name
    assert lp.hedge(put, sloped, 0.3).hedge == pytest.approx(lp.hedge(scaled, market, 0.3).hedge, rel=1e-6)
    earlier, later = lp.price(put.replace(maturity=np.array([0.599, 0.601])), sloped, 0.3)
    assert own["d_maturity"] == pytest.approx((later - earlier) / 0.002, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    "claim",
    [
        lp.Stock(maturity=[0.2, 0.6], quantity=5).sum(),
        lp.Average(claim=lp.Put(strike=1, maturity=0.6, quantity=10), fixings=[0.2, 0.4, 0.6]),
        lp.American(option=lp.Put(strike=1, maturity=0.6, quantity=10)),
    ],
    ids=["dates", "average", "american"],
)
def test_without_reversion_the_slope_is_a_curve_of_drifts(claim):
    sloped = PLAIN.with_forwards(TIMES, PRICES)
    drifting = PLAIN.replace(drift=sloped.forward_slope.replace(values=sloped.forward_slope.values + PLAIN.drift))
    assert lp.price(claim, sloped, 0.3) == pytest.approx(lp.price(claim, drifting, 0.3), rel=1e-12)


def test_a_constant_slope():
    put = lp.Put(strike=1.0, maturity=0.6)
    expected = lp.price(put, PLAIN.replace(drift=PLAIN.drift - 0.2), 2.0)
    assert lp.price(put, PLAIN.replace(forward_slope=-0.2), 2.0) == pytest.approx(expected, rel=1e-14)


def test_forwards_broadcast_and_keep_labels():
    market = REVERTING.replace(spot=pd.Series([1.0, 1.1], index=["a", "b"]))
    assert forwards(market.with_forwards(TIMES, PRICES), 0.5).to_dict() == pytest.approx({"a": 0.9, "b": 0.9})
    curves = pd.DataFrame({"low": PRICES, "high": 1.2 * PRICES})
    sloped = pickle.loads(pickle.dumps(REVERTING.with_forwards(TIMES, curves)))
    assert forwards(sloped, 0.5).to_dict() == pytest.approx({"low": 0.9, "high": 1.08})


@pytest.mark.parametrize(
    ("times", "prices", "words"),
    [
        ([0, 1], [1, 1], "today's price is the market's spot"),
        ([1, 2], [1, -37.6], "prices must be positive"),
        ([1, 2], [1, np.nan], "no missing value at position 1"),
        ([1, 2], [1], "one entry for each of 2 times"),
        ([2, 1], [1, 1], "times must rise"),
    ],
)
def test_bad_forwards_are_refused(times, prices, words):
    with pytest.raises(ValueError, match=words):
        PLAIN.with_forwards(times, prices)


def test_a_wandering_level_is_a_curve_of_vols_and_correlations():
    """The forecast of ln(spot) is a lognormal asset's logarithm, whose two variances change with time."""
    market, times = REVERTING, np.linspace(0, 1, 201)
    left = np.exp(-market.reversion * (1 - (times[1:] + times[:-1]) / 2))
    hedgeable = (market.hedge_vol + (market.corr * market.vol - market.hedge_vol) * left) ** 2
    own = market.vol**2 * (1 - market.corr**2) * left**2 + market.level_vol**2 * (1 - left) ** 2
    median = forwards(market.replace(level_vol=0), 1.0) * np.exp(market.level_vol**2 * np.mean((1 - left) ** 2) / 2)
    vol, corr = (
        lp.Curve(times=times[1:], values=np.sqrt(each)) for each in (own + hedgeable, hedgeable / (own + hedgeable))
    )
    twin = PLAIN.replace(spot=median, drift=0, vol=vol, corr=corr, hedge_drift=PLAIN.rate)
    stock = lp.Stock(maturity=1.0, quantity=20)
    assert lp.price(stock, market, 0.5) == pytest.approx(lp.price(stock, twin, 0.5), rel=2e-5)
    assert lp.price(stock, market, 0.5) < 0.97 * lp.price(stock, market.replace(level_vol=0), 0.5)


def test_a_wandering_level_needs_reversion_and_goes_with_it():
    with pytest.raises(ValueError, match="level_vol needs reversion"):
        PLAIN.replace(level_vol=0.1)
    assert REVERTING.replace(reversion=0).level_vol == 0
    stock = lp.Stock(maturity=1.0)
    both = lp.price(stock, REVERTING.replace(reversion=[0, 3]), 2.0)
    assert both == pytest.approx([lp.price(stock, PLAIN, 2.0), lp.price(stock, REVERTING, 2.0)], rel=1e-14)


def test_jumps_are_refused_where_they_are_not_built():
    stock = lp.Stock(maturity=1.0)
    with pytest.raises(ValueError, match="not built beside reversion"):
        lp.price(stock, REVERTING.replace(default_rate=0.1), 1.0)
    for job in lp.bounds, lp.lmc, lp.dmc:
        with pytest.raises(ValueError, match="jumps or default"):
            job(stock, PLAIN.replace(jump_rate=1, jump_sd=0.1), 1.0)


def test_a_market_whose_own_forwards_overflow_is_refused():
    market = lp.Market(spot=3, drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.3, corr=0.5, reversion=1, level_vol=1e200)
    with pytest.raises(ValueError, match="own forward prices overflow"):
        market.with_forwards([1], [3])
