/* What the solver holds as it steps back from the last date.
 *
 * Layer 0 is the certainty equivalent. The others are its companions, which solve linear equations and stop where it
 * does: its derivatives in the inputs (tangents), then the tallies. Each has a row of nodes for each set of blocks.
 * Rows are padded, so that a vector loop may run past either end. Beyond the last node the spot is 0 and nothing
 * diffuses, so the node `zero` there has the value after a default, by the same equations. */
#pragma once
#include "jumps.h"

#define MOST_EDGES 8
#define PADDING 8
#define LEAST_GAMMA 1e-100 /* stands for zero, so that an event's term needs no case of its own */
#define EACH_VECTOR(s, i) for (int i = 0, last_##i = (s)->zero; i <= last_##i; i += LANES)
#define EACH_SERIES(s, k) for (int k = 0; k < (s)->holding->series_count; k++)
/* The rows that the holder may have reached by the period in hand, and that are worth something. */
#define EACH_ROW(s, row) \
    for (int row = (s)->first_row; row < (s)->holding->row_count; row++) \
        if ((s)->later[row] >= 0)

/* An end of an exercise region. It lies `offset` cells from `node`, the region's outermost, toward `side`: +1 if the
 * region lies above it, -1 if below. On an exercise date the offset is between -1 and 0. */
typedef struct { int node, side, series; double offset, y; } edge;
typedef struct { int count, starts_exercised; edge edges[MOST_EDGES]; } boundary;

/* The row that ties a companion to its floor at an edge. See `join`. */
typedef struct { double near, far, share, diagonal, behind; } joint;

typedef struct {
    const lp_holding *holding;
    const lp_request *request;
    layout at;
    int count, zero, stride, layers;
    double gamma;

    /* The moment reached. */
    const lp_period *period;
    const int32_t *later; /* [rows]: that period's */
    int first_row;
    double time, frame;     /* y = node + frame */
    double growth, shares;  /* what money earns until the last date, and what a share has become by its dividends */
    double *paid, *earned;  /* [layers]: what each gets for a unit that is paid, and more for one of such shares */
    double *unvested;       /* [series]: a number of blocks */
    double *staying;        /* [blocks]: see `sum_staying` */
    double *payoffs;        /* [series][stride]: what exercising one block pays. It is negative out of the money */
    double *unpaid;         /* [2][2][stride]: see `sum_unpaid` */
    double *now, *before;   /* [layers][rows][stride]: at this step, and at the one before */
    double *gaps;           /* [events][rows][stride]: the value less the event's target, as last linearised */
    double *residuals;      /* [rows][stride]: by how much each row misses its equation, where it is exercised */
    double *mends;          /* [rows][stride]: see `mend_cut` */
    double *today;          /* [rows][figures] */
    double lowest;          /* no value falls below this */
    boundary *bounds;       /* [rows] */
    lp_region *regions, *regions_before; /* [rows][regions_a_row], if they are to be recorded */
    ptrdiff_t regions_left, tables_left;

    /* The step under way: BDF2 is  new - weight * (its rate of change) = now + memory * (now - before). */
    double weight, memory, ratio;

    /* The nodes. See `weigh_nodes`. `solvent` is 1 on them, and 0 beyond. */
    double *nodes, *spots, *solvent, *span_below, *span_above, *bend_below, *bend_above, end_slopes[2];
    jumps jumps;

    /* One row's equations: diagonal * c[i] - lower * c[i - 1] - upper * c[i + 1] = known. */
    double *lower, *upper, *diagonal, *known;
    double *slope, *smear, outward[2], *kill, *source, *memories, *guess;
    double *targets[LP_EVENTS], *kills[LP_EVENTS], widest_gaps[LP_EVENTS];
    double *fresh, *trial; /* where they are solved into, and a row for that */
    /* Its exercise: the best that it pays, by which series, that payment, and the residual of the row it leads to. */
    double *floor;
    const double *choice, *payment, *inherited;
    double *numbers, *best; /* [series][stride]: each one's own number; and three rows for a choice among several */
    double *spare, *pinned, *intercept, *gradient, *offsets;
    /* The derivatives of its rate of change in each coefficient. */
    double *by_drift, *by_variance, *by_kappa, *by_gamma, *by_rates[LP_EVENTS];
    joint joints[MOST_EDGES];
} solver;

INLINE double *row_of(const solver *s, double *layers, int layer, int row) {
    return layers + ((ptrdiff_t)layer * s->holding->row_count + row) * s->stride;
}

INLINE double *payoff_of(const solver *s, int series) { return s->payoffs + (ptrdiff_t)series * s->stride; }

INLINE int blocks_held(const solver *s, int row, int series) {
    return s->holding->held[row * s->holding->series_count + series];
}

static int unvested_in(const lp_holding *holding, const lp_period *period, int series) {
    const double *vesting = holding->vesting + (int)holding->series[series].first;
    int unvested = 0;
    for (int block = 0; block < holding->series[series].blocks; block++) unvested += ends_by(period, vesting[block]);
    return unvested;
}

/* The row to which exercising a block leads, or -1 if it has not vested or that row is not reached. */
INLINE int after_exercise(const solver *s, int row, int series) {
    const int fewer = s->holding->fewer[row * s->holding->series_count + series];
    return fewer >= 0 && blocks_held(s, row, series) > s->unvested[series] && s->later[fewer] >= 0 ? fewer : -1;
}

