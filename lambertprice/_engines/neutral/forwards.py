"""Dated futures for a policy that knows only one spot.

A unit that is due in τ is forecast as if the spot were S·(F/N)·e^(−rτ), where F is its contract's price and N the
front's. For a claim of one date that is exact. One of several dates is solved on the forward curve of the first date
asked for, and read at the spot that gives its pending units today's value. That leaves out changes in the curve's
shape, so it is solved again on each date on which those could cost the hedge `_TOLERANCE`.

In the model all contracts move together, so it gives only the total to hold. Each contract takes its own exposure at
zero risk aversion, on today's curve, and a share of what risk aversion changes, in proportion to its units' value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._engines.neutral.following import NeutralPolicy
from lambertprice._engines.policy import Followed, FuturesPaths, Integers, Paths, Policy, settlement
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import SAME_DATE, Claim, Portfolio, Stock
from lambertprice.market import AnyMarket, Curve
from lambertprice.schedules import Average

Solver: TypeAlias = Callable[[Position, Array], Policy]
"""Gives an engine's own policy, for a position and its times."""

_TOLERANCE = 1e-3  # of the notional
_OPTION_SENSITIVITY = 0.25  # see `_error_rates`. On heating oil, errors were at most a fifth of what it allows
_SOLVED_TOGETHER = 256  # curves, at least


def _times_of_fixings(claim: Claim) -> Array:
    """Each once, without 0. Where they differ by path, the first path's."""
    times = np.unique(np.concatenate([np.atleast_2d(each.fixings)[0] for each in claim._events.payments]))
    return np.asarray(times[np.diff(times, prepend=0.0) > SAME_DATE * times])


def _log_forwards(futures: FuturesPaths, dates: Integers, contracts: Array) -> Array:
    """Of contracts on dates, over the front's. Both broadcast, with a first axis for the paths."""
    paths = np.arange(len(futures.fronts)).reshape(-1, *[1] * (contracts.ndim - 1))
    listed = np.clip(contracts, futures.fronts[paths, dates], futures.furthest[paths, dates]).astype(np.intp)
    return np.asarray(np.log(futures.forwards[paths, dates, listed % futures.forwards.shape[2]]))


def on_forward_curve(held: Position, times: Array, futures: FuturesPaths, date: int | Integers = 0) -> AnyMarket:
    """The market in which each of the claim's dates has the forward that the futures give it on a path's ``date``."""
    knots, paths = _times_of_fixings(held.claim), np.arange(len(futures.fronts))[:, None]
    if not knots.size:
        return held.market
    due = futures.fronts[paths, settlement(np.atleast_2d(times), knots)]
    logs = _log_forwards(futures, np.reshape(date, (-1, 1)), due)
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


def _error_rates(held: Position, pending: Array) -> Array:
    """(paths, dates): the exposure's error, over the notional, that a unit of change in the curve's shape may cause.

    ``pending`` is the value of the units that are not yet fixed. Risk aversion tilts the drift of ln(spot) by
    κ·pending·vol², where κ is the risk aversion to what cannot be hedged. A stock's exposure changes by that tilt over
    its life, and by less than itself. An option's changes by the tilt over vol², however near its expiry. The slope
    of a digital or a `Custom` has no bound.
    """
    legs = [leg for payment in held.claim._events.payments for leg in payment.payoff.legs]
    if any(leg._jumps or leg._functions for leg in legs):
        return np.where(pending > 0, 1e300, 0.0)
    life = TimeGrid(held.market, 0.0, held.claim._maturity)
    risk = np.reshape(held.risk_aversion * life.unhedged_share, (-1, 1)) * pending
    rates = np.minimum(risk * np.reshape(life.variance, (-1, 1)), 1.0)
    if not held.claim._linear:
        rates += _OPTION_SENSITIVITY * risk
    return np.asarray(rates * pending / np.maximum(pending[:, :1], 1e-300))


def _curve_dates(held: Position, times: Array, futures: FuturesPaths, pending: Array, dates: slice) -> Integers:
    """(paths, dates): the date on whose curve each date's hedge is solved.

    The change in shape is the range of the changes in ln(forward), over the contracts that have fixings to come.
    """
    numbers, paths = np.arange(dates.start, dates.stop), np.arange(len(pending))[:, None]
    fixed_on = settlement(np.atleast_2d(times), np.append(_times_of_fixings(held.claim), times.max()))
    fixed_on = np.broadcast_to(fixed_on, (len(paths), fixed_on.shape[1]))
    first = futures.fronts[:, dates.start, None]
    ranks = np.maximum(futures.fronts[paths, fixed_on] - first, 0).astype(np.intp)
    needed_until = np.zeros((len(paths), ranks.max() + 1), dtype=np.intp)
    np.maximum.at(needed_until, (paths, ranks), fixed_on)
    contracts = (first + np.arange(needed_until.shape[1]))[:, None]
    is_needed = numbers[:, None] < needed_until[:, None]
    if any(each.averaged and not each.payoff._linear for each in held.claim._events.payments):
        is_needed |= contracts == futures.fronts[:, dates, None]  # it gives the prices that are fixed meanwhile
    logs = np.ascontiguousarray(_log_forwards(futures, numbers[:, None], contracts).transpose(1, 2, 0))
    needed, rates = np.where(is_needed.transpose(1, 2, 0), logs, np.nan), _error_rates(held, pending)[:, dates].T
    curve_dates, solved = np.full(rates.shape, dates.start), logs[0].copy()
    for ahead in range(1, len(numbers)):
        moves = needed[ahead] - solved
        is_stale = (np.fmax.reduce(moves) - np.fmin.reduce(moves)) * rates[ahead] > _TOLERANCE
        np.copyto(solved, logs[ahead], where=is_stale)
        curve_dates[ahead, is_stale] = numbers[ahead]
    return np.maximum.accumulate(curve_dates).T


