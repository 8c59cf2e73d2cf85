/* Early exercise: the march from maturity back to today. Compiled once for each instruction set. */
#include "companions.h"
#include "reading.h"

#define SAME_DATE 1e-11 /* as a share of the maturity, as in claims.py */
#define NANOSECONDS_PER_NODE 10.0

static solver start(const lp_grant *grant, const lp_request *request) {
    solver s = {.grant = grant, .request = request, .at = lay_out(grant, request->tallies)};
    s.count = request->node_count, s.layers = 1 + request->tangents + request->tallies;
    s.edges_left = request->edge_count, s.tables_left = request->table_count;
    return s;
}

static lp_size plan(const lp_grant *grant, lp_request *request) {
    solver s = start(grant, request);
    s.count = request->node_count = place_nodes(&s.at, request->level, request->nodes);
    double steps = 0;
    for (const lp_stretch *now = grant->stretches; now < grant->stretches + grant->stretch_count; now++)
        if (now->length > 0) steps += step_out(&s.at, now, request->level).count;
    return (lp_size){steps, share_out(&s, NULL)};
}

/* What exercising one block pays. It is negative out of the money. */
static void fill_payoff(solver *s) {
    const lp_grant *grant = s->grant;
    double unit = grant->sign * s->growth / grant->blocks, moved = s->frame == 0 ? 1 : exp(grant->sign * s->frame);
    EACH_VECTOR(s, i) v_store(s->payoff + i, unit * (moved * v_load(s->spots + i) - grant->strike));
}

INLINE int fewest_blocks(const solver *s) { return s->stretch->unvested < 1 ? 1 : (int)s->stretch->unvested; }

/* Makes the values of an event the start of a stretch, whose first step is `step` long.
 *
 * An exit within that step has the chance exit_rate * step, so however much is at stake, the value cannot then exceed
 * what an exit pays by more than ln(1 + 1/chance)/gamma. It is cut to that at once: no step could follow its fall. */
static void restart(solver *s, double step) {
    const double gamma = larger(s->grant->gamma, LEAST_GAMMA), chance = s->stretch->exit_rate * step;
    const double most = log1p(1 / chance) / gamma;
    for (int blocks = fewest_blocks(s); chance > 0 && blocks <= s->grant->blocks; blocks++) {
        double *values = row_of(s, s->now, 0, blocks), *gaps = row_of(s, s->gaps, 0, blocks);
        for (int i = 0; i < s->count; i++) {
            double at_exit = (blocks - s->stretch->unvested) * larger(s->payoff[i], 0);
            if ((gaps[i] = values[i] - at_exit) <= most) continue;
            gaps[i] = most, values[i] = at_exit + most;
            for (int layer = 1; layer <= s->request->tangents; layer++)
                row_of(s, s->now, layer, blocks)[i] =
                    s->paid[layer] * at_exit - shift_of(s, layer - 1)->gamma * most / gamma;
        }
    }
    memcpy(s->before - PADDING, s->now - PADDING, sizeof(double) * s->layers * (s->grant->blocks + 1) * s->stride);
}

/* Moves the clock, and all that depends on it, back by `step`. `last_step` is 0 at the start of a stretch. */
static void turn_back(solver *s, double step, double last_step) {
    s->time -= step, s->frame -= node_speed(s->grant, s->stretch, s->at.life) * step;
    s->growth *= exp(s->stretch->rate * step);
    for (int layer = 1; layer <= s->request->tangents; layer++) s->paid[layer] += shift_of(s, layer - 1)->rate * step;
    s->ratio = last_step > 0 ? step / last_step : 0;
    s->memory = s->ratio * s->ratio / (1 + 2 * s->ratio), s->weight = step * (1 + s->ratio) / (1 + 2 * s->ratio);
    fill_payoff(s);
}

/* One step of the value with so many blocks left. The new row takes the place of the one before last. */
static void step_value(solver *s, int blocks, double vested) {
    const double *now = row_of(s, s->now, 0, blocks);
    double *before = row_of(s, s->before, 0, blocks), *gaps = row_of(s, s->gaps, 0, blocks);
    const int may_exercise = s->grant->any_time && vested > 0;
    forecast(s, now, before);
    limit_memory(s, now, before);
    linearise(s, gaps, vested);
    fill_matrix(s);
    fill_known(s, now, before);
    if (vested <= 1) memset(s->residual, 0, sizeof(double) * (s->count + PADDING));
    settle(s, may_exercise ? row_of(s, s->before, 0, blocks - 1) : NULL, s->bounds + blocks);
    if (may_exercise && blocks < s->grant->blocks)
        EACH_VECTOR(s, i) v_store(s->residual + i, row_residual(s, s->fresh, i));
    memcpy(before, s->fresh, sizeof(double) * s->count);
    if (s->stretch->exit_rate > 0) move_gaps(s, before, gaps, vested);
}

