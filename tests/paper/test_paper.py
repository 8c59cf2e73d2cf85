"""The reproduction: its verdicts, the paper's errors at their right values, and one whole run."""

import csv
import html
import math
import re
import shutil
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import paper_twins as twin
import pytest
from PIL import Image
from scipy.stats import binom

import lambertprice as lp
from lambertprice.paper import _cac40, _exact_studies, _sampled_studies, reproduce
from lambertprice.paper._checks import AGREES, DIFFERS, SAMPLING, UNCHECKED, Check, printed_figures
from lambertprice.paper._trials import Trials

CAC40 = Path(__file__).parents[3] / "shared" / "prices" / "cac40"
TICKERS = ("TEP", "RMS", "CS", "RI", "VIE", "DSY")
NAMES = ("Teleperformance", "Hermès", "Axa", "Pernod Ricard", "Veolia", "Dassault Systèmes")


@pytest.mark.parametrize(
    ("printed", "ours", "sampling", "verdict"),
    [
        ("48.2", 48.154, (), AGREES),
        ("48.1", 48.154, (), AGREES),
        ("48.2", 48.14, (), DIFFERS),
        ("48.1", 48.21, (), DIFFERS),
        ("-1.189", -1.1899, (), AGREES),
        ("-1.189", -1.1884, (), DIFFERS),
        ("-1.189", 1.189, (), DIFFERS),
        ("2", 3, (), DIFFERS),
        ("0.020", 0.022, (), DIFFERS),
        ("-2.42e-45", -2.425e-45, (), AGREES),
        ("-1.8e-4", -1.92e-4, (), DIFFERS),
        ("<0.01", 0.002, (), AGREES),
        (">2", 2, (), DIFFERS),
        (">=2", 2, (), AGREES),
        ("56.6", 55, (52, 59), SAMPLING),
        ("56.6", 55, (52, 56.5), DIFFERS),
        ("56.6", 58, (56.8, 59), DIFFERS),
        ("56.6", math.nan, (), UNCHECKED),
        ("56.6", 56.6, (0, 99, False), UNCHECKED),
        ("", 1, (), ""),
    ],
)
def test_verdicts(printed, ours, sampling, verdict):
    assert Check("", "", printed, ours, *sampling).verdict == verdict


def by_name(studies):
    return {(study.key, check.quantity, check.case): check for study in studies for check in study.checks}


def gap(exact, approximate):
    return 100 * abs(approximate / exact - 1)


def deterministic_errors():
    """The right value of each figure that needs no sampling and is wrong in print, without the library."""
    errors = {
        ("table_04", f"γ = {aversion}", f"ρ = {corr}"): twin.lower_ratio(twin.held(3, corr, aversion))
        for aversion in (0.5, 4, 15)
        for corr in (-0.8, -0.4, 0, 0.4, 0.8)
    }
    put, end, small = twin.sold_put(1, 0.7, 0.5, 100), twin.held(1, -1, 0.5), twin.held(1, 0.8, 0.5, quantity=1e-10)
    slope = (oracle.deterministic_part(end.replace(corr=-1 + 1e-8)) - oracle.deterministic_part(end)) / 1e-8
    by_corr, by_quantity = gap(oracle.greeks(end)["d_corr"], slope), gap(oracle.price(small), twin.lower(small))
    return errors | {
        ("table_07", "ρ*", "T = 0.1"): twin.cheapest(twin.held(2, 0, 0.2, maturity=0.1)),
        ("table_10", "Situation 1", "ρ = 0.25"): twin.least_strike(twin.held(1, 0.25, 0.5)),
        ("table_10", "Situation 3", "ρ = 0"): twin.least_strike(twin.held(3, 0, 0.5)),
        ("text_correlations", "ρ*", "situation 2, γ = 0.1"): twin.cheapest(twin.held(2, 0, 0.1)),
        ("text_values", "V_D of the put", "situation 1, ρ = 0.7"): twin.utility(
            put, oracle.deterministic_part(put), 75
        ),
        ("text_sensitivities", "Error of D's derivative by ρ (%)", "ρ = -1"): by_corr,
        ("text_sensitivities", "Error of D's derivative by λ (%)", "λ = 0"): by_quantity,
    }


def test_the_deterministic_figures_have_the_printed_digits_but_for_the_known_errors():
    checks, errors = by_name(study() for study in _exact_studies.STUDIES), deterministic_errors()
    assert {name for name, check in checks.items() if check.verdict not in (AGREES, "")} == set(errors)
    for name, right in errors.items():
        assert checks[name].verdict == DIFFERS
        assert checks[name].ours == pytest.approx(right, rel=1e-4 if "derivative" in name[1] else 1e-11)


