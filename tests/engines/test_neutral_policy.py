"""The closed forms at zero risk aversion, against the engines that integrate and against sampled P&Ls."""

import numpy as np
import pytest
import twin

import lambertprice as lp
from lambertprice._engines import closed_forms, engine_for, policy_for
from lambertprice._engines.dates.policy import DatesPolicy
from lambertprice._engines.neutral.following import MOST_AVERAGED_VARIANCE
from lambertprice._engines.policy import Paths
from lambertprice._model.position import position

PLAIN = lp.Market(spot=30, drift=0.08, vol=0.35, hedge_drift=0.07, hedge_vol=0.28, corr=0.8, rate=0.03)
REVERTING = PLAIN.replace(reversion=3.0, gap=0.15, level_vol=0.1)
CURVES = {"vol": [0.5, 0.2], "rate": [0.01, 0.06], "forward_slope": [-0.3, 0.2], "hedge_vol": [0.2, 0.3]}
CURVES = {name: lp.Curve(times=[0.4, 1], values=values) for name, values in CURVES.items()}
TIMES = np.linspace(0, 1, 21)
RNG = np.random.default_rng(0)
SPOTS, HEDGES = 30 * np.exp(RNG.normal(0, 0.08, (2, 3, 21)).cumsum(axis=-1) - RNG.normal(0, 0.08, (2, 3, 1)))
PATHS = Paths(SPOTS, HEDGES[..., None])

STOCKS = lp.Stock(quantity=[100, -200, 150], maturity=[0.26, 0.5, 1]).sum() + lp.Cash(quantity=900, maturity=0.7)
MEAN = lp.Average(claim=lp.Stock(quantity=-80, maturity=1), fixings=np.linspace(0.1, 0.9, 17), fixed=[28])
OPTIONS = (
    lp.Put(strike=28, quantity=100, maturity=0.5)
    - lp.Call(strike=33, quantity=50, maturity=0.5)
    + lp.DigitalPut(strike=29, quantity=300, maturity=0.76)
    + lp.DigitalCall(strike=31, quantity=200, maturity=1)
)


def collar(maturity):
    terms = {"quantity": 100, "maturity": maturity}
    return lp.Call(strike=33, **terms) - lp.Put(strike=27, **terms) - lp.Stock(**terms)


COLLARED = sum(lp.Average(claim=collar(end), fixings=end - TIMES[4::-1]) for end in (0.5, 0.75, 1))


def followed(claim, market, paths=PATHS, dates=slice(0, 21)):
    held = position(claim, market, 0.0)
    return closed_forms(held, np.broadcast_to(TIMES, (*held.shape, 21))).follow(paths, dates, marks=True)


def integrated(claim, market, times=TIMES, paths=PATHS):
    held = position(claim, market, 0.0)
    policy = engine_for(held).policy(held, np.broadcast_to(times, (*held.shape, len(times))), "exact")
    return policy.follow(paths, slice(0, len(times)), marks=True)


@pytest.mark.parametrize(
    "market",
    [
        PLAIN.replace(dividend_yield=0.04, corr=lp.Curve(times=[0.6, 1], values=[0.9, 0.3]), **CURVES),
        PLAIN.replace(vol=[0.01, 0.2, 0.9], spot=SPOTS[:, 0]),
    ],
    ids=["curves", "by path"],
)
@pytest.mark.parametrize("claim", [STOCKS + OPTIONS, MEAN], ids=["dates", "mean"])
def test_it_gives_the_marks_and_exposures_of_the_integrals(level, claim, market):
    quick, right = followed(claim, market), integrated(claim, market)
    assert abs(right.exposure).max() > 1000
    np.testing.assert_allclose([quick.marks, quick.exposure], [right.marks, right.exposure], rtol=0, atol=2e-4)


@pytest.mark.parametrize(
    "market",
    [REVERTING.replace(**CURVES), PLAIN.replace(drift_sd=0.2, **CURVES)],
    ids=["reverting", "uncertain drift"],
)
def test_it_follows_a_gap_and_an_estimate_of_the_drift(level, market):
    claim = collar(1) + lp.DigitalCall(strike=31, quantity=200, maturity=1)
    quick, right = followed(claim, market), integrated(claim, market)
    for own, other in zip(quick[:3], right[:3], strict=True):
        assert (own is None) == (other is None)
        if own is not None:
            np.testing.assert_allclose(own[:, :-1], other[:, :-1], rtol=0, atol=1e-7)


@pytest.mark.parametrize("market", [REVERTING, PLAIN.replace(drift_sd=0.2)], ids=["reverting", "uncertain drift"])
@pytest.mark.parametrize(
    ("claim", "error"), [(MEAN + STOCKS + OPTIONS, 1e-9), (COLLARED, 1e-4)], ids=["dates", "averages"]
)
def test_along_a_path_it_holds_the_hedge_of_what_is_left(level, claim, error, market):
    given = {"spots": SPOTS, "hedge_prices": HEDGES, "strategy": "min_variance", "speculate": False}
    holdings = lp.replay(claim, market, 0.0, **given, keep_paths=True, price=0).holdings
    for date in 0, 8, 13, 19:
        then = twin.market_then(market, TIMES[date], SPOTS[:, date], HEDGES[:, date] / HEDGES[:, 0], SPOTS[:, 0])
        left = twin.what_is_left(claim, market, TIMES, SPOTS, date)
        right = lp.hedge(left, then, 1e-9, method="mean_variance").hedge
        np.testing.assert_allclose(holdings[:, date], right, rtol=0, atol=error * 9000)


