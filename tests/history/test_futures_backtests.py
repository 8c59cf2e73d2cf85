"""Backtests in dated futures, against a desk that keeps its books contract by contract."""

import tracemalloc
import warnings

import futures_twin
import numpy as np
import pandas as pd
import pytest
from contracts import contracts

import lambertprice as lp
from lambertprice._engines.neutral import forwards
from lambertprice._trading import windows

pytestmark = pytest.mark.filterwarnings(
    "ignore::lambertprice.SamplingWarning", "ignore::lambertprice.UnboundedLossWarning"
)

ASSET, TABLE, LAST_DAYS = contracts(330, listed=4)
ASSET = ASSET * TABLE.iloc[0].dropna().iloc[0] / ASSET.iloc[0]
SIZE, WINDOW, STEPS = 1000, 150, 105
OIL = lp.Futures(TABLE, expiries=LAST_DAYS, size=SIZE)
DAYS = np.arange(1, STEPS + 1).reshape(5, 21)
PROGRAMME = lp.Average(claim=lp.Stock(quantity=-21e3, maturity=DAYS[:, -1] / 252), fixings=DAYS / 252).sum()
BOUGHT = [(day, month[-1], -1e3, None) for month in DAYS for day in month]
STRIKE = float(ASSET.iloc[170])
PUTS = lp.Put(strike=STRIKE, quantity=3e4, maturity=DAYS[[1, 4], -1] / 252).sum()
TRANCHES = lp.Stock(quantity=2e4, maturity=DAYS[:, -1] / 252).sum()


def backtest(claim, hedge=OIL, asset=ASSET, risk_aversion=1e-5, **settings):
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):  # of the evidence for each basis
        return lp.backtest(claim, asset, hedge, risk_aversion, window=WINDOW, **settings)


def ledger(claim, at, hedge=OIL, asset=ASSET, risk_aversion=1e-5, **settings):
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        return lp.ledger(claim, asset, hedge, risk_aversion, window=WINDOW, start=TABLE.index[at], **settings)


@pytest.mark.parametrize(
    ("claim", "dues", "strategy", "depth", "settings"),
    [
        (PROGRAMME, BOUGHT, "min_variance", None, {"basis": "reverting", "rate": 0.05, "cost": 0.001}),
        (PROGRAMME, BOUGHT, "min_variance", 2, {"refit": 40, "lot": SIZE, "band": 4000, "cost": 0.001}),
        (PROGRAMME, BOUGHT, "one_for_one", 1, {"rate": 0.05, "cost": 0.001, "basis": "reverting"}),
        (
            PUTS,
            [(day, day, 3e4, STRIKE) for day in (42, 105)],
            "min_variance",
            None,
            {"basis": "reverting", "refit": 50},
        ),
    ],
    ids=["reverting", "lots, bands and refits", "stack and roll", "puts"],
)
def test_the_books_are_a_desks_contract_by_contract(claim, dues, strategy, depth, settings):
    oil, at = lp.Futures(TABLE, expiries=LAST_DAYS, size=SIZE, depth=depth), 163
    given = {"window": WINDOW, "strategy": strategy, "size": SIZE, "depth": depth}
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        figures, lots = futures_twin.books(dues, ASSET, TABLE, LAST_DAYS, at, STEPS, **given, **settings)
    row = backtest(claim, oil, strategies=strategy, **settings).set_index("start").loc[TABLE.index[at]]
    assert row[list(figures)].to_dict() == pytest.approx(figures, abs=1e-6)

    days = ledger(claim, at, oil, strategy=strategy, **settings)
    held = days.filter(like="lots:").rename(columns=lambda name: name.removeprefix("lots:"))
    np.testing.assert_allclose(held, lots[held.columns], atol=1e-9)
    assert set(held) == set(lots)
    assert [days["pnl"].iloc[-1], days["margin"].min()] == pytest.approx([figures["pnl"], figures["worst_margin"]])
    grown = days["roll_cost"] * np.exp(settings.get("rate", 0) * np.arange(STEPS, -1, -1) / 252)
    assert grown.sum() == pytest.approx(figures["roll_cost"])
    causes = days["claim_pnl"] + days["refit_pnl"] + days["hedge_pnl"] + days["interest"] - days["cost"]
    np.testing.assert_allclose(causes.cumsum(), days["pnl"], atol=1e-6)
    np.testing.assert_allclose(days["cash"] + days["mark"], days["pnl"], atol=1e-6)


