"""Where speed asks for a second copy of a formula, it agrees with the first."""

import numpy as np
import pytest
from markets import BASKET, CURVED, CURVED_BASKET

import lambertprice as lp
from lambertprice._engines.chain_rule import ROWS, from_moments
from lambertprice._model.position import position

LOW_AND_HIGH = {
    "spot": (80, 120),
    "drift": (-0.1, 0.2),
    "vol": (0.1, 0.6),
    "hedge_drift": (-0.1, 0.2),
    "hedge_vol": (0.1, 0.4),
    "corr": (-0.95, 0.95),
    "rate": (-0.02, 0.08),
}
RNG = np.random.default_rng(10)
MARKET = lp.Market(**{name: RNG.uniform(*ends, 50) for name, ends in LOW_AND_HIGH.items()})
STOCK = lp.Stock(quantity=2, maturity=0.7)


def test_the_kernels_adjust_the_drift_as_python_does(level):
    flat = position(STOCK, MARKET, 0.0).flat
    mean = 2 * flat.spot * np.exp((flat.adjusted_drift - flat.rate) * 0.7)
    np.testing.assert_allclose(lp.price(STOCK, MARKET, 0.0), mean, rtol=1e-13)


def test_a_basket_of_one_has_the_adjusted_drift_of_a_plain_market():
    fields = {name: getattr(MARKET, name) for name in LOW_AND_HIGH}
    by_asset = {name: fields[name][:, None] for name in ("hedge_drift", "hedge_vol", "corr")}
    basket = lp.BasketMarket(**fields | by_asset, hedge_corr=[[1]])
    plain, reduced = (position(STOCK, market, 0.0).flat.adjusted_drift for market in (MARKET, basket))
    np.testing.assert_allclose(reduced, plain, rtol=0, atol=1e-15)


@pytest.mark.parametrize("method", ["exact", "lambert"])
@pytest.mark.parametrize("claim", [STOCK, STOCK - lp.Call(strike=130, maturity=0.7)])
def test_the_kernels_chain_rule_is_pythons(level, claim, method):
    greeks, flat = lp.greeks(claim, MARKET, 0.02, method=method), position(claim, MARKET, 0.02).flat
    moments = np.exp(flat.rate * 0.7) * np.array(
        [
            greeks.price,
            greeks.d_spot * flat.spot,
            greeks.d2_spot * flat.spot**2,
            greeks.d_risk_aversion / flat.unhedged_share,
            greeks.d_scale,
        ]
    )
    rows = from_moments(flat, 0.02, 0.02 * flat.unhedged_share, moments, method == "exact", len(ROWS))
    for name, row in zip(ROWS, rows, strict=True):
        np.testing.assert_allclose(getattr(greeks, name), row, rtol=1e-11, atol=1e-11, err_msg=name)


def test_the_hedge_of_one_position_is_that_of_an_array():
    together = lp.hedge(STOCK, MARKET, 0.02, time=0.2)
    for at in range(50):
        alone = lp.hedge(STOCK, lp.Market(**{name: getattr(MARKET, name)[at] for name in LOW_AND_HIGH}), 0.02, time=0.2)
        assert (alone.hedge, alone.speculation) == pytest.approx((together.hedge[at], together.speculation[at]), 1e-14)


@pytest.mark.parametrize("market", [CURVED, BASKET, CURVED_BASKET, CURVED.replace(dividend_yield=0.03)])
def test_one_position_with_curves_or_a_basket_has_the_bits_of_an_array(market):
    for maturity, time in (0.3, 0.0), (0.3, 0.06), (0.3, 0.1), (0.06, 0.0), (0.3, 0.3), (2.0, 0.2):
        claim = STOCK.replace(maturity=maturity)
        alone, among = lp.hedge(claim, market, 0.1, time=time), lp.hedge(claim, market, 0.1, time=[time])
        np.testing.assert_array_equal([alone.hedge, alone.speculation], [among.hedge[0], among.speculation[0]])
        assert lp.price(claim, market, 0.1) == lp.price(claim, market, np.full(200, 0.1))[0]


def test_a_few_positions_have_the_bits_of_many():
    many = lp.price(STOCK, MARKET, np.full((3, 1), 0.02))[0]
    for gamma in 0.02, [0.02] * 50, np.full(50, 0.02):
        np.testing.assert_array_equal(lp.price(STOCK, MARKET, gamma), many)
    with pytest.raises(ValueError, match="risk_aversion must be finite and at least 0"):
        lp.price(STOCK, MARKET, np.full(50, -1.0))


@pytest.mark.parametrize("name", ["dividend_yield", "drift_sd", "reversion", "gap"])
def test_a_further_field_at_zero_changes_the_shape_and_no_bit(name):
    block, market = lp.situation(1, corr=0.8)
    for job in lp.price, lambda *held: lp.greeks(*held).d_vol, lambda *held: lp.hedge(*held, time=[0.0]).hedge[0]:
        found, expected = job(block, market.replace(**{name: [0, 0]}), 0.5), job(block, market, 0.5)
        assert np.all(found == expected)
    assert lp.price(block, market.replace(**{name: [0, 0]}), 0.5).shape == (2,)
