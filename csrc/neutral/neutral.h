/* A claim at zero risk aversion along paths, in closed form: its value, its exposures and the variance left.
 *
 * The state is x = ln S, and y, what is added to its drift: the estimate of that drift, or -reversion * gap. With
 * G(t) = (1 - e^(-reversion t)) / reversion, a y of today adds G(t) y to the x of a time t later.
 * A vector's lanes are successive dates of one path, so no path's bits depend on another's. */
#pragma once
#include "../kernels.h"
#include "../levels.h"
#include "../scratch.h"

/* An array of (paths, items, columns) in any layout. Strides count doubles, and are 0 along an axis that is shared. */
typedef struct {
    const double *data;
    int64_t path, item, column;
} lp_by_path;

/* The columns of `pieces`: yearly rates under the minimal measure. The gap's drift is that before its pull. */
enum { LP_INTEREST, LP_X_DRIFT, LP_GAP_DRIFT, LP_X_VARIANCE, LP_X_WITH_GAP, LP_GAP_VARIANCE, LP_COEFFICIENTS };
/* The columns of `option_terms`: the discount from its payment to time 0, the number of the date on which it is paid,
 * what the prices that were fixed before time 0 add to its mean, and each price's share of that mean. */
enum { LP_DISCOUNT, LP_PAID_ON, LP_KNOWN, LP_SHARE, LP_OPTION_TERMS };

/* Legs that are paid on one mean of prices. Each range runs up to, and not including, its end. */
typedef struct { int64_t first_fixing, end_fixing, first_leg, end_leg; } lp_option;

typedef struct {
    int64_t paths, dates;
    lp_by_path times, spots, hedge_prices;
    lp_by_path states;          /* by date: with reversion, the gap less ln(spot / hedge price); otherwise y */
    lp_by_path drift_variances; /* of y, by date */
    double spot_scale;          /* for forecasts. Prices are fixed without it */

    int64_t piece_count;
    const double *edges; /* of the pieces on which the coefficients are constant, from 0 to infinity */
    lp_by_path pieces, reversion;

    /* First come the fixings that are paid one for one, in order, and then those of each option. */
    int64_t fixings, linear_fixings, option_count, legs;
    lp_by_path fixing_times, fixed_on; /* the latter are numbers of dates */
    lp_by_path payment_of, weights;    /* a linear fixing's payment, and that payment's discounted units a fixing */
    const lp_option *options;
    const int64_t *kinds;
    lp_by_path option_terms, leg_terms; /* a leg has a quantity and a strike */

    /* Dated futures, or 0 columns. Contract c has the column c % columns while it is listed. */
    int64_t columns;
    lp_by_path fronts, furthest, deepest; /* by date: the front, the last contract listed, and the last to be held */
    lp_by_path forwards;                  /* by date and column: the contract's price over the front's */
} lp_programme;

/* Each is NULL, or (columns, dates asked for, paths), with one column if there are no futures, and for the marks. */
typedef struct { double *exposure, *gap_exposure, *marks; } lp_followed;

typedef struct {
    /* The dates from `first` on. With `before_events`, what is fixed or paid on a date is still to come. */
    void (*follow)(const lp_programme *, int64_t first, int64_t count, int before_events, lp_followed, lp_scratch);
    /* For one piece and a known drift: the variance, in money at time 0, of the noise that a hedge leaves. Of a
     * forecast that keeps the share e of today's gap, that noise has the yearly variance a + 2be + ce^2, where a, b
     * and c are the columns of `left`. */
    void (*variance)(const lp_programme *, lp_by_path left, double *out, lp_scratch);
} lp_neutral_kernels;

LP_AT_EVERY_LEVEL(lp_neutral_kernels, lp_neutral)
