/* One step's tridiagonal equations. With tau the time left, mu the drift of y and D half its variance,
 *
 *     c_tau = mu c' + D (c'' - kappa c'^2) + the terms of events.h.
 *
 * Each nonlinear term is replaced by its tangent at a forecast of the new values. */
#pragma once
#include "events.h"

/* (e^h - 1 - h)/|h| */
INLINE double exponential_span(double h) {
    double series = fabs(h) * (1. / 2 + h * (1. / 6 + h * (1. / 24 + h * (1. / 120 + h / 720))));
    return fabs(h) < 0.01 ? series : (expm1(h) - h) / fabs(h);
}

/* Differences that are exact for 1, y and the spot, and so for what exercise pays. With
 *     below = bend_below (c[i - 1] - c[i])   and   above = bend_above (c[i + 1] - c[i]),
 * c'' = below + above and c' = span_below above - span_above below. A span is about half a cell. The two end nodes
 * have one neighbour, and take c to be linear in the spot. */
static void weigh_nodes(solver *s) {
    const double sign = s->holding->terms.sign, *x = s->nodes;
    const int last = s->count - 1;
    for (int i = 0; i <= last; i++) s->spots[i] = exp(sign * x[i]), s->solvent[i] = 1;
    for (int i = 1; i < last; i++) {
        double below = x[i] - x[i - 1], above = x[i + 1] - x[i];
        s->span_below[i] = exponential_span(-sign * below), s->span_above[i] = exponential_span(sign * above);
        double spans = s->span_below[i] + s->span_above[i];
        s->bend_below[i] = 1 / (below * spans), s->bend_above[i] = 1 / (above * spans);
    }
    s->end_slopes[0] = sign / expm1(sign * (x[1] - x[0]));
    s->end_slopes[1] = -sign / expm1(sign * (x[last - 1] - x[last]));
}

typedef struct { vd slope, curvature; } derivatives;

INLINE derivatives differences(const solver *s, const double *c, int i) {
    vd here = v_load(c + i);
    vd below = v_load(s->bend_below + i) * (v_load(c + i - 1) - here);
    vd above = v_load(s->bend_above + i) * (v_load(c + i + 1) - here);
    return (derivatives){v_load(s->span_below + i) * above - v_load(s->span_above + i) * below, below + above};
}

INLINE double end_slope(const solver *s, const double *c, int end) {
    return s->end_slopes[end] * (end ? c[s->count - 1] - c[s->count - 2] : c[1] - c[0]);
}

INLINE vd v_within(vd x, vd bound) { return v_clamp(x, -bound, bound); }

INLINE double drift_past_nodes(const solver *s, double drift) {
    return drift_of_y(s->holding, s->period, drift) - node_speed(s->holding, &s->at, s->period);
}

/* A row's new slope, extrapolated from the last two but within half of the last; and its last curvature. */
INLINE derivatives forecast(const solver *s, const double *now, const double *before, int i) {
    const derivatives last = differences(s, now, i);
    const vd change = s->ratio * (last.slope - differences(s, before, i).slope);
    return (derivatives){last.slope + v_within(change, v_abs(last.slope) / 2), last.curvature};
}

INLINE double forecast_at_end(const solver *s, const double *now, const double *before, int end) {
    const double last = end_slope(s, now, end), change = s->ratio * (last - end_slope(s, before, end));
    return last + between(change, -fabs(last) / 2, fabs(last) / 2);
}

/* Stores the matrix of  c_tau = velocity c' + D c'' - kill c + source.  Central differences lose their monotony where
 * the velocity crosses a cell faster than diffusion does, so just enough diffusion is added there. Returns that smear,
 * which `known_of` takes out again. */
INLINE vd store_matrix(const solver *s, double diffusion, vd velocity, int i) {
    const vd up = velocity * v_load(s->span_above + i), down = velocity * v_load(s->span_below + i);
    const vd total = v_at_least(v_max(up, -down), diffusion);
    const vd lower = s->weight * v_load(s->bend_below + i) * (total - up);
    const vd upper = s->weight * v_load(s->bend_above + i) * (total + down);
    v_store(s->lower + i, lower), v_store(s->upper + i, upper);
    v_store(s->diagonal + i, 1 + s->weight * v_load(s->kill + i) + lower + upper);
    return total - diffusion;
}

/* The velocity that a row of the matrix was made of. */
INLINE double velocity_at(const solver *s, int i) {
    const double difference = s->upper[i] / s->bend_above[i] - s->lower[i] / s->bend_below[i];
    return difference / (s->weight * (s->span_below[i] + s->span_above[i]));
}

/* At an end c'' = sign c', so all is velocity: implicit inward, and explicit outward. Returns the explicit part. */
static double close_end(solver *s, int end, double velocity) {
    const int i = end ? s->count - 1 : 0;
    const double outward = (end ? 1 : -1) * (velocity + s->holding->terms.sign * s->period->variance / 2);
    const double inward = s->weight * larger(-outward, 0) * s->end_slopes[end];
    (end ? s->lower : s->upper)[i] = inward, s->diagonal[i] += inward;
    return (end ? 1 : -1) * larger(outward, 0);
}

