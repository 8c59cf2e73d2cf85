/* The minima of the exponent k(z) = kappa H(m e^(sz)) + z^2/2, and the deterministic part D at the lowest of them.
 *
 * Between two strikes the payoff is a line of slope b, so k'(z) = kappa b m s e^(sz) + z. That is zero at
 *
 *     z = -w/s,    w = W(x),    x = kappa b m s^2,    where the spot is m e^(-w) = m w/x.
 *
 * Replacing the integral of e^-k by its largest value gives the price D = H + z^2/(2 kappa), before discounting.
 * A "hump" is a stretch of z on which the payoff is one line and e^-k has one peak; panels.h integrates over each. */
#pragma once
#include "contracts.h"
#include "lambertw.h"

/* D and its derivatives at a stationary point, where w = kappa G s^2 = -s z, so that z^2/(2 kappa) = w G/2.
 * D is a minimum over z, so its first derivatives are those at a fixed z. */
INLINE void stationary_part(contract *c, vd w) {
    c->value = v_fma(0.5 * w, c->G, c->H);
    c->delta = c->G;
    c->diffusion = -c->G;
    c->by_scale = c->H;
    c->curvature = -c->G * w / (1 + w);
    c->by_kappa = -0.5 * (c->G * c->s) * (c->G * c->s);
}

/* A claim with no strikes, H = cash + slope S, has one minimum.
 *
 * A negative slope has a finite price only where kappa or s is zero, and `reduce` has flattened any other. There the
 * price is a plain mean, and the vanishing risk may be taken from |slope|. */
static void linear_saddle(workspace *work) {
    vd x[VECTORS], risk[VECTORS], roots[VECTORS];
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        risk[v] = v_at_least(c->kappa * v_abs(c->slope) * c->m, LEAST_RISK);
        x[v] = risk[v] * c->s * c->s;
    }
    w_positive(work->vectors, (double *)x, (double *)roots, NULL);
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        vd w = roots[v], shrink = w / x[v];
        c->c = risk[v] * shrink;
        c->G = c->slope * c->m * shrink;
        /* Where x is too large for a double, W comes from ln x. */
        vm overflow = v_lt(v_set(1e300), x[v]);
        if (UNLIKELY(m_any(overflow))) {
            vd variance = c->s * c->s;
            w = v_select(overflow, w_from_log(v_log(c->kappa * variance) + v_log(c->slope) + v_log(c->m)), w);
            c->c = v_select(overflow, w / variance, c->c);
            c->G = v_select(overflow, c->c / c->kappa, c->G);
        }
        c->w = w;
        c->H = c->cash + c->G;
        /* A w this small comes of the floors on kappa and s alone, and stands for zero. */
        stationary_part(c, v_keep(v_lt(v_set(0x1p-200), w), w));
    }
}

/* Record a hump in the lanes that are `live`, and keep track of the lowest minimum so far. */
INLINE void add_hump(workspace *work, int v, vm live, vd low, vd high, vd peak, vd H, vd G, vm at_end) {
    if (!m_any(live)) return;
    contract *c = &work->contracts[v];
    hump *h = &work->humps[work->hump_count++];
    h->owner = v;
    h->live = live;
    h->low = v_keep(live, low);
    h->high = v_keep(live, high);
    h->peak = v_keep(live, peak);
    h->H = v_keep(live, H);
    h->G = v_keep(live, G);
    vm lower = live & v_lt(v_fma(c->floored_kappa, H - c->H, 0.5 * (peak - c->z) * (peak + c->z)), ZERO);
    c->z = v_select(lower, peak, c->z);
    c->H = v_select(lower, H, c->H);
    c->G = v_select(lower, G, c->G);
    c->at_end = (lower & at_end) | ((vm)~lower & c->at_end);
}

/* The humps of one piece of the payoff.
 *
 * If the piece rises, k is convex on it. Its minimum is the stationary point, or else the end that is nearer to that.
 * If it falls, k is convex at first and then concave. For x > -1/e it has a minimum on W's upper branch and a maximum
 * (`top`) on the lower one, and from there it falls again to the piece's right end: a second hump. For x <= -1/e
 * there is no root, and k falls all the way. */
