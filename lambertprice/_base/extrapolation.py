"""Richardson's extrapolation: from results on several grids to the one that no grid would err from."""

from __future__ import annotations

import functools

import numpy as np

from lambertprice._base.numbers import Array


@functools.cache
def richardson_weights(counts: tuple[int, ...], orders: tuple[int, ...] | None = None) -> Array:
    """The weights of results with so many steps. They remove the errors in count^(−order), one fewer than the results.

    By default the orders are 2, 4, 6 and so on, and the weights Lagrange's at 1/count² = 0.

    >>> richardson_weights((1, 2)) * 3
    array([-1.,  4.])
    """
    if orders is None:
        weights = np.array([np.prod([n**2 / (n**2 - other**2) for other in counts if other != n]) for n in counts])
    else:
        powers = -np.array([0, *orders[: len(counts) - 1]], dtype=np.float64)
        weights = np.linalg.solve(np.array(counts) ** powers[:, None], np.eye(len(counts))[0])
    weights.flags.writeable = False
    return weights
