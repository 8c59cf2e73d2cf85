"""A book's rows as one holder's claim, and a book that ages. Every figure is made up."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from books import DATED, HOLDER, MARKET, bids, like, priced, refused, saved
from command import answer, run

import lambertprice as lp

PLAIN = lp.Market(spot=50, drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.2, corr=0.7, dividend_yield=0.02)
UNDATED = MARKET.replace(DATED, HOLDER)
HOLDING = """Client,Type,Shares,Strike,Vesting,Expiry,Forfeiture rate
A,Shares,20000,,,1,
A,RSU,6000,,1y;2y,,8%
A,NSO,9000,45,0;1y,3,
B,Shares,500,,,1,
"""
SHARES = lp.Stock(quantity=20000, maturity=1)
UNITS = lp.Award(claim=lp.Stock(quantity=3000, maturity=[1, 2], dividends=False).sum(), exit_rate=0.08)
GRANT = lp.American(option=lp.Call(strike=45, quantity=9000, maturity=3), vesting=[0, 1], exit_rate=0.08)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_clients_rows_are_one_claim_whatever_their_kinds():
    result = priced(HOLDING, f"{MARKET} --together Client")
    (joint, other), parts = result["positions"], [SHARES, UNITS, GRANT]
    whole = lp.price(sum(parts), PLAIN, 1e-6)
    without = [lp.price(sum(x for x in parts if x is not part), PLAIN, 1e-6) for part in parts]
    assert (joint["price"], joint["lines"]) == (pytest.approx(whole, rel=1e-9), [2, 3, 4])
    assert joint["price_alone"] == pytest.approx([lp.price(part, PLAIN, 1e-6) for part in parts], rel=1e-9)
    assert joint["price_added"] == pytest.approx([whole - each for each in without], rel=1e-7)
    assert joint["hedge"] == pytest.approx(lp.hedge(sum(parts), PLAIN, 1e-6).hedge, rel=1e-6)
    assert [(x["client"], x["price"]) for x in result["clients"]] == [("A", joint["price"]), ("B", other["price"])]
    assert any("line 4 takes the exit rate" in text for text in result["notes"])
    assert "differ in exit_rate" in refused(HOLDING.replace("3,\n", "3,5%\n"), f"{MARKET} --together Client")


def test_a_group_has_one_risk_aversion_from_its_last_date():
    flags = "--spot 50 --vol 30% --rate 4% --no-hedge --relative-risk-aversion 3 --wealth 2m --together who"
    (joint,) = priced("who,quantity,maturity\nA,9000,1\nA,9000,5\n", flags)["positions"]
    market, aversion = lp.Market(spot=50, drift=0.04, vol=0.3, hedge_drift=0.04, hedge_vol=1, corr=0, rate=0.04), 1.5e-6
    assert joint["price"] == pytest.approx(
        lp.price(lp.Stock(quantity=9000, maturity=[1, 5]).sum(), market, aversion * np.exp(-0.2))
    )
    assert joint["price_alone"][0] == pytest.approx(
        lp.price(lp.Stock(quantity=9000, maturity=1), market, aversion * np.exp(-0.04))
    )


def test_an_exit_rate_counts_for_what_can_be_lost():
    owned, lost = lp.Stock(quantity=100, maturity=1), lambda x: lp.price(lp.Award(claim=x, exit_rate=0.08), PLAIN, 1e-6)
    result = priced("Type,Shares,Expiry,Exit rate\nShares,100,1,8%\nRestricted stock,100,1,8%\n")
    assert bids(result) == pytest.approx([lp.price(owned, PLAIN, 1e-6), lost(owned)])
    assert any("line 2: the exit rate is not used" in text for text in result["notes"])
    assert bids(priced("quantity,maturity,exit_rate\n100,1,8%\n")) == pytest.approx([lost(owned)])


def test_the_columns_of_a_company_that_may_fail_or_be_sold():
    result = priced(
        "claim,strike,quantity,maturity,default_rate,jump_rate,jump_mean,jump_sd,release_rate,release_from,offer,exercise_multiple\n"
        "stock,,9000,2,10%,0.5,-0.2,0.1,,,45,\nstock,,9000,4,,,,,30%,1y,,\noption,50,900,3,,,,,,,,2\n"
    )
    risky, block = (
        PLAIN.replace(default_rate=0.1, jump_rate=0.5, jump_mean=-0.2, jump_sd=0.1),
        lp.Stock(quantity=9000, maturity=2),
    )
    sold = lp.Release(claim=block.replace(maturity=4), release_rate=0.3, earliest=1)
    assert bids(result)[:2] == pytest.approx([lp.price(block, risky, 1e-6), lp.price(sold, PLAIN, 1e-6)], rel=1e-6)
    first, _, plan = result["positions"]
    assert first["sale_gain"] == pytest.approx(lp.best_sale(block, risky, 1e-6, offer=9000 * 45).gain, rel=1e-6)
    grant = lp.American(option=lp.Call(strike=50, quantity=900, maturity=3))
    assert plan["issuer_cost"] == pytest.approx(lp.exercise(grant, PLAIN, 1e-6, multiple=2).issuer_cost)


def test_together_is_advised_only_where_it_works():
    text = "Symbol,Type,Strike,Expiry,Qty,Vol\nQ,call,50,1,100,35%\nQ,put,45,1,100,{}\n"
    assert "once they agree in vol" in priced(text.format("38%"))["notes"][-1]
    advice = priced(text.format("35%"))["notes"][-1].partition("jointly with ")[2]
    assert len(priced(text.format("35%"), f"{MARKET} {advice}")["positions"]) == 1
    text = "Client,Ticker,Qty,Expiry\nA,X,1,1\nA,Y,1,1\nA,Y,1,2\n"
    advice = refused(text, f"{MARKET} --together Client").partition("give ")[2]
    assert [x["positions"] for x in priced(text, f"{MARKET} {advice}")["clients"]] == [2]


def test_an_average_in_a_book():
    text = "claim,strike,quantity,maturity,average,fixed\ncall,48,100,2026-12-31,1m,49\ncall,48,100,2027-05-28,1m,\n"
    alone = f"price {MARKET} --claim call:48 --quantity 100 --average 1m --paths 2 --steps 2 --maturity"
    expected = [answer(f"{alone} {rest}")["price"] for rest in ("2026-12-31 --fixed 49", "2027-05-28")]
    assert bids(priced(text)) == pytest.approx(expected, rel=1e-12)
    on_the_day = MARKET.replace("2026-12-01", "2026-12-31")
    assert bids(priced(text, on_the_day))[0] == pytest.approx(100)
    assert "line 2: fixed is needed" in refused(text.replace("49", ""))


AGEING = """Valuation date,2026-12-31
id,claim,strike,quantity,maturity,vesting,weights
a,stock,,1000,3m;9m;21m,,5;3;2
b,RSU,,600,,2027-03-15;2028-03-15,
c,option,45,800,3,3m;15m,
d,put,,500,2027-02-19,,
e,put,,500,18m,,
"""
LEFT = """claim,strike,quantity,maturity,vesting,weights
stock,,500,2027-09-30;2028-09-30,,3;2
RSU,,300,2028-03-15,,
option,45,800,2029-12-31,0;2028-03-31,
put,45,500,2028-06-30,,
"""
ROLL = f"{UNDATED} --strike 90%"


def test_a_rolled_book_is_what_is_left_typed_anew():
    result = priced(AGEING, f"{ROLL} --roll-to 2027-06-30")
    assert bids(result) == like(LEFT, f"{UNDATED} --valuation-date 2027-06-30")
    gone = [(x["line"], x["date"], x["quantity"]) for x in result["roll"]["gone"]]
    assert gone == [(3, "2027-03-31", 500), (4, "2027-03-15", 300), (6, "2027-02-19", 500)]
    assert result["roll"]["vested"] == [{"line": 5, "quantity": 400}]
    last, steps = priced(AGEING, ROLL)["totals"]["all"]["price"], {x["step"]: x["change"] for x in result["bridge"]}
    assert result["roll"]["last_value"] == pytest.approx(last)
    assert last + sum(steps.values()) == pytest.approx(result["totals"]["all"]["price"])
    assert [step for step, change in steps.items() if abs(change) > 1e-6 * last] == ["paid out", "time"]


def test_a_book_of_calendar_dates_rolls_without_a_date_of_its_own():
    text = "claim,strike,maturity,average\ncall,48,2027-01-29,1m\ncall,48,2027-05-28,1m\n"
    result = priced(text, f"{UNDATED} --roll-to 2027-03-31")
    assert bids(result) == like(text.replace("call,48,2027-01-29,1m\n", ""), f"{UNDATED} --valuation-date 2027-03-31")
    assert (result["bridge"], [x["line"] for x in result["roll"]["gone"]]) == (None, [2])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_rolling_twice_is_rolling_once(suffix):
    once = priced(AGEING, f"{ROLL} --roll-to 2027-12-31")
    between = priced(AGEING, f"{ROLL} --roll-to 2027-06-30 --out q2.{suffix}")["totals"]["all"]["price"]
    twice = answer(f"price {UNDATED} --book q2.{suffix} --roll-to 2027-12-31")
    assert bids(twice) == pytest.approx(bids(once), rel=1e-9)
    assert (twice["roll"]["from"], twice["roll"]["last_value"]) == ("2027-06-30", pytest.approx(between))
    assert not twice["warnings"]


def test_a_rolled_export_keeps_its_counts_right():
    text = "As of,2026-12-31\nType,Strike,Granted,Vested,Unvested,Vest dates,Expiry\n"
    text += "ISO,45,900,300,600,2027-03-15;2028-03-15,2030-03-15\nRSU,,900,300,600,2027-03-15;2028-03-15,\n"
    rolled = priced(text, f"{UNDATED} --roll-to 2027-06-30 --out q2.csv")["totals"]
    assert pd.read_csv("q2.csv")[["Vested", "Unvested"]].to_numpy().tolist() == [[600, 300], [600, 300]]
    assert answer(f"price {UNDATED} --book q2.csv")["totals"]["all"] == pytest.approx(rolled["all"])


def test_a_saved_book_keeps_its_strikes_and_bridges_its_flags():
    last = priced(AGEING, f"{ROLL} --save c.toml")["totals"]["all"]["price"]
    result = answer("price --case c.toml --roll-to 2027-06-30 --spot 60 --vol 35% --save d.toml")
    later = f"{UNDATED.replace('50', '60').replace('vol 30%', 'vol 35%')} --valuation-date 2027-06-30"
    assert bids(result) == like(LEFT, later)
    moved = [x["step"] for x in result["bridge"] if abs(x["change"]) > 1e-6 * last]
    assert moved == ["paid out", "time", "spot and curve", "vol and correlation"]
    assert bids(answer("price --case d.toml")) == bids(result)
    again = answer("price --case d.toml --roll-to 2027-12-31")["roll"]
    assert (again["last_value"], [x["date"] for x in again["gone"]]) == (
        result["totals"]["all"]["price"],
        ["2027-09-30"],
    )


@pytest.mark.parametrize(
    ("text", "day", "words"),
    [
        ("As of,2026-12-31\nmaturity\n1\n", "2026-06-30", "rolls only forward"),
        ("As of,2026-12-31\nmaturity\n1\n", "2028-06-30", "nothing is left"),
        ("maturity\n1\n", "2027-06-30", "give --valuation-date"),
        ("As of,2026-12-31\nmaturity,average\n2027-06-30,1m\n", "2027-06-15", "the average has begun"),
    ],
)
def test_a_roll_that_cannot_be_done(text, day, words):
    assert words in refused(text, f"{UNDATED} --roll-to {day} --out o.csv")
    assert not Path("o.csv").exists()


def test_the_answer_opens_with_a_sentence_and_the_workbook_with_the_values():
    line = f"price {MARKET} --currency $ --book {saved(HOLDING)}"
    total = answer(line, "--out", "o.xlsx")["totals"]["all"]
    assert run(line).out.startswith(f"The 4 positions of 2 clients are worth ${total['price']:,.0f} to their holders")
    header, first, *_ = openpyxl.load_workbook("o.xlsx")["Results"].values
    assert header[:9] == (
        "Client",
        "Type",
        "Shares",
        "price",
        "price_per_unit",
        "discount",
        "risk_charge",
        "hedge",
        "issuer_cost",
    )
    assert first[header.index("priced_as_of")] == datetime.datetime(2026, 12, 1)
    assert answer(f"price {MARKET} --book o.xlsx")["totals"]["all"] == total


def test_new_prices_in_a_books_cells_are_the_spots_step_and_no_revision():
    head, rows = (
        "As of,2026-12-31\nClient,Shares,Expiry,Spot,Wealth\n",
        ["A,900,2028-06-30,{},{}\n", "B,70,2027-09-30,20,1m\n"],
    )
    flags = "--vol 30% --no-hedge --relative-risk-aversion 3"
    last = priced(head + "".join(rows).format(50, "1m"), f"{flags} --save c.toml")["totals"]["all"]["price"]
    by_flags = {x["step"]: x["change"] for x in answer("price --case c.toml --roll-to 2027-03-31")["bridge"]}
    saved(head + "".join(reversed(rows)).format(55, "2m"))
    result = answer("price --case c.toml --roll-to 2027-03-31")
    steps = {x["step"]: x["change"] for x in result["bridge"] if abs(x["change"]) > 1e-9 * last}
    assert list(steps) == ["time", "spot and curve", "holder"] and steps["time"] == pytest.approx(by_flags["time"])
    market = lp.Market(spot=[50, 55], drift=0, vol=0.3, hedge_drift=0, hedge_vol=0.2, corr=0)
    then, now = lp.price(lp.Stock(quantity=900, maturity=457 / 365), market, 3e-6)
    assert steps["spot and curve"] == pytest.approx(now - then)


def test_a_buyers_book_is_answered_by_mean_variance_unless_a_method_is_given():
    text = "As of,2026-12-31\nQuantity,Expiry\n-9000,2027-12-31\n4000,2028-06-30\n"
    result = priced(text, UNDATED)
    buyer, holder = result["positions"]
    value = priced(text, f"{UNDATED} --method mean_variance")["positions"][0]["price"] + holder["price"]
    assert (buyer["price"], result["totals"]["all"]["price"]) == ("-inf", holder["price"])
    assert sum("no bound" in text for text in result["warnings"]) == 1
    line = f"price {UNDATED} --book b.csv"
    printed = run(f"{line} --out o.csv").out
    assert printed.startswith(f"The 2 positions cost their holders {-value:,.0f}")
    assert "leaves out 1 position" in " ".join(run(f"{line} --method exact").out.split())
    for book in ("b.csv", "o.csv"):
        rolled = answer(f"price {UNDATED} --book {book} --roll-to 2027-03-31")
        now = rolled["positions"][0]["mean_variance_price"] + rolled["positions"][1]["price"]
        assert rolled["roll"]["last_value"] == pytest.approx(value)
        assert {x["step"]: x["change"] for x in rolled["bridge"]}["time"] == pytest.approx(now - value)
