"""Tables of the hedge signal. At one date it is a smooth function of ln(spot), so a few prices serve every path.

Each cell holds a polynomial through Chebyshev-Lobatto nodes. It is checked at the cell's middle, where its error peaks;
a cell that fails is marked NaN, and the paths that land in it, or outside the table, are priced one by one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lambertprice._core.euler import CELL
from lambertprice._numbers import Array

_NODES = -0.5 * np.cos(np.pi * np.arange(CELL) / (CELL - 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_TOLERANCE = 1e-10  # of the largest signal within a date's table


class Tables(NamedTuple):
    headers: Array
    """A row for each date: ln(spot) at the left end, cells per unit of it, the number of cells, the first cell."""
    powers: Array


def tabulate(signal: Callable[[Any, Array], Array], low: Array, width: Array, cells: Any) -> Tables:
    """Tables of so many ``cells`` of one ``width`` from ``low``, a date each. ``signal`` takes (dates, spots)."""
    first = np.cumsum(cells) - cells
    headers = np.column_stack([low, 1 / width, cells, first])
    if not cells.any():
        return Tables(headers, np.full((1, CELL), np.nan))
    date = np.repeat(np.arange(len(cells)), cells)
    middles = low[date] + (np.arange(len(date)) - first[date] + 0.5) * width[date]
    values = signal(date[:, None], np.exp(middles[:, None] + np.append(_NODES, 0.0) * width[date, None]))
    middle = values[:, -1]
    # No matrix product: BLAS may round a row differently in another batch.
    powers = np.einsum("cn,pn->cp", values[:, :-1] - middle[:, None], _TO_POWERS)
    scale = np.fmax.reduceat(abs(middle), first[cells > 0]).repeat(cells[cells > 0])
    passed = abs(powers[:, 0]) <= _TOLERANCE * scale
    powers[:, 0] += middle
    powers[~passed] = np.nan
    return Tables(headers, powers)
