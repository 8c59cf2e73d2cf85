/* The exact price and its derivatives, from the humps' integrals.
 *
 * With H* the payoff at the lowest minimum, F = H* - ln(L)/kappa and L = E e^(-kappa (H - H*)). L is summed twice:
 * as masses relative to that minimum, which cannot overflow, and as L - 1, which keeps its digits near 1.
 * The derivatives are moments under the measure that e^(-kappa H) tilts. */
#pragma once
#include "panels.h"
#include "trapezoid.h"

typedef struct { vd mass, less_one, entropy, top; } totals;

INLINE totals add_masses(const workspace *work, const contract *c, int wanted) {
    totals sum = {ZERO, ZERO, ZERO, v_exp(-0.5 * c->z * c->z)};
    for (const hump *h = work->humps + c->first_hump; h < work->humps + c->last_hump; h++) {
        vd mass = h->weight * h->mass, lift = v_clamp(h->lift, v_set(EXP_FLOOR), ONE);
        vd change = e_less(v_exp_shifted(lift, 0), ONE);
        vm near = h->low_risk & v_lt(h->lift, ONE);
        sum.mass += mass;
        sum.less_one += v_select(near, h->density * v_fma(change, h->mass, h->excess), v_fma(sum.top, mass, -h->probability));
        if (wanted <= 2) continue;
        vd close = h->density * (change + 1) * v_fma(lift, h->excess, h->entropy);
        vd apart = sum.top * v_fma(h->lift - 1, mass, -h->weight * h->tilt * h->e1);
        sum.entropy += v_select(near, v_fma(v_entropy(lift, change), h->probability, close), apart + h->probability);
    }
    return sum;
}

/* Moments about the lowest minimum, not yet divided by the mass. A jump in the payoff is a point mass of G. */
typedef struct { vd z1, z2, g1, gz, steepness, payoff; } spread;

INLINE void add_jumps(const workspace *work, const contract *c, spread *sum) {
    const piece *p = work->pieces + (c - work->contracts) * (work->strikes + 1);
    for (int j = 0; j < work->strikes; j++) {
        vd left = p[j].high_value, right = p[j + 1].low_value, z = p[j].high, kappa = c->floored_kappa;
        vm jumps = v_ne(left, right);
        if (!m_any(jumps)) continue;
        vd height = v_exp(v_at_most(v_fma(kappa, c->H - v_min(left, right), -0.5 * (z - c->z) * (z + c->z)), 0));
        vd size = -height * v_expm1(-kappa * v_abs(right - left)) / kappa * INV_SQRT_2PI / c->s;
        size = v_keep(jumps, v_select(v_lt(left, right), size, -size));
        sum->g1 += size;
        sum->gz = v_fma(size, z - c->z, sum->gz);
    }
}

/* By x = ln m, F' = E G and F'' = Cov(G, z)/s. Those cancel when kappa is huge, and then integration by parts
 * gives F' = -E z/(kappa s) and F'' = (1 - Var z)/(kappa s^2), which cancel when it is tiny. */
