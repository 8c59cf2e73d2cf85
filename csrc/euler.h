/* One date of a hedging simulation, over a block of paths: the signal, the move, and the books. */
#pragma once
#include "book.h"
#include "kernels.h"
#include "vmath.h"

/* An Euler step that would take a price to zero or below leaves this fraction of it, and is counted. */
#define LEAST_RATIO 1e-12
#define LEAST_PRICE 1e-150

/* Horner's rule on several vectors at once, since each chain is long. Returns the lanes that were always inside. */
INLINE vm sum_series(const lp_table *t, int vectors, const double *spots, double *out) {
    vd x[8], sum[8];
    vm inside = M_ALL;
#pragma GCC unroll 8
    for (int v = 0; v < vectors; v++) {
        vd spot = v_load(spots + v * LANES);
        x[v] = t->density * (spot - t->origin) / (spot + t->origin);
        vm near = v_le(v_abs(x[v]), ONE);
        inside &= near;
        sum[v] = v_select(near, v_set(t->powers[t->terms - 1]), v_set(__builtin_nan("")));
    }
    for (int64_t power = t->terms - 2; power >= 0; power--) {
#pragma GCC unroll 8
        for (int v = 0; v < vectors; v++) sum[v] = v_fma(sum[v], x[v], v_set(t->powers[power]));
    }
#pragma GCC unroll 8
    for (int v = 0; v < vectors; v++) v_store(out + v * LANES, sum[v]);
    return inside;
}

static int series_signal(int count, const double *spots, const lp_table *table, double *out) {
    const lp_table t = *table;
    vm inside = M_ALL;
    int i = 0;
    for (; i + 8 * LANES <= count; i += 8 * LANES) inside &= sum_series(&t, 8, spots + i, out + i);
    for (; i < count; i += LANES) inside &= sum_series(&t, 1, spots + i, out + i);
    return m_any((vm)~inside);
}

static int table_signal(int count, const double *spots, const lp_table *table, double *out) {
    if (table->terms) return series_signal(count, spots, table, out);
    const lp_table t = *table;
    uint64_t cells[LP_BLOCK];
    for (int i = 0; i < count; i += LANES) {
        vd place = v_fma(v_log(v_load(spots + i)) - t.origin, v_set(t.density), v_set(-0.5));
        vm inside = v_lt(v_set(-0.5), place) & v_lt(place, v_set((double)t.cells - 0.5));
        vd rounded = v_keep(inside, place) + 0x1.8p52;
        u_store(cells + i, ((vu)rounded & UINT32_MAX) * LP_CELL);
        v_store(out + i, v_select(inside, place - (rounded - 0x1.8p52), v_set(__builtin_nan(""))));
    }
    vm missing = M_NONE;
    for (int i = 0; i < count; i += LANES) {
        vd x = v_load(out + i), square = x * x, sum = ZERO;
#pragma GCC unroll 4
        for (int power = LP_CELL - 2; power >= 0; power -= 2) {
            vd even, odd;
            v_pairs(t.powers + power, cells + i, UINT64_MAX, &even, &odd);
            sum = v_fma(sum, square, v_fma(odd, x, even));
        }
        v_store(out + i, sum);
        missing |= v_ne(sum, sum);
    }
    return m_any(missing);
}

/* A price's ratio over a step, from `rows` of normals. */
INLINE vd ratio_of(int rows, const double *normals, const double *loadings, double drift, int lognormal, int *floored) {
    vd ratio = v_set(lognormal ? drift : 1 + drift);
    for (int j = 0; j < rows; j++) ratio = v_fma(v_load(normals + j * LP_BLOCK), v_set(loadings[j]), ratio);
    if (lognormal) return v_exp(ratio);
    if (UNLIKELY(m_any(v_le(ratio, ZERO)))) {
        *floored += __builtin_popcount(m_bits(v_le(ratio, ZERO)));
        ratio = v_select(v_le(ratio, ZERO), v_set(LEAST_RATIO), ratio);
    }
    return ratio;
}

INLINE int step_rows(int count, int rows, const double *normals, const double *restrict loadings, double drift,
                     int lognormal, double *restrict ratios, double *restrict prices) {
    int floored = 0;
    for (int i = 0; i < count; i += LANES) {
        vd ratio = ratio_of(rows, normals + i, loadings, drift, lognormal, &floored);
        if (ratios) v_store(ratios + i, ratio);
        if (prices) v_store(prices + i, v_at_least(v_load(prices + i) * ratio, LEAST_PRICE));
    }
    return floored;
}

/* Either of `ratios` and `prices` may be NULL. */
static int step(int count, int rows, const double *normals, const double *loadings, double drift, int lognormal,
                double *ratios, double *prices) {
    if (rows == 1 && !prices) return step_rows(count, 1, normals, loadings, drift, lognormal, ratios, NULL);
    if (rows == 2 && !ratios) return step_rows(count, 2, normals, loadings, drift, lognormal, NULL, prices);
    return step_rows(count, rows, normals, loadings, drift, lognormal, ratios, prices);
}

/* Trade, pay the cost, and hold until the next date. Without `frictions` there is neither a cost nor a band. */
INLINE void book(const lp_trade *t, int frictions, vd signal, vd ratio, double *held, double *gains, double *turnover) {
    const dealing d = {v_set(t->cost), v_set(t->now), v_set(t->next), v_set(t->now)};
    vd before = v_load(held), target = v_fma(signal, v_set(t->loading), v_set(t->base));
    vd after = frictions ? rebalanced(before, target, v_set(t->band), t->edge) : target, traded = v_abs(after - before);
    vd gain = earned(d, v_load(gains), after, ratio);
    v_store(gains, frictions ? charged(d, gain, traded) : gain);
    v_store(turnover, v_load(turnover) + traded);
    v_store(held, after * ratio);
}

static void trade(int count, const lp_trade *terms, const double *signal, const double *ratios, double *held,
                  double *gains, double *turnover) {
    const lp_trade t = *terms;
    for (int i = 0; i < count; i += LANES)
        book(&t, 1, v_load(signal + i), v_load(ratios + i), held + i, gains + i, turnover + i);
}

INLINE int fused(int count, int lognormal, int frictions, const double *normals, const lp_moves *moves,
                 const lp_trade *terms, const double *signal, double *held, double *gains, double *turnover,
                 double *spots) {
    const lp_moves m = *moves;
    const lp_trade t = *terms;
    int floored = 0;
    for (int i = 0; i < count; i += LANES) {
        vd asset = ratio_of(1, normals + i, &m.asset_loading, m.asset_drift, lognormal, &floored);
        vd spot = v_load(spots + i) * ratio_of(2, normals + i, m.spot_loadings, m.spot_drift, lognormal, &floored);
        book(&t, frictions, v_load(signal + i), asset, held + i, gains + i, turnover + i);
        v_store(spots + i, v_at_least(spot, LEAST_PRICE));
    }
    return floored;
}

static int step_and_trade(int count, const double *normals, const lp_moves *moves, const lp_trade *terms,
                          const double *signal, double *held, double *gains, double *turnover, double *spots) {
    if (moves->lognormal) return fused(count, 1, 1, normals, moves, terms, signal, held, gains, turnover, spots);
    if (terms->cost || terms->band)
        return fused(count, 0, 1, normals, moves, terms, signal, held, gains, turnover, spots);
    return fused(count, 0, 0, normals, moves, terms, signal, held, gains, turnover, spots);
}
