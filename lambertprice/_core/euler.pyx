"""The time loop of a hedging simulation, and the books that `simulate` and `replay` share.

Paths go in blocks of LP_BLOCK, and block b draws from stream b: at each date, a row of normals for each traded asset
and then one for the spot's own noise. A block runs through several dates at a time, while its state is in cache.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from .dispatch cimport (
    LP_BLOCK,
    LP_CELL,
    LP_CONTRACTS,
    LP_D_SPOT,
    LP_PAD,
    LP_SPOT,
    aligned,
    doubles,
    kernels,
    lp_moves,
    lp_table,
    lp_trade,
    padded,
    readable,
)
from .quadrature cimport value_block
from .reduction cimport Workspace
from .ziggurat cimport Key, Stream, as_key, fill, open_stream

BLOCK = LP_BLOCK
CELL = LP_CELL


cdef lp_table as_table(const double *header, const double *powers) noexcept nogil:
    """`header` is a row of a Tables: origin, density, number of cells, first cell, terms."""
    cdef const double *first = powers + <Py_ssize_t>header[3] * LP_CELL
    return lp_table(header[0], header[1], <int64_t>header[2], <int64_t>header[4], first)


cdef int check_tables(headers, powers) except -1:
    cdef const double *row = doubles(headers, 5 * len(headers))
    cdef Py_ssize_t cells = len(powers)
    for _ in range(len(headers)):
        if not (0 <= row[4] <= row[2] * LP_CELL and 0 <= row[3] <= cells - row[2]):
            raise ValueError("a table's cells lie outside its coefficients")
        row += 5
    return 0


cdef class Signal:
    """spot · ∂price/∂spot over a run of dates, of which the hedge in each asset is a multiple. This one is zero."""

    cdef Py_ssize_t dates, asset_stride  # the stride is 0 where all assets share one signal

    def __cinit__(self):
        self.dates = -1

    cdef const double *at(self, Py_ssize_t date, Py_ssize_t first, int count, const double *spots, double *out) \
            noexcept nogil:
        cdef int i
        for i in range(count):
            out[i] = 0
        return out


cdef class ClaimSignal(Signal):
    """From each date's table, and by pricing the claim wherever the table has no answer.

    `columns` has a row of the pricing kernels' inputs for each date.
    """

    cdef object arrays
    cdef const double *columns
    cdef const double *headers
    cdef const double *powers
    cdef Workspace work
    cdef Py_ssize_t held_date
    cdef bint exact

    def __init__(self, bytes kinds, columns, bint exact, headers, powers):
        check_tables(headers, powers)
        self.arrays, self.dates, self.exact, self.held_date = (columns, headers, powers), len(columns), exact, -1
        self.work = Workspace(kinds)
        self.work.block.wanted = 2
        self.columns = doubles(columns, self.dates * self.work.columns)
        self.headers, self.powers = doubles(headers, 5 * self.dates), doubles(powers, len(powers) * LP_CELL)

    cdef const double *at(self, Py_ssize_t date, Py_ssize_t first, int count, const double *spots, double *out) \
            noexcept nogil:
        cdef lp_table table = as_table(self.headers + 5 * date, self.powers)
        cdef int missing[LP_BLOCK]
        cdef int i, found = 0
        if table.cells and not kernels().table_signal(count, spots, &table, out):
            return out
        for i in range(count):
            missing[found] = i
            found += not table.cells or out[i] != out[i]
        if date != self.held_date:
            self.held_date = date
            for i in range(self.work.columns):
                self.work.hold(i, self.columns[date * self.work.columns + i])
        i = 0
        while i < found:
            self.price(min(found - i, <int>LP_CONTRACTS), missing + i, spots, out)
            i += LP_CONTRACTS
        return out

    cdef void price(self, int count, const int *paths, const double *spots, double *out) noexcept nogil:
        cdef double *column = self.work.inputs + LP_SPOT * self.work.width
        cdef int i
        for i in range(padded(count)):
            column[i] = spots[paths[min(i, count - 1)]]
        self.work.block.count = count
        value_block(&self.work.block, self.exact)
        for i in range(count):
            out[paths[i]] = column[i] * self.work.block.outputs[LP_D_SPOT][i]


cdef class GivenSignal(Signal):
    """For one date: a value for each path, in one row or in a row for each asset."""

    cdef object rows
    cdef const double *values

    def __init__(self, rows, Paths paths not None):
        if rows.shape not in ((1, paths.width), (paths.assets, paths.width)):
            raise ValueError("a signal needs a value for each path, padding included")
        self.rows, self.dates, self.values = rows, 1, doubles(rows, 0)
        self.asset_stride = paths.width if len(rows) > 1 else 0

    cdef const double *at(self, Py_ssize_t date, Py_ssize_t first, int count, const double *spots, double *out) \
            noexcept nogil:
        return self.values + first


def look_up(header, powers, spots):
    """One date's table at a padded array of spots; NaN where it has no answer."""
    check_tables(header[None], powers)
    cdef lp_table table = as_table(doubles(header, 5), doubles(powers, len(powers) * LP_CELL))
    cdef Py_ssize_t first, count = padded(len(spots))
    out = np.full(count, np.nan)
    for first in range(0, count if table.cells else 0, LP_BLOCK):
        kernels().table_signal(
            min(count - first, <Py_ssize_t>LP_BLOCK), doubles(spots, count) + first, &table, doubles(out, 0) + first
        )
    return out


