"""What a simulation hedges by: the exposure at a block of spots, from a table or from a pricer where that has none.

A row is one date of one position. None of these objects is for more than one thread at a time.
"""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .dispatch cimport (
    LP_BLOCK,
    LP_CELL,
    LP_CONTRACTS,
    LP_D_SPOT,
    LP_SPOT,
    doubles,
    kernels,
    lp_table,
    padded,
    rank,
    readable,
)
from .quadrature cimport value_block
from .reduction cimport Workspace


cdef extern from "signals/signals.h" nogil:
    enum:
        LP_NODES

    ctypedef struct lp_signals_kernels:
        void (*nodes)(int64_t, const double *, const double *, const double *, double *) noexcept nogil
        void (*fit)(int64_t, const double *, const double *, double, double *, double *) noexcept nogil
        void (*scale_by_gap)(
            int, const double *, const double *, double, double, const double *, double *
        ) noexcept nogil

    const lp_signals_kernels *lp_signals_at(int rank)

CELL = LP_CELL
SERIES_NODES = LP_NODES


def series_nodes(centres, edges, cosines):
    """A row of spots for each centre. See csrc/signals/signals.h."""
    cdef Py_ssize_t rows = len(centres)
    spots = np.empty((rows, LP_NODES))
    lp_signals_at(rank()).nodes(
        rows, doubles(centres, rows), doubles(edges, rows), doubles(cosines, LP_NODES), doubles(spots, 0)
    )
    return spots


def fit_series(values, to_chebyshev, to_powers, double noise):
    """Turn rows of values at the nodes into powers, in place. Returns how many terms each has."""
    cdef Py_ssize_t rows = len(values), square = LP_NODES * LP_NODES
    cdef double *data = doubles(values, rows * LP_NODES, True)
    terms = np.empty(rows)
    lp_signals_at(rank()).fit(
        rows, doubles(to_chebyshev, square), doubles(to_powers, square), noise, data, doubles(terms, 0)
    )
    return terms


cdef void scale_by_gap(
    int count, const double *spots, const double *prices, double power, double offset, const double *shifts, double *out
) noexcept nogil:
    lp_signals_at(rank()).scale_by_gap(count, spots, prices, power, offset, shifts, out)


def scaled_by_gap(spots, prices, powers, shifts):
    """spot·(spot/price)^power·e^shift, with a power for each row. The others are shaped (rows, paths)."""
    spots, prices, powers, shifts = readable(spots), readable(prices), readable(powers), readable(shifts)
    cdef Py_ssize_t row, first, rows = spots.shape[0], paths = spots.shape[1]
    cdef int count
    scaled = np.empty((rows, paths))
    cdef const double *own = doubles(spots, rows * paths)
    cdef const double *traded = doubles(prices, rows * paths)
    cdef const double *added = doubles(shifts, rows * paths)
    cdef const double *power = doubles(powers, rows)
    cdef double *out = doubles(scaled, 0)
    cdef double block[LP_BLOCK]
    cdef double others[LP_BLOCK]
    cdef double moves[LP_BLOCK]
    with nogil:
        for row in range(rows):
            first = row * paths
            while first < (row + 1) * paths:
                count = min((row + 1) * paths - first, <Py_ssize_t>LP_BLOCK)
                _load(block, own + first, count)
                _load(others, traded + first, count)
                _load(moves, added + first, count)
                scale_by_gap(padded(count), block, others, power[row], 0, moves, block)
                memcpy(out + first, block, count * sizeof(double))
                first += count
    return scaled


cdef inline void _load(double *block, const double *values, int count) noexcept nogil:
    """The padding repeats the last value."""
    cdef int i
    memcpy(block, values, count * sizeof(double))
    for i in range(count, padded(count)):
        block[i] = values[count - 1]


cdef class Pricer:
    """Finds exposures one spot at a time. This one finds none, and leaves NaN."""

    cdef Py_ssize_t rows
    cdef object error

    def __init__(self, Py_ssize_t rows):
        self.rows = rows

    cdef void price(self, Py_ssize_t row, int count, const int *paths, const double *spots, double *out) noexcept nogil:
        """Set out[path] for each of `count` paths. A failure is left in `error`."""
        cdef int i
        for i in range(count):
            out[paths[i]] = NAN


cdef class CalledPricer(Pricer):
    """By `function(rows, spots)`, where its rows are numbered from `first`."""

    cdef object function
    cdef Py_ssize_t first

    def __init__(self, function, Py_ssize_t first, Py_ssize_t rows):
        self.function, self.first, self.rows = function, first, rows

    cdef void price(self, Py_ssize_t row, int count, const int *paths, const double *spots, double *out) noexcept nogil:
        Pricer.price(self, row, count, paths, spots, out)
        with gil:
            if self.error is None:
                try:
                    self.call(row, count, paths, spots, out)
                except BaseException as error:
                    self.error = error

    cdef int call(self, Py_ssize_t row, int count, const int *paths, const double *spots, double *out) except -1:
        cdef int i
        asked = np.empty(count)
        cdef double *data = doubles(asked, count, True)
        for i in range(count):
            data[i] = spots[paths[i]]
        distinct, places = np.unique(asked, return_inverse=True) if count > 1 else (asked, slice(None))
        exposures = readable(self.function(np.array([self.first + row], dtype=np.intp), distinct)[places])
        data = doubles(exposures, count)
        for i in range(count):
            out[paths[i]] = data[i]
        return 0


