import dataclasses
import functools
import math
import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import positions
import pytest
from mpmath import mp, mpf
from scipy.special import ndtr

import lambertprice as lp

MARKET = lp.Market(spot=100, drift=0.08, vol=0.3, hedge_drift=0.06, hedge_vol=0.2, corr=0.6, rate=0.02)
CURVED = MARKET.replace(
    vol=lp.Curve(times=[0.4, 1], values=[0.5, 0.2]), rate=lp.Curve(times=[0.7, 1], values=[0.01, 0.04])
)
BASKET = lp.BasketMarket(
    spot=100, drift=0.1, vol=0.4, hedge_drift=0.05, hedge_vol=0.2, corr=[0.5, 0.6], hedge_corr=[[1, 0.3], [0.3, 1]]
)
AVERSIONS = np.array([0, 1e-9, 1e-3, 1, 1e6])
METHODS = ("exact", "lambert")

Put, Call, Digital = (functools.partial(kind, maturity=1.0) for kind in (lp.Put, lp.Call, lp.DigitalCall))
Stock = functools.partial(lp.Stock, maturity=1.0, dividends=False)  # a function of the price earns none
COLLAR = Stock() + Put(strike=90) - Call(strike=120)


def custom(function, **terms):
    return lp.Custom(function=function, **{"maturity": 1.0} | terms)


def copy_of(row, declared=True):
    """A reference row's inputs. The payoff is summed leg by leg, with all the rounding that this leaves."""
    claim, market, aversion = row.inputs()
    breaks = [strike for strike in (row.strike, row.strike2) if strike and declared]
    return custom(claim.payoff, maturity=row.maturity, breaks=breaks), market, aversion


def assert_same_greeks(claim, twin, market=MARKET, aversion=AVERSIONS, method="exact"):
    found, expected = (vars(lp.greeks(one, market, aversion, method=method)) for one in (claim, twin))
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-8, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("family", positions.FAMILIES)
def test_a_copy_of_each_reference_row_gets_its_price(family):
    rows = [row for row in positions.reference("prices") if row.family == family]
    for row, declared in [(row, True) for row in rows] + [(row, False) for row in rows[::8]]:
        assert abs(lp.price(*copy_of(row, declared)) - row.expected["price"]) <= 1e-12 * row.notional, row


def test_copies_get_the_reference_greeks():
    for number, row in enumerate(positions.reference("greeks")):
        for name, value in vars(lp.greeks(*copy_of(row, number % 2))).items():
            if name != "price" and name in row.expected:
                assert abs(value - row.expected[name]) <= positions.allowed(row, name, row.expected[name]), (name, row)


@pytest.mark.parametrize("family", positions.FAMILIES)
def test_copies_get_the_closed_form_deterministic_part(family):
    for number, row in enumerate(positions.draw(family, 12, seed=1)):
        found = vars(lp.greeks(*copy_of(row, number % 2), method="lambert"))
        for name, value in vars(lp.greeks(*row.inputs(), method="lambert")).items():
            if name == "d_dividend_yield":  # a stock earns dividends, and its copy does not
                continue
            allowed = 1e-12 * row.notional if name == "price" else positions.allowed(row, name, value)
            assert abs(found[name] - value) <= allowed, (name, row)


SMOOTH = {
    "root": (lambda s, m: m.sqrt(s), ()),
    "power": (lambda s, m: s**2.5 / 1e4, ()),
    "log1p": (lambda s, m: m.log1p(s), ()),
    "inverse": (lambda s, m: 500 / s, ()),
    "valley": (lambda s, m: m.log(s / 140) ** 2, ()),
    "cut": (lambda s, m: m.sqrt(s) * (s <= 125), (125,)),
}


