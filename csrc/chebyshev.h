/* Chebyshev series of LP_TERMS terms: sum of series[k] T_k(t), for t from -1 to 1. */
#pragma once
#include "function.h"
#include "simd.h"

/* Clenshaw's rule: with b_k = series[k] + 2t b_(k+1) - b_(k+2), the sum is series[0] + t b_1 - b_2. */
INLINE vd chebyshev_sum(const double *series, vd t) {
    vd twice = t + t, next = v_set(series[LP_TERMS - 1]), after = ZERO;
#pragma GCC unroll 16
    for (int k = LP_TERMS - 2; k > 0; k--) {
        vd here = v_fma(twice, next, series[k] - after);
        after = next, next = here;
    }
    return v_fma(t, next, series[0] - after);
}

/* t, for an x that runs from `low` to `high`. */
INLINE vd chebyshev_place(double low, double high, vd x) { return ((x - low) + (x - high)) * (1 / (high - low)); }

INLINE vd chebyshev_at(const double *series, double low, double high, vd x) {
    return chebyshev_sum(series, chebyshev_place(low, high, x));
}

/* The series of the derivative by an x that spans `width`: d_(k-1) = d_(k+1) + 4k series[k]/width, and d_0 is halved. */
INLINE void chebyshev_derivative(const double *series, double width, double *derivative) {
    double next = 0, after = 0, per_width = 4 / width;
    derivative[LP_TERMS - 1] = 0;
    for (int k = LP_TERMS - 1; k > 0; k--) {
        derivative[k - 1] = after + k * per_width * series[k];
        after = next, next = derivative[k - 1];
    }
    derivative[0] /= 2;
}

/* A value, and its first two derivatives. */
typedef struct { double value, slope, curvature; } jet;

/* At one x, which is first moved into the range. */
INLINE jet chebyshev_jet(const double *series, double low, double high, double x) {
    double first[LP_TERMS], second[LP_TERMS];
    vd t = v_clamp(chebyshev_place(low, high, v_set(x)), -ONE, ONE);
    chebyshev_derivative(series, high - low, first);
    chebyshev_derivative(first, high - low, second);
    return (jet){chebyshev_sum(series, t)[0], chebyshev_sum(first, t)[0], chebyshev_sum(second, t)[0]};
}

/* The series through `values` at some nodes, where fit[j][k] is what the value at node j adds to term k. One value is
 * taken out first, so that rounding follows their spread. */
INLINE void chebyshev_fit(const double fit[LP_TERMS][LP_TERMS], const double *values, double *series) {
    vd sums[LP_TERMS / LANES] = {0};
    double level = values[0];
    for (int j = 1; j < LP_TERMS; j++)
        for (int v = 0; v < LP_TERMS / LANES; v++)
            sums[v] = v_fma(v_load(fit[j] + v * LANES), v_set(values[j] - level), sums[v]);
    for (int v = 0; v < LP_TERMS / LANES; v++) v_store(series + v * LANES, sums[v]);
    series[0] += level;
}
