"""`backtest` and `sweep`, against what a user of `hedge` and numba would write."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import lambertprice as lp

from .report import Row
from .timing import at_most, best_seconds

STEPS, STARTS = 252, 18 * 252
STOCK = lp.Stock(quantity=1e4, maturity=1)
RISK_AVERSIONS = [1e-7, 3e-7, 1e-6, 3e-6, 1e-5]
WINDOWS = [126, 252, 504, 756]
BANDS, COSTS = np.linspace(0, 45_000, 10), np.linspace(0, 0.0018, 10)


def history() -> tuple[Any, Any]:
    """Made-up closes of an asset and its hedge, with room for the longest window before the first start."""
    import pandas as pd

    days = max(WINDOWS) + STARTS + STEPS
    first, second = np.random.default_rng(0).standard_normal((2, days)) / math.sqrt(252)
    dates = pd.bdate_range("2000-01-03", periods=days)
    returns = 0.3 * (0.8 * first + 0.6 * second), 0.2 * first
    return tuple(pd.Series(100 * np.exp(each.cumsum()), dates) for each in returns)


def markets(asset: Any, hedge: Any, window: int) -> Any:
    """Each start's market from pandas' rolling moments, with the spots of its path on a last axis."""
    own, traded = (np.log(each).diff().rolling(window) for each in (asset, hedge))
    starts = slice(max(WINDOWS), max(WINDOWS) + STARTS)
    figures = own.std() * math.sqrt(252), traded.std() * math.sqrt(252), own.corr(traded.obj)
    vol, hedge_vol, corr = (each.to_numpy()[starts, None] for each in figures)
    spots = sliding_window_view(asset.to_numpy(), STEPS)[starts]
    return lp.Market(spot=spots, drift=0, vol=vol, hedge_drift=0, hedge_vol=hedge_vol, corr=corr)


def numba_books() -> Callable[..., Any]:
    import numba

    @numba.njit(fastmath=True)
    def books(targets: Any, ratios: Any, band: float, cost: float, pnl: Any) -> None:
        """Targets are (steps, starts), so that the inner loop runs along memory and is vectorised."""
        held = np.zeros(len(pnl))
        for step in range(len(targets)):
            wanted, ratio = targets[step], ratios[step:]
            for start in range(len(pnl)):
                trade = wanted[start] - held[start]
                trade = trade if abs(trade) > band else 0.0
                cash = held[start] + trade
                held[start] = cash * ratio[start]
                pnl[start] += held[start] - cash - cost * abs(trade)
        pnl -= cost * np.abs(held)

    return books


def sweep_by_hand(books: Callable[..., Any], asset: Any, hedge: Any) -> list[float]:
    """The deviation of each setting's P&L: hedges once for each risk aversion and window, then the books."""
    spots, prices = (each.to_numpy()[max(WINDOWS) :] for each in (asset, hedge))
    unhedged, ratios = STOCK.quantity * (spots[STEPS:] - spots[:-STEPS]), prices[1:] / prices[:-1]
    fitted, times, deviations = [markets(asset, hedge, each) for each in WINDOWS], np.arange(STEPS) / STEPS, []
    for risk_aversion, market in itertools.product(RISK_AVERSIONS, fitted):
        targets = np.ascontiguousarray(lp.hedge(STOCK, market, risk_aversion, time=times).hedge.T)
        for cost, band in itertools.product(COSTS, BANDS):
            books(targets, ratios, band, cost, pnl := unhedged.copy())
            deviations.append(pnl.std(ddof=1))
    return deviations


def sweep(repeats: int) -> Iterator[Row]:
    work, against = "sweep of 2,000 settings, 18 years of starts", "hedge, then numba"
    try:
        books = numba_books()
    except ImportError:
        yield Row(work, against, skipped="numba is not installed")
        return
    asset, hedge = history()

    def ours() -> Any:
        with warnings.catch_warnings(action="ignore", category=lp.SamplingWarning):
            options = {"strategies": "exact", "window": WINDOWS, "cost": COSTS, "band": BANDS}
            return lp.sweep(STOCK, asset, hedge, RISK_AVERSIONS, **options)["deviation"]

    theirs = partial(sweep_by_hand, books, asset, hedge)
    agree = bool(np.allclose(ours(), theirs(), rtol=1e-6))
    our_time, their_time = best_seconds([ours, theirs], min(repeats, 3))
    yield Row(work, against, our_time, their_time, "s", at_least=3, agree=agree)


def backtest(repeats: int) -> Iterator[Row]:
    asset, hedge = history()
    ours = partial(lp.backtest, STOCK, asset, hedge, 1e-6, strategies="exact", start=asset.index[max(WINDOWS)])
    theirs = partial(lp.hedge, STOCK, markets(asset, hedge, 252), 1e-6, time=np.arange(STEPS) / STEPS)
    yield at_most(1.3, 'backtest "exact", per path-step', ours, "one hedge call", theirs, STARTS * STEPS, repeats)


RATIOS = {"sweep": sweep, "backtest": backtest}
