/* All that one holder has, by finite differences: what Cython hands over. docs/method/engines.md has the equation.
 *
 * The spot is 1 today, and values are in money at the last date. The coordinate is y = sign * ln(spot), so that calls
 * alone and puts alone are both in the money where y is large. A row is the value of one set of blocks left. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "function.h"
#include "levels.h"
#include "watch.h"

enum {
    LP_FIGURES = 3,      /* the value and its two derivatives in y; a figure for each companion follows them */
    LP_TALLIES = 2,      /* the issuer's cost, and the time that a block lasts */
    LP_MOST_NODES = 500, /* for each level, */
    LP_NODES_A_KINK = 100, /* and so many more for each kink */
    LP_SHOWN_EDGES = 4,  /* the two ends of two regions in which a block is exercised */
};

/* What may happen at any moment, each at a yearly rate. */
enum { LP_EXIT, LP_RELEASE, LP_DEFAULT, LP_JUMP, LP_EVENTS };

/* A time over which nothing changes. A drift is that of the price itself, net of dividends and between events. */
typedef struct {
    double start, length;
    double drift, variance, rate, dividend_yield, rates[LP_EVENTS]; /* the drift is the minimal martingale measure's */
    double neutral_drift, real_drift;
} lp_period;

/* How fast the coefficients of one period change with an input. */
typedef struct { double drift, variance, rate, dividend_yield, rates[LP_EVENTS], kappa, gamma; } lp_shift;

/* Options of one kind, strike and expiry, in blocks of one size. They are exercised in the order in which they vest. */
typedef struct {
    double sign, strike, size, expiry; /* +1 for calls, -1 for puts */
    double any_time;                   /* 0 if they are exercised on dates only */
    double first, blocks;              /* their places in `vesting` */
} lp_series;

/* What is paid on a date without anyone's choice. */
typedef struct {
    double kind, quantity, strike, date; /* the kind is one of legs.h */
    double forfeitable, reinvests;
} lp_leg;

/* A spot at which some payoff bends or jumps. Each gets a node. */
typedef struct {
    double y, date;
    double stake; /* the change in the payoff's slope in y; infinite where the payoff jumps */
} lp_kink;

typedef struct {
    double sign, log_spot;     /* a Custom's function is of the true spot */
    double kappa, gamma;       /* the aversions to the spot's diffusion and to the events */
    double jump_mean, jump_sd; /* of ln(spot) */
    double exposure;           /* no slope in y is steeper on the paths that matter */
    double worst_low, worst_high; /* aversion draws the paths no further down and up than to these y */
    double rises;              /* nonzero if no value is negative, or falls as y rises */
    double barrier;            /* if it is finite, vested blocks are exercised from this y on, and not as is best */
} lp_terms;

typedef struct {
    lp_terms terms;
    int wide; /* the grid must serve other spots than today's */
    int period_count, series_count, leg_count, kink_count, row_count;
    const lp_period *periods;
    const lp_series *series;
    const double *vesting;
    const int32_t *dated; /* [periods][series]: whether an exercise date starts the period */
    const lp_leg *legs;
    const lp_function *functions; /* [legs] */
    const lp_kink *kinks;

    /* Row 0 is what a holder who has left keeps. Rows with fewer blocks come first, and the last is today's. */
    const int32_t *held;  /* [rows][series]: the blocks left */
    const int32_t *fewer; /* [rows][series]: the row with one block less, or -1 */
    const int32_t *later; /* [periods][rows]: the row left by the expiries that end the period; -1 if not reached yet */
} lp_holding;

/* From `low` to `high` in y, a block of `series` is exercised. An unused region has a `low` of infinity. */
typedef struct { double low, high, series; } lp_region;

/* A node that the grid must have, and the width around it within which nodes crowd no further. */
typedef struct { double node, core; } lp_anchor;

/* What to find beside the value. Times rise, and may repeat. */
typedef struct {
    int level; /* the numbers of nodes and of steps are in proportion to it */
    int tangents, tallies;
    int node_count;
    double *nodes;          /* [level * (LP_MOST_NODES + LP_NODES_A_KINK * kinks)]: `plan` fills these two */
    lp_anchor *anchors;     /* [kinks]: working memory */
    const lp_shift *shifts; /* [tangents][periods] */
    const double *leg_shifts; /* [tangents][legs]: how fast the logarithm of each quantity changes */
    double *figures;        /* [LP_FIGURES + tangents + tallies] */
    ptrdiff_t region_count, table_count;
    const double *region_times, *table_times;
    int regions_a_row;
    lp_region *regions; /* [region_count][rows][regions_a_row]. The first that holds y counts */
    double *frames;     /* [table_count]: what to add to a node to get its y */
    double *tables;     /* [table_count][rows][nodes + 1]: the value of holding on; last, that after a default */
    lp_watch *watch;
} lp_request;

typedef struct {
    double work, room; /* nodes times steps times rows, with jumps counted as more; and a number of doubles */
} lp_size;

/* The regions that were recorded on some dates, and the rows that they lead to. */
typedef struct {
    ptrdiff_t dates;
    int row_count, series_count, regions_a_row;
    const lp_region *regions;
    const int32_t *held, *fewer;
} lp_strategy;

/* The tables that were recorded on some dates. */
typedef struct {
    ptrdiff_t dates;
    int row_count, node_count;
    double sign;
    const double *nodes, *frames, *tables;
} lp_tables;

typedef struct {
    lp_size (*plan)(const lp_holding *, lp_request *);
    /* `room` is zeroed. */
    void (*solve)(const lp_holding *, const lp_request *, double *room);
    /* Along one path from `row`: on each date the row after its expiries, which `expiries[date][row]` gives, and then
     * the row after its exercise. */
    void (*exercise)(const lp_strategy *, const int32_t *expiries, int row, const double *y, int32_t *rows);
    /* For each series and each count of its blocks exercised from 1 on, where a holder of `row` exercises so many on
     * one date. `edges` is [blocks][LP_SHOWN_EDGES], and starts infinite. */
    void (*block_edges)(const lp_strategy *, const lp_series *, ptrdiff_t date, int row, double *edges);
    /* Along one path, the value of each date's row and its derivative in y. */
    void (*look_up)(const lp_tables *, const double *y, const int32_t *rows, double *values, double *slopes);
} lp_american_kernels;

LP_AT_EVERY_LEVEL(lp_american_kernels, lp_american)
