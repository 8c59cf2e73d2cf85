"""A holder who follows the solution's boundary and hedge gets the utility that it promises."""

import functools

import numpy as np
import pytest

import lambertprice as lp
from lambertprice._engines import engine_for
from lambertprice._engines.policy import Paths
from lambertprice._model.position import position

MARKET = lp.Market(
    spot=50, drift=0.07, vol=0.35, hedge_drift=0.06, hedge_vol=0.2, corr=0.7, rate=0.04, dividend_yield=0.02
)
GRANT = lp.American(option=lp.Call(strike=45, quantity=100, maturity=2), vesting=[0.5, 1], exit_rate=0.15)
PUT = lp.American(option=lp.Put(strike=55, quantity=100, maturity=2), exercise_times=[0.5, 1, 1.5])
AVERSION = 1.5e-3


@pytest.mark.parametrize("claim", [GRANT, PUT], ids=["graded", "dated"])
def test_the_simulated_utility_converges_to_the_value_function(claim):
    promised = lp.value_function(claim, MARKET, AVERSION)
    runs = (lp.simulate(claim, MARKET, AVERSION, steps=n, paths=50_000, scheme="lognormal", rng=0) for n in (4, 16, 64))
    utilities = [run.expected_utility() for run in runs]
    coarse, middling, fine = (promised - utility.value for utility in utilities)
    error = np.hypot(4 * utilities[2].standard_error, utilities[1].standard_error) / 3
    assert error < 0.008 * abs(promised)
    assert coarse > 2 * middling > 0 and coarse > 5 * abs(fine)
    assert abs(4 * fine - middling) / 3 < 3 * error  # the shortfall is in proportion to the step


@functools.cache
def what_is_left(spot, maturity, *vesting):
    option = GRANT.option.replace(maturity=maturity, quantity=50 * len(vesting))
    return lp.greeks(GRANT.replace(option=option, vesting=vesting), MARKET.replace(spot=spot), AVERSION)


def test_a_policy_reads_off_the_price_and_the_hedge_of_what_is_left(level):
    """The same for one position as for a backtest's, in which each path has a market of its own."""
    times, spots = np.array([0, 0.25, 0.75, 1, 1.5, 2, 2]), np.array([[50, 90, 52, 48, 40, 46, 46.0]] * 2)
    spots[1, 2] = 75
    paths = Paths(spots, np.ones((*spots.shape, 1)))
    for market, dates, error in (MARKET, times, 5e-5), (MARKET.replace(spot=[50, 60]), np.array([times] * 2), 5e-4):
        held = position(GRANT, market, AVERSION)
        found = engine_for(held).policy(held, dates, "exact").follow(paths, slice(0, 7), marks=True)
        np.testing.assert_allclose(found.exercised, [[0, 0, 0, 0, 0, 0, 100], [0, 0, 1500, 0, 0, 0, 50]])
        for path, date, vesting in (0, 0, [0.5, 1]), (0, 1, [0.25, 0.75]), (1, 2, [0.25]), (0, 4, [0, 0]), (1, 3, [0]):
            spot = spots[path, date]
            true = what_is_left(spot, 2 - times[date], *vesting)
            assert found.marks[path, date] == pytest.approx(true.price, abs=error * 100 * spot)
            assert found.exposure[path, date] == pytest.approx(spot * true.d_spot, abs=error * 100 * spot)
        assert not found.marks[:, -1].any() and not found.blocks.any()


def test_an_exit_pays_the_blocks_that_had_vested_by_its_own_time():
    held, times = position(GRANT, MARKET, AVERSION), np.linspace(0, 2, 5)
    paths = Paths(np.full((4, 5), 46.0), np.ones((4, 5, 1)), exits=np.array([0.49, 0.51, 1.6, 9]))
    policy = engine_for(held).policy(held, times, "exact")
    found = policy.follow(paths, slice(0, 5))
    np.testing.assert_allclose(found.exercised, [[0] * 5, [0, 50, 0, 0, 0], [0, 0, 0, 100, 0], [0, 0, 0, 0, 100]])
    early = policy.follow(paths, slice(0, 2))
    late = policy.follow(paths._replace(blocks=early.blocks), slice(2, 5))
    np.testing.assert_array_equal(np.hstack([early.exposure, late.exposure]), found.exposure)
    np.testing.assert_array_equal(np.hstack([early.exercised, late.exercised]), found.exercised)


def test_a_policy_follows_a_whole_holding_through_an_expiry_an_exit_a_release_and_a_default(level):
    market, put = MARKET.replace(default_rate=0.05, dividend_yield=0), lp.Put(strike=52, quantity=100, maturity=2)

    def holding(time=0.0, *, has_left=False):
        kept = lp.Cash(quantity=500, maturity=2 - time) + lp.Stock(quantity=30, maturity=2 - time)
        others = [lp.Award(claim=lp.Stock(quantity=20, maturity=2 - time), exit_rate=0.15)]
        others += [lp.American(option=put.replace(maturity=2 - time), vesting=max(1.4 - time, 0), exit_rate=0.15)]
        others += [GRANT.replace(option=GRANT.option.replace(maturity=1), vesting=0)] * (time == 0)
        return lp.Release(claim=kept if has_left else sum(others, kept), release_rate=0.2)

    held, times = position(holding(), market, 2e-4), np.linspace(0, 2, 5)
    spots = np.array([[50, 46, 47, 50, 48.0]] * 4 + [[50, 0, 0, 0, 0]])
    exits, releases = np.array([9, 0.6, 9, 0.6, 9]), np.array([9, 9, 0.6, 1.4, 9])
    paths = Paths(spots, np.ones((5, 5, 1)), exits=exits, releases=releases)
    policy = engine_for(held).policy(held, times, "exact")
    followed = policy.follow(paths, slice(0, 5), marks=True)
    paid = [[0, 0, 200, 0, 400], [0, 100, 0, 0, 0], [0, 700, 0, 0, 0], [0, 100, 0, 0, 0], [0, 0, 0, 5200, 0]]
    np.testing.assert_allclose(followed.exercised, paid, atol=1e-9)
    for path, date, left in (0, 0, holding()), (0, 2, holding(1)), (1, 2, holding(1, has_left=True)):
        true = lp.greeks(left, market.replace(spot=spots[path, date]), 2e-4)
        assert followed.marks[path, date] == pytest.approx(true.price, abs=0.5)
        assert followed.exposure[path, date] == pytest.approx(spots[path, date] * true.d_spot, abs=0.5)
    assert not followed.marks[2, 1:].any() and not followed.exposure[3, 3:].any() and not followed.exposure[4, 1:].any()
    assert 500 * np.exp(-0.02) < followed.marks[4, 3] < 500 * np.exp(-0.018) and not followed.doubtful
    early = policy.follow(paths, slice(0, 3))
    late = policy.follow(paths._replace(blocks=early.blocks), slice(3, 5))
    np.testing.assert_array_equal(np.hstack([early.exercised, late.exercised]), followed.exercised)
