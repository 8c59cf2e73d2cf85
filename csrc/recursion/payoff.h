/* The payoff H as a function of y = ln S: its values, its edges, and how far it can pull the tilted law. */
#pragma once
#include "kernels.h"
#include "recursion.h"
#include "rounding.h"
#include "vmath.h"

#define FARTHEST_PULL 50.0 /* in ln S: a stock pulls that far at a risk of 1e23 */
#define MOST_LOG_SPOT 300.0

/* The cell that holds y, or the nearest. */
INLINE int cell_of(const lp_payoff *payoff, double y) {
    int low = 0;
    for (int left = payoff->cells; left > 1; left -= left / 2) low += payoff->edges[low + left / 2] <= y ? left / 2 : 0;
    return low;
}

/* The Custom legs, by Clenshaw's recurrence. */
static double customs_at(const lp_payoff *payoff, double y) {
    int cell = cell_of(payoff, y);
    double low = payoff->edges[cell], high = payoff->edges[cell + 1];
    double x = (2 * y - low - high) / (high - low), total = 0;
    x = x < -1 ? -1 : x > 1 ? 1 : x;
    for (int leg = 0; leg < payoff->customs; leg++) {
        const double *c = payoff->series + ((size_t)cell * payoff->customs + leg) * LP_SERIES_TERMS;
        double next = 0, after = 0;
        for (int n = LP_SERIES_TERMS - 1; n > 0; n--) {
            double current = c[n] - after + 2 * x * next;
            after = next, next = current;
        }
        total += payoff->quantities[leg] * (c[0] - after + x * next);
    }
    return total;
}

INLINE vd spot_at(vd y) { return v_exp(v_at_most(y, MOST_LOG_SPOT)); }

static vd payoff_at(const lp_payoff *payoff, vd y) {
    vd cash = ZERO, shares = ZERO, gross = ZERO;
    for (int leg = 0; leg < payoff->legs; leg++) {
        const double *terms = payoff->terms + 3 * leg;
        int kind = payoff->kinds[leg];
        vm above = v_lt(v_set(terms[2]), y);
        vm pays = kind == LP_STOCK || kind == LP_CASH ? M_ALL
                  : kind == LP_PUT || kind == LP_DIGITAL_PUT ? (vm)~above
                                                             : above;
        vd quantity = v_keep(pays, v_set(kind == LP_PUT ? -terms[0] : terms[0]));
        if (kind == LP_STOCK || kind == LP_PUT || kind == LP_CALL) {
            shares += quantity, gross += v_abs(quantity);
            if (kind != LP_STOCK) cash -= quantity * terms[1];
        } else {
            cash += quantity;
        }
    }
    vd paid = v_fma(v_keep(v_lt(rounding_of(payoff->legs) * gross, v_abs(shares)), shares), spot_at(y), cash);
    for (int lane = 0; payoff->customs && lane < LANES; lane++) paid[lane] += customs_at(payoff, y[lane]);
    return paid;
}

/* The least strike or edge of a cell above y; infinity if there is none. */
static double next_edge(const lp_payoff *payoff, double y) {
    double next = __builtin_inf();
    for (int leg = 0; leg < payoff->legs; leg++) {
        double edge = payoff->terms[3 * leg + 2];
        if (payoff->kinds[leg] >= LP_PUT && y < edge && edge < next) next = edge;
    }
    if (!payoff->customs) return next;
    const double *edge = payoff->edges + cell_of(payoff, y);
    edge += *edge <= y;
    return y < *edge && *edge < next ? *edge : next;
}

/* |dH/dy| just above y, for a side of 1, or just below it, for -1. */
static double steepness(const lp_payoff *payoff, double y, double side) {
    vd near = v_set(y + side * 1e-9);
    near[1] = y + side * 2e-9;
    vd paid = payoff_at(payoff, near);
    return __builtin_fabs(paid[1] - paid[0]) * 1e9;
}

/* Whether e^(-k H) has a peak between `low` and `high` that is too narrow for one panel, as at a smooth minimum of a
 * Custom. Nine samples show it: a second difference of k H above 1.2^2, which is that of a normal over 9.6
 * deviations, beside a first difference that is small enough for the step's normal's `slope` to balance. */
static int has_narrow_peak(const lp_payoff *payoff, double k, double slope, double low, double high) {
    double gap = (high - low) / 8, samples[8 + LANES];
    for (int i = 0; i <= 8; i += LANES) {
        vd y = ZERO;
        for (int lane = 0; lane < LANES; lane++) y[lane] = low + gap * (i + lane);
        v_store(samples + i, k * payoff_at(payoff, v_clamp(y, v_set(low + 1e-3 * gap), v_set(high - 1e-3 * gap))));
    }
    for (int i = 1; i < 8; i++) {
        double before = samples[i] - samples[i - 1], after = samples[i + 1] - samples[i], bend = after - before;
        double flattest = __builtin_fabs(before + after) / 2 - bend / 2;
        if (bend > 1.2 * 1.2 && flattest <= bend + slope * gap) return 1;
    }
    return 0;
}

/* Without its noise, the tilted z goes from a start to the y that minimises K H(y) + (y - start)^2/2. The search below
 * tries STARTS starts, against a grid of y that widens with the distance and against both sides of every edge. */
enum { STARTS = 16, START_VECTORS = STARTS / LANES };

typedef struct { vd start[START_VECTORS], cost[START_VECTORS], end[START_VECTORS]; double aversion; } search;
typedef struct { double left, right; } pull;

static void try_ends(search *best, const lp_payoff *payoff, vd ends) {
    vd costs = best->aversion * payoff_at(payoff, ends);
    for (int lane = 0; lane < LANES; lane++)
        for (int i = 0; i < START_VECTORS; i++) {
            vd move = ends[lane] - best->start[i], cost = v_fma(0.5 * move, move, v_set(costs[lane]));
            best->end[i] = v_select(v_lt(cost, best->cost[i]), v_set(ends[lane]), best->end[i]);
            best->cost[i] = v_min(cost, best->cost[i]);
        }
}

/* Bounds on that move, for starts within `width` of `centre`. */
static pull farthest_pull(const lp_payoff *payoff, double aversion, double centre, double width) {
    const double cell = width / 15, growth = 0.1; /* every start is on the grid */
    search best = {.aversion = aversion};
    for (int i = 0; i < STARTS; i++) {
        best.start[i / LANES][i % LANES] = best.end[i / LANES][i % LANES] = centre + cell * (2 * i - 15);
        best.cost[i / LANES][i % LANES] = __builtin_inf();
    }
    vd ends = ZERO;
    for (double away = 0; away < width + FARTHEST_PULL;) {
        for (int lane = 0; lane < LANES; lane += 2) {
            ends[lane] = centre - away, ends[lane + 1] = centre + away;
            away += away > width ? cell + growth * (away - width) : cell;
        }
        try_ends(&best, payoff, ends);
    }
    double last = centre + width + FARTHEST_PULL;
    for (double y = next_edge(payoff, 2 * centre - last); y < last; y = next_edge(payoff, y)) {
        ends = v_set(y - 1e-12);
        ends[1] = y + 1e-12;
        try_ends(&best, payoff, ends);
    }
    vd left = ZERO, right = ZERO;
    for (int i = 0; i < START_VECTORS; i++) {
        left = v_max(best.start[i] - best.end[i], left);
        right = v_max(best.end[i] - best.start[i], right);
    }
    return (pull){(1 + growth) * v_largest(left) + cell / 2, (1 + growth) * v_largest(right) + cell / 2};
}
