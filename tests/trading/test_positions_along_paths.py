"""Several dates, averages, dividends and exercise along paths, and markets that move in other ways."""

import math

import numpy as np
import pytest
import twin

import lambertprice as lp

MARKET = lp.Market(spot=1, drift=0.12, vol=0.35, hedge_drift=0.08, hedge_vol=0.25, corr=0.7, rate=0.05)
PAYING = MARKET.replace(dividend_yield=0.06)
REVERTING = MARKET.replace(reversion=3, gap=0.1)
UNCERTAIN = MARKET.replace(drift_sd=0.4)
CHANGING = MARKET.replace(corr=lp.Curve(times=[0.3, 0.7, 1], values=[0.9, -0.3, 0.6]))

BLOCK = lp.Stock(quantity=20, maturity=1)
TRANCHES = lp.Stock(quantity=5, maturity=[0.21, 0.5, 0.77, 1]).sum()
MONTHS = np.array([0.3, 0.62, 1])
CAPPED = 12 * (lp.Call(strike=1.2, maturity=MONTHS) - lp.Stock(maturity=MONTHS, dividends=False)).sum()
ASIAN = lp.Average(claim=lp.Put(strike=1.05, quantity=-30, maturity=1), fixings=[0.35, 0.6, 0.9], fixed=[0.95])
BOUGHT = sum(
    lp.Average(claim=-lp.Stock(quantity=9, maturity=end), fixings=[end - 0.33, end - 0.1]) for end in (0.47, 1)
)
CAPS = ASIAN + lp.Average(claim=lp.Call(strike=1, quantity=9, maturity=0.55), fixings=[0.15, 0.45]) + BLOCK
GRANT = lp.American(option=lp.Call(strike=1, quantity=40, maturity=1), vesting=[0.21, 0.6], exit_rate=0.3)

# Each with the share of its size by which its policy may differ from `hedge`.
POSITIONS = {
    "dividends": (BLOCK + lp.Put(strike=1, quantity=9, maturity=1), PAYING, "exact", 1e-9),
    "no dividends": (BLOCK.replace(dividends=False), PAYING, "exact", 1e-9),
    "tranches": (TRANCHES, PAYING, "exact", 1e-7),
    "tranches by lambert": (TRANCHES, MARKET, "lambert", 1e-7),
    "capped": (CAPPED, MARKET, "exact", 1e-6),
    "average": (ASIAN, PAYING, "exact", 1e-5),
    "bought on averages": (BOUGHT, MARKET, "min_variance", 1e-7),
    "reverting": (BLOCK, REVERTING, "exact", 5e-4),
    "bought in a reverting market": (BOUGHT, REVERTING, "min_variance", 1e-7),
    "uncertain": (BLOCK, UNCERTAIN, "exact", 5e-4),
}


@pytest.mark.filterwarnings("ignore::lambertprice.AccuracyWarning")
@pytest.mark.parametrize("band", [0.2, "auto"])
@pytest.mark.parametrize(("claim", "market", "strategy", "slack"), POSITIONS.values(), ids=POSITIONS)
def test_simulate_and_replay_match_the_twin(claim, market, strategy, slack, band):
    desk = {"strategy": strategy, "cost": 0.002, "band": band, "rebalance": "edge"}
    options = {"speculate": False, "price": 0, **desk}
    found = lp.simulate(claim, market, 0.1, paths=600, steps=5, keep_paths=4, rng=0, scheme="lognormal", **options)
    slack = 20 * (max(10 * slack, 1e-5) if band == "auto" else slack)
    # Along all the dates, and then along so few that the claim's own fall between them.
    for dates in slice(None), [0, 2, 4, -1]:
        paths = {name: getattr(found, name)[..., dates] for name in ("spots", "hedge_prices", "times")}
        pnl, _, holdings = twin.replay_dated(claim, market, 0.1, **paths, **desk)
        again = lp.replay(claim, market, 0.1, **paths, **options, keep_paths=4)
        np.testing.assert_allclose(again.holdings, holdings[..., 0], rtol=0, atol=slack)
        np.testing.assert_allclose(again.pnl, pnl, rtol=0, atol=slack)
        if dates == slice(None):
            np.testing.assert_allclose(found.pnl[:4], pnl, rtol=0, atol=slack)


@pytest.mark.parametrize("strategy", ["none", lambda time, spots: 0 * spots, lp.Rule(lambda state: 0 * state.target)])
def test_a_sum_of_averages_is_paid_under_any_strategy(strategy):
    options = {"paths": 1100, "steps": 4, "keep_paths": True, "rng": 0, "price": 0}
    found = lp.simulate(CAPS, MARKET, 0.1, strategy=strategy, world=PAYING, **options)
    paid = twin.payments(CAPS, PAYING, found.times, found.spots)
    np.testing.assert_allclose(found.pnl, paid @ np.exp(0.05 * (1 - found.times)), rtol=1e-12, atol=1e-12)


