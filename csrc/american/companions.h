/* The linear equations that are stopped where the holder exercises.
 *
 * A tangent is the value's derivative in an input. The boundary is optimal, so its own movement counts for nothing, and
 * the tangent solves the linearised equation with the input's effect on the coefficients as its source. The tallies
 * are means over the holder's exercise and exit: of what is paid, and of the time that passes. */
#pragma once
#include "contact.h"

/* A companion meets its floor at an angle, on the boundary itself. So with W for the companion less its floor, the row
 * of a region's outermost node says that the parabola through W there and at the next two free nodes has its root on
 * the boundary: W = near W[one back] + far W[two back]. The row of the node one back then takes out the third term. */
static joint join(const solver *s, edge at) {
    const int back = at.node - at.side, further = back - at.side;
    const double *behind = at.side > 0 ? s->lower : s->upper, *ahead = at.side > 0 ? s->upper : s->lower;
    if (further < 0 || further >= s->count || s->pinned[further] != 0 || !(behind[back] > 0.25 * s->diagonal[back])) {
        double near = at.offset / (1 + at.offset); /* diffusion is too slow for a parabola: a straight line */
        return (joint){near, 0, 0, 1, near};
    }
    double root = at.y - s->frame - s->nodes[at.node];
    double one = s->nodes[back] - s->nodes[at.node], two = s->nodes[further] - s->nodes[at.node];
    double near = root * two / ((one - root) * (one - two)), far = root * one / ((two - root) * (two - one));
    double share = far / behind[back];
    return (joint){near, far, share, 1 + share * ahead[back], near + share * s->diagonal[back]};
}

/* Turns the matrix into its factors, in place: `diagonal` becomes 1/pivot, and the others are divided by the pivot.
 * A pinned row gives its floor. */
static void factor(solver *s, const boundary *bound) {
    for (int k = 0; k < bound->count; k++) s->joints[k] = join(s, bound->edges[k]);
    EACH_VECTOR(s, i) {
        vm is_free = v_eq(v_load(s->pinned + i), ZERO);
        v_store(s->lower + i, v_keep(is_free, v_load(s->lower + i)));
        v_store(s->upper + i, v_keep(is_free, v_load(s->upper + i)));
        v_store(s->diagonal + i, v_select(is_free, v_load(s->diagonal + i), ONE));
    }
    for (int k = 0; k < bound->count; k++) {
        edge at = bound->edges[k];
        (at.side > 0 ? s->lower : s->upper)[at.node] = s->joints[k].behind;
        s->diagonal[at.node] = s->joints[k].diagonal;
    }
    double carried = 0, bottom = 1; /* as in `sweep` */
    for (int i = 0; i < s->count; i++) {
        const double before = bottom;
        bottom = s->diagonal[i] * before - s->lower[i] * carried, carried = s->upper[i] * before;
        s->diagonal[i] = before / bottom;
        if (UNLIKELY(!(fabs(bottom) < 1e100))) carried /= bottom, bottom = 1;
    }
    EACH_VECTOR(s, i) {
        vd inverse = v_load(s->diagonal + i);
        v_store(s->lower + i, v_load(s->lower + i) * inverse), v_store(s->upper + i, v_load(s->upper + i) * inverse);
    }
}

/* One step of one companion, whose `source` is filled. The new row takes the place of the one before last. */
static void step_companion(solver *s, int layer, int blocks) {
    const boundary *bound = s->bounds + blocks;
    const double *now = row_of(s, s->now, layer, blocks), *fewer = row_of(s, s->before, layer, blocks - 1);
    double *fresh = row_of(s, s->before, layer, blocks), *known = s->known, *floor = s->floor;
    forecast(s, now, fresh);
    fill_known(s, now, fresh);
    EACH_VECTOR(s, i) {
        vd exercised = v_load(fewer + i) + s->paid[layer] * v_load(s->payoff + i);
        v_store(floor + i, exercised);
        v_store(known + i, v_select(v_eq(v_load(s->pinned + i), ZERO), v_load(known + i), exercised));
    }
    for (int k = 0; k < bound->count; k++) {
        edge at = bound->edges[k];
        const joint by = s->joints[k];
        const int back = at.node - at.side;
        known[at.node] -= by.near * floor[back] + by.far * floor[back - at.side] + by.share * known[back];
    }
    EACH_VECTOR(s, i) v_store(known + i, v_load(known + i) * v_load(s->diagonal + i));
    substitute(known - 1, s->lower - 1, 0, s->count, 1, s->intercept - 1);
    substitute(s->intercept + s->count, s->upper + s->count, 0, s->count, -1, fresh + s->count);
}

