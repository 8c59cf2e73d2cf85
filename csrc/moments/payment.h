/* One payment as a function of one standard normal x: its mean, and its series in Hermite's polynomials.
 *
 * x is the standardised logarithm of the fixings' geometric mean, in which each is weighted by its forward F. If a
 * fixing's logarithm has the covariance c with x, then given x the price has the mean
 *
 *     m(x) = sum of F e^(c x - c^2/2).
 *
 * For one spot that is the price itself. For an average, what x leaves unexplained is about vol^2 window / 100 of its
 * variance. The mean takes that in to second order. The series is that of the payoff at m(x). */
#pragma once
#include <math.h>
#include <stdlib.h>

#include "moments.h"
#include "vmath.h"

#define EACH_VECTOR(k, count) for (int64_t k = 0; k < (count); k += LANES)

typedef struct { double x, strike, kink, jump; } knot; /* m(x) = strike */

typedef struct {
    int64_t count, knots;
    double *terms[LP_FIXING_TERMS], *c; /* padded with forwards of 0 */
    knot *knot;                         /* in order, and only those within reach */
    double slope, cash;                 /* below them all */
    double forward, deviation;          /* of the price, and of the geometric mean's logarithm */
    double mean;                        /* of the payoff at m(x) */
    int order;
    double *series, tail;               /* [order + 1], from the sum of their squares; and that of all later terms */
    double *weight_from, *memory_from;  /* see variance.h */
} payment;

INLINE double bell(double x) { return exp(-0.5 * x * x) * INV_SQRT_2PI; }
INLINE double normal(double x) { return 0.5 * erfc(-x * 0x1.6a09e667f3bcdp-1); }

INLINE vd v_normal(vd x) {
    vd tail = v_scaled_tail(v_abs(x)) * v_exp(-0.5 * x * x);
    return v_select(v_lt(x, ZERO), tail, 1 - tail);
}

/* G, over a length of time. */
INLINE vd v_memory(double reversion, vd length) { return reversion ? v_expm1(-reversion * length) / -reversion : length; }
INLINE double memory(double reversion, double length) { return reversion ? expm1(-reversion * length) / -reversion : length; }

INLINE int64_t padded_count(const payment *p) { return (p->count + LANES - 1) / LANES * LANES; }

/* The terms of m(x). */
INLINE vd parts_at(const payment *p, int64_t k, double x) {
    vd c = v_load(p->c + k);
    return v_load(p->terms[LP_FORWARD] + k) * v_exp(c * (x - 0.5 * c));
}

/* Sets c. Two parts of m(x), times their entry of `unexplained`, are their fixings' covariance given x.
 * Returns 0 if some fixing falls as x rises, so that m need not rise. */
static int condition(payment *p, double reversion, double *unexplained) {
    const double *when = p->terms[LP_WHEN], *own = p->terms[LP_VARIANCE], *slope = p->terms[LP_COVARIANCE_SLOPE];
    int64_t width = padded_count(p);
    double variance = 0;
    for (int64_t k = 0; k < p->count; k++) {
        vd sum = ZERO;
        EACH_VECTOR(l, p->count) {
            vd apart = v_load(when + l) - when[k], between = v_memory(reversion, v_abs(apart));
            vd covariance = v_select(v_lt(apart, ZERO), v_fma(v_load(slope + l), between, v_load(own + l)),
                                     own[k] + slope[k] * between);
            v_store(unexplained + k * width + l, covariance);
            sum = v_fma(covariance, v_load(p->terms[LP_FORWARD] + l), sum);
        }
        p->c[k] = v_sum(sum) / p->forward, variance += p->c[k] * p->terms[LP_FORWARD][k] / p->forward;
    }
    p->deviation = variance > 0 ? sqrt(variance) : 0;
    int rises = 1;
    for (int64_t k = 0; k < p->count; k++) {
        rises &= p->c[k] >= -1e-3 * variance;
        p->c[k] = variance > 0 && p->c[k] > 0 ? p->c[k] / p->deviation : 0;
    }
    for (int64_t k = 0; k < p->count; k++) EACH_VECTOR(l, p->count) {
        double *entry = unexplained + k * width + l;
        v_store(entry, v_expm1(v_load(entry) - p->c[k] * v_load(p->c + l)));
    }
    return rises;
}

/* Where m(x) = strike, or an infinity beyond `reach`. ln m is convex, so Newton's method cannot fail. */
static double crossing(const payment *p, double strike, double reach) {
    if (!(p->deviation > 0 && strike > 0)) return strike < p->forward ? -INFINITY : INFINITY;
    double x = log(strike / p->forward) / p->deviation + p->deviation / 2;
    for (int round = 0; p->count > 1 && round < 100; round++) {
        x = fmax(fmin(x, reach), -reach);
        vd level = ZERO, rise = ZERO;
        EACH_VECTOR(k, p->count) {
            vd parts = parts_at(p, k, x);
            level += parts, rise = v_fma(parts, v_load(p->c + k), rise);
        }
        double step = log(strike / v_sum(level)) * v_sum(level) / v_sum(rise);
        int leaves = fabs(x) == reach && step * x > 0;
        x += step;
        if (leaves || !(fabs(step) > 1e-7)) break;
    }
    return fabs(x) < reach ? x : x * INFINITY;
}

