/* Long stock along paths, where each path may have its own market: a short way to c and its slope, for modest risks.
 *
 * With no strikes, u_i(y) = e^y (payment_i + g_i(y)), where g_i = c_i e^-y is nearly flat. One polynomial holds
 * it, and a step back is a Gauss-Hermite rule. A position or a place that this cannot serve is left as NaN. */
#pragma once
#include "stages.h"

#define MOST_DEVIATION 0.6  /* of a step */
#define MOST_CURVATURE 0.25 /* of the exponent over one deviation, at a place; four times that at a series' node */

/* The positive nodes of the rule of 8 points for a standard normal, and their weights. */
static const double HERMITE_NODES[] = {0.5390798113513751, 1.636519042435108, 2.8024858612875416, 4.1445471861258945};
static const double HERMITE_WEIGHTS[] = {
    0.3730122576790773, 0.117239907661759, 0.009635220120788256, 0.0001126145383753676};

/* u e^-y and u' e^-y just before a date, in powers of a t that runs over [low, high], which take half the time of a
 * Chebyshev series; and the kappa of the period that ends there. */
typedef struct {
    double low, high, value[LP_TERMS], slope[LP_TERMS];
    double lowest_place, kappa, least_kappa;
} stock_date;

typedef struct { vd value, slope; } stock_value;

INLINE stock_value stock_at(const stock_date *d, vd y) {
    vd t = chebyshev_place(d->low, d->high, y), growth = e_value(v_exp_quick(y));
    return (stock_value){growth * LONG_POLYNOMIAL(t, d->value), growth * LONG_POLYNOMIAL(t, d->slope)};
}

/* c(x) and c'(x), a step of the deviation sigma before a date. The exponent -kappa u(x + sigma z) - z^2/2 has the slope
 * -b = -kappa sigma u'(x) at z = 0, and since u'' is about u' its curvature is 1 + a, with a = b sigma. So its peak is
 * near m = -b/(1 + a), and the rule is moved there. With y_j = x + sigma (m + z_j),
 *
 *     e_j = exp(-kappa (u(y_j) - u(x)) - m z_j - m^2/2) - 1,    E = sum of w_j e_j,
 *     c = u(x) - ln(1 + E)/kappa,    c' = sum of w_j (1 + e_j) u'(y_j)/(1 + E).
 *
 * Every e_j is of the order kappa, so no digits are lost as that falls to zero. The peak is missed by about a b/2
 * deviations. A lane is NaN where that passes 1, or a passes `most_curvature`. */
INLINE stock_value hermite_step(const stock_date *d, vd x, vd sigma, vd kappa, double most_curvature) {
    stock_value here = stock_at(d, x);
    vd b = kappa * sigma * here.slope, a = b * sigma;
    vm serves = v_le(a, v_set(most_curvature)) & v_le(a * b, v_set(8 * most_curvature)) & v_le(b, v_set(20));
    vd m = v_keep(serves, -b / (1 + a)), excess = ZERO, slope = ZERO;
#pragma GCC unroll 8
    for (int j = 0; j < 2 * LENGTH(HERMITE_NODES); j++) {
        double z = j % 2 ? HERMITE_NODES[j / 2] : -HERMITE_NODES[j / 2], weight = HERMITE_WEIGHTS[j / 2];
        stock_value there = stock_at(d, v_fma(sigma, m + z, x));
        vd exponent = v_fma(here.value - there.value, kappa, -m * v_fma(m, v_set(0.5), v_set(z)));
        vd e = weight * e_less(v_exp_quick(v_clamp(exponent, v_set(-600), v_set(600))), ONE);
        excess += e, slope = v_fma(e + weight, there.slope, slope);
    }
    vd spoilt = v_keep((vm)~serves, v_set(__builtin_nan("")));
    return (stock_value){here.value - v_log1p(excess) / kappa + spoilt, slope / (1 + excess) + spoilt};
}

/* Fits the dates from the last back to `first`, while they converge, and returns the earliest that did. A series covers
 * four deviations of the walk so far and two of the whole. To the left, where prices crash, it covers half as much
 * again, and then ln(1 + kappa size V), which is beyond the saddle path. */