INLINE void differentiate(const workspace *work, contract *c, vd mass) {
    spread sum = {ZERO, ZERO, ZERO, ZERO, ZERO, ZERO};
    vd centre = v_keep((vm)~c->at_end, c->G);
    for (const hump *h = work->humps + c->first_hump; h < work->humps + c->last_hump; h++) {
        vm counts = v_lt(ZERO, h->weight);
        vd dz = v_keep(counts, h->peak - c->z), dG = h->G - centre, z1 = v_fma(dz, h->mass, h->y1);
        sum.z1 = v_fma(h->weight, z1, sum.z1);
        sum.z2 = v_fma(h->weight, v_fma(dz, z1 + h->y1, h->y2), sum.z2);
        sum.g1 = v_fma(h->weight, v_fma(dG, h->mass, h->G * h->e1), sum.g1);
        sum.gz = v_fma(h->weight, v_fma(dG, z1, h->G * v_fma(dz, h->e1, h->ey)), sum.gz);
        sum.steepness = v_fma(h->weight * h->mass, v_abs(h->tilt), sum.steepness);
        sum.payoff = v_fma(h->weight, v_fma(h->H - c->H, h->mass, h->G * h->e1), sum.payoff);
    }
    add_jumps(work, c, &sum);
    vd inverse = 1 / mass, z1 = sum.z1 * inverse, g1 = sum.g1 * inverse, inverse_s = 1 / c->s;
    vd unit = inverse_s / c->floored_kappa;
    vm by_parts = v_lt(mass, sum.steepness * c->s);
    vd second = v_select(by_parts, (1 - v_fma(-z1, z1, sum.z2 * inverse)) * unit, v_fma(-g1, z1, sum.gz * inverse));
    c->delta = v_select(by_parts, -(c->z + z1) * unit, centre + g1);
    c->diffusion = c->curvature = v_fma(second, inverse_s, -c->delta);
    c->by_scale = sum.payoff * inverse; /* less H*, for now */
}

/* E S under the tilted law. On a sloped hump S = m e^(s peak) (1 + em). On a flat one, e^(sz) moves the Gaussian by s:
 * with n the hump's point nearest to s, the integral is the moved Gaussian's mass times e^(sn - n^2/2). */
INLINE vd mean_spot(const workspace *work, const contract *c, vd mass) {
    vd sum = ZERO, height[2];
    for (const hump *h = work->humps + c->first_hump; h < work->humps + c->last_hump; h++) {
        vm counts = v_lt(ZERO, h->weight), flat = counts & (vm)~h->sloped;
        vd n = v_select(flat, v_clamp(c->s, h->low, h->high), h->peak), part = h->mass + h->e1;
        if (m_any(flat)) {
            vd low = h->low - c->s, high = h->high - c->s;
            part = v_select(flat, gaussian_mass(low, high, v_clamp(ZERO, low, high), height), part);
        }
        sum += v_keep(counts, h->weight * part * v_exp(v_fma(-0.5 * (n - h->peak), n + h->peak, c->s * n)));
    }
    return c->m * sum / mass;
}

static void integrate(lp_block *block) {
    workspace *work = block->work;
    int wanted = block->wanted;
    work->integrated = 1;
    if (!work->strikes) return integrate_linear(block);
    integrate_humps(work, wanted);
    totals sums[VECTORS];
    for (int v = 0; v < work->vectors; v++) sums[v] = add_masses(work, &work->contracts[v], wanted);
    if (wanted > 1)
        for (int v = 0; v < work->vectors; v++) differentiate(work, &work->contracts[v], sums[v].mass);
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        const totals *sum = &sums[v];
        vm near_one = v_lt(v_abs(sum->less_one), v_set(0.4));
        vd integral = v_select(near_one, 1 + sum->less_one, sum->mass), inverse = 1 / integral;
        vd log = v_log(integral) + v_select(near_one, (sum->less_one - (integral - 1)) * inverse, -0.5 * c->z * c->z);
        vd inverse_kappa = 1 / c->floored_kappa, charge = log * inverse_kappa;
        /* v_log hides a mass that is zero or NaN; `inverse * 0` does not. */
        c->value = v_fma(inverse, ZERO, c->H - charge);
        /* Rounding moves a strike by 1e-16 in z. That shows if a sliver between two jumps holds all the mass. */
        vd allowed = v_fma(v_abs(c->value), v_set(100), c->size);
        c->doubtful |= (vm)~near_one & v_lt(sum->mass * c->floored_kappa * allowed, v_set(0.02));
        if (wanted <= 2) continue;
        vd entropy = (sum->entropy - v_entropy(log, sum->less_one)) * inverse;
        c->by_kappa = v_select(near_one, -entropy * inverse_kappa, c->by_scale + charge) * inverse_kappa;
        c->by_scale += c->H;
        if (wanted > LP_SHARE_VALUE) c->mean_spot = mean_spot(work, c, sum->mass);
    }
}
