/* What the Cython modules see of the kernels: one table of function pointers for each instruction set.
 *
 * Pointers need no alignment. Unless a comment says otherwise, a count is a multiple of LP_PAD. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "legs.h"

enum {
    LP_PAD = 8,          /* the widest vector */
    LP_BLOCK = 512,      /* numbers in a block of samples or paths */
    LP_CONTRACTS = 128,  /* contracts in a block */
    LP_STREAM_LANES = 16,/* generators that take turns in a stream, whatever the vector width */
    LP_LAYERS = 1024,
    LP_CELL = 8,         /* coefficients in a cell of a hedge table */
};

/* Pricing */

/* Input columns. A quantity and a strike for each leg follow LP_LEGS. */
enum {
    LP_SPOT, LP_DRIFT, LP_VOL, LP_HEDGE_DRIFT, LP_HEDGE_VOL, LP_CORR, LP_RATE, LP_MATURITY, LP_RISK_AVERSION, LP_LEGS
};

/* Output columns, in the order of lambertprice.Greeks; and last, what one more share would add to the price. */
enum {
    LP_PRICE, LP_D_SPOT, LP_D2_SPOT, LP_D_VOL, LP_D_CORR, LP_D_DRIFT, LP_D_HEDGE_DRIFT, LP_D_HEDGE_VOL, LP_D_RATE,
    LP_D_MATURITY, LP_D_RISK_AVERSION, LP_D_SCALE, LP_SHARE_VALUE, LP_OUTPUTS
};

typedef struct {
    int count;                   /* any, up to LP_CONTRACTS; columns are readable and writable up to the next LP_PAD */
    int legs;
    const unsigned char *kinds;
    const double **inputs;
    int wanted;                  /* 1: the price; 2: d_spot too; LP_SHARE_VALUE: the Greeks; LP_OUTPUTS: that too */
    double *outputs[LP_OUTPUTS];
    void *work;                  /* work_size(legs) bytes, aligned to 64 */
    int64_t unbounded, doubtful; /* running counts of contracts with no bound on their loss, or out of range */
} lp_block;

/* A stretch of z from `low` to `high` on which the payoff is linear and k has one minimum, at `peak`.
 * There the payoff is `value`, and `slope` is its derivative by ln S. */
typedef struct { double low, high, peak, value, slope; } lp_hump;

/* Monte Carlo */

/* The estimators average e^x over a standard normal y, with x = lift - tilt expm1(s (y - peak)) + pull y from `low` on. */
typedef struct { double low, peak, tilt, lift; } lp_segment;
typedef struct { double centre, scale, log_density; } lp_component; /* log_density is ln(share/scale) */

typedef struct {
    double s, pull;
    int excess;    /* weights of e^x - 1, as they are, instead of the logarithms of weights of e^x */
    double offset; /* those are multiplied by e^offset, to keep their squares in range */
    int segments, components;
    const lp_segment *segment;
    const lp_component *component;
} lp_proposal;

/* The mean, and sums of second and fourth powers about it, of d, where a weight is e^reference (1 + d). */
typedef struct { double count, reference, mean, second, fourth; } lp_moments;

/* Simulation */

/* With `terms`, one series in density (S - origin)/(S + origin), which must lie within 1 of 0.
 * Otherwise cell i covers ln S = origin + (i + 1/2 + t)/density for |t| < 1/2, with LP_CELL coefficients in t. */
typedef struct {
    double origin, density;
    int64_t cells, terms;
    const double *powers; /* rising */
} lp_table;

typedef struct {
    double base, loading;   /* the target is base + loading * signal */
    double cost, band;
    double now, next;       /* what money grows to by maturity, from this date and from the next */
    int edge;               /* trade only to the band's edge */
} lp_trade;

/* One step of a traded asset, which loads on the first row of normals, and of the spot, which loads on two. */
typedef struct {
    double asset_drift, asset_loading, spot_drift, spot_loadings[2];
    int lognormal;
} lp_moves;

typedef struct {
    const char *name;

    /* Any count up to LP_BLOCK. `out` may be `x`. */
    void (*lambertw)(int count, const double *x, double *out, int branch);

    /* LP_BLOCK words from the stream's lanes. */
    void (*bits)(uint64_t *lanes, uint64_t *words);
    /* A point in a layer for each word. Returns how many fell outside their layer's core, and lists them. */
    int (*layers)(const uint64_t *words, double *out, uint16_t *outside);
    /* `bits` and then `layers`, to the same bits. */
    int (*draw)(uint64_t *lanes, uint64_t *words, double *out, uint16_t *outside);

    size_t (*work_size)(int legs);
    void (*reduce)(lp_block *);    /* inputs to m, s, kappa and linear pieces */
    void (*saddle)(lp_block *);    /* the minima of k, and the deterministic part D */
    void (*integrate)(lp_block *); /* from D to the exact price */
    void (*report)(lp_block *);    /* results, by the chain rule, to the output columns */
    /* After `saddle`, of the first contract: its humps in rising order, and {s, kappa, discount}. */
    int (*humps)(const lp_block *, lp_hump *humps, double *scales);

    /* Turn normals into the weights of one component's samples.
     * With no segments, `given` holds each sample's x. */
    void (*weigh)(const lp_proposal *, int component, int count, const double *given, double *values);
    /* Any count: a row for each LP_BLOCK of values. Overwrites `values`, up to the next multiple of 4 LP_PAD. */
    void (*moments)(int count, double *values, int logarithms, lp_moments *);

    /* NaN where the table has no answer. Returns whether there was any such spot. */
    int (*table_signal)(int count, const double *spots, const lp_table *, double *out);
    /* Price ratios over one step, from rows of LP_BLOCK normals. Returns how many Euler steps had to be floored. */
    int (*step)(int count, int rows, const double *normals, const double *loadings, double drift, int lognormal,
                double *ratios, double *prices);
    void (*trade)(int count, const lp_trade *, const double *signal, const double *ratios, double *held,
                  double *gains, double *turnover);
    /* For one traded asset: its `step`, `trade` and the spot's `step`, to the same bits. */
    int (*step_and_trade)(int count, const double *normals, const lp_moves *, const lp_trade *, const double *signal,
                          double *held, double *gains, double *turnover, double *spots);

    /* One of exp, expm1, log, log_rough, scaled_tail, by number: for tests and benchmarks. */
    void (*elementary)(int function, int count, const double *x, double *out);
} lp_kernels;

extern const double lp_edges[LP_LAYERS + 1], lp_heights[LP_LAYERS + 1];

/* The tables that this CPU can run, from the slowest to the fastest; NULL past the last. */
const lp_kernels *lp_available(int rank);
const char *lp_compiler(void);
