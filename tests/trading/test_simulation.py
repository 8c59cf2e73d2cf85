import math

import numpy as np
import pandas as pd
import pytest
import twin
from markets import BASKET, COLLAR, CURVED, MARKETS, PLAIN, PUT, STOCK

import lambertprice as lp
from lambertprice._trading import tables

each_market = pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)


def assert_twins(claim, market, **options):
    options = {"paths": 700, "steps": 6, "rng": 5} | options
    found, (pnl, turnover) = lp.simulate(claim, market, 0.1, **options), twin.simulate(claim, market, 0.1, **options)
    np.testing.assert_allclose(found.pnl, pnl, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.turnover, turnover, rtol=1e-9)


@pytest.mark.parametrize("paths", [1, 37, 1100])
@pytest.mark.parametrize("vol", [0.4, 0.9])
def test_the_lambert_strategy_matches_its_twin(level, paths, vol):
    """Few paths are priced one by one; more get a series, or cells where they spread too far for one."""
    assert_twins(STOCK, PLAIN.replace(vol=vol), strategy="lambert", paths=paths, steps=30)


@each_market
@pytest.mark.parametrize("strategy", ["exact", "min_variance", "none"])
@pytest.mark.parametrize(("claim", "scheme"), [(STOCK, "euler"), (COLLAR, "lognormal")], ids=["stock", "collar"])
def test_costs_and_a_band_match_the_twin(market, strategy, claim, scheme):
    assert_twins(claim, market, strategy=strategy, scheme=scheme, cost=0.002, band=0.7)


def test_tables_match_the_twin_up_to_a_jump_at_expiry(level):
    digital = lp.DigitalCall(strike=1.0, maturity=0.3, quantity=-5) - PUT
    assert_twins(digital, PLAIN, strategy="exact", paths=3000, steps=15, speculate=False)


@each_market
def test_a_callable_and_a_different_world_match_the_twin(market):
    assets = np.shape(market.corr)
    world = market.replace(spot=1.1, drift=-0.2, vol=0.5, corr=market.corr / 2, rate=0.08)
    assert_twins(-PUT, market, strategy="exact", world=world, cost=0.001)
    assert_twins(-PUT, market, strategy=lambda time, spots: np.multiply.outer(spots - time, np.ones(assets)), band=0.1)


def test_a_callable_is_called_once_a_date_for_a_batch():
    calls = []
    lp.simulate(STOCK, PLAIN, 0.1, strategy=lambda time, spots: calls.append((time, len(spots))) or 1.0, steps=3)
    np.testing.assert_allclose(calls, [(0, 10_000), (0.1, 10_000), (0.2, 10_000)])


@pytest.mark.parametrize(("corr", "printed"), [(-0.8, 0.617), (0.8, 0.595)])
def test_the_papers_superhedging_probabilities(corr, printed):
    found = lp.simulate(*lp.situation(2, corr), 0.1, strategy="lambert", paths=200_000, rng=0)
    assert found.superhedging_probability.value == pytest.approx(printed, abs=0.004)


@pytest.mark.parametrize(
    ("claim", "market"),
    [(STOCK, PLAIN), (-PUT, PLAIN), (STOCK, CURVED), (STOCK, BASKET)],
    ids=["stock", "put", "curve", "basket"],
)
def test_the_exact_strategy_attains_the_value_and_nothing_beats_it(claim, market):
    def run(strategy, **options):
        return lp.simulate(claim, market, 0.1, strategy=strategy, paths=200_000, steps=100, rng=2, **options)

    best = run("exact")
    utility = best.expected_utility()
    assert utility.confidence_interval[0] < lp.value_function(claim, market, 0.1) < utility.confidence_interval[1]
    assert utility.standard_error < 0.002 * abs(utility.value)
    near = ["min_variance", "lambert"] if claim is STOCK else ["min_variance"]
    for strategy in near:
        assert best.compare(run(strategy)).certainty_equivalent.confidence_interval[1] > 0
    for worse in (run("none"), run("exact", speculate=False)):
        assert best.compare(worse).certainty_equivalent.confidence_interval[0] > 0


