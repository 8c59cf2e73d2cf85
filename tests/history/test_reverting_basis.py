"""A reverting basis: its estimates against the truth of made-up pairs, and the honesty of its test."""

import warnings

import numpy as np
import pandas as pd
import pytest
from histories import reverting, walks

import lambertprice as lp
from lambertprice.history._reversion import WEAK, evidence

PRICES = reverting()
ASSET, HEDGE = PRICES["asset"], PRICES["hedge"]


def quietly(prices, **options):
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        return lp.calibrate(prices["asset"], prices["hedge"], basis="reverting", **options)


def test_the_rate_is_that_of_a_plain_regression_less_its_bias():
    asset, hedge = np.log(PRICES.to_numpy()).T
    basis, count = asset - hedge, len(asset) - 1
    design = np.column_stack([np.ones(count), np.diff(hedge), basis[:-1]])
    kept = 1 + np.linalg.lstsq(design, np.diff(basis), rcond=None)[0][2]
    kept += (1 + 3 * kept) / count * (1 - np.corrcoef(np.diff(basis), np.diff(hedge))[0, 1] ** 2)
    found = lp.calibrate(ASSET, HEDGE, basis="reverting")
    assert found.market.reversion == pytest.approx(-252 * np.log(kept), rel=1e-9)
    assert found.market.gap == pytest.approx(basis[-1] - basis[:-1].mean(), abs=1e-12)
    assert found.reversion_p_value <= 0.002


@pytest.mark.parametrize(("options", "dates", "every"), [({}, 1500, 1), ({"halflife": 400}, 2500, 1), ({}, 200, 21)])
def test_estimates_scatter_about_the_truth_by_their_errors(options, dates, every):
    truth = {"reversion": 8.0, "vol": 0.35, "hedge_vol": 0.3, "corr": 0.75}
    estimates, errors = [], []
    for seed in range(120):
        prices = reverting(dates, seed=seed, every=every)
        found = quietly(prices, **options)
        level = np.log(prices["asset"].iloc[-1] / prices["hedge"].iloc[-1] * 40) - found.market.gap
        estimates.append([*(getattr(found.market, name) - value for name, value in truth.items()), level])
        errors.append([found.standard_errors[name] for name in [*truth, "gap"]])
    spread = np.std(estimates, axis=0)
    assert (abs(np.mean(estimates, axis=0)) < 0.35 * spread).all()
    np.testing.assert_allclose(np.mean(errors, axis=0), spread, rtol=0.25)


@pytest.mark.parametrize("kind", ["normal", "fat tails", "calming down", "noisy closes"])
def test_at_most_one_walk_in_twenty_passes(kind):
    rng, passed = np.random.default_rng(0), 0
    for _ in range(400):
        moves = rng.standard_t(3, 756) if kind == "fat tails" else rng.standard_normal(756)
        moves[:150] *= 4 if kind == "calming down" else 1
        found = evidence(moves.cumsum() + 0.5 * (kind == "noisy closes") * rng.standard_normal(756))
        passed += found.statistic > 2 and found.p_value() <= WEAK
    assert 1 <= passed <= 20


def test_a_choice_against_the_evidence_is_warned_of():
    apart = walks()
    with pytest.warns(lp.DataWarning, match=r"'asset' reverts to 'hedge' is weak \(p = 0\.\d+\).*basis='constant'"):
        lp.calibrate(apart["asset"], apart["hedge"], basis="reverting")
    close = reverting(4000)
    for job in (lp.calibrate, lambda *prices: lp.rank_hedges(lp.Stock(maturity=1), *prices, 0.1)):
        with pytest.warns(lp.DataWarning, match="strong evidence that 'asset' reverts to 'hedge'.*basis='reverting'"):
            job(close["asset"], close["hedge"])


def test_a_gap_in_the_dates_does_not_slow_the_rate():
    prices = reverting(3000)
    whole, holed = (quietly(each).market.reversion for each in (prices, prices.iloc[np.r_[:1400, 1700:3000]]))
    assert holed == pytest.approx(whole, rel=0.15)


def test_a_basis_that_never_moves_or_runs_away_has_no_rate():
    for asset in (3 * HEDGE, HEDGE * np.exp(np.linspace(0, 2, len(HEDGE)) ** 3)):
        found = quietly(PRICES.assign(asset=asset))
        assert found.market.reversion == 0 and found.reversion_p_value > 0.5


@pytest.mark.parametrize("hedge", [None, {"a": HEDGE, "b": np.sqrt(HEDGE * ASSET) + 1}])
def test_it_needs_one_hedge(hedge):
    with pytest.raises(ValueError, match="basis='reverting' is for one hedge"):
        lp.calibrate(ASSET, hedge, basis="reverting")


def test_ranked_risk_falls_with_the_maturity():
    far = (HEDGE * walks(PRICES.index, vols=(0.1, 0.1), seed=3)["asset"]).rename("far")
    market = lp.calibrate(ASSET, HEDGE, basis="reverting").market
    for maturity in (0.02, 2.0):
        claim = lp.Stock(maturity=maturity)
        with pytest.warns(lp.DataWarning, match="reverts to 'far' is weak"):
            table = lp.rank_hedges(claim, ASSET, [far, HEDGE], 0.5, basis="reverting")
        decay = 2 * market.reversion * maturity
        fading, once = -np.expm1(-decay) / decay, -2 * np.expm1(-decay / 2) / decay
        risk = np.sqrt(market.vol**2 * (1 - market.corr**2) * fading + market.level_vol**2 * (1 - 2 * once + fading))
        bid, cash = lp.price(claim, market, 0.5), lp.hedge(claim, market, 0.5).hedge
        expected = {"residual_risk": risk, "bid": bid, "hedge": cash, "reversion": market.reversion, "gap": market.gap}
        assert table.index.tolist() == ["hedge", "far"]
        pd.testing.assert_series_equal(
            table.loc["hedge", list(expected)].astype(float), pd.Series(expected, name="hedge"), rtol=1e-6
        )


def test_samples_of_the_basis_are_valid_markets():
    for prices in (PRICES, walks()):
        found = quietly(prices)
        drawn, errors = found.sample(3000, rng=0), found.standard_errors
        high = found.market.reversion + errors["reversion"]
        assert drawn.reversion.min() >= 0 and np.mean(drawn.reversion > high) == pytest.approx(0.159, abs=0.02)
        assert drawn.gap.std() == pytest.approx(errors["gap"], rel=0.05)


def test_level_vol_is_the_deviation_of_the_basis_and_errs_as_it_says():
    pairs = [reverting(750, seed=seed) for seed in range(40)]
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        fits = [lp.calibrate(pair["asset"], pair["hedge"], basis="reverting") for pair in pairs]
    estimates = [fit.market.level_vol for fit in fits]
    assert estimates == pytest.approx([np.log(pair["asset"] / pair["hedge"])[:-1].std() for pair in pairs])
    error = np.mean([fit.standard_errors["level_vol"] for fit in fits])
    assert np.std(estimates) == pytest.approx(error, rel=0.3)
    drawn = fits[0].sample(4000, rng=0)
    assert (drawn.level_vol > 0).tolist() == (drawn.reversion > 0).tolist()
    assert drawn.level_vol[drawn.reversion > 0].std() == pytest.approx(fits[0].standard_errors["level_vol"], rel=0.1)
