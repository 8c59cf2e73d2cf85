"""Reading, calibrating, ranking and backtesting, on made-up price histories."""

import math
import tempfile
import warnings
from pathlib import Path

import numpy as np

import lambertprice as lp

from .common import require, timer, unit  # noqa: F401 (timer)

CORR, REVERSION = 0.8, 10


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


class ManyCandidates:
    params = (200, 1000)
    param_names = ("candidates",)

    def setup(self, candidates):
        import pandas as pd

        history = closes(250)
        noise = np.exp(0.01 * np.random.default_rng(1).standard_normal((250, candidates)).cumsum(axis=0))
        prices = pd.DataFrame(noise * history[["hedge"]].to_numpy(), history.index)
        self.inputs = lp.Stock(maturity=0.25), history["asset"], prices, 0.01

    def time_rank(self, candidates):
        lp.rank_hedges(*self.inputs, basket=False)


class _Quiet:
    """Its warnings, such as that the best of a sweep flatters itself, are expected."""

    def setup(self):
        require("sweep")
        self.catcher = warnings.catch_warnings(action="ignore", category=lp.LambertPriceWarning)
        self.catcher.__enter__()

    def teardown(self):
        if hasattr(self, "catcher"):
            self.catcher.__exit__(None, None, None)


class RevertingBasis(_Quiet):
    """An asset whose basis is an autoregression that reverts at REVERSION a year."""

    def setup(self):
        from scipy.signal import lfilter

        super().setup()
        self.hedge = closes(5000)["hedge"]
        noise = 0.01 * np.random.default_rng(1).standard_normal(5000)
        self.asset = self.hedge * np.exp(lfilter([1], [1, -math.exp(-REVERSION / 252)], noise))
        self.inputs = lp.Stock(maturity=0.25), self.asset[:1000], self.hedge, 0.01

    def time_calibrate(self):
        lp.calibrate(self.asset, self.hedge, basis="reverting")

    def time_backtest(self):
        lp.backtest(*self.inputs, strategies="exact", basis="reverting")

    @unit("relative error of the rate")
    def track_error(self):
        return abs(lp.calibrate(self.asset, self.hedge, basis="reverting").market.reversion / REVERSION - 1)


class Desk(_Quiet):
    def setup(self):
        super().setup()
        history = closes(1500)
        self.inputs = lp.Stock(maturity=0.25), history["asset"], history["hedge"]
        self.grid = {"window": [126, 252], "cost": np.linspace(0, 0.002, 5), "band": np.linspace(0, 8, 5)}
        self.rules = {"refit": 21, "halflife": 63, "cost": 0.001, "band": "auto", "lot": 0.01}

    def time_sweep(self):
        lp.sweep(*self.inputs, [0.003, 0.01, 0.03], **self.grid)

    def peakmem_sweep(self):
        lp.sweep(*self.inputs, [0.003, 0.01, 0.03], **self.grid)

    def time_backtest_with_rules(self):
        lp.backtest(*self.inputs, 0.01, strategies="exact", **self.rules)

    def time_ledger(self):
        lp.ledger(*self.inputs, 0.01, start="1988", **self.rules)


class Programmes(_Quiet):
    """Twelve monthly purchases at average prices, and a put, hedged by least variance."""

    params = ("constant", "refit", "reverting", "futures", "collared", "put")
    param_names = ("kind",)

    def setup(self, kind):
        import pandas as pd
        from scipy.signal import lfilter

        super().setup()
        require("Futures")
        self.hedge, days = closes(2000)["hedge"], np.arange(1, 253).reshape(12, 21) / 252
        noise = 0.01 * np.random.default_rng(1).standard_normal(2000)
        self.asset = (self.hedge * np.exp(lfilter([1], [1, -math.exp(-REVERSION / 252)], noise))).rename("asset")
        month = lp.Stock(quantity=-1, maturity=days[:, -1])
        if kind == "collared":
            month += lp.Call(strike=115, maturity=days[:, -1]) - lp.Put(strike=90, maturity=days[:, -1])
        self.claim = lp.Put(strike=100, maturity=1) if kind == "put" else lp.Average(claim=month, fixings=days).sum()
        self.settings = {"basis": "reverting" if kind in ("reverting", "futures") else "constant"}
        self.traded, self.refit = self.hedge, 21 if kind == "refit" else None
        if kind == "futures":  # on a flat curve, so that it has the same model
            self.traded = lp.Futures(pd.DataFrame(dict.fromkeys(range(1, 5), self.hedge)), expiries="HO")

    def teardown(self, kind):
        super().teardown()

    def run(self):
        options = self.settings | {"strategies": "min_variance", "refit": self.refit}
        return lp.backtest(self.claim, self.asset, self.traded, 0, **options)

    def time_backtest(self, kind):
        self.run()

    def peakmem_backtest(self, kind):
        self.run()

    @unit("relative error of the predicted deviation")
    def track_error(self, kind):
        market = lp.calibrate(self.asset[:253], self.hedge, **self.settings).market
        return abs(float(self.run()["predicted"].iloc[0]) / lp.hedged_deviation(self.claim, market) - 1)
