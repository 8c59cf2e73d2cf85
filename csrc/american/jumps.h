/* Where a jump leads: g(y) = -ln(E e^(-gamma c(y + J)))/gamma at every node, for a normal J.
 *
 * c is read off at sample points, and averaged in stages over bands of them. Every weight is positive, and the work
 * is linear in the nodes. Mostly the samples lie on an even lattice, and two stages of half the variance each lead
 * through a coarser lattice to the nodes. A J that is all but certain gives each node a few samples of its own. */
#pragma once
#include "grid.h"
#include "vmath.h"

#define COARSE_CELL 0.42 /* in deviations of J. The trapezoid rule then errs by e^(-pi^2/(2 * 0.42^2)) = 7e-13 */
#define COARSE_BAND 24   /* so each stage reaches 7 of its own deviations */
#define OWN_CELL 0.8     /* the same two for a node's own samples */
#define OWN_BAND 16
#define SMALL_GAMMA 1e-3 /* below it e^(-gamma c) is too near 1 to keep the digits of c */

/* out[i] is a mean of in[starts[i]] and the points after it, of which the one at band/2 has the largest weight. */
typedef struct {
    int inputs, count, band;
    ptrdiff_t stride; /* from one output's weights to the next one's: 0 if all have the same */
    double *starts, *weights;
    double *tilted; /* [count][band]: the derivatives of each soft minimum in its points */
    double *in, *changes; /* `changes` is the input while a companion is averaged */
} stage;

typedef struct {
    int sample_count, stage_count;
    double first_sample, cell; /* of the lattice, if there is one */
    double *cells, *cubics;    /* [samples], and [samples][4]: a sample's first node, and the weights of four */
    double *powers;
    stage stages[2];
} jumps;

/* Lends out the doubles of one block. Without a block it only counts them. */
typedef struct { double *block, used; } lender;

static double *lend(lender *from, double count) {
    double *start = from->block ? from->block + (ptrdiff_t)from->used : NULL;
    from->used += 8 * ceil(count / 8);
    return start;
}

static jumps plan_jumps(const lp_holding *holding, const layout *at, int level, const double *nodes, int count,
                        int tangents, lender *memory) {
    const double sd = holding->terms.jump_sd, range = nodes[count - 1] - nodes[0], coarse = COARSE_CELL * sd;
    jumps j = {.sample_count = count};
    if (sd > larger(at->deviation / 8, range / 3000)) {
        const int points = (int)(range / coarse) + COARSE_BAND + 2;
        const double wanted = ceil(coarse * level / smaller(sd, 2 * at->deviation));
        const int finer = (int)between(wanted, 1, 1 + 4.0 * count / points);
        j.cell = coarse / finer, j.sample_count = (points + COARSE_BAND) * finer;
        j.first_sample = nodes[0] + holding->terms.sign * holding->terms.jump_mean - COARSE_BAND * coarse;
        j.stages[j.stage_count++] = (stage){.inputs = j.sample_count, .count = points, .band = COARSE_BAND * finer};
        j.stages[j.stage_count++] = (stage){.inputs = points, .count = count, .band = COARSE_BAND};
        j.stages[1].stride = COARSE_BAND;
    } else if (sd > 0) {
        j.sample_count = count * OWN_BAND;
        j.stages[j.stage_count++] = (stage){.inputs = j.sample_count, .count = count, .band = OWN_BAND};
    }
    j.cells = lend(memory, j.sample_count), j.cubics = lend(memory, 4.0 * j.sample_count);
    j.powers = lend(memory, j.sample_count + count + LANES);
    for (stage *s = j.stages; s < j.stages + j.stage_count; s++) {
        s->starts = lend(memory, s->count), s->weights = lend(memory, s->band + (double)s->stride * s->count);
        s->tilted = lend(memory, tangents ? (double)s->band * s->count : 0);
        s->in = lend(memory, s->inputs + LANES), s->changes = lend(memory, s->inputs + LANES);
    }
    return j;
}

/* The weights of a value at x. Between nodes they are exact for 1, y, y^2 and the spot: those of the cubic, plus as
 * much of the third divided difference as the spot needs. Beyond the grid a value is linear in the spot. */
