"""Calling a user's function of the spot, and checking what comes back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lambertprice._base.messages import Argument
from lambertprice._base.numbers import Array, as_floats, refuse

_PROBES = np.geomspace(1e-4, 1e8, 50)
_SCALAR_CODE = ("truth value of an array", "converted to Python scalars")


@contextmanager
def scalar_code_explained() -> Iterator[None]:
    """Give the cure for the errors of a function that was written for one spot at a time."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not any(sign in str(error) for sign in _SCALAR_CODE):
            raise
        cure = "use np.maximum, np.where and NumPy's other functions"
        raise TypeError(Argument("function") + f" must take an array of spots: {cure}") from error


def checked_payoff(function: Callable[[Any], Any], spots: Array) -> Array:
    """The function at a row of spots, in an array of our own. A single number stands for every spot."""
    values = as_floats("what function returns", function(spots))
    if values.shape not in ((), spots.shape):
        got = f"{spots.size} spots gave shape {values.shape}"
        raise ValueError(Argument("function") + f" must return one value a spot: {got}")
    return values if values.ndim else np.full(spots.shape, values)


def require_elementwise(function: Callable[[Any], Any]) -> None:
    """Refuse a function whose value at one spot depends on the others in the array, as a maximum or a mean does."""
    with np.errstate(all="ignore"):
        together = checked_payoff(function, _PROBES.copy())
        parts = np.array_split(_PROBES, 5)
        apart = np.concatenate([checked_payoff(function, part[::-1].copy())[::-1] for part in parts])
        differs = ~np.isclose(together / _PROBES, apart / _PROBES, rtol=1e-5, atol=1e-9, equal_nan=True)
    refuse(
        differs,
        Argument("function") + " must work on each spot by itself, but at a spot of {:g} it gave {:g} and {:g}, beside "
        "different spots: it may hold np.max, np.min or np.sum where np.maximum, np.minimum or + is meant",
        _PROBES,
        together,
        apart,
    )


def require_floor(values: Any, spots: Any) -> None:
    """Refuse what the function gave at some spots, if it is NaN or -inf."""
    message = Argument("function") + " must return numbers that are bounded below, got {} at a spot of {}"
    refuse(~(values > -np.inf), message, values, spots)
