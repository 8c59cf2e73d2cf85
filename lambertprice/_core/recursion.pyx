"""The recursion of csrc/recursion/recursion.h, for a row of problems at a time."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

from .dispatch cimport doubles, rank, readable


cdef extern from "recursion/recursion.h" nogil:
    enum:
        LP_SERIES_TERMS, LP_MOST_DIRECTIONS, LP_BY_SHARES, LP_BY_DIRECTION

    ctypedef struct lp_payoff:
        int legs, customs, cells
        const unsigned char *kinds
        const double *terms
        const double *quantities
        const double *edges
        const double *series

    ctypedef struct lp_clock:
        int count
        const double *variance
        const double *aversion

    ctypedef struct lp_problem:
        lp_payoff payoff
        int directions, steps
        lp_clock levels, dates
        double fineness, centre, margin
        int64_t points
        const int64_t *date
        const double *z
        double *found

    ctypedef struct lp_recursion_kernels:
        int (*solve)(const lp_problem *, double *, size_t) noexcept nogil

    size_t lp_recursion_room(const lp_problem *, size_t)
    const lp_recursion_kernels *lp_recursion_at(int)


BY_SHARES, BY_DIRECTION = LP_BY_SHARES, LP_BY_DIRECTION

cdef enum:
    FEWEST_NODES = 2048
    MOST_NODES = 524288


cdef int solve_one(const lp_problem *problem, int figures, double **work, size_t *nodes) noexcept nogil:
    """Makes more room until the levels fit. If they never do, the figures are NaN. Returns 1 if memory runs out."""
    cdef int64_t i
    while True:
        if work[0] == NULL:
            work[0] = <double *>malloc(lp_recursion_room(problem, nodes[0]) * sizeof(double))
            if work[0] == NULL:
                return 1
        if not lp_recursion_at(rank()).solve(problem, work[0], nodes[0]):
            return 0
        if nodes[0] >= MOST_NODES:
            for i in range(figures * problem.points):
                problem.found[i] = NAN
            return 0
        free(work[0])
        work[0] = NULL
        nodes[0] *= 4


def solve(payoffs, levels, int steps, dates, tiles, date, z, double fineness):
    """The figures at some points, as an array (rows, figures, points).

    `payoffs` has the fields of lp_payoff, with a row each in `terms` and `quantities`. `levels` and `dates` are
    (rows, 2, 1 + directions, count): V, then K. `tiles` is (rows, 2): the centre and the margin. `z` is (rows, points),
    and `date` gives each point's date.
    """
    cdef bytes kinds = payoffs.kinds
    terms, quantities, edges, series = [
        readable(array) for array in (payoffs.terms, payoffs.quantities, payoffs.edges, payoffs.series)
    ]
    levels, dates, tiles, z = readable(levels), readable(dates), readable(tiles), readable(z)
    date = np.ascontiguousarray(date, dtype=np.int64)
    cdef Py_ssize_t row, rows = len(z), layers = levels.shape[2]
    cdef lp_problem problem
    problem.directions, problem.steps, problem.fineness, problem.points = layers - 1, steps, fineness, len(date)
    problem.levels.count, problem.dates.count = levels.shape[3], dates.shape[3]
    problem.payoff.legs, problem.payoff.kinds = len(kinds), kinds
    problem.payoff.customs, problem.payoff.cells = quantities.shape[1], len(series)
    cdef int figures = LP_BY_DIRECTION + problem.directions if problem.directions else 2
    found = np.empty((rows, figures, problem.points))
    if not found.size:
        return found
    if not (0 <= problem.directions <= LP_MOST_DIRECTIONS and steps > 0 and problem.levels.count > 1 and fineness > 0):
        raise ValueError("the recursion needs at least one step, and takes only a few directions")
    if date[0] < 0 or date[len(date) - 1] >= problem.dates.count or (np.diff(date) < 0).any():
        raise IndexError("the points must be in the order of their dates")
    if problem.payoff.customs and not problem.payoff.cells:
        raise ValueError("a Custom leg needs a table")

    cdef Py_ssize_t level_row = layers * problem.levels.count, date_row = layers * problem.dates.count
    cdef const double *all_terms = doubles(terms, rows * 3 * problem.payoff.legs)
    cdef const double *all_quantities = doubles(quantities, rows * problem.payoff.customs)
    cdef const double *all_levels = doubles(levels, rows * 2 * level_row)
    cdef const double *all_dates = doubles(dates, rows * 2 * date_row)
    cdef const double *all_tiles = doubles(tiles, rows * 2)
    cdef const double *all_z = doubles(z, rows * problem.points)
    cdef double *all_found = doubles(found, found.size, True)
    problem.payoff.edges = doubles(edges, problem.payoff.cells + 1)
    problem.payoff.series = doubles(series, problem.payoff.cells * problem.payoff.customs * LP_SERIES_TERMS)
    problem.date = <const int64_t *>doubles(date.view(np.float64), problem.points)

    cdef double *work = NULL
    cdef size_t nodes = FEWEST_NODES
    cdef int failed = 0
    with nogil:
        for row in range(rows):
            problem.payoff.terms = all_terms + row * 3 * problem.payoff.legs
            problem.payoff.quantities = all_quantities + row * problem.payoff.customs
            problem.levels.variance = all_levels + 2 * row * level_row
            problem.levels.aversion = problem.levels.variance + level_row
            problem.dates.variance = all_dates + 2 * row * date_row
            problem.dates.aversion = problem.dates.variance + date_row
            problem.centre, problem.margin = all_tiles[2 * row], all_tiles[2 * row + 1]
            problem.z = all_z + row * problem.points
            problem.found = all_found + row * figures * problem.points
            failed = solve_one(&problem, figures, &work, &nodes)
            if failed:
                break
        free(work)
    if failed:
        raise MemoryError("there is no room for the recursion's nodes")
    return found
