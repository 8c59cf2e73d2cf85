/* Values and exposures along paths.
 *
 * An option on a mean is valued on what the geometric mean of its pending prices tells of it (Curran, 1994). With Z
 * that mean's logarithm, standardised, price i has the forecast f_i and the covariance b_i = b + d_i with Z, where b is
 * the mean of the b_i under the weights f_i. With u = Z - b, and k2 and k3 the moments of the d_i,
 *     ln E[sum | Z] = ln sum(f) + bu + b^2/2 + k2 (u^2 - 1)/2 + k3 (u^3 - 3u)/6.
 * A call is exercised beyond the u at which that meets its strike, so price i has the exposure f_i Phi(d_i - u), which
 * is taken to third order in d_i. For one price every d_i is 0, and this is Black's formula. */
#pragma once
#include "../legs.h"
#include "forecast.h"

enum { TILE = 8 }; /* paths that are read and written together, since paths may lie side by side */

/* A vector of dates. */
typedef struct {
    int64_t at;            /* its place among those asked for */
    double first;          /* what is fixed on this date or earlier is past in every lane */
    vd number, time, spot;
    vd level, slope, curve; /* the quadratic of forecast.h */
    vd xx, xy, yy;
    vd interest;
} dates;

/* One path's results, each a ROW for each column. A further column takes what is waiting for its contract. */
typedef struct {
    int64_t width;
    double *exposure, *by_drift, *marks; /* by_drift is the derivative by y */
    double *forwards;                    /* its further column is the furthest contract's */
    double *furthest, *deepest;
} rows;

INLINE void add_to(double *row, vd amount) { v_store(row, v_load(row) + amount); }

INLINE vd forward_of(market m, const rows *r, int64_t at, int64_t contract) {
    if (!m.p->columns) return ONE;
    vm listed = v_le(v_set((double)contract), v_load(r->furthest + at));
    const double *forwards = r->forwards + at;
    return v_select(listed, v_load(forwards + contract % m.p->columns * r->width), v_load(forwards + m.p->columns * r->width));
}

INLINE void deposit(market m, const rows *r, int64_t at, int64_t contract, vd exposure, vd by_drift) {
    if (m.p->columns) {
        vm waiting = v_lt(v_load(r->deepest + at), v_set((double)contract));
        add_to(r->exposure + m.p->columns * r->width + at, v_keep(waiting, exposure));
        add_to(r->by_drift + m.p->columns * r->width + at, v_keep(waiting, by_drift));
        exposure = v_keep((vm)~waiting, exposure), by_drift = v_keep((vm)~waiting, by_drift);
        at += contract % m.p->columns * r->width;
    }
    add_to(r->exposure + at, exposure), add_to(r->by_drift + at, by_drift);
}

/* G up to fixing i, from that up to the one before. That will do once the one before is pending in every lane. */
INLINE vd next_memory(market m, const fixings *f, const dates *d, int64_t i, int64_t first, vd before) {
    if (i > first && f->fixed_on[i - 1] >= d->first + LANES)
        return v_fma(before, v_set(1 - m.reversion * f->step[i]), v_set(f->step[i]));
    return memory(m, v_at_least(f->time[i] - d->time, 0));
}

INLINE vd log_growth(const fixings *f, const dates *d, int64_t i, vd g) {
    return v_fma(g, v_fma(g, d->curve, d->slope), d->level + f->level[i]);
}

/* The end of the run of fixings from i on that have one contract. */
INLINE int64_t end_of_run(const int64_t *contracts, int64_t i, int64_t end) {
    if (contracts[i] == contracts[end - 1]) return end;
    for (int64_t contract = contracts[i]; contracts[i] == contract;) i++;
    return i;
}

INLINE void deposit_linear(market m, const rows *r, int64_t at, int64_t contract, vd scale, vd sum, vd by_drift) {
    scale *= forward_of(m, r, at, contract);
    deposit(m, r, at, contract, scale * sum, scale * by_drift);
    add_to(r->marks + at, scale * sum);
}

