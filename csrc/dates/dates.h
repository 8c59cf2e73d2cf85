/* What _core/dates.pyx sees of the engine for claims on several dates.
 *
 * The spot on date i is median[i] e^(y_i), where y is a driftless Gaussian walk from 0. Period i ends on date i, has
 * the variance v_i and the risk aversion kappa_i, and h_i is what date i pays, in money of the last date. Going back,
 *
 *     u_i = h_i + c_i,    c_(i-1)(x) = -ln(E exp(-kappa_i u_i(x + sqrt(v_i) N)))/kappa_i
 *
 * from c = 0 on the last date, and the value is c(0) before the first. */
#pragma once
#include "../kernels.h"
#include "../levels.h"

enum { LP_NODES = 16 };

/* The Gauss-Lobatto rule on [-1, 1]. fit[j][k] is what the value at node j adds to Chebyshev coefficient k. */
typedef struct { double nodes[LP_NODES], weights[LP_NODES], fit[LP_NODES][LP_NODES]; } lp_rule;

/* A Custom's function on a stretch of ln S, as a Chebyshev series, and how much it rises and falls in all on the way
 * from a spot of 0 to the stretch's end, and from its start onward. */
typedef struct { double low, high, series[LP_NODES], rise_before, fall_before, rise_after, fall_after; } lp_piece;

/* Beyond its last piece a function is a line of slope `line`. At the largest spots it is about `slope` S. */
typedef struct { const lp_piece *pieces; int count, bounded; double line, slope; } lp_function;

typedef struct { int kind, date; double quantity, strike; const lp_function *function; } lp_leg;

/* One position. Its numbers are all finite. */
typedef struct {
    int dates, legs;
    double *variance, *kappa, *median;
    lp_leg *leg;
    const lp_rule *rule;
    void *memory; /* aligned to 64 */
    size_t bytes;
} lp_strip;

enum { LP_WANT_PRICE, LP_WANT_DELTA, LP_WANT_GREEKS };

typedef struct {
    double value, slope, curvature; /* derivatives are by ln(spot) */
    /* For the Greeks. By period: derivatives by the mean of its step, its variance and its kappa, and the tilted mean
     * of the squared slope at its start. By leg: the tilted mean of what it pays. */
    double *by_mean, *by_variance, *by_kappa, *squared_slope, *paid;
    int loses_on; /* the first date on which the loss has no bound */
} lp_figures;

/* After LP_NO_ROOM, call again with more memory. */
enum { LP_SOUND, LP_DOUBTFUL, LP_UNBOUNDED, LP_NO_ROOM };

/* LP_PAD positions of long stock with one kappa each. Arrays have a row of LP_PAD for each date. */
typedef struct {
    int dates, wanted;
    double *variance, *payment; /* what a date pays at its median spot */
    double kappa[LP_PAD];
    void *memory;
    size_t bytes;
    double value[LP_PAD], slope[LP_PAD], by_kappa[LP_PAD];
    double declined[LP_PAD];    /* 1 where `value` of lp_dates_kernels must do the work */
    double *mean, *square;      /* tilted means of e^y, and of (payment e^y)(payment e^y + twice all later ones) */
} lp_tranches;

/* Places at which to read c: `left` is the variance from there to `date`, the first whose payment is still to come. */
typedef struct {
    int64_t count;
    const int *date;
    const double *y, *left;
    double *value, *slope;
    void *memory;
    size_t bytes;
} lp_places;

typedef struct {
    int (*value)(const lp_strip *, int wanted, lp_figures *);
    /* Solves for walks that may be anywhere from `low` to `high` at any time. The solution stays in the strip's memory,
     * where several threads may read it. */
    int (*solve)(const lp_strip *, double low, double high, const void **solution);
    int (*read)(const void *solution, const lp_places *);
    int (*tranches)(lp_tranches *);
    /* The deterministic part: the least of sum(h_i(y_i) + (y_i - y_(i-1))^2/(2 kappa_i v_i)) over paths. */
    int (*deterministic)(const lp_strip *, int wanted, lp_figures *);
} lp_dates_kernels;

LP_AT_EVERY_LEVEL(lp_dates_kernels, lp_dates)
