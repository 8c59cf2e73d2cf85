"""Claims at zero risk aversion along paths. csrc/neutral/neutral.h has the layouts."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int64_t

from .dispatch cimport doubles, rank, readable
from .scratch cimport Scratch, lp_scratch

cnp.import_array()


cdef extern from "neutral/neutral.h" nogil:
    enum:
        LP_COEFFICIENTS, LP_OPTION_TERMS

    ctypedef struct lp_by_path:
        const double *data
        int64_t path, item, column

    ctypedef struct lp_option:
        pass

    ctypedef struct lp_programme:
        int64_t paths, dates, piece_count, fixings, linear_fixings, option_count, legs, columns
        lp_by_path times, spots, hedge_prices, states, drift_variances, pieces, reversion, fixing_times, fixed_on
        lp_by_path payment_of, weights, option_terms, leg_terms, fronts, furthest, deepest, forwards
        double spot_scale
        const double *edges
        const lp_option *options
        const int64_t *kinds

    ctypedef struct lp_followed:
        double *exposure
        double *gap_exposure
        double *marks

    ctypedef struct lp_neutral_kernels:
        void (*follow)(const lp_programme *, int64_t, int64_t, int, lp_followed, lp_scratch) noexcept nogil
        void (*variance)(const lp_programme *, lp_by_path, double *, lp_scratch) noexcept nogil

    const lp_neutral_kernels *lp_neutral_at(int rank)


cdef class PathKernels:
    """A claim and a market, as _engines/neutral/terms.py lays them out, along some paths.

    Arrays are (paths, items) or (paths, items, columns). Any axis may be shared, with a length of 1.
    """

    cdef lp_programme programme
    cdef list arrays

    def __cinit__(
        self, claim, market, times, spots, hedge_prices, states, drift_variances, double spot_scale, futures
    ):
        cdef lp_programme *p = &self.programme
        self.arrays = [readable(market.edges), *(np.ascontiguousarray(each, np.int64) for each in claim[:2])]
        p.paths, p.dates = spots.shape
        p.spot_scale = spot_scale
        p.piece_count, p.edges = len(market.edges) - 1, doubles(self.arrays[0], 2)
        p.option_count, p.options = len(claim.options), <const lp_option *>cnp.PyArray_DATA(self.arrays[1])
        p.legs, p.kinds = len(claim.kinds), <const int64_t *>cnp.PyArray_DATA(self.arrays[2])
        p.fixings, p.linear_fixings = claim.fixing_times.shape[1], claim.payment_of.shape[1]
        p.times, p.spots = self.by_path(times, p.dates, 1), self.by_path(spots, p.dates, 1)
        p.hedge_prices, p.states = self.by_path(hedge_prices, p.dates, 1), self.by_path(states, p.dates, 1)
        p.drift_variances = self.by_path(drift_variances, p.dates, 1)
        p.pieces = self.by_path(market.pieces, p.piece_count, LP_COEFFICIENTS)
        p.reversion = self.by_path(market.reversion, 1, 1)
        p.fixing_times = self.by_path(claim.fixing_times, p.fixings, 1)
        p.fixed_on = self.by_path(claim.fixed_on, p.fixings, 1)
        p.payment_of = self.by_path(claim.payment_of, p.linear_fixings, 1)
        p.weights = self.by_path(claim.weights, claim.weights.shape[1], 1)
        p.option_terms = self.by_path(claim.option_terms, p.option_count, LP_OPTION_TERMS)
        p.leg_terms = self.by_path(claim.leg_terms, p.legs, 2)
        p.fronts = p.furthest = p.deepest = p.forwards = p.times
        if futures is not None:
            p.columns = futures.forwards.shape[2]
            p.fronts, p.furthest = self.by_path(futures.fronts, p.dates, 1), self.by_path(futures.furthest, p.dates, 1)
            p.deepest = self.by_path(futures.deepest, p.dates, 1)
            p.forwards = self.by_path(futures.forwards, p.dates, p.columns)

    cdef lp_by_path by_path(self, values, int64_t items, int64_t columns) except *:
        cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_ALIGNED)
        cdef int64_t[3] lengths = [self.programme.paths, items, columns]
        cdef int64_t[3] strides = [0, 0, 0]
        cdef int axis
        for axis in range(cnp.PyArray_NDIM(array)):
            if axis > 2 or cnp.PyArray_DIM(array, axis) not in (1, lengths[axis]):
                raise ValueError(f"an array must broadcast to {tuple(lengths)}, got shape {np.shape(values)}")
            if cnp.PyArray_DIM(array, axis) > 1:
                strides[axis] = cnp.PyArray_STRIDE(array, axis) // <int64_t>sizeof(double)
        self.arrays.append(array)
        return lp_by_path(<const double *>cnp.PyArray_DATA(array), strides[0], strides[1], strides[2])

    def follow(self, Py_ssize_t first, Py_ssize_t count, bint gap_exposure, bint marks, bint before_events):
        """The exposure and the gap's, each (columns, dates, paths), and the marks. None for what is not wanted."""
        cdef const lp_programme *p = &self.programme
        if not 0 <= first <= p.dates - count:
            raise ValueError("more dates than the paths have")
        shape = max(p.columns, 1), count, p.paths
        results = np.empty(shape), np.empty(shape) if gap_exposure else None, np.empty(shape[1:]) if marks else None
        cdef lp_followed out = lp_followed(doubles(results[0], 0), NULL, NULL)
        if gap_exposure:
            out.gap_exposure = doubles(results[1], 0)
        if marks:
            out.marks = doubles(results[2], 0)
        cdef int64_t numbers = 56 * (p.fixings + p.option_count) + (count + 16) * (80 + 17 * p.columns)
        cdef Scratch scratch = Scratch(8 * numbers + 4096)
        if count:
            with nogil:
                lp_neutral_at(rank()).follow(p, first, count, before_events, out, scratch.lent)
        scratch.raise_if_stopped()
        return results

    def variance(self, left):
        """`left` is (paths, 1, 3)."""
        cdef const lp_programme *p = &self.programme
        cdef lp_by_path rates = self.by_path(left, 1, 3)
        variances = np.empty(p.paths)
        cdef double *out = doubles(variances, 0)
        cdef Scratch scratch = Scratch(8 * ((p.fixings + 128) * (4 * p.option_count + 70) + 4 * p.legs) + 4096)
        with nogil:
            lp_neutral_at(rank()).variance(p, rates, out, scratch.lent)
        scratch.raise_if_stopped()
        return variances
