"""The recursion's policy: it follows the gap and filters the drift, and reads the engine's own hedge off each date."""

import math
import pickle

import numpy as np
import pytest

import lambertprice as lp
from lambertprice._engines import engine_for, policy_for
from lambertprice._engines.policy import Paths
from lambertprice._model.forecast import Forecast
from lambertprice._model.hedge import offsetting_hedge
from lambertprice._model.position import position

PLAIN = lp.Market(
    spot=100, drift=0.08, vol=0.35, hedge_drift=0.06, hedge_vol=0.25, corr=0.7, rate=0.03, dividend_yield=0.02
)
MARKETS = {
    "reversion": PLAIN.replace(reversion=4.0, gap=0.1),
    "drift_sd": PLAIN.replace(drift_sd=0.3),
    "corr": PLAIN.replace(corr=lp.Curve(times=[0.3, 0.5, 1], values=[0.9, -0.2, 0.6])),
}
STOCK = lp.Stock(maturity=1.0)
COLLAR = STOCK + lp.Put(strike=90, maturity=1.0) - lp.Call(strike=125, maturity=1.0)
TIMES = np.linspace(0, 1, 25)
ALL = slice(0, TIMES.size)
each_market = pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)


def walks(count=4):
    """The last path leaps far beyond what the market expects."""
    steps = np.random.default_rng(5).normal(0, 0.06, (2, count, TIMES.size))
    steps[..., 0], steps[0, -1, 3] = 0, -2.0
    spots, hedges = 100 * np.exp(np.cumsum(steps, axis=-1))
    return Paths(spots, hedges[..., None])


def policy_of(claim, market, risk_aversion=0.03, method="exact", times=TIMES):
    held = position(claim, market, risk_aversion)
    return engine_for(held).policy(held, times, method) if held.claim._one_date else policy_for(held, times, method)


def markets_along(market, paths):
    """What the holder believes on each date, by the closed form of the filter."""
    own, hedge = np.log(paths.spots / 100), np.log(paths.hedge_prices[..., 0] / 100)
    surprise = own - (0.06 - 0.35**2 / 2) * TIMES - 0.7 * 0.35 / 0.25 * (hedge - (0.06 - 0.25**2 / 2) * TIMES)
    noise, prior = 0.35**2 * 0.51, market.drift_sd**2
    gain = prior / (noise + prior * TIMES)
    learnt = {"drift": 0.08 + gain * surprise, "drift_sd": np.sqrt(gain * noise)}
    return market.replace(spot=paths.spots, gap=market.gap + own - hedge, **learnt)


def hedges(market, followed):
    return offsetting_hedge(market, TIMES, followed.exposure, followed.gap_exposure)[..., 0]


@each_market
@pytest.mark.parametrize("claim", [STOCK, COLLAR], ids=["stock", "collar"])
@pytest.mark.parametrize("method", ["exact", "mean_variance"])
def test_each_date_has_the_hedge_of_that_days_market(claim, market, method, level):
    paths = walks(3)
    followed = policy_of(claim, market, method=method).follow(paths, ALL, marks=True)
    true = lp.hedge(claim, markets_along(market, paths), 0.03, method=method, time=TIMES).hedge
    is_stepped = method == "exact" and market is not MARKETS["corr"]
    assert hedges(market, followed)[:, :-1] == pytest.approx(true[:, :-1], abs=2e-2 if is_stepped else 1e-6)
    assert followed.marks[:, 0] == pytest.approx(lp.price(claim, market, 0.03 * (method == "exact")), abs=1e-4)
    assert not followed.marks[:, -1].any()
    assert not followed.doubtful


def test_lambert_and_custom_policies():
    market, paths = MARKETS["drift_sd"], walks()
    true = lp.hedge(STOCK, markets_along(market, paths), 0.03, method="lambert", time=TIMES).hedge
    assert hedges(market, policy_of(STOCK, market, method="lambert").follow(paths, ALL)) == pytest.approx(true)
    custom = lp.Custom(function=lambda spot: np.clip(spot, 90, 125), maturity=1.0)
    legs = COLLAR - STOCK + STOCK.replace(dividends=False)
    found, true = (policy_of(claim, market).follow(paths, slice(0, 24)).exposure for claim in (custom, legs))
    assert found == pytest.approx(true, abs=1e-6)


