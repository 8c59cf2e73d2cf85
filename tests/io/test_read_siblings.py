"""Kinds of fault in price files and books, each in several guises. All is made up."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lambertprice import DataWarning, read_prices
from lambertprice._io.bars import find_bars
from lambertprice._io.book.payoffs import Kind, kind_of
from lambertprice._io.book.read import read_book

DAYS = pd.bdate_range("2023-03-06", periods=24)
DATES = DAYS.strftime("%Y-%m-%d")
A, B = ([50, 120] * np.exp(np.random.default_rng(5).normal(0, 0.013, (24, 2)).cumsum(0))).round(2).T


def read(text, **options):
    return read_prices(io.StringIO(text), **options)


def table(header, row, dates=DATES, rows=range(24)):
    return "".join([header + "\n", *(row.format(d=dates[n], a=A[n], b=B[n], z=A[n] + 0.1) + "\n" for n in rows)])


def stacked(title, one, other, second="{b}"):
    return table(f"Date,{title},Close", f"{{d}},{one},{{a}}", rows=range(12)) + table(
        "", f"{{d}},{other},{second}", rows=range(12, 24)
    )


@pytest.mark.parametrize(
    ("title", "one", "other"), [("Osake", "Acme", "Bolt"), ("Name", "A", "B"), ("Kod", 7203, 6758)]
)
def test_instruments_below_one_another_with_no_date_in_common(title, one, other):
    frame = read(stacked(title, one, other))
    assert {name: frame[name].dropna().tolist() for name in frame} == {str(one): [*A[:12]], str(other): [*B[12:]]}


def test_labels_that_change_where_the_price_does_not_leap():
    text = stacked("Osake", "Acme", "Bolt", "{a}")
    with pytest.warns(DataWarning, match="'Osake' says 'Acme', 'Bolt' in turn"):
        assert read(text).shape == (24, 1)
    assert read(text, column="bolt")["Bolt"].tolist() == [*A[12:]]
    for labels in (("Status", "Final", "Provisional"), ("Contract", "CLJ23", "CLK23"), ("Shares", 12001, 13001)):
        assert read(stacked(*labels, "{a}")).shape == (24, 1)


@pytest.mark.parametrize("title", ["No. of shares", "Units", "Nombre de titres"])
def test_a_count_that_changes_with_a_split_is_no_instrument(title):
    with pytest.warns(DataWarning, match="read as one history"):
        assert read(stacked(title, 12001, 24002)).iloc[:, 0].tolist() == [*A[:12], *B[12:]]


def test_a_revised_price_is_a_duplicate_and_no_instrument():
    text = table("Date,Close,Status", "{d},{a},Final") + table("", "{d},{z},Revised", rows=[3, 4])
    with pytest.raises(ValueError, match="2 dates repeat"):
        read(text)
    assert read(text, duplicates="first").to_numpy().T.tolist() == [[*A]]


@pytest.mark.parametrize(("title", "form"), [("QTY", "{:.0f}"), ("Vaihto", "{:.2f}"), ("Vaihto", "{:.2f}K")])
def test_a_turnover_under_any_header_is_no_instrument(title, form):
    turnover = map(form.format, np.random.default_rng(0).uniform(1e5, 1e6, 24))
    with pytest.warns(DataWarning, match=f"left out '{title}'"):
        assert list(read(pd.DataFrame({"CP": A, title: list(turnover)}, DAYS).to_csv())) == ["CP"]


def test_a_second_block_under_its_own_title_is_named():
    with pytest.warns(DataWarning, match="If 'BOLT' starts another instrument"):
        read(table("ACME\nDate,Close", "{d},{a}", rows=range(12)) + table("BOLT", "{d},{b}", rows=range(12, 24)))


def bars(rng, count):
    path = 50 * np.exp(rng.normal(0, 0.003, count * 17).cumsum()).reshape(count, 17)
    return np.array([path[:, 0], path.max(1), path.min(1), path[:, -1]]).round(2)


@pytest.mark.parametrize(("fields", "count"), [([0, 1, 2, 3], 5), ([1, 2, 3], 16), ([0, 3], 12)])
def test_short_bars_are_told_from_walks_that_start_at_one_level(fields, count):
    rng = np.random.default_rng(0)
    assert sum(bool(find_bars(bars(rng, count)[fields])) for _ in range(100)) >= 95
    walks = np.exp(rng.normal(0, 0.012, (100, len(fields), count)).cumsum(2))
    assert sum(bool(find_bars(100 * each)) for each in walks) <= 8
    assert not any(find_bars(100 * each / each[:, :1], suspected=True) for each in walks)


def test_fields_in_rows_or_by_side_are_no_instruments():
    frame = pd.DataFrame(bars(np.random.default_rng(1), 24).T, DAYS, ["Avaus", "Ylin", "Alin", "Loppu"])
    long = frame.stack().rename_axis(["Pvm", "Kenttä"]).rename("Arvo").to_csv()
    sides = table("Date,bid_open,bid_close,ask_open,ask_close", "{d},1.5,{a},1.6,{z}")
    for text, name, prices in ((long, "Loppu", frame["Loppu"]), (sides, "bid", A)):
        with pytest.raises(ValueError, match="seem to be fields"):
            read(text)
        assert read(text, column=name)[name].tolist() == [*prices]


def test_tables_side_by_side_share_one_order_of_day_and_month():
    text = "Date,A,Date,B\n13/01/2024,1.5,01/02/2024,2.5\n14/01/2024,1.6,02/02/2024,2.6\n"
    assert read(text, column="B").index.strftime("%d %b").tolist() == ["01 Feb", "02 Feb"]
    # Alone, the second table would pass for firsts of months.
    rows = (f"01/{13 + n}/2024,1.5,01/{1 + n % 12:02}/{2024 + n // 12},2.5\n" for n in range(14))
    with pytest.raises(ValueError, match="tables side by side differ"):
        read("Date,A,Date,B\n" + "".join(rows))


LEGEND = "id,label\nFXA,AAA/CAD\nFXB,BBB/CAD\n\ndate,FXA,FXB"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (table(LEGEND, "{d},{a},{b}"), "BBB/CAD"),
        (table("Date,FXA,FXB", "{d},{a},{b}") + "\nFXA: Aaa rate\nFXB: Bbb rate\n", "Bbb rate"),
        (table("Title,Aaa,Bbb\nPublication date,07-Apr-2023,07-Apr-2023\nSeries ID,X1,X2", "{d},{a},{b}"), None),
        (table("Date;D0;D1;Value", "{d};M0;EUR1;{a}\n{d};M0;USD1;{b}"), None),
        (table("Date,Kod,Close", "{d},7203,{a}\n{d},6758,{b}"), None),
        (table("Date,Field,Value", "{d},Open,{a}\n{d},Close,{b}\n{d},High,{z}\n{d},Foo,{z}"), "Close"),
        (table("KEY,TIME_PERIOD,OBS_VALUE,DECIMALS", "EXR.D,{d},{b},4"), None),
        (table("Date,ACME US Equity,BOLT LN Equity", "{d},{a},{b}"), "BOLT"),
        (table("Date,NYSE:ACME,LSE:BOLT", "{d},{a},{b}"), "BOLT"),
        (table("Date~Close", "{d}~{b}"), None),
        (table("'Date','Close'", "'{d}','{b}'"), None),
    ],
    ids=[
        "legend",
        "footer",
        "dated fact",
        "USD1",
        "codes",
        "unknown field",
        "decimals",
        "key",
        "venue",
        "tilde",
        "apostrophes",
    ],
)
def test_publishers_layouts(text, name):
    frame = read(text, column=name)
    assert frame.iloc[:, -1].tolist() == [*B]
    assert frame.shape[1] == 1 or frame.iloc[:, 0].tolist() == [*A]


@pytest.mark.parametrize("mark", ["-999", "-99.99", "9999.99"])
def test_a_run_of_nines_is_no_price(mark):
    with pytest.warns(DataWarning, match=f"took '{mark}' to mean"):
        assert read(table("Date,Close", "{d},{a}") + f"2023-04-07,{mark}\n").iloc[:, 0].tolist() == [*A]
    assert len(read(table("Date,Close", "{d},{b}") + "2023-04-07,99.99\n")) == 25


@pytest.mark.parametrize(
    "dates",
    [
        "03.2020;06.2020;09.2020;12.2020",
        "2020m3;2020m6;2020-M09;2020M12",
        "2020q1;2Q2020;Q3/2020;2020-T4",
        "2020.1;2020.2;2020.3;2020.4",
        "31 марта 2020 г.;30 Haziran 2020;30 wrz 2020;31 Desember 2020",
    ],
)
def test_quarter_ends(dates):
    frame = read(table("Date;Close", "{d};{a}", dates.split(";"), range(4)))
    assert frame.index.strftime("%Y%m%d").tolist() == ["20200331", "20200630", "20200930", "20201231"]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close\n2024-01-15,101.25\n2024-01-16,102.50\n2024-01-17,101.2",
        "Close,Date\n101.25,2024-01-15\n102.55,2024-01-16\n101.30,2024-01-1",
        "Close,Date\n101.25,15/01/2024\n101.30,17/01/20",
        "Date,Close,Ticker\n2024-01-15,101.25,ACME\n2024-01-17,101.30,AC",
        table("Date,X,Y", "{d},{a},{b}") + "2023-04-07,50.5,",
    ],
)
def test_cuts(text):
    with pytest.warns(DataWarning, match="may be cut short"):
        read(text)


def test_a_shorter_last_value_is_no_cut():
    assert len(read("Date,Close\n2024-01-15,101.25\n2024-01-16,102.55\n2024-01-17,101.2")) == 3
    assert len(read("Close,Date\n" + "".join(f"1.5,1/{day}/2024\n" for day in range(24, 32)) + "1.5,2/1/2024")) == 9


def book(text):
    result = read_book(io.StringIO("As of December 31, 2026\n" + text))
    result.check()
    return result


@pytest.mark.parametrize(
    ("cell", "years"),
    [
        ("2y 6m", [2.5]),
        ("1y 18m", [1, 1.5]),
        ("6 mos", [0.5]),
        ("3-year", [3]),
        ("1y/2y", [1, 2]),
        ("2027-03-14 and 2027-12-31", [0.2, 1]),
        ("Dec-27", [1]),
    ],
)
def test_times_in_a_book(cell, years):
    found = book(f"spot,Lock-up ends\n5,{cell}\n")
    assert [each.years for each in found.schedule("maturity", 0)] == years


@pytest.mark.parametrize(
    ("cell", "message"), [("Dec 31", "without its year"), ("30-Jun", "without its year"), ("27-06-30", "year first")]
)
def test_a_date_that_reads_two_ways_is_refused(cell, message):
    with pytest.raises(ValueError, match=message):
        book(f"spot,Release date\n5,{cell}\n")


def test_the_valuation_date_comes_before_a_remark_and_may_stand_below():
    with pytest.warns(DataWarning, match="not positions: line 4"):
        assert book("spot,expiry\n5,2027-12-31\nValuation date,2027-01-15\n").valuation_date == datetime.date(
            2027, 1, 15
        )


def test_a_remark_with_a_date_leaves_a_position_as_it_is():
    assert book("Comment,quantity\nvalued at 2021-01-01,10\n").valuation_date == datetime.date(2026, 12, 31)


def test_kinds_of_award():
    option, unit = Kind("call", early_exercise=True), Kind("stock", dividends=False, forfeitable=True)
    kinds = dict.fromkeys(["Non-qualified stock options", "Stock option (ISO)", "Vested options", "SARs"], option)
    kinds |= dict.fromkeys(["Restricted Stock Units (RSU)", "RSU award", "Unvested common shares"], unit)
    kinds |= {"Class A shares": Kind("stock"), "Put option (American)": Kind("put", early_exercise=True)}
    kinds |= dict.fromkeys(["PSU", "Covered call", "Award", "Class C", "CS"])
    kinds |= {"Call (short)": Kind("call", short=True), "Stock (short)": Kind("stock", short=True)}
    assert {text: kind_of(text) for text in kinds} == kinds


def test_a_ticker_or_a_currency_may_spell_an_award():
    assert book("Ticker,Currency,spot\nESO,SAR,5\n").claims.tolist() == ["stock"]


def test_cells_as_a_plan_statement_has_them():
    found = book(
        "Type,Exercise price per share,Dividend yield,Correlation with S&P 500,Risk aversion (relative)\n"
        "RSU,0.00,-,0.5,3\nOption,14,2% p.a.,0.6,3\n"
    )
    expected = {"strike": [np.nan, 14], "dividend_yield": [0, 0.02], "corr": [0.5, 0.6]}
    np.testing.assert_equal(found.numbers, expected | {"relative_risk_aversion": [3, 3]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("claim,spot (GBp),strike (GBP)\ncall,3900,35\n", "spot is in GBp, strike is in GBP"),
        ("spot,wealth\n$39,€2m\n", "nothing is converted"),
        ("spot,T\n39,90\n", "90 years, like months or days"),
        ("spot,Dividend yield\n39,0.9\n", "0.9 as a fraction"),
        ("spot,Hedging\n39,Index only\n", "'Hedging' is not read as hedging"),
        ("spot,vol\n39,27%\n39,31%\n39,3", "may be cut"),
        ("Client,qty\nA,10\nA,15\nA total,25\nB,10\nB total,10\n", "not positions: line 5, 7"),
    ],
)
def test_doubts_in_a_book(text, message):
    with pytest.warns(DataWarning, match=message):
        book(text)


def workbook(rows, *merged):
    made, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        made.active.append(row)
    for cells in merged:
        made.active.merge_cells(cells)
    made.save(file)
    return io.BytesIO(file.getvalue())


def test_a_merged_label_holds_for_its_rows_and_a_merged_count_does_not():
    rows = [["Type", "qty", "vol"], [None, None, "%"], ["RSU", 10, 30], [None, None, 40], [None, 5, 50]]
    with pytest.warns(DataWarning, match="line 5, column 'Type': a blank is priced as stock"):
        found = read_book(workbook(rows, "A1:A2", "B1:B2", "A3:A4", "B3:B4"))
    np.testing.assert_equal(found.switches["dividends"], [0, 0, np.nan])
    np.testing.assert_equal(found.numbers, {"quantity": [10, np.nan, 5], "vol": [0.3, 0.4, 0.5]})
    wide, file = pd.DataFrame({"A": A, "B": B}, DAYS), io.BytesIO()
    wide.stack().rename_axis(["Date", "Ticker"]).rename("Close").to_excel(file, engine="openpyxl")
    assert read_prices(io.BytesIO(file.getvalue())).to_numpy().tolist() == wide.to_numpy().tolist()


@pytest.mark.parametrize("title", ["Type", "Hedging allowed", "Release date", "Holding", "Valuation date"])
def test_a_formula_without_a_result_is_named_in_any_column(title):
    with pytest.raises(ValueError, match="formula without a stored result"):
        read_book(workbook([["spot", title], [39, "=Z1"]])).check()
