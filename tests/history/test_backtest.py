"""backtest against a loop over calibrate and hedge, and the honesty of its summary."""

import numpy as np
import pandas as pd
import pytest
from histories import walks

import lambertprice as lp
from lambertprice import examples
from lambertprice.history.backtesting import backtest_summary

PRICES = walks(400, vols=(0.3, 0.2, 0.25))
ASSET, HEDGE, BASKET = PRICES["asset"], PRICES["hedge"], PRICES.iloc[:, 1:]
BLOCK = lp.Stock(quantity=3, maturity=20 / 252)


def collar(spot):
    maturity = BLOCK.maturity
    return BLOCK + lp.Put(strike=0.97 * spot, maturity=maturity) - lp.Call(strike=1.05 * spot, maturity=maturity)


def by_hand(row, hedge, window, cost, speculate, options):
    """One row's bid, P&L and turnover, from public calls and plain bookkeeping."""
    at = ASSET.index.get_loc(row.start)
    market = lp.calibrate(ASSET, hedge, start=ASSET.index[at - window], end=row.start, **options).market
    claim, rate, gamma = collar(ASSET.iloc[at]), market.rate, 0.05
    traded = hedge.to_numpy().reshape(400, -1)[at:]
    cash, units, turnover = -lp.price(claim, market, 0), 0 * traded[0], 0
    for step in range(21):
        target = 0 * units
        if step < 20 and row.strategy != "none":
            now, time = market.replace(spot=ASSET.iloc[at + step]), step / 252
            holding = lp.hedge(claim, now, gamma, time=time)
            offset = holding.hedge if row.strategy == "exact" else lp.hedge(claim, now, 1e-300, time=time).hedge
            target = offset + speculate * holding.speculation
        trade = target - units * traded[step]
        units, turnover = target / traded[step], turnover + abs(trade).sum()
        cash -= cost * abs(trade).sum() + (0 if options.get("futures") else trade.sum())
        if step < 20:
            margin = units @ (traded[step + 1] - traded[step]) if options.get("futures") else 0
            cash = cash * np.exp(rate / 252) + margin
    return lp.price(claim, market, gamma), cash + claim.payoff(ASSET.iloc[at + 20]), turnover


@pytest.mark.parametrize(
    ("hedge", "speculate", "options"),
    [
        (HEDGE, False, {"rate": 0.04, "carry": 0.02}),
        (HEDGE, True, {"rate": 0.04, "drift_model": "historical", "futures": True}),
        (BASKET, True, {"rate": 0.04, "drift_model": "historical", "every": 3}),
        (BASKET, False, {"rate": 0.04, "futures": True}),
    ],
)
def test_rows_agree_with_a_loop(hedge, speculate, options):
    table = lp.backtest(collar, ASSET, hedge, 0.05, window=200, cost=0.001, speculate=speculate, **options)
    assert list(table.columns) == [
        "start",
        "end",
        "strategy",
        "spot",
        "bid",
        "pnl",
        "turnover",
        "value",
        "predicted",
        "worst_margin",
        "unhedged",
    ]
    assert table["strategy"].tolist() == ["exact", "min_variance", "none"] * 180
    assert table["start"][::3].tolist() == ASSET.index[200:380].tolist()
    assert table["end"][::3].tolist() == ASSET.index[220:].tolist()
    assert table["spot"][::3].tolist() == ASSET[200:380].tolist()
    for row in table.iloc[[0, 1, 2, 270, 537, 538]].itertuples():
        expected = by_hand(row, hedge, 200, 0.001, speculate, options)
        assert [row.bid, row.pnl, row.turnover] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("claim", [BLOCK, collar])
@pytest.mark.parametrize("columns", ["hedge", ["hedge", "hedge2"]])
@pytest.mark.parametrize("cut", [251, 302])
def test_later_prices_change_no_earlier_decision(claim, columns, cut):
    other = PRICES.copy()
    other.iloc[cut + 1 :] *= walks(399 - cut, vols=(0.9, 0.5, 0.5), seed=9).to_numpy() / 100
    options = {"window": 100, "cost": 0.001, "band": 1, "drift_model": "historical", "speculate": True}
    first, second = (lp.backtest(claim, each["asset"], each[columns], 0.05, **options) for each in (PRICES, other))
    started, ended = first["start"] <= PRICES.index[cut], first["end"] <= PRICES.index[cut]
    pd.testing.assert_frame_equal(first[ended], second[ended], check_exact=True)
    np.testing.assert_array_equal(first["bid"][started], second["bid"][started])
    assert (first["pnl"] != second["pnl"])[~ended].all()


