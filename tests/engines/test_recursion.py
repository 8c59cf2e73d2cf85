"""Prices and Greeks under a reverting basis, a curve of correlations and an uncertain drift."""

import csv
import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import recursion_twin as twin
from scipy.integrate import quad, solve_ivp

import lambertprice as lp
from lambertprice._engines.recursion import refining

REFERENCE = Path(__file__).parents[1] / "reference"
PLAIN = lp.Market(spot=100, drift=0.08, vol=0.35, hedge_drift=0.06, hedge_vol=0.25, corr=0.7, rate=0.03)
CORR = lp.Curve(times=[0.3, 0.7, 2], values=[0.9, -0.2, 0.6])
CURVES = {
    "vol": lp.Curve(times=[0.5, 1], values=[0.45, 0.3]),
    "hedge_vol": lp.Curve(times=[0.3, 1], values=[0.2, 0.3]),
    "rate": lp.Curve(times=[0.5, 1], values=[0.01, 0.05]),
    "dividend_yield": lp.Curve(times=[0.7, 1], values=[0.04, 0.01]),
}
MARKETS = {
    "reversion": PLAIN.replace(reversion=3.0, gap=0.1, dividend_yield=0.02),
    "drift_sd": PLAIN.replace(drift_sd=0.2, dividend_yield=0.02),
    "corr": PLAIN.replace(corr=CORR, **CURVES),
    "reversion and curves": PLAIN.replace(reversion=3.0, gap=-0.1, corr=CORR, **CURVES),
    "drift_sd and curves": PLAIN.replace(drift_sd=0.2, corr=CORR, **CURVES),
}
STOCK = lp.Stock(maturity=1.2)
COLLAR = STOCK + lp.Put(strike=90, maturity=1.2) - 0.5 * lp.Call(strike=125, maturity=1.2)
each_market = pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)


def table(name):
    with (REFERENCE / f"{name}.csv").open(encoding="utf-8") as file:
        for text in csv.DictReader(file):
            kind = {"stock": lp.Stock, "put": lp.Put, "call": lp.Call}[text.pop("claim")]
            lists = {
                key: np.array(text.pop(f"corr_{key}").split(";"), float)
                for key in ("times", "values")
                if name == "corr_curve"
            }
            row = {key: float(value) for key, value in text.items() if value}
            claim = kind(**{key: row[key] for key in ("quantity", "strike", "maturity") if key in row})
            fields = {field.name: row[field.name] for field in dataclasses.fields(lp.Market) if field.name in row}
            yield claim, lp.Market(**fields, **({"corr": lp.Curve(**lists)} if lists else {})), row


@pytest.mark.parametrize(("name", "share"), [("reversion", 1e-6), ("corr_curve", 1e-8), ("drift_prior", 1e-6)])
def test_the_reference_tables(name, share, level):
    for claim, market, row in table(name):
        found = lp.price(claim, market, row["risk_aversion"])
        assert abs(found - row["price"]) <= row["error"] + share * row["notional"]
        if "hedge" in row:
            assert abs(lp.hedge(claim, market, row["risk_aversion"]).hedge - row["hedge"]) <= 1e-4 * row["notional"]


