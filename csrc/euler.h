/* One date of a hedging simulation, over a block of paths: the signal, the move, and the books. */
#pragma once
#include "kernels.h"
#include "vmath.h"

/* An Euler step that would take a price to zero or below leaves this fraction of it, and is counted. */
#define LEAST_RATIO 1e-12
#define LEAST_PRICE 1e-150

/* Horner's rule on several vectors at once, since each chain is long. */
INLINE void sum_series(const lp_table *t, int vectors, double *values) {
    vd x[8], sum[8];
#pragma GCC unroll 8
    for (int v = 0; v < vectors; v++) {
        x[v] = v_load(values + v * LANES);
        sum[v] = ZERO;
    }
    for (int64_t power = t->terms - 1; power >= 0; power--) {
#pragma GCC unroll 8
        for (int v = 0; v < vectors; v++) sum[v] = v_fma(sum[v], x[v], v_set(t->powers[power]));
    }
#pragma GCC unroll 8
    for (int v = 0; v < vectors; v++) v_store(values + v * LANES, sum[v]);
}

static int series_signal(int count, const double *spots, const lp_table *table, double *out) {
    const lp_table t = *table;
    vm inside = M_ALL;
    for (int i = 0; i < count; i += LANES) {
        vd spot = v_load(spots + i), x = t.density * (spot - t.origin) / (spot + t.origin);
        vm near = v_le(v_abs(x), ONE);
        inside &= near;
        v_store(out + i, v_select(near, x, v_set(__builtin_nan(""))));
    }
    int i = 0;
    for (; i + 8 * LANES <= count; i += 8 * LANES) sum_series(&t, 8, out + i);
    for (; i < count; i += LANES) sum_series(&t, 1, out + i);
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

INLINE int step_rows(int count, int rows, const double *normals, const double *restrict loadings, double drift,
                     int lognormal, double *restrict ratios, double *restrict prices) {
    int floored = 0;
    for (int i = 0; i < count; i += LANES) {
        vd ratio = v_set(lognormal ? drift : 1 + drift);
        for (int j = 0; j < rows; j++) ratio = v_fma(v_load(normals + j * LP_BLOCK + i), v_set(loadings[j]), ratio);
        if (lognormal) {
            ratio = v_exp(ratio);
        } else if (UNLIKELY(m_any(v_le(ratio, ZERO)))) {
            floored += __builtin_popcount(m_bits(v_le(ratio, ZERO)));
            ratio = v_select(v_le(ratio, ZERO), v_set(LEAST_RATIO), ratio);
        }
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

/* Trade to the target unless the holding is within the band, pay the cost, and hold until the next date.
 * Gains are kept in money at maturity. A holding of cash is financed; a future's notional is not. */
static void trade(int count, const lp_trade *terms, const double *signal, const double *ratios, double *held,
                  double *gains, double *turnover) {
    const lp_trade t = *terms;
    for (int i = 0; i < count; i += LANES) {
        vd now = v_load(t.now + i * t.by_path), next = v_load(t.next + i * t.by_path), ratio = v_load(ratios + i);
        vd target = v_fma(v_load(signal + i), v_set(t.loading), v_set(t.base)), holding = v_load(held + i);
        vd traded = v_abs(target - holding);
        vm stay = v_le(traded, v_load(t.band + i * t.by_path));
        holding = v_select(stay, holding, target);
        traded = v_keep((vm)~stay, traded);
        vd gain = v_fma(holding, v_fma(ratio, next, t.futures ? -next : -now), v_load(gains + i));
        v_store(gains + i, v_fma(traded * -v_load(t.cost + i * t.by_path), now, gain));
        v_store(turnover + i, v_load(turnover + i) + traded);
        v_store(held + i, holding * ratio);
    }
}
