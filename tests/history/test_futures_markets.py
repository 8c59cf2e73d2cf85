"""A market fitted to a `Futures`, and its lots, against the model's closed forms."""

import io

import numpy as np
import pandas as pd
import pytest
from contracts import contracts, fronts

import lambertprice as lp

pytestmark = pytest.mark.filterwarnings("ignore:.*evidence that")

ASSET, BY_MONTH, LAST_DAYS = contracts(760)
FUTURES, FRONTS = lp.Futures(BY_MONTH, size=1000), fronts(BY_MONTH, LAST_DAYS)
FRONT = pd.Series([BY_MONTH.at[day, month] for day, month in FRONTS.items()], index=FRONTS.index)
TODAY, CURVE = BY_MONTH.index[-1], BY_MONTH.iloc[-1].dropna()
DAYS = np.array([10, 20, 21, 45, 100, 400])


def contract_on(days):
    left = (LAST_DAYS - pd.offsets.BDay(5))[CURVE.index]
    return [[*left.index[left > TODAY + pd.Timedelta(days=int(day))], CURVE.index[-1]][0] for day in days]


def forecasts(market, days):
    """F·exp(M + (X − M)·w + convexity), and w."""
    time, pull, own, traded = days / 365, max(market.reversion, 1e-12), market.vol, market.hedge_vol
    kept, once, twice = np.exp(-pull * time), -np.expm1(-pull * time) / pull, -np.expm1(-2 * pull * time) / 2 / pull
    basis = own**2 + traded**2 - 2 * market.corr * own * traded
    convexity = (market.corr * own * traded - traded**2 + (traded**2 - own**2) / 2) * once + basis * twice / 2
    convexity += market.level_vol**2 * (time - 2 * once + twice) / 2
    return CURVE[contract_on(days)].to_numpy() * ASSET.iloc[-1] / FRONT.iloc[-1] * np.exp(
        convexity - market.gap * (1 - kept)
    ), kept


def test_moves_come_from_the_rolled_front_and_the_gap_from_its_own_price():
    market, rolled = lp.calibrate(ASSET, FUTURES).market, lp.calibrate(ASSET, FUTURES.rolled()).market
    assert [market.vol, market.hedge_vol, market.corr] == pytest.approx([rolled.vol, rolled.hedge_vol, rolled.corr])
    market, gaps = lp.calibrate(ASSET, FUTURES, basis="reverting").market, np.log(ASSET / FRONT)
    assert market.gap == pytest.approx(gaps.iloc[-1] - gaps.iloc[:-1].mean())
    assert market.level_vol == pytest.approx(gaps.iloc[:-1].std())
    assert market.reversion == pytest.approx(lp.calibrate(ASSET, FRONT, basis="reverting").market.reversion, rel=0.02)


@pytest.mark.parametrize("basis", ["constant", "reverting"])
def test_a_date_is_valued_and_hedged_in_the_contract_that_is_the_front_then(basis):
    fitted = lp.calibrate(ASSET, FUTURES, basis=basis, rate=0.05)
    market, units = fitted.market, lp.Stock(quantity=-1e5, maturity=DAYS / 365)
    forecast, kept = forecasts(market, DAYS)
    value = -1e5 * forecast * np.exp(-0.05 * DAYS / 365)
    np.testing.assert_allclose(lp.price(units, market, 0), value, rtol=1e-7)
    beta = market.corr * market.vol / market.hedge_vol
    cash = pd.Series(-value * (1 + (beta - 1) * kept)).groupby(contract_on(DAYS)).sum()
    lots = fitted.lots(units.sum(), 1e-6, held={"Feb 18": 7, "HOJ8": -2})
    np.testing.assert_allclose(lots["cash"][cash.index], cash, rtol=1e-6)
    assert lots["price"].tolist() == CURVE[lots.index].tolist()
    assert lots["lots"][cash.index].tolist() == (cash / CURVE[cash.index] / 1000).round().tolist()
    assert lots.loc["2018-04"].tolist()[-2:] == [-2, lots["lots"]["2018-04"] + 2]
    assert lots["trade"].sum() == lots["lots"].sum() - 5


