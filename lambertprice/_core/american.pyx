"""Early exercise by finite differences. csrc/american/american.h describes the arrays."""

import numpy as np

from libc.math cimport isfinite

from .dispatch cimport doubles, rank
from .scratch cimport Watch, lp_watch


cdef extern from "american/american.h" nogil:
    enum:
        LP_SHOWN_EDGES
        LP_FIGURES
        LP_MOST_NODES
        LP_TALLIES

    ctypedef struct lp_stretch:
        double length, unvested

    ctypedef struct lp_shift:
        double drift

    ctypedef struct lp_grant:
        double sign, strike, kappa, gamma
        int blocks, any_time, stretch_count, wide
        const lp_stretch *stretches

    ctypedef struct lp_request:
        int level, tangents, tallies, node_count
        const lp_shift *shifts
        double *figures
        Py_ssize_t edge_count, table_count
        const double *edge_times
        const double *table_times
        double *edges
        double *nodes
        double *frames
        double *tables
        lp_watch *watch

    ctypedef struct lp_size:
        double steps, room

    ctypedef struct lp_american_kernels:
        lp_size (*plan)(const lp_grant *, lp_request *) noexcept nogil
        void (*solve)(const lp_grant *, const lp_request *, double *) noexcept nogil
        void (*exercise)(Py_ssize_t, int, const double *, int, const double *, double *) noexcept nogil
        void (*look_up)(
            Py_ssize_t, int, int, const double *, const double *, const double *, double, const double *,
            const double *, double *, double *
        ) noexcept nogil

    const lp_american_kernels *lp_american_at(int rank)


cdef Py_ssize_t STRETCH = sizeof(lp_stretch) // sizeof(double)
cdef Py_ssize_t SHIFT = sizeof(lp_shift) // sizeof(double)


cdef class Solver:
    """One grant, and what is wanted of it at every level."""

    cdef lp_grant grant
    cdef lp_request request
    cdef object stretches, shifts, make_room

    def __init__(self, terms, int blocks, bint any_time, stretches, shifts, bint tallies, bint wide, make_room):
        cdef Py_ssize_t count = len(stretches), i
        cdef const double *numbers = doubles(stretches, count * STRETCH)
        cdef double life = 0
        self.stretches, self.shifts, self.make_room = stretches, shifts, make_room
        self.grant.sign, self.grant.strike, self.grant.kappa, self.grant.gamma = terms
        self.grant.blocks, self.grant.any_time, self.grant.wide = blocks, any_time, wide
        self.grant.stretch_count, self.grant.stretches = count, <const lp_stretch *>numbers
        for i in range(count * STRETCH):
            if not isfinite(numbers[i]):
                raise ValueError("a grant's coefficients must be finite")
        for i in range(count):
            life += self.grant.stretches[i].length
            if self.grant.stretches[i].length < 0 or not 0 <= self.grant.stretches[i].unvested <= blocks:
                raise ValueError("a stretch needs a length, and no more unvested blocks than there are")
        if not life > 0 or blocks < 1 or not isfinite(sum(terms)):
            raise ValueError("a grant needs some time, a block and finite terms")
        self.request.tallies = LP_TALLIES if tallies else 0
        if shifts is not None:
            self.request.tangents = len(shifts)
            self.request.shifts = <const lp_shift *>doubles(shifts, len(shifts) * count * SHIFT)

    cdef object plan(self, lp_request *request, int level, lp_size *size):
        """Returns the nodes, which `request` points into."""
        if not 1 <= level <= 4096:
            raise ValueError(f"there is no level {level}")
        nodes = np.empty(LP_MOST_NODES * level)
        request[0] = self.request
        request.level, request.nodes = level, doubles(nodes, 0, True)
        size[0] = lp_american_at(rank()).plan(&self.grant, request)
        if request.node_count < 4:
            raise ValueError("a grant's coefficients are too large for any grid")
        return nodes

    cdef object run(self, lp_request *request, lp_size size):
        self.make_room(size.room)
        room, figures = np.zeros(int(size.room)), np.empty(LP_FIGURES + request.tangents + request.tallies)
        cdef double *memory = doubles(room, 0, True)
        cdef Watch watch = Watch()
        request.figures, request.watch = doubles(figures, 0, True), &watch.watch
        with nogil:
            lp_american_at(rank()).solve(&self.grant, request, memory)
        watch.raise_if_stopped()
        return figures

    def work(self, int level):
        """Nodes times steps times blocks times equations."""
        cdef lp_request request
        cdef lp_size size
        self.plan(&request, level, &size)
        return request.node_count * size.steps * self.grant.blocks * (1 + request.tangents + request.tallies)

    def figures(self, int level):
        """Today's value, its two derivatives in y, the tangents and the tallies."""
        cdef lp_request request
        cdef lp_size size
        _nodes = self.plan(&request, level, &size)
        return self.run(&request, size)

    def record(self, int level, edge_times, table_times):
        """The figures, then the edges, and the nodes, frames and tables, at times that rise within the grant's life."""
        cdef lp_request request
        cdef lp_size size
        nodes = self.plan(&request, level, &size)
        nodes = nodes[:request.node_count]
        cdef Py_ssize_t blocks = self.grant.blocks
        request.edge_count, request.table_count = len(edge_times), len(table_times)
        self.make_room(<double>blocks * (request.edge_count * LP_SHOWN_EDGES + request.table_count * len(nodes)))
        edges = np.full((request.edge_count, blocks, LP_SHOWN_EDGES), np.inf)
        frames = np.zeros(request.table_count)
        tables = np.zeros((request.table_count, blocks, len(nodes)))
        request.edge_times, request.table_times = doubles(edge_times, 0), doubles(table_times, 0)
        request.edges = doubles(edges, 0, True)
        request.frames, request.tables = doubles(frames, 0, True), doubles(tables, 0, True)
        return self.run(&request, size), edges, nodes.copy(), frames, tables


