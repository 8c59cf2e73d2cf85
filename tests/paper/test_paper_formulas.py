import math
import subprocess
import sys

import numpy as np
import oracle
import pandas as pd
import paper_twins as twin
import pytest

import lambertprice as lp
from lambertprice import paper
from lambertprice.paper._exact_studies import uncertain_drift

STOCK, MARKET = lp.situation(1, 0.8)
PUT, CALL = (kind(strike=100, quantity=2, maturity=0.25) for kind in (lp.Put, lp.Call))
CASES = pytest.mark.parametrize("p", [twin.held(1, 0.8, 0.5), twin.held(2, -0.5, 0.1), twin.held(3, 0.3, 15)])
FUNCTIONS = {
    paper.random_part: STOCK,
    paper.random_factor: STOCK,
    paper.short_maturity_correlation: STOCK,
    paper.long_maturity_correlation: STOCK,
    paper.price_floor: STOCK,
    paper.value_floor: STOCK,
    paper.minimum_strike: PUT,
    lambda *held: paper.call_thresholds(*held).lower: CALL,
    lambda *held: paper.call_thresholds(*held).upper: CALL,
}


def test_the_import_needs_no_extra():
    code = "import sys, lambertprice.paper, lambertprice.series; print({'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize("p", [twin.held(1, 0.8, 0.5), twin.held(3, 0.3, 15), twin.sold_put(1, 0, 0.5, 100)])
def test_the_random_parts_are_the_papers_expectations(p):
    y = np.linspace(-12, 12, 200_001)
    u, c = math.sqrt(twin.variance(p)) * y, twin.w(p) / twin.variance(p)
    beyond = np.maximum(c * np.exp(u) + p.quantity * twin.kappa(p) * p.strike, 0) if p.strike else 0
    mean = np.exp(-c * (np.expm1(u) - u) + beyond - y**2 / 2).sum() * 24 / 200_000 / math.sqrt(2 * math.pi)
    part = -math.exp(-p.rate * p.maturity) * math.log(mean) / twin.kappa(p)
    assert paper.random_part(*p.inputs()) == pytest.approx(part, rel=1e-9)
    factor = twin.utility(p, oracle.price(p)) / twin.utility(p, oracle.deterministic_part(p))
    assert paper.random_factor(*p.inputs()) == pytest.approx(factor, rel=1e-9)
    assert paper.random_factor(*p.inputs(), log=True) == pytest.approx(math.log(factor), rel=1e-9)


def test_a_factor_beyond_a_double_warns():
    held = STOCK, MARKET.replace(corr=1), 1e4
    with pytest.warns(lp.AccuracyWarning, match="log=True"):
        assert paper.random_factor(*held) == 0
    assert -math.inf < paper.random_factor(*held, log=True) < -1e4


@pytest.mark.parametrize("order", [0, 1])
def test_the_short_maturity_correlation_converges_at_its_order(order):
    positions = (twin.held(2, 0, 0.2, maturity=maturity) for maturity in (0.002, 0.001))
    errors = [paper.short_maturity_correlation(*p.inputs(), order=order) - twin.cheapest(p) for p in positions]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.01)


def test_the_long_maturity_correlation_is_the_limit():
    limit = paper.long_maturity_correlation(STOCK, MARKET, 0.5)
    # With a = drift − vol²/2 and c = quantity·γ·spot·vol², W(cT·e^(aT)) = aT + ln(c/a) + O(1/T).
    for maturity in (1000, 2000):
        expected = limit / (1 + math.log(9 / 0.155) / (0.155 * maturity))
        assert twin.cheapest(twin.held(1, 0, 0.5, maturity=maturity)) == pytest.approx(expected, rel=200 / maturity**2)


