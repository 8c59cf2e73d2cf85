"""A desk's rules: lots, a cost for each asset, trading to the edge, the automatic band, and rules."""

import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import twin
from markets import BASKET, COLLAR, CURVED, PLAIN, PUT, STOCK

import lambertprice as lp

NAMED = BASKET.replace(corr=pd.Series(BASKET.corr, list("xyz")))
with (Path(__file__).parents[1] / "reference" / "cost_band.csv").open() as file:
    BANDS = list(csv.DictReader(file))


def paths_in(market, count=21, steps=10):
    kept = lp.simulate(STOCK, market, 0.1, strategy="none", paths=count, steps=steps, keep_paths=True, rng=3)
    return {"spots": kept.spots, "hedge_prices": 7 * kept.hedge_prices}


def halfway(state):
    return (state.holdings + state.target) / 2 + state.time * np.log(state.hedge_prices)


DESKS = {
    "edge": (PLAIN, {"band": 1.5, "rebalance": "edge", "cost": 0.002}),
    "lots": (PLAIN, {"lot": 0.25, "cost": 0.002}),
    "lots at the edge": (CURVED, {"lot": 0.1, "band": 1.0, "rebalance": "edge", "futures": True}),
    "lots by asset": (BASKET, {"lot": {0: 0.1, 1: 0, 2: 0.5}, "band": 0.3}),
    "costs by asset": (BASKET, {"cost": {0: 0.001, 1: 0.02, 2: 0}, "band": 0.5, "rebalance": "edge"}),
    "auto": (PLAIN, {"band": "auto", "cost": 0.003}),
    "auto on curves": (CURVED, {"band": "auto", "cost": 0.001, "strategy": "min_variance", "speculate": False}),
    "one for one": (CURVED, {"strategy": "one_for_one", "cost": 0.001, "band": 0.2}),
    "rule": (PLAIN, {"strategy": lp.Rule(halfway), "cost": 0.001, "band": 0.2}),
    "rule with auto": (PLAIN, {"strategy": lp.Rule(halfway), "cost": 0.001, "band": "auto", "speculate": False}),
    "rule in a basket": (BASKET, {"strategy": lp.Rule(halfway), "lot": 0.05}),
}
each_desk = pytest.mark.parametrize(("market", "desk"), DESKS.values(), ids=DESKS)


@each_desk
def test_replay_matches_its_twin(level, market, desk):
    paths, slack = paths_in(market), 2e-5 if desk.get("band") == "auto" else 1e-9  # the slopes are differences
    found = lp.replay(COLLAR, market, 0.1, **paths, **desk, price=0, keep_paths=True)
    plain = {name: np.array(list(value.values())) if isinstance(value, dict) else value for name, value in desk.items()}
    pnl, turnover, holdings = twin.replay(COLLAR, market, 0.1, **paths, **plain)
    np.testing.assert_allclose(found.pnl, pnl, rtol=0, atol=slack)
    np.testing.assert_allclose(found.turnover, turnover, rtol=slack)
    np.testing.assert_allclose(found.holdings.reshape(holdings.shape), holdings, rtol=0, atol=slack)


@each_desk
def test_later_prices_change_no_earlier_decision(market, desk):
    paths = paths_in(market)
    changed = {name: np.concatenate([values[:, :6], 1.3 * values[::-1, 6:]], axis=1) for name, values in paths.items()}
    first, second = (lp.replay(COLLAR, market, 0.1, **each, **desk, keep_paths=True) for each in (paths, changed))
    np.testing.assert_array_equal(first.holdings[:, :6], second.holdings[:, :6])
    assert (first.holdings[:, 6] != second.holdings[:, 6]).any()


@pytest.mark.parametrize("name", [name for name, (_, desk) in DESKS.items() if "lot" not in desk])
def test_simulate_keeps_the_same_books_as_replay(level, name):
    market, desk = DESKS[name]
    first = lp.simulate(COLLAR, market, 0.1, paths=1100, steps=6, keep_paths=600, rng=1, **desk)
    again = lp.replay(COLLAR, market, 0.1, spots=first.spots, hedge_prices=first.hedge_prices, keep_paths=5, **desk)
    slack = 1e-4 if desk.get("band") == "auto" else 1e-9  # there, simulate takes differences of its tables
    np.testing.assert_allclose(again.pnl, first.pnl[:600], rtol=0, atol=slack)
    np.testing.assert_allclose(again.holdings, first.holdings[:5], rtol=0, atol=slack)


