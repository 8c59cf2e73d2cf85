import collections
import math
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from average_twin import drawn, table
from scipy.optimize import minimize
from scipy.special import logsumexp

import lambertprice as lp
from lambertprice._core.walks import cheapest_paths
from lambertprice._core.ziggurat import stream_normals
from lambertprice._sampling.seeds import new_key

MARKET = lp.Market(spot=100, drift=0.08, vol=0.3, hedge_drift=0.07, hedge_vol=0.2, corr=0.6, rate=0.03)
DATES = np.array([0.5, 1, 1.5, 2])
TRANCHES = lp.Stock(maturity=DATES).sum()
ENDS = np.arange(1, 7) / 12
CAPPED = lp.Call(strike=105, maturity=ENDS) - lp.Stock(maturity=ENDS)
PROGRAMME = lp.Average(claim=CAPPED, fixings=ENDS[:, None] - np.arange(5)[::-1] / 60).sum()


def attempt(estimator, *inputs, **options):
    """An estimate, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lp.SamplingWarning)
        return estimator(*inputs, **options), bool(caught)


def covers(estimate, true, slack=0.0):
    return estimate.confidence_interval[0] - slack <= true <= estimate.confidence_interval[1] + slack


def is_near(estimate, true):
    return abs(estimate.value - true) < 4 * estimate.standard_error


def trials(estimator, runs):
    """By family, rows of (covers, warned, standardised error), from at least so many runs."""
    families = collections.defaultdict(list)
    for row in (*table("strips"), *table("averages")):
        if math.isfinite(row.price):
            families[row.family].append(row)
    found = collections.defaultdict(list)
    for family, rows in families.items():
        for number in range(max(runs, len(rows))):
            row = rows[number % len(rows)]
            estimate, warned = attempt(estimator, *row.inputs, samples=4096, rng=[len(found), number])
            found[family].append(
                (covers(estimate, row.price), warned, (estimate.value - row.price) / estimate.standard_error)
            )
    return {family: np.array(rows).T for family, rows in found.items()}


def test_lmc_intervals_hold_or_warn_in_every_family_and_are_no_wider_than_they_should_be():
    families = trials(lp.lmc, 70)
    assert len(families) == 8
    for family, (covered, warned, errors) in families.items():
        assert np.maximum(covered, warned).mean() >= 0.97, family
        assert warned.mean() <= (0.05 if family == "ordinary" else 0.15), family
        assert 0.75 < errors[warned == 0].std() < 1.3, family


def test_dmc_intervals_hold_or_warn():
    covered, warned, _ = np.hstack(list(trials(lp.dmc, 1).values()))
    assert np.maximum(covered, warned).mean() >= 0.97
    assert 0.1 < warned.mean() < 0.5


def test_drawn_averages_hold_or_warn():
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(80):
        *inputs, notional = drawn(rng)
        estimate, warned = attempt(lp.lmc, *inputs, samples=4096, rng=seed)
        assert warned or abs(estimate.value - lp.price(*inputs)) < 4.5 * estimate.standard_error + 1e-13 * notional
        outcomes.append(warned)
    assert np.mean(outcomes) < 0.1


def test_both_are_their_formulas_on_the_same_normals(level):
    z = stream_normals(new_key(3), 0, 4)[:, :500].T
    kappa, deviation = 0.02 * 0.64, 0.3 * math.sqrt(0.5)
    grown = 100 * np.exp((0.08 - 0.6 * 0.3 * 0.2 - 0.045) * DATES + 0.03 * (2 - DATES))

    def paid(z):
        return (grown * np.exp(deviation * np.cumsum(z, axis=-1))).sum(axis=-1)

    saddle = minimize(lambda z: kappa * paid(z) + z @ z / 2, np.zeros(4), tol=1e-9).x
    for estimator, shift, tolerance in (lp.lmc, saddle, 1e-2), (lp.dmc, 0 * saddle, 1e-10):
        exponents = -kappa * paid(z + shift) - z @ shift - shift @ shift / 2
        weights, scale = np.exp(exponents), math.exp(-0.06) / kappa
        error = scale * weights.std(ddof=1) / weights.mean() / math.sqrt(500)
        found, _ = attempt(estimator, TRANCHES, MARKET, 0.02, samples=500, rng=3)
        assert found.value == pytest.approx(-scale * (logsumexp(exponents) - math.log(500)), abs=tolerance * error)
        assert found.standard_error == pytest.approx(error, rel=tolerance)


def test_the_search_finds_the_cheapest_path_through_each_place():
    rng = np.random.default_rng(0)
    grids, costs, variances = np.sort(rng.normal(size=(3, 9))), 3 * rng.random((3, 9)), np.array([1, 0.1, 0.5])
    paths, paid = (np.stack(np.meshgrid(*rows, indexing="ij"), axis=-1) for rows in (grids, costs))
    totals = (paid + np.diff(paths, prepend=0) ** 2 / (2 * variances)).sum(axis=-1)
    least, before, after = cheapest_paths(grids, costs, variances)
    assert least == pytest.approx(np.array([totals.min(axis=others) for others in ((1, 2), (0, 2), (0, 1))]))
    assert totals[before[1], np.arange(9), after[1]] == pytest.approx(least[1])


def test_a_programme_of_averages_against_plain_numpy():
    times = np.unique(np.concatenate([leg.fixings for leg in PROGRAMME.legs]))
    steps, z = np.diff(times, prepend=0), np.random.default_rng(0).normal(size=(10**5, 30))
    spots = 100 * np.exp(np.cumsum((0.08 - 0.6 * 0.3 * 0.2 - 0.045) * steps + 0.3 * np.sqrt(steps) * z, axis=1))
    paid = -np.minimum(spots.reshape(-1, 6, 5).mean(axis=2), 105) @ np.exp(0.03 * (0.5 - ENDS))
    paid += np.maximum(95 - spots[:, 12], 0) * math.exp(0.03 * (0.5 - times[12]))
    weights, scale = np.exp(-0.02 * 0.64 * paid), math.exp(-0.015) / (0.02 * 0.64)
    true, error = -scale * math.log(weights.mean()), scale * weights.std() / weights.mean() / 10**2.5
    for estimator in lp.lmc, lp.dmc:
        found = estimator(PROGRAMME + lp.Put(strike=95, maturity=times[12]), MARKET, 0.02, samples=10**5, rng=0)
        assert abs(found.value - true) < 4 * math.hypot(error, found.standard_error) < 1


def test_overlapping_averages_add_at_zero_risk_aversion():
    put = lp.Put(strike=100, maturity=1)
    legs = [
        lp.Average(claim=put, fixings=np.linspace(start, start + 0.4, 5), fixed=[90]) for start in (0, 0.1, 0.3, 0.6)
    ]
    assert is_near(lp.lmc(sum(legs), MARKET, 0, samples=10**5, rng=0), sum(lp.price(leg, MARKET, 0) for leg in legs))


@pytest.mark.parametrize("risk_aversion", [0, 0.05, 5])
def test_custom_legs_curves_and_dividends(risk_aversion):
    market = MARKET.replace(vol=lp.Curve(times=[0.6, 0.9, 2], values=[0.4, 0, 0.2]), dividend_yield=0.03)
    root = lp.Custom(function=np.sqrt, quantity=20, maturity=1.2)
    on_dates = root + lp.Stock(maturity=[0, 0.7, 0.8]).sum() + lp.Stock(maturity=1, dividends=False)
    for claim in on_dates, lp.Average(claim=root, fixings=[0, 0.5, 0.7, 0.8, 1.1], fixed=[80]):
        assert is_near(lp.lmc(claim, market, risk_aversion, rng=0), lp.price(claim, market, risk_aversion))


def test_a_far_strike_is_found_by_lmc_and_owned_up_to_by_dmc():
    calls = lp.Call(strike=500, maturity=[0.5, 1]).sum()
    for claim in calls, lp.Average(claim=lp.Call(strike=300, maturity=1), fixings=[0.1, 0.5, 1]):
        found = lp.lmc(claim, MARKET, 0.1, rng=0)
        assert is_near(found, lp.price(claim, MARKET, 0.1))
        assert found.standard_error < 0.1 * found.value
        with pytest.warns(lp.SamplingWarning, match="Use lmc"):
            lp.dmc(claim, MARKET, 0.1, rng=0)


def digitals(*terms):
    return sum(lp.DigitalCall(strike=strike, maturity=date, quantity=quantity) for strike, date, quantity in terms)


@pytest.mark.parametrize(
    ("claim", "risk_aversion"),
    [
        (digitals((111, 0.25, -100), (103, 0.25 + 1 / 365, 100), (94, 0.5, -100)), 0.4),
        (
            digitals((111, 0.25, -100), (103, 0.25 + 1 / 365, 100))
            + lp.Put(strike=100, maturity=np.arange(1, 100) / 50).sum() / 99,
            0.4,
        ),
        (digitals((101, 1 / 12, -100), (91, 1 / 3, 100), (121, 5 / 12, -100)), 30),
        (digitals((110, 0.5, -100), (110.0001, 0.5, 100), (100, 1, 1)), 1),
        (lp.Average(claim=lp.DigitalCall(strike=68, maturity=1), fixings=[0.02, 0.05, 0.2, 1], fixed=[120, 125]), 45),
    ],
    ids=["a spike", "a spike among many dates", "a wedge", "a sliver", "a far jump of an average"],
)
def test_mass_that_is_hard_to_reach_is_found_or_warned_of(claim, risk_aversion):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lp.AccuracyWarning)
        true = lp.price(claim, MARKET, risk_aversion)
    for estimator in lp.lmc, lp.dmc:
        found, warned = attempt(estimator, claim, MARKET, risk_aversion, rng=0)
        assert warned or is_near(found, true)


def test_what_needs_no_samples():
    short = lp.Stock(maturity=0.5) - lp.Stock(maturity=1)
    with pytest.warns(lp.UnboundedLossWarning, match=r"on the date 1 \(1 of 4"):
        found = lp.lmc(short, MARKET.replace(vol=[0.3, 0.3, 0, np.nan]), [0.1, 0, 0.1, 0.1], rng=0)
    assert found.samples.tolist() == [0, 10_000, 0, 0]
    assert found.value[0] == -np.inf
    assert abs(found.value[1] - lp.price(short, MARKET, 0)) < 4 * found.standard_error[1]
    assert found.value[2] == pytest.approx(100 * (math.exp(0.025) - math.exp(0.05)), rel=1e-13)
    assert np.isnan([found.value[3], found.standard_error[3]]).all()
    out_of_reach = lp.Average(claim=lp.Put(strike=50, maturity=1), fixings=[0.5, 1], fixed=[110, 120])
    assert lp.lmc(out_of_reach, MARKET, 0.1, rng=0).value == pytest.approx(0, abs=1e-12)


def test_a_short_call_on_an_average_needs_the_stock_on_every_fixing():
    short = -lp.Average(claim=lp.Call(strike=100, quantity=2, maturity=1), fixings=[0.5, 1])
    with pytest.warns(lp.UnboundedLossWarning, match="on the date 0.5"):
        assert lp.lmc(short + lp.Stock(quantity=2, maturity=1), MARKET, 0.01).value == -np.inf
    covered = short + lp.Stock(maturity=[0.5, 1]).sum()
    same = lp.Average(claim=2 * (lp.Stock(maturity=1) - lp.Call(strike=100, maturity=1)), fixings=[0.5, 1])
    for risk_aversion in 0.01, 1:
        found = lp.lmc(covered, MARKET.replace(rate=0), risk_aversion, rng=0)
        assert is_near(found, lp.price(same, MARKET.replace(rate=0), risk_aversion))


def test_tolerance():
    found = lp.lmc(PROGRAMME, MARKET, 0.05, tolerance=[3, 0.5], rng=0)
    assert np.all(found.confidence_interval[1] - found.confidence_interval[0] <= [3, 0.5])
    assert found.samples[0] < found.samples[1]
    assert found.value[1] == pytest.approx(
        lp.lmc(PROGRAMME, MARKET, 0.05, samples=found.samples[1], rng=0).value, rel=1e-14
    )
    with pytest.warns(lp.SamplingWarning, match="stopped at 5,000 .* more samples$"):
        lp.lmc(PROGRAMME, MARKET, 0.05, tolerance=1e-6, samples=5000, rng=0)


@pytest.mark.processes
def test_the_same_bits_on_threads_and_processes():
    inputs, options = (
        (PROGRAMME + lp.Custom(function=np.sqrt, maturity=0.3), MARKET, 0.05),
        {"samples": 150_000, "rng": 1},
    )
    alone = lp.lmc(*inputs, **options)
    assert lp.lmc(*inputs, **options, workers=3) == alone
    for kind in ThreadPoolExecutor, ProcessPoolExecutor:
        with kind(2) as executor:
            assert lp.lmc(*inputs, **options, executor=executor) == alone


def test_instruction_sets_agree_up_to_rounding(lower_level):
    found = lp.lmc(PROGRAMME, MARKET, 0.2, rng=0).value
    lower_level()
    assert found == pytest.approx(lp.lmc(PROGRAMME, MARKET, 0.2, rng=0).value, rel=1e-11)


def test_a_vol_in_points_by_mistake_warns():
    for claim in TRANCHES, PROGRAMME:
        with pytest.warns(lp.SamplingWarning, match="cannot be trusted"):
            assert math.isfinite(lp.lmc(claim, MARKET.replace(vol=30), 0.1, rng=0).value)
