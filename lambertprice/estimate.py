"""A figure that comes from sampling, with its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.labels import Index, labelled
from lambertprice._base.numbers import Values

CONFIDENCE = 0.99


@dataclass(frozen=True)
class Estimate(Tabular):
    """A Monte Carlo estimate."""

    value: Values
    standard_error: Values
    confidence_interval: tuple[Values, Values]
    """(low, high)"""
    samples: Values
    effective_samples: Values
    """How many samples of equal weight would be as precise. Far below ``samples``, a few carry the estimate."""

    def _table(self) -> dict[str, Any]:
        low, high = self.confidence_interval
        figures = {"value": self.value, "standard_error": self.standard_error, "low": low, "high": high}
        return figures | {"samples": self.samples, "effective_samples": self.effective_samples}


def critical_value(confidence: float) -> float:
    """The half-width of a normal interval, in standard errors."""
    from statistics import NormalDist

    return -NormalDist().inv_cdf((1 - confidence) / 2)


def normal_estimate(
    value: Any, error: Any, samples: Any, effective: Any, labels: Index, confidence: float = CONFIDENCE
) -> Estimate:
    """An estimate with a symmetric interval."""
    reach = critical_value(confidence) * error
    value, error, low, high, effective = (
        labelled(np.array(figure, dtype=np.float64), labels)
        for figure in np.broadcast_arrays(value, error, value - reach, value + reach, effective)
    )
    return Estimate(value, error, (low, high), labelled(samples, labels), effective)
