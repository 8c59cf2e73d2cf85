"""The figures of some positions that lie in a line, through the kernels."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._base.tasks import batch_size
from lambertprice._core.dates import DOUBTFUL, UNBOUNDED
from lambertprice._engines.dates.greeks import all_greeks, stands_still
from lambertprice._engines.dates.periods import Periods, periods_of
from lambertprice._engines.dates.strips import StripTerms
from lambertprice._engines.functions import Fits, any_doubtful
from lambertprice._engines.legs import kinds_of
from lambertprice._engines.valuation import GREEKS, PRICE, Valuation, Wanted
from lambertprice._model.position import Position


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
    legs = len(held.claim.legs)
    if held.market._has.corr_curve:
        return 300 * (legs + len(held.market._knots))
    return int(legs * (4 + math.sqrt(legs))) if held.claim._linear else 300 * legs


def part_size(held: Position, workers: int = 1) -> int:
    """How many positions to reduce and value at once: few enough to keep their arrays small, and every worker busy."""
    return batch_size(effort_of(held), math.prod(held.shape), workers)


def strips_of(periods: Periods, fits: Fits) -> StripTerms:
    walk, legs = (periods.variances, periods.kappas, periods.medians), (periods.quantities, periods.strikes)
    return StripTerms(*walk, kinds_of(periods.legs), periods.date_of, *legs, fits)


def value_part(held: Position, wanted: Wanted, exact: bool, fits: Fits, time: Raw, paid_until: Raw | None) -> Part:
    """``time`` and ``paid_until`` are those of `periods_of`."""
    periods = periods_of(held, time, paid_until)
    solved = strips_of(periods, fits).value(wanted, exact)
    doubtful, (unbounded,) = solved.status == DOUBTFUL, np.nonzero(solved.status == UNBOUNDED)
    with np.errstate(all="ignore"):
        figures = {"price": periods.discount * solved.value}
        if wanted is not PRICE:
            figures["d_spot"] = periods.discount * solved.slope / held.spot
        if wanted is GREEKS:
            figures |= all_greeks(held, periods, solved)
            jumps = any(leg._jumps for leg in periods.legs) or any(fits)
            doubtful |= stands_still(held, periods, jumps) & np.isfinite(solved.value)
    if any_doubtful(fits):
        doubtful |= np.isfinite(solved.value)
    loses_on = None
    if unbounded.size:
        dates = np.broadcast_to(periods.dates, periods.medians.shape)
        loses_on = float(dates[solved.loses_on[unbounded[0]], unbounded[0]])
    return Part(figures, unbounded.size, doubtful, loses_on)


def bounds_part(held: Position) -> Part:
    """D, and G = D + discount·Σ Pᵢ·(e^(Vᵢ/2) − 1): Pᵢ is a payment on the saddle path, and Vᵢ the variance until it.

    G is Jensen's bound on the random part.
    """
    periods = periods_of(held)
    assert held.claim._linear, "the bounds are a long stock's"
    solved = strips_of(periods, [None] * len(periods.legs)).value(GREEKS, exact=False)
    totals = np.broadcast_to(np.cumsum(periods.variances, axis=0), periods.medians.shape)
    with np.errstate(all="ignore"):
        spread = np.expm1(totals[periods.date_of, np.arange(totals.shape[1])] / 2)
        lower = periods.discount * solved.value
        upper = lower + periods.discount * np.cumsum(solved.paid * spread, axis=0)[-1]
    return Part({"price": lower, "upper": upper}, 0, solved.status == DOUBTFUL, None)