def test_the_last_trade_is_made_before_the_last_price():
    other = ASSET.copy()
    other.iloc[-1] *= 1.05
    first, second = (lp.backtest(BLOCK, each, HEDGE, 0.05).tail(3) for each in (ASSET, other))
    np.testing.assert_array_equal(first["turnover"], second["turnover"])
    np.testing.assert_allclose(second["pnl"] - first["pnl"], 0.15 * ASSET.iloc[-1])


def test_start_is_the_first_trade_and_end_the_last():
    whole = lp.backtest(BLOCK, ASSET, HEDGE, 0.05, window=100)
    part = lp.backtest(BLOCK, ASSET, HEDGE, 0.05, window=100, start="2015-10", end="2016-02", workers=2)
    expected = whole[(whole["start"] >= "2015-10-01") & (whole["end"] <= "2016-02-29")]
    pd.testing.assert_frame_equal(part, expected.reset_index(drop=True), rtol=1e-12)


def test_a_negative_price_names_the_first_start_that_works():
    hedge = HEDGE.mask(HEDGE.index == "2015-03-02", -1)
    with pytest.raises(ValueError, match=r"is -1 on 2015-03-02.*Start on 2015-07-21"):
        lp.backtest(BLOCK, ASSET, hedge, 0.05, window=100, start="2015-07-20")
    assert lp.backtest(BLOCK, ASSET, hedge, 0.05, window=100, start="2015-07-21")["start"][0] == pd.Timestamp(
        "2015-07-21"
    )


def test_a_gap_shortens_paths_and_loses_those_that_end_in_it():
    kept = PRICES.iloc[np.r_[:300, 311:400]]
    with pytest.warns(lp.DataWarning, match="left out 11 start dates"):
        table = lp.backtest(BLOCK, kept["asset"], kept["hedge"], 0.05, window=100, strategies="exact")
    assert (table["end"] - table["start"]).dt.days.between(27, 31).all()
    row = table[table["start"] == kept.index[295]].iloc[0]
    market = lp.calibrate(kept["asset"][195:296], kept["hedge"][195:296]).market
    path = kept[row["start"] : row["end"]]
    steps = np.where(np.diff(path.index).astype("timedelta64[D]").astype(int) == 18, 18 * 252 / 365.25, 1)
    times = np.append(0, steps.cumsum()) / steps.sum() * BLOCK.maturity
    paid = lp.price(BLOCK, market, 0)
    alone = lp.replay(BLOCK, market, 0.05, spots=path["asset"], hedge_prices=path["hedge"], times=times, price=paid)
    assert len(path) == 10 and row["pnl"] == pytest.approx(alone.pnl[0], rel=1e-10)


def test_monthly_prices():
    prices = walks(pd.date_range("1990", periods=200, freq="MS"), per_year=12)
    table = lp.backtest(lp.Stock(maturity=0.5), prices["asset"], prices["hedge"], 0.05, window=60)
    assert (table["end"] == table["start"] + pd.DateOffset(months=6)).all()
    with pytest.warns(lp.DataWarning, match="maturity is 3.6 steps.*held for 4"):
        lp.backtest(lp.Stock(maturity=0.3), prices["asset"], prices["hedge"], 0.05, window=60)


def test_dates_that_change_their_pace_are_warned_of():
    prices = walks(1500).iloc[np.r_[:1000:5, 1000:1500]]
    with pytest.warns(lp.DataWarning, match="not evenly dense"):
        lp.backtest(lp.Stock(maturity=0.25), prices["asset"], prices["hedge"], 0.05, window=100)


def test_an_unbounded_loss_runs_without_the_optimal_hedges():
    with pytest.raises(ValueError, match=r'"exact" strategy does not exist.*"min_variance" and "none"'):
        lp.backtest(-BLOCK, ASSET, HEDGE, 0.05)
    with pytest.warns(lp.UnboundedLossWarning, match="128 of 128") as caught:
        short = lp.backtest(-BLOCK, ASSET, HEDGE, 0.05, strategies=["min_variance", "none"])
    assert len(caught) == 1 and (short["bid"] == -np.inf).all()
    long = lp.backtest(BLOCK, ASSET, HEDGE, 0.05, strategies=["min_variance", "none"])
    np.testing.assert_allclose(short["pnl"], -long["pnl"], atol=1e-10)


