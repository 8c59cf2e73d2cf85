"""A holding along paths: each block is exercised on the first date that finds the spot in its region."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint
from lambertprice._core.american import look_up, rows_along
from lambertprice._engines.american.holding import SolverInput, holding_of
from lambertprice._engines.american.losses import loses_without_bound_on
from lambertprice._engines.american.periods import LENGTH, RATE, START, flat
from lambertprice._engines.american.positions import DATE, VESTING, positions_of
from lambertprice._engines.american.refining import affordable_level, untested
from lambertprice._engines.american.sets import Rows
from lambertprice._engines.policy import Followed, Paths, Policy, settlement
from lambertprice._engines.valuation import Query
from lambertprice._model.position import Position

# One grid serves, with no extrapolation: trading on dates costs far more than these grids' errors. In the tests those
# are within 5e-5 of the notional for one position, and 5e-4 where every path needs its own solution.
_SHARED_LEVEL, _OWN_LEVEL = 24, 8
_NO_TIMES = np.empty(0)


class _Solution(NamedTuple):
    """One element on some dates. csrc/american/american.h describes the arrays."""

    holding: SolverInput
    nodes: Array
    regions: Array
    expiries: Rows
    frames: Array
    tables: Array
    money: Array
    """What the tables' unit is worth on each date."""

    def on(self, dates: slice) -> _Solution:
        return _Solution(self.holding, self.nodes, *(array[dates] for array in self[2:]))  # type: ignore[arg-type]


class _Ending(NamedTuple):
    """How each path ends. A date that never comes lies beyond the last."""

    leaves_on: Any
    released_on: Any
    unvested_after: Array
    """The time after which what vests is lost."""

    def of(self, paths: slice) -> _Ending:
        return _Ending(*(array[paths] for array in self))


def _latest(times: Array, events: Array) -> Array:
    """For each date, the latest of the events that are settled on it; -inf if there is none."""
    latest, events = np.full(times.shape, -np.inf), np.minimum(np.nan_to_num(events), times[:, -1:])
    np.maximum.at(latest, (np.arange(len(times))[:, None], settlement(times, events)), events)
    return latest


def _payments(
    holding: SolverInput, spots: Array, rows: Rows, first: Rows, unvested_after: Array, is_exit: Any
) -> Array:
    """The blocks that go are exercised if they are in the money, but for those that an exit finds unvested."""
    earlier = np.concatenate([first[:, None], rows[:, :-1]], axis=1)[:, : rows.shape[1]]
    paths, dates = np.nonzero(rows != earlier)
    gone = holding.sets.held[earlier[paths, dates]] - holding.sets.held[rows[paths, dates]]
    paid, exits = 0 * spots, np.where(is_exit[paths, dates], unvested_after[paths], np.inf)
    for blocks, series in zip(gone.T, holding.series, strict=True):
        lost = series.blocks - np.searchsorted(holding.vesting[series.places], exits, "right")
        each = series.size * np.maximum(series.sign * (spots[paths, dates] - series.strike), 0)
        paid[paths, dates] += np.maximum(blocks - lost, 0) * each
    return paid


