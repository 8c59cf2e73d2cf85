"""The command on price files, and the files that it writes."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command import answer, refusal, run

import lambertprice as lp
from lambertprice import examples

PRICES = Path(__file__).parents[3] / "shared" / "prices"
downloads = pytest.mark.skipif(not PRICES.is_dir(), reason="the downloaded price files are absent")

FUEL = "--quantity 5e6 --maturity 3m --rate 4% --risk-aversion 3e-7"
PAIR = f"--asset jet_fuel.csv --hedge diesel.csv {FUEL}"
TRICKY = '=1+1<script>alert("$x^$")</script>\x1b[31m'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in examples.NAMES:
        shutil.copy(examples.path(name), tmp_path)
    monkeypatch.chdir(tmp_path)


def prices(*names):
    return pd.concat([lp.read_prices(f"{name}.csv") for name in names], axis=1, sort=True)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


@downloads
def test_the_worked_block():
    files = ("--asset", PRICES / "cac40/CS.PA.csv", "--hedge", PRICES / "cac40/FCHI.csv")
    found = answer(
        "price --start 2021 --end 2023-12-28 --quantity 200000 --maturity 1.5 --rate 3% --risk-aversion 3e-7", *files
    )
    fitted = [found["market"][name] for name in ("vol", "hedge_vol", "corr")]
    assert fitted == pytest.approx([0.222207, 0.171858, 0.732496], abs=5e-7)
    assert [found["price"], found["dlom"]["unhedged_price"]] == pytest.approx([5_117_261.50, 4_966_440.10], abs=0.005)
    assert found["hedge"]["hedge"] == pytest.approx(-4_715_624, abs=0.5)


@downloads
def test_the_worked_fuel():
    files = ("--asset", PRICES / "oil/DJFUELUSGULF.csv", "--hedge", PRICES / "oil/DDFUELUSGULF.csv")
    found = answer(f"price --start 2021 --end 2024 {FUEL}", *files)
    assert found["price"] == pytest.approx(10_841_043.34, abs=0.005)
    assert found["hedge"]["hedge"] == pytest.approx(-10_402_248, abs=0.5)
    assert answer(f"rank --start 2021 --end 2024 {FUEL}", *files)["candidates"][0]["bid"] == pytest.approx(
        found["price"]
    )
    tested = answer(f"backtest --start 2022-01-04 --end 2024 --cost 0.05% {FUEL}", *files)["strategies"]
    assert tested["none"]["starts"] == 684
    assert [tested[name]["deviation"] for name in ("none", "min_variance")] == pytest.approx([3.11e6, 0.88e6], abs=1e4)


@downloads
def test_a_negative_price_names_the_flags_that_avoid_it():
    said = refusal(
        f"price {FUEL}", "--asset", PRICES / "oil/DJFUELUSGULF.csv", "--hedge", PRICES / "oil/DCOILWTICO.csv"
    )
    assert all(words in said for words in ("2020-04-20", "--start", "--end"))


def test_the_market_is_that_of_the_shared_dates():
    found = answer(f"price {PAIR} --start 2023 --end 2024-02")
    joined = prices("jet_fuel", "diesel").dropna().loc["2023":"2024-02-29"]
    returns = np.log(joined).diff()
    assert found["market"]["corr"] == pytest.approx(returns.corr().iloc[0, 1], rel=1e-12)
    assert found["market"]["vol"] == pytest.approx(returns.std().iloc[0] * 252**0.5, rel=1e-12)
    assert (found["market"]["spot"], found["calibration"]["as_of"]) == (joined.iloc[-1, 0], "2024-02-29")
    assert found["dlom"]["hedged"] == pytest.approx(1 - found["price"] / 5e6 / joined.iloc[-1, 0])


def test_no_hedge_and_overrides():
    hedged, alone = answer(f"price {PAIR}"), answer(f"price --asset jet_fuel.csv --no-hedge {FUEL}")
    assert alone["price"] == pytest.approx(hedged["dlom"]["unhedged_price"], rel=1e-12)
    assert (alone["hedge"]["total"], alone["simulation"]["strategy"]) == (0, "none")
    changed = answer(f"price {PAIR} --corr 0.5 --spot 3 --carry 1%")["market"]
    assert changed == hedged["market"] | {"corr": 0.5, "spot": 3, "drift": 0.03}


def test_one_file_may_hold_the_asset_and_its_hedges():
    prices("wti", "jet_fuel", "diesel").to_csv("all.csv")
    pair, basket = answer(f"price {PAIR}"), answer(f"price {PAIR} --hedge wti.csv")
    assert (
        answer(f"price --asset all.csv --asset-column jet_fuel --hedge-column diesel {FUEL}")["price"] == pair["price"]
    )
    rest = answer(f"price --asset all.csv --asset-column jet_fuel --hedge all.csv {FUEL}")
    assert (rest["calibration"]["hedges"], rest["price"]) == (["wti", "diesel"], pytest.approx(basket["price"]))
    assert "choose one with --asset-column" in refusal(f"price --asset all.csv --hedge diesel.csv {FUEL}")


def test_each_side_has_its_own_reading_flags():
    files = "--asset share.csv --hedge index.csv --maturity 1 --risk-aversion 1e-3"
    assert "--asset-column or --hedge-column" in refusal(f"price {files} --column Open")
    assert [each["field"] for each in answer(f"price {files} --asset-column Open")["files"]] == ["Open", "Price"]
    Path("a.csv").write_text(
        "date;a\n01/02/2024;1,234\n02/02/2024;1,301\n05/02/2024;1,275\n06/02/2024;1,250\n", encoding="utf-8"
    )
    Path("b.csv").write_text(
        "date;b\n02/01/2024;2,100\n02/02/2024;2,210\n02/05/2024;2,190\n02/06/2024;2,110\n", encoding="utf-8"
    )
    line = "price --asset a.csv --hedge b.csv --maturity 1 --risk-aversion 1"
    assert "decimal=" not in (said := refusal(line)) and said.endswith("--asset-decimal . or ,")
    found = answer(f"{line} --decimal , --hedge-decimal . --dayfirst --no-hedge-dayfirst")
    assert (found["market"]["spot"], found["calibration"]["observations"]) == (1.25, 3)


def test_sheets_and_files_of_one_name():
    with pd.ExcelWriter("both.xlsx") as workbook:
        for name in ("jet_fuel", "diesel"):
            prices(name).set_axis(["Close"], axis=1).to_excel(workbook, sheet_name=name)
    found = answer(f"price --asset both.xlsx --asset-sheet jet_fuel --hedge-sheet diesel {FUEL}")
    assert found["price"] == answer(f"price {PAIR}")["price"]
    for name in ("wti", "diesel"):
        Path(name).mkdir()
        prices(name).set_axis(["Close"], axis=1).to_csv(f"{name}/close.csv")
    ranked = answer(f"rank --asset jet_fuel.csv --candidates wti/close.csv diesel/close.csv {FUEL}")["candidates"]
    assert [row["candidate"] for row in ranked[1:]] == ["close (diesel/close.csv)", "close (wti/close.csv)"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"price --asset gone.csv --no-hedge {FUEL}", "--asset: gone.csv: No such file"),
        (f"price --asset jet_fuel.csv {FUEL}", "--hedge is missing"),
        (f"price --hedge diesel.csv {FUEL}", "--asset is missing"),
        (f"price --asset wti.csv --hedge wti.csv {FUEL}", "nothing but the asset itself"),
        (
            f"rank --asset wti.csv --candidates . {FUEL}",
            "--candidates: .: " + ("Permission denied" if os.name == "nt" else "Is a directory"),
        ),
        (f"price {PAIR} --sheet Data", "--sheet would be ignored"),
        (f"price {PAIR} --drift-model historical --carry 1%", "--carry would be ignored"),
        (f"price {PAIR} --start 01/02/2023", "--start must be a date"),
        (f"price {PAIR} --end 2023-02-30", "--end must be a date"),
        (f"price {PAIR} --start 2024 --end 2023", "--start 2024-01-01 is after --end 2023-12-31"),
        (f"price {PAIR} --hedge wti.csv brent.csv --hedge-column a b", "2 names for 3 files"),
        (f"backtest {PAIR} --out diesel.csv", "would overwrite an input"),
        ("price --book book.csv --claim put:90", "--claim must be one plain name"),
        ("paper --out book.csv", "--out book.csv is a file"),
        ("paper --out paper --cac40 gone", "--cac40 gone is not a folder"),
        ("price --book book.csv --lmc", "--lmc would be ignored"),
        ("price --book book.csv --out priced.txt", "--out must be a file name"),
    ],
)
def test_bad_input(line, words):
    assert words in refusal(line)


def test_two_fields_of_one_file_are_two_hedges():
    found = answer(f"price --asset index.csv --hedge share.csv share.csv --hedge-column Open Close {FUEL} --paths 10")
    assert [each["field"] for each in found["files"][1:]] == ["Open", "Close"] and len(found["market"]["corr"]) == 2


def test_paper_hands_on_its_flags_and_reports_the_verdicts(monkeypatch):
    """The reproduction itself is slow, and has its own tests."""
    calls = []

    def reproduce(out, **settings):
        calls.append((out, settings))
        return lp.paper.Reproduction(Path(out, "index.html"), (Path(out, "index.html"),), {"agrees": 1234})

    monkeypatch.setattr("lambertprice.cli.commands.paper.reproduce", reproduce)
    found = answer("paper --out made --cac40 . --rng 5 --workers -1 --progress")
    assert calls == [("made", {"cac40": ".", "rng": 5, "workers": -1, "progress": True})]
    assert (found["page"], found["counts"]) == (str(Path("made/index.html")), {"agrees": 1234})
    assert "1,234" in run("paper --out made").out


def test_rank_sets_a_relative_strike_from_the_spot_in_use():
    line = f"rank --asset jet_fuel.csv --candidates wti.csv diesel.csv {FUEL} --claim put:90% --end 2023 --out rank.csv"
    found, joined = answer(line), prices("jet_fuel", "wti", "diesel").dropna().loc[:"2023"]
    put = lp.Put(strike=0.9 * joined.iloc[-1, 0], quantity=5e6, maturity=0.25)
    table = lp.rank_hedges(put, joined["jet_fuel"], joined[["wti", "diesel"]], 3e-7, rate=0.04)
    assert {row["candidate"]: row["bid"] for row in found["candidates"]} == pytest.approx(table["bid"].to_dict())
    assert [float(row["bid"]) for row in rows_of("rank.csv")] == [row["bid"] for row in found["candidates"]]


def test_backtest_passes_every_setting():
    found = answer(
        f"backtest {PAIR} --claim put:95% --strategy min_variance --window 100 --start 2023 --end 2024-06 --cost 0.1% "
        "--band 1e4 --speculate --drift-model historical --every 1 --futures"
    )
    table = lp.backtest(
        lambda spot: lp.Put(strike=0.95 * spot, quantity=5e6, maturity=0.25),
        *(prices("jet_fuel"), prices("diesel"), 3e-7),
        strategies=["min_variance"],
        window=100,
        start="2023",
        end="2024-06",
        cost=0.001,
        band=1e4,
        speculate=True,
        drift_model="historical",
        futures=True,
        rate=0.04,
    )
    assert [row["pnl"] for row in found["rows"]] == table["pnl"].tolist()
    assert found["strategies"]["min_variance"]["deviation"] == pytest.approx(table["pnl"].std())


def test_a_fuel_buyer_is_ranked_and_backtested():
    buyer = PAIR.replace("5e6", "-5e6")
    assert {row["bid"] for row in answer(f"rank {buyer}")["candidates"]} == {"-inf"}
    found = answer(f"backtest {buyer} --out rows.csv")
    assert (list(found["strategies"]), found["rows"]) == (["min_variance", "none", "one_for_one"], None)
    assert len(rows_of("rows.csv")) == 2 * found["strategies"]["none"]["starts"]


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
@pytest.mark.posix
def test_an_input_is_safe_under_another_name(link):
    link(Path("other.csv"), "book.csv")
    assert "would overwrite an input" in refusal("price --book book.csv --out other.csv")
    assert Path("book.csv").read_bytes() == examples.path("book").read_bytes()


def test_names_from_files_stay_text():
    prices("diesel").set_axis([TRICKY], axis=1).to_csv("odd.csv")
    line = f"rank --asset jet_fuel.csv --candidates odd.csv wti.csv {FUEL}"
    out = run(f"{line} --out rank.csv").out
    assert "<script>" in out and "\x1b" not in out
    assert rows_of("rank.csv")[1]["candidate"] == "'" + TRICKY
    assert run(f"{line} --out rank.xlsx").status == 0
    assert openpyxl.load_workbook("rank.xlsx").active["A3"].data_type == "s"


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("--quantity 5,000,000 --maturity 73d --rate 400bp", "--quantity 5e6 --maturity 0.2 --rate 0.04"),
        ("--quantity 200K --maturity 3mo", "--quantity 2e5 --maturity 0.25"),
        ("--quantity 1,200.5 --maturity 2yrs", "--quantity 1200.5 --maturity 2"),
    ],
)
def test_numbers_as_a_desk_types_them(typed, plain):
    line = "price --spot 2 --vol 0.3 --no-hedge --relative-risk-aversion 3 --wealth"
    first, *others = (
        answer(f"{line} {rest}") | {"inputs": None} for rest in (f"1.5bn {typed}", f"1500m {plain}", f"1.5e9 {plain}")
    )
    assert others == [first, first]


def test_doubtful_numbers_are_not_taken_in_silence():
    line = "price --spot 2 --vol 0.3 --no-hedge --risk-aversion 0.1"
    assert "no commas" in refusal(f"{line} --maturity 1 --quantity 200,000")
    assert answer(f"{line} --maturity 18")["notes"][0].startswith("--maturity 18 is taken as years")
    assert not answer(f"{line} --maturity 18y")["notes"]


def test_a_fuel_buyer_is_told_how_much_to_hold():
    line = f"rank {PAIR.replace('5e6', '-5e6')}"
    market = lp.calibrate(prices("jet_fuel"), prices("diesel")).market
    cash = 5e6 * market.spot * market.corr * market.vol / market.hedge_vol
    assert [row["min_variance_hedge"] for row in answer(line)["candidates"]] == pytest.approx([cash, cash])
    assert f"{cash:,.0f}" in run(line).out


def test_refusals_name_a_cure_that_works_in_the_shell():
    diesel = prices("diesel")
    assert refusal(f"backtest {PAIR} --window 5000").endswith("a shorter --window")
    diesel.resample("MS").last().to_csv("diesel.csv")
    prices("jet_fuel").resample(pd.offsets.MonthEnd()).last().to_csv("monthly.csv")
    assert "dated differently" in refusal(f"price {PAIR.replace('jet_fuel', 'monthly')}")
    diesel.pct_change().to_csv("diesel.csv")
    assert "as returns or spreads are" in refusal(f"price {PAIR}")
    diesel.iloc[50] = -1.0
    diesel.to_csv("diesel.csv")
    assert refusal(f"price {PAIR}").endswith("that row")


def test_a_forgotten_quantity_gets_a_note():
    line = "price --asset jet_fuel.csv --no-hedge --maturity 1 --risk-aversion 3e-7"
    assert answer(line)["notes"][0].startswith("--quantity is 1 by default")
    assert not answer(f"{line} --quantity 1")["notes"]
