"""Draws samples for positions, in parts that any thread or executor can take, and turns their moments into a bid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, checkpoint, run, spans
from lambertprice._core import estimators
from lambertprice._sampling.plans import Plan, conclusion
from lambertprice._sampling.proposal import Drawn
from lambertprice._sampling.seeds import Key

if TYPE_CHECKING:
    from concurrent.futures import Executor

FIRST_CHECK = 1024  # samples drawn before a tolerance is first checked

_MOST_PARTS = 16  # in a task. An executor, whose tasks cost far more than a thread's, always gets so many
_TASKS_EACH = 32  # for a thread, before tasks grow past one part
_IMMATERIAL = 1e-3  # of a tolerance


def _draw(draw: Callable[[Key, int, int], Array], part: int, key: Key, start: int, stop: int) -> list[Array]:
    """The moments of each part. ``start`` is a chunk's first sample."""
    parts = []
    for low, high in spans(stop - start, part):
        checkpoint(0)
        parts.append(draw(key, start + low, start + high))
    return parts


def _next_check(count: int) -> int:
    """Counts double up to a chunk, and then grow by a quarter, in whole chunks."""
    if count < estimators.CHUNK:
        return max(2 * count, FIRST_CHECK)
    return count + max(count // (4 * estimators.CHUNK), 1) * estimators.CHUNK


class Run:
    """The estimate of one position, as it grows."""

    def __init__(self, plan: Plan, tolerance: float) -> None:
        self.plan, self.tolerance = plan, tolerance
        self.totals = np.zeros((len(plan.shares), 5))
        self.value = self.error = self.effective = math.nan
        self.samples, self.share_done, self.trusted = 0, 0.0, False

    def conclude(self, samples: int) -> None:
        """Each component is a stratum: its mean counts by its share, and its variance by the square of that."""
        plan, rows = self.plan, self.totals.copy()
        estimators.align(rows)
        count, references, mean, second, fourth = rows.T
        scale, reference = math.exp(-plan.offset), float(references[0])
        weight = plan.shares**2 / np.maximum(count * (count - 1), 1)
        excess, variance = scale * float(plan.shares @ mean), float(weight @ second)
        self.samples = samples
        self.value, self.error, self.effective, carried = conclusion(
            plan.scales, samples, reference, excess, scale * math.sqrt(variance), variance, float(weight**2 @ fourth)
        )
        self.trusted = plan.complete and count.min() > 1 and carried
        if self.trusted:
            share = plan.unseen(Drawn(samples, reference + math.log1p(excess), reference, variance > 0))
            missed = share * plan.scales.discount / plan.scales.kappa
            if missed < _IMMATERIAL * self.tolerance < math.inf:
                self.error = max(self.error, missed)
            self.trusted = missed <= self.error


class Sampler:
    """Draws for a few positions at a time, until each has its count or its tolerance."""

    def __init__(
        self, key: Key, cap: int, reach: float, workers: int, executor: Executor | None, bar: Progress
    ) -> None:
        self.key, self.cap, self.reach, self.workers, self.executor, self.bar = key, cap, reach, workers, executor, bar

    def _tasks(self, runs: list[Run], start: int, stop: int) -> Iterator[Task]:
        for one in runs:
            part = one.plan.part
            parts = min(max((stop - start) // (part * _TASKS_EACH * self.workers), 1), _MOST_PARTS)
            for low, high in spans(stop - start, part * (parts if self.executor is None else _MOST_PARTS)):
                share = (high - low) / self.cap if one.tolerance == math.inf else 0.0
                yield Task(share, _draw, (one.plan.draw, part, self.key, start + low, start + high))

    def finish(self, runs: list[Run]) -> None:
        drawn = 0
        while runs:
            target = self.cap if runs[0].tolerance == math.inf else min(_next_check(drawn), self.cap)
            results = run(self._tasks(runs, drawn, target), self.workers, self.bar, self.executor)
            owners = (one for one in runs for _ in range(drawn, target, one.plan.part))
            for one, part in zip(owners, (part for result in results for part in result), strict=True):
                estimators.pool(one.totals, part)
            drawn = target
            for one in runs:
                one.conclude(drawn)
                if one.tolerance < math.inf:
                    self._report(one)
            runs = [one for one in runs if drawn < self.cap and not (one.trusted and self.is_narrow(one))]

    def is_narrow(self, one: Run) -> bool:
        return self.reach * one.error <= one.tolerance

    def _report(self, one: Run) -> None:
        """An interval narrows as the root of the count, which tells how much is left to do."""
        narrowed = min(one.tolerance / max(self.reach * one.error, 1e-300), 1.0) ** 2
        share = max(one.share_done, narrowed, one.samples / self.cap)
        self.bar.advance(share - one.share_done)
        one.share_done = share
