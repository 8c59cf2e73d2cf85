"""Price files in many layouts. Every number here is made up."""

import doctest
import gzip
import io
import re
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lambertprice._base.warnings import DataWarning
from lambertprice._io import sheet as limits
from lambertprice.history import read
from lambertprice.history.read import read_prices

DAYS = ["2024-01-12", "2024-01-15", "2024-01-16"]
ONE = dict(zip(DAYS, [998.25, 1020.5, 1011.0], strict=True))
TWO = {"AAA": {DAYS[0]: 10.5, DAYS[1]: 11.5}, "BBB": {DAYS[1]: 20.5, DAYS[2]: 21.5}}


def lines(text):
    """Lines are written with ¶ between them."""
    return text.replace("¶", "\n") + "\n"


def parse(text, **options):
    return read_prices(io.StringIO(lines(text)), **options)


def content(frame):
    return {name: {str(day.date()): price for day, price in frame[name].dropna().items()} for name in frame}


def only(frame):
    (prices,) = content(frame).values()
    return prices


def table(header, row, days=DAYS, prices=("998.25", "1020.5", "1011")):
    return "¶".join([header, *(row.format(d=d, p=p, n=n) for n, (d, p) in enumerate(zip(days, prices, strict=True)))])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


PLAIN = table("Date,Close", "{d},{p}")
SHEET = [["Date", "Close"], *([date.fromisoformat(day), price] for day, price in ONE.items())]


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("Date,Open,Close,Adj Close,Volume", "{d},1,2,{p},300", "price"),
        ("Date\tClose", "{d}\t{p}", "price"),
        ("Date|Close", "{d}|{p}", "price"),
        ("Date        Adj Close", "{d}  {p}", "price"),
        ("sep=;¶Date;Close;", "{d};{p};", "price"),
        ('"Date,Close"', '"{d},{p}"', "price"),
        ('"Date", "Close"', '"{d}", "${p}"', "price"),
        ("Prices, daily¶Symbol: ACME¶As of,2024-01-16¶¶Date,Last", "{d},{p}", "ACME"),
        ("2024-02-01¶Date,Close", "{d},{p}", "price"),
        ("Date,Close¶,USD", "{d},{p}", "price"),
        ("Date,ACME¶,(USD)", "{d},{p}", "ACME"),
        ("Price,Close,High¶Ticker,^X,^X¶Date,,", "{d},{p},2000", "^X"),
        ("Price,Close,High¶Ticker,7203,7203¶Date,,", "{d},{p},2000", "7203"),
        (",SPX Index", "{d},{p}", "SPX Index"),
        (",Date,ACME", "{n},{d},{p}", "ACME"),
        ('"X.Open","X.Close","X.Adjusted"', '"{d}",1,2,{p}', "X"),
        ('"Date","Close"', '"{n}","{d}",{p}', "price"),
        ("Date,ACME,Volume,Change %", "{d},{p},300,1%", "ACME"),
        ("Date,ACME,Move", "{d},{p},1%", "ACME"),
        ("date,1. open,4. close,5. adjusted close", "{d},1,2,{p}", "price"),
        ("date,close,adjClose,adjHigh", "{d},1,{p},2", "price"),
        ("Date,Prev Close,Last Price,Close Price,Series,Symbol", "{d},1,2,{p},EQ,ACME", "ACME"),
        ("Date,Open (USD),Close (USD)", "{d},1,{p}", "price"),
        ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "A.US,D,{d},000000,1,{p}", "A.US"),
        ("realtime_start,realtime_end,date,value", "2024-05-01,2024-05-01,{d},{p}", "price"),
        ("Date,Expiry,Open,Settle", "{d},2024-03-15,1,{p}", "price"),
        ("Date,Close,Ex date,Dividend", "{d},{p},2023-12-15,0.5", "price"),
        ("Datum;Erster;Hoch;Schlusskurs", "{d};1;2;{p}", "price"),
        ("No,Date,ACME,ACME Volume", "{n},{d},{p},5000", "ACME"),
        ("Name,ACME¶Currency,E", "{d},{p}", "ACME"),
        ("Date,Ticker,Field,Value", "{d},ACME,open,3¶{d},ACME,close,{p}", "ACME"),
        ("Date,Stock", "{d},{p}", "Stock"),
        ("Close,Date", "{p},{d}", "price"),
        ("", "{d},{p},12000000", "price"),
        ("", "ACME,{d},{p}", "ACME"),
    ],
)
def test_layouts_of_one_instrument(header, row, name):
    assert content(parse(table(header, row))) == {name: ONE}


