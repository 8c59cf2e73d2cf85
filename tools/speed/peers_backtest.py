"""A purchase programme's whole backtest in numba, as a desk's own quant would write it for that one claim.

It joins the prices, fits each start's window from running sums, values the programme, predicts its risk, hedges it by
least variance and keeps the books. It takes every step to be a day, each fixing to fall on one, and every price to be
there; it checks nothing, and its predicted risk is of first order in the gap's variance and leaves out the rolls.
It has no bids to work out: a buyer's is -inf on a constant basis, and none is built on a reverting one.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numba import njit

from .peers_numba import _exp, kernel
from .problems import Array

DAY = 1 / 252
summing: Any = njit(fastmath={"contract", "nnan", "ninf", "nsz", "arcp", "reassoc"}, error_model="numpy")


@kernel
def _fits(rows: Array, window: int, starts: int, reverting: bool) -> Array:
    """``rows`` has each day's returns of the asset and the hedge, and the gap's change and level before it."""
    fits, sums, products = np.empty((6, starts)), np.zeros(4), np.zeros((4, 4))
    for day in range(window + starts - 1):
        for one in range(4):
            sums[one] += rows[day, one] - (rows[day - window, one] if day >= window else 0)
            for other in range(one + 1):
                gone = rows[day - window, one] * rows[day - window, other] if day >= window else 0
                products[one, other] += rows[day, one] * rows[day, other] - gone
        if day < window - 1:
            continue

        def covariance(one: int, other: int) -> Any:
            return (products[one, other] - sums[one] * sums[other] / window) / (window - 1)

        own, both, hedge, pull, level = covariance(0, 0), covariance(1, 0), covariance(1, 1), 0.0, 0.0
        if reverting:
            slope = covariance(3, 2) - covariance(2, 1) * covariance(3, 1) / hedge
            kept = 1 + slope / (covariance(3, 3) - covariance(3, 1) ** 2 / hedge)
            kept += (1 + 3 * kept) / window * (1 - covariance(2, 1) ** 2 / hedge / covariance(2, 2))
            if kept < 1:
                pull, level = -math.log(max(kept, 0.05)) / DAY, covariance(3, 3)
                lost = pull * DAY / (1 - max(kept, 0.05)) - 1
                own, both = own + lost * (own - hedge), both + lost * (both - hedge)
        for number, value in enumerate((own / DAY, both / DAY, hedge / DAY, pull, level, sums[3] / window)):
            fits[number, day - window + 1] = value
    return fits


@kernel
def _constant_basis(fits: Array, spots: Array, returns: Array, units: Array, rate: float, cost: float) -> Array:
    """Starts side by side, so that every inner loop is vectorised. ``units`` is by fixing, discounted to time 0."""
    starts, steps = fits.shape[1], len(units)
    pnl, turnover, value, variance, worst = results = np.zeros((5, starts))
    pending = np.cumsum((units * np.exp(rate * DAY * np.arange(1, steps + 1)))[::-1])[::-1]
    for first in range(0, starts, 512):
        last = min(first + 512, starts)
        own, beta = fits[0, first:last], fits[1, first:last] / fits[2, first:last]
        held, margin, gains, traded, lowest, risk = np.zeros((6, last - first))
        daily, spread = np.exp(own * DAY), np.ones(last - first)
        for step in range(steps):
            now, ratio, growth = spots[first + step :], returns[first + step :], math.exp(rate * DAY * (steps - step))
            later, left = growth * math.exp(-rate * DAY), pending[step]
            paid = units[step] * math.exp(rate * DAY * steps)
            for at in range(last - first):
                cash = -beta[at] * left * now[at]
                trade = abs(cash - held[at])
                held[at] = cash * ratio[at]
                gains[at] += held[at] * later - (cash + cost * trade) * growth + paid * now[at + 1]
                traded[at] += trade
                margin[at] += held[at] - cash
                lowest[at] = min(lowest[at], margin[at])
                risk[at] += left * left * spread[at] * (daily[at] - 1)
                spread[at] *= daily[at]
        value[first:last], worst[first:last] = pending[0] * spots[first:last], lowest
        pnl[first:last], turnover[first:last] = gains - cost * np.abs(held), traded + np.abs(held)
        variance[first:last] = risk * spots[first:last] ** 2 * (1 - beta * fits[1, first:last] / own)
    return results


@summing
def _forecasts(units: Array, base: Array, kept: Array, gap: float) -> tuple[float, float]:
    total = lasting = 0.0
    for at in range(len(units)):
        value = units[at] * _exp(base[at] + gap * (kept[at] - 1))
        total, lasting = total + value, lasting + value * kept[at]
    return total, lasting


@kernel
def _reverting_basis(
    fits: Array, spots: Array, curve: Array, returns: Array, front: Any, units: Array, rate: float, cost: float
) -> Array:
    """``curve`` and ``returns`` are by day and by rank from the front. Without futures, ``front`` is all 0."""
    starts, steps, ranks = fits.shape[1], len(units), curve.shape[1]
    results, is_future = np.zeros((5, starts)), front[-1] > 0
    gaps, rolls = np.log(spots / curve[:, 0]), np.searchsorted(front, np.arange(front[-1] + 2))
    base, kept, wanted, held = np.empty(steps), np.empty(steps), np.empty(ranks), np.empty(ranks + 1)
    growth = np.exp(rate * DAY * np.arange(steps, -1, -1))
    for start in range(starts):
        own, both, hedge, pull, level, mean = fits[:, start]
        pull, beta = max(pull, 1e-7), both / hedge
        for at in range(steps):  # by the days to a fixing
            wait = (at + 1) * DAY
            kept[at] = _exp(-pull * wait)
            once, twice = (1 - kept[at]) / pull, (1 - kept[at] ** 2) / (2 * pull)
            base[at] = (own - 2 * both + hedge) / 2 * (twice - once) + level / 2 * (wait - 2 * once + twice)
            base[at] += 0.0 if is_future else rate * wait
        held[:] = gains = traded = margin = lowest = variance = 0.0
        for step in range(steps):
            day, at, total, lasting = start + step, step, 0.0, 0.0
            wanted[:] = 0
            while at < steps:
                contract = front[start + at + 1]
                rank = min(contract - front[day], ranks - 1)
                end = steps if rank == ranks - 1 else min(rolls[contract + 1] - start - 1, steps)
                waits = slice(at - step, end - step)
                one, other = _forecasts(units[at:end], base[waits], kept[waits], gaps[day] - mean)
                scale = spots[day] * curve[day, rank] / curve[day, 0] * growth[0] / growth[step]
                wanted[rank] -= scale * (one + (beta - 1) * other)
                total, lasting, at = total + scale * one, lasting + scale * other, end
            results[2, start] += total * (step == 0)
            trade = 0.0
            if step and front[day] > front[day - 1]:
                trade, held[:ranks] = abs(held[0]), held[1:]
            for rank in range(ranks):
                trade += abs(wanted[rank] - held[rank])
                held[rank] = wanted[rank] * returns[day, rank]
                gains += held[rank] * growth[step + 1] - wanted[rank] * growth[step + is_future]
                margin += held[rank] - wanted[rank]
            gains += units[step] * growth[0] * spots[day + 1] - cost * trade * growth[step]
            traded, lowest = traded + trade, min(lowest, margin)
        total = lasting = 0.0
        for at in range(steps - 1, -1, -1):
            rank = min(front[start + at + 1] - front[start], ranks - 1)
            value = units[at] * _exp(base[at] + (gaps[start] - mean) * (kept[at] - 1)) * curve[start, rank]
            total, lasting = total + value, (lasting + value) * math.sqrt(kept[0])
            variance += _exp(hedge * at * DAY) * ((own - beta * both) * lasting**2 + level * (total - lasting) ** 2)
            lasting *= math.sqrt(kept[0])
        closing = np.abs(held).sum()
        results[0, start], results[1, start], results[4, start] = gains - cost * closing, traded + closing, lowest
        results[3, start] = variance * DAY * (spots[start] / curve[start, 0]) ** 2
    return results


def backtest(
    asset: Any, hedge: Any, units: Array, paid_on: Array, window: int, rate: float, cost: float, reverting: bool
) -> pd.DataFrame:
    """``units`` are bought on each day after the start. ``hedge`` is a Series, or a frame with a column ``front`` that
    numbers the front after each day's roll, then the contracts' prices by rank."""
    joined = pd.concat([asset, hedge], axis=1, join="inner")
    front = joined.pop("front").to_numpy() if "front" in joined else np.zeros(len(joined), dtype=np.int64)
    spots, curve = joined.iloc[:, 0].to_numpy().copy(), np.ascontiguousarray(joined.iloc[:, 1:])
    rolled = np.diff(front)[:, None] > 0  # the contract that is left has its last price in the next day's last column
    returns = np.where(rolled, np.roll(curve[1:], 1, axis=1), curve[1:]) / curve[:-1]
    if front[-1]:
        curve, returns = (np.ascontiguousarray(each[:, :-1]) for each in (curve, returns))
    gaps, steps = np.log(spots / curve[:, 0]), len(units)
    rows = np.column_stack([np.diff(np.log(spots)), np.log(returns[:, 0]), np.diff(gaps), gaps[:-1]])
    fits = _fits(rows, window, len(spots) - window - steps, reverting)
    terms = units * np.exp(-rate * DAY * paid_on), rate, cost
    if reverting:
        results = _reverting_basis(fits, spots[window:], curve[window:], returns[window:], front[window:], *terms)
    else:
        results = _constant_basis(fits, spots[window:], np.ascontiguousarray(returns[window:, 0]), *terms)
    pnl, turnover, value, variance, worst = results
    growth, bid = math.exp(rate * DAY * steps), np.nan if reverting else -np.inf
    dates = {"start": joined.index[window:-steps], "end": joined.index[window + steps :]}
    figures = {"pnl": pnl - value * growth, "turnover": turnover, "value": value, "worst_margin": worst}
    return pd.DataFrame(dates | figures | {"predicted": np.sqrt(variance) * growth, "bid": bid})
