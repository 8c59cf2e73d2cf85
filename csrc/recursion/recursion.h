/* The recursion for a claim of one date, when the share of risk that can be hedged changes with time.
 *
 * z is the forecast of ln S at maturity. V is the variance that z has left, and K is risk aversion times the part of V
 * that cannot be hedged. Going back from u = the payoff, over a step in which they grow by dV and dK,
 *
 *     u(z) <- -ln E exp(-k u(z + sqrt(dV) N)) / k,    k = dK/dV.
 *
 * The kernels know nothing else of the market. A *level* is u at the end of a step, on nodes. A *date* is any pair
 * (V, K) at which u is wanted, and is read by one more step from a level below it. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "levels.h"

enum {
    LP_SERIES_TERMS = 16,   /* Chebyshev coefficients in a cell of a Custom's table */
    LP_MOST_DIRECTIONS = 5,
};

/* What is found at a point. Without directions, only the first two. A derivative for each direction follows them. */
enum { LP_VALUE, LP_SLOPE, LP_CURVATURE, LP_BY_SHARES, LP_BY_DIRECTION };

typedef struct {
    int legs;
    const unsigned char *kinds;  /* as in kernels.h */
    const double *terms;         /* for each leg: quantity, strike, ln strike */
    int customs, cells;
    const double *quantities;    /* [customs] */
    const double *edges;         /* [cells + 1] in ln S, rising. Beyond them a function is constant. */
    const double *series;        /* [cells][customs][LP_SERIES_TERMS] */
} lp_payoff;

/* V and K at `count` times. Each array is [1 + directions][count]: the values, then their derivatives. */
typedef struct {
    int count;
    const double *variance, *aversion;
} lp_clock;

typedef struct {
    lp_payoff payoff;
    int directions;
    lp_clock levels;         /* from maturity backwards, so that V rises from 0 */
    int steps;               /* k may jump at every so many levels, and is smooth between those */
    lp_clock dates;          /* in the order of time, so that V falls */
    double fineness;         /* multiplies the density of the nodes */
    double centre, margin;   /* z is cut into tiles of this half-width, one around `centre`; 0 for `centre` alone */
    int64_t points;
    const int64_t *date;     /* [points], never falling */
    const double *z;         /* [points] */
    double *found;           /* [figures][points]. NaN where z is, and at a date with next to no variance left. */
} lp_problem;

/* The doubles of work space for levels of at most `nodes` nodes. */
static inline __attribute__((unused)) size_t lp_recursion_room(const lp_problem *problem, size_t nodes) {
    size_t columns = 3 + (problem->directions ? 1 + (size_t)problem->directions : 0);
    return 2 * columns * (nodes + 32) + 4 * (size_t)problem->levels.count + (size_t)problem->dates.count;
}

typedef struct {
    /* Returns 0, or 1 if a level needs more than `nodes` nodes. */
    int (*solve)(const lp_problem *problem, double *work, size_t nodes);
} lp_recursion_kernels;

LP_AT_EVERY_LEVEL(lp_recursion_kernels, lp_recursion)
