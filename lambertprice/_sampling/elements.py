"""The estimate of every element of a position: some need no samples, some take the short way, and the rest a plan."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.memory import make_room
from lambertprice._base.numbers import Raw
from lambertprice._base.progress import Progress
from lambertprice._engines import engine_for
from lambertprice._engines.overflow import lost_elements, warn_of_overflow
from lambertprice._engines.valuation import Query, warn_unbounded
from lambertprice._engines.walk import CERTAIN, Walk
from lambertprice._model.position import Position
from lambertprice._sampling.plans import Plan, plan_one_date, plan_walk
from lambertprice._sampling.runs import FIRST_CHECK, Run, Sampler
from lambertprice._sampling.seeds import Key
from lambertprice._sampling.stocks import every_stock

if TYPE_CHECKING:
    from concurrent.futures import Executor

_ONE_DATE_AT_ONCE, _WALKS_AT_ONCE = 256, 16  # plans in memory


class Request(NamedTuple):
    """A call's checked arguments, but for the position."""

    lambert: bool
    cap: int
    """The count of samples, or with a tolerance the most."""
    tolerance: Raw
    """inf if there is none."""
    width: float
    """Of the interval, in standard errors."""
    key: Key
    workers: int
    executor: Executor | None
    progress: bool


def _walk_at(held: Position, at: Shape) -> Walk | None:
    try:
        one = held.at(at)
    except ValueError:  # the inputs have been checked, so this is a missing value, which only an array may hold
        return None
    return engine_for(one, "sampling").walk(one)


class Estimates:
    """Arrays of the position's shape, and counts of the elements that need a warning."""

    def __init__(self, held: Position, request: Request) -> None:
        self.held, self.request, self.engine = held, request, engine_for(held, "sampling")
        size = math.prod(held.shape)
        make_room(12 * size, f"{size:,} positions", "estimate them in parts")
        self.values = np.full(held.shape, np.nan)
        self.errors, self.effective = np.zeros(held.shape), np.zeros(held.shape)
        self.samples = np.zeros(held.shape, dtype=np.int64)
        self.untrusted = self.capped = 0
        self.explained = 0  # elements with no finite value that have had their warning

        wanted = np.broadcast_to(~np.isnan(request.tolerance), held.shape)
        if held.claim._one_date:
            # D settles what needs no samples: a missing input, an unbounded loss, and a certain final spot.
            np.copyto(self.values, self.engine.answer(held, Query(method="lambert")).warn().price, where=wanted)
            self.explained = lost_elements(held, [self.values], request.tolerance)
            flat = held.flat
            wanted = np.isfinite(self.values) & (flat.vol * flat.vol * flat.maturity > CERTAIN)
            if held.claim._functions:  # which cannot be called at a median that overflows
                np.copyto(self.values, np.nan, where=np.isinf(flat.spot * np.exp(flat.adjusted_drift * flat.maturity)))
                wanted &= ~np.isnan(self.values)
        with Progress("lmc" if request.lambert else "dmc", int(wanted.sum()), request.progress) as bar:
            plans = self._one_date_plans(np.array(wanted), bar) if held.claim._one_date else self._walks(wanted, bar)
            self._sample(plans, _ONE_DATE_AT_ONCE if held.claim._one_date else _WALKS_AT_ONCE, bar)
        warn_of_overflow(lost_elements(held, [self.values], request.tolerance) - self.explained, size)
        missing = np.isnan(self.values)
        self.errors[missing] = self.effective[missing] = np.nan

    def _one_date_plans(self, wanted: np.ndarray, bar: Progress) -> Iterator[tuple[Shape, Plan]]:
        held, request = self.held, self.request
        if request.lambert and request.executor is None and np.all(request.tolerance == math.inf):
            quick = list(every_stock(held, request.key, request.cap, request.workers, bar))
            done = [number for number, one in enumerate(quick) if one]
            figures = np.array([one for one in quick if one]).reshape(-1, 3).T
            self.values.flat[done], self.errors.flat[done], self.effective.flat[done] = figures
            self.samples.flat[done], wanted.flat[done] = request.cap, False
        for at in map(tuple, np.argwhere(wanted).tolist()):
            one = held.at(at)
            integrand = self.engine.integrand(one, centred=request.lambert)
            riskless = not one.risk_aversion * one.flat.unhedged_share
            yield at, plan_one_date(integrand, request.lambert, min(request.cap, FIRST_CHECK), riskless)

    def _walks(self, wanted: np.ndarray, bar: Progress) -> Iterator[tuple[Shape, Plan]]:
        unbounded, loses_at = 0, ""
        for at in map(tuple, np.argwhere(wanted).tolist()):
            walk = _walk_at(self.held, at)
            if walk is not None and (date := walk.first_unbounded_loss()) is not None:
                self.values[at], unbounded, loses_at = -np.inf, unbounded + 1, loses_at or f" on the date {date:.6g}"
            elif walk is not None and not walk.deviations.size:
                self.values[at] = walk.discount * walk.cash
            elif walk is not None and not walk.overflows:
                yield at, plan_walk(walk, self.request.lambert, min(self.request.cap, FIRST_CHECK))
                continue
            bar.advance(1)
        if unbounded:
            warn_unbounded(unbounded, self.values.size, loses_at)
        self.explained += unbounded

    def _sample(self, plans: Iterator[tuple[Shape, Plan]], at_once: int, bar: Progress) -> None:
        _, cap, tolerance, width, key, workers, executor, _ = self.request
        sampler = Sampler(key, cap, width, workers, executor, bar)
        while batch := list(itertools.islice(plans, at_once)):
            runs = {at: Run(plan, self.held.pick(tolerance, at)) for at, plan in batch}
            sampler.finish(list(runs.values()))
            for at, one in runs.items():
                self.values[at], self.errors[at], self.effective[at] = one.value, one.error, one.effective
                self.samples[at] = one.samples
                self.untrusted += not one.trusted
                self.capped += not sampler.is_narrow(one)
