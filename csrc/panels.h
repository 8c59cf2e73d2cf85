/* The integral over one hump, relative to its peak. With y = z - peak and em = e^(sy) - 1,
 *
 *     k(z) - k(peak) = tilt em + peak y + y^2/2.
 *
 * A flat hump is a normal probability. A sloped one gets Gauss-Legendre panels, out to where the integrand has
 * fallen by e^DEPTH. Where the payoff barely tilts the Gaussian (`low_risk`), the panels integrate only the
 * difference from it, through expm1(-tilt em), which keeps its digits all the way to kappa = 0. */
#pragma once
#include "contracts.h"

#define DEPTH 34.0        /* e^-34 is 2e-15 */
#define LOW_RISK 0.5        /* a hump has low risk if kappa H changes by less than this over one deviation */
#define MOST_PANELS 400.0 /* it binds only far beyond MOST_S */

/* A hump's peak against the lowest minimum: `lift` is the payoff's part of the exponent, and `weight` all of it. */
INLINE void weigh_hump(const contract *c, hump *h) {
    h->tilt = c->floored_kappa * h->G;
    h->lift = v_keep(h->live, c->floored_kappa * (c->H - h->H));
    h->weight = v_keep(h->live, v_exp(v_fma(-0.5 * (h->peak - c->z), h->peak + c->z, h->lift)));
    h->low_risk = v_lt(v_abs(h->tilt) * c->s, v_set(LOW_RISK));
    h->sloped = v_ne(h->G, ZERO) & v_lt(ZERO, h->weight);
}

/* A standard normal's mass from `low` to `high`, and its density at those ends, over e^(-nearest^2/2). `nearest` is the
 * point between them that is nearest to 0, so that a far tail does not underflow. */
INLINE vd gaussian_mass(vd low, vd high, vd nearest, vd height[2]) {
    vd ends[2] = {low, high}, tail[2];
    for (int side = 0; side < 2; side++) {
        height[side] = tail[side] = ZERO;
        if (!m_any(v_lt(v_abs(ends[side]), v_set(FAR)))) continue;
        height[side] = v_exp(-0.5 * (ends[side] - nearest) * (ends[side] + nearest));
        tail[side] = height[side] * v_scaled_tail(v_abs(ends[side]));
    }
    return v_select(v_eq(nearest, low) | v_eq(nearest, high), v_abs(tail[0] - tail[1]), 1 - tail[0] - tail[1]);
}

/* The plain Gaussian over the hump, which is all there is to a flat one: its mass, and its first two moments. */
INLINE void gaussian_part(hump *h, int wanted) {
    vd nearest = v_clamp(ZERO, h->low, h->high), height[2], mass = gaussian_mass(h->low, h->high, nearest, height);
    h->density = v_exp(-0.5 * nearest * nearest);
    h->probability = h->density * mass;
    if (wanted > 1) {
        h->y1 = v_fma(height[0] - height[1], v_set(INV_SQRT_2PI), -nearest * mass);
        vd edges = (h->low - nearest) * height[0] - (h->high - nearest) * height[1];
        h->y2 = v_fma(edges, v_set(INV_SQRT_2PI), v_fma(-nearest, h->y1, mass));
        h->e1 = h->ey = h->entropy = ZERO;
    }
    /* At low risk a hump's integrals are relative to its own peak instead. */
    vm moved = h->low_risk & v_ne(nearest, h->peak);
    if (m_any(moved)) {
        vd change = e_value(v_exp_falling(v_keep(moved, 0.5 * (h->peak - nearest) * (h->peak + nearest))));
        mass *= change;
        h->density /= change;
    }
    h->mass = mass;
    h->excess = ZERO;
}

/* The t at which gradient t + curvature t^2/2 reaches `depth`, without cancellation for a positive gradient. */
INLINE vd quadratic_reach(vd gradient, vd curvature, double depth) {
    return 2 * depth / (gradient + v_sqrt(v_fma(gradient, gradient, 2 * depth * curvature)));
}

INLINE vd room(const hump *h, int side) { return side ? h->high - h->peak : h->peak - h->low; }

/* How far the nodes go at low risk: the Gaussian's own range, moved by the tilt. On the right the integrand holds
 * a factor e^(sy), and for the Greeks e^(2sy), which need only e^-24 = 4e-11. */