static void weigh_sample(const double *nodes, int count, double sign, double x, double *cell, double *weights) {
    const int first = cell_of(nodes + 1, count - 2, x);
    const double *near = nodes + first;
    *cell = first;
    if (x <= near[0] || x >= near[3]) {
        const int end = x <= near[0] ? 0 : 3, inner = end ? 2 : 1;
        weights[inner] = expm1(smaller(sign * (x - near[end]), FURTHEST)) / expm1(sign * (near[inner] - near[end]));
        weights[end] = 1 - weights[inner];
        return;
    }
    double divided[4], missed = 0, third = 0;
    for (int i = 0; i < 4; i++) {
        double above = 1, below = 1;
        for (int other = 0; other < 4; other++)
            if (other != i) above *= x - near[other], below *= near[i] - near[other];
        divided[i] = 1 / below, weights[i] = above * divided[i];
    }
    if (near[3] - near[0] < 0.05) return; /* the cubic misses by less than 1e-8 */
    for (int i = 0; i < 4; i++) {
        const double spot = expm1(sign * (near[i] - x));
        missed -= weights[i] * spot, third += divided[i] * spot;
    }
    for (int i = 0; i < 4; i++) weights[i] += missed / third * divided[i];
}

/* Normal weights for points `cell` deviations apart, of which the one at band/2 lies `offset` from the mean. */
static void weigh_band(int band, double cell, double offset, double *weights) {
    double total = 0;
    for (int k = 0; k < band; k++) total += weights[k] = exp(-pow(offset + (k - band / 2) * cell, 2) / 2);
    for (int k = 0; k < band; k++) weights[k] /= total;
}

static void weigh_jumps(jumps *j, const lp_terms *terms, const double *nodes, int count) {
    const double mean = terms->sign * terms->jump_mean, sd = terms->jump_sd;
    const int own = j->stage_count == 1 ? OWN_BAND : 1;
    for (int k = 0; k < j->sample_count; k++) {
        const double jump = mean + (k % own - own / 2) * OWN_CELL * sd;
        const double x = j->cell ? j->first_sample + k * j->cell : nodes[k / own] + jump;
        weigh_sample(nodes, count, terms->sign, x, j->cells + k, j->cubics + 4 * k);
    }
    if (!j->stage_count) return;
    stage *first = j->stages, *second = j->stages + 1;
    const int apart = j->cell ? first->band / COARSE_BAND : OWN_BAND;
    weigh_band(first->band, j->cell ? sqrt(2) * COARSE_CELL / apart : OWN_CELL, 0, first->weights);
    for (int i = 0; i < first->count; i++) first->starts[i] = (double)i * apart;
    for (int i = 0; j->cell && i < count; i++) {
        const double cells = (nodes[i] - nodes[0]) / (COARSE_CELL * sd), cell = sqrt(2) * COARSE_CELL;
        second->starts[i] = round(cells);
        weigh_band(COARSE_BAND, cell, (second->starts[i] - cells) * cell, second->weights + i * COARSE_BAND);
    }
}

static void sample(const jumps *j, const double *values, double *out) {
    for (int k = 0; k < j->sample_count; k++) {
        const double *c = values + (int)j->cells[k], *w = j->cubics + 4 * k;
        out[k] = (w[0] * c[0] + w[1] * c[1]) + (w[2] * c[2] + w[3] * c[3]);
    }
}

static void average(const stage *s, const double *weights, ptrdiff_t stride, const double *in, double *out) {
    for (int i = 0; i < s->count; i++, weights += stride) {
        const double *points = in + (ptrdiff_t)s->starts[i];
        vd even = ZERO, odd = ZERO;
        int k = 0;
        for (; k + 2 * LANES <= s->band; k += 2 * LANES) {
            even = v_fma(v_load(weights + k), v_load(points + k), even);
            odd = v_fma(v_load(weights + k + LANES), v_load(points + k + LANES), odd);
        }
        if (k < s->band) even = v_fma(v_load(weights + k), v_load(points + k), even);
        out[i] = v_sum(even + odd);
    }
}

