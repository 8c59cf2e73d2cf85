"""Exercise within a whole holding, with jumps, and at a multiple of the strike."""

import numpy as np
import pytest
from grants import neutral_market
from holding_twin import Block, tree
from scipy.integrate import quad
from scipy.stats import norm

import lambertprice as lp

MARKET = lp.Market(spot=50, drift=0.075, vol=0.35, hedge_drift=0.07, hedge_vol=0.18, corr=0.6, rate=0.03)
OLD, NEW = lp.Call(strike=35, quantity=100, maturity=1), lp.Call(strike=45, quantity=160, maturity=2)
PUT, SHARES = lp.Put(strike=45, quantity=120, maturity=1.5), lp.Stock(quantity=80, maturity=1.5)
HOLDING = (
    SHARES + lp.American(option=NEW, vesting=[0, 0], weights=[1, 3]) + lp.American(option=OLD) + lp.American(option=PUT)
)
AVERSION = 1e-4


def test_each_block_of_a_sum_goes_where_a_tree_of_every_subset_exercises_it():
    holder = lp.exercise(HOLDING, MARKET, AVERSION, times=[0, 1, 1.2])
    assert holder.grant.tolist() == [0, 0, 1, 2] and holder.quantity.tolist() == [40, 120, 100, 120]
    assert holder.boundary[2, 1:].tolist() == [35, np.inf]  # on its expiry, and after it
    assert not holder.now.any() and holder.next_spot == holder.boundary[2, 0]

    blocks = [Block(NEW * 0.25), Block(NEW * 0.75), Block(OLD), Block(PUT)]
    for block, boundary in enumerate(holder.boundary[:3, 0]):
        for spot, is_past in (boundary * 0.94, False), (boundary * 1.04, True):
            assert tree(MARKET.replace(spot=spot), AVERSION, 80, blocks, [SHARES])[1][block] == is_past


def test_a_put_among_calls_is_exercised_below_its_boundary():
    """At zero risk aversion no block depends on another, so each has the boundary, the cost and the life of its own."""
    market, grants = neutral_market(22, 0.35, 0.05, 0.04), [lp.American(option=option) for option in (OLD, PUT)]
    both, *alone = (lp.exercise(claim, market, 0, times=[0, 0.5]) for claim in (sum(grants), *grants))
    np.testing.assert_allclose(both.regions, np.concatenate([each.regions for each in alone]), rtol=2e-3)
    assert both.now.tolist() == [False, True] and both.next_spot == both.boundary[0, 0]
    assert both.issuer_cost == pytest.approx(sum(each.issuer_cost for each in alone), rel=1e-4)
    assert both.expected_life == pytest.approx(
        np.average([each.expected_life for each in alone], weights=[100, 120]), rel=2e-4
    )


def test_shares_beside_a_grant_bring_its_exercise_forward():
    grant = lp.American(option=NEW, vesting=[0, 0.5], exit_rate=0.1)
    holdings = grant + SHARES * np.array([0, 1])
    alone, beside = lp.exercise(grant, MARKET, AVERSION, times=[1]), lp.exercise(holdings, MARKET, AVERSION, times=[1])
    assert beside.boundary[0] == pytest.approx(alone.boundary, rel=1e-3)
    assert (beside.boundary[1] < 0.95 * alone.boundary).all() and beside.issuer_cost[1] < 0.99 * alone.issuer_cost


def test_with_neutral_drifts_and_no_aversion_the_cost_is_the_bid_whatever_happens(level):
    market = neutral_market(50, 0.3, 0.04, 0.03).replace(jump_rate=0.3, jump_mean=-0.2, jump_sd=0.2, default_rate=0.05)
    grants = lp.American(option=OLD, exercise_times=[0.5], exit_rate=0.2) + lp.American(
        option=PUT, vesting=0.5, exit_rate=0.2
    )
    with_shares, without = (lp.Release(claim=claim, release_rate=0.4) for claim in (grants + SHARES, grants))
    assert lp.exercise(with_shares, market, 0, times=0).issuer_cost == pytest.approx(
        lp.price(without, market, 0), rel=1e-4
    )


def test_a_default_or_a_release_ends_an_options_life():
    grant = lp.Release(claim=lp.American(option=NEW, vesting=1), release_rate=0.3)
    holder = lp.exercise(grant, neutral_market(50, 0.3, 0.04).replace(default_rate=0.2), 0, times=0)
    assert holder.expected_life == pytest.approx(-np.expm1(-0.5 * 2) / 0.5, rel=1e-4)