INLINE void low_risk_reach(const contract *c, hump *h) {
    vd pull = v_abs(h->tilt) * c->s;
    h->reach[0] = quadratic_reach(-h->peak - pull, ONE, DEPTH + 2);
    h->reach[1] = v_max(quadratic_reach(h->peak - pull - c->s, ONE, DEPTH + 2), quadratic_reach(h->peak - 2 * c->s, ONE, 24));
    h->reach[1] = v_min(room(h, 1), h->reach[1]);
    /* A falling payoff lifts the integrand by e^rise out there. The exponent's slope is then at least 4, so a further
     * rise/4 makes up for that. */
    vm falling = h->low_risk & v_lt(h->tilt, ZERO) & v_lt(h->reach[1], room(h, 1));
    if (m_any(falling)) {
        vd rise = -h->tilt * v_expm1(c->s * h->reach[1]);
        h->reach[1] += v_keep(falling, v_min(h->reach[1], 0.25 * rise));
    }
    for (int side = 0; side < 2; side++) {
        vd t = h->reach[side] = v_min(room(h, side), h->reach[side]);
        h->fall[side] = t * v_fma(v_set(0.5), t, side ? h->peak : -h->peak);
    }
}

/* Where k has risen by DEPTH to DEPTH + 4, or the hump ends: Newton's method on the square root of the rise, kept
 * within a bracket. Both sides go together, to fill the pipeline. */
INLINE void steep_reach(const contract *c, hump *h, vm steep) {
    const double aim = DEPTH + 1.5;
    vd s = c->s, pull = h->tilt * s, t[2], below[2] = {ZERO, ZERO}, above[2] = {v_set(FAR), v_set(FAR)};
    vm open[2] = {steep, steep};
    for (int side = 0; side < 2; side++) {
        vd gradient = v_at_least(side ? h->peak + pull : -h->peak - pull, 0);
        t[side] = v_min(room(h, side), quadratic_reach(gradient, v_at_least(v_fma(pull, s, ONE), 0.25), aim));
    }
    vm rising = v_lt(ZERO, h->tilt) & v_lt(ONE, s * t[1]);
    if (m_any(rising)) t[1] = v_select(rising, v_min(t[1], v_log_rough(v_fma(s, t[1], 1 + aim / h->tilt)) / s), t[1]);
    for (int round = 0; round < 64 && m_any(open[0] | open[1]); round++) {
#pragma GCC unroll 2
        for (int side = 0; side < 2; side++) {
            vd y = side ? t[side] : -t[side], em = v_expm1(s * y);
            vd fall = v_at_least(v_fma(h->tilt, em, y * v_fma(v_set(0.5), y, h->peak)), 0);
            vd gradient = v_fma(pull, em + 1, h->peak + y);
            h->reach[side] = v_select(open[side], t[side], h->reach[side]);
            h->fall[side] = v_select(open[side], fall, h->fall[side]);
            vm short_of = v_lt(fall, v_set(DEPTH));
            open[side] &= (short_of & v_lt(t[side], room(h, side))) | v_lt(v_set(DEPTH + 4), fall);
            below[side] = v_select(short_of, t[side], below[side]);
            above[side] = v_select(short_of, above[side], t[side]);
            vd next = t[side] + 2 * (v_sqrt(aim * fall) - fall) / (side ? gradient : -gradient);
            vd ceiling = v_min(above[side], 4 * t[side]);
            next = v_select(v_lt(below[side], next) & v_lt(next, ceiling), next, 0.5 * (below[side] + ceiling));
            t[side] = v_min(room(h, side), next);
        }
    }
}

/* Three shapes use up a panel: the bell, counted in halves that fall by e^DEPTH; the turn of e^(-tilt em), counted in
 * ln S; and the steep exponential decay that a falling piece has at its right end. tools/make_tables.py measures how
 * much of each one panel can take. The counts that they need are added in quadrature, and rounded up. */
INLINE void count_panels(const contract *c, hump *h) {
    vd halves = v_sqrt(v_at_least(h->fall[0], 0) * (1 / DEPTH)) + v_sqrt(v_at_least(h->fall[1], 0) * (1 / DEPTH));
    vd width = h->reach[0] + h->reach[1], turns = c->s * width, start = width * v_fma(h->tilt, c->s, h->peak);
    vd need = v_sqrt(v_fma(halves * halves, v_set(BELL_COST),
                           v_fma(turns * turns, v_set(TURN_COST), start * start * DECAY_COST)));
    h->panels = v_keep(h->sloped, v_nearest(v_at_most(need + 0.5001, MOST_PANELS)));
}

/* `low_risk` and `steep` say which kinds of lane there are. All panels have one width, so e^(sy) at a node is its
 * value at the panel's middle times a factor that is computed once. */
