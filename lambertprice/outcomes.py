"""What a hedge delivered, path by path, and the statistics of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.display import Tabular
from lambertprice._base.labels import Index, common_index, index_of, labelled, require_same_labels
from lambertprice._base.messages import Argument
from lambertprice._base.numbers import (
    PROBABILITY,
    Array,
    Numbers,
    Values,
    checked,
    require_broadcast,
    scalar,
)
from lambertprice._base.tails import expected_shortfall
from lambertprice._base.warnings import SamplingWarning, UnboundedLossWarning, warn
from lambertprice._model.position import counted
from lambertprice._model.utility import from_log, require_risk_aversion
from lambertprice.estimate import CONFIDENCE, Estimate, critical_value, normal_estimate

_LEAST_EFFECTIVE = 100
_ROUNDING = 1e-12  # of the price and the turnover: a loss this small is none


@dataclass(frozen=True)
class Summary(Tabular):
    """The distribution of a simulation's P&L."""

    strategy: str
    paths: int
    mean: Values
    deviation: Values
    quantiles: dict[float, Values]
    expected_shortfall: Values
    """The mean loss over the worst ``tail`` share of the paths. A loss is positive."""
    tail: float
    turnover: Values
    """Its mean."""
    superhedging_probability: Estimate
    certainty_equivalent: Estimate

    def _table(self) -> dict[str, Any]:
        first = {name: getattr(self, name) for name in ("strategy", "paths", "mean", "deviation")}
        quantiles = {f"quantile_{level:g}": values for level, values in self.quantiles.items()}
        last = {name: getattr(self, name) for name in ("expected_shortfall", "tail", "turnover")}
        return first | quantiles | last | _with_errors(self, "superhedging_probability", "certainty_equivalent")


def _with_errors(result: object, *names: str) -> dict[str, Any]:
    """Two columns for each of some estimates."""
    columns: dict[str, Any] = {}
    for name in names:
        estimate: Estimate = getattr(result, name)
        columns |= {name: estimate.value, f"{name}_error": estimate.standard_error}
    return columns


@dataclass(frozen=True)
class Comparison(Tabular):
    """One simulation less another, path by path, so that the noise that they share cancels."""

    mean: Estimate
    deviation: Estimate
    superhedging_probability: Estimate
    certainty_equivalent: Estimate
    turnover: Estimate

    def _table(self) -> dict[str, Any]:
        return _with_errors(self, *vars(self))


def _unit_of(values: Array) -> Array:
    """A power of two near the largest along the last axis. Dividing by it is exact, and lets no square overflow."""
    return np.asarray(np.ldexp(0.5, np.frexp(abs(values).max(axis=-1, keepdims=True, initial=0))[1]))


class _Statistic(NamedTuple):
    """A figure, and each path's influence on it: the figure's error is the mean of the influences."""

    value: Any
    influence: Array
    effective: Any

    def __sub__(self, other: _Statistic) -> _Statistic:
        effective = np.minimum(self.effective, other.effective)
        return _Statistic(self.value - other.value, self.influence - other.influence, effective)

    def estimate(self, labels: Index) -> Estimate:
        paths = self.influence.shape[-1]
        unit = _unit_of(self.influence)
        spread = np.square(self.influence / unit).sum(axis=-1)
        error = unit[..., 0] * np.sqrt(spread / (paths * (paths - 1))) if paths > 1 else spread + math.inf
        return normal_estimate(self.value, error, paths, self.effective, labels)


def _mean(values: Array) -> _Statistic:
    mean = values.mean(axis=-1)
    return _Statistic(mean, values - mean[..., None], values.shape[-1])


def _deviation(values: Array) -> _Statistic:
    centred, paths = _mean(values).influence, values.shape[-1]
    unit = _unit_of(centred)
    variance = _mean((centred / unit) ** 2)
    deviation = np.sqrt(variance.value * paths / max(paths - 1, 1))
    influence = variance.influence / np.where(deviation > 0, 2 * deviation, 1)[..., None]
    return _Statistic(deviation * unit[..., 0], influence * unit, paths)


