"""A position laid out in one line, so that a search can value any of its elements again and again."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._coefficients import Flat
from lambertprice._inputs import Shape
from lambertprice._numbers import Array, Raw
from lambertprice._position import Position
from lambertprice._valuation import Valuation, value
from lambertprice.claims import Claim, Portfolio


def picked(values: Raw, shape: Shape, picks: Any) -> Any:
    """Some elements, counted in C order, of a number that broadcasts to ``shape``. A scalar stays one."""
    if not np.ndim(values):
        return float(values)
    return np.broadcast_to(values, shape)[np.unravel_index(picks, shape)]


class Elements:
    def __init__(self, held: Position) -> None:
        self.held, self.flat, self.size = held, held.flat, math.prod(held.shape)

    def pick(self, values: Raw, picks: Any) -> Any:
        return picked(values, self.held.shape, picks)

    def claim(self, picks: Any) -> Claim:
        claim = self.held.claim
        if not claim._shape:
            return claim
        legs = []
        for leg in claim.legs:
            names = leg._arguments().keys() & {"strike", "quantity"}
            legs.append(leg.replace(maturity=0.0, **{n: self.pick(getattr(leg, f"_{n}"), picks) for n in names}))
        return Portfolio(parts=tuple(legs))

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
