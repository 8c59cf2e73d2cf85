/* One step back: c(x) = -ln(E e^f(x + sigma N))/kappa with f = -kappa u, for a vector of starting points x.
 *
 * A stage's line is cut into cells, on each of which f is smooth and known at the nodes of the Lobatto rule. For each
 * x, bounds on the exponent g(y) = f(y) - (y - x)^2/(2 sigma^2) say of a cell that it holds no mass, that the rule
 * resolves it, or that it must be halved. So every peak is found, and the halves are kept for the next x.
 * No lane's result depends on its neighbours, to the last bit. */
#pragma once
#include "stages.h"

#define NODE_VECTORS (LP_NODES / LANES)
#define EACH_VECTOR(v) for (int v = 0; v < NODE_VECTORS; v++)

/* The rule integrates e^(bt - qt^2) over [-1, 1] to 1e-12 of its peak up to these. The error grows as q^15, and more
 * slowly than e^b, so that a cell whose peak is e^-d of the highest may have q larger by d/15 of it, and b by d. */
#define MOST_BEND 3.8
#define MOST_TILT 14.0
#define CELL_WIDTH 5.0  /* of a cell, in deviations: q = 3.1, which leaves some room for f's own bend */
#define MOST_WIDTH 2.5  /* of a cell or a panel, in y: exp(-e^y) is analytic only within pi/2 of the real line */
#define DEVIATIONS 7.2  /* beyond so many lies 6e-13 of a normal's mass */

/* c on a stretch, as a Chebyshev series. */
typedef struct panel {
    double low, high, series[LP_NODES];
    double ideal;          /* the width at which its error would just be allowed */
    double load[LP_NODES]; /* the value's derivatives by the coefficients */
} panel;

typedef struct {
    double low, high, middle, half, inverse_half;
    double top, chord, tilt;   /* f's largest value at a node; its chord is chord + tilt t for t in [-1, 1] */
    double above, below, bend; /* how far f may lie from the chord on each side; and lies, on both together */
    int halves, panel;         /* the first of its halves, or 0; the first panel of c that it meets */
    double f[LP_NODES], excess[LP_NODES], growth[LP_NODES]; /* f - top, e^(f - top) - 1, and e^y - 1 */
    int loaded;
    double entropy[LP_NODES];  /* v_entropy(f - top) */
    vd mass[LP_NODES];         /* of the tilted law at each node, still to be summed over the lanes */
} cell;

/* A cell, the lanes that need it, an upper bound on g, and the least of (y - x)^2/(2 sigma^2). */
typedef struct { vd upper, distance, tilt; vm lanes; int cell; } visit;

typedef struct {
    const chain *chain;
    const lp_rule *rule;
    const stage *stage;
    cell *cells;
    visit *visits;
    lp_watch *watch;
    int roots, count, capacity;
    int full; /* or stopped by the watch */
} mesh;

static void fill_cell(mesh *m, cell *c, double low, double high, int first_panel) {
    const stage *s = m->stage;
    c->low = low, c->high = high, c->middle = (low + high) / 2, c->half = (high - low) / 2;
    c->inverse_half = 1 / c->half;
    c->halves = c->loaded = 0;
    /* Beyond the stage's ends u is held constant, which makes no new minimum. */
    double side = between(c->middle, s->low, s->high);
    jet line = stage_line(s, side);
    vd y[NODE_VECTORS], f[NODE_VECTORS], later[NODE_VECTORS];
    EACH_VECTOR(v) {
        y[v] = v_fma(v_load(m->rule->nodes + v * LANES), v_set(c->half), v_set(c->middle));
        y[v] = v_clamp(y[v], v_set(s->low), v_set(s->high));
        vd growth = v_expm1(y[v]);
        v_store(c->growth + v * LANES, growth);
        f[v] = v_fma(growth, v_set(line.slope), v_set(line.value));
        later[v] = ZERO;
    }
    for (const term *t = s->term; t < s->term + s->terms; t++)
        if (t->function) EACH_VECTOR(v) f[v] += function_values(t, side, y[v]) - t->at_zero;
    while (first_panel + 1 < s->panels && s->panel[first_panel].high <= low) first_panel++;
    c->panel = first_panel;
    for (int k = first_panel; k < s->panels && (k == first_panel || s->panel[k].low < high); k++) {
        const panel *p = s->panel + k;
        EACH_VECTOR(v) {
            vm inside = k == first_panel ? M_ALL : v_lt(v_set(p->low), y[v]);
            later[v] = v_select(inside, chebyshev_at(p->series, p->low, p->high, y[v]), later[v]);
        }
    }
    EACH_VECTOR(v) f[v] = (f[v] + later[v]) * -s->kappa;

    double left = f[0][0], right = f[NODE_VECTORS - 1][LANES - 1];
    c->chord = (left + right) / 2, c->tilt = (right - left) / 2;
    vd top = f[0], above = ZERO, below = ZERO;
    EACH_VECTOR(v) {
        vd off = f[v] - v_fma(v_load(m->rule->nodes + v * LANES), v_set(c->tilt), v_set(c->chord));
        top = v_max(top, f[v]), above = v_max(above, off), below = v_max(below, -off);
    }
    c->top = v_largest(top), c->above = v_largest(above), c->below = v_largest(below);
    c->bend = c->above + c->below;
    c->above += 0.05 * c->bend, c->below += 0.05 * c->bend; /* what may hide between the nodes */
    EACH_VECTOR(v) {
        v_store(c->f + v * LANES, f[v] - c->top);
        v_store(c->excess + v * LANES, v_expm1(f[v] - c->top));
    }
}

