/* Values and exposures along paths. */
#pragma once
#include "linear.h"
#include "options.h"

enum { TIMES, SPOTS, HEDGE_PRICES, STATES, DRIFT_VARIANCES, INPUTS };
enum { TILE = 8 };     /* paths that are read and written together, since paths may lie side by side */
enum { WORTH_SUMS = 8 }; /* fixings, and dates, from which the power series is quicker than each fixing by itself */

/* Room for one path. */
typedef struct {
    fixings fixings;
    option_rows options;
    moments *by_date;
    double *scales, *pending, *values, *sums;
} room;

/* `inputs` are its rows from the date `first` on, and `past` is that date's `dates.first`. */
static void follow_path(market m, const double *const *inputs, int64_t first, int64_t count, double past, const room *w,
                        const rows *r, lp_watch *watch) {
    const lp_programme *p = m.p;
    const fixings *f = &w->fixings;
    const int summed = !m.reverts && entry(p->drift_variances, m.path, 0, 0) == 0;
    const int64_t first_linear = prepare_fixings(m, past, !summed || p->option_count, f), end = p->linear_fixings;
    const int by_series = m.reverts && end - first_linear >= WORTH_SUMS && count >= WORTH_SUMS;
    const int is_new = !m.path || p->times.path || p->pieces.path || p->reversion.path;
    if (!m.path || p->columns || p->fixed_on.path) {
        find_runs(m, f, first_linear, end, r);
        for (int64_t n = 0; n < p->option_count; n++)
            find_runs(m, f, p->options[n].first_fixing, p->options[n].end_fixing, r);
    }
    if (p->columns) prepare_forwards(m, first, count, r);
    if (summed || by_series) weigh_fixings(f, first_linear, end, w->values);
    if (by_series) sum_powers(m, f, first_linear, end, w->values, r, w->sums);
    option_rows options = w->options;
    if (!summed || p->columns || count < WORTH_SUMS) options.at_start = NULL;
    prepare_options(m, f, &options, r);

    vd lanes;
    for (int k = 0; k < LANES; k++) lanes[k] = k;
    for (int64_t at = 0, linear = first_linear; at < count; at += LANES) {
#define INPUT(row) v_load(inputs[row] + at)
        const vd time = INPUT(TIMES), price = INPUT(SPOTS), spot = price * p->spot_scale;
        if (is_new) w->by_date[at / LANES] = moments_at(m, time);
        const moments s = w->by_date[at / LANES];
        const vd level = v_fma(s.xx, v_set(-0.5), -s.x);
        if (summed && linear < end) v_store(w->scales + at, spot * v_exp(level + s.interest));
        if (summed && !p->option_count) continue;
        const vd yy = s.yy - INPUT(DRIFT_VARIANCES);
        const vd y = summed ? ZERO : added_drift(m, INPUT(STATES), price, INPUT(HEDGE_PRICES));
#undef INPUT
        const double date = past + (double)at;
        const dates d = {at, date, date + lanes, time, spot, level, y - s.y - s.xy, -0.5 * yy, s.xx, s.xy, yy,
                         v_exp(s.interest), options.at_start ? v_exp(level) : ONE};
        while (!summed && linear < end && f->fixed_on[linear] <= date) linear++;
        if (by_series) follow_series(m, f, &d, linear, end, w->sums, r);
        else if (!summed && linear < end) follow_each(m, f, &d, linear, end, M_ALL, r);
        for (int64_t option = 0; option < p->option_count; option++) follow_option(m, f, &options, &d, option, r);
        if (lp_is_stopped(watch, 3. * (double)(p->fixings + 10 * p->legs))) return;
    }
    if (summed) follow_sums(f, first_linear, end, past, count, w->scales, w->values, w->pending, r);
    if (p->columns) stack_waiting(count, r);
    for (int64_t at = 0; r->by_drift && at < (p->columns ? p->columns : 1) * r->width; at++)
        r->by_drift[at] *= -m.reversion;
}

