"""Saved cases, and what the JSON keeps for doing a run again."""

import hashlib
import math
import os
import shutil
import tomllib
from pathlib import Path

import pytest
from command import answer, refusal, run

import lambertprice as lp

FILES = "--asset share.csv --hedge index.csv"
HOLDER = "--quantity 200k --rate 3% --risk-aversion 3e-7 --paths 100"
BLOCK = f"price {FILES} {HOLDER} --maturity 2025-12-31"

pytestmark = pytest.mark.usefixtures("example_folder")


def figures(found):
    return {key: x for key, x in found.items() if key not in ("inputs", "checksums", "files", "notes")}


def test_a_case_of_format_one_is_still_read():
    Path("prices").mkdir()
    for name in ("share.csv", "index.csv"):
        shutil.move(name, "prices")
    shutil.copy(Path(__file__).with_name("format_1.toml"), ".")
    found = answer("price --case format_1.toml")
    market = lp.calibrate(*(lp.read_prices(f"prices/{name}.csv") for name in ("share", "index")), rate=0.03).market
    claim = lp.Stock(quantity=[1e5, 5e4, 5e4], maturity=[181 / 365, 1, 546 / 365]).sum()
    claim += lp.Put(strike=35, quantity=2e5, maturity=1)
    assert found["price"] == pytest.approx(lp.price(claim, market, 3 / 48.7e6), rel=1e-12)
    assert found["greeks"] and found["inputs"]["dayfirst"] is False
    assert [text for text in found["notes"] if "share.csv has changed since the case was saved" in text]


def test_a_case_of_format_one_keeps_its_figures_and_says_why():
    inputs = "spot = 20\nvol = 0.6\nrate = 0.04\nno_hedge = true\nquantity = 1e5\nmaturity = 4\npaths = 10\n"
    Path("old.toml").write_text(f"format = 1\n[inputs]\n{inputs}relative_risk_aversion = 3\nwealth = 2.5e6\n", "utf-8")
    old = answer("price --case old.toml --save new.toml")
    assert old["risk_aversion"] == 3 / 2.5e6 == answer("price --case new.toml")["risk_aversion"]
    assert "format 1" in old["notes"][0] and "--wealth-at today" in old["notes"][0]
    corrected = answer("price --case old.toml --wealth-at today")
    assert corrected["risk_aversion"] == pytest.approx(3 / 2.5e6 / math.exp(0.16))
    assert "wealth-at" not in str(corrected["notes"] + answer("price --case old.toml --risk-aversion 1e-6")["notes"])


def test_a_reverting_basis_of_format_one_keeps_a_level_that_stands_still():
    inputs = "asset = 'jet_fuel.csv'\nhedge = 'diesel.csv'\nbasis = 'reverting'\nmaturity = 1\nrisk_aversion = 0.1\n"
    Path("old.toml").write_text(f"format = 1\n[inputs]\n{inputs}paths = 10\nsteps = 2\ndraws = 0\n", "utf-8")
    old, corrected = (answer(f"price --case old.toml {flag}") for flag in ("", "--basis reverting"))
    assert old["market"]["level_vol"] == 0 < corrected["market"]["level_vol"] and "format 1" in old["notes"][0]
    assert "figures differ" in " ".join(answer("rank --case old.toml")["notes"])


def test_a_case_of_format_two_is_still_read():
    shutil.copy(Path(__file__).with_name("format_2.toml"), ".")
    kept = tomllib.loads(Path("format_2.toml").read_text("utf-8"))["result"]
    again = answer("price --case format_2.toml")
    assert again["price"] == pytest.approx(kept["value"], rel=1e-9) and again["inputs"]["quantity"] == "200k"
    Path("share.csv").rename("newer.csv")
    rolled = answer("price --case format_2.toml --roll-to 2024-12-31 --asset newer.csv")
    assert (rolled["roll"]["last_value"], rolled["quantity"]) == (kept["value"], 1e5)
    assert rolled["legs"][-1]["strike"] == pytest.approx(kept["costless_strike"], rel=1e-11)


@pytest.mark.parametrize(
    "line",
    [
        BLOCK,
        "simulate --situation 2 --corr 0.8 --risk-aversion 0.1 --paths 100 --no-speculate --claim '-put:90%'",
        "rank --asset jet_fuel.csv --candidates diesel.csv wti.csv --quantity 5m --maturity 3m --risk-aversion 3e-7",
        "backtest --asset jet_fuel.csv --hedge diesel.csv --maturity 1m --start 2024-10 --risk-aversion 0.1",
        "price --book book.csv",
        "dlom --vol 30% 40% --maturity 1 2 --rate 1%",
    ],
)
def test_a_saved_case_gives_the_same_answer(line):
    first, again = answer(f"{line} --save case.toml"), answer(f"{line.split()[0]} --case case.toml")
    assert again.pop("inputs").items() >= first.pop("inputs").items()
    assert again == first


