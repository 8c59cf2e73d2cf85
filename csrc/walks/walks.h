/* Payments along sampled paths, and the paths' importance weights: what _core/walks.pyx sees of them.
 *
 * A path is a driftless walk y in ln(spot). An observation is what some legs pay on: a known amount plus a sum of
 * weight * e^y over its fixings. A spot on one date is an observation with one fixing. Every count is a multiple of
 * LP_PAD, and every row holds LP_BLOCK paths. */
#pragma once
#include <stdint.h>

#include "levels.h"

/* All are doubles, so that a table of them is one NumPy array. */
typedef struct { double kind, quantity, strike; } lp_leg;

typedef struct {
    /* y += shift + deviation * normal, and growth = e^y. */
    void (*advance)(int count, const double *normals, double deviation, double shift, double *y, double *growth);
    /* sums += factor * values */
    void (*add)(int count, double factor, const double *values, double *sums);
    /* Adds to `paid` what the legs pay on these observations. */
    void (*pay)(int count, int64_t legs, const lp_leg *, const double *observed, double *paid);
    /* With x = -kappa (paid - level), and the rows of `ratios` the logarithms of each component's share times its
     * density over the plain one: turns `paid` into x - ln(their sum), or if `excess` into (e^x - 1)/their sum. */
    void (*weigh)(int count, double kappa, double level, int components, const double *ratios, int excess,
                  double *paid);
} lp_walks_kernels;

LP_AT_EVERY_LEVEL(lp_walks_kernels, lp_walks)
