/* F = -ln(E e^(-kappa H))/kappa and its derivatives, for A = known + spot (certain + e^x) and a density p of x.
 *
 * The range of x is cut into cells at the density's panels and the payoff's pieces, and cells are halved where
 * p e^(-kappa H) is both steep and not negligible. Each gets a Gauss-Legendre rule.
 *
 * Derivatives are taken of the density, never of the payoff, so that kinks and jumps need no terms of their own. With
 * the signed measure a = p (e^(-kappa (H - F)) - 1)/kappa, a change dp of the density moves F by -sum of a dp/p. */
#pragma once
#include "law.h"
#include "payoff.h"

#define NODES LENGTH(GAUSS_NODES)
#define EACH_VECTOR for (int j = 0; j < NODES; j += LANES)
#define EACH_CELL for (cell *c = in->cell; c < in->cell + in->cells; c++)
#define LEAST_KAPPA 1e-100 /* stands in for zero */
#define MOST_HALVINGS 60

typedef struct {
    double low, high;
    const panel *panel;
    const piece *piece;
    double top, bound; /* the highest exponent at a node, and a bound on it anywhere in the cell */
    int resolved;
    double log_density[NODES], paid[NODES], mass[NODES], signed_mass[NODES]; /* p dx and a dx, but for factors */
} cell;

typedef struct {
    double kappa, floor, spot; /* A = floor + spot e^x */
    double least;              /* of H: exponents are ln p - kappa (H - least) */
    int64_t cells, most_cells;
    lp_watch *watch;
    cell *cell;
    double top;
    double mass, factor;       /* the sum of `mass`, and what turns `signed_mass` into a */
} integral;

INLINE vd nodes_of(const cell *c, int j) {
    return v_fma(1 - v_load(GAUSS_NODES + j), v_set((c->high - c->low) / 2), v_set(c->low));
}
INLINE vd weights_of(const cell *c, int j) { return v_load(GAUSS_WEIGHTS + j) * (c->high - c->low); }
INLINE vd across(const panel *p, vd x) { return v_fma(x - p->low, v_set(2 / (p->high - p->low)), -ONE); }
INLINE vd exponential_of(vd x) { return e_value(v_exp_falling(v_at_most(x, EXP_CEILING))); }

static void fill_cell(integral *in, cell *c) {
    double exponents[NODES];
    vd top = v_set(-INFINITY), depth = top;
#pragma GCC unroll 3
    EACH_VECTOR {
        vd x = nodes_of(c, j), log_density = chebyshev_sum(c->panel->log_density, across(c->panel, x));
        vd amount = paid(c->piece, v_fma(v_set(in->spot), exponential_of(x), v_set(in->floor)));
        vd exponent = v_fma(v_set(in->kappa), in->least - amount, log_density);
        v_store(c->log_density + j, log_density), v_store(c->paid + j, amount), v_store(exponents + j, exponent);
        top = v_max(top, exponent), depth = v_max(depth, -exponent);
    }
    c->top = v_largest(top);
    double change = c->top + v_largest(depth);
    c->bound = highest_between_nodes(c->top, change);
    c->resolved = is_resolved(exponents, NODES, c->piece->series ? 4 * change : change); /* a series may turn */
    in->top = larger(in->top, c->top);
}

static int add_cell(integral *in, double low, double high, const panel *p, const piece *h) {
    if (in->cells == in->most_cells || lp_is_stopped(in->watch, 500)) return 0;
    cell *c = in->cell + in->cells++;
    c->low = low, c->high = high, c->panel = p, c->piece = h;
    fill_cell(in, c);
    return 1;
}

INLINE double end_of(const integral *in, const piece *p) {
    return p[1].low == INFINITY ? INFINITY : p[1].low > in->floor ? log((p[1].low - in->floor) / in->spot) : -INFINITY;
}

static int make_cells(integral *in, const density *d, const payoff *h) {
    double low = d->panel->low;
    const piece *here = piece_at(h, in->floor + in->spot * exp(low));
    double end = end_of(in, here);
    for (const panel *p = d->panel; p < d->panel + d->panels;) {
        double high = smaller(end, p->high);
        if (high > low && !add_cell(in, low, high, p, here)) return 0;
        low = larger(low, high);
        if (end < p->high) end = end_of(in, ++here);
        else p++;
    }
    /* One halving a round, so that the peak is known before any cell is cut finely. */
    for (int round = 0, halved = 1; halved && round < MOST_HALVINGS; round++) {
        halved = 0;
        for (cell *c = in->cell, *last = c + in->cells; c < last; c++) {
            double middle = (c->low + c->high) / 2;
            if (c->resolved || !(c->bound > in->top - BAND && c->low < middle && middle < c->high)) continue;
            if (!add_cell(in, middle, c->high, c->panel, c->piece)) return 0;
            c->high = middle, halved = 1;
            fill_cell(in, c);
        }
    }
    return 1;
}

