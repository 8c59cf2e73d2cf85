/* A long stock on several dates, a position in each lane: the Lambert decomposition, from a point to a path.
 *
 * On the saddle path each step is -v_i (w_i + ... + w_n), where w_i is kappa times what date i pays there. With one
 * date that is Lambert's equation. Around it
 *
 *     value = D - ln(M)/kappa,    M = E exp(-sum(w_i (e^y_i - 1 - y_i)))
 *
 * for a driftless walk y, so on one even grid each step back is a product with a symmetric Toeplitz matrix. Weights
 * beyond a lane's own reach are zero, which keeps its result free of its neighbours, to the last bit. */
#pragma once
#include "stages.h"

#define GRID_REACH 7.3     /* deviations: beyond lies 3e-13 of a normal's mass */
#define GRID_SPACING 0.8   /* of a step's tilted deviation: the trapezoid rule's error is 2 exp(-2 pi^2/0.8^2) */
#define WIDEST_SPACING 0.3 /* the same for exp(-e^y), whose strip of pi/2 gives exp(-pi^2/0.3) */
#define MOST_NODES 1024    /* on a side. Past this, or the next two, the general passes are quicker or leaner */
#define MOST_PRODUCTS 6e4  /* a date */
#define MOST_STORED 2.5e5
#define FAINT_RISK 1e-4    /* below this, or with little variance, by_kappa is a difference of nearly equal numbers */
#define AT_ONCE 6          /* outputs of a product */

typedef struct {
    vd variance, y, pull, offset; /* the saddle path; w_i; for Newton's step */
    vd damping;                   /* 1/(1 + v_i k_i), where k_i is the second derivative of kappa D from date i on */
    vd paid, low, high, band;     /* on the path; the lane's own reach on the grid, and of a step, in nodes */
    int first, last, taps;        /* the widest of those over the lanes */
    vd *tap, *weight, *mean, *square;
} tranche;

/* Newton's method on a tridiagonal system, by a sweep back and a sweep forward. The equations are convex, so from
 * y = 0 it falls to the root without overshooting. Returns the lanes that did not get there. */
INLINE vm find_saddle(tranche *t, int dates, const double *payment, vd kappa, vm moving) {
    for (int iteration = 0;; iteration++) {
        vd stiffness = ZERO, offset = ZERO;
        for (int i = dates - 1; i >= 0; i--) {
            t[i].paid = v_load(payment + i * LP_PAD) * e_value(v_exp_falling(t[i].y));
            stiffness += t[i].pull = kappa * t[i].paid;
            t[i].offset = v_fma(t[i].pull, 1 - t[i].y, offset);
            t[i].damping = 1 / v_fma(t[i].variance, stiffness, ONE);
            stiffness *= t[i].damping;
            offset = t[i].offset * t[i].damping;
        }
        if (!m_any(moving) || iteration == 300) return moving;
        vd y = ZERO, moved = ZERO;
        for (int i = 0; i < dates; i++) {
            y = v_fma(-t[i].variance, t[i].offset, y) * t[i].damping;
            moved = v_max(moved, v_abs(y - t[i].y));
            t[i].y = v_select(moving, y, t[i].y);
        }
        moving &= v_lt(v_set(3e-8), moved); /* the next step would be half the square of this one */
    }
}

/* out[j] = sum over k of tap[|k|] in[j + k], for j from first to last and a little beyond. `in` is zero outside from
 * `low` to `high`, and is cleared here as far as it is read. */
static void convolve(vd *out, int first, int last, vd *in, int low, int high, const vd *tap, int taps) {
    for (int j = 1; j < AT_ONCE; j++) in[low - j] = in[high + j] = ZERO;
    for (int j = first; j <= last; j += AT_ONCE) {
        vd sums[AT_ONCE] = {0};
        int from = low - j - (AT_ONCE - 1), to = high - j;
        for (int k = from > -taps ? from : -taps; k <= (to < taps ? to : taps); k++) {
#pragma GCC unroll 8
            for (int r = 0; r < AT_ONCE; r++) sums[r] = v_fma(tap[k], in[j + k + r], sums[r]);
        }
        for (int r = 0; r < AT_ONCE; r++) out[j + r] = sums[r];
    }
}

