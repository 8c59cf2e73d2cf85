"""The mean and the unhedged variance of any programme."""

import warnings

import numpy as np
import pytest
from markets import BASKET, CURVED_BASKET
from programmes import ROWS, averaged, collar, position_of
from scipy.integrate import solve_ivp

import lambertprice as lp
from lambertprice._engines.moments import ENGINE
from lambertprice._engines.valuation import GREEKS, Query
from lambertprice._model.position import position

PLAIN = lp.Market(spot=2.5, drift=0.03, vol=0.45, hedge_drift=0.05, hedge_vol=0.35, corr=0.9, rate=0.04)
REVERTING = PLAIN.replace(reversion=6, gap=0.1, level_vol=0.15)
CHANGING = PLAIN.replace(
    corr=lp.Curve(times=[0.3, 1], values=[0.2, 0.9]),
    vol=lp.Curve(times=[0.2, 0.8, 1], values=[0.3, 0.6, 0.2]),
    rate=lp.Curve(times=[0.4, 1], values=[0.0, 0.08]),
    dividend_yield=0.03,
)


PROGRAMME = sum(averaged(collar(date)) for date in (0.25, 0.5, 0.75))


def bid(claim, market, risk_aversion=0.1):
    return lp.price(claim, market, risk_aversion, method="mean_variance")


def least_variance(claim, market, time=0.0):
    return lp.hedge(claim, market, 0.1, method="mean_variance", time=time).hedge


@pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))
def test_the_table_of_programmes(row, level):
    claim, market, gamma = position_of(row)
    notional, risk = float(row["notional"]), gamma * lp.hedged_deviation(claim, market)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        first_order = bid(claim, market, gamma)
    allowed = 1e-6 if row["fixings"] == "1" else 5e-5
    assert first_order == pytest.approx(float(row["mean_variance"]), abs=allowed * notional)
    assert least_variance(claim, market) == pytest.approx(float(row["min_variance_hedge"]), abs=1e-4 * notional)

    # Against the exact bid: it is within a third of the risk of its charge, and it warns unless that is within 4%.
    miss = abs(first_order - float(row["price"])) / (float(row["value"]) - float(row["price"]))
    assert miss < risk / 3
    assert [each.category for each in warned] == [lp.AccuracyWarning] * (risk > 0.3)
    assert warned or miss < 0.04


def errors(claim, market, least_slope=0.0):
    """Against the exact engine's: of the mean over the spot, of the delta, and of the variance over itself."""
    own, exact = ENGINE.value(position(claim, market, 0.0), Query(GREEKS)), lp.greeks(claim, market, 0.0)
    assert not own.doubtful
    slope = (own.figures["d_risk_aversion"] - exact.d_risk_aversion) / min(exact.d_risk_aversion, least_slope)
    return np.abs([(own.price - exact.price) / market.spot, own.d_spot - exact.d_spot, slope])


@pytest.mark.parametrize("market", [PLAIN, CHANGING, PLAIN.replace(vol=2.0), CURVED_BASKET.replace(spot=2.5)])
@pytest.mark.parametrize(
    "claim",
    [
        lp.DigitalPut(strike=2.6, maturity=0.9) - lp.DigitalCall(strike=2.2, maturity=1) + lp.Cash(maturity=0.2),
        lp.Stock(maturity=0.3) + lp.Call(strike=2.6, maturity=0.5) - lp.Put(strike=2.4, maturity=1),
        lp.Stock(maturity=[1, 0.3, 0.6], quantity=[1, -2, 3]).sum() + averaged(lp.Stock(maturity=0.5), 3),
        lp.Custom(function=lambda spot: np.minimum(spot, 3) ** 2, maturity=0.9) + lp.Stock(maturity=1),
    ],
    ids=["digitals", "options", "stock", "custom"],
)
def test_dated_legs_against_the_exact_engine(claim, market, level):
    assert (errors(claim, market) < 1e-7).all()


@pytest.mark.parametrize(
    "payoff",
    [
        lp.Put(strike=2.2, maturity=1),
        lp.DigitalCall(strike=2.6, maturity=1),
        lp.Custom(function=lambda spot: np.sqrt(np.maximum(spot - 2.4, 0) + 0.5) + (spot > 2.7), maturity=1),
    ],
    ids=["put", "digital", "custom"],
)
@pytest.mark.parametrize(
    ("maturity", "days", "fixed"), [(1 / 12, 21, ()), (1, 21, ()), (1, 12, ()), (0.04, 11, (2.4, 2.1))]
)
def test_an_average_against_the_exact_engine(payoff, maturity, days, fixed, level):
    window = 1 if days == 12 else days / 252
    fixings = np.maximum(maturity - np.arange(days) / days * window, 0)
    claim, size = (
        lp.Average(claim=payoff.replace(maturity=maturity), fixings=fixings, fixed=fixed),
        PLAIN.vol**2 * window,
    )
    of_stock = lp.greeks(claim.replace(claim=lp.Stock(maturity=maturity)), PLAIN, 0.0).d_risk_aversion
    assert (errors(claim, PLAIN, of_stock) < [5e-4 * size**2 + 1e-8, 5e-4 * size, 0.05 * size]).all()