static int fit_stock(const lp_stock *job, stock_date *dates) {
    double size = 0, total = 0, most_kappa = 0;
    for (int i = 0; i < job->dates; i++) {
        if (!(job->payment[i] >= 0 && job->variance[i] <= MOST_DEVIATION * MOST_DEVIATION)) return job->dates;
        size += job->payment[i], total += job->variance[i], most_kappa = larger(most_kappa, job->kappa[i]);
    }
    if (!(1e-100 <= size && size <= 1e100 && total <= SOUND_VARIANCE)) return job->dates;
    double so_far = 0, stock_left = 0;
    for (int i = 0; i < job->dates; i++) {
        so_far += job->variance[i];
        if (i < job->first) continue;
        dates[i].high = 4 * root(so_far) + 2 * larger(root(total), 0.01);
        dates[i].lowest_place = -1.5 * dates[i].high;
        dates[i].low = dates[i].lowest_place - v_log_rough(v_set(smaller(1 + most_kappa * size * so_far, 1e10)))[0];
        dates[i].least_kappa = LEAST_RISK / size;
        dates[i].kappa = larger(dates[i].least_kappa, job->kappa[i]);
    }
    for (int i = job->dates - 1; i >= job->first; i--) {
        stock_date *d = dates + i;
        double ratios[LP_TERMS] = {0}, series[LP_TERMS];
        for (int j = 0; j < LP_TERMS && i + 1 < job->dates; j += LANES) {
            vd y = v_fma(v_load(job->rule->nodes + j) + 1, v_set((d->high - d->low) / 2), v_set(d->low));
            vd sigma = v_set(root(job->variance[i + 1]));
            vd later = hermite_step(d + 1, y, sigma, v_set(d[1].kappa), 4 * MOST_CURVATURE).value;
            v_store(ratios + j, later * e_value(v_exp_quick(-y)));
        }
        chebyshev_fit(job->rule->fit, ratios, series);
        double error = magnitude(series[LP_TERMS - 1]) + magnitude(series[LP_TERMS - 2]);
        if (!(error <= job->tolerance * stock_left)) return i + 1;
        stock_left += job->payment[i];
        chebyshev_fit(job->rule->fit_powers, ratios, d->value);
        d->value[0] += job->payment[i];
        double per_y = 2 / (d->high - d->low);
        for (int k = 0; k < LP_TERMS; k++)
            d->slope[k] = d->value[k] + (k + 1 < LP_TERMS ? (k + 1) * per_y * d->value[k + 1] : 0);
    }
    return job->first;
}

static int follow_stock(const lp_stock *job, const lp_places *places, int is_new, lp_scratch room) {
    int *earliest = TAKE(&room, int, 1);
    stock_date *dates = TAKE(&room, stock_date, job->dates);
    if (!dates) return LP_NO_ROOM;
    if (is_new) *earliest = fit_stock(job, dates);
    for (int64_t i = 0, count; i < places->count; i += count) {
        vd x, sigma, kappa, unserved = v_set(__builtin_nan(""));
        count = gather_places(places, i, &x, &sigma, &kappa);
        stock_value c = {unserved, unserved};
        if (places->date[i] >= *earliest) {
            const stock_date *d = dates + places->date[i];
            kappa = places->kappa ? v_at_least(kappa, d->least_kappa) : v_set(d->kappa);
            vm inside = v_le(v_set(d->lowest_place), x - 2 * sigma) & v_le(x + 2 * sigma, v_set(d->high));
            inside &= v_le(sigma, v_set(MOST_DEVIATION));
            c = hermite_step(d, v_keep(inside, x), v_keep(inside, sigma), kappa, MOST_CURVATURE);
            c = (stock_value){v_select(inside, c.value, unserved), v_select(inside, c.slope, unserved)};
        }
        for (int lane = 0; lane < count; lane++)
            places->value[i + lane] = c.value[lane], places->slope[i + lane] = c.slope[lane];
    }
    return LP_SOUND;
}
