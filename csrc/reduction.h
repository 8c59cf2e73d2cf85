/* From a market and legs to (m, s, kappa, pieces), and from F's derivatives back to the market's. */
#pragma once
#include "contracts.h"
#include "rounding.h"

INLINE vd quantity_of(const lp_block *block, int leg, int v) { return input(block, LP_LEGS + 2 * leg, v); }
INLINE vd strike_of(const lp_block *block, int leg, int v) { return input(block, LP_LEGS + 2 * leg + 1, v); }
INLINE vd unhedged_share(vd corr) { return (1 - corr) * (1 + corr); }

INLINE vd sharpe_of(const lp_block *block, int v) {
    return (input(block, LP_HEDGE_DRIFT, v) - input(block, LP_RATE, v)) / input(block, LP_HEDGE_VOL, v);
}

/* The drift of S under the minimal martingale measure. tests/engines/test_formulas.py ties it to Python's. */
INLINE vd adjusted_drift(const lp_block *block, int v, vd sharpe) {
    return v_fma(-input(block, LP_VOL, v) * input(block, LP_CORR, v), sharpe, input(block, LP_DRIFT, v));
}

/* rounding.h's `without_rounding`, for a vector. */
INLINE vd snapped(vd sum, vd size, int terms) { return v_keep((vm)~v_le(v_abs(sum), size * rounding_of(terms)), sum); }

/* The payoff on low < S <= high. A piece between equal strikes takes the values to their right. */
INLINE void sum_legs(const lp_block *block, int v, piece *p) {
    vd low = ZERO, high = ZERO, slope = ZERO, size = ZERO;
    for (int leg = 0; leg < block->legs; leg++) {
        lp_shape shape = lp_shape_of(block->kinds[leg]);
        vd q = quantity_of(block, leg, v), strike = shape.has_strike ? strike_of(block, leg, v) : ZERO;
        vm below = v_lt(p->low_strike, strike);
        q = v_keep(shape.above ? (vm)~below : below, shape.shares < 0 ? -q : q);
        if (shape.cash) {
            low += q;
            high += q;
        } else {
            low += q * (p->low_strike - strike);
            high += q * (p->high_strike - strike);
            slope += q;
            size += v_abs(q);
        }
    }
    p->low_value = low;
    p->high_value = high;
    p->slope = snapped(slope, size, block->legs);
}

/* ln(strike/spot), keeping the digits that the quotient loses when they are close. */
INLINE vd log_moneyness(vd strike, vd spot) {
    vd inverse = 1 / spot, ratio = v_clamp(strike * inverse, v_set(1e-307), v_set(1e307)), gap = ratio - 1;
    vd lost = v_fma(strike - spot, inverse, -gap) / ratio;
    return v_log(ratio) + v_keep(v_lt(v_abs(gap), v_set(0.5)), lost);
}

static void cut_pieces(const lp_block *block, int v, int strikes, vd growth, vm certain, piece *p) {
    contract *c = &((workspace *)block->work)->contracts[v];
    int placed = 0;
    for (int leg = 0; leg < block->legs; leg++) {
        if (!lp_shape_of(block->kinds[leg]).has_strike) continue;
        vd strike = strike_of(block, leg, v);
        for (int j = 0; j < placed; j++) {
            vd other = p[j].high_strike;
            p[j].high_strike = v_min(other, strike);
            strike = v_max(other, strike);
        }
        p[placed++].high_strike = strike;
    }
    p[0].low_strike = ZERO;
    p[0].low = v_set(-FAR);
    for (int j = 0; j < strikes; j++) {
        vd log = log_moneyness(p[j].high_strike, input(block, LP_SPOT, v)) - growth;
        /* A certain spot that equals the strike counts as below it, as in the payoff. */
        log = v_select(certain & v_eq(log, ZERO), v_set(1e-17), log);
        p[j].high = p[j + 1].low = v_max(p[j].low, log / c->s);
        p[j + 1].low_strike = p[j].high_strike;
    }
    p[strikes].high_strike = p[strikes].low_strike;
    p[strikes].high = v_set(FAR);

    /* kappa magnifies rounding, so a continuous payoff must have the same bits on both sides of a strike. */
    vd summed = ZERO;
    for (int j = 0; j <= strikes; j++) {
        sum_legs(block, v, &p[j]);
        if (j) p[j].low_value = v_select(v_eq(p[j].low_value, summed), p[j - 1].high_value, p[j].low_value);
        summed = p[j].high_value;
        p[j].high_value = v_select(v_eq(p[j].slope, ZERO), p[j].low_value, summed);
    }
}

