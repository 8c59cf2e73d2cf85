"""Dividends, the unhedged holder and the mean-variance bid, and the closed form of that for several dates."""

import numpy as np
import pytest
from scipy import integrate, stats

import lambertprice as lp

PLAIN = lp.Market(spot=100, drift=0.08, vol=0.3, hedge_drift=0.07, hedge_vol=0.2, corr=0.6, rate=0.02)
MARKETS = {
    "plain": PLAIN,
    "curve": PLAIN.replace(
        vol=lp.Curve(times=[0.5, 2], values=[0.4, 0.2]), rate=lp.Curve(times=[1, 2], values=[0, 0.1])
    ),
    "basket": lp.BasketMarket(**PLAIN._arguments() | {"corr": [0.6, 0.3]}, hedge_corr=[[1, 0.2], [0.2, 1]]),
}
each_market = pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
YIELDS = [0.03, lp.Curve(times=[0.7, 2], values=[0.01, 0.05])]
STOCK, PUT, CALL = lp.Stock(maturity=1.5), lp.Put(strike=90, maturity=1.5), lp.Call(strike=130, maturity=1.5)
FORGONE = STOCK.replace(dividends=False)
CLAIMS = [STOCK, FORGONE, -PUT, STOCK + PUT - CALL, STOCK + FORGONE, STOCK + lp.Custom(function=np.sqrt, maturity=1.5)]


def shifted(field, step):
    return field.replace(values=field.values + step) if isinstance(field, lp.Curve) else field + step


def test_a_collar_against_its_integral():
    kappa, deviation = 0.02 * 0.64, 0.3 * np.sqrt(1.5)
    median = 100 * np.exp((0.08 - 0.03 - 0.3 * 0.6 * 0.25 - 0.045) * 1.5)

    def weight(z):
        spot = median * np.exp(deviation * z)
        return np.exp(-kappa * (np.exp(0.045) * spot + max(90 - spot, 0) - max(spot - 130, 0))) * stats.norm.pdf(z)

    mean, _ = integrate.quad(weight, -12, 12, points=np.log(np.array([90, 130]) / median) / deviation, epsabs=1e-14)
    for gamma in 0.02, [0.02]:
        found = lp.price(STOCK + PUT - CALL, PLAIN.replace(dividend_yield=0.03), gamma)
        assert found == pytest.approx(-np.exp(-0.03) * np.log(mean) / kappa, rel=1e-11)


@each_market
@pytest.mark.parametrize("paid", YIELDS)
def test_reinvested_dividends_leave_a_stock_as_it_is(market, paid):
    with_yield = market.replace(dividend_yield=paid)
    for name, figure in vars(lp.greeks(STOCK, market, 0.02)).items():
        np.testing.assert_allclose(
            getattr(lp.greeks(STOCK, with_yield, 0.02), name), figure, 1e-12, 1e-12, err_msg=name
        )
    for job in lambda *held: lp.bounds(*held).upper, lambda *held: lp.lmc(*held, rng=0).value, lp.series.monoyios:
        assert job(STOCK, with_yield, 0.002) == pytest.approx(job(STOCK, market, 0.002), rel=1e-12)
    assert lp.risk_aversion_from_price(STOCK, with_yield, lp.price(STOCK, market, 0.02)) == pytest.approx(0.02, 1e-10)


@each_market
def test_the_price_grows_at_the_drift_less_the_yield(market):
    for claim in FORGONE, -PUT:
        lower_drift = lp.price(claim, market.replace(drift=0.05), 0.02)
        assert lp.price(claim, market.replace(dividend_yield=0.03), 0.02) == pytest.approx(lower_drift, rel=1e-13)


@each_market
@pytest.mark.parametrize("method", ["exact", "lambert"])
@pytest.mark.parametrize("paid", YIELDS)
def test_greeks_against_differences(market, method, paid):
    market, step = market.replace(dividend_yield=paid), 1e-5
    for claim in CLAIMS:
        greeks = lp.greeks(claim, market, 0.02, method=method)
        moved = (market.replace(dividend_yield=shifted(paid, each)) for each in (step, -step))
        up, down = (lp.price(claim, each, 0.02, method=method) for each in moved)
        assert greeks.d_dividend_yield == pytest.approx((up - down) / (2 * step), abs=1e-6)
        up, down = (lp.price(claim.replace(maturity=1.5 + each), market, 0.02, method=method) for each in (step, -step))
        assert greeks.d_maturity == pytest.approx((up - down) / (2 * step), abs=1e-6)


@pytest.mark.parametrize("gamma", [0.0, 0.02, 1e2, 1e7])
def test_the_yields_greek_keeps_its_digits_at_any_risk(gamma):
    """The tilted mean of S on a floor at 90 is a closed form once the risk aversion is huge."""
    alone, among = (lp.greeks(STOCK + PUT, PLAIN, each).d_dividend_yield for each in (gamma, [gamma]))
    assert alone == pytest.approx(among[0], rel=1e-13)
    if gamma == 1e7:
        deviation, forward = 0.3 * np.sqrt(1.5), 100 * np.exp(0.035 * 1.5)
        edge = np.log(90 / forward) / deviation + deviation / 2
        below = forward * stats.norm.cdf(edge - deviation) / stats.norm.cdf(edge)
        assert alone == pytest.approx(1.5 * np.exp(-0.03) * below, rel=1e-8)


