"""What must hold of any price: orderings, limits, and the classical cases."""

import itertools
import math

import numpy as np
import pytest
from mpmath import mp
from positions import FAMILIES, RECIPES, UNBOUNDED_WHEN_SHORT, draw, stacked
from scipy.special import ndtr

import lambertprice as lp

STOCK, MARKET = lp.situation(1, 0.8)
CALL, PUT = (kind(strike=105, maturity=0.25, quantity=2) for kind in (lp.Call, lp.Put))
SLIVER = lp.DigitalCall(strike=105 + 1e-9, maturity=0.25) - lp.DigitalCall(strike=105, maturity=0.25)
DRAWN = [row for family in FAMILIES for row in draw(family, 250, seed=4)]


def book(claim):
    rows = [row for row in DRAWN if row.claim == claim]
    return *stacked(rows), 1e-12 * np.array([row.notional for row in rows])


def test_the_bounds_hold_the_price_as_closely_as_they_promise():
    claim, market, gamma, _ = book("stock")
    price, bounds, slack = lp.price(claim, market, gamma), lp.bounds(claim, market, gamma), 1 + 2e-12
    chain = [
        bounds.uniform_lower_ratio,
        bounds.min_lower_ratio,
        bounds.lower / price,
        1,
        bounds.upper / price,
        bounds.max_upper_ratio,
        bounds.uniform_upper_ratio,
    ]
    for below, above in itertools.pairwise(chain):
        assert np.all(below <= above * slack)


@pytest.mark.parametrize("variance", [1e-9, 0.0999, 0.1001, 3.0])
def test_the_uniform_upper_ratio_on_both_sides_of_its_series(variance):
    with mp.workdps(60):
        v = mp.mpf(variance)
        true = 1 + (mp.exp(2 * v) - 2 * (1 + v) * mp.exp(v / 2) + v + 1) / v
    found = lp.bounds(STOCK, MARKET.replace(vol=math.sqrt(4 * variance)), 0.5).uniform_upper_ratio
    assert found == pytest.approx(float(true), rel=2e-14)


@pytest.mark.parametrize("name", RECIPES)
def test_orderings(name):
    claim, market, gamma, slack = book(name)
    price = lp.price(claim, market, gamma)
    if name not in UNBOUNDED_WHEN_SHORT:
        assert np.all(price <= lp.ask(claim, market, gamma) + slack)
    by_aversion = lp.price(claim, market, np.outer([0, 0.01, 0.5, 1, 2, 100], gamma))
    assert np.all(np.diff(by_aversion, axis=0) <= slack)
    by_quantity = lp.price(claim * np.linspace(0, 2, 9)[:, None], market, gamma)
    assert np.all(np.diff(by_quantity, 2, axis=0) <= 4 * slack)
    cash = 3e11 * slack
    with_cash = lp.price(claim + lp.Cash(quantity=cash, maturity=claim.maturity), market, gamma)
    assert np.all(abs(with_cash - price - cash * np.exp(-market.rate * claim.maturity)) <= slack)


@pytest.mark.parametrize("corr", [-1, 1])
def test_a_perfect_hedge_gives_black_scholes(level, corr):
    strike, vol, rate, maturity = np.linspace(60, 160, 21), 0.3, 0.03, 1.5
    drift = rate + corr * vol * 0.35
    market = lp.Market(spot=100, drift=drift, vol=vol, hedge_drift=0.1, hedge_vol=0.2, corr=corr, rate=rate)
    s, discount = vol * math.sqrt(maturity), math.exp(-rate * maturity)
    d1 = np.log(100 / (strike * discount)) / s + s / 2
    call = 100 * ndtr(d1) - strike * discount * ndtr(d1 - s)
    true = {
        lp.Call: call,
        lp.Put: call - 100 + strike * discount,
        lp.DigitalCall: discount * ndtr(d1 - s),
        lp.DigitalPut: discount * ndtr(s - d1),
    }
    for kind, value in true.items():
        for side in (lp.price, lp.ask):
            np.testing.assert_allclose(side(kind(strike=strike, maturity=maturity), market, 5.0), value, rtol=1e-12)
    hedge = lp.hedge(-lp.Call(strike=strike, maturity=maturity), market, 5.0).hedge
    np.testing.assert_allclose(hedge, corr * vol / 0.2 * 100 * ndtr(d1), rtol=1e-11)


