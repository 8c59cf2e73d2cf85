/* The march from the last date back to today. Compiled once for each instruction set. */
#include "paths.h"
#include "reading.h"

#define SAME_DATE 1e-11 /* as a share of the maturity, as in claims.py */
#define WORK_OF_JUMPS 4 /* a step with jumps takes about as long as so many without */

static solver start(const lp_holding *holding, const lp_request *request) {
    solver s = {.holding = holding, .request = request, .at = lay_out(holding, request)};
    s.count = request->node_count, s.layers = 1 + request->tangents + request->tallies;
    s.gamma = larger(holding->terms.gamma, LEAST_GAMMA);
    s.regions_left = request->region_count, s.tables_left = request->table_count;
    return s;
}

static void enter(solver *s, const lp_period *period) {
    const lp_holding *holding = s->holding;
    int has_legs = 0;
    for (int k = 0; k < holding->leg_count; k++) has_legs |= ends_by(period, holding->legs[k].date);
    s->period = period, s->later = holding->later + (period - holding->periods) * holding->row_count;
    s->first_row = !has_legs;
}

static lp_size plan(const lp_holding *holding, lp_request *request) {
    solver s = start(holding, request);
    const int most = request->level * (LP_MOST_NODES + LP_NODES_A_KINK * holding->kink_count);
    s.count = request->node_count = place_nodes(&s.at, request->level, most, request->nodes);
    double work = 0;
    EACH_PERIOD(holding, period) {
        const double steps = step_out(holding, &s.at, period, request->level).count;
        enter(&s, period);
        EACH_ROW(&s, row) work += steps * s.count * s.layers * (period->rates[LP_JUMP] > 0 ? WORK_OF_JUMPS : 1);
    }
    return (lp_size){work, share_out(&s, NULL)};
}

/* An event within a period's first step has the chance rate * step, so however much is at stake, the value cannot then
 * exceed the event's target by more than `widest_gap`. It is cut to that at once, since no step could follow its fall,
 * but not below what exercise pays. Returns whether any value fell by much. */
static int cut_to_event(solver *s, int event, int row, double step, int has_floor) {
    const double most = widest_gap(s, rate_of(s, event, row) * step), *target = s->targets[event];
    double *values = row_of(s, s->now, 0, row), *gaps = row_of(s, s->gaps, event, row), *is_cut = s->pinned;
    int cuts = 0, has_fallen = 0;
    fill_target(s, event, s->now, 0, row, values, s->targets[event]);
    for (int i = 0; i <= s->zero; i++) {
        const double cut = larger(target[i] + most, has_floor && s->payment[i] > 0 ? s->floor[i] : -INFINITY);
        cuts += is_cut[i] = values[i] > cut, has_fallen |= values[i] > cut + 0.1 / s->gamma;
        values[i] = smaller(cut, values[i]), gaps[i] = smaller(values[i] - target[i], most);
    }
    if (cuts && event == LP_JUMP && s->request->tangents)
        tilt_jumps(&s->jumps, s->gamma, s->targets[event], s->by_gamma, s->count);
    for (int layer = 1; cuts && layer <= s->request->tangents; layer++) {
        double *tangent = row_of(s, s->now, layer, row), *moved = s->spare;
        fill_target(s, event, s->now, layer, row, tangent, moved);
        for (int i = 0; i <= s->zero; i++) {
            if (is_cut[i] == 0) continue;
            const double by_gamma = (event == LP_JUMP ? s->by_gamma[i] : 0) - most / s->gamma;
            tangent[i] = values[i] > target[i] + most ? exercised_at(s, s->now, layer, row, (int)s->choice[i], i)
                                                      : moved[i] + shift_of(s, layer)->gamma * by_gamma;
        }
    }
    return has_fallen;
}

