/* Exercise at any time: one step's equations, with the values held at or above a floor.
 *
 * A node starts pinned to the floor if holding on would lose there even with its neighbours on the floor. That is every
 * node of the exercise regions and some more. Sweeps up and down then free each outermost pinned node that gains by
 * it, so values only rise, and they end at the exact solution for any number of regions. One region takes one sweep. */
#pragma once
#include "equations.h"

#define ROUNDING 2e-14 /* a loss that is less than this share of a row's terms is none */
#define MOST_STIFFNESS 6.0 /* pivot/ahead. Beyond it diffusion covers less than a cell a step: no parabola shows */

INLINE vd row_residual(const solver *s, const double *c, int i) {
    return v_load(s->diagonal + i) * v_load(c + i) - v_load(s->lower + i) * v_load(c + i - 1) -
           v_load(s->upper + i) * v_load(c + i + 1) - v_load(s->known + i);
}

/* The floor holds the value with a block less, whose own residual is no part of this row's. */
INLINE double floors_residual(const solver *s, int i) { return row_residual(s, s->floor, i)[0] - s->inherited[i]; }

/* Solves  stiffness t^2 - (1 - t)^2 + ratio = 0,  which is  (stiffness - 1) t^2 + 2t = 1 - ratio,  for the root that
 * stays finite at a stiffness of 1. A node is freed as its ratio falls to 0, where t = 1/(1 + sqrt(stiffness)). So the
 * node before was freed at that t less one cell, and the boundary lies no further back. */
INLINE double offset_of(double stiffness, double ratio) {
    double t = (1 - ratio) / (1 + sqrt(larger(1 + (stiffness - 1) * (1 - ratio), 0)));
    return between(t, 1 / (1 + sqrt(smaller(stiffness, MOST_STIFFNESS))) - 1, 1);
}

/* Smooth pasting: places the boundary between nodes, so that the error is a smooth function of the cell, fit for
 * extrapolation. Node i is a region's outermost, and the boundary lies t cells past it, toward `side`. Returns w[i],
 * where w is the value less the floor.
 *
 * Let u count cells from the boundary. There w = w' = 0, so the step's equation is, to first order in u,
 *
 *     w'' + peclet w' = 2 flat (level + rise u).
 *
 * The right side is the floor's own residual in the equation: `next` at the next node, where u = 1 - t, and growing by
 * the share `rise` a cell. So level = 1 - rise (1 - t), and matching the powers of u gives
 *
 *     w(u) = flat (level + u (rise - peclet)/3) u^2.
 *
 * The sweep has reduced this node's row to  pivot w[i] - ahead w[i + side] = -pivot loss.  With w(-t) = here t^2, and
 * w(1 - t) = beyond (1 - t)^2 continued past the boundary, that is the quadratic of `offset_of`. */
static double paste(solver *s, int i, int side, double pivot, double ahead, double loss) {
    const double next = floors_residual(s, i + side), stiffness = pivot / ahead;
    s->offsets[i] = 0;
    if (s->pinned[i + side] == 0 || !(next > 0 && stiffness < MOST_STIFFNESS && s->period->variance > 0)) return 0;
    const double after = s->pinned[i + 2 * side] != 0 ? floors_residual(s, i + 2 * side) : next;
    const double cell = side * (s->nodes[i + side] - s->nodes[i]), diffusion = s->period->variance / 2;
    const double rise = between(after / next - 1, -0.3, 0.3); /* a first order is trusted no further than these */
    const double peclet = between(side * velocity_at(s, i) * cell / diffusion, -1, 1);
    const double flat = next * cell * cell / (2 * s->weight * diffusion);

    /* `here` and `beyond` depend on t. A first t takes both as `flat`, with  ahead flat = next/2. */
    const double residual = pivot * loss - s->inherited[i];
    double t = offset_of(stiffness, 2 * residual / next), level = 1 - rise * (1 - t);
    double here = flat * larger(level - t * (rise - peclet) / 3, 0.25);
    double beyond = flat * larger(level + (1 - t) * (rise - peclet) / 3, 0.25);
    /* The correction fades out over the upper half of the stiffness allowed, so that it has no jump. */
    const double trust = smaller(2 - stiffness / (MOST_STIFFNESS / 2), 1);
    s->offsets[i] = t = offset_of(stiffness * here / beyond, residual / (ahead * beyond)) * trust;
    return smaller(here, next / ahead) * t * t;
}

/* out[i] = intercepts[i] + gradients[i] * out[i - way] from i = way on, after `value`. Two at a time halve the wait. */
INLINE void substitute(const double *intercepts, const double *gradients, double value, int count, int way,
                       double *out) {
    int i = way;
    for (; count >= 2; count -= 2, i += 2 * way) {
        const double a = intercepts[i], b = gradients[i], next_a = intercepts[i + way], next_b = gradients[i + way];
        out[i] = a + b * value;
        out[i + way] = value = (next_a + next_b * a) + (next_b * b) * value;
    }
    if (count) out[i] = intercepts[i] + gradients[i] * value;
}

