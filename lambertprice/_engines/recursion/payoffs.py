"""A claim of one date as the kernels read it. They cannot call a Custom's function, so it becomes a table."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._engines.functions import TERMS, fits_of, likely_range, table
from lambertprice._engines.legs import kind_of
from lambertprice.claims import Call, Cash, Claim, Custom, Put, Stock

_FAR = 50.0  # in ln(spot): the table goes this far beyond where the spot may end, as does the kernels' search for mass


class Table(NamedTuple):
    """Custom functions of ln(spot), as Chebyshev series on the cells between ``edges``."""

    edges: Array
    series: Array
    """(cells, functions, terms)"""
    is_wild: bool = False
    """Whether some function is too rough to fit where the spot may end, or grows too fast."""
    tails: tuple[Call, ...] = ()
    """Legs that carry on where the table is constant."""

    def size_near(self, z: Array, deviation: Array) -> Array:
        """(rows, functions): about the largest absolute value within two deviations of z."""
        spread = z + deviation * np.arange(-2.0, 3.0)
        cells = np.clip(np.searchsorted(self.edges, spread) - 1, 0, len(self.series) - 1)
        return np.asarray(abs(self.series[cells, :, 0]).max(axis=1))


_NO_TABLE = Table(np.zeros(1), np.zeros((0, 0, TERMS)))


def tabulated(claim: Claim, z: Array, variance: Array, k: Array, greeks: bool = False) -> Table:
    """The claim's Custom legs, for forecasts ``z`` with so much variance, and k on average. They are (rows, 1)."""
    if not any(isinstance(leg, Custom) for leg in claim.legs):
        return _NO_TABLE
    least, most = likely = likely_range(z, variance)
    fits = fits_of(claim, likely)
    edges, series = table(fits, np.array([np.floor(least - _FAR), np.ceil(most + _FAR)]), in_logs=True)
    is_wild = any(
        own.rough or own.outgrows(z, variance, k[:, 0] * own.seen.leg._quantity, squared=greeks) for own in fits
    )
    return Table(edges, series, is_wild, tuple(leg for own in fits for leg in own.tail()))


class Payoffs(NamedTuple):
    """A row for each position. See lp_payoff in csrc/recursion/recursion.h."""

    kinds: bytes
    terms: Array
    quantities: Array
    edges: Array
    series: Array

    @classmethod
    def of(cls, claim: Claim, rows: int, table: Table) -> Payoffs:
        plain = [(kind, leg) for leg in (*claim.legs, *table.tails) if (kind := kind_of(leg)) is not None]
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
