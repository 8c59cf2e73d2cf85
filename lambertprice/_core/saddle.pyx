"""The minima of k for one contract, from which the Monte Carlo estimators choose where to sample."""

import numpy as np

from .dispatch cimport doubles, kernels, lp_hump
from .reduction cimport Workspace


def humps(bytes kinds, tuple columns):
    """A row of (low, high, peak, value, slope) for each hump, then s, kappa and the discount factor."""
    cdef Workspace work = Workspace(kinds, 1)
    cdef double scales[3]
    if len(columns) != work.columns or not work.hold_all(0, columns):
        raise TypeError("one contract needs a float in each column")
    rows = np.empty((2 * len(kinds) + 2, 5))
    work.block.count = 1
    kernels().reduce(&work.block)
    kernels().saddle(&work.block)
    count = kernels().humps(&work.block, <lp_hump *>doubles(rows, 0), scales)
    return rows[:count], scales[0], scales[1], scales[2]