@each_market
@pytest.mark.parametrize("own_markets", [False, True])
def test_a_date_depends_neither_on_later_prices_nor_on_other_paths(market, own_markets):
    paths, times = walks(11), np.tile(TIMES, (11, 1)) if own_markets else TIMES
    market = market.replace(vol=np.linspace(0.3, 0.4, 11)) if own_markets else market
    policy = pickle.loads(pickle.dumps(policy_of(COLLAR, market, times=times)))
    before, spots = policy.follow(paths, ALL).exposure, paths.spots.copy()
    spots[:, 13:] *= 3
    spots[0, 1:], spots[1, 1:] = np.nan, 1.0
    after = policy.follow(paths._replace(spots=spots), ALL).exposure
    assert np.array_equal(after[2:, :13], before[2:, :13])
    assert np.isnan(after[0, 1:]).all()
    assert np.array_equal(policy.follow(paths, slice(7, 12)).exposure, before[:, 7:12])


@each_market
def test_paths_with_their_own_markets_strikes_and_dates(market):
    paths, vols, maturities = walks(3), np.array([0.3, 0.35, 0.5]), np.array([1.0, 0.5, 0.75])
    times, put = np.minimum(TIMES, maturities[:, None]), lp.Put(strike=[95, 100, 110], maturity=maturities)
    together = policy_of(put, market.replace(vol=vols), times=times).follow(paths, ALL, marks=True)
    for row in range(3):
        alone = policy_of(
            lp.Put(strike=put.strike[row], maturity=maturities[row]), market.replace(vol=vols[row]), times=times[row]
        )
        found = alone.follow(Paths(paths.spots[row : row + 1], paths.hedge_prices[row : row + 1]), ALL, marks=True)
        assert together.exposure[row] == pytest.approx(found.exposure[0], abs=1e-7)
        assert together.marks[row] == pytest.approx(found.marks[0], abs=1e-7)


@pytest.mark.parametrize("name", ["reversion", "drift_sd"])
def test_a_nudge_moves_the_gap_and_the_estimate(name):
    market, paths = MARKETS[name], walks()
    moved = Paths(paths.spots * math.exp(0.01), paths.hedge_prices * math.exp(-0.02))
    true = lp.hedge(STOCK, markets_along(market, moved), 0.0 + 1e-12, time=TIMES).hedge
    followed = policy_of(STOCK, market, method="mean_variance").follow(paths._replace(nudge=(0.01, -0.02)), ALL)
    assert hedges(market, followed) == pytest.approx(true, rel=1e-7)


def test_a_curves_exposure_by_date_and_spot():
    policy, paths = policy_of(COLLAR, MARKETS["corr"]), walks()
    found = policy.exposure(np.arange(24)[::-1], paths.spots[:, 23::-1])
    assert found == pytest.approx(policy.follow(paths, ALL).exposure[:, 23::-1], rel=1e-12)


@pytest.mark.parametrize("name", ["reversion", "drift_sd"])
def test_legs_of_several_dates_add_until_each_is_fixed(name):
    market, paths = MARKETS[name], walks()
    early = lp.Call(strike=100, maturity=0.5, quantity=-1)
    average = lp.Average(claim=lp.Stock(maturity=1.0), fixings=[0.25, 0.75])
    found = policy_of(early + average, market, method="mean_variance").follow(paths, ALL, marks=True)
    true = lp.hedge(average, markets_along(market, paths), 1.0, method="mean_variance", time=TIMES).hedge
    call = policy_of(early, market, method="mean_variance", times=np.minimum(TIMES, 0.5)).follow(paths, ALL)
    assert hedges(market, found)[:, :12] == pytest.approx((true + hedges(market, call))[:, :12], abs=1e-7)
    assert hedges(market, found)[:, 12:18] == pytest.approx(true[:, 12:18], abs=1e-7)
    assert not found.exposure[:, 18:].any()
    assert found.marks[:, 17].all()
    assert not found.marks[:, 18:].any()


