"""The target for the mean-variance bid of a programme."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lambertprice as lp

from .report import Row
from .timing import best_seconds

RISK_AVERSION = 5e-8


def fuel_market(**changes: object) -> lp.Market:
    return lp.Market(spot=2.5, drift=0.03, vol=0.45, hedge_drift=0.05, hedge_vol=0.35, corr=0.9, rate=0.04).replace(
        **changes
    )


def collared_months() -> list[lp.Average]:
    """A year's purchases, each at a month's mean price, between a floor and a cap."""
    months = []
    for end in np.arange(1, 13) / 12:
        month = lp.Call(strike=3.0, maturity=end) - lp.Put(strike=2.2, maturity=end) - lp.Stock(maturity=end)
        months.append(lp.Average(claim=1e6 * month, fixings=end - np.arange(21) / 252))
    return months


def mean_variance(repeats: int) -> Iterator[Row]:
    months = collared_months()
    one_exact = partial(lp.price, months[5], fuel_market(), RISK_AVERSION)
    for basis, market in ("constant", fuel_market()), ("reverting", fuel_market(reversion=6.0, level_vol=0.1)):
        programme = partial(lp.price, sum(months), market, RISK_AVERSION, method="mean_variance")
        ours, theirs = best_seconds([programme, one_exact], repeats)
        work = f"mean-variance price of 12 collared averages, {basis} basis"
        yield Row(work, "the exact price of one", 1e9 * ours, 1e9 * theirs, at_most=50)


RATIOS = {"mean_variance": mean_variance}