cdef class Books:
    """Holdings, gains in money at maturity, and turnover, for paths padded to whole vectors.

    `cost` and `band` are numbers. With `by_path`, which `follow` needs, they may have a value for each path.
    """

    cdef readonly object held, gains, turnover
    cdef readonly Py_ssize_t count, width
    cdef readonly int assets
    cdef double *held_data
    cdef double *gains_data
    cdef double *turnover_data
    cdef object frictions
    cdef lp_trade terms

    def __init__(self, Py_ssize_t count, int assets, cost, band, bint futures, bint by_path=True):
        self.count, self.width, self.assets = count, padded(count), assets
        self.held, self.gains, self.turnover = self.rows(assets), self.rows(1)[0], self.rows(1)[0]
        self.held_data, self.gains_data = doubles(self.held, 0), doubles(self.gains, 0)
        self.turnover_data = doubles(self.turnover, 0)
        self.frictions = self.rows(2) if by_path else np.empty((2, LP_PAD))
        real = count if by_path else LP_PAD
        self.frictions[0, :real], self.frictions[1, :real] = cost, band
        cdef const double *costs = doubles(self.frictions, 0)
        cdef const double *bands = costs + (self.width if by_path else <Py_ssize_t>LP_PAD)
        self.terms = lp_trade(0, 1, futures, by_path, costs, bands, NULL, NULL)

    cdef object rows(self, Py_ssize_t count):
        """Zeros that start on a cache line."""
        room = np.zeros(count * self.width + 8)
        cdef double *data = doubles(room, 0)
        cdef Py_ssize_t skip = <double *>aligned(data) - data
        return room[skip:skip + count * self.width].reshape(count, self.width)

    cdef inline void trade(
        self, const lp_trade *terms, int asset, Py_ssize_t first, int count, const double *signal, const double *ratios
    ) noexcept nogil:
        kernels().trade(
            count,
            terms,
            signal,
            ratios,
            self.held_data + asset * self.width + first,
            self.gains_data + first,
            self.turnover_data + first,
        )

    def follow(self, targets, ratios, growth, idle):
        """Trade through given dates, except where `idle` is not zero.

        `targets` (which is overwritten) and `ratios` are (dates, assets, width), `growth` is (dates + 1, width), and
        `idle` is (dates, width).
        """
        cdef Py_ssize_t i, date, row, first = 0, dates = len(targets), size = dates * self.assets * self.width
        cdef double *target = doubles(targets, size, True)
        cdef const double *resting = doubles(idle, dates * self.width)
        cdef const double *ratio = doubles(ratios, size)
        cdef const double *money = doubles(growth, (dates + 1) * self.width)
        cdef lp_trade terms = self.terms
        cdef int asset, count
        if not terms.by_path:
            raise ValueError("only books that are kept by path can follow given dates")
        with nogil:
            while first < self.width:
                count = min(self.width - first, <Py_ssize_t>LP_BLOCK)
                terms.cost, terms.band = self.terms.cost + first, self.terms.band + first
                for date in range(dates):
                    terms.now = money + date * self.width + first
                    terms.next = terms.now + self.width
                    for asset in range(self.assets):
                        row = (date * self.assets + asset) * self.width + first
                        for i in range(count):
                            if resting[date * self.width + first + i]:
                                target[row + i] = self.held_data[asset * self.width + first + i]
                        self.trade(&terms, asset, first, count, target + row, ratio + row)
                first += count

    def close(self):
        """Sell every holding, whatever the band. Returns the gains and the turnover of the real paths."""
        cdef Py_ssize_t i, asset
        cdef double traded
        with nogil:
            for i in range(self.count):
                traded = 0
                for asset in range(self.assets):
                    traded += fabs(self.held_data[asset * self.width + i])
                    self.held_data[asset * self.width + i] = 0
                self.gains_data[i] -= self.terms.cost[i * self.terms.by_path] * traded
                self.turnover_data[i] += traded
        return self.gains[:self.count], self.turnover[:self.count]


