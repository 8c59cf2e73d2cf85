/* The variance that no hedge removes, as a sum over pairs of payments.
 *
 * Let r(t) be the covariance of the two payments' x that has come about by time t, and b(t) the part of it that cannot
 * be hedged. By Mehler's formula, their forecasts then have the covariance V(r) = sum of a(n) a'(n) r^n, where a and a'
 * are their series. The pair adds the integral of V'(r) db, up to the earlier payment's last fixing.
 *
 * A payment's series with itself converges slowly at r = 1. But all its later terms lie there, and their sum is known.
 *
 * The integral is taken on Gauss-Legendre panels, which the earlier payment chooses. On a panel that ends at `end`, any
 * x loads w P(t) + g Q(t), with P = p + G(t, end) q and Q = e^(-reversion (end - t)) q. Here w is the weight of its
 * fixings from `end` on, and g is their weighted G(end, fixing), both over the deviation. So r and b are linear in the
 * other payment's w and g. */
#pragma once
#include "payment.h"

enum { VECTORS = LP_RULE_NODES / LANES };

typedef struct {
    vd r[2][VECTORS], db[2][VECTORS]; /* by w and by g: r since the panel's start, and db times the rule's weights */
    double whole_r[2], end;
} panel;

typedef struct { double w, g; } loading;

/* Sets w and g at each of a payment's own fixings. */
static void weigh_fixings(payment *p, double reversion) {
    const double *when = p->terms[LP_WHEN];
    double w = 0, g = 0;
    for (int64_t k = p->count - 1; k >= 0; k--) {
        double between = k + 1 < p->count ? memory(reversion, when[k + 1] - when[k]) : 0;
        p->memory_from[k] = g = w * between + (1 - reversion * between) * g;
        p->weight_from[k] = w += p->terms[LP_FORWARD][k] / p->forward / p->deviation;
    }
}

INLINE double last_fixing(const payment *p) { return p->terms[LP_WHEN][p->count - 1]; }

/* At a time up to the last fixing. `next` is a guess at the first fixing from then on, and is corrected. */
INLINE loading loading_at(const payment *p, double reversion, double time, int64_t *next) {
    const double *when = p->terms[LP_WHEN];
    while (when[*next] < time) ++*next;
    while (*next && when[*next - 1] >= time) --*next;
    double w = p->weight_from[*next], between = memory(reversion, when[*next] - time);
    return (loading){w, w * between + (1 - reversion * between) * p->memory_from[*next]};
}

/* The market on one piece of time. `learnt` is the drift's precision at its start, as a multiple of the prior's. */
typedef struct { double start, shared, hedge_vol, own, learnt; } piece;

INLINE double learning_rate(const double *market, const piece *now) { return market[LP_DRIFT_SD] * market[LP_DRIFT_SD] / now->own; }

static void fill_panel(panel *out, const lp_programme *terms, const piece *now, loading first, double start, double end) {
    const lp_rule *rule = terms->rule;
    double reversion = terms->market[LP_REVERSION], length = end - start, rates[2][LP_RULE_NODES];
    double learning = learning_rate(terms->market, now), root = sqrt(now->own);
    for (int v = 0; v < VECTORS; v++) {
        vd nodes = v_load(rule->nodes + v * LANES), weights = v_load(rule->weights + v * LANES) * length;
        vd to_end = v_memory(reversion, length * (1 - nodes)), decay = 1 - reversion * to_end;
        vd precision = now->learnt + learning * ((start - now->start) + length * nodes);
        const double p[3] = {root, 0, now->shared};
        const vd q[3] = {root * (learning / precision - reversion), v_set(reversion * terms->market[LP_LEVEL_VOL]),
                         v_set(reversion * (now->hedge_vol - now->shared))};
        vd by_w = ZERO, by_g = ZERO;
        for (int noise = 0; noise < 3; noise++) {
            if (noise == 2) out->db[0][v] = by_w * weights, out->db[1][v] = by_g * weights; /* the rest is hedged */
            vd P = p[noise] + to_end * q[noise], Q = decay * q[noise], own = first.w * P + first.g * Q;
            by_w += own * P, by_g += own * Q;
        }
        v_store(rates[0] + v * LANES, by_w * length), v_store(rates[1] + v * LANES, by_g * length);
    }
    for (int by = 0; by < 2; by++) {
        out->whole_r[by] = 0;
        for (int v = 0; v < VECTORS; v++) out->r[by][v] = ZERO;
        for (int j = 0; j < LP_RULE_NODES; j++) {
            out->whole_r[by] += rule->weights[j] * rates[by][j];
            for (int v = 0; v < VECTORS; v++) out->r[by][v] += rates[by][j] * v_load(rule->partial[j] + v * LANES);
        }
    }
    out->end = end;
}

