/* Exercise on a date: each layer takes the exercised value wherever the holder exercises.
 *
 * The best choice among all the blocks is the best number of one series, given the best numbers of the others. So the
 * series are taken one at a time. */
#pragma once
#include "companions.h"
#include "polynomial.h"

/* Where in the cell from w[0] to w[1] the gain from exercise is zero. */
INLINE double crossing(const double *w, int has_neighbours) {
    if (!(w[0] * w[1] <= 0) || w[0] == w[1]) return 0.5;
    double share = w[0] / (w[0] - w[1]);
    for (int step = 0; has_neighbours && step < 2; step++) {
        jet at = cubic_at(w, share);
        if (fabs(at.value) < fabs(at.slope)) share = smaller(larger(share - at.value / at.slope, 0), 1);
    }
    return share;
}

/* Sampling a gain w that is cut off within a cell misweighs it, by an amount that depends on where the cut lies. By
 * Euler and Maclaurin, a sum from a cells past the cut falls short of the integral of f by
 * B1(a) f + B2(a) f'/2 + B3(a) f''/6, with Bernoulli's polynomials. Taking f = w times any smooth weight gives a mass
 * and a moment, which are added to the two nodes around the cut: `inside`, and the one before it. */
static void mend_cut(int inside, int side, double a, jet w, double *mends) {
    double b1 = a - 0.5, b2 = a * a - a + 1. / 6, b3 = a * (a - 0.5) * (a - 1), slope = side * w.slope;
    double mass = b1 * w.value + b2 / 2 * slope + b3 / 6 * w.curvature, moment = b2 / 2 * w.value + b3 / 3 * slope;
    mends[inside] += moment + (1 - a) * mass, mends[inside - side] += a * mass - moment;
}

static void mend_dated_cut(const solver *s, edge cut, const double *gain, double *mends) {
    int low = cut.side > 0 ? cut.node - 1 : cut.node;
    if (low < 1 || low + 2 >= s->count) return;
    mend_cut(cut.node, cut.side, -cut.offset, cubic_at(gain + low, cut.side > 0 ? 1 + cut.offset : -cut.offset), mends);
}

/* What a layer gains by exercising one block, which leads to the row `fewer`, and holding the rest. It is smooth, and
 * negative out of the money. */
static void fill_gain(solver *s, int layer, int row, int series, int fewer, double *gain) {
    const double *held = row_of(s, s->now, layer, row), *rest = row_of(s, s->now, layer, fewer);
    const double *payoff = payoff_of(s, series);
    EACH_VECTOR(s, i) v_store(gain + i, v_load(rest + i) - v_load(held + i) + s->paid[layer] * v_load(payoff + i));
}

/* Mends a layer at a boundary that is about to vanish. `gain` is 0 past it, but on a node to which it was continued.
 * Before it a companion's falls at an angle, and the value's as a parabola. */
static void mend_boundary(const solver *s, int layer, edge at, const double *gain, double *mends) {
    const int inside = at.offset > 0 ? at.node + at.side : at.node; /* the first node past the boundary */
    const double depth = (at.offset > 0) - at.offset;
    if (at.offset == 0 || inside < 2 || inside + 2 >= s->count) return;
    if (inside == at.node) mends[inside] += gain[inside];
    const jet angle = {0, at.side * (gain[at.node] - gain[at.node - at.side]), 0};
    const jet parabola = {0, 0, 2 * gain[inside - 2 * at.side] / pow(2 - depth, 2)};
    mend_cut(inside, at.side, depth, layer ? angle : parabola, mends);
}

/* Before a block vests it has no boundary, and what each layer was cut to there spreads like any other cut. `row` has
 * none of `series` to exercise before the period in hand, so it takes the cuts of all the rows that it leads to. */
