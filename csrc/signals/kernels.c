/* It is compiled once for each instruction set. Nothing is fused, so that all of them give the same tables. */
#include "signals.h"

#include "../simd.h"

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

const lp_signals_kernels LP_AT_THIS_LEVEL(lp_signals) = {.nodes = nodes, .fit = fit};
