/* Forecasts of the prices that a claim will fix. lambertprice/_model/forecast.py has the same in NumPy.
 *
 * Let x and y start at 0, and have the means X(t), Y(t) and the covariances Pxx, Pxy, Pyy at time t. Given the state
 * at t, and with G = G(T - t), the x of a later time T has
 *     the mean      x + X(T) - X(t) + G (y - Y(t)),
 *     the variance  Pxx(T) - Pxx(t) - 2G Pxy(t) - G^2 (Pyy(t) - the variance of y).
 * So the logarithm of its forecast is a number for T, plus a quadratic in G whose coefficients belong to t. */
#pragma once
#include "../vmath.h"
#include "neutral.h"

#define SLOWEST 1e-100    /* a reversion that stands in for 0, so that G needs no case of its own */
#define NO_REVERSION 1e-20

INLINE double entry(lp_by_path a, int64_t path, int64_t item, int64_t column) {
    return a.data[path * a.path + item * a.item + column * a.column];
}

/* Room for `count` numbers, and for a vector that begins at any of them. */
#define ROW(scratch, count) TAKE(scratch, double, (count) + LANES)

/* Some items of a path into a ROW. The last is repeated to its end. */
INLINE void copy_row(lp_by_path a, int64_t path, int64_t first, int64_t count, int64_t column, double *row) {
    const double *from = a.data + path * a.path + first * a.item + column * a.column;
    if (a.item == 1) memcpy(row, from, (size_t)count * sizeof *row);
    else for (int64_t i = 0; i < count; i++) row[i] = from[i * a.item];
    if (count) v_store(row + count, v_set(row[count - 1]));
}

typedef struct { double of[LP_COEFFICIENTS]; } coefficients;

INLINE coefficients piece_of(const lp_programme *p, int64_t path, int64_t piece) {
    coefficients c;
    for (int k = 0; k < LP_COEFFICIENTS; k++) c.of[k] = entry(p->pieces, path, piece, k);
    return c;
}

/* One path's market. */
typedef struct {
    const lp_programme *p;
    int64_t path;
    double reversion, lasting; /* and its reciprocal */
    int reverts;
    coefficients first;
} market;

INLINE market market_of(const lp_programme *p, int64_t path) {
    const double given = entry(p->reversion, path, 0, 0), reversion = given < SLOWEST ? SLOWEST : given;
    return (market){p, path, reversion, 1 / reversion, !(reversion < NO_REVERSION), piece_of(p, path, 0)};
}

/* G */
INLINE vd memory(market m, vd time) { return m.reverts ? v_expm1(time * -m.reversion) * -m.lasting : time; }

/* y. The last term keeps a NaN, which v_log would hide. */
INLINE vd added_drift(market m, vd state, vd spot, vd hedge_price) {
    vd ratio = spot / hedge_price;
    return m.reverts ? -m.reversion * (v_log(ratio) + state) + 0 * ratio : state;
}

typedef struct { vd interest, x, y, xx, xy, yy; } moments;

/* The same after a further time h. A missing coefficient counts only `inside` its piece. */
INLINE moments advanced(market m, moments s, coefficients c, vd h, vm inside) {
#define COEFFICIENT(column) v_keep(inside, v_set(c.of[column]))
    s.interest = v_fma(COEFFICIENT(LP_INTEREST), h, s.interest);
    s.x = v_fma(COEFFICIENT(LP_X_DRIFT), h, s.x);
    s.xx = v_fma(COEFFICIENT(LP_X_VARIANCE), h, s.xx);
    if (!m.reverts) return s;
    /* With e the share of the gap that is kept, `once` and `twice` are the integrals of e and of its square. */
    const double r = m.reversion;
    vd once = memory(m, h), twice = once * (1 - r / 2 * once), kept = 1 - r * once;
    vd drift = COEFFICIENT(LP_GAP_DRIFT), with = COEFFICIENT(LP_X_WITH_GAP), own = COEFFICIENT(LP_GAP_VARIANCE);
#undef COEFFICIENT
    s.x += once * s.y - drift * (h - once);
    s.y = kept * s.y - r * drift * once;
    s.xx += once * (2 * s.xy + once * s.yy) - 2 * with * (h - once) + own * (h - 2 * once + twice);
    s.xy = kept * (s.xy + once * s.yy) + r * (own * (once - twice) - with * once);
    s.yy = kept * kept * s.yy + r * r * own * twice;
    return s;
}

