"""The tail of a sample."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array


def expected_shortfall(pnl: Array, share: float) -> Any:
    """The mean loss in the worst ``share`` of the last axis. The outcome at its edge counts in part."""
    size = share * pnl.shape[-1]
    weights = np.clip(size - np.arange(math.ceil(size)), 0, 1)
    worst = np.sort(np.partition(pnl, len(weights) - 1, axis=-1)[..., : len(weights)], axis=-1)
    return -(worst * weights).sum(axis=-1) / size + 0 * pnl.max(axis=-1)