def test_the_json_has_the_version_the_inputs_as_typed_and_checksums():
    found = answer(f"{BLOCK} --workers 2")
    assert (found["version"], found["valuation_date"], found["day_count"]) == (
        lp.__version__,
        "2024-12-31",
        "Actual/365 Fixed",
    )
    assert found["inputs"] == {
        "asset": "share.csv",
        "hedge": "index.csv",
        "quantity": "200k",
        "rate": "3%",
        "risk_aversion": "3e-7",
        "paths": "100",
        "maturity": "2025-12-31",
    }
    assert found["checksums"][1]["checksum"] == "sha256:" + hashlib.sha256(Path("index.csv").read_bytes()).hexdigest()


def test_a_case_moves_with_its_files(monkeypatch):
    odd = 'pri "ces" é' if os.name == "posix" else "pri ces é"
    for place in (f"job/{odd}", "job/cases", "elsewhere"):
        Path(place).mkdir(parents=True)
    shutil.move("share.csv", f"job/{odd}")
    line = f"price --no-hedge {HOLDER} --maturity 1 --save job/cases/q4.toml --asset"
    first = answer(line, Path("job", odd, "share.csv").resolve())
    assert tomllib.loads(Path("job/cases/q4.toml").read_text("utf-8"))["inputs"]["asset"] == f"../{odd}/share.csv"
    shutil.move("job", "moved")
    monkeypatch.chdir("elsewhere")
    again = answer("price --case ../moved/cases/q4.toml")
    assert (again["price"], again["notes"]) == (first["price"], [])


def test_next_quarter_is_the_same_case_with_a_new_date():
    answer(f"{BLOCK} --valuation-date 2024-09-30 --save q3.toml")
    found = answer("price --case q3.toml --valuation-date 2024-12-31 --save q4.toml")
    assert figures(found) == figures(answer(BLOCK)) == figures(answer("price --case q4.toml"))
    assert (found["maturity"], found["notes"]) == (1, [])
    assert "2025-12-31, which is already past" in refusal("price --case q3.toml --valuation-date 2026-03-31")


def test_a_case_keeps_its_date_when_its_files_grow():
    whole = Path("share.csv").read_text(encoding="utf-8").splitlines(keepends=True)
    Path("share.csv").write_text("".join(whole[:-30]), encoding="utf-8")
    first = answer(f"{BLOCK} --save case.toml")
    Path("share.csv").write_text("".join(whole), encoding="utf-8")
    again = answer("price --case case.toml")
    assert again["price"] == first["price"] != answer(BLOCK)["price"]
    assert again["notes"][0].startswith("share.csv has changed")


@pytest.mark.parametrize(
    ("line", "name", "kept"),
    [
        (f"{BLOCK} --draws 0 --valuation-date 2025-01-02", "index.csv", slice("2024-12-24")),
        (f"{BLOCK} --draws 0 --end 2025", "share.csv", slice("2022-06", "2024-12-24")),
        (f"backtest {FILES} --maturity 5d --start 2024-12 --risk-aversion 0.1", "index.csv", slice("2024-12-24")),
    ],
)
def test_a_case_gives_the_same_figures_however_its_files_grow(line, name, kept):
    whole = lp.read_prices(name)
    whole.loc[kept].to_csv(name)
    first = answer(f"{line} --save case.toml")
    whole.to_csv(name)
    assert figures(answer(f"{line.split()[0]} --case case.toml")) == figures(first) != figures(answer(line))
    assert figures(answer(f"{line.split()[0]} --case case.toml --start 2022 --end 2025")) != figures(first)


def test_an_entry_added_at_the_end_of_the_file_counts():
    answer(f"{BLOCK} --draws 0 --save case.toml")
    with open("case.toml", "a", encoding="utf-8") as file:
        file.write("no_hedge = true\n")
    assert answer("price --case case.toml")["price"] == answer(f"{BLOCK} --draws 0 --no-hedge")["price"]


def test_a_path_from_home_is_kept(monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.getcwd())
    Path("cases").mkdir()
    first = answer(f"price --asset=~/share.csv --no-hedge {HOLDER} --maturity 1 --draws 0 --save cases/a.toml")
    assert answer("price --case cases/a.toml")["price"] == first["price"]


