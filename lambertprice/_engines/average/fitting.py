"""Custom functions as csrc/average/ reads them: Chebyshev series in the average itself, on narrow panels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.adaptive.profile import MOST_SPOT
from lambertprice._engines.functions import TERMS, Fit, table

_LATTICE = 1 / 16  # in ln(average): on so narrow a panel, a series in the logarithm is one in the average too


class Fitted(NamedTuple):
    edges: Array
    series: Array
    """(panels, functions, TERMS)"""


NOTHING: Fitted = Fitted(np.zeros(1), np.zeros((0, 0, TERMS)))


def on_panels(fits: Sequence[Fit], lowest: float, highest: float) -> Fitted:
    """For ln(average) from ``lowest`` to ``highest``."""
    limit = math.log(MOST_SPOT)
    first, last = math.floor(max(lowest, -limit) / _LATTICE), math.ceil(min(highest, limit) / _LATTICE)
    return Fitted(*table(fits, _LATTICE * np.arange(first, max(last, first + 1) + 1, dtype=np.float64), in_logs=False))
