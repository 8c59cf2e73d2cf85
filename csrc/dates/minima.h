/* The deterministic part: the least cost, sum(h_i(y_i) + (y_i - y_(i-1))^2/(2 a_i)) with a_i = kappa_i v_i, of a path.
 *
 * For a long stock the cost is convex. For any other claim a max-plus pass each way over a grid gives the least cost
 * through every node, and so the valleys. Newton's method then finds the floor of each, holding a date at a strike
 * where that is lowest. At a jump the lower side counts. */
#pragma once
#include "stages.h"

#define MOST_VALLEYS 8
#define VALLEY_WIDTH 6 /* nodes on each side: a dip narrower than this is the grid's own */

/* A date of a path, on the smooth stretch from `low` to `high`. */
typedef struct {
    double y, low, high, side;
    double compliance, gradient, stiffness, step, tried; /* stiffness: the cost's curvature, from here on */
    jet pays;
    int held;
} knot;

typedef struct { double value, rounding; } cost;

INLINE jet pays_at(const stage *s, double side, double y) { return stage_jet(s, side, y, s_expm1(y)); }

/* Puts a knot on the stretch that starts at its y and lies to one side of it. */
INLINE void enter_stretch(const stage *s, knot *k, int way) {
    double end = between(next_break(s, k->y, way), -FARTHEST, FARTHEST);
    k->low = smaller(k->y, end), k->high = larger(k->y, end);
    k->side = k->y + way * smaller(magnitude(end - k->y) / 2, 1);
}

INLINE int is_break(const stage *s, double y) { return next_break(s, next_break(s, y, -1), 1) == y; }

static void place_knot(const stage *s, knot *k, double y) {
    k->y = y, k->step = 0, k->compliance = s->kappa * s->variance;
    knot left = *k;
    enter_stretch(s, &left, -1);
    enter_stretch(s, k, 1);
    if (!is_break(s, y)) k->low = left.low;
    else if (pays_at(s, left.side, y).value <= pays_at(s, k->side, y).value) *k = left;
}

/* Sets a knot's gradient. One that presses on the end of its stretch is held there, unless the cost goes on falling. */
static void press(const chain *c, knot *path, int i) {
    knot *k = path + i;
    double springs = (k->y - k[-1].y) / k->compliance - (i < c->last ? (k[1].y - k->y) / k[1].compliance : 0);
    k->gradient = k->pays.slope + springs;
    int way = k->gradient < 0 ? 1 : -1;
    if (!(k->held = k->y == (way > 0 ? k->high : k->low)) || magnitude(k->y) == FARTHEST) return;
    knot across = *k;
    enter_stretch(c->stages + i, &across, way);
    across.pays = pays_at(c->stages + i, across.side, k->y);
    across.gradient = across.pays.slope + springs;
    across.held = way * across.gradient >= 0;
    double jump = across.pays.value - k->pays.value, rounding = 1e-11 * c->size;
    if (jump < -rounding || (jump <= rounding && !across.held)) *k = across;
}

/* Newton's step for the knots that are not held. Returns whether the cost is convex there; if it is not, concave
 * payoffs count as straight. */
static int newton_step(const chain *c, knot *path) {
    int convex = 1;
    for (int i = c->last; i > 0;) {
        knot *k = path + i;
        k->stiffness = convex ? k->pays.curvature : larger(k->pays.curvature, 0);
        k->step = k->gradient;
        if (i < c->last) {
            double damping = k[1].held ? 0 : 1 / (1 + k[1].compliance * k[1].stiffness);
            k->stiffness += k[1].held ? 1 / k[1].compliance : k[1].stiffness * damping;
            k->step += k[1].step * damping;
        }
        if (convex && !k->held && 1 + k->compliance * k->stiffness <= 0) convex = 0, i = c->last;
        else i--;
    }
    for (knot *k = path + 1; k <= path + c->last; k++)
        k->step = k->held ? 0 : (k[-1].step - k->compliance * k->step) / (1 + k->compliance * k->stiffness);
    return convex;
}