class AmericanPolicy(Policy):
    """With ``neutral``, the holder's boundary decides on exercise, and what is left is valued at zero risk aversion."""

    def __init__(self, held: Position, times: Array, *, neutral: bool) -> None:
        # A Custom's function need not pickle, and its fit is all that is read.
        self._positions = positions = positions_of(held, Query())._replace(payoffs=[])
        self._valued = positions._replace(gamma=0 * positions.gamma) if neutral else positions
        self._neutral, self._times = neutral, times.reshape(-1, times.shape[-1])
        times, self._untested = self._times, untested(self._valued)

        # An event that is settled early is past on its date, so that date is read at the event's own time.
        listed = np.concatenate([_NO_TIMES, *(own for own in positions.exercise_times if own is not None)])
        choice = _latest(times, flat(listed, held.shape, listed.shape))
        events = np.concatenate(
            [positions.blocks[..., VESTING], positions.blocks[..., DATE], positions.legs[..., DATE]], 1
        )
        self._read_at = np.maximum.accumulate(np.maximum(np.maximum(times, choice), _latest(times, events)), axis=1)
        self._choose_at = np.maximum.accumulate(np.where(choice >= 0, choice, self._read_at), axis=1)

        self._shared = None if held.shape else self._solve(0, slice(None), _SHARED_LEVEL)
        self.effort = 2.0 + (50_000 * max(positions.blocks.shape[1], 1) / times.shape[-1] if held.shape else 0)

    def _solve(self, element: int, dates: slice, level: int) -> _Solution | None:
        """None if an input is missing, or no time is left."""
        positions, times = self._positions, self._times[element]
        if not (positions.known[element] and positions.periods.life[element] > 0):
            return None
        choose_at, read_at = self._choose_at[element, dates], self._read_at[element, dates]
        holding = valued = holding_of(self._valued, element)
        if (
            self._neutral
            and holding.block_numbers
            and loses_without_bound_on(own := holding_of(positions, element)) is None
        ):
            holding = own
        level = affordable_level(holding, level)
        regions, nodes, frames, tables = valued.record(level, choose_at, read_at)
        if holding is not valued:
            regions = holding.record(level, choose_at)[0]
        regions[~(np.diff(times, append=np.inf) > 0)[dates]] = np.inf

        starts, lengths, rates = holding.periods[:, [START, LENGTH, RATE]].T
        expiries = np.tile(np.arange(len(holding.sets.held), dtype=np.int32), (len(times), 1))
        phase_ends = (starts + lengths)[np.diff(holding.phases, append=-1) != 0]
        for date, expired in zip(settlement(times, phase_ends), holding.sets.expired, strict=True):
            expiries[date] = np.maximum(expired, 0)[expiries[date]]
        still_to_earn = np.append(np.cumsum((rates * lengths)[::-1])[::-1], 0)
        interest = np.interp(times[dates], np.append(starts, starts[-1] + lengths[-1]), still_to_earn)
        money = positions.size[element] * np.exp(-interest)
        return _Solution(holding, nodes, regions, expiries[dates], frames, tables, money)

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        positions, ending = self._positions, self._ending(paths)
        spots = paths.spots[:, dates] / positions.spot[:, None]
        numbers = np.arange(self._times.shape[-1])[dates]
        value, exposure, exercised = np.empty((3, *spots.shape))
        state, doubtful = np.zeros(len(spots), np.intp), np.broadcast_to(self._untested, len(spots)).copy()
        for element in range(len(positions.size)):
            checkpoint(0)
            some = slice(element, element + 1) if positions.size.size > 1 else slice(None)
            solved = self._shared.on(dates) if self._shared else self._solve(element, dates, _OWN_LEVEL)
            if solved is None:
                value[some] = exposure[some] = exercised[some] = spots[some] * (
                    0 if positions.known[element] else np.nan
                )
                exercised[some] += (numbers == self._times.shape[-1] - 1) * positions.paid_now(element, spots[some])
                continue
            holding, (leaves_on, released_on, unvested_after) = solved.holding, ending.of(some)
            with np.errstate(divide="ignore"):
                y = np.ascontiguousarray(holding.terms.sign * np.log(spots[some]))
            given = len(holding.sets.held) - 1 if paths.blocks is None else paths.blocks[some]
            first = np.broadcast_to(given, len(y)).astype(np.int32)
            rows = rows_along(solved.regions, holding.sets, solved.expiries, first, y)
            has_ended = numbers >= np.minimum(leaves_on, released_on)[:, None]
            rows[has_ended] = 0
            figures = look_up(
                solved.nodes,
                solved.frames,
                solved.tables,
                holding.terms.sign,
                y + holding.terms.sign * paths.nudge[0],
                rows,
            )
            figures *= solved.money
            if paths.releases is not None:
                figures *= numbers < released_on[:, None]
            value[some], exposure[some] = figures[0], holding.terms.sign * figures[1]
            exercised[some] = positions.size[element] * _payments(
                holding, spots[some], rows, first, unvested_after, has_ended
            )
            state[some] = rows[:, -1] if rows.shape[1] else first
            doubtful[some] |= ((y - solved.frames > solved.nodes[-1]) & (y < np.inf) & (rows > 0)).any(axis=1)
        chooses = bool(positions.exercise_times)
        return Followed(
            exposure,
            marks=value if marks else None,
            exercised=exercised if chooses else None,
            blocks=state if chooses else None,
            doubtful=int(doubtful.sum()),
        )

    def _ending(self, paths: Paths) -> _Ending:
        count, maturity = len(paths.spots), self._times[:, -1]
        exits, releases = (
            np.broadcast_to(np.inf if each is None else each, count) for each in (paths.exits, paths.releases)
        )
        times, events = self._times if len(self._times) > 1 else self._times[0], np.column_stack([exits, releases])
        dates = np.where(
            events < maturity[:, None], settlement(times, np.fmin(events, maturity[:, None])), times.shape[-1]
        )
        return _Ending(dates[:, 0], dates[:, 1], np.where(exits < releases, exits, np.inf))