static void reduce(lp_block *block) {
    workspace *work = block->work;
    int strikes = 0;
    for (int leg = 0; leg < block->legs; leg++) strikes += lp_shape_of(block->kinds[leg]).has_strike;
    work->strikes = strikes;
    work->vectors = (block->count + LANES - 1) / LANES;
    work->pieces = (piece *)(work + 1);
    work->humps = (hump *)(work->pieces + (strikes + 1) * work->vectors);

    vd growths[VECTORS];
    vm certain[VECTORS];
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        vd vol = input(block, LP_VOL, v), time = input(block, LP_MATURITY, v), s = vol * v_sqrt(time);
        growths[v] = v_fma(vol * -0.5, vol, adjusted_drift(block, v, sharpe_of(block, v))) * time;
        certain[v] = v_eq(s, ZERO);
        c->s = v_at_least(s, LEAST_S);
        c->m = input(block, LP_SPOT, v) * v_exp(growths[v]);
        c->discount = v_exp(-input(block, LP_RATE, v) * time);
        c->kappa = input(block, LP_RISK_AVERSION, v) * unhedged_share(input(block, LP_CORR, v));
    }
    for (int v = 0; v < work->vectors; v++) {
        contract *c = &work->contracts[v];
        vd size = ZERO, poison = ZERO;
        for (int column = 0; column < LP_LEGS + 2 * block->legs; column++)
            poison = v_fma(input(block, column, v), ZERO, poison);
        for (int leg = 0; leg < block->legs; leg++) {
            int kind = block->kinds[leg];
            vd unit = kind == LP_STOCK ? c->m : kind == LP_PUT ? strike_of(block, leg, v) : kind == LP_CALL ? c->m : ONE;
            if (kind != LP_CASH) size = v_fma(v_abs(quantity_of(block, leg, v)), unit, size);
        }
        c->poison = poison;
        c->size = size;
        c->floored_kappa = v_max(LEAST_RISK / v_at_least(size, 1e-150), c->kappa);
        c->doubtful = v_lt(v_set(MOST_S), c->s) | v_lt(v_set(MOST_SIZE), size);
        c->doubtful |= v_lt(ZERO, size) & v_lt(size, v_set(1 / MOST_SIZE));
        if (strikes) c->doubtful |= v_lt(v_set(MOST_RISK), c->kappa * size) & (vm)~certain[v];

        piece *first = work->pieces + v * (strikes + 1), *last = first + strikes;
        cut_pieces(block, v, strikes, growths[v], certain[v], first);
        c->unbounded = v_lt(last->slope, ZERO) & v_lt(ZERO, c->kappa) & (vm)~certain[v] & v_eq(poison, ZERO);
        c->slope = last->slope = v_keep((vm)~c->unbounded, last->slope);
        c->cash = last->low_value;
    }
}

INLINE void put(lp_block *block, int column, int v, vd value) { v_store(block->outputs[column] + v * LANES, value); }

/* F's derivative by the quantity of a stock leg, which is the mean of S under the tilted law; for D, which is a minimum
 * over S, the S of that minimum. A linear claim has delta = slope E S, and with no slope nothing tilts the law. */
