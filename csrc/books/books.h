/* The books of given paths, kept under several bands at once, so that a hedge is computed only once. */
#pragma once
#include "../kernels.h"
#include "../levels.h"

/* An array of any layout. Strides count doubles, and are 0 along an axis that is shared. */
typedef struct {
    const double *data;
    int64_t date, band, path, asset;
} lp_grid;

/* A band's accounts for LP_PAD paths lie together, as (paths / LP_PAD, bands, LP_HELD + 2 assets, LP_PAD). */
enum {
    LP_GAINS,        /* after costs, in money at maturity */
    LP_TURNOVER,
    LP_MARGIN,       /* what the holdings have gained so far, before interest and costs */
    LP_WORST_MARGIN, /* the lowest that it has been */
    LP_ROLLED,       /* the trades that offset each other on the dates of rolls, grown to maturity */
    LP_GROSS, LP_NET, /* the sum of one date's trades, without and with their signs */
    LP_HELD, LP_TRADED /* for each asset: its holding, and the cash traded in it, grown to maturity */
};

typedef struct {
    int64_t paths, bands, assets; /* any counts */
    int edge, futures;
    lp_grid prices, times, growth; /* by date, from the first of the paths' dates */
    lp_grid costs;
    /* With `contracts`, an asset is a column that one dated future after another takes. By date: what the step makes
     * of a unit of cash in it; whether its contract has just been left, and must be sold; whether the date has a roll. */
    int contracts;
    lp_grid returns, left, rolls;
    const double *lots;            /* units in a lot of each asset, or 0 */
    const double *half_widths;     /* (paths / LP_PAD, bands, LP_PAD) */
    const double *scaled;          /* for each band, nonzero if its half-width is a multiple of the date's `scales` */
    double *accounts;
    double *record;                /* NULL, or (steps, bands, 1 + assets, padded paths): gains so far, and holdings */
} lp_books;

typedef struct {
    /* Trade on `dates` dates from `first` on, and hold to the next. `targets` and `scales` start at `first`. */
    void (*follow)(const lp_books *, int64_t first, int64_t dates, const lp_grid *targets, const lp_grid *scales);
} lp_books_kernels;

LP_AT_EVERY_LEVEL(lp_books_kernels, lp_books)