@pytest.mark.parametrize(
    "text",
    [
        "Date,AAA,BBB¶2024-01-12,10.5,NA¶2024-01-15,11.5,20.5¶2024-01-16,,21.5",
        "Date,Close,Ticker¶2024-01-12,10.5,AAA¶2024-01-15,11.5,AAA¶2024-01-16,21.5,BBB¶2024-01-15,20.5,BBB",
        "who,when,much¶AAA,2024-01-12,10.5¶AAA,2024-01-15,11.5¶BBB,2024-01-15,20.5¶BBB,2024-01-16,21.5",
        "Ticker,Date,Close¶AAA,2024-01-12,10.5¶,2024-01-15,11.5¶BBB,2024-01-15,20.5¶,2024-01-16,21.5",
        "Ticker,Date,Close¶AAA,2024-01-12,10.5¶aaa,2024-01-15,11.5¶BBB,2024-01-15,20.5¶BBB,2024-01-16,21.5",
        "Price,Close,Close,Open,Open¶Ticker,AAA,BBB,AAA,BBB¶Date,,,,¶"
        "2024-01-12,10.5,,1,¶2024-01-15,11.5,20.5,1,2¶2024-01-16,,21.5,,2",
        ",AAA,,BBB,¶Date,Open,Close,Open,Close¶2024-01-12,1,10.5,,¶2024-01-15,1,11.5,2,20.5¶2024-01-16,,,2,21.5",
        "Date,Open_AAA,Close_AAA,Open_BBB,Close_BBB¶2024-01-12,1,10.5,,¶2024-01-15,1,11.5,2,20.5¶2024-01-16,,,2,21.5",
        "AAA,,,BBB,¶Date,PX_LAST,,Date,PX_LAST¶2024-01-12,10.5,,2024-01-15,20.5¶2024-01-15,11.5,,2024-01-16,21.5",
        "Date,AAA Close,AAA Volume,BBB¶2024-01-12,10.5,7,¶2024-01-15,11.5,7,20.5¶2024-01-16,,,21.5",
        "Date,AAA,Date,BBB¶2024-01-12,10.5,2024-01-15,20.5¶2024-01-15,11.5,2024-01-16,21.5",
        "Ticker,2024-01-12,2024-01-15,2024-01-16¶AAA,10.5,11.5,¶BBB,,20.5,21.5",
    ],
)
def test_layouts_of_several_instruments(text):
    assert content(parse(text)) == TWO
    assert content(parse(text, column="bbb")) == {"BBB": TWO["BBB"]}


def test_tickers_that_are_also_words_or_numbers():
    assert list(parse(table("Date,HD,LOW,OPEN,KO", "{d},{p},2,30,4"))) == ["HD", "LOW", "OPEN", "KO"]
    assert list(parse(table("Date,HD,LOW", "{d},{p},2"))) == ["HD", "LOW"]
    assert list(parse(table("Date,7203,6758", "{d},{p},2"))) == ["7203", "6758"]
    assert list(parse(table("Date,Stock,Index", "{d},{p},2"))) == ["Stock", "Index"]
    assert list(parse("permno,date,prc¶10001,20240112,5.5¶10002,20240112,6.5")) == ["10001", "10002"]
    assert list(parse("ticker,date,close¶NA,2024-01-12,5.5¶TD,2024-01-12,6.5")) == ["NA", "TD"]


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d-%b-%y",
        "%d%b%Y",
        "%b %d, %Y",
        "%A, %B %dth, %Y",
        "%a %d/%m/%Y",
        "%Y-%b-%d",
        "%d janv. %Y",
        "%d de enero de %Y",
        "%d. Jänner %Y",
        "%Y年%m月%d日",
        "%Y-%m-%d 00:00:00+09:00",
        "%Y-%m-%dT23:30:00.000-0500",
        "%Y-%m-%dT21:00:00Z",
        "%m/%d/%Y 4:00:00 PM",
    ],
)
def test_date_spellings(spelling):
    # Field by field, since strftime on Windows takes only what the locale can encode.
    days = [re.sub("%.", lambda field, day=day: date.fromisoformat(day).strftime(field[0]), spelling) for day in DAYS]
    assert only(parse(table("Date;Close", "{d};{p}", days))) == ONE


@pytest.mark.parametrize(("first", "step"), [(45303, 1), (1705017600, 86_400), (1705017600_000, 86_400_000)])
def test_dates_as_numbers(first, step):
    assert only(parse(table("Date,Close", "{d},{p}", [first + step * n for n in (0, 3, 4)]))) == ONE


