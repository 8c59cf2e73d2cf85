"""Means and covariances of returns, for one window of dates or for a window that ends on each of many.

A return r over y years has the mean m·y and the variance v·y. With weights w,

    m = Σw·r / Σw·y,    v = Σw·(r − m·y)²/y / (Σw − Σw²/Σw)

Dividing by the length is what keeps v unbiased across gaps. With equal weights the divisor is the count less one.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array

Places: TypeAlias = "np.ndarray[Any, np.dtype[np.intp]]"
"""Positions among a history's dates."""

_CANCELLED = 1e-13  # of a sum of squares: a variance below this is what rounding leaves of none


class Moments(NamedTuple):
    """By the year. The last axis counts the series."""

    mean: Array
    covariance: Array


class Returns(NamedTuple):
    """Log returns, with the series on the last axis but one, and the length of each in years."""

    values: Array
    years: Array


def weights_of(count: int, halflife: float | None, every: int) -> Array:
    """Of ``count`` returns that each span ``every`` dates. The latest is last, and weighs 1."""
    return np.ones(count) if halflife is None else 0.5 ** (np.arange(count)[::-1] * every / halflife)


def effective_count(weights: Array) -> float:
    """How many returns of equal weight give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _degrees_of_freedom(weights: Array) -> float:
    return float(weights.sum() - weights @ weights / weights.sum())


def shocks(returns: Returns, weights: Array) -> tuple[Array, Array]:
    """The mean return a year, and what is left of each return, scaled to a year's length."""
    mean = (returns.values * weights).sum(axis=-1) / (returns.years * weights).sum()
    return mean, (returns.values - mean[..., None] * returns.years) / np.sqrt(returns.years)


def moments(returns: Returns, weights: Array) -> Moments:
    mean, noise = shocks(returns, weights)
    noise *= np.sqrt(weights)
    return Moments(mean, noise @ noise.swapaxes(-1, -2) / _degrees_of_freedom(weights))


def _window_sums(terms: Array, count: int) -> Array:
    """Of every ``count`` terms in a row, from sums of 1, 2, 4... of them."""
    sums, summed = np.zeros(len(terms) - count + 1), 0
    for power in range(count.bit_length()):
        if count >> power & 1:
            sums += terms[summed : summed + len(sums)]
            summed += 2**power
        terms = terms[: -(2**power)] + terms[2**power :]
    return sums


def trailing_sums(terms: Array, weights: Array, every: int, lasts: Places) -> Array:
    """For each of ``lasts``, the weighted sum of the term there and of every ``every``-th before it.

    Each window is summed by itself. Unlike a difference of running totals, it then has the
    same bits wherever the history begins, and no old outlier costs it any digits.
    """
    reach = (len(weights) - 1) * every
    used = terms[lasts.min() - reach : lasts.max() + 1]
    sums = np.empty(len(used) - reach)
    for offset in range(min(every, len(sums))):
        own = np.ascontiguousarray(used[offset::every])
        sums[offset::every] = _window_sums(own, len(weights)) if (weights == 1).all() else np.correlate(own, weights)
    return np.asarray(sums[lasts - lasts.min()])


def trailing_moments(returns: Returns, weights: Array, every: int, lasts: Places) -> Moments:
    """`moments` of the windows whose latest returns are ``lasts``. ``returns`` overlap: one ends on every date.

    It uses Σw·(r − m·y)(r′ − m′·y)/y = Σw·r·r′/y − m·m′·Σw·y.
    """

    def total(terms: Array) -> Array:
        return trailing_sums(terms, weights, every, lasts)

    rows, span = returns.values, total(returns.years)
    mean = np.column_stack([total(row) / span for row in rows])
    covariance = np.empty((len(lasts), len(rows), len(rows)))
    for one, other in zip(*np.triu_indices(len(rows)), strict=True):
        products = total(rows[one] * rows[other] / returns.years)
        centred = products - mean[:, one] * mean[:, other] * span
        centred[abs(centred) <= _CANCELLED * abs(products)] = 0.0
        covariance[:, one, other] = covariance[:, other, one] = centred
    return Moments(mean, covariance / _degrees_of_freedom(weights))
