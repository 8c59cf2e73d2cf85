/* The law of the sum of the fixings.
 *
 * Let X_g be the logarithm of the sum of weight * M over fixing g and all later ones, over M at the fixing before.
 * It is independent of the past, and from the last fixing backwards
 *
 *     X_g = ln(weight_g + e^(X_(g+1))) + N(-v_g/2, v_g),
 *
 * with v_g the variance of the step. A trapezoid rule in X_(g+1) makes the first term a set of atoms, and X_g a mixture
 * of normals. Everything is held in logarithms, since a large risk aversion is decided far out in the tails. */
#pragma once
#include <math.h>

#include "average.h"
#include "chebyshev.h"
#include "extremes.h"
#include "vmath.h"

#define BAND 38.0      /* terms this far below the largest, in logarithm, are left out of a sum */
#define UNSEEN 32.0    /* and so is mass this far below what decides the price */
#define MARGIN 14.0    /* atoms reach this much deeper than the density that is read from them */
#define SPACING 0.7    /* in deviations: the trapezoid rule then misses a normal by 2 e^(-2 pi^2/0.49) = 6e-18 */
#define SAME_FIXING 1e-9     /* a step with less than this share of the later variance has none */
#define LEAST_VARIANCE 1e-18 /* nor has one below this */
#define MOST_TERMS 2e9       /* in one step: about a second */

/* Fixings with no variance between them, and the atoms of ln(weight + e^X) for the X of the group after. */
typedef struct {
    int64_t head;             /* the number of its first fixing */
    double weight, variance;  /* the variance is of the step that leads to it */
    double smoothness;        /* the variance of the sharpest feature of the atoms' law */
    int64_t count;
    double start, spacing;    /* of the grid in the next group's X */
    double *centres, *log_masses, heaviest;
} group;

typedef struct { int64_t groups, first; group *group; } law; /* no date needs a group before `first` */

/* A date's view of what is to come: `certain` times the spot is as good as fixed, and the rest is a group's atoms,
 * mixed with the variance that is left until that group. `next` is NULL if there is no rest. */
typedef struct { double certain, variance; group *next; } view;

INLINE int is_a_step(const lp_average *a, int64_t fixing, double elapsed) {
    double later = a->variances[a->fixings - 1] - a->variances[fixing];
    return a->variances[fixing] - elapsed > larger(SAME_FIXING * later, LEAST_VARIANCE);
}

static view view_from(const lp_average *a, const law *l, int64_t date) {
    view v = {0, 0, NULL};
    int64_t fixing = a->pending[date], g = 0;
    for (int64_t high = l->groups; g < high;) {
        int64_t middle = (g + high) / 2;
        if (l->group[middle].head < fixing) g = middle + 1;
        else high = middle;
    }
    while (g < l->groups && !is_a_step(a, l->group[g].head, a->elapsed[date])) g++;
    for (; fixing < (g < l->groups ? l->group[g].head : a->fixings); fixing++) v.certain += a->weights[fixing];
    if (g < l->groups) v.next = l->group + g, v.variance = a->variances[fixing] - a->elapsed[date];
    return v;
}

static int make_groups(const lp_average *a, law *l, lp_scratch *room) {
    if (!(l->group = TAKE(room, group, a->fixings))) return 0;
    l->groups = 0;
    double elapsed = 0;
    for (int64_t i = 0; i < a->fixings; i++) {
        if (!i || is_a_step(a, i, elapsed)) {
            double variance = a->variances[i] - elapsed;
            l->group[l->groups++] = (group){.head = i, .variance = variance};
            elapsed = a->variances[i];
        }
        l->group[l->groups - 1].weight += a->weights[i];
    }
    l->first = l->groups;
    for (int64_t date = 0; date < a->dates; date++) {
        view v = view_from(a, l, date);
        if (v.next && v.next - l->group < l->first) l->first = v.next - l->group;
    }
    return 1;
}

/* The atoms that matter to a vector of x, and the largest term among them. */
typedef struct { int64_t low, high; vd shifted, top; double precision; } band;

/* ln(mass_j) - (x + v/2 - centre_j)^2/(2v) */
INLINE vd term(const group *g, const band *b, int64_t j) {
    vd gap = b->shifted - g->centres[j];
    return v_fma(gap * b->precision, gap, v_set(g->log_masses[j]));
}

INLINE int matters(const group *g, const band *b, int64_t j) { return m_any(v_le(b->top - BAND, term(g, b, j))); }

/* The band moves right as x does, so `low` may be that of any smaller x. Past the atom at x itself, terms that have
 * begun to fall only fall further. */