@pytest.mark.parametrize("name", ["reversion", "drift_sd"])
def test_many_stocks_in_each_paths_own_market_are_followed_as_their_sum(name):
    paths, times = walks(3), np.tile(TIMES, (3, 1))
    market = MARKETS[name].replace(vol=[0.3, 0.35, 0.5], rate=lp.Curve(times=[0.4, 1], values=[0.01, 0.06]))
    legs = [lp.Stock(maturity=date, quantity=[1, -2, date]) for date in TIMES[1:]]
    found = policy_of(sum(legs), market, method="mean_variance", times=times).follow(paths, slice(2, 25), marks=True)
    marks = by_gap = 0
    for leg in legs:
        own = policy_of(leg, market, method="mean_variance", times=times).follow(paths, slice(2, 25), marks=True)
        marks, by_gap = marks + own.marks, by_gap + (own.gap_exposure * (own.marks != 0) if market.reversion else 0)
    assert found.marks == pytest.approx(marks, rel=1e-9)
    assert found.exposure == pytest.approx(marks, rel=1e-9)
    assert found.gap_exposure == (pytest.approx(by_gap, rel=1e-8) if market.reversion else None)


def test_the_filter_is_bayes_rule_under_curves():
    """Against the normal law of the drift and of both returns, with a knot inside a period."""
    vol, corr = lp.Curve(times=[0.3, 1], values=[0.5, 0.2]), lp.Curve(times=[0.6, 1], values=[0.9, 0.1])
    market, times = PLAIN.replace(vol=vol, corr=corr, drift_sd=0.3), np.array([0, 0.2, 0.5, 0.5, 1.0])
    logs = np.array([[0, 0.1, -0.2, -0.2, 0.3], [0, 0.05, -0.1, -0.1, 0.0]])
    fine = (np.arange(1000) + 0.5) / 1000
    weights = np.array([(low < fine) & (fine < high) for low, high in [(0, 0.2), (0.2, 0.5), (0.5, 1)]]) / 1000
    lengths, own, shared = weights.sum(axis=1), weights @ vol(fine) ** 2, weights @ (vol(fine) * corr(fine) * 0.25)
    spots = np.diag(own) + 0.09 * np.outer(lengths, lengths)
    covariance = np.block([[spots, np.diag(shared)], [np.diag(shared), np.diag(0.0625 * lengths)]])
    surprises = np.diff(logs[:, [0, 1, 2, 4]]) - [0.06 * lengths - own / 2, (0.06 - 0.0625 / 2) * lengths]
    true = np.r_[0.09 * lengths, 0, 0, 0] @ np.linalg.solve(covariance, surprises.ravel())
    assert Forecast.of(market, 1.0).drift_estimates(times, *logs)[-1] == pytest.approx(true, rel=1e-8)


@pytest.mark.parametrize(
    "field", [{"reversion": 2}, {"drift_sd": 0.1}, {"corr": lp.Curve(times=[0.5, 1], values=[0.9, 0.2])}]
)
def test_a_missing_quantity_spoils_its_own_path_without_a_warning(field):
    market = lp.Market(spot=100, drift=0.07, vol=0.3, hedge_drift=0.06, hedge_vol=0.2, corr=0.6).replace(**field)
    paths = {"spots": [[100, 104, 97, 101.0]] * 2, "hedge_prices": [[1, 1.02, 0.99, 1.01]] * 2}
    found = lp.replay(lp.Stock(quantity=[1, np.nan], maturity=1), market, 0.03, **paths).pnl
    assert found[0] == pytest.approx(lp.replay(lp.Stock(maturity=1), market, 0.03, **paths).pnl[0])
    assert np.isnan(found[1])
