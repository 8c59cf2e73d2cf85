/* Slopes such as 0.1 + 0.2 - 0.3 are flat. What rounding leaves of them, a distant spot would magnify into a loss. */
#pragma once
#include "simd.h"

/* The most that rounding leaves of a sum of so many terms, as a share of the sum of their sizes. */
INLINE double rounding_of(int64_t terms) { return (terms > 4 ? terms : 4) * 0x1p-52; }

INLINE double without_rounding(double sum, double gross, int64_t terms) {
    return __builtin_fabs(sum) <= rounding_of(terms) * gross ? 0 : sum;
}