/* A tile's rows, which are `apart` from each other, into (dates, paths). */
INLINE void write_tile(const double *restrict tile, int64_t apart, int64_t count, int size, int64_t paths,
                       double *restrict out) {
    for (int64_t at = 0; at < count; at++) {
        prefetch(out + at * paths, 2 * TILE);
        if (size == TILE) for (int k = 0; k < TILE; k++) out[at * paths + k] = tile[k * apart + at];
        else for (int k = 0; k < size; k++) out[at * paths + k] = tile[k * apart + at];
    }
}

/* What all paths share is read once. */
INLINE void read_tile(lp_by_path a, int64_t path, int size, int64_t first, int64_t count, int64_t width, double *tile) {
    if (a.item == 1 || !a.path) {
        for (int k = 0; k < size; k++)
            if (a.path || !path) copy_row(a, path + k, first, count, 0, tile + k * width);
        return;
    }
    for (int64_t at = 0; at < count + LANES; at++)
        for (int k = 0; k < size; k++)
            tile[k * width + at] = entry(a, path + k, first + (at < count ? at : count - 1), 0);
}

static void follow(const lp_programme *p, int64_t first, int64_t count, int before_events, lp_followed out,
                   lp_scratch scratch) {
    const int64_t width = count + LANES, shown = p->columns ? p->columns : 1, block = (p->columns + 1) * width;
    const int64_t marks_at = out.gap_exposure ? 2 * block : block, apart = marks_at + (out.marks ? width : 0);
    room w = {.fixings = take_fixings(&scratch, p->fixings), .by_date = TAKE(&scratch, moments, count / LANES + 1)};
    w.scales = ROW(&scratch, count), w.pending = ROW(&scratch, count), w.values = ROW(&scratch, p->fixings);
    w.sums = TAKE(&scratch, double, POWERS * p->linear_fixings);
    w.options.price = ROW(&scratch, p->fixings), w.options.before = ROW(&scratch, p->fixings);
    w.options.ahead = ROW(&scratch, p->fixings), w.options.forecast = TAKE(&scratch, vd, p->fixings);
    w.options.memory = TAKE(&scratch, vd, p->fixings), w.options.covariance = TAKE(&scratch, vd, p->fixings);
    w.options.at_start = TAKE(&scratch, pending_sums, p->option_count);
    rows r = {.width = width, .columns = p->columns, .forwards = TAKE(&scratch, double, block)};
    r.furthest = ROW(&scratch, count), r.deepest = ROW(&scratch, count), r.runs = TAKE(&scratch, run, p->fixings);
    double *inputs = TAKE(&scratch, double, INPUTS * TILE * width), *results = TAKE(&scratch, double, TILE * apart);
    const lp_by_path sources[] = {p->times, p->spots, p->hedge_prices, p->states, p->drift_variances};

    for (int64_t tile = 0; tile < p->paths; tile += TILE) {
        const int size = p->paths - tile < TILE ? (int)(p->paths - tile) : TILE;
        for (int s = 0; s < INPUTS; s++)
            read_tile(sources[s], tile, size, first, count, width, inputs + s * TILE * width);
        memset(results, 0, (size_t)(size * apart) * sizeof(double));
        for (int k = 0; k < size; k++) {
            const double *own[INPUTS];
            for (int s = 0; s < INPUTS; s++) own[s] = inputs + (s * TILE + k) * width;
            r.exposure = results + k * apart;
            r.by_drift = out.gap_exposure ? r.exposure + block : NULL;
            r.marks = out.marks ? r.exposure + marks_at : NULL;
            follow_path(market_of(p, tile + k), own, first, count, (double)(first - before_events), &w, &r,
                        scratch.watch);
            if (lp_is_stopped(scratch.watch, 5. * (double)(count + p->fixings))) return;
        }
        for (int64_t column = 0; column < shown; column++) {
            const double *row = results + column * width;
            const int64_t place = column * count * p->paths + tile;
            write_tile(row, apart, count, size, p->paths, out.exposure + place);
            if (out.gap_exposure) write_tile(row + block, apart, count, size, p->paths, out.gap_exposure + place);
        }
        if (out.marks) write_tile(results + marks_at, apart, count, size, p->paths, out.marks + tile);
    }
}
