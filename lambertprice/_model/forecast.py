"""z, the forecast of ln S at maturity under the minimal measure: its value, its noise, and the filter of the drift.

In a market with ``reversion`` λ, a ``drift_sd`` or a curve for ``corr``, z is the one state on which a claim of one
date depends. With τ the time left, G = (1 − e^(−λτ))/λ, X the gap, and m the estimate of the drift less ``drift``,

    z = ln S − λG·X + G·m + ∫ (g + (f − g)·e^(−λτ) + forward_slope) dt

where f and g are the drifts of ln S and of ln P under that measure, and integrals run to maturity. z loads
σ + (ρη − σ)·e^(−λτ) on the hedge's noise. The variance that it has left and that cannot be hedged is

    ∫ (c·e^(−2λτ) + level_vol²·(1 − e^(−λτ))²) dt + Σ·G²,
    c = η²(1 − ρ²),    1/Σ = 1/drift_sd² + ∫ dt/c over the past.

Σ is the variance of the drift, given the past. All of this is analytic, and takes complex numbers too: the imaginary
part of a result is then a derivative.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._model.coefficients import ON_A_KNOT, last_axis
from lambertprice.market import AnyMarket, Curve, adjusted_drift, sharpe_ratio

_CURVES = ("drift", "vol", "hedge_drift", "hedge_vol", "corr", "rate", "dividend_yield")
_SLOWEST = 1e-100  # a reversion that stands in for 0, so that G needs no case of its own
_QUICKEST = 1e-11  # at corr = ±1 the drift shows at once; here that takes this share of the claim's life


class Variances(NamedTuple):
    """What z has left up to maturity."""

    total: Any
    unhedgeable: Any


def filter_noise(own_variance: Any, drift_sd: Any, maturity: Any) -> Any:
    """c as the filter takes it, which is never 0."""
    return own_variance + (_QUICKEST * np.square(drift_sd) * maturity + 1e-200)


def knots_among(*fields: Any) -> Array:
    """The times at which one of some fields changes, in order."""
    knots = [field.times[:-1] for field in fields if isinstance(field, Curve)]
    return np.unique(np.concatenate(knots)) if knots else np.empty(0)


def _by_piece(field: Any, knots: Array) -> Any:
    if not isinstance(field, Curve):
        return last_axis(field)
    return np.moveaxis(field.values[np.searchsorted(field.times[:-1], np.append(knots, np.inf))], 0, -1)


def _at(values: Any, piece: Any) -> Any:
    """Each time's entry of ``values``, whose last axis counts the pieces."""
    if values.shape[-1] == 1:
        return values
    if values.ndim == 1:
        return values[piece]
    axes = max(values.ndim, piece.ndim)
    return np.take_along_axis(values[(None,) * (axes - values.ndim)], piece[(None,) * (axes - piece.ndim)], axis=-1)


