"""Dates that lie behind the valuation date, and the advice on terms that are refused. Every figure is made up."""

import numpy as np
import pandas as pd
import pytest
from command import answer, refusal

import lambertprice as lp

GRANT = "price --spot 50 --vol 30% --no-hedge --risk-aversion 1e-5 --claim call:45 --quantity 900 --paths 10"
TODAY = "--maturity 2029-12-31 --valuation-date 2026-12-31"


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.bdate_range("2025-01-01", "2025-05-30", name="date")
    closes = pd.Series(2.4 * np.exp(np.random.default_rng(1).normal(0, 0.02, len(days)).cumsum()), days, name="close")
    closes.drop(pd.Timestamp("2025-05-26")).to_csv("fuel.csv")
    return closes.drop(pd.Timestamp("2025-05-26"))


@pytest.mark.parametrize("claim", ["stock", "call:1", "put:9"])
@pytest.mark.parametrize("dates", ["2025-05-30", "2025-05-31", "2025-05-31 --valuation-date 2025-05-31"])
def test_an_average_whose_last_price_is_fixed_pays_on_the_months_mean(prices, claim, dates):
    line = f"price --asset fuel.csv --no-hedge --risk-aversion 0.1 --draws 0 --paths 10 --average 1m --claim {claim}"
    mean = prices["2025-05"].mean()
    paid = {"stock": mean, "call:1": mean - 1, "put:9": 9 - mean}[claim]
    assert answer(f"{line} --maturity {dates}")["price"] == pytest.approx(paid, rel=1e-12)


def test_fixings_that_the_file_lacks_are_warned_of(prices):
    prices[:"2025-05-15"].to_csv("fuel.csv")
    line = "price --asset fuel.csv --no-hedge --risk-aversion 0 --draws 0 --paths 10 --average 1m --maturity 2025-05-30"
    assert any("lacks 4 prices" in text for text in answer(line, "--valuation-date", "2025-05-22")["warnings"])


def test_a_past_vesting_date_has_vested_and_blocks_may_differ():
    result = answer(f"{GRANT} {TODAY} --vesting 2026-03-15 2027-12-31 --weights 2 1")
    call = lp.Call(strike=45, quantity=900, maturity=1096 / 365)
    market = lp.Market(spot=50, drift=0, vol=0.3, hedge_drift=0, hedge_vol=1, corr=0)
    assert result["price"] == pytest.approx(
        lp.price(lp.American(option=call, vesting=[0, 1], weights=[2, 1]), market, 1e-5)
    )


def test_a_past_maturity_names_the_roll_that_works():
    line = f"{GRANT} --maturity 2026-06-30 2027-06-30 --valuation-date"
    assert "own day as --valuation-date, and --roll-to 2026-12-31" in refusal(line, "2026-12-31")
    assert answer(line, "2026-01-02", "--roll-to", "2026-12-31")["quantity"] == 450


@pytest.mark.parametrize(
    ("terms", "advice", "followed"),
    [
        ("--maturity 2 --vesting 1 2", "give their dates to --maturity", "--maturity 1 2"),
        (
            "--claim call:2 --maturity 1 2 --early-exercise",
            "vest by --vesting",
            "--claim call:2 --maturity 2 --vesting 1 2",
        ),
        ("--maturity 1 2 --weights 30% 30%", "drop the % signs", "--maturity 1 2 --weights 30 30"),
        (
            "--maturity 1 --claim collar:99:costless",
            "a strike nearer to the spot",
            "--maturity 1 --claim collar:2:costless",
        ),
        ("--maturity 1,5", "write a decimal point", "--maturity 1.5"),
        ("--maturity 6m..24m", "as in 6m..24m:6m", "--maturity 6m..24m:6m"),
        ("--maturity 6m..24m:5m", "give the last date by itself", "--maturity 6m..21m:5m 24m"),
        ("--maturity 3d 4d --average 10d --fixed 2", "leave out --fixed", "--maturity 3d 4d --average 10d"),
    ],
)
def test_advice_on_terms_works(prices, terms, advice, followed):
    line = "price --asset fuel.csv --no-hedge --risk-aversion 0.1 --draws 0 --paths 10"
    assert advice in refusal(f"{line} {terms}")
    assert answer(f"{line} {followed}")["price"] > 0