INLINE band find_band(const group *g, double variance, vd x, int64_t low) {
    band b = {low, low, x + variance / 2, v_set(-INFINITY), -0.5 / variance};
    double furthest = v_largest(b.shifted);
    for (; b.high < g->count; b.high++) {
        b.top = v_max(b.top, term(g, &b, b.high));
        if (g->centres[b.high] > furthest && !matters(g, &b, b.high)) break;
    }
    while (b.low + 1 < b.high && !matters(g, &b, b.low)) b.low++;
    while (b.low + 1 < b.high && !matters(g, &b, b.high - 1)) b.high--;
    return b;
}

INLINE vd relative_term(const group *g, const band *b, int64_t j) {
    return e_value(v_exp_quick(v_at_least(term(g, b, j) - b->top, -2 * BAND)));
}

INLINE vd band_sum(const group *g, const band *b) {
    vd sum = ZERO;
    for (int64_t j = b->low; j < b->high; j++) sum += relative_term(g, b, j);
    return sum;
}

/* The logarithm of the mixture's density, but for the normal's constant. `low` is as for find_band, and moves on. */
INLINE vd log_mixture(const group *g, double variance, vd x, int64_t *low, lp_watch *watch) {
    band b = find_band(g, variance, x, *low);
    lp_is_stopped(watch, 20 + 10.0 * (double)(b.high - *low));
    *low = b.low;
    return b.top + v_log(band_sum(g, &b));
}

/* The range of x in which some term lies within `depth` of the heaviest atom. */
static void extent(const group *g, double variance, double depth, double *low, double *high) {
    vd left = v_set(-INFINITY), right = left;
    for (int64_t j = 0; j < g->count; j += LANES) {
        vd height = v_load(g->log_masses + j) + (depth - g->heaviest), centre = v_load(g->centres + j) - variance / 2;
        vd reach = v_select(v_lt(height, ZERO), v_set(-INFINITY), v_sqrt(2 * variance * v_abs(height)));
        left = v_max(left, reach - centre), right = v_max(right, reach + centre);
    }
    *low = -v_largest(left), *high = v_largest(right);
}

INLINE vd grid_at(const group *g, int64_t j) {
    static const double lanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return v_fma(v_load(lanes) + (double)j, v_set(g->spacing), v_set(g->start));
}

/* A group's atoms from those of the group after, out to `reach` deviations, and fine enough to be mixed with a normal
 * of this variance. Masses are right up to a factor. */
static int make_atoms(group *g, const group *later, double variance, double reach, lp_scratch *room) {
    double high, log_weight = log(g->weight), sharpest = later->variance + later->smoothness;
    extent(later, later->variance, reach * reach / 2 + MARGIN, &g->start, &high);
    /* The logarithm of what the rule integrates is bent by the density, by the bend of ln(weight + e^x) times the
     * density's slope, and by the normal. The 16 keeps that function's poles, at +-i pi, over 12 nodes away. */
    double bend = 1 / sharpest + reach / sqrt(sharpest), least_slope = 1 / (1 + exp(log_weight - g->start));
    g->spacing = 1 / sqrt((bend + 1 / variance) / (SPACING * SPACING) + 16);
    g->smoothness = least_slope * least_slope / bend;
    double count = 8 * ceil(((high - g->start) / g->spacing + 1) / 8); /* whole vectors, at any width */
    if (count * smaller((double)later->count, 20 * sqrt(later->variance) / later->spacing) > MOST_TERMS) return 0;
    if (!(g->centres = TAKE(room, double, 2 * count))) return 0;
    g->count = (int64_t)count, g->log_masses = g->centres + g->count;
    vd heaviest = v_set(-INFINITY);
    for (int64_t j = 0, low = 0; j < g->count; j += LANES) {
        vd x = grid_at(g, j), log_mass = log_mixture(later, later->variance, x, &low, room->watch) - later->heaviest;
        vd lesser = e_value(v_exp_falling(-v_abs(x - log_weight)));
        v_store(g->centres + j, v_at_least(x, log_weight) + v_log1p(lesser));
        v_store(g->log_masses + j, log_mass);
        heaviest = v_max(heaviest, log_mass);
        if (room->watch->stopped) return 0;
    }
    g->heaviest = v_largest(heaviest);
    return 1;
}

static int make_law(law *l, double reach, lp_scratch *room) {
    if (l->first == l->groups) return 1;
    group *g = l->group + l->groups - 1; /* nothing follows the last, so it has one atom */
    if (!(g->centres = TAKE(room, double, 2 * LANES))) return 0;
    g->count = 1, g->spacing = 1, g->log_masses = g->centres + LANES;
    v_store(g->centres, v_set(log(g->weight)));
    v_store(g->log_masses, v_set(-INFINITY));
    g->log_masses[0] = 0;
    for (; g > l->group + l->first; g--)
        if (!make_atoms(g - 1, g, g[-1].variance, reach, room)) return 0;
    return 1;
}