def test_a_depth_limits_what_is_held_and_not_the_value():
    claim = lp.Stock(quantity=1e5, maturity=DAYS / 365).sum()
    strip, stack = (lp.calibrate(ASSET, lp.Futures(BY_MONTH, depth=depth)) for depth in (None, 1))
    assert strip.market == stack.market
    lots = stack.lots(claim, 1e-6)
    assert lots.index.tolist() == [FRONTS.iloc[-1]]
    assert lots["cash"].item() == pytest.approx(lp.hedge(claim, stack.market, 1e-6).hedge)


def test_options_are_hedged_each_in_its_own_contract():
    fitted = lp.calibrate(ASSET, FUTURES, rate=0.03)
    puts = lp.Put(strike=fitted.market.spot, quantity=[1e5, -3e5], maturity=np.array([45, 100]) / 365)
    alone = lp.hedge(puts, fitted.market, 1e-5, method="mean_variance").hedge
    np.testing.assert_allclose(fitted.lots(puts.sum(), 0.0)["cash"], alone, rtol=1e-4)
    exact = fitted.lots(puts.sum(), 1e-5)["cash"]
    assert exact.sum() == pytest.approx(lp.hedge(puts.sum(), fitted.market, 1e-5).hedge)
    assert exact.iloc[1] < 1.02 * alone[1] < 0


def test_fixings_are_hedged_up_to_their_own_days():
    fitted, days = lp.calibrate(ASSET, FUTURES), np.arange(40)
    average = lp.Average(claim=lp.Stock(quantity=4e5, maturity=39 / 365), fixings=days / 365)
    strip = lp.Stock(quantity=1e4, maturity=days[1:] / 365).sum()
    np.testing.assert_allclose(fitted.lots(average, 0.0)["cash"], fitted.lots(strip, 0.0)["cash"], rtol=1e-6)


def test_historical_drifts_do_not_count_the_roll_yield_twice():
    market = lp.calibrate(FRONT, FUTURES, drift_model="historical", rate=0.03).market
    assert market.drift - market.vol**2 / 2 == pytest.approx(market.hedge_drift - market.hedge_vol**2 / 2)


@pytest.mark.parametrize("basis", ["constant", "reverting"])
def test_futures_are_ranked_on_their_own_curves_outside_the_basket(basis):
    noise = np.exp(np.random.default_rng(5).normal(0, 0.01, (2, len(ASSET))).cumsum(axis=1))
    hedges = {"one": FRONT * noise[0], "strip": FUTURES, "other": FRONT * noise[1]}
    claim, settings = lp.Stock(quantity=1e5, maturity=0.3), {"rate": 0.03, "basis": basis}
    table = lp.rank_hedges(claim, ASSET, hedges, 1e-5, **settings)
    for name, hedge in hedges.items():
        market = lp.calibrate(ASSET, hedge, **settings).market
        right = [lp.price(claim, market, 1e-5), lp.hedge(claim, market, 1e-5).hedge]
        assert table.loc[name, ["bid", "hedge"]].tolist() == pytest.approx(right, rel=1e-5)
    assert list(table.attrs["basket"]) == (["one", "other"] if basis == "constant" else [])
    assert lp.rank_hedges(claim, ASSET, FUTURES, 1e-5).index.tolist() == ["futures"]


STOCK = lp.Stock(quantity=1e5, maturity=0.25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: lp.calibrate(ASSET, [FUTURES, FRONT]), "join no basket"),
        (lambda fit: lp.calibrate(ASSET, FUTURES, carry=0.02), "count twice"),
        (lambda fit: lp.calibrate(FUTURES, FRONT), "rolled"),
        (lambda fit: lp.calibrate(ASSET, FRONT).lots(STOCK, 0), "lots need contracts"),
        (lambda fit: fit.lots(lp.American(option=lp.Put(strike=2, maturity=1)), 0), "date is not known"),
        (lambda fit: fit.lots(STOCK, 0, held={"2017-06": 1}), "has expired"),
        (lambda fit: fit.lots(STOCK, 0, held={"2021-06": 1}), "has no price"),
        (lambda fit: fit.lots(STOCK, 0, held={"2018-02": 1.5}), "whole"),
        (lambda fit: fit.lots(STOCK, 0, held={"2018-02": 1, "Feb 18": 1}), "twice"),
        (lambda fit: fit.lots(STOCK, 0, held={"front": 1}), "no delivery month"),
        (lambda fit: fit.lots(-STOCK, 1e-6, method="exact"), "no bound"),
    ],
)
def test_what_has_no_answer_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(lp.calibrate(ASSET, FUTURES))


