/* The exact price of a linear claim: the random part A = -ln(I)/kappa, by a trapezoid rule around the minimum.
 *
 *     I = E e^x,    x = -c (em - u),    u = s y,    em = e^u - 1,    y standard normal
 *
 * On an even grid em and the Gaussian's weights follow by recurrence, so a node costs one exp. Where A is small
 * (`low_risk`), the rule sums e^x - 1, which keeps its digits all the way to kappa = 0. */
#pragma once
#include "contracts.h"

#define MOST_NODES 4000.0 /* on each side; it binds only far beyond MOST_S */

typedef struct {
    vd step, nodes[2];      /* nodes to the left of the peak, and to the right */
    vm low_risk;
    vd rise[2], decay;      /* expm1(-+s step), and e^(-step^2/2) */
    vd sum, entropy, e1, e2; /* of e^x, of x e^x - (e^x - 1), and of e^x em and e^x em^2 */
} grid;

/* The step h, and the number of nodes on each side, for an error of e^-depth.
 *
 * The rule's error is about exp(-2 pi d/h) times the integrand's size at a distance d from the real axis, for any d
 * at which it still decays. Two things limit d, and the density 1/h^2 is the sum of what each asks for:
 *
 *   - Near its peak the integrand is a Gaussian of variance 1/(1 + w), which grows by exp((1 + w) d^2/2). The best d
 *     leaves exp(-2 pi^2/((1 + w) h^2)), so 1/h^2 = depth (1 + w)/(2 pi^2).
 *   - At d = pi/(2s) the real part of e^(sy) changes sign, and the integrand stops decaying. That d leaves
 *     exp(-pi^2/(s h)), so 1/h^2 = (depth s)^2/pi^4.
 *
 * The first constant is raised by a twentieth, for the factor in front of the estimate. The second is lowered by as
 * much, since where it matters the first term is a surplus. */
#define BELL_DENSITY 0.0530  /* 1/(2 pi^2) is 0.0507 */
#define STRIP_DENSITY 0.0098 /* 1/pi^4 is 0.0103 */
#define TRAPEZOID_DEPTH 30   /* e^-30 is 1e-13 */

INLINE void plan_grid(const contract *c, grid *g) {
    vd s = c->s, w = c->w;
    g->low_risk = v_lt(v_min(w, c->c), v_set(0.01));
    /* The price holds ln(I)/c, so a small c magnifies the error, unless the sum is of e^x - 1. */
    vd smallness = v_keep((vm)~g->low_risk, v_at_least(-v_log_rough(c->c), 0));
    vd depth = TRAPEZOID_DEPTH + smallness, gaussian = v_sqrt(2 * depth);
    vd squared_density = v_at_most(depth * v_fma(depth * s, STRIP_DENSITY * s, BELL_DENSITY * (1 + w)), 1e6);
    /* The Gaussian's weight at node n is decay^(n^2), with decay = e^(-h^2/2) from its Taylor series. That power would
     * magnify any rounding in decay or its square. So decay is cut to 26 bits, and the step is made to fit it. */
    static const double falling[] = {1, -1. / 2, 1. / 8, -1. / 48, 1. / 384};
    g->decay = (vd)(((vu)POLYNOMIAL(1 / squared_density, falling)) & -(1ull << 27));
    vd density = v_sqrt(squared_density);

    /* The nodes go out to where y^2/2 + c (em - u) reaches the depth. To the left em - u >= u^2/(2 + |u|). To the right
     * it exceeds u^2/2, and c em alone soon exceeds the depth; a hundredth is added for the rough logarithm. */
    vd spread = v_fma(0.5 * s, gaussian, ONE), left = gaussian * v_sqrt(spread / (spread + w));
    vd right = gaussian / v_sqrt(1 + w);
    right = v_min(right, v_log_rough(v_fma(s, right, 1 + depth / c->c)) / s + 0.01 * right);
    /* At low risk the integrand is the Gaussian times e^u, whose peak is at y = s. For the Greeks, e^2u and y = 2s,
     * and 6.5 deviations beyond that leave 4e-11. */
    right = v_select(g->low_risk, v_max(gaussian + s, v_fma(v_set(2), s, v_set(6.5))), right);
    g->nodes[0] = v_at_most(left * density + 0.5, MOST_NODES);
    g->nodes[1] = v_at_most(right * density + 0.5, MOST_NODES);
}

