"""Positions on one average, as the rows that the kernels read. csrc/average/average.h says what each number is."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.events import Payment
from lambertprice._base.numbers import Array, nan_where_missing
from lambertprice._engines.adaptive.payoff import CORE
from lambertprice._engines.functions import Fits, fits_of, likely_range
from lambertprice._engines.legs import kinds_of
from lambertprice._engines.policy import Integers
from lambertprice._model.grid import TimeGrid
from lambertprice.claims import Claim

MOST_DEVIATION = 8.0  # of ln(spot) at the last fixing: accuracy is tested up to here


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
    functions: Fits

    def only(self, rows: slice) -> Terms:
        return Terms._make(field[rows] if isinstance(field, np.ndarray) else field for field in self)

    def with_functions(self, payment: Payment[Claim], spot: Any, greeks: bool = False) -> Terms:
        """With the Custom legs fitted."""
        if not payment.payoff._functions:
            return self
        variance = self.variances[~np.isnan(self.kappa)].max(initial=0)
        fixed, to_come = payment.fixed.sum(axis=-1) / payment.prices, spot * self.weights.sum(axis=1)
        spread = np.exp(CORE * np.sqrt(self.variances[:, -1]) * [[-1], [1]])
        likely, middle = likely_range(np.log(fixed + to_come * spread), 0.0), np.log(fixed + to_come)
        return self._replace(functions=fits_of(payment.payoff, likely, middle, variance, self.kappa, squared=greeks))


def by_fixing(values: Array) -> Array:
    """(fixings, rows or 1), from an array whose last axis counts fixings or dates. It broadcasts with a market."""
    return values.reshape(-1, values.shape[-1]).T


def terms_of(payment: Payment[Claim], rows: int, kappa: Any, ahead: TimeGrid, pending: Any, elapsed: Any) -> Terms:
    """``ahead`` runs up to each fixing. It, ``pending`` and ``elapsed`` are laid out as by `by_fixing`."""

    def table(values: Any, dtype: type = np.float64) -> Any:
        out: Any = np.empty((rows, len(values)), dtype)
        if isinstance(values, np.ndarray):
            out[...] = values.T
        else:
            for column, value in enumerate(values):
                out[:, column] = value
        return out

    legs = payment.payoff.legs
    quantities, strikes = table([leg._quantity for leg in legs]), table([leg._strike for leg in legs])
    weights, variances, past = table(np.exp(ahead.growth) / payment.prices), table(ahead.variance), table(elapsed)
    missing = sum(nan_where_missing(numbers).sum(axis=1) for numbers in (quantities, strikes, weights, variances, past))
    pending, unfitted = table(pending, np.intp), [None] * len(legs)
    return Terms(kinds_of(legs), kappa + missing, quantities, strikes, weights, variances, pending, past, unfitted)
