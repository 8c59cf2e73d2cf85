/* The exact value of any position: a pass back that fits each c with panels, and for the Greeks a pass forward.
 *
 * c is far smoother than e^(-kappa c), so a few panels serve whatever the risk, and however short a period is beside
 * the spread of the walk. The pass forward is the adjoint of the pass back: it carries the tilted law as weights on the
 * panels' nodes. */
#pragma once
#include "step.h"

#define DEPTH 28.0 /* the walk leaves a stage's range with a probability of e^-DEPTH */
#define FAINT 1e-5
#define NEGLIGIBLE 1e-11 /* of the tilted law, in the Greeks */

typedef struct {
    chain chain;
    mesh mesh;
    panel *next_panel, *end_of_panels;
} solver;

/* How far beyond a stage's ends a step of this variance may need cells. */
INLINE double margin_for(const mesh *m, double variance) {
    return 2 * (DEVIATIONS + m->chain->power * root(variance)) * root(variance);
}

/* Returns whether so many bytes are enough to start with. */
static int make_mesh(mesh *m, const chain *c, lp_scratch *room, int64_t bytes) {
    int capacity = (int)smaller((double)((bytes - 128) / (int64_t)(sizeof(cell) + sizeof(visit))), 1 << 20);
    if (capacity < 8) return 0;
    *m = (mesh){.chain = c, .rule = c->strip->rule, .watch = room->watch, .capacity = capacity};
    m->cells = TAKE(room, cell, capacity);
    m->visits = TAKE(room, visit, capacity);
    return 1;
}

/* The error allowed to c between two places, for a panel's last two coefficients. It is larger where the walk seldom
 * goes, as long as kappa times it stays too small to draw the walk there. */
static double allowed_error(const solver *it, const stage *s, double low, double high, double size) {
    double rarity = 0;
    for (int side = 0; side < 2; side++) {
        double beyond = larger(side ? low - s->reaches[1].level : s->reaches[0].level - high, 0);
        rarity = larger(rarity, beyond * beyond / (2 * s->total) - s->reaches[side].gain);
    }
    double notional = it->chain.scale + size, least = it->chain.strip->tolerance * notional;
    double most = smaller(1e-4 * notional, 0.02 / it->chain.most_kappa);
    return larger(least, smaller(least * s_exp(0.8 * rarity), most));
}

/* How wide a panel from y may be, if it is not to step over a feature of the next stage: a break, which the step
 * smooths over a few deviations, or a place where that stage's own c needed narrow panels. */
static double cautious_width(const stage *next, double y, int *first) {
    double sigma = root(next->variance), width = MOST_WIDTH;
    double ahead = next_break(next, y, 1) - y, behind = y - next_break(next, y + 1e-3 * sigma, -1);
    width = smaller(width, larger(larger(3.5 * sigma, 0.75 * ahead), ahead - 6 * sigma));
    if (behind < 6 * sigma) width = smaller(width, 3.5 * sigma + behind);
    while (*first < next->panels && next->panel[*first].high <= y) ++*first;
    for (int k = *first; k < next->panels && next->panel[k].low < y + width; k++)
        width = smaller(width, larger(larger(next->panel[k].ideal, 3 * sigma), next->panel[k].low - y));
    return width;
}

INLINE vd panel_nodes(const lp_rule *rule, const panel *p, int v) {
    return v_fma(v_load(rule->nodes + v * LANES), v_set((p->high - p->low) / 2), v_set((p->high + p->low) / 2));
}

/* Fits c on a panel, and returns the largest of its values. */
static double fit_panel(mesh *m, panel *p) {
    vd sigma = v_set(root(m->stage->variance)), size = ZERO;
    double values[LP_NODES];
    EACH_VECTOR(v) {
        vd value = value_at(m, panel_nodes(m->rule, p, v), sigma);
        v_store(values + v * LANES, value);
        size = v_max(size, v_abs(value));
    }
    chebyshev_fit(m->rule->fit, values, p->series);
    return v_largest(size);
}

/* Cells that only earlier points needed are dropped when room runs short. No result depends on it. */
INLINE void forget_halves(mesh *m) {
    if (2 * m->count < m->capacity + m->roots) return;
    m->count = m->roots;
    for (int k = 0; k < m->roots; k++) m->cells[k].halves = 0;
}