def test_named_and_callable_strategies_and_no_hedge():
    def flat(time, spots):
        return 0 * spots

    listed = lp.backtest(BLOCK, ASSET, HEDGE, 0.05, strategies=[flat, "none"])
    named = lp.backtest(BLOCK, ASSET, None, 0.05, strategies={"a": flat, "b": "exact"})
    assert (listed["strategy"][:2].tolist(), named["strategy"][:2].tolist()) == (["flat", "none"], ["a", "b"])
    expected = np.repeat(3 * (ASSET.to_numpy()[272:] - ASSET.to_numpy()[252:-20]), 2)
    np.testing.assert_allclose([listed["pnl"], named["pnl"]], [expected, expected], atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "error", "pattern"),
    [
        ({"window": 399}, ValueError, "no date to trade on after a window of 399"),
        ({"start": "2030"}, ValueError, "no date from 2030-01-01"),
        ({"claim": lp.Stock(maturity=1)}, ValueError, "need 505 shared dates without gaps, got 400"),
        ({"claim": lp.Stock(maturity=1e300)}, ValueError, "is longer than the history"),
        ({"claim": lp.Stock(maturity=0)}, ValueError, "maturity must span a step"),
        ({"claim": BLOCK * [1, 2]}, ValueError, "pass a function of the start dates' spots"),
        ({"claim": lambda spot: spot}, TypeError, "must return a claim"),
        ({"claim": lambda spot: BLOCK * [1, 2]}, ValueError, "one for each of 148 spots"),
        ({"claim": lambda spot: lp.Stock(maturity=spot)}, ValueError, "maturity must be a single number"),
        ({"window": 10, "every": 5}, ValueError, "window must be at least 15"),
        ({"hedge": HEDGE.mask(HEDGE.index < "2016", 100.0)}, ValueError, "same return at every step from 2015-01-05"),
        ({"hedge": [HEDGE, HEDGE.mask(HEDGE.index > "2016", ASSET).rename("b")]}, ValueError, "'b' from 2015-01-05"),
        ({"strategies": []}, ValueError, "one or more with different names"),
        ({"strategies": ["none", "none"]}, ValueError, "one or more with different names"),
        ({"strategies": ["delta"]}, ValueError, "strategy must be one of"),
        ({"hedge": None, "strategies": "one_for_one"}, ValueError, "needs a hedge to short"),
        ({"claim": lambda spot: lp.Stock(maturity=len(spot) / 2000)}, ValueError, "must keep to one maturity"),
        ({"cost": -1}, ValueError, "cost must be a fraction"),
        ({"spot": 100}, TypeError, "keyword argument 'spot'"),
    ],
)
def test_bad_input(arguments, error, pattern):
    with pytest.raises(error, match=pattern):
        lp.backtest(**{"claim": BLOCK, "asset": ASSET, "hedge": HEDGE, "risk_aversion": 0.05} | arguments)


def windows(pnl, length, dates=None):
    dates = pd.bdate_range("2000", periods=len(pnl) + length) if dates is None else dates
    return pd.DataFrame({"start": dates[:-length], "end": dates[length:], "strategy": "s", "pnl": pnl, "turnover": 2.0})


def test_summary_of_disjoint_windows_is_the_usual_one():
    pnl = np.random.default_rng(0).standard_normal(40)
    row = backtest_summary(windows(pnl, 1)).loc["s"]
    assert row[["starts", "independent", "worst", "turnover"]].tolist() == [40, 40, pnl.min(), 2]
    expected = [pnl.mean(), pnl.std(ddof=1) / np.sqrt(40), pnl.std(ddof=1), np.mean(pnl >= 0)]
    assert row[["mean", "mean_error", "deviation", "superhedged"]].tolist() == pytest.approx(expected)


def test_summary_errors_allow_for_the_overlap():
    walk = np.random.default_rng(0).standard_normal((400, 420)).cumsum(axis=1)
    dates = pd.bdate_range("2000", periods=420)
    table = pd.concat(windows(path[20:] - path[:-20], 20, dates).assign(strategy=at) for at, path in enumerate(walk))
    summary = backtest_summary(table)
    assert (summary["independent"] == 20).all()
    assert np.sqrt((summary["mean_error"] ** 2).mean()) == pytest.approx(summary["mean"].std(), rel=0.1)
    assert np.sqrt((summary["deviation_error"] ** 2).mean()) == pytest.approx(summary["deviation"].std(), rel=0.1)


