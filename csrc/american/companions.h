/* The linear equations that are stopped where the holder exercises.
 *
 * A tangent is the value's derivative in an input. The boundary is optimal, so its own movement counts for nothing, and
 * the tangent solves the linearised equation with the input's effect on the coefficients as its source. The tallies
 * are means over the holder's exercise and the events: of what her blocks pay, and of the time that passes. */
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

/* The nodes up to the outermost of a region that lasts to the grid's end. The rest are on the floor. */
INLINE int coupled_nodes(const solver *s, const boundary *bound) {
    return bound->count && bound->edges[bound->count - 1].side > 0 && bound->count < MOST_EDGES
               ? bound->edges[bound->count - 1].node + 1
               : s->count;
}

/* Turns the matrix into its factors, in place: `diagonal` becomes 1/pivot, and the others are divided by the pivot.
 * A pinned row gives its floor. */
static void factor(solver *s, const boundary *bound) {
    for (int k = 0; k < bound->count; k++) s->joints[k] = join(s, bound->edges[k]);
    double *lower = s->lower, *upper = s->upper, *diagonal = s->diagonal, *bottoms = s->gradient;
    const double *pinned = s->pinned;
    EACH_VECTOR(s, i) {
        const vm is_pinned = v_ne(v_load(pinned + i), ZERO);
        if (!m_any(is_pinned)) continue;
        v_store(lower + i, v_select(is_pinned, ZERO, v_load(lower + i)));
        v_store(upper + i, v_select(is_pinned, ZERO, v_load(upper + i)));
        v_store(diagonal + i, v_select(is_pinned, ONE, v_load(diagonal + i)));
    }
    for (int k = 0; k < bound->count; k++) {
        edge at = bound->edges[k];
        (at.side > 0 ? s->lower : s->upper)[at.node] = s->joints[k].behind;
        s->diagonal[at.node] = s->joints[k].diagonal;
    }
    const int count = coupled_nodes(s, bound);
    double carried = 0, bottom = 1; /* as in `sweep` */
    int done = 0;
    for (; done < count; done += LANES) {
#pragma GCC unroll 8
        for (int i = done; i < done + LANES; i++) {
            const double before = bottom;
            bottoms[i] = bottom = diagonal[i] * before - lower[i] * carried;
            diagonal[i] = before, carried = upper[i] * before;
        }
        if (UNLIKELY(!(fabs(bottom) < 1e40))) carried /= bottom, bottom = 1;
    }
    for (int i = 0; i < done; i += LANES) {
        const vd inverse = v_load(diagonal + i) / v_load(bottoms + i);
        v_store(diagonal + i, inverse);
        v_store(lower + i, v_load(lower + i) * inverse), v_store(upper + i, v_load(upper + i) * inverse);
    }
    if (done <= s->zero) diagonal[s->zero] = 1 / diagonal[s->zero];
}

/* What a companion has where the holder exercises a block of `series`. */
INLINE double exercised_at(const solver *s, double *layers, int layer, int row, int series, int node) {
    return row_of(s, layers, layer, after_exercise(s, row, series))[node] + s->paid[layer] * payoff_of(s, series)[node];
}

/* Puts a companion's floor into the pinned rows of `known`, and ties the outermost to it. */
static void pin_companion(solver *s, int layer, int row, double *known) {
    const double *pinned = s->pinned, *choice = s->choice;
    EACH_SERIES(s, k) {
        const int fewer = after_exercise_now(s, row, k);
        if (fewer < 0) continue;
        const double *rest = row_of(s, s->before, layer, fewer), *payoff = payoff_of(s, k);
        EACH_VECTOR(s, i) {
            const vm is_chosen = v_ne(v_load(pinned + i), ZERO) & v_eq(v_load(choice + i), v_set(k));
            if (!m_any(is_chosen)) continue;
            const vd exercised = v_load(rest + i) + s->paid[layer] * v_load(payoff + i);
            v_store(known + i, v_select(is_chosen, exercised, v_load(known + i)));
        }
    }
    for (int k = 0; k < s->bounds[row].count; k++) {
        const edge at = s->bounds[row].edges[k];
        const joint by = s->joints[k];
        const int back = at.node - at.side;
        known[at.node] -= by.near * exercised_at(s, s->before, layer, row, at.series, back) +
                          by.far * exercised_at(s, s->before, layer, row, at.series, back - at.side) +
                          by.share * known[back];
    }
}

