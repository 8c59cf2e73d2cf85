# csrc/dates/dates.h documents all of these.
from libc.stdint cimport int64_t

from .scratch cimport lp_function, lp_scratch


cdef extern from "dates/dates.h" nogil:
    enum:
        LP_NODES, LP_STOCK, LP_CASH, LP_CUSTOM
        LP_WANT_PRICE, LP_WANT_DELTA, LP_WANT_GREEKS
        LP_SOUND, LP_DOUBTFUL, LP_UNBOUNDED, LP_NO_ROOM

    ctypedef struct lp_rule:
        pass

    ctypedef struct lp_leg:
        int kind, date
        double quantity, strike
        const lp_function *function

    ctypedef struct lp_strip:
        int dates, legs
        double *variance
        double *kappa
        double *median
        lp_leg *leg
        const lp_rule *rule
        double tolerance

    ctypedef struct lp_figures:
        double value, slope, curvature
        double *by_mean
        double *by_variance
        double *by_kappa
        double *squared_slope
        double *paid
        int loses_on

    ctypedef struct lp_tranches:
        int dates, wanted, lanes
        double *variance
        double *payment
        double kappa[8]
        double value[8]
        double slope[8]
        double by_kappa[8]
        double declined[8]
        double *mean
        double *square

    ctypedef struct lp_places:
        int64_t count
        const int *date
        const double *y
        const double *left
        const double *kappa
        double *value
        double *slope

    ctypedef struct lp_stock:
        int dates, first
        const double *variance
        const double *kappa
        const double *payment
        const lp_rule *rule
        double tolerance

    ctypedef struct lp_dates_kernels:
        int (*follow_stock)(const lp_stock *, const lp_places *, int, lp_scratch) noexcept nogil
        int (*value)(const lp_strip *, int, lp_figures *, lp_scratch) noexcept nogil
        int (*solve)(const lp_strip *, double, double, const void **, lp_scratch) noexcept nogil
        int (*read)(const void *, const lp_places *, lp_scratch) noexcept nogil
        int (*tranches)(lp_tranches *, lp_scratch) noexcept nogil
        int (*deterministic)(const lp_strip *, int, lp_figures *, lp_scratch) noexcept nogil

    const lp_dates_kernels *lp_dates_at(int rank)
