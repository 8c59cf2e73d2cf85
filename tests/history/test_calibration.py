"""calibrate against pandas' own moments, and on histories with each fault that it must catch."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from histories import log_returns, walks

import lambertprice as lp

PRICES = walks()
ASSET, HEDGE = PRICES["asset"], PRICES["hedge"]
PLAIN = lp.calibrate(ASSET, HEDGE)


def only_warning(pattern, *arguments, **options):
    with pytest.warns(lp.DataWarning, match=pattern) as caught:
        found = lp.calibrate(*arguments, **options)
    assert [each.filename for each in caught] == [__file__]
    return found


def test_joins_before_it_takes_returns():
    asset, hedge = ASSET.drop(ASSET.index[[10, 50]]), HEDGE.mask(HEDGE.index.isin(HEDGE.index[[50, 90, 599]]))
    returns = log_returns(pd.concat([asset, hedge], axis=1, sort=True).dropna())
    found = lp.calibrate(asset, hedge, rate=0.03, carry=0.01)
    market = found.market
    assert [market.vol, market.hedge_vol] == pytest.approx(list(returns.std() * np.sqrt(252)), rel=1e-12)
    assert market.corr == pytest.approx(returns.corr().iloc[0, 1], rel=1e-12)
    assert (market.spot, market.drift, market.hedge_drift, market.rate) == (ASSET.iloc[-1], 0.03 - 0.01, 0.03, 0.03)
    assert (found.observations, found.dropped, found.hedges) == (595, 2, ("hedge",))
    assert (found.start, found.as_of) == (PRICES.index[0], PRICES.index[-2])
    assert type(market.vol) is type(found.standard_errors["corr"]) is float
    assert pickle.loads(pickle.dumps(found)).market == market


@pytest.mark.parametrize("futures", [False, True])
def test_historical_drifts(futures):
    returns = log_returns(PRICES)
    expected = 252 * (returns.mean() + returns.var() / 2) + [0, 0.04 * futures]
    market = lp.calibrate(ASSET, HEDGE, rate=0.04, drift_model="historical", futures=futures).market
    assert [market.drift, market.hedge_drift] == pytest.approx(list(expected), rel=1e-11)


def test_basket():
    prices = walks(vols=(0.3, 0.2, 0.25, 0.4))
    returns, hedges = log_returns(prices), prices.iloc[:, 1:]
    found = lp.calibrate(prices[["asset"]], hedges, rate=0.02)
    np.testing.assert_allclose(found.market.corr, returns.corr().iloc[0, 1:], rtol=1e-12)
    np.testing.assert_allclose(found.market.hedge_corr, returns.corr().iloc[1:, 1:], rtol=1e-12)
    np.testing.assert_array_equal(found.market.hedge_drift, [0.02] * 3)
    assert all(
        np.shape(error) == np.shape(getattr(found.market, name)) for name, error in found.standard_errors.items()
    )
    listed = lp.calibrate(prices["asset"], [hedges["hedge"], hedges.iloc[:, 1:]], rate=0.02)
    named = lp.calibrate(prices["asset"], dict(zip("abc", (hedges[[name]] for name in hedges), strict=True)), rate=0.02)
    assert listed.market == named.market == found.market
    assert named.hedges == ("a", "b", "c")


@pytest.mark.parametrize("seed", range(10))
def test_hedges_that_span_the_asset_leave_no_risk(seed):
    hedges = walks(corr=0.999, seed=seed)
    mix = (hedges["asset"] ** 2 / hedges["hedge"]).rename("mix")
    market = lp.calibrate(mix, hedges).market
    assert lp.price(lp.Stock(maturity=1), market, 0.01) == pytest.approx(market.spot, rel=1e-8)


def test_no_hedge_is_the_unhedged_market():
    block, alone = lp.Stock(maturity=1), lp.calibrate(ASSET, None, rate=0.03)
    expected = lp.price(block, lp.calibrate(ASSET, HEDGE, rate=0.03).market.unhedged(), 0.1)
    assert lp.price(block, alone.market, 0.1) == pytest.approx(expected, rel=1e-13)
    assert (lp.hedge(block, alone.market, 0.1).total, list(alone.standard_errors), alone.hedges) == (0, ["vol"], ())


def test_rate_and_spot_broadcast():
    prices, rates = walks(vols=(0.3, 0.2, 0.25)), pd.Series([0.01, 0.02, 0.05], index=list("abc"))

    def bid(hedge, rate):
        return lp.price(lp.Stock(maturity=1), lp.calibrate(prices["asset"], hedge, rate=rate, spot=90).market, 0.1)

    for hedge in (prices["hedge"], prices.iloc[:, 1:], None):
        assert bid(hedge, rates).to_dict() == pytest.approx({name: bid(hedge, rate) for name, rate in rates.items()})


@pytest.mark.parametrize("tails", [np.inf, 7])
def test_standard_errors_are_the_spread_of_the_estimates(tails):
    rng, names = np.random.default_rng(1), ["vol", "hedge_vol", "corr", "drift", "hedge_drift"]
    estimates, errors = [], []
    for seed in range(400):
        returns = log_returns(walks(500, seed=seed))
        scale = np.sqrt(tails / rng.chisquare(tails, (len(returns), 1))) if tails < np.inf else 1
        prices = np.exp((returns * scale).cumsum())
        found = lp.calibrate(prices["asset"], prices["hedge"], drift_model="historical")
        estimates.append([getattr(found.market, name) for name in names])
        errors.append([found.standard_errors[name] for name in names])
    # A deviation of 400 draws is good to 4%.
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), np.std(estimates, axis=0), rtol=0.12)


def test_a_tiny_sample_does_not_look_precise():
    found = only_warning("only 3 returns", ASSET[:4], HEDGE[:4])
    assert found.standard_errors["vol"] == pytest.approx(found.market.vol / 2)
    assert found.standard_errors["corr"] == pytest.approx((1 - found.market.corr**2) / np.sqrt(2))


@pytest.mark.parametrize(
    ("frequency", "per_year"),
    [("B", 252), ("D", 365), ("W-FRI", 52), ("MS", 12), ("BMS", 12), ("QS", 4), ("YS", 1), ("14D", 365.25 / 14)],
)
def test_frequency(frequency, per_year):
    prices = walks(pd.date_range("1900", periods=200, freq=frequency), vols=(0.1, 0.08), per_year=per_year)
    found = lp.calibrate(prices["asset"], prices["hedge"])
    assert found.periods_per_year == per_year
    assert found.market.vol == pytest.approx(log_returns(prices)["asset"].std() * np.sqrt(per_year), rel=1e-12)


def test_other_working_weeks():
    def per_year(days, hedge_days="Mon Tue Wed Thu Fri Sat Sun"):
        prices = walks(pd.date_range("2015", periods=700))
        asset, hedge = (prices.index.day_name().str[:3].isin(each.split()) for each in (days, hedge_days))
        return lp.calibrate(prices["asset"][asset], prices["hedge"][hedge & asset]).periods_per_year

    assert per_year("Sun Mon Tue Wed Thu") == per_year("Mon Tue Wed Thu Fri Sat Sun", "Mon Tue Wed Thu Fri") == 252
    assert per_year("Mon Tue Wed Thu Fri Sat") == pytest.approx(365.25 * 6 / 7, rel=0.01)
    assert per_year("Mon Thu") == pytest.approx(365.25 * 2 / 7, rel=0.01)


def test_missing_days_do_not_inflate_the_vol():
    prices = walks(8000, per_year=261)
    thinned = prices[np.random.default_rng(0).random(8000) < 0.6]
    assert lp.calibrate(thinned["asset"], thinned["hedge"]).market.vol == pytest.approx(0.3, rel=0.03)


def test_a_return_across_a_gap_is_weighted_by_its_length():
    prices = walks(3000, drift=0.5).iloc[np.r_[:1000, 2000:3000]]
    assert log_returns(prices)["asset"].std() * np.sqrt(252) > 0.45
    pattern = f"no shared date between {prices.index[999].date()} and {prices.index[1000].date()}"
    market = only_warning(pattern, prices["asset"], prices["hedge"], drift_model="historical").market
    assert market.vol == pytest.approx(0.3, rel=0.04)
    assert market.drift == pytest.approx(np.log(prices["asset"].iloc[-1] / ASSET.iloc[0]) / 11.77 + 0.045, abs=0.005)


def test_every_counts_back_from_the_last_date():
    returns, found = log_returns(PRICES.iloc[4::5]), lp.calibrate(ASSET, HEDGE, every=5)
    assert (found.observations, found.periods_per_year, found.market.spot) == (119, 50.4, ASSET.iloc[-1])
    assert found.market.vol == pytest.approx(returns["asset"].std() * np.sqrt(50.4), rel=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        lambda prices: prices.sample(frac=1, random_state=0),
        lambda prices: pd.concat([prices, prices.iloc[5:9]]),
        lambda prices: prices.tz_localize("Asia/Tokyo"),
        lambda prices: prices.shift(22, freq="h").tz_localize("America/New_York"),
        lambda prices: prices.set_axis(prices.index.date),
        lambda prices: prices.set_axis(prices.index.strftime("%Y-%m-%d")),
        lambda prices: prices.set_axis(prices.index.as_unit("s")),
        lambda prices: prices.to_period("D"),
        lambda prices: prices.asfreq("D").astype("Float64"),
        lambda prices: prices.astype(object).rename(None),
    ],
)
def test_the_form_of_a_series_does_not_matter(change):
    given = change(ASSET)
    before = given.copy()
    assert lp.calibrate(given, HEDGE).market == PLAIN.market
    pd.testing.assert_series_equal(given, before)


def test_several_times_a_day_keep_the_last():
    ticks = pd.concat([ASSET.shift(16, freq="h"), 2 * ASSET.shift(9, freq="h")])
    assert only_warning("'asset': some days have prices at several times", ticks, HEDGE).market == PLAIN.market


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2016", "2016"),
        (2016, np.int64(2016)),
        ("2016-01", "2016-12"),
        ("2016Q1", "20161231"),
        (datetime.date(2016, 1, 1), np.datetime64("2016-12-30")),
        (pd.Timestamp("2016-01-01 12:00", tz="Asia/Tokyo"), "2016-12-30T00:00:00"),
    ],
)
def test_start_and_end_are_included(start, end):
    found = lp.calibrate(ASSET, HEDGE, start=start, end=end)
    assert found.market == lp.calibrate(ASSET.loc["2016"], HEDGE.loc["2016"]).market


def changed(prices, place, value):
    prices = prices.copy()
    prices.iloc[place] = value
    return prices


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        ({"hedge": changed(HEDGE, 20, -37)}, r"'hedge' is -37 on 2015-02-02.*Start on 2015-02-03.*drop that row"),
        ({"asset": changed(ASSET, [7, 599], 0)}, r"'asset' is 0 on 2015-01-14 \(the first of 2 .*prices. End before"),
        ({"asset": changed(ASSET, 0, np.inf)}, "is inf on 2015-01-05"),
        ({"asset": ASSET[:100], "hedge": HEDGE[200:]}, "at least 4 dates.* got 0: 'asset' has 100 prices from 2015"),
        ({"start": "2030"}, "got 0 from 2030-01-01"),
        ({"every": 200}, "at least 601 dates"),
        ({"asset": ASSET * np.nan}, "'asset' has no prices"),
        ({"asset": pd.concat([ASSET, 2 * ASSET[:1]])}, "two prices on 2015-01-05"),
        ({"asset": ASSET.set_axis([pd.NaT, *ASSET.index[1:]])}, "a price without a date"),
        ({"asset": PRICES}, r"asset must be one series, got 2 \('asset', 'hedge'\)"),
        ({"hedge": HEDGE * 0 + 5}, "'hedge' has the same return at every step"),
        ({"asset": ASSET * 0 + 1.001 ** np.arange(600)}, "'asset' has the same return at every step"),
        ({"hedge": {"a": HEDGE, "b": 42 * HEDGE}}, "'b' from 2015-01-05 to 2017-04-21 are a mix"),
        ({"hedge": {"a": HEDGE, "b": ASSET, "c": ASSET / HEDGE}}, "'c' from .* are a mix"),
        ({"hedge": [HEDGE, HEDGE]}, "2 series named 'hedge'"),
        ({"hedge": []}, "hedge holds no series"),
        ({"start": "2017", "end": "2016"}, "start must not be after end"),
        ({"start": "01/02/2016"}, "start must be a date with the year first"),
        ({"end": "2016-02-30"}, "end must be a date"),
        ({"end": pd.NaT}, "end must be a date"),
        ({"every": 0}, "every must be at least 1"),
        ({"spot": -1}, "spot must be positive"),
        ({"rate": np.nan}, "rate must be finite"),
        ({"drift_model": "capm"}, "drift_model must be one of"),
        ({"drift_model": "historical", "carry": 0.01}, "carry is for"),
    ],
)
def test_bad_values_are_refused(arguments, pattern):
    with pytest.raises(ValueError, match=pattern):
        lp.calibrate(**{"asset": ASSET, "hedge": HEDGE} | arguments)


@pytest.mark.parametrize(
    ("asset", "pattern"),
    [
        ("prices.csv", "read a file with read_prices"),
        (ASSET.to_numpy(), "must be a Series or DataFrame"),
        (ASSET.reset_index(drop=True), "must be indexed by dates, got integer labels"),
        (ASSET.set_axis(ASSET.index.strftime("%d/%m/%Y")), "must be indexed by dates"),
        (ASSET.astype(str), "must hold real numbers"),
    ],
)
def test_bad_types_are_refused(asset, pattern):
    with pytest.raises(TypeError, match=pattern):
        lp.calibrate(asset, HEDGE)


def test_the_ways_round_a_negative_price_work():
    hedge = changed(HEDGE, 200, -37)
    assert lp.calibrate(ASSET, hedge, start=hedge.index[201]).observations == 398
    assert lp.calibrate(ASSET, hedge, end=hedge.index[199]).observations == 199
    assert lp.calibrate(ASSET, hedge[hedge > 0]).dropped == 1


@pytest.mark.parametrize("factor", [2 / 3, 1 / 2, 1 / 3, 1 / 10, 2, 5, 100])
@pytest.mark.parametrize("place", [1, 300, 599])
def test_a_split_or_a_change_of_unit_is_warned_of(factor, place):
    hedge = changed(HEDGE, slice(place, None), HEDGE[place:] * factor)
    only_warning(f"'hedge' goes from .* on {HEDGE.index[place].date()}.*missed split", ASSET, hedge)


def test_a_crash_with_aftershocks_is_no_split():
    moves = np.zeros(600)
    moves[300:304] = -0.41, 0.09, -0.06, 0.05
    assert lp.calibrate(ASSET * np.exp(moves.cumsum()), HEDGE).market.vol > 0.38


def test_stale_prices_are_warned_of():
    frozen = changed(ASSET, slice(100, 110), ASSET.iloc[100])
    only_warning("'asset' stays at .* from 2015-05-25 to 2015-06-05", frozen, HEDGE)
    filled = ASSET[::5].reindex(ASSET.index).ffill()
    only_warning("'asset' does not move in 80%", filled[:596], HEDGE[:596])
    assert lp.calibrate(filled[:596], HEDGE[:596], every=5).observations == 119


def test_short_overlaps_are_warned_of():
    only_warning("only 29 returns.*'hedge' has 30 prices", ASSET, HEDGE[-30:])
    many = walks(101, vols=[0.2] * 13)
    only_warning("12 hedges fitted to 100 returns", many["asset"], many.iloc[:, 1:])


def test_a_hedge_that_nearly_repeats_another_is_warned_of():
    only_warning("'barrels' nearly repeats", ASSET, {"gallons": HEDGE, "barrels": (42 * HEDGE).round()})


def test_mixed_frequencies_and_shifted_dates_are_warned_of():
    found = only_warning("'asset' has about 252 prices a year.*about 52", ASSET, HEDGE[4::5])
    assert found.periods_per_year == 52
    only_warning("'hedge' moves more with the previous return of 'asset'", ASSET, HEDGE.shift(1))
    only_warning("'hedge' moves more with the next return of 'asset'", ASSET, HEDGE.shift(-1))


def test_an_old_spot_is_warned_of_unless_it_is_given():
    only_warning("on 2017-03-24, is 28 days old on 2017-04-21", ASSET[:-20], HEDGE)
    for asset, hedge in ((ASSET, HEDGE[:-20]), (ASSET[:-20], HEDGE)):
        assert lp.calibrate(asset, hedge, spot=7).market.spot == 7
    only_warning("is 70 days old on 2017-06-30, the end", ASSET, HEDGE, end="2017-06")


def test_an_adjusted_spot_is_warned_of_unless_the_plain_close_confirms_it():
    def read(**columns):
        return lp.read_prices(io.StringIO(pd.DataFrame(columns).rename_axis("Date").to_csv()))

    adjusted = changed(ASSET, slice(400), ASSET[:400] * 0.98)
    both = read(Close=ASSET, Adjusted=adjusted)
    assert both.attrs["as_traded_from"] == "2016-07-18"
    assert lp.calibrate(both, HEDGE, end="2016-07-18").market.spot == ASSET.iloc[400]
    only_warning("on 2016-07-15, is an adjusted close", both, HEDGE, end="2016-07-15")
    only_warning("is an adjusted close", read(Adjusted=adjusted), HEDGE)
    only_warning("is an adjusted close", read(Close=ASSET, Adjusted=0.9 * ASSET).iloc[:, 0], HEDGE)
    assert lp.calibrate(read(Adjusted=adjusted), HEDGE, spot=3).market.spot == 3


def test_dates_left_in_a_column_are_read_or_named_as_the_cause():
    frame = pd.DataFrame({"date": ASSET.index.strftime("%Y-%m-%d"), "close": ASSET.to_numpy()})
    assert lp.calibrate(frame, HEDGE).market.corr == lp.calibrate(ASSET, HEDGE).market.corr
    with pytest.raises(ValueError, match="make the dates its index"):
        lp.calibrate(pd.DataFrame({"date": ["01/02/2024"], "close": [1.0]}), None)
