/* What is paid one for one: stock, and averages of it. Three ways give the same sums, each where it is quickest. */
#pragma once
#include "rows.h"

INLINE void deposit_linear(const rows *r, int64_t at, run own, vd value, vd by_drift) {
    vd forward = forward_of(r, at, own);
    deposit(r, at, own, forward * value, forward * by_drift);
    if (r->marks) add_to(r->marks + at, forward * value);
}

/* One by one, from `first` up to `end`, in some lanes. */
static void follow_each(market m, const fixings *f, const dates *d, int64_t first, int64_t end, vm lanes,
                        const rows *r) {
    vd g = ZERO, scale = d->spot * d->growth;
    for (int64_t i = first; i < end;) {
        const run own = r->runs[i];
        vd sum = ZERO, by_drift = ZERO;
        for (; i < own.end && i < end; i++) {
            g = next_memory(m, f, d, i, first, g);
            vd value = v_keep(v_lt(d->number, v_set(f->fixed_on[i])), f->weight[i] * v_exp(log_growth(f, d, i, g)));
            sum += value, by_drift = v_fma(value, g, by_drift);
        }
        deposit_linear(r, d->at, own, v_keep(lanes, scale * sum), v_keep(lanes, scale * by_drift));
    }
}

/* The fixings' weights, each times the part of its forecast that belongs to it. */
INLINE void weigh_fixings(const fixings *f, int64_t first, int64_t end, double *values) {
    for (int64_t i = first; i < end; i += LANES)
        v_store(values + i, v_load(f->weight + i) * v_exp(v_load(f->level + i)));
}

/* Where y is always 0, each date has one factor for all that is pending, which is a running sum of `values`.
 * `scales` has those factors, `past` is the first date's `dates.first`, and `pending` is room for a ROW. */
static void follow_sums(const fixings *f, int64_t first, int64_t end, double past, int64_t count, const double *scales,
                        const double *values, double *restrict pending, const rows *r) {
    const double *fixed_on = f->fixed_on;
    for (run own; first < end; first = own.end) {
        own = r->runs[first];
        const int64_t last = (int64_t)(fixed_on[own.end - 1] - past), live = last < count ? last : count;
        double sum = 0;
        v_store(pending + live, ZERO);
        for (int64_t i = own.end - 1, at = live; i >= first; i--) {
            const int64_t before = i > first ? (int64_t)(fixed_on[i - 1] - past) : 0;
            for (sum += values[i]; at > before;) pending[--at] = sum;
        }
        for (int64_t at = 0; at < live; at += LANES)
            deposit_linear(r, at, own, v_load(scales + at) * v_load(pending + at), ZERO);
    }
}

/* Under reversion, G = (1 - e) / reversion with e = exp(-reversion (T - t)), so a forecast is a number for T times
 * exp(a + be + ce^2). That has a power series in e, whose coefficients obey (n + 1) s[n + 1] = b s[n] + 2c s[n - 1].
 * A run of fixings then needs only the sums of its values times the powers of e, as seen from its first fixing.
 * Within these bounds on b and c, which are about the gap and half its variance, the series is within 2e-9. */
enum { POWERS = 16 };
#define MOST_B 1.0
#define MOST_C 0.08

/* Those sums, for what is left of its run from each fixing on. */
static void sum_powers(market m, const fixings *f, int64_t first, int64_t end, const double *values, const rows *r,
                       double *restrict sums) {
    vd sum[POWERS / LANES] = {0}, kept[POWERS / LANES] = {0};
    double step = -1;
    for (int64_t i = end - 1; i >= first; i--) {
        const int is_last = i + 1 == r->runs[i].end;
        if (!is_last && !(__builtin_fabs(f->step[i + 1] - step) <= 1e-12 * step)) { /* most steps are alike */
            step = f->step[i + 1];
            double power = 1, share = 1 - m.reversion * step;
            for (int n = 0; n < POWERS; n++, power *= share) kept[n / LANES][n % LANES] = power > 1e-100 ? power : 0;
        }
#pragma GCC unroll 8
        for (int k = 0; k < POWERS / LANES; k++) {
            sum[k] = is_last ? v_set(values[i]) : v_fma(sum[k], kept[k], v_set(values[i]));
            v_store(sums + i * POWERS + k * LANES, sum[k]);
        }
    }
}

static void follow_series(market m, const fixings *f, const dates *d, int64_t first, int64_t end, const double *sums,
                          const rows *r) {
    int64_t i = first;
    while (i < end && f->fixed_on[i] < d->first + LANES) i++;
    if (i > first) follow_each(m, f, d, first, i, M_ALL, r); /* these are past in some lanes */
    if (i == end) return;
    vd c = d->curve * m.lasting * m.lasting, b = -d->slope * m.lasting - 2 * c, series[POWERS - 1];
    vm served = v_le(v_abs(b), v_set(MOST_B)) & v_le(v_abs(c), v_set(MOST_C));
    if (m_any((vm)~served)) follow_each(m, f, d, i, end, (vm)~served, r);
    series[0] = ONE, series[1] = b;
#pragma GCC unroll 16
    for (int n = 2; n < POWERS - 1; n++) series[n] = v_fma(b * (1. / n), series[n - 1], c * (2. / n) * series[n - 2]);
    const vd scale = d->spot * d->growth * v_exp(d->level - b - c);
    for (run own; i < end; i = own.end) {
        own = r->runs[i];
        vd e = v_exp(v_at_least((d->time - f->time[i]) * m.reversion, -300)), value = ZERO, kept = ZERO;
#pragma GCC unroll 16
        for (int n = POWERS - 2; n >= 0; n--) {
            value = v_fma(value, e, series[n] * sums[i * POWERS + n]);
            kept = v_fma(kept, e, series[n] * sums[i * POWERS + n + 1]);
        }
        deposit_linear(r, d->at, own, v_keep(served, scale * value),
                       v_keep(served, scale * m.lasting * (value - e * kept)));
    }
}
