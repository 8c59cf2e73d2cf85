"""All that one holder has, by finite differences. csrc/american/american.h describes the arrays."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from .dispatch cimport doubles, rank
from .scratch cimport Functions, Watch, lp_function, lp_is_stopped, lp_watch


cdef extern from "american/american.h" nogil:
    enum:
        LP_FIGURES
        LP_TALLIES
        LP_MOST_NODES
        LP_NODES_A_KINK
        LP_SHOWN_EDGES

    ctypedef struct lp_period:
        pass

    ctypedef struct lp_shift:
        pass

    ctypedef struct lp_series:
        pass

    ctypedef struct lp_leg:
        pass

    ctypedef struct lp_kink:
        pass

    ctypedef struct lp_terms:
        pass

    ctypedef struct lp_region:
        pass

    ctypedef struct lp_anchor:
        pass

    ctypedef struct lp_holding:
        lp_terms terms
        int wide, period_count, series_count, leg_count, kink_count, row_count
        const lp_period *periods
        const lp_series *series
        const double *vesting
        const int32_t *dated
        const lp_leg *legs
        const lp_function *functions
        const lp_kink *kinks
        const int32_t *held
        const int32_t *fewer
        const int32_t *later

    ctypedef struct lp_request:
        int level, tangents, tallies, node_count, regions_a_row
        double *nodes
        lp_anchor *anchors
        const lp_shift *shifts
        const double *leg_shifts
        double *figures
        Py_ssize_t region_count, table_count
        const double *region_times
        const double *table_times
        lp_region *regions
        double *frames
        double *tables
        lp_watch *watch

    ctypedef struct lp_size:
        double work, room

    ctypedef struct lp_strategy:
        Py_ssize_t dates
        int row_count, series_count, regions_a_row
        const lp_region *regions
        const int32_t *held
        const int32_t *fewer

    ctypedef struct lp_tables:
        Py_ssize_t dates
        int row_count, node_count
        double sign
        const double *nodes
        const double *frames
        const double *tables

    ctypedef struct lp_american_kernels:
        lp_size (*plan)(const lp_holding *, lp_request *) noexcept nogil
        void (*solve)(const lp_holding *, const lp_request *, double *) noexcept nogil
        void (*exercise)(const lp_strategy *, const int32_t *, int, const double *, int32_t *) noexcept nogil
        void (*block_edges)(const lp_strategy *, const lp_series *, Py_ssize_t, int, double *) noexcept nogil
        void (*look_up)(const lp_tables *, const double *, const int32_t *, double *, double *) noexcept nogil

    const lp_american_kernels *lp_american_at(int rank)


cdef void *records(array, Py_ssize_t count, size_t size) except NULL:
    """An array of doubles, as so many structs of that size."""
    return doubles(array, count * size // sizeof(double))


cdef int32_t *integers(array, Py_ssize_t count) except NULL:
    if array.dtype != np.int32 or not array.flags.c_contiguous or array.size < count:
        raise ValueError(f"expected {count} contiguous integers of 32 bits")
    return <int32_t *><size_t>array.__array_interface__["data"][0]


cdef int32_t *row_numbers(array, Py_ssize_t count, int rows) except NULL:
    if array.size and not 0 <= array.min() <= array.max() < rows:
        raise ValueError(f"there are only {rows} sets of blocks")
    return integers(array, count)


cdef class Solver:
    """A `Holding` of _engines/american/holding.py, and what is wanted of it at every level."""

    cdef lp_holding holding
    cdef lp_request request
    cdef Functions functions
    cdef object arrays, make_room

    def __init__(self, holding, shifts, leg_shifts, bint tallies, bint wide, make_room):
        cdef lp_holding *own = &self.holding
        lists = holding.terms, holding.series, holding.legs, holding.kinks, holding.vesting
        terms, series, legs, kinks, vesting = arrays = [np.array(each, np.float64) for each in lists]
        self.arrays, self.make_room, sets = (holding, arrays, shifts, leg_shifts), make_room, holding.sets
        self.functions = Functions(holding.fits)
        own.terms, own.wide = (<lp_terms *>records(terms, 1, sizeof(lp_terms)))[0], wide
        own.period_count, own.series_count = len(holding.periods), len(series)
        own.leg_count, own.kink_count, own.row_count = len(holding.fits), len(kinks), len(sets.held)
        if not own.period_count:
            raise ValueError("a holding needs some time")
        own.periods = <lp_period *>records(holding.periods, own.period_count, sizeof(lp_period))
        own.series, own.vesting = <lp_series *>records(series, own.series_count, sizeof(lp_series)), doubles(vesting, 0)
        own.legs, own.functions = <lp_leg *>records(legs, own.leg_count, sizeof(lp_leg)), self.functions.table
        own.kinks = <lp_kink *>records(kinks, own.kink_count, sizeof(lp_kink))
        own.dated = integers(holding.dated, own.period_count * own.series_count)
        own.held = integers(sets.held, own.row_count * own.series_count)
        own.fewer = integers(sets.fewer, own.row_count * own.series_count)
        own.later = integers(holding.later, <Py_ssize_t>own.period_count * own.row_count)
        self.request.tallies = LP_TALLIES if tallies else 0
        if shifts is not None:
            self.request.tangents = len(shifts)
            self.request.shifts = <lp_shift *>records(shifts, len(shifts) * own.period_count, sizeof(lp_shift))
            self.request.leg_shifts = doubles(leg_shifts, len(shifts) * own.leg_count)

    cdef object plan(self, lp_request *request, int level, lp_size *size):
        """Returns the nodes and the anchors, which `request` points into."""
        if not 1 <= level <= 4096:
            raise ValueError(f"there is no level {level}")
        cdef Py_ssize_t most = level * (LP_MOST_NODES + LP_NODES_A_KINK * <Py_ssize_t>self.holding.kink_count)
        self.make_room(most)
        nodes = np.empty(most + 2 * self.holding.kink_count)
        request.level, request.nodes = level, doubles(nodes, 0, True)
        request.anchors = <lp_anchor *>(request.nodes + most)
        with nogil:
            size[0] = lp_american_at(rank()).plan(&self.holding, request)
        if request.node_count < 4:
            raise ValueError("the market's coefficients are too large for any grid")
        return nodes

    cdef object run(self, lp_request *request, lp_size size):
        self.make_room(size.room)
        room, figures = np.zeros(int(size.room)), np.empty(LP_FIGURES + request.tangents + request.tallies)
        cdef double *memory = doubles(room, 0, True)
        cdef Watch watch = Watch()
        request.figures, request.watch = doubles(figures, 0, True), &watch.watch
        with nogil:
            lp_american_at(rank()).solve(&self.holding, request, memory)
        watch.raise_if_stopped()
        return figures

    def work(self, int level):
        """Nodes times steps times rows times equations."""
        cdef lp_request request = self.request
        cdef lp_size size
        self.plan(&request, level, &size)
        return size.work

    def figures(self, int level, double most_work=INFINITY):
        """Today's value, its two derivatives in y, the tangents and the tallies. None if they take more work."""
        cdef lp_request request = self.request
        cdef lp_size size
        _nodes = self.plan(&request, level, &size)
        return self.run(&request, size) if size.work <= most_work else None

    def record(self, int level, region_times, int regions_a_row, table_times):
        """The regions, and the nodes, frames and tables, at times that rise within the holding's life."""
        cdef lp_request request = self.request
        cdef lp_size size
        cdef Py_ssize_t rows = self.holding.row_count
        request.region_count, request.table_count = len(region_times), len(table_times)
        request.region_times, request.table_times = doubles(region_times, 0), doubles(table_times, 0)
        request.regions_a_row = regions_a_row
        nodes = self.plan(&request, level, &size)
        count = request.node_count
        self.make_room(<double>rows * (request.region_count * regions_a_row * 3 + request.table_count * count))
        regions = np.full((request.region_count, rows, regions_a_row, 3), np.inf)
        frames, tables = np.zeros(request.table_count), np.zeros((request.table_count, rows, count + 1))
        request.regions = <lp_region *>doubles(regions, 0, True)
        request.frames, request.tables = doubles(frames, 0, True), doubles(tables, 0, True)
        self.run(&request, size)
        return regions, nodes[:count].copy(), frames, tables