/* Fits a stage's c from the stage after it, left to right, each panel as wide as the last one's error suggests. */
static void fit_stage(solver *it, stage *s) {
    mesh *m = &it->mesh;
    lay_cells(m, s + 1, margin_for(m, s[1].variance));
    s->panel = it->next_panel;
    s->panels = 0;
    double limit = INFINITE, narrowest = 1e-10 * (s->high - s->low);
    int first = 0;
    for (double y = s->low; y < s->high && !m->full;) {
        if ((m->full = it->next_panel == it->end_of_panels)) return;
        double width = larger(smaller(cautious_width(s + 1, y, &first), limit), narrowest), left = s->high - y;
        panel *p = it->next_panel;
        p->low = y;
        p->high = left <= 1.1 * width ? s->high : y + smaller(width, left / 2);
        if (!(p->high > y)) p->high = s->high;
        forget_halves(m);
        double size = fit_panel(m, p), allowed = allowed_error(it, s, p->low, p->high, size);
        double error = magnitude(p->series[LP_NODES - 1]) + magnitude(p->series[LP_NODES - 2]);
        /* Those coefficients grow as about the 12th power of the width. */
        double change = 0.85 * s_exp(s_log(between(allowed / (error + 1e-300), 1e-4, 1e7)) / 12);
        p->ideal = change * (p->high - p->low);
        if (error > allowed && p->high - p->low > 2 * narrowest && s->panels < 4096) {
            limit = p->ideal;
            continue;
        }
        it->chain.doubtful |= !(error <= 1e3 * allowed);
        limit = larger(1.5 * p->ideal, smaller(2 * limit, 3 * root(s[1].variance)));
        y = p->high;
        it->next_panel++, s->panels++;
    }
}

/* Fits c for every stage. Returns whether there was room. */
static int pass_back(solver *it, double low, double high) {
    chain *c = &it->chain;
    if (!make_mesh(&it->mesh, c, &c->room, c->room.left / 2)) return 0;
    int64_t panels = ROOM_FOR(&c->room, panel);
    it->next_panel = TAKE(&c->room, panel, panels);
    it->end_of_panels = it->next_panel + panels;
    confine(c, low, high, DEPTH);
    for (int k = c->last - 1; k > 0 && !it->mesh.full; k--) fit_stage(it, c->stages + k);
    return !it->mesh.full;
}

/* v_sum in fewer steps: two lanes at a time. */
INLINE double sum_lanes(vd x) {
    typedef double pair __attribute__((vector_size(16)));
    pair sum = {x[0], x[1]};
    for (int lane = 2; lane < LANES; lane += 2) sum += (pair){x[lane], x[lane + 1]};
    return sum[0] + sum[1];
}

/* From the tilted law on a stage's cells: what each term pays on average, and the load on each panel of its c. */
static void gather_law(mesh *m, lp_figures *out) {
    const stage *s = m->stage;
    for (int k = 0; k < s->panels; k++) memset(s->panel[k].load, 0, sizeof s->panel[k].load);
    for (const cell *c = m->cells; c < m->cells + m->count; c++) {
        if (!c->loaded) continue;
        double masses[LP_NODES], side = between(c->middle, s->low, s->high);
        for (int j = 0; j < LP_NODES; j++) masses[j] = sum_lanes(c->mass[j]);
        vd y[NODE_VECTORS], mass[NODE_VECTORS], all = ZERO, grown = ZERO;
        EACH_VECTOR(v) {
            y[v] = v_fma(v_load(m->rule->nodes + v * LANES), v_set(c->half), v_set(c->middle));
            y[v] = v_clamp(y[v], v_set(s->low), v_set(s->high));
            all += mass[v] = v_load(masses + v * LANES);
            grown = v_fma(mass[v], v_load(c->growth + v * LANES), grown);
        }
        double probability = sum_lanes(all), growth = sum_lanes(grown);
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            out->paid[t->leg] -= t->at_zero * probability;
            if (t->function) {
                EACH_VECTOR(v) out->paid[t->leg] += sum_lanes(mass[v] * function_values(t, side, y[v]));
            } else if (is_paid(t, side)) {
                out->paid[t->leg] += t->level * probability + t->slope * growth;
                if (t->date != s->date) out->by_mean[t->date] += t->slope * (probability + growth);
            }
        }
        for (int k = c->panel; k < s->panels && (k == c->panel || s->panel[k].low < c->high); k++) {
            panel *p = s->panel + k;
            int is_last = k + 1 == s->panels || p->high >= c->high;
            vd sums[LP_NODES] = {0};
            EACH_VECTOR(v) {
                vm inside = k == c->panel ? M_ALL : v_lt(v_set(p->low), y[v]);
                if (!is_last) inside &= v_le(y[v], v_set(p->high));
                if (!m_any(inside)) continue;
                vd x = v_keep(inside, ((y[v] - p->low) + (y[v] - p->high)) * (1 / (p->high - p->low)));
                vd now = v_keep(inside, mass[v]), before = now * x; /* the mass times T_k(x), and T_(k-1)(x) */
#pragma GCC unroll 16
                for (int degree = 0; degree < LP_NODES; degree++) {
                    vd next = v_fma(x + x, now, -before);
                    sums[degree] += before = now;
                    now = next;
                }
            }
            for (int degree = 0; degree < LP_NODES; degree++) p->load[degree] += sum_lanes(sums[degree]);
        }
    }
}

INLINE void add_moments(lp_figures *out, int date, vd weight, moments step) {
    out->by_mean[date] += sum_lanes(weight * step.slope);
    out->by_variance[date] += sum_lanes(weight * step.by_variance);
    out->by_kappa[date] += sum_lanes(weight * step.by_kappa);
    out->squared_slope[date] += sum_lanes(weight * step.slope * step.slope);
}