INLINE int has_room(mesh *m, int cells) {
    m->full |= m->count + cells > m->capacity || lp_is_stopped(m->watch, cells * (100 + 20.0 * m->stage->terms));
    return !m->full;
}

INLINE void add_root(mesh *m, double low, double high) {
    if (!has_room(m, 1)) return;
    fill_cell(m, m->cells + m->count, low, high, m->count ? m->cells[m->count - 1].panel : 0);
    m->roots = ++m->count;
}

/* Cells that cover a stage, and `margin` beyond. None crosses a break, or is more than twice as wide as a panel that
 * it meets, since the rule is exact to twice the panels' degree. Halving them leads to CELL_WIDTH. */
static void lay_cells(mesh *m, const stage *s, double margin) {
    m->stage = s;
    m->count = 0;
    double unit = CELL_WIDTH * root(s->variance);
    add_root(m, s->low - margin, s->low);
    int first = 0;
    for (double y = s->low, end = y; y < s->high && !m->full;) {
        if (y >= end) end = smaller(next_break(s, y, 1), s->high);
        double width = MOST_WIDTH;
        while (first < s->panels && s->panel[first].high <= y) first++;
        for (int k = first; k < s->panels && s->panel[k].low < y + width; k++)
            width = smaller(width, larger(2 * (s->panel[k].high - s->panel[k].low), s->panel[k].low - y));
        double whole = unit;
        while (2 * whole <= width) whole *= 2;
        double next = smaller(y + smaller(width, whole), end);
        if (!(next > y)) next = end;
        add_root(m, y, next);
        y = next;
    }
    add_root(m, s->high, s->high + margin);
}

/* The cells that a vector of starting points needs, and the reference against which each lane sums.
 *
 * Where f varies little, a lane has `low_risk`: it sums e^(f - reference) - 1 under the plain Gaussian, which keeps its
 * digits however small kappa is. Any other sums e^(g - reference).
 *
 * A lane's kappa, and so its f, is `multiple` times the stage's. The cells hold e^f - 1 for a multiple of 1 only. */
typedef struct { vd x, inverse, multiple, reference; vm low_risk; int visits; } selection;