INLINE void add_product(const solver *s, const double *base, double scale, const double *a, const double *b,
                        double *out) {
    EACH_VECTOR(s, i) v_store(out + i, v_load(base + i) + scale * v_load(a + i) * v_load(b + i));
}

/* One step of one companion, whose `source` and `kills` are filled. `ends` has a bit for each event that leaves it
 * nothing. The new row takes the place of the one before last. */
static void step_companion(solver *s, int layer, int row, unsigned ends) {
    const double *now = row_of(s, s->now, layer, row);
    double *fresh = row_of(s, s->before, layer, row), *known = s->floor, *target = s->spare;
    const int jumps = rate_of(s, LP_JUMP, row) > 0, count = coupled_nodes(s, s->bounds + row);
    if (jumps || rate_of(s, LP_DEFAULT, row) > 0) guess_values(s, now, fresh, INFINITY);
    EACH_EVENT(s, event, row) {
        if (event == LP_JUMP || ends >> event & 1) continue;
        fill_target(s, event, s->before, layer, row, s->guess, target);
        add_product(s, s->source, 1, s->kills[event], target, s->source);
    }
    fill_known(s, now, fresh, layer <= s->request->tangents);
    for (int pass = 1;; pass++) {
        if (jumps) fill_target(s, LP_JUMP, s->before, layer, row, s->guess, target);
        if (jumps) add_product(s, s->known, s->weight, s->kills[LP_JUMP], target, known);
        else known = s->known;
        pin_companion(s, layer, row, known);
        const double *inverses = s->diagonal;
        EACH_VECTOR(s, i) v_store(fresh + i, v_load(known + i) * v_load(inverses + i));
        substitute(fresh - 1, s->lower - 1, 0, count, 1, s->intercept - 1);
        substitute(s->intercept + count, s->upper + count, 0, count, -1, fresh + count);
        fresh[s->count] = fresh[s->count + 1] = 0, v_store(fresh + s->zero + 1, ZERO); /* the padding stays clear */
        if (!jumps || pass == MOST_PASSES || jumps_have_settled(s, layer, fresh) || is_stopped(s)) return;
        copy(s, s->guess, fresh);
    }
}

/* The derivatives of c_tau in each coefficient, at the new values `c`. */
static void fill_sensitivities(solver *s, const double *c, int row) {
    const double sign = s->holding->terms.sign, kappa = s->holding->terms.kappa, variance = s->period->variance;
    const double per_gamma = 1 / s->gamma;
    double *curvature = s->spare;
    EACH_VECTOR(s, i) {
        derivatives at = differences(s, c, i);
        v_store(s->slope + i, at.slope), v_store(curvature + i, at.curvature);
    }
    for (int end = 0; end < 2; end++) {
        int i = end ? s->count - 1 : 0;
        s->slope[i] = end_slope(s, c, end), curvature[i] = sign * s->slope[i];
    }
    EACH_VECTOR(s, i) {
        vd slope = v_load(s->slope + i), square = slope * slope;
        v_store(s->by_drift + i, sign * slope), v_store(s->by_kappa + i, -variance / 2 * square);
        v_store(s->by_variance + i, (v_load(curvature + i) - sign * slope - kappa * square) / 2);
        v_store(s->by_gamma + i, ZERO);
    }
    EACH_EVENT(s, event, row) {
        const double *gaps = row_of(s, s->gaps, event, row), rate = rate_of(s, event, row);
        EACH_VECTOR(s, i) {
            const vd z = s->gamma * v_load(gaps + i), rise = v_expm1(z), happens = rate_at(s->solvent, event, 1, i);
            v_store(s->by_rates[event] + i, -happens * per_gamma * rise);
            const vd by_gamma = -happens * rate * per_gamma * per_gamma * v_entropy(z, rise);
            v_store(s->by_gamma + i, v_load(s->by_gamma + i) + by_gamma);
        }
    }
}