/* Panels from a payment's last fixing back to time 0, in all the room that `scratch` has. They end at each of `breaks`,
 * which rise from 0, and are short where anything changes fast. Returns their count, or -1 if they do not fit. */
static int64_t lay_panels(const lp_programme *terms, const piece *pieces, const payment *p, const double *breaks,
                          int64_t last_break, lp_scratch scratch) {
    panel *panels = (panel *)scratch.next;
    const piece *now = pieces + terms->pieces - 1;
    double reversion = terms->market[LP_REVERSION], end = last_fixing(p), interval_end = end, r_ahead = 0, length = end;
    int64_t count = 0, next = 0;
    for (; end > 0; count++) {
        if (count >= ROOM_FOR(&scratch, panel)) return -1;
        for (; breaks[last_break] >= end; last_break--) interval_end = end;
        while (now->start >= end) now--;
        loading own = loading_at(p, reversion, end, &next);
        double most_r = fmin(p->knots ? fmax(2. / p->order, 1.5 * r_ahead) : 2, 2 / (p->deviation * p->deviation));
        double learning = learning_rate(terms->market, now), start, r;
        length = fmin(fmin(4 * length, end), fmax(1.5 / reversion, interval_end - end));
        for (;; length = (end - start) / 2) {
            start = fmax(end - length, breaks[last_break]);
            fill_panel(panels + count, terms, now, own, start, end);
            r = own.w * panels[count].whole_r[0] + own.g * panels[count].whole_r[1];
            int learns_fast = (end - start) * learning > 1.5 * (now->learnt + learning * (start - now->start));
            if (!(r > most_r || learns_fast) || end - start < 1e-14 * end) break;
        }
        r_ahead += r, length = fmax(length, 1e-14 * end), end = fmin(start, end * (1 - 2e-16));
    }
    return count;
}

/* A pair's integral, without the tails. `coefficients` has room for a series. In `ends` it leaves the last r, and for a
 * payment with itself db/dr as the terms of its order and of twice that see it. */