def test_whole_paths_are_those_of_the_fused_loop_for_any_workers():
    options = {"paths": 3000, "steps": 120, "keep_paths": 2600, "rng": 4, "cost": 0.001}
    fused = lp.simulate(STOCK, PLAIN, 0.1, **options)
    whole = lp.simulate(STOCK, PLAIN, 0.1, strategy=lp.Rule(lambda state: state.target), **options)
    np.testing.assert_array_equal([fused.spots, fused.hedge_prices], [whole.spots, whole.hedge_prices])
    np.testing.assert_allclose(fused.pnl, whole.pnl, rtol=0, atol=1e-10)
    one, three = (lp.simulate(PUT, PLAIN, 0.1, band="auto", workers=count, **options) for count in (1, 3))
    np.testing.assert_array_equal(one.pnl, three.pnl)
    np.testing.assert_array_equal(one.holdings, three.holdings)


def position_of(row):
    number = {name: float(text) for name, text in row.items() if text and name != "claim"}
    kind, terms = getattr(lp, row["claim"].title()), ("quantity", "maturity", "strike")
    market = lp.Market(**{name: number[name] for name in (*list(row)[4:11],)})
    return kind(**{name: number[name] for name in terms if name in number}), market, number["risk_aversion"], number


@pytest.mark.parametrize("row", BANDS, ids=lambda row: f"{row['claim']}-{row['first_half_width']}")
def test_the_first_automatic_band_is_the_tables(row):
    """A rule that asks for far more than the band is left one half-width short."""
    claim, market, gamma, number = position_of(row)
    far, spots = 10 * number["notional"], [market.spot] * 2
    desk = {"strategy": lp.Rule(lambda state: far + 0 * state.spots), "band": "auto", "cost": number["cost"]}
    found = lp.replay(claim, market, gamma, spots=spots, hedge_prices=[1, 1], keep_paths=1, **desk)
    assert far - found.holdings[0, 0] == pytest.approx(number["first_half_width"], rel=1e-3)


@pytest.mark.parametrize("row", [BANDS[10], BANDS[13]], ids=["block", "put"])
def test_the_automatic_band_attains_the_tables_value_and_beats_no_band(row):
    claim, market, gamma, number = position_of(row)
    options = {"steps": int(number["steps"]), "paths": 10_000, "scheme": "lognormal", "price": 0, "rng": 0}
    free = lp.simulate(claim, market, gamma, **options)
    banded = lp.simulate(claim, market, gamma, cost=number["cost"], band="auto", **options)
    # The run without costs, whose value is the bid, is a control for the noise.
    loss, growth = free.compare(banded).certainty_equivalent, math.exp(market.rate * claim.maturity)
    expected = lp.price(claim, market, gamma) - number["price"]
    assert loss.value / growth == pytest.approx(expected, abs=3 * loss.standard_error + 2 * number["error"])
    bare = lp.simulate(claim, market, gamma, cost=number["cost"], **options)
    assert banded.compare(bare).certainty_equivalent.confidence_interval[0] > 0


@pytest.mark.parametrize("strategy", ["exact", lp.Rule(halfway), lambda time, spots: -9 * spots])
def test_costs_and_bands_broadcast_to_what_each_gives_alone(strategy):
    paths, gamma, cost, band = paths_in(PLAIN, 9), [0.1, 0.2], [0, 0.001, 0.01], [0, 0.5, 2, 4]
    grid = {"band": np.reshape(band, (4, 1, 1, 1)), "cost": np.reshape(cost, (3, 1))}
    found = lp.replay(STOCK, PLAIN, np.reshape(gamma, (2, 1, 1)), **paths, **grid, strategy=strategy, keep_paths=2)
    assert found.holdings.shape == (4, 2, 3, 2, 10)
    for at in np.ndindex(4, 2, 3):
        desk = {"band": band[at[0]], "cost": cost[at[2]], "strategy": strategy, "keep_paths": 2}
        alone = lp.replay(STOCK, PLAIN, gamma[at[1]], **paths, **desk)
        np.testing.assert_allclose(found.pnl[at], alone.pnl, rtol=0, atol=1e-13)
        np.testing.assert_array_equal(found.turnover[at], alone.turnover)
        np.testing.assert_array_equal(found.holdings[at], alone.holdings)