static int by_strike(const void *first, const void *second) {
    double one = ((const knot *)first)->strike, other = ((const knot *)second)->strike;
    return (one > other) - (one < other);
}

static double reach_of(const payment *p) {
    double largest = 0;
    for (int64_t k = 0; k < p->count; k++) largest = fmax(largest, p->c[k]);
    return fmin(12 + 2 * largest, 37);
}

/* Finds each knot's x. One that the price is sure to pass joins the line below the others. */
static void place_knots(payment *p) {
    double reach = reach_of(p);
    int64_t kept = 0;
    qsort(p->knot, (size_t)p->knots, sizeof(knot), by_strike);
    for (knot *each = p->knot; each < p->knot + p->knots; each++) {
        each->x = each->kink || each->jump ? crossing(p, each->strike, reach) : INFINITY;
        if (each->x == -INFINITY) p->slope += each->kink, p->cash += each->jump - each->kink * each->strike;
        else if (each->x != INFINITY) p->knot[kept++] = *each;
    }
    p->knots = kept;
}

/* The variance of the price given x. It leaves the terms of m(x) in `parts`, and each one's share of it in `shares`. */
static double unexplained_at(const payment *p, const double *unexplained, double x, double *parts, double *shares) {
    int64_t width = padded_count(p);
    vd variance = ZERO;
    EACH_VECTOR(k, p->count) v_store(parts + k, parts_at(p, k, x));
    EACH_VECTOR(k, p->count) {
        vd sum = ZERO;
        for (int64_t l = 0; l < p->count; l++) sum = v_fma(v_load(unexplained + l * width + k), v_set(parts[l]), sum);
        v_store(shares + k, sum * v_load(parts + k)), variance += v_load(shares + k);
    }
    return v_sum(variance);
}

INLINE double with_loadings(const payment *p, const double *values) {
    vd sum = ZERO;
    EACH_VECTOR(k, p->count) sum = v_fma(v_load(values + k), v_load(p->c + k), sum);
    return v_sum(sum);
}

/* What the unexplained variance v adds to so many calls that are struck at m(x): v bell(x) / (2 m'(x)) each.
 * Its derivatives by each ln(forward) at a fixed strike are added to `by_fixing`. `work` has room for two rows. */
static double second_order(const payment *p, const double *unexplained, double x, double calls, double *by_fixing,
                           double *work) {
    double *parts = work, *shares = work + padded_count(p);
    double variance = unexplained_at(p, unexplained, x, parts, shares), rise = with_loadings(p, parts), bend = 0;
    for (int64_t k = 0; k < p->count; k++) bend += parts[k] * p->c[k] * p->c[k];
    double density = calls * bell(x) / rise, gain = variance * density / 2;
    double by_x = density * with_loadings(p, shares) - gain * (x + bend / rise);
    EACH_VECTOR(k, p->count) {
        vd through_m = v_load(parts + k) * (gain * v_load(p->c + k) + by_x) / rise;
        v_store(by_fixing + k, v_load(by_fixing + k) + density * v_load(shares + k) - through_m);
    }
    return gain;
}

/* Sets the payment's mean at m(x), and adds its whole mean and the derivatives to `out`. `work` has three rows.
 * A knot is worth Black's formula, sum of F Phi(c - x) - strike Phi(-x). */
static void add_mean(payment *p, const double *unexplained, double *work, double *out, lp_watch *watch) {
    const double *forwards = p->terms[LP_FORWARD];
    double *by_fixing = work, gain = 0;
    work += padded_count(p);
    p->mean = p->cash + p->slope * p->forward;
    EACH_VECTOR(k, p->count) v_store(by_fixing + k, p->slope * v_load(forwards + k));
    for (const knot *each = p->knot; each < p->knot + p->knots; each++) {
        double x = each->x, rise = 0;
        if (each->jump) EACH_VECTOR(k, p->count) rise += v_sum(parts_at(p, k, x) * v_load(p->c + k));
        vd above = ZERO;
        EACH_VECTOR(k, p->count) {
            vd own = v_load(forwards + k) * v_normal(v_load(p->c + k) - x), slope = each->kink * own;
            if (each->jump) slope += each->jump * bell(x) / rise * parts_at(p, k, x);
            above += own, v_store(by_fixing + k, v_load(by_fixing + k) + slope);
        }
        p->mean += each->kink * v_sum(above) + (each->jump - each->kink * each->strike) * normal(-x);
        if (p->count == 1 || fabs(x) > 8 || lp_is_stopped(watch, (double)(p->count * p->count))) continue;
        gain += second_order(p, unexplained, x, each->kink, by_fixing, work);
        for (int side = -1; each->jump && side <= 1; side += 2) /* a jump is a narrow spread of calls */
            gain += second_order(p, unexplained, x + side * 0.01, -side * each->jump / (0.02 * rise), by_fixing, work);
    }
    out[LP_MEAN] += p->mean + gain;
    for (int64_t k = 0; k < p->count; k++) {
        out[LP_D_LOG_SPOT] += by_fixing[k] * p->terms[LP_BY_SPOT][k];
        out[LP_D_GAP] += by_fixing[k] * p->terms[LP_BY_GAP][k];
    }
}

