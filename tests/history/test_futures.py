"""`Futures`: rolls against a desk's own count of them, and what is refused or reported."""

import pickle
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from contracts import contracts, fronts, nearby

import lambertprice as lp
from lambertprice.history._joining import join

ASSET, BY_MONTH, LAST_DAYS = contracts()
NEARBY, FRONTS = nearby(BY_MONTH), fronts(BY_MONTH, LAST_DAYS)
DOWNLOADS = Path(__file__).parents[3] / "shared" / "prices" / "futures"


def held_returns(by_month, held):
    days = by_month.index
    return [by_month.at[b, held[a]] / by_month.at[a, held[a]] for a, b in pairwise(days)]


def returns(prices):
    return (prices / prices.shift()).iloc[1:].to_numpy()


@pytest.mark.parametrize("roll", [0, 5, 30])
def test_the_rolled_series_has_the_returns_of_the_contract_held(roll):
    rolled, held = lp.Futures(BY_MONTH, roll=roll).rolled(), fronts(BY_MONTH, LAST_DAYS, roll)
    np.testing.assert_allclose(returns(rolled), held_returns(BY_MONTH, held), rtol=1e-13)
    assert rolled.iloc[-1] == BY_MONTH[held.iloc[-1]].iloc[-1]


SAME = {
    "table": (BY_MONTH, LAST_DAYS),
    "rule": (BY_MONTH, "ho"),
    "bare dates": (BY_MONTH, list(LAST_DAYS)),
    "codes": (BY_MONTH.rename(columns=lambda m: f"HO{'FGHJKMNQUVXZ'[m.month - 1]}{m.year % 10}"), None),
    "stamps, backwards": (BY_MONTH.rename(columns=lambda m: m.to_timestamp()).iloc[::-1, ::-1], None),
    "zeros": (BY_MONTH.fillna(0), None),
    "carried on": (BY_MONTH.ffill(), LAST_DAYS),
    "carried on, no table": (BY_MONTH.ffill(), None),
    "nearby": (NEARBY, LAST_DAYS),
    "nearby, bare dates": (NEARBY.add_prefix("NG"), LAST_DAYS.to_numpy()),
    "dates as text, in a column": (NEARBY.rename(index=lambda day: str(day.date())).reset_index(), LAST_DAYS),
    "nearby, a frame": (NEARBY.reset_index(), LAST_DAYS.astype(str).rename(index=str).reset_index()),
}


@pytest.mark.parametrize(("prices", "expiries"), SAME.values(), ids=SAME)
def test_every_layout_gives_the_same_contracts(prices, expiries):
    futures = lp.Futures(prices, expiries)
    np.testing.assert_allclose(returns(futures.rolled()), held_returns(BY_MONTH, FRONTS), rtol=1e-13)
    assert futures.expiries.to_dict() == LAST_DAYS.to_dict()
    for day in ("2015-06-30", "2015-07-01", "2016-12-02"):
        assert futures.curve(day).to_dict() == BY_MONTH.loc[day].dropna().to_dict()


def test_expiries_may_be_a_frame_of_polars():
    table = {"month": list(map(str, LAST_DAYS.index)), "last": list(LAST_DAYS.dt.date)}
    assert lp.Futures(NEARBY, pytest.importorskip("polars").DataFrame(table)).expiries.to_dict() == LAST_DAYS.to_dict()


def test_a_rule_is_said_to_be_one():
    with pytest.warns(lp.DataWarning, match="from the rule HO, and not from a table"):
        futures = lp.Futures(NEARBY, "HO")
    assert futures.expiries[LAST_DAYS.index].tolist() == LAST_DAYS.tolist()
    assert "rule for HO" in repr(pickle.loads(pickle.dumps(futures)))


@pytest.mark.parametrize(
    ("rule", "month", "day"),
    [
        ("CL", "2020-05", "2020-04-21"),  # the 25th is a Saturday
        ("CL", "2022-06", "2022-05-20"),
        ("CL", "2022-01", "2021-12-20"),  # Christmas is kept on the 24th
        ("HO", "2021-06", "2021-05-28"),  # Memorial Day
        ("RB", "2024-04", "2024-03-28"),  # Good Friday
        ("NG", "2022-06", "2022-05-26"),
    ],
)
def test_the_rules_know_the_holidays(rule, month, day):
    prices = pd.DataFrame({month: [1.0, 1.1]}, index=pd.to_datetime(["2020-01-02", "2020-01-03"]))
    assert lp.Futures(prices, rule).expiries[month] == pd.Timestamp(day)