def test_each_cost_has_its_own_automatic_band_along_one_path():
    path, costs = {name: values[0] for name, values in paths_in(PLAIN).items()}, [0, 0.001, 0.01]
    found = lp.replay(STOCK, PLAIN, 0.1, **path, cost=costs, band="auto", keep_paths=2)
    alone = [lp.replay(STOCK, PLAIN, 0.1, **path, cost=cost, band="auto", keep_paths=1) for cost in costs]
    np.testing.assert_allclose(found.pnl, [each.pnl[0] for each in alone], rtol=0, atol=1e-13)
    np.testing.assert_array_equal(found.holdings, [each.holdings[0] for each in alone[:2]])
    assert found.turnover[0] > found.turnover[1] > found.turnover[2]


def test_batches_and_workers_change_no_bit_of_a_replay(monkeypatch):
    paths, market = paths_in(PLAIN, 100), PLAIN.replace(vol=np.linspace(0.2, 0.5, 100))
    options = {"band": [[[0]], [[1]]], "keep_paths": 30, **paths}
    whole = lp.replay(STOCK, market, [[0.1], [0.2], [0.3]], **options)
    monkeypatch.setattr("lambertprice._trading.given.BATCH", 200)
    cut = lp.replay(STOCK, market, [[0.1], [0.2], [0.3]], **options, workers=2)
    np.testing.assert_array_equal(whole.pnl, cut.pnl)
    np.testing.assert_array_equal(whole.holdings, cut.holdings)


@pytest.mark.parametrize("claim", [STOCK * [1, 2, 3], PUT.replace(strike=[0.9, 1, 1.1], maturity=[0.3, 0, 0.2])])
def test_markets_that_share_a_loop_give_the_bits_of_each_alone(level, claim):
    corr, cost = np.array([0.3, math.nan, -0.8])[:, None], [0, 0.01, 0.001]
    options = {"paths": 700, "steps": 20, "rng": 1, "band": 0.1}
    found = lp.simulate(claim, CURVED.replace(corr=corr, dividend_yield=0.02), 0.1, cost=cost, **options)
    assert np.isnan(found.pnl[1]).all()
    for row, column in np.ndindex(2, 3):
        one = claim.replace(
            **{name: value[column] for name, value in vars(claim).items() if name[0] != "_" and np.ndim(value)}
        )
        market = CURVED.replace(corr=corr[2 * row, 0], dividend_yield=0.02)
        np.testing.assert_array_equal(
            found.pnl[2 * row, column], lp.simulate(one, market, 0.1, cost=cost[column], **options).pnl
        )


def test_holdings_are_whole_lots_and_an_unchanged_count_trades_nothing():
    paths = paths_in(PLAIN)
    found = lp.replay(STOCK, PLAIN, 0.1, **paths, lot=0.5, strategy=lambda time, spots: 0 * spots - 7, keep_paths=True)
    lots = found.holdings / paths["hedge_prices"][:, :-1] / 0.5
    np.testing.assert_allclose(lots, np.round(lots), rtol=1e-14)
    steady = (np.round(lots) == -2).all(axis=1)
    assert steady.any()
    np.testing.assert_allclose(found.turnover[steady], 7 + paths["hedge_prices"][steady, -1], rtol=1e-15)


def test_costs_go_by_name_or_position():
    paths = paths_in(BASKET)
    by_place = lp.replay(STOCK, NAMED, 0.1, **paths, cost={0: 0.01, 1: 0.02, 2: 0}).pnl
    for cost in ({"z": 0, "x": 0.01, 1: 0.02}, pd.Series({"y": 0.02, "z": 0, "x": 0.01})):
        np.testing.assert_array_equal(lp.replay(STOCK, NAMED, 0.1, **paths, cost=cost).pnl, by_place)
    several = lp.replay(STOCK, NAMED, 0.1, **paths, cost={"x": [[0.01], [0.5]], "y": 0.02, "z": 0})
    np.testing.assert_allclose(several.pnl[0], by_place, rtol=0, atol=1e-13)


