"""The loop over a history's windows, against `replay` and the twin."""

import numpy as np
import pytest
import twin

import lambertprice as lp
from lambertprice._model.position import position
from lambertprice._trading.desk import cost_of, costless_desk
from lambertprice._trading.strategy import read_strategy
from lambertprice._trading.windows import Windows, hedge_windows

RNG = np.random.default_rng(0)
PRICES = np.exp(np.cumsum(RNG.normal(0, 0.03, (2, 60)), axis=1))
ELAPSED = np.cumsum(RNG.integers(1, 4, 60)).astype(float)
STARTS = np.delete(np.arange(40), 7)
WINDOWS = Windows(PRICES, ELAPSED, STARTS, STARTS + RNG.integers(9, 13, 39), STARTS)
FITS = lp.Market(
    spot=PRICES[0],
    drift=0.1,
    vol=RNG.uniform(0.2, 0.5, 60),
    hedge_drift=0.07,
    hedge_vol=0.25,
    corr=0.7,
    rate=RNG.uniform(0, 0.1, 60),
)
DESK = costless_desk([0, 0.4], [0.003], edge=False, lots=np.zeros(1), futures=False)
BLOCK = lp.Stock(quantity=20, maturity=0.5)


def window(at):
    dates = slice(WINDOWS.starts[at], WINDOWS.ends[at] + 1)
    elapsed = ELAPSED[dates] - ELAPSED[dates][0]
    return {
        "spots": PRICES[None, 0, dates],
        "hedge_prices": PRICES[None, 1, dates],
        "times": elapsed / elapsed[-1] * 0.5,
    }


def fit(market, at):
    return market.replace(**{name: value[at] for name, value in vars(market._values).items() if np.ndim(value)})


def pnl_of(found, cost):
    return found.gains - cost_of(np.array([cost]), found.traded) + found.payments


@pytest.mark.parametrize(
    "claim_at",
    [
        lambda spot: BLOCK + lp.Put(strike=spot, quantity=9, maturity=0.5),
        lambda spot: lp.Stock(quantity=9, maturity=0.5) + lp.Put(strike=spot, quantity=-9, maturity=0.2),
    ],
    ids=["one date", "two dates"],
)
def test_each_window_is_a_replay_whatever_the_batches(level, monkeypatch, claim_at):
    job = claim_at(PRICES[0, STARTS]), FITS, 0.1, read_strategy("exact", True), WINDOWS, DESK
    found = hedge_windows(*job)
    for at in 0, 8, 38:
        for row, band in enumerate([0, 0.4, "auto"]):
            alone = lp.replay(
                claim_at(PRICES[0, STARTS[at]]),
                fit(FITS, STARTS[at]),
                0.1,
                **window(at),
                cost=0.003,
                band=band,
                price=0,
            )
            assert pnl_of(found, 0.003)[row, at] == pytest.approx(alone.pnl[0], abs=1e-10)
            assert found.turnover[row, at] == pytest.approx(alone.turnover[0], rel=1e-10)
    monkeypatch.setattr("lambertprice._trading.windows.IN_MEMORY", 1)
    for whole, cut in zip(found, hedge_windows(*job), strict=True):
        np.testing.assert_array_equal(whole, cut)


def test_refits_rates_and_the_diary_match_the_twin():
    gaps, rates = np.log(PRICES[0] / PRICES[1]) - np.linspace(0, 0.3, 60), np.linspace(0.2, -0.1, 60)
    fits, windows = FITS.replace(reversion=2 * (np.arange(60) % 3), gap=gaps), WINDOWS._replace(refit=4, rates=rates)
    found = hedge_windows(BLOCK, fits, 0.1, read_strategy("min_variance", False), windows, DESK, daily=True)
    for at in 0, 20, 38:
        (spots,), (prices,), times = window(at).values()

        def seen(date, fitted, at=at, spots=spots, prices=prices, times=times):
            market = fit(fits, STARTS[at] + fitted)
            moved = np.log(spots[date] / spots[fitted] / (prices[date] / prices[fitted]))
            return BLOCK.replace(maturity=0.5 - times[date]), market.replace(spot=spots[date], gap=market.gap + moved)

        def aim(date, held, seen=seen):
            return np.array([[lp.hedge(*seen(date, date // 4 * 4), 0.1, method="mean_variance").hedge]])

        interest, paid = np.exp(rates[STARTS[at] :][: len(times) - 1] * np.diff(times)), 20 * spots * (times == 0.5)
        pnl, _, holdings = twin.books(aim, prices[None, :, None], interest, paid=paid, cost=0.003, band=0.4)
        assert pnl_of(found, 0.003)[1, at] == pytest.approx(pnl[0], abs=1e-8)
        assert found.growth[at] == pytest.approx(interest.prod())
        daily = found.daily
        np.testing.assert_allclose(daily.books.holdings[: len(interest), 1, at], holdings[0], atol=1e-8)
        assert daily.books.payments[:, at].sum() == pytest.approx(paid.sum())
        marks = daily.marks[4, at], daily.stale_marks[4, at], daily.stale_marks[5, at], daily.marks[-1, at]
        assert marks == pytest.approx([lp.price(*seen(*dates), 0) for dates in ((4, 4), (4, 0), (5, 4))] + [0])


@pytest.mark.parametrize(("option", "reversion"), [(False, 0), (False, 2), (True, 0)])
def test_marks_hold_what_is_fixed_and_not_yet_paid(option, reversion):
    claim = lp.Average(claim=BLOCK, fixings=[0.11, 0.31], fixed=[1.0]) + lp.Stock(maturity=0.2)
    if option:
        claim += lp.Average(claim=lp.Call(strike=1, maturity=0.4), fixings=[0.1, 0.3])
    market, path = fit(FITS, 0).replace(reversion=reversion), window(0)
    held, first = position(claim, market, 0.1), WINDOWS._replace(starts=STARTS[:1], ends=WINDOWS.ends[:1])
    found = hedge_windows(held.claim, market, 0.1, read_strategy("none", False), first, DESK, daily=True)
    (spots,), (prices,), times = path.values()
    for date, time in enumerate(times[:-1]):
        left = twin.what_is_left(claim, market, times, path["spots"], date)
        then = twin.market_then(market, time, spots[date], prices[date] / prices[0], spots[0])
        expected = sum(lp.price(leg, then, 0, method="mean_variance") for leg in left.legs)
        assert found.daily.marks[date, 0] == pytest.approx(expected, rel=1e-7)
