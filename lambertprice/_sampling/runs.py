"""Draws samples for positions, in parts that any thread or executor can take, and turns their moments into a bid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, checkpoint, run, spans
from lambertprice._core import estimators
from lambertprice._engines.integrand import PEAK, SLOPE, Integrand
from lambertprice._sampling.proposal import Proposal, design, plain, unseen
from lambertprice._sampling.seeds import Key

if TYPE_CHECKING:
    from concurrent.futures import Executor

FIRST_CHECK = 1024  # samples drawn before a tolerance is first checked
_PART = 16 * estimators.CHUNK  # samples whose moments are pooled as one, wherever they are drawn
_MOST_PARTS = 16  # in a task. An executor, whose tasks cost far more than a thread's, always gets so many
_TASKS_EACH = 32  # for a thread, before tasks grow past one part
_LEAST_EFFECTIVE = 100  # samples that carry the mean
_LEAST_CARRIERS = 20  # samples that carry the variance
_ROUNDING = 2e-15  # of the terms of the price: no interval is narrower
_IMMATERIAL = 1e-3  # of a tolerance


def _draw(proposal: Proposal, key: Key, start: int, stop: int) -> list[Array]:
    """The moments of each part. ``start`` is a chunk's first sample."""
    parts = []
    for low, high in spans(stop - start, _PART):
        checkpoint(0)
        parts.append(estimators.sample(proposal, key, start + low, start + high))
    return parts


def _next_check(count: int) -> int:
    """Counts double up to a chunk, and then grow by a quarter, in whole chunks."""
    if count < estimators.CHUNK:
        return max(2 * count, FIRST_CHECK)
    return count + max(count // (4 * estimators.CHUNK), 1) * estimators.CHUNK


class Run:
    """The estimate of one position, as it grows."""

    def __init__(self, integrand: Integrand, lambert: bool, least_samples: int, tolerance: float) -> None:
        self.integrand, self.lambert, self.tolerance = integrand, lambert, tolerance
        self.proposal = design(integrand, least_samples) if lambert else plain(integrand)
        self.totals = np.zeros((len(self.proposal.shares), 5))
        self.value = self.error = self.effective = math.nan
        self.samples, self.share_done, self.trusted = 0, 0.0, False

    def conclude(self, samples: int) -> None:
        _, _, kappa, discount, origin, level, _ = self.integrand
        rows, shares = self.totals.copy(), self.proposal.shares
        estimators.align(rows)
        count, reference, mean, second, fourth = rows.T
        scale = math.exp(-self.proposal.offset)
        weight = shares**2 / np.maximum(count * (count - 1), 1)
        excess, variance = scale * float(shares @ mean), float(weight @ second)
        relative = scale * math.sqrt(variance) / (1 + excess)
        log_mean = float(reference[0]) + math.log1p(excess)

        terms = (level, origin**2 / (2 * kappa), -log_mean / kappa)
        slope = self.integrand.humps[np.argmin(abs(self.integrand.humps[:, PEAK])), SLOPE]
        self.samples, self.value = samples, discount * math.fsum(terms)
        self.error = discount * math.hypot(relative / kappa, _ROUNDING * (sum(map(abs, terms)) + abs(slope)))
        self.effective = samples / (1 + (samples - 1) * relative**2)
        few_carry = variance**2 < _LEAST_CARRIERS * float(weight**2 @ fourth)
        self.trusted = (
            self.proposal.complete and count.min() > 1 and self.effective >= _LEAST_EFFECTIVE and not few_carry
        )
        if self.trusted and not (self.lambert and variance):
            missed = unseen(self.integrand, samples, log_mean) * discount / kappa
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
        parts = min(max((stop - start) // (_PART * _TASKS_EACH * self.workers), 1), _MOST_PARTS)
        size = _PART * (parts if self.executor is None else _MOST_PARTS)
        for one in runs:
            for low, high in spans(stop - start, size):
                share = (high - low) / self.cap if one.tolerance == math.inf else 0.0
                yield Task(share, _draw, (one.proposal, self.key, start + low, start + high))

    def finish(self, runs: list[Run]) -> None:
        drawn = 0
        while runs:
            target = self.cap if runs[0].tolerance == math.inf else min(_next_check(drawn), self.cap)
            results = run(self._tasks(runs, drawn, target), self.workers, self.bar, self.executor)
            parts_each = -(-(target - drawn) // _PART)
            for number, part in enumerate(part for result in results for part in result):
                estimators.pool(runs[number // parts_each].totals, part)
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
