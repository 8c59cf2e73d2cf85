/* What _core/dates.pyx sees of the engine for claims on several dates.
 *
 * The spot on date i is median[i] e^(y_i), where y is a driftless Gaussian walk from 0. Period i ends on date i, has
 * the variance v_i and the risk aversion kappa_i, and h_i is what date i pays, in money of the last date. Going back,
 *
 *     u_i = h_i + c_i,    c_(i-1)(x) = -ln(E exp(-kappa_i u_i(x + sqrt(v_i) N)))/kappa_i
 *
 * from c = 0 on the last date, and the value is c(0) before the first. */
#pragma once
#include "../function.h"
#include "../kernels.h"
#include "../levels.h"
#include "../scratch.h"

enum { LP_NODES = LP_TERMS };

/* The Gauss-Lobatto rule on [-1, 1]. fit[j][k] is what the value at node j adds to Chebyshev coefficient k, and
 * fit_powers[j][k] to the coefficient of t^k. */
typedef struct {
    double nodes[LP_NODES], weights[LP_NODES], fit[LP_NODES][LP_NODES], fit_powers[LP_NODES][LP_NODES];
} lp_rule;

typedef struct { int kind, date; double quantity, strike; const lp_function *function; } lp_leg;

/* One position. Its numbers are all finite. */
typedef struct {
    int dates, legs;
    double *variance, *kappa, *median;
    lp_leg *leg;
    const lp_rule *rule;
    double tolerance; /* of a fit of c, as a share of what one deviation moves of the notional */
} lp_strip;

enum { LP_WANT_PRICE, LP_WANT_DELTA, LP_WANT_GREEKS };

typedef struct {
    double value, slope, curvature; /* derivatives are by ln(spot) */
    /* For the Greeks. By period: derivatives by the mean of its step, its variance and its kappa, and the tilted mean
     * of the squared slope at its start. By leg: the tilted mean of what it pays. */
    double *by_mean, *by_variance, *by_kappa, *squared_slope, *paid;
    int loses_on; /* the first date on which the loss has no bound */
} lp_figures;

/* LP_NO_ROOM: the kernel gave up, as scratch.h describes. */
enum { LP_SOUND, LP_DOUBTFUL, LP_UNBOUNDED, LP_NO_ROOM };

/* LP_PAD positions of long stock with one kappa each. Arrays have a row of LP_PAD for each date. */
typedef struct {
    int dates, wanted, lanes; /* the lanes from `lanes` on may be left out */
    double *variance, *payment; /* what a date pays at its median spot */
    double kappa[LP_PAD];
    double value[LP_PAD], slope[LP_PAD], by_kappa[LP_PAD];
    double declined[LP_PAD];    /* 1 where `value` of lp_dates_kernels must do the work */
    double *mean, *square;      /* tilted means of e^y, and of (payment e^y)(payment e^y + twice all later ones) */
} lp_tranches;

/* Places at which to read c, by one step to `date`, before which nothing more is paid. The step has the variance `left`
 * and the risk aversion `kappa`, or that of the date's own period if this is NULL. */
typedef struct {
    int64_t count;
    const int *date;
    const double *y, *left, *kappa;
    double *value, *slope;
} lp_places;

/* One position of long stock, whose places lead to no date before `first`. */
typedef struct {
    int dates, first;
    const double *variance, *kappa, *payment; /* what a date pays at its median spot */
    const lp_rule *rule;
    double tolerance; /* for a series' last two terms, as a share of the stock that is still to be paid */
} lp_stock;

typedef struct {
    int (*value)(const lp_strip *, int wanted, lp_figures *, lp_scratch);
    /* Solves for walks that may be anywhere from `low` to `high` at any time. The solution stays in the scratch,
     * where several threads may read it. */
    int (*solve)(const lp_strip *, double low, double high, const void **solution, lp_scratch);
    int (*read)(const void *solution, const lp_places *, lp_scratch);
    int (*tranches)(lp_tranches *, lp_scratch);
    /* Solves and reads, as in hermite.h. Unless `is_new`, the position and the scratch are the last call's. */
    int (*follow_stock)(const lp_stock *, const lp_places *, int is_new, lp_scratch);
    /* The deterministic part: the least of sum(h_i(y_i) + (y_i - y_(i-1))^2/(2 kappa_i v_i)) over paths. */
    int (*deterministic)(const lp_strip *, int wanted, lp_figures *, lp_scratch);
} lp_dates_kernels;

LP_AT_EVERY_LEVEL(lp_dates_kernels, lp_dates)
