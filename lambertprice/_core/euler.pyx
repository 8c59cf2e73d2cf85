"""The time loop of a hedging simulation.

Paths go in blocks of LP_BLOCK, and block b draws from stream b: at each date, a row of normals for each traded asset
and then one for the spot's own noise. A block runs through several dates at a time, while its state is in cache.
Several positions may share the loop, and then share each draw.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .dispatch cimport LP_BLOCK, aligned_zeros, doubles, kernels, lp_moves, lp_trade, padded, readable
from .signals cimport Signal, scale_by_gap
from .ziggurat cimport Key, Stream, as_key, fill, open_stream

BLOCK = LP_BLOCK

cdef enum:
    SHARED_ROWS = 32  # of normals, drawn ahead for all the positions: they stay in the second cache


cdef class PathGenerator:
    """The prices on `count` paths from the start of block `first_block`. `world` is a _trading.world.World."""

    cdef readonly int64_t floored
    cdef readonly Py_ssize_t width
    cdef Py_ssize_t count, blocks, steps, positions, ahead
    cdef int assets
    cdef bint lognormal
    cdef list arrays
    cdef const double *drifts
    cdef const double *deviations
    cdef const double *mixing
    cdef const double *spot_loadings
    cdef const double *drift_loadings
    cdef const double *pulls
    cdef const double *offsets
    cdef Stream *streams
    cdef double *normals
    cdef double *loadings

    def __init__(self, world, key, first_block, Py_ssize_t count):
        cdef Py_ssize_t block
        cdef Key seed = as_key(key)
        self.steps, self.positions, self.assets = world.deviations.shape
        cdef Py_ssize_t rows = self.assets + 1, size = self.steps * self.positions
        self.count, self.width, self.blocks = count, padded(count), (count + LP_BLOCK - 1) // LP_BLOCK
        self.lognormal, self.arrays = world.lognormal, []
        self.ahead = max(SHARED_ROWS // rows, 1) if self.positions > 1 else 1
        self.drifts = self.keep(world.drifts, size * rows)
        self.deviations = self.keep(world.deviations, size * self.assets)
        self.mixing = self.keep(world.mixing, self.assets * self.assets)
        self.spot_loadings = self.keep(world.spot_loadings, size * rows)
        if world.drift_loadings is not None:
            self.drift_loadings = self.keep(world.drift_loadings, size)
        if world.reversion is not None:
            self.pulls, self.offsets = self.keep(world.reversion.pulls, size), self.keep(world.reversion.offsets, size)
        self.normals = self.room((self.ahead * rows + 1) * LP_BLOCK)
        self.loadings = self.room(rows + 1)
        self.streams = <Stream *>self.room(self.blocks * sizeof(Stream) // sizeof(double))
        for block in range(self.blocks):
            open_stream(self.streams + block, &seed, first_block + block)

    cdef double *keep(self, values, Py_ssize_t least) except NULL:
        self.arrays.append(readable(values))
        return doubles(self.arrays[-1], least)

    cdef double *room(self, Py_ssize_t numbers) except NULL:
        return self.keep(aligned_zeros((numbers,)), numbers)

    cdef inline int paths_in(self, Py_ssize_t block) noexcept nogil:
        return min(self.count - block * LP_BLOCK, <Py_ssize_t>LP_BLOCK)

    cdef inline void draw(self, Py_ssize_t block, Py_ssize_t dates) noexcept nogil:
        cdef int i, real = self.paths_in(block)
        cdef Py_ssize_t row
        for row in range(dates * (self.assets + 1)):
            fill(self.streams + block, self.normals + row * LP_BLOCK)
            for i in range(real, padded(real)):  # so that padding never counts as a floored step
                self.normals[row * LP_BLOCK + i] = 0

    cdef inline void move_asset(
        self, Py_ssize_t row, int asset, int count, const double *normals, double *ratios, double *prices
    ) noexcept nogil:
        """A row is a step of a position. Each asset loads on its own noise, and on those of the assets before it."""
        cdef int j
        cdef double drift = self.drifts[row * (self.assets + 1) + asset]
        for j in range(asset + 1):
            self.loadings[j] = self.deviations[row * self.assets + asset] * self.mixing[asset * self.assets + j]
        self.floored += kernels().step(count, asset + 1, normals, self.loadings, drift, self.lognormal, ratios, prices)

    cdef inline void move_spot(self, Py_ssize_t row, int count, const double *normals, bint uncertain, double *spots) \
            noexcept nogil:
        """If the drift is `uncertain`, a further row of normals follows, which each path has drawn once."""
        cdef int rows = self.assets + 1
        cdef double drift = self.drifts[row * rows + self.assets]
        memcpy(self.loadings, self.spot_loadings + row * rows, rows * sizeof(double))
        self.loadings[rows] = self.drift_loadings[row] if uncertain else 0
        rows += uncertain
        self.floored += kernels().step(count, rows, normals, self.loadings, drift, self.lognormal, NULL, spots)

    def move(self, Py_ssize_t date, Py_ssize_t dates, spots, prices, surprises=None, shifts=None):
        """For one position, and with no trading: fill in the prices that follow each of some dates.

        `spots` is (steps + 1, padded paths), and `prices` is (steps + 1, assets, padded paths). `surprises` has each
        path's normal for its drift. `shifts` is (steps, padded paths), and is added to the steps of ln(spot).
        """
        cdef Py_ssize_t block, step, width = self.width
        cdef double *own = doubles(spots, (self.steps + 1) * width, True)
        cdef double *traded = doubles(prices, (self.steps + 1) * self.assets * width, True)
        cdef const double *drawn = NULL if surprises is None else doubles(surprises, width)
        cdef const double *added = NULL if shifts is None else doubles(shifts, self.steps * width)
        if self.positions != 1 or not 0 <= date <= self.steps - dates or (drawn and not self.drift_loadings):
            raise ValueError("more dates than the world has, more than one position, or a drift that is known")
        with nogil:
            for step in range(date, date + dates):
                for block in range(self.blocks):
                    self.move_block(step, block, own, traded, drawn, added)

    cdef void move_block(
        self, Py_ssize_t step, Py_ssize_t block, double *spots, double *prices, const double *surprises,
        const double *shifts
    ) noexcept nogil:
        cdef Py_ssize_t width = self.width, first = block * LP_BLOCK
        cdef int asset, count = padded(self.paths_in(block))
        cdef double pull = self.pulls[step] if self.pulls else 0
        cdef double *after
        spots += step * width + first
        prices += step * self.assets * width + first
        self.draw(block, 1)
        for asset in range(self.assets):
            after = prices + (self.assets + asset) * width
            memcpy(after, prices + asset * width, count * sizeof(double))
            self.move_asset(step, asset, count, self.normals, NULL, after)
        if surprises:
            memcpy(self.normals + (self.assets + 1) * LP_BLOCK, surprises + first, count * sizeof(double))
        after = spots + width
        memcpy(after, spots, count * sizeof(double))
        self.move_spot(step, count, self.normals, surprises != NULL, after)
        if pull or shifts:
            shifts = shifts + step * width + first if shifts else NULL
            scale_by_gap(count, spots, prices, -pull, self.offsets[step] if pull else 0, shifts, after)


cdef class HedgedGenerator(PathGenerator):
    """Prices and books in one pass, keeping by date only what is asked for. `orders` is a _trading.plan.Orders.

    The spots on the dates `watched` are `observed`, and the first `keep` paths of a single position are recorded.
    """

    cdef readonly object spots, held, gains, turnover, observed, kept_spots, kept_ratios, kept_holdings
    cdef Py_ssize_t recorded
    cdef bint edge
    cdef const double *bases
    cdef const double *multiples
    cdef const double *costs
    cdef const double *bands
    cdef const double *growth
    cdef const double *slots
    cdef double *state
    cdef double *observations
    cdef double *scratch
    cdef double *kept[3]
    cdef Signal nothing

    def __init__(self, world, key, first_block, Py_ssize_t count, orders, watched, Py_ssize_t keep):
        PathGenerator.__init__(self, world, key, first_block, count)
        cdef Py_ssize_t size = self.steps * self.positions
        self.bases = self.keep(orders.bases, size * self.assets)
        self.multiples = self.keep(orders.loadings, size * self.assets)
        self.costs = self.keep(orders.costs, self.positions * self.assets)
        self.bands, self.edge = self.keep(orders.bands, size), orders.edge
        self.growth = self.keep(world.growth, size + self.positions)
        self.scratch, self.nothing = self.room(2 * LP_BLOCK), Signal()

        state = aligned_zeros((self.positions, 3 + self.assets, self.width))
        state[:, 0] = world.spot[:, None]
        self.state = self.keep(state, 0)
        self.spots, self.gains, self.turnover = state[:, 0, :count], state[:, 1, :count], state[:, 2, :count]
        self.held = state[:, 3:, :count].swapaxes(1, 2)

        slots = np.full(self.steps + 1, -1.0)
        slots[watched] = np.arange(len(watched))
        observed = np.empty((len(watched), self.positions, self.width))
        observed[watched == 0] = world.spot[:, None]
        self.slots, self.observations = self.keep(slots, 0), self.keep(observed, 0)
        self.observed = observed[..., :count]

        self.recorded = min(keep, count)
        if self.recorded and self.positions > 1:
            raise ValueError("only the paths of a single position can be recorded")
        self.kept_spots = np.full((self.steps + 1, self.recorded), world.spot[0])
        self.kept_ratios, self.kept_holdings = np.empty((2, self.steps, self.assets, self.recorded))
        for i, array in enumerate((self.kept_spots, self.kept_ratios, self.kept_holdings)):
            self.kept[i] = doubles(array, 0)

    def advance(self, Signal signal not None, Py_ssize_t date, Py_ssize_t dates, Py_ssize_t start, Py_ssize_t stop):
        """Take a range of blocks through their next dates. The signal's first row is that of `date`."""
        cdef Py_ssize_t block, position, done, drawn, i, size = (self.assets + 1) * LP_BLOCK
        if not 0 <= date <= self.steps - dates or 0 <= signal.rows < dates * self.positions:
            raise ValueError("more dates than the world or the signal has")
        if start < 0 or stop > self.blocks or signal.asset_stride not in (0, self.width):
            raise ValueError("more blocks than there are paths for, or a signal for other paths")
        with nogil:
            for block in range(start, stop):
                done = 0
                while done < dates:
                    drawn = min(self.ahead, dates - done)
                    self.draw(block, drawn)
                    for position in range(self.positions):
                        for i in range(drawn):
                            self.step(block, position, date + done + i, signal, done + i, self.normals + i * size)
                    done += drawn
        signal.check()

    cdef void step(
        self, Py_ssize_t block, Py_ssize_t position, Py_ssize_t date, Signal source, Py_ssize_t later,
        const double *normals
    ) noexcept nogil:
        cdef Py_ssize_t place, width = self.width, row = date * self.positions + position, first = block * LP_BLOCK
        cdef int i, asset, count = padded(self.paths_in(block))
        cdef int keep = max(min(self.recorded - first, <Py_ssize_t>LP_BLOCK), 0)
        cdef double *spots = self.state + position * (3 + self.assets) * width + first
        cdef double *gains = spots + width
        cdef double *turnover = gains + width
        cdef double *held = turnover + width
        cdef double *ratios = self.scratch
        cdef const double *signal
        cdef lp_trade terms
        cdef lp_moves moves
        if self.bands[row] == INFINITY and not source.asset_stride:
            signal = self.nothing.at(0, first, count, spots, ratios + LP_BLOCK)
        else:
            signal = source.at(later * self.positions + position, first, count, spots, ratios + LP_BLOCK)
        terms.band, terms.edge = self.bands[row], self.edge
        terms.now, terms.next = self.growth[row], self.growth[row + self.positions]
        for asset in range(self.assets):
            terms.base, terms.loading = self.bases[row * self.assets + asset], self.multiples[row * self.assets + asset]
            terms.cost = self.costs[position * self.assets + asset]
            if self.assets == 1 and not keep:  # the commonest case, in one pass
                moves.asset_drift, moves.spot_drift = self.drifts[2 * row], self.drifts[2 * row + 1]
                moves.asset_loading, moves.lognormal = self.deviations[row] * self.mixing[0], self.lognormal
                memcpy(moves.spot_loadings, self.spot_loadings + 2 * row, sizeof(moves.spot_loadings))
                self.floored += kernels().step_and_trade(
                    count, normals, &moves, &terms, signal, held, gains, turnover, spots
                )
                break
            self.move_asset(row, asset, count, normals, ratios, NULL)
            kernels().trade(count, &terms, signal + asset * source.asset_stride, ratios, held, gains, turnover)
            place = (date * self.assets + asset) * self.recorded + first
            for i in range(keep):
                self.kept[1][place + i], self.kept[2][place + i] = ratios[i], held[i] / ratios[i]
            held += width
        else:
            self.move_spot(row, count, normals, False, spots)
        if keep:
            memcpy(self.kept[0] + (date + 1) * self.recorded + first, spots, keep * sizeof(double))
        if self.slots[date + 1] >= 0:
            place = (<Py_ssize_t>self.slots[date + 1] * self.positions + position) * width + first
            memcpy(self.observations + place, spots, count * sizeof(double))