def drawn(number):
    """A position of notional 1 within the range that the engine states, with its risk aversion."""
    rng = np.random.default_rng([13, number])

    def log_uniform(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    maturity = log_uniform(0.05, 5)
    market = PLAIN.replace(spot=1.0, vol=log_uniform(0.1, 0.8), hedge_vol=rng.uniform(0.15, 0.5))
    market = market.replace(corr=0.98 - 1.9 * rng.uniform() ** 2)
    if number % 3 == 0:
        market = market.replace(reversion=log_uniform(0.1, 200) / maturity, gap=rng.uniform(-0.2, 0.2))
    elif number % 3 == 1:
        market = market.replace(drift_sd=log_uniform(0.02, 0.3))
    else:
        values = np.clip(rng.uniform(-1, 1.3, 3), -1, 1)
        market = market.replace(corr=lp.Curve(times=np.cumsum(rng.uniform(0.1, 0.45, 3)) * maturity, values=values))
    model = twin.Model(market, maturity)
    low, high = np.exp(model.forecast() + math.sqrt(model.variance()) * np.sort(rng.uniform(-3, 3, 2)))
    stock, put, call = (
        lp.Stock(maturity=maturity),
        lp.Put(strike=low, maturity=maturity),
        lp.Call(strike=high, maturity=maturity),
    )
    digital = lp.DigitalCall(strike=low, maturity=maturity)
    claims = [stock, put, -put, call, digital, stock + put - call, call - stock - digital]
    return claims[number % 7], market, log_uniform(1e-3, 1e4 if number % 7 == 0 else 100)


@pytest.mark.parametrize("number", range(21))
def test_drawn_positions_against_the_twin(number):
    claim, market, risk_aversion = drawn(number)
    true, error = twin.bid(claim, market, risk_aversion)
    assert error < 1e-5
    assert abs(lp.price(claim, market, risk_aversion) - true) <= error + (1e-6 if error else 1e-8)


@pytest.mark.parametrize("number", [23, 26, 27])
def test_drawn_options_at_the_largest_risks(number):
    claim, market, _ = drawn(number)
    true, error = twin.bid(claim, market, 2000.0, counts=(6, 10, 16, 24))
    assert error < 1e-5
    assert abs(lp.price(claim, market, 2000.0) - true) <= error + 1e-6


@each_market
@pytest.mark.parametrize("risk_aversion", [0.0, 1e-7, 1.0, 5000.0])
def test_a_custom_parabola_against_its_riccati_equation(market, risk_aversion):
    claim = lp.Custom(function=lambda spot: np.log(spot / 120) ** 2, maturity=1.2)
    true = twin.squared_log_bid(market, 1.2, risk_aversion, math.log(120))
    allowed = 1e-9 if market is MARKETS["corr"] else 3e-8 if risk_aversion <= 1 else 3e-7  # the notional is about 0.5
    assert lp.price(claim, market, risk_aversion) == pytest.approx(true, abs=allowed)


@pytest.mark.parametrize("breaks", [(), (90, 125)])
def test_a_custom_is_priced_as_its_legs(breaks, level):
    market, legs = MARKETS["reversion"], lp.Put(strike=90, maturity=1.2) + 7 * lp.DigitalCall(strike=125, maturity=1.2)
    custom = lp.Custom(function=legs.payoff, maturity=1.2, breaks=breaks, bounded=True)
    found, true = (lp.greeks(STOCK - claim, market, 0.05) for claim in (custom, legs))
    assert vars(found) == pytest.approx(vars(true), rel=1e-5, abs=1e-6)


def moved(market, name, amount):
    field = getattr(market, name)
    return market.replace(
        **{name: field.replace(values=field.values + amount) if isinstance(field, lp.Curve) else field + amount}
    )


def assert_greeks_are_slopes(claim, market, risk_aversion, method="exact"):
    found, h = lp.greeks(claim, market, risk_aversion, method=method), 1e-4 * np.array([-1, 0, 1])

    def price(claim=claim, market=market, risk_aversion=risk_aversion):
        return lp.price(claim, market, risk_aversion, method=method)

    def slope(prices):
        return pytest.approx((prices[2] - prices[0]) / 2e-4, rel=2e-5, abs=2e-4)

    assert found.price == price()
    for name in twin.FIELDS:
        assert getattr(found, f"d_{name}") == slope([price(market=moved(market, name, step)) for step in h]), name
    spots = market.replace(spot=100 * (1 + h))
    assert 100 * found.d_spot == slope(price(market=spots))
    assert 1e4 * found.d2_spot == slope(100 * lp.greeks(claim, spots, risk_aversion, method=method).d_spot)
    assert found.d_maturity == slope(price(claim.replace(maturity=claim.maturity + h)))
    assert found.d_scale == slope(price(claim * (1 + h)))
    assert risk_aversion * found.d_risk_aversion == slope(price(risk_aversion=risk_aversion * (1 + h)))


@each_market
@pytest.mark.parametrize("risk_aversion", [0.0, 1e-4, 0.1])
def test_greeks_are_the_slopes_of_the_price(market, risk_aversion):
    assert_greeks_are_slopes(COLLAR, market, risk_aversion)


def test_greeks_agree_on_every_instruction_set(level):
    assert_greeks_are_slopes(STOCK, MARKETS["reversion"], 0.02)


@each_market
def test_the_slope_at_zero_risk_aversion_is_the_first_order(market):
    neutral = lp.greeks(COLLAR, market, 0.0)
    assert neutral.d_risk_aversion == pytest.approx((lp.price(COLLAR, market, 1e-6) - neutral.price) / 1e-6, rel=1e-4)
    assert lp.greeks(-COLLAR, market, 0.0).d_risk_aversion == pytest.approx(neutral.d_risk_aversion, rel=1e-7)


def test_the_papers_single_integral_is_exact_without_correlation_and_else_a_lower_bound():
    corr, prior, call = np.array([0, -0.8, 0.5, 0.9]), 0.2, lp.Call(strike=100, maturity=1.2)
    market, variance = PLAIN.replace(corr=corr, drift_sd=prior), 0.35**2 + prior**2 * 1.2
    single = PLAIN.replace(drift=0.08 - corr * 0.35 * PLAIN.sharpe + prior**2 * 0.6, vol=math.sqrt(variance), corr=0)
    k = 0.05 * (1 - (corr * 0.35) ** 2 / variance)
    for claim in STOCK, call:
        excess = lp.price(claim, market, 0.05) - lp.price(claim, single, k)
        assert abs(excess[0]) < 1e-7
        assert (excess[1:] > 1e-3).all()
    assert lp.price(STOCK, market, 0.05, method="lambert") == pytest.approx(lp.bounds(STOCK, single, k).lower, rel=1e-9)
    assert_greeks_are_slopes(COLLAR, MARKETS["drift_sd and curves"], 0.3, "lambert")


@pytest.mark.parametrize("name", ["reversion", "drift_sd", "corr"])
def test_the_constant_market_is_kept_to_the_bit_and_approached(name):
    sizes = np.array([0, 1e-10, 0.2])
    field = lp.Curve(times=[0.5, 1], values=[0.7 + 0 * sizes, 0.7 + sizes]) if name == "corr" else sizes
    found, plain = lp.greeks(COLLAR, PLAIN.replace(**{name: field}), 0.05), lp.greeks(COLLAR, PLAIN, 0.05)
    assert found.price[0] == plain.price
    assert found.price[1] == pytest.approx(plain.price, abs=1e-7)
    assert abs(found.price[2] - plain.price) > 0.1
    assert {key: value[1] for key, value in vars(found).items()} == pytest.approx(vars(plain), rel=1e-6, abs=1e-7)


@each_market
def test_a_later_hedge_is_todays_in_the_market_that_is_left(market):
    def left(field):
        return lp.Curve(times=field.times[field.times > 0.4] - 0.4, values=field.values[field.times > 0.4])

    later = market.replace(
        **{name: left(f) for name in twin.FIELDS if isinstance(f := getattr(market, name), lp.Curve)}
    )
    put = lp.Put(strike=95, maturity=1.2)
    found = lp.hedge(put, market, 0.05, time=[0.4, 1.2]).hedge
    assert found == pytest.approx([lp.hedge(put.replace(maturity=0.8), later, 0.05).hedge, 0], abs=1e-7)


def test_a_distant_exposure_is_hedged_one_for_one_and_a_near_one_by_its_beta():
    market, stock = PLAIN.replace(reversion=10.0), lp.Stock(maturity=np.array([0.0, 1e-9, 5]))
    found = lp.hedge(stock, market.replace(hedge_drift=0.03), 0.0).hedge
    ratios = -found / lp.price(stock, market.replace(hedge_drift=0.03), 0.0)
    assert ratios == pytest.approx([0.7 * 0.35 / 0.25, 0.7 * 0.35 / 0.25, 1])


@each_market
def test_an_element_depends_on_no_other(market):
    spots = np.array([60, np.nan, 100, 150] * 40)
    found = lp.price(STOCK, market.replace(spot=spots), [[0.0], [0.05]], workers=2)
    assert np.array_equal(np.isnan(found), np.isnan([spots, spots]))
    assert ([lp.price(STOCK, market, 0.0), lp.price(STOCK, market, 0.05)] == found[:, 2::4].T).all()
    assert lp.greeks(STOCK, market.replace(spot=np.zeros(0)), 0.05).d_corr.shape == (0,)
    assert lp.hedge(STOCK.replace(maturity=np.zeros((2, 0))), market, 0.05).hedge.shape == (2, 0)


@each_market
def test_limits_are_values(market):
    assert lp.price(COLLAR.replace(maturity=0) + lp.DigitalCall(strike=100, maturity=0), market, 0.05) == 100
    assert lp.greeks(0 * COLLAR, market, 0.05).d_vol == 0
    around = lp.price(COLLAR.replace(maturity=0.7 + np.array([-1e-9, 0, 1e-9, 1e-6])), market, 0.05)
    assert np.ptp(around) < 1e-4
    with pytest.warns(lp.UnboundedLossWarning):
        short = lp.greeks(-STOCK, market, 0.05)
    assert short.price == -np.inf
    assert all(np.isnan(value) for name, value in vars(short).items() if name != "price")


@pytest.mark.parametrize(
    ("market", "risk_aversion"),
    [(PLAIN.replace(reversion=1.0), 200.0), (PLAIN.replace(reversion=500.0), 0.1), (PLAIN.replace(drift_sd=2.5), 1e-4)],
)
def test_beyond_the_tested_range_it_warns(market, risk_aversion):
    with pytest.warns(lp.AccuracyWarning, match="reversion × maturity up to 200"):
        assert lp.price(STOCK, market, risk_aversion) > 0


@pytest.mark.parametrize("market", [MARKETS["reversion"], MARKETS["drift_sd"]], ids=["reversion", "drift_sd"])
def test_a_price_that_more_steps_would_still_move_warns(market, monkeypatch):
    digital = lp.DigitalCall(strike=100, maturity=1.2)
    settled = lp.price(digital, market, 30.0)
    monkeypatch.setattr(refining, "_ROUNDS", (2, 3))
    with pytest.warns(lp.AccuracyWarning, match="more steps still moved a result"):
        assert 1e-6 < abs(lp.price(digital, market, 30.0) - settled) < 1e-2


def test_a_drift_that_shows_at_once_has_no_slope_in_corr():
    market = PLAIN.replace(corr=1.0, drift_sd=0.1)
    with pytest.warns(lp.AccuracyWarning):
        found = vars(lp.greeks(STOCK, market, 0.02))
    assert [name for name, value in found.items() if np.isnan(value)] == ["d_corr"]
    # All that cannot be hedged is the drift, which moves the forecast by a factor of e^(0.12·N).
    neutral = lp.greeks(STOCK, market, 0.0)
    charge = neutral.price**2 * math.exp(0.03 * 1.2) * math.expm1(0.12**2) / 2
    assert neutral.d_risk_aversion == pytest.approx(-charge, rel=1e-5)


@pytest.mark.parametrize("corr", [0.9, 0.9999, 0.999999, -1 + 1e-8])
def test_the_slope_in_corr_where_the_drift_is_soon_learnt(corr):
    """Against a quadrature of the first order in risk aversion, ∫ e^(variance so far) dB, in the logarithm of time."""
    market = PLAIN.replace(hedge_drift=0.03, drift_sd=0.2)

    def charge(own):
        def integrand(log_time):
            time = math.exp(log_time)
            unknown = 1 / (1 / 0.04 + time / own)
            so_far = 0.35**2 * time + 0.04 - unknown * (1 - time) ** 2
            return time * math.exp(so_far) * own * (1 + unknown * (1 - time) / own) ** 2

        return quad(integrand, -60, 0, epsabs=0, epsrel=1e-13, limit=200)[0]

    own, mean = 0.35**2 * (1 - corr) * (1 + corr), lp.price(lp.Stock(maturity=1), market, 0.0)
    slope = (charge(own * 1.02) - charge(own / 1.02)) / (2 * math.log(1.02)) * -2 * 0.35**2 * corr / own
    true = -1e-6 * mean**2 * math.exp(0.03) * slope / 2
    assert lp.greeks(lp.Stock(maturity=1), market.replace(corr=corr), 1e-6).d_corr == pytest.approx(true, rel=2e-3)


def test_too_many_knots_are_refused():
    corr = lp.Curve(times=np.arange(1, 2502) / 2000, values=np.linspace(0, 0.9, 2501))
    with pytest.raises(ValueError, match="at most 2,000 times in a claim's life, got 2,399"):
        lp.price(STOCK, PLAIN.replace(corr=corr, reversion=1), 0.01)


@pytest.mark.parametrize("name", ["reversion", "drift_sd"])
def test_many_dates_are_the_sum_over_their_pairs(name):
    """The charge is a quadratic form in the quantities, whose entries come from claims of one date and of two."""
    dates, market = np.linspace(0.1, 3, 16), MARKETS[name].replace(rate=0.0)

    def charge(claim):
        return lp.price(claim, market, 0.0, method="mean_variance") - lp.price(
            claim, market, 1e-5, method="mean_variance"
        )

    quantities, (first, second) = np.cos(dates), np.triu_indices(16, 1)
    legs = lp.Stock(maturity=dates, quantity=quantities)
    pairs = lp.Stock(maturity=dates[first], quantity=quantities[first])
    pairs += lp.Stock(maturity=dates[second], quantity=quantities[second])
    assert charge(legs.sum()) == pytest.approx(charge(pairs).sum() - 14 * charge(legs).sum(), rel=1e-5)


def test_a_rough_custom_warns():
    claim = lp.Custom(function=lambda spot: np.round(np.minimum(spot, 200), 2), maturity=1)
    with pytest.warns(lp.AccuracyWarning):
        lp.price(claim, PLAIN.replace(corr=lp.Curve(times=[0.5, 1], values=[0.9, 0.5])), 0.01)


@pytest.mark.parametrize("name", ["reversion", "drift_sd", "reversion and curves", "drift_sd and curves"])
def test_mean_variance_of_several_dates_against_its_double_integral(name):
    market, dates, quantities = MARKETS[name], (0.4, 0.9, 1.2), (-2.0, 0.5, -1.0)
    legs = [lp.Stock(maturity=date, quantity=q, dividends=False) for date, q in zip(dates, quantities, strict=True)]

    def charge(first, second):
        def products(time):  # in these markets every α is positive
            return np.sqrt(np.multiply(first.rates(time), second.rates(time)))

        def slopes(time, state):
            return [products(time).sum(), math.exp(state[0]) * products(time)[1]]

        edges, state = min(first.edges, second.edges, key=max), [0, 0]
        for low, high in itertools.pairwise(edges):
            state = solve_ivp(slopes, (low + 1e-13, high), state, "DOP853", rtol=1e-10, atol=1e-13).y[:, -1]
        return state[1]

    if name.endswith("curves"):
        market = market.replace(corr=CORR.replace(values=[0.9, 0.2, 0.6]))
    models = [twin.Model(market, date) for date in dates]
    values = [
        q * m.discount() * math.exp(m.forecast() + m.variance() / 2) for q, m in zip(quantities, models, strict=True)
    ]
    variance = np.array(values) @ [[charge(a, b) for a in models] for b in models] @ values / models[-1].discount()
    found = lp.price(sum(legs) + lp.Cash(maturity=0.0, quantity=5), market, [0.0, 1e-3], method="mean_variance")
    assert found == pytest.approx(5 + sum(values) - np.array([0, 1e-3]) * variance / 2, rel=1e-9)
    hedges = [lp.hedge(leg, market, 1e-3, method="mean_variance", time=0.5).hedge for leg in legs[1:]]
    assert lp.hedge(sum(legs), market, 1e-3, method="mean_variance", time=0.5).hedge == pytest.approx(sum(hedges))
