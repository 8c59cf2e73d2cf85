"""The books of given paths, under several bands at once. csrc/books/books.h has the layouts."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int64_t

from .dispatch cimport LP_PAD, aligned_zeros, doubles, padded, rank, readable

cnp.import_array()


cdef extern from "books/books.h" nogil:
    enum:
        LP_GAINS, LP_TURNOVER, LP_WORST_MARGIN, LP_ROLLED, LP_HELD, LP_TRADED

    ctypedef struct lp_grid:
        const double *data
        int64_t date, band, path, asset

    ctypedef struct lp_books:
        int64_t paths, bands, assets
        int edge, futures, contracts
        lp_grid prices, times, growth, costs, returns, left, rolls
        const double *lots
        const double *half_widths
        const double *scaled
        double *accounts
        double *record

    ctypedef struct lp_books_kernels:
        void (*follow)(const lp_books *, int64_t, int64_t, const lp_grid *, const lp_grid *) noexcept nogil

    const lp_books_kernels *lp_books_at(int rank)


cdef lp_grid grid_of(values, tuple shape, list keep) except *:
    """`values` has the axes (dates, bands, paths, assets), each whole or of length 1. `keep` keeps it alive."""
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_ALIGNED)
    cdef int64_t strides[4]
    cdef int axis
    if cnp.PyArray_NDIM(array) != 4 or any(given not in (1, length) for given, length in zip(values.shape, shape)):
        raise ValueError(f"the books need an array that broadcasts to {shape}, got {values.shape}")
    for axis in range(4):
        strides[axis] = cnp.PyArray_STRIDE(array, axis) // <int64_t>sizeof(double) * (cnp.PyArray_DIM(array, axis) > 1)
    keep.append(array)
    return lp_grid(<const double *>cnp.PyArray_DATA(array), strides[0], strides[1], strides[2], strides[3])


cdef class Books:
    """Accounts that start empty, and are taken through the dates in order.

    `prices` is (dates, paths, assets), `times` and `growth` are (dates, paths), `costs` is (paths, assets) and
    `half_widths` is (bands, paths). Any axis but those of `prices` and the bands may be shared, with a length of 1.
    """

    cdef lp_books books
    cdef Py_ssize_t steps
    cdef list arrays
    cdef object accounts, kept

    def __cinit__(self, prices, times, growth, costs, half_widths, scaled, lots, bint edge, bint futures, bint record):
        cdef lp_books *b = &self.books
        dates, paths, assets = prices.shape
        bands, width = len(half_widths), padded(paths)
        self.steps, self.arrays = dates - 1, [readable(lots), readable(scaled)]
        b.paths, b.bands, b.assets, b.edge, b.futures = paths, bands, assets, edge, futures
        b.lots, b.scaled = doubles(self.arrays[0], assets), doubles(self.arrays[1], bands)
        b.prices = grid_of(prices[:, None], (dates, 1, paths, assets), self.arrays)
        b.times = grid_of(times[:, None, :, None], (dates, 1, paths, 1), self.arrays)
        b.growth = grid_of(growth[:, None, :, None], (dates, 1, paths, 1), self.arrays)
        b.costs = grid_of(costs[None, None], (1, 1, paths, assets), self.arrays)
        by_band = np.zeros((bands, width))
        by_band[:, :paths] = half_widths
        self.arrays.append(readable(by_band.reshape(bands, width // LP_PAD, LP_PAD).swapaxes(0, 1)))
        b.half_widths = doubles(self.arrays[-1], bands * width)
        self.accounts = aligned_zeros((width // LP_PAD, bands, LP_HELD + 2 * assets, LP_PAD))
        b.accounts = doubles(self.accounts, 0)
        if record:
            self.kept = np.zeros((self.steps, bands, 1 + assets, width))
            b.record = doubles(self.kept, 0)

    def trade_contracts(self, returns, left, rolls):
        """Make the assets columns of dated futures. The first two are shaped like the prices, the last like times."""
        cdef lp_books *b = &self.books
        b.contracts, shape = True, (self.steps + 1, 1, b.paths, b.assets)
        b.returns, b.left = grid_of(returns[:, None], shape, self.arrays), grid_of(left[:, None], shape, self.arrays)
        b.rolls = grid_of(rolls[:, None, :, None], (*shape[:3], 1), self.arrays)

    def follow(self, Py_ssize_t first, targets, scales):
        """Trade on the dates from `first` on. `targets` is (dates, bands, paths, assets). `scales` has no bands."""
        cdef const lp_books *b = &self.books
        cdef Py_ssize_t dates = len(targets)
        cdef list keep = []
        cdef lp_grid aims = grid_of(targets, (dates, b.bands, b.paths, b.assets), keep)
        cdef lp_grid widths = grid_of(scales[:, None], (dates, 1, b.paths, b.assets), keep)
        if not 0 <= first <= self.steps - dates:
            raise ValueError("more dates than the paths have")
        with nogil:
            lp_books_at(rank()).follow(b, first, dates, &aims, &widths)

    cdef object column(self, slots):
        """A copy of some slots of the accounts, shaped (bands, paths, slots)."""
        chosen = self.accounts[:, :, slots].transpose(1, 0, 3, 2).copy()
        return chosen.reshape(self.books.bands, -1, chosen.shape[3])[:, :self.books.paths]

    def held(self):
        """The cash in each asset, (bands, paths, assets), at the prices of the date that the books have reached."""
        return self.column(slice(LP_HELD, None, 2))

    def totals(self):
        """The gains, turnover, worst margin and cash rolled, as (bands, paths); and the cash traded, by asset."""
        sums = self.column([LP_GAINS, LP_TURNOVER, LP_WORST_MARGIN, LP_ROLLED])
        return (*np.moveaxis(sums, -1, 0), self.column(slice(LP_TRADED, None, 2)))

    def recorded(self):
        """The gains at the end of each step, (steps, bands, paths), and the holdings during it, by asset."""
        kept = self.kept[..., :self.books.paths]
        return kept[:, :, 0], np.moveaxis(kept[:, :, 1:], 2, -1)
