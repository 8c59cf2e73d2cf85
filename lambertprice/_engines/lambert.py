"""The engine for piecewise-linear claims of one date: Lambert W finds the integrand's peaks, and csrc/ integrates."""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import IN_MEMORY, Task, batch_size, run, spans
from lambertprice._core import saddle
from lambertprice._core.quadrature import value_range
from lambertprice._core.reduction import Contracts
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.integrand import Integrand, from_humps
from lambertprice._engines.legs import KernelLegs, kernel_legs
from lambertprice._engines.one_date import OneDateEngine, Rows
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import reinvested
from lambertprice._model.position import Position
from lambertprice.claims import Claim


def _legs(claim: Claim) -> KernelLegs:
    legs = kernel_legs(claim)
    assert legs is not None, "engine_for sends other claims elsewhere"
    return legs


def _effort(legs: int) -> int:
    """There is a piece of the payoff for each leg, and each piece sums every leg."""
    return legs + legs**2 // 64


class LambertEngine(OneDateEngine):
    overflow_last = frozenset([*ROWS, "d_dividend_yield"]) - {"price", "d2_spot", "d_hedge_vol", "d_risk_aversion"}

    def effort(self, held: Position) -> int:
        return _effort(len(held.claim.legs))

    def rows(
        self,
        claim: Claim,
        flat: Flat,
        risk_aversion: Raw,
        shape: Shape,
        count: int,
        exact: bool = True,
        workers: int = 1,
        progress: bool = False,
    ) -> Rows:
        kinds, terms = _legs(claim)
        rows, size = np.empty((count, *shape)), math.prod(shape)
        contracts = Contracts(kinds, (*flat, risk_aversion, *terms), shape)
        step = batch_size(_effort(len(kinds)), size, workers, IN_MEMORY)
        if size <= step and not progress:
            return Rows(rows, *value_range(contracts, exact, rows, 0, size))
        tasks = (
            Task(stop - start, value_range, (contracts, exact, rows, start, stop)) for start, stop in spans(size, step)
        )
        with Progress("price", size, progress) as bar:
            unbounded, doubtful = np.sum([(0, 0), *run(tasks, workers, bar)], axis=0).tolist()
        return Rows(rows, unbounded, doubtful)

    def integrand(self, held: Position, *, centred: bool) -> Integrand:
        kinds, terms = _legs(reinvested(held.claim, held.market))
        columns = tuple(map(float, (*held.flat, held.risk_aversion, *terms)))
        return from_humps(*saddle.humps(kinds, columns), centred=centred)


ENGINE = LambertEngine()
