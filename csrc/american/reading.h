/* Reading the solution: today's figures, the boundaries and tables that were asked for, and paths through those. */
#pragma once
#include "dates.h"

#define STENCIL 6

/* The last node at or below x, but not the last of all. */
INLINE int cell_of(const double *nodes, int count, double x) {
    int low = 0;
    for (int left = count - 1; left > 1; left -= left / 2) low += nodes[low + left / 2] <= x ? left / 2 : 0;
    return low;
}

/* The polynomial through `count` nodes, in Newton's form. */
static local polynomial_at(const double *nodes, const double *values, int count, double x) {
    double divided[STENCIL];
    memcpy(divided, values, sizeof(double) * count);
    for (int order = 1; order < count; order++)
        for (int i = count - 1; i >= order; i--)
            divided[i] = (divided[i] - divided[i - 1]) / (nodes[i] - nodes[i - order]);
    local sum = {0, 0, 0};
    for (int i = count - 1; i >= 0; i--) {
        double from = x - nodes[i];
        sum.curvature = sum.curvature * from + 2 * sum.slope;
        sum.slope = sum.slope * from + sum.value, sum.value = sum.value * from + divided[i];
    }
    return sum;
}

/* Today's figures: blocks are exercised while the spot is in their region, and the rest are read from nodes on the
 * spot's own side of whatever the value is not smooth across: a boundary, and the strike that an exit pays from. */
static void read_today(const solver *s) {
    const lp_grant *grant = s->grant;
    const double spot = -s->frame;
    int blocks = grant->blocks, first = 0, last = s->count - 1;
    while (is_exercised(s->bounds + blocks, 0)) blocks--;
    for (int k = 0; grant->any_time && k < s->bounds[blocks].count; k++) {
        edge at = s->bounds[blocks].edges[k];
        if (at.side < 0 && at.y <= 0) first = at.node;
        if (at.side > 0 && at.y > 0 && at.node < last) last = at.node;
    }
    if (s->stretch->exit_rate > 0 && blocks > s->stretch->unvested && s->at.has_strike && s->frame == 0) {
        int strike = cell_of(s->nodes, s->count, s->at.strike);
        if (spot > s->at.strike && strike > first && strike + STENCIL <= last) first = strike;
        if (spot <= s->at.strike && strike < last && strike - STENCIL >= first) last = strike;
    }
    int count = last - first + 1 < STENCIL ? last - first + 1 : STENCIL;
    int start = cell_of(s->nodes, s->count, spot) + 1 - count / 2;
    start = start < first ? first : start + count > last + 1 ? last + 1 - count : start;

    double share = s->growth * (grant->blocks - blocks) / grant->blocks, *figures = s->request->figures;
    for (int layer = 0; layer < s->layers; layer++) {
        local held = polynomial_at(s->nodes + start, row_of(s, s->now, layer, blocks) + start, count, spot);
        double value = held.value + s->paid[layer] * share * grant->sign * (1 - grant->strike);
        if (layer) figures[LP_FIGURES + layer - 1] = value;
        else figures[0] = value, figures[1] = held.slope + share, figures[2] = held.curvature + grant->sign * share;
    }
}

/* Writes the last boundaries that are still due: `share` of the way from the step before to this one. */
static void record_edges(solver *s, double share) {
    double *out = s->request->edges + --s->edges_left * s->grant->blocks * LP_SHOWN_EDGES;
    for (int blocks = 1; blocks <= s->grant->blocks; blocks++, out += LP_SHOWN_EDGES) {
        const boundary *now = s->bounds + blocks, *before = s->bounds_before + blocks;
        if (now->count != before->count || now->starts_exercised != before->starts_exercised)
            now = before = share < 0.5 ? before : now;
        int shown = 0;
        if (now->starts_exercised) out[shown++] = -INFINITY;
        for (int k = 0; k < now->count && shown < LP_SHOWN_EDGES; k++)
            out[shown++] = now->edges[k].y + (1 - share) * (before->edges[k].y - now->edges[k].y);
        while (shown < LP_SHOWN_EDGES) out[shown++] = INFINITY;
    }
}

/* The same for a table. */
static void record_table(solver *s, double share, double frame_before) {
    double *out = s->request->tables + --s->tables_left * s->grant->blocks * s->count;
    s->request->frames[s->tables_left] = s->frame + (1 - share) * (frame_before - s->frame);
    for (int blocks = 1; blocks <= s->grant->blocks; blocks++, out += s->count) {
        const double *now = row_of(s, s->now, 0, blocks), *before = row_of(s, s->before, 0, blocks);
        for (int i = 0; i < s->count; i++) out[i] = now[i] + (1 - share) * (before[i] - now[i]);
    }
}

static void exercise(ptrdiff_t dates, int blocks, const double *edges, int held, const double *y, double *left) {
    for (ptrdiff_t date = 0; date < dates; date++) {
        for (; held > 0; held--) {
            const double *ends = edges + (date * blocks + held - 1) * LP_SHOWN_EDGES;
            if (!((ends[0] <= y[date] && y[date] < ends[1]) || (ends[2] <= y[date] && y[date] < ends[3]))) break;
        }
        left[date] = held;
    }
}

/* By the cubic through four nodes. Beyond the grid, a value is linear in the spot. */
static void look_up(ptrdiff_t dates, int blocks, int count, const double *nodes, const double *frames,
                    const double *tables, double sign, const double *y, const double *left, double *values,
                    double *slopes) {
    for (ptrdiff_t date = 0; date < dates; date++) {
        values[date] = slopes[date] = 0 * y[date];
        if (!(left[date] >= 1 && left[date] <= blocks)) continue;
        const double *row = tables + (date * blocks + (ptrdiff_t)left[date] - 1) * count;
        double x = y[date] - frames[date], within = smaller(larger(x, nodes[0]), nodes[count - 1]);
        int start = cell_of(nodes + 1, count - 2, within);
        local at = polynomial_at(nodes + start, row + start, 4, within);
        double rise = x == within ? 0 : x < within && row[0] < 1e-9 * row[count - 1] ? -1 : expm1(sign * (x - within));
        values[date] = larger(at.value + sign * at.slope * rise, 0) + 0 * x, slopes[date] = at.slope * (1 + rise);
    }
}
