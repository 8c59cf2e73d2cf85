"""`lmc` and `dmc` on paths: the sampling loop, and the search for the paths to sample around.

A `walk` is a lambertprice._engines.walk.Walk, and a `proposal` a lambertprice._sampling.shifts.Shifts.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .dispatch cimport LP_BLOCK, LP_PAD, aligned, doubles, kernels, lp_moments, padded, rank, readable
from .estimators cimport Blocks, absorb, next_block, open_blocks
from .scratch cimport Watch, lp_is_stopped
from .ziggurat cimport fill


cdef extern from "walks/walks.h" nogil:
    ctypedef struct lp_leg:
        pass

    ctypedef struct lp_walks_kernels:
        void (*advance)(int, const double *, double, double, double *, double *) noexcept nogil
        void (*add)(int, double, const double *, double *) noexcept nogil
        void (*pay)(int, int64_t, const lp_leg *, const double *, double *) noexcept nogil
        void (*weigh)(int, double, double, int, const double *, int, double *) noexcept nogil

    const lp_walks_kernels *lp_walks_at(int rank)


PAD = LP_PAD


cdef inline void set_all(int count, double value, double *row) noexcept nogil:
    cdef int i
    for i in range(count):
        row[i] = value


cdef class WalkPayoffs:
    """A walk's observations and legs, checked once so that the loops may index freely."""

    cdef list held
    cdef const double *known
    cdef const lp_leg *legs
    cdef const int64_t *first_leg
    cdef Py_ssize_t observations

    def __cinit__(self, walk):
        self.held, self.observations = [], len(walk.known)
        self.known = self.numbers(walk.known, self.observations)
        self.legs = <const lp_leg *>self.numbers(walk.legs, 3 * len(walk.legs))
        self.first_leg = self.counts(walk.first_leg, self.observations + 1, len(walk.legs) + 1)

    cdef const double *numbers(self, array, Py_ssize_t count) except NULL:
        self.held.append(readable(array))
        return doubles(self.held[-1], count)

    cdef const int64_t *counts(self, array, Py_ssize_t count, Py_ssize_t limit) except NULL:
        whole = np.array(array, dtype=np.int64)
        if whole.size and not (0 <= whole.min() and whole.max() < limit):
            raise IndexError("a walk refers to a step, an observation or a leg that it does not have")
        return <const int64_t *>self.numbers(whole.view(np.float64), count)

    cdef void pay(self, Py_ssize_t j, int count, const double *observed, double *paid) noexcept nogil:
        cdef int64_t first = self.first_leg[j]
        lp_walks_at(rank()).pay(count, self.first_leg[j + 1] - first, self.legs + first, observed, paid)

    def on(self, observed):
        """What the piecewise-linear legs pay, on a row of values for each observation. A row is a multiple of PAD."""
        cdef Py_ssize_t j
        cdef int count = observed.shape[1]
        if count % LP_PAD:
            raise ValueError(f"a row must be a multiple of {LP_PAD} long")
        observed, paid = readable(observed), np.zeros((self.observations, count))
        cdef const double *source = doubles(observed, self.observations * count)
        cdef double *out = doubles(paid, 0)
        for j in range(self.observations):
            self.pay(j, count, source + j * count, out + j * count)
        return paid


cdef int ask_python(object walk, Py_ssize_t j, int count, const double *observed, double *paid) except -1:
    values = np.empty(count)
    memcpy(doubles(values, count), observed, count * sizeof(double))
    values = readable(walk.paid_by_customs(j, values))
    lp_walks_at(rank()).add(count, 1, doubles(values, count), paid)
    return 0


