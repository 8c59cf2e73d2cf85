/* It is compiled once for each instruction set. Tables are fitted with nothing fused, so all sets give the same. */
#include "signals.h"

#include "../vmath.h"

enum { VECTORS = LP_NODES / LANES };

static void nodes(int64_t rows, const double *centres, const double *edges, const double *cosines, double *spots) {
    for (int64_t row = 0; row < rows; row++)
        for (int i = 0; i < LP_NODES; i += LANES) {
            vd ratio = edges[row] * v_load(cosines + i);
            v_store(spots + row * LP_NODES + i, centres[row] * (1 + ratio) / (1 - ratio));
        }
}

/* The first `count` of `weights` times as many rows of `matrix`, summed in order. `out` may be `weights`. */
INLINE void combine(int count, const double *weights, const double *matrix, double *out) {
    vd sums[VECTORS] = {0};
    for (int n = 0; n < count; n++) {
#pragma GCC unroll 16
        for (int v = 0; v < VECTORS; v++) sums[v] += weights[n] * v_load(matrix + n * LP_NODES + v * LANES);
    }
    for (int v = 0; v < VECTORS; v++) v_store(out + v * LANES, sums[v]);
}

static void fit(int64_t rows, const double *to_chebyshev, const double *to_powers, double noise, double *values,
                double *terms) {
    for (int64_t row = 0; row < rows; row++, values += LP_NODES) {
        combine(LP_NODES, values, to_chebyshev, values);
        int count = LP_NODES;
        while (count && __builtin_fabs(values[count - 1]) <= noise * __builtin_fabs(values[0])) count--;
        combine(count, values, to_powers, values);
        terms[row] = count ? count : 1;
    }
}

/* In two passes, since one would be bound by its latency. */
static void scale_by_gap(int count, const double *spots, const double *prices, double power, double offset,
                         const double *shifts, double *out) {
    double exponents[LP_BLOCK];
    for (int i = 0; i < count; i += LANES) {
        vd shift = shifts ? v_load(shifts + i) : ZERO;
        if (power) {
            vd ratio = v_clamp(v_load(spots + i) / v_load(prices + i), v_set(1e-300), v_set(1e300));
            shift += power * (v_log(ratio) + offset) + 0 * ratio; /* the last term passes a NaN on */
        }
        v_store(exponents + i, shift);
    }
    for (int i = 0; i < count; i += LANES) v_store(out + i, v_load(out + i) * v_exp(v_load(exponents + i)));
}

const lp_signals_kernels LP_AT_THIS_LEVEL(lp_signals) = {.nodes = nodes, .fit = fit, .scale_by_gap = scale_by_gap};
