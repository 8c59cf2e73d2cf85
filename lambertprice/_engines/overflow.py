"""Results that are lost because some number on the way to them was too large or too small for a double.

Engines let such numbers become inf or NaN. They are counted here, so that no engine can return one in silence.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Raw
from lambertprice._base.warnings import AccuracyWarning, warn
from lambertprice._model.position import Position, counted
from lambertprice.curves import Curve

_ROUNDED_TO_ZERO = 1e-6  # of the notional: a smaller bid of the wrong sign may be within its stated error, and is 0


def _is_missing(held: Position, others: tuple[Raw, ...]) -> Any:
    """Where some input is NaN, so that the result should be."""
    masks = [np.isnan(other) for other in others]

    def note(values: Any, tail: Shape) -> Any:
        masks.append(np.isnan(values).any(axis=tuple(range(-min(len(tail), np.ndim(values)), 0))))
        return values

    held._selected(note, held.shape)
    if not held.market._shape:  # it has no elements to select, and yet a piece of a curve may be missing
        curves = [field for field in vars(held.market._values).values() if isinstance(field, Curve)]
        masks += [np.isnan(curve.values).any() for curve in curves]
    return functools.reduce(np.logical_or, masks)


def lost_elements(held: Position, results: list[Any], *others: Raw) -> int:
    """How many elements have a result that is not finite, though none of their inputs, nor of ``others``, is missing.

    A result has the position's shape, and perhaps a last axis for the assets.
    """
    with np.errstate(all="ignore"):
        if all(math.isfinite(np.add.reduce(result, axis=None)) for result in results):
            return 0
    lost = np.zeros(held.shape, dtype=bool)
    for result in results:
        lost |= ~np.isfinite(result).all(axis=tuple(range(len(held.shape), np.ndim(result))))
    return int(np.count_nonzero(lost & ~_is_missing(held, others)))


def without_wrong_signs(held: Position, price: Any) -> Any:
    """A claim that cannot lose has no negative bid, nor one that cannot gain a positive one. Such a bid is NaN."""
    events = held.claim._events
    payoffs = [payment.payoff for payment in events.payments] + [grant.option for grant in events.exercisable]
    if any(payoff._functions for payoff in payoffs):
        return price
    opposed: Any = (leg._quantity * np.sign(price) <= 0 for payoff in payoffs for leg in payoff.legs)
    is_wrong = functools.reduce(np.logical_and, opposed, abs(price) > 0)
    return np.where(is_wrong, np.where(abs(price) > _ROUNDED_TO_ZERO * held.notional, np.nan, 0.0), price)


def warn_of_overflow(count: int, total: int) -> None:
    if count > 0:
        warn(
            f"the result is lost{counted(count, total)}, since a number on the way to it overflowed or lost all its "
            "digits. Check that rates, drifts and vols are fractions (0.3 for 30%), and that times are in years",
            AccuracyWarning,
        )