/* Holds the knots that the others would drag past the end of their stretch. Returns whether there were any. */
static int hold_dragged(const chain *c, knot *path) {
    int any = 0;
    for (knot *k = path + 1; k <= path + c->last; k++)
        if (k->step && k->y == (k->step > 0 ? k->high : k->low)) any = k->held = 1;
    return any;
}

/* The cost after a share of the step, with each knot stopped at the end of its stretch. */
static cost try_step(const chain *c, knot *path, double share) {
    cost total = {0};
    for (int i = 1; i <= c->last; i++) {
        knot *k = path + i;
        k->tried = between(k->y + share * k->step, k->low, k->high);
        k->pays = pays_at(c->stages + i, k->side, k->tried);
        double step = k->tried - k[-1].tried, action = step * step / (2 * k->compliance);
        total.value += k->pays.value + action;
        total.rounding += 1e-14 * (magnitude(k->pays.value) + action + magnitude(k->pays.slope * k->tried));
    }
    if (c->has_functions) total.rounding += 1e-14 * c->size;
    return total;
}

/* Tries shares of the step until the cost falls. Where it is not convex, the step may be far too short. */
static cost search_line(const chain *c, knot *path, cost now, int convex) {
    double share = 1, first_stop = 1;
    for (const knot *k = path + 1; k <= path + c->last; k++)
        if (k->step)
            first_stop = smaller(first_stop, ((k->step > 0 ? k->high : k->low) - k->y) / k->step * (1 + 1e-12));
    cost best = try_step(c, path, share);
    if (!convex && best.value < now.value) {
        for (cost further; (further = try_step(c, path, 2 * share)).value < best.value; share *= 2) best = further;
        return try_step(c, path, share);
    }
    for (int tries = 0; best.value > now.value + now.rounding && share; tries++) {
        share = tries == 40 ? 0 : tries == 2 ? smaller(share / 2, first_stop) : share / 2;
        best = try_step(c, path, share);
    }
    return best;
}

/* Moves a path to the floor of its valley, and returns its cost. path[0] is the start. */
static double descend(chain *c, knot *path) {
    cost now = try_step(c, path, 0);
    for (int iteration = 0, settled = 0; iteration < 100 + 4 * c->last; iteration++) {
        if (lp_is_stopped(c->room.watch, 500.0 * (c->last + c->strip->legs))) return now.value;
        for (int i = 1; i <= c->last; i++) {
            double before = path[i].pays.value;
            press(c, path, i);
            now.value += path[i].pays.value - before;
        }
        int convex = newton_step(c, path);
        if (settled == 2) return now.value; /* twice, since one short step may have freed a knot */
        while (hold_dragged(c, path) && !lp_is_stopped(c->room.watch, 20.0 * c->last)) convex = newton_step(c, path);
        double before = now.value, moved = 0, extent = 0;
        now = search_line(c, path, now, convex);
        for (knot *k = path + 1; k <= path + c->last; k++) {
            moved = larger(moved, magnitude(k->step));
            extent = larger(extent, magnitude(k->y = k->tried));
        }
        settled = moved <= 1e-7 * extent || (iteration > 30 && before - now.value <= now.rounding) ? settled + 1 : 0;
    }
    c->doubtful = 1;
    return now.value;
}

/* A stage's nodes; for each, the least cost up to it and after it, and its neighbours on the path that has both. */
typedef struct { int count, *before, *after; double *y, *pays, *so_far, *to_come; } column;

/* For each target, the least of costs[k] + (target - y[k])^2/(2 compliance), and its k. The best k rises with the
 * target, so the middle target splits the search for the others. */
static void cheapest(const double *target, int first, int end, const double *y, const double *costs, int low, int high,
                     double compliance, double *least, int *from) {
    while (first < end) {
        int j = (first + end) / 2, best = low;
        double lowest = INFINITE, stiffness = 0.5 / compliance;
        for (int k = low; k <= high; k++) {
            double tried = costs[k] + (target[j] - y[k]) * (target[j] - y[k]) * stiffness;
            if (tried < lowest) lowest = tried, best = k;
        }
        least[j] = lowest, from[j] = best;
        cheapest(target, first, j, y, costs, low, best, compliance, least, from);
        first = j + 1, low = best;
    }
}

