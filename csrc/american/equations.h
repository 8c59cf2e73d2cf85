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

/* The tangent of the equation where c has `slope`, and exceeds each event's target by its gaps:
 *     c_tau = velocity c' + D c'' - kill c + source.
 * Aversion draws values in from the side on which they are lower. At an end that would be from beyond the grid, so it is
 * left out there, and so is a slope that is known to be false. */
static void linearise(solver *s, int row) {
    const double drift = drift_past_nodes(s, s->period->drift), pull = s->holding->terms.kappa * s->period->variance;
    const double least_slope = s->holding->terms.rises != 0 ? 0 : -INFINITY;
    EACH_VECTOR(s, i) {
        const vd slope = v_at_least(v_load(s->slope + i), least_slope);
        v_store(s->velocity + i, drift - pull * slope), v_store(s->source + i, pull / 2 * slope * slope);
        v_store(s->kill + i, ZERO);
    }
    for (int end = 0; end < 2; end++) {
        const int i = end ? s->count - 1 : 0;
        if (end ? s->slope[i] < 0 : s->slope[i] > 0) s->velocity[i] = drift, s->source[i] = 0;
    }
    EACH_EVENT(s, event, row) linearise_event(s, event, row);
}

/* The matrix. Central differences lose their monotony where the velocity crosses a cell faster than diffusion does, so
 * just enough diffusion is added there: `smear`, which `fill_known` takes out again. */
static void fill_matrix(solver *s) {
    const double diffusion = s->period->variance / 2, weight = s->weight;
    EACH_VECTOR(s, i) {
        vd velocity = v_load(s->velocity + i);
        vd up = velocity * v_load(s->span_above + i), down = velocity * v_load(s->span_below + i);
        vd total = v_at_least(v_max(up, -down), diffusion);
        vd lower = weight * v_load(s->bend_below + i) * (total - up);
        vd upper = weight * v_load(s->bend_above + i) * (total + down);
        v_store(s->lower + i, lower), v_store(s->upper + i, upper), v_store(s->smear + i, total - diffusion);
        v_store(s->diagonal + i, 1 + weight * v_load(s->kill + i) + lower + upper);
    }
    for (int end = 0; end < 2; end++) { /* c'' = sign c', so all is velocity: implicit inward, and explicit outward */
        int i = end ? s->count - 1 : 0;
        double outward = (end ? 1 : -1) * (s->velocity[i] + s->holding->terms.sign * diffusion);
        double inward = weight * larger(-outward, 0) * s->end_slopes[end];
        (end ? s->lower : s->upper)[i] = inward, s->diagonal[i] += inward;
        s->smear[i] = (end ? 1 : -1) * larger(outward, 0);
    }
}

/* The right-hand side, from a row's last two steps and the forecasts `slope` and `curvature`. The smear is taken out at
 * a curvature that is limited, as in a scheme for shocks, so that no value can turn negative by it. */
static void fill_known(solver *s, const double *now, const double *before) {
    EACH_VECTOR(s, i) {
        vd here = v_load(now + i), history = here + v_load(s->memories + i) * (here - v_load(before + i));
        vd source = v_load(s->source + i), smear = v_load(s->smear + i);
        if (m_any(v_lt(ZERO, smear))) {
            vd width = v_at_least(v_load(s->span_below + i) + v_load(s->span_above + i), 1e-30);
            source -= smear * v_within(v_load(s->curvature + i), v_abs(v_load(s->slope + i)) / (2 * width));
        }
        v_store(s->known + i, history + s->weight * source);
    }
    for (int end = 0; end < 2; end++) {
        int i = end ? s->count - 1 : 0;
        s->known[i] += s->weight * s->smear[i] * s->slope[i];
    }
}

/* The new slope, extrapolated from the last two but within half of the last; and the last curvature. */
static void forecast(solver *s, const double *now, const double *before) {
    EACH_VECTOR(s, i) {
        derivatives last = differences(s, now, i);
        vd change = s->ratio * (last.slope - differences(s, before, i).slope);
        v_store(s->slope + i, last.slope + v_within(change, v_abs(last.slope) / 2));
        v_store(s->curvature + i, last.curvature);
    }
    for (int end = 0; end < 2; end++) {
        double last = end_slope(s, now, end), change = s->ratio * (last - end_slope(s, before, end));
        s->slope[end ? s->count - 1 : 0] = last + larger(smaller(change, fabs(last) / 2), -fabs(last) / 2);
    }
}

/* BDF2 extrapolates a value that is collapsing to below any that it can have, where utility is far lower still. So a
 * value's history is kept above half of the way down to the lowest. */
static void limit_memory(solver *s, const double *now, const double *before) {
    EACH_VECTOR(s, i) {
        vd half = v_at_least(v_load(now + i) - s->lowest, 0) / 2, fall = v_load(before + i) - v_load(now + i);
        vm steep = v_lt(half, s->memory * fall);
        v_store(s->memories + i, m_any(steep) ? v_select(steep, half / fall, v_set(s->memory)) : v_set(s->memory));
    }
}