def test_a_rules_target_is_the_least_variance_hedge_where_the_loss_has_no_bound():
    options = {"paths": 40, "steps": 5, "rng": 0}
    found = lp.simulate(STOCK * [1, -1], PLAIN, 0.1, strategy=lp.Rule(lambda state: state.target), **options)
    expected = [
        lp.simulate(STOCK, PLAIN, 0.1, **options),
        lp.simulate(-STOCK, PLAIN, 0.1, strategy="min_variance", **options),
    ]
    np.testing.assert_allclose(found.pnl, [each.pnl for each in expected], rtol=0, atol=1e-11)


def test_a_strategy_shares_no_array_with_the_books():
    paths, reused, seen = paths_in(PLAIN), np.zeros(21), []

    def careless(state):
        reused[:] = state.target
        seen.append(state.spots)
        for values in state[1:]:
            values[:] = -1
        return reused

    before = paths["spots"].copy()
    found = lp.replay(STOCK, PLAIN, 0.1, **paths, strategy=lp.Rule(careless), keep_paths=True)
    np.testing.assert_array_equal(found.pnl, lp.replay(STOCK, PLAIN, 0.1, **paths).pnl)
    np.testing.assert_array_equal(paths["spots"], before)
    assert not any(np.shares_memory(kept, given) for kept in (found.spots, *seen) for given in paths.values())


@pytest.mark.parametrize(
    "strategy",
    [
        lambda time, spots: -spots.mean(),
        lambda time, spots: -float(spots[0]),
        lambda time, spots: spots[:1],
        lp.Rule(lambda state: state.target.max()),
    ],
)
def test_a_strategy_that_reduces_its_input_is_refused(strategy):
    with pytest.raises(ValueError, match="depends on their prices"):
        lp.simulate(STOCK, PLAIN, 0.1, strategy=strategy, paths=10, steps=3)
    with pytest.raises(ValueError, match="depends on their prices"):
        lp.replay(STOCK, PLAIN, 0.1, **paths_in(PLAIN), strategy=strategy)


def test_a_schedule_is_no_reduction():
    paths = paths_in(BASKET)
    found = lp.replay(STOCK, BASKET, 0.1, **paths, strategy=lambda time, spots: np.exp([time, 0, 1]), keep_paths=1)
    np.testing.assert_allclose(found.holdings[0, :, 0], np.exp(found.times[:-1]))


@pytest.mark.parametrize(
    ("market", "changes", "message"),
    [
        (BASKET, {"strategy": "one_for_one"}, "for one traded asset, got 3"),
        (BASKET, {"band": "auto"}, "for one traded asset, got 3"),
        (PLAIN, {"band": "wide"}, "an amount of money or 'auto'"),
        (PLAIN, {"band": "auto", "strategy": lambda time, spots: spots}, "use a Rule"),
        (PLAIN, {"band": "auto", "risk_aversion": 0, "speculate": False}, "at risk_aversion 0 it has no edge"),
        (PLAIN, {"rebalance": "middle"}, "rebalance must be one of"),
        (PLAIN, {"lot": -1}, "lot must be"),
        (PLAIN, {"lot": [1, 2]}, "lot must be a single number"),
        (NAMED, {"cost": {"x": 0, "y": 0}}, "lacks 'z'"),
        (NAMED, {"cost": {"x": 0, "y": 0, "w": 0}}, "names 'w', which is no traded asset"),
        (NAMED, {"cost": {"x": 0, 0: 0, "y": 0}}, "twice"),
        (NAMED, {"cost": {"x": 0, "y": 2, "z": 0}}, "cost must be a fraction"),
        (NAMED, {"strategy": lambda time, spots: -spots}, "which could be either"),
        (NAMED, {"strategy": lambda time, spots: pd.DataFrame(dict.fromkeys("zyx", spots))}, "different indexes"),
        (PLAIN, {"strategy": lp.Rule(lambda state: state.target * math.inf)}, "finite cash"),
    ],
)
def test_refusals(market, changes, message):
    with pytest.raises(ValueError, match=message):
        lp.replay(**{"claim": STOCK, "market": market, "risk_aversion": 0.1} | paths_in(market, 3) | changes)