INLINE void sum_panels(const contract *c, hump *h, int wanted, int low_risk, int steep) {
    enum { NODES = LENGTH(GAUSS_NODES) };
    vd count = v_at_least(h->panels, 1), half = v_keep(h->sloped, 0.5 * (h->reach[0] + h->reach[1]) / count);
    vd start = v_keep(h->sloped, -h->reach[0]), peak = v_keep(h->sloped, h->peak), rise[NODES];
    vd inner = v_keep(h->low_risk & h->sloped, -h->tilt), outer = v_keep((vm)~h->low_risk & h->sloped, -h->tilt);
    vd whole = v_keep((vm)~h->low_risk, ONE);
    for (int j = 0; j < NODES / 2; j++) rise[j] = e_less(v_exp_quick(c->s * half * GAUSS_NODES[j]), ONE);
    for (int j = 0; j < NODES / 2; j++) rise[NODES - 1 - j] = -rise[j] / (1 + rise[j]);
    vd total = ZERO, entropy = ZERO, y1 = ZERO, y2 = ZERO, e1 = ZERO, ey = ZERO;
    vm on;
    for (vd panel = ZERO; m_any(on = v_lt(panel, h->panels)); panel += 1) {
        vd middle = v_fma(v_keep(on, 2 * panel) + 1, half, start), unit = v_keep(on, half * INV_SQRT_2PI);
        exponential grown = v_exp_falling(c->s * middle);
        vd middle_em = e_less(grown, ONE), middle_e = e_value(grown), part[2] = {ZERO, ZERO};
        vd y[NODES], em[NODES], base[NODES], x[NODES], change[NODES];
        /* Short passes, so that the CPU overlaps the nodes. */
        for (int j = 0; j < NODES; j++) {
            y[j] = v_fma(half, v_set(GAUSS_NODES[j]), middle);
            em[j] = v_fma(middle_e, rise[j], middle_em);
            vd exponent = y[j] * v_fma(v_set(-0.5), y[j], -peak);
            base[j] = v_at_least(steep ? v_fma(outer, em[j], exponent) : exponent, EXP_FLOOR);
            if (low_risk) x[j] = v_at_least(inner * em[j], EXP_FLOOR);
        }
        for (int j = 0; j < NODES; j++) base[j] = GAUSS_WEIGHTS[j] * e_value(v_exp_quick(base[j]));
        for (int j = 0; low_risk && j < NODES; j++) change[j] = e_less(v_exp_quick(x[j]), ONE);
#pragma GCC unroll 2
        for (int j = 0; j < NODES; j++) {
            /* In a steep lane x is 0, and so is the change. */
            part[j % 2] = v_fma(base[j], !low_risk ? ONE : steep ? change[j] + whole : change[j], part[j % 2]);
            if (wanted == 1) continue;
            vd plain = base[j] * unit, full = low_risk ? v_fma(plain, change[j], plain) : plain, by_y = full * y[j];
            y1 += by_y;
            e1 = v_fma(full, em[j], e1);
            if (wanted == 2) continue;
            y2 = v_fma(by_y, y[j], y2);
            ey = v_fma(by_y, em[j], ey);
            if (low_risk) entropy = v_fma(plain, v_entropy(x[j], change[j]), entropy);
        }
        total = v_fma(part[0] + part[1], unit, total);
    }
    h->excess = v_keep(h->low_risk, total);
    h->mass = v_select(h->low_risk, h->mass + total, total);
    if (wanted == 1) return;
    h->y1 = v_select(h->sloped, y1, h->y1);
    h->y2 = v_select(h->sloped, y2, h->y2);
    h->e1 = e1;
    h->ey = ey;
    h->entropy = entropy;
}

INLINE void sum_any_panels(const contract *c, hump *h, int wanted) {
    if (!m_any(h->sloped & h->low_risk)) sum_panels(c, h, wanted, 0, 1);
    else if (!m_any(h->sloped & (vm)~h->low_risk)) sum_panels(c, h, wanted, 1, 0);
    else sum_panels(c, h, wanted, 1, 1);
}

static void integrate_humps(workspace *work, int wanted) {
#define EACH_HUMP for (hump *h = work->humps; h < work->humps + work->hump_count; h++)
#define OWNER (&work->contracts[h->owner])
    EACH_HUMP weigh_hump(OWNER, h);
    EACH_HUMP gaussian_part(h, wanted);
    EACH_HUMP {
        if (m_any(h->sloped & h->low_risk)) low_risk_reach(OWNER, h);
        else h->reach[0] = h->reach[1] = h->fall[0] = h->fall[1] = ZERO;
    }
    EACH_HUMP if (m_any(h->sloped & (vm)~h->low_risk)) steep_reach(OWNER, h, h->sloped & (vm)~h->low_risk);
    EACH_HUMP if (m_any(h->sloped)) count_panels(OWNER, h);
    EACH_HUMP {
        if (!m_any(h->sloped)) continue;
        if (wanted == 1) sum_any_panels(OWNER, h, 1);
        else if (wanted == 2) sum_any_panels(OWNER, h, 2);
        else sum_any_panels(OWNER, h, LP_OUTPUTS);
    }
#undef EACH_HUMP
#undef OWNER
}