class _OnOneSpot(NamedTuple):
    held: Position
    times: Array
    policy: Policy
    paths: Paths
    """With the spots at which it is read."""

    def follow(self, nudge: tuple[float, float], dates: slice, marks: bool, less_neutral: bool) -> Followed:
        paths = self.paths._replace(nudge=nudge)
        followed = self.policy.follow_nudged(paths, dates, marks)
        if not less_neutral:
            return followed
        neutral = NeutralPolicy(self.held, self.times).follow(paths, dates)
        return followed._replace(exposure=followed.exposure - neutral.exposure)


class ForwardsPolicy(Policy):
    """It is for the one batch of paths that it first follows, since it is solved on their forward curves."""

    def __init__(self, held: Position, times: Array, solve: Solver, *, risk_averse: bool) -> None:
        """``solve`` gives the policy in a market without futures."""
        self.held, self.times, self.solve = held, times, solve
        self.shaped = risk_averse and not held.claim._one_date
        self.solved: tuple[Array, _OnOneSpot] | None = None

    def _on_one_spot(
        self, held: Position, times: Array, paths: Paths, pending: Array, curve_dates: Integers, stop: int
    ) -> _OnOneSpot:
        """Each path is solved on its own date, and may be read from then until ``stop``. Earlier fixings stay true."""
        assert paths.futures is not None
        dates, scale = slice(int(curve_dates.min()), stop), np.ones(pending.shape)
        if self.shaped:
            held = held._replace(market=on_forward_curve(held, times, paths.futures, curve_dates))
        as_solved = NeutralPolicy(units_of(held), times).follow(Paths(*paths[:2]), dates).exposure
        is_read = (as_solved > 0) & (np.arange(dates.start, stop) >= curve_dates[:, None])
        np.divide(pending[:, dates], as_solved, out=scale[:, dates], where=is_read)
        scaled = Paths(paths.spots * scale, paths.hedge_prices * scale[..., None])
        return _OnOneSpot(held, times, self.solve(held, times).quicker(), scaled)

    def _solve_again(self, paths: Paths, pending: Array, dates: slice, first: Followed) -> Followed:
        """Mends the exposures of the ``first`` solution, on the dates on which its curve is stale."""
        assert paths.futures is not None
        curve_dates, doubtful = _curve_dates(self.held, self.times, paths.futures, pending, dates), first.doubtful
        aheads, all_rows = np.nonzero(np.diff(curve_dates, prepend=dates.start).T)
        for low, high in spans(len(aheads), max(len(pending), _SOLVED_TOGETHER)):
            rows, solved_on = all_rows[low:high], aheads[low:high] + dates.start
            solutions, served = np.nonzero(curve_dates[rows] == solved_on[:, None])
            read = slice(int(solved_on[0]), dates.start + int(served.max()) + 1)
            times = (
                self.times[rows]
                if self.times.strides[0]
                else np.broadcast_to(self.times[0], (len(rows), len(pending.T)))
            )
            futures = FuturesPaths._make(each[rows] for each in paths.futures)
            some = Paths(paths.spots[rows], paths.hedge_prices[rows], futures=futures)
            solved = self._on_one_spot(self.held.take(rows), times, some, pending[rows], solved_on, read.stop)
            followed = solved.follow(paths.nudge, read, False, True)
            for mended, fresh in zip(first[:2], followed[:2], strict=True):
                if mended is not None and fresh is not None:
                    mended[rows[solutions], served] = fresh[solutions, served + dates.start - read.start]
            doubtful = max(doubtful, min(followed.doubtful, len(np.unique(rows))))
            checkpoint(0)
        return first._replace(doubtful=doubtful)

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        if self.solved is None:
            count, stop = paths.spots.shape
            units = NeutralPolicy(units_of(self.held), self.times, in_futures=True)
            today = units.follow(paths._replace(nudge=(0.0, 0.0)), slice(0, stop)).exposure
            first = np.full(count, dates.start)
            self.solved = today, self._on_one_spot(self.held, self.times, paths, today.sum(axis=-1), first, stop)
        today, solved = self.solved
        followed, shares = solved.follow(paths.nudge, dates, marks, self.shaped), shares_by_contract(today[:, dates])
        if self.shaped:
            followed = self._solve_again(paths, today.sum(axis=-1), dates, followed)
        exposure: Any = followed.exposure[..., None] * shares
        if self.shaped:
            exposure += NeutralPolicy(self.held, self.times, in_futures=True).follow(paths, dates).exposure
        by_gap = None if followed.gap_exposure is None else followed.gap_exposure[..., None] * shares
        return followed._replace(exposure=exposure, gap_exposure=by_gap)