/* The first part of a `sweep` upward, through whole vectors of free nodes from i on. It divides by the vector.
 * Returns the node that it stopped before, and the intercept and the gradient of the last. */
INLINE int eliminate_free(solver *s, int i, double *intercept, double *gradient) {
    const double *lower = s->lower, *upper = s->upper, *diagonal = s->diagonal, *known = s->known, *pinned = s->pinned;
    double top = *intercept, carried = *gradient, bottom = 1;
    double *tops = s->intercept, *carries = s->gradient, *bottoms = s->spare;
    const int start = i, count = s->count;
    for (; i + 2 * LANES <= count && !m_any(v_ne(v_load(pinned + i), ZERO)); i += LANES) {
#pragma GCC unroll 8
        for (int j = i; j < i + LANES; j++) {
            const double before = bottom;
            bottoms[j] = bottom = diagonal[j] * before - lower[j] * carried;
            tops[j] = top = known[j] * before + lower[j] * top, carries[j] = carried = upper[j] * before;
        }
        if (UNLIKELY(bottom > 1e40)) top /= bottom, carried /= bottom, bottom = 1;
    }
    for (int j = start; j < i; j += LANES) {
        const vd inverse = 1 / v_load(bottoms + j);
        v_store(tops + j, v_load(tops + j) * inverse), v_store(carries + j, v_load(carries + j) * inverse);
    }
    *intercept = top / bottom, *gradient = carried / bottom;
    return i;
}

/* Eliminates toward `side`, so that c[i] = intercept + gradient * c[i + side], and substitutes back into `fresh`.
 * Thomas' algorithm is  pivot = diagonal - behind gradient,  intercept = (known + behind intercept)/pivot  and
 * gradient = ahead/pivot.  Here intercept = top/bottom and gradient = carried/bottom, where `bottom` is the product of
 * the pivots so far, so that no node waits for the division of the one before.
 * Returns how many nodes it freed. `open_ended` says whether a region ends before the grid does. */
INLINE int sweep(solver *s, const int side, int *open_ended) {
    const double *behind = side > 0 ? s->lower : s->upper, *ahead = side > 0 ? s->upper : s->lower;
    const double *diagonal = s->diagonal, *known = s->known, *floor = s->floor;
    double *c = s->fresh, *pinned = s->pinned, *intercepts = s->intercept, *gradients = s->gradient;
    const int first = side > 0 ? 0 : s->count - 1, past = side > 0 ? s->count : -1;
    int freed = 0;
    for (int i = first; i != past;) {
        const int start = i;
        double top = c[i - side], carried = 0, bottom = 1;
        if (side > 0) i = eliminate_free(s, i, &top, &carried);
        for (; i != past; i += side) {
            const double before = bottom;
            bottom = diagonal[i] * before - behind[i] * carried;
            top = known[i] * before + behind[i] * top, carried = ahead[i] * before;
            const double inverse = 1 / bottom, intercept = top * inverse, gradient = carried * inverse;
            if (UNLIKELY(pinned[i] > 0)) {
                double loss = floor[i] - intercept - gradient * (pinned[i + side] != 0 ? floor : c)[i + side];
                if (i == first || loss >= 0) {
                    c[i] = floor[i] + (i == first ? 0 : paste(s, i, side, bottom / before, ahead[i], loss));
                    break;
                }
                pinned[i] = 0, freed++;
            }
            intercepts[i] = intercept, gradients[i] = gradient;
            if (UNLIKELY(bottom > 1e100)) top = intercept, carried = gradient, bottom = 1;
        }
        substitute(intercepts + i, gradients + i, c[i], side * (i - start), -side, c + i);
        const int stopped = i;
        while (side > 0 && i + LANES <= past && !m_any(v_eq(v_load(pinned + i), ZERO))) i += LANES;
        while (i != past && pinned[i] != 0) i += side;
        if (i != past && i != stopped) *open_ended = 1;
    }
    return freed;
}

static void find_edges(const solver *s, boundary *bound) {
    bound->count = 0, bound->starts_exercised = s->pinned[0] != 0;
    for (int i = 0; i < s->count; i += LANES) {
        if (!m_any(v_ne(v_load(s->pinned + i), v_load(s->pinned + i + 1)))) continue;
        for (int j = i; j < i + LANES && j + 1 < s->count; j++) {
            if (s->pinned[j] < s->pinned[j + 1]) add_edge(s, bound, j + 1, 1, (int)s->choice[j + 1], s->offsets[j + 1]);
            if (s->pinned[j] > s->pinned[j + 1]) add_edge(s, bound, j, -1, (int)s->choice[j], s->offsets[j]);
        }
    }
}