@pytest.mark.parametrize(
    "months",
    [("Déc 2023", "Janv 2024", "Févr 2024"), ("Dec 23", "Jan 24", "Feb 24"), ("2023-12", "2024-01", "2024-02")],
)
def test_a_month_stands_for_its_last_day(months):
    assert list(only(parse(table("Date,Close", "{d},{p}", months)))) == ["2023-12-31", "2024-01-31", "2024-02-29"]


def test_dates_in_three_columns():
    assert only(parse(table("Year,Month,Day,Close", "2024,1,{d},{p}", [12, 15, 16]))) == ONE


def test_day_or_month_first():
    text = table("Date,Close", "{d},{p}", ["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(ValueError, match=r"'01/02/2024' \(line 2\).*dayfirst=True or False"):
        parse(text)
    assert list(only(parse(text, dayfirst=True))) == ["2024-02-01", "2024-03-01", "2024-04-01"]
    assert list(only(parse(text, dayfirst=False))) == ["2024-01-02", "2024-01-03", "2024-01-04"]
    with pytest.raises(ValueError, match=r"'01/16/2024' \(line 5\) is not a date with the day first"):
        parse(text + "¶01/16/2024,5", dayfirst=True)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d"])
@pytest.mark.parametrize("frequency", ["B", "W-FRI", "MS", "QS"])
def test_dates_are_read_right_or_refused(spelling, frequency):
    rng = np.random.default_rng(0)
    accepted = 0
    for count in (8, 14, 30, 60) * 4:
        days = pd.date_range(date(2001, 1, 1) + timedelta(int(rng.integers(3000))), periods=count, freq=frequency)
        try:
            frame = parse(table("Date,Close", "{d},{p}", days.strftime(spelling), range(1, count + 1)))
        except ValueError as error:
            assert "first" in str(error)
        else:
            assert list(frame.index) == list(days)
            accepted += 1
    assert accepted >= 8 or spelling.startswith("%y")


def test_two_digit_years_cross_the_century():
    frame = parse(table("Date,Close", "{d},{p}", ["12/31/62", "12/31/99", "01/03/00"]))
    assert frame.index.year.tolist() == [1962, 1999, 2000]


def test_local_midnights_in_utc_keep_their_local_date():
    days = pd.bdate_range("2024-03-25", periods=10, tz="Europe/Paris")
    with pytest.warns(DataWarning, match="moved to the next day"):
        frame = parse(table("Date,Close", "{d},{p}", days.tz_convert("UTC"), range(1, 11)))
    assert list(frame.index) == list(days.tz_localize(None))
    with pytest.warns(DataWarning, match="dates were kept"):
        frame = parse(table("Date,Close", "{d},{p}", days.tz_convert("America/New_York"), range(1, 11)))
    assert frame.index[0] == pd.Timestamp("2024-03-24")


@pytest.mark.parametrize("header", ["Date,Time,Close", "Date Time,Close"])
def test_the_last_price_of_a_day_is_kept(header):
    rows = "¶2024-01-12 4:00 PM,2.5¶2024-01-12 9:30 AM,1.5¶2024-01-15 9:30 AM,3.5"
    with pytest.warns(DataWarning, match="last of each"):
        frame = parse(header + (rows.replace("2 ", "2,").replace("5 ", "5,") if ",Time" in header else rows))
    assert only(frame) == {DAYS[0]: 2.5, DAYS[1]: 3.5}


@pytest.mark.parametrize(
    "prices",
    [
        ("998,25", "1.020,5", "1.011"),
        ("998.25", "1,020.50", "1,011"),
        ("998,25 €", "1\u202f020,5 €", "1 011 €"),
        ("CHF 998.25", "CHF 1'020.5", "CHF 1’011"),
        ("9.9825e2", "+1020.5", "１０１１"),
    ],
)
def test_number_spellings(prices):
    assert only(parse(table("Date;Close", "{d};{p}", prices=prices))) == ONE


def test_prices_at_or_below_zero_are_read():
    for prices in [("-3.5", "0", "-1"), ("(3.5)", "0", "−1"), ("3.5-", "0.0", "-$1")]:
        assert list(only(parse(table("Date,Close", "{d},{p}", prices=prices))).values()) == [-3.5, 0, -1]


def test_decimals_or_thousands():
    prices = ("1,234", "1,240", "1,251")
    text = table("Date;Close", "{d};{p}", prices=prices)
    with pytest.raises(ValueError, match=r"line 2: in '1,234'.*decimal='.' or ','"):
        parse(text)
    assert only(parse(text, decimal=","))[DAYS[0]] == 1.234
    assert only(parse(text, decimal="."))[DAYS[0]] == 1234
    assert only(parse(table("Date;Close;Change", "{d};{p};0.5%", prices=prices)))[DAYS[0]] == 1234
    assert only(parse(text + "¶2024-01-17;0,998"))[DAYS[0]] == 1.234


@pytest.mark.parametrize(
    "extra",
    [
        "2024-01-17,null",
        "2024-01-17,.",
        "2024-01-17,#N/A",
        "2024-01-12,998.25",
        "2024-01-12,0.24 Dividend",
        "Date,Close¶2024-01-17,",
        "# checked¶2024-01-17,",
        "Total,3029.75¶Source: made up, in 2024",
    ],
)
def test_rows_that_add_nothing(extra):
    assert only(parse(f"{PLAIN}¶{extra}")) == ONE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Date,Close", "found no column of dates"),
        ("<!DOCTYPE html>¶<p>Too many requests", "web page"),
        (PLAIN.replace("1020.5", "10x"), "line 3, column 'Close': '10x' is not a number"),
        (PLAIN.replace("998.25", "about 998"), "line 2, column 'Close': 'about 998' is not a number"),
        (PLAIN.replace("998.25", "#REF!"), "line 2, column 'Close': '#REF!'"),
        (PLAIN.replace("1011", "1e999"), "line 4.*not a number"),
        (PLAIN.replace("1011", "1_011"), "line 4.*not a number"),
        (PLAIN.replace("1011", "1011²"), "line 4.*not a number"),
        (PLAIN.replace("1011", '"10,5"'), "line 4.*decimal mark '.'"),
        (PLAIN.replace("1020.5", "1,020.5"), "line 3 has 3 cells where the table has 2"),
        (table("Date,Close,", "{d},{p},").replace("1020.5", "1,020.5"), "line 3 has 3 cells"),
        (table("Date,Close", "{d},{p}", prices=("1,5", "1,6", "1,7")), "line 2 has 3 cells"),
        (table("Day of trade,ACME", "{d},{p}", prices=("1,5", "1,6", "1,7")), "line 2 has 3 cells"),
        (PLAIN.replace("1020.5", '"1020.5'), "line 3: a quote is not closed"),
        (PLAIN.replace("01-15", "02-30"), r"'2024-02-30' \(line 3\) is not a date"),
        (PLAIN.replace("2024-01-15", ""), "line 3: a blank is not a date"),
        (PLAIN.replace("2024-01-12", "2024-01-1x"), "line 2: '2024-01-1x' is not a date"),
        (PLAIN.replace("2024-01-16", "########"), "line 4: '########' is not a date"),
        (PLAIN + "¶2024-01-12,5", r"two prices on 2024-01-12, 998.25 \(line 2\) and 5.0 \(line 5\)"),
        (PLAIN + "¶Date,Other¶2024-02-12,5", "line 5: 'Date' is not a date"),
        (table("Date,Close", "{d},{p}", ["13/01/2024", "01/14/2024", "01/15/2024"]), "mixes two orders"),
        (table("Date,Close", "{d},{p}", ["24/01/12", "24/01/15", "24/01/16"]), "year first or last"),
        (table("Date,Close", "{d},{p}", ["Jan 12", "Jan 15", "Jan 16"]), "no year"),
        (table("Date,Close", "{d},{p}", ["2024-11-01", "2024-12-01", "13/01/2024"]), "swapped day and month"),
        (table("Date,Close", "{d},{p}", prices=("$1.5", "$2", "€3")), r"line 4.*not in \$"),
        (table("Date,Yield", "{d},{p}%"), "percentage"),
        (table("Date,Bid,Ask", "{d},{p},2"), "with column"),
        (table("Date,Volume", "{d},{p}"), "with column"),
        (table("Date,Close,Close", "{d},{p},2"), "more than one close"),
        (table("Date,AAA,AAA", "{d},{p},2"), "2 columns for 'AAA'"),
        (table("", "{d},1.5,2.5,1.25,{p}"), "no header.*with column"),
        (table("Date,Open,Close", "{d},{p},"), "no prices"),
        ("Pvm,Avaus,Ylin,Alin,Loppu¶2024-01-12,100,103,99,102¶2024-01-15,102,104,100,101", "with column"),
        ("Date,Ticker,Close¶2024-01-12,A,1.5¶2024-01-12,B,2.5¶2024-01-15,,3¶2024-01-15,A,4", "line 4.*no instrument"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "¶,1015.5", "line 5, for want of a date"),
        (PLAIN.replace("Close", "Close¶today,990"), "line 2, for want of a date"),
        (table("Date,Close,Adj Close", "{d},{p},"), "'Adj Close' is empty"),
        (table("Date,AAA,BBB", "{d},{p},"), "left out 'BBB'"),
        (table("Date,Close,Volume", "{d},{p},5")[:-2], "line 4 has fewer cells"),
    ],
)
def test_doubts_are_warned_of(text, message):
    with pytest.warns(DataWarning, match=message):
        assert only(parse(text)) == ONE