cdef class Paths(Books):
    """Simulated paths from the start of block `first_block`, of which the first `keep` are recorded.

    `world` is a lambertprice._trading.plan.World.
    """

    cdef readonly object spots, kept_spots, kept_ratios, kept_holdings
    cdef readonly int64_t floored
    cdef Py_ssize_t date
    cdef list arrays
    cdef Py_ssize_t steps, keep
    cdef bint lognormal
    cdef const double *drifts
    cdef const double *deviations
    cdef const double *mixing
    cdef const double *growth
    cdef double *spot_data
    cdef double *kept[3]
    cdef void *memory
    cdef Stream *streams
    cdef double *normals
    cdef double *loadings

    def __init__(self, world, key, first_block, Py_ssize_t count, Py_ssize_t keep, double cost, double band):
        cdef int rows = world.drifts.shape[1]
        cdef Py_ssize_t block, blocks = (count + LP_BLOCK - 1) // LP_BLOCK
        cdef Key seed = as_key(key)
        Books.__init__(self, count, rows - 1, cost, band, futures=False, by_path=False)
        self.lognormal, self.steps, self.keep = world.lognormal, len(world.drifts), min(keep, count)
        self.arrays = [readable(array) for array in (world.drifts, world.deviations, world.growth, world.mixing)]
        self.drifts = doubles(self.arrays[0], self.steps * rows)
        self.deviations = doubles(self.arrays[1], self.steps * rows)
        self.mixing = doubles(self.arrays[3], rows * rows)
        self.growth = doubles(self.arrays[2], self.steps + 1)
        self.spots = self.rows(1)[0]
        self.spots[:] = world.spot
        self.spot_data = doubles(self.spots, 0)
        self.kept_spots = np.full((self.steps + 1, self.keep), world.spot)
        self.kept_ratios, self.kept_holdings = np.empty((2, self.steps, self.assets, self.keep))
        for i, array in enumerate((self.kept_spots, self.kept_ratios, self.kept_holdings)):
            self.kept[i] = doubles(array, 0)
        free(self.memory)
        self.memory = malloc(64 + ((rows + 2) * LP_BLOCK + rows) * sizeof(double) + blocks * sizeof(Stream))
        if self.memory == NULL:
            raise MemoryError
        self.normals = <double *>aligned(self.memory)
        self.streams = <Stream *>(self.normals + (rows + 2) * LP_BLOCK)
        self.loadings = <double *>(self.streams + blocks)
        for block in range(blocks):
            open_stream(self.streams + block, &seed, first_block + block)

    def __dealloc__(self):
        free(self.memory)

    def advance(
        self, Signal signal not None, Py_ssize_t first_date, bases, loadings, Py_ssize_t start, Py_ssize_t stop
    ):
        """Take a range of blocks through their next dates.

        Asset i's target is bases[date, i] + loadings[date, i] · signal.
        """
        cdef Py_ssize_t block, date, dates = len(bases)
        bases, loadings = readable(bases), readable(loadings)
        cdef const double *base = doubles(bases, dates * self.assets)
        cdef const double *loading = doubles(loadings, dates * self.assets)
        if not 0 <= first_date <= self.steps - dates or 0 <= signal.dates < dates:
            raise ValueError("more dates than the world or the signal has")
        if start < 0 or (stop - 1) * LP_BLOCK >= self.count:
            raise ValueError("more blocks than there are paths for")
        self.date = first_date
        with nogil:
            for block in range(start, stop):
                for date in range(dates):
                    self.step(block, date, signal, base + date * self.assets, loading + date * self.assets)

    cdef void step(self, Py_ssize_t block, Py_ssize_t ahead, Signal source, const double *base, const double *loading) \
            noexcept nogil:
        cdef int i, asset, rows = self.assets + 1
        cdef Py_ssize_t row, date = self.date + ahead, first = block * LP_BLOCK
        cdef int real = min(self.count - first, <Py_ssize_t>LP_BLOCK), count = padded(real)
        cdef int keep = max(min(self.keep - first, <Py_ssize_t>real), 0)
        cdef double *spots = self.spot_data + first
        cdef double *ratios = self.normals + rows * LP_BLOCK
        cdef const double *signal = source.at(ahead, first, count, spots, ratios + LP_BLOCK)
        cdef double now[LP_PAD]
        cdef double following[LP_PAD]
        cdef lp_trade terms = self.terms
        for i in range(LP_PAD):
            now[i], following[i] = self.growth[date], self.growth[date + 1]
        terms.now, terms.next = now, following

        for asset in range(rows):
            fill(self.streams + block, self.normals + asset * LP_BLOCK)
            for i in range(real, count):  # so that padding never counts as a floored step
                self.normals[asset * LP_BLOCK + i] = 0
        if self.assets == 1 and not keep:
            terms.base, terms.loading = base[0], loading[0]
            self.step_and_trade(date, first, count, &terms, signal)
            return
        for asset in range(self.assets):
            self.move(date * rows + asset, asset + 1, count, ratios, NULL)
            terms.base, terms.loading = base[asset], loading[asset]
            self.trade(&terms, asset, first, count, signal + asset * source.asset_stride, ratios)
            row = (date * self.assets + asset) * self.keep + first
            for i in range(keep):
                self.kept[1][row + i] = ratios[i]
                self.kept[2][row + i] = self.held_data[asset * self.width + first + i] / ratios[i]
        self.move(date * rows + self.assets, rows, count, NULL, spots)
        if keep:
            memcpy(self.kept[0] + (date + 1) * self.keep + first, spots, keep * sizeof(double))

    cdef inline void step_and_trade(
        self, Py_ssize_t date, Py_ssize_t first, int count, const lp_trade *terms, const double *signal
    ) noexcept nogil:
        """The commonest case in one pass: one traded asset, and no record."""
        cdef const double *deviations = self.deviations + 2 * date
        cdef lp_moves moves
        moves.asset_drift, moves.spot_drift = self.drifts[2 * date], self.drifts[2 * date + 1]
        moves.asset_loading, moves.lognormal = deviations[0] * self.mixing[0], self.lognormal
        moves.spot_loadings[0], moves.spot_loadings[1] = deviations[1] * self.mixing[2], deviations[1] * self.mixing[3]
        self.floored += kernels().step_and_trade(
            count,
            self.normals,
            &moves,
            terms,
            signal,
            self.held_data + first,
            self.gains_data + first,
            self.turnover_data + first,
            self.spot_data + first,
        )

    cdef inline void move(self, Py_ssize_t row, int noises, int count, double *ratios, double *prices) noexcept nogil:
        """One step of the price that loads on so many noises."""
        cdef int j
        for j in range(noises):
            self.loadings[j] = self.deviations[row] * self.mixing[(noises - 1) * (self.assets + 1) + j]
        self.floored += kernels().step(
            count, noises, self.normals, self.loadings, self.drifts[row], self.lognormal, ratios, prices
        )
