"""The targets for averages, and for the Python around `lmc`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import lambertprice as lp

from .problems import BLOCK, stocks
from .report import Row
from .timing import at_most, best_seconds

STOCKS = 10**5


def monthly_caps(positions: int) -> tuple[Any, ...]:
    """Caps on a month's 21 daily prices of fuel, three months ahead, at risks from 0.1 to 10."""
    rng = np.random.default_rng(0)
    call = lp.Call(strike=rng.uniform(2.2, 3, positions), quantity=1e6, maturity=0.33)
    vol = rng.uniform(0.25, 0.55, positions)
    market = lp.Market(spot=2.5, drift=0.03, vol=vol, hedge_drift=0.05, hedge_vol=0.35, corr=0.9, rate=0.04)
    risk_aversion = np.geomspace(0.1, 10, positions) / (2.5e6 * (1 - 0.9**2))
    return lp.Average(claim=call, fixings=np.linspace(0.25, 0.33, 21)), market, risk_aversion


def average(repeats: int) -> Iterator[Row]:
    calls = [partial(lp.price, *monthly_caps(100)), partial(lp.price, *stocks(STOCKS).inputs())]
    ours, stock = best_seconds(calls, repeats)
    yield Row("price, per option on 21 fixings", "per stock", 1e9 * ours / 100, 1e9 * stock / STOCKS, at_most=4000)


def lmc_overhead(repeats: int) -> Iterator[Row]:
    claim, market, risk_aversion = BLOCK.inputs()
    one = partial(lp.lmc, claim, market, risk_aversion, rng=0)
    short, long = best_seconds([partial(one, samples=10**4), partial(one, samples=10**6)], repeats)
    yield Row("lmc of 10,000, per sample", "of 1,000,000", 1e9 * short / 10**4, 1e9 * long / 10**6, at_most=2.5)

    markets = market.replace(corr=np.linspace(-0.9, 0.9, 200))
    many = partial(lp.lmc, claim, markets, risk_aversion, samples=10**4, rng=0)
    yield at_most(
        1.3, "lmc of 200 markets, per sample", many, "of one", partial(one, samples=2 * 10**6), 2 * 10**6, repeats
    )


RATIOS = {rows.__name__: rows for rows in (average, lmc_overhead)}
