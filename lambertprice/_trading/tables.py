"""Tables of the hedge signal. At one date it is a smooth function of the spot, so a few prices serve every path.

A stock's signal is usually one Chebyshev series, which needs no logarithm and no lookup. Any other is cut into cells
of ln(spot), each with a polynomial that is checked at the cell's middle, where its error peaks. A cell that fails is
marked NaN, and the paths that land in it, or outside the table, are priced one by one.

The sums here avoid matrix products, because BLAS may round a row differently in another batch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lambertprice._base.numbers import Array
from lambertprice._core.signals import CELL, SERIES_NODES, Pricer, TableSignal, fit_series, series_nodes
from lambertprice._engines.policy import SpotPolicy

SERIES_REACH = 1.5  # in ln(spot) on each side; beyond this so many terms do not converge

SignalFunction: TypeAlias = Callable[[Any, Array], Array]
"""Takes the numbers of dates, and spots."""

_LEAST_REACH = 4.5  # deviations of ln(spot): a series that covers so many is better than cells that cover more
_CELL_WIDTH = 0.4  # of the policy's smoothness
_WIDEST_CELL = 0.25
_MOST_CELLS = 8192
_SHARED_BYTES = 2**21  # of tables that a task leaves for later ones in the same process
_ARRAYS_OVERHEAD = 512  # bytes that even an empty entry takes, so that their number is bounded too
_SERIES_CELLS = SERIES_NODES // CELL  # that its powers fill
_SETTLED_TERMS = 3  # a series has converged if so many of its last terms are noise
_CELL_TOLERANCE = 1e-10  # of the largest signal within a date's table, unless the policy's own noise is near that
_CELL_NODES = -0.5 * np.cos(np.pi * np.arange(CELL) / (CELL - 1))
_CELL_TO_POWERS = np.linalg.inv(np.vander(_CELL_NODES, increasing=True))
_ANGLES = np.pi * (np.arange(SERIES_NODES) + 0.5) / SERIES_NODES
_COSINES = np.cos(_ANGLES)
_TO_CHEBYSHEV = (
    np.cos(np.outer(_ANGLES, np.arange(SERIES_NODES))) * np.append(1, [2] * (SERIES_NODES - 1)) / SERIES_NODES
)


def _chebyshev_powers() -> Array:
    rows = np.eye(SERIES_NODES)
    for n in range(2, SERIES_NODES):
        rows[n] = 2 * np.roll(rows[n - 1], 1) - rows[n - 2]
    return rows


_TO_POWERS = _chebyshev_powers()


class SignalTables(NamedTuple):
    headers: Array
    """A row for each date: origin, density, the number of cells, the first cell, and terms. See lp_table."""
    powers: Array
    """A row for each cell. A series fills several."""


def fitted_series(signal: SignalFunction, dates: Any, middle: Array, reach: Array, noise: float) -> SignalTables:
    """A series for each of some dates. One that does not converge has no cells."""
    centre, edge = np.exp(middle), np.tanh(np.maximum(reach, 1e-3) / 2)
    powers = np.require(signal(dates[:, None], series_nodes(centre, edge, _COSINES)), np.float64, ["C", "W"])
    headers = np.empty((5, len(dates)))
    headers[4] = terms = fit_series(powers, _TO_CHEBYSHEV, _TO_POWERS, noise)
    headers[0], headers[1], headers[2] = centre, 1 / edge, _SERIES_CELLS * (terms <= SERIES_NODES - _SETTLED_TERMS)
    headers[3] = np.arange(0, _SERIES_CELLS * len(dates), _SERIES_CELLS)
    return SignalTables(headers.T, powers.reshape(-1, CELL))


def _cells(signal: SignalFunction, noise: float, middle: Array, width: Array, cells: Any) -> SignalTables:
    first, low = np.cumsum(cells) - cells, middle - cells * width / 2
    headers = np.column_stack([low, 1 / width, cells, first, 0 * cells])
    if not cells.any():
        return SignalTables(headers, np.empty((0, CELL)))
    date = np.repeat(np.arange(len(cells)), cells)
    middles = low[date] + (np.arange(len(date)) - first[date] + 0.5) * width[date]
    values = signal(date[:, None], np.exp(middles[:, None] + np.append(_CELL_NODES, 0.0) * width[date, None]))
    central = values[:, -1]
    powers = np.einsum("cn,pn->cp", values[:, :-1] - central[:, None], _CELL_TO_POWERS)
    scale = np.fmax.reduceat(abs(central), first[cells > 0]).repeat(cells[cells > 0])
    passed = abs(powers[:, 0]) <= max(_CELL_TOLERANCE, 10 * noise) * scale
    powers[:, 0] += central
    powers[~passed] = np.nan
    return SignalTables(headers, powers)


def tabulate(
    signal: SignalFunction, noise: float, middle: Array, reach: Array, tries_series: Any, width: Array, cells: Any
) -> SignalTables:
    """A table for each date, around ln(spot) = ``middle``: a series out to ``reach``, or ``cells`` of one ``width``."""
    (dates,) = tries_series.nonzero()
    if not len(dates):
        return _cells(signal, noise, middle, width, cells)
    series = fitted_series(signal, dates, middle[dates], reach[dates], noise)
    converged = series.headers[:, 2] > 0
    if len(dates) == len(middle) and converged.all():
        return series
    cells = cells.copy()
    cells[dates[converged]] = 0
    headers, powers = _cells(signal, noise, middle, width, cells)
    headers[:, 3] += len(series.powers)
    headers[dates[converged]] = series.headers[converged]
    return SignalTables(headers, np.concatenate([series.powers, powers]))


class HedgeTables:
    """A policy's tables. They cover where the paths will be, on the dates where that takes fewer prices than the paths.

    A row is one date of one position. Each is tabulated when it is first asked for.
    """

    def __init__(
        self, policy: SpotPolicy, log_spots: tuple[Array, Array], trading: Any, paths: int, room: float = 1
    ) -> None:
        """``trading`` is ``(steps, positions)``, and false where no exposure will be needed. ``log_spots`` are the mean
        and the deviation of ln(spot), in that shape.

        Tables are kept for later use, up to ``room`` times the usual share of memory.
        """
        self.policy, self.positions = policy, trading.shape[1]
        (self.middle, deviation), smoothness = (each.ravel() for each in log_spots), policy.smoothness()
        self.reach, linear = policy.reach * deviation, smoothness == np.inf
        if policy.reach > _LEAST_REACH:
            shortened = linear & (_LEAST_REACH * deviation <= SERIES_REACH)
            self.reach[shortened] = np.minimum(self.reach[shortened], SERIES_REACH)
        self.width = np.clip(_CELL_WIDTH * smoothness, 1e-12, _WIDEST_CELL)
        cells = np.floor(2 * self.reach / self.width) + 1
        usable = trading.ravel() & (smoothness > 0) & (abs(self.middle) + self.reach < 300)
        worthwhile = usable & (cells <= _MOST_CELLS) & (2 * (CELL + 1) * cells < paths)
        self.cells = np.where(worthwhile, cells, 0).astype(np.intp)
        self.tries_series = usable & linear & (self.reach <= SERIES_REACH) & (paths > 2 * SERIES_NODES)
        self.kept: dict[tuple[int, int], SignalTables] = {}
        self.spare_bytes = room * _SHARED_BYTES

    def prices(self, paths: int) -> Any:
        """Roughly how many each date takes, for its tables or else for so many paths."""
        each = np.where(self.tries_series, SERIES_NODES, np.where(self.cells > 0, 2 * CELL * self.cells, paths))
        return each.reshape(-1, self.positions).sum(axis=1)

    def signal(self, dates: slice, priced: bool = True) -> TableSignal:
        """Where no table serves a spot, it is ``priced`` by itself, or else left as NaN."""
        rows = slice(dates.start * self.positions, dates.stop * self.positions)

        def exposure(later: Any, spots: Array) -> Array:
            return self.policy.exposure(rows.start + later, spots)

        tables = self.kept.get((rows.start, rows.stop))
        if tables is None:
            layout: tuple[Any, ...] = self.middle, self.reach, self.tries_series, self.width, self.cells
            tables = tabulate(exposure, self.policy.noise, *(values[rows] for values in layout))
            if (size := _ARRAYS_OVERHEAD + tables.headers.nbytes + tables.powers.nbytes) <= self.spare_bytes:
                self.spare_bytes -= size
                self.kept[rows.start, rows.stop] = tables
        return TableSignal(*tables, self.policy.pricer(rows) if priced else Pricer(rows.stop - rows.start))