INLINE void start_grid(const contract *c, grid *g) {
    g->step = v_sqrt(-2 * v_log(g->decay));
    g->rise[1] = v_expm1(c->s * g->step);
    g->rise[0] = -g->rise[1] / (1 + g->rise[1]);
}

INLINE void sum_grid(const contract *c, grid *g, int wanted, int with_entropy) {
    vd less = v_keep(g->low_risk, ONE), tilt = -c->c, square = g->decay * g->decay;
    vd sum = 1 - less, entropy = ZERO, e1 = ZERO, e2 = ZERO;
    for (int side = 0; side < 2; side++) {
        vd rise = g->rise[side], ratio = 1 + rise, advance = (side ? c->c : tilt) * c->s * g->step;
        vd em = ZERO, linear = ZERO, weight = ONE, factor = g->decay, left = g->nodes[side];
        for (vm on; m_any(on = v_le(ONE, left)); left -= 1) {
            em = v_fma(em, ratio, rise);
            linear += advance;
            weight = v_keep(on, weight * factor);
            factor *= square;
            vd x = v_at_least(v_fma(tilt, em, linear), EXP_FLOOR), term = e_less(v_exp_quick(x), less);
            sum = v_fma(weight, term, sum);
            if (wanted == 1) continue;
            vd moment = weight * (term + less) * em;
            e1 += moment;
            if (wanted == 2) continue;
            e2 = v_fma(moment, em, e2);
            if (with_entropy) entropy = v_fma(weight, v_entropy(x, term), entropy);
        }
    }
    g->sum = sum;
    g->entropy = entropy;
    g->e1 = e1;
    g->e2 = e2;
}

/* Under the measure that e^x tilts, delta is the mean of G and curvature is -kappa times its variance.
 * dF/dkappa is -1/kappa^2 times the relative entropy of that measure. */
INLINE void finish_grid(contract *c, const grid *g, int wanted) {
    vd unit = g->step * INV_SQRT_2PI, sum = unit * g->sum, integral = v_select(g->low_risk, 1 + sum, sum);
    vd inverse = 1 / integral, inverse_c = 1 / c->c;
    vd log = v_fma(v_keep(g->low_risk, sum - (integral - 1)), inverse, v_log(integral));
    c->value = v_fma(-c->G * log, inverse_c, c->value);
    if (wanted == 1) return;
    vd mean = unit * g->e1 * inverse;
    c->delta = v_fma(c->G, mean, c->G);
    if (wanted == 2) return;
    vd entropy = v_select(g->low_risk, (unit * g->entropy - v_entropy(log, sum)) * inverse,
                          -c->c * (1 + c->w) * mean - log);
    c->diffusion = c->curvature = -c->G * c->c * v_fma(-mean, mean, unit * g->e2 * inverse);
    c->by_kappa = -c->G * c->G * v_fma(entropy * inverse_c, inverse_c, c->s * c->s * (mean + 0.5));
    c->by_scale = c->cash + c->delta;
}

static void integrate_linear(const lp_block *block) {
    workspace *work = block->work;
    int wanted = block->wanted;
    grid grids[VECTORS];
    contract *c = work->contracts;
    for (int v = 0; v < work->vectors; v++) plan_grid(&c[v], &grids[v]);
    for (int v = 0; v < work->vectors; v++) start_grid(&c[v], &grids[v]);
    for (int v = 0; v < work->vectors; v++) {
        /* The next block's inputs most likely follow this one's. */
        for (int column = 0; column < LP_LEGS + 2 * block->legs; column++)
            prefetch(block->inputs[column] + v * LANES, LP_CONTRACTS);
        if (wanted == 1) sum_grid(&c[v], &grids[v], 1, 0);
        else if (wanted == 2) sum_grid(&c[v], &grids[v], 2, 0);
        else if (m_any(grids[v].low_risk)) sum_grid(&c[v], &grids[v], LP_OUTPUTS, 1);
        else sum_grid(&c[v], &grids[v], LP_OUTPUTS, 0);
    }
    for (int v = 0; v < work->vectors; v++) finish_grid(&c[v], &grids[v], wanted);
}
