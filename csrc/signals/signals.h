/* Fitting a hedge table's series: from exposures at Chebyshev nodes to the powers that lp_table holds.
 * And a basis's gap, by which a reverting spot is pulled, and moved to the spot at which its table is read. */
#pragma once
#include "../kernels.h"
#include "../levels.h"

enum { LP_NODES = 4 * LP_CELL };

typedef struct {
    /* For each row, the spots at which (S - centre)/(S + centre) is `edge` times each of LP_NODES `cosines`. */
    void (*nodes)(int64_t rows, const double *centres, const double *edges, const double *cosines, double *spots);
    /* Rows of LP_NODES values become rising powers, in place, through two square matrices. Trailing Chebyshev terms
     * that are at most `noise` times the first are dropped, and `terms` counts the rest. */
    void (*fit)(int64_t rows, const double *to_chebyshev, const double *to_powers, double noise, double *values,
                double *terms);
    /* Multiplies `out` by e^(shift + power gap), where gap = ln(spot/price) + offset. `shifts` may be NULL.
     * The count is at most LP_BLOCK. */
    void (*scale_by_gap)(int count, const double *spots, const double *prices, double power, double offset,
                         const double *shifts, double *out);
} lp_signals_kernels;

LP_AT_EVERY_LEVEL(lp_signals_kernels, lp_signals)
