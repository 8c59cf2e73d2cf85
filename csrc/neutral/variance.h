/* The variance that a hedge leaves, in microseconds a position, for a backtest's thousands of starts.
 *
 * The claim is cut into blocks: each option, and runs of linear fixings. Block j's exposure at time t is the forecast
 * of a function g_j of one normal variable Z_j, the mean of its prices' logarithms. Let C(t) be the covariance that two
 * of those have gathered by t, and B(t) the part that the hedge leaves. The variance is the sum over pairs of
 *     the integral of E[g_j(t) g_k(t)] dB,    E[g_j(t) g_k(t)] = sum_n a_jn a_kn (C / s_j s_k)^n    (Mehler)
 * where s is a Z's deviation, and a_n are g's coefficients in the orthonormal Hermite polynomials. For two linear
 * blocks that sum is e^C. The series is cut off, and what an option then lacks of its own whole variance, which has a
 * closed form, is put back at the end of its life. Each step has its exact B, and the C of its middle. */
#pragma once
#include "../legs.h"
#include "forecast.h"

enum { TERMS = 20, LINEAR_BLOCKS = 4, LEAST_STEPS = 96 };

typedef struct {
    int64_t first, end, steps; /* its fixings, and the steps up to the last of them */
    int is_option;
    /* By step: the sum of its pending weights, and the same with each times the e of the step's end. An option's
     * weights add up to 1. A linear block's are money, so its Z has a second pair of rows. */
    double *weight, *kept, *z_weight, *z_kept;
    double deviation, own_variance, series[TERMS];
} block;

/* By step: its end, and the integrals over it of 1, e and e^2. */
typedef struct { double *end, *length, *once, *twice; } steps;

/* A step ends on each fixing's time, and none is longer than a share of the life. Returns their number. */
static int64_t cut_steps(const double *sorted, int64_t count, const steps *s) {
    const double density = LEAST_STEPS / sorted[count - 1];
    int64_t step = 0;
    double from = 0;
    for (int64_t i = 0; i < count; from = sorted[i++]) {
        const double length = sorted[i] - from;
        if (!(length > 0)) continue;
        const int64_t parts = length * density > 1 ? (int64_t)(length * density) + 1 : 1;
        for (int64_t part = parts - 1; part >= 0; part--, step++) {
            s->length[step] = parts > 1 ? length / (double)parts : length;
            s->end[step] = sorted[i] - (double)part * s->length[step];
        }
    }
    v_store(s->length + step, ZERO);
    return step;
}

static void weigh_block(market m, const fixings *f, const double *weights, const steps *s, int64_t count, block *b) {
    while (count && s->end[count - 1] > f->time[b->end - 1]) count--;
    b->steps = count;
    double *restrict weight = b->weight, *restrict kept = b->kept;
    double *restrict z_weight = b->z_weight, *restrict z_kept = b->z_kept;
    double sum = 0, sum_kept = 0, size = 0, size_kept = 0;
    for (int64_t step = count - 1, i = b->end - 1; step >= 0; step--) {
        for (; i >= b->first && f->time[i] >= s->end[step]; i--) {
            sum += weights[i];
            const double own_size = __builtin_fabs(weights[i]);
            if (m.reverts) sum_kept += weights[i], size += own_size, size_kept += own_size;
        }
        weight[step] = sum;
        if (!m.reverts) continue;
        kept[step] = sum_kept, z_weight[step] = size, z_kept[step] = size_kept;
        const double share = 1 - m.reversion * s->once[step];
        sum_kept *= share, size_kept *= share;
    }
    for (int64_t at = 0; at < count; at += LANES) {
        vd own = v_load(weight + at), own_kept = m.reverts ? v_load(kept + at) : own;
        vd mean_kept = m.reverts ? v_load(z_kept + at) / v_at_least(v_load(z_weight + at), 1e-300) : ONE;
        v_store(kept + at, own_kept);
        v_store(z_weight + at, b->is_option ? own : ONE), v_store(z_kept + at, b->is_option ? own_kept : mean_kept);
    }
    v_store(weight + count, ZERO), v_store(kept + count, ZERO);
    v_store(z_weight + count, ZERO), v_store(z_kept + count, ZERO);
}

