"""One period of the control problem of csrc/power/power.h."""

import numpy as np

from libc.stdint cimport int64_t

from .dispatch cimport aligned, doubles, rank


cdef extern from "power/power.h" nogil:
    enum:
        LP_POWER_TERMS, LP_POWER_CURVES, LP_POWER_ROOM

    ctypedef struct lp_period:
        int nodes, steps
        const double *locked
        const double *liquid
        int64_t rows
        const double *terms
        double *curves

    ctypedef struct lp_power_kernels:
        void (*go_back)(const lp_period *, void *) noexcept nogil

    const lp_power_kernels *lp_power_at(int)


def go_back(locked, liquid, terms, gains, int steps):
    """From h at a period's end, as (rows, nodes), to the curves at its start, as (rows, curves, nodes)."""
    cdef lp_period period
    period.nodes, period.steps, period.rows = len(locked), steps, len(gains)
    if period.nodes < 3 or steps < 1:
        raise ValueError("a period needs at least three nodes and one step")
    curves, room = np.empty((period.rows, LP_POWER_CURVES, period.nodes)), np.empty(LP_POWER_ROOM * period.nodes + 8)
    curves[:, 0] = gains
    period.locked, period.liquid = doubles(locked, period.nodes), doubles(liquid, period.nodes)
    period.terms, period.curves = doubles(terms, period.rows * LP_POWER_TERMS), doubles(curves, curves.size, True)
    cdef void *work = aligned(doubles(room, room.size, True))
    with nogil:
        lp_power_at(rank()).go_back(&period, work)
    return curves