/* The floor of a row of `layers`: the best that exercising one block now leads to. A block that is in the money goes
 * before one that is not. Returns whether any may be exercised. */
static int fill_floor(solver *s, double *layers, int row) {
    double *floors = s->floor, *choices = s->best, *payments = choices + s->stride, *inherited = payments + s->stride;
    int count = 0;
    EACH_SERIES(s, k) {
        const int fewer = after_exercise_now(s, row, k);
        if (fewer < 0) continue;
        const double *rest = row_of(s, layers, 0, fewer), *residual = row_of(s, s->residuals, 0, fewer);
        const double *payoff = payoff_of(s, k), *chosen = s->choice, *paid = s->payment, *carried = s->inherited;
        if (!count++) {
            EACH_VECTOR(s, i) v_store(floors + i, v_load(rest + i) + v_at_least(v_load(payoff + i), 0));
            s->choice = s->numbers + (ptrdiff_t)k * s->stride, s->payment = payoff, s->inherited = residual;
            continue;
        }
        EACH_VECTOR(s, i) {
            const vd payment = v_load(payoff + i), floor = v_load(rest + i) + payment, best = v_load(floors + i);
            const vm better = v_lt(ZERO, payment) & (v_lt(best, floor) | v_le(v_load(paid + i), ZERO));
            v_store(floors + i, v_select(better, floor, best));
            v_store(payments + i, v_select(better, payment, v_load(paid + i)));
            v_store(choices + i, v_select(better, v_set(k), v_load(chosen + i)));
            v_store(inherited + i, v_select(better, v_load(residual + i), v_load(carried + i)));
        }
        s->choice = choices, s->payment = payments, s->inherited = inherited;
    }
    return count;
}

/* Starts every node on the floor, and pins those that lose by holding on. */
static void pin(solver *whole) {
    const solver own = *whole, *s = &own;
    const double scale = s->growth * s->holding->terms.exposure;
    EACH_VECTOR(s, i) {
        const vd floor = v_load(s->floor + i);
        vm loses = v_lt(ZERO, v_load(s->payment + i));
        if (m_any(loses))
            loses &= v_lt(ROUNDING * v_load(s->diagonal + i) * (v_abs(floor) + scale), row_residual(s, s->floor, i));
        v_store(s->pinned + i, v_keep(loses, ONE)), v_store(s->fresh + i, floor);
    }
    s->pinned[0] = s->pinned[1] * (s->payment[0] > 0);
    s->pinned[s->count - 1] = s->pinned[s->count - 2] * (s->payment[s->count - 1] > 0);
    s->pinned[s->count] = s->pinned[s->count + 1] = 0;
}

/* Keeps by how much the solution misses its equations, for the rows whose floor it is. Free nodes miss by nothing. */
static void keep_residual(const solver *whole, double *residual) {
    const solver own = *whole, *s = &own;
    EACH_VECTOR(s, i)
        v_store(residual + i, m_any(v_ne(v_load(s->pinned + i), ZERO)) ? row_residual(s, s->fresh, i) : ZERO);
}

INLINE int is_past_barrier(const solver *s, int node) {
    return node < s->count && s->nodes[node] >= s->holding->terms.barrier - 1e-12;
}

/* With a barrier the region is given, and the nodes below it are a plain system that ends on the floor. */
static void settle_at_barrier(solver *s) {
    int open_ended = 0;
    for (int i = 0; i <= s->zero; i++) {
        s->pinned[i] = s->offsets[i] = 0;
        if (is_past_barrier(s, i)) s->lower[i] = s->upper[i] = 0, s->diagonal[i] = 1, s->known[i] = s->floor[i];
    }
    sweep(s, 1, &open_ended);
    for (int i = 0; i < s->count; i++) s->pinned[i] = is_past_barrier(s, i);
}

/* Solves the equations into `fresh`: above the floor, if the row has one. */
static void settle(solver *s, int has_floor, boundary *bound) {
    int open_ended = 0;
    if (!has_floor) {
        clear(s, s->pinned);
        sweep(s, 1, &open_ended);
    } else if (isfinite(s->holding->terms.barrier)) settle_at_barrier(s);
    else {
        pin(s);
        sweep(s, 1, &open_ended);
        while (open_ended && sweep(s, -1, &open_ended) && sweep(s, 1, &open_ended)) {}
    }
    const int zero = s->zero;
    s->fresh[zero] = s->pinned[zero] != 0 ? s->floor[zero] : s->known[zero] / s->diagonal[zero];
    if (has_floor) find_edges(s, bound);
    else bound->count = bound->starts_exercised = 0;
}