/* The covariance that a vector of steps adds, of noise with the variance rates[0] + 2 rates[1] e + rates[2] e^2. */
INLINE vd gathered(const steps *s, int64_t at, const double *rates, const double *weight, const double *kept,
                   const double *other_weight, const double *other_kept) {
    vd w = v_load(weight + at), e = v_load(kept + at);
    vd other_w = v_load(other_weight + at), other_e = v_load(other_kept + at);
    vd once = rates[1] * v_load(s->once + at);
    return v_fma(w, v_fma(rates[0] * v_load(s->length + at), other_w, once * other_e),
                 e * v_fma(rates[2] * v_load(s->twice + at), other_e, once * other_w));
}

/* Each step's C into `added`, and all up to its middle into `middle`. Returns the whole. */
INLINE double gather_covariance(const steps *s, const double *rates, const block *j, const block *k, int64_t count,
                                double *added, double *middle) {
    for (int64_t at = 0; at < count; at += LANES)
        v_store(added + at, gathered(s, at, rates, j->z_weight, j->z_kept, k->z_weight, k->z_kept));
    double sum = 0;
    for (int64_t at = 0; at < count; sum += added[at++]) middle[at] = sum + 0.5 * added[at];
    v_store(middle + count, ZERO);
    return sum;
}

/* A leg as it pays on the pending sum, over that sum's forecast: slope * that + level, between two values of Z. */
typedef struct { double slope, level, low, high; } segment;

/* The integral of e^(n (sZ - s^2/2)) between two values of Z. */
INLINE double power_between(int n, double s, double low, double high) {
    vd ends = v_set(high - n * s);
    ends[0] = low - n * s;
    vd beyond = normal_at(ends).beyond * (n == 2 ? v_exp(v_set(s * s)) : ONE);
    return low < high ? beyond[0] - beyond[1] : 0;
}

/* An option's series, and the variance of what it pays. `forecast` is that of its pending sum. */
static void expand_option(market m, int64_t number, double forecast, segment *segments, block *b) {
    const lp_option *option = m.p->options + number;
    const double s = b->deviation, discount = entry(m.p->option_terms, m.path, number, LP_DISCOUNT), far = 1e3;
    const int64_t legs = option->end_leg - option->first_leg;
    double jumps[TERMS] = {0}, mean = 0, square = 0;
    b->series[0] = 0;
    for (int64_t i = 0, leg = option->first_leg; i < legs; i++, leg++) {
        const lp_shape shape = lp_shape_of((int)m.p->kinds[leg]);
        const double quantity = discount * entry(m.p->leg_terms, m.path, leg, 0), shares = quantity * shape.shares;
        const double left = entry(m.p->leg_terms, m.path, leg, 1) - entry(m.p->option_terms, m.path, number, LP_KNOWN);
        double z = -far;
        if (shape.has_strike && left > 0)
            z = v_clamp(v_log(v_set(left / forecast)) / s + s / 2, v_set(-far), v_set(far))[0];
        segment *own = segments + i;
        *own = (segment){shares * forecast, quantity * shape.cash - shares * left, shape.above ? z : -far,
                         shape.above ? far : z};
        const double exposure = own->slope * power_between(1, s, own->low, own->high);
        b->series[0] += exposure, mean += exposure + own->level * power_between(0, s, own->low, own->high);
        for (const segment *other = segments; other <= own; other++) {
            const double low = own->low > other->low ? own->low : other->low;
            const double high = own->high < other->high ? own->high : other->high;
            square += (other < own ? 2 : 1) * (own->slope * other->slope * power_between(2, s, low, high)
                + (own->slope * other->level + own->level * other->slope) * power_between(1, s, low, high)
                + own->level * other->level * power_between(0, s, low, high));
        }
        /* A kink puts a step into g, and a step in the payoff a spike. Their coefficients are Hermite functions. */
        double hermite = (shape.above ? 1 : -1) * normal_at(v_set(z)).density[0], before = 0;
        for (int n = 0; n < TERMS && shape.has_strike; n++) {
            const double root = __builtin_sqrt(n), next = (z * hermite - root * before) * (1 / __builtin_sqrt(n + 1));
            if (!n) b->series[0] += quantity * shape.cash * hermite / s;
            jumps[n] += shares * left * hermite + quantity * shape.cash * (__builtin_sqrt(n + 1) * next / s - hermite);
            before = hermite, hermite = next;
        }
    }
    for (int n = 1; n < TERMS; n++) b->series[n] = (s * b->series[n - 1] + jumps[n - 1]) * (1 / __builtin_sqrt(n));
    b->own_variance = square - mean * mean;
}