/* An even grid through 0, and the breaks. Returns whether there was room. */
static int lay_column(chain *c, const stage *s, column *it, int nodes) {
    int most = nodes + 3;
    for (double y = s->low; (y = next_break(s, y, 1)) <= s->high;) most++;
    it->before = TAKE(&c->room, int, most), it->after = TAKE(&c->room, int, most);
    it->y = TAKE(&c->room, double, most), it->pays = TAKE(&c->room, double, most);
    it->so_far = TAKE(&c->room, double, most), it->to_come = TAKE(&c->room, double, most);
    if (c->room.left < 0 || lp_is_stopped(c->room.watch, most * (200.0 + 5 * s->terms))) return 0;
    double spacing = larger((s->high - s->low) / nodes, 1e-300), edge = next_break(s, s->low - spacing, 1);
    int step = (int)(s->low / spacing), last = (int)(s->high / spacing);
    for (it->count = 0; it->count < most && (step <= last || edge <= s->high); it->count++) {
        double even = step <= last ? step * spacing : INFINITE, y = it->y[it->count] = smaller(even, edge);
        if (y == even) step++;
        if (y == edge) {
            knot k;
            place_knot(s, &k, y);
            it->pays[it->count] = pays_at(s, k.side, y).value;
            edge = next_break(s, y, 1);
        } else {
            it->pays[it->count] = pays_at(s, y, y).value;
        }
    }
    return 1;
}

/* Both max-plus passes. NULL if there was no room. */
static column *map_valleys(chain *c) {
    column *columns = TAKE(&c->room, column, c->last + 1);
    double *costs = NULL, start = 0;
    confine(c, 0, 0, 0);
    int nodes = (int)between(24 * c->last, 128, 1024), widest = 0;
    for (int i = 1; i <= c->last; i++) {
        if (c->room.left < 0 || !lay_column(c, c->stages + i, columns + i, nodes)) return NULL;
        widest = (int)larger(widest, columns[i].count);
    }
    costs = TAKE(&c->room, double, widest);
    if (c->room.left < 0) return NULL;
    for (int i = 1; i <= c->last; i++) {
        column *it = columns + i, earlier = i > 1 ? it[-1] : (column){.count = 1, .y = &start, .so_far = &start};
        double compliance = c->stages[i].kappa * c->stages[i].variance;
        if (lp_is_stopped(c->room.watch, 20.0 * it->count)) return NULL;
        cheapest(it->y, 0, it->count, earlier.y, earlier.so_far, 0, earlier.count - 1, compliance, it->so_far,
                 it->before);
        for (int j = 0; j < it->count; j++) it->so_far[j] += it->pays[j], it->to_come[j] = 0;
    }
    for (int i = c->last; i > 1; i--) {
        column *it = columns + i, *earlier = it - 1;
        for (int j = 0; j < it->count; j++) costs[j] = it->pays[j] + it->to_come[j];
        double compliance = c->stages[i].kappa * c->stages[i].variance;
        if (lp_is_stopped(c->room.watch, 20.0 * it->count)) return NULL;
        cheapest(earlier->y, 0, earlier->count, it->y, costs, 0, it->count - 1, compliance, earlier->to_come,
                 earlier->after);
    }
    /* From here on `pays` holds the least cost through a node at the bottom of a valley, and is infinite elsewhere. */
    for (column *it = columns + 1; it <= columns + c->last; it++) {
        for (int j = 0; j < it->count; j++) costs[j] = it->so_far[j] + it->to_come[j];
        for (int j = 0; j < it->count; j++) {
            int lowest = 1;
            for (int k = 1; k <= VALLEY_WIDTH && lowest; k++)
                lowest = (j < k || costs[j] <= costs[j - k]) && (j + k >= it->count || costs[j] <= costs[j + k]);
            it->pays[j] = lowest ? costs[j] : INFINITE;
        }
    }
    return columns;
}

