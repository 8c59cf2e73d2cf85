"""Reading, calibrating, ranking and backtesting, on made-up price histories."""

import math
import tempfile
from pathlib import Path

import numpy as np

import lambertprice as lp

from .common import require, timer, unit  # noqa: F401 (timer)

CORR = 0.8


def closes(days):
    """A frame of two correlated lognormal series, `asset` and `hedge`."""
    import pandas as pd

    first, second = np.random.default_rng(0).standard_normal((2, days)) / math.sqrt(252)
    returns = {"asset": 0.3 * (CORR * first + math.sqrt(1 - CORR**2) * second), "hedge": 0.2 * first}
    dates = pd.bdate_range("1985-01-01", periods=days, name="Date")
    return 100 * np.exp(pd.DataFrame(returns, index=dates).cumsum())


class ReadPrices:
    params = ("iso", "european")
    param_names = ("layout",)

    def setup(self, layout):
        self.folder = tempfile.TemporaryDirectory()  # first, since asv tears down a skipped benchmark too
        require("read_prices")
        self.closes = closes(10_000)["asset"].round(4).rename("Close")
        self.path = Path(self.folder.name) / "asset.csv"
        european = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}
        self.closes.to_csv(self.path, **(european if layout == "european" else {}))

    def teardown(self, layout):
        self.folder.cleanup()

    def time_read(self, layout):
        lp.read_prices(self.path)

    def peakmem_read(self, layout):
        lp.read_prices(self.path)

    @unit("relative error")
    def track_error(self, layout):
        return float(np.abs(lp.read_prices(self.path).to_numpy()[:, 0] / self.closes.to_numpy() - 1).max())


class Calibrate:
    def setup(self):
        require("calibrate")
        self.closes = closes(10_000)

    def time_calibrate(self):
        lp.calibrate(self.closes["asset"], self.closes["hedge"])

    def peakmem_calibrate(self):
        lp.calibrate(self.closes["asset"], self.closes["hedge"])

    @unit("distance from the true vols and correlation")
    def track_error(self):
        market = lp.calibrate(self.closes["asset"], self.closes["hedge"]).market
        return math.dist((market.vol, market.hedge_vol, market.corr), (0.3, 0.2, CORR))


class RankHedges:
    """Twenty candidates: the true hedge under more and more noise."""

    def setup(self):
        require("rank_hedges")
        history, rng = closes(2500), np.random.default_rng(1)
        noise = np.exp(0.001 * rng.standard_normal((20, 2500)).cumsum(axis=1) * np.arange(20)[:, None])
        candidates = {f"hedge {i}": history["hedge"] * factors for i, factors in enumerate(noise)}
        self.inputs = lp.Stock(maturity=0.25), history["asset"], candidates, 0.01

    def time_rank(self):
        lp.rank_hedges(*self.inputs)

    def peakmem_rank(self):
        lp.rank_hedges(*self.inputs)

    @unit("distance from the true residual risk")
    def track_error(self):
        return abs(float(lp.rank_hedges(*self.inputs)["residual_risk"].min()) - 0.3 * math.sqrt(1 - CORR**2))


class Backtest:
    def setup(self):
        require("backtest")
        history = closes(1500)
        self.inputs = lp.Stock(maturity=0.25), history["asset"], history["hedge"], 0.01

    def time_backtest(self):
        lp.backtest(*self.inputs)

    def peakmem_backtest(self):
        lp.backtest(*self.inputs)

    @unit("deviation of the hedged P&L over the unhedged")
    def track_residual_risk(self):
        deviations = lp.backtest(*self.inputs).groupby("strategy", observed=True)["pnl"].std()
        return float(deviations["exact"] / deviations["none"])