static double pair_variance(const steps *s, const double *whole, const double *left, const block *j, const block *k,
                            double *added, double *middle) {
    const int64_t count = j->steps < k->steps ? j->steps : k->steps;
    const int own_option = j == k && j->is_option;
    double series[TERMS];
    for (int n = 0; (j->is_option || k->is_option) && n < TERMS; n++) series[n] = j->series[n] * k->series[n];
    gather_covariance(s, whole, j, k, count, added, middle);
    const double unit = 1 / (j->deviation * k->deviation);
    vd sum = ZERO, seen = ZERO, late = ZERO, late_left = ZERO;
    for (int64_t at = 0; at < count; at += LANES) { /* the shorter block's rows end in zeros */
        vd covariance = v_load(middle + at), noise = gathered(s, at, left, j->weight, j->kept, k->weight, k->kept);
        vd product = j->is_option || k->is_option ? LONG_POLYNOMIAL(covariance * unit, series) : v_exp(covariance);
        sum = v_fma(product, noise, sum);
        if (!own_option) continue;
        vd lateness = covariance * unit;
        for (int squarings = 0; squarings < 5; squarings++) lateness *= lateness;
        seen = v_fma(product, v_load(added + at), seen);
        late = v_fma(lateness, v_load(added + at), late), late_left = v_fma(lateness, noise, late_left);
    }
    if (!own_option || !(v_sum(late) > 0)) return v_sum(sum);
    return v_sum(sum) + (j->own_variance - v_sum(seen)) * v_sum(late_left) / v_sum(late);
}

/* Each fixing's forecast on the first date. A linear one's is of its discounted units. */
static void forecast_fixings(market m, const fixings *f, double first_spot, double *weights) {
    const lp_programme *p = m.p;
    const vd spot = v_set(first_spot), hedge_price = v_set(entry(p->hedge_prices, m.path, 0, 0));
    const vd y = m.reverts ? added_drift(m, v_set(entry(p->states, m.path, 0, 0)), spot, hedge_price) : ZERO;
    for (int64_t i = 0; i < p->fixings; i += LANES)
        v_store(weights + i, spot * v_exp(v_fma(memory(m, v_load(f->time + i)), y, v_load(f->level + i))));
    for (int64_t i = 0, contract = -1, column = 0; p->columns && i < p->fixings; i++) {
        if (contract != contract_of(m, f, i)) {
            const int64_t furthest = (int64_t)entry(p->furthest, m.path, 0, 0);
            contract = contract_of(m, f, i), column = (contract < furthest ? contract : furthest) % p->columns;
        }
        weights[i] *= entry(p->forwards, m.path, 0, column);
    }
    for (int64_t i = 0; i < p->linear_fixings; i++) weights[i] *= f->weight[i];
}

/* Stock alone, without reversion: the time up to each fixing adds (all that is pending)^2 times the rise in e^C. By
 * parts that is the sum of drop * (e^(x t) - 1), where x is the yearly variance and a drop is in the square of what is
 * pending. As a series in x it needs only the drops' moments in t, which most backtests' starts have in common. */
typedef struct {
    double growth; /* of the forecasts that they are for, or NaN */
    int known;     /* how many moments */
    double moments[TERMS], *drops, *powers;
} stock_drops;