/* Lays `path` along the lowest valley that no earlier path has used. Returns whether there was one. */
static int next_valley(const chain *c, column *columns, knot *path) {
    int date = 0, node = 0;
    double least = INFINITE;
    for (int i = 1; i <= c->last; i++)
        for (int j = 0; j < columns[i].count; j++)
            if (columns[i].pays[j] < least) least = columns[i].pays[j], date = i, node = j;
    for (int way = -1; date && way <= 1; way += 2) {
        for (int i = date, j = node;; i += way) {
            column *it = columns + i;
            place_knot(c->stages + i, path + i, it->y[j]);
            for (int k = j - VALLEY_WIDTH; k <= j + VALLEY_WIDTH; k++)
                if (k >= 0 && k < it->count) it->pays[k] = INFINITE;
            if (i + way < 1 || i + way > c->last) break;
            j = way < 0 ? it->before[j] : it->after[j];
        }
    }
    return date;
}

static int is_long_stock(const chain *c) {
    for (const stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
        if (stage_line(s, 0).slope < 0) return 0;
        for (const term *t = s->term; t < s->term + s->terms; t++)
            if (t->function || t->ratio) return 0;
    }
    return 1;
}

/* Paths of last + 1 knots, each at the floor of a valley. Returns how many, or 0 if there was no room. */
static int find_minima(chain *c, knot **paths, double *costs) {
    int convex = is_long_stock(c) || !c->most_kappa, length = c->last + 1, count = 0;
    int most = convex ? 1 : MOST_VALLEYS;
    *paths = TAKE(&c->room, knot, most * length);
    column *columns = convex || c->room.left < 0 ? NULL : map_valleys(c);
    if (c->room.left < 0 || !(convex || columns)) return 0;
    for (; count < most; count++) {
        knot *path = *paths + count * length;
        memset(path, 0, length * sizeof(knot));
        if (convex || !next_valley(c, columns, path)) {
            if (count) break;
            for (int i = 1; i < length; i++) place_knot(c->stages + i, path + i, 0);
        }
        costs[count] = descend(c, path);
    }
    return count;
}

/* At a minimum the path's own movement does not count, so the derivatives are those of the cost along it. */
static int deterministic_value(const lp_strip *strip, int wanted, lp_figures *out, lp_scratch room) {
    chain c;
    knot *paths;
    double costs[MOST_VALLEYS];
    if (!make_chain(&c, strip, room)) return LP_NO_ROOM;
    if ((out->loses_on = losing_date(&c)) >= 0) return LP_UNBOUNDED;
    int count = find_minima(&c, &paths, costs), lowest = 0;
    if (!count) return LP_NO_ROOM;
    for (int k = 1; k < count; k++) lowest = costs[k] < costs[lowest] ? k : lowest;
    const knot *path = paths + lowest * (c.last + 1);
    clear_figures(strip, wanted, out);
    out->value = costs[lowest];
    double slope = 0;
    for (int i = c.last; i > 0; i--) {
        const stage *s = c.stages + i;
        const knot *k = path + i;
        out->slope = slope = k->held ? (k[-1].y - k->y) / k->compliance : slope + k->pays.slope;
        out->curvature = k->held ? 1 / k->compliance : k->stiffness / (1 + k->compliance * k->stiffness);
        if (wanted < LP_WANT_GREEKS) continue;
        out->by_mean[s->date] = slope;
        out->squared_slope[s->date] = slope * slope;
        out->by_variance[s->date] = -0.5 * s->kappa * slope * slope;
        out->by_kappa[s->date] = -0.5 * s->variance * slope * slope;
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            jet own = term_jet(t, k->side, k->y, s_expm1(k->y));
            out->paid[t->leg] += own.value;
            if (t->date != s->date) out->by_mean[t->date] += own.slope;
        }
    }
    complete_figures(&c, wanted, 0, out);
    return c.doubtful;
}
