"""A whole holding on a trinomial tree, with every subset of its blocks: plain NumPy that knows only the model."""

from typing import NamedTuple

import numpy as np
from exercise_twin import certain


class Block(NamedTuple):
    option: object
    """A Put or a Call: only its payoff and its maturity are read."""
    vesting: float = 0.0
    dates: tuple | None = None


def tree(market, gamma, steps, blocks, kept=(), awards=(), exit_rate=0.0, release_rate=0.0, earliest=0.0):
    """The bid in a market without jumps or dividends, and the blocks to exercise now. All dates must fall on steps."""
    end = max(claim.maturity for claim in (*kept, *awards, *(block.option for block in blocks)))
    dt, kappa = end / steps, gamma * (1 - market.corr**2)
    dx = market.vol * np.sqrt(3 * dt)
    half = int(6.5 * market.vol * np.sqrt(end) / dx)
    spots = np.append(market.spot * np.exp(dx * np.arange(-half, half + 1)), 0)
    drift = market.drift - market.corr * market.vol * market.sharpe + market.default_rate - market.vol**2 / 2
    mean, square = drift * dt / dx, 1 / 3 + (drift * dt / dx) ** 2
    chances = (square - mean) / 2, 1 - square, (square + mean) / 2
    sets = np.arange(2 ** len(blocks))
    holds = [(sets >> number & 1)[:, None] for number in range(len(blocks))]
    within = spots[:, None] * np.exp(dx * np.linspace(-0.495, 0.495, 100))  # so strikes need no nodes
    pays = [block.option.payoff(within).mean(axis=1) for block in blocks]
    legs = [
        (leg.maturity, leg.payoff(within).mean(axis=1), is_kept)
        for is_kept, some in enumerate((awards, kept))
        for leg in some
    ]
    values = np.zeros((len(sets) + 1, len(spots)))  # the last row is that of a holder who has left

    def happens(rate, values, target):
        if not rate:
            return values
        return certain(np.broadcast_arrays(values, target), (np.exp(-rate * dt), -np.expm1(-rate * dt)), gamma)

    for step in range(steps, -1, -1):
        time = step * dt
        growth, after = np.exp(market.rate * (end - time)), time + dt / 2
        if step < steps:
            values[:, 1:-2] = certain([values[:, :-3], values[:, 1:-2], values[:, 2:-1]], chances, kappa)
            values = happens(market.default_rate, values, values[:, -1:])
            alive = [
                (block.vesting < after, holds[n] * pays[n])
                for n, block in enumerate(blocks)
                if block.option.maturity > after
            ]
            values[:-1] = happens(
                exit_rate, values[:-1], values[-1] + growth * sum(paid for vested, paid in alive if vested)
            )
            unpaid = [
                sum(paid for date, paid, is_kept in legs if date > after and is_kept >= has_left) for has_left in (0, 1)
            ]
            values[:-1] = happens(
                release_rate * (after > earliest), values[:-1], growth * (unpaid[0] + sum(paid for _, paid in alive))
            )
            values[-1] = happens(release_rate * (after > earliest), values[-1], growth * unpaid[1])
        for date, paid, is_kept in legs:
            values[: None if is_kept else -1] += growth * paid * (abs(date - time) < dt / 2)
        for number, block in enumerate(blocks):
            dates = (time,) if block.dates is None else (*block.dates, block.option.maturity)
            if block.vesting < after < block.option.maturity + dt and min(abs(np.array(dates) - time)) < dt / 2:
                having = sets[sets >> number & 1 == 1]
                values[having] = np.maximum(values[having], values[having - 2**number] + growth * pays[number])
    best = values[:-1, half]
    now = [
        bool(paid[half] > 0 and best[-1] <= (best[-1 - 2**n] + growth * paid[half]) * (1 + 1e-12))
        for n, paid in enumerate(pays)
    ]
    return best[-1] / growth, now