static void find_drops(market m, double growth, const fixings *f, stock_drops *d) {
    const int64_t count = m.p->fixings;
    double *restrict pending = d->powers, sum = 0;
    m.first.of[LP_X_DRIFT] = growth, m.first.of[LP_X_VARIANCE] = 0;
    prepare_fixings(m, -1, 0, f);
    forecast_fixings(m, f, 1, pending);
    for (int64_t i = count - 1; i >= 0; i--) pending[i] = sum += pending[i];
    v_store(pending + count, ZERO), v_store(pending + count + 1, ZERO);
    for (int64_t i = 0; i < count; i += LANES) {
        vd here = v_load(pending + i), later = v_load(pending + i + 1);
        v_store(d->drops + i, (here - later) * (here + later));
    }
    d->growth = growth, d->known = 0;
}

/* The sum of drop * t^(n + 1) / (n + 1)!. They are asked for in order. */
INLINE double moment_of(const fixings *f, int64_t count, stock_drops *d, int n) {
    if (n < d->known) return d->moments[n];
    const double *before = n ? d->powers : d->drops, share = 1. / (n + 1);
    vd sum = ZERO;
    for (int64_t i = 0; i < count; i += LANES) {
        vd power = v_load(before + i) * (v_load(f->time + i) * share);
        v_store(d->powers + i, power), sum += power;
    }
    return d->moments[d->known++] = v_sum(sum);
}

static double stock_variance(market m, const fixings *f, stock_drops *d, const double *left) {
    const lp_programme *p = m.p;
    const double x = m.first.of[LP_X_VARIANCE], spot = entry(p->spots, m.path, 0, 0);
    /* Rounded to 6e-14, so that the rounding of x does not set like starts apart. */
    const double growth = m.first.of[LP_X_DRIFT] + x / 2 + 256 - 256;
    if (growth != d->growth || p->columns || p->weights.path || p->fixing_times.path) find_drops(m, growth, f, d);
    if (!(x > 0 && p->fixings)) return 0 * x * spot;
    const double whole = x * f->time[p->fixings - 1];
    double total = 0;
    if (whole < 1) {
        double power = 1, size = 1;
        for (int n = 0; n < TERMS && size > 1e-14; n++, power *= x, size *= whole / (n + 1))
            total += power * moment_of(f, p->fixings, d, n);
    } else {
        vd sum = ZERO;
        for (int64_t i = 0; i < p->fixings; i += LANES)
            sum = v_fma(v_load(d->drops + i), v_expm1(x * v_load(f->time + i)), sum);
        total = v_sum(sum) / x;
    }
    return spot * spot * (left[0] + 2 * left[1] + left[2]) * total;
}

/* Room for one path. */
typedef struct {
    fixings fixings;
    steps steps;
    int64_t step_count;
    double *weights, *added, *middle;
    segment *segments;
    block *blocks;
} variance_room;

/* Lays out a path's blocks, and returns their end. `whole` is as for `gathered`, of all the noise. */
static block *cut_blocks(market m, const variance_room *w, const double *whole, lp_watch *watch) {
    const lp_programme *p = m.p;
    const int64_t most = m.reverts ? LINEAR_BLOCKS : 1, runs = p->linear_fixings < most ? p->linear_fixings : most;
    block *b = w->blocks;
    for (int64_t run = 0; run < runs; run++, b++) {
        b->first = run * p->linear_fixings / runs, b->end = (run + 1) * p->linear_fixings / runs;
        b->is_option = 0, b->deviation = b->series[0] = 1;
        for (int n = 1; p->option_count && n < TERMS; n++) b->series[n] = b->series[n - 1] * (1 / __builtin_sqrt(n));
        weigh_block(m, &w->fixings, w->weights, &w->steps, w->step_count, b);
    }
    for (int64_t number = 0; number < p->option_count; number++) {
        const lp_option option = p->options[number];
        const double legs = (double)(option.end_leg - option.first_leg);
        if (lp_is_stopped(watch, 100 * legs * legs)) break;
        b->first = option.first_fixing, b->end = option.end_fixing, b->is_option = 1;
        double total = 0;
        for (int64_t i = b->first; i < b->end; i++) total += w->weights[i];
        for (int64_t i = b->first; i < b->end; i++) w->weights[i] /= total;
        weigh_block(m, &w->fixings, w->weights, &w->steps, w->step_count, b);
        const double own = gather_covariance(&w->steps, whole, b, b, b->steps, w->added, w->middle);
        if (own < 1e-24) continue; /* nothing is left to chance */
        b->deviation = __builtin_sqrt(own);
        expand_option(m, number, total * entry(p->option_terms, m.path, number, LP_SHARE), w->segments, b++);
    }
    return b;
}