/* Makes the values of a date the start of a period, whose first step is `step` long. */
static void restart(solver *s, double step) {
    const ptrdiff_t all_rows = (ptrdiff_t)s->layers * s->holding->row_count;
    s->lowest = 0;
    EACH_EVENT(s, event, 1)
        s->widest_gaps[event] = widest_gap(s, s->period->rates[event] * s->period->length / MOST_KILL);
    if (s->period->rates[LP_RELEASE] > 0) sum_unpaid(s);
    EACH_ROW(s, row) {
        if (is_stopped(s)) return;
        const int has_floor = fill_floor(s, s->now, row);
        const double *values = row_of(s, s->now, 0, row);
        EACH_EVENT(s, event, row)
            for (int pass = 1; cut_to_event(s, event, row, step, has_floor); pass++)
                if (event != LP_JUMP || pass == MOST_PASSES || is_stopped(s)) break;
        for (int i = 0; s->holding->terms.rises == 0 && i <= s->zero; i++)
            s->lowest = smaller(s->lowest, values[i] - 1 / s->gamma);
        clear(s, row_of(s, s->residuals, 0, row));
    }
    memcpy(s->before - PADDING, s->now - PADDING, sizeof(double) * all_rows * s->stride);
}

/* Moves the clock, and all that depends on it, back by `step`. `last_step` is 0 at the start of a period. */
static void turn_back(solver *s, double step, double last_step) {
    const double speed = node_speed(s->holding, &s->at, s->period);
    s->time -= step, s->frame -= speed * step;
    s->growth *= exp(s->period->rate * step);
    if (s->holding->leg_count) s->shares *= exp(-s->period->dividend_yield * step);
    for (int layer = 1; layer <= s->request->tangents; layer++) {
        s->paid[layer] += shift_of(s, layer)->rate * step;
        s->earned[layer] -= shift_of(s, layer)->dividend_yield * step;
    }
    s->ratio = last_step > 0 ? step / last_step : 0;
    s->memory = s->ratio * s->ratio / (1 + 2 * s->ratio), s->weight = step * (1 + s->ratio) / (1 + 2 * s->ratio);
    fill_payoffs(s);
    if (s->period->rates[LP_RELEASE] > 0 && speed != 0) sum_unpaid(s);
}

/* One step of the value of a row. The new row takes the place of the one before last.
 *
 * A default's target and a jump's are the row's own new values. They are guessed, and a jump's is taken again from the
 * solution until it has settled. */
static void step_value(solver *s, int row) {
    const double *now = row_of(s, s->now, 0, row);
    double *before = row_of(s, s->before, 0, row);
    const int has_floor = fill_floor(s, s->before, row), jumps = rate_of(s, LP_JUMP, row) > 0;
    s->fresh = jumps ? s->trial : before;
    if (jumps || rate_of(s, LP_DEFAULT, row) > 0) guess_values(s, now, before, 0.5 / s->gamma);
    EACH_EVENT(s, event, row) fill_target(s, event, s->before, 0, row, s->guess, s->targets[event]);
    for (int pass = 1;; pass++) {
        if (jumps) move_gaps(s, LP_JUMP, row, s->guess);
        linearise_events(s, row);
        fill_equations(s, now, before);
        settle(s, has_floor, s->bounds + row);
        if (!jumps || pass == MOST_PASSES || jumps_have_settled(s, 0, s->fresh) || is_stopped(s)) break;
        copy(s, s->guess, s->fresh);
        fill_target(s, LP_JUMP, s->before, 0, row, s->guess, s->targets[LP_JUMP]);
    }
    if (has_floor && row + 1 < s->holding->row_count) keep_residual(s, row_of(s, s->residuals, 0, row));
    if (jumps) copy(s, before, s->fresh);
    EACH_EVENT(s, event, row) if (event != LP_JUMP) move_gaps(s, event, row, before);
}

/* Returns whether it was stopped. */
static int step_back(solver *s) {
    const lp_request *request = s->request;
    if (s->regions_left) {
        lp_region *spare = s->regions_before;
        s->regions_before = s->regions, s->regions = spare;
        for (int k = 0; k < s->holding->row_count * request->regions_a_row; k++) spare[k] = NO_REGION;
    }
    if (request->tallies) sum_staying(s);
    EACH_ROW(s, row) {
        step_value(s, row);
        if (s->regions_left) note_regions(s, row);
        if (request->tangents) step_tangents(s, row);
        if (request->tallies) step_tallies(s, row);
        if (is_stopped(s)) return 1;
    }
    double *fresh = s->before;
    s->before = s->now, s->now = fresh;
    return 0;
}

