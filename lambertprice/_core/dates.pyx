# cython: boundscheck=False, wraparound=False
"""Claims on several dates: copies each position for the kernels of csrc/dates/, and lends them memory.

Arrays have a row for each date or leg, and a column for each position.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite, isnan

from .dispatch cimport LP_PAD, doubles, rank
from .scratch cimport Functions, Scratch, lp_is_stopped

NODES = LP_NODES
DOUBTFUL, UNBOUNDED = LP_DOUBTFUL, LP_UNBOUNDED

cdef enum:
    MISSING = LP_NO_ROOM + 1  # a status: some input is NaN, and so is the result


def _lobatto_rule():
    """An lp_rule. With P the last Legendre polynomial, the nodes are the roots of (1 − x²)·P′."""
    nodes = -np.cos(np.linspace(0, np.pi, NODES))
    for _ in range(8):
        before, last = np.ones(NODES), nodes
        for degree in range(2, NODES):
            before, last = last, ((2 * degree - 1) * nodes * last - (degree - 1) * before) / degree
        nodes = nodes - (nodes * last - before) / (NODES * last)
    weights = 2 / (NODES * (NODES - 1) * last**2)
    degrees = np.arange(NODES)[:, None]
    return np.vstack([nodes, weights, *map(np.linalg.inv, (np.cos(degrees * np.arccos(nodes)), nodes**degrees))])


RULE = _lobatto_rule()
RULE.flags.writeable = False
cdef const lp_rule *rule = <const lp_rule *>doubles(RULE, sizeof(lp_rule) // sizeof(double))


cdef Scratch growing(size_t bytes):
    return Scratch(bytes, (1 << 27) + 32 * bytes)  # the limit is linear in the dates, as `bytes` is


cdef class Strips:
    """Some positions. `functions` has None for each leg, or for a Custom its fit."""

    cdef const double[:, :] variances, kappas, medians, quantities, strikes
    cdef const Py_ssize_t[:, :] date_of
    cdef bytes kinds_held
    cdef const unsigned char *kinds
    cdef Functions functions
    cdef int dates, legs
    cdef Py_ssize_t count

    def __init__(self, variances, kappas, medians, bytes kinds, date_of, quantities, strikes, functions):
        self.dates, self.count = medians.shape
        self.kinds_held = kinds
        self.kinds, self.legs, self.functions = kinds, len(kinds), Functions(functions)
        by_date, by_leg = medians.shape, (self.legs, self.count)
        self.variances, self.kappas = _spread(variances, by_date), _spread(kappas, by_date)
        self.medians, self.date_of = medians, _spread(date_of, by_leg)
        self.quantities, self.strikes = _spread(quantities, by_leg), _spread(strikes, by_leg)
        if len(functions) != self.legs:
            raise ValueError("each leg needs a fit, or None")
        cdef Py_ssize_t leg, at
        for leg in range(self.legs):
            if (self.kinds[leg] == LP_CUSTOM) != (self.functions.table[leg].count > 0):
                raise ValueError("each Custom leg, and no other, needs a fit")
            for at in range(self.count):
                if not 0 <= self.date_of[leg, at] < self.dates:
                    raise ValueError("the legs do not match the dates")

    def value(self, bint exact, int wanted, double tolerance):
        """The figures of every position. `wanted` is 0 for the value, 1 for its slope too, and 2 for all."""
        cdef Figures out = Figures(self.dates, self.legs, self.count, wanted)
        cdef LoadedStrip work = LoadedStrip(self)
        cdef bint may_be_stock = exact and max(self.kinds_held) <= LP_CASH
        cdef Py_ssize_t at
        work.strip.tolerance = tolerance
        with nogil:
            for at in range(self.count):
                if lp_is_stopped(work.scratch.lent.watch, 50.0 * (self.dates + self.legs)):
                    break
                if may_be_stock and at % LP_PAD == 0:
                    work.value_tranches(at, min(self.count - at, <Py_ssize_t>LP_PAD), wanted)
                if may_be_stock and not work.job.declined[at % LP_PAD]:
                    work.read_lane(at, at % LP_PAD, wanted)
                    out.record(at, LP_SOUND, &work.figures)
                else:
                    out.record(at, work.value(at, exact, wanted), &work.figures)
        work.scratch.raise_if_stopped()
        return out

    def solve(self, Py_ssize_t position, double low, double high, double tolerance):
        """One position, for walks that may be anywhere from `low` to `high` at any time."""
        if not 0 <= position < self.count:
            raise IndexError(position)
        cdef Solution solved = Solution.__new__(Solution)
        cdef LoadedStrip work = LoadedStrip(self)
        solved.work, solved.low, solved.high, work.strip.tolerance = work, low, high, tolerance
        with nogil:
            solved.status = work.load(position)
            while solved.status == LP_SOUND and solved.solution == NULL:
                solved.status = work.kernels.solve(&work.strip, low, high, &solved.solution, work.scratch.lent)
                if solved.status == LP_NO_ROOM and work.scratch.grow():
                    solved.status = LP_SOUND
        work.scratch.raise_if_stopped()
        return solved


def _spread(values, shape):
    return values if values.shape == shape else np.broadcast_to(values, shape)


cdef class LoadedStrip:
    """One position at a time, as the kernels read it. For one thread."""

    cdef Strips strips
    cdef Scratch scratch, arrays
    cdef const lp_dates_kernels *kernels
    cdef lp_strip strip
    cdef lp_figures figures
    cdef lp_tranches job

    def __cinit__(self, Strips strips not None):
        cdef int dates = strips.dates, legs = strips.legs
        self.strips, self.kernels = strips, lp_dates_at(rank())
        self.scratch = growing((1 << 18) + (1 << 13) * dates + 256 * legs)
        self.arrays = Scratch(((7 + 4 * LP_PAD) * dates + legs) * sizeof(double) + legs * sizeof(lp_leg))
        self.strip.dates, self.strip.legs, self.strip.rule, self.job.dates = dates, legs, rule, dates
        cdef double *row = <double *>self.arrays.lent.next
        self.job.variance, self.job.payment = row, row + LP_PAD * dates
        self.job.mean, self.job.square = row + 2 * LP_PAD * dates, row + 3 * LP_PAD * dates
        row += 4 * LP_PAD * dates
        self.strip.variance, self.strip.kappa, self.strip.median = row, row + dates, row + 2 * dates
        self.figures.by_mean, self.figures.by_variance = row + 3 * dates, row + 4 * dates
        self.figures.by_kappa, self.figures.squared_slope = row + 5 * dates, row + 6 * dates
        self.figures.paid = row + 7 * dates
        self.strip.leg = <lp_leg *>(row + 7 * dates + legs)

    cdef int load(self, Py_ssize_t at) noexcept nogil:
        """LP_SOUND if the position can be valued; MISSING; or LP_NO_ROOM where a double has overflowed."""
        cdef double total = 0, least = INFINITY
        cdef lp_leg *leg
        cdef int i
        for i in range(self.strip.dates):
            self.strip.variance[i], self.strip.kappa[i] = self.strips.variances[i, at], self.strips.kappas[i, at]
            self.strip.median[i] = self.strips.medians[i, at]
            total += self.strip.variance[i] + self.strip.median[i] + 0 * self.strip.kappa[i]
            least = min(least, self.strip.median[i])
        for i in range(self.strip.legs):
            leg = self.strip.leg + i
            leg.kind, leg.date = self.strips.kinds[i], self.strips.date_of[i, at]
            leg.quantity, leg.strike = self.strips.quantities[i, at], self.strips.strikes[i, at]
            leg.function = self.strips.functions.table + i
            total += abs(leg.quantity) + 0 * leg.strike
        return MISSING if isnan(total) else LP_SOUND if isfinite(total) and least > 1e-300 else LP_NO_ROOM

    cdef int value(self, Py_ssize_t at, bint exact, int wanted) noexcept nogil:
        cdef int status = self.load(at)
        while status == LP_SOUND:
            status = (self.kernels.value if exact else self.kernels.deterministic)(
                &self.strip, wanted, &self.figures, self.scratch.lent
            )
            if not (status == LP_NO_ROOM and self.scratch.grow()):
                break
            status = LP_SOUND
        return status

    cdef void value_tranches(self, Py_ssize_t start, int lanes, int wanted) noexcept nogil:
        """Try some positions of stock and cash by the quick way. The last is repeated to fill the vector."""
        cdef int lane, i, date, status
        cdef Py_ssize_t at
        for lane in range(LP_PAD):
            at = start + min(lane, lanes - 1)
            self.job.kappa[lane] = self.strips.kappas[0, at]
            for i in range(self.job.dates):
                self.job.variance[i * LP_PAD + lane] = self.strips.variances[i, at]
                # A NaN makes the kernel decline the lane.
                self.job.payment[i * LP_PAD + lane] = 0 if self.strips.kappas[i, at] == self.job.kappa[lane] else NAN
            for i in range(self.strip.legs):
                date = self.strips.date_of[i, at]
                self.job.payment[date * LP_PAD + lane] += (
                    (self.strips.kinds[i] == LP_STOCK) * self.strips.quantities[i, at] * self.strips.medians[date, at]
                )
        self.job.wanted, self.job.lanes = wanted, lanes
        status = self.kernels.tranches(&self.job, self.scratch.lent)
        while status == LP_NO_ROOM and self.scratch.grow():
            status = self.kernels.tranches(&self.job, self.scratch.lent)
        if status != LP_SOUND:
            for lane in range(LP_PAD):
                self.job.declined[lane] = 1

    cdef void read_lane(self, Py_ssize_t at, int lane, int wanted) noexcept nogil:
        """Moving a step's mean scales R, all that is still to be paid: by_mean = E R, by_variance = E(R − κR²)/2."""
        cdef lp_figures *out = &self.figures
        cdef double left = 0, square = 0, kappa = self.job.kappa[lane]
        cdef int i, date
        out.value, out.slope = self.job.value[lane], self.job.slope[lane]
        for i in range(self.strip.legs):
            if self.strips.kinds[i] == LP_CASH:
                out.paid[i] = self.strips.quantities[i, at]
                out.value += out.paid[i]
            elif wanted == LP_WANT_GREEKS:
                date = self.strips.date_of[i, at]
                out.paid[i] = (
                    self.strips.quantities[i, at] * self.strips.medians[date, at] * self.job.mean[date * LP_PAD + lane]
                )
        if wanted < LP_WANT_GREEKS:
            return
        for i in reversed(range(self.job.dates)):
            left += self.job.payment[i * LP_PAD + lane] * self.job.mean[i * LP_PAD + lane]
            square += self.job.square[i * LP_PAD + lane]
            out.by_mean[i], out.by_variance[i] = left, (left - kappa * square) / 2
            out.by_kappa[i] = out.squared_slope[i] = 0
        out.by_kappa[0], out.curvature = self.job.by_kappa[lane], left - kappa * (square - left * left)