def test_column_picks_a_field_an_instrument_or_both():
    text = table("Date,Ticker,Close*,Adj Close", "{d},A,{p},1.5¶{d},B,7,2.5")
    assert parse(text).attrs == {"source": "the input", "field": "Adj Close", "adjusted": True}
    assert parse(text, column="close").attrs == {"source": "the input", "field": "Close*", "adjusted": False}
    assert content(parse(text, column=["A", "Close"])) == {"A": ONE}
    assert only(parse(table("", "{d},1.5,2.5,1.25,{p}"), column="5")) == ONE
    assert list(parse(table("Date,A,B,C", "{d},1,2,text"), column=["B", "A"])) == ["B", "A"]
    with pytest.raises(ValueError, match=r"no column or instrument 'Z'. It has 'A', 'B', 'Close"):
        parse(text, column="Z")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    data = table("Date;Société €", "{d};{p}").replace("¶", end).encode(encoding)
    assert content(read_prices(io.BytesIO(data))) == {"Société €": ONE}


@pytest.mark.parametrize(("header", "encoding"), [("日付,始値,終値", "cp932"), ("Дата,Откр.,Цена", "cp1251")])
def test_old_code_pages(header, encoding):
    assert only(read_prices(io.BytesIO(lines(table(header, "{d},1,{p}")).encode(encoding)))) == ONE


