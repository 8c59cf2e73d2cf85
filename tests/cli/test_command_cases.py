"""Saved cases, and what the JSON keeps for doing a run again."""

import hashlib
import os
import shutil
import tomllib
from pathlib import Path

import pytest
from command import answer, refusal, run

import lambertprice as lp
from lambertprice import examples

FILES = "--asset share.csv --hedge index.csv"
HOLDER = "--quantity 200k --rate 3% --risk-aversion 3e-7 --paths 100"
BLOCK = f"price {FILES} {HOLDER} --maturity 2025-12-31"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in examples.NAMES:
        shutil.copy(examples.path(name), tmp_path)
    monkeypatch.chdir(tmp_path)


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