def test_the_deviations_error_is_a_block_bootstraps_where_only_the_last_days_count():
    """Under reversion, neighbouring P&Ls are much less alike than their windows."""
    rng, life = np.random.default_rng(0), 60
    pnl = np.convolve(rng.standard_t(4, 2400 + life - 1), np.exp(-np.arange(life) / 4), "valid")
    blocks = (rng.integers(0, len(pnl), (500, 20, 1)) + np.arange(2 * life)) % len(pnl)
    row = backtest_summary(windows(pnl, life, pd.bdate_range("2000", periods=2460)).sample(frac=1, random_state=0))
    assert row["deviation_error"].item() == pytest.approx(pnl[blocks].std(axis=(1, 2)).std(), rel=0.12)


def test_summary_of_too_few_windows():
    with pytest.warns(lp.SamplingWarning, match="only 1 independent window,"):
        row = backtest_summary(windows(np.arange(50.0), 60)).loc["s"]
    assert row["mean_error"] == row["deviation_error"] == np.inf
    with pytest.raises(TypeError, match="DataFrame from backtest"):
        backtest_summary(PRICES)
    with pytest.raises(ValueError, match="must have rows"):
        backtest_summary(windows([1.0, np.nan], 1))


def test_the_summary_has_what_a_risk_committee_asks_for():
    table = lp.backtest(
        lp.Stock(quantity=100, maturity=10 / 252), ASSET, HEDGE, 0, window=100, strategies="min_variance"
    )
    row, pnl = lp.backtest_summary(table[:200]).iloc[0], table["pnl"][:200]
    scores, spots = pnl / table["predicted"][:200], table["spot"][:200]
    right = {
        "realised_over_predicted": (pnl / spots).std() / ((table["predicted"][:200] / spots) ** 2).mean() ** 0.5,
        "beyond_95": (scores < -1.6448536).mean(),
        "expected_shortfall": -pnl.nsmallest(10).mean(),
        "worst_margin": table["worst_margin"][:200].min(),
        "effectiveness": 1 - pnl.var() / table["unhedged"][:200].var(),
    }
    assert row[list(right)].to_dict() == pytest.approx(right) and 0.7 < scores.std() < 1.3
    days = lp.ledger(lp.Stock(quantity=100, maturity=10 / 252), ASSET, HEDGE, 0, window=100, start=table["start"][7])
    assert [days["margin"].min(), days["mark"].iloc[0]] == pytest.approx(
        table.loc[7, ["worst_margin", "value"]].tolist()
    )
    stored = lp.backtest_summary(table[["start", "end", "strategy", "pnl", "turnover"]]).iloc[0]
    assert stored[["realised_over_predicted", "worst_margin", "effectiveness"]].isna().all() and stored["deviation"] > 0


def test_a_custom_claim_matches_its_built_in_twin():
    capped = lp.Custom(function=lambda spot: np.minimum(spot, 60), maturity=5 / 252, breaks=[60], bounded=True)
    twin = lp.Stock(maturity=5 / 252) - lp.Call(strike=60, maturity=5 / 252)
    custom, built_in = (lp.backtest(claim, ASSET[:265], HEDGE, 0.05) for claim in (capped, twin))
    assert custom["predicted"].isna().all()
    pd.testing.assert_frame_equal(custom, built_in.assign(predicted=np.nan), rtol=1e-7)


def test_a_warning_comes_once_for_all_strategies():
    asset, hedge = (lp.read_prices(examples.path(name)) for name in ("jet_fuel", "diesel"))
    with pytest.warns(lp.AccuracyWarning, match="may be inaccurate") as caught:
        lp.backtest(lp.Stock(quantity=1e101, maturity=0.02), asset, hedge, 1e-101)
    assert [each.filename for each in caught] == [__file__]


def test_a_programmes_bid_at_zero_risk_aversion_is_its_exact_price():
    purchases = lp.Stock(quantity=-1, maturity=[10 / 252, 20 / 252], dividends=False).sum()
    terms = {"rate": 0.04, "dividend_yield": 0.02}
    last = lp.backtest(purchases, ASSET, HEDGE, 0, strategies="none", **terms).iloc[-1]
    market = lp.calibrate(ASSET[: last.start][-253:], HEDGE[: last.start][-253:], **terms).market
    assert last.bid == pytest.approx(lp.price(purchases, market, 0), rel=1e-9)
