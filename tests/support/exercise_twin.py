"""Early exercise on a trinomial tree, and by simulation: plain NumPy that shares nothing with the solver."""

from typing import NamedTuple

import numpy as np


class Terms(NamedTuple):
    """A grant and its market. `drift`, `vol` and `rate` are numbers or functions of time."""

    sign: int
    strike: float
    quantity: float
    maturity: float
    spot: float
    drift: object
    """The price's, under whichever measure is meant."""
    vol: object
    rate: object
    kappa: float = 0.0
    gamma: float = 0.0
    vesting: tuple = (0.0,)
    exit_rate: float = 0.0


def at(coefficient, times):
    return np.broadcast_to(coefficient(times) if callable(coefficient) else coefficient, np.shape(times))


def certain(values, chances, aversion):
    """The sure sum that is as good as a lottery."""
    if aversion == 0:
        return sum(chance * value for chance, value in zip(chances, values, strict=True))
    worst = np.minimum.reduce(values)
    shortfall = sum(p * np.expm1(-aversion * (value - worst)) for p, value in zip(chances, values, strict=True))
    return worst - np.log1p(shortfall) / aversion


def tree(terms, steps):
    """The price; and the tree's spots, with a mask of those at which the first block is exercised today.

    Vesting dates and the knots of curves must fall on steps. The error falls as 1/steps.
    """
    dt = terms.maturity / steps
    middles = (np.arange(steps) + 0.5) * dt
    drift, vol, rate = (at(each, middles) for each in (terms.drift, terms.vol, terms.rate))
    dx = vol.max() * np.sqrt(3 * dt)
    half = int(7 * vol.max() * np.sqrt(terms.maturity) / dx)
    spots = terms.spot * np.exp(dx * np.arange(-half, half + 1))
    blocks = len(terms.vesting)
    pays = terms.quantity / blocks * np.maximum(terms.sign * (spots - terms.strike), 0)
    left = np.arange(blocks + 1)[:, None]
    values, growth, stays = left * pays, 1.0, np.exp(-terms.exit_rate * dt)
    for step in reversed(range(steps)):
        mean = (drift[step] - vol[step] ** 2 / 2) * dt / dx
        square = vol[step] ** 2 * dt / dx**2 + mean**2
        chances = (square - mean) / 2, 1 - square, (square + mean) / 2
        values[:, 1:-1] = certain([values[:, :-2], values[:, 1:-1], values[:, 2:]], chances, terms.kappa)
        growth *= np.exp(rate[step] * dt)
        unvested = sum(date > middles[step] for date in terms.vesting)
        if terms.exit_rate:
            leaving = np.maximum(left - unvested, 0) * growth * pays
            values = certain([values, leaving], (stays, 1 - stays), terms.gamma)
        held = values[-1].copy()
        for count in range(unvested + 1, blocks + 1):
            values[count] = np.maximum(values[count], values[count - 1] + growth * pays)
    return values[-1, half] / growth, spots, (values[-1] > held) & (pays > 0)


def follow_boundary(terms, times, boundary, paths, seed, *, continuous):
    """Each path's discounted payments, and each block's end and whether it vested, under a boundary of one region.

    A `continuous` boundary is taken as straight in ln(spot) between `times`, and Brownian bridges find its crossings.
    """
    rng = np.random.default_rng(seed)
    vesting = np.array(terms.vesting)[:, None]
    exits = rng.exponential(1 / terms.exit_rate, paths) if terms.exit_rate else np.full(paths, np.inf)
    with np.errstate(divide="ignore"):
        barrier = terms.sign * np.log(boundary)
    y, paid = np.full(paths, terms.sign * np.log(terms.spot)), np.zeros(paths)
    ends = np.full((len(vesting), paths), np.nan)

    def settle(which, when, where):
        nonlocal paid
        which = which & np.isnan(ends)
        if which.any():
            block, path = np.nonzero(which)
            when, where = (np.broadcast_to(each, ends.shape)[which] for each in (when, where))
            ends[which] = when
            pays = np.maximum(terms.sign * (np.exp(terms.sign * where) - terms.strike), 0)
            paid += np.bincount(path, (vesting[block, 0] <= when) * pays * np.exp(-terms.rate * when), paths)

    before = 0.0
    for date, time in enumerate(times):
        span = np.clip(exits - before, 0, time - before)
        shock = (terms.drift - terms.vol**2 / 2) * span + terms.vol * np.sqrt(span) * rng.standard_normal(paths)
        new = y + terms.sign * shock
        if continuous and date:
            start, stop = barrier[:, [date - 1]], barrier[:, [date]]
            with np.errstate(invalid="ignore", divide="ignore"):
                chance = np.exp(-2 * np.maximum((start - y) * (stop - new), 0) / (terms.vol**2 * span))
            crossed = np.isfinite(start) & (span > 0) & (rng.random(paths) < chance)
            settle(crossed, before + span / 2, (start + stop) / 2)
        y = new
        settle(np.broadcast_to(exits <= time, ends.shape), exits, y)
        settle(y >= barrier[:, [date]], time, y)
        before = time
    ends[np.isnan(ends)] = terms.maturity
    return paid * terms.quantity / len(vesting), ends, exits > vesting