/* Linear fixings, one by one. */
static void follow_linear(market m, const fixings *f, const int64_t *contracts, const dates *d, int64_t first,
                          const rows *r) {
    vd g = ZERO, scale = d->spot * v_exp(d->interest);
    for (int64_t i = first, end; i < m.p->linear_fixings;) {
        vd sum = ZERO, by_drift = ZERO;
        for (end = end_of_run(contracts, i, m.p->linear_fixings); i < end; i++) {
            g = next_memory(m, f, d, i, first, g);
            vd exponent = v_clamp(log_growth(f, d, i, g), v_set(EXP_FLOOR), v_set(EXP_CEILING));
            vd value = v_keep(v_lt(d->number, v_set(f->fixed_on[i])), f->weight[i] * e_value(v_exp_quick(exponent)));
            sum += value, by_drift = v_fma(value, g, by_drift);
        }
        deposit_linear(m, r, d->at, contracts[end - 1], scale, sum, by_drift);
    }
}

/* The same where y is always 0. Then every date has one factor for all that is pending, which is a running sum.
 * `scales` has those factors, `past` is the first date's `dates.first`, and `pending` is room for a ROW. */
static void follow_linear_sums(market m, const fixings *f, const int64_t *contracts, int64_t first, double past,
                               int64_t count, const double *scales, double *values, double *pending, const rows *r) {
    for (int64_t i = first; i < m.p->linear_fixings; i += LANES)
        v_store(values + i, v_load(f->weight + i) * v_exp(v_load(f->level + i)));
    for (int64_t end; first < m.p->linear_fixings; first = end) {
        end = end_of_run(contracts, first, m.p->linear_fixings);
        int64_t i = end - 1, live = f->fixed_on[i] - past < count ? (int64_t)(f->fixed_on[i] - past) : count;
        double sum = 0;
        v_store(pending + live, ZERO);
        for (int64_t at = live - 1; at >= 0; pending[at--] = sum)
            while (i >= first && f->fixed_on[i] > past + (double)at) sum += values[i--];
        for (int64_t at = 0; at < live; at += LANES)
            deposit_linear(m, r, at, contracts[first], v_load(scales + at), v_load(pending + at), ZERO);
    }
}

/* The law of what is pending of a mean. */
typedef struct { vd known, forecast, deviation, k2, k3; } law;

/* The u at which the mean meets a strike, and the slope of the pending sum's logarithm there. */
INLINE vd meeting(law l, vd left_to_meet, int averaged, vd *slope) {
    vd wanted = v_log(v_clamp(left_to_meet / l.forecast, v_set(1e-300), v_set(1e300))) - 0.5 * l.deviation * l.deviation;
    vd u = v_clamp(wanted / l.deviation, v_set(-1e3), v_set(1e3));
    *slope = l.deviation;
    for (int step = 0; averaged && step < 2; step++) { /* Newton's. The series holds only where the density counts */
        vd near = v_clamp(u, v_set(-6), v_set(6)), square = near * near;
        vd excess = 0.5 * l.k2 * (square - 1) + l.k3 * (1. / 6) * near * (square - 3);
        *slope = v_max(0.5 * l.deviation, l.deviation + l.k2 * near + 0.5 * l.k3 * (square - 1));
        u = v_clamp(u - (v_fma(l.deviation, u, excess) - wanted) / *slope, v_set(-1e3), v_set(1e3));
    }
    return u;
}

/* What an option's legs are worth, if that is wanted, and in `delta` the cubic in d_i of price i's exposure over f_i. */
INLINE vd value_legs(market m, const lp_option *option, law l, int averaged, int valued, vd *delta) {
    vd value = ZERO;
    for (int k = 0; k < 4; k++) delta[k] = ZERO;
    for (int64_t leg = option->first_leg; leg < option->end_leg; leg++) {
        const lp_shape shape = lp_shape_of((int)m.p->kinds[leg]);
        const double quantity = entry(m.p->leg_terms, m.path, leg, 0), strike = entry(m.p->leg_terms, m.path, leg, 1);
        const double shares = quantity * shape.shares, cash = quantity * shape.cash, side = shape.above ? 1 : -1;
        if (!shape.has_strike) {
            delta[0] += shares, value += shares * (l.known + l.forecast) + cash;
            continue;
        }
        vd slope, left = strike - l.known, u = meeting(l, left, averaged, &slope) + 0 * left; /* v_log hides a NaN */
        normal n = normal_at(side * u);
        vd second = u * u - 1, edge = side * n.density;
        if (shape.shares) {
            vd term = shares * edge;
            delta[0] += shares * n.beyond, delta[1] += term, delta[2] += 0.5 * u * term, delta[3] += (1. / 6) * second * term;
            value += l.forecast * (shares * n.beyond + term * (0.5 * u * l.k2 + (1. / 6) * second * l.k3));
        } else {
            vd term = v_keep(v_lt(ZERO, n.density), cash * edge / (left * slope));
            delta[0] += term, delta[1] += u * term, delta[2] += 0.5 * second * term, delta[3] += (1. / 6) * u * (second - 2) * term;
        }
        if (valued) value += (cash - shares * left) * normal_at(side * (u + l.deviation)).beyond;
    }
    return value;
}

