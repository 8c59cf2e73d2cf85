"""The targets for claims on several dates."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lambertprice as lp

from .problems import BLOCK, stocks
from .report import Row
from .rows_history import STARTS, STEPS, STOCK, WINDOWS, history
from .timing import at_most, best_seconds

STOCKS = 10**5
TARGETS = {"tranches": (1000, 120), "capped fuel": (100, 5000)}
"""How many positions, and how many stocks each may cost."""


def strips(kind: str, positions: int, dates: int = 12) -> tuple:
    """The arguments of `price`: the usual book, each position spread evenly over dates up to its maturity.

    Fuel is bought, with a cap a fifth above the spot.
    """
    claim, market, risk_aversion = stocks(positions).inputs()
    terms = {
        "quantity": claim.quantity[:, None] / dates,
        "maturity": np.outer(claim.maturity, np.arange(1, dates + 1) / dates),
    }
    legs = lp.Stock(**terms)
    if kind == "capped fuel":
        legs = lp.Call(strike=1.2 * market.spot[:, None], **terms) - legs
    return legs.sum(), market, risk_aversion


def dates(repeats: int) -> Iterator[Row]:
    stock = partial(lp.price, *stocks(STOCKS).inputs())
    for kind, (positions, limit) in TARGETS.items():
        inputs = strips(kind, positions)
        price, greeks = partial(lp.price, *inputs), partial(lp.greeks, *inputs)
        ours, theirs = best_seconds([price, stock], repeats)
        work = f"{kind} on 12 dates, per position of {positions:,}"
        yield Row(f"price, {work}", "a stock", 1e9 * ours / positions, 1e9 * theirs / STOCKS, at_most=limit)
        yield at_most(2.5, f"greeks, {work}", greeks, "price", price, positions, repeats)


def twelve_tranches(claim: lp.Stock) -> lp.Claim:
    return claim.replace(quantity=claim.quantity / 12, maturity=claim.maturity * np.arange(1, 13) / 12).sum()


def one_position(repeats: int) -> Iterator[Row]:
    claim, market, risk_aversion = BLOCK.inputs()
    ours, theirs = (partial(lp.price, each, market, risk_aversion) for each in (twelve_tranches(claim), claim))
    yield at_most(40, "one price of 12 tranches", ours, "of one stock", theirs, 1, repeats)


def backtest_tranches(repeats: int) -> Iterator[Row]:
    asset, hedge = history()
    run = partial(lp.backtest, strategies="exact", start=asset.index[max(WINDOWS)])
    ours, plain = (partial(run, claim, asset, hedge, 1e-6) for claim in (twelve_tranches(STOCK), STOCK))
    work = 'backtest of 12 tranches, "exact", per path-step'
    yield at_most(10, work, ours, "a plain stock", plain, STARTS * STEPS, min(repeats, 3))


RATIOS = {"dates": dates, "one_position": one_position, "backtest_tranches": backtest_tranches}
