"""Labelled containers are paired by their labels or refused, and come back as they went in."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

import lambertprice as lp

BLOCK, MARKET = lp.situation(1, corr=0.8)
SPOTS = pd.DataFrame({"A": [90.0, 95], "B": [110.0, 105]}, index=["mon", "tue"])
VOLS = pd.DataFrame({"A": [0.2, 0.25], "B": [0.6, 0.5]}, index=["mon", "tue"])
ASSETS = ["wti", "brent"]
BASKET = lp.BasketMarket(
    spot=100,
    drift=0.1,
    vol=0.3,
    hedge_drift=0.05,
    hedge_vol=[0.2, 0.3],
    corr=[0.7, 0.4],
    hedge_corr=pd.DataFrame([[1, 0.5], [0.5, 1]], ASSETS, ASSETS),
)


def bid(**fields):
    return lp.price(BLOCK, MARKET.replace(**fields), 0.01)


def test_frames_give_a_frame():
    expected = pd.DataFrame(bid(spot=SPOTS.to_numpy(), vol=VOLS.to_numpy()), SPOTS.index, SPOTS.columns)
    pd.testing.assert_frame_equal(bid(spot=SPOTS, vol=VOLS), expected)
    by_column = bid(spot=SPOTS, vol=VOLS.loc["mon"])
    assert by_column.loc["tue", "B"] == bid(spot=105, vol=0.6)
    assert bid(spot=SPOTS, vol=VOLS[["A"]].rename(columns={"A": "vol"})).loc["tue", "B"] == bid(spot=105, vol=0.25)


@pytest.mark.parametrize(
    "vol",
    [VOLS[["B", "A"]], VOLS.iloc[::-1], VOLS["A"], VOLS.loc["mon"][::-1], [VOLS.loc["mon"], VOLS.loc["tue"][::-1]]],
    ids=["columns", "rows", "a Series of the rows", "a Series in another order", "a list of Series"],
)
def test_labels_that_disagree_are_refused_on_any_axis(vol):
    with pytest.raises(ValueError, match="different indexes"):
        bid(spot=SPOTS, vol=vol)


def test_labels_are_checked_between_inputs_and_through_curves():
    with pytest.raises(ValueError, match="the claim and the market have different indexes on their columns"):
        lp.price(lp.Put(strike=SPOTS[["B", "A"]], maturity=1), MARKET.replace(vol=VOLS), 0.01)
    with pytest.raises(ValueError, match="different indexes"):
        bid(spot=SPOTS[["A"]], vol=VOLS["A"])
    curve = lp.Curve(times=[0.1, 1], values=VOLS)
    assert list(bid(vol=pickle.loads(pickle.dumps(curve))).index) == ["A", "B"]
    with pytest.raises(ValueError, match="spot and vol have different indexes"):
        bid(spot=SPOTS.loc["mon"][::-1], vol=curve)


def test_an_error_names_a_frames_labels():
    with pytest.raises(ValueError, match=r"got -0\.2 at position \(0, 0\) \(label 'mon', 'A'\)"):
        bid(vol=-VOLS)


def test_xarrays_broadcast_by_the_names_of_their_dimensions():
    xarray = pytest.importorskip("xarray")
    corr = xarray.DataArray([0, 0.8], coords={"corr": ["low", "high"]})
    vol, gamma = xarray.DataArray([0.2, 0.4], dims="vol"), xarray.DataArray([0.1, 0.3, 0.5], dims="gamma")
    claim = BLOCK * xarray.DataArray([1, 2], dims="size") + lp.Put(strike=vol * 300, maturity=0.25)
    found = lp.price(claim, MARKET.replace(corr=corr, vol=vol), gamma)
    assert dict(found.sizes) == {"size": 2, "vol": 2, "corr": 2, "gamma": 3}
    alone = lp.price(BLOCK * 2 + lp.Put(strike=60, maturity=0.25), MARKET.replace(corr=0.8, vol=0.2), 0.5)
    assert found.sel(corr="high").isel(size=1, vol=0, gamma=2) == alone
    with pytest.raises(ValueError, match="different indexes"):
        bid(corr=corr, drift=corr[::-1])


def test_polars_containers():
    polars = pytest.importorskip("polars")
    spots, vols = (polars.DataFrame(frame.to_dict("list")) for frame in (SPOTS, VOLS))
    found = bid(spot=spots, vol=vols)
    assert found.columns == ["A", "B"]
    assert found["B"][0] == bid(spot=110, vol=0.6)
    assert bid(spot=polars.Series([110.0, None])).is_nan().to_list() == [False, True]
    with pytest.raises(ValueError, match="different indexes"):
        bid(spot=spots, vol=vols.select("B", "A"))


@pytest.mark.parametrize("basket", [BASKET, BASKET.replace(spot=90), pickle.loads(pickle.dumps(BASKET))])
def test_a_basket_keeps_the_names_of_its_assets(basket):
    backwards = pd.Series([0.4, 0.7], ASSETS[::-1])
    for changes in {"corr": backwards}, {"hedge_vol": lp.Curve(times=[1], values=[backwards])}:
        with pytest.raises(ValueError, match="different indexes"):
            basket.replace(**changes)
    assert list(lp.hedge(BLOCK, basket, 0.1).hedge.index) == ASSETS
    by_day = lp.greeks(BLOCK, basket.replace(spot=SPOTS["A"]), 0.1).d_corr
    assert (list(by_day.index), list(by_day.columns)) == (["mon", "tue"], ASSETS)


def test_a_basket_may_be_given_other_assets():
    others = pd.DataFrame(np.eye(3), list("xyz"), list("xyz"))
    assert list(BASKET.replace(hedge_corr=others, corr=[0.1, 0.2, 0.3], hedge_vol=0.2).sharpe.index) == list("xyz")


def test_summing_an_axis_keeps_the_labels_of_the_others():
    claim = lp.Put(strike=SPOTS, maturity=0.25).sum()
    found = lp.price(claim, MARKET, 0.1)
    assert found["tue"] == lp.price(lp.Put(strike=95, maturity=0.25) + lp.Put(strike=105, maturity=0.25), MARKET, 0.1)
    assert list(lp.price(2 * lp.Put(strike=SPOTS, maturity=0.25).sum(axis=0), MARKET, 0.1).index) == ["A", "B"]


@pytest.mark.parametrize("given", [SPOTS["A"], SPOTS], ids=["Series", "DataFrame"])
def test_a_field_cannot_be_changed_in_place(given):
    mine = given.copy()
    market, claim = MARKET.replace(spot=mine), lp.Put(strike=mine, maturity=1)
    before = lp.price(claim, market, 0.1)
    for held in mine, market.spot, claim.strike:
        held *= 0.5
        held.index = ["x", "y"]
    assert market.spot.equals(given)
    assert lp.price(claim.replace(), market.replace(), 0.1).equals(before)


def test_no_result_shares_memory_with_an_argument():
    gamma = np.array([0.1, 0.2])
    simulation = lp.simulate(BLOCK, MARKET, gamma, paths=10, steps=2, rng=0)
    assert not np.shares_memory(simulation.risk_aversion, gamma)
    estimate = lp.lmc(BLOCK, MARKET, gamma, rng=0)
    assert not np.shares_memory(lp.value_function(BLOCK, MARKET, gamma, price=estimate).samples, estimate.samples)


def test_a_function_may_reuse_its_array():
    room = np.empty(10**6)

    def root(spots):
        return np.sqrt(spots, out=room[: spots.size])

    claims = (lp.Custom(function=function, maturity=1) for function in (root, np.sqrt))
    assert len({lp.greeks(claim, MARKET, 0.1) for claim in claims}) == 1


@pytest.mark.parametrize(
    "function",
    [lambda s: np.max(s - 100, 0), lambda s: np.minimum(s, 100).mean(), lambda s: s - s.min(), np.sort, np.cumsum],
)
def test_a_function_that_mixes_its_spots_is_refused(function):
    claim = lp.Custom(function=function, maturity=1)
    for use in lambda: lp.price(claim, MARKET, 0.01), lambda: claim.payoff(100):
        with pytest.raises(ValueError, match="must work on each spot by itself"):
            use()


def test_a_constant_function_is_cash():
    assert lp.price(lp.Custom(function=lambda s: 5.0, maturity=1), MARKET, 0.1) == pytest.approx(5 * math.exp(-0.001))


def test_masks_keep_their_meaning_in_lists_and_object_arrays():
    masked = np.ma.array([100.0, 50], mask=[0, 1])
    objects = np.array([100.0, None], dtype=object)
    objects[1] = np.ma.masked
    for spot in [masked], ([masked],), [100.0, np.ma.masked], objects, np.ma.array([100, "n/a"], object, mask=[0, 1]):
        np.testing.assert_array_equal(np.ravel(bid(spot=spot)), [bid(spot=100), math.nan])


@pytest.mark.parametrize(
    "maturity",
    [
        [0.5, np.timedelta64(90, "D")],
        [None, np.timedelta64(90, "ns")],
        np.array([np.datetime64("2030-01-01", "ns"), 1.0], dtype=object),
        [np.array([90], "m8[ns]"), [None]],
        [pd.Timedelta(days=90), 0.5],
        np.ma.array(np.array([90], "m8[D]")),
        [None, np.complex64(1j)],
    ],
)
def test_dates_and_durations_are_never_read_as_numbers(maturity):
    with pytest.raises(TypeError, match="maturity must hold real numbers"):
        lp.Stock(maturity=maturity)


def test_results_as_frames_and_in_notebooks():
    market = MARKET.replace(spot=pd.Series([90.0, 110], ["<b>", "B"]))
    for job in lp.greeks, lp.hedge, lp.bounds, lambda *inputs: lp.lmc(*inputs, rng=0):
        result = job(BLOCK, market, 0.1)
        frame, first = result.to_frame(), next(iter(vars(result).values()))
        pd.testing.assert_series_equal(frame.iloc[:, 0], first, check_names=False)
        assert "&lt;b&gt;" in result._repr_html_()
        assert len(job(BLOCK, MARKET, 0.1).to_frame()) == 1
    greeks = lp.greeks(BLOCK, BASKET, 0.1)
    assert greeks.to_frame().loc[0, "d_corr[brent]"] == greeks.d_corr["brent"]
    assert f"{greeks.price:.6g}" in greeks._repr_html_()
    assert lp.hedge(BLOCK, MARKET.replace(spot=SPOTS), 0.1).to_frame().loc[("tue", "A"), "hedge"] < 0
    assert "and 80 more rows" in lp.bounds(BLOCK, MARKET, np.linspace(0, 1, 100))._repr_html_()


@pytest.mark.parametrize(
    "job",
    [
        lambda claim, market, other: lp.hedge(claim, market, 0.5, time=other / 20).hedge,
        lambda claim, market, other: lp.value_function(claim, market, 0.01, wealth=other),
        lambda claim, market, other: lp.value_function(claim, market, 0.01, price=other),
        lambda claim, market, other: lp.risk_aversion_from_price(claim, market, 150 + other),
        lambda claim, market, other: lp.dlom.finnerty(market.vol, other),
        lambda claim, market, other: lp.dlom.chaffe(market.vol, other),
        lambda claim, market, other: lp.dlom.longstaff(market.vol, other),
        lambda claim, market, other: lp.risk_aversion_from_relative(market.vol, other),
    ],
)
def test_xarrays_go_by_name_in_every_argument(job):
    xr = pytest.importorskip("xarray")
    claim, market = lp.situation(1, corr=0.8)
    vols, others = np.array([0.2, 0.3]), np.array([1.0, 2, 3])
    by_name = job(claim, market.replace(vol=xr.DataArray(vols, dims="v")), xr.DataArray(others, dims="t"))
    assert by_name.transpose("v", "t").values == pytest.approx(job(claim, market.replace(vol=vols[:, None]), others))


@pytest.mark.parametrize("time", [np.datetime64("2024-01-02"), np.timedelta64(3, "ms")])
def test_the_dates_of_polars_are_not_numbers(time):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"When": np.array([time]), "Close": [100.0]})
    for spot in frame, [frame], frame.to_struct():
        with pytest.raises(TypeError, match="spot must hold real numbers, got the column 'When'"):
            lp.situation(1, corr=0.8)[1].replace(spot=spot)