/* For each of the options' fixings: its price once that is fixed, the sum of those before it in its option, and the
 * sum of G from it to those after it. Then three vectors' room for each fixing of one option. */
typedef struct {
    double *price, *before, *ahead;
    vd *forecast, *memory, *covariance;
} option_rows;

static void prepare_options(market m, const fixings *f, const option_rows *o) {
    for (const lp_option *option = m.p->options; option < m.p->options + m.p->option_count; option++) {
        double sum = 0, ahead = 0;
        for (int64_t i = option->first_fixing; i < option->end_fixing; sum += o->price[i++])
            o->before[i] = sum, o->price[i] = entry(m.p->spots, m.path, (int64_t)f->fixed_on[i], 0);
        for (int64_t i = option->end_fixing - 1; i >= option->first_fixing; i--) {
            o->ahead[i] = ahead;
            if (i > option->first_fixing) ahead += f->step[i] * ((double)(option->end_fixing - i) - m.reversion * ahead);
        }
    }
}

static void follow_option(market m, const fixings *f, const int64_t *contracts, const option_rows *o, const dates *d,
                          int64_t number, int valued, const rows *r) {
    const lp_option *option = m.p->options + number;
#define TERM(column) entry(m.p->option_terms, m.path, number, column)
    const double share = TERM(LP_SHARE), paid_on = TERM(LP_PAID_ON), discount = TERM(LP_DISCOUNT);
    law l = {v_set(TERM(LP_KNOWN)), ZERO, ZERO, ZERO, ZERO};
#undef TERM
    int64_t first = option->first_fixing, end = option->end_fixing;
    const int averaged = end - first > 1;
    if (paid_on <= d->first) return;
    while (first < end && f->fixed_on[first] <= d->first) first++;
    if (first == end && !valued) return;
    if (first > option->first_fixing) l.known += share * (o->before[first - 1] + o->price[first - 1]);

    /* Each pending x's covariance with the sum of them all. `earlier_x` and `earlier_y` are the covariances of the sum
     * of those before it with its x and its y. */
    vd g = ZERO, earlier_x = ZERO, earlier_y = ZERO, total = ZERO, m1 = ZERO, m2 = ZERO, m3 = ZERO;
    for (int64_t i = first; i < end;) {
        vd scale = share * d->spot * forward_of(m, r, d->at, contracts[i]);
        for (int64_t stop = end_of_run(contracts, i, end); i < stop; i++) {
            vm pending = v_lt(d->number, v_set(f->fixed_on[i]));
            g = next_memory(m, f, d, i, first, g);
            vd moved = v_fma(g, d->yy, d->xy), forecast = v_keep(pending, scale * v_exp(log_growth(f, d, i, g)));
            vd xx = v_keep(pending, f->xx[i] - v_fma(g, moved + d->xy, d->xx));
            vd xy = v_keep(pending, f->xy[i] - (1 - m.reversion * g) * moved);
            if (i > first) earlier_x = v_fma(earlier_y, v_set(f->step[i]), earlier_x), earlier_y *= 1 - m.reversion * f->step[i];
            vd covariance = v_fma(xx, v_set((double)(end - i)), v_fma(xy, v_set(o->ahead[i]), earlier_x));
            earlier_x += xx, earlier_y += xy, total += covariance;
            l.known += v_keep((vm)~pending, v_set(share * o->price[i]));
            vd once = forecast * covariance, twice = once * covariance;
            l.forecast += forecast, m1 += once, m2 += twice, m3 = v_fma(twice, covariance, m3);
            o->forecast[i - first] = forecast, o->memory[i - first] = g, o->covariance[i - first] = covariance;
        }
    }
    l.forecast = v_at_least(l.forecast, 1e-300);
    vd delta[4], unit = ZERO;
    if (averaged) {
        vd inverse = 1 / l.forecast;
        unit = v_keep(v_lt(v_set(1e-30), total), 1 / v_sqrt(total));
        m1 *= inverse * unit, m2 *= inverse * unit * unit, m3 *= inverse * unit * unit * unit;
        l.k2 = m2 - m1 * m1, l.k3 = m3 - m1 * (3 * l.k2 + m1 * m1);
    }
    l.deviation = v_at_least(averaged ? m1 : v_sqrt(v_at_least(total, 0)), 1e-100);
    vd value = value_legs(m, option, l, averaged, valued, delta), scale = discount * v_exp(d->interest);
    if (valued) add_to(r->marks + d->at, v_keep(v_lt(d->number, v_set(paid_on)), scale * value));

    for (int64_t i = first, stop; i < end;) {
        vd sum = ZERO, by_drift = ZERO;
        for (stop = end_of_run(contracts, i, end); i < stop; i++) {
            vd off = averaged ? v_fma(o->covariance[i - first], unit, -l.deviation) : ZERO;
            vd exposure = o->forecast[i - first] * v_fma(off, v_fma(off, v_fma(off, delta[3], delta[2]), delta[1]), delta[0]);
            sum += exposure, by_drift = v_fma(exposure, o->memory[i - first], by_drift);
        }
        deposit(m, r, d->at, contracts[stop - 1], scale * sum, scale * by_drift);
    }
}

