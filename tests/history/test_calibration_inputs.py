"""calibrate on other libraries' frames, on bars, and on histories that are faulty in quiet ways."""

import io

import numpy as np
import pandas as pd
import pytest
from histories import log_returns, walks

import lambertprice as lp

PRICES = walks(corr=0.8)
ASSET, HEDGE = PRICES["asset"], PRICES["hedge"]
PLAIN = lp.calibrate(ASSET, HEDGE).market
BARS = pd.DataFrame({"Open": HEDGE.shift(1), "High": HEDGE * 1.01, "Low": HEDGE * 0.98, "Close": HEDGE, "Volume": 5e6})


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize(
    "dates",
    [PRICES.index.date, PRICES.index.tz_localize("Asia/Tokyo").to_pydatetime(), PRICES.index.strftime("%Y-%m-%d")],
)
def test_frames_with_a_column_of_dates(library, dates):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    asset, hedge = (make({name: PRICES[name].tolist(), "day": list(dates)}) for name in PRICES)
    found = lp.calibrate(asset, [hedge])
    assert (found.market, found.hedges, found.as_of) == (PLAIN, ("hedge",), PRICES.index[-1])
    with pytest.raises(TypeError, match="asset must have one column of dates, got none among 'close'"):
        lp.calibrate(make({"close": [1.0]}), None)


@pytest.mark.parametrize("kind", ["date32[pyarrow]", "timestamp[us][pyarrow]", "timestamp[s, tz=Asia/Tokyo][pyarrow]"])
def test_pandas_backed_by_arrow(kind):
    pytest.importorskip("pyarrow")
    index = (PRICES.index.tz_localize("Asia/Tokyo") if "tz" in kind else PRICES.index).astype(kind)
    frame = PRICES.astype("double[pyarrow]").set_axis(index)
    assert lp.calibrate(frame["asset"], frame[["hedge"]].reset_index()).market == PLAIN
    frame.iloc[3, 0] = None
    assert lp.calibrate(frame["asset"], HEDGE).dropped == 1


@pytest.mark.parametrize(
    ("bars", "name"),
    [
        (BARS, "hedge"),
        (BARS.assign(Close=2 * HEDGE + 5, **{"Adj Close": HEDGE}), "hedge"),
        (BARS.set_axis(["Eröffnung", "Hoch", "Tief", "Schluss", "Umsatz"], axis=1), "hedge"),
        (BARS.add_prefix("QZX."), "QZX"),
        (pd.concat({"LOW": BARS}, axis=1), "LOW"),
        (pd.concat({"QZX": BARS}, axis=1).swaplevel(axis=1), "QZX"),
    ],
)
def test_bars_are_one_instrument(bars, name):
    found = lp.calibrate(ASSET, bars)
    assert (found.market, found.hedges) == (PLAIN, (name,))
    assert lp.calibrate(bars, ASSET, spot=1).market.vol == pytest.approx(PLAIN.hedge_vol, rel=1e-12)


def test_bars_of_several_instruments_and_tickers_that_look_like_fields():
    prices = walks(vols=(0.3, 0.2, 0.25, 0.4)).set_axis(["asset", "LOW", "OPEN", "HD"], axis=1)
    closes = prices.iloc[:, 1:]
    plain = lp.calibrate(prices["asset"], closes)
    bars = pd.concat({"High": closes * 1.01, "Close": closes}, axis=1)
    assert plain.hedges == ("LOW", "OPEN", "HD") and lp.calibrate(prices["asset"], bars).market == plain.market
    with pytest.raises(ValueError, match="bars of one instrument but no close"):
        lp.calibrate(ASSET, BARS.drop(columns="Close"))
    ends = pd.concat([HEDGE.shift(1), HEDGE], axis=1)
    unknown = pd.concat([ends, 1.002 * ends.max(axis=1), 0.998 * ends.min(axis=1)], axis=1)
    with pytest.raises(ValueError, match="seems to hold the open, high, low and close of one instrument"):
        lp.calibrate(ASSET, unknown.set_axis(["Avaus", "Päätös", "Ylin", "Alin"], axis=1))


def test_midnights_further_east_get_the_care_that_a_file_gets():
    in_utc = ASSET.tz_localize("Asia/Tokyo").tz_convert("UTC")
    for given in (in_utc, in_utc.tz_localize(None)):
        with pytest.warns(lp.DataWarning, match="Sunday to Thursday.*moved to the next day"):
            assert lp.calibrate(given, HEDGE).market == PLAIN
    with pytest.warns(lp.DataWarning, match="Sunday to Thursday.*were kept"):
        assert lp.calibrate(in_utc.tz_convert("America/New_York"), None).as_of == ASSET.index[-2]


