"""Markets and the hedging simulation in plain, slow NumPy, written from the model's equations."""

import math
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.special import lambertw

import lambertprice as lp
from lambertprice._core.ziggurat import stream_normals
from lambertprice._sampling.seeds import new_key

TICK = 0.001  # every knot of the test markets is a multiple of this


class Moment:
    """A market's coefficients at one time, with vectors for the traded assets."""

    def __init__(self, market, time):
        def at(field):
            return field(time + 1e-12) if isinstance(field, lp.Curve) else field

        self.drift, self.vol, self.rate = at(market.drift), at(market.vol), at(market.rate)
        self.hedge_drift, self.hedge_vol = np.atleast_1d(at(market.hedge_drift)), np.atleast_1d(at(market.hedge_vol))
        self.corr, self.matrix = np.atleast_1d(market.corr), getattr(market, "hedge_corr", np.eye(1))
        self.sharpe, self.inverse = (self.hedge_drift - self.rate) / self.hedge_vol, np.linalg.inv(self.matrix)


def integral(market, start, end, term):
    ticks = np.arange(round(start / TICK), round(end / TICK)) * TICK
    return TICK * sum(term(Moment(market, time)) for time in ticks)


@cache
def reduced(market, start, end):
    """ln(m/spot), s², the discount factor and 1 − ρ²."""
    variance = integral(market, start, end, lambda m: m.vol**2)
    drift = integral(market, start, end, lambda m: m.drift - m.vol * (m.corr @ m.inverse @ m.sharpe))
    now = Moment(market, start)
    discount = math.exp(-integral(market, start, end, lambda m: m.rate))
    return drift - variance / 2, variance, discount, 1 - now.corr @ now.inverse @ now.corr


def price_and_signal(claim, market, gamma, time, spots):
    """The bid and spot·∂bid/∂spot, by Gauss-Legendre on the defining integral. For mild positions only."""
    shift, variance, discount, unhedged = reduced(market, time, claim.maturity)
    s, kappa, medians = math.sqrt(variance), gamma * unhedged, np.atleast_1d(spots)[:, None] * math.exp(shift)
    strikes = sorted(leg.strike for leg in claim.legs if hasattr(leg, "strike"))
    cuts = np.sort(np.hstack([np.clip(np.log(strikes / medians) / s, -10, 10), [-10, -3, 0, 3, 10] + 0 * medians]))
    nodes, weights = np.polynomial.legendre.leggauss(32)
    half = np.diff(cuts)[..., None] / 2
    z = (cuts[:, :-1, None] + half * (1 + nodes)).reshape(len(medians), -1)
    weights = (half * weights).reshape(z.shape) * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    payoff = claim.payoff(medians * np.exp(s * z))
    if not kappa:
        return discount * (weights * payoff).sum(axis=1), discount * (weights * payoff * z).sum(axis=1) / s
    weights *= np.exp(-kappa * payoff)
    total = weights.sum(axis=1)
    return -discount * np.log(total) / kappa, -discount * (weights * z).sum(axis=1) / total / (kappa * s)


def target(claim, market, gamma, strategy, speculate, time, spots):
    """Cash in each traded asset, shaped (paths, assets)."""
    now = Moment(market, time)
    if callable(strategy):
        return np.reshape(strategy(time, spots), (len(spots), -1))
    if strategy == "none":
        return np.zeros((len(spots), len(now.corr)))
    shift, variance, discount, unhedged = reduced(market, time, claim.maturity)
    if strategy == "one_for_one":
        return -price_and_signal(claim, market, 0, time, spots)[1][:, None]
    if strategy == "lambert":
        theta = gamma * unhedged * variance
        signal = discount * lambertw(theta * claim.quantity * spots * math.exp(shift)).real / theta
    else:
        signal = price_and_signal(claim, market, gamma * (strategy == "exact"), time, spots)[1]
    merton = speculate * discount * (now.inverse @ now.sharpe) / gamma
    return (merton - now.vol * np.outer(signal, now.inverse @ now.corr)) / now.hedge_vol