def test_sources(tmp_path):
    path = tmp_path / "CS.PA.csv"
    path.write_text(lines(PLAIN), "utf-8")
    packed = tmp_path / "CS.PA.csv.gz"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    with path.open(encoding="utf-8") as text, path.open("rb") as binary:
        for source in (path, str(path), text, binary, packed):
            assert content(read_prices(source)) == {"CS.PA": ONE}
        assert not text.closed
    frame = read_prices(path)
    assert frame.attrs == {"source": "CS.PA.csv", "field": "Close", "adjusted": False}
    assert (frame.index.name, frame.index.tz, frame.dtypes.iloc[0]) == ("date", None, np.float64)
    with pytest.raises(TypeError, match="path or an open file"):
        read_prices(frame)


def test_workbooks():
    cover = [["Contents"], ["Data", 1, "1/16/2024"]]
    assert only(read_prices(workbook(Cover=cover, Data=[["Title"], [], *([None, *row] for row in SHEET)]))) == ONE
    with pytest.raises(ValueError, match=r"sheets 'A', 'B'.*sheet='A'"):
        read_prices(workbook(A=SHEET, B=SHEET))
    assert only(read_prices(workbook(A=SHEET[:2], B=SHEET), sheet="a")) == {DAYS[0]: 998.25}
    with pytest.raises(ValueError, match="no sheet 'C'"):
        read_prices(workbook(A=SHEET), sheet="C")
    with pytest.raises(ValueError, match=r"row 5.*formula without a stored result"):
        read_prices(workbook(A=[*SHEET, [datetime(2024, 1, 17), "=B4*2"]]))
    for damaged in (workbook(A=SHEET).read()[:900], b"\xd0\xcf\x11\xe0" + bytes(600)):
        with pytest.raises(ValueError, match="damaged"):
            read_prices(io.BytesIO(damaged))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MB"):
        read_prices(tmp_path / "big.csv")
    with pytest.raises(ValueError, match="limit of 25,000,000 cells"):
        parse("x," * 10_000 + "¶a,1" * 3000)

    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_CELLS", 50_000)
    inflating = workbook(A=SHEET)
    with zipfile.ZipFile(inflating, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    inflating.seek(0)
    for source in (inflating, io.BytesIO(gzip.compress(b" " * 200_000))):
        with pytest.raises(ValueError, match="unpacks to more than the limit"):
            read_prices(source)
    with pytest.raises(ValueError, match="cells"):
        read_prices(workbook(A=[{16_000: 1}] * 5))
    days = pd.date_range("2020-01-01", periods=300).strftime("%Y-%m-%d")
    with pytest.raises(ValueError, match="a column for each instrument"):
        parse(table("Date,Ticker,Close", "{d},T{n},{p}", days, [1] * 300))


def test_example():
    result = doctest.testmod(read)
    assert (result.attempted, result.failed) == (6, 0)
