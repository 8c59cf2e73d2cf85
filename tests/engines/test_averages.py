import math
import warnings

import numpy as np
import pytest
from average_twin import drawn, table, twin_price

import lambertprice as lp

MARKET = lp.Market(spot=100, drift=0.08, vol=0.3, hedge_drift=0.07, hedge_vol=0.2, corr=0.6, rate=0.03)
MONTHS = np.arange(1, 13) / 12
CURVED = MARKET.replace(
    vol=lp.Curve(times=[0.3, 0.7, 2], values=[0.4, 0.2, 0.3]),
    drift=lp.Curve(times=[0.45, 2], values=[0.02, 0.1]),
    rate=lp.Curve(times=[0.55, 2], values=[0.01, 0.05]),
    dividend_yield=0.02,
)
BASKET = lp.BasketMarket(
    spot=100,
    drift=0.08,
    vol=0.3,
    hedge_drift=[0.07, 0.05],
    hedge_vol=[0.2, 0.25],
    corr=[0.6, 0.4],
    hedge_corr=[[1, 0.3], [0.3, 1]],
    rate=0.03,
)


def collar(date=1.0):
    put, call = lp.Put(strike=90, maturity=date), lp.Call(strike=115, maturity=date)
    return lp.Stock(maturity=date) + put - call + 5 * lp.DigitalCall(strike=101, maturity=date)


def monthly(claim, **more):
    return lp.Average(claim=claim, fixings=MONTHS, **more)


def test_the_reference_table(level):
    rows = list(table("averages"))
    assert len(rows) == 12
    for row in rows:
        assert abs(lp.price(*row.inputs) - row.price) <= 1e-9 * row.notional + row.error


def test_drawn_positions_against_the_twin(level):
    rng = np.random.default_rng(len(level))
    for _ in range(12):
        average, market, risk_aversion, notional = drawn(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lp.AccuracyWarning)  # the twin's grid runs out to absurd spots
            true = twin_price(average, market, risk_aversion, 12 if risk_aversion * notional < 30 else 40)
        assert abs(lp.price(average, market, risk_aversion) - true) <= 1e-12 * notional


@pytest.mark.parametrize("market", [MARKET, CURVED, BASKET], ids=["plain", "curves", "basket"])
@pytest.mark.parametrize("risk_aversion", [0, 1e-9, 0.05, 300, 1e6])
def test_one_fixing_is_the_claim_itself(market, risk_aversion):
    claim = collar() - lp.Stock(maturity=1) + lp.Stock(maturity=1, dividends=False)
    found, true = (vars(lp.greeks(one, market, risk_aversion)) for one in (lp.Average(claim=claim, fixings=[1]), claim))
    for name, figure in true.items():
        assert found[name] == pytest.approx(figure, rel=1e-7, abs=1e-9), name


def shifted(value, step):
    return value.replace(values=value.values + step) if isinstance(value, lp.Curve) else value + step


