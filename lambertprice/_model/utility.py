"""What `value_function` and simulated utilities share."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from lambertprice._base.labels import Index
from lambertprice._base.numbers import Raw, refuse
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._model.position import counted


def require_risk_aversion(risk_aversion: Raw, labels: Index) -> Raw:
    message = "risk_aversion must be positive for a utility, got 0{where}: −exp(−γx)/γ has no finite limit there"
    refuse(risk_aversion == 0, message, index=labels)
    return risk_aversion


def from_log(logarithm: Any) -> Any:
    """V from ln(−V), with a warning where a double cannot hold it."""
    with np.errstate(over="ignore"):
        size = np.exp(logarithm)
    if lost := np.count_nonzero(np.isfinite(logarithm) & ((size < sys.float_info.min) | np.isinf(size))):
        message = f"the utility is too large or too small for a double{counted(int(lost), size.size)}: pass log=True"
        warn(message, AccuracyWarning)
    return -size
