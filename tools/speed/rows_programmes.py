"""Backtests of real positions, against that of a plain stock and against numba written for the one claim."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

import lambertprice as lp

from .report import Row
from .timing import best_seconds

WINDOW, STEPS, STARTS, RATE, COST = 252, 252, 7000, 0.03, 0.0005
DAYS = np.arange(1, STEPS + 1).reshape(12, 21)
PROGRAMME = lp.Average(claim=lp.Stock(quantity=-1e6, maturity=DAYS[:, -1] / 252), fixings=DAYS / 252).sum()


def collared(spot: Any) -> Any:
    def month(end: float) -> Any:
        terms: dict[str, Any] = {"quantity": 1e6, "maturity": end}
        return lp.Call(strike=1.15 * spot, **terms) - lp.Put(strike=0.9 * spot, **terms) - lp.Stock(**terms)

    return sum(lp.Average(claim=month(days[-1]), fixings=days) for days in DAYS / 252)


@cache
def fuel() -> tuple[Any, Any, Any, Any]:
    """Made-up closes: an asset that reverts to its hedge; that hedge; four of its futures; and those for the peer."""
    import pandas as pd
    from scipy.signal import lfilter

    dates = pd.bdate_range("1995-01-02", periods=WINDOW + STARTS + STEPS)
    trend, gap, slope = np.random.default_rng(0).standard_normal((3, len(dates))) / math.sqrt(252)
    hedge = pd.Series(2 * np.exp(0.3 * trend.cumsum()), dates, name="hedge")
    asset = (hedge * np.exp(lfilter([0.15], [1, -math.exp(-6 / 252)], gap))).rename("asset")

    months = pd.period_range(dates[0], periods=len(dates) // 20, freq="M") + 1
    last_days = pd.Series(months.to_timestamp() - pd.offsets.BDay(1), months)
    front = np.searchsorted(last_days - pd.offsets.BDay(5), dates, side="right")
    years = (last_days.to_numpy() - dates.to_numpy()[:, None]) / np.timedelta64(365, "D")
    prices = hedge.to_numpy()[:, None] * np.exp(lfilter([0.2], [1, -0.99], slope)[:, None] * years)
    listed = (years >= 0) & (np.arange(len(months)) < front[:, None] + 4)
    futures = lp.Futures(pd.DataFrame(np.where(listed, prices, np.nan), dates, months), expiries=last_days)
    by_rank = np.take_along_axis(prices, np.add.outer(front, [0, 1, 2, 3, -1]), axis=1)
    return asset, hedge, futures, pd.DataFrame(by_rank, dates).assign(front=front)


def job(claim: Any, strategy: Any = "min_variance", starts: int = STARTS, dated: bool = False, **settings: Any) -> Any:
    asset, hedge, futures, _ = fuel()

    def run() -> Any:
        with warnings.catch_warnings(action="ignore", category=lp.LambertPriceWarning):
            prices = asset.iloc[STARTS - starts :], futures if dated else hedge
            return lp.backtest(claim, *prices, 5e-8, strategies=strategy, rate=RATE, **settings)

    return run


def programmes(repeats: int) -> Iterator[Row]:
    rows: dict[str, tuple[float, int, Callable[..., Any]]] = {
        "twelve monthly averages": (1, STARTS, partial(job, PROGRAMME)),
        "the same, refit=21": (2, STARTS // 2, partial(job, PROGRAMME, refit=21)),
        "the same, reverting": (10, STARTS // 3, partial(job, PROGRAMME, basis="reverting")),
        "the same, reverting, in futures": (12, STARTS // 3, partial(job, PROGRAMME, dated=True, basis="reverting")),
        "the same, collared": (40, STARTS // 12, partial(job, collared)),
        "a put": (2, STARTS, partial(job, lambda spot: lp.Put(strike=spot, quantity=12e6, maturity=1))),
    }
    plain = job(lp.Stock(quantity=12e6, maturity=1), "exact")
    plain_time, *times = best_seconds([plain, *(make(starts=starts) for _, starts, make in rows.values())], repeats)
    for (name, (limit, starts, _)), time in zip(rows.items(), times, strict=True):
        ours, theirs = 1e9 * time / (starts * STEPS), 1e9 * plain_time / (STARTS * STEPS)
        yield Row(f"backtest of {name}, per start and day", 'a stock, "exact"', ours, theirs, at_most=limit)


def programme_peer(repeats: int) -> Iterator[Row]:
    against = "numba, for that claim alone"
    for name, dated, basis in [
        ("constant basis", False, "constant"),
        ("reverting basis", False, "reverting"),
        ("reverting basis, in futures", True, "reverting"),
    ]:
        work = f"whole backtest of twelve monthly averages, {name}"
        try:
            from .peers_backtest import backtest
        except ImportError as error:
            yield Row(work, against, skipped=str(error))
            continue
        asset, hedge, _, by_rank = fuel()
        terms: Any = np.full(STEPS, -1e6 / 21), np.repeat(DAYS[:, -1], 21), WINDOW, RATE, COST, basis == "reverting"
        ours = job(PROGRAMME, dated=dated, basis=basis, cost=COST)
        theirs = partial(backtest, asset, by_rank if dated else hedge, *terms)
        own, other, figures = ours(), theirs(), ["pnl", "turnover", "value", "worst_margin", "bid"]
        figures += ["predicted"] if basis == "constant" else []
        slack = 1e-5 * abs(own["value"]).max()
        agree = bool(np.allclose(own[figures], other[figures], rtol=1e-5, atol=slack, equal_nan=basis != "constant"))
        our_time, their_time = (1e3 * time for time in best_seconds([ours, theirs], min(repeats, 3)))
        yield Row(work, against, our_time, their_time, "ms", at_least=1, agree=agree)


RATIOS = {"programmes": programmes, "programme_peer": programme_peer}