@pytest.mark.parametrize("method", ["exact", "lambert"])
def test_limits_are_values(level, method):
    def price(claim, gamma=0.5, **changes):
        return lp.price(claim, MARKET.replace(**changes), gamma, method=method)

    for claim in (STOCK, -STOCK, CALL, -CALL, PUT, -PUT, lp.DigitalPut(strike=100, maturity=0.25)):
        assert price(claim.replace(maturity=0)) == pytest.approx(claim.payoff(100), abs=1e-13)
        certain = math.exp(-0.00025) * claim.payoff(100 * math.exp(0.05))
        assert price(claim, vol=0) == pytest.approx(certain, rel=1e-12)
        assert price(0 * claim) == 0
    mean = 200 * math.exp((0.2 - 0.3 * 0.8 * 0.495 - 0.001 - (0.045 if method == "lambert" else 0)) / 4)
    assert price(STOCK, 0) == pytest.approx(mean, rel=1e-14)
    assert price(-STOCK, 0) == pytest.approx(-mean, rel=1e-14)
    assert price(STOCK, corr=1) == pytest.approx(price(STOCK, corr=1 - 1e-15), rel=1e-13)


def test_greeks_at_limits_are_those_of_the_payoff():
    expired = lp.greeks(lp.Put(strike=[90, 110], maturity=0), MARKET, 0.5)
    np.testing.assert_allclose([expired.d_spot, expired.d2_spot, expired.d_vol], [[0, -1], [0, 0], [0, 0]], atol=1e-12)
    at_zero, near_zero = (vars(lp.greeks(PUT, MARKET, gamma)) for gamma in (0, 1e-14))
    assert at_zero == pytest.approx(near_zero, rel=1e-11)


@pytest.mark.parametrize("claim", [-STOCK, -CALL, STOCK - 1.5 * CALL, -CALL - PUT], ids=str)
def test_an_unbounded_loss_has_no_finite_price(claim):
    with pytest.warns(lp.UnboundedLossWarning, match="distant") as caught:
        prices = [lp.price(claim, MARKET, 1e-9, method=method) for method in ("exact", "lambert")]
        prices += [lp.greeks(claim, MARKET, 0.5).price, -lp.ask(-claim, MARKET, 0.5)]
        prices += [lp.lmc(claim, MARKET, 0.5).value, lp.dmc(claim, MARKET, 0.5).value]
        prices += [lp.value_function(claim, MARKET, 0.5)]
    assert prices == [-math.inf] * 7
    assert [warning.filename for warning in caught] == [__file__] * 7
    with pytest.raises(ValueError, match="no bound"):
        lp.hedge(claim, MARKET, 0.5)


def test_one_warning_counts_the_unbounded_positions():
    with pytest.warns(lp.UnboundedLossWarning, match="2 of 3") as caught:
        prices = lp.price(STOCK * [-1, 1, -2], MARKET, 0.5)
    assert len(caught) == 1
    assert prices.tolist() == [-math.inf, lp.price(STOCK, MARKET, 0.5), -math.inf]


def test_rounding_in_the_quantities_does_not_unbound_a_loss():
    spread = 0.3 * CALL - 0.1 * CALL.replace(strike=120) - 0.2 * CALL.replace(strike=120)
    assert lp.price(spread, MARKET, 0.5) == pytest.approx(
        lp.price(0.3 * (CALL - CALL.replace(strike=120)), MARKET, 0.5)
    )


