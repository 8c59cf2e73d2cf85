"""From a policy to a strategy's targets, along whole paths.

Arrays here have their dates first and then their paths, so that a date broadcasts with a position that has an element
for each path. What all paths share has a length of 1 on that axis.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines import supports, value
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.policy import Followed, Integers, Paths, Policy
from lambertprice._model.coefficients import averages, growth
from lambertprice._model.hedge import hedge_loading, merton_term
from lambertprice._model.position import Position
from lambertprice._trading.strategy import Strategy, policy_along
from lambertprice.claims import Claim

_NUDGE = 1e-4  # in ln(price). A slope is then off by (nudge/smoothness)²/6, and by 1e4 times the exposure's own error
_UNSCALED = np.ones((1, 1, 1))


class Targets(NamedTuple):
    """What a strategy wants on a run of dates."""

    cash: Array
    """(dates, paths, assets)"""
    half_widths: Array
    """(dates, paths, assets): of the automatic band, at a cost of 1."""
    exercised: Array | None
    """(dates, paths): what exercise pays. The last run of dates has a further row, for maturity."""
    blocks: Integers | None
    doubtful: int
    shares: Array | None = None
    """(dates, paths, assets): how one amount that a user's function asks for is spread over dated futures."""


def _is_long(claim: Claim) -> bool:
    """Whether every leg is, so that the loss surely has a bound."""
    return all(np.all(leg._quantity >= 0) for payment in claim._events.payments for leg in payment.payoff.legs)


def _best_hedge(held: Position) -> tuple[Position, PolicyMethod]:
    """The exact hedge where there is one, and else that of least variance."""
    if not supports(held, "exact"):
        return held, "mean_variance"
    if _is_long(held.claim):
        return held, "exact"
    gamma = held.risk_aversion * (value(held).price != -np.inf)
    return held._replace(risk_aversion=gamma if held.shape else float(gamma)), "exact"


def offset(loadings: Array, exposure: Any, gap_exposure: Array | None) -> Array:
    """`offsetting_hedge`, in the memory of ``exposure`` if it fits: along paths, new arrays cost more than the sums."""
    shape = np.broadcast_shapes(loadings.shape, exposure.shape)
    hedge: Array = exposure if shape == exposure.shape else np.broadcast_to(exposure, shape).copy()
    if gap_exposure is None:
        return np.multiply(hedge, loadings, out=hedge)
    hedge += gap_exposure
    hedge *= loadings
    hedge += gap_exposure
    return hedge


class Hedger:
    """A strategy for a position whose shape is ``()`` or ``(paths,)``. ``times`` is ``(dates, 1)`` or that of paths."""

    def __init__(self, held: Position, strategy: Strategy, times: Array) -> None:
        self.held, self.strategy, self.times = held, strategy, times
        self.exercises = bool(held.claim._events.exercisable)
        self.policy: Policy | None = None
        if strategy.name == "rule" and not self.exercises:
            hedged, method = _best_hedge(held)
            self.policy = self._policy(hedged, method)
        elif strategy.name == "one_for_one" and not held.market._lognormal:  # a desk with no model forecasts nothing
            plain = held._replace(market=held.market.replace(reversion=0.0, gap=0.0, drift_sd=0.0))
            self.policy = self._policy(plain, "mean_variance")
        elif strategy.method or self.exercises:
            self.policy = self._policy(held, strategy.method or "exact")

    def _policy(self, held: Position, method: PolicyMethod) -> Policy:
        return policy_along(held, self.times, method)

    def quickened(self) -> Hedger:
        """Hedge by `Policy.quicker` from now on."""
        self.policy = self.policy and self.policy.quicker()
        return self

    def loadings(self, dates: slice) -> Array:
        """The hedge in each asset for each unit of exposure."""
        if self.strategy.name == "one_for_one":
            return np.array([-1.0])
        return hedge_loading(self.held.market, self.times[dates])

    def _hedge(self, followed: Followed, paths: Paths, dates: slice) -> Array:
        count, loadings = dates.stop - dates.start, self.loadings(dates)
        exposure, by_gap = (None if each is None else each.T[:count, :, None] for each in followed[:2])
        return offset(loadings, exposure, by_gap)

    def targets(self, paths: Paths, dates: slice, auto: bool) -> Targets:
        """The half-widths are worked out only for ``auto``."""
        nothing = np.zeros((dates.stop - dates.start, 1, 1))
        if self.policy is None:
            return Targets(nothing, _UNSCALED, None, None, 0)
        to_maturity = self.exercises and dates.stop == len(self.times) - 1
        followed = self.policy.follow(paths, slice(dates.start, dates.stop + to_maturity))
        targets, half_widths = nothing, _UNSCALED
        if self.strategy.method:
            targets = self._hedge(followed, paths, dates)
            if self.strategy.speculates:
                targets = targets + self._speculation(paths, dates, targets.shape[-1])
            if auto:
                half_widths = self._half_widths(self.policy, paths, dates, targets.sum(axis=-1))[..., None]
        exercised = None if followed.exercised is None else followed.exercised.T
        return Targets(targets, half_widths, exercised, followed.blocks, followed.doubtful)

    def _speculation(self, paths: Paths, dates: slice, assets: int) -> Any:
        return merton_term(self.held, self.times[dates])

    def _slope(self, policy: Policy, paths: Paths, dates: slice, spot: float, hedge: float) -> Array:
        """Of the target, along a direction in (ln spot, ln hedge price), by a central difference."""

        def nudged(step: float) -> Array:
            moved = paths._replace(nudge=(step * spot, step * hedge))
            return np.asarray(self._hedge(policy.follow_nudged(moved, dates), paths, dates).sum(axis=-1))

        return (nudged(_NUDGE) - nudged(-_NUDGE)) / (2 * _NUDGE)

    def _half_widths(self, policy: Policy, paths: Paths, dates: slice, target: Array) -> Array:
        """(3A/(2γe^(rτ)σ²))^(1/3), where A is the variance rate at which the holding strays from its target Π.

        With Π′ the slope in ln(spot) and Πₚ that in ln(hedge price), A = (ρηΠ′ + σΠₚ − σΠ)² + (1 − ρ²)η²Π′².
        """
        market, times = self.held.market, self.times[dates]
        slope = self._slope(policy, paths, dates, 1, 0)
        own_slope: Any = 0.0
        if market._has.reversion or market._has.drift_sd:
            own_slope = self._slope(policy, paths, dates, 0, 1)
        ratio, unhedged = (
            mean[..., 0]
            for mean in averages(
                market, times, times, lambda now: (now.hedge_ratio, now.unhedged_share * (now.vol / now.hedge_vol) ** 2)
            )
        )
        straying = (ratio * slope + own_slope - target) ** 2 + unhedged * slope**2  # A/σ²
        to_maturity = growth(market, times, self.held.claim._maturity)
        return np.asarray(np.cbrt(1.5 * straying / (self.held.risk_aversion * to_maturity)))