def test_the_sharper_bound_is_the_one_with_w():
    for p in (twin.held(1, 0, 0.5), twin.held(3, 0.8, 4)):
        assert twin.lower(p) / oracle.price(p) > twin.lower_ratio(p) > math.exp(-twin.variance(p) / 2)


def test_two_percent_for_g_holds_but_not_by_the_theorem():
    checks, v = by_name([_exact_studies.guarantees()]), 0.145
    found, guaranteed = (
        checks["text_bounds", "Most G/p at η²T = 0.145", case].ours for case in ("found", "guaranteed")
    )
    assert guaranteed == pytest.approx(1 + (math.exp(2 * v) - 2 * (1 + v) * math.exp(v / 2) + v + 1) / v)
    positions = [twin.held(1, 0, aversion, maturity=v / 0.09) for aversion in np.geomspace(0.05, 5, 15)]
    assert found == pytest.approx(max(twin.upper(p) / oracle.price(p) for p in positions), abs=1e-4)
    assert found < 1.02 < 1.13 < guaranteed


def test_the_papers_put_estimator_misses_the_second_minimum_and_lmc_does_not():
    p = twin.sold_put(1, 0, 0.5, 62)
    bid, (asks, reach) = oracle.price(p), twin.put_estimates(p, 200, 10_000, np.random.default_rng(0))
    assert p.strike > twin.least_strike(p)
    assert (round(-bid, 2), round(np.median(asks), 2)) == (3.30, 2.89)
    assert np.mean(abs(asks + bid) <= reach) == 0.075
    intervals = [lp.lmc(*p.inputs(), rng=seed).confidence_interval for seed in range(200)]
    assert np.mean([low <= bid <= high for low, high in intervals]) > 0.96


def test_dmcs_true_width_is_the_one_that_it_reports_where_it_is_sound():
    held = *lp.situation(1, 0.5), 0.02
    low, high = lp.dmc(*held, samples=10**6, rng=0).confidence_interval
    assert _sampled_studies._true_width(held, 1e6) == pytest.approx(high - low, rel=0.01)


def test_a_seed_gives_one_study_for_any_workers():
    one, two, other = (
        [(check.ours, check.low) for check in _sampled_studies.put_utilities(Trials(rng, workers)).checks[:15]]
        for rng, workers in zip(map(np.random.default_rng, (0, 0, 1)), (1, 2, 1), strict=True)
    )
    assert one == two != other


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    """Made-up closes under the study's tickers, and the log returns of 2021."""
    folder, rng = tmp_path_factory.mktemp("prices"), np.random.default_rng(0)
    dates = pd.bdate_range("2020-12-01", "2022-01-31")
    common = rng.normal(0.002, 0.008, (len(dates), 1))
    returns = np.hstack([common, common + rng.normal(np.linspace(0.002, -0.004, 12), 0.01, (len(dates), 12))])
    closes = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates.rename("Date"), ["^FCHI", *TICKERS, *"UVWXYZ"])
    for ticker in closes.columns[:7]:
        closes[ticker].rename("Close").to_csv(folder / f"{ticker}{'.PA' * (ticker in TICKERS)}.csv")
    closes.iloc[:, 1:].to_csv(folder / "members.csv")
    return folder, closes.loc["2021"]


def test_the_cac40_study_follows_the_files(prices):
    folder, closes = prices
    checks, returns = by_name(_cac40.studies(folder)), np.log(closes).diff().dropna()
    assert checks["text_cac40", "Spot s0", "index"].ours == pytest.approx(closes.iloc[0, 0])
    vols = returns.std() * math.sqrt(252)
    sharpe = (252 * returns.mean() + vols**2 / 2 + 0.005) / vols
    assert checks["text_cac40", "Volatility η", "index"].ours == pytest.approx(vols["^FCHI"])
    for name, ticker in zip(NAMES, TICKERS, strict=True):
        assert checks["table_08", "Correlation", name].ours == pytest.approx(returns["^FCHI"].corr(returns[ticker]))
        assert checks["table_08", "Sharpe ratio", name].ours == pytest.approx(sharpe[ticker])
    size = int(checks["text_cac40", "Stocks in the cluster", "members"].ours)
    highest = sharpe.iloc[1:].nlargest(size)
    assert 0 < size < 12
    assert checks["text_cac40", "Centre of the cluster", "members"].ours == pytest.approx(highest.mean())
    assert checks["text_cac40", "Named stocks in the cluster", "members"].ours == len(set(highest.index) & set(TICKERS))


def test_the_cluster_alone_needs_the_members(prices, tmp_path):
    folder = shutil.copytree(prices[0], tmp_path / "prices", ignore=shutil.ignore_patterns("members*"))
    unchecked = [name[1] for name, check in by_name(_cac40.studies(folder)).items() if check.verdict == UNCHECKED]
    assert unchecked == ["Centre of the cluster", "Stocks in the cluster", "Named stocks in the cluster"]


