/* The exposure of a long stock along paths, in closed form up to a fitted factor. */
#pragma once
#include "../kernels.h"
#include "../levels.h"

/* An array of (dates, paths) in any layout. Strides count doubles, and are 0 along an axis that is shared. */
typedef struct {
    const double *data;
    int64_t date, path;
} lp_sheet;

enum {
    LP_SPOTS,
    LP_TIME_LEFT,
    LP_QUANTITY,
    LP_KAPPA,      /* the risk aversion times the share of the variance that cannot be hedged */
    LP_LOG_DRIFT,  /* of ln(spot) a year, under the minimal measure */
    LP_VARIANCE,   /* a year */
    LP_DISCOUNT,   /* the rate */
    LP_SHEETS
};

typedef struct {
    /* spot * d price / d spot into out[dates][paths], or NaN outside the fit. Returns whether there is any NaN. */
    int (*of_stock)(const lp_sheet *sheets, int64_t dates, int64_t paths, double *out);
} lp_exposure_kernels;

LP_AT_EVERY_LEVEL(lp_exposure_kernels, lp_exposure)