/* The right-hand side. The smear is taken out at a curvature that is limited, as in a scheme for shocks, so that no
 * value can turn negative by it. */
INLINE vd known_of(const solver *s, vd history, vd source, vd smear, derivatives ahead, int i) {
    if (m_any(v_lt(ZERO, smear))) {
        const vd width = v_at_least(v_load(s->span_below + i) + v_load(s->span_above + i), 1e-30);
        source -= smear * v_within(ahead.curvature, v_abs(ahead.slope) / (2 * width));
    }
    return history + s->weight * source;
}

/* BDF2 extrapolates a value that is collapsing to below any that it can have, where utility is far lower still. So a
 * value's history is kept above half of the way down to the lowest. */
INLINE vd limited_memory(const solver *s, vd value, vd fall) {
    const vd half = v_at_least(value - s->lowest, 0) / 2;
    const vm steep = v_lt(half, s->memory * fall);
    return m_any(steep) ? v_select(steep, half / fall, v_set(s->memory)) : v_set(s->memory);
}

/* Aversion adds -pull c'^2/2, whose tangent at a slope is  -pull slope c' + pull slope^2/2.  It draws values in from
 * the side on which they are lower. At an end that would be from beyond the grid, so it is left out there, and so is a
 * slope that is known to be false. */
INLINE double pull_of(const solver *s) { return s->holding->terms.kappa * s->period->variance; }
INLINE double least_slope(const solver *s) { return s->holding->terms.rises != 0 ? 0 : -INFINITY; }
INLINE double inward_slope(const solver *s, int end, double slope) {
    return larger(end ? larger(slope, 0) : smaller(slope, 0), least_slope(s));
}

/* The value's equations, from a row's last two steps, and the events' `kill` and `source`. It is one pass, since the
 * rows of a fine grid do not fit the first cache together. */
static void fill_equations(solver *whole, const double *now, const double *before) {
    const solver own = *whole, *s = &own; /* so that no store can be thought to change it */
    const double drift = drift_past_nodes(s, s->period->drift), pull = pull_of(s), least = least_slope(s);
    const double diffusion = s->period->variance / 2;
    const int has_tangents = s->request->tangents;
    EACH_VECTOR(s, i) {
        const derivatives ahead = forecast(s, now, before, i);
        const vd value = v_load(now + i), fall = v_load(before + i) - value, memory = limited_memory(s, value, fall);
        const vd slope = v_at_least(ahead.slope, least), source = v_load(s->source + i) + pull / 2 * slope * slope;
        const vd smear = store_matrix(s, diffusion, drift - pull * slope, i);
        v_store(s->known + i, known_of(s, value - memory * fall, source, smear, ahead, i));
        if (has_tangents) v_store(s->memories + i, memory);
    }
    for (int end = 0; end < 2; end++) {
        const double ahead = forecast_at_end(whole, now, before, end), slope = inward_slope(whole, end, ahead);
        const double source = pull / 2 * slope * slope + close_end(whole, end, drift - pull * slope) * ahead;
        s->known[end ? s->count - 1 : 0] += s->weight * source;
    }
}

/* A companion's matrix, where the values have `slopes`. Without those it is that of a plain mean at this drift. */
static void fill_matrix(solver *whole, double drift, const double *slopes) {
    const solver own = *whole, *s = &own;
    const double velocity = drift_past_nodes(s, drift), pull = pull_of(s), least = least_slope(s);
    const double diffusion = s->period->variance / 2;
    EACH_VECTOR(s, i) {
        const vd slope = slopes ? v_at_least(v_load(slopes + i), least) : ZERO;
        v_store(s->smear + i, store_matrix(s, diffusion, velocity - pull * slope, i));
    }
    for (int end = 0; end < 2; end++) {
        const double slope = slopes ? inward_slope(s, end, slopes[end ? s->count - 1 : 0]) : 0;
        whole->outward[end] = close_end(whole, end, velocity - pull * slope);
    }
}

/* A companion's right-hand side. A tangent has the value's limited memory. */
static void fill_known(solver *whole, const double *now, const double *before, int is_tangent) {
    const solver own = *whole, *s = &own;
    EACH_VECTOR(s, i) {
        const vd memory = is_tangent ? v_load(s->memories + i) : v_set(s->memory);
        const vd value = v_load(now + i), history = value + memory * (value - v_load(before + i));
        const vd smear = v_load(s->smear + i);
        const derivatives ahead = m_any(v_lt(ZERO, smear)) ? forecast(s, now, before, i) : (derivatives){ZERO, ZERO};
        v_store(s->known + i, known_of(s, history, v_load(s->source + i), smear, ahead, i));
    }
    for (int end = 0; end < 2; end++)
        s->known[end ? s->count - 1 : 0] += s->weight * s->outward[end] * forecast_at_end(s, now, before, end);
}
