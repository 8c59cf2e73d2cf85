/* Importance weights for E e^x, and their moments.
 * Samples come from a mixture of normals; the standard normal alone gives the paper's estimator. */
#pragma once
#include "kernels.h"
#include "vmath.h"

/* x at y = centre + shift. The sum is kept apart, because the shift can be tiny beside the centre. */
INLINE vd exponent_at(const lp_proposal *p, int segments, double centre, vd shift) {
    const lp_segment *g = p->segment;
    vd from_peak = v_set(centre - g->peak), tilt = v_set(-g->tilt), lift = v_set(g->lift + p->pull * centre);
    for (g++; g < p->segment + segments; g++) {
        vm beyond = v_lt(v_set(g->low - centre), shift);
        from_peak = v_select(beyond, v_set(centre - g->peak), from_peak);
        tilt = v_select(beyond, v_set(-g->tilt), tilt);
        lift = v_select(beyond, v_set(g->lift + p->pull * centre), lift);
    }
    return v_fma(tilt, v_expm1(p->s * (from_peak + shift)), v_fma(v_set(p->pull), shift, lift));
}

INLINE void weigh_plainly(const lp_proposal *proposal, int segments, int count, double *restrict values) {
    const lp_proposal p = *proposal;
    for (int i = 0; i < count; i += LANES) v_store(values + i, exponent_at(&p, segments, 0, v_load(values + i)));
}

static void weigh(const lp_proposal *p, int component, int count, const double *given, double *values) {
    const lp_component *own = p->component + component;
    if (p->components == 1 && own->centre == 0 && own->scale == 1 && !p->excess) {
        if (!p->segments) memcpy(values, given, (size_t)count * sizeof(double));
        else if (p->segments == 1) weigh_plainly(p, 1, count, values);
        else weigh_plainly(p, p->segments, count, values);
        return;
    }
    double offset = p->offset - 0.5 * own->centre * own->centre;
    for (int i = 0; i < count; i += LANES) {
        vd shift = v_load(values + i) * own->scale, density = ZERO;
        for (const lp_component *c = p->component; c < p->component + p->components; c++) {
            vd t = (shift + (own->centre - c->centre)) * (1 / c->scale);
            density += e_value(v_exp_falling(v_fma(-0.5 * t, t, v_set(c->log_density))));
        }
        vd x = p->segments ? exponent_at(p, p->segments, own->centre, shift) : v_load(given + i);
        vd gaussian = v_fma(shift, v_fma(v_set(-0.5), shift, v_set(-own->centre)), v_set(offset));
        if (p->excess) {
            /* e^x - 1 = -e^x (e^-x - 1), which lets a large x cancel against the Gaussian first. */
            vd size = -v_expm1(-v_abs(x)) * v_exp(gaussian + v_at_least(x, 0)) / density;
            v_store(values + i, v_select(v_lt(x, ZERO), -size, size));
        } else {
            v_store(values + i, x + gaussian - v_log(density));
        }
    }
}

INLINE void pad(int count, double *values, double filler) {
    for (; count % LANES; count++) values[count] = filler;
}

static void moments(int count, double *values, int logarithms, lp_moments *out) {
    double reference = 0;
    if (logarithms) {
        pad(count, values, values[0]);
        vd largest[2] = {v_load(values), v_load(values + (count - 1) / LANES * LANES)};
        for (int i = 0; i + LANES < count; i += 2 * LANES)
            for (int j = 0; j < 2; j++) largest[j] = v_max(largest[j], v_load(values + i + j * LANES));
        reference = v_largest(v_max(largest[0], largest[1]));
    }
    pad(count, values, reference);
    vd sum = ZERO, second = ZERO, fourth = ZERO;
    for (int i = 0; i < count; i += LANES) {
        vd d = v_load(values + i);
        if (logarithms) v_store(values + i, d = e_less(v_exp_falling(d - reference), ONE));
        sum += d;
    }
    double mean = v_sum(sum) / count;
    pad(count, values, mean);
    for (int i = 0; i < count; i += LANES) {
        vd d = v_load(values + i) - mean, square = d * d;
        second += square;
        fourth += square * square;
    }
    *out = (lp_moments){count, reference, mean, v_sum(second), v_sum(fourth)};
}