static void step_tangents(solver *s, int row) {
    fill_sensitivities(s, row_of(s, s->before, 0, row), row);
    linearise_events(s, row);
    if (rate_of(s, LP_JUMP, row) > 0) {
        tilt_jumps(&s->jumps, s->gamma, s->targets[LP_JUMP], s->spare, s->count);
        add_product(s, s->by_gamma, 1, s->kills[LP_JUMP], s->spare, s->by_gamma);
    }
    fill_matrix(s, s->period->drift, s->slope);
    factor(s, s->bounds + row);
    for (int layer = 1; layer <= s->request->tangents; layer++) {
        const lp_shift by = *shift_of(s, layer);
        EACH_VECTOR(s, i)
            v_store(s->source + i, by.drift * v_load(s->by_drift + i) + by.variance * v_load(s->by_variance + i) +
                                       by.kappa * v_load(s->by_kappa + i) + by.gamma * v_load(s->by_gamma + i));
        EACH_EVENT(s, event, row) {
            const double *by_rate = s->by_rates[event];
            if (by.rates[event] != 0)
                EACH_VECTOR(s, i) v_store(s->source + i, v_load(s->source + i) + by.rates[event] * v_load(by_rate + i));
        }
        step_companion(s, layer, row, 0);
    }
}

/* A mean over paths of this drift, which gains `flow` a year. The events in `ignored` do not happen to it. */
static void step_tally(solver *s, int layer, int row, double drift, double flow, unsigned ignored, unsigned ends) {
    double *all_kills = s->kill, *sources = s->source, *solvent = s->solvent, always = 0, while_solvent = 0;
    EACH_EVENT(s, event, row) {
        const double rate = rate_of(s, event, row);
        double *kills = s->kills[event];
        if (ignored >> event & 1) continue;
        *(event >= LP_DEFAULT ? &while_solvent : &always) += rate;
        if (!(ends >> event & 1)) EACH_VECTOR(s, i) v_store(kills + i, rate_at(solvent, event, rate, i));
    }
    EACH_VECTOR(s, i) v_store(all_kills + i, always + while_solvent * v_load(solvent + i));
    EACH_VECTOR(s, i) v_store(sources + i, v_set(flow));
    fill_matrix(s, drift, NULL);
    factor(s, s->bounds + row);
    step_companion(s, layer, row, ignored | ends);
}

/* For each block: the options in it and in the later ones of its series, each weighed by the chance that the holder has
 * stayed since it vested. */
static void sum_staying(solver *s) {
    const double today = s->holding->periods->start;
    EACH_SERIES(s, k) {
        const lp_series *series = s->holding->series + k;
        double sum = 0;
        for (int block = (int)(series->first + series->blocks) - 1; block >= series->first; block--) {
            const double vested_for = larger(s->time - larger(s->holding->vesting[block], today), 0);
            s->staying[block] = sum += series->size * exp(-s->period->rates[LP_EXIT] * vested_for);
        }
    }
}

static void step_tallies(solver *s, int row) {
    double options = 0;
    EACH_SERIES(s, k) {
        const lp_series *series = s->holding->series + k;
        const int held = blocks_held(s, row, k);
        if (held) options += s->staying[(int)(series->first + series->blocks) - held];
    }
    step_tally(s, s->layers - 2, row, s->period->neutral_drift, 0, 0, 0);
    step_tally(s, s->layers - 1, row, s->period->real_drift, options, 1 << LP_EXIT, 1 << LP_RELEASE | 1 << LP_DEFAULT);
}