CAPPED = PROGRAMME + lp.Average(claim=lp.Call(strike=STRIKE, quantity=2e4, maturity=84 / 252), fixings=DAYS[3] / 252)


@pytest.mark.parametrize(
    ("claim", "strategy", "basis"),
    [(CAPPED, "min_variance", "reverting"), (TRANCHES, "exact", "constant"), (TRANCHES.legs[-1], "exact", "reverting")],
    ids=["capped", "tranches", "one date"],
)
def test_later_prices_change_no_earlier_decision(level, claim, strategy, basis):
    shocks = np.exp(np.random.default_rng(1).normal(0, 0.05, (len(TABLE), len(TABLE.columns) + 1)))
    shocks[:268] = 1
    changed = {"asset": ASSET * shocks[:, 0], "hedge": lp.Futures(TABLE * shocks[:, 1:], expiries=LAST_DAYS, size=SIZE)}
    settings = {"basis": basis, "refit": 30, "cost": 0.001, "lot": SIZE}
    first, second = (ledger(claim, 200, strategy=strategy, **settings, **own) for own in ({}, changed))
    shared = first.columns.intersection(second.columns)
    pd.testing.assert_frame_equal(first[shared][:68], second[shared][:68], check_exact=True)
    assert first["target"].iloc[68] != second["target"].iloc[68]
    first, second = (backtest(claim, strategies=strategy, **settings, **own) for own in ({}, changed))
    ended, started = first["end"] < TABLE.index[268], ["value", "bid", "predicted"]
    pd.testing.assert_frame_equal(first[ended], second[ended], check_exact=True)
    pd.testing.assert_frame_equal(first[started], second[started], check_exact=True)
    assert ended.sum() == 13


CUSTOM = lp.Custom(function=lambda spot: np.maximum(STRIKE - spot, 0), breaks=[STRIKE], quantity=3e4, maturity=42 / 252)


@pytest.mark.parametrize(
    ("claim", "like", "strategy", "basis"),
    [
        (PUTS.legs[1], PUTS.legs[1], "exact", "reverting"),
        (PUTS + TRANCHES, PUTS + TRANCHES, "exact", "constant"),
        (CAPPED.legs[-1], CAPPED.legs[-1], "exact", "constant"),
        (CUSTOM + PUTS.legs[1], PUTS, "min_variance", "constant"),
        (CAPPED, CAPPED, lp.Rule(lambda state: state.target), "reverting"),
    ],
    ids=["one date", "several", "an average", "a Custom", "a Rule"],
)
def test_at_hardly_any_risk_aversion_every_engine_hedges_alike(claim, like, strategy, basis):
    settings = {"basis": basis, "rate": 0.05, "risk_aversion": 1e-13}
    own, right = (
        ledger(claim, 160, strategy=strategy, **settings),
        ledger(like, 160, strategy="min_variance", **settings),
    )
    np.testing.assert_allclose(own.filter(like="lots:"), right.filter(like="lots:"), atol=0.005)
    assert abs(right.filter(like="lots:").to_numpy()).max() > 5


