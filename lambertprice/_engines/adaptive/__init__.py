"""The engine for claims with Custom legs, which the kernels cannot evaluate.

`profile` studies each function by itself, `payoff` sums the legs, and `mesh` lays adaptive panels over the integrand.
From those come the exact price (`moments`), the deterministic part (`minima`) and the estimators' view (`humps`).
"""

from __future__ import annotations

import math

import numpy as np

from lambertprice._base.inputs import Shape
from lambertprice._base.numbers import Raw
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import Task, run, spans
from lambertprice._engines.adaptive.humps import landscape
from lambertprice._engines.adaptive.payoff import Batch, Payoff
from lambertprice._engines.adaptive.valuing import value_range
from lambertprice._engines.integrand import Landscape
from lambertprice._engines.valuation import Valuation
from lambertprice._model.coefficients import Flat
from lambertprice.claims import Claim

_PANELS = 2048  # that a batch starts with


def value(
    claim: Claim, flat: Flat, risk_aversion: Raw, shape: Shape, exact: bool, wanted: int, workers: int, bar: Progress
) -> Valuation:
    size = math.prod(shape)
    if not size:
        return Valuation(np.empty((wanted, *shape)), 0, 0)
    with np.errstate(all="ignore"):
        payoff = Payoff(claim, flat, shape)
    rows = np.empty((wanted, size))
    tasks = (
        Task(stop - start, value_range, (payoff, flat, risk_aversion, exact, rows, start, stop))
        for start, stop in spans(size, max(_PANELS // (6 + payoff.edge_count), 1))
    )
    unbounded, doubtful = map(sum, zip(*run(tasks, workers, bar), strict=True))
    return Valuation(rows.reshape(wanted, *shape), unbounded, doubtful)


def survey(claim: Claim, flat: Flat, risk_aversion: float, centred: bool) -> Landscape:
    with np.errstate(all="ignore"):
        batch = Batch(Payoff(claim, flat, ()), np.zeros(1, dtype=np.intp), flat, risk_aversion)
        return landscape(batch, float(np.exp(-flat.rate * flat.maturity)), centred)