LATE, EARLY = LAST_DAYS + pd.offsets.BDay(8), LAST_DAYS - pd.offsets.BDay(1)
REFUSED = {
    "do not tell when each expires": (NEARBY, None),
    "does not fit the prices.*1 date later": (NEARBY, EARLY),
    "does not fit the prices.*8 dates earlier": (NEARBY, LATE),
    "the rule CL does not fit": (nearby(contracts(slope=-0.3)[1]), "CL"),
    "prices go on to": (BY_MONTH, EARLY),
    "prices stop on": (BY_MONTH, LATE),
    "lacks '2015-09', so": (NEARBY, LAST_DAYS.drop(pd.Period("2015-09"))),
    "lacks '2015-09', which": (BY_MONTH, LAST_DAYS.drop(pd.Period("2015-09"))),
    "add the contracts that it lacks": (NEARBY, LAST_DAYS[:10]),
    "no rule 'GC'": (NEARBY, "GC"),
    "must hold dates": (NEARBY, ["soon"]),
    "must hold dates, such as": (NEARBY, [["2015-02", "2015-01-30"]]),
    "too far from that month": (BY_MONTH, LAST_DAYS + pd.DateOffset(years=1)),
    "from 1 on": (NEARBY[[2, 3]], LAST_DAYS),
    "got 'Spot'": (BY_MONTH.assign(Spot=1.0), None),
    "one commodity's": (BY_MONTH.iloc[:, :2].set_axis(["HOG15", "CLH15"], axis=1), None),
    "the same contract": (BY_MONTH.iloc[:, :2].set_axis(["2015-02", "Feb 15"], axis=1), None),
    "still trades": (BY_MONTH.iloc[:, 4:6].set_axis(["2015-02", "2015-03"], axis=1), None),
    "never has prices for the old and the new": (NEARBY[[1]], LAST_DAYS),
    "is infinite": (NEARBY.replace(NEARBY.iloc[9, 0], np.inf), LAST_DAYS),
    "holds no price": (NEARBY * np.nan, LAST_DAYS),
    "1 to 2,400 contracts": (pd.DataFrame(np.ones((1, 2401))), None),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_does_not_fit_is_refused(message):
    with pytest.raises(ValueError, match=message):
        lp.Futures(*REFUSED[message])


def without(*cells):
    prices = BY_MONTH.copy()
    for days, month in cells:
        prices.loc[days, month] = np.nan
    return prices


def test_one_wrong_expiry_is_pointed_out():
    _, by_month, last_days = contracts(slope=0.6)
    last_days["2015-10"] -= pd.offsets.BDay(2)
    with pytest.warns(lp.DataWarning, match="2015-09-30 for 2015-09-28"):
        lp.Futures(nearby(by_month), last_days)


def test_a_missing_contract_is_reported_and_the_next_is_held():
    prices = BY_MONTH.drop(columns=pd.Period("2015-09"))
    with pytest.warns(lp.DataWarning, match="no price for '2015-09'"):
        rolled = lp.Futures(prices).rolled()
    held = fronts(prices, LAST_DAYS.drop(pd.Period("2015-09")))
    np.testing.assert_allclose(returns(rolled), held_returns(prices, held), rtol=1e-13)


def test_a_roll_waits_for_both_prices():
    with pytest.warns(lp.DataWarning, match="2015-07 is rolled on 2015-06-24 and not on 2015-06-23"):
        rolled = lp.Futures(without(("2015-06-23", "2015-08"))).rolled()
    held = FRONTS.mask(FRONTS.index == "2015-06-23", pd.Period("2015-07"))
    np.testing.assert_allclose(returns(rolled), held_returns(BY_MONTH, held), rtol=1e-13)


def test_missing_days_are_reported_and_lose_no_gain():
    prices = without(("2015-06-10", "2015-07")).drop(BY_MONTH.loc["2015-10-05":"2015-10-16"].index)
    with pytest.warns(lp.DataWarning, match="between 2015-10-02 and 2015-10-19; the front has no price on 2015-06-10"):
        rolled = lp.Futures(prices).rolled()
    np.testing.assert_allclose(rolled, lp.Futures(BY_MONTH).rolled()[rolled.index], rtol=1e-13)


def test_a_holiday_that_repeats_the_day_before_is_no_trading_day():
    prices = NEARBY.copy()
    prices.loc["2015-11-26"] = prices.loc["2015-11-25"]
    with pytest.warns(lp.DataWarning, match="left out 2015-11-26"):
        rolled = lp.Futures(prices, LAST_DAYS).rolled()
    held = FRONTS.mask(FRONTS.index == "2015-11-20", pd.Period("2016-01")).drop("2015-11-26")
    np.testing.assert_allclose(returns(rolled), held_returns(BY_MONTH.drop("2015-11-26"), held), rtol=1e-13)


def test_a_history_begins_after_a_roll_that_cannot_be_made():
    with pytest.warns(lp.DataWarning, match="2015-07 and 2015-08 have no prices on one date.*begins on 2015-07-01"):
        futures = lp.Futures(without((slice("2015-06-30"), "2015-08")))
    with pytest.warns(lp.DataWarning, match="before 2015-07-01 are left out"):
        assert lp.calibrate(ASSET, futures).start == futures.rolled().index[0] == pd.Timestamp("2015-07-01")
    assert lp.calibrate(ASSET, futures, end="2015-05", spot=2).start == ASSET.index[0]


def test_a_negative_price_matters_only_if_it_is_held():
    prices = BY_MONTH.copy()
    prices.loc["2015-06-29", "2015-07"] = -37.0
    assert lp.calibrate(ASSET, lp.Futures(prices)).market == lp.calibrate(ASSET, lp.Futures(BY_MONTH)).market
    with pytest.raises(ValueError, match=r"is -37 on 2015-06-29.*larger roll"):
        lp.calibrate(ASSET, lp.Futures(prices, roll=0))


def test_the_listing_has_each_contract_at_its_own_price():
    """The asset lacks a roll's date, and a later contract one price."""
    with pytest.warns(lp.DataWarning, match="2015-09 has no positive price on 2015-06-10"):
        futures = lp.Futures(without(("2015-06-10", "2015-09")), depth=3)
    history = join(ASSET.drop(pd.bdate_range("2015-06-23", "2015-07-02")), futures, None, None)
    listing, days, table = history.listing(), pd.DatetimeIndex(history.dates), BY_MONTH.copy()
    table.loc["2015-06-10", "2015-09"] = table["2015-09"]["2015-06-09"] * returns(table["2015-07"]["2015-06-09":])[0]
    table.loc["2015-07-03", "2015-07"] = (
        table["2015-08"]["2015-07-03"] * (table["2015-07"] / table["2015-08"])["2015-06-23"]
    )
    assert (listing.holdable == 3).all()
    assert list(map(str, listing.months[listing.front])) == FRONTS[days].astype(str).tolist()
    rows, columns = table.index.get_indexer(days)[:, None], listing.front[:, None] + np.arange(5)
    np.testing.assert_allclose(listing.prices[:, :5], table.to_numpy()[rows, columns], rtol=1e-13)
    np.testing.assert_allclose(listing.next_prices[:, :5], table.to_numpy()[rows[1:], columns[:-1]], rtol=1e-13)


def test_a_curve_is_a_days_own():
    futures = lp.Futures(BY_MONTH)
    assert futures.curve().name == BY_MONTH.index[-1]
    assert futures.curve("2015-05").name == pd.Timestamp("2015-05-29")
    with pytest.raises(ValueError, match="the last date before it is 2015-05-29"):
        futures.curve("2015-05-31")


@pytest.mark.skipif(not DOWNLOADS.is_dir(), reason="the downloads are not here")
def test_real_contracts_fit_their_own_expiries_and_no_others():
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        crude = lp.read_futures(DOWNLOADS / "wti.csv", expiries=DOWNLOADS / "wti_expiries.csv")
    assert crude.curve("2020-04-20")["2020-05"] < 0 < crude.rolled().min()
    with pytest.raises(ValueError, match="does not fit"):
        lp.read_futures(DOWNLOADS / "wti.csv", expiries=DOWNLOADS / "heating_oil_expiries.csv")


def test_weekly_prices_roll_on_their_own_dates():
    weekly = BY_MONTH.iloc[4::5]
    rolled = lp.Futures(weekly, LAST_DAYS).rolled()
    np.testing.assert_allclose(returns(rolled), held_returns(weekly, FRONTS), rtol=1e-13)


def test_one_days_curve_is_enough():
    with pytest.warns(lp.DataWarning, match="no contract expires"):
        futures = lp.Futures(BY_MONTH.iloc[:1])
    assert futures.curve().to_dict() == BY_MONTH.iloc[0].dropna().to_dict()
