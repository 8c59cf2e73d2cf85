"""The functions of Custom legs on several dates, each fitted once for a call."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Raw
from lambertprice._engines.functions import Fits, Fitted, fit, likely_range
from lambertprice._model.grid import TimeGrid
from lambertprice._model.position import Position
from lambertprice.claims import Custom


def _shared_fit(held: Position, legs: list[Custom], time: Raw, greeks: bool) -> Fitted:
    lives = [TimeGrid(held.market, time, np.maximum(leg._maturity, time)) for leg in legs]
    walks = [(np.log(held.spot) + life.log_mean, life.variance) for life in lives]
    lows, highs = zip(*(likely_range(*walk) for walk in walks), strict=True)
    widest = int(np.argmax(np.subtract(highs, lows)))
    life = TimeGrid(held.market, time, np.maximum(held.claim._maturity, time))
    kappa = held.risk_aversion * life.means(lambda now: (now.unhedged_share,))[0]
    return fit(legs[widest], held.claim, (min(lows), max(highs)), *walks[widest], kappa, squared=greeks)


def fitted_functions(held: Position, time: Raw = 0.0, greeks: bool = False) -> Fits:
    """Legs with one function share its fit."""
    legs = held.claim.legs
    keys = [(id(leg.function), leg.breaks, leg.bounded) if isinstance(leg, Custom) else None for leg in legs]
    if not any(keys):
        return [None] * len(legs)
    sharers: dict[Any, list[Custom]] = {}
    for key, leg in zip(keys, legs, strict=True):
        if isinstance(leg, Custom):
            sharers.setdefault(key, []).append(leg)
    with np.errstate(all="ignore"):
        fits = {key: _shared_fit(held, group, time, greeks) for key, group in sharers.items()}
    return [fits.get(key) for key in keys]