def _certainty_equivalent(wealth: Array, gamma: Any) -> _Statistic:
    """−ln(E e^(−γ·wealth))/γ, taken relative to the worst path. At γ = 0 it is the mean."""
    worst = wealth.min(axis=-1, keepdims=True)
    gains = wealth - worst
    gamma = np.maximum(gamma, 1e-100 / np.maximum(gains.max(axis=-1), 1e-100))[..., None]
    excess = _mean(np.expm1(-gamma * gains))
    relative = excess.influence / (1 + excess.value[..., None])
    value = worst[..., 0] - np.log1p(excess.value) / gamma[..., 0]
    return _Statistic(value, -relative / gamma, wealth.shape[-1] / (1 + np.square(relative).mean(axis=-1)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate` or `replay`. Statistics are taken over the last axis, with 99% intervals."""

    pnl: Array
    """Final wealth from −``price``, plus the claim, in money at maturity. Shaped ``(..., paths)``."""
    turnover: Array
    """All the cash traded on each path, opening and closing included."""
    price: Values
    """What was paid for the claim. From `replay` it has a value for each path, as do the next three."""
    risk_aversion: Values
    growth: Values
    """What one unit of money at the start is worth at maturity."""
    unbounded: Values
    """Whether the claim's loss has no bound."""
    strategy: str
    times: Array
    """The dates, in years, on the last axis. An element with fewer than the others repeats its last."""
    spots: Array | None = None
    """The kept paths, shaped ``(..., keep_paths, steps + 1)``; None if none were kept."""
    hedge_prices: Array | None = None
    """The traded asset on them, which `simulate` starts at 1. For a basket, a further axis counts the assets."""
    holdings: Array | None = None
    """The cash held in it after each date's trade, shaped ``(..., keep_paths, steps)``."""

    def __repr__(self) -> str:
        return (
            f"Simulation(strategy={self.strategy!r}, pnl of shape {self.pnl.shape}, {self.times.shape[-1] - 1} steps)"
        )

    @property
    def _by_path(self) -> bool:
        return np.ndim(self.price) == self.pnl.ndim

    @property
    def _labels(self) -> Index:
        return None if self._by_path else index_of(self.price)

    def _each_path(self, values: Numbers) -> Any:
        return np.asarray(values) if self._by_path else np.asarray(values)[..., None]

    @property
    def _paths(self) -> int:
        if not self.pnl.shape[-1]:
            raise ValueError("statistics need at least one path, and this replay has none")
        return int(self.pnl.shape[-1])

    def _gamma(self) -> Any:
        """NaN where the paths have several: no one utility ranks those."""
        gamma = self._each_path(self.risk_aversion)[..., : self._paths]
        return np.where(np.ptp(gamma, axis=-1) == 0, gamma[..., 0], np.nan)

    def _checked(self, utility: _Statistic) -> _Statistic:
        paths = self._paths
        if unbounded := np.count_nonzero(self._each_path(self.unbounded).any(axis=-1)):
            warn(
                f"the claim's loss has no bound{counted(int(unbounded), self.pnl[..., 0].size)}, so its true utility "
                "is -inf, whatever these paths show. Judge by the quantiles of pnl",
                UnboundedLossWarning,
            )
        elif few := np.count_nonzero(utility.effective < min(_LEAST_EFFECTIVE, paths / 2 + 0.25)):
            warn(
                f"a few paths carry the whole utility{counted(int(few), np.size(utility.value))}: {paths:,} paths "
                f"count as {np.nanmin(utility.effective):.1f}, so the estimate is likely too high and its interval "
                "too narrow. Use value_function for the optimal strategy's utility, or judge by the quantiles of pnl",
                SamplingWarning,
            )
        return utility

    def _successes(self) -> _Statistic:
        size = abs(self._each_path(self.price) * self._each_path(self.growth)) + self.turnover[..., : self._paths]
        return _mean(np.heaviside(self.pnl + _ROUNDING * size, 1.0))

    @property
    def superhedging_probability(self) -> Estimate:
        """The chance that ``pnl`` ≥ 0, up to rounding. The interval is Wilson's, which holds near 0 and 1 too."""
        plain, paths = self._successes().estimate(self._labels), self.pnl.shape[-1]
        share, spread = np.asarray(plain.value), critical_value(CONFIDENCE) ** 2 / paths
        reach = np.sqrt(spread * share * (1 - share) + spread**2 / 4)
        low, high = ((share + spread / 2 + sign * reach) / (1 + spread) for sign in (-1, 1))
        interval = labelled(np.clip(low, 0, share), self._labels), labelled(np.clip(high, share, 1), self._labels)
        return Estimate(plain.value, plain.standard_error, interval, paths, plain.effective_samples)

    @property
    def certainty_equivalent(self) -> Estimate:
        """The sure sum at maturity that is as good as ``pnl``. Warns if a few paths carry it."""
        return self._checked(_certainty_equivalent(self.pnl, self._gamma())).estimate(self._labels)

    def expected_utility(self, wealth: Numbers = 0.0, *, log: bool = False) -> Estimate:
        """The utility of starting from ``wealth`` with the claim in hand, its price left out: compare `value_function`.

        ``log=True`` gives ln(−utility), which cannot overflow. Warns if a few paths carry it.
        """
        gamma = require_risk_aversion(self._gamma(), self._labels)
        cash = np.asarray(checked("wealth", wealth))
        require_broadcast(("the simulation", self.pnl.shape[:-1]), ("wealth", cash.shape))
        labels = common_index([("the simulation", self._labels), ("wealth", index_of(wealth))])
        start = self._each_path(self.price) + cash[..., None]
        certain = self._checked(_certainty_equivalent(self.pnl + start * self._each_path(self.growth), gamma))
        logarithm = -gamma * certain.value - np.log(gamma)
        log_utility = _Statistic(logarithm, -np.asarray(gamma)[..., None] * certain.influence, certain.effective)
        estimate = log_utility.estimate(labels)
        if log:
            return estimate
        utility = labelled(from_log(logarithm), labels)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = (labelled(-np.exp(np.asarray(end)), labels) for end in estimate.confidence_interval[::-1])
            error = -utility * estimate.standard_error
        return Estimate(utility, error, (low, high), estimate.samples, estimate.effective_samples)

    def summary(self, *, quantiles: Sequence[float] = (0.01, 0.05, 0.5, 0.95, 0.99), tail: float = 0.05) -> Summary:
        """Mean, deviation, ``quantiles``, and the expected shortfall over the worst ``tail`` share of the paths."""
        levels = [scalar("each of quantiles", level, PROBABILITY) for level in np.ravel(quantiles)]
        share, paths = scalar("tail", tail, PROBABILITY), self._paths
        mean = self.pnl.mean(axis=-1)
        by_level = np.quantile(self.pnl, levels, axis=-1) if self.pnl.size else np.empty((len(levels), *mean.shape))
        return Summary(
            strategy=self.strategy,
            paths=paths,
            mean=labelled(mean, self._labels),
            deviation=labelled(_deviation(self.pnl).value, self._labels),
            quantiles={level: labelled(row, self._labels) for level, row in zip(levels, by_level, strict=True)},
            expected_shortfall=labelled(expected_shortfall(self.pnl, share), self._labels),
            tail=share,
            turnover=labelled(self.turnover.mean(axis=-1), self._labels),
            superhedging_probability=self.superhedging_probability,
            certainty_equivalent=self.certainty_equivalent,
        )

    def compare(self, other: Simulation) -> Comparison:
        """This less ``other``, with the errors of paired differences. Give both the same ``rng`` and ``steps``."""
        if not isinstance(other, Simulation):
            raise TypeError(Argument("other") + f" must be a Simulation, got {type(other).__name__}")
        if other.pnl.shape != self.pnl.shape:
            raise ValueError(f"paired results need one shape, got pnl of shapes {self.pnl.shape} and {other.pnl.shape}")
        require_same_labels(("this simulation", index_of(self.price)), ("the other", index_of(other.price)))
        utility = _certainty_equivalent(self.pnl, self._gamma()) - _certainty_equivalent(other.pnl, other._gamma())
        differences = (
            _mean(self.pnl - other.pnl),
            _deviation(self.pnl) - _deviation(other.pnl),
            self._successes() - other._successes(),
            self._checked(utility),
            _mean(self.turnover - other.turnover),
        )
        return Comparison(*(difference.estimate(self._labels) for difference in differences))
