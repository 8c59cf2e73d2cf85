/* Options, on one price or on a mean.
 *
 * An option on a mean is valued on what the geometric mean of its pending prices tells of it (Curran, 1994). With Z
 * that mean's logarithm, standardised, price i has the forecast f_i and the covariance b_i = b + d_i with Z, where b is
 * the mean of the b_i under the weights f_i. With u = Z - b, and k2 and k3 the moments of the d_i,
 *     ln E[sum | Z] = ln sum(f) + bu + b^2/2 + k2 (u^2 - 1)/2 + k3 (u^3 - 3u)/6.
 * A call is exercised beyond the u at which that meets its strike, so price i has the exposure f_i Phi(d_i - u), which
 * is taken to third order in d_i. For one price every d_i is 0, and this is Black's formula. */
#pragma once
#include "../legs.h"
#include "rows.h"

/* The law of what is pending of a mean. */
typedef struct { vd known, forecast, deviation, k2, k3; } law;

/* The u at which the mean meets a strike, and the slope of the pending sum's logarithm there. */
INLINE vd meeting(law l, vd left_to_meet, int averaged, vd *slope) {
    vd wanted =
        v_log(v_clamp(left_to_meet / l.forecast, v_set(1e-300), v_set(1e300))) - 0.5 * l.deviation * l.deviation;
    vd u = v_clamp(wanted / l.deviation, v_set(-1e3), v_set(1e3));
    *slope = l.deviation;
    for (int step = 0; averaged && step < 2; step++) { /* Newton's. The series holds only where the density counts */
        vd near = v_clamp(u, v_set(-6), v_set(6)), square = near * near;
        vd excess = 0.5 * l.k2 * (square - 1) + l.k3 * (1. / 6) * near * (square - 3);
        *slope = v_max(0.5 * l.deviation, l.deviation + l.k2 * near + 0.5 * l.k3 * (square - 1));
        u = v_clamp(u - (v_fma(l.deviation, u, excess) - wanted) / *slope, v_set(-1e3), v_set(1e3));
    }
    return u;
}

/* What an option's legs are worth, if `valued`. Price i's exposure over f_i is the cubic `delta` in d_i. */
INLINE vd value_legs(market m, const lp_option *option, law l, int averaged, int valued, vd *delta) {
    vd value = ZERO;
    for (int k = 0; k < 4; k++) delta[k] = ZERO;
    for (int64_t leg = option->first_leg; leg < option->end_leg; leg++) {
        const lp_shape shape = lp_shape_of((int)m.p->kinds[leg]);
        const double quantity = entry(m.p->leg_terms, m.path, leg, 0), strike = entry(m.p->leg_terms, m.path, leg, 1);
        const double shares = quantity * shape.shares, cash = quantity * shape.cash, side = shape.above ? 1 : -1;
        if (!shape.has_strike) {
            delta[0] += shares, value += shares * (l.known + l.forecast) + cash;
            continue;
        }
        vd slope, left = strike - l.known, u = meeting(l, left, averaged, &slope) + 0 * left; /* v_log hides a NaN */
        normal n = normal_at(side * u);
        vd second = u * u - 1, edge = side * n.density;
        if (shape.shares) {
            vd term = shares * edge;
            delta[0] += shares * n.beyond, delta[1] += term;
            delta[2] += 0.5 * u * term, delta[3] += (1. / 6) * second * term;
            value += l.forecast * (shares * n.beyond + term * (0.5 * u * l.k2 + (1. / 6) * second * l.k3));
        } else {
            vd term = v_keep(v_lt(ZERO, n.density), cash * edge / (left * slope));
            delta[0] += term, delta[1] += u * term;
            delta[2] += 0.5 * second * term, delta[3] += (1. / 6) * u * (second - 2) * term;
        }
        if (valued) value += (cash - shares * left) * normal_at(side * (u + l.deviation)).beyond;
    }
    return value;
}

/* Of an option's pending prices: the sum of their forecasts, and of the prices that are fixed in some lanes only; the
 * variance of the sum of their logarithms; and under the forecasts' weights, the mean and the next two central moments
 * of each logarithm's covariance with that sum. */
typedef struct { vd forecast, fixed, variance, mean, second, third; } pending_sums;

typedef struct {
    /* For each of the options' fixings: its price once that is fixed, the sum of those before it in its option, and
     * the sum of G from it to those after it. */
    double *price, *before, *ahead;
    vd *forecast, *memory, *covariance; /* room for the fixings of one option */
    pending_sums *at_start;             /* each option's, at time 0 and a spot of 1. NULL if they will not serve */
} option_rows;

