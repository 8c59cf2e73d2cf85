/* Early exercise by finite differences: what Cython hands to the kernels. docs/exercise.md has the equation.
 *
 * A grant is one option on a spot of 1, in equal blocks, and its values are in money at maturity. The coordinate is
 * y = sign * ln(spot), so that a call and a put are both in the money where y is large. */
#pragma once
#include <stddef.h>

#include "levels.h"
#include "watch.h"

enum {
    LP_SHOWN_EDGES = 4, /* the two ends of two exercise regions */
    LP_FIGURES = 3,     /* the value and its two derivatives in y; a figure for each companion follows them */
    LP_MOST_NODES = 500, /* for each level */
    LP_TALLIES = 2,     /* the issuer's cost, and the time that a vested block lasts */
};

/* A time over which nothing changes. The drifts are those of the price itself, net of dividends. */
typedef struct {
    double start, length;
    double drift, variance, rate, exit_rate; /* the drift is that of the minimal martingale measure */
    double neutral_drift, real_drift;
    double unvested; /* a number of blocks */
    double dated;    /* nonzero if an exercise date starts the stretch */
} lp_stretch;

/* How fast the coefficients of one stretch change with an input. */
typedef struct {
    double drift, variance, rate, exit_rate, kappa, gamma;
} lp_shift;

typedef struct {
    double sign, strike; /* +1 for a call, -1 for a put */
    double kappa, gamma; /* the aversions to the spot's risk and to that of an exit */
    int blocks, any_time;
    int stretch_count;
    const lp_stretch *stretches;
    int wide; /* the grid must serve other spots than today's */
} lp_grant;

/* What to find beside the value. Times rise, and may repeat. */
typedef struct {
    int level; /* the numbers of nodes and of steps are in proportion to it */
    int tangents, tallies;
    int node_count;
    double *nodes; /* [LP_MOST_NODES * level]: `plan` fills these two */
    const lp_shift *shifts; /* [tangents][stretches] */
    double *figures;        /* [LP_FIGURES + tangents + tallies] */
    ptrdiff_t edge_count, table_count;
    const double *edge_times, *table_times;
    double *edges;  /* [edge_count][blocks left - 1][LP_SHOWN_EDGES], rising; infinite where there are fewer */
    double *frames; /* [table_count]: what to add to a node to get its y */
    double *tables; /* [table_count][blocks left - 1][nodes]: the value of holding on */
    lp_watch *watch;
} lp_request;

typedef struct {
    double steps, room; /* room counts doubles */
} lp_size;

typedef struct {
    lp_size (*plan)(const lp_grant *, lp_request *);
    /* `room` is zeroed. */
    void (*solve)(const lp_grant *, const lp_request *, double *room);
    /* Along one path, the blocks left after each date's exercise. */
    void (*exercise)(ptrdiff_t dates, int blocks, const double *edges, int held, const double *y, double *left);
    /* Along one path, the value of the blocks left and its derivative in y. */
    void (*look_up)(ptrdiff_t dates, int blocks, int count, const double *nodes, const double *frames,
                    const double *tables, double sign, const double *y, const double *left, double *values,
                    double *slopes);
} lp_american_kernels;

LP_AT_EVERY_LEVEL(lp_american_kernels, lp_american)