static double pair_integral(const panel *panels, int64_t count, const payment *first, const payment *second,
                            double reversion, double *coefficients, double ends[3]) {
    int order = first->order < second->order ? first->order : second->order;
    for (int n = 1; n <= order; n++) coefficients[n - 1] = n * first->series[n] * second->series[n];
    coefficients[order] = 0;
    vd integral = ZERO, at_order = ZERO, at_twice = ZERO;
    double r_so_far = 0;
    int64_t next = 0;
    while (count--) {
        const panel *now = panels + count;
        loading other = loading_at(second, reversion, now->end, &next);
        vd r[VECTORS], db[VECTORS], square[VECTORS], even[VECTORS], odd[VECTORS], largest = ZERO;
        for (int v = 0; v < VECTORS; v++) {
            r[v] = v_clamp(r_so_far + other.w * now->r[0][v] + other.g * now->r[1][v], -ONE, ONE);
            db[v] = other.w * now->db[0][v] + other.g * now->db[1][v];
            square[v] = r[v] * r[v], even[v] = odd[v] = ZERO, largest = v_max(largest, v_abs(r[v]));
        }
        double needed = 34 / (1 - v_largest(largest)); /* r^needed < 2e-15 */
        for (int n = ((needed < order ? (int)needed : order) - 1) & ~1; n >= 0; n -= 2)
            for (int v = 0; v < VECTORS; v++) {
                even[v] = v_fma(even[v], square[v], v_set(coefficients[n]));
                odd[v] = v_fma(odd[v], square[v], v_set(coefficients[n + 1]));
            }
        for (int v = 0; v < VECTORS; v++) {
            integral += v_fma(odd[v], r[v], even[v]) * db[v];
            if (first != second || !first->knots || needed < order) continue;
            vd power = v_exp(v_at_least((double)(order - 1) * v_log(v_at_least(r[v], 0.01)), -100));
            at_order += power * db[v], at_twice += power * power * r[v] * db[v];
        }
        r_so_far += other.w * now->whole_r[0] + other.g * now->whole_r[1];
    }
    ends[0] = r_so_far, ends[1] = order * v_sum(at_order), ends[2] = 2 * order * v_sum(at_twice);
    return v_sum(integral);
}

static int rising(const void *first, const void *second) {
    return (*(const double *)first > *(const double *)second) - (*(const double *)first < *(const double *)second);
}

/* `payments` are those that are not certain, by their last fixings, and expanded. Returns 0 if it gave up. */
static int sum_pairs(const lp_programme *terms, const piece *pieces, payment *const *payments, int64_t count, int order,
                     double *out, lp_scratch scratch) {
    double *breaks = TAKE(&scratch, double, terms->pieces + terms->first_fixing[terms->payments]);
    double *coefficients = TAKE(&scratch, double, order + 1), variance = 0, error = 0, gross = 0, ends[3];
    if (scratch.left < 0) return 0;
    for (int64_t i = 0; i < count; i++) {
        const payment *first = payments[i];
        double end = last_fixing(first);
        int64_t used = 0;
        for (; used < terms->pieces && pieces[used].start < end; used++) breaks[used] = pieces[used].start;
        for (int64_t j = i; j < count; j++)
            for (const double *when = payments[j]->terms[LP_WHEN]; *when < end; when++) breaks[used++] = *when;
        qsort(breaks, (size_t)used, sizeof(double), rising);
        int64_t panels = lay_panels(terms, pieces, first, breaks, used - 1, scratch);
        if (panels < 0) return 0;
        for (int64_t j = i; j < count; j++) {
            if (lp_is_stopped(scratch.watch, (double)panels * (30 + first->order))) return 0;
            double pair = pair_integral((const panel *)scratch.next, panels, first, payments[j],
                                        terms->market[LP_REVERSION], coefficients, ends);
            double tails = sqrt(first->tail) * sqrt(payments[j]->tail);
            if (j == i) variance += pair + tails * ends[2], error += 0.4 * tails * fabs(ends[2] - ends[1]);
            else variance += 2 * pair, error += tails ? 2 * tails * pow(fmin(fabs(ends[0]), 1), first->order) : 0;
        }
        gross += sqrt(first->series[0] + first->tail);
    }
    out[LP_UNHEDGED] = variance, out[LP_SERIES_ERROR] = error ? error / gross / gross : 0;
    return 1;
}

/* For stock alone in a steady market, a pair adds F F' (e^v - 1) times the share, with the earlier one's variance v. */
static double variance_of_stock(payment *const *payments, int64_t count) {
    double later = 0, variance = 0, next_growth = 0;
    for (int64_t i = count - 1; i >= 0; i--) {
        double growth = expm1(payments[i]->terms[LP_VARIANCE][0]);
        variance += later * later * (next_growth - growth);
        later += payments[i]->slope * payments[i]->forward, next_growth = growth;
    }
    return variance + later * later * next_growth;
}