/* The same, for exercise between dates. */
INLINE int after_exercise_now(const solver *s, int row, int series) {
    return s->holding->series[series].any_time != 0 ? after_exercise(s, row, series) : -1;
}

INLINE int is_dated(const solver *s, int series) {
    return s->holding->dated[(s->period - s->holding->periods) * s->holding->series_count + series];
}

INLINE const lp_shift *shift_of(const solver *s, int layer) {
    return s->request->shifts + (ptrdiff_t)(layer - 1) * s->holding->period_count + (s->period - s->holding->periods);
}

INLINE void clear(const solver *s, double *row) { memset(row, 0, sizeof(double) * (s->stride - PADDING)); }
INLINE void copy(const solver *s, double *to, const double *from) { memcpy(to, from, sizeof(double) * (s->zero + 1)); }

/* Tells the watch of one pass over one row. */
INLINE int is_stopped(const solver *s) {
    return lp_is_stopped(s->request->watch, 10.0 * (s->count + s->jumps.sample_count));
}

INLINE int has_event(const lp_holding *holding, int event) {
    EACH_PERIOD(holding, period) if (period->rates[event] > 0) return 1;
    return 0;
}

static double *lend_rows(const solver *s, lender *memory, double count) {
    double *rows = lend(memory, count * s->stride + PADDING);
    return rows ? rows + PADDING : NULL;
}

/* Points the solver into `room`, and returns the number of doubles that it needs. `room` may be null. */
static double share_out(solver *s, double *room) {
    double **singles[] = {&s->nodes,      &s->spots,      &s->solvent,  &s->span_below, &s->span_above,
                          &s->bend_below, &s->bend_above, &s->lower,    &s->upper,      &s->diagonal,
                          &s->known,      &s->kill,     &s->source,     &s->floor,
                          &s->pinned,     &s->intercept,  &s->gradient, &s->offsets,    &s->spare,
                          &s->slope,      &s->smear,      &s->memories, &s->guess,      &s->trial,
                          &s->by_drift,   &s->by_variance, &s->by_kappa, &s->by_gamma};
    const lp_holding *holding = s->holding;
    const lp_series *last = holding->series_count ? holding->series + holding->series_count - 1 : NULL;
    const double rows = holding->row_count, regions = s->request->region_count ? rows * s->request->regions_a_row : 0;
    lender memory = {room ? (double *)(((uintptr_t)room + 63) & ~(uintptr_t)63) : NULL, 0};
    s->zero = s->count + 2, s->stride = (s->zero / PADDING + 2) * PADDING;
    for (int i = 0; i < LENGTH(singles); i++) *singles[i] = lend_rows(s, &memory, 1);
    int events = 0;
    for (int event = 0; event < LP_EVENTS; event++) {
        if (has_event(holding, event)) events = event + 1;
        s->targets[event] = lend_rows(s, &memory, 1), s->kills[event] = lend_rows(s, &memory, 1);
        s->by_rates[event] = lend_rows(s, &memory, 1);
    }
    s->payoffs = lend_rows(s, &memory, holding->series_count), s->unpaid = lend_rows(s, &memory, 4);
    s->numbers = lend_rows(s, &memory, holding->series_count), s->best = lend_rows(s, &memory, 3);
    s->now = lend_rows(s, &memory, s->layers * rows), s->before = lend_rows(s, &memory, s->layers * rows);
    s->gaps = lend_rows(s, &memory, events * rows), s->residuals = lend_rows(s, &memory, rows);
    s->mends = lend_rows(s, &memory, rows), s->today = lend(&memory, rows * (LP_FIGURES + s->layers));
    s->paid = lend(&memory, s->layers), s->earned = lend(&memory, s->layers);
    s->unvested = lend(&memory, holding->series_count);
    s->staying = lend(&memory, last ? last->first + last->blocks : 0);
    s->bounds = (boundary *)lend(&memory, rows * (sizeof(boundary) / sizeof(double)));
    s->regions = (lp_region *)lend(&memory, 3 * regions), s->regions_before = (lp_region *)lend(&memory, 3 * regions);
    if (has_event(holding, LP_JUMP))
        s->jumps = plan_jumps(holding, &s->at, s->request->level, s->request->nodes, s->count, s->request->tangents,
                              &memory);
    return memory.used + 8;
}

/* The y of a point that lies a number of cells above a node. */
INLINE double y_at(const solver *s, int node, double cells) {
    int toward = cells < 0 ? node - 1 : node + 1;
    double width = toward < 0 || toward >= s->count ? 0 : s->nodes[toward] - s->nodes[node];
    return s->nodes[node] + fabs(cells) * width + s->frame;
}

INLINE void add_edge(const solver *s, boundary *bound, int node, int side, int series, double offset) {
    if (bound->count < MOST_EDGES)
        bound->edges[bound->count++] = (edge){node, side, series, offset, y_at(s, node, side * offset)};
}

INLINE int is_exercised(const boundary *bound, double y) {
    int inside = bound->starts_exercised;
    for (int i = 0; i < bound->count; i++) inside ^= bound->edges[i].y <= y;
    return inside;
}