def blocks_left(edges, held, y):
    """For each row of `y`, a path that starts with `held` blocks, those left after each date's exercise."""
    cdef Py_ssize_t paths = y.shape[0], dates = y.shape[1], path
    cdef int blocks = edges.shape[1]
    left = np.empty((paths, dates))
    cdef const double *ends = doubles(edges, dates * blocks * LP_SHOWN_EDGES)
    cdef const double *first = doubles(held, paths)
    cdef const double *spots = doubles(y, paths * dates)
    cdef double *out = doubles(left, 0, True)
    for path in range(paths):
        if not 0 <= first[path] <= blocks:
            raise ValueError(f"a path cannot hold {first[path]} of {blocks} blocks")
    with nogil:
        for path in range(paths):
            lp_american_at(rank()).exercise(
                dates, blocks, ends, <int>first[path], spots + path * dates, out + path * dates
            )
    return left


def look_up(nodes, frames, tables, double sign, y, left):
    """For each row of `y`, a path, the value of the blocks `left` on each date, and its derivative in y."""
    cdef Py_ssize_t paths = y.shape[0], dates = y.shape[1], path, at
    cdef int blocks = tables.shape[1], count = len(nodes)
    if count < 4:
        raise ValueError("a table needs four nodes")
    found = np.empty((2, paths, dates))
    cdef const double *places = doubles(nodes, count)
    cdef const double *moves = doubles(frames, dates)
    cdef const double *rows = doubles(tables, dates * blocks * count)
    cdef const double *spots = doubles(y, paths * dates)
    cdef const double *held = doubles(left, paths * dates)
    cdef double *values = doubles(found, 0, True)
    cdef double *slopes = values + paths * dates
    with nogil:
        for path in range(paths):
            at = path * dates
            lp_american_at(rank()).look_up(
                dates, blocks, count, places, moves, rows, sign, spots + at, held + at, values + at, slopes + at
            )
    return found