def test_the_table_of_estimates():
    prices = walks(vols=(0.3, 0.2, 0.25)).set_axis(["asset", "<a>", "b"], axis=1)
    found = lp.calibrate(prices["asset"], prices.iloc[:, 1:])
    table = found.to_frame()
    assert list(table.index) == ["vol", "hedge_vol[<a>]", "hedge_vol[b]", "corr[<a>]", "corr[b]", "hedge_corr[<a>, b]"]
    assert table.loc["corr[b]"].tolist() == [found.market.corr[1], found.standard_errors["corr"][1]]
    assert "corr[&lt;a&gt;]" in found._repr_html_()


def test_a_basket_knows_its_assets_by_name():
    prices = walks(vols=(0.3, 0.2, 0.25))
    market = lp.calibrate(prices["asset"], prices.iloc[:, 1:]).market
    assert market.replace(hedge_vol=pd.Series({"hedge": 0.1, "hedge2": 0.5})).hedge_vol.tolist() == [0.1, 0.5]
    with pytest.raises(ValueError, match="different"):
        market.replace(spot=90).replace(hedge_vol=pd.Series({"hedge2": 0.5, "hedge": 0.1}))


def test_too_many_series_are_refused_at_once():
    wide = pd.DataFrame(np.ones((5, 10_001)), ASSET.index[:5])
    with pytest.raises(ValueError, match="candidates may hold at most 10,000 series, got 10,001"):
        lp.rank_hedges(lp.Stock(maturity=1), ASSET, wide, 0.1, basket=False)
    with pytest.raises(ValueError, match=r"at most .*basket=False"):
        lp.rank_hedges(lp.Stock(maturity=1), ASSET, wide.iloc[:, :1001], 0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("early", ["asset", "hedge"])
def test_closes_at_different_hours_are_warned_of(early, sign):
    quarters = walks(2400, corr=0.8, per_year=1008).to_numpy() ** [1, sign]
    closes = {
        name: pd.Series(quarters[3 - (name == early) :: 4, at], ASSET.index, name=name)
        for at, name in enumerate(PRICES)
    }
    with pytest.warns(lp.DataWarning, match=f"'{early}' also moves with the previous return.*every=5"):
        daily = lp.calibrate(*closes.values()).market.corr
    assert sign * daily < 0.66 and sign * lp.calibrate(*closes.values(), every=5).market.corr > 0.7


@pytest.mark.parametrize("share", [0.07, 0.15])
@pytest.mark.parametrize("name", ["asset", "hedge"])
def test_prices_carried_forward_are_warned_of(name, share):
    filled = PRICES.assign(**{name: PRICES[name].mask(np.random.default_rng(1).random(600) < share).ffill()})
    with pytest.warns(lp.DataWarning, match=f"'{name}' seems to be carried forward") as caught:
        lp.calibrate(filled["asset"], filled["hedge"])
    assert len(caught) == 1


def test_a_coarse_tick_is_not_a_price_carried_forward():
    cents = (ASSET / 50).round(2)
    assert (cents.diff() == 0).mean() > 0.1
    assert lp.calibrate(cents, HEDGE).market.corr == pytest.approx(PLAIN.corr, abs=0.03)


@pytest.mark.parametrize("lost", [0.07, 0.09])
def test_lost_days_leave_the_vol(lost):
    rng, weekdays = np.random.default_rng(0), pd.bdate_range("1950", periods=18_000)
    prices = walks(weekdays[rng.random(len(weekdays)) < 252 / 261])
    thinned = prices["hedge"][rng.random(len(prices)) > lost]
    whole, part = (lp.calibrate(prices["asset"], hedge).market.vol for hedge in (prices["hedge"], thinned))
    assert part == pytest.approx(whole, rel=0.008)


def test_holidays_alone_change_nothing_even_on_two_calendars():
    rng, weekdays = np.random.default_rng(0), pd.bdate_range("2015", periods=2600)
    fixed = np.isin(
        100 * weekdays.month + weekdays.day, [101, 102, 103, 211, 223, 429, 503, 504, 505, 811, 1103, 1123, 1231]
    )
    prices = walks(weekdays)
    asset, hedge = prices["asset"][~fixed & (rng.random(2600) > 9 / 261)], prices["hedge"][rng.random(2600) > 9 / 261]
    returns = log_returns(pd.concat([asset, hedge], axis=1, sort=True).dropna())
    assert len(returns) < 2380
    assert lp.calibrate(asset, hedge).market.vol == pytest.approx(returns["asset"].std() * np.sqrt(252), rel=1e-12)


def test_a_spot_from_inside_a_file_may_be_adjusted():
    def read(header, prices):
        return lp.read_prices(io.StringIO(prices.rename(header).rename_axis("Date").to_csv()))

    for asset in (read("Close", ASSET.round(2)), read("ACME", ASSET)):
        with pytest.warns(lp.DataWarning, match="before its file's last date, 2017-04-21.*adjusted.*spot"):
            lp.calibrate(asset, HEDGE, end="2016")
        assert lp.calibrate(asset, HEDGE[:-2]).as_of == ASSET.index[-3]
        assert lp.calibrate(asset, HEDGE, end="2016", spot=5).market.spot == 5
    assert lp.calibrate(read("diesel", ASSET.round(3)), HEDGE, end="2016").observations == 519


def test_halflife_gives_the_moments_of_pandas():
    weighted = log_returns(PRICES).ewm(halflife=60)
    found = lp.calibrate(ASSET, HEDGE, halflife=60, drift_model="historical")
    market, variance = found.market, weighted.var()["asset"].iloc[-1]
    assert market.vol == pytest.approx(np.sqrt(252 * variance), rel=1e-11)
    assert market.corr == pytest.approx(weighted.corr().iloc[-1, 0], rel=1e-11)
    assert market.drift == pytest.approx(252 * (weighted.mean()["asset"].iloc[-1] + variance / 2), rel=1e-10)
    assert found.standard_errors["vol"] == pytest.approx(market.vol / np.sqrt(4 * 60 / np.log(2)), rel=0.1)
    with pytest.raises(ValueError, match=r"halflife must be a finite number of dates \(not of years\)"):
        lp.calibrate(ASSET, HEDGE, halflife=0.25)


def test_a_dividend_yield_is_counted_once():
    adjusted = ASSET.copy()
    adjusted.attrs = {"adjusted": True}
    growth = lp.calibrate(ASSET, HEDGE, drift_model="historical").market.drift
    for prices, total in ((ASSET, growth + 0.03), (adjusted, growth)):
        market = lp.calibrate(prices, HEDGE, drift_model="historical", dividend_yield=0.03, spot=1).market
        assert (market.drift, market.dividend_yield) == (total, 0.03)
    assert lp.calibrate(ASSET, HEDGE, rate=0.02, dividend_yield=0.03).market.drift == 0.02


@pytest.mark.parametrize("hedges", [0, 1, 3])
def test_samples_scatter_by_the_standard_errors(hedges):
    prices = walks(vols=(0.3, 0.2, 0.25, 0.4)).iloc[:, : hedges + 1]
    found = lp.calibrate(prices["asset"], prices.iloc[:, 1:] if hedges else None, drift_model="historical")
    drawn = found.sample(4000, rng=0)
    assert drawn == found.sample(4000, rng=0) and lp.price(lp.Stock(maturity=1), drawn, 0.01).shape == (4000,)
    for name, error in found.standard_errors.items():
        values = np.asarray(getattr(drawn, name))
        np.testing.assert_allclose(values.std(axis=0), error, rtol=0.1, atol=1e-12)
        assert (abs(values.mean(axis=0) - getattr(found.market, name)) <= 0.1 * error + 1e-12).all()


def test_samples_err_together_as_the_estimates_do():
    def joint(markets):
        return np.corrcoef(
            [np.hstack([getattr(each, name) for each in markets]) for name in ("vol", "hedge_vol", "corr")]
        )

    estimates = [
        lp.calibrate(*(each for _, each in walks(200, corr=0.8, seed=seed).items())).market for seed in range(200)
    ]
    np.testing.assert_allclose(joint([lp.calibrate(ASSET, HEDGE).sample(4000, 0)]), joint(estimates), atol=0.12)


@pytest.mark.filterwarnings("ignore:hedge_corr is nearly singular")
def test_samples_keep_the_axes_of_the_market_and_stay_valid_in_a_tiny_history():
    assert lp.price(lp.Stock(maturity=1), lp.calibrate(ASSET, HEDGE, rate=[0, 0.1]).sample(5), 0.1).shape == (5, 2)
    prices = walks(8, vols=(0.3, 0.2, 0.25, 0.4), corr=0.95)
    with pytest.warns(lp.DataWarning):
        found = lp.calibrate(prices["asset"], prices.iloc[:, 1:])
    assert np.isfinite(lp.price(lp.Stock(maturity=1), found.sample(5000, 0), 0.1)).all()


def test_an_array_of_xarray():
    pytest.importorskip("xarray")
    assert lp.calibrate(ASSET.to_xarray(), HEDGE.to_xarray()).market == PLAIN


def test_a_backtest_counts_lost_days_and_loses_no_start():
    prices = walks(2000, per_year=261)[np.random.default_rng(0).random(2000) > 0.095]
    table = lp.backtest(lp.Stock(maturity=0.5), prices["asset"], prices["hedge"], 0.01, strategies="none")
    assert table["start"].tolist() == prices.index[252 : 252 + len(table)].tolist()
    assert (table["end"] - table["start"]).dt.days.mean() == pytest.approx(365.25 / 2, rel=0.01)