def test_table_9_comes_out_with_exchanged_inputs_and_one_sharpe_ratio():
    checks = by_name(_cac40.studies(None))
    for name in NAMES:
        corr, printed = float(checks["table_08", "Correlation", name].printed), checks["table_09", "γ", name]
        fitted = checks["table_09", "The same, at a Sharpe ratio of 2", name].ours
        assert printed.verdict == DIFFERS
        assert Check("", "", printed.printed, fitted).verdict == AGREES
        p = twin.held(1, 0, fitted, quantity=1, maturity=1, spot=5589, drift=0.26, vol=0.14, hedge_drift=0.401)
        assert twin.cheapest(p) == pytest.approx(corr, rel=1e-10)


@pytest.mark.skipif(not CAC40.is_dir(), reason="the downloaded price files are not here")
def test_the_real_closes_exchange_the_indexs_drift_and_vol():
    checks = by_name(_cac40.studies(CAC40))
    figures = [checks["text_cac40", name, "index"].ours for name in ("Spot s0", "Drift ν", "Volatility η")]
    assert figures == pytest.approx([5588.96, 0.252, 0.140], abs=5e-4)
    for name in NAMES:
        corr, sharpe = (checks["table_08", row, name] for row in ("Correlation", "Sharpe ratio"))
        assert corr.ours == pytest.approx(float(corr.printed), abs=0.011)
        assert sharpe.ours == pytest.approx(2.38 if name == "Veolia" else float(sharpe.printed), abs=0.015)


