"""Carassus and Ferhoune's "Efficient approximations for utility-based pricing": its closed forms, and a reproduction.

Only `reproduce` needs the extras: ``plot``, and ``history`` if it is given price files.
"""

from lambertprice.paper._formulas import (
    CallThresholds,
    call_thresholds,
    long_maturity_correlation,
    minimum_strike,
    price_floor,
    random_factor,
    random_part,
    short_maturity_correlation,
    value_floor,
)
from lambertprice.paper._reproduce import Reproduction, reproduce

__all__ = [
    "CallThresholds",
    "Reproduction",
    "call_thresholds",
    "long_maturity_correlation",
    "minimum_strike",
    "price_floor",
    "random_factor",
    "random_part",
    "reproduce",
    "short_maturity_correlation",
    "value_floor",
]