INLINE vd by_share(const workspace *work, const contract *c) {
    if (work->strikes) return work->integrated ? c->mean_spot : c->m * v_exp(c->s * c->z);
    vm flat = v_eq(c->slope, ZERO);
    vd mean = c->delta / c->slope;
    return m_any(flat) ? v_select(flat, c->m * v_exp(0.5 * work->integrated * c->s * c->s), mean) : mean;
}

/* F depends on the market through ln m, s^2 and kappa. Its `diffusion` is its curvature, by the heat equation.
 * D's is -delta, because D leaves out the Gaussian's spread and feels only the fall of the median.
 * This is the kernels' copy of _engines/chain_rule.py, and tests/engines/test_formulas.py ties the two. */
INLINE void chain_rule(lp_block *block, int v, const contract *c, vd price, vd discount) {
    vd inverse_spot = 1 / input(block, LP_SPOT, v), delta = discount * c->delta;
    put(block, LP_D_SPOT, v, delta * inverse_spot);
    if (block->wanted <= 2) return;
    vd vol = input(block, LP_VOL, v), corr = input(block, LP_CORR, v), time = input(block, LP_MATURITY, v);
    vd sharpe = sharpe_of(block, v), by_drift = delta * time, by_kappa = discount * c->by_kappa;
    vd by_variance = 0.5 * discount * v_fma(-c->kappa * c->delta, c->delta, c->diffusion);
    vd by_excess_return = -by_drift * vol * corr / input(block, LP_HEDGE_VOL, v);
    vd carry = v_fma(adjusted_drift(block, v, sharpe), delta, -input(block, LP_RATE, v) * price);
    put(block, LP_D2_SPOT, v, discount * c->curvature * inverse_spot * inverse_spot);
    put(block, LP_D_VOL, v, v_fma(2 * vol * time, by_variance, -corr * sharpe * by_drift));
    put(block, LP_D_CORR, v, v_fma(-2 * corr * input(block, LP_RISK_AVERSION, v), by_kappa, -vol * sharpe * by_drift));
    put(block, LP_D_DRIFT, v, by_drift);
    put(block, LP_D_HEDGE_DRIFT, v, by_excess_return);
    put(block, LP_D_HEDGE_VOL, v, -sharpe * by_excess_return);
    put(block, LP_D_RATE, v, v_fma(-time, price, -by_excess_return));
    put(block, LP_D_MATURITY, v, v_fma(vol * vol, by_variance, carry));
    put(block, LP_D_RISK_AVERSION, v, unhedged_share(corr) * by_kappa);
    put(block, LP_D_SCALE, v, discount * c->by_scale);
    if (block->wanted > LP_SHARE_VALUE) put(block, LP_SHARE_VALUE, v, discount * by_share(block->work, c));
}

static void report(lp_block *block) {
    workspace *work = block->work;
    for (int v = 0; v < work->vectors; v++) {
        const contract *c = &work->contracts[v];
        /* A certain spot pays its payoff, without the traces of the floors on s and kappa. */
        vd value = work->strikes ? v_select(v_eq(c->s, v_set(LEAST_S)), c->H, c->value) : c->value;
        vd price = v_fma(c->discount, value, c->poison);
        vm infinite = v_ne(price * 0, ZERO) | v_ne(c->m * 0, ZERO);
        vm doubtful = (c->doubtful | infinite) & v_eq(c->poison, ZERO) & (vm)~c->unbounded;
        vd discount = c->discount + c->poison;
        if (UNLIKELY(m_any(doubtful | c->unbounded))) {
            unsigned real = block->count - v * LANES >= LANES ? ~0u : (1u << (block->count - v * LANES)) - 1;
            block->unbounded += __builtin_popcount(m_bits(c->unbounded) & real);
            block->doubtful += __builtin_popcount(m_bits(doubtful) & real);
            price = v_select(c->unbounded, v_set(-__builtin_inf()), price);
            discount = v_select(c->unbounded, v_set(__builtin_nan("")), discount);
        }
        put(block, LP_PRICE, v, price);
        if (block->wanted > 1) chain_rule(block, v, c, price, discount);
    }
}