def up_and_out(spot, time, barrier, exit_rate, vol=0.35, rate=0.03, paid=0.02, strike=45):
    """A call that pays barrier − strike when the spot gets there, by the reflection principle."""
    if spot >= barrier:
        return spot - strike
    drift, height = rate - paid - vol**2 / 2, np.log(barrier / spot)

    def between(start, time):
        """The mean payoff of the paths from `start` that end between the strike and the barrier."""
        mean, deviation, ends = start + drift * time, vol * np.sqrt(time), np.log(np.array([strike, barrier]) / spot)
        shares = spot * np.exp(mean + deviation**2 / 2) * np.diff(norm.cdf(ends, mean + deviation**2, deviation))
        return (shares - strike * np.diff(norm.cdf(ends, mean, deviation)))[0]

    def ending(time):
        return np.exp(-(rate + exit_rate) * time) * (
            between(0, time) - np.exp(2 * drift * height / vol**2) * between(2 * height, time)
        )

    speed = np.sqrt(drift**2 + 2 * (rate + exit_rate) * vol**2) * np.array([1, -1])
    touch = np.exp(height * (drift - speed) / vol**2) @ norm.cdf((speed * time - height) / (vol * np.sqrt(time)))
    exits = quad(lambda root: 2 * root * exit_rate * ending(root**2), 0, np.sqrt(time))[0] if exit_rate else 0
    return (barrier - strike) * touch + ending(time) + exits


def test_exercise_at_a_multiple_is_a_barrier_option(level):
    market, multiples = MARKET.replace(dividend_yield=0.02), np.array([1.05, 1.5, 2.5])
    plan = lp.exercise(lp.American(option=NEW, exit_rate=0.1), market, 5.0, times=[0, 1], multiple=multiples)
    assert plan.issuer_cost == pytest.approx([160 * up_and_out(50, 2, 45 * each, 0.1) for each in multiples], rel=2e-5)
    assert plan.boundary[:, 0] == pytest.approx(np.outer(45 * multiples, [1, 1]), rel=1e-9)
    assert plan.now.tolist() == [[True], [False], [False]] and plan.expected_life[0] == 0


def test_a_multiple_waits_for_vesting_and_keeps_to_exercise_dates():
    market = MARKET.replace(dividend_yield=0.02)

    def after_a_year(value):
        def weighed(z):
            return norm.pdf(z) * value(50 * np.exp(0.01 - 0.35**2 / 2 + 0.35 * z))

        return (
            np.exp(-0.03)
            * quad(weighed, -7, 8, points=[(np.log(67.5 / 50) - 0.01 + 0.35**2 / 2) / 0.35], epsrel=1e-7)[0]
        )

    later = after_a_year(lambda spot: up_and_out(spot, 1, 67.5, 0))
    graded = lp.exercise(lp.American(option=NEW, vesting=[0, 1], weights=[1, 3]), market, 0, times=0, multiple=1.5)
    assert graded.issuer_cost == pytest.approx(40 * up_and_out(50, 2, 67.5, 0) + 120 * later, rel=2e-5)
    once = after_a_year(lambda spot: spot - 45 if spot >= 67.5 else up_and_out(spot, 1, 1e5, 0))
    dated = lp.exercise(lp.American(option=NEW, exercise_times=[1]), market, 0, multiple=1.5)
    assert dated.issuer_cost == pytest.approx(160 * once, rel=2e-5) and dated.boundary[0] == pytest.approx([67.5, 45])


@pytest.mark.parametrize(
    ("claim", "terms", "message"),
    [
        (HOLDING, {"multiple": 2}, "is for calls"),
        (lp.American(option=NEW), {"multiple": 0.5}, "at least 1"),
        (lp.Award(claim=SHARES, exit_rate=0.1), {}, "or hold one"),
        (lp.American(option=PUT) - SHARES, {}, "loss has no bound"),
    ],
)
def test_refusals_name_their_cause(claim, terms, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lp.exercise(claim, MARKET, AVERSION, **terms)


def test_no_positions_have_no_boundaries():
    assert lp.exercise(HOLDING, MARKET.replace(spot=np.empty(0)), AVERSION).now.shape == (0, 4)
