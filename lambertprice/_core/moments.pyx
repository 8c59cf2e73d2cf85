"""The mean and the unhedged variance of csrc/moments/moments.h, for rows of positions."""

import numpy as np

from libc.stdint cimport int64_t

from .dispatch cimport doubles, rank
from .scratch cimport Scratch, lp_scratch


cdef extern from "moments/moments.h" nogil:
    enum:
        LP_FIXING_TERMS, LP_KNOT_TERMS, LP_PIECE_TERMS, LP_MARKET_TERMS, LP_MOMENTS, LP_RULE_NODES

    ctypedef struct lp_rule:
        pass

    ctypedef struct lp_programme:
        int64_t payments, pieces
        const int64_t *first_fixing
        const int64_t *first_knot
        const double *fixings
        const double *knots
        const double *slopes
        const double *starts
        const double *by_piece
        const double *market
        const lp_rule *rule
        int wants_variance, steady

    ctypedef struct lp_moments_kernels:
        int (*moments)(const lp_programme *, double *, lp_scratch) noexcept nogil

    const lp_moments_kernels *lp_moments_at(int)


def _rule():
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(LP_RULE_NODES)
    lagrange = np.linalg.inv(legendre.legvander(nodes, LP_RULE_NODES - 1))
    partial = legendre.legval(nodes, legendre.legint(lagrange, lbnd=-1))
    return np.concatenate([nodes + 1, weights, partial.ravel()]) / 2


_RULE = _rule()


def moments(programme, bint wants_variance):
    """The figures of a `Programme` of _engines/moments/programme.py, as (rows, figures)."""
    cdef int64_t[::1] first_fixing = np.append(0, programme.fixing_counts).cumsum(dtype=np.int64)
    cdef int64_t[::1] first_knot = np.append(0, programme.knot_counts).cumsum(dtype=np.int64)
    cdef lp_programme terms
    terms.payments, terms.pieces = len(programme.fixing_counts), len(programme.starts)
    if programme.fixing_counts.min() < 1 or programme.knot_counts.min() < 0 or programme.starts[0] != 0:
        raise ValueError("a payment needs a fixing, and the first piece starts at 0")
    if len(programme.knot_counts) != terms.payments:
        raise ValueError("each payment needs a count of knots")
    cdef int64_t rows = len(programme.market), by_piece = LP_PIECE_TERMS * terms.pieces
    cdef int64_t fixings = LP_FIXING_TERMS * first_fixing[terms.payments]
    cdef int64_t knots = LP_KNOT_TERMS * first_knot[terms.payments]
    terms.first_fixing, terms.first_knot = &first_fixing[0], &first_knot[0]
    terms.fixings, terms.knots = doubles(programme.fixings, rows * fixings), doubles(programme.knots, rows * knots)
    terms.slopes = doubles(programme.slopes, rows * terms.payments)
    terms.starts = doubles(programme.starts, terms.pieces)
    terms.by_piece = doubles(programme.by_piece, rows * by_piece)
    terms.market = doubles(programme.market, rows * LP_MARKET_TERMS)
    terms.rule = <const lp_rule *>doubles(_RULE, sizeof(lp_rule) // sizeof(double))
    terms.wants_variance, terms.steady = wants_variance, programme.steady

    figures = np.empty((rows, LP_MOMENTS))
    cdef double *out = doubles(figures, figures.size, True)
    cdef const lp_moments_kernels *kernels = lp_moments_at(rank())
    cdef Scratch scratch = Scratch(2**16, 2**30)
    with nogil:
        while rows:
            if kernels.moments(&terms, out, scratch.lent):
                terms.fixings, terms.knots = terms.fixings + fixings, terms.knots + knots
                terms.slopes, terms.by_piece = terms.slopes + terms.payments, terms.by_piece + by_piece
                terms.market, out, rows = terms.market + LP_MARKET_TERMS, out + LP_MOMENTS, rows - 1
            elif not scratch.grow():
                break
    scratch.raise_if_stopped()
    if rows:
        raise MemoryError("there is no room for the variance of this claim: use fewer dates")
    return figures
