/* The payoff H as a function of the average A, in pieces on each of which it is smooth. */
#pragma once
#include <stdlib.h>

#include "kernels.h"
#include "rounding.h"
#include "series.h"

/* For low < A <= the next piece's low, H = cash + slope A + a series in (A - middle)/half. */
typedef struct {
    double low, cash, slope;
    double least_beyond; /* the least H at the ends of all later pieces */
    double middle, half, *series; /* the series is NULL where there is no Custom leg */
} piece;

typedef struct { int64_t pieces; piece *piece; } payoff; /* one more piece, at infinity, ends the list */

INLINE vd paid(const piece *p, vd average) {
    vd linear = v_fma(v_set(p->slope), average, v_set(p->cash));
    return p->series ? linear + series_at(p->series, v_clamp((average - p->middle) / p->half, -ONE, ONE)) : linear;
}

INLINE const piece *piece_at(const payoff *h, double average) {
    int64_t low = 0;
    for (int64_t high = h->pieces - 1; low < high;) {
        int64_t middle = (low + high + 1) / 2;
        if (h->piece[middle].low < average) low = middle;
        else high = middle - 1;
    }
    return h->piece + low;
}

static int by_size(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void add_legs(const lp_average *a, piece *p) {
    double gross = 0;
    for (int64_t leg = 0; leg < a->legs; leg++) {
        double quantity = a->quantities[leg], strike = a->strikes[leg], before = p->slope;
        int above = p->low >= strike;
        switch (a->kinds[leg]) {
        case LP_STOCK: p->slope += quantity; break;
        case LP_CASH: p->cash += quantity; break;
        case LP_PUT: if (!above) p->slope -= quantity, p->cash += quantity * strike; break;
        case LP_CALL: if (above) p->slope += quantity, p->cash -= quantity * strike; break;
        case LP_DIGITAL_PUT: if (!above) p->cash += quantity; break;
        default: if (above) p->cash += quantity;
        }
        gross += __builtin_fabs(p->slope - before);
    }
    p->slope = without_rounding(p->slope, gross, a->legs);
}

static void add_functions(const lp_average *a, int64_t panel, piece *p) {
    const lp_fitted *f = &a->fitted;
    p->half = (f->edges[panel + 1] - f->edges[panel]) / 2, p->middle = f->edges[panel] + p->half;
    memset(p->series, 0, LP_SERIES * sizeof(double));
    for (int64_t function = 0; function < f->functions; function++) {
        const double *series = f->series + (panel * f->functions + function) * LP_SERIES;
        for (int k = 0; k < LP_SERIES; k++) p->series[k] += a->quantities[a->legs + function] * series[k];
    }
}

static int make_payoff(const lp_average *a, payoff *h, lp_room *room) {
    const lp_fitted *f = &a->fitted;
    int64_t count = 1, most = a->legs + f->panels + 2, panel = 0;
    double *cuts = TAKE(room, double, most), *series = TAKE(room, double, f->functions ? most * LP_SERIES : 0);
    if (!cuts || !series || !(h->piece = TAKE(room, piece, most + 1))) return 0;
    cuts[0] = 0;
    for (int64_t leg = 0; leg < a->legs; leg++)
        if (a->kinds[leg] >= LP_PUT) cuts[count++] = a->strikes[leg];
    for (int64_t edge = 0; f->functions && edge <= f->panels; edge++) cuts[count++] = f->edges[edge];
    qsort(cuts, (size_t)count, sizeof(double), by_size);

    h->pieces = 0;
    for (int64_t i = 0; i < count; i++) {
        if (i && cuts[i] == cuts[i - 1]) continue;
        piece *p = h->piece + h->pieces++;
        *p = (piece){.low = cuts[i]};
        add_legs(a, p);
        if (!f->functions) continue;
        while (panel + 1 < f->panels && f->edges[panel + 1] <= p->low) panel++;
        p->series = series + i * LP_SERIES;
        add_functions(a, panel, p);
    }
    h->piece[h->pieces].low = h->piece[h->pieces - 1].least_beyond = INFINITY;
    for (piece *p = h->piece + h->pieces - 1; p > h->piece; p--) {
        vd cut = v_set(p->low);
        p[-1].least_beyond = smaller(p->least_beyond, smaller(paid(p - 1, cut)[0], paid(p, cut)[0]));
    }
    return 1;
}

/* The least H for any A from `average` up. A falling last piece has none, and is valued only where kappa is zero. */
INLINE double least_from(const payoff *h, double average) {
    const piece *p = piece_at(h, average);
    return smaller(paid(p, v_set(average))[0], p->least_beyond);
}

/* H, and its first two derivatives by A. */
static void paid_with_slopes(const payoff *h, double average, double *out) {
    const piece *p = piece_at(h, average);
    out[0] = paid(p, v_set(average))[0], out[1] = p->slope, out[2] = 0;
    if (!p->series) return;
    double first[LP_SERIES], second[LP_SERIES];
    vd t = v_clamp(v_set((average - p->middle) / p->half), -ONE, ONE);
    differentiate(p->series, 2 * p->half, first);
    differentiate(first, 2 * p->half, second);
    out[1] += series_at(first, t)[0], out[2] = series_at(second, t)[0];
}
