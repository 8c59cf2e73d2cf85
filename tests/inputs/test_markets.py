"""Curves and baskets."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import twin
from markets import BASKET, COLLAR, CURVED, CURVED_BASKET, MARKETS, PLAIN, PUT, STOCK

import lambertprice as lp

each_market = pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)


@each_market
@pytest.mark.parametrize("claim", [STOCK, -PUT, COLLAR], ids=["stock", "put", "collar"])
def test_prices_and_hedges_match_the_twin(market, claim):
    true = twin.price_and_signal(claim, market, 0.1, 0, 1.0)[0][0]
    assert lp.price(claim, market, 0.1) == pytest.approx(true, rel=1e-12)
    for estimator in (lp.lmc, lp.dmc):
        low, high = estimator(claim, market, 0.1, rng=1, confidence=0.9999).confidence_interval
        assert low < true < high
    for time in (0.0, 0.1, 0.25):
        cash = twin.target(claim, market, 0.1, "exact", True, time, np.ones(1))[0]
        np.testing.assert_allclose(np.atleast_1d(lp.hedge(claim, market, 0.1, time=time).total), cash, rtol=1e-10)


@each_market
def test_bounds_and_value(market):
    bid, bounds = lp.price(STOCK, market, 0.1), lp.bounds(STOCK, market, 0.1)
    assert bounds.min_lower_ratio * bid < bounds.lower < bid < bounds.upper < bounds.max_upper_ratio * bid
    gain = twin.integral(market, 0, 0.3, lambda m: m.sharpe @ m.inverse @ m.sharpe) / 2
    true = -math.exp(-0.1 * (bid + 2) / twin.reduced(market, 0, 0.3)[2] - gain) / 0.1
    assert lp.value_function(STOCK, market, 0.1, wealth=2) == pytest.approx(true, rel=1e-12)


def shifted(market, name, step):
    field = getattr(market, name)
    return market.replace(
        **{name: field.replace(values=field.values + step) if isinstance(field, lp.Curve) else field + step}
    )


@each_market
@pytest.mark.parametrize("method", ["exact", "lambert"])
def test_greeks_are_the_slopes_of_the_price(market, method):
    def slope(inputs):
        return (lp.price(*inputs(1e-5), method=method) - lp.price(*inputs(-1e-5), method=method)) / 2e-5

    found = vars(lp.greeks(COLLAR, market, 0.1, method=method))
    true = {
        "d_maturity": slope(lambda h: (COLLAR.replace(maturity=0.3 + h), market, 0.1)),
        "d_risk_aversion": slope(lambda h: (COLLAR, market, 0.1 + h)),
        "d_scale": slope(lambda h: (COLLAR * (1 + h), market, 0.1)),
    }
    for name in ("spot", "drift", "vol", "rate", "corr", "hedge_drift", "hedge_vol"):
        per_asset = isinstance(market, lp.BasketMarket) and name in ("corr", "hedge_drift", "hedge_vol")
        slopes = [
            slope(lambda h, name=name, unit=unit: (COLLAR, shifted(market, name, h * unit), 0.1))
            for unit in (np.eye(3) if per_asset else [1])
        ]
        true[f"d_{name}"] = slopes if per_asset else slopes[0]
    for name, value in true.items():
        assert np.shape(found[name]) == np.shape(value)
        np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)


def test_a_constant_curve_and_a_basket_of_one_are_the_plain_market():
    curved = PLAIN.replace(vol=lp.Curve(times=[0.1, 0.2], values=[0.4, 0.4]))
    vectors = {name: [getattr(PLAIN, name)] for name in ("hedge_drift", "hedge_vol", "corr")}
    basket = lp.BasketMarket(**PLAIN._arguments() | vectors, hedge_corr=[[1]])
    for claim in (COLLAR, COLLAR.replace(maturity=0)):
        for name, true in vars(lp.greeks(claim, PLAIN, 0.1)).items():
            for market in (curved, basket):
                np.testing.assert_allclose(getattr(lp.greeks(claim, market, 0.1), name), true, rtol=1e-12, atol=1e-14)


def test_a_basket_that_spans_the_asset_is_a_complete_market():
    spanning = BASKET.replace(corr=BASKET.hedge_corr[0])
    assert lp.price(-STOCK, spanning, 5.0) == pytest.approx(-lp.price(STOCK, spanning, 0.0), rel=1e-14)
    np.testing.assert_allclose(lp.hedge(STOCK, spanning, 5.0).hedge[1:], 0, atol=1e-13)


def test_curves_and_baskets_broadcast():
    scales = np.array([1.0, math.nan, 1.5])
    many = CURVED_BASKET.replace(
        vol=CURVED.vol.replace(values=np.outer(CURVED.vol.values, scales)),
        corr=np.outer([1, 1, 0.5], BASKET.corr),
        hedge_corr=[BASKET.hedge_corr, BASKET.hedge_corr * math.nan, np.eye(3)],
    )
    last = CURVED_BASKET.replace(
        vol=CURVED.vol.replace(values=1.5 * CURVED.vol.values), corr=BASKET.corr / 2, hedge_corr=np.eye(3)
    )
    for figure in (
        lambda *inputs: lp.greeks(*inputs).d_corr,
        lambda *inputs: lp.hedge(*inputs).total,
        lambda *inputs: lp.simulate(*inputs, paths=5, steps=3, rng=0).pnl,
    ):
        found = figure(STOCK.replace(maturity=[0.3, 0.3, 0.15]), many, 0.1)
        np.testing.assert_allclose(found[0], figure(STOCK, CURVED_BASKET, 0.1), rtol=1e-13)
        np.testing.assert_allclose(found[2], figure(STOCK.replace(maturity=0.15), last, 0.1), rtol=1e-13)
        assert np.isnan(found[1]).all()


@each_market
def test_unhedged_and_sharpe(market):
    alone = market.unhedged()
    assert not np.any(lp.hedge(STOCK, alone, 0.1).total)
    assert type(alone) is type(market)
    sharpe = market.sharpe(0.13) if isinstance(market.sharpe, lp.Curve) else market.sharpe
    np.testing.assert_allclose(sharpe, twin.Moment(market, 0.13).sharpe.squeeze(), rtol=1e-14)


def test_a_curve_holds_each_value_up_to_its_time():
    np.testing.assert_array_equal(CURVED.vol([0, 0.06, 0.07, 9, math.nan]), [0.55, 0.55, 0.25, 0.4, math.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lp.Curve(times=[1, 1], values=[0, 0]), "times must rise, got 1.0 at position 1"),
        (lambda: lp.Curve(times=[], values=[]), "at least one time"),
        (lambda: lp.Curve(times=[1, 2], values=[0]), "one entry for each of 2 times"),
        (lambda: PLAIN.replace(vol=lp.Curve(times=[1], values=[-1])), "vol must be .* got -1.0"),
        (lambda: PLAIN.replace(spot=CURVED.vol), "spot cannot be a Curve"),
        (lambda: BASKET.replace(corr=[0.5, 0.5]), "corr must have one entry for each of hedge_corr's 3 assets"),
        (lambda: BASKET.replace(corr=[0.9, -0.9, -0.5]), "multiple correlation of 1.82967"),
        (lambda: BASKET.replace(hedge_corr=[1, 1, 1]), "square matrix"),
        (lambda: BASKET.replace(hedge_corr=0.5 * np.eye(3)), "1 on its diagonal, got 0.5"),
        (lambda: BASKET.replace(hedge_corr=np.tril(np.ones((3, 3)))), "symmetric"),
        (lambda: BASKET.replace(hedge_corr=np.ones((3, 3))), "positive definite.*repeats others"),
        (lambda: BASKET.replace(hedge_corr=1.9 * np.eye(3) - 0.9), "smallest eigenvalue is -0.8"),
        (lambda: BASKET.replace(corr=pd.Series(BASKET.corr, [2, 1, 0]), hedge_corr=pd.DataFrame(np.eye(3))), "indexes"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_missing_value_in_a_curve_spoils_only_the_claims_that_reach_it():
    gappy = PLAIN.replace(vol=lp.Curve(times=[1, 2], values=[0.4, math.nan]))
    found = lp.price(STOCK.replace(maturity=[0.3, 1.5]), gappy, 0.1)
    np.testing.assert_allclose(found, [lp.price(STOCK, PLAIN, 0.1), math.nan], rtol=1e-14)
    assert gappy.vol(pd.Series({"a": 0.5})).to_dict() == {"a": 0.4}


def test_a_time_that_misses_a_knot_or_the_maturity_by_rounding_is_on_it():
    for near, exact in ((0.3 / 3, 0.1), (0.1 + 0.2, 0.3), (np.float32(0.3), 0.3)):
        assert lp.hedge(STOCK, CURVED, 0.1, time=near).total == pytest.approx(
            lp.hedge(STOCK, CURVED, 0.1, time=exact).total
        )


@pytest.mark.parametrize("market", [CURVED, CURVED_BASKET], ids=["curved", "basket"])
@pytest.mark.parametrize("vols", [None, [0.3, 0.4]], ids=["alone", "by_vol"])
def test_many_maturities_get_the_prices_and_hedges_of_few(market, vols):
    market = market if vols is None else market.replace(vol=vols)
    maturities = np.linspace(0, 0.5, 70_001)[:, None]
    many, few = (lp.Stock(maturity=maturities[::step]) for step in (1, 1000))
    np.testing.assert_array_equal(lp.price(many, market, 0.1)[::1000], lp.price(few, market, 0.1))
    np.testing.assert_array_equal(lp.hedge(many, market, 0.1).total[::1000], lp.hedge(few, market, 0.1).total)


def test_many_maturities_on_a_curve_take_at_most_three_times_their_inputs_and_output():
    market = PLAIN.replace(vol=CURVED.vol)
    lp.price(STOCK, market, 0.1)
    tracemalloc.start()
    try:
        maturities = np.linspace(0, 0.5, 10**6)
        prices = lp.price(lp.Stock(maturity=maturities), market, 0.1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= 3 * (maturities.nbytes + prices.nbytes)
