"""A walk in the simpler form in which its peaks are searched for: a few dates, each with a payment on one number.

An average is no function of one step. Here it stands as the spot of a date with the same variance, which is right to
first order around a given path.
"""

from __future__ import annotations

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.walks import PAD, WalkPayoffs, cheapest_paths
from lambertprice._engines.legs import KINDS
from lambertprice._engines.walk import LOG_LARGEST, Integers, Walk
from lambertprice.claims import Stock

_DATES = 64  # with more observations than this, those within 1/_DATES of the largest variance share a date,
_RATIO = 1.25  # unless their variances differ by this factor
_SAME = 1e-6  # with fewer, only those this close do


def _sums_by(groups: Integers, values: Array) -> Array:
    return np.asarray(np.bincount(groups, values), dtype=np.float64)


def _random_parts(walk: Walk, z: Array) -> tuple[Array, Array]:
    """On the path of z: each observation less its known part, and each fixing's share of that."""
    y = np.clip(np.cumsum(walk.deviations * z), -LOG_LARGEST, LOG_LARGEST)
    parts = walk.weights * np.exp(y[walk.steps])
    sums = _sums_by(walk.owners, parts)
    return sums, parts / sums[walk.owners]


def _paid(walk: Walk, payoffs: WalkPayoffs, observed: Array) -> Array:
    paid = payoffs.on(observed)
    for observation in walk.customs:
        paid[observation] += walk.paid_by_customs(observation, observed[observation])
    return paid


def paid_on_path(walk: Walk, z: Array) -> float:
    """H on the path of z, without the walk's cash."""
    observed = np.repeat((walk.known + _random_parts(walk, z)[0])[:, None], PAD, axis=1)
    return float(_paid(walk, WalkPayoffs(walk), observed)[:, 0].sum())