@pytest.mark.parametrize(
    ("saved", "flags", "words"),
    [
        (
            "--spot 50 --vol 30% --hedge-vol 20% --corr 0.6",
            FILES,
            "--asset takes the place of the case's --spot, --vol",
        ),
        (f"{FILES} --spot 50", "--asset wti.csv", "the case has --spot 50, which --asset does not change"),
        (f"{FILES} --corr 0.1", "--hedge wti.csv", "the case has --corr 0.1, which --hedge does not change"),
        (f"{FILES} --vol 9%", "--start 2024", "the case has --vol 9%, which --start does not change"),
        (f"{FILES} --drift 5% --hedge-drift 4%", "--drift-model historical", "the case has --drift 5%"),
        (f"{FILES} --no-hedge", "--hedge wti.csv", "that ban stays"),
        (FILES, "--relative-risk-aversion 3 --wealth 1bn", "takes the place of the case's --risk-aversion"),
        (f"{FILES} --valuation-date 2024-09-30", "--end 2024-12-31", "--end 2024-12-31 is after the valuation date"),
    ],
)
def test_nothing_gives_way_without_a_word(saved, flags, words):
    entries = (text.partition(" ") for text in f"{saved} {HOLDER} --maturity 1".split("--")[1:])
    lines = (f"{name.replace('-', '_')} = {repr(value.strip()) if value else 'true'}" for name, _, value in entries)
    Path("case.toml").write_text("format = 2\n[inputs]\n" + "\n".join(lines), encoding="utf-8")
    assert words in " ".join(answer(f"price --case case.toml --steps 2 {flags}")["notes"])


def test_a_new_date_points_out_what_does_not_follow_it():
    answer(f"price {FILES} {HOLDER} --maturity 18m --spot 40 --claim put:90% --valuation-date 2024-09-30 --save a.toml")
    said = " ".join(answer("price --case a.toml --valuation-date 2024-12-31")["notes"])
    assert all(words in said for words in ("--spot 40 is as it was", "--maturity 18m counts from", "put:90% follows"))


def test_flags_override_a_case():
    answer(f"{BLOCK} --claim put --strike 35 --save case.toml")
    found = answer("price --case case.toml --claim stock --relative-risk-aversion 3 --wealth 40m --no-hedge")
    assert (found["claim"], found["inputs"]["wealth"], found["dlom"]["hedged"]) == ("stock", "40m", None)
    assert found["notes"][0].startswith("the case's --strike is not used") and "strike" not in found["inputs"]
    tested = answer("backtest --case case.toml --maturity 1m --start 2024-10")
    assert tested["notes"][0] == "backtest does not take the case's --paths, --valuation-date"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_written_by_hand(encoding):
    text = "format = 1\n[inputs]\nvol = [0.3, '40%']\nmaturity = 2025-12-31\nvaluation_date = 2024-12-31\nrate = 0\n"
    Path("case.toml").write_text(text, encoding=encoding)
    assert answer("dlom --case case.toml")["discounts"][1]["finnerty"] == lp.dlom.finnerty(0.4, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 3\nnovelty = 1", "a case of format 3, but this release reads up to format 2: upgrade"),
        ("[inputs]\nvol = 1", "is not a saved case"),
        ("format = 1\n[inputs", "cannot be read as TOML"),
        ("a = " + "[" * 5000, "cannot be read as TOML"),
        ("#" * 2**21, "too large"),
        ("format = 2\n[inputs]\nvol = 1\n[checksums]\nvol = 2", "has vol twice"),
        ("format = 2\n[inputs]\n[result]\nvol = 2", "has 'vol' below [result]"),
        ("format = 2\n[inputs]\n[result]\nspans = { a = { b = [1, 2] } }", "has a damaged spans"),
        ("format = 1\nvol = 1", "unknown key 'vol'"),
        ("format = 1\ninputs = 1", "below a line [inputs]"),
        ("format = 1\n[inputs]\nvoll = 1", "has 'voll', which is no input"),
        ("format = 1\n[inputs]\nreport = 'page.html'", "has 'report', which is no input"),
        ("format = 1\n[inputs]\nvol = 'high'", "case.toml: --vol must be a number"),
        ("format = 1\n[inputs]\nvol = [1, 2]", "vol has 2 values, but price takes one"),
        ("format = 1\n[inputs]\nvol = {a = 1}", "vol must be text, a number"),
        ("format = 1\n[inputs]\ngreeks = 'no'", "greeks must be true or false"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_case(text, words):
    Path("case.toml").write_text(text, encoding="utf-8")
    assert words in refusal("price --case case.toml")


def test_saving_loses_nothing():
    answer(f"{BLOCK} --save case.toml")
    before = Path("case.toml").read_bytes()
    assert "would overwrite an input" in refusal("price --case case.toml --rate 4% --save case.toml")
    assert run(f"{BLOCK} --claim put --save case.toml").status == 2
    assert Path("case.toml").read_bytes() == before


def test_a_ban_on_hedging_is_never_lifted_in_silence():
    answer(f"{BLOCK} --no-hedge --save both.toml")
    assert answer("price --case both.toml --hedge index.csv")["dlom"]["hedged"] is None
    answer(f"{BLOCK.replace('--hedge index.csv', '--no-hedge')} --save alone.toml")
    found = answer("price --case alone.toml --hedge index.csv")
    assert found["price"] == answer(BLOCK)["price"] and "lifts that" in found["notes"][0]