@pytest.mark.parametrize("market", [MARKET, CURVED, BASKET], ids=["plain", "curves", "basket"])
@pytest.mark.parametrize(("risk_aversion", "first"), [(1e-3, 0.1), (0.1, 0.0), (0.1, 1e-4), (20, 0.1)])
def test_greeks_are_the_derivatives_of_the_price(market, risk_aversion, first):
    def bid(market=market, aversion=risk_aversion, later=0.0, scale=1.0):
        fixings = np.array([first, 0.25, 0.25, 0.5, 0.51, 0.9]) + later
        return lp.price(scale * lp.Average(claim=collar(1 + later), fixings=fixings, fixed=[95, 104]), market, aversion)

    def slope(function, step=1e-5):
        return (4 * function(step) - function(2 * step) - 3 * function(0.0)) / (2 * step)

    fixings = [first, 0.25, 0.25, 0.5, 0.51, 0.9]
    found = lp.greeks(lp.Average(claim=collar(), fixings=fixings, fixed=[95, 104]), market, risk_aversion)
    true = {
        "d_maturity": slope(lambda step: bid(later=step)),
        "d_scale": slope(lambda step: bid(scale=1 + step)),
        "d_risk_aversion": slope(lambda step: bid(aversion=risk_aversion + step)),
        "d2_spot": (bid(market.replace(spot=100.01)) - 2 * bid() + bid(market.replace(spot=99.99))) / 1e-4,
    }
    for name in ("spot", "vol", "drift", "dividend_yield", "rate", "corr", "hedge_drift", "hedge_vol"):
        value = getattr(market, name)
        true[f"d_{name}"] = np.squeeze(
            [
                slope(lambda step, n=name, v=value, a=asset: bid(market.replace(**{n: shifted(v, step * a)})))
                for asset in (np.eye(2) if np.ndim(getattr(found, f"d_{name}")) else [1.0])
            ]
        )
    assert true.keys() | {"price"} == vars(found).keys()
    for name, figure in true.items():
        assert getattr(found, name) == pytest.approx(figure, rel=2e-6, abs=2e-7), name


def test_the_hedge_at_a_later_time_is_that_of_the_claim_as_it_then_stands():
    put = lp.Put(strike=100, maturity=1)
    later = lp.Average(claim=put.replace(maturity=0.95), fixings=MONTHS - 0.05)
    delta = lp.greeks(later, MARKET, 0.1).d_spot
    assert lp.hedge(monthly(put), MARKET, 0.1, time=0.05).hedge == pytest.approx(-0.9 * 100 * delta, rel=1e-11)
    begun = lp.Average(claim=put.replace(maturity=11 / 12), fixings=MONTHS[:-1], fixed=[100])
    on_the_day = lp.hedge(monthly(put), MARKET, 0.1, time=1 / 12).hedge
    assert on_the_day == pytest.approx(lp.hedge(begun, MARKET, 0.1).hedge, rel=1e-11)
    with pytest.raises(ValueError, match=r"first fixing, got 0.5 .* position 1.* fixed"):
        lp.hedge(monthly(put), MARKET, 0.1, time=[0, 0.5])


def test_limits_are_values():
    call = monthly(lp.Call(strike=100, maturity=1.1), fixed=[110])
    certain = MARKET.replace(vol=0)
    mean = (110 + 100 * np.exp(0.08 * MONTHS).sum()) / 13
    found = lp.greeks(-call, certain, 0.5)
    assert found.price == pytest.approx(-math.exp(-0.033) * (mean - 100), rel=1e-13)
    assert found.d_spot == pytest.approx(-math.exp(-0.033) * (mean - 110 / 13) / 100, rel=1e-13)
    assert lp.price(call, MARKET.replace(vol=1e-7, hedge_drift=0.03), 0.5) == pytest.approx(-found.price, rel=1e-11)
    assert lp.price(0 * call, MARKET, 0.5) == 0
    for market, risk_aversion in (MARKET, 0), (MARKET.replace(corr=-1), 0.5):
        assert lp.price(-call, market, risk_aversion) == pytest.approx(-lp.price(call, market, 0), rel=1e-13)
    put = monthly(lp.Put(strike=100, maturity=1.1), fixed=[110])
    forward = (110 + 100 * np.exp((0.08 - 0.6 * 0.3 * 0.2) * MONTHS).sum()) / 13
    parity = lp.price(call, MARKET, 0) - lp.price(put, MARKET, 0)
    assert parity == pytest.approx(math.exp(-0.033) * (forward - 100), rel=1e-12)