static void step_back(solver *s) {
    const lp_stretch *vesting = s->stretch; /* the stretch at whose start the block in hand vested */
    double staying = 0;
    for (int blocks = 1; blocks <= s->grant->blocks; blocks++) {
        s->bounds_before[blocks] = s->bounds[blocks];
        s->bounds[blocks].count = s->bounds[blocks].starts_exercised = 0;
        if (blocks < fewest_blocks(s)) continue;
        double vested = blocks - s->stretch->unvested;
        step_value(s, blocks, vested);
        if (s->request->tangents) step_tangents(s, blocks, vested);
        if (!s->request->tallies) continue;
        while (vested > 0 && vesting > s->grant->stretches && vesting[-1].unvested < blocks) vesting--;
        if (vested > 0) staying += exp(-s->stretch->exit_rate * (s->time - vesting->start));
        step_tallies(s, blocks, vested, staying);
    }
    double *fresh = s->before;
    s->before = s->now, s->now = fresh;
}

INLINE int is_due(const double *times, ptrdiff_t left, double from) { return left > 0 && times[left - 1] >= from; }

/* Steps through the stretch in hand, up to its start and the choice of whom to exercise there. */
static int cross_stretch(solver *s, double tolerance) {
    const lp_request *request = s->request;
    const lp_stretch *now = s->stretch;
    const stepping steps = step_out(&s->at, now, request->level);
    double last_step = 0, done = 0;
    s->time = now->start + now->length;
    restart(s, now->length * share_of_stretch(steps, 1));
    for (int number = 1; number <= steps.count; number++) {
        const double reached = share_of_stretch(steps, number), step = now->length * (reached - done), frame = s->frame;
        const int is_last = number == steps.count;
        turn_back(s, step, last_step);
        step_back(s);
        last_step = step, done = reached;
        while (is_due(request->table_times, s->tables_left, s->time - is_last * tolerance))
            record_table(s, smaller(1 - (request->table_times[s->tables_left - 1] - s->time) / step, 1), frame);
        while (is_due(request->edge_times, s->edges_left, s->time + is_last * tolerance))
            record_edges(s, number == 1 ? 1 : 1 - (request->edge_times[s->edges_left - 1] - s->time) / step);
        if (lp_is_stopped(request->watch, NANOSECONDS_PER_NODE * s->count * s->layers * s->grant->blocks)) return 1;
    }
    if (now->dated != 0) find_dated_boundaries(s, (int)now->unvested);
    while (is_due(request->edge_times, s->edges_left, now->start - tolerance)) record_edges(s, 1);
    return 0;
}

static void solve(const lp_grant *grant, const lp_request *request, double *room) {
    solver s = start(grant, request);
    share_out(&s, room);
    memcpy(s.nodes, request->nodes, sizeof(double) * s.count);
    weigh_nodes(&s);

    const lp_stretch *last = grant->stretches + grant->stretch_count - 1;
    const double maturity = last->start + last->length, tolerance = SAME_DATE * maturity;
    s.growth = s.paid[0] = 1;
    if (request->tallies) s.paid[s.layers - 2] = 1;
    fill_payoff(&s);
    find_dated_boundaries(&s, 0);
    while (is_due(request->edge_times, s.edges_left, maturity - tolerance)) record_edges(&s, 1);
    while (is_due(request->table_times, s.tables_left, maturity - tolerance)) record_table(&s, 1, 0);

    for (int number = grant->stretch_count - 1; number >= 0; number--) {
        const lp_stretch *later = s.stretch, *next = grant->stretches + number;
        if (next->length == 0) continue;
        if (!later || later->dated != 0) exercise_on_date(&s, later ? (int)later->unvested : 0);
        else if (grant->any_time) release_companions(&s, (int)later->unvested, (int)next->unvested);
        s.stretch = next;
        if (cross_stretch(&s, tolerance)) return;
    }
    read_today(&s);
}

const lp_american_kernels LP_AT_THIS_LEVEL(lp_american) = {plan, solve, exercise, look_up};