static pending_sums sum_pending(market m, const fixings *f, const option_rows *o, const dates *d, int64_t first,
                                int64_t end, const rows *r) {
    /* `earlier_x` and `earlier_y` are the covariances of a fixing's x and y with the sum of the x's before it. */
    vd g = ZERO, earlier_x = ZERO, earlier_y = ZERO;
    pending_sums s = {ZERO, ZERO, ZERO, ZERO, ZERO, ZERO};
    for (int64_t i = first; i < end;) {
        vd scale = d->spot * forward_of(r, d->at, r->runs[i]);
        for (int64_t stop = r->runs[i].end; i < stop; i++) {
            vm pending = v_lt(d->number, v_set(f->fixed_on[i]));
            g = next_memory(m, f, d, i, first, g);
            vd moved = v_fma(g, d->yy, d->xy), forecast = v_keep(pending, scale * v_exp(log_growth(f, d, i, g)));
            vd xx = v_keep(pending, f->xx[i] - v_fma(g, moved + d->xy, d->xx));
            vd xy = v_keep(pending, f->xy[i] - (1 - m.reversion * g) * moved);
            if (i > first)
                earlier_x = v_fma(earlier_y, v_set(f->step[i]), earlier_x), earlier_y *= 1 - m.reversion * f->step[i];
            vd covariance = v_fma(xx, v_set((double)(end - i)), v_fma(xy, v_set(o->ahead[i]), earlier_x));
            earlier_x += xx, earlier_y += xy, s.variance += covariance;
            s.fixed += v_keep((vm)~pending, v_set(o->price[i]));
            vd once = forecast * covariance, twice = once * covariance;
            s.forecast += forecast, s.mean += once, s.second += twice, s.third = v_fma(twice, covariance, s.third);
            o->forecast[i - first] = forecast, o->memory[i - first] = g, o->covariance[i - first] = covariance;
        }
    }
    vd inverse = 1 / v_at_least(s.forecast, 1e-300);
    s.mean *= inverse, s.second = s.second * inverse - s.mean * s.mean;
    s.third = s.third * inverse - s.mean * (3 * s.second + s.mean * s.mean);
    return s;
}

static void prepare_options(market m, const fixings *f, const option_rows *o, const rows *r) {
    const dates start = {.first = -1, .number = v_set(-1), .spot = ONE};
    for (const lp_option *option = m.p->options; option < m.p->options + m.p->option_count; option++) {
        double sum = 0, ahead = 0;
        for (int64_t i = option->first_fixing; i < option->end_fixing; sum += o->price[i++])
            o->before[i] = sum, o->price[i] = entry(m.p->spots, m.path, (int64_t)f->fixed_on[i], 0);
        for (int64_t i = option->end_fixing - 1; i >= option->first_fixing; i--) {
            o->ahead[i] = ahead;
            if (i > option->first_fixing)
                ahead += f->step[i] * ((double)(option->end_fixing - i) - m.reversion * ahead);
        }
        if (o->at_start)
            o->at_start[option - m.p->options] =
                sum_pending(m, f, o, &start, option->first_fixing, option->end_fixing, r);
    }
}

/* Where y is always 0 and there are no futures, time moves all the fixings of an option alike until it has begun. */
INLINE pending_sums moved_alike(pending_sums s, const dates *d, double count) {
    s.forecast *= d->spot * d->level_factor, s.mean -= count * d->xx, s.variance -= count * count * d->xx;
    return s;
}

static void follow_option(market m, const fixings *f, const option_rows *o, const dates *d, int64_t number,
                          const rows *r) {
    const lp_option *option = m.p->options + number;
#define TERM(column) entry(m.p->option_terms, m.path, number, column)
    const double share = TERM(LP_SHARE), paid_on = TERM(LP_PAID_ON), discount = TERM(LP_DISCOUNT);
    const double known = TERM(LP_KNOWN);
#undef TERM
    int64_t first = option->first_fixing, end = option->end_fixing;
    const int averaged = end - first > 1, valued = r->marks != NULL;
    const int is_ahead = o->at_start && first < end && f->fixed_on[first] >= d->first + LANES;
    if (paid_on <= d->first) return;
    while (first < end && f->fixed_on[first] <= d->first) first++;
    if (first == end && !valued) return;

    const pending_sums s =
        is_ahead ? moved_alike(o->at_start[number], d, (double)(end - first)) : sum_pending(m, f, o, d, first, end, r);
    const double fixed = first > option->first_fixing ? o->before[first - 1] + o->price[first - 1] : 0;
    const vd root = v_sqrt(v_at_least(s.variance, 0));
    const vd unit = averaged ? v_keep(v_lt(v_set(1e-15), root), 1 / root) : ZERO;
    const law l = {known + share * (fixed + s.fixed), v_at_least(share * s.forecast, 1e-300),
                   v_at_least(averaged ? s.mean * unit : root, 1e-100), s.second * unit * unit,
                   s.third * unit * unit * unit};
    vd delta[4], value = value_legs(m, option, l, averaged, valued, delta), scale = discount * d->growth;
    if (valued) add_to(r->marks + d->at, v_keep(v_lt(d->number, v_set(paid_on)), scale * value));
    if (is_ahead) {
        deposit(r, d->at, r->runs[first], scale * l.forecast * (delta[0] + delta[2] * l.k2 + delta[3] * l.k3), ZERO);
        return;
    }
    for (int64_t i = first, stop; i < end;) {
        vd sum = ZERO, by_drift = ZERO;
        for (stop = r->runs[i].end; i < stop; i++) {
            vd off = (o->covariance[i - first] - s.mean) * unit;
            vd exposure =
                o->forecast[i - first] * v_fma(off, v_fma(off, v_fma(off, delta[3], delta[2]), delta[1]), delta[0]);
            sum += exposure, by_drift = v_fma(exposure, o->memory[i - first], by_drift);
        }
        deposit(r, d->at, r->runs[stop - 1], share * scale * sum, share * scale * by_drift);
    }
}
