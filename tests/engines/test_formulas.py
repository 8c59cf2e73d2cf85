"""Where speed asks for a second copy of a formula, it agrees with the first."""

import numpy as np
import pytest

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
