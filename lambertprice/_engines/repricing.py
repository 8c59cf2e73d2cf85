"""A position laid out in one line, so that a search can value any of its elements again and again."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines import engine_for
from lambertprice._engines.valuation import EngineMethod, Query, Valuation, Wanted
from lambertprice._model.position import Position, picked


class Repricer:
    """``picks`` are the numbers of elements, counted in C order."""

    def __init__(self, held: Position, method: EngineMethod = "exact") -> None:
        engine_for(held, method)  # it refuses a method that is not built
        self.engine, self.size = engine_for(held, "implied"), math.prod(held.shape)
        self.held, self.method = self.engine.simplified(held), method

    def pick(self, values: Raw, picks: Any) -> Any:
        return picked(values, self.held.shape, picks)

    def value(self, picks: Any, wanted: Wanted, risk_aversion: Raw | None = None, corr: Raw | None = None) -> Valuation:
        """The valuation of some elements, with their own risk aversion and correlation unless others are given."""
        some = self.held.take(picks)
        if corr is not None:
            some = some._replace(market=some.market.replace(corr=corr))
        if risk_aversion is not None:
            some = some._replace(risk_aversion=risk_aversion)
        shape = np.broadcast_shapes(picks.shape, np.shape(some.risk_aversion), some.market._shape)
        return self.engine.answer(some._replace(shape=shape), Query(wanted, self.method))

    def shaped(self, values: Any) -> Array:
        return np.reshape(values, self.held.shape)
