"""Price files that were once misread: what is left out is reported, and a refusal names its cause. All is made up."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lambertprice import DataWarning, read_prices
from lambertprice._io import layout

FILES = Path(__file__).with_name("files")
DAYS = pd.bdate_range("2023-01-02", periods=30, name="Date")
WALKS = pd.DataFrame([40, 99, 310] * np.exp(np.random.default_rng(1).normal(0, 0.01, (30, 3)).cumsum(0)), DAYS).round(2)


def read(text, **options):
    return read_prices(io.StringIO(text), **options)


def named(*names):
    return WALKS.iloc[:, : len(names)].set_axis(names, axis=1)


def dated(dates, header="Date"):
    return f"{header},Close\n" + "".join(f"{date},{10 + at}.5\n" for at, date in enumerate(dates))


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "last"),
    [
        ("bars_unknown_headers.csv", {}, 24, ("2023-03-06", 9301.3), ("2023-04-06", 9348.1)),
        ("ellipsis_before_start.csv", {"column": "Fuel south"}, 9, ("2021-04-30", 83.26), ("2021-12-31", 93.67)),
        (
            "metadata_under_header.csv",
            {"column": "XX9.D.ABC.DEF.000"},
            24,
            ("2023-03-06", 1.3066),
            ("2023-04-06", 1.3092),
        ),
        ("unix_before_1973.csv", {}, 24, ("1969-12-15", 54.3), ("1970-01-15", 56.85)),
        ("year_dot_month.xlsx", {}, 24, ("2020-01-31", 212.08), ("2021-12-31", 193.22)),
        ("klines_no_header.csv", {"column": "5"}, 24, ("2024-12-20", 7.357), ("2025-01-12", 8.929)),
        ("one_csv.zip", {}, 24, ("2023-03-06", 1.102), ("2023-04-06", 1.137)),
        ("strict_open_xml.xlsx", {}, 24, ("2023-03-06", 18.9), ("2023-04-06", 18.05)),
        ("many_repeated_dates.csv", {"duplicates": "first"}, 24, ("2023-03-06", 139.21), ("2023-04-06", 139.27)),
        ("many_repeated_dates.csv", {"duplicates": "last"}, 24, ("2023-03-06", 140.46), ("2023-04-06", 139.27)),
    ],
)
def test_files(name, options, count, first, last):
    ((_, prices),) = read_prices(FILES / name, **options).items()
    assert [len(prices), *((str(prices.index[at].date()), prices.iloc[at]) for at in (0, -1))] == [count, first, last]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((FILES / "many_repeated_dates.csv").read_text("utf-8"), "in all 8 dates repeat.*duplicates='first' or 'last'"),
        ((FILES / "header_only.csv").read_text("utf-8"), "but no rows of prices"),
        ("Date,Close\n2024-01-15,null\n2024-01-16,null\n", "has dates, but no numbers"),
        ("Date,Close\nweek one,5.5\n", r"'week one' \(line 2\) is not a date in a known form"),
        ("Too many requests\n", "holds no numbers"),
        ('"Date","Close"\n"2024-01-15","101.25"\n"2024-01-17","10', "line 3.*cut short"),
        (dated(["14/01/01", "14/02/01", "14/03/01"]), "year first or last. If first, set yearfirst=True"),
        (dated(["14/12/31", "15/12/31", "16/12/31"]), "year first or last"),
        (dated(["24-Jan-12", "24-Jan-15", "24-Jan-16"]), "year first or last"),
        (named("Geld").assign(Brief=WALKS[0] + 0.02).to_csv(), "seem to be fields"),
        (named("Loppu").assign(Ylin=WALKS[0] * 1.01, Alin=WALKS[0] * 0.99).to_csv(), "seem to be fields"),
        (named("Loppu").assign(Oikaistu=WALKS[0] * np.repeat([0.9, 1], 15)).to_csv(), "seem to be fields"),
        ("Date,O,H,L,C\n2024-01-15,5.1,5.3,5,5.2\n2024-01-16,5.2,5.4,5.1,5.3\n2024-01-17,5.3,5.5,5.2,5.4\n", "fields"),
    ],
)
def test_a_refusal_names_the_true_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("spelling", ["%y/%m/%d", "%y-%b-%d"])
def test_the_year_may_be_said_to_come_first(spelling):
    assert read(dated(DAYS.strftime(spelling)), yearfirst=True).index.equals(DAYS)


@pytest.mark.parametrize("start", ["1962-01-01", "1969-12-22", "1971-06-01", "1973-02-20", "2024-01-01"])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_unix_times_of_any_age_and_unit(start, unit):
    days = pd.bdate_range(start, periods=20)
    assert read(dated(days.as_unit(unit).astype("int64"), "time")).index.tolist() == days.tolist()


@pytest.mark.parametrize(
    ("numbers", "dates"),
    [
        ([202401151600, 202401161600], ["2024-01-15", "2024-01-16"]),
        ([20240115160000, 20240116160000], ["2024-01-15", "2024-01-16"]),
        ([2020.09, 2020.1, 2020.11], ["2020-09-30", "2020-10-31", "2020-11-30"]),
        ([2020, 2020.083, 2020.167], ["2020-01-31", "2020-02-29", "2020-03-31"]),
        ([2020.5, 2020.75, 2021], ["2020-09-30", "2020-12-31", "2021-03-31"]),
        ([9998, 9999, 10000, 10001], ["1927-05-16", "1927-05-17", "1927-05-18", "1927-05-19"]),
    ],
)
def test_other_numbers_as_dates(numbers, dates):
    assert read(dated(numbers)).index.strftime("%Y-%m-%d").tolist() == dates


def test_the_hour_that_comes_twice():
    with pytest.warns(DataWarning, match="last of each"):
        assert read_prices(FILES / "hourly_clock_change.csv").iloc[:, 0].tolist() == [87.35, 87.6]
    with pytest.warns(DataWarning, match="last of each"):
        assert read(dated(["2023-10-29 01:15+00:00", "2023-10-29 01:45+01:00"])).iloc[0, 0] == 10.5


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("blank", ["NaN", ""])
def test_printed_tables(index, blank):
    frame = named("ACME", "Fuel south", "BOLT").copy()
    frame.iloc[:7, 1] = frame.iloc[9, 0] = np.nan
    text = frame.to_string(na_rep=blank) if index else frame.reset_index().to_string(index=False, na_rep=blank)
    assert read(text + "\n").equals(frame)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (named("Close", "SPX").to_csv(), "left out 'SPX'.*column='SPX'"),
        (named("AAA", "LAST", "BBB").to_csv(), "left out 'AAA', 'BBB'"),
        (named("Acme", "Change", "Bolt").to_csv(), "left out 'Change'"),
        (named("A", "B").assign(B=WALKS[1].astype(int).astype(str) + " pts").to_csv(), "left out 'B'"),
        (named("Close").assign(Nikkei=(100 * WALKS[2]).round()).to_csv(), "left out 'Nikkei'"),
        (named("A").assign(Bund=WALKS[1].astype(str) + "%").to_csv(), "left out 'Bund'"),
        (named("Kurssi").assign(Muutos=WALKS[0].diff().round(2)).to_csv(), "left out 'Muutos'"),
        (named("A").to_csv() + "2023-03-01;41.5\n", "left out line 32"),
        (named("A").to_csv(lineterminator="\n").replace("Date,A\n", "Date,A\n2022-12-30 41.5\n"), "left out line 2"),
        (named("A").to_csv() + ",2023-03-01,41.5\n", "left out line 32"),
        (named("A").to_csv() + "Summer,41.5\n", "left out line 32"),
        (named("A").to_csv() + "2023-03-01\n", "line 32 has fewer cells"),
        (named("A").to_csv() + "2023-03-01,4", "may be cut short"),
        (named("A").to_csv() + "2023-03-01,closed\n", "took 'closed' to mean that there is no price, in line 32"),
        (named("Close", "Volume").to_csv().replace("Close,", "Close,Low,"), "fewer cells"),
        ("Date,Ticker,Field,Value\n2024-01-15,A,close,1.5\n2024-01-15,B,open,2.5\n", "left out 'B'"),
    ],
)
def test_what_is_left_out_is_reported(text, message):
    with pytest.warns(DataWarning, match=message):
        read(text)


def test_a_ticker_may_spell_a_field():
    for names in (["AAA", "VAR"], ["SPOT", "AAA", "BBB"]):
        assert read(named(*names).to_csv()).equals(named(*names))
    frame = named("SPOT", "AAA", "BBB").assign(LOW=WALKS[0].to_numpy()[::-1] + 150)
    assert read(frame.to_csv()).equals(frame)


def test_a_volume_under_an_unknown_header_is_no_instrument():
    frame = named("Bei").assign(Kiasi=np.random.default_rng(0).integers(10**5, 10**6, 30))
    for columns in (["Bei", "Kiasi"], ["Kiasi", "Bei"]):
        with pytest.warns(DataWarning, match="left out 'Kiasi'"):
            assert list(read(frame[columns].to_csv())) == ["Bei"]


@pytest.mark.parametrize(
    "text",
    [
        "Code,X1,X2\nDate,Acme Corp,Bolt Ltd\n2024-01-15,1.5,2.5\n2024-01-16,1.6,2.6\n",
        "Date,Acme Corp (X1),Bolt Ltd (X2)\n2024-01-15,1.5,2.5\n2024-01-16,1.6,2.6\n",
        "Date,ISIN,Name,Close\n2024-01-15,X1,Acme Corp,1.5\n2024-01-15,X2,Bolt Ltd,2.5\n2024-01-16,X2,Bolt Ltd,2.6\n",
        "Bolt Ltd\nSymbol: X2\nDate,Close\n2024-01-15,2.5\n2024-01-16,2.6\n",
        "Acme Corp,,Bolt Ltd,\nDate,X1,Date,X2\n2024-01-15,1.5,2024-01-15,2.5\n2024-01-16,1.6,2024-01-16,2.6\n",
    ],
)
@pytest.mark.parametrize("name", ["X2", "bolt ltd"])
def test_any_name_picks_an_instrument(text, name):
    assert read(text, column=name).to_numpy().tolist() == [[2.5], [2.6]]


@pytest.mark.parametrize(
    "text",
    [
        "A,Date,B,Date\n1.5,2024-01-15,2.5,2024-01-16\n1.6,2024-01-16,2.6,2024-01-17\n",
        "Date,Close,Date,B\n2024-01-15,1.5,2024-01-16,2.5\n2024-01-16,1.6,2024-01-17,2.6\n",
    ],
)
def test_each_table_keeps_its_own_dates(text):
    np.testing.assert_equal(read(text).to_numpy(), [[1.5, np.nan], [1.6, 2.5], [np.nan, 2.6]])


def test_tables_side_by_side_take_work_in_proportion(monkeypatch):
    calls = []
    monkeypatch.setattr(layout, "text_of", lambda cell, text_of=layout.text_of: calls.append(1) or text_of(cell))

    def work(count):
        calls.clear()
        rows = (",".join([f"2024-01-{day},1.5"] * count) for day in (15, 16, 17))
        assert read("\n".join([",".join(f"Date,T{at}" for at in range(count)), *rows])).shape == (3, count)
        return len(calls)

    assert work(200) < 11 * work(20)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


def test_zip_files():
    one, two = named("A").to_csv(), named("B").to_csv()
    clutter = {"README.txt": "Hello", "__MACOSX/._a.csv": "x", "terms.pdf": "%PDF"}
    assert read_prices(zipped(**{"data/a.csv": one}, **clutter)).equals(named("A"))
    assert len(read_prices(zipped(**{"a.xlsx": (FILES / "year_dot_month.xlsx").read_bytes()}))) == 24
    with pytest.raises(ValueError, match=r"holds the files 'a.csv', 'b.csv'.*sheet="):
        read_prices(zipped(**{"a.csv": one, "b.csv": two}))
    assert list(read_prices(zipped(**{"a.csv": one, "b.csv": two}), sheet="b")) == ["B"]
    for members, message in (({}, "no table"), ({"content.xml": ""}, "OpenDocument")):
        with pytest.raises(ValueError, match=message):
            read_prices(zipped(**members))


def test_parquet_files():
    pytest.importorskip("pyarrow")
    wide = named("A", "B").mask(lambda frame: frame == frame.iloc[3, 0])
    long = wide.rename_axis(columns="ticker").stack().dropna().rename("close").reset_index()
    fields = pd.concat({"Close": wide, "Volume": wide * 0 + 5000}, axis=1)
    for frame in (wide, wide.rename_axis(None), wide.tz_localize("Asia/Tokyo"), long, fields):
        assert read_prices(io.BytesIO(frame.to_parquet())).equals(wide)
    with pytest.raises(ValueError, match="damaged Parquet file, or is cut short"):
        read_prices(io.BytesIO(wide.to_parquet()[:-20]))
