"""The command on books of positions, against the library called by hand. Every figure is made up."""

import csv
import datetime
import os
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command import answer, refusal, run

import lambertprice as lp
from lambertprice import dlom, examples
from lambertprice.exercising import exercise
from lambertprice.wealth import power_utility

FILES = Path(__file__).parents[1] / "io" / "files"
REFERENCE = Path(__file__).parents[1] / "reference" / "prices.csv"
BARE_BOOK = "price --book b.csv --spot 100 --vol 0.3 --no-hedge --risk-aversion 0"
MARKET = lp.Market(spot=50, drift=0.03, vol=0.3, hedge_drift=0.03, hedge_vol=0.2, corr=0.6, rate=0.03)
FLAGS = "--spot 50 --vol 30% --rate 3% --corr 0.6 --hedge-vol 20% --risk-aversion 1e-5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(examples.path("book"), tmp_path)
    shutil.copy(FILES / "adviser_book.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def priced(text, flags=FLAGS):
    Path("b.csv").write_text(text, encoding="utf-8")
    return answer(f"price --book b.csv {flags}")


def bids(found):
    return [row["price"] for row in found["positions"]]


def test_the_reference_table_as_a_book():
    assert run("price --greeks --out priced.csv --book", REFERENCE).status == 0
    table = pd.read_csv("priced.csv")
    assert table["claim"].nunique() >= 8
    assert (abs(table["price_2"] - table["price"]) <= 1e-12 * abs(table["price"]) + 1e-14 * table["notional"]).all()
    scale = table["notional"] / (table["spot"] * table["vol"] * np.sqrt(table["maturity"]))
    loading = -table["corr"] * table["vol"] / table["hedge_vol"] * table["spot"]
    allowed = abs(loading) * (1e-9 * abs(table["delta"]) + 1e-11 * scale)
    assert (abs(table["hedge"] - loading * table["delta"]) <= allowed).all()


def test_a_cell_comes_before_a_flag():
    Path("b.csv").write_text(
        "claim,strike,spot,vol,corr,hedge_vol,risk_aversion,relative_risk_aversion\n"
        "stock,,50,20%,0.5,25%,0.1,\nput,,80,,0.5,25%,,4\n,45,50,20%,0,,,\n",
        encoding="utf-8",
    )
    flags = "--claim call --strike 90% --vol 35% --maturity 6m --rate 2% --relative-risk-aversion 2 --wealth 100"
    found = answer(f"price --book b.csv {flags}")["positions"]
    market = lp.Market(spot=50, drift=0.02, vol=0.2, hedge_drift=0.02, hedge_vol=0.25, corr=0.5, rate=0.02)
    grown = np.exp(0.02 * 0.5)
    expected = [
        lp.price(lp.Stock(maturity=0.5), market, 0.1),
        lp.price(lp.Put(strike=72, maturity=0.5), market.replace(spot=80, vol=0.35), 0.04 / grown),
        lp.price(lp.Call(strike=45, maturity=0.5), market.unhedged(), 0.02 / grown),
    ]
    assert [row["price"] for row in found] == pytest.approx(expected, rel=1e-13)
    assert [row["line"] for row in found] == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("spot,quantity\n5,1\n5,\n", "line 3, column 'quantity': a blank cannot be priced"),
        ("spot,claim\n5,stock\n5,put\n", "line 3: strike is missing"),
        ("spot,claim,strike\n5,put,4\n5,stock,4\n", "line 3, column 'strike': '4' would be ignored"),
        ("spot,drift\n5,0.1\n", "--hedge-drift is missing"),
        ("spot,risk_aversion,rra,wealth\n5,1,1,9\n", "line 2, column 'rra'"),
        ("spot,rra\n5,1\n", "wealth is missing"),
        ("spot,rate\n5,1%\n5,one\n", "line 3, column 'rate'"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(text, words):
    Path("b.csv").write_text(text, "utf-8")
    Path("priced.csv").write_text("earlier", "utf-8")
    flags = "--vol .3 --corr .5 --hedge-vol .2 --maturity 1 --risk-aversion 0.1"
    assert words in refusal(f"price --book b.csv {flags} --out priced.csv")
    assert Path("priced.csv").read_text("utf-8") == "earlier"


def test_odd_rows_do_not_stop_a_book():
    Path("b.csv").write_text("quantity,risk_aversion\n2,0.5\n-2,0.5\n2,0\n0,0.5\n1e6,3\n", "utf-8")
    market = "--spot 100 --drift .2 --vol .3 --hedge-drift .1 --hedge-vol .2 --corr .8 --rate .001 --maturity .25"
    found = answer(f"price --book b.csv {market}")
    usual, short, neutral, empty, _ = found["positions"]
    assert usual["price"] == pytest.approx(154.3556, abs=1e-4)
    assert (short["price"], short["hedge"], short["min_variance_hedge"]) == ("-inf", None, -neutral["hedge"])
    assert (neutral["speculation"], empty["price_per_unit"], found["totals"]["all"]["unbounded"]) == ("inf", None, 1)
    too_risky, *others = found["warnings"] + found["notes"]
    assert "line 3: --method mean_variance is a first order" in too_risky
    assert [text[:13] for text in others] == ["b.csv, line 3", "b.csv, line 6"]


def test_a_flag_that_no_row_needs_gets_a_note():
    found = answer("price --book book.csv --rate 9% --claim put")
    assert found["totals"] == answer("price --book book.csv")["totals"]
    assert [text.partition(":")[0] for text in found["notes"]] == ["--claim is not used", "--rate is not used"]


def test_a_book_has_carries_and_days():
    Path("b.csv").write_text("carry,maturity\n4%,73d\n,26 weeks\n", "utf-8")
    bids = [row["price"] for row in answer(f"{BARE_BOOK} --carry 1%")["positions"]]
    assert bids == pytest.approx(100 * np.exp([-0.04 * 0.2, -0.01 * 182 / 365]), rel=1e-12)
    assert "line 3, column 'carry': a blank" in refusal(BARE_BOOK)
    assert "line 2, column 'carry': '4%' stands beside a drift" in refusal(f"{BARE_BOOK} --drift 5%")


@pytest.mark.parametrize("title", ["Yield", "Convenience yield (%)", "Multiplier", "contract_size"])
def test_a_column_that_seems_to_count_is_warned_of(title):
    Path("b.csv").write_text(f"quantity,maturity,{title}\n1,1,4\n", "utf-8")
    (warning,) = answer(BARE_BOOK)["warnings"]
    assert f"the column {title!r} is not read" in warning


def advisers_positions():
    """Claim, market, relative risk aversion and wealth of each row."""

    def market(spot, vol, dividend_yield, corr):
        neutral = {"drift": 0.035, "hedge_drift": 0.035, "rate": 0.035}
        return lp.Market(spot=spot, vol=vol, dividend_yield=dividend_yield, corr=corr, hedge_vol=0.18, **neutral)

    grant = lp.American(option=lp.Call(strike=14, quantity=250_000, maturity=1096 / 365))
    return [
        (lp.Stock(quantity=75_000, maturity=181 / 365), market(48.2, 0.34, 0.02, 0.6).unhedged(), 3, 12e6),
        (lp.Stock(quantity=75_000, maturity=1), market(48.2, 0.34, 0.02, 0.6).unhedged(), 3, 12e6),
        (lp.Stock(quantity=20_000, maturity=731 / 365, dividends=False), market(112.75, 0.41, 0, 0.55), 5, 6.5e6),
        (grant, market(17.4, 0.58, 0, 0.45), 2, 9e6),
        (lp.Stock(quantity=5000, maturity=273 / 365), market(86.1, 0.25, 0.055, 0.7), 3, 2e6),
    ]


def at_the_end(risk_aversion, claim):
    """The wealth earns the rate until the claim's last date."""
    return risk_aversion * np.exp(-0.035 * claim.maturity)


def advisers_workbook():
    """The same cells as a spreadsheet holds them: dates, numbers and percentages."""
    book = openpyxl.Workbook()
    for line, row in enumerate(csv.reader(Path("adviser_book.csv").read_text("utf-8").splitlines()), 1):
        for column, text in enumerate(row, 1):
            cell = book.active.cell(line, column, text or None)
            if text.count("-") == 2:
                cell.value = datetime.date.fromisoformat(text)
            elif text[:1].isdigit():
                cell.value = float(text.replace(",", "").replace("%", "e-2"))
                cell.number_format = "0.0%" if "%" in text else "#,##0.00_)"
    book.save("adviser_book.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_book_as_an_adviser_types_it(suffix):
    advisers_workbook()
    found = answer(f"price --book adviser_book.{suffix}")
    rows, held = found["positions"], advisers_positions()
    assert bids(found) == pytest.approx([lp.price(c, m, at_the_end(r / w, c)) for c, m, r, w in held], rel=1e-12)
    assert [row["hedge"] == 0 for row in rows] == [True, True, False, False, False]
    assert (found["valuation_date"], found["unread"]) == ("2026-12-31", ["Client", "Ticker"])

    stock, market, relative, wealth = held[4]
    marketable = 5000 * 86.1
    power = power_utility(stock, market, relative, liquid_wealth=wealth - marketable).price
    expected = [1 - rows[4]["price"] / marketable, dlom.finnerty(0.25, 273 / 365, 0.055), 1 - power / marketable]
    assert [rows[4][f"discount{name}"] for name in ("", "_finnerty", "_power_utility")] == pytest.approx(expected)
    assert rows[3]["discount"] is None
    assert rows[3]["issuer_cost"] == pytest.approx(exercise(*held[3][:2], at_the_end(2 / 9e6, held[3][0])).issuer_cost)

    notes = " ".join(found["notes"])
    joint = lp.price(held[0][0] + held[1][0], held[0][1], at_the_end(3 / 12e6, held[1][0]))
    for words in ("'Shares' as quantity", "read as a relative risk aversion", f"line 5, 6 are worth {joint:,.0f}"):
        assert words in notes
    assert ["not positions" in text for text in found["warnings"]] == [True]


def test_a_clients_rows_together():
    found = answer("price --book adviser_book.csv --together client ticker")
    (first, market, *_), (second, *_) = advisers_positions()[:2]
    joint = found["positions"][0]
    assert (joint["lines"], len(found["positions"])) == ([5, 6], 4)
    assert joint["price"] == pytest.approx(lp.price(first + second, market, at_the_end(3 / 12e6, second)), rel=1e-12)
    assert joint["price"] < sum(joint["price_alone"])
    assert joint["discount"] == pytest.approx(1 - joint["price_per_unit"] / 48.2)
    assert found["totals"]["all"]["price"] == pytest.approx(sum(bids(found)))
    assert not any("mislead" in text for text in found["notes"])


def test_rows_together_cover_each_other():
    text = "who,claim,strike,quantity\nA,stock,,100\nB,stock,,7\nA,call,60,-100\n,stock,,1\n,stock,,1\n"
    found = priced(text, f"{FLAGS} --maturity 1 --together who")
    covered = lp.Stock(quantity=100, maturity=1) - lp.Call(strike=60, quantity=100, maturity=1)
    assert [row["lines"] for row in found["positions"]] == [[2, 4], [3], [5], [6]]
    assert (bids(found)[0], found["positions"][0]["claim"]) == (pytest.approx(lp.price(covered, MARKET, 1e-5)), "mixed")
    run(f"price --book b.csv {FLAGS} --maturity 1 --together who --out o.csv")
    table = pd.read_csv("o.csv")
    assert table["price"].sum() == pytest.approx(found["totals"]["all"]["price"])
    assert table["priced_with_line"].fillna(0).tolist() == [2, 0, 2, 0, 0]


def test_tranches_and_grants():
    found = priced(
        "Type,Quantity,Strike,Expiry,Vesting,Weights,Dividend yield,Exit rate\n"
        "RSU,3000,,,6m..18m:6m,,2%,\n"
        "Restricted stock,3000,,,2027-03-14; 2027-12-31,25%;75%,2%,\n"
        "NSO,800,45,30/12/2028,vested; 1y,,2%,5%\n"
        "European call,800,45,2,,,,\n",
        f"{FLAGS} --valuation-date 2026-12-31",
    )
    paying, call = MARKET.replace(dividend_yield=0.02), lp.Call(strike=45, quantity=800, maturity=2)
    expected = [
        lp.price(lp.Stock(quantity=1000, maturity=[0.5, 1, 1.5], dividends=False).sum(), paying, 1e-5),
        lp.price(lp.Stock(quantity=[750, 2250], maturity=[0.2, 1]).sum(), paying, 1e-5),
        lp.price(lp.American(option=call, vesting=[0, 1], exit_rate=0.05), paying, 1e-5),
        lp.price(call, MARKET, 1e-5),
    ]
    assert bids(found) == pytest.approx(expected, rel=1e-12)
    assert not found["warnings"]


def test_flags_give_schedules_and_early_exercise():
    found = priced(
        "quantity,maturity\n400,\n400,1\n", f"{FLAGS} --maturity 1 2 --weights 1 3 --dividend-yield 4% --no-dividends"
    )
    held = lp.Stock(quantity=[100, 300], maturity=[1, 2], dividends=False).sum()
    assert bids(found)[0] == pytest.approx(lp.price(held, MARKET.replace(dividend_yield=0.04), 1e-5), rel=1e-12)
    found = priced("claim,strike\nput,55\neuropean put,55\n", f"{FLAGS} --maturity 1 --vesting 6m")
    put = lp.Put(strike=55, maturity=1)
    assert bids(found) == pytest.approx(
        [lp.price(x, MARKET, 1e-5) for x in (lp.American(option=put, vesting=0.5), put)]
    )


def test_forbidding_the_hedge_takes_the_premium_out_of_the_drift():
    text = "quantity,Hedging allowed\n1e4,No\n1e4,yes\n"
    found = priced(text, f"{FLAGS} --maturity 2 --drift 8% --hedge-drift 7%")
    market, block = MARKET.replace(drift=0.08, hedge_drift=0.07), lp.Stock(quantity=1e4, maturity=2)
    assert bids(found) == pytest.approx([lp.price(block, x, 1e-5) for x in (market.unhedged(), market)], rel=1e-12)
    bare = priced("quantity\n1e4\n", "--spot 50 --vol 30% --drift 8% --no-hedge --risk-aversion 1e-5 --maturity 2")
    assert "the drift is taken as it is" in bare["notes"][0]


@pytest.mark.parametrize(
    ("title", "cell", "wealth", "absolute"),
    [
        ("Risk aversion", "3", "2m", 1.5e-6),
        ("Risk aversion", "2e-6", "2m", 2e-6),
        ("Absolute risk aversion", "3", "2m", 3),
        ("Risk aversion", "0.5", "100", 0.5),
    ],
)
def test_a_risk_aversion_beside_a_wealth(title, cell, wealth, absolute):
    found = priced(f"{title},wealth\n{cell},{wealth}\n", "--spot 5 --vol 0.3 --no-hedge --maturity 1")
    assert found["positions"][0]["risk_aversion_used"] == absolute
    assert any("read as a relative" in text for text in found["notes"]) == (absolute != float(cell))


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (
            "expiry\n2027-06-30\n",
            "",
            "line 2, column 'expiry': '2027-06-30' is a date, which needs a day",
        ),
        ("expiry\n2026-06-30\n", "--valuation-date 2026-12-31", "already past on the valuation date, 2026-12-31"),
        ("expiry\n01/02/2027\n", "--valuation-date 2026-12-31", "--dayfirst or --no-dayfirst"),
        ("expiry,weights\n1y;2y,1;2;3\n", "", "has 3 weights where the row's maturity has 2 dates"),
        ("claim,strike,expiry,quantity\noption,5,1,-1\n", "", "is short, but only a holder chooses"),
        ("claim,strike,expiry\noption,5,1y;2y\n", "", "expires on one"),
        ("claim,strike,expiry,vesting\noption,5,1,2\n", "", "comes before the row's last vesting"),
        ("type,strike,expiry\nequity option,5,1\n", "", "whether it is a put or a call"),
        ("expiry,can hedge\n1,maybe\n", "", "neither yes nor no"),
        ("expiry,can hedge\n1,\n", "", "does not say whether hedging is allowed"),
        ("who,expiry,vol\nA,1,0.2\nA,1,0.3\n", "--together who", "line 2, 3: these rows differ in vol"),
        ("who,ticker,expiry\nA,X,1\nA,Y,1\n", "--together who", "differ in 'ticker'"),
        ("who,expiry\nA,1\n", "--together client", "--together: b.csv has no column 'client'"),
    ],
)
def test_what_a_book_cannot_mean_is_refused(text, flags, words):
    Path("b.csv").write_text(text, encoding="utf-8")
    assert words in refusal(f"price --book b.csv {FLAGS} {flags}")


def test_every_column_is_accounted_for_once():
    found = priced("id,Units,Desk,Multiplier,Lock\na,5,x,100,1\n", f"{FLAGS} --maturity 1")
    said = " ".join(found["warnings"] + found["notes"])
    assert [said.count(repr(title)) for title in ("id", "Units", "Desk", "Multiplier", "Lock")] == [1] * 5
    assert "Not read: id." in run("price --book book.csv").out


def test_the_workbook_that_is_written():
    assert run("price --book adviser_book.csv --out o.xlsx").status == 0
    book = openpyxl.load_workbook("o.xlsx")
    row = {title.value: cell for title, cell in zip(*book["Results"][1:2], strict=True)}
    formats = {
        "Shares": "#,##0",
        "Release date": "yyyy-mm-dd",
        "Volatility": "0.00%",
        "price": "#,##0.00",
        "discount": "0.00%",
    }
    assert {name: row[name].number_format for name in formats} == formats
    assert book["Results"].column_dimensions[row["price"].column_letter].width > len(f"{row['price'].value:,.2f}")
    remarks = [(label, text or "") for label, text in book["Assumptions"].values]
    assert ("Net worth", "wealth") in remarks
    assert any(label == "Note" and "relative risk aversion" in text for label, text in remarks)
    assert any(label == "Warning" and "not positions" in text for label, text in remarks)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_pricing_an_old_output_again(suffix):
    read = {"csv": pd.read_csv, "xlsx": lambda path: pd.read_excel(path, engine="openpyxl")}[suffix]
    Path("b.csv").write_text("As of,2026-12-31\nid,price,spot,expiry\na,9,50,2027-12-31\n", encoding="utf-8")
    flags = "--vol 30% --no-hedge --risk-aversion 0.01"
    assert run(f"price --book b.csv {flags} --greeks --out old.{suffix}").status == 0
    assert "still 2026-12-31" in run(f"price --book old.{suffix} {flags} --greeks --out same.{suffix}").err
    assert read(f"same.{suffix}").equals(read(f"old.{suffix}"))
    for book, out in ((f"old.{suffix}", "again"), ("b.csv", "fresh")):
        assert run(f"price --book {book} {flags} --valuation-date 2027-03-31 --out {out}.{suffix}").status == 0
    again = read(f"again.{suffix}")
    assert again.equals(read(f"fresh.{suffix}"))
    assert (again["price"][0], again["years_left"][0]) == (9, pytest.approx(275 / 365))


def test_an_output_that_is_open_in_a_spreadsheet(monkeypatch):
    def locked(draft, target):
        raise PermissionError(13, "Access is denied", draft)

    Path("o.xlsx").write_bytes(b"earlier")
    monkeypatch.setattr(os, "replace", locked)
    assert "o.xlsx: It seems to be open in Excel" in refusal("price --book book.csv --out o.xlsx")
    assert Path("o.xlsx").read_bytes() == b"earlier"
