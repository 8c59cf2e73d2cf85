/* Following what the solver recorded: which blocks are exercised at a spot, and what the rest are worth. */
#pragma once
#include "grid.h"
#include "polynomial.h"

/* The row that is left once the holder has exercised all that she will at y. `next`, if given, is lowered to the next y
 * at which that may change. A y that is infinite lies in a region without end. */
INLINE int row_after(const lp_strategy *strategy, ptrdiff_t date, int row, double y, double *next) {
    for (int k = 0; k < strategy->regions_a_row; k++) {
        const lp_region region = strategy->regions[(date * strategy->row_count + row) * strategy->regions_a_row + k];
        if (region.low == INFINITY) break;
        if (next) *next = smaller(*next, y < region.low ? region.low : y < region.high ? region.high : INFINITY);
        if (region.low <= y && (y < region.high || region.high == INFINITY))
            row = strategy->fewer[row * strategy->series_count + (int)region.series], k = -1;
    }
    return row;
}

static void exercise(const lp_strategy *strategy, const int32_t *expiries, int row, const double *y, int32_t *rows) {
    for (ptrdiff_t date = 0; date < strategy->dates; date++)
        rows[date] = row = row_after(strategy, date, expiries[date * strategy->row_count + row], y[date], NULL);
}

static void block_edges(const lp_strategy *strategy, const lp_series *series, ptrdiff_t date, int row, double *edges) {
    const int32_t *held = strategy->held + row * strategy->series_count, *was = held;
    for (double y = -INFINITY, next; y < INFINITY; y = next) {
        next = INFINITY;
        const int32_t *left = strategy->held + row_after(strategy, date, row, y, &next) * strategy->series_count;
        for (int k = 0; k < strategy->series_count; k++) {
            const int fewer = left[k] < was[k] ? left[k] : was[k], more = left[k] + was[k] - fewer;
            for (int blocks = more; blocks > fewer; blocks--) {
                double *ends = edges + (int)(series[k].first + series[k].blocks - blocks) * LP_SHOWN_EDGES;
                int shown = 0;
                while (shown < LP_SHOWN_EDGES && ends[shown] < INFINITY) shown++;
                if (shown < LP_SHOWN_EDGES) ends[shown] = y;
            }
        }
        was = left;
    }
}

/* By the cubic through four nodes. Beyond the grid a value is linear in the spot, unless it has died away. */
static void look_up(const lp_tables *recorded, const double *y, const int32_t *rows, double *values, double *slopes) {
    const double *nodes = recorded->nodes, sign = recorded->sign;
    const int count = recorded->node_count;
    for (ptrdiff_t date = 0; date < recorded->dates; date++) {
        const double *row = recorded->tables + (date * recorded->row_count + rows[date]) * (count + 1);
        const double x = y[date] - recorded->frames[date], within = between(x, nodes[0], nodes[count - 1]);
        const int start = cell_of(nodes + 1, count - 2, within);
        const jet at = polynomial_at(nodes + start, row + start, 4, within);
        const int has_died = x < within && fabs(row[0]) < 1e-9 * fabs(row[count - 1]) && sign < 0;
        const double rise = x == within ? 0 : expm1(sign * (x - within));
        values[date] = has_died ? 0 : at.value + sign * at.slope * rise;
        slopes[date] = has_died ? 0 : at.slope * (1 + rise);
        if (sign * x == -INFINITY) values[date] = row[count], slopes[date] = 0;
    }
}
