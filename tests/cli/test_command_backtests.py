"""The command's backtests: one for one, a desk's rules, sweeps and ledgers."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from command import answer, refusal, run

import lambertprice as lp
from lambertprice import examples

PAIR = "backtest --asset jet_fuel.csv --hedge diesel.csv --quantity 5e6 --maturity 2m --rate 4%"
LINE = f"{PAIR} --risk-aversion 3e-7"
FUEL = lp.Stock(quantity=5e6, maturity=2 / 12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in examples.NAMES:
        shutil.copy(examples.path(name), tmp_path)
    monkeypatch.chdir(tmp_path)


def backtested(*hedges, **settings):
    asset, *others = (lp.read_prices(f"{name}.csv") for name in ("jet_fuel", *hedges))
    return lp.backtest(FUEL, asset, others, 3e-7, rate=0.04, **settings)


def test_one_for_one_is_always_reported_and_adds_no_rows():
    found = answer(f"{LINE} --strategy exact")
    deviation = backtested("diesel", strategies=["one_for_one"])["pnl"].std()
    assert found["strategies"]["one_for_one"]["deviation"] == pytest.approx(deviation)
    assert {row["strategy"] for row in found["rows"]} == {"exact"}


def test_it_is_said_plainly_when_one_for_one_wins():
    """A hedge that is the asset times a noise that does not build up: daily returns call for too small a hedge."""
    jet = lp.read_prices("jet_fuel.csv").iloc[:, 0]
    (jet * (1 + 0.01 * (-1) ** pd.Series(range(len(jet)), jet.index))).rename("noisy").to_csv("noisy.csv")
    (jet**2).rename("geared").to_csv("geared.csv")
    for name, won in (("noisy", True), ("geared", False)):
        line = f"{LINE.replace('diesel', name)} --strategy exact"
        assert answer(line)["one_for_one_won"] is won
        assert ("beat the model" in " ".join(run(line).out.split())) is won


def test_a_basket_is_set_against_its_first_hedge():
    found = answer(f"{LINE} --hedge wti.csv --hedge-cost 5bp 1% --start 2024")["strategies"]
    own = backtested("diesel", "wti", cost={"diesel": 5e-4, "wti": 0.01}, start="2024", strategies=["exact"])
    assert found["exact"]["mean"] == pytest.approx(own["pnl"].mean())
    assert found["one_for_one"]["starts"] == found["exact"]["starts"]


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--refit 5 --halflife 60 --lot 42k", {"refit": 5, "halflife": 60, "lot": 42e3}),
        ("--band 2e5 --rebalance edge --cost 5bp", {"band": 2e5, "rebalance": "edge", "cost": 5e-4}),
        ("--band auto --cost 5bp", {"band": "auto", "cost": 5e-4}),
        ("--basis reverting", {"basis": "reverting"}),
    ],
)
@pytest.mark.filterwarnings("ignore::lambertprice.DataWarning")
def test_a_desks_rules_are_passed_on(flags, settings):
    rows = answer(f"{LINE} --strategy exact --start 2024-09 {flags}")["rows"]
    assert [row["pnl"] for row in rows] == backtested("diesel", strategies=["exact"], start="2024-09", **settings)[
        "pnl"
    ].tolist()


def test_several_values_make_a_sweep():
    line = f"{PAIR} --start 2024 --relative-risk-aversion 3 --wealth 10m"
    found = answer(f"{line} --window 100 200 --refit none 10 --band 0 auto --cost 5bp --out sweep.csv")
    assert len(found["sweep"]) == len(pd.read_csv("sweep.csv")) == 8 * 4 and found["window"] == [100, 200]
    (row,) = (
        x for x in found["sweep"] if (x["window"], x["refit"], x["band"], x["strategy"]) == (200, 10, "auto", "exact")
    )
    alone = answer(f"{line} --window 200 --refit 10 --band auto --cost 5bp")["strategies"]["exact"]
    assert {key: row[key] for key in alone} == pytest.approx(alone)
    assert any("flatter" in text for text in found["warnings"])
    assert run(f"{line} --window 100 200 --cost 0 5bp --report sweep.html").status == 0


def test_a_ledger_ends_on_the_backtests_pnl():
    line = f"{LINE} --cost 5bp --refit 10"
    days = answer(f"{line} --ledger 2024-03-01 --plot days.svg --out days.xlsx --report days.html")["ledger"]
    (row,) = (x for x in answer(line)["rows"] if (x["start"], x["strategy"]) == ("2024-03-01", "exact"))
    assert (days[0]["date"], days[-1]["date"], days[-1]["pnl"]) == (row["start"], row["end"], pytest.approx(row["pnl"]))
    assert Path("days.svg").exists() and len(pd.read_excel("days.xlsx", engine="openpyxl")) == len(days)
    *causes, total = (
        float(text.split()[-1].replace(",", ""))
        for text in run(f"{line} --ledger 2024-03-01").out.split("comes from\n")[1].split("\n\n")[0].splitlines()
    )
    assert sum(causes) == pytest.approx(total, abs=3) and total == pytest.approx(row["pnl"], abs=1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--maturity 2026-01-01", "a backtest starts on many days"),
        ("--average 3m", "has begun before the start"),
        ("--claim collar:90%:costless", "cannot solve a costless strike"),
        ("--ledger 2024-03-01 --window 100 200", "give one value of window"),
        ("--ledger 2024-03-01 --strategy exact none", "give one --strategy"),
        ("--plot days.png", "--plot would be ignored"),
        ("--rebalance edge", "--rebalance would be ignored"),
        ("--hedge-cost 1bp 2bp", "2 values for 1 hedge"),
        ("--band wide", "It may also be 'auto'"),
    ],
)
def test_bad_backtests(flags, words):
    assert words in refusal(f"{LINE} {flags}")


def test_a_ledger_that_starts_too_early_or_too_late_names_a_start_that_works():
    starts = backtested("diesel", strategies=["none"])["start"].dt.date
    early, late = (refusal(f"{LINE} --ledger {day}") for day in ("2019-06-01", "2024-12-20"))
    assert "--ledger is 2019-06-01" in early and f"the next start is {starts.min()}" in early
    assert "--ledger is 2024-12-20" in late and f"the last start is {starts.max()}" in late


def test_a_reverting_ranking_shows_its_evidence_and_speaks_of_no_basket():
    line = "rank --asset jet_fuel.csv --candidates diesel.csv wti.csv --quantity 5m --maturity 1 --risk-aversion 3e-7"
    constant, reverting = (run(f"{line} --basis {basis}").out for basis in ("constant", "reverting"))
    assert "The basket" in constant and "basket" not in reverting
    for row in answer(f"{line} --basis reverting")["candidates"]:
        shown = next(text for text in reverting.split("Least risk")[1].splitlines() if row["candidate"] in text).split()
        expected = [row["reversion"], row["reversion_p_value"]]
        assert [float(shown[-3]), float(shown[-1])] == pytest.approx(expected, rel=0.05)


def test_futures_have_their_lots_margin_and_effectiveness():
    line = "backtest --asset jet_fuel.csv --hedge diesel_futures.csv --quantity -3m --maturity 1m..3m:1m --average 1m"
    line += " --risk-aversion 5e-8 --cost 5bp --lot 42k --depth 2"
    result, printed = (each(f"{line} --ledger 2024-03-01") for each in (answer, run))
    days = pd.DataFrame(result["ledger"])
    claim, hedge = days["claim_pnl"][1:], days["hedge_pnl"][1:]
    right = {"r_squared": claim.corr(hedge) ** 2, "slope": claim.cov(hedge) / claim.var()}
    assert result["effectiveness"] == pytest.approx(right | {"dollar_offset": -hedge.sum() / claim.sum()})
    assert f"had lost {-days['margin'].min():,.0f}" in " ".join(printed.out.split())
    assert "2024-05  2024-03-01" in printed.out and days["roll_cost"].sum() > 0
    summary = answer(f"{line} --report year.html")["strategies"]["min_variance"]
    assert summary["worst_margin"] <= days["margin"].min() and 0 < summary["roll_cost"] < 5e-4 * summary["turnover"]
    page = Path("year.html").read_text(encoding="utf-8")
    assert f"{summary['worst_margin']:,.0f}" in page and "Cost of rolls" in page


def test_a_backtest_on_a_terminal_shows_progress_once_it_is_slow(monkeypatch):
    monkeypatch.setattr("lambertprice.cli.parsing.options.Options.progress", lambda self, long: long)
    assert "backtest [" not in run(LINE).err
    monkeypatch.setattr("lambertprice.cli.commands.backtest.IF_SLOW", 1e-9)
    assert "backtest [" in run(LINE).err