static moments moments_by_pieces(const market *m, vd time) {
    moments s = {ZERO, ZERO, ZERO, ZERO, ZERO, ZERO};
    const double *edges = m->p->edges;
    for (int64_t piece = 0; !piece || m_any(v_lt(v_set(edges[piece]), time)); piece++) {
        vd h = v_clamp(time - edges[piece], ZERO, v_set(edges[piece + 1] - edges[piece]));
        s = advanced(*m, s, piece_of(m->p, m->path, piece), h, piece ? v_lt(ZERO, h) : M_ALL);
    }
    return s;
}

INLINE moments moments_at(market m, vd time) {
    if (m.p->piece_count == 1) return advanced(m, (moments){ZERO, ZERO, ZERO, ZERO, ZERO, ZERO}, m.first, time, M_ALL);
    const market copy = m; /* so that `m` itself can stay in registers */
    return moments_by_pieces(&copy, time);
}

/* What the fixings have to themselves. */
typedef struct {
    double *time, *fixed_on;
    double *level;   /* X + Pxx / 2 */
    double *xx, *xy;
    double *step;    /* G of the time since the fixing before */
    double *weight;  /* of a linear one */
    int64_t *payment;
} fixings;

INLINE fixings take_fixings(lp_scratch *scratch, int64_t count) {
    double *rows[7];
    for (int k = 0; k < 7; k++) rows[k] = ROW(scratch, count);
    return (fixings){rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], TAKE(scratch, int64_t, count)};
}

/* Fills the rows for a path, after doing so for the path before. Returns the first linear fixing that is after the date
 * numbered `date`: those before it are left out, and so is every `step` without `steps`. */
static int64_t prepare_fixings(market m, double date, int steps, const fixings *rows) {
    const lp_programme own = *m.p, *p = m.p = &own; /* copies, which no store to a row can change */
    const fixings copy = *rows, *f = &copy;
    if (!m.path || p->fixing_times.path || p->fixed_on.path) {
        copy_row(p->fixing_times, m.path, 0, p->fixings, 0, f->time);
        copy_row(p->fixed_on, m.path, 0, p->fixings, 0, f->fixed_on);
        for (int64_t i = 0; i < p->linear_fixings; i++) f->payment[i] = (int64_t)entry(p->payment_of, m.path, i, 0);
    }
    int64_t first = 0;
    for (int64_t end = p->linear_fixings; first < end;) {
        int64_t middle = (first + end) / 2;
        if (f->fixed_on[middle] > date) end = middle;
        else first = middle + 1;
    }
    const int64_t own_market = p->pieces.path || p->reversion.path || p->drift_variances.path || p->weights.path;
    if (m.path && !(p->fixing_times.path || p->fixed_on.path || own_market)) return first;
    const lp_by_path weights = p->weights;
    for (int64_t i = first; i < p->linear_fixings; i++) f->weight[i] = entry(weights, m.path, f->payment[i], 0);
    for (int64_t i = first; i < p->fixings; i += LANES) {
        moments s = moments_at(m, v_load(f->time + i));
        v_store(f->level + i, v_fma(s.xx, v_set(0.5), s.x));
        v_store(f->xx + i, s.xx), v_store(f->xy + i, s.xy);
    }
    for (int64_t i = first + 1; steps && i < p->fixings; i += LANES)
        v_store(f->step + i, memory(m, v_at_least(v_load(f->time + i) - v_load(f->time + i - 1), 0)));
    return first;
}

/* The contract in which a fixing would be hedged, if every one could be held. */
INLINE int64_t contract_of(market m, const fixings *f, int64_t i) {
    return (int64_t)entry(m.p->fronts, m.path, (int64_t)f->fixed_on[i], 0);
}

/* Phi(-u) and phi(u) */
typedef struct { vd beyond, density; } normal;

INLINE normal normal_at(vd u) {
    vd bell = v_exp(-0.5 * u * u), tail = bell * v_scaled_tail(v_abs(u));
    return (normal){v_select(v_lt(u, ZERO), 1 - tail, tail), bell * INV_SQRT_2PI};
}
