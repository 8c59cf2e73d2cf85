/* Importance weights for E e^x, and their moments.
 * Samples come from a mixture of normals; the standard normal alone gives the paper's estimator. */
#pragma once
#include "kernels.h"
#include "vmath.h"

/* x at y = centre + shift. The sum is kept apart, because the shift can be tiny beside the centre. */
INLINE vd exponent_at(const lp_proposal *p, double centre, vd shift) {
    const lp_segment *g = p->segment;
    vd from_peak = v_set(centre - g->peak), tilt = v_set(-g->tilt), lift = v_set(g->lift + p->pull * centre);
    for (g++; g < p->segment + p->segments; g++) {
        vm beyond = v_lt(v_set(g->low - centre), shift);
        from_peak = v_select(beyond, v_set(centre - g->peak), from_peak);
        tilt = v_select(beyond, v_set(-g->tilt), tilt);
        lift = v_select(beyond, v_set(g->lift + p->pull * centre), lift);
    }
    return v_fma(tilt, v_expm1(p->s * (from_peak + shift)), v_fma(v_set(p->pull), shift, lift));
}

#define FOUR _Pragma("GCC unroll 4") for (int j = 0; j < 4; j++)

#define LARGEST_NORMAL 14.0 /* the Ziggurat's tail ends at 4.04 - ln(2^-53)/4.04 */

/* exponent_at for one segment, in stages over `vectors` at once, which the CPU overlaps. If `at_peak`, the normals lie
 * around the segment's peak, and s times one is in the range of the exponential. */
INLINE void weigh_segment(double s, double pull, lp_segment g, int at_peak, int vectors, double *values) {
    vd em[4];
    FOUR if (j < vectors) {
        vd y = v_load(values + j * LANES);
        em[j] = at_peak ? s * y : v_clamp(s * (y - g.peak), v_set(EXP_FLOOR), v_set(EXP_CEILING));
    }
    v_expm1_quick(vectors, em);
    FOUR if (j < vectors) {
        vd linear = v_fma(v_set(pull), v_load(values + j * LANES), v_set(g.lift));
        v_store(values + j * LANES, v_fma(v_set(-g.tilt), em[j], linear));
    }
}

INLINE void weigh_plainly(const lp_proposal *proposal, int count, double *restrict values) {
    const lp_proposal p = *proposal;
    const lp_segment g = *p.segment;
    int i = 0;
    if (p.segments > 1) {
        for (; i < count; i += LANES) v_store(values + i, exponent_at(&p, 0, v_load(values + i)));
        return;
    }
    if (g.peak == 0 && p.s * LARGEST_NORMAL < -EXP_FLOOR)
        for (; i + 4 * LANES <= count; i += 4 * LANES) weigh_segment(p.s, p.pull, g, 1, 4, values + i);
    for (; i + 4 * LANES <= count; i += 4 * LANES) weigh_segment(p.s, p.pull, g, 0, 4, values + i);
    for (; i < count; i += LANES) weigh_segment(p.s, p.pull, g, 0, 1, values + i);
}

static void weigh(const lp_proposal *p, int component, int count, const double *given, double *values) {
    const lp_component *own = p->component + component;
    if (p->components == 1 && own->centre == 0 && own->scale == 1 && !p->excess) {
        if (!p->segments) memcpy(values, given, (size_t)count * sizeof(double));
        else weigh_plainly(p, count, values);
        return;
    }
    double offset = p->offset - 0.5 * own->centre * own->centre;
    for (int i = 0; i < count; i += LANES) {
        vd shift = v_load(values + i) * own->scale, density = ZERO;
        for (const lp_component *c = p->component; c < p->component + p->components; c++) {
            vd t = (shift + (own->centre - c->centre)) * (1 / c->scale);
            density += e_value(v_exp_falling(v_fma(-0.5 * t, t, v_set(c->log_density))));
        }
        vd x = p->segments ? exponent_at(p, own->centre, shift) : v_load(given + i);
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
    for (; count % (4 * LANES); count++) values[count] = filler;
}

INLINE double total(const vd *four) { return v_sum((four[0] + four[1]) + (four[2] + four[3])); }

/* Four running values at a time, so that no sum waits for the one before. */
#define IN_FOURS for (int i = 0; i < count; i += 4 * LANES)
#define AT (values + i + j * LANES)

INLINE double highest(int count, double *values) {
    pad(count, values, values[0]);
    vd top[4] = {v_set(values[0]), v_set(values[0]), v_set(values[0]), v_set(values[0])};
    IN_FOURS FOUR top[j] = v_max(top[j], v_load(AT));
    return v_largest(v_max(v_max(top[0], top[1]), v_max(top[2], top[3])));
}

/* Logarithms are first replaced by d = e^(value - reference) - 1. */
INLINE double mean_of(int count, double *values, int logarithms, double reference) {
    vd sum[4] = {ZERO, ZERO, ZERO, ZERO};
    pad(count, values, reference); /* whose d is 0 */
    if (logarithms) {
        IN_FOURS {
            vd d[4];
            FOUR d[j] = v_at_least(v_load(AT) - reference, EXP_FLOOR);
            v_expm1_quick(4, d);
            FOUR v_store(AT, d[j]);
            FOUR sum[j] += d[j];
        }
    } else {
        IN_FOURS FOUR sum[j] += v_load(AT);
    }
    return total(sum) / count;
}

INLINE void powers_about(int count, double *values, double mean, lp_moments *out) {
    vd second[4] = {ZERO, ZERO, ZERO, ZERO}, fourth[4] = {ZERO, ZERO, ZERO, ZERO};
    pad(count, values, mean);
    IN_FOURS FOUR {
        vd d = v_load(AT) - mean, square = d * d;
        second[j] += square;
        fourth[j] = v_fma(square, square, fourth[j]);
    }
    out->count = count, out->second = total(second), out->fourth = total(fourth);
}

/* Each pass needs a sum over the pass before. Several blocks take a pass in turn, so that none waits for that sum. */
static void moments(int count, double *values, int logarithms, lp_moments *out) {
#define EACH_BLOCK for (int b = 0; b * LP_BLOCK < count; b++)
#define BLOCK count - b * LP_BLOCK < LP_BLOCK ? count - b * LP_BLOCK : LP_BLOCK, values + b * LP_BLOCK
    EACH_BLOCK out[b].reference = logarithms ? highest(BLOCK) : 0;
    EACH_BLOCK out[b].mean = mean_of(BLOCK, logarithms, out[b].reference);
    EACH_BLOCK powers_about(BLOCK, out[b].mean, out + b);
}
#undef EACH_BLOCK
#undef BLOCK
#undef FOUR
#undef IN_FOURS
#undef AT
