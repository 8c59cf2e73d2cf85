"""Walks the reference's table of what goes with what: each call that it lists works, and each other one is refused."""

from pathlib import Path

import numpy as np
import pytest

import lambertprice as lp

PLAIN = lp.Market(spot=100, drift=0.05, vol=0.3, hedge_drift=0.04, hedge_vol=0.25, corr=0.7, rate=0.02)
BASKET = lp.BasketMarket(**PLAIN._arguments() | {"corr": [0.7, 0.5]}, hedge_corr=[[1, 0.3], [0.3, 1]])
CURVE = lp.Curve(times=[0.3, 1], values=[0.4, 0.2])
MARKETS = {
    "Constant `corr`: plain, curves, baskets": [PLAIN, PLAIN.replace(vol=CURVE, dividend_yield=0.02), BASKET],
    "`corr` a `Curve`": [PLAIN.replace(corr=CURVE)],
    "`drift_sd`": [PLAIN.replace(drift_sd=0.1)],
    "`reversion`": [PLAIN.replace(reversion=2, gap=0.05), PLAIN.replace(reversion=2, corr=CURVE)],
    "Jumps or default": [PLAIN.replace(jump_rate=0.5, jump_mean=-0.2, vol=CURVE), BASKET.replace(default_rate=0.1)],
}
STOCK, CALL = lp.Stock(maturity=0.5), lp.Call(strike=100, maturity=0.5)
AVERAGE = lp.Average(claim=CALL, fixings=[0.3, 0.4, 0.5])
CLAIMS = {
    "One date": STOCK + CALL,
    "Stock and cash on several dates": AVERAGE.replace(claim=STOCK),
    "Options on several dates": STOCK + CALL.replace(maturity=0.25),
    "One option on an `Average`": AVERAGE,
    "A sum with options on averages": AVERAGE + AVERAGE.replace(fixings=[0.1, 0.2], maturity=0.2),
    "With an `American`, `Award` or `Release`": lp.American(option=CALL, vesting=0.1),
}
GAMMA = 0.002


def traded(strategy):
    return lambda *held: lp.simulate(*held, strategy=strategy, paths=8, steps=3, rng=0).pnl


def by(job, method):
    return lambda *held: job(*held, method=method)


CALLS = {
    "exact": [
        lp.price,
        lambda *held: lp.greeks(*held).d_vol,
        lambda *held: lp.hedge(*held).total,
        lp.value_function,
        traded("exact"),
    ],
    "lambert": [by(lp.price, "lambert"), lambda *held: lp.hedge(*held, method="lambert").total],
    "mean-variance": [by(lp.price, "mean_variance"), lambda *held: lp.hedge(*held, method="mean_variance").total],
    "least variance": [traded("min_variance"), traded("none")],
    "sampling": [lambda *held: lp.lmc(*held, rng=0).value, lambda *held: lp.dmc(*held, rng=0).value],
    "implied": [
        lambda claim, market, gamma: lp.risk_aversion_from_price(claim, market, lp.price(claim, market, gamma))
    ],
}


def table():
    text = (Path(__file__).parents[2] / "docs" / "reference" / "rules.md").read_text(encoding="utf-8")
    lines = text.split("## What goes with what")[1].strip().split("\n\n")[1].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {(row[0], claim): cell for row in rows for claim, cell in zip(header[1:], row[1:], strict=True)}


def listed(cell):
    if cell.startswith("all"):
        return set(CALLS) - {cell.removeprefix("all but ")}
    return set(filter(None, cell.split(", ")))


@pytest.mark.parametrize("row", MARKETS)
@pytest.mark.parametrize("column", CLAIMS)
def test_a_call_works_if_it_is_listed_and_is_refused_if_not(row, column):
    allowed = listed(table()[row, column])
    assert allowed <= set(CALLS)
    for market in MARKETS[row]:
        for word, calls in CALLS.items():
            for call in calls:
                if word in allowed:
                    assert np.isfinite(call(CLAIMS[column], market, GAMMA)).all(), word
                else:
                    with pytest.raises(ValueError, match=r"no engine .*: (use|set) "):
                        call(CLAIMS[column], market, GAMMA)


@pytest.mark.parametrize(
    ("market", "cause"),
    [
        (PLAIN.replace(reversion=1, drift_sd=0.1), "not built together"),
        (BASKET.replace(reversion=1), "one traded asset only"),
        (BASKET.replace(corr=lp.Curve(times=[0.2, 1], values=[[0.7, 0.5], [0.1, 0.1]])), "one traded asset only"),
    ],
)
def test_markets_that_no_engine_takes(market, cause):
    with pytest.raises(ValueError, match=cause):
        lp.price(STOCK, market, GAMMA)


def test_closed_forms_refuse_what_has_no_flat_market():
    for job in lp.series.taylor, lp.series.monoyios, lp.paper.price_floor:
        for held in (CLAIMS["Stock and cash on several dates"], PLAIN), (STOCK, PLAIN.replace(drift_sd=0.1)):
            with pytest.raises(ValueError, match=r"use price\(\)"):
                job(*held, GAMMA)


def test_an_element_without_the_new_fields_has_the_bits_of_the_plain_market():
    mixed = PLAIN.replace(reversion=[0, 2, 0], corr=lp.Curve(times=[0.3, 1], values=[[0.7, 0.7, 0.7], [0.7, 0.7, 0.2]]))
    alone = [PLAIN, PLAIN.replace(reversion=2), PLAIN.replace(corr=lp.Curve(times=[0.3, 1], values=[0.7, 0.2]))]
    for figure in lp.price, lambda *held: lp.greeks(*held).d_corr, lambda *held: lp.hedge(*held, time=[0.1]).hedge:
        found, expected = figure(STOCK, mixed, GAMMA), np.hstack([figure(STOCK, each, GAMMA) for each in alone])
        assert found[0] == expected[0]
        np.testing.assert_allclose(found, expected, rtol=1e-6)  # the recursion steps at each knot of the array


def test_the_implied_calls_on_tranches():
    tranches = lp.Stock(quantity=5, maturity=[0.25, 0.5, 1]).sum()
    for method in "exact", "lambert":
        corr = lp.cheapest_correlation(tranches, PLAIN, 0.01, method=method)
        bids = lp.price(tranches, PLAIN.replace(corr=corr + np.array([-1e-3, 0, 1e-3])), 0.01, method=method)
        assert np.argmin(bids) == 1
    assert lp.risk_aversion_from_correlation(tranches, PLAIN.replace(corr=corr)) == pytest.approx(0.01, rel=1e-8)


@pytest.mark.parametrize("row", MARKETS)
def test_a_missing_number_spoils_its_own_path_without_a_warning(row):
    market = MARKETS[row][0]
    kept = lp.simulate(STOCK, market, GAMMA, paths=3, steps=4, keep_paths=3, rng=0)
    kept.spots[1, 2] = np.nan
    prices = {"spots": kept.spots, "hedge_prices": kept.hedge_prices}
    replayed = lp.replay(STOCK, market.replace(vol=[0.3, 0.3, np.nan]), GAMMA, **prices)
    assert np.isnan(replayed.pnl).tolist() == [False, True, True]
