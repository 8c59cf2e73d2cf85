"""Absurd input, in every engine: what overflows is warned of in our own words, and what takes long can be stopped."""

import itertools
import sys
import warnings

import numpy as np
import pytest

import lambertprice as lp
from lambertprice._base import tasks
from lambertprice._model.position import NotBuilt

MARKET = lp.Market(spot=100, drift=0.06, vol=0.3, hedge_drift=0.03, hedge_vol=0.2, corr=0.6, rate=0.03)
MARKETS = {
    "plain": MARKET,
    "reversion": MARKET.replace(reversion=1.0),
    "drift_sd": MARKET.replace(drift_sd=0.1),
    "corr": MARKET.replace(corr=lp.Curve(times=[0.3, 1], values=[0.9, 0.2])),
}
DATES, STOCK, PUT = [0.3, 0.6, 1.0], lp.Stock(maturity=1), lp.Put(strike=100, maturity=1)
NEVER_LOSING = {
    "stock": STOCK,
    "put": PUT,
    "custom": lp.Custom(function=np.sqrt, maturity=1),
    "tranches": STOCK.replace(maturity=DATES).sum(),
    "puts": PUT.replace(maturity=DATES).sum(),
    "average": lp.Average(claim=PUT, fixings=DATES),
}
OVERFLOWS = [
    {"drift": 800.0},
    {"rate": 800.0},
    {"rate": -800.0},
    {"vol": 1e200},
    {"hedge_drift": 0.0, "hedge_vol": 1e-300},
    {"spot": 1e-300, "drift": -800.0},
    {"gap": -2000.0},
]
JOBS = {
    "price": lambda *inputs: [lp.price(*inputs)],
    "mean_variance": lambda *inputs: [abs(lp.price(*inputs, method="mean_variance"))],
    "greeks": lambda *inputs: list(vars(lp.greeks(*inputs)).values()),
    "hedge": lambda *inputs: [abs(lp.hedge(*inputs).total)],
    "lmc": lambda *inputs: [lp.lmc(*inputs, samples=200, rng=0).value],
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_an_overflow_has_our_own_warning_and_no_wrong_sign(job):
    cases, lost = list(itertools.product(NEVER_LOSING, MARKETS, OVERFLOWS)), 0
    for number in np.random.default_rng(21).permutation(len(cases))[:70]:
        claim, market, changes = case = cases[number]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                figures = job(NEVER_LOSING[claim], MARKETS[market].replace(**changes), 0.01)
            except NotBuilt:
                continue
        assert all(issubclass(each.category, lp.LambertPriceWarning) for each in caught), (case, caught[0].message)
        assert caught or np.isfinite(figures).all(), case
        assert not figures[0] < 0, case
        lost += not np.isfinite(figures).all()
    assert lost > 3


@pytest.mark.parametrize("market", ["reversion", "drift_sd"])
def test_an_overflow_is_counted_and_a_missing_input_is_not(market):
    with pytest.warns(
        lp.AccuracyWarning, match=r"lost \(1 of 3 positions\), since a number on the way to it overflowed"
    ):
        bids = lp.price(PUT, MARKETS[market].replace(drift=[0.06, 8000, np.nan]), 0.01)
    assert bids[0] == lp.price(PUT, MARKETS[market], 0.01)
    assert np.isnan(lp.price(PUT, MARKETS[market].replace(drift=[0.06, np.nan]), 0.01)[1])


@pytest.mark.parametrize("estimator", [lp.lmc, lp.dmc])
def test_sizes_too_large_to_sample(estimator):
    claim = lp.Cash(quantity=119, maturity=0.25) + lp.Stock(quantity=1e300, maturity=0.33)
    with pytest.warns(lp.AccuracyWarning, match="overflowed"):
        assert np.isnan(estimator(claim, MARKET.replace(spot=1e300), 0.3, samples=200, rng=0).value)


def test_a_price_with_no_digit_left_has_no_wrong_sign():
    with pytest.warns(lp.AccuracyWarning):
        assert not lp.price(STOCK, MARKET.replace(drift_sd=30.0), 0.01) < 0


def test_shares_that_overflow_name_the_yield():
    with pytest.raises(ValueError, match=r"dividend_yield must be a fraction \(0.03 for 3%\), got 800"):
        lp.price(STOCK, MARKET.replace(dividend_yield=800.0), 0.01)


DAYS = np.arange(1, 253) / 252
LONG_CALLS = {
    "dates": lambda: lp.greeks(PUT.replace(maturity=DAYS).sum(), MARKET.replace(vol=4), 1e3),
    "its minima": lambda: lp.price(-PUT.replace(maturity=DAYS).sum(), MARKET, 1.0, method="lambert"),
    "an average": lambda: lp.greeks(lp.Average(claim=STOCK + PUT * 1e-3, fixings=DAYS), MARKET, 1e6),
    "one date's samples": lambda: lp.lmc(PUT.replace(strike=50 + 100 * DAYS).sum(), MARKET, 1.0, samples=10**6),
    "sampled paths": lambda: lp.lmc(STOCK.replace(maturity=DAYS).sum(), MARKET, 1e-3, samples=10**6),
}


@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_one_position_can_be_stopped_inside_its_compiled_loop(call, monkeypatch):
    def stop(work):
        if sys._getframe(1).f_code.co_filename != tasks.__file__:
            raise KeyboardInterrupt

    monkeypatch.setattr(tasks, "checkpoint", stop)
    with pytest.raises(KeyboardInterrupt):
        call()