@dataclass(frozen=True)
class Forecast:
    """A `Market` from ``start`` to ``maturity``, in the pieces between ``knots`` on which its curves are constant.

    The last axis of a field counts the pieces, or has length 1. That of ``times``, and of each result, counts times.
    """

    knots: Array
    start: Any
    maturity: Any
    drift: Any
    vol: Any
    hedge_drift: Any
    hedge_vol: Any
    corr: Any
    rate: Any
    dividend_yield: Any
    reversion: Any
    drift_sd: Any
    level_vol: Any
    slope_knots: Array
    forward_slope: Any
    """It has pieces of its own, since it changes no variance."""

    @classmethod
    def of(cls, market: AnyMarket, maturity: Raw, start: Raw = 0.0) -> Forecast:
        """The market's ``drift`` and ``drift_sd`` are what is believed at ``start``."""
        values = vars(market._values)
        knots, slope_knots = knots_among(*(values[name] for name in _CURVES)), knots_among(values["forward_slope"])
        return cls(
            knots,
            last_axis(start),
            last_axis(maturity),
            **{name: _by_piece(values[name], knots) for name in _CURVES},
            reversion=np.maximum(last_axis(values["reversion"]), _SLOWEST),
            drift_sd=last_axis(values["drift_sd"]),
            level_vol=last_axis(values["level_vol"]),
            slope_knots=slope_knots,
            forward_slope=_by_piece(values["forward_slope"], slope_knots),
        )

    def shifted(self, name: str, amount: complex) -> Forecast:
        """With one field moved, in parallel if it is a curve."""
        return replace(self, **{name: getattr(self, name) + amount})

    def take(self, rows: Any) -> Forecast:
        """Some rows, where the fields have at most two axes."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return replace(self, **{name: own[rows] for name, own in fields.items() if own.ndim == 2 and len(own) > 1})

    @cached_property
    def edges(self) -> Any:
        """Where the pieces meet, from ``start`` to ``maturity``. A piece outside those has no length."""
        inner = np.append(self.knots, np.inf)
        inner = np.where(inner < self.maturity.real * (1 - ON_A_KNOT), np.maximum(inner, self.start), self.maturity)
        return np.concatenate([np.broadcast_to(self.start, (*inner.shape[:-1], 1)), inner], axis=-1)

    @cached_property
    def own_variance(self) -> Any:
        """c, by piece."""
        return self.vol**2 * (1 - self.corr) * (1 + self.corr)

    @cached_property
    def noise(self) -> Any:
        return filter_noise(self.own_variance, self.drift_sd, self.maturity.real)

    def _piece(self, times: Any) -> Any:
        return np.searchsorted(self.knots, np.real(times)) if self.knots.size else None

    def _counted(self, rates: Any) -> Any:
        """A missing value counts only where its piece does."""
        return np.where(np.diff(self.edges) == 0, 0, rates) if self.knots.size else rates

    def memory(self, times: Any) -> Any:
        """G: how far a lasting change in the drift at ``times`` moves z."""
        return np.expm1(self.reversion * (times - self.maturity)) / -self.reversion

    def _to_maturity(self, rates: Any, times: Any, primitive: Any, at_edges: Any) -> Any:
        """∫ rates·weight dt from ``times``, given ∫ weight dt to maturity from those and from the edges."""
        if not self.knots.size:
            return rates * primitive
        rates, piece = self._counted(rates), self._piece(times)
        whole = -rates * np.diff(at_edges)
        later = np.cumsum(whole[..., :0:-1], axis=-1)[..., ::-1]
        later = np.concatenate([later, np.zeros_like(whole[..., :1])], axis=-1)
        return _at(later, piece) + _at(rates, piece) * (primitive - _at(at_edges[..., 1:], piece))

    def ahead(self, rates: Any, times: Any) -> Any:
        """∫ rates dt from ``times`` to maturity."""
        return self._to_maturity(rates, times, self.maturity - times, self.maturity - self.edges)

    def behind(self, rates: Any, times: Any) -> Any:
        """∫ rates dt from the start to ``times``."""
        if not self.knots.size:
            return rates * (times - self.start)
        rates, piece = self._counted(rates), self._piece(times)
        whole = rates * np.diff(self.edges)
        earlier = np.concatenate([np.zeros_like(whole[..., :1]), np.cumsum(whole[..., :-1], axis=-1)], axis=-1)
        return _at(earlier, piece) + _at(rates, piece) * (times - _at(self.edges[..., :-1], piece))

    def log_factor(self, times: Any) -> Any:
        """∫ forward_slope dt from time 0."""
        if not self.slope_knots.size:
            return self.forward_slope * times
        edges = np.append(0.0, self.slope_knots)
        piece = np.searchsorted(self.slope_knots, np.real(times) * (1 - ON_A_KNOT))
        whole = self.forward_slope[..., :-1] * np.diff(edges)
        earlier = np.concatenate([np.zeros_like(whole[..., :1]), np.cumsum(whole, axis=-1)], axis=-1)
        return _at(earlier, piece) + _at(self.forward_slope, piece) * (times - edges[piece])

    def drift_variance(self, times: Any) -> Any:
        """Σ"""
        return self.drift_sd**2 / (1 + self.behind(self.drift_sd**2 / self.noise, times))

    def _integrals(self, times: Any) -> tuple[Any, ...]:
        """With d = ρη − σ and e = e^(−λτ): the integrals of σ², σde, d²e² and ce² from ``times``, and G."""
        once = self.memory(times), self.memory(self.edges)
        twice = [memory * (1 - self.reversion / 2 * memory) for memory in once]  # ∫ e² dt
        excess = self.corr * self.vol - self.hedge_vol
        return (
            self.ahead(self.hedge_vol**2, times),
            self._to_maturity(self.hedge_vol * excess, times, *once),
            self._to_maturity(excess**2, times, *twice),
            self._to_maturity(self.own_variance, times, *twice),
            once[0],
        )

    def variances(self, times: Any) -> Variances:
        times = np.atleast_1d(times)
        lasting, mixed, fading, unhedgeable, memory = self._integrals(times)
        if np.any(self.drift_sd):
            unhedgeable = unhedgeable + self.drift_variance(times) * memory**2
        if np.any(self.level_vol):
            wandering = self.maturity - times - memory * (1 + self.reversion / 2 * memory)  # ∫ (1 − e)² dt
            unhedgeable = unhedgeable + self.level_vol**2 * np.where(self.reversion > _SLOWEST, wandering, 0)
        return Variances(lasting + 2 * mixed + fading + unhedgeable, unhedgeable)

    def covariance_slope(self) -> Any:
        """At the start, z's covariance with a later maturity's is its variance, plus this times the G between them.

        The later one has this one's e times 1 − λ·(that G), and this one's G plus e·(that G).
        """
        _, mixed, fading, own, memory = self._integrals(self.start)
        by_level = (self.level_vol * self.reversion * memory) ** 2 / 2  # λ·level_vol²·∫ (1 − e)·e dt
        return (
            by_level
            + self.drift_sd**2 * memory * (1 - self.reversion * memory)
            - self.reversion * (mixed + fading + own)
        )

    def log_spot(self, times: Any, log_spots: Any, gaps: Any = 0.0, estimates: Any = 0.0) -> Any:
        """z, from that day's ln S, gap and m."""
        times = np.atleast_1d(times)
        sharpe = sharpe_ratio(self.hedge_drift, self.rate, self.hedge_vol)
        own = adjusted_drift(self.drift - self.dividend_yield, self.vol * self.corr, sharpe) - self.vol**2 / 2
        hedge, memory = self.rate - self.hedge_vol**2 / 2, self.memory(times)
        trend = self.ahead(hedge, times) + self._to_maturity(own - hedge, times, memory, self.memory(self.edges))
        if np.any(self.forward_slope):
            trend = trend + (self.log_factor(self.maturity) - self.log_factor(times))
        return log_spots + trend + memory * (estimates - self.reversion * gaps)

    def by_gap(self, times: Any) -> Any:
        """∂z/∂gap"""
        return -self.reversion * self.memory(np.atleast_1d(times))

    def drift_estimates(
        self, times: Array, log_spots: Array, log_hedges: Array, nudge: tuple[float, float] = (0.0, 0.0)
    ) -> Array:
        """m on each date of some paths of ln S and ln P, by Bayes' rule from the dates so far.

        A period of length h shows h·m plus noise: the surprise in ln S that the surprise in ln P does not explain.
        With a ``nudge``, each date's estimate is as if ln S and ln P had ended so much higher.
        """

        def by_period(rates: Any) -> Any:
            return np.diff(self.behind(rates, times))

        length = np.diff(times)
        hedge_variance = np.where(length > 0, by_period(self.hedge_vol**2), 1)
        covariance = by_period(self.corr * self.vol * self.hedge_vol)
        slope = covariance / hedge_variance
        # Where the slope changes within a period, the one slope that is used leaves more than ∫c dt.
        missed = np.maximum(by_period((self.corr * self.vol) ** 2) - slope * covariance, 0) if self.knots.size else 0
        noise = np.maximum(by_period(self.noise) + missed, length * np.fmin.reduce(self.noise, axis=-1, keepdims=True))
        gain = self.drift_sd**2 * length / np.where(length > 0, noise, 1)
        own = np.diff(log_spots) - by_period(self.drift - self.dividend_yield - self.vol**2 / 2)
        own = own - np.diff(self.log_factor(times))
        surprise = own - slope * (np.diff(log_hedges) - by_period(self.hedge_drift - self.hedge_vol**2 / 2))
        precision = 1 + np.cumsum(gain * length, axis=-1)  # as a multiple of the prior's
        later = np.cumsum(gain * surprise, axis=-1) / precision
        estimates = np.concatenate([np.zeros_like(later[..., :1]), later], axis=-1)
        if any(nudge):
            piece = self._piece(times * (1 + ON_A_KNOT) + 1e-300)
            unexplained = nudge[0] - nudge[1] * _at(self.corr * self.vol / self.hedge_vol, piece)
            noisy = _at(self.own_variance, piece) > 0  # without noise, prices cannot move apart
            estimates += np.where(noisy, self.drift_variance(times) / _at(self.noise, piece), 0) * unexplained
        return estimates
