"""What a container or a library stores in its own way is read as the same table in a CSV is."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import LineChart, Reference

import lambertprice as lp

DAYS = pd.bdate_range("2023-01-02", periods=60, name="Date")
CLOSE = (100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 60).cumsum())).round(2)
PRICES = pd.DataFrame({"Close": CLOSE}, index=DAYS)


def read(content, **hints):
    return lp.read_prices(io.StringIO(content) if isinstance(content, str) else io.BytesIO(content), **hints)


def assert_right(content, days=DAYS, **hints):
    prices = read(content, **hints)
    assert (prices.index.tolist(), prices.to_numpy().tolist()) == (list(days), CLOSE[:, None].tolist())


@pytest.mark.parametrize("frequency", ["D", "W-FRI", "M", "Q", "Q-MAR", "Y"])
@pytest.mark.parametrize("indexed", [True, False])
def test_periods_in_parquet_stand_for_their_last_days(frequency, indexed):
    pytest.importorskip("pyarrow")
    frame = PRICES.set_axis(pd.period_range("1960-01-04", periods=60, freq=frequency, name="Date"))
    assert_right((frame if indexed else frame.reset_index()).to_parquet(), frame.index.end_time.normalize())


def test_the_row_numbers_of_a_filtered_frame_are_no_prices():
    pytest.importorskip("pyarrow")
    frame = PRICES.assign(DIESEL=CLOSE[::-1]).rename(columns={"Close": "JET"}).reset_index()
    assert list(read(frame[frame.index % 7 > 0].to_parquet())) == ["JET", "DIESEL"]


@pytest.mark.parametrize("zero", ["1899-12-30", "1960-01-01", "1970-01-01"])
@pytest.mark.parametrize("days", [DAYS, pd.date_range("2015-01-31", periods=60, freq="ME")], ids=["daily", "monthly"])
def test_counted_days_start_where_they_fall_on_working_days(zero, days):
    assert_right(PRICES.set_axis((days - pd.Timestamp(zero)).days.rename("Date")).to_csv(), days)


@pytest.mark.parametrize(
    ("pattern", "hints"),
    [("%d%m%Y", {}), ("%m%d%Y", {}), ("%d%m%y", {"dayfirst": True}), ("%y%m%d", {"yearfirst": True})],
)
@pytest.mark.parametrize("kind", [str, int])
def test_dates_without_separators(pattern, hints, kind):
    assert_right(PRICES.set_axis(DAYS.strftime(pattern).map(kind).rename("Data")).to_csv(sep=";"), **hints)


def test_months_before_their_years_without_a_separator():
    days = pd.date_range("2015-01-31", periods=60, freq="ME", name="Month")
    assert_right(PRICES.set_axis(days.strftime("%m%Y")).to_csv(), days)


def test_one_side_of_a_quote_is_read_if_it_is_alone():
    assert_right(PRICES.rename(columns={"Close": "Venda"}).assign(Moeda="XYZ").to_csv())


@pytest.mark.parametrize("header", ["Settle", "Settlement Price", "SETTLE_PR", "Sett. Price", "PX_SETTLE", "结算价"])
def test_a_settlement_beats_the_last_trade(header):
    traded = np.where(np.arange(60) % 7, CLOSE + 0.05, 0)
    frame = pd.DataFrame({"Close": traded, "Prev Settle": np.roll(CLOSE, 1), header: CLOSE, "Volume": 9}, index=DAYS)
    assert_right(frame.to_csv())
    if header == "Settle":
        with pytest.warns(lp.DataWarning, match="only 59 returns"):
            assert lp.calibrate(frame.drop(columns="Prev Settle"), None).market.spot == CLOSE[-1]


@pytest.mark.parametrize("settlement", [0.0, DAYS + pd.offsets.BDay(2), [np.nan] * 59 + [99.0]], ids=type)
def test_a_settlement_that_is_no_daily_price_does_not(settlement):
    assert_right(PRICES.assign(Settlement=settlement).to_csv())


def test_a_day_that_has_not_settled_is_spoken_of():
    with pytest.warns(lp.DataWarning, match="left out line 61, for want of a 'Settle'"):
        assert len(read(PRICES.assign(Settle=[*CLOSE[:-1], np.nan]).to_csv())) == 59


SHARES = np.repeat([9100, 9140, 9125], 20)


@pytest.mark.parametrize(
    "beside", [{"ShsOut": SHARES}, {"Anzahl": SHARES}, {"Units (m)": SHARES / 100}, {"MV": SHARES * CLOSE}], ids=list
)
@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_count_or_a_market_value_is_no_instrument(beside):
    assert_right(PRICES.rename(columns={"Close": "Px"}).assign(**beside).to_csv())


@pytest.mark.parametrize(
    ("close", "name", "values"),
    [
        ("Acme", "Anzahl", SHARES),
        ("P", "N", SHARES),
        ("Acme", "Staff", 500 + np.arange(60) // 2),
        ("Price", "Peg", np.repeat([7.75, 7.76], 30)),
    ],
)
def test_what_may_yet_be_a_price_is_left_out_with_a_word(close, name, values):
    with pytest.warns(lp.DataWarning, match=f"left out '{name}'"):
        assert_right(PRICES.rename(columns={"Close": close}).assign(**{name: values}).to_csv())


@pytest.mark.parametrize("name", ["P", "Comp. P", "S&P Comp. P"])
def test_a_stacked_header_goes_by_its_last_words(name):
    header = ",S&P,,Consumer,Real,Real\n,Comp.,Dividend,Price,Total,Net\nDate,P,D,Index,Price,Price\n"
    frame = PRICES.assign(d=CLOSE[::-1] / 30, index=CLOSE[::-1], total=CLOSE * 2, net=CLOSE * 3)
    assert list(read(header + frame.to_csv(header=False), column=name)) == [name]
    assert_right(header + frame.to_csv(header=False), column=name)
    assert_right(header.replace("Date", "").replace(",Comp.", "Date,Comp.") + frame.to_csv(header=False), column=name)


def zipped(parts, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(sheets, edit=lambda book: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(file)
    return file.getvalue()


ROWS = [("Date", "Close", "Note"), *((day, close, "sheetData") for day, close in zip(DAYS, CLOSE, strict=True))]


def merged_and_charted(book):
    book["Data"].merge_cells("C2:C9")
    chart = LineChart()
    chart.add_data(Reference(book["Data"], 2, 1, 2, 9))
    book.create_chartsheet().add_chart(chart)


with zipfile.ZipFile(io.BytesIO(workbook({"Data": ROWS}, merged_and_charted))) as archive:
    PARTS = {name: archive.read(name) for name in archive.namelist()}
LINKED = b"<externalLink><sheetData><row r='2'/></sheetData><sheetData><row r='2'/></sheetData></externalLink>"


def renamed(old, new, references=True):
    return {
        name.replace(old, new): xml.replace(old.encode(), new.encode()) if references else xml
        for name, xml in PARTS.items()
    }


PACKAGES = {
    "a link to two sheets": PARTS | {"xl/externalLinks/externalLink1.xml": LINKED},
    "another workbook part": renamed("workbook.xml", "book2.xml"),
    "another folder": renamed("xl/", "excel/"),
    "a sheet without a suffix": renamed("worksheets/sheet1.xml", "worksheets/Data"),
    "another case": renamed("worksheets/sheet1.xml", "Worksheets/Sheet1.XML", references=False),
    "backslashes": renamed("xl/worksheets/", "xl\\worksheets\\", references=False),
    "UTF-16": {name: xml.decode().encode("utf-16") if "sheets/" in name else xml for name, xml in PARTS.items()},
}


@pytest.mark.parametrize("parts", PACKAGES.values(), ids=PACKAGES)
def test_a_part_is_known_by_its_content(parts):
    assert_right(zipped(parts))


def test_the_sheet_or_file_that_is_suggested_holds_prices():
    contents = [("Sheet", "Series", "Latest"), *((f"Data {n}", 1, f"2/{n + 12}/2024") for n in range(3))]
    text = PRICES.to_csv()
    for content in (
        workbook({"Contents": contents} | {f"Data {n}": ROWS for n in range(3)}),
        workbook({"Cover": contents, "Prices": ROWS}),
        zipped({"about.csv": "Source,made up\n", "one.csv": text, "two.csv": text}),
    ):
        with pytest.raises(ValueError, match="choose one") as refusal:
            read(content)
        assert_right(content, sheet=re.search("sheet='(.*)'", str(refusal.value))[1])


TEXT = PRICES.to_csv().encode()
PACKED = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip, lzma": lambda: zipped({"é.csv": TEXT}, zipfile.ZIP_LZMA),
    "zip, bzip2": lambda: zipped({"a.csv": TEXT}, zipfile.ZIP_BZIP2),
    "xlsx": lambda: zipped(PARTS),
    "parquet": lambda: pytest.importorskip("pyarrow") and PRICES.tz_localize("Europe/Paris").to_parquet(),
}


@pytest.mark.parametrize("kind", PACKED)
@pytest.mark.filterwarnings("ignore::lambertprice.DataWarning")
def test_a_damaged_container_is_refused_in_our_own_words(kind):
    content, rng, refused = PACKED[kind](), np.random.default_rng(1), 0
    assert_right(content)
    for at in rng.integers(4, len(content), 25):
        try:
            read(content[:at] + rng.bytes(6) + content[at + 6 :])
        except ValueError as error:
            assert type(error) is ValueError and str(error).startswith("the input")
            refused += 1
    assert refused
