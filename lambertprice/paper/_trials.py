"""What the sampled tables and the figures share."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import lambertprice as lp
from lambertprice._base.numbers import Array

SAMPLES = 10_000
"""The paper's usual count, taken too where it states none."""
Estimator = Callable[..., lp.Estimate]


class Runs(NamedTuple):
    """Independent estimates, on the first axis."""

    value: Array
    low: Array
    high: Array
    warned: Array


class Trials(NamedTuple):
    """One study's source of randomness. Every estimate drawn from it has normals of its own."""

    rng: np.random.Generator
    workers: int

    def run(self, estimator: Estimator, positions: Iterable[tuple[Any, ...]], samples: int = SAMPLES) -> Runs:
        """An estimate for each ``(claim, market, risk_aversion)``. Sampling warnings are counted, not issued."""
        rows = []
        for held in positions:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", lp.SamplingWarning)
                estimate = estimator(*held, samples=samples, rng=self.rng, workers=self.workers)
            for other in caught:
                if not issubclass(other.category, lp.SamplingWarning):
                    warnings.warn(other.message, stacklevel=2)
            rows.append((estimate.value, *estimate.confidence_interval, bool(caught)))
        return Runs._make(np.array(column) for column in zip(*rows, strict=True))


def sold_put(number: int, strike: Any) -> lp.Claim:
    """A short put of a situation's size and maturity."""
    stock, _ = lp.situation(number, 0.0)
    return -lp.Put(strike=strike, quantity=stock.quantity, maturity=stock.maturity)