/* Chooses each lane's spacing and reaches, and adds to `declined` the lanes for which the grid would be too large. */
INLINE vd plan_grid(tranche *t, int dates, int wanted, vm *declined) {
    vd least = v_set(1e10), total = ZERO, products = ZERO, stored = ZERO, before = ONE;
    for (int i = 0; i < dates; i++)
        least = v_select(v_lt(ZERO, t[i].variance), v_min(least, t[i].variance * t[i].damping), least);
    vd density = v_sqrt(1 / (GRID_SPACING * GRID_SPACING * least) + 1 / (WIDEST_SPACING * WIDEST_SPACING));
    for (int i = 0; i < dates; i++) {
        total += t[i].variance;
        vd reach = GRID_REACH * v_sqrt(total);
        t[i].low = v_nearest(reach * density);
        t[i].high = v_nearest(v_fma(total, v_set(2), reach) * density); /* the mean of e^2y has its mass at 2 V */
        t[i].band = v_nearest(v_fma(t[i].variance, v_set(2), GRID_REACH * v_sqrt(t[i].variance)) * density);
        products = v_fma(before, 2 * t[i].band, products);
        stored += before = t[i].low + t[i].high + 1;
    }
    vm fits = v_le(t[dates - 1].high, v_set(MOST_NODES)) & v_le(products, v_set(MOST_PRODUCTS * dates));
    if (wanted == LP_WANT_GREEKS) fits &= v_le(stored, v_set(MOST_STORED));
    *declined |= (vm)~(fits & v_le(total, v_set(SOUND_VARIANCE)));
    vm kept = (vm)~*declined;
    for (int i = 0; i < dates; i++) {
        t[i].first = -(int)v_largest(v_keep(kept, t[i].low));
        t[i].last = (int)v_largest(v_keep(kept, t[i].high));
        t[i].taps = (int)v_largest(v_keep(kept, t[i].band));
    }
    return 1 / density;
}

/* The density of a step at each node, times `scale`. With no variance it is 1 at the middle. */
INLINE void set_taps(tranche *t, vd spacing, vd scale) {
    vm moves = v_lt(ZERO, t->variance);
    vd step = v_keep(moves, spacing / v_sqrt(t->variance)), fall = -0.5 * step * step;
    t->tap[0] = scale * v_select(moves, step * INV_SQRT_2PI, ONE);
    for (int k = 1; k <= t->taps; k++) {
        vd density = t->tap[0] * e_value(v_exp_quick(v_at_least(fall * (double)(k * k), -100)));
        t->tap[k] = t->tap[-k] = v_keep(v_le(v_set(k), t->band), density);
    }
}

INLINE vd *carve_line(lp_scratch *room, int first, int last) {
    vd *line = TAKE(room, vd, last - first + 2 * AT_ONCE);
    return room->left < 0 ? line : line + AT_ONCE - first;
}

