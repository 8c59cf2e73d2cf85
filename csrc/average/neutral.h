/* The mean of a piecewise-linear payoff, and its delta, in closed form over the atoms: all that a policy needs at zero
 * risk aversion, with no density to tabulate for each date.
 *
 * Each piece adds cash + slope A to the one before it, for A above its `low`. From the atom c, with the deviation s and
 * the strike e^k, that is Black's formula with d = (c - k)/s - s/2. */
#pragma once
#include "law.h"
#include "payoff.h"

typedef struct {
    int64_t count;
    const double *centres;
    double *masses, *forwards; /* which sum to 1; and those times e^centre */
    double mean, deviation;
} mixture;

static int make_mixture(const view *v, double reach, mixture *m, lp_scratch *room) {
    group g;
    if (!atoms_for(v, reach, &g, room) || !(m->masses = TAKE(room, double, 2 * (g.count + LANES)))) return 0;
    m->count = g.count, m->centres = g.centres, m->forwards = m->masses + g.count + LANES;
    vd total = ZERO, mean = ZERO;
    for (int64_t j = 0; j < g.count; j += LANES) {
        vd mass = v_exp(v_load(g.log_masses + j) - g.heaviest);
        v_store(m->masses + j, mass);
        total += mass;
    }
    double scale = 1 / v_sum(total);
    for (int64_t j = 0; j < g.count; j += LANES) {
        vd mass = v_load(m->masses + j) * scale, forward = mass * v_exp(v_load(g.centres + j));
        v_store(m->masses + j, mass), v_store(m->forwards + j, forward);
        mean += forward;
    }
    m->mean = v_sum(mean), m->deviation = sqrt(v->variance);
    return 1;
}

/* Phi(d), given e^(-d^2/2) times `scale`; itself times `scale`. */
INLINE vd scaled_normal(vd d, vd bell, vd scale) {
    vd tail = v_scaled_tail(v_abs(d)) * bell;
    return v_select(v_lt(d, ZERO), tail, scale - tail);
}

/* For A = known + sure + spot e^X. */
static void neutral_value(const mixture *m, const payoff *h, double known, double sure, double spot, double *value,
                          double *delta) {
    double floor = known + sure;
    const piece *p = piece_at(h, floor);
    *value = p->cash + p->slope * (floor + spot * m->mean), *delta = p->slope * (sure + spot * m->mean);
    for (p++; p < h->piece + h->pieces; p++) {
        double cash = p->cash - p[-1].cash, slope = p->slope - p[-1].slope;
        double strike = larger((p->low - floor) / spot, 1e-300), centre = log(strike) + m->deviation * m->deviation / 2;
        vd chances = ZERO, means = ZERO, bells = ZERO;
        for (int64_t j = 0; j < m->count; j += LANES) {
            vd d = (v_load(m->centres + j) - centre) * (1 / m->deviation), mass = v_load(m->masses + j);
            vd bell = mass * e_value(v_exp_quick(v_at_least(-0.5 * d * d, -400))); /* so that no product is subnormal */
            chances += scaled_normal(d, bell, mass), bells += bell;
            means += scaled_normal(d + m->deviation, bell * strike, v_load(m->forwards + j));
        }
        double chance = v_sum(chances), mean = spot * v_sum(means);
        double density = v_sum(bells) * INV_SQRT_2PI / m->deviation;
        *value += (cash + slope * floor) * chance + slope * mean;
        *delta += slope * (sure * chance + mean);
        if (p->low > floor) *delta += (cash + slope * p->low) * density * (p->low - known) / (p->low - floor);
    }
}
