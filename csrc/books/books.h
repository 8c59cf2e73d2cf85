/* The books of given paths, kept under several bands at once, so that a hedge is computed only once. */
#pragma once
#include "../kernels.h"
#include "../levels.h"

/* An array of any layout. Strides count doubles, and are 0 along an axis that is shared. */
typedef struct {
    const double *data;
    int64_t date, band, path, asset;
} lp_grid;

/* A band's accounts for LP_PAD paths lie together: gains, turnover, and then for each asset its holding and the cash
 * traded in it, grown to maturity. The accounts are laid out as (paths / LP_PAD, bands, 2 + 2 assets, LP_PAD). */
enum { LP_GAINS, LP_TURNOVER, LP_HELD, LP_TRADED };

typedef struct {
    int64_t paths, bands, assets; /* any counts */
    int edge, futures;
    lp_grid prices, times, growth; /* by date, from the first of the paths' dates */
    lp_grid costs;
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
