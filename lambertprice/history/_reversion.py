"""A basis that reverts: its rate from a regression, and a test of whether it reverts at all.

The basis is X = ln(asset/hedge). Over a step of Δ years it keeps the share φ = e^(−λΔ) of its distance from its
usual level, where λ is the market's ``reversion``. So the slope of ΔX on X is φ − 1.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice.history._moments import Moments, Returns, shocks

_LONGEST_STEP = 3  # usual steps: a longer one is shrunk to this, since the pull is not linear in the time
_LEAST_KEPT = 0.05  # φ: a basis that keeps less from one price to the next reverts too fast to be measured
_NO_BASIS = 1e-12  # of the hedge's variance: a basis that moves less does not move
_BLOCKS, _DRAWS = 128, 999
_FEWEST = 60  # changes: with fewer, too many random walks pass the test, so nothing does

WEAK = 0.025
"""A p-value above this is weak evidence. It is half the usual 5%, since the p-value is itself approximate."""
STRONG = 4.7
"""The statistic that one random walk in 10,000 passes."""


class ReversionFit(NamedTuple):
    rate: Array
    gap: Array
    level_vol: Array
    step_share: Array
    """(1 − φ)/(λΔ): how much of the basis's true variance shows in its changes over a step."""


def regression_rows(returns: Returns, basis: Array, step: float, roll_yield: Array | None = None) -> Returns:
    """ΔX, the hedge's return, and X times the length. ``basis`` is X as each return opens, and ``step`` is Δ.

    Taken as returns, the third row has the mean of X for its mean, and the moments of all three give the regression.
    Against a future, X also moves by the ``roll_yield``: the rolled return less that of the front's own price.
    """
    years = np.minimum(returns.years, _LONGEST_STEP * step)
    asset, hedge = np.moveaxis(returns.values * np.sqrt(years / returns.years), -2, 0)
    change = asset - hedge if roll_yield is None else asset - hedge + roll_yield * np.sqrt(years / returns.years)
    return Returns(np.stack([change, hedge, basis * years], axis=-2), years)


def _given_hedge(covariance: Array, one: int, other: int) -> Array:
    """The covariance of two rows, less the part that the hedge's return explains."""
    return covariance[..., one, other] - covariance[..., one, 1] * covariance[..., other, 1] / covariance[..., 1, 1]


