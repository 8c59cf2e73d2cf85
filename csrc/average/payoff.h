/* The payoff H as a function of the average A, in pieces on each of which it is smooth. */
#pragma once
#include <stdlib.h>

#include "law.h"
#include "legs.h"
#include "rounding.h"

/* For low < A <= the next piece's low, H = cash + slope A + a series in ln A, which is constant beyond its range. */
typedef struct {
    double low, cash, slope;
    double least_beyond;               /* the least H at any later end of a piece, or node of this or a later series */
    double log_low, log_high, *series; /* the series is NULL where there is no Custom leg */
} piece;

typedef struct { int64_t pieces; piece *piece; } payoff; /* one more piece, at infinity, ends the list */

INLINE vd paid(const piece *p, vd average) {
    vd linear = v_fma(v_set(p->slope), average, v_set(p->cash));
    if (!p->series) return linear;
    vd t = chebyshev_place(p->log_low, p->log_high, v_log(v_clamp(average, v_set(1e-300), v_set(1e300))));
    return linear + chebyshev_sum(p->series, v_clamp(t, -ONE, ONE));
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

INLINE double end_of_function(const lp_function *f) { return exp(f->pieces[f->count - 1].high); }

/* The legs' cash and slopes. The line beyond a function's last piece is a call struck at that piece's end. */
static void add_lines(const lp_average *a, piece *p) {
    double gross = 0;
    for (int64_t leg = 0; leg < a->legs; leg++) {
        lp_shape shape = lp_shape_of(a->kinds[leg]);
        double quantity = a->quantities[leg], strike = shape.has_strike ? a->strikes[leg] : 0;
        if (a->kinds[leg] == LP_CUSTOM)
            shape.shares = a->functions[leg].line, strike = end_of_function(a->functions + leg);
        if ((p->low >= strike) != shape.above) continue;
        p->slope += quantity * shape.shares, p->cash += quantity * (shape.cash - shape.shares * strike);
        gross += fabs(quantity * shape.shares);
    }
    p->slope = without_rounding(p->slope, gross, a->legs);
}

/* The sum of the functions, as one series. No piece of theirs ends inside p, so the fit is exact. Returns the least H
 * at the nodes. */
static double add_functions(const lp_average *a, const chebyshev *c, piece *p) {
    double values[LP_TERMS], least = INFINITY;
    p->log_high = log(between(p[1].low, 1e-299, 1e300));
    p->log_low = smaller(log(between(p->low, 1e-300, 1e299)), p->log_high - 1e-15 * (1 + fabs(p->log_high)));
    double middle = (p->log_low + p->log_high) / 2;
    for (int j = 0; j < LP_TERMS; j += LANES) {
        vd x = v_fma(v_load(c->nodes + j), v_set(p->log_high - middle), v_set(middle)), sum = ZERO;
        for (int64_t leg = 0; leg < a->legs; leg++) {
            if (a->kinds[leg] != LP_CUSTOM) continue;
            const lp_piece *own = lp_piece_at(a->functions + leg, middle);
            vd t = v_clamp(chebyshev_place(own->low, own->high, x), -ONE, ONE);
            sum = v_fma(v_set(a->quantities[leg]), chebyshev_sum(own->series, t), sum);
        }
        v_store(values + j, sum);
        least = smaller(least, -v_largest(-v_fma(v_set(p->slope), v_exp(x), sum + p->cash)));
    }
    chebyshev_fit(c->fit, values, p->series);
    return least;
}

/* 0, the strikes, and the ends of the functions' pieces, rising. NULL if there is no room. */
static double *cuts_of(const lp_average *a, int64_t *count, lp_scratch *room) {
    int64_t most = 1 + a->legs;
    for (int64_t leg = 0; leg < a->legs; leg++) most += a->functions[leg].count;
    double *cuts = TAKE(room, double, most);
    if (!cuts) return NULL;
    cuts[0] = 0, *count = 1;
    for (int64_t leg = 0; leg < a->legs; leg++) {
        const lp_function *f = a->functions + leg;
        if (lp_shape_of(a->kinds[leg]).has_strike) cuts[(*count)++] = a->strikes[leg];
        for (int k = 0; k < f->count; k++) cuts[(*count)++] = exp(f->pieces[k].low);
        if (f->count) cuts[(*count)++] = end_of_function(f);
    }
    qsort(cuts, (size_t)*count, sizeof(double), by_size);
    return cuts;
}

/* At a far strike cash and slope cancel, and what rounding leaves of them would pass for a great loss. */
INLINE double paid_at_end(const piece *p, double end) {
    return without_rounding(paid(p, v_set(end))[0], fabs(p->cash) + fabs(p->slope * end), 8);
}

static int make_payoff(const lp_average *a, const chebyshev *c, payoff *h, lp_scratch *room) {
    int64_t count = 0;
    double *cuts = cuts_of(a, &count, room), *series = TAKE(room, double, a->has_functions ? count * LP_TERMS : 0);
    if (!(h->piece = TAKE(room, piece, count + 1))) return 0;
    h->pieces = 0;
    for (int64_t i = 0; i < count; i++)
        if (!i || cuts[i] != cuts[i - 1]) h->piece[h->pieces++] = (piece){.low = cuts[i]};
    piece *last = h->piece + h->pieces - 1;
    last[1].low = INFINITY;
    double least = INFINITY;
    for (piece *p = last; p >= h->piece; p--) {
        if (lp_is_stopped(room->watch, (a->has_functions ? 100.0 : 3.0) * (double)a->legs)) return 0;
        add_lines(a, p);
        p->series = a->has_functions ? series + (p - h->piece) * LP_TERMS : NULL;
        double inside = p->series ? add_functions(a, c, p) : INFINITY;
        if (p < last) least = smaller(smaller(least, inside), paid_at_end(p, p[1].low));
        p->least_beyond = least;
        least = smaller(least, paid_at_end(p, p->low));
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
    if (!p->series || !(average > 0)) return;
    /* With x = ln A: dH/dA = (dH/dx)/A, and d2H/dA2 = (d2H/dx2 - dH/dx)/A^2. */
    jet by_log = chebyshev_jet(p->series, p->log_low, p->log_high, log(average));
    out[1] += by_log.slope / average, out[2] = (by_log.curvature - by_log.slope) / average / average;
}
