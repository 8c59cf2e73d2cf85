"""An `American` along paths: each block is exercised on the first date that finds the spot in its region."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.american import blocks_left, look_up
from lambertprice._engines.american.grants import LENGTH, RATE, SIGN, START, STRIKE, flat, grants_of
from lambertprice._engines.american.refining import untested
from lambertprice._engines.policy import Followed, Paths, Policy, settlement
from lambertprice._model.position import Position
from lambertprice.schedules import American

# One grid serves, with no extrapolation: trading on dates costs far more than these grids' errors. In the tests those
# are within 5e-5 of the notional for one position, and 5e-4 where every path needs its own solution.
_SHARED_LEVEL, _OWN_LEVEL = 24, 8
_NO_TIMES = np.empty(0)


class _Solution(NamedTuple):
    """One element on some dates. csrc/american/american.h describes the first four."""

    edges: Array
    nodes: Array
    frames: Array
    tables: Array
    discount: Array
    """From maturity to each date."""

    def on(self, dates: slice) -> _Solution:
        return _Solution(self.edges[dates], self.nodes, self.frames[dates], self.tables[dates], self.discount[dates])


def _latest(times: Array, events: Array) -> Array:
    """For each date, the latest of the events that are settled on it; -inf if there is none."""
    latest = np.full(times.shape, -np.inf)
    np.maximum.at(latest, (np.arange(len(times))[:, None], settlement(times, events)), np.nan_to_num(events))
    return latest


class AmericanPolicy(Policy):
    """With ``neutral``, the holder's boundary decides on exercise, and what is left is valued at zero risk aversion."""

    def __init__(self, held: Position, times: Array, *, neutral: bool) -> None:
        claim = cast(American, held.claim)
        self._grants = grants = grants_of(held)
        self._valued = grants_of(held._replace(risk_aversion=0.0)) if neutral else grants
        self._times = times = times.reshape(-1, times.shape[-1])
        self._vesting = flat(claim._vesting, held.shape, (grants.blocks,))

        # An event that is settled early is past on its date, so that date is read at the event's own time.
        listed = _NO_TIMES if claim._exercise_times is None else claim._exercise_times
        choice = _latest(times, np.concatenate([flat(listed, held.shape, listed.shape), times[:, -1:]], axis=1))
        self._read_at = np.maximum.accumulate(np.maximum(np.maximum(times, choice), _latest(times, self._vesting)), 1)
        if grants.any_time:
            self._choose_at, self._may_choose = self._read_at, np.diff(times, append=np.inf) > 0
        else:
            self._choose_at, self._may_choose = np.maximum.accumulate(np.maximum(choice, 0), 1), choice >= 0

        self._shared = None if held.shape else self._solve(0, slice(None), _SHARED_LEVEL)
        self.effort = 2.0 + (50_000 * grants.blocks / times.shape[-1] if held.shape else 0)

    def _solve(self, element: int, dates: slice, level: int) -> _Solution:
        grants, times = self._grants, self._times[element, dates]
        choose_at, read_at = self._choose_at[element, dates], self._read_at[element, dates]
        if not (grants.known[element] and grants.life[element] > 0):
            edges = np.full((len(times), grants.blocks, 4), np.inf)
            nothing = np.zeros((len(times), grants.blocks, 4))
            return _Solution(edges, np.linspace(-1e3, 1e3, 4), 0 * times, nothing, 0 * times)
        solver = grants.solver(element, wide=True)
        if self._valued is grants:
            _, edges, nodes, frames, tables = solver.record(level, choose_at, read_at)
        else:
            edges = solver.record(level, choose_at, _NO_TIMES)[1]
            _, _, nodes, frames, tables = self._valued.solver(element, wide=True).record(level, _NO_TIMES, read_at)
        edges[~self._may_choose[element, dates]] = np.inf
        stretches = grants.stretches[element]
        still_to_earn = np.cumsum((stretches[:, RATE] * stretches[:, LENGTH])[::-1])[::-1]
        interest = np.interp(times, np.append(stretches[:, START], grants.life[element]), np.append(still_to_earn, 0))
        return _Solution(edges, nodes, frames, tables, np.exp(-interest))

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        grants, spots = self._grants, paths.spots[:, dates]
        sign, relative = grants.terms[:, [SIGN]], spots / grants.spot[:, None]
        with np.errstate(divide="ignore"):
            y = np.ascontiguousarray(sign * np.log(relative))
        first = flat(grants.blocks if paths.blocks is None else paths.blocks, (len(spots),))
        ends, forfeited = self._ends(paths)
        over = np.arange(self._times.shape[-1])[dates] >= ends[:, None]

        left, value, slope = (np.empty_like(y) for _ in range(3))
        doubtful = np.broadcast_to(untested(grants), len(spots)).copy()
        for element in range(len(grants.size)):
            checkpoint(0)
            rows = slice(element, element + 1) if self._shared is None else slice(None)
            solved = self._solve(element, dates, _OWN_LEVEL) if self._shared is None else self._shared.on(dates)
            left[rows] = np.where(over[rows], 0, blocks_left(solved.edges, first[rows], y[rows]))
            side, moved = float(sign[element, 0]), y[rows] + sign[element] * paths.nudge[0]
            found = look_up(solved.nodes, solved.frames, solved.tables, side, moved, left[rows])
            value[rows], slope[rows] = found * solved.discount
            doubtful[rows] |= ((y[rows] - solved.frames > solved.nodes[-1]) & (left[rows] > 0)).any(axis=1)

        # The blocks that go are exercised if they are in the money, but for those that an exit finds unvested.
        gone = np.maximum(-np.diff(left, prepend=first[:, None]) - over * forfeited[:, None], 0)
        size = np.where(grants.known, grants.size, np.nan)[:, None]
        exercised = size * gone / grants.blocks * np.maximum(sign * (relative - grants.terms[:, [STRIKE]]), 0)
        blocks = (left[:, -1] if left.shape[-1] else first).astype(np.intp)
        return Followed(
            size * sign * slope, None, size * value if marks else None, exercised, blocks, int(doubtful.sum())
        )

    def _ends(self, paths: Paths) -> tuple[Any, Any]:
        """For each path, the number of the date on which the grant ends, and how many blocks are then unvested."""
        maturity = flat(self._times[:, -1], paths.spots.shape[:1])
        ending = last = maturity[:, None]
        if paths.exits is not None:
            ending = np.fmin(paths.exits[:, None], last)
        times = self._times if self._shared is None else self._times[0]
        return settlement(times, ending)[:, 0], (self._vesting > np.where(ending < last, ending, np.inf)).sum(axis=1)
