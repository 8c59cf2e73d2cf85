"""Real downloads, which are not ours to distribute. These tests skip without them."""

import csv
from pathlib import Path

import pytest

from lambertprice.history.read import read_prices

FOLDER = Path(__file__).parents[3] / "shared" / "prices"
if not FOLDER.is_dir():
    pytest.skip("the downloaded price files are absent", allow_module_level=True)
EXPECTED = list(csv.DictReader((FOLDER / "expected.csv").read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_expected_figures(row):
    frame = read_prices(FOLDER / row["file"])
    prices = (frame.iloc[:, 0] if frame.shape[1] == 1 else frame[row["ticker"] or row["column"]]).dropna()
    assert prices.index.is_monotonic_increasing and prices.index.is_unique
    assert (len(prices), (prices <= 0).sum()) == (int(row["prices"]), int(row["nonpositive"]))
    assert [str(day.date()) for day in prices.index[[0, -1]]] == [row["first_date"], row["last_date"]]
    assert prices.iloc[[0, -1]].tolist() == [float(row["first"]), float(row["last"])]


def test_old_workbook_agrees_with_the_same_series_as_text():
    workbook = read_prices(FOLDER / "oil/eia_wti-day.xls").iloc[:, 0]
    text = read_prices(FOLDER / "oil/eia_spot_wide_1986_2022.csv", column="wti_usd_bbl").iloc[:, 0]
    assert len(workbook) == 8225
    assert workbook[:"2010"].to_dict() == text[:"2010"].to_dict()


def test_french_months_agree_with_daily_closes():
    monthly = read_prices(FOLDER / "formats/investing_fr_monthly.csv").iloc[:, 0]
    daily = read_prices(FOLDER / "cac40/FCHI.csv").iloc[:, 0]["2016":"2020"]
    assert monthly.index.to_period("M").astype("int64").diff()[1:].unique().tolist() == [1]
    assert monthly["2016":"2020"].tolist() == pytest.approx(
        daily.groupby(daily.index.to_period("M")).last().tolist(), abs=0.01
    )
