"""Monte Carlo bids of the bid: the Lambert estimator, and the direct one that it improves on."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from lambertprice._base.labels import aligned
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import POSITIVE, PROBABILITY, Numbers, checked, scalar, whole
from lambertprice._base.tasks import check_executor, worker_count
from lambertprice._base.warnings import SamplingWarning, warn
from lambertprice._engines import supports
from lambertprice._model.position import counted, position
from lambertprice._sampling.elements import Estimates, Request
from lambertprice._sampling.seeds import Seed, new_key
from lambertprice._sampling.stocks import one_stock
from lambertprice.claims import Claim
from lambertprice.estimate import CONFIDENCE, Estimate, critical_value, normal_estimate
from lambertprice.market import AnyMarket

if TYPE_CHECKING:
    from concurrent.futures import Executor

DEFAULT_SAMPLES = 10_000
DEFAULT_CAP = 10**9
MOST_SAMPLES = 10**13

_half_width = functools.lru_cache(maxsize=16)(critical_value)


def _warn(name: str, untrusted: int, capped: int, cap: int, total: int, has_exact: bool) -> None:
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
        cure = ". Use " + instead + (", or " + Argument("price()") + ", which is exact" if has_exact else "")
        warn(f"{name} {'. It '.join(problems)}" + cure, SamplingWarning)


def _estimate(
    name: str,
    claim: Claim,
    market: AnyMarket,
    risk_aversion: Numbers,
    samples: int | None,
    tolerance: Numbers | None,
    confidence: float,
    rng: Seed,
    workers: int,
    executor: Executor | None,
    progress: bool,
) -> Estimate:
    cap = (DEFAULT_SAMPLES if tolerance is None else DEFAULT_CAP) if samples is None else samples
    if type(cap) is not int or not 2 <= cap <= MOST_SAMPLES:
        cap = whole("samples", cap, 2, MOST_SAMPLES)
    if tolerance is not None:
        claim, market, risk_aversion, tolerance = aligned(claim, market, risk_aversion, tolerance)
    widths = math.inf if tolerance is None else checked("tolerance", tolerance, POSITIVE, copy=False)
    level = scalar("confidence", confidence, PROBABILITY)
    threads = 1 if type(workers) is int and workers == 1 else worker_count(workers)
    check_executor(executor, threads)
    key, lambert, reach = new_key(rng), name == "lmc", _half_width(level)
    is_plain = lambert and tolerance is None and executor is None and not progress
    if is_plain and (quick := one_stock(claim, market, risk_aversion, key, cap)):
        bid, error, effective = quick
        return Estimate(bid, error, (bid - reach * error, bid + reach * error), cap, effective)

    held = position(claim, market, risk_aversion, tolerance=tolerance)
    with np.errstate(all="ignore"):
        bids = Estimates(held, Request(lambert, cap, widths, 2 * reach, key, threads, executor, progress))
    _warn(name, bids.untrusted, bids.capped, cap, bids.values.size, supports(held, "exact"))
    return normal_estimate(bids.values, bids.errors, bids.samples, bids.effective, held.labels, level)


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
    On several dates and on averages the minima are whole paths, and the normals' means are shifted to them.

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
    return _estimate(
        "lmc", claim, market, risk_aversion, samples, tolerance, confidence, rng, workers, executor, progress
    )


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
    return _estimate(
        "dmc", claim, market, risk_aversion, samples, tolerance, confidence, rng, workers, executor, progress
    )