@pytest.mark.parametrize(("claim", "basis"), [(TRANCHES, "constant"), (PUTS.legs[1], "reverting")])
def test_the_exact_hedge_and_the_bid_are_those_on_the_days_curve(claim, basis):
    settings, at = {"basis": basis, "rate": 0.05}, 160
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        fit = lp.calibrate(ASSET, OIL, start=TABLE.index[at - WINDOW], end=TABLE.index[at], **settings)
    front, curve = futures_twin.fronts(TABLE, LAST_DAYS), TABLE.iloc[at].dropna()
    times, months = DAYS[:, -1] / 252, [min(front.iloc[at + day], curve.index[-1]) for day in DAYS[:, -1]]
    factors = np.log(curve[months].to_numpy() / curve[front.iloc[at]]) - 0.05 * times
    market = fit.market.replace(forward_slope=lp.Curve(times=times, values=np.diff(factors, prepend=0) * 12))
    row = backtest(claim, strategies="exact", risk_aversion=3e-4, **settings).iloc[at - WINDOW]
    assert [row["bid"], row["value"]] == pytest.approx([lp.price(claim, market, each) for each in (3e-4, 0)], rel=1e-7)
    hedge, neutral = (lp.hedge(claim, market, each).hedge for each in (3e-4, 1e-15))
    assert ledger(claim, at, risk_aversion=3e-4, **settings)["target"].iloc[0] == pytest.approx(hedge, rel=2e-4)
    assert abs(hedge / neutral - 1) > 0.01


WILD = lp.Futures(contracts(330, listed=4, wobble=0.04)[1], expiries=LAST_DAYS, size=SIZE)
ENDS = DAYS[[0, 2], -1] / 252
AT_THE_MONEY = {"strike": float(ASSET.iloc[160]), "quantity": 0.5 / ASSET.iloc[160], "maturity": ENDS}


@pytest.mark.parametrize(
    "claim",
    [
        lp.Stock(quantity=0.5 / ASSET.iloc[160], maturity=ENDS).sum(),
        lp.Put(**AT_THE_MONEY).sum(),
        lp.DigitalPut(**AT_THE_MONEY | {"quantity": 0.5}).sum(),
        lp.Average(claim=lp.Put(**AT_THE_MONEY | {"maturity": ENDS[1]}), fixings=DAYS[:3, -1] / 252) * 2,
    ],
    ids=["stock", "puts", "digitals", "an average"],
)
def test_the_exact_hedge_of_several_dates_follows_the_curve_between_fits(monkeypatch, claim):
    """Each claim has a notional of 1."""

    def targets(**settings):
        return ledger(claim, 160, hedge=WILD, risk_aversion=300, **settings)["target"]

    between_fits = targets()
    monkeypatch.setattr(forwards, "_TOLERANCE", np.inf)
    position = windows._WindowBatch._position
    monkeypatch.setattr(windows._WindowBatch, "_position", lambda self, date: position(self, 0))
    solved_once, solved_anew = targets(), targets(refit=3)  # with the same fit
    assert abs(between_fits - solved_anew)[::3].max() < 1e-3 < abs(solved_once - solved_anew)[::3].max()


def test_a_start_is_solved_again_by_itself():
    settings = {"hedge": WILD, "risk_aversion": 3e-4, "strategies": "exact", "cost": 0.001, "band": "auto"}
    every, late = backtest(TRANCHES, **settings), backtest(TRANCHES, start=TABLE.index[220], **settings)
    pd.testing.assert_frame_equal(every[-len(late) :].reset_index(drop=True), late, check_exact=True)


def test_a_function_asks_for_a_total_and_speculation_goes_to_the_front():
    days = ledger(PROGRAMME, 160, strategy=lambda time, spots: 1e5 + 0 * spots)
    np.testing.assert_allclose(days["holding"][:-1], 1e5)
    assert (days.filter(like="lots:").iloc[0] > 0).sum() >= 3
    plain, bold = (ledger(TRANCHES, 160, drift_model="historical", speculate=each).iloc[0] for each in (False, True))
    moved = bold.filter(like="lots:").sub(plain.filter(like="lots:"), fill_value=0) * plain["hedge_price"] * SIZE
    assert moved.iloc[0] == pytest.approx(plain["hedge_drift"] / plain["hedge_vol"] ** 2 / 1e-5)
    assert not moved.iloc[1:].any()


