"""One position on several dates or on averages, as `lmc` and `dmc` sample it.

Under the minimal martingale measure the spot on each date is its median times e^y, where y is a driftless walk.
Legs pay on *observations*: a known amount plus a weighted sum of e^y over some steps of the walk. A spot on one date is
the simplest, and an average the other kind. The bid is −discount·ln(E e^(−κH))/κ, with H the sum of the payments, each
grown to the last date.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array
from lambertprice._engines.legs import KINDS, kind_of
from lambertprice._model.dividends import reinvested
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Call, Claim, Custom, Put, Stock

Integers: TypeAlias = NDArray[np.intp]

CERTAIN = 1e-60  # a variance below this is none
LOG_LARGEST = 230.0  # a median, or a path from it, is cut off at this growth of ln(spot): 1e±100
_MOST_VARIANCE = 1e6
_MOST_SIZE = 1e150  # of a payment at its median, and of κ times that: their squares are taken
_CANCELLED = 1e-12  # slopes that sum to less than this share of their sizes sum to zero


class Walk(NamedTuple):
    dates: Array
    """On which each step ends."""
    deviations: Array
    """Of each step. All are positive."""
    known: Array
    """Of each observation."""
    owners: Integers
    """For each fixing, its observation. Fixings are in the order of these, and then of their steps."""
    steps: Integers
    weights: Array
    legs: Array
    """A row of kind, quantity and strike for each piecewise-linear leg, in the order of their observations."""
    first_leg: Integers
    """Of each observation, and then their count."""
    customs: dict[int, list[tuple[Custom, float]]]
    """The Custom legs of the observations that have any, with their quantities."""
    cash: float
    """What is paid on observations that are certain."""
    kappa: float
    discount: float

    @property
    def has_averages(self) -> bool:
        return len(self.owners) > len(self.known)

    @property
    def has_options(self) -> bool:
        """Whether anything is paid that is not linear. A strike below the known part of an average is out of reach."""
        _, quantities, strikes = self.legs.T
        return bool(self.customs or np.any(quantities[strikes > np.repeat(self.known, np.diff(self.first_leg))]))

    @property
    def overflows(self) -> bool:
        """Whether its payments are too large to sample, or its spots too small."""
        kinds, quantities, strikes = self.legs.T
        spot = np.max(self.known + np.bincount(self.owners, self.weights), initial=1.0)
        units = np.where(kinds == KINDS[Put], np.maximum(strikes, spot), spot)
        size = abs(quantities) @ units + sum(abs(held) for legs in self.customs.values() for _, held in legs)
        return not (max(size, spot) * max(self.kappa, 1) < _MOST_SIZE and self.weights.min() > 1e-300)

    def paid_by_customs(self, observation: int, observed: Array) -> Array:
        with np.errstate(all="ignore"):
            paid = sum(quantity * leg._unit(observed) for leg, quantity in self.customs[observation])
        return np.asarray(np.clip(paid, -1e150, 1e150))

    def first_unbounded_loss(self) -> float | None:
        """The first date whose loss has no bound, if that makes the bid −inf. The spot can spike on one date alone."""
        if not (self.kappa > 0 and self.dates.size):
            return None
        kinds, quantities, _ = self.legs.T
        rising = np.where((kinds == KINDS[Stock]) | (kinds == KINDS[Call]), quantities, 0)
        owners = np.repeat(np.arange(len(self.known)), np.diff(self.first_leg))
        net, gross = (
            np.bincount(self.steps, np.bincount(owners, slopes, len(self.known))[self.owners] * self.weights)
            for slopes in (rising, abs(rising))
        )
        loses = net < -_CANCELLED * gross
        for observation, legs in self.customs.items():
            loses[self.steps[self.owners == observation]] |= any(held < 0 and not leg.bounded for leg, held in legs)
        return float(self.dates[loses][0]) if loses.any() else None


class _Observation(NamedTuple):
    times: Array
    fixed: Array
    legs: list[tuple[Claim, float]]
    """Each with the time at which it pays."""


def _observations(claim: Claim) -> list[_Observation]:
    on_averages, by_date = [], dict[float, _Observation]()
    for payment in (payment for leg in claim.legs for payment in leg._events.payments):
        legs = [(leg, float(payment.date)) for leg in payment.payoff.legs]
        if payment.averaged:
            on_averages.append(_Observation(payment.fixings, payment.fixed, legs))
        else:
            by_date.setdefault(payment.fixings.item(), _Observation(payment.fixings, payment.fixed, [])).legs.extend(
                legs
            )
    return [*by_date.values(), *on_averages]


def walk_of(held: Position) -> Walk | None:
    """The walk of a position of shape (), with a constant correlation. None if a number is missing or overflows."""
    market, maturity = held.market, float(held.claim._maturity)
    observations = _observations(reinvested(held.claim, market))
    legs = [(number, *leg) for number, one in enumerate(observations) for leg in one.legs]
    times = np.concatenate([one.times for one in observations])
    owners = np.repeat(np.arange(len(observations)), [len(one.times) for one in observations])
    counts = np.array([len(one.times) + len(one.fixed) for one in observations])

    ahead = TimeGrid(market, 0.0, times)
    growth, variances, kappa = ahead.growth, ahead.variance, float(held.risk_aversion * ahead.unhedged_share)
    weights = held.spot * np.exp(np.clip(growth - variances / 2, -LOG_LARGEST, LOG_LARGEST)) / counts[owners]
    interest = TimeGrid(market, np.array([0.0, *(paid_at for _, _, paid_at in legs)]), maturity).interest
    quantities = np.array([leg._quantity for _, leg, _ in legs]) * np.exp(interest[1:])
    strikes = np.array([leg._strike for _, leg, _ in legs], dtype=np.float64)
    random = variances > CERTAIN
    known = np.array([one.fixed.sum() for one in observations]) / counts
    known += np.bincount(owners, np.where(random, 0, weights))
    if not np.isfinite(kappa + weights.sum() + known.sum() + abs(quantities).sum() + strikes.sum()):
        return None
    if not (abs(interest[0]) < LOG_LARGEST and variances.max() < _MOST_VARIANCE):
        return None

    # Dates with no variance between them share a step, and an observation with no step is cash.
    levels = np.unique(variances[random])
    levels = levels[np.diff(levels, prepend=0) > 2 * SAME_DATE * levels]
    steps = np.searchsorted(levels, variances[random], side="right") - 1
    dates = np.full(len(levels), maturity)
    np.minimum.at(dates, steps, times[random])
    live, owners = np.unique(owners[random], return_inverse=True)
    numbers = {old: new for new, old in enumerate(live.tolist())}
    cash, rows, customs = 0.0, [], dict[int, list[tuple[Custom, float]]]()
    for (old, leg, _), quantity, strike in zip(legs, quantities.tolist(), strikes.tolist(), strict=True):
        if old not in numbers:
            cash += quantity * float(leg._unit(known[old]))  # type: ignore[attr-defined]
        elif not isinstance(leg, Custom):
            rows.append((numbers[old], kind_of(leg), quantity, strike))
        elif quantity:
            customs.setdefault(numbers[old], []).append((leg, quantity))
    table = np.array(rows, dtype=np.float64).reshape(-1, 4)
    return Walk(
        dates=dates,
        deviations=np.sqrt(np.diff(levels, prepend=0)),
        known=known[live],
        owners=owners,
        steps=steps,
        weights=weights[random],
        legs=table[:, 1:].copy(),
        first_leg=np.searchsorted(table[:, 0], np.arange(len(live) + 1)),
        customs=customs,
        cash=cash,
        kappa=kappa,
        discount=math.exp(-interest[0]),
    )
