"""An array of markets of which only some revert, have an uncertain drift, change their correlation or jump.

The others go to the engine for constant coefficients, so that an element's price does not depend on its neighbours.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.base import Engine, PolicyMethod
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import Query, Valuation
from lambertprice._model.position import Position, picked
from lambertprice.market import AnyMarket, Curve

_OFF = ("reversion", "drift_sd", "jump_rate", "default_rate")


def lognormal_elements(market: AnyMarket) -> Any:
    """Where a market has a constant correlation, a known drift, no reversion and no jumps."""
    corr = market._values.corr
    constant = np.ptp(corr.values, axis=0) == 0 if isinstance(corr, Curve) else True
    return functools.reduce(
        np.logical_and, (np.logical_not(getattr(market._values, name) > 0) for name in _OFF), constant
    )


def as_lognormal(held: Position) -> Position:
    """The position that those elements have."""
    corr = held.market._values.corr
    first = corr.values[0] if isinstance(corr, Curve) else corr
    return held._replace(market=held.market._replaced({"corr": first} | dict.fromkeys(_OFF, 0.0)))


class MixedEngine(Engine):
    def __init__(self, lognormal: Engine, other: Engine) -> None:
        self.lognormal, self.other, self.most_risk = lognormal, other, other.most_risk

    def effort(self, held: Position) -> int:
        return self.other.effort(held)

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        return self.other.policy(held, times, method)

    def value(self, held: Position, query: Query) -> Valuation:
        plain = np.broadcast_to(lognormal_elements(held.market), held.shape).ravel()
        figures: dict[str, Array] = {}
        parts = []
        for engine, picks in (self.lognormal, np.flatnonzero(plain)), (self.other, np.flatnonzero(~plain)):
            some = as_lognormal(held.take(picks)) if engine is self.lognormal else held.take(picks)
            when, shown = picked(query.time, held.shape, picks), query.progress and engine is self.other
            parts.append(engine.value(some, query._replace(time=when, progress=shown)))
            for name, figure in parts[-1].figures.items():
                # A figure that one engine lacks, as d_gap without reversion, is zero there.
                figures.setdefault(name, np.zeros((math.prod(held.shape), *figure.shape[1:])))[picks] = figure
        return Valuation(
            {name: figure.reshape(held.shape + figure.shape[1:]) for name, figure in figures.items()},
            sum(part.unbounded for part in parts),
            sum(part.doubtful for part in parts),
            "; and for ".join(part.tested_for for part in parts if part.doubtful),
            next((part.loses_at for part in parts if part.unbounded), ""),
        )
