"""Prices and Greeks against the reference tables and the mpmath oracle."""

import dataclasses
import functools
import itertools
import math

import numpy as np
import oracle
import pytest
from mpmath import mp
from positions import FAMILIES, RECIPES, allowed, draw, reference, stacked

import lambertprice as lp


def by_claim(rows):
    return [
        list(group) for _, group in itertools.groupby(sorted(rows, key=lambda row: row.claim), lambda row: row.claim)
    ]


def assert_expected(rows):
    for group in by_claim(rows):
        inputs = stacked(group)
        greeks = vars(lp.greeks(*inputs))
        found = greeks | {"delta": greeks["d_spot"], "price": lp.price(*inputs)}
        np.testing.assert_array_equal(greeks["price"], found["price"])
        for i, row in enumerate(group):
            for name, true in row.expected.items():
                assert abs(found[name][i] - true) <= allowed(row, name, true), (name, found[name][i], true, row)


def with_truth(rows):
    return [dataclasses.replace(row, expected=oracle.greeks(row)) for row in rows]


@functools.cache
def drawn(family):
    return with_truth(draw(family, 40, seed=1))


@functools.cache
def corners():
    """Every claim at the ends of both ranges, which no one family reaches together."""
    rows = []
    base = draw("ordinary", 1, seed=0)[0].replace(spot=50.0, maturity=4.0, corr=0.3)
    for claim, risk, s in itertools.product(RECIPES, (1e-12, 1e-3, 0.7, 30, 1e9), (0.01, 1.5, 4)):
        sign = 1 if claim in ("stock", "call", "straddle") or len(rows) % 2 else -1
        strikes = {"strike": 50 * math.exp(0.6 * s), "strike2": 50 * math.exp(1.7 * s)}
        used = {column for _, column, _ in RECIPES[claim]}
        size = 3 if claim.startswith("digital") else 150
        terms = {"claim": claim, "vol": s / 2, "quantity": 3.0 * sign, "risk_aversion": risk / size}
        rows.append(base.replace(**terms, **{name: value if name in used else None for name, value in strikes.items()}))
    return with_truth(rows)


@pytest.mark.parametrize("table", ["prices", "greeks"])
def test_reference_tables(level, table):
    assert_expected(reference(table))


@pytest.mark.parametrize("family", FAMILIES)
def test_new_positions_of_each_family(level, family):
    assert_expected(drawn(family))


def test_corners_of_the_range(level):
    assert_expected(corners())


def test_a_steep_start_that_levels_off(level):
    """Left of a long straddle's strike the exponent climbs fast, and then rests on a plateau."""
    base = draw("ordinary", 1, seed=0)[0].replace(claim="straddle", strike2=None, spot=1.0, quantity=1.0, corr=0.0)
    shapes = itertools.product((1.65, 2.44, 3.9), (2.0, 6.0, 30.0), (0.5, 2.0, 5.0))
    rows = [base.replace(vol=s, maturity=1.0, risk_aversion=risk, strike=strike) for s, risk, strike in shapes]
    assert_expected(with_truth(rows))


def test_a_contract_has_the_same_bits_alone_and_in_a_block(level):
    for group in by_claim(reference("prices")):
        together = vars(lp.greeks(*stacked(group)))
        for i, row in enumerate(group):
            assert vars(lp.greeks(*row.inputs())) == {name: values[i] for name, values in together.items()}


@pytest.mark.parametrize("family", FAMILIES)
def test_deterministic_part(level, family):
    for row in drawn(family):
        true = oracle.deterministic_part(row)
        assert abs(lp.price(*row.inputs(), method="lambert") - true) <= allowed(row, "price", true), row