INLINE int price_lanes(lp_tranches *job, int lane, int wanted, lp_scratch room) {
    int dates = job->dates;
    tranche *t = TAKE(&room, tranche, dates);
    if (room.left < 0) return LP_NO_ROOM;
    vd size = ZERO, total = ZERO;
    vm declined = M_NONE;
    for (int i = 0; i < dates; i++) {
        vd payment = v_load(job->payment + i * LP_PAD + lane);
        total += t[i].variance = v_load(job->variance + i * LP_PAD + lane);
        t[i].y = ZERO;
        size += payment;
        declined |= v_lt(payment, ZERO);
    }
    vd kappa = v_max(LEAST_RISK / size, v_load(job->kappa + lane)), risk = kappa * size;
    declined |= (vm)~(v_le(v_set(1e-100), size) & v_le(size, v_set(1e100)) & v_le(risk, v_set(1e100)));
    if (wanted == LP_WANT_GREEKS) declined |= v_lt(risk * v_at_most(1e3 * total, 1), v_set(FAINT_RISK));
    declined |= find_saddle(t, dates, job->payment + lane, kappa, (vm)~declined);
    vd spacing = plan_grid(t, dates, wanted, &declined);
    v_store(job->declined + lane, v_keep(declined, ONE));
    if (!m_any((vm)~declined)) return LP_SOUND;

    /* By Jensen, ln M is at least minus this. Where it is small a lane carries 1 - M, which keeps its digits. */
    vd charge = total = ZERO;
    for (int i = 0; i < dates; i++) charge = v_fma(t[i].pull, v_expm1(0.5 * (total += t[i].variance)), charge);
    vm low_risk = v_lt(charge, v_set(0.5));
    vd is_low_risk = v_keep(low_risk, ONE), sign = 1 - 2 * is_low_risk;

    int first = t[dates - 1].first, last = t[dates - 1].last, most_taps = 0;
    for (int i = 0; i < dates; i++) most_taps = t[i].taps > most_taps ? t[i].taps : most_taps;
    vd *lines[6], *shared_taps = carve_line(&room, -most_taps, most_taps);
    for (int k = 0; k < LENGTH(lines); k++) lines[k] = carve_line(&room, first, last);
    vd *spot = lines[0], *excess = lines[1], *carried = lines[2], *weighted = lines[3];
    vd *later = lines[4], *weighted_later = lines[5]; /* as `carried`, with what is still to be paid as a factor */
    for (tranche *d = t; d < t + dates; d++) {
        d->tap = wanted == LP_WANT_GREEKS ? carve_line(&room, -d->taps, d->taps) : shared_taps;
        if (wanted < LP_WANT_GREEKS) continue;
        d->weight = carve_line(&room, d->first, d->last);
        d->mean = carve_line(&room, d->first, d->last);
        d->square = carve_line(&room, d->first, d->last);
    }
    if (room.left < 0) return LP_NO_ROOM;
    for (int j = first; j <= last; j++) {
        vd y = v_at_most(spacing * (double)j, 200), growth = v_expm1(y);
        spot[j] = 1 + growth, excess[j] = growth - y, carried[j] = 1 - is_low_risk, later[j] = ZERO;
    }

    vd deterministic = ZERO, left = ZERO, log_scale = ZERO;
    for (int i = dates - 1; i >= 0; i--) {
        tranche *d = t + i;
        if (lp_is_stopped(room.watch, (d->last - d->first) * (5.0 + d->taps))) return LP_NO_ROOM;
        left += d->paid;
        deterministic += v_fma(0.5 * kappa * d->variance * left, left, d->paid);
        /* Laplace's factor is taken out of each step, so that M cannot underflow. */
        vd damping = v_select(low_risk, ONE, d->damping), fall = -d->pull, low = -d->low, high = d->high;
        log_scale = v_fma(v_log(damping), v_set(0.5), log_scale);
        set_taps(d, spacing, 1 / v_sqrt(damping));
        vd node = v_set(d->first);
        for (int j = d->first; j <= d->last; j++, node += 1) {
            vm inside = v_le(low, node) & v_le(node, high);
            exponential e = v_exp_quick(v_at_least(fall * excess[j], -60));
            vd weight = e_value(e);
            weighted[j] = v_keep(inside, v_fma(weight, carried[j], -v_keep(low_risk, e_less(e, ONE))));
            if (wanted == LP_WANT_PRICE) continue;
            weight = v_keep(inside & v_lt(v_set(-60), fall * excess[j]), weight);
            vd mean = weight * spot[j] * v_fma(sign, carried[j], is_low_risk), own = d->paid * mean;
            weighted_later[j] = v_fma(weight, later[j], own);
            if (wanted == LP_WANT_DELTA) continue;
            d->weight[j] = weight, d->mean[j] = mean, d->square[j] = spot[j] * (2 * weighted_later[j] - own);
        }
        int from = i ? d[-1].first : 0, to = i ? d[-1].last : 0;
        convolve(carried, from, to, weighted, d->first, d->last, d->tap, d->taps);
        if (wanted > LP_WANT_PRICE) convolve(later, from, to, weighted_later, d->first, d->last, d->tap, d->taps);
    }
    vd whole = v_fma(sign, carried[0], is_low_risk);
    vd log = v_select(low_risk, v_log1p(-carried[0]), v_log(whole) + log_scale);
    vd value = deterministic - log / kappa, slope = later[0] / whole;
    v_store(job->value + lane, value);
    v_store(job->slope + lane, slope);
    v_store(job->by_kappa + lane, (slope - value) / kappa);
    if (wanted < LP_WANT_GREEKS) return LP_SOUND;

    weighted[0] = 1 / whole;
    for (int i = 0; i < dates; i++) {
        const tranche *d = t + i;
        convolve(carried, d->first, d->last, weighted, i ? d[-1].first : 0, i ? d[-1].last : 0, d->tap, d->taps);
        vd mean = ZERO, square = ZERO;
        for (int j = d->first; j <= d->last; j++) {
            mean = v_fma(carried[j], d->mean[j], mean);
            square = v_fma(carried[j], d->square[j], square);
            weighted[j] = carried[j] * d->weight[j];
        }
        v_store(job->mean + i * LP_PAD + lane, mean * v_exp(d->y));
        v_store(job->square + i * LP_PAD + lane, square * d->paid);
    }
    return LP_SOUND;
}

static int price_tranches(lp_tranches *job, lp_scratch room) {
    for (int lane = 0; lane < job->lanes; lane += LANES) {
        int status = job->wanted == LP_WANT_PRICE   ? price_lanes(job, lane, LP_WANT_PRICE, room)
                     : job->wanted == LP_WANT_DELTA ? price_lanes(job, lane, LP_WANT_DELTA, room)
                                                    : price_lanes(job, lane, LP_WANT_GREEKS, room);
        if (status) return status;
    }
    return LP_SOUND;
}