def true_figures(name, aversion):
    """The price and four Greeks of a smooth payoff in MARKET, from moments that mpmath integrates."""
    function, breaks = SMOOTH[name]
    with mp.workdps(40):
        vol, corr, discount = mpf(0.3), mpf(0.6), mp.exp(-mpf(0.02))
        median = 100 * mp.exp(mpf(0.08) - vol * corr * (mpf(0.06) - mpf(0.02)) / mpf(0.2) - vol**2 / 2)
        kappa = aversion * (1 - corr**2)
        cuts = sorted([*range(-21, 16, 3), *(mp.log(edge / median) / vol for edge in breaks)])

        @functools.cache
        def terms(z):
            paid = function(median * mp.exp(vol * z), mp)
            return mp.exp(-kappa * paid) * mp.npdf(z), z, z * z, paid

        mass = mp.quad(lambda z: terms(z)[0], cuts, method="gauss-legendre", maxdegree=4)
        z, square, paid = (
            mp.quad(lambda z, n=n: terms(z)[0] * terms(z)[n], cuts, method="gauss-legendre", maxdegree=4) / mass
            for n in (1, 2, 3)
        )
        price, delta = -mp.log(mass) / kappa, -z / (kappa * vol)
        figures = {
            "price": price,
            "d_spot": delta / 100,
            "d2_spot": ((1 + z * z - square) / (kappa * vol**2) - delta) / 100**2,
            "d_risk_aversion": (paid - price) / aversion,
            "d_scale": paid,
        }
        return {figure: float(discount * value) for figure, value in figures.items()}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("aversion", [1e-10, 0.05, 8])
def test_smooth_payoffs_against_mpmath(name, aversion):
    function, breaks = SMOOTH[name]
    found = vars(lp.greeks(custom(lambda s: function(s, np), breaks=breaks), MARKET, aversion))
    for figure, value in true_figures(name, aversion).items():
        assert found[figure] == pytest.approx(value, rel=1e-12 if figure == "price" else 1e-9, abs=0), figure


