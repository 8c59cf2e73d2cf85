"""The targets for markets whose hedgeable share changes with time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lambertprice as lp

from .problems import log_uniform, stocks
from .report import Row
from .timing import best_seconds

POSITIONS, STOCKS = 100, 10**5


def changing_markets() -> dict[str, tuple]:
    """The arguments of `price` for the usual book of stocks, in a market of each kind."""
    claim, market, risk_aversion = stocks(POSITIONS).inputs()
    rng = np.random.default_rng(1)
    changes = {
        "reversion": {"reversion": log_uniform(0.4, 20, POSITIONS, rng), "gap": rng.uniform(-0.15, 0.15, POSITIONS)},
        "drift_sd": {"drift_sd": rng.uniform(0.02, 0.2, POSITIONS)},
    }
    return {name: (claim, market.replace(**fields), risk_aversion) for name, fields in changes.items()}


def recursion(repeats: int) -> Iterator[Row]:
    stock = partial(lp.price, *stocks(STOCKS).inputs())
    for name, inputs in changing_markets().items():
        ours, theirs = best_seconds([partial(lp.price, *inputs), stock], repeats)
        work = f"price with {name}, per stock of {POSITIONS}"
        yield Row(work, "a stock", 1e9 * ours / POSITIONS, 1e9 * theirs / STOCKS, at_most=10_000)


RATIOS = {"recursion": recursion}
