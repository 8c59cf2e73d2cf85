"""Files of futures, in the layouts and spellings that vendors and desks use."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from contracts import contracts, nearby

import lambertprice as lp
from lambertprice._io.contracts import by_month, contract_names

_, BY_MONTH, LAST_DAYS = contracts(70, listed=3)
NEARBY, RIGHT = nearby(BY_MONTH), lp.Futures(BY_MONTH)
LONG = BY_MONTH.rename_axis(columns="Contract").stack().dropna().rename("Settle").reset_index()
ENDS = LAST_DAYS[LONG["Contract"]].to_numpy()
EXPIRIES = "Delivery,Last trading day\n" + LAST_DAYS.to_csv(header=False)


def code(month):
    return f"HO{'FGHJKMNQUVXZ'[month.month - 1]}{month.year % 100}"


def long(**columns):
    return LONG.assign(**columns).to_csv(index=False)


def assert_right(futures):
    assert futures.rolled().tolist() == RIGHT.rolled().tolist()
    assert futures.curve().to_dict() == RIGHT.curve().to_dict()


@pytest.mark.parametrize(
    "label",
    [
        *("2022-06", "2022/6", "202206", 202206, "06/2022", "2022-06-01", "01/06/2022", datetime.date(2022, 6, 1)),
        *("Jun 22", "JUN22", "Jun-22", "June 2022", "juin 2022", "Jun '22", "HO Jun 22", "M (Jun 22)", "HO_2022-06"),
        *("HOM22", "hom2", "HOM2022", "HO M22", "M22", "HOM2 Comdty", "HOM22.NYM", "CME/HOM2022", "/HOM22", "HO2022M"),
    ],
)
def test_spellings_of_a_month(label):
    assert str(by_month(label).delivery(np.datetime64("2021-03-01"))) == "2022-06"


@pytest.mark.parametrize("label", ["Close", "2022", "2022-06-21", "Q2 2022", "2022Q2", "Cal 22", "HOA22", "Contract 1"])
def test_other_labels_are_no_months(label):
    assert by_month(label) is None


@pytest.mark.parametrize(
    "pattern",
    [
        "{}",
        "CL{}",
        "NG{}",
        "M{}",
        "HO{} Comdty",
        "CLc{}",
        "CL{}!",
        "Month {}",
        "No. 2 Heating Oil Future Contract {} (Dollars)",
    ],
)
def test_spellings_of_the_nearest(pattern):
    assert [name.nearby for name in contract_names([pattern.format(n) for n in (2, 1, 12)])] == [2, 1, 12]


BARS = pd.concat({"Open": BY_MONTH * 1.01, "Settle": BY_MONTH}, axis=1).swaplevel(axis=1).sort_index(axis=1)
FILES = {
    "months": BY_MONTH.to_csv(),
    "named months": BY_MONTH.rename(columns=lambda m: m.strftime("%b %y")).to_csv(sep=";", decimal=","),
    "six digits": BY_MONTH.rename(columns=lambda m: m.strftime("%Y%m")).to_csv(),
    "codes under a title": "Heating oil\n\n" + BY_MONTH.rename(columns=code).iloc[::-1].to_csv(),
    "two header rows": BARS.rename(columns=code, level=0).to_csv(),
    "joined headers": BARS.set_axis([f"{code(m)} {field}" for m, field in BARS.columns], axis=1).to_csv(),
    "long": long(),
    "long, by contract": LONG.sort_values("Contract")[["Contract", "Date", "Settle"]].to_csv(index=False),
    "long, codes and bars": long(Contract=LONG["Contract"].map(code), Close=0, Volume=7, Exchange="NYM"),
    "long, day numbers": long(Date=(LONG["Date"] - pd.Timestamp("1899-12-30")).dt.days),
    "long, six digits": long(Contract=LONG["Contract"].dt.strftime("%Y%m")),
    "long, other headers": long(Symbol="HO").replace("Date,Contract,Settle", "As of,Delivery month,USD/gal"),
    "long, as the exchange writes": long(Contract=LONG["Contract"].dt.strftime("%b %y")).replace("Jul", "JLY"),
    "long, year and month": long(Year=LONG["Contract"].dt.year, Contract=LONG["Contract"].dt.month).replace(
        "Contract", "Month"
    ),
    "long, with expiries": long(Expiry=ENDS),
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_layouts(text):
    assert_right(lp.read_futures(io.StringIO(text)))


@pytest.mark.parametrize(
    "text",
    [
        NEARBY.to_csv(),
        NEARBY.add_prefix("Contract ").to_csv(float_format="%.6e"),
        NEARBY.rename_axis(columns="Nearby").stack().rename("Price").to_csv(),
    ],
    ids=["numbers", "words", "long"],
)
@pytest.mark.parametrize(
    "expiries",
    [
        EXPIRIES,
        LAST_DAYS.to_csv(index=False, header=False),
        "As of 2015-01-05\nContract;First notice;Last trade\n"
        + "".join(f"{code(m)};{day + pd.offsets.BDay(2):%d.%m.%Y};{day:%d.%m.%Y}\n" for m, day in LAST_DAYS.items()),
    ],
    ids=["months", "bare", "calendar"],
)
def test_the_nearest_contracts_with_a_file_of_expiries(text, expiries):
    assert_right(lp.read_futures(io.StringIO(text), expiries=io.StringIO(expiries)))


@pytest.mark.parametrize(
    "text",
    [
        long(Contract=ENDS),
        long(Contract=ENDS).replace("Contract", "Expiration"),
        long(Contract=(ENDS - np.datetime64("1899-12-30")) // np.timedelta64(1, "D")),
        long(Contract=LONG.groupby("Date").cumcount() + 1, Expiry=ENDS),
    ],
    ids=["contract", "expiration", "day numbers", "beside the place"],
)
def test_contracts_that_go_by_their_last_trading_days(text):
    with pytest.warns(lp.DataWarning, match="named for the month after"):
        futures = lp.read_futures(io.StringIO(text))
    assert_right(futures)
    assert futures.expiries.to_dict() == LAST_DAYS.to_dict()


def test_parquet_keeps_periods_as_delivery_months(tmp_path):
    pytest.importorskip("pyarrow")
    LONG.to_parquet(tmp_path / "oil.parquet")
    assert_right(lp.read_futures(tmp_path / "oil.parquet"))


def test_a_workbook_whose_months_became_dates(tmp_path):
    BY_MONTH.rename(columns=lambda month: month.to_timestamp()).to_excel(tmp_path / "oil.xlsx")
    (tmp_path / "ends.csv").write_text(EXPIRIES)
    futures = lp.read_futures(tmp_path / "oil.xlsx", expiries=str(tmp_path / "ends.csv"), size=42_000, roll=5, depth=2)
    assert_right(futures)
    assert (futures.size, futures.depth, futures.rolled().name) == (42_000, 2, "oil")


def test_one_commodity_is_chosen_among_several():
    codes = BY_MONTH.rename(columns=code)
    wide = codes.join(codes.rename(columns=lambda name: "CL" + name[2:]) * 30).to_csv()
    stacked = pd.concat([LONG.assign(Symbol="CL", Settle=LONG["Settle"] * 30), LONG.assign(Symbol="HO")])
    for text in (wide, stacked.to_csv(index=False)):
        with pytest.raises(ValueError, match=r"choose one, as with column='(HO|CL)'"):
            lp.read_futures(io.StringIO(text))
        assert_right(lp.read_futures(io.StringIO(text), column="HO"))
    with pytest.raises(ValueError, match="no column or commodity 'NG'"):
        lp.read_futures(io.StringIO(BY_MONTH.to_csv()), column="NG")


def test_a_column_that_is_no_contract_is_left_out_with_a_word():
    with pytest.warns(lp.DataWarning, match="left out 'Spot'"):
        assert_right(lp.read_futures(io.StringIO(BY_MONTH.assign(Spot=2.0).to_csv())))


@pytest.mark.parametrize(
    ("text", "expiries", "message"),
    [
        ("Date,Close\n2024-01-02,1\n2024-01-03,2\n", None, "names no contracts"),
        (long() + "2015-01-05,2015-02,9.5\n", None, "two prices on 2015-01-05"),
        (long(Contract=ENDS) + "2015-01-05,2015-01-20,9.5\n", None, "several contracts that end in one month"),
        (long(Contract=ENDS) + "2015-01-05,soon,9.5\n", None, "'soon' is no last trading day"),
        (NEARBY.to_csv(), "nowhere.csv", "neither a file nor a rule"),
        (NEARBY.to_csv(), io.StringIO(EXPIRIES.replace("2015-03-31", "tbd")), "line 4: 'tbd' is not a date"),
        (NEARBY.to_csv(), io.StringIO(EXPIRIES + "2015-02,2015-01-20\n"), "second last trading day"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 40 else "",
)
def test_refusals(text, expiries, message):
    with pytest.raises(ValueError, match=message):
        lp.read_futures(io.StringIO(text), expiries=expiries)