def test_a_claims_dates_join_the_even_ones():
    def times(claim):
        return lp.simulate(claim, MARKET, 0.1, strategy="none", paths=1, steps=4).times

    np.testing.assert_allclose(times(TRANCHES), [0, 0.21, 0.25, 0.5, 0.75, 0.77, 1])
    np.testing.assert_allclose(times(ASIAN), [0, 0.25, 0.35, 0.5, 0.6, 0.75, 0.9, 1])
    np.testing.assert_allclose(times(GRANT), [0, 0.21, 0.25, 0.5, 0.6, 0.75, 1])
    assert len(times(lp.Stock(maturity=[0.1 + 0.05, 0.15, 0.3]).sum())) == 5


def test_elements_with_fewer_dates_are_padded_and_give_what_they_give_alone():
    claims, options = lp.Stock(quantity=9, maturity=[[0.3, 1], [0.5, 1]]), {"paths": 700, "steps": 4, "rng": 0}
    for desk in {"cost": 0.01}, {"cost": 0.01, "band": "auto"}:
        both = lp.simulate(claims.sum(), MARKET, 0.1, **options, **desk)
        alone = lp.simulate(lp.Stock(quantity=9, maturity=[0.5, 1]).sum(), MARKET, 0.1, **options, **desk)
        np.testing.assert_array_equal(both.times[1], [0, 0.25, 0.5, 0.75, 1, 1])
        np.testing.assert_allclose(both.pnl[1], alone.pnl, rtol=0, atol=1e-12)


OPTIMAL = {
    "tranches": (TRANCHES, PAYING),
    "capped": (CAPPED, MARKET),
    "average": (ASIAN, MARKET),
    "corr curve": (BLOCK, CHANGING),
    "corr curve, tranches": (TRANCHES, CHANGING),
    "uncertain": (BLOCK, UNCERTAIN),
    "reverting": (BLOCK, REVERTING),
}


@pytest.mark.parametrize(("claim", "market"), OPTIMAL.values(), ids=OPTIMAL)
def test_the_exact_strategy_attains_the_value_and_scaling_its_hedge_loses(claim, market):
    def run(strategy):
        return lp.simulate(claim, market, 0.1, strategy=strategy, paths=20_000, steps=50, scheme="lognormal", rng=1)

    def scaled(factor):
        def hold(state):
            speculation = 0.03 / 0.25**2 / 0.1 * math.exp(-0.05 * (1 - state.time))
            return speculation + factor * (state.target - speculation)

        return lp.Rule(hold)

    best = run("exact")
    utility = best.expected_utility()
    assert utility.confidence_interval[0] < lp.value_function(claim, market, 0.1) < utility.confidence_interval[1]
    assert utility.standard_error < 0.007 * abs(utility.value)
    # A hedge that runs off early needs a larger change for so few paths to tell.
    for factor in (0.5, 1.5) if market in (MARKET, PAYING) else (0.8, 1.2):
        assert best.compare(run(scaled(factor))).certainty_equivalent.confidence_interval[0] > 0


def log_returns(world, steps, scheme="lognormal", paths=60_000):
    found = lp.simulate(
        BLOCK,
        MARKET,
        0.1,
        strategy="none",
        world=world,
        steps=steps,
        scheme=scheme,
        paths=paths,
        keep_paths=True,
        rng=2,
    )
    return np.log([found.spots[:, -1], found.hedge_prices[:, -1]])


@pytest.mark.parametrize(("scheme", "steps"), [("lognormal", 1), ("lognormal", 3), ("euler", 60)])
def test_a_reverting_gap_has_its_exact_law(scheme, steps):
    own, traded = log_returns(REVERTING.replace(dividend_yield=0.02), steps, scheme, 30_000)
    gap, once, twice = 0.1 + own - traded, (1 - math.exp(-3)) / 3, (1 - math.exp(-6)) / 6
    mean = 0.1 * math.exp(-3) + (0.1 - 0.35**2 / 2 - 0.08 + 0.25**2 / 2) * once
    variance, covariance = (0.35**2 + 0.25**2 - 2 * 0.7 * 0.35 * 0.25) * twice, (0.7 * 0.35 - 0.25) * 0.25 * once
    assert gap.mean() == pytest.approx(mean, abs=2e-3)
    assert gap.var() == pytest.approx(variance, rel=0.06 if scheme == "euler" else 0.025)
    assert np.cov(gap, traded)[0, 1] == pytest.approx(covariance, abs=5e-4)


