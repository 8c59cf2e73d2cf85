"""Values a large position part by part, on several threads, and joins the results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.valuation import BY_ASSET, GREEKS, Query, Valuation
from lambertprice._model.coefficients import asset_count
from lambertprice._model.position import Position, picked

ValuePart: TypeAlias = Callable[[Position, Raw], Valuation]
"""Takes a position whose shape has at most one axis, and its times. Each figure's first axis counts its elements."""


def _joined(parts: Iterable[Valuation], held: Position) -> Valuation:
    size, assets, start = math.prod(held.shape), asset_count(held.market), 0
    figures: dict[str, Array] = {}
    unbounded, doubtful, loses_at = 0, 0, ""
    for part in parts:
        stop = start + len(part.figures["price"])
        for name, values in part.figures.items():
            if name not in figures:
                figures[name] = np.empty((size, assets) if name in BY_ASSET else size)
            figures[name][start:stop] = values.reshape(-1, assets) if name in BY_ASSET else values
        start, unbounded, doubtful = stop, unbounded + part.unbounded, doubtful + part.doubtful
        loses_at = loses_at or part.loses_at
    shaped = {name: values.reshape(held.shape + values.shape[1:]) for name, values in figures.items()}
    return Valuation(shaped, unbounded, doubtful, loses_at=loses_at)


def in_parts(value_part: ValuePart, held: Position, query: Query, step: int) -> Valuation:
    """``step`` is the number of elements in a part. The caller adds `Valuation.tested_for`."""
    size, assets = math.prod(held.shape), asset_count(held.market)
    wanted, _, time, workers, progress, _ = query
    if not size:
        names = (*ROWS, "d_dividend_yield")
        return Valuation({name: np.empty(held.shape + ((assets,) if name in BY_ASSET else ())) for name in names})
    make_room((13 + 3 * assets if wanted is GREEKS else 3) * size, f"{size:,} positions", "price them in parts")

    def value_span(start: int, stop: int) -> Valuation:
        with np.errstate(all="ignore"):  # on whichever thread this runs. `Engine.answer` counts what overflows
            if len(held.shape) < 2 and stop - start == size:
                return value_part(held, time)
            picks = np.arange(start, stop)
            return value_part(held.take(picks), picked(time, held.shape, picks))

    if size <= step and not progress:
        return _joined([value_span(0, size)], held)
    tasks = (Task(stop - start, value_span, (start, stop)) for start, stop in spans(size, step))
    with Progress("price", size, progress) as bar:
        return _joined(run(tasks, workers, bar), held)