INLINE void add_piece(workspace *work, int v, const piece *p, vd x, vd w) {
    const contract *c = &work->contracts[v];
    vd stationary = -w / c->s, spot = c->m * v_select(v_eq(x, ZERO), ONE, w / x), top = p->high;
    vm rootless = v_le(x, v_set(-INV_E));
    vm concave = v_lt(c->floored_kappa * p->slope * p->high_strike * c->s * c->s, -ONE) & v_lt(p->high, v_set(FAR));
    if (m_any(concave &= (vm)~rootless)) top = v_select(concave, v_clamp(-w_lower(x) / c->s, p->low, p->high), top);

    vm at_high = rootless | v_lt(p->high, stationary), at_low = v_lt(stationary, p->low) & (vm)~rootless;
    /* The payoff at the peak is measured from the nearer strike, which loses the fewest digits. */
    vm from_high = v_lt(p->high, v_set(FAR)) & v_lt(p->high_strike - spot, spot - p->low_strike);
    from_high = at_high | (from_high & (vm)~at_low);
    spot = v_select(at_high, p->high_strike, v_select(at_low, p->low_strike, spot));
    vd H = v_fma(p->slope, spot - v_select(from_high, p->high_strike, p->low_strike),
                 v_select(from_high, p->high_value, p->low_value));
    vd peak = v_select(at_high, p->high, v_select(at_low, p->low, stationary));
    add_hump(work, v, v_lt(p->low, top), p->low, top, peak, H, p->slope * spot, at_high | at_low);
    add_hump(work, v, v_lt(top, p->high), top, p->high, p->high, p->high_value, p->slope * p->high_strike, M_ALL);
}

static void find_humps(workspace *work) {
    work->hump_count = 0;
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        c->z = v_set(FAR);
        c->H = c->G = ZERO;
        c->at_end = M_NONE;
        c->first_hump = work->hump_count;
        for (int j = 0; j <= work->strikes; j++) {
            const piece *p = &work->pieces[v * (work->strikes + 1) + j];
            if (m_any(v_ne(p->slope, ZERO))) {
                vd x = v_at_most(c->floored_kappa * p->slope * c->m * c->s * c->s, 1e300);
                add_piece(work, v, p, x, w_upper(x));
            } else {
                vd peak = v_clamp(ZERO, p->low, p->high);
                add_hump(work, v, v_lt(p->low, p->high), p->low, p->high, peak, p->low_value, ZERO, v_ne(peak, ZERO));
            }
        }
        c->last_hump = work->hump_count;
    }
}

/* D at the lowest minimum. If that lies on a strike, H is fixed and z = ln(strike/m)/s moves with the market, so the
 * derivatives are those of z^2/(2 kappa) alone. */
static void deterministic_part(workspace *work) {
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        stationary_part(c, c->kappa * c->G * c->s * c->s);
        vd ratio = c->z / c->floored_kappa, delta = -ratio / c->s;
        c->value = v_select(c->at_end, v_fma(0.5 * c->z, ratio, c->H), c->value);
        c->delta = v_select(c->at_end, delta, c->delta);
        c->diffusion = -c->delta;
        c->curvature = v_select(c->at_end, 1 / (c->floored_kappa * c->s * c->s) - delta, c->curvature);
        c->by_kappa = v_select(c->at_end, -0.5 * ratio * ratio, c->by_kappa);
    }
}

static void saddle(lp_block *block) {
    workspace *work = block->work;
    work->integrated = 0;
    if (!work->strikes) return linear_saddle(work);
    find_humps(work);
    deterministic_part(work);
}

/* The humps of the block's first contract, for the Monte Carlo estimators. */
static int first_humps(const lp_block *block, lp_hump *out, double *scales) {
    const workspace *work = block->work;
    const contract *c = work->contracts;
    scales[0] = c->s[0];
    scales[1] = c->floored_kappa[0];
    scales[2] = c->discount[0];
    if (!work->strikes) {
        *out = (lp_hump){-FAR, FAR, -c->floored_kappa[0] * c->G[0] * c->s[0], c->H[0], c->G[0]};
        return 1;
    }
    int count = 0;
    for (const hump *h = work->humps; h < work->humps + c->last_hump; h++)
        if (m_bits(h->live) & 1) out[count++] = (lp_hump){h->low[0], h->high[0], h->peak[0], h->H[0], h->G[0]};
    return count;
}
