"""Sums, averages and early exercise as inputs; rounding in what is summed; and the stated limits."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lambertprice as lp

BLOCK, MARKET = lp.situation(1, corr=0.8)
CALL = lp.Call(strike=100, quantity=4, maturity=1)


def test_an_axis_sums_to_one_claim():
    grid = lp.Stock(quantity=[[1], [2], [3]], maturity=[0.5, 2])
    assert grid.sum() == lp.Stock(quantity=[1, 2, 3], maturity=0.5) + lp.Stock(quantity=[1, 2, 3], maturity=2)
    assert [leg.quantity for leg in grid.sum(axis=0).legs] == [1, 2, 3]
    assert (len(grid.sum(None).legs), grid.sum(None).maturity) == (6, 2)
    months = lp.Average(claim=CALL.replace(maturity=[1, 2]), fixings=[[0.9, 1], [1.9, 2]]).sum()
    assert [leg.fixings.tolist() for leg in months.legs] == [[0.9, 1], [1.9, 2]]


def test_wrapped_claims_scale_replace_and_pickle():
    for claim in lp.Average(claim=CALL, fixings=[0.5, 1], fixed=[99]), lp.American(option=CALL, vesting=[0.5, 1]):
        inner = next(iter(claim._arguments()))
        assert getattr((2 * claim).replace(strike=90), inner) == CALL.replace(quantity=8, strike=90)
        assert pickle.loads(pickle.dumps(claim)) == claim
        assert claim.replace(maturity=3).maturity == 3


def test_an_average_whose_prices_are_all_fixed_is_cash():
    settled = lp.Average(claim=CALL, fixings=[], fixed=[100, 110, 120])
    assert lp.price(settled, MARKET, 0.5) == pytest.approx(40 * np.exp(-0.001), rel=1e-14)


@pytest.mark.parametrize("legs", [3, 61, 97, 1999])
def test_covered_calls_are_bounded_however_many(level, legs):
    strikes = 100 + np.arange(legs) / 10
    covered = lp.Stock(maturity=1) - (lp.Call(strike=strikes, maturity=1) / legs).sum()
    assert 0 < lp.price(covered, MARKET, 0.01) < strikes.mean()


def test_a_custom_leg_covers_many_calls():
    calls = (lp.Call(strike=100 + np.arange(97) / 10, maturity=1) / 97).sum()
    expected = lp.price(lp.Stock(maturity=1) - calls, MARKET, 0.01)
    assert lp.price(lp.Custom(function=lambda s: s, maturity=1) - calls, MARKET, 0.01) == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize(("date", "summed"), [(0.3, 0.1 + 0.2), (10, np.cumsum([1 / 365] * 3650)[-1])])
def test_dates_that_differ_by_rounding_are_one(date, summed):
    assert date != summed
    call = lp.Call(strike=90, maturity=date)
    found, expected = (lp.price(lp.Stock(maturity=when) - call, MARKET, 0.1) for when in (summed, date))
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("method", ["exact", "lambert"])
def test_at_expiry_the_price_is_the_payoff(level, method):
    strikes = np.array([90, 100, 110.0])
    for kind in lp.Put, lp.Call, lp.DigitalPut, lp.DigitalCall:
        for claim in kind(strike=strikes, maturity=0), kind(strike=strikes, maturity=0, quantity=-3):
            np.testing.assert_array_equal(lp.price(claim, MARKET, 0.5, method=method), claim.payoff(100))


def test_only_an_ill_conditioned_basket_warns():
    def basket(near, step):
        matrix = [[1, 0.5, 0.5], [0.5, 1, near], [0.5, near, 1]]
        fields = {"spot": 100, "drift": 0, "vol": 0.3, "hedge_drift": 0, "hedge_vol": 0.2}
        return lp.BasketMarket(corr=[0.5, 0.6, 0.6 + step], hedge_corr=matrix, **fields)

    assert lp.price(BLOCK, basket(0.9999, 0.001), 0.5) > 0
    for market in basket(1 - 1e-11, 2e-6), basket(1 - 1e-8, 0):
        with pytest.warns(lp.AccuracyWarning, match="hedge_corr is nearly singular") as caught:
            lp.hedge(BLOCK, market, 0.5)
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lp.Stock(maturity=np.arange(2001)).sum(), "at most 2,000 legs"),
        (lambda: lp.Stock(maturity=[]).sum(), "no positions to sum"),
        (lambda: lp.Stock(maturity=[1, 2]).sum(1), "axis must be at most 0"),
        (lambda: (BLOCK + CALL).replace(maturity=1), "replacing the maturity needs one date"),
        (lambda: lp.Stock(maturity=1, dividends="no"), "dividends must be True or False"),
        (lambda: lp.Average(claim=BLOCK + CALL, fixings=[0.1]), "an Average is of a claim with one date"),
        (lambda: lp.Average(claim=CALL, fixings=[0.5, 1.5]), "fixings must not lie beyond maturity, got 1.5"),
        (lambda: lp.Average(claim=CALL, fixings=[]), "at least one of fixings or fixed"),
        (lambda: lp.Average(claim=CALL, fixings=[1], fixed=[1, None]), "fixed must hold no missing value"),
        (lambda: lp.Average(claim=CALL, fixings=np.zeros(2001)), "fixings may hold at most 2,000"),
        (lambda: lp.Average(claim=CALL, fixings=[1]).payoff(100), r"use \.claim\.payoff"),
        (lambda: -lp.American(option=CALL), "someone else's choice"),
        (lambda: lp.ask(lp.American(option=CALL), MARKET, 0.1), "has no ask"),
        (lambda: lp.Release(claim=CALL, release_rate=0.2) + BLOCK, "wrap the sum"),
        (lambda: lp.American(option=BLOCK), "option must be one Put or one Call"),
        (lambda: lp.American(option=CALL, vesting=[1, 2]), "vesting must not lie beyond maturity"),
        (lambda: lp.American(option=CALL, exercise_times=[2]), "exercise_times must not lie beyond maturity"),
        (lambda: lp.American(option=CALL, exit_rate=-1), "exit_rate must be finite and at least 0"),
        (lambda: lp.Custom(function=np.sqrt, maturity=1, breaks=np.arange(1, 10_002)), "at most 10,000 spots"),
        (lambda: lp.Curve(times=np.arange(1, 20_002), values=np.ones(20_001)), "at most 20,000 times"),
        (lambda: lp.BasketMarket(**MARKET._arguments(), hedge_corr=np.eye(1001)), "at most 1,000 assets"),
        (lambda: MARKET.replace(reversion=1).unhedged(), "no unhedged form"),
    ],
)
def test_refusals_name_their_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_column_of_a_book_is_not_taken_for_a_list_that_all_rows_share():
    book = pd.DataFrame({"strike": [90, 100], "vesting": [0.2, 0.8]}, index=["a", "b"])
    options = CALL.replace(strike=book.strike)
    for make in (
        lambda: lp.American(option=options, vesting=book.vesting),
        lambda: lp.Average(claim=options, fixings=book.vesting),
        lambda: lp.price(lp.American(option=CALL, exercise_times=book.vesting), MARKET.replace(spot=book.strike), 0.1),
    ):
        with pytest.raises(ValueError, match="has the labels of the positions"):
            make()
    by_row = lp.price(lp.American(option=options, vesting=book[["vesting"]]), MARKET, 0.03)
    assert by_row["b"] == lp.price(lp.American(option=CALL, vesting=0.8), MARKET, 0.03)


def test_an_average_of_a_stock_has_bounds_once_some_prices_are_fixed():
    begun = lp.Average(claim=lp.Stock(maturity=1), fixings=[0.3, 0.9], fixed=[100])
    bounds = lp.bounds(begun, MARKET, 0.03)
    assert bounds.lower == pytest.approx(lp.price(begun, MARKET, 0.03, method="lambert"), rel=1e-13)
    assert bounds.lower < lp.price(begun, MARKET, 0.03) < bounds.upper
