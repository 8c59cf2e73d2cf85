"""The policy of a claim of one date. There is nothing to solve: each date has its own flat market, and is priced."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lambertprice._base.numbers import Array, Raw
from lambertprice._core.exposure import of_stock
from lambertprice._core.signals import KernelPricer, Pricer
from lambertprice._engines.base import PolicyMethod
from lambertprice._engines.legs import kernel_legs
from lambertprice._engines.neutral.following import NeutralPolicy
from lambertprice._engines.policy import Followed, Integers, Paths, Policy, SpotPolicy
from lambertprice._model.coefficients import Flat
from lambertprice._model.dividends import reinvested
from lambertprice._model.grid import flatten
from lambertprice._model.position import Position
from lambertprice.claims import Claim


class OneDatePolicy(SpotPolicy):
    """``rows`` is `OneDateEngine.rows` of the engine for this claim."""

    noise = 2e-13
    reach = 4.5  # one spot in 150,000 lies beyond, and costs little

    def __init__(
        self, rows: Callable[..., Any], effort: float, held: Position, times: Array, method: PolicyMethod
    ) -> None:
        self.rows, self.effort, self.exact = rows, effort, method != "lambert"
        gamma = 0.0 if method == "mean_variance" else held.risk_aversion
        self.held = held._replace(claim=reinvested(held.claim, held.market), risk_aversion=gamma)
        self.times = np.atleast_2d(times).T  # dates first, so that a date's times broadcast with the position
        self.stacks = kernel_legs(held.claim) is not None
        self.neutral = held if self.stacks and method == "mean_variance" else None

    def _flat(self, dates: slice) -> Flat:
        return flatten(self.held.market, self.held.claim._maturity, self.times[dates])

    def _value(self, claim: Claim, flat: Flat, risk_aversion: Raw, spots: Array) -> tuple[Array, Array]:
        price, d_spot = self.rows(claim, flat._replace(spot=spots), risk_aversion, spots.shape, 2, self.exact).rows
        d_spot *= spots
        return price, d_spot

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        flat = self._flat(dates)
        price, exposure = self._value(self.held.claim, flat, self.held.risk_aversion, paths.spots.T[dates])
        return Followed(exposure.T, marks=np.where(flat.maturity == 0, 0.0, price).T if marks else None)

    def quicker(self) -> Policy:
        if self.neutral is not None:
            return NeutralPolicy(self.neutral, self.times.T)
        return _StockPolicy(self) if self.held.claim._linear and self.exact else self

    def _by_number(self, values: Raw) -> Raw:
        """A number for each date but the last and each element, in the order in which they are numbered."""
        return np.broadcast_to(values, self.times[:-1].shape).ravel() if isinstance(values, np.ndarray) else values

    @cached_property
    def _numbered(self) -> Flat:
        return Flat._make(map(self._by_number, self._flat(slice(-1))))

    def exposure(self, dates: Integers, spots: Array) -> Array:
        flat = Flat._make(_picked(column, dates) for column in self._numbered)
        held = self.held.take(dates % self.times.shape[1]) if self.held.claim._shape else self.held
        return self._value(held.claim, flat, _picked(self._by_number(self.held.risk_aversion), dates), spots)[1]

    def smoothness(self) -> Array:
        deviation = self._numbered.vol * np.sqrt(self._numbered.maturity)
        if self.held.claim._linear:
            return np.full_like(deviation, np.inf)
        # The deterministic part's exposure jumps where its lowest minimum changes, which no check at one point finds.
        return np.asarray(np.maximum(deviation, 1e-300)) if self.exact else np.zeros_like(deviation)

    def pricer(self, dates: slice) -> Pricer:
        if (legs := kernel_legs(self.held.claim)) is None:
            return super().pricer(dates)
        kinds, terms = legs
        inputs = (*self._numbered, *map(self._by_number, (self.held.risk_aversion, *terms)))
        columns = np.empty((dates.stop - dates.start, len(inputs)))
        for number, values in enumerate(inputs):
            columns[:, number] = _picked(values, dates)
        return KernelPricer(kinds, columns, self.exact)


class _StockPolicy(OneDatePolicy):
    """For stock and cash. It follows paths by a fitted closed form, and by the quadrature outside that fit."""

    def __init__(self, policy: OneDatePolicy) -> None:
        self.__dict__.update(policy.__dict__)
        self.shared_times = self.times[:, :1] if self.times.strides[1] == 0 else self.times

    def follow(self, paths: Paths, dates: slice, marks: bool = False) -> Followed:
        if marks:
            return super().follow(paths, dates, marks)
        held, spots = self.held, paths.spots.T[dates]
        flat = flatten(held.market, held.claim._maturity, self.shared_times[dates])
        quantity = held.claim._shares
        kappa, variance = held.risk_aversion * flat.unhedged_share, flat.vol**2
        log_drift = flat.adjusted_drift - variance / 2
        exposure, incomplete = of_stock(spots, flat.maturity, quantity, kappa, log_drift, variance, flat.rate)
        if incomplete:
            at = np.nonzero(np.isnan(exposure))

            def there(values: Raw, _: object = ()) -> Any:
                return np.broadcast_to(values, spots.shape)[at] if np.ndim(values) else values

            inputs = held.claim._selected(there), Flat._make(map(there, flat)), there(held.risk_aversion)
            exposure[at] = self._value(*inputs, spots[at])[1]
        return Followed(exposure.T)


def _picked(values: Any, dates: Integers | slice) -> Any:
    return values[dates] if isinstance(values, np.ndarray) else values