def sample(proposal, key, long long start, long long stop):
    """A row of lp_moments for each component, as from `estimators.sample`.

    A block of paths takes each step together, so only the observations that are open need memory.
    """
    walk, schedule, shares = proposal.walk, proposal.schedule, readable(proposal.shares)
    cdef WalkPayoffs payoffs = WalkPayoffs(walk)
    cdef Py_ssize_t steps = len(walk.deviations), fixings = len(schedule.weights), count_of = payoffs.observations
    cdef int components = len(shares)
    cdef const double *deviations = payoffs.numbers(walk.deviations, steps)
    cdef const double *shifts = payoffs.numbers(proposal.shifts, components * steps)
    cdef const double *overlaps = payoffs.numbers(proposal.overlaps(), components * components)
    cdef const double *weights = payoffs.numbers(schedule.weights, fixings)
    cdef const int64_t *first_fixing = payoffs.counts(schedule.first_fixing, steps + 1, fixings + 1)
    cdef const int64_t *owners = payoffs.counts(schedule.owners, fixings, count_of)
    cdef const int64_t *rows = payoffs.counts(schedule.rows, count_of, count_of)
    cdef const int64_t *opens = payoffs.counts(schedule.opens, count_of, fixings)
    cdef const int64_t *closes = payoffs.counts(schedule.closes, count_of, fixings)
    cdef const int64_t *is_custom = payoffs.counts([j in walk.customs for j in range(count_of)], count_of, 2)
    cdef double kappa = walk.kappa, level = proposal.level
    cdef bint excess = proposal.excess

    records, room = np.zeros((components, 5)), np.empty((5 + components + max(schedule.rows)) * LP_BLOCK + 8)
    cdef lp_moments *totals = <lp_moments *>doubles(records, 0)
    cdef double *normals = <double *>aligned(doubles(room, 0))
    cdef double *y = normals + LP_BLOCK
    cdef double *growth = y + LP_BLOCK
    cdef double *paid = growth + LP_BLOCK
    cdef double *ratios = paid + LP_BLOCK
    cdef double *observed
    cdef const lp_walks_kernels *k = lp_walks_at(rank())
    cdef Watch watch = Watch()
    cdef Blocks blocks
    cdef lp_moments part
    cdef Py_ssize_t step, fixing, owner
    cdef int c, count, width
    cdef double shift
    open_blocks(&blocks, key, shares, start, stop)
    with nogil:
        while count := next_block(&blocks):
            width = padded(count)
            set_all(width, 0, y)
            set_all(width, 0, paid)
            for c in range(components):
                set_all(width, overlaps[blocks.component * components + c], ratios + c * LP_BLOCK)
            for step in range(steps):
                fill(&blocks.stream, normals)
                shift = deviations[step] * shifts[blocks.component * steps + step]
                k.advance(width, normals, deviations[step], shift, y, growth)
                for c in range(components):
                    k.add(width, shifts[c * steps + step], normals, ratios + c * LP_BLOCK)
                for fixing in range(first_fixing[step], first_fixing[step + 1]):
                    owner = owners[fixing]
                    observed = ratios + (components + rows[owner]) * LP_BLOCK
                    if fixing == opens[owner]:
                        set_all(width, payoffs.known[owner], observed)
                    k.add(width, weights[fixing], growth, observed)
                    if fixing == closes[owner]:
                        payoffs.pay(owner, width, observed, paid)
                        if is_custom[owner]:
                            with gil:
                                ask_python(walk, owner, width, observed, paid)
                if lp_is_stopped(&watch.watch, 2.0 * width * (1 + first_fixing[step + 1] - first_fixing[step])):
                    with gil:
                        watch.raise_if_stopped()
            k.weigh(width, kappa, level, components, ratios, excess, paid)
            kernels().moments(count, paid, not excess, &part)
            absorb(totals + blocks.component, part)
    return records


cdef struct Step:
    # least[i] is to be the minimum over j of costs[j] + (targets[i] − sources[j])²/(2·variance), and chosen[i] that j.
    const double *sources
    const double *costs
    const double *targets
    double variance
    double *least
    int64_t *chosen


cdef void minimise(const Step *s, Py_ssize_t low, Py_ssize_t high, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """For low <= i < high. The best j rises with i, so the middle i splits the others' range of j."""
    if low >= high:
        return
    cdef Py_ssize_t j, best = first, i = (low + high) // 2
    cdef double gap, total, least = INFINITY, precision = 0.5 / s.variance
    for j in range(first, last + 1):
        gap = s.targets[i] - s.sources[j]
        total = s.costs[j] + gap * gap * precision
        if total < least:
            least, best = total, j
    s.least[i], s.chosen[i] = least, best
    minimise(s, low, i, first, best)
    minimise(s, i + 1, high, best, last)


def cheapest_paths(grids, costs, variances):
    """Dynamic programming over a rising row of places, and of costs, for each date. `variances` are the steps'.

    A path starts at 0, and pays its places' costs and step²/(2·variance). Returns the least total of a path through
    each place, and the numbers of that path's places on the dates before and after.
    """
    cdef Py_ssize_t i, date, at, dates = grids.shape[0], size = grids.shape[1]
    grids, costs, variances = readable(grids), readable(costs), readable(variances)
    sums, links, room = np.zeros((2, dates, size)), np.zeros((2, dates, size), dtype=np.int64), np.empty(size)
    cdef const double *place = doubles(grids, max(dates * size, 1))
    cdef const double *cost = doubles(costs, dates * size)
    cdef const double *variance = doubles(variances, dates)
    cdef double *past = doubles(sums, 0)  # the least cost up to a place, and from it on, both without its own
    cdef double *future = past + dates * size
    cdef int64_t *link = <int64_t *>doubles(links.view(np.float64), 0)
    cdef double *totals = doubles(room, 0)
    cdef Step step
    with nogil:
        for i in range(size):
            past[i] = place[i] * place[i] / (2 * variance[0])
        for date in range(1, dates):
            at = date * size
            for i in range(size):
                totals[i] = past[at - size + i] + cost[at - size + i]
            step = Step(place + at - size, totals, place + at, variance[date], past + at, link + at)
            minimise(&step, 0, size, 0, size - 1)
        for date in range(dates - 1, 0, -1):
            at = (date - 1) * size
            for i in range(size):
                totals[i] = future[at + size + i] + cost[at + size + i]
            step = Step(place + at + size, totals, place + at, variance[date], future + at, link + dates * size + at)
            minimise(&step, 0, size, 0, size - 1)
    return sums[0] + costs + sums[1], links[0], links[1]