/* The futures' rows of a path, from the date `first` on. */
static void prepare_forwards(market m, int64_t first, int64_t count, const rows *r) {
    const int64_t columns = m.p->columns;
    copy_row(m.p->furthest, m.path, first, count, 0, r->furthest);
    copy_row(m.p->deepest, m.path, first, count, 0, r->deepest);
    for (int64_t column = 0; column < columns; column++)
        copy_row(m.p->forwards, m.path, first, count, column, r->forwards + column * r->width);
    for (int64_t at = 0, column = 0; at < count + LANES; at++) {
        if (!at || r->furthest[at] != r->furthest[at - 1]) column = (int64_t)r->furthest[at] % columns;
        r->forwards[columns * r->width + at] = r->forwards[column * r->width + at];
    }
}

/* What waits for its contract is hedged in the deepest. */
static void stack_waiting(int64_t columns, int64_t count, const rows *r) {
    for (int64_t at = 0, column = 0; at < count; at++) {
        if (!at || r->deepest[at] != r->deepest[at - 1]) column = (int64_t)r->deepest[at] % columns;
        r->exposure[column * r->width + at] += r->exposure[columns * r->width + at];
        r->by_drift[column * r->width + at] += r->by_drift[columns * r->width + at];
    }
}

/* A tile's rows, which are `apart` from each other, into (dates, paths). */
INLINE void write_tile(const double *tile, int64_t apart, int64_t count, int size, int64_t paths, double *out) {
    for (int64_t at = 0; at < count; at++)
        for (int k = 0; k < size; k++) out[at * paths + k] = tile[k * apart + at];
}

INLINE void read_tile(lp_by_path a, int64_t path, int size, int64_t first, int64_t count, int64_t width, double *tile) {
    if (a.item == 1 || !a.path) {
        for (int k = 0; k < size; k++)
            if (a.path || !path) copy_row(a, path + k, first, count, 0, tile + k * width);
        return;
    }
    for (int64_t at = 0; at < count + LANES; at++)
        for (int k = 0; k < size; k++) tile[k * width + at] = entry(a, path + k, first + (at < count ? at : count - 1), 0);
}

