"""The targets for hedging along paths."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import lambertprice as lp

from .problems import BLOCK
from .races import STEPS
from .report import Row
from .timing import at_most


def replay_grid(repeats: int) -> Iterator[Row]:
    paths = 2000
    kept = lp.simulate(*BLOCK.inputs(), strategy="none", paths=paths, steps=STEPS, keep_paths=paths, rng=0)
    assert kept.spots is not None
    assert kept.hedge_prices is not None
    job = partial(lp.replay, *BLOCK.inputs(), spots=kept.spots, hedge_prices=kept.hedge_prices)
    grid = partial(job, cost=np.linspace(0, 0.005, 10)[:, None, None], band=np.linspace(0, 9, 10)[:, None])
    one = partial(job, cost=0.001, band=2.0)
    yield at_most(4, "replay over 10 costs × 10 bands, per path-step", grid, "one of them", one, paths * STEPS, repeats)


def simulate_markets(repeats: int) -> Iterator[Row]:
    claim, market, risk_aversion = BLOCK.inputs()
    markets = market.replace(corr=np.linspace(0.1, 0.9, 100))
    many = partial(lp.simulate, claim, markets, risk_aversion, paths=512, steps=50, rng=0)
    one = partial(lp.simulate, claim, market, risk_aversion, paths=51_200, steps=50, rng=0)
    yield at_most(
        2, "simulate over 100 markets, per path-step", many, "one of as many paths", one, 51_200 * 50, repeats
    )


def simulate_tranches(repeats: int) -> Iterator[Row]:
    """Monthly over a year, in an ordinary block's market."""
    market = lp.Market(spot=30, drift=0.08, vol=0.25, hedge_drift=0.07, hedge_vol=0.18, corr=0.7, rate=0.03)
    paths = 10**5
    tranches = lp.Stock(quantity=2e5 / 12, maturity=np.arange(1, 13) / 12).sum()
    ours, one = (
        partial(lp.simulate, claim, market, 3e-7, paths=paths, steps=STEPS, rng=0)
        for claim in (tranches, lp.Stock(quantity=2e5, maturity=1))
    )
    yield at_most(1.5, "simulate 12 tranches, per path-step", ours, "one date", one, paths * STEPS, repeats)


def simulate_programmes(repeats: int) -> Iterator[Row]:
    """A fuel buyer's year, traded daily."""
    market = lp.Market(spot=2.5, drift=0.03, vol=0.35, hedge_drift=0.03, hedge_vol=0.3, corr=0.9, rate=0.03)
    reverting, days, paths = market.replace(reversion=4, gap=0.1), np.arange(1, 253).reshape(12, 21) / 252, 10_000
    stock, bought = lp.Stock(quantity=12e6, maturity=1), lp.Stock(quantity=-1e6, maturity=days[:, -1])
    collars = 1e6 * (lp.Call(strike=2.9, maturity=days[:, -1]) - lp.Put(strike=2.2, maturity=days[:, -1]))
    averages, collared = (lp.Average(claim=month, fixings=days).sum() for month in (bought, bought + collars))
    job = partial(lp.simulate, risk_aversion=5e-8, paths=paths, steps=252, rng=0)
    for limit, work, ours in (
        (10, "a stock on a reverting basis", partial(job, stock, reverting)),
        (10, "monthly averages on a reverting basis", partial(job, averages, reverting, strategy="min_variance")),
        (100, "a collared programme", partial(job, collared, market, strategy="min_variance")),
    ):
        plain = partial(job, stock, market)
        yield at_most(limit, f"simulate {work}, per path-step", ours, "a stock", plain, paths * 252, repeats)


RATIOS: dict[str, Callable[[int], Iterator[Row]]] = {
    "replay_grid": replay_grid,
    "simulate_markets": simulate_markets,
    "simulate_tranches": simulate_tranches,
    "simulate_programmes": simulate_programmes,
}