def test_bad_arguments_are_refused_before_anything_is_written(prices, tmp_path):
    out, folder = tmp_path / "out", shutil.copytree(prices[0], tmp_path / "prices")
    with pytest.raises(ValueError, match="workers"):
        reproduce(out, workers=0)
    with pytest.raises(FileNotFoundError, match="is not a folder"):
        reproduce(out, cac40=tmp_path / "absent")
    with pytest.raises(NotADirectoryError, match="not a folder"):
        reproduce(folder / "members.csv")
    (folder / "CS.PA.csv").write_text("Date,Close\n2019-01-02,1\n2019-01-03,2\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"CS\.PA\.csv' has no prices of 2021"):
        reproduce(out, cac40=folder)
    shutil.copy(folder / "members.csv", folder / "CS.PA.csv")
    with pytest.raises(ValueError, match="must hold one instrument"):
        reproduce(out, cac40=folder)
    (folder / "members.csv").rename(folder / "cs.txt")
    with pytest.raises(ValueError, match="several files for CS"):
        reproduce(out, cac40=folder)
    (folder / "RI.PA.csv").unlink()
    with pytest.raises(FileNotFoundError, match="no price file for RI:"):
        reproduce(out, cac40=folder)
    assert not out.exists()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return reproduce(tmp_path_factory.mktemp("paper") / "new" / "folder")


@pytest.fixture(scope="module")
def rows(run):
    found = {}
    for path in run.page.parent.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            found |= {(row["study"], row["quantity"], row["case"]): row for row in csv.DictReader(file)}
    return found


def ours(rows, *name):
    return float(rows[name]["ours"])


def test_every_printed_figure_gets_a_verdict(run, rows):
    printed = {(study, *name): text for study, figures in printed_figures().items() for name, text in figures.items()}
    assert {name: row["printed"] for name, row in rows.items() if row["verdict"]} == printed
    verdicts = [row["verdict"] for row in rows.values()]
    assert run.counts == {verdict: verdicts.count(verdict) for verdict in (AGREES, SAMPLING, DIFFERS, UNCHECKED)}
    for name, row in rows.items():
        if row["verdict"]:
            assert (row["verdict"] == UNCHECKED) == ("(ms)" in name[1] or name[0] in ("table_08", "text_cac40"))


def test_the_files_and_the_page(run):
    names = ["index.html", "text.csv", "lmc_against_dmc.png"]
    names += [f"table_{n:02}.csv" for n in range(1, 12)] + [f"figure_{n}.png" for n in range(1, 10)]
    assert set(run.files) == set(run.page.parent.iterdir()) == {run.page.parent / name for name in names}
    for path in run.page.parent.glob("*.png"):
        with Image.open(path) as image:
            assert 0.02 < np.mean(np.asarray(image.convert("L")) < 200) < 0.2
    page = run.page.read_text(encoding="utf-8")
    assert page.count("<img ") == 10
    assert re.findall(r"<h3>Table (\d+)", page) == [str(n) for n in range(1, 12)]
    assert page.partition('">All that differs</h2>')[2].count("<tr>") == 1 + run.counts[DIFFERS]
    assert "≠ 61.069" in page
    assert html.escape("<0.01") in page


def test_the_sampled_tables_differ_only_at_the_known_errors(rows):
    sampled = ("table_02", "table_03", "table_05", "table_06", "table_11", "text_widths")
    differing = {name for name, row in rows.items() if name[0] in sampled and row["verdict"] == DIFFERS}
    known = {
        ("table_03", "DMC: n", "ρ = -0.9"),
        ("table_05", "V, low end", "ρ = -0.5"),
        ("table_05", "V, high end", "ρ = -0.2"),
        ("table_05", "V_D", "ρ = 0.5"),
        ("table_05", "V_G", "ρ = 0.2"),
        ("table_05", "V_G", "ρ = 0.5"),
        ("table_06", "Situation 1", "ρ = 0.04"),
        ("table_06", "Situation 1, low end", "ρ = 0.04"),
        *(("table_11", f"V, {end} end", f"ρ = {corr}") for end in ("low", "high") for corr in (-0.25, 0.5)),
    }
    # Where DMC stops is a rare event in its tails, so a few dozen runs may miss what the paper met.
    assert known <= differing
    assert all(name[1] == "DMC: n" for name in differing - known)
    assert len(differing - known) <= 2
    for name, row in rows.items():
        if name[0] in sampled and name[1] in ("D", "G", "V_D", "V_G") and name not in known:
            assert row["verdict"] == AGREES


def test_the_value_functions_are_the_oracles(rows):
    for corr in (-0.5, 0.2, 0.5):
        p = twin.held(2, corr, 0.1)
        for quantity, bid in (("V", oracle.price(p)), ("V_D", twin.lower(p)), ("V_G", twin.upper(p))):
            assert ours(rows, "table_05", quantity, f"ρ = {corr}") == pytest.approx(twin.utility(p, bid), rel=1e-9)
    for corr in (-0.25, 0.5):
        p = twin.sold_put(1, corr, 0.5, 100)
        assert ours(rows, "table_11", "V", f"ρ = {corr}") == pytest.approx(twin.utility(p, oracle.price(p), 75))


def test_the_hedging_figures_are_a_plain_simulations(rows):
    p, paths = twin.held(2, -0.8, 0.1), 10_000
    wealth = twin.hedged(p, paths, 200, np.random.default_rng(0))
    utility = -np.exp(-0.1 * wealth) / 0.1
    assert ours(rows, "table_05", "E_D", "ρ = -0.8") == pytest.approx(utility.mean(), abs=4 * utility.std() / 100)
    assert ours(rows, "table_05", "Deviation of the utility", "ρ = -0.8") == pytest.approx(utility.std(), rel=0.05)
    for quantity, corr in (("Situation 2", p.corr), ("Situation 2, paying the bid at ρ*", twin.cheapest(p))):
        share = np.mean(wealth >= oracle.price(p.replace(corr=corr)) * math.exp(p.rate * p.maturity))
        assert ours(rows, "table_06", quantity, "ρ = -0.8") == pytest.approx(share, abs=0.02)
    # The printed 0.998 takes more than 10 losses in 10,000 paths.
    assert binom.sf(10, paths, 1 - ours(rows, "table_06", "Situation 1", "ρ = 0.04")) < 1e-3


def test_the_printed_variances_are_too_low_for_dmc_and_too_high_for_lmc(rows):
    p = twin.held(1, 0, 0.5)
    c, s, y = twin.w(p) / twin.variance(p), math.sqrt(twin.variance(p)), np.linspace(-10, 10, 2001)
    weights, density = np.exp(-c * (np.expm1(s * y) - s * y)), np.exp(-(y**2) / 2)
    relative = np.average(weights**2, weights=density) / np.average(weights, weights=density) ** 2 - 1
    direct = np.exp(-twin.median(p) * np.exp(s * np.random.default_rng(0).standard_normal((300, 10_000))))
    right = {"LMC": relative / 0.5**2 / 10_000, "DMC": np.var(np.log(direct.mean(axis=1)) / 0.5)}
    for name, variance in right.items():
        for claim in ("stock", "put"):
            assert ours(rows, "text_variances", f"Variance of {name}", claim) == pytest.approx(variance, rel=0.4)
            assert rows["text_variances", f"Variance of {name}", claim]["verdict"] == DIFFERS


def test_dmcs_narrow_intervals_miss_and_warn_where_lmcs_hold(rows):
    for corr in (-0.2, 0, 0.2):
        assert ours(rows, "table_03", "LMC: intervals that hold the price (%)", f"ρ = {corr}") >= 93
        assert ours(rows, "table_03", "DMC: intervals that hold the price (%)", f"ρ = {corr}") <= 25
        assert ours(rows, "table_03", "DMC: runs that warn (%)", f"ρ = {corr}") == 100
