"""The one seam between the jobs and the engines: `engine_for` chooses, from the position as the user gave it."""

from __future__ import annotations

import importlib
from typing import Literal, TypeAlias

from lambertprice._base.numbers import Raw
from lambertprice._engines.base import Engine, EngineMethod
from lambertprice._engines.lambert import quick_value as quick_value
from lambertprice._engines.valuation import PRICE, Valuation, Wanted
from lambertprice._model.position import Position
from lambertprice.claims import Custom

Job: TypeAlias = Literal["exact", "lambert", "neutral", "sampling"]
"""What an engine is needed for: values and policies by either method; those at zero risk aversion; lmc and dmc."""


def engine_for(held: Position, job: Job = "exact") -> Engine:
    """The engine that does ``job`` for a position. Each is imported on first use."""
    name = "adaptive" if any(isinstance(leg, Custom) for leg in held.claim.legs) else "lambert"
    engine: Engine = importlib.import_module(f"{__name__}.{name}").ENGINE
    return engine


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
    return engine_for(neutral, "neutral").value(neutral, wanted, time=time, workers=workers, progress=progress)