def test_a_lot_that_rounds_the_hedge_away_is_warned_of():
    with pytest.warns(lp.DataWarning, match="rounding misses most"):
        assert not lp.calibrate(ASSET, FUTURES).lots(STOCK / 400, 0)["lots"].any()


def test_an_adjusted_series_under_a_reverting_basis_is_warned_of():
    with pytest.warns(lp.DataWarning, match="takes for a gap"):
        lp.calibrate(ASSET, FUTURES.rolled(), futures=True, basis="reverting")


@pytest.mark.parametrize("label", [lambda month: month.strftime("HO %b %y"), LAST_DAYS.get], ids=["name", "expiry"])
@pytest.mark.parametrize("slope", [0.2, -0.2])
def test_a_column_of_contracts_gives_unadjusted_prices_away(label, slope):
    asset, by_month, _ = contracts(760, slope=slope, wobble=0)
    front = [by_month.at[day, month] for day, month in FRONTS.items()]

    def calibrated(prices, header="Settle"):
        text = pd.DataFrame({"Contract": FRONTS.map(label), header: prices}).to_csv()
        return lp.calibrate(asset, lp.read_prices(io.StringIO(text)), futures=True)

    with pytest.warns(lp.DataWarning, match="jumps where its file says that the contract changes, on 2015-01-23"):
        calibrated(front)
    rolled = lp.Futures(by_month).rolled()
    calibrated(rolled)
    with pytest.warns(lp.DataWarning, match="seems to be as it traded"):
        calibrated(rolled.round(4))
    calibrated(rolled.round(4), "Adj Close")


@pytest.mark.parametrize("hedge", [FRONT[:-40], lp.Futures(BY_MONTH[:-40], LAST_DAYS)], ids=["series", "futures"])
def test_a_hedge_that_ends_early_does_not_age_the_spot(hedge):
    with pytest.warns(lp.DataWarning, match="ends on 2017-10-06, and 'asset' on 2017-12-01"):
        fitted, table = lp.calibrate(ASSET, hedge), lp.rank_hedges(STOCK, ASSET, hedge, 1e-6)
    assert fitted.market.spot == table.attrs["spot"] == ASSET.iloc[-1]
    assert fitted.as_of == ASSET.index[-41]
    assert lp.calibrate(ASSET, hedge, end="2017-10-10").market.spot == ASSET["2017-10-10"]


@pytest.mark.filterwarnings("ignore:.*ends on 2017")
def test_lots_do_not_grow_with_a_move_that_the_futures_have_not_seen():
    units = lp.Stock(quantity=1e6, maturity=1)
    late = lp.Futures(BY_MONTH[:-2], LAST_DAYS, size=1000)
    calm = lp.calibrate(ASSET[:-1], late)
    jumped = lp.calibrate(pd.concat([ASSET[:-2], 1.2 * ASSET[-2:-1]]), late)
    assert jumped.market.spot == 1.2 * calm.market.spot
    pd.testing.assert_frame_equal(jumped.lots(units, 0), calm.lots(units, 0))

    with pytest.raises(ValueError, match="has 2017-11, which has expired"):
        lp.calibrate(ASSET, lp.Futures(BY_MONTH[:-40], LAST_DAYS)).lots(units, 0, held={"2017-11": 1})
    expired = lp.Futures(BY_MONTH[:"2017-01-31"], LAST_DAYS)
    with pytest.raises(ValueError, match=r"may still be held on 2017-12-01.*end='2017-01-31'"):
        lp.calibrate(ASSET, expired).lots(units, 0)
    assert lp.calibrate(ASSET, expired, end="2017-01-31").lots(units, 0)["lots"].sum() < 0


def test_a_basket_of_many_times_the_exposure_is_warned_of():
    """The asset's own noise is only in the small difference between two candidates."""
    common, own = np.random.default_rng(0).normal(0, 0.01, (2, len(ASSET))).cumsum(axis=1)
    prices = pd.DataFrame(np.exp([common + own, common, common + own / 8]).T, ASSET.index, ["asset", "one", "twin"])
    with pytest.warns(lp.DataWarning, match=r"holds 15\.0 times the exposure.*'twin', 'one'"):
        lp.rank_hedges(STOCK, prices["asset"], prices[["one", "twin"]], 1e-6)