static void mend_vested(solver *s, int row, int series) {
    double *gain = s->spare, *mends = s->floor;
    for (int layer = 0; layer < s->layers && !is_stopped(s); layer++) {
        clear(s, mends);
        for (int from = row, fewer; (fewer = after_exercise_now(s, from, series)) >= 0; from = fewer) {
            fill_gain(s, layer, from, series, fewer, gain);
            for (const edge *at = s->bounds[from].edges; at < s->bounds[from].edges + s->bounds[from].count; at++)
                if (at->series == series) mend_boundary(s, layer, *at, gain, mends);
        }
        double *values = row_of(s, s->now, layer, row);
        for (int i = 0; i < s->count; i++) values[i] += mends[i];
    }
}

/* The same for every block that vests at the start of the period in hand. */
static void vest(solver *s) {
    EACH_SERIES(s, k) {
        const int unvested = unvested_in(s->holding, s->period - 1, k);
        const int32_t *reached = s->later - s->holding->row_count;
        EACH_ROW(s, row)
            if (reached[row] >= 0 && unvested > s->unvested[k] && blocks_held(s, row, k) == unvested)
                mend_vested(s, row, k);
    }
}

/* Where each row exercises a block of `series` on the date that starts the period in hand. Each row of `residuals` is
 * left with what that and the further blocks add, which is above 0 exactly where it does so. */
static void find_dated_boundaries(solver *s, int series) {
    const double *payoff = payoff_of(s, series);
    const int has_barrier = isfinite(s->holding->terms.barrier);
    double *gain = s->spare;
    EACH_ROW(s, row) {
        const int fewer = after_exercise(s, row, series);
        double *added = row_of(s, s->residuals, 0, row);
        boundary *bound = s->bounds + row;
        bound->count = bound->starts_exercised = 0;
        clear(s, added);
        if (fewer < 0 || is_stopped(s)) continue;
        const double *held = row_of(s, s->now, 0, row), *further = row_of(s, s->residuals, 0, fewer);
        fill_gain(s, 0, row, series, fewer, gain);
        for (int i = 0, was = 0; i <= s->zero; i++) {
            const double total = has_barrier ? is_past_barrier(s, i) : gain[i] + further[i];
            const int is = payoff[i] > 0 && total > 50 * ROUNDING * fabs(held[i]) * !has_barrier;
            added[i] = is ? total : 0;
            if (i == 0) bound->starts_exercised = is;
            else if (is != was && i < s->count) {
                double share = has_barrier ? 1 : crossing(gain + i - 1, i > 1 && i + 1 < s->count);
                add_edge(s, bound, is ? i : i - 1, is ? 1 : -1, series, is ? share - 1 : -share);
            }
            was = is;
        }
    }
}

/* Exercises at those boundaries. A row's gain and its mends each build on those of the row that it leads to, so they
 * are kept in two spare sets of rows until every row has them. */
static void exercise_on_date(solver *s, int series) {
    double *gain = s->spare;
    for (int layer = 0; layer < s->layers; layer++) {
        EACH_ROW(s, row) {
            const int fewer = after_exercise(s, row, series);
            double *total = row_of(s, s->before, layer, row), *mends = row_of(s, s->mends, 0, row);
            clear(s, total), clear(s, mends);
            if (fewer < 0 || is_stopped(s)) continue;
            const double *added = row_of(s, s->residuals, 0, row), *further = row_of(s, s->before, layer, fewer);
            fill_gain(s, layer, row, series, fewer, gain);
            EACH_VECTOR(s, i)
                v_store(total + i, v_keep(v_lt(ZERO, v_load(added + i)), v_load(gain + i) + v_load(further + i)));
            copy(s, mends, row_of(s, s->mends, 0, fewer));
            for (int k = 0; k < s->bounds[row].count; k++) mend_dated_cut(s, s->bounds[row].edges[k], gain, mends);
        }
        EACH_ROW(s, row) {
            const double *total = row_of(s, s->before, layer, row), *mends = row_of(s, s->mends, 0, row);
            double *values = row_of(s, s->now, layer, row);
            EACH_VECTOR(s, i) v_store(values + i, v_load(values + i) + v_load(total + i) + v_load(mends + i));
        }
    }
}