def test_a_loss_with_no_bound():
    short = -monthly(lp.Call(strike=100, maturity=1))
    with pytest.warns(lp.UnboundedLossWarning, match="1 of 2"):
        found = lp.greeks(short, MARKET, [0, 0.1])
    assert found.price[1] == -np.inf
    assert np.isnan([found.d_spot[1], found.d_vol[1], found.d_maturity[1], found.d_rate[1], found.d_scale[1]]).all()
    with pytest.raises(ValueError, match="no bound"):
        lp.hedge(short, MARKET, 0.1)
    capped = short + monthly(lp.Call(strike=2000, maturity=1))
    assert lp.price(short, MARKET, 1e-6, method="mean_variance") == pytest.approx(
        lp.price(capped, MARKET, 1e-6), abs=1e-8
    )


@pytest.mark.parametrize("gap", [1e-5, 1e-8, 1e-11])
def test_fixings_that_close_in_become_one(gap):
    put = -lp.Put(strike=95, maturity=1)
    apart, together = (lp.Average(claim=put, fixings=[step, 0.5, 0.5 + step, 1]) for step in (gap, 0))
    slope = (
        lp.price(apart.replace(fixings=[1e-4, 0.5, 0.5001, 1]), MARKET, 0.1) - lp.price(together, MARKET, 0.1)
    ) / 1e-4
    difference = lp.price(apart, MARKET, 0.1) - lp.price(together, MARKET, 0.1)
    assert difference == pytest.approx(slope * gap, rel=1e-2, abs=1e-9)


def test_a_stretch_with_no_vol_holds_its_fixings_together():
    still = MARKET.replace(vol=lp.Curve(times=[0.5, 0.75, 1], values=[0.3, 0, 0.3]), drift=0, hedge_drift=0.03)
    put = lp.Put(strike=100, maturity=1)
    same = lp.price(lp.Average(claim=put, fixings=[0.5, 0.5, 0.5, 0.75]), still.replace(vol=0.3), 0.1)
    assert lp.price(lp.Average(claim=put, fixings=[0.5, 0.6, 0.75, 1]), still, 0.1) == pytest.approx(same, rel=1e-12)


def test_a_year_of_daily_fixings_against_the_engine_for_several_dates():
    days = np.arange(1, 253) / 252
    as_option = lp.Average(claim=lp.Call(strike=1e-9, maturity=1), fixings=days)
    as_dates = lp.Average(claim=lp.Stock(maturity=1) - 1e-9 * lp.Cash(maturity=1), fixings=days)
    for risk_aversion in 1e-6, 0.05, 100:
        found, true = (vars(lp.greeks(claim, CURVED, risk_aversion)) for claim in (as_option, as_dates))
        for name, figure in true.items():
            assert found[name] == pytest.approx(figure, rel=1e-7, abs=1e-9), name


@pytest.mark.parametrize("breaks", [(), (90, 101, 115)], ids=["found", "declared"])
@pytest.mark.parametrize("risk_aversion", [0, 0.1, 50])
def test_a_custom_leg_gives_what_plain_legs_do(breaks, risk_aversion):
    custom = lp.Custom(function=collar().payoff, maturity=1, breaks=breaks, bounded=True)
    put = lp.Put(strike=80, maturity=1)
    found, true = (vars(lp.greeks(monthly(put - one), MARKET, risk_aversion)) for one in (custom, collar()))
    for name, figure in true.items():
        assert found[name] == pytest.approx(figure, rel=1e-8, abs=1e-9), name


def test_a_smooth_custom_and_a_rough_one():
    square = monthly(lp.Custom(function=np.square, maturity=1))
    forwards = 100 * np.exp((0.08 - 0.6 * 0.3 * 0.2) * MONTHS)
    second_moment = (np.outer(forwards, forwards) * np.exp(0.09 * np.minimum.outer(MONTHS, MONTHS))).mean()
    assert lp.price(square, MARKET, 0) == pytest.approx(math.exp(-0.03) * second_moment, rel=1e-12)
    with pytest.warns(lp.UnboundedLossWarning):
        assert lp.price(-square, MARKET, 0.1) == -np.inf
    with pytest.warns(lp.AccuracyWarning, match="smooth between"):
        lp.price(lp.Average(claim=lp.Custom(function=lambda a: a.round(3), maturity=1), fixings=[0.5, 1]), MARKET, 0.1)


