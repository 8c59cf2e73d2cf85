"""Positions on one average, as the rows that the kernels read. csrc/average/average.h says what each number is."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np

from lambertprice._base.numbers import Array, nan_where_missing
from lambertprice._engines.adaptive.payoff import CORE
from lambertprice._engines.average.fitting import NOTHING, Fitted, on_panels
from lambertprice._engines.functions import fits_of, likely_range
from lambertprice._engines.legs import kind_of
from lambertprice._engines.policy import Integers
from lambertprice._model.grid import TimeGrid
from lambertprice.claims import Call
from lambertprice.schedules import Average

MOST_DEVIATION = 8.0  # of ln(spot) at the last fixing: accuracy is tested up to here

_FITTED_REACH = 25.0  # in ln(average), beyond 40 deviations: a stock's bid rests about ln(risk) below its median


class Terms(NamedTuple):
    """Each array has a row for each position. A position whose ``kappa`` is NaN is passed over."""

    kinds: bytes
    kappa: Array
    quantities: Array
    strikes: Array
    weights: Array
    variances: Array
    pending: Integers
    elapsed: Array
    fitted: Fitted = NOTHING

    def only(self, rows: slice) -> Terms:
        return Terms._make(field[rows] if isinstance(field, np.ndarray) else field for field in self)

    def with_functions(self, claim: Average, spot: Any, met: Array, greeks: bool = False) -> tuple[Terms, bool]:
        """With the Custom legs fitted, around ``spot`` and every price in ``met``; and whether they defy a fit."""
        if not claim.claim._functions:
            return self, False
        valid = ~np.isnan(self.kappa)
        deviation = math.sqrt(self.variances[valid].max(initial=0))
        fixed, to_come = claim._fixed.sum(axis=-1) / count_of(claim), spot * self.weights.sum(axis=1)
        spread = np.exp(CORE * np.sqrt(self.variances[:, -1]) * [[-1], [1]])
        fits = fits_of(claim.claim, likely_range(np.log(fixed + to_come * spread), 0.0))

        trend = abs(np.log(self.weights[valid] * self.weights.shape[1])).max(initial=0)
        logs = np.log(met[(met > 0) & (met < math.inf)])
        logs = logs if logs.size else np.zeros(1)
        reach = _FITTED_REACH + trend + deviation * (40 + deviation)
        fitted = on_panels(fits, logs.min() - reach, logs.max() + reach)
        aversions = (self.kappa[:, None] * self.quantities[:, len(self.kinds) :]).T
        unfitted = any(
            own.rough or own.outgrows(np.log(fixed + to_come), deviation**2, aversion, squared=greeks)
            for own, aversion in zip(fits, aversions, strict=True)
        )
        terms = self._with_calls([leg for own in fits for leg in own.tail()])
        return terms._replace(fitted=fitted), unfitted

    def _with_calls(self, calls: list[Call]) -> Terms:
        """They go first, since the functions' quantities are last."""
        kinds, quantities, strikes, rows = self.kinds, self.quantities, self.strikes, np.zeros(len(self.kappa))
        for call in calls:
            kinds = bytes([cast(int, kind_of(call))]) + kinds
            quantities = np.column_stack([rows + call._quantity, quantities])
            strikes = np.column_stack([rows + call._strike, strikes])
        return self._replace(kinds=kinds, quantities=quantities, strikes=strikes)


def by_fixing(values: Array) -> Array:
    """(fixings, rows or 1), from an array whose last axis counts fixings or dates. It broadcasts with a market."""
    return values.reshape(-1, values.shape[-1]).T


def count_of(claim: Average) -> int:
    """How many prices are averaged."""
    return int(claim._fixings.shape[-1] + claim._fixed.shape[-1])


def terms_of(claim: Average, rows: int, kappa: Any, ahead: TimeGrid, pending: Any, elapsed: Any) -> Terms:
    """``ahead`` runs up to each fixing. It, ``pending`` and ``elapsed`` are laid out as by `by_fixing`."""

    def table(values: Any, dtype: type = np.float64) -> Any:
        out: Any = np.empty((rows, len(values)), dtype)
        if isinstance(values, np.ndarray):
            out[...] = values.T
        else:
            for column, value in enumerate(values):
                out[:, column] = value
        return out

    kinds = [kind_of(leg) for leg in claim.claim.legs]
    linear = [leg for leg, kind in zip(claim.claim.legs, kinds, strict=True) if kind is not None]
    customs = [leg for leg, kind in zip(claim.claim.legs, kinds, strict=True) if kind is None]
    quantities, strikes = table([leg._quantity for leg in linear + customs]), table([leg._strike for leg in linear])
    weights, variances, past = table(np.exp(ahead.growth) / count_of(claim)), table(ahead.variance), table(elapsed)
    missing = sum(nan_where_missing(numbers).sum(axis=1) for numbers in (quantities, strikes, weights, variances, past))
    numbers = bytes(kind for kind in kinds if kind is not None)
    return Terms(numbers, kappa + missing, quantities, strikes, weights, variances, table(pending, np.intp), past)