/* A date part of the way through a step may need finer atoms than the step's own. A tenth more bend costs the
 * rule a factor of 40. */
static int atoms_for(const view *v, double reach, group *g, lp_scratch *room) {
    *g = *v->next;
    double more_bend = (1 / v->variance - 1 / g->variance) * g->spacing * g->spacing / (SPACING * SPACING);
    return g->count == 1 || more_bend < 0.1 || make_atoms(g, v->next + 1, v->variance, reach, room);
}

/* The roots of T_LP_TERMS, rising, and their matrix for `chebyshev_fit`: 2 T_k(node j)/LP_TERMS, halved for k = 0. */
typedef struct { double nodes[LP_TERMS], fit[LP_TERMS][LP_TERMS]; } chebyshev;

static void make_chebyshev(chebyshev *c) {
    for (int j = 0; j < LP_TERMS; j++) {
        double t = c->nodes[j] = -cos(3.141592653589793 * (j + 0.5) / LP_TERMS), *row = c->fit[j];
        row[0] = 2.0 / LP_TERMS, row[1] = t * row[0];
        for (int k = 2; k < LP_TERMS; k++) row[k] = 2 * t * row[k - 1] - row[k - 2];
        row[0] /= 2;
    }
}

/* A stretch of x, with series for the logarithm of the density and for its derivative. */
typedef struct { double low, high, log_density[LP_TERMS], slope[LP_TERMS]; } panel;
typedef struct { int64_t panels; panel *panel; } density;

/* 24 Gauss-Legendre nodes integrate e^f to about 1e-14 if f changes by no more than this over them, and sags from its
 * chord by no more than this: a normal's does over 7 deviations. */
#define MOST_CHANGE 40.0
#define MOST_SAG 6.0

INLINE int is_resolved(const double *f, int count, double change) {
    return change <= MOST_CHANGE && fabs(f[0] + f[count - 1] - f[count / 2 - 1] - f[count / 2]) <= 2 * MOST_SAG;
}

/* A bound on a smooth f between nodes at which it is at most `top`, and changes by `change`. No point lies further than
 * a twentieth of the range from a node. */
INLINE double highest_between_nodes(double top, double change) { return top + change / 20; }

/* The density that a view sees, but for a factor, on panels that are halved until their series converge. */
static int make_density(const view *v, const chebyshev *c, double reach, density *d, lp_scratch *room) {
    group g;
    if (!atoms_for(v, reach, &g, room)) return 0;
    double low, high, depth = reach * reach / 2, deviation = sqrt(v->variance), values[LP_TERMS];
    extent(&g, v->variance, depth, &low, &high);
    if (!(d->panel = TAKE(room, panel, 0))) return 0;
    d->panels = 0;
    double widest = (high - low) / larger(3, ceil((high - low) / 2)), width = widest;
    for (int64_t first_atom = 0; high - low > 1e-6 * width;) {
        if (d->panels == ROOM_FOR(room, panel)) return 0;
        panel *p = d->panel + d->panels;
        width = smaller(width, high - low);
        int64_t atom = first_atom;
        for (int j = 0; j < LP_TERMS; j += LANES) {
            vd x = v_fma(v_load(c->nodes + j) + 1, v_set(width / 2), v_set(low));
            v_store(values + j, log_mixture(&g, v->variance, x, &atom, room->watch) - g.heaviest);
        }
        if (room->watch->stopped) return 0;
        chebyshev_fit(c->fit, values, p->log_density);
        double top = values[0], bottom = values[0];
        for (int j = 1; j < LP_TERMS; j++) top = larger(top, values[j]), bottom = smaller(bottom, values[j]);
        /* Rounding, of the values and of x; and more where the density can hardly count. */
        double allowed = 2e-13 + 2e-15 * fabs(bottom) + 1e-15 * (1 + fabs(low)) / deviation;
        allowed *= exp(smaller(larger(UNSEEN - depth - top, 0), 20));
        int converged = fabs(p->log_density[LP_TERMS - 1]) + fabs(p->log_density[LP_TERMS - 2]) <= allowed;
        int negligible = highest_between_nodes(top, top - bottom) < -BAND;
        if (width > deviation / 4 && !(converged && (negligible || is_resolved(values, LP_TERMS, top - bottom)))) {
            width /= 2;
            continue;
        }
        p->low = low, p->high = low += width;
        chebyshev_derivative(p->log_density, width, p->slope);
        d->panels++;
        first_atom = atom, width = smaller(2 * width, widest);
    }
    return TAKE(room, panel, d->panels) != NULL;
}
