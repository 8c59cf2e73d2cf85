"""The oracle against the reference tables, closed forms and its own derivatives."""

import math

import oracle
import pytest
from positions import FAMILIES, allowed, draw, notional, reference
from scipy.special import lambertw, ndtr

PRICES = reference("prices")
MARGIN = 0.01  # of the error that the library is allowed
BLOCK = PRICES[0].replace(
    claim="stock",
    strike=None,
    spot=100,
    drift=0.2,
    vol=0.3,
    hedge_drift=0.1,
    hedge_vol=0.2,
    corr=0.8,
    rate=0.001,
    maturity=0.25,
    quantity=2,
    risk_aversion=0.5,
)


@pytest.mark.parametrize("family", FAMILIES)
def test_prices_match_the_table(family):
    for position in [row for row in PRICES if row.family == family][:4]:
        true = position.expected["price"]
        assert abs(oracle.price(position) - true) <= MARGIN * allowed(position, "price", true)


@pytest.mark.parametrize("position", reference("greeks")[::8], ids=lambda row: f"{row.family}-{row.claim}")
def test_greeks_match_the_table(position):
    found = oracle.greeks(position)
    assert found.keys() == position.expected.keys()
    for name, true in position.expected.items():
        assert abs(found[name] - true) <= MARGIN * allowed(position, name, true), name


def test_notional_matches_the_table_to_its_six_digits():
    assert [notional(row) for row in PRICES] == pytest.approx([row.notional for row in PRICES], rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_drawn_positions_repeat_and_have_a_price(family):
    positions = draw(family, 3, seed=1)
    assert positions == draw(family, 3, seed=1) != draw(family, 3, seed=2)
    for position in positions:
        assert abs(oracle.price(position)) <= 2 * position.notional


def test_deterministic_part_of_a_stock_and_of_a_short_put():
    median = 100 * math.exp((0.2 - 0.3 * 0.8 * 0.495 - 0.045) * 0.25)
    w = lambertw(0.36 * median * 0.0225).real
    unit = median * math.exp(-w) * (1 + w / 2)
    scale = 2 * math.exp(-0.00025)
    assert oracle.deterministic_part(BLOCK) == pytest.approx(scale * unit, rel=1e-14)
    assert oracle.deterministic_part(BLOCK, [("put", 90, -2)]) == pytest.approx(scale * (unit - 90), rel=1e-13)
    # k has a local minimum under this strike too, but the one at z = 0 is lower.
    assert median * math.exp(-w) < 70 < unit
    assert oracle.deterministic_part(BLOCK, [("put", 70, -2)]) == 0


@pytest.mark.parametrize("risk_aversion", [1e-40, 1e-18, 0.5, 1e20])
def test_legs_obey_put_call_parity(risk_aversion):
    position = BLOCK.replace(risk_aversion=risk_aversion, vol=3.0)
    synthetic = [("call", 90, 2), ("put", 90, -2), ("digital_put", 120, 100), ("digital_call", 120, 100)]
    assert oracle.price(position, [*synthetic, ("cash", None, 80)]) == pytest.approx(oracle.price(position), rel=1e-15)


def test_limits():
    complete = BLOCK.replace(corr=1.0, drift=0.001 + 0.3 * 0.495)
    d1 = (math.log(100 / 90) + 0.046 * 0.25) / 0.15
    call = 100 * ndtr(d1) - 90 * math.exp(-0.00025) * ndtr(d1 - 0.15)
    assert oracle.price(complete, [("call", 90, -1)]) == pytest.approx(-call, rel=1e-14)
    assert oracle.price(BLOCK, [("call", 90, -1)]) == -math.inf
    assert oracle.price(BLOCK.replace(maturity=0.0), [("call", 90, -1)]) == -10
    assert oracle.price(BLOCK.replace(quantity=0.0)) == 0


def test_greeks_at_zero_risk_aversion_continue_those_beside_it():
    legs = [("put", 95, -3), ("digital_call", 110, 7)]
    limit = oracle.greeks(BLOCK.replace(risk_aversion=0.0), legs)
    assert oracle.greeks(BLOCK.replace(risk_aversion=1e-18), legs) == pytest.approx(limit, rel=1e-14)
