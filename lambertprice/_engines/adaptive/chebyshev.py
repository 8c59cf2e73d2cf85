"""The rule on each panel. Its nodes include both ends, so that no jump can hide between a node and an end."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import Array

DEGREE = 32
_ORDERS = np.arange(DEGREE + 1)
_HALVED = np.where(_ORDERS % DEGREE, 1, 0.5)

NODES = np.sin(np.pi * (_ORDERS - DEGREE / 2) / DEGREE)
TO_SERIES = 2 / DEGREE * np.cos(np.pi * (np.outer(_ORDERS, DEGREE - _ORDERS) % (2 * DEGREE)) / DEGREE)
TO_SERIES *= np.outer(_HALVED, _HALVED)
_WEIGHTS = (2 / (1 - _ORDERS[::2, None] ** 2) * TO_SERIES[::2]).sum(axis=0)


def nodes(low: Array, high: Array) -> Array:
    points = ((low + high) / 2)[:, None] + ((high - low) / 2)[:, None] * NODES
    points[:, 0], points[:, -1] = low, high
    return np.asarray(points)


# No matrix products: BLAS may round a row differently in another batch.
def integral(values: Array) -> Any:
    """Of each row over [−1, 1], by Clenshaw-Curtis."""
    return np.einsum("pn,n->p", values, _WEIGHTS)


def tail(values: Array) -> Any:
    """The size of each row's last Chebyshev coefficients: what the nodes fail to resolve."""
    return abs(np.einsum("pn,cn->pc", values, TO_SERIES[-4:])).sum(axis=1)
