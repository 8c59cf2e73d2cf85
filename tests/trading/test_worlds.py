"""Worlds with a strong pull, a wandering level, a forward curve, jumps and default, against their exact laws."""

import math

import numpy as np
import pytest
import twin

import lambertprice as lp

MARKET = lp.Market(spot=1, drift=0.12, vol=0.35, hedge_drift=0.08, hedge_vol=0.25, corr=0.7, rate=0.05)
REVERTING = MARKET.replace(reversion=3, gap=0.1)
CRASHING = MARKET.replace(jump_rate=1.5, jump_mean=-0.2, jump_sd=0.15)
FAILING = MARKET.replace(default_rate=0.3)
BLOCK = lp.Stock(quantity=20, maturity=1)
ASIAN = lp.Average(claim=lp.Put(strike=1.05, quantity=30, maturity=1), fixings=[0.35, 0.6, 0.9])
each_scheme = pytest.mark.parametrize("scheme", ["euler", "lognormal"])


def drawn(world, steps=4, paths=1000, scheme="lognormal", **options):
    options |= {"steps": steps, "paths": paths, "scheme": scheme, "keep_paths": True, "rng": 2}
    return lp.simulate(BLOCK, MARKET, 0.1, strategy="none", world=world, **options)


@pytest.mark.parametrize("reversion", [20, 1e4])
def test_euler_steps_take_a_strong_pull_exactly(level, reversion):
    market = MARKET.replace(reversion=reversion, gap=1.5)
    euler, exact = (drawn(market, 12, 4000, scheme) for scheme in ("euler", "lognormal"))
    gaps = [1.5 + np.log(run.spots / run.hedge_prices) for run in (euler, exact)]
    np.testing.assert_allclose(gaps[0].mean(axis=0), gaps[1].mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(gaps[0].std(axis=0), gaps[1].std(axis=0), rtol=0.02)
    assert gaps[1][:, 1].mean() == pytest.approx(1.5 * math.exp(-reversion / 12), abs=3e-3)


def test_a_faint_pull_is_the_papers_euler_step():
    faint, plain = (drawn(MARKET.replace(reversion=each), scheme="euler").spots for each in (1e-12, 0))
    np.testing.assert_allclose(faint, plain, rtol=1e-11)


@pytest.mark.parametrize("steps", [1, 5])
def test_a_wandering_level_adds_its_variance_and_leaves_the_rest_alone(steps):
    moving, still = (drawn(REVERTING.replace(level_vol=each), steps, 30_000) for each in (0.6, 0))
    added = 0.36 * (1 - 2 * (1 - math.exp(-3)) / 3 + (1 - math.exp(-6)) / 6)
    ends = np.log([moving.spots[:, -1], still.spots[:, -1]])
    assert ends[0].var() - ends[1].var() == pytest.approx(added, rel=0.025)
    assert ends[0].mean() == pytest.approx(ends[1].mean(), abs=0.008)
    np.testing.assert_array_equal(moving.hedge_prices, still.hedge_prices)


@each_scheme
@pytest.mark.parametrize("market", [MARKET, REVERTING, MARKET.replace(drift_sd=0.2), CRASHING])
def test_a_forward_curve_multiplies_the_spot_and_moves_nothing_else(market, scheme):
    slope = lp.Curve(times=[0.4, 1], values=[-0.8, 0.5])
    curved, plain = (drawn(each, scheme=scheme) for each in (market.replace(forward_slope=slope), market))
    factor = np.exp(np.interp(plain.times, [0, 0.4, 1], [0, -0.32, -0.02]))
    np.testing.assert_allclose(curved.spots, plain.spots * factor, rtol=1e-12)
    np.testing.assert_array_equal(curved.hedge_prices, plain.hedge_prices)


def test_jumps_have_their_law_whatever_the_steps():
    few, many = (np.log(drawn(CRASHING, n, 20_000).spots / drawn(MARKET, n, 20_000).spots)[:, -1] for n in (1, 7))
    np.testing.assert_allclose(few, many, atol=1e-13)
    jumps = few + 1.5 * math.expm1(-0.2 + 0.15**2 / 2)
    assert np.mean(abs(jumps) < 1e-12) == pytest.approx(math.exp(-1.5), abs=0.009)
    assert (jumps.mean(), jumps.var()) == pytest.approx((-0.3, 1.5 * (0.04 + 0.15**2)), rel=0.03)


def test_the_pull_undoes_a_jump_from_its_own_time():
    crashing = REVERTING.replace(jump_rate=1.5, jump_mean=-0.2)
    few, many = (np.log(drawn(crashing, n).spots / drawn(REVERTING, n).spots)[:, -1] for n in (1, 7))
    np.testing.assert_allclose(few, many, atol=1e-13)
    assert few.var() == pytest.approx(1.5 * 0.04 * (1 - math.exp(-6)) / 6, rel=0.15)


@each_scheme
def test_a_default_is_for_good_and_the_drift_stays_the_expected_return(scheme):
    failing, plain = (drawn(world, 4, 20_000, scheme) for world in (FAILING, MARKET))
    alive = failing.spots > 0
    np.testing.assert_allclose(alive.mean(axis=0), np.exp(-0.3 * plain.times), atol=0.009)
    assert (alive[:, 1:] <= alive[:, :-1]).all()
    np.testing.assert_allclose(failing.spots, alive * plain.spots * np.exp(0.3 * plain.times), rtol=1e-12)


def test_paths_depend_on_neither_their_number_nor_the_workers_nor_the_broadcast():
    world = CRASHING.replace(default_rate=0.2)
    few, many = drawn(world, paths=70), drawn(world, paths=1500, workers=2)
    np.testing.assert_array_equal(few.spots, many.spots[:70])
    both = lp.simulate(BLOCK, MARKET, 0.1, world=world.replace(jump_rate=[0, 1.5]), paths=70, steps=4, rng=2)
    alone = lp.simulate(BLOCK, MARKET, 0.1, world=world, paths=70, steps=4, rng=2)
    np.testing.assert_array_equal(both.pnl[1], alone.pnl)


@pytest.mark.parametrize("band", [0.0, "auto"])
@pytest.mark.parametrize(
    ("claim", "market"),
    [(BLOCK + lp.Put(strike=0.9, quantity=20, maturity=1), MARKET), (ASIAN, MARKET), (BLOCK, REVERTING)],
    ids=["protected", "average", "reverting"],
)
def test_any_claim_is_hedged_in_a_world_that_jumps_and_fails(claim, market, band):
    world, options = CRASHING.replace(default_rate=0.5), {"speculate": False, "price": 0, "cost": 1e-9, "band": band}
    run = lp.simulate(claim, market, 0.1, world=world, paths=600, steps=5, keep_paths=12, rng=0, **options)
    alive = run.spots[:, -1] > 0
    assert 2 < alive.sum() < 10 and np.isfinite(run.pnl).all()
    assert abs(run.holdings[run.spots[:, :-1] == 0]).max() < 0.05 * bool(band) + 1e-300
    paths = {"spots": run.spots[alive], "hedge_prices": run.hedge_prices[alive], "times": run.times}
    np.testing.assert_allclose(run.pnl[:12][alive], lp.replay(claim, market, 0.1, **paths, **options).pnl, atol=1e-4)
    interest, paid = np.exp(0.05 * np.diff(run.times)), twin.payments(claim, market, run.times, run.spots)
    books = twin.books(lambda date, _: run.holdings[:, [date]], run.hedge_prices[..., None], interest, paid=paid)
    np.testing.assert_allclose(run.pnl[:12], books[0], atol=1e-6)


def test_endless_jumps_are_refused():
    with pytest.raises(ValueError, match="jump_rate times the maturity may be at most 10,000"):
        drawn(CRASHING.replace(jump_rate=1e9))


@pytest.mark.parametrize(
    "world", [MARKET.replace(drift=800), REVERTING.replace(gap=-2000), CRASHING.replace(jump_mean=800)]
)
def test_an_overflow_gets_our_own_warning(world):
    with pytest.warns(lp.AccuracyWarning, match="overflowed"):
        lp.simulate(BLOCK, MARKET, 0.1, world=world, paths=50, steps=4, scheme="lognormal", rng=0)


@pytest.mark.parametrize(
    "claim",
    [
        lp.American(option=lp.Put(strike=0.75, quantity=20, maturity=1.69), vesting=0.625),
        lp.American(option=lp.Put(strike=1.1, quantity=20, maturity=1.69), exercise_times=[0.3]),
        lp.Stock(quantity=10, maturity=[0.6, 1.69]).sum(),
        lp.Average(claim=lp.Call(strike=1, quantity=20, maturity=1.69), fixings=[0.2, 1.69]),
    ],
    ids=["vesting", "exercise", "tranche", "fixing"],
)
def test_the_first_hedge_is_todays_however_few_the_dates(claim):
    with pytest.warns(lp.AccuracyWarning, match="which the paths' dates move to 1.69"):
        run = lp.replay(claim, MARKET, 0.1, spots=[1, 1], hedge_prices=[1, 1], speculate=False, keep_paths=1)
    assert run.holdings.item() == pytest.approx(lp.hedge(claim, MARKET, 0.1).hedge, rel=1e-3)


@pytest.mark.parametrize("claim", [BLOCK, BLOCK + lp.Put(strike=1, quantity=20, maturity=1)], ids=["stock", "put"])
@pytest.mark.parametrize(
    "market",
    [REVERTING.with_forwards([0.5, 1], [0.8, 0.9]), MARKET.replace(drift_sd=0.3)],
    ids=["reverting", "uncertain"],
)
def test_tables_by_forecast_give_the_hedge_of_single_paths(claim, market):
    """A world with three times the vol takes many paths beyond the tables."""
    options = {"speculate": False, "keep_paths": 30}
    run = lp.simulate(
        claim, market, 0.1, world=market.replace(vol=1.0), paths=2000, steps=8, rng=0, scheme="lognormal", **options
    )
    alone = lp.replay(claim, market, 0.1, spots=run.spots, hedge_prices=run.hedge_prices, **options)
    np.testing.assert_allclose(run.holdings, alone.holdings, atol=1e-5 * 20, rtol=1e-5)


@pytest.mark.parametrize("band", [0.0, "auto"])
def test_tables_in_the_gap_give_the_hedge_of_single_paths(band):
    claim, market = BOUGHT + 0.5 * BLOCK / 20, REVERTING.with_forwards([0.5, 1], [0.8, 0.9])
    options = {"strategy": "min_variance", "speculate": False, "keep_paths": 30, "cost": 0.001, "band": band}
    run = lp.simulate(
        claim, market, 0.1, world=MARKET.replace(vol=1.5), paths=600, steps=8, rng=0, scheme="lognormal", **options
    )
    assert 2 < (abs(np.log(run.spots / run.hedge_prices)).max(axis=1) > 1.5).sum() < 28
    for copies in 1, 5:  # the second is enough for tables
        paths = {name: np.tile(getattr(run, name), (copies, 1)) for name in ("spots", "hedge_prices")}
        again = lp.replay(claim, market, 0.1, **paths, times=run.times, **options)
        np.testing.assert_allclose(run.holdings, again.holdings, atol=1e-6 if band else 1e-8)


DAYS = np.arange(1, 25).reshape(4, 6) / 24
ENDS = DAYS[:, -1]
BOUGHT = lp.Average(claim=-lp.Stock(maturity=ENDS), fixings=DAYS).sum()
COLLAR = lp.Call(strike=1.15, maturity=ENDS) - lp.Put(strike=0.85, maturity=ENDS) - lp.Stock(maturity=ENDS)
WANDERING = REVERTING.replace(level_vol=0.3)


def test_the_exact_strategy_attains_the_value_under_a_wandering_level():
    market = WANDERING.with_forwards([0.5, 1], [0.8, 0.9])
    utility = lp.simulate(BLOCK, market, 0.1, paths=20_000, steps=40, scheme="lognormal", rng=1).expected_utility()
    assert utility.confidence_interval[0] < lp.value_function(BLOCK, market, 0.1) < utility.confidence_interval[1]
    assert utility.standard_error < 0.007 * abs(utility.value)


def test_xarrays_go_by_name():
    xr = pytest.importorskip("xarray")
    market, other = MARKET.replace(vol=xr.DataArray([0.2, 0.3], dims="v")), xr.DataArray([0.1, 0.2, 0.3], dims="o")
    assert lp.simulate(BLOCK, market, 0.1, cost=other / 100, paths=5, steps=2).price.dims == ("v", "o")
    assert lp.power_utility(BLOCK, market, 3, liquid_wealth=100 * other).price.dims == ("v", "o")
    assert lp.best_sale(BLOCK, market, 0.1, offer=100 * other).share.dims == ("v", "o")


@pytest.mark.parametrize(
    ("claim", "market"),
    [
        (BOUGHT, WANDERING.with_forwards([0.5, 1], [0.8, 0.7])),
        (lp.Average(claim=COLLAR, fixings=DAYS).sum(), WANDERING),
        (COLLAR.sum(), MARKET.replace(drift_sd=0.2)),
    ],
    ids=["averages on a curve", "collared averages", "uncertain"],
)
def test_hedged_deviation_is_that_of_the_simulated_hedge(claim, market):
    """It is taken where the hedge earns the rate, since the deviation is under the minimal martingale measure."""
    market = market.replace(hedge_drift=0.05)
    options = {"strategy": "min_variance", "speculate": False, "scheme": "lognormal", "rng": 0}
    run = lp.simulate(claim, market, 0.1, paths=8000, steps=96, **options)
    assert run.pnl.std() == pytest.approx(lp.hedged_deviation(claim, market), rel=0.03)
    assert abs(run.pnl.mean()) < 3 * run.pnl.std() / math.sqrt(8000)
