/* The kernels for claims on several dates, as one unit. It is compiled once for each instruction set. */
#include "hermite.h"
#include "minima.h"
#include "passes.h"
#include "tranches.h"

const lp_dates_kernels LP_AT_THIS_LEVEL(lp_dates) = {
    .value = exact_value,
    .solve = solve_widely,
    .read = read_places,
    .tranches = price_tranches,
    .follow_stock = follow_stock,
    .deterministic = deterministic_value,
};