INLINE const lp_shift *shift_of(const solver *s, int tangent) {
    return s->request->shifts + (ptrdiff_t)tangent * s->grant->stretch_count + (s->stretch - s->grant->stretches);
}

/* The derivatives of c_tau in each coefficient, at the new values `c`. */
static void fill_sensitivities(solver *s, const double *c, const double *gaps, double vested) {
    const double sign = s->grant->sign, kappa = s->grant->kappa, variance = s->stretch->variance;
    const double exit_rate = s->stretch->exit_rate, gamma = larger(s->grant->gamma, LEAST_GAMMA);
    EACH_VECTOR(s, i) {
        derivatives at = differences(s, c, i);
        v_store(s->slope + i, at.slope), v_store(s->curvature + i, at.curvature);
    }
    for (int end = 0; end < 2; end++) {
        int i = end ? s->count - 1 : 0;
        s->slope[i] = end_slope(s, c, end), s->curvature[i] = sign * s->slope[i];
    }
    EACH_VECTOR(s, i) {
        vd slope = v_load(s->slope + i), square = slope * slope;
        v_store(s->by_drift + i, sign * slope), v_store(s->by_kappa + i, -variance / 2 * square);
        v_store(s->by_variance + i, (v_load(s->curvature + i) - sign * slope - kappa * square) / 2);
        if (exit_rate == 0) continue;
        vd z = gamma * v_load(gaps + i), rise = v_expm1(z);
        v_store(s->by_exit + i, -rise / gamma);
        v_store(s->by_gamma + i, -exit_rate / gamma / gamma * v_entropy(z, rise));
        v_store(s->by_payment + i, exit_rate * vested * (1 + rise) * v_at_least(v_load(s->payoff + i), 0));
    }
}

static void step_tangents(solver *s, int blocks, double vested) {
    const double *gaps = row_of(s, s->gaps, 0, blocks);
    fill_sensitivities(s, row_of(s, s->before, 0, blocks), gaps, vested);
    linearise(s, gaps, vested);
    fill_matrix(s);
    factor(s, s->bounds + blocks);
    for (int layer = 1; layer <= s->request->tangents; layer++) {
        const lp_shift by = *shift_of(s, layer - 1);
        EACH_VECTOR(s, i) {
            vd source = by.drift * v_load(s->by_drift + i) + by.variance * v_load(s->by_variance + i) +
                        by.kappa * v_load(s->by_kappa + i);
            if (s->stretch->exit_rate > 0)
                source += by.exit_rate * v_load(s->by_exit + i) + by.gamma * v_load(s->by_gamma + i) +
                          s->paid[layer] * v_load(s->by_payment + i);
            v_store(s->source + i, source);
        }
        step_companion(s, layer, blocks);
    }
}

/* A mean over paths of this drift, with a source of flow + share * payoff. */
static void step_tally(solver *s, int layer, int blocks, double drift, double kill, double flow, double share) {
    EACH_VECTOR(s, i) {
        v_store(s->velocity + i, v_set(drift_past_nodes(s, drift))), v_store(s->kill + i, v_set(kill));
        v_store(s->source + i, flow + share * v_at_least(v_load(s->payoff + i), 0));
        v_store(s->memories + i, v_set(s->memory));
    }
    fill_matrix(s);
    factor(s, s->bounds + blocks);
    step_companion(s, layer, blocks);
}

/* `staying` sums, over the vested blocks that are left, the chance that the holder has stayed since each one vested. */
static void step_tallies(solver *s, int blocks, double vested, double staying) {
    const lp_stretch *now = s->stretch;
    step_tally(s, s->layers - 2, blocks, now->neutral_drift, now->exit_rate, 0, now->exit_rate * vested);
    step_tally(s, s->layers - 1, blocks, now->real_drift, 0, staying / s->grant->blocks, 0);
}
