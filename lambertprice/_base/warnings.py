"""The library's warnings, and the one function that issues them."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class LambertPriceWarning(UserWarning):
    """The base of every warning that lambertprice issues."""


class UnboundedLossWarning(LambertPriceWarning):
    """A claim can lose without bound, so its bid is ``-inf``."""


class AccuracyWarning(LambertPriceWarning):
    """A result may be further from the truth than the documentation promises."""


class SamplingWarning(LambertPriceWarning):
    """A Monte Carlo estimate, or its interval, cannot be trusted."""


class DataWarning(LambertPriceWarning):
    """A price history or a book looks wrong."""


def warn(message: str, category: type[LambertPriceWarning]) -> None:
    """Issue a warning that points at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
