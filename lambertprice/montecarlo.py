"""Monte Carlo estimates of the bid: the Lambert estimator, and the direct one that it improves on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice._base.numbers import POSITIVE, PROBABILITY, Array, Numbers, checked, scalar, whole
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, check_executor, checkpoint, run, spans, worker_count
from lambertprice._base.warnings import SamplingWarning, warn
from lambertprice._core import estimators
from lambertprice._engines import engine_for
from lambertprice._engines.integrand import PEAK, SLOPE, Landscape
from lambertprice._model.position import Position, counted, position
from lambertprice._sampling.proposal import Proposal, design, plain, unseen
from lambertprice.claims import Claim
from lambertprice.estimate import CONFIDENCE, Estimate, critical_value, normal_estimate
from lambertprice.market import AnyMarket
from lambertprice.normals import Key, new_key

if TYPE_CHECKING:
    from concurrent.futures import Executor

DEFAULT_SAMPLES = 10_000
DEFAULT_CAP = 10**9
MOST_SAMPLES = 10**13

_FIRST_CHECK = 1024
_PART = 16 * estimators.CHUNK  # samples whose moments are pooled as one, wherever they are drawn
_MOST_PARTS = 16  # in a task. An executor, whose tasks cost far more than a thread's, always gets so many
_TASKS_EACH = 32  # for a thread, before tasks grow past one part
_LEAST_EFFECTIVE = 100
_LEAST_CARRIERS = 20  # samples that carry the variance
_ROUNDING = 2e-15  # of the terms of the price: no interval is narrower
_CERTAIN = 1e-60  # a variance below this is none
_IMMATERIAL = 1e-3  # of a tolerance
_POSITIONS_AT_ONCE = 256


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
        return max(2 * count, _FIRST_CHECK)
    return count + max(count // (4 * estimators.CHUNK), 1) * estimators.CHUNK


class _Run:
    """The estimate of one position, as it grows."""

    def __init__(self, landscape: Landscape, lambert: bool, least_samples: int, tolerance: float) -> None:
        self.landscape, self.lambert, self.tolerance = landscape, lambert, tolerance
        self.proposal = design(landscape, least_samples) if lambert else plain(landscape)
        self.totals = np.zeros((len(self.proposal.shares), 5))
        self.value = self.error = self.effective = math.nan
        self.samples, self.share_done, self.trusted = 0, 0.0, False

    def conclude(self, samples: int) -> None:
        _, _, kappa, discount, origin, level, _ = self.landscape
        rows, shares = self.totals.copy(), self.proposal.shares
        estimators.align(rows)
        count, reference, mean, second, fourth = rows.T
        scale = math.exp(-self.proposal.offset)
        weight = shares**2 / np.maximum(count * (count - 1), 1)
        excess, variance = scale * float(shares @ mean), float(weight @ second)
        relative = scale * math.sqrt(variance) / (1 + excess)
        log_mean = float(reference[0]) + math.log1p(excess)

        terms = (level, origin**2 / (2 * kappa), -log_mean / kappa)
        slope = self.landscape.humps[np.argmin(abs(self.landscape.humps[:, PEAK])), SLOPE]
        self.samples, self.value = samples, discount * math.fsum(terms)
        self.error = discount * math.hypot(relative / kappa, _ROUNDING * (sum(map(abs, terms)) + abs(slope)))
        self.effective = samples / (1 + (samples - 1) * relative**2)
        few_carry = variance**2 < _LEAST_CARRIERS * float(weight**2 @ fourth)
        self.trusted = (
            self.proposal.complete and count.min() > 1 and self.effective >= _LEAST_EFFECTIVE and not few_carry
        )
        if self.trusted and not (self.lambert and variance):
            missed = unseen(self.landscape, samples, log_mean) * discount / kappa
            if missed < _IMMATERIAL * self.tolerance < math.inf:
                self.error = max(self.error, missed)
            self.trusted = missed <= self.error


class _Sampler:
    """Draws for a few positions at a time, until each has its count or its tolerance."""

    def __init__(
        self, key: Key, cap: int, reach: float, workers: int, executor: Executor | None, bar: Progress
    ) -> None:
        self.key, self.cap, self.reach, self.workers, self.executor, self.bar = key, cap, reach, workers, executor, bar

    def _tasks(self, runs: list[_Run], start: int, stop: int) -> Iterator[Task]:
        parts = min(max((stop - start) // (_PART * _TASKS_EACH * self.workers), 1), _MOST_PARTS)
        size = _PART * (parts if self.executor is None else _MOST_PARTS)
        for one in runs:
            for low, high in spans(stop - start, size):
                share = (high - low) / self.cap if one.tolerance == math.inf else 0.0
                yield Task(share, _draw, (one.proposal, self.key, start + low, start + high))

    def finish(self, runs: list[_Run]) -> None:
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

    def is_narrow(self, one: _Run) -> bool:
        return self.reach * one.error <= one.tolerance

    def _report(self, one: _Run) -> None:
        """An interval narrows as the root of the count, which tells how much is left to do."""
        narrowed = min(one.tolerance / max(self.reach * one.error, 1e-300), 1.0) ** 2
        share = max(one.share_done, narrowed, one.samples / self.cap)
        self.bar.advance(share - one.share_done)
        one.share_done = share


def _warn(name: str, untrusted: int, capped: int, cap: int, total: int) -> None:
    problems = []
    if untrusted:
        problems.append(
            f"cannot be trusted{counted(untrusted, total)}: too few samples carry the estimate, or reach the spots "
            "that decide the price, so its interval may miss"
        )
    if capped:
        problems.append(f"stopped at {cap:,} samples with an interval wider than the tolerance{counted(capped, total)}")
    if problems:
        instead = "more samples" if name == "lmc" else "lmc()"
        warn(f"{name} {'. It '.join(problems)}. Use {instead}, or price(), which is exact", SamplingWarning)


def _estimate(
    name: str,
    held: Position,
    samples: int | None,
    tolerance: Numbers | None,
    confidence: float,
    rng: Any,
    workers: int,
    executor: Executor | None,
    progress: bool,
) -> Estimate:
    default = DEFAULT_SAMPLES if tolerance is None else DEFAULT_CAP
    cap = whole("samples", default if samples is None else samples, 2, MOST_SAMPLES)
    widths = math.inf if tolerance is None else checked("tolerance", tolerance, POSITIVE, copy=False)
    level, threads = scalar("confidence", confidence, PROBABILITY), worker_count(workers)
    check_executor(executor, threads)
    engine = engine_for(held, "sampling")
    flat, key, lambert = held.flat, new_key(rng), name == "lmc"

    # D settles what needs no samples: a missing input, an unbounded loss, and a certain final spot.
    known = engine.value(held, method="lambert").warn().price
    values = np.where(np.isnan(widths), np.nan, known)
    errors, effective = (np.where(np.isnan(values), np.nan, 0.0) for _ in range(2))
    counts = np.zeros(held.shape, dtype=np.int64)
    places = np.argwhere(np.isfinite(values) & (flat.vol**2 * flat.maturity > _CERTAIN))

    def start(at: tuple[int, ...]) -> _Run:
        one = held.at(at)
        landscape = engine.integrand(one, centred=lambert)
        started = _Run(landscape, lambert, min(cap, _FIRST_CHECK), held.pick(widths, at))
        kappa = one.risk_aversion * one.flat.unhedged_share
        if not kappa and not landscape.is_linear_at(started.proposal.components[:, 0]):
            started.proposal = started.proposal._replace(complete=False)
        return started

    untrusted = capped = 0
    with Progress(name, len(places), progress) as bar:
        sampler = _Sampler(key, cap, 2 * critical_value(level), threads, executor, bar)
        for first, last in spans(len(places), _POSITIONS_AT_ONCE):
            runs = {at: start(at) for at in map(tuple, places[first:last].tolist())}
            sampler.finish(list(runs.values()))
            for at, one in runs.items():
                values[at], errors[at], effective[at], counts[at] = one.value, one.error, one.effective, one.samples
                untrusted, capped = untrusted + (not one.trusted), capped + (not sampler.is_narrow(one))
    _warn(name, untrusted, capped, cap, values.size)
    return normal_estimate(values, errors, counts, effective, held.labels, level)


def lmc(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    samples: int | None = None,
    tolerance: Numbers | None = None,
    confidence: float = CONFIDENCE,
    rng: Any = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Lambert Monte Carlo: the deterministic part D, plus a sampled estimate of the random part.

    It samples around the lowest minimum of the exponent, as the paper does. Where that alone would miss a second
    minimum, a narrow peak or a far strike, it samples from a mixture that covers them. It never calls the quadrature.

    ``samples`` defaults to 10,000. ``tolerance`` is the interval's full width in money, checked at fixed counts;
    ``samples`` is then a cap (1e9). Every element of a broadcast gets the same normals. An estimate that cannot be
    trusted comes with a `SamplingWarning`.

    >>> from lambertprice import situation
    >>> round(lmc(*situation(1, corr=0.8), 0.5, rng=0).value, 2)
    154.34
    """
    held = position(claim, market, risk_aversion, tolerance=tolerance)
    return _estimate("lmc", held, samples, tolerance, confidence, rng, workers, executor, progress)


def dmc(
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    *,
    samples: int | None = None,
    tolerance: Numbers | None = None,
    confidence: float = CONFIDENCE,
    rng: Any = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Direct Monte Carlo: the price's own expectation, sampled as it stands. The arguments are those of `lmc`.

    It is here to be compared with. Once risk aversion times size is large, the spots that decide the price are too
    rare to be drawn; the estimate then stays finite, is wrong, and comes with a `SamplingWarning`.
    """
    held = position(claim, market, risk_aversion, tolerance=tolerance)
    return _estimate("dmc", held, samples, tolerance, confidence, rng, workers, executor, progress)