INLINE selection find_cells(mesh *m, vd x, vd sigma, vd multiple, vd deviations) {
    vd inverse = 1 / sigma, far = v_fma(sigma, v_set(m->chain->power), deviations), depth = 0.5 * far * far;
    vd best = v_set(-INFINITE); /* a lower bound on g's maximum */
    visit *visits = m->visits;
    int count = m->roots;
    for (int k = 0; k < count; k++) visits[k].cell = k, visits[k].lanes = M_ALL;
    for (int first = 0, end; first < count; first = end) {
        end = count;
        for (visit *at = visits + first; at < visits + end; at++) {
            const cell *c = m->cells + at->cell;
            vd z = (c->middle - x) * inverse, a = c->half * inverse, per_a = sigma * c->inverse_half;
            at->tilt = v_fma(-a, z, multiple * c->tilt);
            vd t = v_clamp(at->tilt * per_a * per_a, -ONE, ONE), there = v_fma(a, t, z);
            vd peak = v_fma(there * -0.5, there, multiple * v_fma(t, v_set(c->tilt), v_set(c->chord)));
            vd near = v_at_least(v_abs(z) - a, 0);
            at->distance = 0.5 * near * near;
            at->upper = v_min(peak + multiple * c->above, multiple * (c->top + 0.05 * c->bend) - at->distance);
            best = v_select(at->lanes, v_max(best, peak - multiple * c->below), best);
        }
        for (visit *at = visits + first; at < visits + end; at++) {
            vd deficit = v_at_least(best - at->upper, 0);
            vm heavy = v_lt(deficit, depth);
            at->lanes &= heavy | v_lt(at->distance, depth);
            if (!m_any(at->lanes)) continue;
            cell *c = m->cells + at->cell;
            vd a = c->half * inverse, bend = 0.5 * a * a;
            vm steep = v_lt(v_fma(deficit, v_set(MOST_BEND / 15), v_set(MOST_BEND)), bend + multiple * c->bend);
            steep |= v_lt(deficit + MOST_TILT, v_abs(at->tilt));
            vm halved = at->lanes & ((steep & heavy) | v_lt(v_set(MOST_BEND), bend));
            if (!m_any(halved) || c->half <= 0x1p-50 * magnitude(c->middle) + 1e-150) continue;
            if (!c->halves) {
                if (!has_room(m, 2)) continue;
                c->halves = m->count;
                fill_cell(m, m->cells + m->count++, c->low, c->middle, c->panel);
                fill_cell(m, m->cells + m->count++, c->middle, c->high, c->panel);
            }
            at->lanes &= (vm)~halved;
            for (int half = 0; half < 2; half++) visits[count].cell = c->halves + half, visits[count++].lanes = halved;
        }
    }

    vd own = v_set(-INFINITE), highest = own; /* the top of x's own cell, and of any */
    int kept = 0;
    for (const visit *at = visits; at < visits + count; at++) {
        if (!m_any(at->lanes)) continue;
        const cell *c = m->cells + at->cell;
        vm heavy = at->lanes & v_lt(best - at->upper, depth), lanes = heavy | (at->lanes & v_lt(at->distance, depth));
        own = v_select(lanes & v_le(v_set(c->low), x) & v_le(x, v_set(c->high)), v_set(c->top), own);
        highest = v_select(lanes, v_at_least(highest, c->top), highest);
        visits[kept].upper = at->upper, visits[kept].cell = at->cell, visits[kept++].lanes = lanes;
    }
    vm low_risk = v_le(highest - own, v_set(30)) & v_le(own - best, v_set(3)) & v_eq(multiple, ONE);
    for (visit *at = visits; at < visits + kept; at++) at->lanes &= low_risk | v_lt(best - at->upper, depth);
    m->full |= lp_is_stopped(m->watch, 200 + 20.0 * count);
    return (selection){x, inverse, multiple, v_select(low_risk, own, best), low_risk, kept};
}

/* c and its derivatives by x, by the step's variance and by kappa. */
typedef struct { vd value, slope, by_variance, by_kappa; } moments;

/* The sums over the cells, up to `wanted`. With z = (y - x)/sigma and means under the tilted law,
 *
 *     slope = -E z/(kappa sigma),    by_variance = -E(z^2 - 1)/(2 kappa sigma^2),    by_kappa = -entropy/kappa^2
 *
 * If `spread` is given, it holds a weight for each lane, and `known` is c there. The weighted law is then added to
 * the cells. */