INLINE int is_due(const double *times, ptrdiff_t left, double from) { return left > 0 && times[left - 1] >= from; }

/* Steps through the period in hand, up to its start. Returns whether it was stopped. */
static int cross_period(solver *s, double tolerance) {
    const lp_request *request = s->request;
    const lp_period *period = s->period;
    const stepping steps = step_out(s->holding, &s->at, period, request->level);
    double last_step = 0, done = 0;
    s->time = period->start + period->length;
    restart(s, period->length * share_of_period(steps, 1));
    for (int number = 1; number <= steps.count; number++) {
        const double reached = share_of_period(steps, number), step = period->length * (reached - done);
        const double frame = s->frame;
        const int is_last = number == steps.count;
        turn_back(s, step, last_step);
        if (step_back(s)) return 1;
        last_step = step, done = reached;
        while (is_due(request->table_times, s->tables_left, s->time - is_last * tolerance))
            record_table(s, smaller(1 - (request->table_times[s->tables_left - 1] - s->time) / step, 1), frame);
        while (is_due(request->region_times, s->regions_left, s->time + is_last * tolerance))
            record_regions(s, number == 1 ? 1 : 1 - (request->region_times[s->regions_left - 1] - s->time) / step);
    }
    return 0;
}

/* The choices on the date that starts the period in hand. Today's are left to `read_today`. */
static void choose_on_date(solver *s, double tolerance) {
    const ptrdiff_t past = s->regions_left;
    const int is_today = s->period == s->holding->periods;
    while (is_due(s->request->region_times, s->regions_left, s->period->start - tolerance)) record_regions(s, 1);
    if (is_today) read_today(s);
    else vest(s);
    EACH_SERIES(s, k) {
        if (!is_dated(s, k) || is_stopped(s)) continue;
        find_dated_boundaries(s, k);
        record_dated_regions(s, k, s->regions_left, past);
        exercise_on_date(s, k);
    }
}

static void solve(const lp_holding *holding, const lp_request *request, double *room) {
    solver s = start(holding, request);
    share_out(&s, room);
    memcpy(s.nodes, request->nodes, sizeof(double) * s.count);
    weigh_nodes(&s);
    EACH_SERIES(&s, k) EACH_VECTOR(&s, i) v_store(s.numbers + (ptrdiff_t)k * s.stride + i, v_set(k));
    if (s.jumps.sample_count) weigh_jumps(&s.jumps, &holding->terms, s.nodes, s.count);

    s.growth = s.shares = s.paid[0] = 1;
    if (request->tallies) s.paid[s.layers - 2] = 1;
    EACH_PERIOD(holding, period) {
        s.period = period, s.shares *= exp(period->dividend_yield * period->length);
        for (int layer = 1; layer <= request->tangents; layer++)
            s.earned[layer] += shift_of(&s, layer)->dividend_yield * period->length;
    }
    fill_payoffs(&s);

    /* Nothing is left after the last date's payments, so what is asked for then stays as it is. */
    const double maturity = s.period->start + s.period->length, tolerance = SAME_DATE * maturity;
    while (is_due(request->region_times, s.regions_left, maturity - tolerance)) s.regions_left--;
    while (is_due(request->table_times, s.tables_left, maturity - tolerance)) s.tables_left--;
    for (int number = holding->period_count - 1; number >= 0; number--) {
        enter(&s, holding->periods + number);
        EACH_SERIES(&s, k) s.unvested[k] = unvested_in(holding, s.period, k);
        pay_expiries(&s);
        pay_legs(&s);
        if (cross_period(&s, tolerance)) return;
        choose_on_date(&s, tolerance);
    }
}

const lp_american_kernels LP_AT_THIS_LEVEL(lp_american) = {plan, solve, exercise, block_edges, look_up};
