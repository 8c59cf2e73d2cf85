"""A desk's books in dated futures, kept contract by contract in plain Python, for claims on stock and on puts."""

import math

import numpy as np
import pandas as pd
from contracts import fronts
from scipy.stats import norm

import lambertprice as lp


def forecast(market, future, gap, wait):
    """What a unit that is due after ``wait`` is expected to cost; the variance of its logarithm; the share of the gap
    that lasts. ``future`` is its contract's price times today's ratio of the asset to the front."""
    pull, own, other = market.reversion, market.vol, market.hedge_vol
    kept = math.exp(-pull * wait)
    once, twice = (-math.expm1(-n * pull * wait) / (n * pull) if pull else wait for n in (1, 2))
    excess = market.corr * own - other
    variance = other**2 * wait + 2 * other * excess * once + (excess**2 + own**2 * (1 - market.corr**2)) * twice
    variance += market.level_vol**2 * (wait - 2 * once + twice)
    trend = -(other**2) / 2 * wait + (other**2 - own**2) / 2 * once
    return future * math.exp(trend - gap * (1 - kept) + variance / 2), variance, kept


def books(dues, asset, table, last_days, start, steps, *, window, strategy, size, depth=None, refit=None, **settings):
    """``dues`` lists (step of the fixing, step of the payment, quantity, strike of a put or None).

    Returns the start's figures, and the lots by date and contract.
    """
    rate, cost, lot, band = (settings.get(name, 0.0) for name in ("rate", "cost", "lot", "band"))
    days, front = table.index, fronts(table, last_days)
    futures = lp.Futures(table, expiries=last_days, size=size, depth=depth)
    units, bank, margin, worst, turnover, roll_cost, lots, value, before = {}, 0.0, 0.0, 0.0, 0.0, 0.0, {}, None, None
    for step in range(steps + 1):
        at, growth = start + step, math.exp(rate * (steps - step) / 252)
        prices, spot, near = table.iloc[at], asset.iloc[at], front.iloc[at]
        gain = sum(held * (prices[month] - table.iloc[at - 1][month]) for month, held in units.items())
        margin += gain
        worst = min(worst, margin)
        for fixed, paid, quantity, strike in dues:
            price = asset.iloc[start + fixed]
            gain += (paid == step) * quantity * (price if strike is None else max(strike - price, 0))
        if step % (refit or steps) == 0 and step < steps:
            span = {"start": days[at - window], "end": days[at], "basis": settings.get("basis", "constant")}
            market = lp.calibrate(asset, futures, rate=rate, **span).market
            level = math.log(spot / prices[near]) - market.gap

        listed = [month for month in prices.dropna().index if month >= near]
        allowed, wanted, worth = listed[:depth], {}, 0.0
        for fixed, paid, quantity, strike in (due for due in dues if due[0] > step):
            own = front.iloc[start + fixed]
            gap, future = math.log(spot / prices[near]) - level, prices[min(own, listed[-1])] * spot / prices[near]
            mean, variance, kept = forecast(market, future, gap, (fixed - step) / 252)
            discount, delta, unit = math.exp(-rate * (paid - step) / 252), 1.0, mean
            if strike is not None:
                d1 = (math.log(mean / strike) + variance / 2) / math.sqrt(variance)
                delta, unit = -norm.cdf(-d1), strike * norm.cdf(math.sqrt(variance) - d1) - mean * norm.cdf(-d1)
            worth += quantity * discount * unit
            month, beta = min(own, allowed[-1]), market.corr * market.vol / market.hedge_vol
            cash = -quantity * discount * delta * mean * (1 + (beta - 1) * kept)
            wanted[month] = wanted.get(month, 0.0) + (-quantity * prices[month] if strategy == "one_for_one" else cash)
        value = worth if value is None else value

        trades = []
        for month in sorted({*units, *wanted}):
            held, target = units.get(month, 0.0), wanted.get(month, 0.0) / prices[month]
            must_close = month not in allowed or step == steps
            if must_close or abs(target - held) * prices[month] > band:
                units[month] = round(target / lot) * lot if lot else target
                trades.append((units[month] - held) * prices[month])
        units = {month: held for month, held in units.items() if held}
        traded = sum(map(abs, trades))
        if before not in (None, allowed) and step < steps:
            roll_cost += cost * (traded - abs(sum(trades))) * growth
        bank, turnover, before = bank + (gain - cost * traded) * growth, turnover + traded, allowed
        lots[days[at]] = {str(month): held / size for month, held in units.items()}
    pnl = bank - value * math.exp(rate * steps / 252)
    figures = {"pnl": pnl, "value": value, "turnover": turnover, "worst_margin": worst, "roll_cost": roll_cost}
    return figures, pd.DataFrame.from_dict(lots, orient="index").reindex(list(lots)).fillna(np.float64(0))