static void follow(const lp_programme *p, int64_t first, int64_t count, int before_events, lp_followed out,
                   lp_scratch scratch) {
    const int64_t width = count + LANES, shown = p->columns ? p->columns : 1, block = (p->columns + 1) * width;
    const int64_t apart = 2 * block + width; /* one path's exposure, by_drift and marks */
    const fixings f = take_fixings(&scratch, p->fixings);
    int64_t *contracts = TAKE(&scratch, int64_t, p->fixings + 1);
    double *inputs = TAKE(&scratch, double, 4 * TILE * width), *results = TAKE(&scratch, double, TILE * apart);
    double *scales = ROW(&scratch, count), *pending = ROW(&scratch, count), *values = ROW(&scratch, p->fixings);
    double *forwards = TAKE(&scratch, double, block), *furthest = ROW(&scratch, count), *deepest = ROW(&scratch, count);
    moments *by_date = TAKE(&scratch, moments, count / LANES + 1);
    option_rows o = {ROW(&scratch, p->fixings), ROW(&scratch, p->fixings), ROW(&scratch, p->fixings), NULL, NULL, NULL};
    o.forecast = TAKE(&scratch, vd, 3 * p->fixings), o.memory = o.forecast + p->fixings, o.covariance = o.memory + p->fixings;
    const lp_by_path sources[] = {p->times, p->spots, p->added_drifts, p->drift_variances};
    const double past = (double)(first - before_events);
    vd lanes;
    for (int k = 0; k < LANES; k++) lanes[k] = k;
    memset(contracts, 0, (size_t)p->fixings * sizeof *contracts);

    for (int64_t tile = 0; tile < p->paths; tile += TILE) {
        const int size = p->paths - tile < TILE ? (int)(p->paths - tile) : TILE;
        for (int s = 0; s < 4; s++) read_tile(sources[s], tile, size, first, count, width, inputs + s * TILE * width);
        memset(results, 0, (size_t)(size * apart) * sizeof(double));
        for (int k = 0; k < size; k++) {
            const market m = market_of(p, tile + k);
            const double *times = inputs + k * width, *spots = times + TILE * width;
            const double *added = spots + TILE * width, *uncertain = added + TILE * width;
            double *own = results + k * apart;
            const rows r = {width, own, own + block, own + 2 * block, forwards, furthest, deepest};
            const int64_t first_linear = prepare_fixings(m, past, &f);
            const int summed = !m.reverts && entry(p->drift_variances, m.path, 0, 0) == 0;
            if (p->columns) {
                for (int64_t i = first_linear; i < p->fixings; i++) contracts[i] = contract_of(m, &f, i);
                prepare_forwards(m, first, count, &r);
            }
            prepare_options(m, &f, &o);
            for (int64_t at = 0, linear = first_linear; at < count; at += LANES) {
                if (!m.path || p->times.path || p->pieces.path || p->reversion.path)
                    by_date[at / LANES] = moments_at(m, v_load(times + at));
                const moments s = by_date[at / LANES];
                vd spot = v_load(spots + at) * p->spot_scale, level = v_fma(s.xx, v_set(-0.5), -s.x);
                if (summed) v_store(scales + at, spot * v_exp(level + s.interest));
                if (summed && !p->option_count) continue;
                vd yy = s.yy - v_load(uncertain + at), slope = v_load(added + at) - s.y - s.xy;
                const dates d = {at, past + (double)at, past + (double)at + lanes, v_load(times + at), spot,
                                 level, slope, -0.5 * yy, s.xx, s.xy, yy, s.interest};
                while (!summed && linear < p->linear_fixings && f.fixed_on[linear] <= d.first) linear++;
                if (!summed) follow_linear(m, &f, contracts, &d, linear, &r);
                for (int64_t option = 0; option < p->option_count; option++)
                    follow_option(m, &f, contracts, &o, &d, option, out.marks != NULL, &r);
                if (lp_is_stopped(scratch.watch, 3. * (double)(p->fixings + 10 * p->legs))) return;
            }
            if (summed) follow_linear_sums(m, &f, contracts, first_linear, past, count, scales, values, pending, &r);
            if (p->columns) stack_waiting(p->columns, count, &r);
            for (int64_t at = 0; out.gap_exposure && at < shown * width; at++) r.by_drift[at] *= -m.reversion;
        }
        for (int64_t column = 0; column < shown; column++) {
            const int64_t place = column * count * p->paths + tile;
            write_tile(results + column * width, apart, count, size, p->paths, out.exposure + place);
            if (out.gap_exposure) write_tile(results + block + column * width, apart, count, size, p->paths, out.gap_exposure + place);
        }
        if (out.marks) write_tile(results + 2 * block, apart, count, size, p->paths, out.marks + tile);
        if (lp_is_stopped(scratch.watch, 5. * TILE * (double)(count + p->fixings))) return;
    }
}