@pytest.mark.parametrize(("variance", "error"), [(0.01, 3e-5), (MOST_AVERAGED_VARIANCE, 1e-3)])
def test_an_option_on_an_average_is_within_its_stated_error(level, variance, error):
    market, spots = PLAIN.replace(vol=np.sqrt(variance / 0.96)), 30 * np.exp(np.linspace(-2.5, 2.5, 41) * variance**0.5)
    paths = Paths(spots[:, None] * np.ones(21), np.ones((41, 21, 1)))
    claim = lp.Average(claim=lp.Call(strike=30, maturity=1), fixings=TIMES[1:])
    quick, right = followed(claim, market, paths), integrated(claim, market, paths=paths)
    assert not quick.doubtful
    assert abs((quick.exposure - right.exposure) / paths.spots).max() < error
    assert abs((quick.marks - right.marks) / paths.spots).max() < error
    assert followed(claim, market.replace(vol=0.75), paths).doubtful == 41


def test_the_power_series_gives_way_to_each_fixing_at_a_wide_gap(level):
    """A few dates at a time are never taken by the series."""
    paths = Paths(SPOTS, HEDGES[..., None] * np.exp(np.array([[0.0], [1.5], [-4.0]]) * TIMES)[..., None])
    whole = followed(MEAN, REVERTING, paths)
    parts = [followed(MEAN, REVERTING, paths, slice(date, date + 3)) for date in range(0, 21, 3)]
    for at in range(3):
        np.testing.assert_allclose(whole[at], np.hstack([part[at] for part in parts]), rtol=1e-8, atol=1e-8)


def test_a_custom_leg_joins_the_closed_forms():
    put = lp.Custom(function=lambda spot: np.maximum(28 - spot, 0), breaks=[28], quantity=100, maturity=0.52)
    for market in PLAIN, REVERTING:
        custom, plain = (
            position(STOCKS + leg, market, 0.0) for leg in (put, lp.Put(strike=28, quantity=100, maturity=0.52))
        )
        own, right = (
            policy_for(each, TIMES, "mean_variance").follow(PATHS, slice(0, 21), True) for each in (custom, plain)
        )
        np.testing.assert_allclose([own.exposure, own.marks], [right.exposure, right.marks], rtol=0, atol=0.1)


def test_a_custom_leg_among_several_dates_is_solved_once_and_not_for_each_spot():
    held = position(STOCKS + lp.Custom(function=np.sqrt, maturity=0.52), PLAIN, 0.0)
    assert isinstance(policy_for(held, TIMES, "mean_variance"), DatesPolicy)


def test_scattered_spots_have_the_exposures_of_paths():
    policy = policy_for(position(STOCKS + OPTIONS, PLAIN, 0.0), TIMES, "mean_variance")
    paths, dates = RNG.integers(0, 3, 50), RNG.integers(4, 20, 50)
    whole = policy.follow(PATHS, slice(0, 21)).exposure
    np.testing.assert_allclose(policy.exposure(dates, SPOTS[paths, dates]), whole[paths, dates], rtol=1e-12)
    np.testing.assert_allclose(policy.smoothness()[[0, 10, 15]], 0.35 * np.sqrt([0.5, 0.26, 0.25]))


def test_a_missing_price_spoils_its_own_path_from_then_on(level):
    spots = SPOTS.copy()
    spots[1, 7] = np.nan
    whole, spoilt = (followed(COLLARED + MEAN, REVERTING, PATHS._replace(spots=each)) for each in (SPOTS, spots))
    np.testing.assert_array_equal(whole.exposure[[0, 2]], spoilt.exposure[[0, 2]])
    np.testing.assert_array_equal(whole.exposure[1, :7], spoilt.exposure[1, :7])
    assert np.isnan(spoilt.exposure[1, 7:10]).all()


def deviation(claim, market, hedging):
    flat = Paths(np.full((1, 21), 30.0), np.ones((1, 21, 1)))
    return np.sqrt(closed_forms(position(claim, market, 0.0), TIMES).variance(flat, hedging)[0]) * np.exp(0.03)


@pytest.mark.parametrize(
    "market", [REVERTING, PLAIN, REVERTING.replace(reversion=60)], ids=["reverting", "plain", "fast"]
)
@pytest.mark.parametrize(
    ("claim", "error"),
    [(COLLARED + MEAN, 1e-3), (MEAN, 1e-4), (STOCKS, 1e-4), (lp.Put(strike=27, maturity=1), 1e-3), (OPTIONS, 0.01)],
    ids=["collared", "mean", "stocks", "put", "digitals"],
)
def test_the_predicted_deviation_is_the_hedged_deviation(level, claim, error, market):
    assert deviation(claim, market, "min_variance") == pytest.approx(lp.hedged_deviation(claim, market), rel=error)


@pytest.mark.parametrize(("market", "strategy"), [(PLAIN, "one_for_one"), (PLAIN, "none"), (REVERTING, "none")])
def test_other_strategies_leave_the_predicted_deviation(market, strategy):
    market = market.replace(drift=0.03, hedge_drift=0.03)  # so that the paths are drawn under the minimal measure
    pnl = lp.simulate(COLLARED, market, 0.0, strategy=strategy, speculate=False, paths=8000, steps=60, rng=0).pnl
    assert deviation(COLLARED, market, strategy) == pytest.approx(pnl.std(), rel=0.03)
