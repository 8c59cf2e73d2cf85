/* Chebyshev series on [-1, 1], and the memory that they and the grids live in. */
#pragma once
#include <math.h>

#include "average.h"
#include "extremes.h"
#include "vmath.h"

/* `count` things of a type, on a cache line; NULL if the room is used up. */
#define TAKE(room, type, count) ((type *)take(room, (double)(count) * sizeof(type)))

INLINE void *take(lp_room *room, double bytes) {
    char *start = room->next + (-(uintptr_t)room->next & 63);
    if (!(bytes <= (double)(room->end - start))) return NULL;
    room->next = start + (size_t)bytes;
    return start;
}

/* at[j][k] is T_k at node j. The nodes rise, and are the roots of T_LP_SERIES. */
typedef struct { double nodes[LP_SERIES], at[LP_SERIES][LP_SERIES]; } chebyshev;

static void make_chebyshev(chebyshev *c) {
    for (int j = 0; j < LP_SERIES; j++) {
        double t = c->nodes[j] = -cos(3.141592653589793 * (j + 0.5) / LP_SERIES);
        c->at[j][0] = 1, c->at[j][1] = t;
        for (int k = 2; k < LP_SERIES; k++) c->at[j][k] = 2 * t * c->at[j][k - 1] - c->at[j][k - 2];
    }
}

/* The series through `values` at the nodes. One value is taken out first, so that rounding follows their spread. */
static void interpolate(const chebyshev *c, const double *values, double *series) {
    double level = values[LP_SERIES / 2];
    for (int k = 0; k < LP_SERIES; k += LANES) {
        vd sum = ZERO;
        for (int j = 0; j < LP_SERIES; j++) sum = v_fma(v_load(c->at[j] + k), v_set(values[j] - level), sum);
        v_store(series + k, sum * (2.0 / LP_SERIES));
    }
    series[0] = level + series[0] / 2;
}

/* The derivative by a variable of which [-1, 1] spans `width`. */
static void differentiate(const double *series, double width, double *out) {
    double next = 0, after = 0;
    out[LP_SERIES - 1] = 0;
    for (int k = LP_SERIES - 1; k > 0; k--) {
        out[k - 1] = after + 4 * k * series[k] / width;
        after = next, next = out[k - 1];
    }
    out[0] /= 2;
}

/* Clenshaw's recurrence. */
INLINE vd series_at(const double *series, vd t) {
    vd next = ZERO, after = ZERO, twice = t + t;
#pragma GCC unroll 16
    for (int k = LP_SERIES - 1; k > 0; k--) {
        vd here = v_fma(twice, next, series[k] - after);
        after = next, next = here;
    }
    return v_fma(t, next, series[0] - after);
}