/* Carries the tilted law from the panels of the stage before s over to s. */
static void pass_forward(solver *it, const stage *s, lp_figures *out) {
    mesh *m = &it->mesh;
    lay_cells(m, s, margin_for(m, s->variance));
    for (const panel *p = s[-1].panel; p < s[-1].panel + s[-1].panels && !m->full; p++) {
        double weights[LP_NODES];
        for (int j = 0; j < LP_NODES; j++) {
            vd sum = ZERO;
            EACH_VECTOR(v) sum = v_fma(v_load(m->rule->fit[j] + v * LANES), v_load(p->load + v * LANES), sum);
            weights[j] = sum_lanes(sum);
        }
        EACH_VECTOR(v) {
            vd x = panel_nodes(m->rule, p, v), weight = v_load(weights + v * LANES);
            vd value = chebyshev_at(p->series, p->low, p->high, x), size = 1 + v_abs(value) * (1 / it->chain.scale);
            /* A light node's step need only be followed until its share of the law is negligible. */
            vd importance = v_abs(weight) * size * size * (1 / NEGLIGIBLE);
            if (!m_any(v_lt(ONE, importance))) continue;
            vd deviations = v_at_most(v_sqrt(2 * v_log_rough(v_at_least(importance, 10))), DEVIATIONS);
            add_moments(out, s->date, weight, spread_from(m, x, v_set(root(s->variance)), deviations, weight, value));
        }
    }
    gather_law(m, out);
}

static int exact_value(const lp_strip *strip, int wanted, lp_figures *out, lp_scratch room) {
    solver it;
    chain *c = &it.chain;
    mesh *m = &it.mesh;
    if (!make_chain(c, strip, room)) return LP_NO_ROOM;
    if ((out->loses_on = losing_date(c)) >= 0) return LP_UNBOUNDED;
    clear_figures(strip, wanted, out);
    if (c->last) {
        const stage *s = c->stages + 1;
        if (!pass_back(&it, 0, 0)) return LP_NO_ROOM;
        lay_cells(m, s, margin_for(m, s->variance));
        vd sigma = v_set(root(s->variance)), weight = v_set(1.0 / LANES);
        moments step = slope_at(m, ZERO, sigma, ONE);
        out->value = step.value[0], out->slope = step.slope[0];
        if (wanted == LP_WANT_GREEKS) {
            step = spread_from(m, ZERO, sigma, v_set(DEVIATIONS), weight, step.value);
            c->doubtful |= s->variance < 1e-12; /* the curvature's error is 1e-11 of the slope over sigma */
            out->curvature = 2 * step.by_variance[0] + s->kappa * out->slope * out->slope; /* the heat equation */
            add_moments(out, s->date, weight, step);
            gather_law(m, out);
            while (++s <= c->stages + c->last && !m->full) pass_forward(&it, s, out);
        }
        if (m->full) return LP_NO_ROOM;
    }
    complete_figures(c, wanted, 1, out);
    return c->doubtful;
}

static int solve_widely(const lp_strip *strip, double low, double high, const void **solution, lp_scratch room) {
    solver it;
    if (!make_chain(&it.chain, strip, room)) return LP_NO_ROOM;
    if (losing_date(&it.chain) >= 0) return LP_UNBOUNDED;
    chain *kept = TAKE(&it.chain.room, chain, 1);
    if (!pass_back(&it, low, high)) return LP_NO_ROOM;
    *kept = it.chain;
    *solution = kept;
    return kept->doubtful;
}

/* A read's own kappa over the stage's. A step of the deviation sigma moves f by about kappa size sigma. Where that is
 * below FAINT at both kappas, they give the same slope to that share of the size, and the stage's keeps more digits. */
INLINE vd multiple_of(const chain *c, const stage *s, vd kappa, vd sigma) {
    vd faint = FAINT / (c->size * sigma);
    return v_select(v_lt(v_at_least(kappa, s->kappa), faint), ONE, v_max(faint, kappa) / s->kappa);
}

static int read_places(const void *solution, const lp_places *places, lp_scratch room) {
    const chain *c = solution;
    mesh own, *m = &own;
    if (!make_mesh(m, c, &room, room.left)) return LP_NO_ROOM;
    for (int64_t i = 0, count; i < places->count; i += count) {
        const stage *s = c->stages + c->stage_of[places->date[i]];
        if (s != m->stage) lay_cells(m, s, margin_for(m, s->total));
        vd x, sigma, kappa;
        count = gather_places(places, i, &x, &sigma, &kappa);
        forget_halves(m);
        moments step = slope_at(m, x, sigma, places->kappa ? multiple_of(c, s, kappa, sigma) : ONE);
        if (m->full) return LP_NO_ROOM;
        for (int lane = 0; lane < count; lane++) {
            places->value[i + lane] = step.value[lane] + s->sure;
            places->slope[i + lane] = step.slope[lane];
        }
    }
    return LP_SOUND;
}
