import collections
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from positions import reference
from scipy.special import lambertw, logsumexp

import lambertprice as lp
from lambertprice._core.ziggurat import stream_normals
from lambertprice._sampling.seeds import new_key

STOCK, MARKET = lp.situation(1, 0.0)


def attempt(estimator, *inputs, **options):
    """An estimate, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lp.SamplingWarning)
        return estimator(*inputs, **options), bool(caught)


def covers(estimate, true):
    return estimate.confidence_interval[0] <= true <= estimate.confidence_interval[1]


def trials(estimator, seeds, **options):
    """By family, rows of (covers, warned, standardised error)."""
    found = collections.defaultdict(list)
    for number, row in enumerate(reference("prices")):
        true = row.expected["price"]
        for seed in range(seeds):
            estimate, warned = attempt(estimator, *row.inputs(), rng=[number, seed], **options)
            assert math.isfinite(estimate.value)
            found[row.family].append(
                (covers(estimate, true), warned, (estimate.value - true) / (estimate.standard_error or 1))
            )
    return {family: np.array(rows).T for family, rows in found.items()}


def test_lmc_intervals_hold_in_every_family_and_are_no_wider_than_they_should_be():
    for family, (covered, warned, errors) in trials(lp.lmc, 4).items():
        assert covered.mean() >= 0.97, family
        assert warned.mean() <= 0.02, family
        assert 0.8 < errors.std() < 1.25, family


@pytest.mark.parametrize(("estimator", "samples"), [(lp.dmc, 10_000), (lp.lmc, 300), (lp.dmc, 300), (lp.lmc, 5)])
def test_an_interval_holds_or_warns(estimator, samples):
    for family, (covered, warned, _) in trials(estimator, 2, samples=samples).items():
        assert np.maximum(covered, warned).mean() >= 0.97, family


def test_both_are_their_formulas_on_the_same_normals(level):
    z = stream_normals(new_key(3), 0, 2).ravel()[:1000]
    theta, m, s, scale = 0.04, 100 * math.exp(0.155 / 4), 0.15, math.exp(-0.00025) / 0.02
    w = lambertw(theta * m * s**2).real
    lambert = -w / s**2 * (np.exp(s * z) - s * z + w / 2)
    for estimator, exponents in ((lp.lmc, lambert), (lp.dmc, -theta * m * np.exp(s * z))):
        found = estimator(STOCK, MARKET, 0.02, samples=1000, rng=3)
        weights = np.exp(exponents)
        assert found.value == pytest.approx(-scale * (logsumexp(exponents) - math.log(1000)), rel=1e-14)
        assert found.standard_error == pytest.approx(
            scale * weights.std(ddof=1) / weights.mean() / 1000**0.5, rel=1e-10
        )
        assert found.effective_samples == pytest.approx(weights.sum() ** 2 / (weights**2).sum(), rel=1e-10)
        assert found.samples == 1000


def test_the_papers_error():
    assert lp.lmc(STOCK, MARKET, 0.5, rng=0).standard_error == pytest.approx(0.0075, rel=0.05)


@pytest.mark.parametrize(("strike", "true"), [(60.3, 1.1412), (62, 3.3017), (65, 8.8980), (70, 18.8722)])
def test_the_second_minimum_of_a_short_put_is_sampled(strike, true):
    put = lp.Put(strike=strike, maturity=0.25, quantity=2)
    assert lp.ask(put, MARKET, 0.5) == pytest.approx(true, abs=5e-5)
    assert sum(covers(lp.lmc(-put, MARKET, 0.5, rng=seed), -true) for seed in range(100)) >= 96


def test_a_narrow_spike_is_found_by_lmc_and_owned_up_to_by_dmc():
    spike = lp.DigitalCall(strike=110, maturity=0.25) - lp.DigitalCall(strike=110.00001, maturity=0.25)
    assert covers(lp.lmc(spike, MARKET, 0.5, rng=0), lp.price(spike, MARKET, 0.5))
    with pytest.warns(lp.SamplingWarning, match="reach the spots"):
        lp.dmc(spike, MARKET, 0.5, rng=0)


def test_dmc_stays_finite_and_warns_once_with_a_count():
    with pytest.warns(lp.SamplingWarning, match=r"2 of 3 .* Use lmc") as caught:
        found = lp.dmc(STOCK, MARKET, [0.01, 0.5, 1e6], rng=0)
    assert len(caught) == 1
    assert np.isfinite(found.value).all()


def test_limits():
    for estimator in (lp.lmc, lp.dmc):
        expired = estimator(STOCK.replace(maturity=0), MARKET, 0.5)
        assert (expired.value, expired.standard_error) == (200, 0)
        assert estimator(0 * STOCK, MARKET, 0.5).value == 0
        for claim in (STOCK, -STOCK, -lp.Call(strike=110, maturity=0.25)):
            estimate = estimator(claim, MARKET, 0, rng=0)
            assert covers(estimate, lp.price(claim, MARKET, 0))
            assert 0 < estimate.standard_error < 0.02 * abs(estimate.value)


def test_tolerance():
    found = lp.lmc(STOCK, MARKET, 0.5, tolerance=[0.1, 0.003], rng=0)
    widths = found.confidence_interval[1] - found.confidence_interval[0]
    assert np.all((widths <= [0.1, 0.003]) & (widths > [0.06, 0.0025]))
    assert found.value[1] == pytest.approx(lp.lmc(STOCK, MARKET, 0.5, samples=found.samples[1], rng=0).value, rel=1e-15)
    with pytest.warns(lp.SamplingWarning, match="stopped at 5,000 samples"):
        assert lp.lmc(STOCK, MARKET, 0.5, tolerance=1e-6, samples=5000, rng=0).samples == 5000


def test_a_narrow_interval_that_cannot_be_trusted_does_not_end_the_run():
    with pytest.warns(lp.SamplingWarning, match="cannot be trusted"):
        assert lp.dmc(STOCK, MARKET, 0.5, tolerance=100, samples=10**5, rng=0).samples == 10**5


def test_confidence_sets_the_width():
    found = lp.lmc(STOCK, MARKET, 0.5, confidence=0.95, rng=0)
    assert found.confidence_interval[1] - found.value == pytest.approx(1.959964 * found.standard_error, rel=1e-6)


def test_instruction_sets_agree_up_to_rounding(lower_level):
    put = -lp.Put(strike=62, maturity=0.25, quantity=2)
    found = lp.lmc(put, MARKET, 0.5, rng=0).value
    lower_level()
    assert found == pytest.approx(lp.lmc(put, MARKET, 0.5, rng=0).value, rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 1}, "samples must be at least 2"),
        ({"samples": 1e14}, "samples must be at most"),
        ({"samples": 2.5}, "samples must be a whole number"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"confidence": 99}, "confidence must be strictly between 0 and 1"),
        ({"rng": "seed"}, "rng must be a seed"),
        ({"executor": 4}, "executor must be a concurrent.futures.Executor"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lp.lmc(STOCK, MARKET, 0.5, **options)


@pytest.mark.parametrize("s", [2.4, 3.5, 6])
@pytest.mark.parametrize("claim", [STOCK, lp.Call(strike=100, maturity=0.25)], ids=["stock", "call"])
def test_a_short_position_with_no_risk_to_charge_for_is_minus_the_long_one(claim, s):
    market = MARKET.replace(vol=2 * s, corr=1)
    short, long = (attempt(lp.lmc, side, market, 0.5, rng=0)[0] for side in (-claim, claim))
    assert covers(short, lp.price(-claim, market, 0.5))
    assert short.standard_error == pytest.approx(long.standard_error, rel=0.2)


def test_an_infinite_mean_is_not_given_as_a_finite_one_in_silence():
    with pytest.warns(lp.SamplingWarning, match="cannot be trusted"):
        lp.lmc(lp.Custom(function=lambda spot: np.exp(np.minimum(spot, 7000) / 10), maturity=1), MARKET, 0, rng=0)


def test_a_payoff_far_below_the_tolerance_need_not_be_reached():
    far = lp.DigitalCall(strike=300, maturity=0.25)
    found = lp.dmc(far, MARKET, 0.5, tolerance=0.01, rng=0)
    assert found.samples == 1024
    assert covers(found, lp.price(far, MARKET, 0.5))


def test_two_problems_make_one_warning():
    with pytest.warns(lp.SamplingWarning, match="cannot be trusted.*It stopped at") as caught:
        lp.dmc(STOCK, MARKET, 0.5, tolerance=0.01, samples=2000, rng=0)
    assert len(caught) == 1


def test_the_short_way_gives_the_bits_of_the_long_one(level):
    market = MARKET.replace(
        corr=[-0.9, 0, 0.8, 1, 0.5, np.nan], vol=[0.3, 0.3, 0.3, 0.3, 1.5, 0.3], dividend_yield=0.02
    )
    claim = STOCK + lp.Cash(maturity=0.25, quantity=-30)
    with ThreadPoolExecutor(1) as executor:
        long = lp.lmc(claim, market, 0.5, samples=3001, rng=7, executor=executor)
    short = lp.lmc(claim, market, 0.5, samples=3001, rng=7)
    one = lp.lmc(claim, MARKET.replace(corr=0.8, dividend_yield=0.02), 0.5, samples=3001, rng=7)
    for name, figure in vars(long).items():
        assert np.array_equal(getattr(short, name), figure, equal_nan=True), name
        assert np.array_equal(getattr(one, name), np.asarray(figure)[..., 2]), name


def test_a_whole_number_gives_the_key_of_its_generator():
    for seed in 0, 5, 2**70:
        assert new_key(seed) == new_key(np.random.default_rng(seed))
    assert new_key(None) != new_key(None)
