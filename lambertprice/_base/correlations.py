"""Correlation matrices: checked, and solved with. Leading axes count matrices, and NaN spoils its own only."""

from __future__ import annotations

from typing import Any

import numpy as np

from lambertprice._base.numbers import (
    CORRELATION,
    Array,
    Domain,
    checked,
    first_where,
    refuse,
)

MOST_ASSETS = 1000
ROUNDING = 1e-12
"""What a computed correlation matrix may be off by."""


def solve(matrices: Array, vector: Any) -> Any:
    """A matrix's inverse times a vector."""
    known: Any = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    matrix = np.where(known, matrices, np.eye(matrices.shape[-1]))
    vectors = np.where(known[..., 0], vector, np.nan) * np.ones(matrix.shape[-1])
    if matrix.ndim == 2:  # one factorisation serves all
        return np.linalg.solve(matrix, vectors.reshape(-1, len(matrix)).T).T.reshape(vectors.shape)
    return np.linalg.solve(matrix, vectors[..., None])[..., 0]


def least_eigenvalue(matrix: Array) -> Any:
    known = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    return np.linalg.eigvalsh(np.where(known, matrix, np.eye(matrix.shape[-1])))[..., 0]


def correlation_matrix(value: Any) -> Array:
    matrix = checked("hedge_corr", value, Domain(-1 - ROUNDING, 1 + ROUNDING, CORRELATION.words))
    if isinstance(matrix, float) or matrix.ndim < 2 or not matrix.shape[-1] == matrix.shape[-2] > 0:
        raise ValueError(f"hedge_corr must be a square matrix, got shape {np.shape(matrix)}")
    if matrix.shape[-1] > MOST_ASSETS:
        raise ValueError(f"a basket may have at most {MOST_ASSETS:,} assets, got {matrix.shape[-1]:,}")
    identity, mirrored = np.eye(matrix.shape[-1]), np.swapaxes(matrix, -1, -2)
    refuse(identity * abs(matrix - 1) > ROUNDING, "hedge_corr must have 1 on its diagonal, got {}{where}", matrix)
    message = "hedge_corr must be symmetric, got {}{where} and {} across the diagonal"
    refuse(abs(matrix - mirrored) > ROUNDING, message, matrix, mirrored)
    least = least_eigenvalue(matrix)
    if np.any(least <= ROUNDING):
        at, where = first_where(least <= ROUNDING)
        cause = (
            "no assets can have these correlations" if least[at] < -ROUNDING else "drop an asset that repeats others"
        )
        raise ValueError(
            f"hedge_corr must be positive definite, but its smallest eigenvalue is {least[at]:.3g}{where}: {cause}"
        )
    return matrix