@each_market
def test_forbidding_the_hedge_never_helps(market):
    rng = np.random.default_rng(4)
    market = market.replace(drift=rng.uniform(-0.1, 0.2, 200), spot=rng.uniform(50, 150, 200))
    gamma = 10 ** rng.uniform(-6, 0, 200)
    for claim in STOCK, -PUT, CALL:
        assert np.all(lp.price(claim, market.unhedged(), gamma) <= lp.price(claim, market, gamma) + 1e-12)
        np.testing.assert_allclose(lp.price(claim, market.unhedged(), 0), lp.price(claim, market, 0), 1e-12)


def test_the_unhedged_discount_with_capm_drifts():
    capm = lp.Market(spot=39, drift=0.0808, vol=0.27, hedge_drift=0.075, hedge_vol=0.194, corr=0.8, rate=0.025)
    assert capm.unhedged().drift == pytest.approx(0.0808 - 0.8 * 0.27 * 0.05 / 0.194, rel=1e-14)
    assert 1 - lp.price(lp.Stock(quantity=1e6, maturity=2), capm.unhedged(), 6.16e-8) / 39e6 == pytest.approx(
        0.145, 0.02
    )
    neutral = capm.replace(drift=0.025, hedge_drift=0.025)
    assert neutral.unhedged() == neutral.replace(corr=0)


@each_market
@pytest.mark.parametrize("claim", CLAIMS)
def test_mean_variance_is_the_limit_of_the_exact_price(market, claim):
    gamma = np.array([1e-4, 1e-5])
    exact, first_order = (lp.price(claim, market, gamma, method=method) for method in ("exact", "mean_variance"))
    error = exact - first_order
    assert error[0] / error[1] == pytest.approx(100, rel=0.02)


def test_mean_variance_is_finite_for_a_short_stock():
    forward = 100 * np.exp(0.035 * 1.5)
    expected = np.exp(-0.03) * (forward + 0.001 * 0.64 / 2 * forward**2 * np.expm1(0.09 * 1.5))
    assert lp.ask(STOCK, PLAIN, 0.001, method="mean_variance") == pytest.approx(expected, rel=1e-12)
    holding = lp.hedge(-STOCK, PLAIN, 0.001, method="mean_variance")
    assert holding.hedge == pytest.approx(0.6 * 0.3 / 0.2 * forward * np.exp(-0.03), rel=1e-12)
    assert holding.speculation == pytest.approx(lp.hedge(STOCK, PLAIN, 0.001).speculation, rel=1e-14)
    with pytest.warns(lp.UnboundedLossWarning, match="method='mean_variance'"):
        lp.price(-STOCK, PLAIN, 0.001)
    with pytest.warns(lp.AccuracyWarning, match=r"hedged deviation is below 0.3. Here that reaches 3.2 \(1 of 2"):
        lp.price(-STOCK, PLAIN, [0.001, 0.1], method="mean_variance")


@pytest.mark.parametrize("market", [*MARKETS.values(), PLAIN.replace(corr=lp.Curve(times=[0.7, 2], values=[0.9, 0.2]))])
def test_the_closed_form_for_several_dates_is_the_recursion_at_zero_risk_aversion(market):
    market = market.replace(dividend_yield=0.03, spot=[[90], [110]])
    fuel = lp.Average(claim=-FORGONE, fixings=[0.9, 1, 1.2], fixed=[95])
    claim = fuel + lp.Stock(maturity=[0, 0.5, 3], quantity=0.5) + lp.Cash(maturity=0.25, quantity=7)
    neutral = lp.greeks(claim, market, 0.0)
    first_order = neutral.price + 0.001 * neutral.d_risk_aversion
    np.testing.assert_allclose(lp.price(claim, market, 0.001, method="mean_variance"), first_order, rtol=1e-9)
    riskless = market.replace(hedge_drift=market.rate)
    for time in 0.0, 0.5, 1.1:
        found, expected = (
            lp.hedge(claim, riskless, 0.001, method="mean_variance", time=time),
            lp.hedge(claim, riskless, 0, time=time),
        )
        np.testing.assert_allclose(found.hedge, expected.hedge, rtol=1e-9, atol=1e-9)


def test_mean_variance_warns_of_a_negative_bid_for_a_long_option():
    assert lp.price(CALL, PLAIN, 0.01, method="mean_variance") > 0
    with pytest.warns(lp.AccuracyWarning, match="more for risk than a claim that cannot lose is worth"):
        assert lp.price(CALL.replace(strike=300), PLAIN, 0.1, method="mean_variance") < 0
