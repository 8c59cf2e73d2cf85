"""The engine for claims on several dates, in any market whose only state is the spot.

`periods` reduces a position to a walk and its payments, `functions` lays out a Custom's fit, csrc/dates/ values the
result, `greeks` takes its derivatives back to the market's terms, and `policy` reads one solution along many paths.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Array, Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._engines.base import Engine, EngineMethod, PolicyMethod
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.dates.functions import Functions, fitted_functions
from lambertprice._engines.dates.policy import DatesPolicy
from lambertprice._engines.dates.valuing import Part, bounds_part, effort_of, part_size, value_part
from lambertprice._engines.policy import Policy
from lambertprice._engines.valuation import BY_ASSET, DELTA, GREEKS, PRICE, Valuation, Wanted
from lambertprice._model.coefficients import asset_count
from lambertprice._model.position import Position, picked

_TESTED_FOR = (
    "risk_aversion × size up to 1e8, vol·√maturity up to 5, sizes from 1e-100 to 1e100, Custom functions that are "
    "smooth between their breaks and grow like a low power, and, in the Greeks, a vol that is not all but zero from "
    "one date to the next"
)


def _part(held: Position, start: int, stop: int, time: Raw) -> tuple[Position, Raw]:
    """Some elements in a line, and their times."""
    if len(held.shape) < 2 and stop - start == math.prod(held.shape):
        return held, time
    picks = np.arange(start, stop)
    return held.take(picks), picked(time, held.shape, picks)


def _value_span(
    held: Position, wanted: Wanted, exact: bool, functions: Functions, time: Raw, start: int, stop: int
) -> Part:
    some, when = _part(held, start, stop, time)
    # A price at the start includes what is due then. Whoever hedges has already been paid it.
    return value_part(some, wanted, exact, functions, when, when if wanted is DELTA or np.any(time) else None)


def _joined(parts: Iterator[Part], held: Position) -> Valuation:
    size, start = math.prod(held.shape), 0
    figures: dict[str, Any] = {}
    unbounded, doubtful, loses_at = 0, 0, ""
    for part in parts:
        for name, values in part.figures.items():
            if name not in figures:
                figures[name] = np.empty((size, asset_count(held.market)) if name in BY_ASSET else size)
            figures[name][start : start + len(part.doubtful)] = values
        start += len(part.doubtful)
        unbounded, doubtful = unbounded + part.unbounded, doubtful + int(np.count_nonzero(part.doubtful))
        if part.loses_on is not None and not loses_at:
            loses_at = f" on the date {part.loses_on:.6g}"
    shaped = {name: values.reshape(held.shape + values.shape[1:]) for name, values in figures.items()}
    return Valuation(shaped, unbounded, doubtful, _TESTED_FOR, loses_at)


def _nothing(held: Position, wanted: Wanted) -> Valuation:
    names = (*ROWS, "d_dividend_yield") if wanted is GREEKS else ROWS[:2]
    assets = (asset_count(held.market),)
    return Valuation({name: np.empty(held.shape + (assets if name in BY_ASSET else ())) for name in names})


class DatesEngine(Engine):
    def effort(self, held: Position) -> int:
        return effort_of(held)

    def value(
        self,
        held: Position,
        wanted: Wanted = PRICE,
        *,
        method: EngineMethod = "exact",
        time: Raw = 0.0,
        workers: int = 1,
        progress: bool = False,
    ) -> Valuation:
        size = math.prod(held.shape)
        if not size:
            return _nothing(held, wanted)
        rows = 13 + 3 * asset_count(held.market) if wanted is GREEKS else 2
        make_room(rows * size, f"{size:,} positions", "price them in parts")
        job = held, wanted, method == "exact", fitted_functions(held, time, wanted is GREEKS), time
        step = part_size(held, workers)
        if size <= step and not progress:
            return _joined(iter([_value_span(*job, 0, size)]), held)
        tasks = (Task(stop - start, _value_span, (*job, start, stop)) for start, stop in spans(size, step))
        with Progress("price", size, progress) as bar:
            return _joined(run(tasks, workers, bar), held)

    def bounds(self, held: Position) -> tuple[Array, Array]:
        """D and G, for a long stock."""
        size = math.prod(held.shape)
        make_room(2 * size, f"{size:,} positions", "price them in parts")
        if not size:
            return np.empty(held.shape), np.empty(held.shape)
        found = _joined((bounds_part(_part(held, *span, 0.0)[0]) for span in spans(size, part_size(held))), held).warn()
        return found.price, found.figures["upper"]

    def policy(self, held: Position, times: Array, method: PolicyMethod) -> Policy:
        return DatesPolicy(held, times, method)


ENGINE = DatesEngine()