@pytest.mark.parametrize(
    "fields",
    [
        {"reversion": 100.0, "corr": -0.5},
        {"reversion": 3.0, "level_vol": 0.2},
        {"drift_sd": 0.2},
        {"drift_sd": 0.2, "corr": 0.999999},
        {"drift_sd": 0.3, "reversion": 2.0},
    ],
    ids=str,
)
def test_two_purchases_against_the_defining_integral(fields, level):
    market, dates = PLAIN.replace(**fields), np.array([0.4, 1.0])
    own, pull = market.vol**2 * (1 - market.corr**2), market.reversion

    def loadings(time, date):
        left = np.exp(-pull * (date - time))
        memory = (1 - left) / pull if pull else date - time
        learning = memory * market.drift_sd**2 / (own + market.drift_sd**2 * time)
        shared = market.hedge_vol + (market.corr * market.vol - market.hedge_vol) * left
        return np.array([own**0.5 * (left + learning), market.level_vol * (1 - left), shared])

    def pair(first, second):
        def rates(time, so_far):
            products = loadings(time, first) * loadings(time, second)
            return products.sum(), np.exp(so_far[0]) * products[:2].sum()

        return solve_ivp(rates, (0, first), [0, 0], "DOP853", rtol=1e-11, atol=1e-15).y[1, -1]

    early, late = bid(lp.Stock(maturity=dates), market, 0) * np.exp(market.rate)
    variance = early**2 * pair(0.4, 0.4) + 2 * early * late * pair(0.4, 1) + late**2 * pair(1, 1)
    assert lp.hedged_deviation(lp.Stock(maturity=dates).sum(), market) ** 2 == pytest.approx(variance, rel=1e-8)


@pytest.mark.parametrize("market", [REVERTING, PLAIN.replace(drift_sd=0.2), CHANGING.replace(reversion=3.0)])
def test_an_average_in_the_money_is_its_fixings(market):
    """The one goes through its geometric mean, and the other through each of its dates."""
    stock = averaged(lp.Stock(maturity=0.5), 42)
    option = stock.replace(claim=lp.Call(strike=1e-3, maturity=0.5) + lp.Cash(maturity=0.5, quantity=1e-3))
    assert least_variance(option, market) == pytest.approx(least_variance(stock, market), rel=1e-12)
    assert lp.hedged_deviation(option, market) == pytest.approx(lp.hedged_deviation(stock, market), rel=2e-3)


def test_an_option_on_a_reverting_average_against_its_own_draws():
    claim, times = averaged(lp.Put(strike=2.4, maturity=0.5), 63), 0.5 - np.arange(63)[::-1] / 252
    moments = np.linspace(0, 0.5, 2521)[1:] - 0.5 / 5040
    left = np.exp(-6 * (times[:, None] - moments)) * (moments < times[:, None])
    loadings = [0.45 * 0.19**0.5 * left, 0.15 * (left > 0) * (1 - left), (left > 0) * 0.35 + (0.405 - 0.35) * left]
    covariance = sum(each @ each.T for each in loadings) * 0.5 / 2520
    logs = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal((63, 40_000))
    forwards = lp.price(lp.Stock(maturity=times), REVERTING, 0) * np.exp(0.04 * times)
    spots = forwards[:, None] * np.exp(np.hstack([logs, -logs]) - np.diag(covariance)[:, None] / 2)
    paid = np.maximum(2.4 - spots.mean(axis=0), 0) * np.exp(-0.02)
    assert bid(claim, REVERTING, 0) == pytest.approx(paid.mean(), abs=3 * paid.std() / len(paid) ** 0.5)


@pytest.mark.parametrize("market", [REVERTING.with_forwards([0.5, 1], [2.2, 2.1]), CHANGING.replace(drift_sd=0.1)])
def test_the_hedge_is_the_slope_of_the_mean(market):
    programme, step = PROGRAMME + averaged(lp.DigitalCall(strike=2.5, maturity=0.1)), np.array([-1e-5, 1e-5])
    with_spot = market.replace(spot=market.spot * np.exp(step), gap=market.gap + step)
    by_spot, by_hedge = (
        np.diff(bid(programme, moved, 0))[0] / 2e-5 for moved in (with_spot, market.replace(gap=market.gap - step))
    )
    vol, corr = (field(0.0) if callable(field) else field for field in (market.vol, market.corr))
    assert least_variance(programme, market) == pytest.approx(-corr * vol / 0.35 * by_spot - by_hedge, abs=2e-6)


@pytest.mark.parametrize("market", [REVERTING.with_forwards([0.5, 1], [2.2, 2.1]), CHANGING.replace(drift_sd=0.1)])
def test_the_deviation_is_that_of_a_simulation(market):
    market = market.replace(hedge_drift=market.rate)
    pnl = lp.simulate(PROGRAMME, market, 0.1, strategy="min_variance", paths=2048, steps=378, rng=1).pnl
    error = pnl.std() * np.sqrt(np.var((pnl - pnl.mean()) ** 2 / pnl.var()) / len(pnl)) / 2
    assert lp.hedged_deviation(PROGRAMME, market) == pytest.approx(pnl.std(), abs=3 * error)


