/* What the solver holds as it steps back from maturity.
 *
 * Layer 0 is the certainty equivalent. The others are its companions, which solve linear equations and stop where it
 * does: its derivatives in the inputs (tangents), then the tallies. Each has a row of nodes for each number of blocks
 * left, from none. Rows are padded, so that a vector loop may run past either end. */
#pragma once
#include "grid.h"

#define MOST_EDGES 8
#define PADDING 8
#define EACH_VECTOR(s, i) for (int i = 0; i < (s)->count; i += LANES)

/* An end of an exercise region. It lies `offset` cells from `node`, the region's outermost, toward `side`: +1 if the
 * region lies above it, -1 if below. On an exercise date the offset is between -1 and 0. */
typedef struct { int node, side; double offset, y; } edge;
typedef struct { int count, starts_exercised; edge edges[MOST_EDGES]; } boundary;

/* The row that ties a companion to its floor at an edge. See `join`. */
typedef struct { double near, far, share, diagonal, behind; } joint;

typedef struct {
    const lp_grant *grant;
    const lp_request *request;
    layout at;
    int count, stride, layers;

    /* The moment reached. */
    const lp_stretch *stretch;
    double time, frame, growth; /* y = node + frame; growth is what money earns until maturity */
    double *paid;               /* [layers]: what each layer gets for each unit that exercise pays */
    double *now, *before;       /* [layers][blocks + 1][stride]: at this step, and at the one before */
    double *gaps;               /* [blocks + 1][stride]: the value less what an exit pays, as last linearised */
    boundary *bounds, *bounds_before; /* [blocks + 1] */
    ptrdiff_t edges_left, tables_left;

    /* The step under way: BDF2 is  new - weight * (its rate of change) = now + memory * (now - before). */
    double weight, memory, ratio;

    /* The nodes. See `weigh_nodes`. */
    double *nodes, *spots, *span_below, *span_above, *bend_below, *bend_above, end_slopes[2];

    /* One block's equations: diagonal * c[i] - lower * c[i - 1] - upper * c[i + 1] = known. */
    double *lower, *upper, *diagonal, *known;
    double *payoff, *slope, *curvature, *velocity, *smear, *kill, *source, *memories, *fresh;
    double *floor, *excess, *residual, *pinned, *intercept, *gradient, *offsets;
    double *by_drift, *by_variance, *by_kappa, *by_exit, *by_gamma, *by_payment;
    joint joints[MOST_EDGES];
} solver;

INLINE double *row_of(const solver *s, double *layers, int layer, int blocks) {
    return layers + ((ptrdiff_t)layer * (s->grant->blocks + 1) + blocks) * s->stride;
}

/* Points the solver into `room`, and returns the number of doubles that it needs. `room` may be null. */
static double share_out(solver *s, double *room) {
    double **rows[] = {&s->nodes,    &s->spots,    &s->span_below, &s->span_above, &s->bend_below,  &s->bend_above,
                       &s->lower,    &s->upper,    &s->diagonal,   &s->known,      &s->payoff,      &s->slope,
                       &s->curvature, &s->velocity, &s->smear,     &s->kill,       &s->source,      &s->memories,
                       &s->fresh,    &s->floor,    &s->excess,     &s->residual,   &s->pinned,      &s->intercept,
                       &s->gradient, &s->offsets,  &s->by_drift,   &s->by_variance, &s->by_kappa,   &s->by_exit,
                       &s->by_gamma, &s->by_payment};
    ptrdiff_t states = s->grant->blocks + 1, per_boundary = sizeof(boundary) / sizeof(double);
    s->stride = (s->count / PADDING + 3) * PADDING;
    double row_count = LENGTH(rows) + (2.0 * s->layers + 1) * states;
    if (room) {
        double *next = (double *)(((uintptr_t)room + 63) & ~(uintptr_t)63) + PADDING;
        for (int i = 0; i < LENGTH(rows); i++) *rows[i] = next, next += s->stride;
        s->now = next, next += s->layers * states * s->stride;
        s->before = next, next += s->layers * states * s->stride;
        s->gaps = next, next += states * s->stride;
        s->paid = next, next += s->layers;
        s->bounds = (boundary *)next, s->bounds_before = s->bounds + states;
    }
    return 2 * PADDING + row_count * s->stride + s->layers + 2.0 * states * per_boundary;
}

/* The y of a point that lies a number of cells above a node. */
INLINE double y_at(const solver *s, int node, double cells) {
    int toward = cells < 0 ? node - 1 : node + 1;
    double width = toward < 0 || toward >= s->count ? 0 : s->nodes[toward] - s->nodes[node];
    return s->nodes[node] + fabs(cells) * width + s->frame;
}

INLINE void add_edge(const solver *s, boundary *bound, int node, int side, double offset) {
    if (bound->count < MOST_EDGES)
        bound->edges[bound->count++] = (edge){node, side, offset, y_at(s, node, side * offset)};
}

INLINE int is_exercised(const boundary *bound, double y) {
    int inside = bound->starts_exercised;
    for (int i = 0; i < bound->count; i++) inside ^= bound->edges[i].y <= y;
    return inside;
}
