/* The bid of a claim on an average of spots: what _core/average.pyx sees of it.
 *
 * The average is A = known + spot * sum of weight_i M_i over the fixings still to come, where M is a lognormal
 * martingale that starts at 1. law.h finds the law of that sum, and integral.h integrates a payoff against it. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "function.h"
#include "levels.h"
#include "scratch.h"

/* F = -ln(E e^(-kappa H))/kappa; spot dF/dspot; spot^2 d2F/dspot^2; dF/dkappa. */
enum { LP_VALUE, LP_DELTA, LP_CURVATURE, LP_BY_KAPPA, LP_FIGURES };

typedef struct {
    double kappa;
    int64_t legs;
    const unsigned char *kinds; /* as in legs.h */
    const double *quantities, *strikes;
    const lp_function *functions; /* for each leg; only a Custom's is read */
    int has_functions;

    int64_t fixings;
    const double *weights;      /* each fixing's forward, as a share of the spot, over the count of prices averaged */
    const double *variances;    /* of ln M at each */

    int64_t dates;              /* on which the claim may be valued */
    const int64_t *pending;     /* for each date, the number of the first fixing still to come */
    const double *elapsed;      /* and the variance of ln M up to it */
} lp_average;

/* Both kernels return 0 if they gave up, as scratch.h describes. Results are then the best that fitted, or NaN. */
typedef struct {
    /* On the first date. With `by_forward` not NULL it gives all LP_FIGURES, and F's derivatives by each fixing's
     * ln(weight) and by the variance of the step that leads to it; otherwise the first two figures. */
    int (*value)(const lp_average *, double known, double spot, double *figures, double *by_forward,
                 double *by_variance, lp_scratch);
    /* F and its delta for [date][path], on the dates from `first` to before `last`. A spot is given over the growth of
     * the forward up to its date. No result depends on another path or on a later date. */
    int (*follow)(const lp_average *, int64_t first, int64_t last, int64_t paths, const double *known,
                  const double *spots, double *values, double *deltas, lp_scratch);
} lp_average_kernels;

LP_AT_EVERY_LEVEL(lp_average_kernels, lp_average)