@CASES
def test_the_floors_are_the_papers_inside(p):
    level = twin.lower(p.replace(corr=0.0))
    floor = level - math.exp(-p.rate * p.maturity) * twin.sharpe(p) ** 2 * p.maturity / (2 * p.risk_aversion)
    assert paper.price_floor(*p.inputs()) == pytest.approx(floor, rel=1e-12)
    logarithm = -p.risk_aversion * math.exp(p.rate * p.maturity) * (1 + level) - math.log(p.risk_aversion)
    assert paper.value_floor(*p.inputs(), wealth=1, log=True) == pytest.approx(logarithm, rel=1e-12)
    assert paper.value_floor(*p.inputs(), wealth=1) == pytest.approx(-math.exp(logarithm), rel=1e-10)


@pytest.mark.parametrize("aversion", [0, 0.001])
@pytest.mark.parametrize(("hedge_drift", "end"), [(0.1, 1), (-0.1, -1)])
def test_the_price_floor_is_at_an_end_when_the_cheapest_is_beyond(aversion, hedge_drift, end):
    p = twin.held(1, end, aversion, hedge_drift=hedge_drift)
    floor = 2 * math.exp(-0.001 * 0.25) * twin.median(p)
    assert paper.price_floor(*p.replace(corr=0.3).inputs()) == pytest.approx(floor, rel=1e-13)


def test_the_floors_hold_at_every_correlation():
    rng = np.random.default_rng(0)
    market = MARKET.replace(vol=rng.uniform(0.05, 1, 200), hedge_drift=rng.uniform(-0.3, 0.3, 200))
    aversion, everywhere = 10 ** rng.uniform(-4, 1, 200), market.replace(corr=np.linspace(-1, 1, 81)[:, None])
    assert np.all(paper.price_floor(STOCK, market, aversion) <= lp.price(STOCK, everywhere, aversion))
    values = lp.value_function(STOCK, everywhere, aversion, log=True)
    assert np.all(paper.value_floor(STOCK, market, aversion, log=True) >= values)


@pytest.mark.parametrize(("maturity", "quantity", "vol"), [(0, 2, 0.3), (1, 0, 0.3), (1, 2, 0)])
def test_the_price_floor_has_the_limits_of_a_price(maturity, quantity, vol):
    held = lp.Stock(maturity=maturity, quantity=quantity), MARKET.replace(vol=vol), 0.5
    assert paper.price_floor(*held) == pytest.approx(lp.price(*held), rel=1e-13)


@CASES
def test_the_minimum_strike_is_where_the_deterministic_part_starts(p):
    put = p.replace(claim="put", strike=1.0)
    least = paper.minimum_strike(*put.inputs())
    assert least == pytest.approx(twin.least_strike(p), rel=1e-12)
    sold = put.replace(quantity=-p.quantity)
    assert paper.minimum_strike(*sold.inputs()) == least
    assert oracle.deterministic_part(sold.replace(strike=0.999 * least)) == 0
    assert oracle.deterministic_part(sold.replace(strike=1.001 * least)) < 0


@CASES
def test_a_call_is_in_the_money_below_the_lower_threshold(p):
    call = p.replace(claim="call", strike=1.0)
    found = paper.call_thresholds(*call.inputs())
    assert found.lower == pytest.approx(twin.w(p) / (p.quantity * twin.kappa(p) * twin.variance(p)), rel=1e-12)
    assert found.upper == pytest.approx(twin.median(p), rel=1e-12)

    def part(strike):
        return oracle.deterministic_part(call.replace(strike=strike))

    def stock_less(strike):
        return twin.lower(p) - p.quantity * math.exp(-p.rate * p.maturity) * strike

    assert part(0.99 * found.lower) == pytest.approx(stock_less(0.99 * found.lower), rel=1e-12)
    assert part(1.01 * found.lower) > stock_less(1.01 * found.lower) * (1 + 1e-8)
    assert part(0.99 * found.upper) > part(1.01 * found.upper) == 0


