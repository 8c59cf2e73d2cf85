/* One step of the recursion: from a level to a vector of points, each with its own z, dV and k.
 *
 * A lane sums the nodes that matter to it and exact zeros for the rest, so its result is the same in any company. */
#pragma once
#include "recursion.h"
#include "vmath.h"

#define NEGLIGIBLE 28.0 /* a term e^28 below the largest is 7e-13 of it */
#define WINDOW 7.5      /* deviations: sqrt(2 NEGLIGIBLE) */
#define GENTLE 0.1      /* below this k (u - least u), a logarithm of a sum near 1 would lose digits */

typedef struct {
    int count, carried;
    size_t stride;
    double *z, *log_weight; /* the nodes, rising, and ln(weight/unit), which is at most 0 */
    double *u, *tangents;   /* u, and [carried][stride] of its derivatives */
    double unit, least;     /* `least` is the least u */
} level;

/* u, its derivatives by z, dV and k, and the tilted means of the level's tangents. */
typedef struct { vd u, by_z, by_variance, by_k, tangents[1 + LP_MOST_DIRECTIONS]; } stepped;

typedef struct { int first, stop; } span;

/* The points of a step. `low` and `high` bound x = node - z for the normal alone. */
typedef struct { vd z, variance, k, half_precision, low, high; span window; } kernel;

INLINE int nodes_below(const level *from, double z) {
    int low = 0;
    for (int left = from->count; left > 1; left -= left / 2) low += from->z[low + left / 2 - 1] < z ? left / 2 : 0;
    return low + (from->z[low] < z);
}

INLINE span nodes_between(const level *from, vd low, vd high) {
    int first = nodes_below(from, -v_largest(-low)), stop = nodes_below(from, v_largest(high));
    return (span){first - (first > 0), stop + (stop < from->count)};
}

INLINE vm within(const kernel *at, vd x) { return v_le(at->low, x) & v_le(x, at->high); }

/* The logarithm of a node's weight under the normal, and under the normal tilted by e^(-k u). */
INLINE vd plain_exponent(const level *from, const kernel *at, int j, vd x) {
    return v_fma(x * x, -at->half_precision, v_set(from->log_weight[j]));
}
INLINE vd tilted_exponent(const level *from, const kernel *at, int j) {
    return v_fma(-at->k, v_set(from->u[j] - from->least), plain_exponent(from, at, j, from->z[j] - at->z));
}
INLINE vd weight_of(vm counts, vd exponent) { return v_keep(counts, e_value(v_exp_quick(v_keep(counts, exponent)))); }

/* With d = u - least and e = (1 - e^(-k d))/k, the step gives least - ln(1 - k E e)/k. All three series below are in
 * an argument of at most GENTLE, and are cut where the next term is below 1e-13. */
INLINE stepped gentle_step(const level *from, const kernel *at, int greeks) {
    static const double shrink[] = {1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320};
    static const double entropy[] = {1. / 2, 1. / 3, 1. / 8, 1. / 30, 1. / 144, 1. / 840, 1. / 5760, 1. / 45360};
    static const double stretch[] = {1,      1. / 2, 1. / 3, 1. / 4,  1. / 5,  1. / 6,
                                     1. / 7, 1. / 8, 1. / 9, 1. / 10, 1. / 11, 1. / 12};
    vd mass[3] = {0}, sum[3] = {0}, spread = ZERO; /* of 1 and of e, times the powers of x; of d^2 entropy(-k d) */
    stepped out = {0};
    for (int j = at->window.first; j < at->window.stop; j++) {
        vd x = from->z[j] - at->z;
        vm counts = within(at, x);
        vd weight = weight_of(counts, plain_exponent(from, at, j, x));
        vd d = v_keep(counts, v_set(from->u[j] - from->least)), t = -at->k * d;
        vd term = weight * d * POLYNOMIAL(t, shrink); /* expm1(t)/t */
        mass[0] += weight, mass[1] = v_fma(weight, x, mass[1]);
        sum[0] += term, sum[1] = v_fma(term, x, sum[1]);
        if (!greeks) continue;
        mass[2] = v_fma(weight, x * x, mass[2]), sum[2] = v_fma(term, x * x, sum[2]);
        spread = v_fma(weight * d * d, POLYNOMIAL(t, entropy), spread); /* (t e^t - expm1(t))/t^2 */
        vd tilted = v_fma(-at->k, term, weight);
        for (int n = 0; n < from->carried; n++)
            out.tangents[n] = v_fma(tilted, v_set(from->tangents[n * from->stride + j]), out.tangents[n]);
    }
    vd mean = sum[0] / mass[0], d = mean * POLYNOMIAL(at->k * mean, stretch); /* -ln(1 - t)/t */
    vd share = 1 / (mass[0] * (1 - at->k * mean));
    out.u = from->least + d;
    out.by_z = (sum[1] - mean * mass[1]) * share * 2 * at->half_precision;
    if (!greeks) return out;
    out.by_variance = (sum[2] - mean * mass[2]) * share * 2 * at->half_precision * at->half_precision;
    out.by_k = (mass[0] * d * d * POLYNOMIAL(-at->k * d, entropy) - spread) * share;
    for (int n = 0; n < from->carried; n++) out.tangents[n] *= share;
    return out;
}

