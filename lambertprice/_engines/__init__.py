"""The one seam between the jobs and the engines: `engine_for` chooses, from the position as the user gave it."""

from __future__ import annotations

import importlib

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._engines.base import Engine, EngineMethod
from lambertprice._engines.mean_variance import first_order_bid
from lambertprice._engines.mixed import MixedEngine, as_lognormal, lognormal_elements
from lambertprice._engines.quick import quick_greeks as quick_greeks
from lambertprice._engines.quick import quick_holding as quick_holding
from lambertprice._engines.quick import quick_price as quick_price
from lambertprice._engines.support import Job as Job
from lambertprice._engines.support import engine_name
from lambertprice._engines.support import supports as supports
from lambertprice._engines.valuation import GREEKS, PRICE, Valuation, Wanted
from lambertprice._model.position import Position


def _loaded(name: str) -> Engine:
    engine: Engine = importlib.import_module(f"{__name__}.{name}").ENGINE
    return engine


def engine_for(held: Position, job: Job = "exact") -> Engine:
    """The engine that does ``job`` for a position, by the table of `support`. Each is imported on first use."""
    engine = _loaded(engine_name(held, job))
    if held.market._lognormal or not held.market._shape or not np.any(lognormal_elements(held.market)):
        return engine
    return MixedEngine(_loaded(engine_name(as_lognormal(held), job)), engine)


def value(
    held: Position,
    wanted: Wanted = PRICE,
    *,
    method: EngineMethod = "exact",
    time: Raw = 0.0,
    workers: int = 1,
    progress: bool = False,
) -> Valuation:
    """`Engine.value`, of the engine for this position and method."""
    return engine_for(held, method).value(held, wanted, method=method, time=time, workers=workers, progress=progress)


def neutral_value(
    held: Position, wanted: Wanted = PRICE, *, time: Raw = 0.0, workers: int = 1, progress: bool = False
) -> Valuation:
    """The same at zero risk aversion, where every claim has a finite value and legs simply add."""
    neutral = held._replace(risk_aversion=0.0)
    # The engine of the mean-variance bid may have a closed form, though not for every Greek.
    job: Job = "mean_variance" if wanted is not GREEKS and supports(neutral, "mean_variance") else "neutral"
    return engine_for(neutral, job).value(neutral, wanted, time=time, workers=workers, progress=progress)


def mean_variance_bid(held: Position, *, workers: int = 1, progress: bool = False) -> Array:
    """The bid to first order in risk aversion. It issues the warnings that are due."""
    neutral = held._replace(risk_aversion=0.0)
    greeks = engine_for(neutral, "mean_variance").value(neutral, GREEKS, workers=workers, progress=progress)
    return first_order_bid(held, greeks.warn())


def power_value(held: Position, relative: Raw, liquid: Raw, *, workers: int = 1, progress: bool = False) -> Valuation:
    """``price`` and ``total`` under power utility, for a ``relative`` risk aversion and a ``liquid`` wealth."""
    valuation: Valuation = importlib.import_module(f"{__name__}.power").value(held, relative, liquid, workers, progress)
    return valuation