def test_a_custom_that_grows_too_fast_warns_unless_risk_aversion_tames_it():
    explosive = monthly(lp.Custom(function=lambda mean: np.exp(np.minimum(mean, 2000) / 10 - 10), maturity=1))
    with pytest.warns(lp.AccuracyWarning, match="low power"):
        lp.price(explosive, MARKET, 0)
    estimate = lp.lmc(explosive, MARKET, 0.5, samples=10**5, rng=0)
    assert abs(lp.price(explosive, MARKET, 0.5) - estimate.value) < 4 * estimate.standard_error


def test_everything_broadcasts_and_a_missing_value_spoils_its_own_element():
    fixings = np.array([[0.2, 0.5, 0.8], [0.6, 0.7, 1.0]])[:, None, :]
    strikes, fixed, vols = np.array([90, np.nan, 110]), np.array([[95.0], [99], [120]]), np.array([[0.2], [0.5]])
    claim = lp.Average(claim=lp.Put(strike=strikes, maturity=1), fixings=fixings, fixed=fixed)
    found = lp.greeks(claim, BASKET.replace(vol=vols), 0.1)
    assert found.d_corr.shape == (2, 3, 2)
    assert np.isnan(found.price[:, 1]).all()
    for i, j in (0, 0), (1, 2):
        one = lp.Average(claim=lp.Put(strike=strikes[j], maturity=1), fixings=fixings[i, 0], fixed=fixed[j])
        for name, figure in vars(lp.greeks(one, BASKET.replace(vol=vols[i, 0]), 0.1)).items():
            assert getattr(found, name)[i, j] == pytest.approx(figure, rel=1e-12), name
    assert lp.price(monthly(lp.Put(strike=np.zeros(0), maturity=1)), MARKET, 0.1).shape == (0,)


def test_workers_change_no_bit():
    claim = monthly(lp.Call(strike=np.linspace(80, 120, 3000), maturity=1))
    assert np.array_equal(lp.price(claim, MARKET, 0.1), lp.price(claim, MARKET, 0.1, workers=3))


def test_beyond_the_tested_range_it_warns():
    with pytest.warns(lp.AccuracyWarning, match="up to 1e9"):
        lp.price(monthly(lp.Call(strike=100, maturity=1)), MARKET, 1e9)


@pytest.mark.parametrize("vol", [0.00204, 0.02])
def test_parity_at_a_large_risk_and_a_low_vol(vol, level):
    """The density is then needed hundreds of deviations out, and one panel could step over its whole peak."""
    market = lp.Market(spot=100, drift=-0.153, vol=vol, rate=0.009, hedge_vol=0.2, corr=-0.658, hedge_drift=0.009)
    options = lp.Call(strike=100, maturity=7.85) - lp.Put(strike=100, maturity=7.85)
    forward = lp.Stock(maturity=7.85) - lp.Cash(quantity=100, maturity=7.85)
    averages = (lp.Average(claim=claim, fixings=[1.2e-4, 2.2e-3, 0.068, 0.54]) for claim in (options, forward))
    found, true = (lp.price(claim, market, [960, 1166.8, 1500, 2000]) for claim in averages)
    assert found == pytest.approx(true, abs=1e-7)


def test_a_strike_out_of_all_reach_pays_nothing():
    claim = lp.Average(claim=lp.Call(strike=1e300, quantity=1.514, maturity=1), fixings=[0.3, 0.66, 0.77])
    market = lp.Market(spot=90, drift=0.05, vol=0.2, hedge_drift=0.05, hedge_vol=0.4, corr=0)
    with pytest.warns(lp.AccuracyWarning):
        assert lp.price(claim, market, [0, 0.002]).tolist() == [0, 0]
