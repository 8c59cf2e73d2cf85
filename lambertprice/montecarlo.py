"""Monte Carlo estimates of the bid: the Lambert estimator, and the direct one that it improves on."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import POSITIVE, PROBABILITY, Numbers, checked, scalar, whole
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import check_executor, spans, worker_count
from lambertprice._base.warnings import SamplingWarning, warn
from lambertprice._engines import engine_for
from lambertprice._model.position import Position, counted, position
from lambertprice._sampling.runs import FIRST_CHECK, Run, Sampler
from lambertprice._sampling.seeds import Seed, new_key
from lambertprice.claims import Claim
from lambertprice.estimate import CONFIDENCE, Estimate, critical_value, normal_estimate
from lambertprice.market import AnyMarket

if TYPE_CHECKING:
    from concurrent.futures import Executor

DEFAULT_SAMPLES = 10_000
DEFAULT_CAP = 10**9
MOST_SAMPLES = 10**13

_CERTAIN = 1e-60  # a variance below this is none
_POSITIONS_AT_ONCE = 256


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
        instead = "more " + Argument("samples") if name == "lmc" else Argument("lmc()")
        cure = ". Use " + instead + ", or " + Argument("price()") + ", which is exact"
        warn(f"{name} {'. It '.join(problems)}" + cure, SamplingWarning)


def _estimate(
    name: str,
    held: Position,
    samples: int | None,
    tolerance: Numbers | None,
    confidence: float,
    rng: Seed,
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

    def start(at: tuple[int, ...]) -> Run:
        one = held.at(at)
        integrand = engine.integrand(one, centred=lambert)
        started = Run(integrand, lambert, min(cap, FIRST_CHECK), held.pick(widths, at))
        kappa = one.risk_aversion * one.flat.unhedged_share
        if not kappa and not integrand.is_linear_at(started.proposal.components[:, 0]):
            started.proposal = started.proposal._replace(complete=False)
        return started

    untrusted = capped = 0
    with Progress(name, len(places), progress) as bar:
        sampler = Sampler(key, cap, 2 * critical_value(level), threads, executor, bar)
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
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Lambert Monte Carlo: the deterministic part D, plus a sampled estimate of the random part.

    It samples around the lowest minimum of the exponent, as the paper does. Where that alone would miss a second
    minimum, a narrow peak or a far strike, it samples from a mixture that covers them. It never calls the quadrature.

    Parameters
    ----------
    claim, market, risk_aversion
        As for `price`. Every element of a broadcast gets the same normals.
    samples
        How many to draw: 10,000 by default, and at most 1e13. Beside ``tolerance`` it is a cap, 1e9 by default.
    tolerance
        The full width of the interval, in money. Sampling stops at the first of some fixed counts that meets it.
    confidence
        The chance that the interval holds the bid.
    rng
        Whatever `numpy.random.default_rng` takes. A seed gives the same bits for any ``workers`` or ``executor``.
    workers
        Threads; -1 is every CPU.
    executor
        A `concurrent.futures.Executor` to draw on, in the place of ``workers``.
    progress
        Draw a bar on standard error.

    Returns
    -------
    Estimate
        One that cannot be trusted, or that misses its tolerance, comes with a `SamplingWarning`.

    Examples
    --------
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
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimate:
    """Direct Monte Carlo: the price's own expectation, sampled as it stands.

    It is here to be compared with. Once risk aversion times size is large, the spots that decide the price are too
    rare to be drawn; the estimate then stays finite, is wrong, and comes with a `SamplingWarning`.

    Parameters
    ----------
    claim, market, risk_aversion, samples, tolerance, confidence, rng, workers, executor, progress
        As for `lmc`.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from lambertprice import situation
    >>> low, high = dmc(*situation(1, corr=0.8), 0.01, rng=0).confidence_interval
    >>> round(high - low, 1)
    1.5
    """
    held = position(claim, market, risk_aversion, tolerance=tolerance)
    return _estimate("dmc", held, samples, tolerance, confidence, rng, workers, executor, progress)