def test_an_automatic_band_trades_less():
    rows = [backtest(CAPPED, strategies="min_variance", cost=0.002, band=band) for band in (0, "auto")]
    assert 0.3 < rows[1]["turnover"].mean() / rows[0]["turnover"].mean() < 0.99


def test_a_sweep_has_each_backtests_summary_whatever_the_workers():
    settings = {"strategies": ["min_variance", "one_for_one"], "basis": "reverting", "lot": SIZE}
    with warnings.catch_warnings(action="ignore", category=lp.DataWarning):
        grid = lp.sweep(CAPPED, ASSET, OIL, 1e-5, window=WINDOW, cost=[0, 0.001], band=[0, 3e3], workers=2, **settings)
    summary = lp.backtest_summary(backtest(CAPPED, cost=0.001, band=3e3, **settings))
    pd.testing.assert_frame_equal(grid.set_index("strategy")[-2:][summary.columns], summary, check_exact=True)
    assert (summary["roll_cost"] > 0).all()


def test_rolling_toward_a_contract_adds_the_mean_square_of_its_roll_yields():
    """Along a curve of one slope, every roll has nearly the same yield, which adds up over the wait."""
    asset, table, last_days = contracts(330, listed=8, slope=0.5, wobble=0)
    claim, rows = lp.Stock(maturity=0.5), []
    for depth in None, 2:
        oil = lp.Futures(table, expiries=last_days, depth=depth)
        rows.append(backtest(claim, oil, asset, strategies="min_variance").iloc[10])
    front = futures_twin.fronts(table, last_days)
    rolls = (front[rows[0]["end"]] - front[rows[0]["start"]]).n - 1
    added = np.sqrt(rows[1]["predicted"] ** 2 - rows[0]["predicted"] ** 2) / rows[0]["value"]
    assert added == pytest.approx(rolls * 0.5 / 12, rel=0.03)


def test_a_strip_in_other_units_is_scaled_and_says_so():
    barrels = lp.Futures(TABLE * 42, expiries=LAST_DAYS, size=SIZE)
    with pytest.warns(lp.DataWarning) as caught:
        days = lp.ledger(TRANCHES, ASSET, barrels, 0, window=WINDOW, start=TABLE.index[160], strategy="one_for_one")
    assert any("units differ" in str(each.message) for each in caught)
    assert days.filter(like="lots:").iloc[0].sum() == pytest.approx(-100 / 42, rel=0.1)


def test_a_lot_that_rounds_the_hedge_away_is_warned_of():
    with warnings.catch_warnings(record=True, action="always") as caught:
        for lot in SIZE, 3e5:
            lp.backtest(TRANCHES, ASSET, OIL, 1e-5, window=WINDOW, strategies="min_variance", lot=lot)
    (message,) = (str(each.message) for each in caught if "rounded away" in str(each.message))
    assert "300,000" in message


def test_memory_does_not_grow_with_the_starts(monkeypatch):
    monkeypatch.setattr("lambertprice._trading.windows.IN_MEMORY", 2**13)
    asset, table, last_days = contracts(1000, listed=4)
    oil, peaks = lp.Futures(table, expiries=last_days), []
    for dates in 330, 500, 1000:
        tracemalloc.start()
        backtest(PROGRAMME, oil, asset[:dates], strategies="min_variance")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 500 * STEPS * 8  # less than one number for each further start and day


def test_early_exercise_is_refused_with_a_cure_that_works():
    grant = lp.American(option=PUTS.legs[0])
    with pytest.raises(ValueError, match=r"rolled\(\) series and futures=True"):
        backtest(grant)
    assert np.isfinite(backtest(grant, OIL.rolled(), futures=True, strategies="none", start="2016-02")["pnl"]).all()