cdef lp_strategy strategy_of(regions, sets) except *:
    cdef lp_strategy strategy
    strategy.dates, strategy.row_count, strategy.regions_a_row, _ = regions.shape
    strategy.series_count = sets.held.shape[1]
    strategy.regions = <lp_region *>records(regions, regions.size // 3, sizeof(lp_region))
    strategy.held = integers(sets.held, strategy.row_count * strategy.series_count)
    strategy.fewer = integers(sets.fewer, strategy.row_count * strategy.series_count)
    return strategy


def rows_along(regions, sets, expiries, first, y):
    """For each row of `y`, a path that starts in its `first` row, the row after each date's expiries and exercise."""
    cdef lp_strategy strategy = strategy_of(regions, sets)
    cdef Py_ssize_t paths = len(y), dates = strategy.dates, path
    rows = np.empty((paths, dates), np.int32)
    cdef const int32_t *expired = row_numbers(expiries, dates * strategy.row_count, strategy.row_count)
    cdef const int32_t *starts = row_numbers(first, paths, strategy.row_count)
    cdef const double *spots = doubles(y, paths * dates)
    cdef int32_t *out = integers(rows, 0)
    cdef Watch watch = Watch()
    with nogil:
        for path in range(paths):
            lp_american_at(rank()).exercise(&strategy, expired, starts[path], spots + path * dates, out + path * dates)
            if lp_is_stopped(&watch.watch, 5 * dates):
                break
    watch.raise_if_stopped()
    return rows


def block_edges(regions, holding, rows):
    """(dates, blocks, 4): where each block is exercised by a holder who comes to each date in its row."""
    cdef lp_strategy strategy = strategy_of(regions, holding.sets)
    cdef Py_ssize_t each = len(holding.vesting) * LP_SHOWN_EDGES, date
    edges = np.full((strategy.dates, len(holding.vesting), LP_SHOWN_EDGES), np.inf)
    table = np.array(holding.series, np.float64)
    cdef const lp_series *series = <lp_series *>records(table, strategy.series_count, sizeof(lp_series))
    cdef const int32_t *starts = row_numbers(rows, strategy.dates, strategy.row_count)
    cdef double *out = doubles(edges, 0, True)
    cdef Watch watch = Watch()
    with nogil:
        for date in range(strategy.dates):
            lp_american_at(rank()).block_edges(&strategy, series, date, starts[date], out + date * each)
            if lp_is_stopped(&watch.watch, each * each):
                break
    watch.raise_if_stopped()
    return edges


def look_up(nodes, frames, tables, double sign, y, rows):
    """For each row of `y`, a path, the value of its row on each date, and its derivative in y."""
    cdef Py_ssize_t paths = y.shape[0], dates = y.shape[1], path, at
    cdef lp_tables recorded
    recorded.dates, recorded.row_count, recorded.node_count, recorded.sign = dates, tables.shape[1], len(nodes), sign
    if recorded.node_count < 4:
        raise ValueError("a table needs four nodes")
    recorded.nodes, recorded.frames = doubles(nodes, 0), doubles(frames, dates)
    recorded.tables = doubles(tables, dates * recorded.row_count * (recorded.node_count + 1))
    figures = np.empty((2, paths, dates))
    cdef const double *spots = doubles(y, paths * dates)
    cdef const int32_t *held = row_numbers(rows, paths * dates, recorded.row_count)
    cdef double *values = doubles(figures, 0, True)
    cdef double *slopes = values + paths * dates
    cdef Watch watch = Watch()
    with nogil:
        for path in range(paths):
            at = path * dates
            lp_american_at(rank()).look_up(&recorded, spots + at, held + at, values + at, slopes + at)
            if lp_is_stopped(&watch.watch, 40 * dates):
                break
    watch.raise_if_stopped()
    return figures