def test_a_stock_is_right_where_the_argument_of_w_overflows():
    with mp.workdps(40):
        kappa, m = mp.mpf(10) ** 300 * mp.mpf("0.36"), 10**20 * 100 * mp.exp(mp.mpf("0.00905"))
        w = mp.lambertw(kappa * m * mp.mpf("0.0225"))
        true = mp.exp(-mp.mpf("0.00025")) * w / (kappa * mp.mpf("0.0225")) * (1 + w / 2)
    assert lp.price(STOCK.replace(quantity=1e20), MARKET, 1e300, method="lambert") == pytest.approx(
        float(true), rel=1e-13
    )


@pytest.mark.parametrize(
    ("claim", "changes", "gamma"),
    [(STOCK, {"vol": 20}, 1), (PUT, {}, 1e18), (STOCK, {"drift": 1e4}, 1), (1e200 * STOCK, {}, 1), (SLIVER, {}, 1e3)],
)
def test_beyond_the_tested_range_it_warns(claim, changes, gamma):
    with pytest.warns(lp.AccuracyWarning, match="may be inaccurate"):
        lp.price(claim, MARKET.replace(**changes), gamma)


def test_value_function():
    bid, bounds = lp.price(STOCK, MARKET, 0.5), lp.bounds(STOCK, MARKET, 0.5)
    true = -math.exp(-0.5 * math.exp(0.00025) * (bid - 150) - 0.495**2 / 8) / 0.5
    low, value, high = (
        lp.value_function(STOCK, MARKET, 0.5, wealth=-150, price=price) for price in (bounds.lower, None, bounds.upper)
    )
    assert low < value < high
    assert value == pytest.approx(true, rel=1e-13)
    assert lp.value_function(STOCK, MARKET, 0.5, wealth=-150, log=True) == pytest.approx(math.log(-true), rel=1e-13)
    for log, truth in ((False, true), (True, math.log(-true))):
        sampled = lp.value_function(STOCK, MARKET, 0.5, wealth=-150, price=lp.lmc(STOCK, MARKET, 0.5, rng=0), log=log)
        low, high = sampled.confidence_interval
        assert low < truth < high
        assert high - low == pytest.approx(2 * 2.5758 * sampled.standard_error, rel=1e-3)
    with pytest.warns(lp.AccuracyWarning, match="log=True"):
        lp.value_function(STOCK, MARKET, 0.5, wealth=1e4)
    with pytest.raises(ValueError, match="risk_aversion must be positive"):
        lp.value_function(STOCK, MARKET, 0)


@pytest.mark.parametrize("method", ["exact", "lambert"])
@pytest.mark.parametrize("time", [0.0, 0.1, np.array([0.1])], ids=str)
def test_the_hedge_is_the_slope_of_the_price_at_that_time(method, time):
    collar = STOCK + PUT.replace(strike=70) - CALL
    left = collar.replace(maturity=0.25 - time)
    up, down = (lp.price(left, MARKET.replace(spot=100 + h), 0.5, method=method) for h in (1e-3, -1e-3))
    holding = lp.hedge(collar, MARKET, 0.5, method=method, time=time)
    np.testing.assert_allclose(holding.hedge, -0.8 * 0.3 / 0.2 * 100 * (up - down) / 2e-3, rtol=1e-8)
    np.testing.assert_allclose(holding.speculation, np.exp(-0.001 * (0.25 - time)) * 0.495 / (0.5 * 0.2), rtol=1e-14)
    np.testing.assert_array_equal(holding.total, holding.hedge + holding.speculation)


def test_what_has_no_limit_is_refused():
    with pytest.raises(ValueError, match="speculation has no bound"):
        lp.hedge(STOCK, MARKET, 0)
    assert lp.hedge(-STOCK, MARKET.replace(hedge_drift=0.001), 0).speculation == 0
    with pytest.raises(ValueError, match=r"time must not lie beyond maturity, got 0\.3"):
        lp.hedge(STOCK, MARKET, 0.5, time=0.3)
    for claim in (PUT, -STOCK):
        with pytest.raises(ValueError, match="bounds is for a long Stock only"):
            lp.bounds(claim, MARKET, 0.5)