def test_a_later_hedge_leaves_out_what_has_been_paid():
    rest = sum(averaged(collar(date - 0.3)) for date in (0.5, 0.75))
    assert least_variance(PROGRAMME, REVERTING, 0.3) == pytest.approx(least_variance(rest, REVERTING), rel=1e-10)
    with pytest.raises(ValueError, match="beyond an Average's first fixing"):
        least_variance(PROGRAMME, REVERTING, 0.45)


def test_it_broadcasts_and_an_element_has_its_own_bits():
    sizes, pulls = np.array([[1.0], [2.0], [np.nan]]), np.array([0, 3, 8.0])
    bids = lp.price(PROGRAMME * sizes, PLAIN.replace(reversion=pulls), 0.1, method="mean_variance", workers=2)
    assert bids[:2].tolist() == [
        [bid(PROGRAMME * size, PLAIN.replace(reversion=pull)) for pull in pulls] for size in (1, 2)
    ]
    assert np.isnan(bids[2]).all()
    assert bid(PROGRAMME, REVERTING.replace(spot=np.empty((0, 2)))).shape == (0, 2)


def test_a_basket_with_an_uncertain_drift_is_its_best_single_hedge():
    basket = BASKET.replace(spot=2.5, drift_sd=0.2, hedge_drift=0.02)
    corr = np.sqrt(BASKET.corr @ np.linalg.solve(BASKET.hedge_corr, BASKET.corr))
    single = lp.Market(spot=2.5, drift=0.35, vol=0.4, hedge_drift=0.02, hedge_vol=1, corr=corr, rate=0.02, drift_sd=0.2)
    assert bid(PROGRAMME, basket) == pytest.approx(bid(PROGRAMME, single), rel=1e-12)


def test_a_basket_with_curves_of_correlations_is_its_best_single_hedge():
    rows = np.array([[0.6, -0.3, 0.5], [0.1, 0.2, 0.3]])
    basket = BASKET.replace(spot=[2.5, 2.6], hedge_drift=0.02, corr=lp.Curve(times=[0.3, 1], values=rows))
    corr = lp.Curve(times=[0.3, 1], values=[np.sqrt(row @ np.linalg.solve(BASKET.hedge_corr, row)) for row in rows])
    single = lp.Market(spot=[2.5, 2.6], drift=0.35, vol=0.4, hedge_drift=0.02, hedge_vol=1, corr=corr, rate=0.02)
    assert bid(PROGRAMME, basket) == pytest.approx(bid(PROGRAMME, single), rel=1e-12)


def test_what_is_certain_has_no_risk():
    assert lp.hedged_deviation(PROGRAMME, PLAIN.replace(corr=1)) < 1e-90
    still = PLAIN.replace(vol=0, drift=0, rate=0)
    assert (bid(PROGRAMME, still), lp.hedged_deviation(PROGRAMME, still)) == pytest.approx((-7.5, 0), abs=1e-14)
    far = averaged(lp.Call(strike=1e300, maturity=0.5))
    assert (bid(far, REVERTING), lp.hedged_deviation(far, REVERTING)) == (0, 0)


@pytest.mark.parametrize(
    ("claim", "market"),
    [
        (lp.Average(claim=collar(4.0), fixings=np.arange(1, 49) / 12) + collar(1.0), PLAIN.replace(vol=0.8)),
        (collar(0.5) + collar(1.0), PLAIN.replace(vol=5)),
        (lp.DigitalCall(strike=2.5, maturity=[1 - 1e-6, 1]).sum(), REVERTING),
    ],
    ids=["a long window", "a vol in percent", "digitals a minute apart"],
)
def test_it_warns_beyond_its_range(claim, market):
    with pytest.warns(lp.AccuracyWarning, match="tested for options with a deviation"):
        lp.hedged_deviation(claim, market)


def test_an_overflow_is_spoken_of():
    with pytest.warns(lp.AccuracyWarning, match="overflowed"):
        assert np.isnan(bid(PROGRAMME, REVERTING.replace(drift=1e4)))


def test_the_warning_names_only_what_works():
    with pytest.warns(lp.AccuracyWarning, match="No exact price is built"):
        bid(PROGRAMME, REVERTING, 5.0)
    with pytest.warns(lp.AccuracyWarning, match="use the exact price"):
        bid(collar(1.0), REVERTING, 5.0)
    with pytest.raises(ValueError, match=r"use simulate\(\)"):
        lp.hedged_deviation(lp.American(option=lp.Put(strike=2.5, maturity=1)), PLAIN)


def test_the_deviation_of_a_stock_that_may_fail():
    """No hedge removes the variance of default, nor that of the stock's own noise."""
    market, unhedged = PLAIN.replace(default_rate=0.1, drift=0, hedge_drift=0, rate=0), 0.45**2 * 0.19 + 0.1
    variance = 2.5**2 * unhedged * np.expm1(0.45**2 + 0.1) / (0.45**2 + 0.1)
    assert lp.hedged_deviation(lp.Stock(maturity=1), market) == pytest.approx(variance**0.5, rel=1e-4)