/* Sets `signed_mass` to p (e^y - 1) dx, with y = -kappa (H - level), and returns its sum. */
static double weigh_cells(integral *in, double level) {
    vd sum = ZERO;
    EACH_CELL EACH_VECTOR {
        vd y = in->kappa * (level - v_load(c->paid + j)), mass = v_load(c->mass + j);
        vd excess = mass * v_expm1(v_at_most(y, 1));
        vm large = v_lt(ONE, y); /* p may have underflowed there */
        if (m_any(large))
            excess = v_select(large, weights_of(c, j) * exponential_of(v_load(c->log_density + j) + y) - mass, excess);
        v_store(c->signed_mass + j, excess);
        sum += excess;
    }
    return v_sum(sum);
}

/* F = level - ln(1 + E(e^y - 1))/kappa for any level, and keeps its digits for one near F: the mean of H where the
 * risk is small, and otherwise F from a plain sum of exponentials. */
static double certainty_equivalent(integral *in) {
    vd mass = ZERO, paid = ZERO, tilted = ZERO;
    double top = -INFINITY;
    EACH_CELL top = larger(top, c->top);
    EACH_CELL EACH_VECTOR {
        vd log_density = v_load(c->log_density + j), amount = v_load(c->paid + j), weight = weights_of(c, j);
        vd here = weight * exponential_of(log_density);
        v_store(c->mass + j, here);
        mass += here, paid = v_fma(here, amount, paid);
        tilted = v_fma(weight, exponential_of(v_fma(v_set(in->kappa), in->least - amount, log_density) - top), tilted);
    }
    in->mass = v_sum(mass);
    double mean = v_sum(paid) / in->mass, cost = -top - log(v_sum(tilted) / in->mass);
    double level = in->kappa * (mean - in->least) - cost < 0.5 ? mean : in->least + cost / in->kappa;
    double excess = weigh_cells(in, level);
    in->factor = 1 / (in->kappa * (in->mass + excess));
    return level - log1p(excess / in->mass) / in->kappa;
}

/* The spot moves ln(certain + e^x), whose density q has q'/q = (1 + r) p'/p - r, with r = certain e^-x. */
INLINE vd ratio_of(double certain, vd x) { return certain ? certain * exponential_of(-x) : ZERO; }

static double delta_of(const integral *in, double certain) {
    vd sum = ZERO;
    EACH_CELL {
#pragma GCC unroll 3
        EACH_VECTOR {
            vd x = nodes_of(c, j), r = ratio_of(certain, x), slope = chebyshev_sum(c->panel->slope, across(c->panel, x));
            sum = v_fma(v_load(c->signed_mass + j), v_fma(r, slope - 1, slope), sum);
        }
    }
    return v_sum(sum) * in->factor;
}

/* dF/dv for a step of variance v that leaves all forwards as they are: -sum of a (q'' + q')/(2q). */
static double diffusion_of(const integral *in, double certain) {
    vd sum = ZERO;
    double bends[LP_TERMS];
    EACH_CELL {
        chebyshev_derivative(c->panel->slope, c->panel->high - c->panel->low, bends);
        EACH_VECTOR {
            vd x = nodes_of(c, j), t = across(c->panel, x), r = ratio_of(certain, x);
            vd slope = chebyshev_sum(c->panel->slope, t), score = v_fma(r, slope - 1, slope);
            vd bend = (1 + r) * ((1 + r) * chebyshev_sum(bends, t) + r * (1 - slope));
            sum = v_fma(v_load(c->signed_mass + j), v_fma(score, score + 1, bend), sum);
        }
    }
    return -v_sum(sum) * in->factor / 2;
}

/* dF/dkappa is the relative entropy E(y e^y - (e^y - 1)) over -kappa^2, with y = -kappa (H - F). */
static double by_kappa_of(integral *in, double value) {
    vd sum = ZERO;
    in->factor = 1 / (in->kappa * (in->mass + weigh_cells(in, value)));
    EACH_CELL EACH_VECTOR {
        vd y = in->kappa * (value - v_load(c->paid + j)), mass = v_load(c->mass + j);
        vd excess = v_load(c->signed_mass + j), small = v_clamp(y, -ONE, ONE);
        sum += v_select(v_eq(y, small), mass * v_entropy(small, v_expm1(small)), v_fma(y, excess + mass, -excess));
    }
    return -v_sum(sum) * in->factor / in->kappa;
}
