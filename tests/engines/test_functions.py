"""The engines that read a Custom from fitted series, and that sum slopes in C, against the engines of one date."""

import math

import numpy as np
import pytest

import lambertprice as lp

MARKET = lp.Market(spot=100, drift=0.07, vol=0.3, hedge_drift=0.06, hedge_vol=0.2, corr=0.6, rate=0.03)
SHARE = lp.Stock(maturity=1)

# Each changes next to nothing but the engine.
DISGUISES = {
    "dates": lambda claim: (claim + lp.Cash(quantity=0, maturity=0.5), MARKET),
    "recursion": lambda claim: (claim, MARKET.replace(reversion=1e-10)),
    "average": lambda claim: (lp.Average(claim=claim, fixings=[1 - 1e-10, 1]), MARKET),
}
in_each_engine = pytest.mark.parametrize("disguised", DISGUISES.values(), ids=DISGUISES)


def custom(function, **terms):
    return lp.Custom(function=function, **{"maturity": 1} | terms)


CLAIMS = {
    "a narrow pit that is not declared": custom(lambda spot: -500.0 * (abs(spot - 110) < 0.1)),
    "stairs": custom(lambda spot: 5 * np.floor(spot / 5)),
    "no value far out": custom(lambda spot: np.where(spot > 1e5, np.nan, spot)),
    "a cap on a purchase": custom(lambda spot: np.maximum(spot - 100, 0)) - SHARE,
    "a spread that cancels": custom(lambda spot: np.maximum(spot - 90, 0) - np.maximum(spot - 110, 0)),
    "two functions": custom(np.sqrt) + custom(lambda spot: 9.0 * (spot < 88)),
}


@in_each_engine
@pytest.mark.parametrize("claim", CLAIMS.values(), ids=CLAIMS)
def test_a_function_has_one_price_in_every_engine(claim, disguised):
    aversions = [0, 0.05, 3]
    assert lp.price(*disguised(claim), aversions) == pytest.approx(lp.price(claim, MARKET, aversions), abs=1e-5)


@in_each_engine
@pytest.mark.parametrize("each", [0.1, 0.3])
def test_many_caps_cover_a_purchase_whatever_their_sum_rounds_to(each, disguised):
    claim = lp.Call(strike=np.linspace(90, 110, 1000), quantity=each, maturity=1).sum() - round(1000 * each) * SHARE
    assert lp.price(*disguised(claim), 0.03) == pytest.approx(lp.price(claim, MARKET, 0.03), rel=1e-7)


@in_each_engine
@pytest.mark.parametrize("power", [-20, 20])
def test_it_warns_of_a_function_whose_moments_lie_far_out(power, disguised):
    with pytest.warns(lp.AccuracyWarning, match="grow like a low power"):
        lp.greeks(*disguised(custom(lambda spot: (spot / 100) ** power)), 0)


@in_each_engine
def test_a_low_power_has_its_variance_and_no_warning(disguised):
    mean = math.exp(2 * (0.07 - 0.6 * 0.3 * 0.15) + 0.09)
    true = -math.exp(-0.03) * 0.64 * mean**2 * math.expm1(0.36) / 2
    found = lp.greeks(*disguised(custom(lambda spot: (spot / 100) ** 2)), 0)
    assert found.d_risk_aversion == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("spot", [0.37, 1, 100, 4e4])
@pytest.mark.parametrize(("compare", "paid"), [(np.greater, 0), (np.greater_equal, 1)])
def test_a_price_that_is_known_to_lie_on_a_break_gets_the_functions_own_value(compare, paid, spot):
    claim, market = custom(lambda price: 1.0 * compare(price, spot), breaks=[spot]), MARKET.replace(spot=spot, rate=0)
    now = claim.replace(maturity=0) + lp.Cash(quantity=0, maturity=1)
    assert lp.price(now, market, 0.1) == pytest.approx(paid, abs=1e-12)
    assert lp.price(lp.Average(claim=claim, fixings=[0], fixed=[spot]), market, 0.1) == pytest.approx(paid, abs=1e-12)


def test_a_digital_on_an_average_is_as_large_as_what_it_pays():
    def bid(spot):
        digital = lp.DigitalCall(strike=spot, quantity=1e9, maturity=1)
        return lp.price(lp.Average(claim=digital, fixings=[0.5, 1]), MARKET.replace(spot=spot), 1e-4)

    assert bid(4e4) == pytest.approx(bid(1), rel=1e-9)


@in_each_engine
def test_two_functions_with_their_own_breaks_add(disguised, level):
    functions = custom(lambda spot: 9.0 * (spot < 88)) + custom(lambda spot: abs(spot - 120))
    options = lp.Put(strike=120, maturity=1) + lp.Call(strike=120, maturity=1)
    legs = 9 * lp.DigitalPut(strike=88, maturity=1) + options
    assert lp.price(*disguised(functions), 0.05) == pytest.approx(lp.price(legs, MARKET, 0.05), abs=1e-6)
