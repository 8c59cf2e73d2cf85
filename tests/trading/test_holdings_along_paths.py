"""Awards, releases and whole holdings along paths, in a company that may fail."""

import math

import numpy as np
import pytest
import twin

import lambertprice as lp

MARKET = lp.Market(
    spot=50, drift=0.07, vol=0.35, hedge_drift=0.045, hedge_vol=0.2, corr=0.7, rate=0.04, dividend_yield=0.03
)
FAILING = MARKET.replace(default_rate=0.1)
CRASHING = FAILING.replace(jump_rate=0.5, jump_mean=-0.25, jump_sd=0.1)
SHARES = lp.Stock(quantity=30, maturity=1.5)
UNITS = lp.Award(claim=lp.Stock(quantity=10, maturity=[0.5, 1, 2], dividends=False).sum(), exit_rate=0.2)
OLD = lp.American(option=lp.Call(strike=35, quantity=30, maturity=1), exit_rate=0.2)
NEW = lp.American(option=lp.Call(strike=52, quantity=40, maturity=2), vesting=[0.5, 1], exit_rate=0.2)
PUT = lp.American(option=lp.Put(strike=45, quantity=30, maturity=2), vesting=0.5)
AVERSION = 6e-4

OPTIMAL = {
    "a stock that may fail": (SHARES, FAILING),
    "a released claim": (lp.Release(claim=SHARES + UNITS + NEW, release_rate=0.8, earliest=0.5), MARKET),
    "shares with two grants": (SHARES + OLD + NEW, MARKET),
    "protected shares in a crash": (SHARES + PUT, CRASHING),
}


@pytest.mark.parametrize(("claim", "market"), OPTIMAL.values(), ids=OPTIMAL)
def test_the_simulated_utility_converges_to_the_value_function(claim, market):
    """The hedge is worth several times the error, so that a wrong one would show."""

    def utility(steps, strategy="exact"):
        options = {"paths": 30_000, "scheme": "lognormal", "rng": 0}
        return lp.simulate(claim, market, AVERSION, strategy=strategy, steps=steps, **options).expected_utility()

    promised, fine = lp.value_function(claim, market, AVERSION), utility(32)
    assert fine.standard_error < 0.006 * abs(promised)
    assert abs(fine.value - promised) < 3 * fine.standard_error
    assert promised - utility(8, "none").value > 5 * fine.standard_error


def test_an_award_is_lost_at_an_exit_and_what_she_owns_is_not():
    still = MARKET.replace(vol=0, drift=0, rate=0, dividend_yield=0)
    paid = lp.simulate(SHARES + UNITS, still, AVERSION, strategy="none", price=0, paths=20_000, steps=1, rng=0).pnl
    amounts, counts = np.unique(paid.round(6), return_counts=True)
    assert amounts.tolist() == [1500, 2000, 2500, 3000]
    np.testing.assert_allclose(counts / 20_000, -np.diff([1, *np.exp(-0.2 * np.array([0.5, 1, 2])), 0]), atol=0.009)


def test_a_release_pays_what_is_left_with_the_dividends_so_far():
    claim = lp.Release(claim=SHARES + lp.Cash(quantity=100, maturity=2), release_rate=1, earliest=0.5)
    run = lp.simulate(claim, MARKET, AVERSION, price=0, speculate=False, paths=4000, steps=8, keep_paths=True, rng=0)
    naked = lp.simulate(claim, MARKET, AVERSION, strategy="none", price=0, paths=4000, steps=8, rng=0).pnl
    sold = np.minimum(np.arange(9), 6)
    shares = 30 * run.spots[:, sold] * np.exp(0.03 * run.times[sold] + 0.04 * (2 - run.times[sold]))
    on_date = np.isclose(shares + 100 * np.exp(0.04 * (2 - run.times)), naked[:, None], rtol=1e-12)
    assert (on_date.sum(axis=1) == 1).all()
    dates = on_date.argmax(axis=1)
    assert dates.min() == 2 and np.mean(dates <= 4) == pytest.approx(1 - math.exp(-0.625), abs=0.02)
    np.testing.assert_array_equal(abs(run.holdings) > 1e-6, np.arange(8) < np.minimum(dates, 6)[:, None])


@pytest.mark.parametrize("claim", [SHARES + lp.Put(strike=45, quantity=30, maturity=2), PUT], ids=["legs", "american"])
def test_replay_takes_paths_that_jump_and_fail(claim):
    options = {"cost": 0.001, "speculate": False, "keep_paths": True}
    run = lp.simulate(claim, CRASHING, AVERSION, paths=40, steps=8, rng=0, **options)
    paths = {"spots": run.spots, "hedge_prices": run.hedge_prices}
    assert (run.spots[:, 4] == 0).any() and not run.holdings[run.spots[:, :-1] == 0].any()
    np.testing.assert_allclose(lp.replay(claim, CRASHING, AVERSION, **paths, **options).pnl, run.pnl, atol=1e-9)
    if claim is not PUT:
        alive = np.flatnonzero(run.spots[:, -1])[:3]
        some = {name: values[alive] for name, values in paths.items()}
        holdings = twin.replay_dated(claim, CRASHING, AVERSION, **some, times=run.times)[2][..., 0]
        np.testing.assert_allclose(run.holdings[alive], holdings, atol=1e-3 * 1500)


@pytest.mark.parametrize(
    ("claim", "market", "spots", "words"),
    [
        (SHARES, MARKET, [50, 0, 0], "spots must be positive"),
        (SHARES, FAILING, [50, 0, 40], "only from a default on, which is for good, but rise to 40"),
        (SHARES, FAILING, [0, 0, 0], "must start above 0"),
        (lp.Release(claim=SHARES, release_rate=1), MARKET, [50, 50, 50], "do not say when a Release happens"),
    ],
)
def test_what_replay_refuses(claim, market, spots, words):
    with pytest.raises(ValueError, match=words):
        lp.replay(claim, market, AVERSION, spots=spots, hedge_prices=[1, 1, 1])


@pytest.mark.parametrize("job", ["backtest", "sweep", "ledger"])
def test_a_release_is_not_backtested_as_if_it_never_came(job):
    pandas = pytest.importorskip("pandas")
    moves = np.random.default_rng(0).normal(0, 0.01, (2, 90)).cumsum(axis=1)
    asset, hedge = (pandas.Series(50 * np.exp(each), pandas.bdate_range("2020", periods=90)) for each in moves)
    claim, start = lp.Release(claim=lp.Stock(maturity=1 / 12), release_rate=1), asset.index[61]
    with pytest.raises(ValueError, match="do not say when a Release happens"):
        getattr(lp, job)(claim, asset, hedge, AVERSION, window=60, start=start)