def test_a_perfect_hedges_error_halves_when_the_steps_are_quadrupled():
    market = PLAIN.replace(corr=1)
    errors = [
        lp.simulate(PUT, market, 0.1, speculate=False, steps=n, paths=20_000, rng=0).pnl.std() for n in (25, 100, 400)
    ]
    np.testing.assert_allclose(np.divide(errors[1:], errors[:-1]), 0.5, atol=0.025)


def test_every_strategy_element_and_path_count_gets_the_same_normals():
    def spots(**options):
        return lp.simulate(STOCK, PLAIN, options.pop("gamma", 0.1), steps=5, keep_paths=600, rng=9, **options).spots

    first = spots(paths=600)
    np.testing.assert_array_equal(spots(strategy="none", paths=5000), first)
    np.testing.assert_array_equal(spots(gamma=[0.1, 0.3], paths=600), [first, first])


def test_price_shifts_the_pnl_and_not_the_utility():
    paid, free = (lp.simulate(STOCK, PLAIN, 0.1, steps=5, rng=0, price=price) for price in (None, 0))
    np.testing.assert_allclose(free.pnl - paid.pnl, lp.price(STOCK, PLAIN, 0.1) * math.exp(0.0003), rtol=1e-13)
    assert free.expected_utility(3).value == pytest.approx(paid.expected_utility(3).value, rel=1e-13)


def test_statistics_are_those_of_the_pnl():
    found, other = (
        lp.simulate(STOCK, PLAIN, 0.1, steps=5, paths=2000, rng=0, strategy=name) for name in ("exact", "none")
    )
    pnl, summary = found.pnl, found.summary()
    utilities = -np.exp(-0.1 * (pnl + (found.price + 3) * math.exp(0.0003))) / 0.1
    pairs = [
        (summary.mean, pnl.mean()),
        (summary.deviation, pnl.std(ddof=1)),
        (summary.quantiles[0.05], np.quantile(pnl, 0.05)),
        (summary.expected_shortfall, -np.sort(pnl)[:100].mean()),
        (summary.turnover, found.turnover.mean()),
        (summary.superhedging_probability.value, (pnl >= 0).mean()),
        (summary.certainty_equivalent.value, -math.log(np.exp(-0.1 * pnl).mean()) / 0.1),
        (found.expected_utility(3).value, utilities.mean()),
        (found.expected_utility(3).standard_error, utilities.std(ddof=1) / 2000**0.5),
        (found.expected_utility(3, log=True).value, math.log(-utilities.mean())),
        (found.compare(other).mean.standard_error, (pnl - other.pnl).std(ddof=1) / 2000**0.5),
    ]
    np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=1e-11)


def test_paired_errors_are_the_spread_over_seeds():
    def difference(seed):
        runs = [
            lp.simulate(STOCK, PLAIN, 0.1, steps=4, paths=1000, rng=seed, strategy=name) for name in ("exact", "none")
        ]
        return [(estimate.value, estimate.standard_error) for estimate in vars(runs[0].compare(runs[1])).values()]

    values, errors = np.array([difference(seed) for seed in range(200)]).T
    np.testing.assert_allclose(errors.mean(axis=1), values.std(axis=1), rtol=0.15)


def test_a_probability_of_one_still_has_an_interval():
    found = lp.simulate(STOCK, PLAIN, 0.1, price=-100, steps=2, paths=1000, rng=0).superhedging_probability
    assert found.confidence_interval == pytest.approx((1000 / (1000 + 2.5758293**2), 1))


def test_utility_carried_by_a_few_paths_warns_and_does_not_overflow():
    found = lp.simulate(*lp.situation(1, 0.0), 50, rng=0, steps=5)
    for figure in (lambda: found.certainty_equivalent, lambda: found.expected_utility(log=True)):
        with pytest.warns(lp.SamplingWarning, match="a few paths carry the whole utility"):
            assert math.isfinite(figure().value)


