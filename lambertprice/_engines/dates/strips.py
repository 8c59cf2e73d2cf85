"""Positions as csrc/dates/ takes them, and their solutions, which are found once and read at many places.

A place is measured as y = ln(spot/median). A solution serves a window of y, and the windows are fixed by the position
alone, so no answer depends on the other places that are asked for. Nearly all lie in the window around 0.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lambertprice._base.numbers import Array
from lambertprice._core.dates import Figures, Solution, Strips, follow_stock
from lambertprice._engines.functions import Fits
from lambertprice._engines.legs import KINDS
from lambertprice._engines.policy import Integers
from lambertprice._engines.valuation import DELTA, GREEKS, PRICE, Wanted
from lambertprice.claims import Stock

# Of the notional, for a panel's last two coefficients. The error of a fit at Lobatto's nodes is orthogonal to
# polynomials, so the next step averages nearly all of it away. A read just before a date does not, and needs more.
VALUE_TOLERANCE = 1e-9
READ_TOLERANCE = 1e-11

_WANTED = {PRICE: 0, DELTA: 1, GREEKS: 2}
_MOST_KEPT = 8  # solutions


class StripTerms(NamedTuple):
    """Arrays have a row for each period or leg, and a column for each position or, but for ``medians``, one for all."""

    variances: Array
    kappas: Array
    medians: Array
    kinds: bytes
    date_of: Integers
    quantities: Array
    strikes: Array
    fits: Fits

    def value(self, wanted: Wanted, exact: bool = True) -> Figures:
        return Strips(*self).value(exact, _WANTED[wanted], VALUE_TOLERANCE)


class LongStock:
    """Positions of stock and cash, by the short way of csrc/dates/hermite.h. It leaves the cash out."""

    def __init__(self, terms: StripTerms, tolerance: float = 5e-6) -> None:
        """At the default ``tolerance`` a slope is within 1e-5 of the notional, at its own spot or else the median."""
        shares, is_stock = np.zeros(terms.medians.shape), np.frombuffer(terms.kinds, np.uint8)[:, None] == KINDS[Stock]
        np.add.at(shares, (terms.date_of, np.arange(terms.medians.shape[1])), terms.quantities * is_stock)
        self.by_period, self.tolerance = np.empty((terms.medians.shape[1], 3, len(shares))), tolerance
        self.by_period[:, 0], self.by_period[:, 1] = terms.variances.T, terms.kappas.T
        with np.errstate(all="ignore"):
            self.by_period[:, 2] = (shares * terms.medians).T

    def read(self, dates: NDArray[np.intc], y: Array, left: Array, kappas: Array | None = None) -> Array:
        """The value and its slope at places that are (paths, places), or NaN where the short way declines."""
        dates, y, left = np.ascontiguousarray(dates), np.ascontiguousarray(y), np.ascontiguousarray(left)
        kappas = None if kappas is None else np.ascontiguousarray(kappas)
        return follow_stock(self.by_period, dates, y, left, kappas, self.tolerance)


def count_up_to(rising: Array, limits: Array) -> Integers:
    """In each row, how many of ``rising`` are at most each of ``limits``."""
    if len(rising) == 1:
        return np.searchsorted(rising[0], limits, side="right")
    limits = np.broadcast_to(limits, (len(rising), limits.shape[1]))
    return np.array([row.searchsorted(own, side="right") for row, own in zip(rising, limits, strict=True)])


class Solutions:
    """A window reaches ``reach`` deviations of the whole walk to each side. A lone position's solutions are kept."""

    def __init__(self, terms: StripTerms, reach: float, tolerance: float = READ_TOLERANCE) -> None:
        self.terms, self.tolerance = terms, tolerance
        deviations = np.sqrt(np.cumsum(terms.variances, axis=0)[-1])
        self.widths = np.broadcast_to(2 * reach * np.clip(deviations, 1e-3, 5), terms.medians.shape[1])
        self.strips: Strips | None = None
        self.kept: dict[float, Solution] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"strips": None, "kept": {}}

    def solution(self, position: int, window: float) -> Solution:
        if window in self.kept:
            return self.kept[window]
        if self.strips is None:
            self.strips = Strips(*self.terms)
        middle, reach = window * self.widths[position], 0.5001 * self.widths[position]
        solution = self.strips.solve(position, middle - reach, middle + reach, self.tolerance)
        if len(self.widths) == 1 and len(self.kept) < _MOST_KEPT:
            self.kept[window] = solution
        return solution

    def read(
        self, positions: Integers, dates: NDArray[np.intc], y: Array, left: Array, kappas: Array | None = None
    ) -> tuple[Array, Array, Any]:
        """The value and its slope at some places, as lp_places has them, and where they are in doubt."""
        windows = np.rint(y / self.widths[positions])
        order: Any = slice(None)
        if windows.any():
            order = np.lexsort((windows, positions))
            positions, windows, dates, y, left = (each[order] for each in (positions, windows, dates, y, left))
            kappas = None if kappas is None else kappas[order]
        figures, doubtful = np.empty((2, len(y))), np.zeros(len(y), dtype=bool)
        (cuts,) = np.nonzero((positions[1:] != positions[:-1]) | (windows[1:] != windows[:-1]))
        for first, end in itertools.pairwise([0, *(cuts + 1).tolist(), len(y)] if len(y) else []):
            solution, at = self.solution(int(positions[first]), float(windows[first])), slice(first, end)
            own = None if kappas is None else kappas[at]
            doubtful[at] = solution.read(dates[at], y[at], left[at], own, figures[0, at], figures[1, at])
        figures[:, order], doubtful[order] = figures.copy(), doubtful.copy()
        return figures[0], figures[1], doubtful