cdef class Figures:
    """The fields of lp_figures as arrays, and each position's status. What was not wanted is None."""

    cdef readonly object value, slope, curvature, by_mean, by_variance, by_kappa, squared_slope, paid
    cdef readonly object status, loses_on
    cdef double[:, ::1] rows
    cdef int[:, ::1] marks
    cdef int periods, legs

    def __init__(self, int dates, int legs, Py_ssize_t count, int wanted):
        self.periods = dates if wanted == LP_WANT_GREEKS else 0
        self.legs = legs if wanted == LP_WANT_GREEKS else 0
        cdef int paid = 3 + 4 * self.periods
        self.rows = rows = np.empty((paid + self.legs, count))
        self.marks = marks = np.empty((2, count), dtype=np.intc)
        self.value, self.slope, self.curvature = rows[0], rows[1], rows[2]
        self.status, self.loses_on = marks[0], marks[1]
        if self.periods:
            self.by_mean, self.by_variance, self.by_kappa, self.squared_slope = rows[3:paid].reshape(4, dates, count)
            self.paid = rows[paid:]

    cdef void record(self, Py_ssize_t at, int status, const lp_figures *figures) noexcept nogil:
        cdef int i, paid = 3 + 4 * self.periods
        if status == LP_SOUND and not isfinite(figures.value):
            status = LP_DOUBTFUL
        self.marks[0, at] = LP_SOUND if status == MISSING else LP_DOUBTFUL if status == LP_NO_ROOM else status
        self.marks[1, at] = figures.loses_on if status == LP_UNBOUNDED else -1
        if status > LP_DOUBTFUL:
            for i in range(self.rows.shape[0]):
                self.rows[i, at] = NAN
            self.rows[0, at] = -INFINITY if status == LP_UNBOUNDED else NAN
            return
        self.rows[0, at], self.rows[1, at] = figures.value, figures.slope
        self.rows[2, at] = figures.curvature if self.periods else NAN
        for i in range(self.periods):
            self.rows[3 + i, at] = figures.by_mean[i]
            self.rows[3 + self.periods + i, at] = figures.by_variance[i]
            self.rows[3 + 2 * self.periods + i, at] = figures.by_kappa[i]
            self.rows[3 + 3 * self.periods + i, at] = figures.squared_slope[i]
        for i in range(self.legs):
            self.rows[paid + i, at] = figures.paid[i]