def test_a_future_with_no_drift_is_warned_of():
    path, market = {"spots": [1, 1.1], "hedge_prices": [5, 6], "futures": True}, PLAIN.replace(rate=0.05)
    with pytest.warns(lp.DataWarning, match="set hedge_drift to rate"):
        lp.replay(STOCK, market.replace(hedge_drift=0), 0.1, **path)
    lp.replay(STOCK, market.replace(hedge_drift=0.05), 0.1, **path)
    lp.replay(STOCK, market.replace(hedge_drift=0, rate=0), 0.1, **path)


def test_dates_are_not_taken_for_paths():
    days = pd.bdate_range("2020-01-01", periods=30)
    spots, vol = pd.Series(np.linspace(1, 1.2, 30), days), np.linspace(0.2, 0.4, 30)
    with pytest.raises(ValueError, match="use a Curve"):
        lp.replay(STOCK, PLAIN.replace(vol=pd.Series(vol, days)), 0.1, spots=spots, hedge_prices=spots)
    with pytest.warns(lp.DataWarning, match="in 30 different markets"):
        lp.replay(STOCK, PLAIN.replace(vol=vol), 0.1, spots=spots, hedge_prices=spots)
    with pytest.raises(ValueError, match="oldest first"):
        lp.replay(STOCK, PLAIN, 0.1, spots=spots[::-1], hedge_prices=spots[::-1])
    columns = pd.DataFrame({"first": spots, "second": spots})
    with pytest.warns(lp.DataWarning, match="transpose it"):
        lp.replay(STOCK, PLAIN, 0.1, spots=columns, hedge_prices=columns)
    assert list(lp.replay(STOCK, PLAIN, 0.1, spots=columns.T, hedge_prices=columns.T).price.index) == list(columns)


def test_a_summary_and_a_comparison_are_tables():
    gamma = pd.Series({"bold": 0.05, "shy": 0.1})
    hedged, bare = (
        lp.simulate(STOCK, PLAIN, gamma, strategy=name, paths=500, steps=3, rng=0) for name in ("exact", "none")
    )
    summary, difference = hedged.summary(), hedged.compare(bare)
    table = summary.to_frame()
    assert table.loc["shy", "quantile_0.05"] == summary.quantiles[0.05]["shy"]
    assert table["certainty_equivalent_error"].equals(summary.certainty_equivalent.standard_error)
    assert difference.to_frame().loc["bold", "deviation"] == difference.deviation.value["bold"]
    assert "<th>shy</th><td>exact</td>" in summary._repr_html_()


@pytest.mark.parametrize("desk", [{}, {"rebalance": "edge", "futures": True}])
def test_many_bands_at_no_cost_give_the_bits_of_each_alone(level, desk):
    """Unless they are recorded they take a loop of their own, which hands back the dates on which a path is idle."""
    paths, bands = paths_in(CURVED, 13, 40), np.linspace(0, 3, 7)
    times = np.tile(np.linspace(0, 0.3, 41), (13, 1))
    times[3, 20], times[12, -3:] = times[3, 21], 0.3
    options = {**paths, "times": times, **desk}
    together = lp.replay(STOCK, CURVED, 0.1, band=bands[:, None], cost=[[[0]], [[0.01]]], **options)
    for row, band in enumerate(bands):
        alone = lp.replay(STOCK, CURVED, 0.1, band=band, cost=[[0], [0.01]], **options, keep_paths=True)
        np.testing.assert_array_equal([together.pnl[:, row], together.turnover[:, row]], [alone.pnl, alone.turnover])


def test_a_function_of_a_state_is_pointed_to_rule():
    with pytest.raises(TypeError, match=r"pass Rule\(function\)"):
        lp.simulate(STOCK, PLAIN, 0.1, strategy=halfway)
    assert lp.simulate(STOCK, PLAIN, 0.1, strategy=lambda time, *rest: 0, paths=1).turnover == 0
