"""A claim of one date as the kernels read it. They cannot call a Custom's function, so it becomes a table."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.recursion import SERIES_TERMS
from lambertprice._engines.adaptive.profile import LEAST_SPOT, MOST_SPOT, Profile, hidden_breaks, profile
from lambertprice._engines.legs import kind_of
from lambertprice.claims import Call, Cash, Claim, Custom, Put, Stock

_ANGLES = np.pi * (np.arange(SERIES_TERMS) + 0.5) / SERIES_TERMS
_TO_SERIES = np.cos(np.outer(np.arange(SERIES_TERMS), _ANGLES)) * (2 / SERIES_TERMS)
_TO_SERIES[0] /= 2
_TOLERANCE = 1e-11
_NEAR = 8.0  # in ln(spot): cells are split within this distance of where the spot may end
_FAR = 50.0  # and the table ends this far out, as does the kernels' search for mass
_NARROWEST = 1e-9
_MOST_CELLS = 2048


class Table(NamedTuple):
    """Custom functions of ln(spot), as Chebyshev series on the cells between ``edges``."""

    edges: Array
    series: Array
    """(cells, functions, terms)"""
    is_rough: bool = False
    """Whether some function could not be resolved where the spot may end."""

    def size_near(self, z: Array, deviation: Array) -> Array:
        """(rows, functions): about the largest absolute value within two deviations of z."""
        spread = z + deviation * np.arange(-2.0, 3.0)
        cells = np.clip(np.searchsorted(self.edges, spread) - 1, 0, len(self.series) - 1)
        return np.asarray(abs(self.series[cells, :, 0]).max(axis=1))


_NO_TABLE = Table(np.zeros(1), np.zeros((0, 0, SERIES_TERMS)))


def _series(profiles: list[Profile], low: Array, high: Array) -> Array:
    spots = np.exp((low + high)[:, None] / 2 + (high - low)[:, None] / 2 * np.cos(_ANGLES))
    return np.asarray(np.einsum("fcn,tn->cft", np.array([seen(spots) for seen in profiles]), _TO_SERIES))


def tabulated(claim: Claim, z: Array, variance: Array) -> Table:
    """The claim's Custom legs, for forecasts ``z`` with so much variance. Cells are halved until their series end."""
    profiles = [profile(leg, False) for leg in claim.legs if isinstance(leg, Custom)]
    if not profiles:
        return _NO_TABLE
    reach, limits = 10 * np.sqrt(abs(variance)) + 2 * variance + 1, np.log([LEAST_SPOT, MOST_SPOT])
    ends = np.fmin.reduce(z - reach, axis=None, initial=np.inf), np.fmax.reduce(z + reach, axis=None, initial=-np.inf)
    least, most = np.clip(ends if ends[0] < ends[1] else (0, 0), limits[0] + 1, limits[1] - 1)
    breaks = [np.log([*seen.leg.breaks, *hidden_breaks(seen, least, most)]) for seen in profiles]
    lattice = np.arange(np.floor(least - _FAR), most + _FAR)
    edges = np.unique(np.clip(np.concatenate([lattice, *breaks]), *limits))
    low, high = edges[:-1], edges[1:]
    series = _series(profiles, low, high)
    typical = np.nanmedian(abs(series[(least <= high) & (low <= most), :, 0]), axis=0)
    while True:
        allowed = _TOLERANCE * (abs(series).sum(axis=-1) + typical)
        unresolved = (abs(series[..., -2:]).sum(axis=-1) > allowed).any(axis=-1)
        split = unresolved & (high - low > _NARROWEST) & (least - _NEAR <= high) & (low <= most + _NEAR)
        if low.size + split.sum() > _MOST_CELLS:
            split &= (least <= high) & (low <= most)
        if not split.any() or low.size + split.sum() > 2 * _MOST_CELLS:
            break
        middle = (low[split] + high[split]) / 2
        halves = np.concatenate([low[split], middle]), np.concatenate([middle, high[split]])
        low, high = np.concatenate([low[~split], halves[0]]), np.concatenate([high[~split], halves[1]])
        series = np.concatenate([series[~split], _series(profiles, *halves)])
    series[unresolved, :, 1:] = 0  # such a series may swing far below the function's least value: keep its mean
    order = np.argsort(low)
    series, known = series[order], np.flatnonzero(np.isfinite(series[order]).all(axis=(1, 2)))
    if known.size < len(series):  # no value, where the spot cannot end: the nearest cell stands in
        nearest = known[np.minimum(np.searchsorted(known, np.arange(len(series))), known.size - 1)]
        series = series[nearest] if known.size else series
    return Table(np.append(low[order], high.max()), series, bool(split.any()))


class Payoffs(NamedTuple):
    """A row for each position. See lp_payoff in csrc/recursion/recursion.h."""

    kinds: bytes
    terms: Array
    quantities: Array
    edges: Array
    series: Array

    @classmethod
    def of(cls, claim: Claim, rows: int, table: Table) -> Payoffs:
        plain = [(kind, leg) for leg in claim.legs if (kind := kind_of(leg)) is not None]
        customs = [leg for leg in claim.legs if isinstance(leg, Custom)]
        terms, quantities = np.empty((rows, len(plain), 3)), np.empty((rows, len(customs)))
        for number, (_, leg) in enumerate(plain):
            terms[:, number, 0], terms[:, number, 1] = leg._quantity, leg._strike
        terms[..., 2] = np.log(np.where(terms[..., 1] == 0, 1, terms[..., 1]))
        for number, leg in enumerate(customs):
            quantities[:, number] = leg._quantity
        return cls(bytes(kind for kind, _ in plain), terms, quantities, table.edges, table.series)

    def take(self, rows: Any) -> Payoffs:
        return self._replace(terms=self.terms[rows], quantities=self.quantities[rows])


def is_linear(claim: Claim) -> bool:
    return all(isinstance(leg, Stock | Cash) for leg in claim.legs)


def notional(claim: Claim, table: Table, z: Array, variance: Array) -> Array:
    """(rows,): the size of the risky legs, in money at maturity. ``z`` and ``variance`` are (rows, 1)."""
    forward = np.exp(z + variance / 2)[:, 0]
    sizes = iter(table.size_near(z, np.sqrt(abs(variance))).T if table.series.size else ())
    total = np.zeros_like(forward)
    for leg in claim.legs:
        if isinstance(leg, Stock | Put | Call):
            total += np.abs(leg._quantity) * np.maximum(forward, leg._strike)
        elif isinstance(leg, Cash):  # it bears no risk, but its rounding shows in the result
            total += np.abs(leg._quantity) * 1e-5
        else:
            total += np.abs(leg._quantity) * (next(sizes) if isinstance(leg, Custom) else 1)
    return total