def test_limits():
    assert not lp.simulate(COLLAR.replace(maturity=0), PLAIN, 0.1, paths=100, steps=3, cost=0.01).pnl.any()
    np.testing.assert_allclose(
        lp.simulate(COLLAR, PLAIN.replace(vol=0), 0.1, speculate=False, scheme="lognormal").pnl, 0, atol=1e-11
    )
    neutral = lp.simulate(STOCK, PLAIN, 0, speculate=False, steps=5, rng=0)
    assert neutral.certainty_equivalent.value == pytest.approx(neutral.pnl.mean(), rel=1e-12)
    with pytest.raises(ValueError, match="risk_aversion must be positive"):
        neutral.expected_utility()
    with pytest.raises(ValueError, match="speculate=False"):
        lp.simulate(STOCK, PLAIN, 0)


def test_an_unbounded_loss_is_hedged_from_its_value_at_zero_risk_aversion():
    for strategy in ("exact", "lambert"):
        with pytest.raises(ValueError, match="no bound"):
            lp.simulate(-STOCK, PLAIN, 0.1, strategy=strategy)
    options = {"strategy": "min_variance", "speculate": False, "steps": 5, "rng": 0}
    short, long = lp.simulate(-STOCK, PLAIN, 0.1, **options), lp.simulate(STOCK, PLAIN, 0, **options)
    np.testing.assert_allclose(short.pnl, -long.pnl, atol=1e-12)
    with pytest.warns(lp.UnboundedLossWarning, match="true utility is -inf"):
        short.expected_utility()


def test_the_lambert_strategy_warns_where_it_leaves_an_option_unhedged():
    with pytest.warns(lp.AccuracyWarning, match="from the exact one"):
        found = lp.simulate(
            PUT.replace(strike=0.8), PLAIN, 0.1, strategy="lambert", speculate=False, keep_paths=1, paths=9
        )
    assert found.holdings[0, 0] == 0


@pytest.mark.parametrize("scheme", ["euler", "lognormal"])
def test_recording_paths_changes_no_bit(level, scheme):
    """Paths that are not recorded take a fused kernel."""
    options = {"paths": 1100, "steps": 9, "scheme": scheme, "cost": 0.002, "band": 0.7, "rng": 3}
    fused, recorded = (lp.simulate(COLLAR, PLAIN, 0.1, keep_paths=keep, **options) for keep in (0, True))
    np.testing.assert_array_equal([fused.pnl, fused.turnover], [recorded.pnl, recorded.turnover])


@pytest.mark.parametrize("claim", [STOCK, PUT], ids=["series", "cells"])
def test_tables_shared_among_tasks_change_no_bit(claim, monkeypatch):
    options = {"paths": 140_000, "steps": 100, "rng": 3}
    shared = lp.simulate(claim, PLAIN, 0.1, workers=2, **options)
    monkeypatch.setattr("lambertprice._trading.tables._SHARED_BYTES", 0)
    np.testing.assert_array_equal(shared.pnl, lp.simulate(claim, PLAIN, 0.1, **options).pnl)


@pytest.mark.parametrize("strategy", ["exact", "min_variance"])
def test_every_cell_of_a_puts_tables_serves_its_paths(strategy, monkeypatch):
    """A cell that fails its check is still right, but its paths are priced one by one, at many times the cost."""
    fitted, tabulate = [], tables.tabulate
    monkeypatch.setattr(tables, "tabulate", lambda *arguments: fitted.append(tabulate(*arguments)) or fitted[-1])
    lp.simulate(0.01 * PUT, PLAIN, 0.1, strategy=strategy, paths=5000, steps=8, rng=0)
    powers = np.concatenate([each.powers for each in fitted])
    assert len(powers) > 50
    assert np.isfinite(powers).all()