static double path_variance(market m, const variance_room *w, const double *left, lp_watch *watch) {
    /* A forecast moves as x - (1 - e) gap. */
    const double x = m.first.of[LP_X_VARIANCE], with = m.first.of[LP_X_WITH_GAP], gap = m.first.of[LP_GAP_VARIANCE];
    const double whole[] = {x - 2 * with + gap, with - gap, gap};
    forecast_fixings(m, &w->fixings, entry(m.p->spots, m.path, 0, 0), w->weights);
    for (int64_t at = 0; at <= w->step_count; at += LANES) {
        vd once = memory(m, v_load(w->steps.length + at));
        v_store(w->steps.once + at, once), v_store(w->steps.twice + at, once * (1 - m.reversion / 2 * once));
    }
    double total = 0;
    for (const block *j = w->blocks, *end = cut_blocks(m, w, whole, watch); j < end; j++) {
        for (const block *k = w->blocks; k <= j; k++)
            total += (k < j ? 2 : 1) * pair_variance(&w->steps, whole, left, j, k, w->added, w->middle);
        if (lp_is_stopped(watch, 5. * (double)(w->step_count * (j - w->blocks + 1)))) break;
    }
    return total;
}

static void variance(const lp_programme *p, lp_by_path left, double *out, lp_scratch scratch) {
    const int64_t most_steps = p->fixings + LEAST_STEPS + 2, most_blocks = LINEAR_BLOCKS + p->option_count;
#define BY_STEP ROW(&scratch, most_steps)
    variance_room w = {.fixings = take_fixings(&scratch, p->fixings), .steps = {BY_STEP, BY_STEP, BY_STEP, BY_STEP}};
    w.weights = BY_STEP, w.added = BY_STEP, w.middle = BY_STEP;
    w.segments = TAKE(&scratch, segment, p->legs), w.blocks = TAKE(&scratch, block, most_blocks);
    for (block *b = w.blocks; b < w.blocks + most_blocks; b++)
        b->weight = BY_STEP, b->kept = BY_STEP, b->z_weight = BY_STEP, b->z_kept = BY_STEP;
    stock_drops drops = {.growth = __builtin_nan(""), .drops = w.weights, .powers = w.added};
    int has_steps = 0;
#undef BY_STEP
    for (int64_t path = 0; path < p->paths && !lp_is_stopped(scratch.watch, 5. * (double)p->fixings); path++) {
        const market m = market_of(p, path);
        const double rates[] = {entry(left, path, 0, 0), entry(left, path, 0, 1), entry(left, path, 0, 2)};
        if (!m.reverts && !p->option_count) {
            out[path] = stock_variance(m, &w.fixings, &drops, rates);
            continue;
        }
        drops.growth = __builtin_nan(""); /* their rows are used below */
        prepare_fixings(m, -1, 0, &w.fixings);
        if (p->fixings && (!has_steps++ || p->fixing_times.path)) {
            const double *times = w.fixings.time;
            double *sorted = w.added;
            for (int64_t i = 0, at; i < p->fixings; sorted[at] = times[i++])
                for (at = i; at && sorted[at - 1] > times[i]; at--) sorted[at] = sorted[at - 1];
            w.step_count = cut_steps(sorted, p->fixings, &w.steps);
        }
        out[path] = path_variance(m, &w, rates, scratch.watch);
    }
}