@pytest.mark.parametrize("aversion", [1e-9, 1, 1e8])
def test_a_power_has_the_deterministic_part_of_a_stock_with_another_vol(aversion):
    market = MARKET.replace(corr=0, hedge_drift=MARKET.rate)
    root = market.replace(spot=10, vol=0.15, drift=(0.08 - 0.3**2 / 2) / 2 + 0.15**2 / 2)
    found = lp.greeks(custom(np.sqrt), market, aversion, method="lambert")
    expected = lp.greeks(Stock(), root, aversion, method="lambert")
    assert found.price == pytest.approx(expected.price, rel=1e-13, abs=0)
    assert found.d_spot == pytest.approx(expected.d_spot / 20, rel=1e-11, abs=0)
    assert found.d_risk_aversion == pytest.approx(expected.d_risk_aversion, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", ["valley", "cut"])
@pytest.mark.parametrize("aversion", [0.1, 30])
def test_the_deterministic_parts_greeks_are_its_derivatives(name, aversion):
    def deterministic(step=0.0, field="spot"):
        inputs = {each: getattr(MARKET, each) for each in positions.MARKET_FIELDS}
        inputs |= {"maturity": 1.0, "risk_aversion": aversion, "scale": 1.0}
        inputs[field] += step
        claim = custom(lambda s: SMOOTH[name][0](s, np), maturity=inputs.pop("maturity")) * inputs.pop("scale")
        gamma = inputs.pop("risk_aversion")
        return lp.greeks(claim, lp.Market(**inputs), gamma, method="lambert")

    found, steps = deterministic(), np.array([-1e-5, 1e-5])
    for field in (*positions.MARKET_FIELDS, "maturity", "risk_aversion", "scale"):
        low, high = deterministic(steps, field).price
        assert getattr(found, f"d_{field}") == pytest.approx((high - low) / 2e-5, rel=1e-6, abs=1e-9), field
    assert found.d2_spot == pytest.approx(np.diff(deterministic(steps).d_spot)[0] / 2e-5, rel=1e-5)


BUTTERFLY = Call(strike=99) - 2 * Call(strike=100) + Call(strike=101)
WINDOW = Digital(strike=100) - Digital(strike=100.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "twin",
    [BUTTERFLY, -BUTTERFLY, WINDOW, -WINDOW, -50 * Digital(strike=1e4), Put(strike=1) - Put(strike=2)],
    ids=["butterfly", "short butterfly", "window", "short window", "far jump", "far kinks"],
)
def test_narrow_and_distant_breaks_are_found_undeclared(twin, method):
    assert_same_greeks(custom(twin.payoff), twin, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_breaks_too_close_for_the_scan_are_resolved(method):
    twin = Digital(strike=102.40) - 2 * Digital(strike=102.41) + Digital(strike=102.43) + Put(strike=102.42)
    market = MARKET.replace(spot=102.4, drift=0, vol=3e-4)
    found, expected = (lp.greeks(one, market, [1, 1e4], method=method) for one in (custom(twin.payoff), twin))
    np.testing.assert_allclose([found.price, found.d_spot], [expected.price, expected.d_spot], rtol=1e-8)


@pytest.mark.parametrize(
    "far", [Call(strike=1e7), Digital(strike=1e7, quantity=1e4), Call(strike=1e7) - Call(strike=3.3e7)]
)
def test_a_far_leg_beside_a_great_jump_is_not_taken_for_rounding(far):
    twin, market = Digital(strike=0.01, quantity=1e6) + far, MARKET.replace(vol=4, drift=8)
    claim = custom(twin.payoff, breaks=[0.01])
    assert lp.price(claim, market, 0) == pytest.approx(lp.price(twin, market, 0), rel=1e-12)


def test_a_staircase_and_a_table_need_no_breaks():
    steps = np.arange(1, 10_000)
    mean = ndtr((np.log(100 / steps) + 0.08 - 0.3 * 0.6 * 0.2 - 0.3**2 / 2) / 0.3).sum()
    assert lp.price(custom(np.floor), MARKET, 0) == pytest.approx(math.exp(-0.02) * mean, rel=1e-10)
    knots, values = np.linspace(50, 200, 200), np.cos(np.arange(200))
    turns = np.diff(np.diff(values) / np.diff(knots), prepend=0, append=0)
    twin = lp.Cash(maturity=1) + sum(Put(strike=k, quantity=q) for k, q in zip(knots, turns, strict=True))
    twin += lp.Cash(maturity=1, quantity=values[-1] - 1)
    assert lp.price(custom(lambda s: np.interp(s, knots, values)), MARKET, 1) == pytest.approx(
        lp.price(twin, MARKET, 1), abs=1e-10
    )


@pytest.mark.parametrize(
    ("function", "aversion"),
    [
        (lambda s: np.sqrt(s.astype(np.float32).clip(0, 1e30)), 1),
        (lambda s: np.round(np.maximum(s - 100, 0), 2), 1e-3),
        (lambda s: np.sin(1e4 * s), 1),
        (np.exp, 0),
    ],
    ids=["single precision", "cents", "ripples", "no mean"],
)
def test_what_cannot_be_resolved_is_warned_of(function, aversion):
    with pytest.warns(lp.AccuracyWarning):
        lp.price(custom(function), MARKET, aversion)


@pytest.mark.parametrize(
    "function",
    [
        np.negative,
        np.log,
        lambda s: -np.log1p(s),
        lambda s: s * np.sin(s),
        lambda s: 1 / (s - 120.3),
        lambda s: -np.exp(s),
    ],
)
def test_a_function_with_no_floor_is_refused(function):
    with pytest.raises(ValueError, match="bounded below"):
        lp.price(custom(function), MARKET, 1)


@pytest.mark.parametrize("function", [np.log1p, np.exp, lambda s: 1 / s])
def test_a_false_promise_of_a_bound_is_refused(function):
    with pytest.raises(ValueError, match="declared bounded, but it rises"):
        lp.price(-custom(function, bounded=True), MARKET, 1)


def test_a_function_that_misbehaves_is_named():
    with pytest.raises(ValueError, match=r"got nan at .*49\.9"):
        lp.price(custom(lambda s: np.sqrt(s - 50)), MARKET, 1)
    with pytest.raises(ValueError, match="one value a spot"):
        lp.price(custom(lambda s: s[:2]), MARKET, 1)
    with pytest.raises(ValueError, match="must take an array of spots"):
        lp.price(custom(lambda s: max(s - 100, 0)), MARKET, 1)


def test_harmless_habits_are_borne():
    def in_place(spots):
        spots -= 100
        return np.maximum(spots, 0)

    assert_same_greeks(custom(in_place), Call(strike=100))
    assert lp.price(custom(np.vectorize(np.exp)), MARKET, 1) == pytest.approx(lp.price(custom(np.exp), MARKET, 1))
    assert_same_greeks(custom(lambda s: s > 100), Digital(strike=100))
    assert_same_greeks(custom(lambda s: 3), lp.Cash(maturity=1, quantity=3))
    assert_same_greeks(custom(lambda s: s**9 / s**8), Stock(), aversion=AVERSIONS[:-1])


def test_unbounded_losses():
    for claim in (-custom(np.sqrt), custom(np.sqrt) - Stock(), custom(lambda s: s - np.sqrt(s)) - Stock()):
        for method in METHODS:
            with pytest.warns(lp.UnboundedLossWarning, match="1 of 2"):
                found = lp.greeks(claim, MARKET, [0, 1], method=method)
            assert np.isfinite(found.price[0])
            assert found.price[1] == -math.inf
            assert np.isnan(found.d_spot[1])
        with pytest.raises(ValueError, match="no bound"):
            lp.hedge(claim, MARKET, 1)


def test_a_custom_leg_can_cover_a_short_one():
    assert_same_greeks(custom(lambda s: s) - Call(strike=110), Stock() - Call(strike=110))
    fly = Put(strike=4990) - 2 * Put(strike=5000) + Put(strike=5010)
    claim, twin = custom(lambda s: s + fly.payoff(np.minimum(s, 6000))), Stock() + fly
    assert_same_greeks(claim - Call(strike=5500), twin - Call(strike=5500), MARKET.replace(spot=5000), AVERSIONS[:3])
    covered = custom(lambda s: 0.1 * np.maximum(s - 90, 0)) - 0.1 * Call(strike=110)
    assert_same_greeks(covered, 0.1 * (Call(strike=90) - Call(strike=110)))
    assert_same_greeks(custom(np.square) - 300 * Stock(), custom(lambda s: s * (s - 300)), aversion=AVERSIONS[:-1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("maturity", [0.0, 1e-14, 1.0])
@pytest.mark.parametrize("changes", [{"corr": 1}, {"corr": -1}, {"vol": 0}, {"vol": 1e-9}])
def test_limits_are_the_kernels(changes, maturity, method):
    twin = (Stock() + Put(strike=130) + Digital(strike=80)).replace(maturity=maturity)
    signs = np.array([[1], [0], [-1 if changes.get("vol") != 1e-9 else 2]])
    claim = custom(twin.payoff, maturity=maturity)
    assert_same_greeks(signs * claim, signs * twin, MARKET.replace(**changes), AVERSIONS[:-1], method)


def test_at_maturity_a_spot_on_a_break_counts_as_below_it():
    twin = (Put(strike=100) + Digital(strike=100)).replace(maturity=0.0)
    for breaks in ((), [100]):
        assert_same_greeks(custom(twin.payoff, maturity=0.0, breaks=breaks), twin)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("market", [MARKET, CURVED, BASKET])
def test_sums_with_arrays_in_every_market(market, method):
    strikes, sizes = np.array([[70], [100], [150]]), np.array([[-2], [0.5], [0]])
    put, others = Put(strike=95), 3 * Call(strike=strikes) - Digital(strike=strikes + 5)
    claim = custom(put.payoff, bounded=True, quantity=sizes) + others + custom(np.positive)
    twin = sizes * put + others + Stock()
    assert_same_greeks(claim, twin, market, AVERSIONS[:-1], method)
    found, expected = (lp.hedge(one, market, 0.1, time=[0, 0.5, 0.99], method=method).total for one in (claim, twin))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_series_missing_values_and_empty_arrays():
    claim = custom(np.sqrt) + Put(strike=pd.Series([90, math.nan, 90, 90], index=list("abcd")))
    found = lp.price(claim * [1, 1, math.nan, 1], MARKET.replace(spot=[100, 100, 100, math.nan]), 1)
    assert list(found.index) == list("abcd")
    np.testing.assert_array_equal(found, [lp.price(custom(np.sqrt) + Put(strike=90), MARKET, 1), *[math.nan] * 3])
    assert np.isnan(lp.price(-custom(np.sqrt), MARKET.replace(vol=[math.nan]), 1)).all()
    assert lp.greeks(custom(np.sqrt), MARKET, np.empty((0, 2))).d_vol.shape == (0, 2)


@pytest.mark.parametrize("method", METHODS)
def test_no_element_depends_on_its_neighbours_or_the_workers(method):
    rng = np.random.default_rng(0)
    spots, vols, aversions = 10 ** rng.uniform([0, -3, -6], [4, 0, 4], (300, 3)).T
    claim, market = custom(COLLAR.payoff), MARKET.replace(spot=spots, vol=vols)
    together = np.array(dataclasses.astuple(lp.greeks(claim, market, aversions, method=method, workers=3)))
    for at in range(0, 300, 15):
        alone = lp.greeks(claim, MARKET.replace(spot=spots[at], vol=vols[at]), aversions[at], method=method)
        np.testing.assert_array_equal(together[:, at], dataclasses.astuple(alone))


def test_a_rough_function_is_priced_in_bounded_memory():
    sizes = []

    def ripples(spots):
        sizes.append(spots.size)
        return np.sin(1e4 * spots)

    with pytest.warns(lp.AccuracyWarning, match="100 of 100"):
        found = lp.price(custom(ripples), MARKET, np.ones(100))
    assert np.ptp(found) == 0
    assert max(sizes) < 7e5


@pytest.mark.parametrize("family", positions.FAMILIES)
def test_lmc_of_a_copy_covers_as_the_built_in_does(family):
    rows = [row for row in positions.reference("prices") if row.family == family][:12]
    misses = 0
    for seed, row in enumerate(rows):
        found, built_in = (lp.lmc(*inputs, samples=4096, rng=seed) for inputs in (copy_of(row, seed % 2), row.inputs()))
        low, high = found.confidence_interval
        misses += not low <= row.expected["price"] <= high
        assert found.standard_error <= 2 * built_in.standard_error + 1e-14 * row.notional, row
    assert misses <= 1


@pytest.mark.parametrize("aversion", [0, 1e-6, 30])
def test_lmc_is_not_dmc(aversion):
    claim = custom(np.sqrt)
    found = lp.lmc(claim, MARKET, aversion, rng=0)
    with warnings.catch_warnings(action="ignore", category=lp.SamplingWarning):
        direct = lp.dmc(claim, MARKET, aversion, rng=0)
    assert abs(found.value - lp.price(claim, MARKET, aversion)) < 4 * found.standard_error
    assert found.standard_error < direct.standard_error / 5


def test_lmc_finds_the_many_minima_of_a_smooth_payoff():
    claim = custom(lambda s: np.cos(12 * np.log(s)))
    found = lp.lmc(claim, MARKET, 300, rng=0)
    assert abs(found.value - lp.price(claim, MARKET, 300)) < 4 * found.standard_error
    assert found.effective_samples > 5000


def test_lmc_of_an_unbounded_loss_at_a_limit():
    found = lp.lmc(-custom(np.square), MARKET.replace(corr=1), 1, rng=0)
    assert abs(found.value + 1e4 * math.exp(2 * (0.08 - 0.3 * 0.2) + 0.3**2 - 0.02)) < 4 * found.standard_error


@pytest.mark.filterwarnings('ignore:the "lambert" hedge starts')
@pytest.mark.parametrize("strategy", ["exact", "lambert", "min_variance", "none", lambda time, spots: -30])
@pytest.mark.parametrize("market", [MARKET, CURVED, BASKET])
def test_simulate_and_replay_match_the_built_in(market, strategy):
    options = {"strategy": strategy, "cost": 1e-3}
    claim = custom(COLLAR.payoff, breaks=[90])
    found, expected = (
        lp.simulate(one, market, 0.1, paths=600, steps=3, rng=0, keep_paths=30, **options) for one in (claim, COLLAR)
    )
    np.testing.assert_allclose(found.pnl, expected.pnl, atol=1e-7)
    again = lp.replay(claim, market, 0.1, spots=found.spots, hedge_prices=found.hedge_prices, **options)
    np.testing.assert_allclose(again.pnl, expected.pnl[:30], atol=1e-7)


@pytest.mark.processes
def test_processes_give_the_same_bits():
    claim = custom(np.sqrt) + custom(COLLAR.payoff)
    assert pickle.loads(pickle.dumps(custom(np.sqrt))) == custom(np.sqrt)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert lp.lmc(claim, MARKET, 1, rng=0, executor=pool) == lp.lmc(claim, MARKET, 1, rng=0)
        remote, local = (lp.simulate(claim, MARKET, 1, paths=300, steps=3, rng=0, executor=one) for one in (pool, None))
    np.testing.assert_array_equal(remote.pnl, local.pnl)


def test_implied_figures_match_the_built_in():
    claim, aversions = custom(COLLAR.payoff), np.array([1e-4, 0.1, 1e3])
    found = lp.risk_aversion_from_price(claim, CURVED, lp.price(COLLAR, CURVED, aversions))
    np.testing.assert_allclose(found, aversions, rtol=1e-8)
    found, expected = (lp.cheapest_correlation(one, MARKET, aversions) for one in (claim, COLLAR))
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert lp.cheapest_correlation(custom(lambda s: 3), MARKET, 1) == 0
    with pytest.raises(ValueError, match=rf"towards {90 * math.exp(-0.02):.12g},"):
        lp.risk_aversion_from_price(claim, MARKET, 80)
    endless = custom(np.exp)
    assert lp.risk_aversion_from_price(endless, MARKET, lp.price(endless, MARKET, 0.3)) == pytest.approx(0.3, rel=1e-12)
    with pytest.raises(ValueError, match="does not depend on the spot"):
        lp.risk_aversion_from_price(custom(lambda s: 3), MARKET, 2)