def test_euler_steps_below_zero_are_counted():
    wild, options = PLAIN.replace(vol=1.5), {"paths": 1001, "steps": 1, "rng": 0, "keep_paths": 1001}
    noise = twin.normals(0, 1001, 1, 2)[0]
    count = np.count_nonzero(1 + 0.35 * 0.3 + 1.5 * math.sqrt(0.3) * (0.6 * noise[0] + 0.8 * noise[1]) <= 0)
    with pytest.warns(lp.AccuracyWarning, match=f"^{count} Euler steps .*lognormal"):
        found = lp.simulate(STOCK, wild, 0.1, **options)
    assert np.isfinite(found.pnl).all()
    assert found.spots.min() > 0
    assert np.isfinite(lp.simulate(STOCK, wild, 0.1, scheme="lognormal", **options).pnl).all()


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"strategy": "delta"}, ValueError, "may also be a function"),
        ({"scheme": "milstein"}, ValueError, "scheme must be one of"),
        ({"paths": 0}, ValueError, "paths must be at least 1"),
        ({"steps": 10**7}, ValueError, "steps must be at most 1,000,000"),
        ({"cost": 5}, ValueError, "cost must be a fraction"),
        ({"band": -1}, ValueError, "band must be"),
        ({"world": BASKET}, ValueError, "world must have the market's 1 traded assets"),
        ({"world": 0.3}, TypeError, "world must be a Market"),
        ({"strategy": lambda time, spots: spots[:2]}, ValueError, r"cash of shape \(10000,\), got shape \(2,\)"),
        ({"strategy": lambda time, spots: math.nan}, ValueError, "finite cash, got nan at time 0 and spot 1"),
        ({"strategy": lambda time, spots: None}, TypeError, "what strategy returns"),
        ({"paths": 10**13}, MemoryError, "would need 160,000.0 GB"),
        ({"paths": 10**7, "keep_paths": 10**7, "steps": 10**5}, MemoryError, "keep fewer"),
    ],
)
def test_refusals(options, kind, message):
    with pytest.raises(kind, match=message):
        lp.simulate(STOCK, PLAIN, 0.1, **options)


def test_rounding_does_not_decide_whether_a_perfect_hedge_lost():
    same = PLAIN.replace(corr=1, hedge_vol=PLAIN.vol, hedge_drift=PLAIN.drift)
    assert lp.simulate(STOCK, same, 0.1, speculate=False, paths=500, rng=0).superhedging_probability.value == 1
    cash = lp.simulate(
        lp.Cash(maturity=1, quantity=100), PLAIN.replace(rate=np.arange(20) / 100), 0.1, strategy="none", paths=2
    )
    assert cash.superhedging_probability.value.tolist() == [1] * 20


def test_statistics_keep_and_check_labels():
    def run(gamma):
        return lp.simulate(STOCK, PLAIN, gamma, paths=300, steps=2, rng=0)

    gamma, wealth = pd.Series({"a": 0.1, "b": 0.05}), pd.Series({"b": 0, "a": 3})
    assert run(0.1).expected_utility(wealth).value["a"] == pytest.approx(run(0.1).expected_utility(3).value)
    for call in (lambda: run(gamma).expected_utility(wealth), lambda: run(gamma).compare(run(gamma[::-1]))):
        with pytest.raises(ValueError, match="different indexes"):
            call()
    with pytest.raises(ValueError, match=r"wealth has shape \(3,\)"):
        run(gamma).expected_utility([1, 2, 3])


def test_the_lambert_hedge_is_judged_where_the_paths_start_and_only_if_there_is_one():
    deep, options = -PUT.replace(strike=2), {"strategy": "lambert", "paths": 1, "steps": 1}
    lp.simulate(deep, PLAIN, 0.1, **options)
    lp.simulate(PUT.replace(strike=0.1), PLAIN, 0.1, **options)
    with pytest.warns(lp.AccuracyWarning, match="from the exact one"):
        lp.simulate(deep, PLAIN, 0.1, world=PLAIN.replace(spot=2.6), **options)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_overflow_is_reported():
    with pytest.warns(lp.AccuracyWarning, match="overflowed"):
        lp.simulate(STOCK, PLAIN, 0.1, world=PLAIN.replace(drift=5000), scheme="lognormal", paths=9)
