"""A claim with Custom legs, and a batch of its positions as the integrand sees them.

S = m·e^(sz)    the final spot, for a standard normal z
H(S)            the payoff of the whole position, and G = dH/d(ln S)
κ               risk_aversion·(1 − corr²)
k = κH + z²/2
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Array, without_rounding
from lambertprice._base.payoffs import require_floor
from lambertprice._engines.adaptive.profile import LATTICE, LEAST_SPOT, MOST_SPOT, hidden_breaks, profile
from lambertprice._model.coefficients import Flat
from lambertprice._model.position import picked
from lambertprice.claims import Call, Claim, Custom, Put, Stock

CORE = 10.0
"""Undeclared breaks are looked for within so many deviations of the median."""
NUDGE = 2.0**-48
"""A spot this far from a break, relatively, is surely on its own side of it."""


def custom_legs(claim: Claim) -> list[Custom]:
    return [leg for leg in claim.legs if isinstance(leg, Custom)]


def log_growth(flat: Flat) -> Any:
    """ln(m/spot)"""
    return (flat.adjusted_drift - flat.vol * flat.vol / 2) * flat.maturity


def _scanned(m: Any, s: Any) -> tuple[Any, Any]:
    """The range of ln S in which a position takes account of undeclared breaks."""
    reach = CORE * s + 4 * LATTICE
    low, high = (np.clip(np.log(m) + side * reach, np.log(LEAST_SPOT), np.log(MOST_SPOT)) for side in (-1, 1))
    return low, high


class Payoff:
    """What all the positions of a call share."""

    def __init__(self, claim: Claim, flat: Flat, shape: Shape) -> None:
        self.shape = shape
        self.plain: list[Any] = [leg for leg in claim.legs if not isinstance(leg, Custom)]
        rising = [leg._quantity for leg in self.plain if isinstance(leg, Stock | Call)]
        self.profiles = [profile(leg, bool(np.any(sum(rising) < 0))) for leg in custom_legs(claim)]
        self.declared = np.unique([edge for leg in custom_legs(claim) for edge in leg.breaks])
        low, high = map(np.ravel, _scanned(flat.spot * np.exp(log_growth(flat)), flat.vol * np.sqrt(flat.maturity)))
        low, high = np.fmin.reduce(low), np.fmax.reduce(high)
        undeclared = [hidden_breaks(seen, low, high) for seen in self.profiles if low <= high]
        self.undeclared = np.unique(np.concatenate([[], *undeclared]))

    @property
    def edge_count(self) -> int:
        return len(self.plain) + self.declared.size + self.undeclared.size


class Elements:
    """Some positions, by their place in C order. An ``owner`` is an index into them, one for each row of spots."""

    def __init__(self, payoff: Payoff, picks: Any, flat: Flat, risk_aversion: Any) -> None:
        """``flat`` and ``risk_aversion`` are the picked ones."""
        self.payoff, self.picks, self.size = payoff, picks, picks.size
        zero = np.zeros(self.size)
        self.spot, self.growth = flat.spot + zero, log_growth(flat) + zero
        self.m, self.s = self.spot * np.exp(self.growth), flat.vol * np.sqrt(flat.maturity) + zero
        self.kappa = risk_aversion * (1 - flat.corr) * (1 + flat.corr) + zero
        self.quantities = [self._own(seen.leg._quantity) for seen in payoff.profiles]
        self.strikes = [self._own(leg._strike) for leg in payoff.plain if hasattr(leg, "strike")]

        # Beyond `top` the legs that end as lines are summed as one line, so that their slopes cancel exactly.
        customs = list(zip(payoff.profiles, self.quantities, strict=True))
        tops = [2 * strike for strike in self.strikes]
        tops += [np.maximum(seen.line, 100 * self.m) for seen, _ in customs if seen.line]
        self.top = np.max([zero, *tops], axis=0)
        slopes = [self._own(leg._quantity) for leg in payoff.plain if isinstance(leg, Stock | Call)]
        slopes += [quantity * seen.slope for seen, quantity in customs if seen.line]
        net, gross = sum(slopes, zero), sum(map(abs, slopes), zero)
        self.slope = without_rounding(net, gross, len(slopes))
        self.is_sloped = bool(self.slope.any())
        outgrown = sum((np.where(q > 0, q * seen.slope, 0) for seen, q in customs if not seen.line), zero)
        loses = (self.slope < 0) & ~(outgrown > -self.slope * (1 + 1e-9))
        for seen, quantity in customs:
            loses |= (quantity < 0) & (not seen.leg.bounded)
        self.unbounded = loses & (self.kappa > 0) & (self.s > 0)
        numbers = (*self.quantities, *self.strikes, *(self._own(leg._quantity) for leg in payoff.plain))
        self.known = ~np.isnan(sum(0 * column for column in (*flat, risk_aversion, *numbers)))
        self.centre = self.drop = self.soaring = zero

    def _own(self, values: Any) -> Any:
        return np.zeros(self.size) + picked(values, self.payoff.shape, self.picks)

    def settle_centre(self, owner: Any) -> None:
        """Record H at the median, which stands in where the function has no value, and how far H may drop below it."""
        spots = np.clip(self.m[owner, None], LEAST_SPOT, MOST_SPOT)
        paid = self.pays(owner, spots)
        self.refuse_missing(spots[np.isnan(paid)])
        self.centre = np.zeros(self.size)
        self.centre[owner] = paid[:, 0]
        self.drop = np.maximum(self.centre - self._lower_bound(), 0)
        self.soaring = self.centre + 16 * (abs(self.centre) + self.drop)

    def refuse_missing(self, spots: Array) -> None:
        for seen in self.payoff.profiles if spots.size else ():
            require_floor(seen(spots), spots)

    def _parts(self, owner: Any, spots: Array) -> Iterator[tuple[Any, Any]]:
        """Each term of H, and what cancelled within it."""
        held = np.minimum(spots, self.top[owner, None]) if self.payoff.plain else spots
        for seen, quantities in zip(self.payoff.profiles, self.quantities, strict=True):
            own_spots = held if seen.line else spots
            quantity, values = quantities[owner, None], seen(own_spots)
            hidden = abs(quantity) * seen.gross * np.minimum(own_spots, seen.top) * (values != 0) if seen.gross else 0.0
            yield quantity * values, hidden
        for leg in self.payoff.plain:
            own = leg._selected(lambda values, _: picked(values, self.payoff.shape, self.picks[owner, None]))
            yield own._pays(held), 0.0
        if self.is_sloped:
            yield self.slope[owner, None] * (spots - held), 0.0

    def pays(self, owner: Any, spots: Array) -> Any:
        """H, which is NaN where the function is."""
        return sum(part for part, _ in self._parts(owner, spots))

    def evaluate(self, owner: Any, spots: Array) -> tuple[Array, Array, Any]:
        """H, the size of its terms, and where the function had no value (None if nowhere)."""
        paid: Any = 0.0
        size: Any = 0.0
        for part, hidden in self._parts(owner, spots):
            paid, size = paid + part, size + (abs(part) + hidden)
        missing = np.isnan(paid)
        if not missing.any():
            return paid, size, None
        return np.where(missing, self.centre[owner, None], paid), np.where(missing, 0, size), missing

    def spots(self, owner: Any, z: Array, floor: Array, ceiling: Array) -> Array:
        """S for rows of z, each kept within its own piece."""
        spots = self.m[owner, None] * np.exp(self.s[owner, None] * z)
        return np.asarray(np.minimum(np.maximum(spots, floor[:, None]), ceiling[:, None]))

    def z_of(self, owner: Any, spots: Array) -> Any:
        return (np.log(spots / self.spot[owner, None]) - self.growth[owner, None]) / self.s[owner, None]

    def edges(self, owner: Any) -> Array:
        """For each owner a rising row of spots, from 0 to inf, between which H is taken to be smooth."""
        low, high = _scanned(self.m[owner, None], self.s[owner, None])
        undeclared, shared = self.payoff.undeclared, np.array([0, *self.payoff.declared, np.inf])
        near = np.where((low <= np.log(undeclared)) & (np.log(undeclared) <= high), undeclared, np.inf)
        columns = [np.tile(shared, (owner.size, 1)), near, *(strike[owner, None] for strike in self.strikes)]
        return np.sort(np.hstack(columns), axis=1)

    def _lower_bound(self) -> Any:
        """About the least that H can be, or less, leaving out a falling line beyond ``top``."""
        least: Any = 0.0
        for seen, quantity in zip(self.payoff.profiles, self.quantities, strict=True):
            least = least + np.where(quantity == 0, 0, quantity * np.where(quantity > 0, seen.least, seen.most))
        for leg in self.payoff.plain:
            unit = self.top if isinstance(leg, Stock | Call | Put) else 1
            least = least + np.minimum(self._own(leg._quantity), 0) * unit
        return least


def inside(low: Any, high: Any) -> tuple[Array, Array]:
    """The least and the greatest spot at which to evaluate the piece between two edges."""
    return np.clip(low * (1 + NUDGE), LEAST_SPOT, MOST_SPOT), np.clip(high * (1 - NUDGE), LEAST_SPOT, MOST_SPOT)