def test_strikes_have_their_limits_without_risk():
    median = twin.median(twin.held(1, 0.8, 0))
    assert paper.minimum_strike(PUT.replace(quantity=0), MARKET, 0.5) == pytest.approx(median)
    assert paper.call_thresholds(CALL, MARKET, 0).lower == pytest.approx(median)
    assert paper.call_thresholds(CALL.replace(maturity=0), MARKET, 0.5).lower == pytest.approx(100)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_all_broadcast_and_keep_labels_and_gaps(function):
    claim, aversions = FUNCTIONS[function], pd.Series([0.5, np.nan, 0.1], index=list("abc"))
    found = function(claim, MARKET, aversions)
    assert found.index.equals(aversions.index)
    assert type(function(claim, MARKET, 0.5)) is float
    expected = [function(claim, MARKET, 0.5), np.nan, function(claim, MARKET, 0.1)]
    assert found.tolist() == pytest.approx(expected, rel=1e-12, abs=0, nan_ok=True)
    assert function(claim, MARKET.replace(corr=[[0.1], [0.2]]), [0.5, 0.2, 0.1]).shape == (2, 3)
    assert function(claim, MARKET, []).shape == (0,)


CURVED = MARKET.replace(vol=lp.Curve(times=[0.1, 1], values=[0.2, 0.4]))


@pytest.mark.parametrize(
    ("function", "arguments", "error", "words"),
    [
        (paper.random_part, (-STOCK, MARKET, 0.5), ValueError, "loss has no bound"),
        (paper.short_maturity_correlation, (PUT, MARKET, 0.5), ValueError, "long Stock only"),
        (paper.short_maturity_correlation, (STOCK, MARKET, [1, 0]), ValueError, "no finite limit .* position 1"),
        (paper.short_maturity_correlation, (STOCK, CURVED, 0.5), TypeError, "one with a Curve"),
        (paper.long_maturity_correlation, (STOCK, MARKET.replace(drift=0.04), 0.5), ValueError, "drift of 0.04"),
        (paper.long_maturity_correlation, (STOCK, MARKET, 0), ValueError, "no finite limit"),
        (paper.price_floor, (-STOCK, MARKET, 0.5), ValueError, "price_floor is for a long Stock"),
        (paper.value_floor, (STOCK, MARKET, 0), ValueError, "must be positive for a utility"),
        (paper.minimum_strike, (STOCK, MARKET, 0.5), ValueError, "single Put, got a Stock"),
        (paper.call_thresholds, (PUT, MARKET, 0.5), ValueError, "single Call, got a Put"),
        (paper.call_thresholds, (-CALL, MARKET, 0.5), ValueError, "quantity of -2"),
    ],
)
def test_bad_input_is_named(function, arguments, error, words):
    with pytest.raises(error, match=words):
        function(*arguments)


def test_the_closing_remark_is_exact_only_without_correlation():
    shortfalls = [check for check in uncertain_drift().checks if "shortfall" in check.quantity]
    assert len(shortfalls) == 10
    assert all(check.ours == 0 if check.case == "ρ = 0" else 0.1 < check.ours < 10 for check in shortfalls)


def test_strikes_of_the_decomposition_follow_the_price_and_need_a_flat_market():
    market, terms = lp.situation(1, 0.5)[1], {"strike": 100, "quantity": 2, "maturity": 0.25}
    paying, slower = market.replace(dividend_yield=0.05), market.replace(drift=0.15)
    for function, claim in (lp.paper.minimum_strike, lp.Put(**terms)), (lp.paper.call_thresholds, lp.Call(**terms)):
        found, true = (function(claim, each, 0.5) for each in (paying, slower))
        assert getattr(found, "lower", found) == pytest.approx(getattr(true, "lower", true))
        with pytest.raises(ValueError, match="a known drift"):
            function(claim, market.replace(drift_sd=0.1), 0.5)


@pytest.mark.parametrize("function", ["short_maturity_correlation", "long_maturity_correlation", "price_floor"])
def test_a_stocks_closed_forms_ignore_the_dividends_that_it_earns(function):
    stock, market = lp.situation(1, 0.5)
    found, true = (getattr(lp.paper, function)(stock, market.replace(dividend_yield=y), 0.5) for y in (0.05, 0.0))
    assert found == pytest.approx(true)