cdef class Solution:
    """What `Strips.solve` returns. Several threads may read it at once."""

    cdef LoadedStrip work
    cdef const void *solution
    cdef double low, high
    cdef int status

    def read(self, const int[::1] dates, const double[::1] y, const double[::1] left, const double[::1] kappas,
             double[::1] values, double[::1] slopes):
        """Fill `values` and `slopes`, with NaN if there is no solution. Returns whether they are in doubt.

        These are the fields of lp_places; `kappas` may be None. A date must end a period with some variance. It is
        quickest if equal dates, and then like values of y, are together.
        """
        cdef Py_ssize_t i, count = len(dates)
        if not count == len(y) == len(left) == len(left if kappas is None else kappas) == len(values) == len(slopes):
            raise ValueError("the places do not match")
        if not count:
            return False
        if self.solution == NULL:
            values[:], slopes[:] = -INFINITY if self.status == LP_UNBOUNDED else NAN, NAN
            return self.status == LP_NO_ROOM
        for i in range(count):
            if not (0 <= dates[i] < self.work.strip.dates and self.work.strip.variance[dates[i]] > 1e-200):
                raise ValueError("a place has no period")
            if not (self.low <= y[i] <= self.high and left[i] > 0):
                raise ValueError("a place lies outside the solution")
        cdef Scratch scratch = growing(1 << 18)
        cdef lp_places places = lp_places(count, &dates[0], &y[0], &left[0], NULL, &values[0], &slopes[0])
        cdef int status
        if kappas is not None:
            places.kappa = &kappas[0]
        with nogil:
            status = self.work.kernels.read(self.solution, &places, scratch.lent)
            while status == LP_NO_ROOM and scratch.grow():
                status = self.work.kernels.read(self.solution, &places, scratch.lent)
        scratch.raise_if_stopped()
        if status != LP_SOUND:
            values[:], slopes[:] = NAN, NAN
        return status != LP_SOUND or self.status != LP_SOUND


