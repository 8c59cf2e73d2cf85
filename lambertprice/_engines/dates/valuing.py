"""The figures of some positions that lie in a line, through the kernels."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import batch_size
from lambertprice._core.dates import CUSTOM, DOUBTFUL, UNBOUNDED, Strips
from lambertprice._engines.dates.functions import Functions
from lambertprice._engines.dates.greeks import all_greeks, stands_still
from lambertprice._engines.dates.periods import Periods, periods_of
from lambertprice._engines.legs import kind_of
from lambertprice._engines.valuation import DELTA, GREEKS, PRICE, Valuation, Wanted
from lambertprice._model.position import Position
from lambertprice.claims import Cash, Custom, DigitalCall, DigitalPut, Stock
from lambertprice.market import Curve

_LEVELS = {PRICE: 0, DELTA: 1, GREEKS: 2}


class Part(NamedTuple):
    figures: dict[str, Array]
    unbounded: int
    doubtful: Any
    """For each position."""
    loses_on: float | None
    """The date of the first loss that has no bound."""

    def valuation(self) -> Valuation:
        loses_at = "" if self.loses_on is None else f" on the date {self.loses_on:.6g}"
        return Valuation(self.figures, self.unbounded, int(np.count_nonzero(self.doubtful)), loses_at=loses_at)


def effort_of(held: Position) -> int:
    """A long stock's grid grows with the root of the dates. Any other claim takes some microseconds a date."""
    legs, corr = held.claim.legs, held.market._values.corr
    if isinstance(corr, Curve):
        return 300 * (len(legs) + len(corr.times))
    if all(isinstance(leg, Stock | Cash) for leg in legs):
        return int(len(legs) * (4 + math.sqrt(len(legs))))
    return 300 * len(legs)


def part_size(held: Position, workers: int = 1) -> int:
    """How many positions to reduce and value at once: few enough to keep their arrays small, and every worker busy."""
    return batch_size(effort_of(held), math.prod(held.shape), workers)


def strips_of(periods: Periods, functions: Functions) -> Strips:
    kinds = bytes(CUSTOM if (kind := kind_of(leg)) is None else kind for leg in periods.legs)
    tables = [fit and (fit.pieces, fit.bounded, fit.line, fit.slope) for fit in functions]
    walk = periods.variances, periods.kappas, periods.medians
    return Strips(*walk, kinds, periods.date_of, periods.quantities, periods.strikes, tables)


def is_wild(functions: Functions) -> bool:
    return any(fit and fit.wild for fit in functions)


def value_part(
    held: Position, wanted: Wanted, exact: bool, functions: Functions, time: Raw, paid_until: Raw | None
) -> Part:
    """``time`` and ``paid_until`` are those of `periods_of`."""
    periods = periods_of(held, time, paid_until)
    found = strips_of(periods, functions).value(exact, _LEVELS[wanted])
    doubtful, (unbounded,) = found.status == DOUBTFUL, np.nonzero(found.status == UNBOUNDED)
    with np.errstate(all="ignore"):
        figures = {"price": periods.discount * found.value}
        if wanted is not PRICE:
            figures["d_spot"] = periods.discount * found.slope / held.spot
        if wanted is GREEKS:
            figures |= all_greeks(held, periods, found)
            jumps = any(isinstance(leg, DigitalPut | DigitalCall | Custom) for leg in periods.legs)
            doubtful |= stands_still(held, periods, jumps) & np.isfinite(found.value)
    if is_wild(functions):
        doubtful |= np.isfinite(found.value)
    loses_on = None
    if unbounded.size:
        dates = np.broadcast_to(periods.dates, periods.medians.shape)
        loses_on = float(dates[found.loses_on[unbounded[0]], unbounded[0]])
    return Part(figures, unbounded.size, doubtful, loses_on)


def bounds_part(held: Position) -> Part:
    """D, and G = D + discount·Σ Pᵢ·(e^(Vᵢ/2) − 1): Pᵢ is a payment on the saddle path, and Vᵢ the variance until it.

    G is Jensen's bound on the random part.
    """
    periods = periods_of(held)
    assert all(isinstance(leg, Stock) for leg in periods.legs), "the bounds are a long stock's"
    found = strips_of(periods, [None] * len(periods.legs)).value(False, _LEVELS[GREEKS])
    totals = np.broadcast_to(np.cumsum(periods.variances, axis=0), periods.medians.shape)
    with np.errstate(all="ignore"):
        spread = np.expm1(totals[periods.date_of, np.arange(totals.shape[1])] / 2)
        lower = periods.discount * found.value
        upper = lower + periods.discount * np.cumsum(found.paid * spread, axis=0)[-1]
    return Part({"price": lower, "upper": upper}, 0, found.status == DOUBTFUL, None)
