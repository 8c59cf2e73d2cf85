/* Exercise on a date, maturity included: each layer takes the exercised value wherever the holder exercises. */
#pragma once
#include "contact.h"

/* A function, with two derivatives, at `share` of the way from w[0] to w[1]: by the cubic through w[-1] to w[2]. */
typedef struct { double value, slope, curvature; } local;

INLINE local cubic_at(const double *w, double share) {
    double second = w[-1] - 2 * w[0] + w[1], third = w[2] - 3 * w[1] + 3 * w[0] - w[-1];
    double first = (w[1] - w[-1]) / 2 - third / 6;
    return (local){w[0] + share * (first + share * (second / 2 + share * third / 6)),
                   first + share * (second + share * third / 2), second + share * third};
}

/* Where in the cell from w[0] to w[1] the gain from exercise is zero. */
INLINE double crossing(const double *w, int has_neighbours) {
    if (!(w[0] * w[1] <= 0) || w[0] == w[1]) return 0.5;
    double share = w[0] / (w[0] - w[1]);
    for (int step = 0; has_neighbours && step < 2; step++) {
        local at = cubic_at(w, share);
        if (fabs(at.value) < fabs(at.slope)) share = smaller(larger(share - at.value / at.slope, 0), 1);
    }
    return share;
}

/* Sampling a gain w that is cut off within a cell misweighs it, by an amount that depends on where the cut lies. By
 * Euler and Maclaurin, a sum from a cells past the cut falls short of the integral of f by
 * B1(a) f + B2(a) f'/2 + B3(a) f''/6, with Bernoulli's polynomials. Taking f = w times any smooth weight gives a mass
 * and a moment, which are added to the two nodes around the cut: `inside`, and the one before it. */
static void mend_cut(int inside, int side, double a, local w, double *mends) {
    double b1 = a - 0.5, b2 = a * a - a + 1. / 6, b3 = a * (a - 0.5) * (a - 1), slope = side * w.slope;
    double mass = b1 * w.value + b2 / 2 * slope + b3 / 6 * w.curvature, moment = b2 / 2 * w.value + b3 / 3 * slope;
    mends[inside] += moment + (1 - a) * mass, mends[inside - side] += a * mass - moment;
}

static void mend_dated_cut(const solver *s, edge cut, const double *gain, double *mends) {
    int low = cut.side > 0 ? cut.node - 1 : cut.node;
    if (low < 1 || low + 2 >= s->count) return;
    mend_cut(cut.node, cut.side, -cut.offset, cubic_at(gain + low, cut.side > 0 ? 1 + cut.offset : -cut.offset), mends);
}

/* What a layer gains by exercising one block and holding the rest. It is smooth, and negative out of the money. */
static void fill_gain(solver *s, int layer, int blocks, double *gain) {
    const double *held = row_of(s, s->now, layer, blocks), *fewer = row_of(s, s->now, layer, blocks - 1);
    EACH_VECTOR(s, i) v_store(gain + i, v_load(fewer + i) - v_load(held + i) + s->paid[layer] * v_load(s->payoff + i));
}

/* Before a block vests it has no boundary, and the angle that a companion made there spreads like any other cut. The
 * rows from `unvested` + 1 to `blocks` lose their boundaries; only the last of them is stepped on. */
static void release_companions(solver *s, int unvested, int blocks) {
    double *gain = s->excess, *mends = s->floor;
    for (int layer = 1; layer < s->layers; layer++) {
        memset(mends, 0, sizeof(double) * s->count);
        for (int fewer = unvested + 1; fewer <= blocks; fewer++) {
            fill_gain(s, layer, fewer, gain);
            for (int k = 0; k < s->bounds[fewer].count; k++) {
                const edge at = s->bounds[fewer].edges[k];
                const int inside = at.offset > 0 ? at.node + at.side : at.node; /* the first node past the boundary */
                if (at.offset == 0 || inside < 0 || inside >= s->count) continue;
                if (inside == at.node) mends[inside] += gain[inside]; /* it was continued past the boundary */
                const local angle = {0, at.side * (gain[at.node] - gain[at.node - at.side]), 0};
                mend_cut(inside, at.side, (at.offset > 0) - at.offset, angle, mends);
            }
        }
        double *row = row_of(s, s->now, layer, blocks);
        for (int i = 0; i < s->count; i++) row[i] += mends[i];
    }
}

static void find_dated_boundaries(solver *s, int unvested) {
    double *gain = s->excess, *further = s->residual; /* further: what exercising more than one block adds */
    memset(further, 0, sizeof(double) * s->count);
    for (int blocks = unvested + 1; blocks <= s->grant->blocks; blocks++) {
        const double *held = row_of(s, s->now, 0, blocks);
        boundary *bound = s->bounds + blocks;
        fill_gain(s, 0, blocks, gain);
        bound->count = 0;
        for (int i = 0, was = 0; i < s->count; i++) {
            double total = gain[i] + further[i], least = held[i] > 0 ? 50 * ROUNDING * held[i] : 0;
            int is = s->payoff[i] > 0 && total > least;
            further[i] = is ? total : 0;
            if (i == 0) bound->starts_exercised = is;
            else if (is != was) {
                double share = crossing(gain + i - 1, i > 1 && i + 1 < s->count);
                add_edge(s, bound, is ? i : i - 1, is ? 1 : -1, is ? share - 1 : -share);
            }
            was = is;
        }
    }
}

static void exercise_on_date(solver *s, int unvested) {
    double *gain = s->excess, *total = s->residual, *mends = s->floor;
    for (int layer = 0; layer < s->layers; layer++) {
        memset(total, 0, sizeof(double) * s->count), memset(mends, 0, sizeof(double) * s->count);
        for (int blocks = unvested + 1; blocks <= s->grant->blocks; blocks++) {
            const boundary *bound = s->bounds + blocks;
            const double *held = row_of(s, s->now, layer, blocks);
            double *after = row_of(s, s->before, layer, blocks);
            fill_gain(s, layer, blocks, gain);
            for (int k = 0; k < bound->count; k++) mend_dated_cut(s, bound->edges[k], gain, mends);
            for (int i = 0, k = 0, inside = bound->starts_exercised; i < s->count; i++) {
                if (k < bound->count && i == bound->edges[k].node + (bound->edges[k].side < 0)) inside ^= 1, k++;
                total[i] = inside ? total[i] + gain[i] : 0;
                after[i] = held[i] + total[i] + mends[i];
            }
        }
        for (int blocks = unvested + 1; blocks <= s->grant->blocks; blocks++)
            memcpy(row_of(s, s->now, layer, blocks), row_of(s, s->before, layer, blocks), sizeof(double) * s->count);
    }
}