cdef class KernelPricer(Pricer):
    """By the pricing kernels, without the GIL. `columns` has their inputs for each row."""

    cdef object array
    cdef const double *columns
    cdef Workspace work
    cdef Py_ssize_t held_row
    cdef bint exact

    def __init__(self, bytes kinds, columns, bint exact):
        self.array, self.rows, self.exact, self.held_row = columns, len(columns), exact, -1
        self.work = Workspace(kinds)
        self.work.block.wanted = 2
        self.columns = doubles(columns, self.rows * self.work.columns)

    cdef void price(self, Py_ssize_t row, int count, const int *paths, const double *spots, double *out) noexcept nogil:
        cdef double *column = self.work.inputs + LP_SPOT * self.work.width
        cdef int i, part
        if row != self.held_row:
            self.held_row = row
            for i in range(self.work.columns):
                self.work.hold(i, self.columns[row * self.work.columns + i])
        while count > 0:
            self.work.block.count = part = min(count, <int>LP_CONTRACTS)
            for i in range(padded(part)):
                column[i] = spots[paths[min(i, part - 1)]]
            value_block(&self.work.block, self.exact)
            for i in range(part):
                out[paths[i]] = column[i] * self.work.block.outputs[LP_D_SPOT][i]
            paths += part
            count -= part


cdef class Signal:
    """The hedge in each asset is a multiple of a signal. This one is zero, for any number of rows."""

    def __cinit__(self):
        self.rows = -1

    cdef const double *at(self, Py_ssize_t row, Py_ssize_t first, int count, const double *spots, double *out) \
            noexcept nogil:
        """At `count` paths from path `first`. Each asset's values lie `asset_stride` further on."""
        cdef int i
        for i in range(count):
            out[i] = 0
        return out

    cdef int check(self) except -1:
        """Raise whatever went wrong without the GIL."""
        return 0


cdef class GivenSignal(Signal):
    """For one row: each asset's value on each path."""

    cdef object array
    cdef const double *values

    def __init__(self, values):
        self.rows, self.asset_stride = 1, padded(len(values))
        self.array = np.zeros((values.shape[1], self.asset_stride))
        self.array[:, :len(values)] = values.T
        self.values = doubles(self.array, 0)

    cdef const double *at(self, Py_ssize_t row, Py_ssize_t first, int count, const double *spots, double *out) \
            noexcept nogil:
        return self.values + first


cdef class TableSignal(Signal):
    """`headers` has for each row its table's origin, density, number of cells, first cell and terms. See lp_table."""

    cdef object arrays
    cdef const double *headers
    cdef const double *powers
    cdef Pricer pricer

    def __init__(self, headers, powers, Pricer pricer not None):
        self.arrays, self.rows, self.pricer = (readable(headers), readable(powers)), len(headers), pricer
        self.headers = doubles(self.arrays[0], 5 * self.rows)
        self.powers = doubles(self.arrays[1], len(powers) * LP_CELL)
        cdef const double *header = self.headers
        cdef Py_ssize_t cells = len(powers)
        if pricer.rows != self.rows:
            raise ValueError("the tables and the pricer must have the same rows")
        for _ in range(self.rows):
            if not (0 <= header[4] <= header[2] * LP_CELL and 0 <= header[3] <= cells - header[2]):
                raise ValueError("a table's cells lie outside its coefficients")
            header += 5

    cdef const double *at(self, Py_ssize_t row, Py_ssize_t first, int count, const double *spots, double *out) \
            noexcept nogil:
        cdef const double *header = self.headers + 5 * row
        cdef const double *powers = self.powers + <Py_ssize_t>header[3] * LP_CELL
        cdef lp_table table = lp_table(header[0], header[1], <int64_t>header[2], <int64_t>header[4], powers)
        cdef int missing[LP_BLOCK]
        cdef int i, unserved = 0
        if table.cells and not kernels().table_signal(count, spots, &table, out):
            return out
        for i in range(count):
            missing[unserved] = i
            unserved += not table.cells or out[i] != out[i]
        self.pricer.price(row, unserved, missing, spots, out)
        return out

    cdef int check(self) except -1:
        error, self.pricer.error = self.pricer.error, None
        if error is not None:
            raise error
        return 0

    def read(self, spots):
        """The signal at spots shaped (rows, paths)."""
        spots = readable(spots)
        cdef Py_ssize_t row, first, paths = spots.shape[1]
        cdef int count
        signals = np.empty((self.rows, paths))
        cdef const double *given = doubles(spots, self.rows * paths)
        cdef double *out = doubles(signals, 0)
        cdef double block[LP_BLOCK]
        cdef double values[LP_BLOCK]
        with nogil:
            for row in range(self.rows):
                first = 0
                while first < paths:
                    count = min(paths - first, <Py_ssize_t>LP_BLOCK)
                    _load(block, given + row * paths + first, count)
                    self.at(row, first, padded(count), block, values)
                    memcpy(out + row * paths + first, values, count * sizeof(double))
                    first += count
        self.check()
        return signals