def test_many_legs_of_every_kind(level):
    rng = np.random.default_rng(2)
    kinds = {"stock": lp.Stock, "cash": lp.Cash, "put": lp.Put, "call": lp.Call}
    kinds |= {"digital_put": lp.DigitalPut, "digital_call": lp.DigitalCall}
    for row in draw("ordinary", 12, seed=3):
        row = row.replace(claim="stock", strike=None, strike2=None, quantity=abs(row.quantity))
        strikes = row.spot * rng.choice([0.7, 0.9, 1.0, 1.1, 1.4], 7)  # some are equal
        legs = [(str(rng.choice(list(kinds))), strike, row.quantity * rng.normal()) for strike in strikes.tolist()]
        legs.append(("call", 2 * row.spot, 8 * row.quantity))
        claim = sum(
            kinds[kind](maturity=row.maturity, quantity=q, **({} if kind in ("stock", "cash") else {"strike": strike}))
            for kind, strike, q in legs
        )
        found = vars(lp.greeks(claim, *row.inputs()[1:]))
        for name, true in oracle.greeks(row, legs).items():
            assert abs(found[name] - true) <= allowed(row.replace(quantity=10 * row.quantity), name, true), (name, legs)


def closed_form(spot, quantity, gamma, corr):
    """The paper's m, w and D for one stock in its first market, at any precision."""
    m = spot * mp.exp((mp.mpf("0.2") - mp.mpf("0.3") * corr * mp.mpf("0.495") - mp.mpf("0.045")) / 4)
    w = mp.lambertw(quantity * gamma * (1 - corr**2) * m * mp.mpf("0.0225"))
    return m, w, quantity * mp.exp(-mp.mpf("0.00025")) * m * mp.exp(-w) * (1 + w / 2)


def test_lambert_greeks_are_the_derivatives_of_the_closed_form():
    found = lp.greeks(*lp.situation(1, 0.4), 0.5, method="lambert")
    with mp.workdps(40):
        point = [mp.mpf(100), mp.mpf(2), mp.mpf("0.5"), mp.mpf("0.4")]
        orders = {
            "d_spot": (1, 0, 0, 0),
            "d2_spot": (2, 0, 0, 0),
            "d_risk_aversion": (0, 0, 1, 0),
            "d_corr": (0, 0, 0, 1),
        }
        true = {name: mp.diff(lambda *x: closed_form(*x)[2], point, order) for name, order in orders.items()}
        true["d_scale"] = 2 * mp.diff(lambda *x: closed_form(*x)[2], point, (0, 1, 0, 0))
    for name, value in true.items():
        assert getattr(found, name) == pytest.approx(float(value), rel=1e-13)


@pytest.mark.parametrize("field", ["spot", "vol", "corr", "drift", "hedge_drift", "hedge_vol", "rate", "maturity"])
def test_lambert_greeks_follow_a_minimum_on_a_strike_too(field):
    for row in drawn("ordinary") + drawn("two_peaks")[:10]:
        step = 1e-6 * (row.spot if field == "spot" else 1)
        up, down = (oracle.deterministic_part(row.replace(**{field: getattr(row, field) + h})) for h in (step, -step))
        found = getattr(lp.greeks(*row.inputs(), method="lambert"), f"d_{field}")
        assert found * 2 * step == pytest.approx(up - down, rel=1e-6, abs=1e-14 * row.notional), row


def test_the_three_regimes_of_the_call():
    _, market = lp.situation(1, 0.4)
    with mp.workdps(30):
        m, w, stock = map(float, closed_form(100, 2, mp.mpf("0.5"), mp.mpf("0.4")))
    low, middle, high = 0.9 * m * math.exp(-w), m * math.exp(-w / 2), 1.1 * m
    found = lp.price(lp.Call(strike=[low, middle, high], quantity=2, maturity=0.25), market, 0.5, method="lambert")
    discount, kappa = math.exp(-0.00025), 0.5 * (1 - 0.4**2)
    on_the_strike = discount * math.log(middle / m) ** 2 / (2 * kappa * 0.0225)
    np.testing.assert_allclose(found, [stock - 2 * discount * low, on_the_strike, 0], rtol=1e-13, atol=0)


def test_the_short_put_has_a_deterministic_part_only_deep_in_the_money():
    _, market = lp.situation(1, 0.0)
    with mp.workdps(30):
        stock = float(closed_form(100, 2, mp.mpf("0.5"), 0)[2])
    found = lp.ask(lp.Put(strike=[60.2, 60.3, 70], quantity=2, maturity=0.25), market, 0.5, method="lambert")
    np.testing.assert_allclose(found, [0, *(2 * math.exp(-0.00025) * np.array([60.3, 70]) - stock)], atol=1e-12)