def test_a_step_over_a_changing_correlation_has_its_covariance():
    covariance = np.cov(log_returns(CHANGING.replace(vol=lp.Curve(times=[0.3, 1], values=[0.6, 0.2])), 1))[0, 1]
    assert covariance == pytest.approx(0.25 * (0.3 * 0.9 * 0.6 - 0.4 * 0.3 * 0.2 + 0.3 * 0.6 * 0.2), abs=1.2e-3)


def test_a_drawn_drift_lasts_for_its_path_and_leaves_the_normals_alone():
    few, many = (log_returns(UNCERTAIN, steps, paths=5000) - log_returns(MARKET, steps, paths=5000) for steps in (1, 7))
    np.testing.assert_allclose(few, many, atol=1e-13)
    assert few[0].std() == pytest.approx(0.4, rel=0.03)
    assert not few[1].any()


def test_believing_in_a_basis_that_reverts_pays_where_it_does():
    options = {"world": REVERTING, "speculate": False, "paths": 5000, "steps": 25, "price": 0, "rng": 0}
    knowing, ignoring = (lp.simulate(3 * BLOCK, market, 0.1, **options) for market in (REVERTING, MARKET))
    assert knowing.compare(ignoring).deviation.confidence_interval[1] < 0


@pytest.mark.parametrize("claim", [CAPPED, ASIAN, CAPS, GRANT], ids=["capped", "average", "averages", "grant"])
def test_later_prices_change_no_earlier_holding(claim):
    options = {
        "strategy": "min_variance" if claim is CAPS else "exact",
        "keep_paths": True,
        "cost": 0.01,
        "band": "auto",
    }
    first = lp.simulate(claim, MARKET, 0.1, strategy="none", paths=5, steps=8, keep_paths=True, rng=0)
    later, paths = first.times > 0.55, {"hedge_prices": first.hedge_prices, "times": first.times}
    before, after = (
        lp.replay(claim, MARKET, 0.1, spots=first.spots * np.where(later, factor, 1), **paths, **options)
        for factor in (1, 0.7)
    )
    np.testing.assert_array_equal(before.holdings[:, ~later[:-1]], after.holdings[:, ~later[:-1]])
    assert (before.holdings != after.holdings).any()


def test_without_an_exact_price_the_neutral_one_stands_in_and_an_unbounded_loss_is_known():
    options = {"strategy": "min_variance", "paths": 50, "steps": 3, "rng": 0}
    found = lp.simulate(BOUGHT * [1, -1], REVERTING, 0.1, **options)
    assert found.unbounded.tolist() == [True, False]
    assert found.price[0] == pytest.approx(lp.price(BOUGHT, REVERTING, 0, method="mean_variance"))
    assert lp.simulate(CAPS * [1, -1], MARKET, 0.1, **options).unbounded.tolist() == [False, True]
    with pytest.raises(ValueError, match="min_variance"):
        lp.simulate(BOUGHT, REVERTING, 0.1)
    with pytest.raises(ValueError, match="use strategy='exact'"):
        lp.simulate(ASIAN, MARKET, 0.1, strategy="lambert")


def test_a_grant_is_exercised_alike_under_every_strategy():
    """With no correlation and no speculation nothing is traded, so only exercise and exits are left."""
    options = {"paths": 1100, "steps": 10, "speculate": False, "rng": 0}
    strategies = "exact", "min_variance", "none", lp.Rule(lambda state: state.target), lambda time, spots: 0 * spots
    first, *others = (
        lp.simulate(GRANT, MARKET.replace(corr=0), 0.1, strategy=each, **options).pnl for each in strategies
    )
    np.testing.assert_array_equal(others, [first] * 4)


def test_holders_leave_at_the_exit_rate_in_simulate_and_never_in_replay():
    cliff = lp.American(option=lp.Call(strike=0.01, maturity=1), vesting=1, exit_rate=0.7)
    options = {"strategy": "none", "price": 0}
    found = lp.simulate(cliff, MARKET, 0.1, paths=20_000, steps=4, keep_paths=50, rng=0, **options)
    assert (found.pnl > 0).mean() == pytest.approx(math.exp(-0.7), abs=0.012)
    again = lp.replay(cliff, MARKET, 0.1, spots=found.spots, hedge_prices=found.hedge_prices, **options)
    np.testing.assert_allclose(again.pnl, found.spots[:, -1] - 0.01)


@pytest.mark.parametrize("believed", [REVERTING, UNCERTAIN])
def test_one_for_one_shorts_the_spot_whatever_the_model_forecasts(believed):
    neutral = believed.replace(drift=0.05, hedge_drift=0.05)
    found = lp.simulate(BLOCK, neutral, 0.1, strategy="one_for_one", paths=5, steps=4, keep_paths=True, rng=0)
    np.testing.assert_allclose(found.holdings, -20 * found.spots[:, :-1], rtol=1e-10)