INLINE moments sum_cells(mesh *m, selection s, int wanted, const vd *spread, vd known) {
    const double *nodes = m->rule->nodes, *weights = m->rule->weights;
    vd kappa = s.multiple * m->stage->kappa;
    vd high_risk = v_keep((vm)~s.low_risk, ONE), density = s.inverse * INV_SQRT_2PI;
    vd plain = ZERO, excess = ZERO, first = ZERO, second = ZERO, entropy = ZERO;
    vd share = spread ? *spread * density * v_exp(v_fma(known, kappa, s.reference)) : ZERO;
    int any_low_risk = m_any(s.low_risk);
    for (const visit *at = m->visits; at < m->visits + s.visits; at++) {
        if (!m_any(at->lanes)) continue;
        cell *c = m->cells + at->cell;
        if (wanted == LP_WANT_GREEKS && !c->loaded++) {
            for (int j = 0; j < LP_NODES; j += LANES)
                v_store(c->entropy + j, v_entropy(v_load(c->f + j), v_load(c->excess + j)));
            for (int j = 0; j < LP_NODES; j++) c->mass[j] = ZERO;
        }
        /* A lane that does not need this cell is given harmless numbers, and a weight of zero. */
        vd half = v_keep(at->lanes, v_set(c->half)), a = half * s.inverse;
        vd of_f = v_keep(at->lanes, high_risk * s.multiple);
        vd middle = v_keep(at->lanes, (c->middle - s.x) * s.inverse);
        vd lift = v_keep(at->lanes, s.multiple * c->top - s.reference);
        vd base = lift * high_risk, low_lift = v_keep(s.low_risk, lift);
        /* A lane of low risk sums e^(lift + f) - 1 = factor excess + offset, and another 1. */
        exponential lifted = any_low_risk ? v_exp_falling(low_lift) : (exponential){ONE, ZERO};
        vd factor = v_keep(s.low_risk, e_value(lifted)), offset = e_less(lifted, ONE) + high_risk;
        vd mass = share * half, mass_factor = mass * factor, mass_offset = mass * (factor + high_risk);
        vd sum = ZERO, by_excess = ZERO, by_z = ZERO, by_square = ZERO, by_f = ZERO, by_entropy = ZERO;
#pragma GCC unroll 4
        for (int j = 0; j < LP_NODES; j++) {
            vd z = v_fma(a, v_set(nodes[j]), middle);
            vd p = e_value(v_exp_quick(v_fma(z * -0.5, z, v_fma(of_f, v_set(c->f[j]), base)))) * weights[j];
            sum += p;
            by_excess = v_fma(p, v_set(c->excess[j]), by_excess);
            if (wanted == LP_WANT_PRICE) continue;
            vd moment = p * z * v_fma(factor, v_set(c->excess[j]), offset);
            by_z += moment;
            if (wanted == LP_WANT_DELTA) continue;
            by_square = v_fma(moment, z, by_square);
            by_f = v_fma(p, v_set(c->f[j]), by_f);
            by_entropy = v_fma(p, v_set(c->entropy[j]), by_entropy);
            c->mass[j] = v_fma(p, v_fma(mass_factor, v_set(c->excess[j]), mass_offset), c->mass[j]);
        }
        plain = v_fma(half, sum, plain);
        excess = v_fma(half, v_fma(factor, by_excess, offset * sum), excess);
        first = v_fma(half, by_z, first);
        second = v_fma(half, by_square, second);
        if (wanted < LP_WANT_GREEKS) continue;
        /* With H = v_entropy, H(lift + f) = e^lift (H(f) + lift excess) + H(lift). */
        vd low_entropy = v_fma(factor, v_fma(lift, by_excess, by_entropy), v_entropy(low_lift, offset) * sum);
        entropy = v_fma(half, v_select(s.low_risk, low_entropy, v_fma(lift, sum, by_f)), entropy);
    }
    vd mean = v_keep(s.low_risk, excess / plain), whole = v_select(s.low_risk, 1 + mean, plain * density);
    vd log = v_log(whole) + v_keep(s.low_risk, (mean - (whole - 1)) / whole); /* as in v_log1p */
    moments step = {.value = (s.reference + log) * (-1 / kappa) + 0 * whole};
    if (wanted == LP_WANT_PRICE) return step;
    vd per_total = (-1 / kappa) / v_select(s.low_risk, plain + excess, plain);
    step.slope = first * per_total * s.inverse;
    step.by_variance = 0.5 * (second - excess) * per_total * s.inverse * s.inverse;
    entropy = v_select(s.low_risk, (entropy / plain - v_entropy(log, mean)) / whole, entropy / plain - log);
    step.by_kappa = entropy * (-1 / kappa) / kappa;
    return step;
}

static vd value_at(mesh *m, vd x, vd sigma) {
    return sum_cells(m, find_cells(m, x, sigma, ONE, v_set(DEVIATIONS)), LP_WANT_PRICE, NULL, ZERO).value;
}

static moments slope_at(mesh *m, vd x, vd sigma, vd multiple) {
    return sum_cells(m, find_cells(m, x, sigma, multiple, v_set(DEVIATIONS)), LP_WANT_DELTA, NULL, ZERO);
}

static moments spread_from(mesh *m, vd x, vd sigma, vd deviations, vd weight, vd value) {
    return sum_cells(m, find_cells(m, x, sigma, ONE, deviations), LP_WANT_GREEKS, &weight, value);
}