def _from_the_end(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


def with_stocks_in_averages(walk: Walk) -> Walk:
    """The same payments, with stock that is held on every fixing of an average held on that average instead.

    A chain moves an average away from its fixings. Stock that covers a short call on it would be left behind.
    """
    fixings = np.searchsorted(walk.owners, np.arange(len(walk.known) + 1))
    leg_owners = np.repeat(np.arange(len(walk.known)), np.diff(walk.first_leg))
    shares = np.bincount(leg_owners, walk.legs[:, 1] * (walk.legs[:, 0] == KINDS[Stock]), len(walk.known))
    (spots,) = np.nonzero((np.diff(fixings) == 1) & (shares != 0))
    holder = dict(zip(walk.steps[fixings[spots]].tolist(), spots.tolist(), strict=True))
    moves = []
    for average in np.flatnonzero(np.diff(fixings) > 1) if holder else ():
        own = slice(fixings[average], fixings[average + 1])
        steps, repeats = np.unique(walk.steps[own], return_inverse=True)
        if all(step in holder for step in steps.tolist()):
            holders = np.array([holder[step] for step in steps.tolist()])
            each = _sums_by(repeats, walk.weights[own]) / walk.weights[fixings[holders]]  # shares in one average
            common = np.median([(shares[holders] / each).min(), (shares[holders] / each).max(), 0])
            shares[holders] -= common * each
            moves += [(average, common), *zip(holders, -common * each, strict=True)]
    if not moves:
        return walk
    owners, quantities = map(np.array, zip(*moves, strict=True))
    legs = np.r_[walk.legs, np.column_stack([np.full(len(moves), KINDS[Stock]), quantities, 0 * quantities])]
    order = np.argsort(leg_owners := np.r_[leg_owners, owners], kind="stable")
    first_leg = np.searchsorted(leg_owners[order], np.arange(len(walk.known) + 1))
    return walk._replace(legs=legs[order], first_leg=first_leg, cash=walk.cash - float(quantities @ walk.known[owners]))


class Chain:
    """The walk as a Brownian motion W that is read on a few dates: ln(an observation's random part) = base + W.

    A path is given by a *force* on each observation. It moves each step's mean by the forces times the observations'
    sensitivities to that step, which is the cheapest way to move them.
    """

    def __init__(self, walk: Walk, payoffs: WalkPayoffs, shares: Array, forces: Array) -> None:
        self.walk, self.payoffs, self.shares = walk, payoffs, shares
        reached = np.cumsum(walk.deviations**2)[walk.steps]
        since = np.where(np.diff(walk.owners, prepend=-1) > 0, reached, np.diff(reached, prepend=0))
        to_come = 1 - (np.cumsum(shares) - shares - walk.owners)
        variances = _sums_by(walk.owners, since * to_come**2)

        self.order, starts, opened = np.argsort(variances, kind="stable"), [], 0.0
        gap = variances.max() * (1 / _DATES if len(variances) > _DATES else _SAME)
        for at, variance in enumerate(variances[self.order].tolist()):
            if variance >= min(opened + gap, opened * _RATIO):
                starts.append(at)
                opened = variance
        self.starts, self.counts = starts, np.diff([*starts, len(variances)])
        self.date_of = np.empty_like(self.order)
        self.date_of[self.order] = np.repeat(np.arange(len(starts)), self.counts)
        self.deviations = np.sqrt(self.by_date(variances) / self.counts)
        self.steps = np.diff(self.deviations**2, prepend=0)
        self.spans = np.maximum.reduceat(variances[self.order], starts) - variances[self.order][starts]
        self.path = self.path_of(forces)
        self.sums = _random_parts(walk, self.shift(forces))[0]

    @classmethod
    def at_rest(cls, walk: Walk) -> Chain:
        """Through the path of the medians."""
        return cls(walk, WalkPayoffs(walk), _random_parts(walk, 0 * walk.deviations)[1], np.zeros(len(walk.known)))

    def by_date(self, values: Array) -> Array:
        return np.add.reduceat(values[self.order], self.starts)

    def path_of(self, forces: Array) -> Array:
        """W on each date."""
        return np.cumsum(_from_the_end(self.by_date(forces)) * self.steps)

    def shift(self, forces: Array) -> Array:
        """The walk's own normals."""
        walk = self.walk
        return np.asarray(walk.deviations * _from_the_end(_sums_by(walk.steps, forces[walk.owners] * self.shares)))

    def around(self, forces: Array) -> Chain:
        """The chain through the path of ``forces``. Its shares move halfway to that path's, so that they settle."""
        shares = (self.shares + _random_parts(self.walk, self.shift(forces))[1]) / 2
        return Chain(self.walk, self.payoffs, shares, forces)

    def forces(self, path: Array) -> Array:
        slopes = np.diff(path, prepend=0) / self.steps
        return np.asarray((-np.diff(slopes, append=0) / self.counts)[self.date_of])

    def observed(self, offsets: Array) -> Array:
        """Each observation, where its date's W lies so many deviations from the chain's own path.

        ``offsets`` is one row for all dates, or a row for each.
        """
        growth = np.exp(np.clip(self.deviations[:, None] * offsets, -LOG_LARGEST, LOG_LARGEST))
        return np.asarray(self.walk.known[:, None] + self.sums[:, None] * growth[self.date_of])

    def offsets_to(self, logs: Array) -> Array:
        """The offset on each date at which the observations' random parts have these logarithms, or nearly."""
        return np.asarray(self.by_date(logs - np.log(self.sums)) / self.counts / self.deviations)

    def logs_on(self, path: Array) -> Array:
        """The logarithms of the observations' random parts, on a path of W."""
        return np.asarray(np.log(self.sums) + (path - self.path)[self.date_of])

    def paid_on(self, observed: Array) -> Array:
        """By each observation, on a row of its values."""
        return _paid(self.walk, self.payoffs, observed)

    def paid(self, offsets: Array) -> Array:
        """On each date, less what is paid at the middle offset."""
        paid = self.by_date(self.paid_on(self.observed(offsets)))
        return np.asarray(paid - paid[:, offsets.shape[-1] // 2, None])


class Search:
    """The least k of a path through each of some places on each date, which lie around the chain's own path."""

    def __init__(self, chain: Chain, offsets: Array, costs: Array) -> None:
        self.places = chain.path[:, None] + chain.deviations[:, None] * offsets
        self.least, self._before, self._after = cheapest_paths(self.places, costs, chain.steps)
        self.best = self.through(0, int(np.argmin(self.least[0])))

    def through(self, date: int, place: int) -> list[int]:
        """The places of the cheapest path through one."""
        earlier, later = [place], [place]
        for at in range(date, 0, -1):
            earlier.append(self._before[at, earlier[-1]])
        for at in range(date, len(self.places) - 1):
            later.append(self._after[at, later[-1]])
        return earlier[::-1] + later[1:]

    def along(self, values: Array, places: list[int]) -> Array:
        return values[np.arange(len(places)), places]
