"""sweep against the backtests that it stands for, wherever it runs."""

import concurrent.futures
import itertools
import os
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from histories import reverting, walks

import lambertprice as lp
from lambertprice.history import sweeping

pytestmark = pytest.mark.filterwarnings("ignore:the best of", "ignore:.*evidence that 'asset' reverts")

PRICES = reverting(300, reversion=20).assign(other=walks(300, seed=4)["hedge"].to_numpy())
ASSET, HEDGE = PRICES["asset"], PRICES["hedge"]
BLOCK = lp.Stock(quantity=1000, maturity=10 / 252)
SETTINGS = ["risk_aversion", "window", "halflife", "refit", "basis", "cost", "band"]


def assert_rows_are_backtests(table, hedge, grid, rows, **options):
    combinations = list(itertools.product(*(grid[name] for name in SETTINGS if name in grid)))
    strategies = len(table) // len(combinations)
    for at in rows:
        settings = dict(zip([name for name in SETTINGS if name in grid], combinations[at], strict=True))
        found = table[at * strategies : (at + 1) * strategies].set_index("strategy")
        alone = lp.backtest(BLOCK, ASSET, hedge, start=PRICES.index[max(grid["window"])], **settings, **options)
        figures = found.drop(columns=[*SETTINGS, "from_forecast", "from_hedge"], errors="ignore")
        pd.testing.assert_frame_equal(figures, lp.backtest_summary(alone), check_exact=True)
        assert all(
            pd.isna(cell) if value is None else cell == value
            for name, value in settings.items()
            for cell in found[name]
        )


def test_each_row_is_the_summary_of_its_backtest(monkeypatch):
    monkeypatch.setattr(sweeping, "_BOOKS_AT_ONCE", 3)
    grid = {"risk_aversion": [0.001, 0.02], "window": [200, 100], "halflife": [None, 60], "refit": [None, 4]}
    grid |= {"basis": ["constant", "reverting"], "cost": [0.001, 0.003], "band": [0, "auto", 30]}
    options = {"strategies": ["exact", "one_for_one"], "rate": 0.03, "lot": 0.1}
    table = lp.sweep(BLOCK, ASSET, HEDGE, **grid, **options)
    assert len(table) == 384 and list(table.columns[:8]) == [*SETTINGS, "strategy"]
    assert_rows_are_backtests(table, HEDGE, grid, range(0, 192, 7), **options)


def test_bases_differ_by_their_forecasts_and_by_their_hedges():
    bases, options = ["constant", "reverting"], {"strategies": ["min_variance", "none"], "window": 150, "rate": 0.03}
    table = lp.sweep(BLOCK, ASSET, HEDGE, 0.02, basis=bases, **options).set_index(["basis", "strategy"])
    assert not table.loc["constant", ["from_forecast", "from_hedge"]].to_numpy().any()
    first, second = (lp.backtest(BLOCK, ASSET, HEDGE, 0.02, basis=basis, **options) for basis in bases)
    alike = second.assign(pnl=second["pnl"] + first["unhedged"] - second["unhedged"])
    first, alike, second = (each.groupby("strategy")["pnl"].std() for each in (first, alike, second))
    np.testing.assert_allclose(table.loc["reverting", "from_hedge"], alike - first, atol=1e-9)
    np.testing.assert_allclose(table.loc["reverting", "from_forecast"], second - alike, atol=1e-9)
    assert table.loc[("reverting", "none"), "from_hedge"] == pytest.approx(0, abs=1e-9) != (second - first)["none"]


def test_a_basket_with_costs_by_asset_and_strategies_that_speculate():
    grid = {"risk_aversion": [0.001, 0.02], "window": [150], "cost": [0.001, {"hedge": 0.002, "other": 0.0}]}
    options = {"drift_model": "historical", "speculate": True, "band": 20, "rebalance": "edge"}
    table = lp.sweep(BLOCK, ASSET, PRICES.iloc[:, 1:], **grid, **options)
    assert_rows_are_backtests(table, PRICES.iloc[:, 1:], grid, range(4), **options)
    by_name = lp.sweep(BLOCK, ASSET, PRICES.iloc[:, 1:], **grid | {"cost": pd.Series(grid["cost"][1])}, **options)
    pd.testing.assert_frame_equal(by_name, table[table["cost"] != 0.001].reset_index(drop=True))


def test_it_warns_once_that_the_best_flatters_itself(capsys):
    with pytest.warns(
        lp.SamplingWarning, match="the best of 6 settings flatters itself.*only 19 independent"
    ) as caught:
        lp.sweep(BLOCK, ASSET, None, np.array([0.001, 0.01]), window=range(80, 101, 10), progress=True)
    assert [each.filename for each in caught] == [__file__] and "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"cost": np.zeros(200), "band": range(200)}, "at most 100,000 rows, got 200 × 200 × 3"),
        ({"band": itertools.count()}, "at most 100,000 rows"),
        ({"window": []}, "window must have at least one value"),
        ({"window": [100, 295]}, "need 306 shared dates"),
        ({"cost": [0, 2]}, "cost must be a fraction"),
        ({"basis": ["constant", "linear"]}, "basis must be one of"),
        ({"claim": -BLOCK}, "loss has no bound"),
        ({"claim": lambda spot: BLOCK * np.where(np.arange(len(spot)) < 5, 1, -1)}, "loss has no bound"),
    ],
)
def test_bad_input(options, pattern):
    with pytest.raises(ValueError, match=pattern):
        lp.sweep(**{"claim": BLOCK, "asset": ASSET, "hedge": HEDGE, "risk_aversion": 0.01, "window": 100} | options)


LONG = walks(2700)


def long_sweep(count=3, **how):
    grid = {"window": [100, 200], "cost": [0, 0.001], "band": [0, 2], "strategies": "exact"}
    return lp.sweep(lp.Stock(maturity=0.5), LONG["asset"], LONG["hedge"], np.geomspace(0.001, 1, count), **grid, **how)


def test_memory_does_not_grow_with_the_combinations():
    def peak(count):
        tracemalloc.start()
        try:
            long_sweep(count)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(12) < 1.1 * peak(2)


class Sabotaged(concurrent.futures.Executor):
    """Passes tasks on, and kills one of the cluster's workers once some are under way."""

    def __init__(self, client):
        self.inner, self.victim, self.count = client.get_executor(), min(client.run(os.getpid).values()), 0

    def submit(self, function, *arguments):
        self.count += 1
        if self.count == 7:
            os.kill(self.victim, signal.SIGKILL)
        return self.inner.submit(function, *arguments)


@pytest.mark.processes
@pytest.mark.posix
def test_threads_and_dask_give_the_same_bits_even_with_a_worker_killed():
    expected = long_sweep()
    pd.testing.assert_frame_equal(long_sweep(workers=3), expected, check_exact=True)
    distributed = pytest.importorskip("distributed")
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = Sabotaged(client)
        pd.testing.assert_frame_equal(long_sweep(executor=executor), expected, check_exact=True)
        assert executor.count > 7
        client.wait_for_workers(2)
