/* Both real branches of Lambert W: a rough start, then one fourth-order step that costs one exp.
 * Within 2 ulp for W0 on x > 0 and 4 ulp elsewhere; tests/test_lambertw.py holds that against mpmath. */
#pragma once
#include "kernels.h"
#include "vmath.h"

/* 1/e as two doubles. The first lies just above it, so -INV_E is the last x with an answer: -1. */
#define INV_E 0x1.78b56362cef38p-2
#define INV_E_LOW (-0x1.ca8a4270fadf5p-57)
#define NEAR_BRANCH 0.6

/* A start for W0 on x >= 0, from log = ln(1 + x). */
INLINE vd w_start_from(vd log) {
    vd v = log / (2 + log);
    return v_fma(-v * v_log_rough(1 + log), LONG_POLYNOMIAL(v, W_POSITIVE), log);
}

INLINE vd w_start_positive(vd x) { return w_start_from(v_log_rough(1 + x)); }

/* x e^-w - w, with x passed multiplied by 2^shift. */
INLINE vd w_residual(vd x, vd w, int shift) {
    exponential e = v_exp_shifted(-w, shift);
    return v_fma(x * e.scale, e.excess, v_fma(x, e.scale, -w));
}

/* With q = 1/(1 + w), the root w + d of w e^w = x solves
 *     t = q (x e^-w - w) = d + (1 + q) d^2/2 + (1 + 2q) d^3/6 + (1 + 3q) d^4/24 + ...
 * which the last lines invert. */
INLINE vd w_correct(vd w, vd residual) {
    static const double third[] = {1. / 3, 2. / 3, 1. / 2}, fourth[] = {-1. / 4, -3. / 4, -25. / 24, -5. / 8};
    vd q = 1 / (1 + w), t = q * residual;
    vd series = v_fma(v_fma(POLYNOMIAL(q, fourth), t, POLYNOMIAL(q, third)), t, v_fma(q, v_set(-0.5), v_set(-0.5)));
    return w + v_fma(series, t * t, t);
}

INLINE vd w_refine(vd x, vd w, int shift) { return w_correct(w, w_residual(x, w, shift)); }

/* W0 of vectors that are positive and finite. One chain from x to W is bound by latency, so it runs as four short
 * passes, in each of which the CPU overlaps many vectors. `w` must not be `x`. If the results are bound for a
 * `target`, it and the next block of x are fetched meanwhile. */
INLINE void w_positive(int vectors, const double *x, double *w, const double *target) {
    vd residual[LP_BLOCK / LANES];
#define EACH for (int v = 0, i = 0; v < vectors; v++, i += LANES)
    EACH v_store(w + i, v_log_rough(1 + v_load(x + i)));
    EACH {
        v_store(w + i, w_start_from(v_load(w + i)));
        if (target) prefetch(x + i, LP_BLOCK);
    }
    EACH {
        residual[v] = w_residual(v_load(x + i), v_load(w + i), 0);
        if (target) prefetch(target + i, 0);
    }
    EACH v_store(w + i, w_correct(v_load(w + i), residual[v]));
#undef EACH
}

/* p = sqrt(2 + 2ex), in which both branches are smooth at -1/e. Zero below it. */
INLINE vd w_root(vd x) { return v_sqrt(v_at_least((x + INV_E) + INV_E_LOW, 0) * 0x1.5bf0a8b145769p2); }

INLINE vd w_near_branch(vd p) { return v_fma(p * p, LONG_POLYNOMIAL(p, W_BRANCH), p - 1); }

/* W0 for finite x; -1 below -1/e. */
INLINE vd w_upper(vd x) {
    vm negative = v_lt(x, ZERO);
    if (!m_any(negative)) return w_refine(x, w_start_positive(x), 0);
    vd p = w_root(v_at_most(x, 0)), start = x * LONG_POLYNOMIAL(p, W_NEGATIVE);
    if (m_any((vm)~negative)) start = v_select(negative, start, w_start_positive(x));
    vd w = w_refine(x, start, 0);
    vm near = v_lt(p, v_set(NEAR_BRANCH));
    return m_any(near) ? v_select(near, w_near_branch(p), w) : w;
}

/* W-1 for x < 0; -1 below -1/e. With u = -1 - ln(-x), t = -1 - w solves t = u + ln(1 + t). */
INLINE vd w_lower(vd x) {
    vd p = w_root(x), raised = x * 0x1p128;
    vd u = v_at_least((128 * LN2_HIGH - 1) - v_log_rough(-raised), 0.1);
    vd w = -1 - u - v_log_rough(1 + u + v_sqrt(2 * u));
    w = w_refine(raised, w_refine(raised, w, 128), 128);
    return v_select(v_lt(p, v_set(NEAR_BRANCH)), w_near_branch(-p), w);
}

/* W0(e^log) for log > 600, from w = log - ln w: each round gains a factor of w. */
INLINE vd w_from_log(vd log) {
    vd w = log;
    for (int i = 0; i < 6; i++) w = log - v_log(w);
    return w;
}

static vd w_anywhere(vd x, int branch) {
    const vd infinity = v_set(__builtin_inf());
    vm inside = v_le(v_set(-INV_E), x), zero = v_eq(x, ZERO);
    vd w = branch ? v_select(zero, -infinity, w_lower(x)) : v_select(zero | v_eq(x, infinity), x, w_upper(x));
    return v_select(branch ? inside & v_le(x, ZERO) : inside, w, v_set(__builtin_nan("")));
}

static void lambertw(int count, const double *x, double *out, int branch) {
    int whole = count - count % LANES;
    if (branch) {
        for (int i = 0; i < whole; i += LANES) v_store(out + i, w_anywhere(v_load(x + i), branch));
    } else {
        vd common[LP_BLOCK / LANES];
        w_positive(whole / LANES, x, (double *)common, out);
        for (int i = 0; i < whole; i += LANES) {
            vd v = v_load(x + i);
            vm ordinary = v_lt(ZERO, v) & v_lt(v, v_set(__builtin_inf()));
            v_store(out + i, UNLIKELY(m_any((vm)~ordinary)) ? w_anywhere(v, 0) : common[i / LANES]);
        }
    }
    if (whole < count) {
        vd rest = ONE;
        memcpy(&rest, x + whole, (size_t)(count - whole) * sizeof(double));
        rest = w_anywhere(rest, branch);
        memcpy(out + whole, &rest, (size_t)(count - whole) * sizeof(double));
    }
}
