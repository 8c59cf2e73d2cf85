"""The engine for claims with Custom legs, which the kernels cannot evaluate.

`profile` studies each function by itself, `payoff` sums the legs, and `mesh` lays adaptive panels over the integrand.
From those come the exact price (`moments`), the deterministic part (`minima`) and the estimators' view (`humps`).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._engines.adaptive.humps import integrand_of
from lambertprice._engines.adaptive.payoff import Elements, Payoff, custom_legs
from lambertprice._engines.adaptive.share_value import share_value
from lambertprice._engines.adaptive.valuing import value_range
from lambertprice._engines.chain_rule import ROWS
from lambertprice._engines.integrand import Integrand
from lambertprice._engines.one_date import OneDateEngine, Rows
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import reinvested
from lambertprice._model.position import Position
from lambertprice.claims import Cash, Claim

_PANELS = 2048  # that a batch starts with


class AdaptiveEngine(OneDateEngine):
    def effort(self, held: Position) -> int:
        return len(held.claim.legs) + 1000 * len(custom_legs(held.claim))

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
        if count > len(ROWS):
            valued = self.rows(claim, flat, risk_aversion, shape, len(ROWS), exact, workers, progress)

            def reprice(spot: Any, cash: Any) -> Any:
                paid = claim if cash is None else claim + Cash(maturity=claim._maturity, quantity=cash)
                return self.rows(paid, flat._replace(spot=spot), risk_aversion, shape, 1, True, workers).rows[0]

            share = share_value(flat, risk_aversion, valued.rows[0], valued.rows[1], exact, reprice)
            return valued._replace(rows=np.concatenate([valued.rows, [share]]))
        size = math.prod(shape)
        if not size:
            return Rows(np.empty((count, *shape)), 0, 0)
        with np.errstate(all="ignore"):
            payoff = Payoff(claim, flat, shape)
        rows = np.empty((count, size))
        tasks = (
            Task(stop - start, value_range, (payoff, flat, risk_aversion, exact, rows, start, stop))
            for start, stop in spans(size, max(_PANELS // (6 + payoff.edge_count), 1))
        )
        with Progress("price", size, progress) as bar:
            unbounded, doubtful = map(sum, zip(*run(tasks, workers, bar), strict=True))
        return Rows(rows.reshape(count, *shape), unbounded, doubtful)

    def integrand(self, held: Position, *, centred: bool) -> Integrand:
        flat = Flat._make(map(float, held.flat))
        with np.errstate(all="ignore"):
            batch = Elements(
                Payoff(reinvested(held.claim, held.market), flat, ()),
                np.zeros(1, dtype=np.intp),
                flat,
                held.risk_aversion,
            )
            return integrand_of(batch, float(np.exp(-flat.rate * flat.maturity)), centred)


ENGINE = AdaptiveEngine()