def normals(seed, paths, steps, rows):
    """The library's own, shaped (steps, rows, paths)."""
    blocks = [stream_normals(new_key(seed), block, steps * rows) for block in range(-(-paths // 512))]
    return np.hstack(blocks)[:, :paths].reshape(steps, rows, paths)


def simulate(
    claim, market, gamma, *, strategy, paths, steps, rng, scheme="euler", speculate=True, cost=0, band=0, world=None
):
    """P&L and turnover. The books are a cash account and units of each asset."""
    world, dt = world or market, claim.maturity / steps
    first = Moment(world, 0)
    factor = np.linalg.cholesky(np.block([[first.matrix, first.corr[:, None]], [first.corr, 1]]))
    prices = np.ones((paths, len(factor))) * [*np.ones(len(factor) - 1), world.spot]
    cash = np.full(paths, -price_and_signal(claim, market, gamma, 0, market.spot)[0][0])
    units, turnover = np.zeros((paths, len(factor) - 1)), 0
    for step, noise in enumerate(normals(rng, paths, steps, len(factor))):
        start, end = step * dt, (step + 1) * dt
        trade = target(claim, market, gamma, strategy, speculate, start, prices[:, -1]) - units * prices[:, :-1]
        trade[abs(trade) <= band] = 0
        units, turnover = units + trade / prices[:, :-1], turnover + abs(trade).sum(axis=1)
        cash = (cash - (trade + cost * abs(trade)).sum(axis=1)) * math.exp(
            integral(world, start, end, lambda m: m.rate)
        )
        mean = integral(world, start, end, lambda m: np.append(m.hedge_drift, m.drift))
        variance = integral(world, start, end, lambda m: np.append(m.hedge_vol, m.vol) ** 2)
        shock = np.sqrt(variance) * (factor @ noise).T
        prices = prices * (1 + mean + shock if scheme == "euler" else np.exp(mean - variance / 2 + shock))
    sold = units * prices[:, :-1]
    return cash + (sold - cost * abs(sold)).sum(axis=1) + claim.payoff(prices[:, -1]), turnover + abs(sold).sum(axis=1)


def half_width(claim, market, gamma, cost, aim, time, spots):
    """Of the automatic band around ``aim(spots)``, with its slope from four points."""
    now, step = Moment(market, time), 2e-3
    near, far = (aim(spots * math.exp(h)) - aim(spots * math.exp(-h)) for h in (step, 2 * step))
    slope = (8 * near - far) / (12 * step)
    straying = (now.corr * now.vol * slope - now.hedge_vol * aim(spots)) ** 2 + (1 - now.corr**2) * (
        now.vol * slope
    ) ** 2
    to_maturity = math.exp(integral(market, time, claim.maturity, lambda m: m.rate))
    return (3 * cost * straying / (2 * gamma * to_maturity * now.hedge_vol**2)) ** (1 / 3)


def books(aim, prices, interest, *, paid=0.0, cost=0.0, band=0.0, rebalance="target", lot=0.0, futures=False):
    """Final wealth, turnover and holdings along given paths, kept as a cash account and units of each asset.

    ``prices`` is (paths, dates, assets), ``interest`` has each step's growth, and ``paid`` is (paths, dates).
    ``aim(date, holdings)`` is the target, and ``band`` a number or a function of the date.
    """
    paid = np.broadcast_to(paid, prices.shape[:2])
    units, cash, turnover, holdings = np.zeros_like(prices[:, 0]), paid[:, 0], 0, []
    for date in range(prices.shape[1] - 1):
        now, held = prices[:, date], units * prices[:, date]
        wanted, width = aim(date, held), band(date) if callable(band) else band
        goal = np.clip(held, wanted - width, wanted + width) if rebalance == "edge" else wanted
        bought = np.where(abs(wanted - held) > width, goal / now, units)
        if np.any(lot):
            bought = np.where(lot, np.round(bought / np.where(lot, lot, 1)) * lot, bought)
        trade, units = (bought - units) * now, bought
        cash = (cash - (cost * abs(trade) + (0 if futures else trade)).sum(axis=1)) * interest[date] + paid[:, date + 1]
        if futures:
            cash = cash + (units * (prices[:, date + 1] - now)).sum(axis=1)
        turnover = turnover + abs(trade).sum(axis=1)
        holdings.append(units * now)
    sold = units * prices[:, -1]
    wealth = cash + ((0 if futures else sold) - cost * abs(sold)).sum(axis=1)
    return wealth, turnover + abs(sold).sum(axis=1), np.stack(holdings, axis=1)


def replay(claim, market, gamma, *, spots, hedge_prices, strategy="exact", speculate=True, band=0.0, **desk):
    """`books` for a claim of one date that cost nothing, on even dates."""
    times, prices = np.linspace(0, claim.maturity, spots.shape[1]), hedge_prices.reshape(*spots.shape, -1)
    shape, is_rule = hedge_prices[:, 0].shape, isinstance(strategy, lp.Rule)

    def plain(date, seen):
        return target(claim, market, gamma, "exact" if is_rule else strategy, speculate, times[date], seen)

    def aim(date, held):
        wanted = plain(date, spots[:, date])
        if not is_rule:
            return wanted
        state = lp.State(times[date], spots[:, date], hedge_prices[:, date], held.reshape(shape), wanted.reshape(shape))
        return strategy.function(state).reshape(held.shape)

    def auto(date):
        return half_width(claim, market, gamma, desk["cost"], partial(plain, date), times[date], spots[:, date])

    if band == "auto":
        band, desk["rebalance"] = auto, "edge"
    interest = [math.exp(integral(market, *step, lambda m: m.rate)) for step in pairwise(times)]
    paid = np.zeros(spots.shape)
    paid[:, -1] = claim.payoff(spots[:, -1])
    return books(aim, prices, interest, paid=paid, band=band, **desk)


# Claims of several dates, in markets whose coefficients are constant.


def nearest(times, event):
    return len(times) - 1 - np.argmin(abs(times[::-1] - event))


def payments(claim, market, times, spots):
    """What is paid on each date, shaped like ``spots``."""
    paid = np.zeros(spots.shape)
    for leg in claim.legs:
        date = nearest(times, leg.maturity)
        if isinstance(leg, lp.Average):
            fixed = np.tile(np.asarray(leg.fixed, dtype=float), (len(spots), 1))
            prices = np.hstack([fixed, spots[:, [nearest(times, fixing) for fixing in leg.fixings]]])
            paid[:, date] += leg.claim.payoff(prices.mean(axis=1))
        else:
            shares = math.exp(market.dividend_yield * leg.maturity) if getattr(leg, "dividends", False) else 1
            paid[:, date] += shares * leg.payoff(spots[:, date])
    return paid


def what_is_left(claim, market, times, spots, date):
    """The claim as one would write it down on a date, for each path."""
    now, legs = times[date], []
    for leg in claim.legs:
        if nearest(times, leg.maturity) <= date:
            continue
        if isinstance(leg, lp.Average):
            past = [nearest(times, fixing) for fixing in leg.fixings if nearest(times, fixing) <= date]
            fixed = np.hstack([np.tile(np.asarray(leg.fixed, dtype=float), (len(spots), 1)), spots[:, past]])
            inner, ahead = leg.claim.replace(maturity=leg.maturity - now), np.asarray(leg.fixings)[len(past) :] - now
            legs.append(lp.Average(claim=inner, fixings=ahead, fixed=fixed))
        else:
            shares = math.exp(market.dividend_yield * now) if getattr(leg, "dividends", False) else 1
            legs.append(shares * leg.replace(maturity=leg.maturity - now))
    return sum(legs)


def market_then(market, time, spots, hedge_prices, first_spots):
    """The market as it is seen at a time: with that day's spot, gap and estimate of the drift."""
    own, traded = np.log(spots / first_spots), np.log(hedge_prices)
    changes = {"spot": spots}
    if market.reversion:
        changes["gap"] = market.gap + own - traded
    if market.drift_sd:
        noise, ratio = market.vol**2 * (1 - market.corr**2), market.corr * market.vol / market.hedge_vol
        expected = market.drift - market.dividend_yield - market.vol**2 / 2
        surprise = own - expected * time - ratio * (traded - (market.hedge_drift - market.hedge_vol**2 / 2) * time)
        gain = market.drift_sd**2 / (noise + market.drift_sd**2 * time)
        changes |= {"drift": market.drift + gain * surprise, "drift_sd": math.sqrt(gain * noise)}
    return market.replace(**changes)


def replay_dated(claim, market, gamma, *, spots, hedge_prices, times, strategy="exact", band=0.0, **desk):
    """`books`, with each date's target from `lp.hedge` of what is left, and no speculation."""

    def hedge(date, own=1.0, traded=1.0):
        prices = traded * hedge_prices[:, date] / hedge_prices[:, 0]
        then = market_then(market, times[date], own * spots[:, date], prices, spots[:, 0])
        method = "mean_variance" if strategy == "min_variance" else strategy
        return lp.hedge(what_is_left(claim, market, times, spots, date), then, gamma, method=method).hedge[:, None]

    def auto(date):
        up, down, m = math.exp(2e-3), math.exp(-2e-3), market
        slope = (hedge(date, own=up) - hedge(date, own=down)) / 4e-3
        own_slope = (hedge(date, traded=up) - hedge(date, traded=down)) / 4e-3
        shared = m.corr * m.vol * slope + m.hedge_vol * (own_slope - hedge(date))
        straying, left = shared**2 + (1 - m.corr**2) * (m.vol * slope) ** 2, times[-1] - times[date]
        return (3 * desk["cost"] * straying / (2 * gamma * math.exp(m.rate * left) * m.hedge_vol**2)) ** (1 / 3)

    if band == "auto":
        band, desk["rebalance"] = auto, "edge"
    interest, paid = np.exp(market.rate * np.diff(times)), payments(claim, market, times, spots)
    return books(lambda date, held: hedge(date), hedge_prices[..., None], interest, paid=paid, band=band, **desk)
