"""Drawing whole paths of a `World`, and the times at which a holder leaves or her company is sold.

Block b of the paths moves by stream b. All else that it draws has streams of its own, so switching on a jump, a
default or an exit leaves the rest of each path as it was.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.events import Events
from lambertprice._base.numbers import Array
from lambertprice._base.tasks import checkpoint, spans
from lambertprice._core.euler import BLOCK, PathGenerator
from lambertprice._core.ziggurat import stream_normals
from lambertprice._sampling.seeds import Key
from lambertprice._trading.world import Jumps, World

# Added to a block's number, each of these names a further stream.
_ONCE_A_PATH, _LEVELS, _JUMPS = 2**63, 2**63 + 2**61, 2**63 + 2**62
_NEXT_STREAM = 2**40  # each jump of a path has one, and so do each _LEVEL_STEPS of its level
_LEVEL_STEPS = 1024
# The rows of what a path draws once.
_DRIFT, _EXIT, _DEFAULT, _RELEASE = 0, slice(1, 3), slice(3, 5), slice(5, 7)
_RUN = 2**22  # path-steps between two checkpoints


class PricePaths(NamedTuple):
    """Whole paths."""

    spots: Array
    """(dates, paths). From a default on they are 0."""
    hedge_prices: Array
    """(dates, paths, assets), from 1."""
    levels: Array | None
    """(dates, paths): how far the gap's usual level has wandered, if it does."""
    floored: int


def _waits(normals: Array, rate: float) -> Array:
    """Until an event that comes at this rate. Half the sum of two squared normals is a standard exponential."""
    with np.errstate(over="ignore"):
        return np.asarray(np.square(normals).sum(axis=0) / (2 * rate))


class Draws:
    """The random numbers of ``count`` paths from number ``start``, the first of a block."""

    def __init__(self, key: Key, start: int, count: int) -> None:
        self.key, self.count = key, count
        self.blocks = range(start // BLOCK, -(-(start + count) // BLOCK))

    def _normals(self, stream: int, rows: int) -> Array:
        return np.hstack([stream_normals(self.key, stream + block, rows) for block in self.blocks])[:, : self.count]

    def _time_of(self, rows: slice, rate: Any) -> Array | None:
        return _waits(self._normals(_ONCE_A_PATH, rows.stop)[rows], float(rate)) if rate else None

    def exits(self, events: Events[Any]) -> Array | None:
        """When each path's holder leaves. None if no one does."""
        return self._time_of(_EXIT, events.exit_rate)

    def releases(self, events: Events[Any]) -> Array | None:
        """When each path's company is sold. None if none is."""
        waits = self._time_of(_RELEASE, events.release_rate)
        return None if waits is None else events.release_from + waits

    def _add_jumps(self, shifts: Array, jumps: Jumps, times: Array) -> None:
        """Each jump has a time and a size of its own, so a path has the same jumps whatever its steps."""
        clock, stream = np.zeros(self.count), _JUMPS
        while True:
            normals = self._normals(stream, 3)
            clock, stream = clock + _waits(normals[:2], jumps.rate), stream + _NEXT_STREAM
            (paths,) = np.nonzero(clock < times[-1])
            if not paths.size:
                return
            steps = times.searchsorted(clock[paths], side="right") - 1
            left = np.exp(jumps.reversion * (clock[paths] - times[steps + 1]))  # at the step's end, after the pull
            shifts[steps, paths] += left * (jumps.mean + jumps.sd * normals[2, paths])
            checkpoint(0)

    def _shifts(self, world: World, width: int) -> tuple[Array | None, Array | None]:
        """What jumps and the gap's usual level add to each step of ln(spot), as (steps, ``width``); and that level."""
        steps, reversion = len(world.drifts), world.reversion
        wanders = reversion is not None and reversion.level_deviations.any()
        if world.jumps is None and not wanders:
            return None, None
        shifts, levels = np.zeros((steps, width)), None
        if reversion is not None and wanders:
            normals, levels = np.empty((steps, self.count)), np.zeros((steps + 1, self.count))
            for number, (first, last) in enumerate(spans(steps, _LEVEL_STEPS)):
                normals[first:last] = self._normals(_LEVELS + number * _NEXT_STREAM, last - first)
                checkpoint(0)
            np.cumsum(reversion.level_deviations[:, None] * normals, axis=0, out=levels[1:])
            shifts[:, : self.count] = (
                reversion.pulls[:, None] * levels[:-1] + reversion.level_loadings[:, None] * normals
            )
        if world.jumps is not None:
            self._add_jumps(shifts, world.jumps, world.times[:, 0])
        return shifts, levels

    def prices(self, world: World) -> PricePaths:
        """For one position. In a world that `is_plain`, these are the paths that the fused loop would take."""
        generator = PathGenerator(world, self.key, self.blocks.start, self.count)
        (steps, _, assets), width = world.deviations.shape, generator.width
        spots, prices = np.empty((steps + 1, width)), np.empty((steps + 1, assets, width))
        spots[0], prices[0] = world.spot, 1
        shifts, levels = self._shifts(world, width)
        surprises = None
        if world.drift_loadings is not None:
            surprises = np.zeros(width)  # so that padding never counts as a floored step
            surprises[: self.count] = self._normals(_ONCE_A_PATH, 1)[_DRIFT]
        for first, last in spans(steps, max(_RUN // (self.count * assets), 1)):
            generator.move(first, last - first, spots, prices, surprises, shifts)
            checkpoint(0)
        spots = spots[:, : self.count]
        if (defaults := self._time_of(_DEFAULT, world.default_rate)) is not None:
            spots[world.times > defaults] = 0
        return PricePaths(spots, prices[..., : self.count].swapaxes(1, 2), levels, generator.floored)