def follow_stock(const double[:, :, ::1] periods, const int[:, ::1] dates, const double[:, ::1] y,
                 const double[:, ::1] left, const double[:, ::1] kappas, double tolerance):
    """c and its slope for long stock, as (2, paths, places), and NaN where the short way does not serve.

    `periods` is (paths, 3, dates): the variances, the kappas and the payments. The others are (paths, places), as in
    lp_places. All but `y` may have one row for all paths, and `kappas` is None or like `left`.
    """
    cdef Py_ssize_t path, paths = y.shape[0], count = y.shape[1]
    figures = np.empty((2, paths, count))
    if not figures.size:
        return figures
    if not {len(periods), len(dates), len(left)} <= {1, paths} or not count == dates.shape[1] == left.shape[1]:
        raise ValueError("the places do not match")
    if kappas is not None and (len(kappas), kappas.shape[1]) != (len(left), count):
        raise ValueError("the places do not match")
    numbers = np.asarray(dates)
    if periods.shape[1] != 3 or not 0 <= (first := numbers.min()) <= numbers.max() < periods.shape[2]:
        raise ValueError("a place has no period")
    cdef double[:, :, ::1] out = figures
    cdef lp_stock stock = lp_stock(periods.shape[2], first, NULL, NULL, NULL, rule, tolerance)
    cdef lp_places places
    cdef Scratch scratch = Scratch(512 * (stock.dates + 1))
    cdef bint own_periods = len(periods) > 1, own_dates = len(dates) > 1, own_left = len(left) > 1
    places.count, places.kappa = count, NULL
    with nogil:
        for path in range(paths):
            if lp_is_stopped(scratch.lent.watch, 50.0 * count + 1000.0 * stock.dates * own_periods):
                break
            stock.variance = &periods[path * own_periods, 0, 0]
            stock.kappa, stock.payment = stock.variance + stock.dates, stock.variance + 2 * stock.dates
            places.date, places.y, places.left = &dates[path * own_dates, 0], &y[path, 0], &left[path * own_left, 0]
            if kappas is not None:
                places.kappa = &kappas[path * own_left, 0]
            places.value, places.slope = &out[0, path, 0], &out[1, path, 0]
            lp_dates_at(rank()).follow_stock(&stock, &places, own_periods or not path, scratch.lent)
    scratch.raise_if_stopped()
    return figures
