/* The mean of what a claim pays, and the variance that no hedge removes, under the minimal martingale measure.
 *
 * The claim is a sum of payments. Each reads one price A: a spot, or the part of an average that is still to be fixed.
 * It pays slope A, plus kink (A - strike) + jump for each of its knots that A is above.
 *
 * The logarithms of the spots are jointly normal. With G(t, T) = (1 - e^(-reversion (T - t))) / reversion, the forecast
 * of ln S(T) loads p(t) + G(t, T) q(t) on three noises:
 *
 *                            p              q
 *     the traded assets'     shared         reversion (hedge_vol - shared)
 *     the spot's own         sqrt(own)      sqrt(own) (the drift's variance / own - reversion)
 *     the usual level's      0              reversion level_vol
 *
 * lambertprice/_model/forecast.py derives them. Only the first can be hedged. */
#pragma once
#include <stdint.h>

#include "levels.h"
#include "scratch.h"

/* Of a fixing: its time; its forward over the count of prices in its average; the variance of its logarithm; the b in
 * "its covariance with a later fixing is that variance + b G between them"; and the derivatives of ln(forward). */
enum { LP_WHEN, LP_FORWARD, LP_VARIANCE, LP_COVARIANCE_SLOPE, LP_BY_SPOT, LP_BY_GAP, LP_FIXING_TERMS };
enum { LP_STRIKE, LP_KINK, LP_JUMP, LP_KNOT_TERMS };
/* Of a piece of time on which vols and correlations are constant. */
enum { LP_SHARED, LP_TRADED_VOL, LP_OWN, LP_PIECE_TERMS };
/* The share is of the variance that cannot be hedged. It is read only if the market is `steady`. */
enum { LP_REVERSION, LP_DRIFT_SD, LP_LEVEL_VOL, LP_UNHEDGED_SHARE, LP_MARKET_TERMS };
/* The last two are the variance's error from its series, as a share of the variance that the payments would have if
 * they moved as one; and the largest share of an average's variance that its geometric mean does not explain. */
enum { LP_MEAN, LP_D_LOG_SPOT, LP_D_GAP, LP_UNHEDGED, LP_SERIES_ERROR, LP_UNEXPLAINED, LP_MOMENTS };

enum { LP_RULE_NODES = 8 };

/* Gauss and Legendre's rule on [0, 1]. partial[j][i] is node j's weight in the integral up to node i. */
typedef struct { double nodes[LP_RULE_NODES], weights[LP_RULE_NODES], partial[LP_RULE_NODES][LP_RULE_NODES]; } lp_rule;

/* One position. Each table has a row for each of its terms. */
typedef struct {
    int64_t payments, pieces;
    const int64_t *first_fixing, *first_knot; /* [payments + 1] */
    const double *fixings, *knots, *slopes;   /* a payment's fixings are in order */
    const double *starts, *by_piece, *market; /* the first piece starts at 0 */
    const lp_rule *rule;
    int wants_variance, steady;               /* steady: that share never changes */
} lp_programme;

typedef struct {
    /* Returns 0 if it ran out of room, or was stopped. */
    int (*moments)(const lp_programme *programme, double *out, lp_scratch scratch);
} lp_moments_kernels;

LP_AT_EVERY_LEVEL(lp_moments_kernels, lp_moments)