def fit_reversion(rows: Moments, today: Array, step: float, count: float) -> ReversionFit:
    """From the moments of ``count`` `regression_rows`, and the latest X.

    Least squares put φ too low by (1 + 3φ)/count (Kendall), so that even a random walk seems to revert, at about 4
    over the years in the sample. That bias is taken out, in proportion to the variance that the hedge leaves.

    The usual level is no constant: in a year it wanders about as far as X spreads in the sample.
    """
    covariance = rows.covariance
    moves = (covariance[..., 0, 0] > _NO_BASIS * covariance[..., 1, 1]) & (_given_hedge(covariance, 2, 2) > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        kept = 1 + step * _given_hedge(covariance, 0, 2) / _given_hedge(covariance, 2, 2)
        kept += (1 + 3 * kept) / count * _given_hedge(covariance, 0, 0) / covariance[..., 0, 0]
        kept = np.where(moves, np.clip(kept, _LEAST_KEPT, 1), 1.0)
        step_share = np.where(kept < 1, (kept - 1) / np.log(kept), 1.0)
    level_vol = np.where(kept < 1, np.sqrt(np.maximum(covariance[..., 2, 2], 0) / step), 0.0)
    return ReversionFit(0.0 - np.log(kept) / step, today - rows.mean[..., 2], level_vol, step_share)


def instantaneous(over_step: Moments, step_share: Array) -> Moments:
    """The moments of the asset's and the hedge's noise, from those of their returns over a step.

    Part of each shock to X has gone by the end of its step. That scales both the variance of ΔX and its covariance
    with the hedge's return by ``step_share``. Daily, it is within 2% of 1 for a λ below 10.
    """
    asset, both, hedge = (over_step.covariance[..., one, other] for one, other in ((0, 0), (0, 1), (1, 1)))
    lost = 1 / step_share - 1
    covariance = over_step.covariance.copy()
    covariance[..., 0, 0] = asset + lost * (asset - hedge)
    covariance[..., 0, 1] = covariance[..., 1, 0] = both + lost * (both - hedge)
    # A sample that is far from stationary can leave no such noise. Its plain moments then stand.
    possible = covariance[..., 0, 0] * hedge > covariance[..., 0, 1] ** 2
    return Moments(over_step.mean, np.where(possible[..., None, None], covariance, over_step.covariance))


def rate_error(rows: Returns, weights: Array, rate: float, step: float) -> float:
    """The standard error of λ for one pair: the sandwich, or the plain one where that is larger."""
    change, hedge, level = shocks(rows, weights)[1]

    def without(values: Array, regressor: Array) -> Array:
        size = (weights * regressor) @ regressor
        return values - regressor * ((weights * regressor) @ values / size) if size else values

    level = without(level, hedge)
    residuals = without(without(change, hedge), level)
    if not (size := (weights * level) @ level):
        return 0.0
    variance = np.average(residuals**2, weights=weights)
    spread = max((weights * level) ** 2 @ residuals**2, variance * (weights * level) @ (weights * level))
    return float(math.sqrt(spread) / size * math.exp(rate * step))  # dλ/dφ = −1/(φΔ)


def gap_error(variance: float, rate: float, years: float) -> float:
    """The standard error of the mean of X over ``years``. ``variance`` is that of its noise, a year.

    It is var/λ²T·(1 − (1 − e^(−λT))/λT), but never more than a random walk's var·T/3.
    """
    walk, decay = variance * years / 3, rate * years
    return math.sqrt(min(walk, 3 * walk / decay**2 * (1 + math.expm1(-decay) / decay)) if decay > 0.1 else walk)


def level_vol_error(level_vol: float, rate: float, years: float) -> float:
    """The standard error of the deviation of X over ``years``.

    As a share of it, that is 1/√(2λT) for a fast reversion and 1/√5 for a random walk. This joins the two.
    """
    return level_vol / math.sqrt(2 * rate * years + 5)


class Evidence(NamedTuple):
    """The augmented Dickey-Fuller test that X is a random walk."""

    statistic: float
    """How many standard errors the slope of ΔX on X lies below zero."""
    residuals: Array
    """What the lags leave of each ΔX."""

    def p_value(self) -> float:
        """The share of random walks that would seem to revert as much, by a wild bootstrap.

        The usual tables need a steady variance, and pass too many walks that began wildly and then calmed down. These
        walks take the sample's own sizes of moves, in their order, with random signs. The statistic's law depends only
        on how the variance builds up, so moves are pooled in blocks.
        """
        if not self.residuals.any():
            return 1.0
        edges = np.linspace(0, len(self.residuals), min(_BLOCKS, len(self.residuals)), endpoint=False).astype(np.intp)
        squares = np.add.reduceat(self.residuals**2, edges)
        levels = np.zeros((len(edges) + 1, _DRAWS))
        np.multiply(_signs()[: len(edges)], np.sqrt(squares)[:, None], out=levels[1:])
        for earlier, later in itertools.pairwise(levels):
            later += earlier
        # Centred sums of products. A walk's changes add up to its end, and Σ level·change = (end² − Σ change²)/2.
        levels, end, mean = levels[:-1], levels[-1], levels[:-1].mean(axis=0)
        both, own = (end**2 - squares.sum()) / 2 - mean * end, squares.sum() - end**2 / len(edges)
        across = np.einsum("ij,ij->j", levels, levels) - len(edges) * mean**2
        # t = −both·√((n − 2)/(across·own − both²)), compared without a division
        smaller = -both * math.sqrt(len(edges) - 2) < self.statistic * np.sqrt(np.maximum(across * own - both**2, 0))
        return float(1 + np.count_nonzero(~smaller)) / (_DRAWS + 1)

    def is_strong(self) -> bool:
        return self.statistic > STRONG and self.p_value() <= 2 / (_DRAWS + 1)


@functools.cache
def _signs() -> Array:
    """(blocks, draws). The same in every call, so that a history has one p-value."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, _BLOCKS)).T.copy()


def evidence(basis: Array) -> Evidence:
    """For one pair's X on successive dates.

    Earlier changes join the regression: without them, noise in the prices that is gone the next day, such as closes
    at different hours, would pass for reversion. Schwarz's criterion picks how many, up to Schwert's number.
    """
    changes = np.diff(basis)
    most = min(int(4 * (len(changes) / 100) ** 0.25), len(changes) // 10)
    count = len(changes) - most
    earlier = [changes[most - lag : -lag] for lag in range(1, most + 1)]
    rows = np.array([basis[most:-1], *earlier, changes[most:]])
    rows -= rows.mean(axis=1, keepdims=True)
    products = rows @ rows.T
    if len(changes) < _FEWEST or changes.std() < _NO_BASIS or np.linalg.cond(products) > 1 / _NO_BASIS:
        return Evidence(0.0, np.zeros(count))
    # The last row of the Cholesky factor splits the squares of ΔX among the regressors, in their order.
    left = np.cumsum(np.linalg.cholesky(products)[-1, :0:-1] ** 2)[::-1]
    lags = int(np.argmin(count * np.log(left) + math.log(count) * np.arange(most + 1)))
    inverse = np.linalg.inv(products[: lags + 1, : lags + 1])
    slopes = inverse @ products[: lags + 1, -1]
    statistic = -slopes[0] / math.sqrt(inverse[0, 0] * left[lags] / (count - lags - 2))
    return Evidence(float(statistic), rows[-1] - slopes[1:] @ rows[1 : lags + 1])
