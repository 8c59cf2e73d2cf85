"""A position laid out in one line, so that a search can value any of its elements again and again."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.valuation import Valuation, value
from lambertprice._model.coefficients import Flat
from lambertprice._model.position import Position
from lambertprice.claims import Claim, Portfolio


def picked(values: Raw, shape: Shape, picks: Any) -> Any:
    """Some elements, counted in C order, of a number that broadcasts to ``shape``. A scalar stays one."""
    if not np.ndim(values):
        return float(values)
    return np.broadcast_to(values, shape)[np.unravel_index(picks, shape)]


def picked_leg(leg: Claim, shape: Shape, picks: Any) -> Claim:
    """The same for a leg's strike and quantity. Its maturity is left to the flat market."""
    names = leg._arguments().keys() & {"strike", "quantity"}
    return leg.replace(maturity=0.0, **{name: picked(getattr(leg, f"_{name}"), shape, picks) for name in names})


class Elements:
    def __init__(self, held: Position) -> None:
        self.held, self.flat, self.size = held, held.flat, math.prod(held.shape)

    def pick(self, values: Raw, picks: Any) -> Any:
        return picked(values, self.held.shape, picks)

    def claim(self, picks: Any) -> Claim:
        claim = self.held.claim
        if not claim._shape:
            return claim
        return Portfolio(parts=tuple(picked_leg(leg, self.held.shape, picks) for leg in claim.legs))

    def value(self, picks: Any, wanted: int, risk_aversion: Raw | None = None, corr: Raw | None = None) -> Valuation:
        """The valuation of some elements, with their own risk aversion and correlation unless others are given."""
        flat = Flat._make(self.pick(column, picks) for column in self.flat)
        if corr is not None:
            flat = flat._replace(corr=corr)
        if risk_aversion is None:
            risk_aversion = self.pick(self.held.risk_aversion, picks)
        shape = np.broadcast_shapes(picks.shape, np.shape(risk_aversion), np.shape(corr))  # type: ignore[arg-type]
        return value(self.claim(picks), flat, risk_aversion, shape, wanted=wanted)

    def shaped(self, values: Any) -> Array:
        return np.reshape(values, self.held.shape)
