import math
import pickle

import numpy as np
import pytest

import lambertprice as lp
from lambertprice._engines import neutral_value, policy_for
from lambertprice._engines.policy import Paths
from lambertprice._engines.valuation import DELTA
from lambertprice._model.position import position

MARKET = lp.Market(
    spot=100, drift=0.08, vol=0.3, hedge_drift=0.07, hedge_vol=0.2, corr=0.6, rate=0.03, dividend_yield=0.01
)
TIMES = np.linspace(0, 1, 11)
FIXINGS = np.array([0.2, 0.41, 0.5, 0.79])  # they fall on the dates 2, 4, 5 and 8
SETTLED = np.array([2, 4, 5, 8])
SPOTS = 100 * np.exp(np.cumsum(0.15 * np.random.default_rng(0).normal(size=(3, 11)), axis=1))


def followed(claim, market, risk_aversion, spots=SPOTS, times=TIMES, method="exact", dates=slice(0, 11), **more):
    held = position(claim, market, risk_aversion)
    policy = policy_for(held, times, method, for_marks=True)
    return pickle.loads(pickle.dumps(policy)).follow(Paths(spots, spots[..., None], **more), dates, marks=True)


def capped(averages):
    return 3 * (averages <= 90) - np.minimum(averages, 105)


def claim_on(kind, maturity):
    if kind == "custom":
        return lp.Custom(function=capped, maturity=maturity, breaks=[90, 105])
    digital = lp.DigitalPut(strike=90, quantity=3, maturity=maturity)
    return digital + lp.Call(strike=105, maturity=maturity) - lp.Stock(maturity=maturity)


@pytest.mark.parametrize(("kind", "risk_aversion"), [("legs", 0.0), ("legs", 0.1), ("legs", 30.0), ("custom", 0.1)])
def test_each_date_is_priced_as_the_claim_then_stands(level, kind, risk_aversion):
    found = followed(lp.Average(claim=claim_on(kind, 1), fixings=FIXINGS, fixed=[97]), MARKET, risk_aversion)
    for path, date in np.ndindex(3, 10):
        now, past = TIMES[date], date >= SETTLED
        fixed = [97, *SPOTS[path, SETTLED[past]]]
        left = lp.Average(claim=claim_on("legs", 1 - now), fixings=FIXINGS[~past] - now, fixed=fixed)
        true = lp.greeks(left, MARKET.replace(spot=SPOTS[path, date]), risk_aversion)
        assert found.marks[path, date] == pytest.approx(true.price, abs=1e-9)
        assert found.exposure[path, date] == pytest.approx(SPOTS[path, date] * true.d_spot, abs=1e-8)
    assert not found.marks[:, -1].any()
    assert not found.exposure[:, 8:].any()


def test_an_answer_rests_on_its_own_past_alone():
    claim = lp.Average(claim=-lp.Put(strike=70, maturity=1), fixings=FIXINGS)
    whole, crashed = followed(claim, MARKET, 1.0).exposure, SPOTS.copy()
    crashed[:, 6:] /= 5
    crashed[1, 2] = np.nan
    found = followed(claim, MARKET, 1.0, crashed).exposure
    assert np.array_equal(found[::2, :6], whole[::2, :6])
    assert np.isnan(found[1, 2:8]).all()
    assert np.array_equal(followed(claim, MARKET, 1.0, SPOTS[2:], dates=slice(3, 7)).exposure, whole[2:, 3:7])


def test_a_nudge_moves_the_spot_and_not_its_fixing():
    claim = lp.Average(claim=lp.Put(strike=100, maturity=1), fixings=FIXINGS)
    left = lp.Average(claim=lp.Put(strike=100, maturity=0.8), fixings=FIXINGS[1:] - 0.2, fixed=SPOTS[0, 2:3])
    moved = SPOTS[0, 2] * math.exp(0.01)
    true = moved * lp.greeks(left, MARKET.replace(spot=moved), 0.1).d_spot
    assert followed(claim, MARKET, 0.1, nudge=(0.01, 0)).exposure[0, 2] == pytest.approx(true, rel=1e-10)


def test_each_path_may_have_its_own_market_strike_and_dates():
    strikes, vols, times = np.array([90, 100, 110]), np.array([0.2, 0.3, 0.5]), np.array([TIMES, TIMES**2, TIMES])
    times[2] = np.minimum(np.arange(11) / 7, 1)

    def of(at):
        claim = lp.Average(claim=lp.Put(strike=strikes[at], maturity=1), fixings=FIXINGS)
        return claim, MARKET.replace(vol=vols[at]), 0.1

    found = followed(*of(slice(None)), times=times)
    for path in range(3):
        own = followed(*of(path), SPOTS[path : path + 1], times[path])
        assert found.exposure[path] == pytest.approx(own.exposure[0], rel=1e-12)
        assert found.marks[path] == pytest.approx(own.marks[0], rel=1e-12)


def test_a_programme_adds_up_at_zero_risk_aversion():
    first = lp.Average(claim=-lp.Call(strike=100, maturity=0.5), fixings=[0.3, 0.4])
    second = lp.Average(claim=claim_on("legs", 1), fixings=[0.8, 0.9, 1])
    put = lp.Put(strike=95, maturity=0.7)
    programme, legs = first + second + put, (first, second, put)
    value = neutral_value(position(programme, MARKET, 0.1), DELTA)
    assert value.price == pytest.approx(sum(lp.price(leg, MARKET, 0) for leg in legs), rel=1e-10)
    assert value.d_spot == pytest.approx(sum(lp.greeks(leg, MARKET, 0).d_spot for leg in legs), rel=1e-8)

    found, market = followed(programme, MARKET, 0.1, method="mean_variance"), MARKET.replace(spot=SPOTS[:, 6])
    left = lp.Average(claim=claim_on("legs", 0.4), fixings=[0.2, 0.3, 0.4]), put.replace(maturity=0.1)
    assert found.marks[:, 6] == pytest.approx(sum(lp.price(leg, market, 0) for leg in left), rel=1e-9)
    true = SPOTS[:, 6] * sum(lp.greeks(leg, market, 0).d_spot for leg in left)
    assert found.exposure[:, 6] == pytest.approx(true, rel=1e-7)
    with pytest.raises(ValueError, match=r"no engine .* use method='mean_variance' in price, .* or lmc"):
        lp.price(programme, MARKET, 0.1)


def test_the_exact_hedge_earns_the_value_function():
    claim = lp.Average(claim=-lp.Put(strike=100, maturity=1), fixings=[0.25, 0.5, 0.75, 1], fixed=[98])
    market, options = MARKET.replace(corr=0.9, hedge_drift=0.03), {"paths": 10_000, "steps": 48, "rng": 0}
    best = lp.value_function(claim, market, 0.1, wealth=-lp.price(claim, market, 0.1))
    hedged, bare = (lp.simulate(claim, market, 0.1, strategy=name, **options) for name in ("exact", "none"))
    utilities = -np.exp(-0.1 * hedged.pnl) / 0.1
    assert abs(utilities.mean() - best) < 4 * utilities.std() / 100 < 0.02 * abs(best)
    assert np.mean(-np.exp(-0.1 * bare.pnl) / 0.1) < 1.2 * best
