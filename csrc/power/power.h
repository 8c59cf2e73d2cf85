/* Power utility: one period of the control problem of a holder whose wealth W has the locked share z.
 *
 * Her value is the utility of W e^h times what Merton's portfolio would make of it, so h = 0 without a lock. Noise has
 * three directions: the part of the spot's that can be traded, the rest of the spot's, and the rest of the traded
 * assets'. The spot loads (a, b, 0) on them, their Sharpe ratios are q = (q1, 0, q3), and her liquid holdings load
 * x W = (x1, 0, x3) W. Wealth then loads w = x + z (a, b, 0), and z loads z d, where d = (a, b, 0) - w. With R the
 * relative risk aversion, e the spot's excess return, and t the time left,
 *
 *     h_t = max over x of   z (e - a q1) - R |w - q/R|^2 / 2
 *                         + z ((1 - z) e - x.q - R w.d) h' + z^2 |d|^2 (h'' + (1 - R) h'^2) / 2,
 *
 * and x = 0 at z = 1, since liquid wealth cannot go below zero.
 *
 * A default, at the rate d, takes the locked share and leaves her free. Then e is the excess return while there is
 * none, and h_t gains  d (((1 - z) e^-h)^(1 - R) - 1)/(1 - R). */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "levels.h"

/* The numbers of a row: R, the period's length, e, a, b, q1, q3 and d. */
enum { LP_RELATIVE, LP_LENGTH, LP_EXCESS, LP_TRADED, LP_OWN, LP_SHARPE, LP_OTHER_SHARPE, LP_DEFAULT, LP_POWER_TERMS };

/* The curves of a row, over the nodes: h, and the best x as (speculating q - hedging (a, 0, 0)). */
enum { LP_GAIN, LP_SPECULATING, LP_HEDGING, LP_POWER_CURVES };

enum { LP_POWER_ROOM = 10 * 8 }; /* doubles of work space a node, which is aligned to 64 bytes */

typedef struct {
    int nodes, steps;
    const double *locked, *liquid; /* [nodes]: z from 0 to 1, and 1 - z with its own digits */
    int64_t rows;
    const double *terms;           /* [rows][LP_POWER_TERMS] */
    double *curves;                /* [rows][LP_POWER_CURVES][nodes]. h goes from the period's end to its start. */
} lp_period;

typedef struct {
    void (*go_back)(const lp_period *period, void *work);
} lp_power_kernels;

LP_AT_EVERY_LEVEL(lp_power_kernels, lp_power)
