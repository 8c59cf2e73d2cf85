"""Claims on an average, over the kernels of csrc/average/average.h, which says what the numbers mean."""

import numpy as np

from libc.stdint cimport int64_t

from .dispatch cimport doubles, rank, readable
from .scratch cimport Functions, Scratch, lp_function, lp_is_stopped, lp_scratch


cdef extern from "average/average.h" nogil:
    enum:
        LP_FIGURES

    ctypedef struct lp_average:
        double kappa
        int64_t legs, fixings, dates
        const unsigned char *kinds
        const double *quantities
        const double *strikes
        const lp_function *functions
        int has_functions
        const double *weights
        const double *variances
        const int64_t *pending
        const double *elapsed

    ctypedef struct lp_average_kernels:
        int (*value)(const lp_average *, double, double, double *, double *, double *, lp_scratch) noexcept nogil
        int (*follow)(
            const lp_average *, int64_t, int64_t, int64_t, const double *, const double *, double *, double *,
            lp_scratch
        ) noexcept nogil

    const lp_average_kernels *lp_average_at(int rank)


cdef enum:
    FIRST_ROOM = 1 << 19  # bytes
    MOST_ROOM = 1 << 27


cdef class Averages:
    """Rows of positions, from a lambertprice._engines.average.terms.Terms. For one thread at a time."""

    cdef lp_average first
    cdef const double *kappas
    cdef Py_ssize_t rows
    cdef list held
    cdef Functions functions
    cdef Scratch scratch

    def __cinit__(self, terms):
        cdef lp_average *a = &self.first
        cdef bytes kinds = terms.kinds
        self.held, self.rows = [kinds], len(terms.kappa)
        a.kinds, a.legs, a.fixings, a.dates = kinds, len(kinds), terms.weights.shape[1], terms.elapsed.shape[1]
        if a.fixings < 1 or a.dates < 1 or len(terms.functions) != a.legs or np.any(terms.pending < 0):
            raise ValueError("an average needs a fixing, a date, and a fit or None for each leg")
        self.functions, self.scratch = Functions(terms.functions), Scratch(FIRST_ROOM, MOST_ROOM)
        a.functions, a.has_functions = self.functions.table, any(terms.functions)
        self.kappas = self.keep(terms.kappa, self.rows)
        a.quantities = self.keep(terms.quantities, self.rows * a.legs)
        a.strikes = self.keep(terms.strikes, self.rows * a.legs)
        a.weights = self.keep(terms.weights, self.rows * a.fixings)
        a.variances = self.keep(terms.variances, self.rows * a.fixings)
        a.elapsed = self.keep(terms.elapsed, self.rows * a.dates)
        pending = np.ascontiguousarray(terms.pending, dtype=np.int64)
        a.pending = <const int64_t *>self.keep(pending.view(np.float64), self.rows * a.dates)

    cdef const double *keep(self, array, Py_ssize_t count) except NULL:
        self.held.append(readable(array))
        return doubles(self.held[-1], count)

    cdef lp_average row(self, Py_ssize_t i) noexcept nogil:
        cdef lp_average a = self.first
        a.kappa = self.kappas[i]
        a.quantities += i * a.legs
        a.strikes += i * a.legs
        a.weights += i * a.fixings
        a.variances += i * a.fixings
        a.pending += i * a.dates
        a.elapsed += i * a.dates
        return a

    def value(self, known, spots, bint greeks):
        """(rows, LP_FIGURES); the two derivatives by each fixing, if `greeks`; and how many rows ran out of room.

        A row whose kappa is NaN is left as NaN.
        """
        cdef Py_ssize_t i, short_of_room = 0, fixings = self.first.fixings if greeks else 0
        figures, by_fixing = np.full((self.rows, LP_FIGURES), np.nan), np.full((2, self.rows, fixings), np.nan)
        cdef const double *fixed = self.keep(known, self.rows)
        cdef const double *spot = self.keep(spots, self.rows)
        cdef double *out = doubles(figures, 0)
        cdef double *by_forward = doubles(by_fixing, 0) if greeks else NULL
        cdef lp_average a
        with nogil:
            for i in range(self.rows):
                if lp_is_stopped(self.scratch.lent.watch, 2000):
                    break
                a = self.row(i)
                while a.kappa == a.kappa and not lp_average_at(rank()).value(
                    &a,
                    fixed[i],
                    spot[i],
                    out + i * LP_FIGURES,
                    by_forward + i * fixings if greeks else NULL,
                    by_forward + (self.rows + i) * fixings if greeks else NULL,
                    self.scratch.lent,
                ):
                    if not self.scratch.grow():
                        short_of_room += 1
                        break
        self.scratch.raise_if_stopped()
        return figures, by_fixing, short_of_room

    def follow(self, Py_ssize_t first, known, spots):
        """F and its delta, shaped like `known` and `spots`: (rows, dates from `first` on, paths). Then as `value`."""
        cdef Py_ssize_t i, short_of_room = 0, dates = spots.shape[1], paths = spots.shape[2], each = dates * paths
        if first < 0 or first + dates > self.first.dates:
            raise IndexError("the dates lie outside the position's")
        results = np.full((2, self.rows, dates, paths), np.nan)
        cdef const double *fixed = self.keep(known, self.rows * each)
        cdef const double *spot = self.keep(spots, self.rows * each)
        cdef double *values = doubles(results, 0)
        cdef double *deltas = values + self.rows * each
        cdef lp_average a
        with nogil:
            for i in range(self.rows):
                if lp_is_stopped(self.scratch.lent.watch, 2000):
                    break
                a = self.row(i)
                while a.kappa == a.kappa and not lp_average_at(rank()).follow(
                    &a, first, first + dates, paths, fixed + i * each, spot + i * each, values + i * each,
                    deltas + i * each, self.scratch.lent,
                ):
                    if not self.scratch.grow():
                        short_of_room += paths
                        break
        self.scratch.raise_if_stopped()
        return results[0], results[1], short_of_room