/* One soft minimum, measured from its own least point, for a band that lies far from the others' values. */
static double soft_minimum_apart(const stage *s, int i, double gamma) {
    const double *points = s->in + (ptrdiff_t)s->starts[i], *weights = s->weights + i * s->stride;
    vd highest = v_set(-INFINITY), sum = ZERO;
    for (int k = 0; k < s->band; k += LANES) highest = v_max(highest, -v_load(points + k));
    const double least = -v_largest(highest);
    for (int k = 0; k < s->band; k += LANES)
        sum = v_fma(v_load(weights + k), e_value(v_exp_falling(gamma * (least - v_load(points + k)))), sum);
    return least - log(v_sum(sum)) / gamma;
}

/* out = -ln(the mean of e^(-gamma in))/gamma. The powers are taken once for all the bands: from the least value, or at
 * a small gamma as e^(-gamma in) - 1. A band whose mean then has too few digits is done again by itself. */
static void soft_minimum(const stage *s, double gamma, double *powers, double *out) {
    const int is_small = gamma < SMALL_GAMMA;
    double origin = is_small ? 0 : INFINITY;
    for (int k = 0; !is_small && k < s->inputs; k += COARSE_BAND / 4) origin = smaller(origin, s->in[k]);
    for (int k = 0; k < s->inputs; k += LANES) {
        const exponential power = v_exp_falling(v_at_most(gamma * (origin - v_load(s->in + k)), 650));
        v_store(powers + k, e_less(power, v_set(is_small)));
    }
    average(s, s->weights, s->stride, powers, out);
    const double least = is_small ? -0.99 : 1e-250;
    for (int i = 0; i < s->count; i += LANES) {
        const vd mean = v_load(out + i), safe = v_at_least(mean, least);
        v_store(out + i, origin - (is_small ? v_log1p(safe) : v_log(safe)) / gamma);
        if (!m_any(v_lt(mean, v_set(least)) | v_lt(v_set(1e250), mean))) continue;
        for (int lane = 0; lane < LANES && i + lane < s->count; lane++)
            if (mean[lane] < least || mean[lane] > 1e250) out[i + lane] = soft_minimum_apart(s, i + lane, gamma);
    }
}

INLINE double *input_of(jumps *j, int number, int is_change, double *last) {
    return number == j->stage_count ? last : is_change ? j->stages[number].changes : j->stages[number].in;
}

/* g, from the values c. */
static void value_after_jump(jumps *j, double gamma, const double *values, double *g) {
    sample(j, values, input_of(j, 0, 0, g));
    for (int number = 0; number < j->stage_count; number++)
        soft_minimum(j->stages + number, gamma, j->powers, input_of(j, number + 1, 0, g));
}

/* The mean of a companion after a jump: the plain one, or else the one that is the change in g. */
static void mean_after_jump(jumps *j, int is_tilted, const double *values, double *mean) {
    sample(j, values, input_of(j, 0, 1, mean));
    for (int number = 0; number < j->stage_count; number++) {
        const stage *s = j->stages + number;
        double *out = input_of(j, number + 1, 1, mean);
        average(s, is_tilted ? s->tilted : s->weights, is_tilted ? s->band : s->stride, s->changes, out);
    }
}

/* Differentiates the last `value_after_jump`, which gave g. With z = gamma (g - c), a point's weight is tilted by e^z,
 * and dg/dgamma = -E(z e^z - e^z + 1)/gamma^2. */
static void tilt_jumps(jumps *j, double gamma, double *g, double *by_gamma, int count) {
    if (!j->stage_count) memset(by_gamma, 0, sizeof(double) * count);
    for (int number = 0; number < j->stage_count; number++) {
        const stage *s = j->stages + number;
        const double *minima = input_of(j, number + 1, 0, g);
        double *out = input_of(j, number + 1, 1, by_gamma);
        for (int i = 0; i < s->count; i++) {
            const ptrdiff_t start = (ptrdiff_t)s->starts[i];
            vd entropy = ZERO, carried = ZERO;
            for (int k = 0; k < s->band; k += LANES) {
                const vd weight = v_load(s->weights + i * s->stride + k);
                const vd z = gamma * (minima[i] - v_load(s->in + start + k)), rise = v_expm1(z);
                v_store(s->tilted + (ptrdiff_t)i * s->band + k, weight * (1 + rise));
                entropy = v_fma(weight, v_entropy(z, rise), entropy);
                if (number) carried = v_fma(weight * (1 + rise), v_load(s->changes + start + k), carried);
            }
            out[i] = v_sum(carried) - v_sum(entropy) / gamma / gamma;
        }
    }
}