/* The normal's own mass on the nodes. It falls short near the level's ends, and dividing by it keeps u there between
 * its neighbours, however small k is. */
INLINE vd plain_mass(const level *from, const kernel *at) {
    vd whole = v_sqrt(at->variance) / (INV_SQRT_2PI * from->unit), mass = ZERO;
    vm cut = v_lt(at->z + at->low, v_set(from->z[0])) | v_lt(v_set(from->z[from->count - 1]), at->z - at->low);
    if (!m_any(cut)) return whole;
    for (int j = at->window.first; j < at->window.stop; j++) {
        vd x = from->z[j] - at->z;
        mass += weight_of(within(at, x), plain_exponent(from, at, j, x));
    }
    return v_select(cut, mass, whole);
}

/* The step as a log-sum-exp. `peak` is the largest exponent in the window; the true one may lie beyond it. */
INLINE stepped tilted_step(const level *from, const kernel *at, vd peak, int greeks) {
    vd reach = v_sqrt((NEGLIGIBLE - peak) / at->half_precision); /* further out the normal alone is too small */
    span nodes = nodes_between(from, at->z - reach, at->z + reach);
    for (int j = nodes.first; j < at->window.first; j++) peak = v_max(tilted_exponent(from, at, j), peak);
    for (int j = at->window.stop; j < nodes.stop; j++) peak = v_max(tilted_exponent(from, at, j), peak);
    vd cutoff = peak - NEGLIGIBLE;
    while (nodes.first < nodes.stop && !m_any(v_le(cutoff, tilted_exponent(from, at, nodes.first)))) nodes.first++;
    while (nodes.first < nodes.stop && !m_any(v_le(cutoff, tilted_exponent(from, at, nodes.stop - 1)))) nodes.stop--;

    vd mass[3] = {0}, sum = ZERO; /* of the powers of x; of u - least */
    stepped out = {0};
    for (int j = nodes.first; j < nodes.stop; j++) {
        vd x = from->z[j] - at->z, exponent = tilted_exponent(from, at, j);
        vd weight = weight_of(v_le(cutoff, exponent), exponent - peak);
        mass[0] += weight, mass[1] = v_fma(weight, x, mass[1]);
        if (!greeks) continue;
        mass[2] = v_fma(weight, x * x, mass[2]), sum = v_fma(weight, v_set(from->u[j] - from->least), sum);
        for (int n = 0; n < from->carried; n++)
            out.tangents[n] = v_fma(weight, v_set(from->tangents[n * from->stride + j]), out.tangents[n]);
    }
    vd share = 1 / mass[0], tolerance = 1 / at->k, d = -(peak + v_log(mass[0] / plain_mass(from, at))) * tolerance;
    out.u = from->least + d;
    out.by_z = -mass[1] * share * tolerance * 2 * at->half_precision;
    if (!greeks) return out;
    out.by_variance = (at->variance - mass[2] * share) * tolerance * 2 * at->half_precision * at->half_precision;
    out.by_k = (sum * share - d) * tolerance;
    for (int n = 0; n < from->carried; n++) out.tangents[n] *= share;
    return out;
}

INLINE stepped step_with(const level *from, vd z, vd variance, vd k, int greeks) {
    /* The square of a stock, whose mean gives by_k, has its mass 2 dV to the right. */
    vd reach = WINDOW * v_sqrt(variance);
    kernel at = {z, variance, k, 0.5 / variance, -reach, reach + 2 * variance, {0, 0}};
    at.window = nodes_between(from, z + at.low, z + at.high);
    vd most = ZERO, peak = v_set(-__builtin_inf());
    for (int j = at.window.first; j < at.window.stop; j++) {
        most = v_max(v_keep(within(&at, from->z[j] - z), v_set(from->u[j] - from->least)), most);
        peak = v_max(tilted_exponent(from, &at, j), peak);
    }
    vm gentle = v_lt(k * most, v_set(GENTLE));
    if (!m_any((vm)~gentle)) return gentle_step(from, &at, greeks);
    stepped out = tilted_step(from, &at, peak, greeks);
    if (!m_any(gentle)) return out;
    stepped other = gentle_step(from, &at, greeks);
#define MERGE(field) out.field = v_select(gentle, other.field, out.field)
    MERGE(u), MERGE(by_z), MERGE(by_variance), MERGE(by_k);
    for (int n = 0; n < from->carried; n++) MERGE(tangents[n]);
#undef MERGE
    return out;
}

static stepped step(const level *from, vd z, vd variance, vd k) {
    return from->carried ? step_with(from, z, variance, k, 1) : step_with(from, z, variance, k, 0);
}
