"""Dated futures for a policy that knows only one spot.

A unit that is due in τ is forecast as if the spot were S·(F/N)·e^(−rτ), where F is its contract's price and N the
front's. For a claim of one date that is exact. One of several dates is solved on the forward curve of the first date
asked for, and read at the spot that gives its pending units today's value.

In the model all contracts move together, so it gives only the total to hold. Each contract takes its own exposure at
zero risk aversion, on today's curve, and a share of what risk aversion changes, in proportion to its units' value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.neutral.following import NeutralPolicy
from lambertprice._engines.policy import Followed, FuturesPaths, Paths, Policy, settlement
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim, Portfolio, Stock
from lambertprice.market import AnyMarket, Curve
from lambertprice.schedules import Average

Solver: TypeAlias = Callable[[Position, Array], Policy]
"""Gives an engine's own policy, for a position and its times."""


def _times_of_fixings(claim: Claim) -> Array:
    """Each once, without 0. Where they differ by path, the first path's."""
    times = np.unique(np.concatenate([np.atleast_2d(each.fixings)[0] for each in claim._events.payments]))
    return np.asarray(times[np.diff(times, prepend=0.0) > SAME_DATE * times])


def on_forward_curve(held: Position, times: Array, futures: FuturesPaths, date: int = 0) -> AnyMarket:
    """The market in which each of the claim's dates has the forward that the futures give it on ``date``."""
    knots, paths = _times_of_fixings(held.claim), np.arange(len(futures.fronts))[:, None]
    if not knots.size:
        return held.market
    due = futures.fronts[paths, settlement(np.atleast_2d(times), knots)]
    contracts = np.clip(due, futures.fronts[:, date, None], futures.furthest[:, date, None]).astype(np.intp)
    logs = np.log(futures.forwards[paths, date, contracts % futures.forwards.shape[2]])
    slopes = (np.diff(logs, prepend=0.0) / np.diff(knots, prepend=0.0)).T - held.market._values.rate
    return held.market.replace(forward_slope=Curve(times=knots, values=slopes) if len(knots) > 1 else slopes[0])


def units_of(held: Position) -> Position:
    """A long stock on each of a claim's fixings, of the size of the legs that read it. Nothing in it reverts."""
    legs: list[Claim] = []
    for payment in held.claim._events.payments:
        options = (np.abs(leg._quantity) for leg in payment.payoff.legs if not leg._linear)
        size = sum(options, np.abs(payment.payoff._shares))
        unit = Stock(maturity=payment.date, quantity=size + 1e-100, dividends=False)
        legs.append(Average(claim=unit, fixings=payment.fixings) if payment.averaged else unit)
    return held._replace(claim=Portfolio(parts=tuple(legs)), market=held.market.replace(reversion=0.0, gap=0.0))


def shares_by_contract(by_contract: Array) -> Array:
    """Of the exposures of `units_of`, whose last axis counts the futures' columns. All 0 once nothing is pending."""
    total = by_contract.sum(axis=-1, keepdims=True)
    return np.asarray(by_contract / np.where(total > 0, total, 1))


def rolling_variance(policy: NeutralPolicy, paths: Paths, covariances: Array) -> Any:
    """What rolling adds to `NeutralPolicy.variance`, where a date's contract may not be held at first.

    The exposure that waits for the n-th further contract bears n roll yields. ``covariances`` has the mean product of
    two of those, by path and by how many rolls they are apart.
    """
    futures, lags = paths.futures, covariances.shape[1]
    assert futures is not None
    if not lags:
        return 0.0
    # As if all could be held, each contract gets a column of its own.
    first, last, rows = futures.fronts[:, :1], futures.fronts[:, -1:], np.arange(len(covariances))[:, None]
    columns = int((last - first).max()) + 1
    contracts = first + (np.arange(columns) - first) % columns
    listed = np.minimum(contracts, futures.furthest[:, :1]).astype(np.intp) % futures.forwards.shape[2]
    everything = FuturesPaths(futures.fronts, last, last, futures.forwards[rows, 0, listed][:, None])
    exposures = policy.opening(paths._replace(futures=everything))[1]
    further = futures.deepest[:, :1] + np.arange(1, lags + 1)
    due = np.where(further <= last, exposures[rows, further.astype(np.intp) % columns], 0)
    waiting = np.cumsum(due[:, ::-1], axis=1)[:, ::-1]
    by_lag = [
        (waiting[:, lag:] * waiting[:, : lags - lag]).cumsum(axis=1)[:, -1] * covariances[:, lag] for lag in range(lags)
    ]
    return np.maximum(2 * sum(by_lag) - by_lag[0], 0)


class _OnOneSpot(NamedTuple):
    held: Position
    policy: Policy
    paths: Paths
    """With the spots at which it is read."""
    shares: Array


class ForwardsPolicy(Policy):
    """It is for the one batch of paths that it first follows, since it is solved on their forward curve."""

    def __init__(self, held: Position, times: Array, solve: Solver, *, risk_averse: bool) -> None:
        """``solve`` gives the policy in a market without futures."""
        self.held, self.times, self.solve = held, times, solve
        self.shaped = risk_averse and not held.claim._one_date
        self.solved: _OnOneSpot | None = None

    def _on_one_spot(self, paths: Paths, date: int) -> _OnOneSpot:
        assert paths.futures is not None
        held, times, every_date = self.held, self.times, slice(0, paths.spots.shape[1])
        if self.shaped:
            held = held._replace(market=on_forward_curve(held, times, paths.futures, date))
        today = NeutralPolicy(units_of(self.held), times, in_futures=True).follow(paths, every_date).exposure
        as_solved = NeutralPolicy(units_of(held), times).follow(paths._replace(futures=None), every_date).exposure
        scale = np.divide(today.sum(axis=-1), as_solved, out=np.ones(as_solved.shape), where=as_solved > 0)
        scaled = Paths(paths.spots * scale, paths.hedge_prices * scale[..., None])
        return _OnOneSpot(held, self.solve(held, times).quicker(), scaled, shares_by_contract(today))

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        self.solved = self.solved or self._on_one_spot(paths._replace(nudge=(0.0, 0.0)), dates.start)
        held, policy, scaled, shares = self.solved
        scaled, shares = scaled._replace(nudge=paths.nudge), shares[:, dates]
        followed = policy.follow_nudged(scaled, dates, marks)
        exposure: Any = followed.exposure[..., None] * shares
        if self.shaped:
            exposure -= NeutralPolicy(held, self.times).follow(scaled, dates).exposure[..., None] * shares
            exposure += NeutralPolicy(self.held, self.times, in_futures=True).follow(paths, dates).exposure
        by_gap = None if followed.gap_exposure is None else followed.gap_exposure[..., None] * shares
        return followed._replace(exposure=exposure, gap_exposure=by_gap)