/* The variance of the payoff at m(x). Its square is a quadratic in m between knots, and the mean of m^2 above x is the
 * sum over pairs of F F' e^(c c') Phi(c + c' - x). */
static double whole_variance(const payment *p, lp_watch *watch) {
    const double *forwards = p->terms[LP_FORWARD];
    double constant = 0, slope = 0, variance = 0;
    for (int64_t at = -1; at < p->knots && !lp_is_stopped(watch, 4. * (double)(p->count * p->count)); at++) {
        knot each = at < 0 ? (knot){-100, 0, p->slope, p->cash - p->mean} : p->knot[at];
        double next_constant = constant + each.jump - each.kink * each.strike, next_slope = slope + each.kink;
        vd first = ZERO, second = ZERO;
        EACH_VECTOR(k, p->count) {
            vd c = v_load(p->c + k), forward = v_load(forwards + k), sum = ZERO;
            for (int64_t l = 0; l < p->count; l++) sum += forwards[l] * v_exp(c * p->c[l]) * v_normal(c + (p->c[l] - each.x));
            first += forward * v_normal(c - each.x), second += forward * sum;
        }
        variance += (next_constant - constant) * (next_constant + constant) * normal(-each.x) +
                    2 * (next_constant * next_slope - constant * slope) * v_sum(first) +
                    each.kink * (next_slope + slope) * v_sum(second);
        constant = next_constant, slope = next_slope;
    }
    return variance;
}

/* The payoff's coefficients on the orthonormal polynomials H(n), up to `order` if it has knots. By parts, the n-th is
 * E[payoff' H(n - 1)] / sqrt(n). For each fixing, I(n) = E[F e^(c x - c^2/2) (the payoff's slope) H(n)] obeys
 *
 *     sqrt(n) I(n) = c I(n - 1) + sum over knots of kink (that fixing's part of m) bell H(n - 1). */
static int expand(payment *p, int order, lp_scratch *kept) {
    double reach = reach_of(p), largest = (reach - 12) / 2, squares = 0;
    p->order = p->knots ? order : (int)(largest * (largest + 10)) + 9;
    p->series = TAKE(kept, double, p->order + 1);
    lp_scratch scratch = *kept;
    int64_t width = padded_count(p);
    double *integrals = TAKE(&scratch, double, width), *parts = TAKE(&scratch, double, width * p->knots);
    double *latest = TAKE(&scratch, double, p->knots), *before = TAKE(&scratch, double, p->knots); /* bell H */
    if (scratch.left < 0) return 0;
    for (int64_t j = 0; j < p->knots; j++) latest[j] = bell(p->knot[j].x), before[j] = 0;
    EACH_VECTOR(k, p->count) {
        vd slope = v_set(p->slope);
        for (int64_t j = 0; j < p->knots; j++) {
            slope += p->knot[j].kink * v_normal(v_load(p->c + k) - p->knot[j].x);
            v_store(parts + j * width + k, p->knot[j].kink * parts_at(p, k, p->knot[j].x));
        }
        v_store(integrals + k, slope * v_load(p->terms[LP_FORWARD] + k));
    }
    double last_root = 0;
    for (int n = 1; n <= p->order; n++) {
        if (lp_is_stopped(scratch.watch, (double)(width * p->knots))) return 0;
        double root = sqrt(n), inverse = 1 / root, jumps = 0;
        vd smooth = ZERO;
        EACH_VECTOR(k, p->count) {
            vd sum = v_load(p->c + k) * v_load(integrals + k);
            smooth += sum;
            for (int64_t j = 0; j < p->knots; j++) sum = v_fma(v_load(parts + j * width + k), v_set(latest[j]), sum);
            v_store(integrals + k, sum * inverse);
        }
        for (int64_t j = 0; j < p->knots; j++) {
            double next = (p->knot[j].x * latest[j] - last_root * before[j]) * inverse;
            jumps += p->knot[j].jump * latest[j], before[j] = latest[j], latest[j] = next;
        }
        p->series[n] = (v_sum(smooth) + jumps) * inverse, squares += p->series[n] * p->series[n], last_root = root;
    }
    p->series[0] = squares;
    p->tail = p->knots ? fmax(whole_variance(p, scratch.watch) - squares, 0) : 0;
    return 1;
}
