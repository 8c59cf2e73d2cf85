/* The kernels of average.h. This file is compiled once for each instruction set. */
#include "integral.h"
#include "neutral.h"

/* What lies beyond a reach of r deviations has mass e^(-r^2/2), and e^(-kappa H) is at most e^(-kappa least) there. So
 * a result stands if r^2/2 >= UNSEEN + kappa (F - least). Otherwise it is found again with a longer reach. */
#define FIRST_REACH 8.6
#define REACH_GROWTH 1.5

INLINE int is_within(double reach, const integral *in, double value) {
    return !(UNSEEN + in->kappa * (value - in->least) > reach * reach / 2);
}

/* The square of a payoff grows like e^(2x), which moves its mass out by up to twice the deviation of ln M. */
INLINE double padded_reach(const lp_average *a, double reach) { return reach + 2 * sqrt(a->variances[a->fixings - 1]); }

typedef struct { law law; payoff payoff; chebyshev *chebyshev; } problem;

static int make_problem(const lp_average *a, problem *p, lp_scratch *room) {
    if (!(p->chebyshev = TAKE(room, chebyshev, 1))) return 0;
    make_chebyshev(p->chebyshev);
    return make_groups(a, &p->law, room) && make_payoff(a, p->chebyshev, &p->payoff, room);
}

static int make_integral(const lp_average *a, const problem *p, const density *d, double floor, double spot,
                         integral *in, lp_scratch *room) {
    *in = (integral){larger(a->kappa, LEAST_KAPPA), floor, spot, least_from(&p->payoff, floor), .top = -INFINITY};
    if (!(in->cell = TAKE(room, cell, 0))) return 0;
    in->most_cells = ROOM_FOR(room, cell), in->watch = room->watch;
    return make_cells(in, d, &p->payoff) && TAKE(room, cell, in->cells);
}

/* Hands signed masses at x back to the atoms from which x came, each in proportion to its term. Adds to `scores` the
 * sums of the masses times the mean of gap = x + v/2 - centre, and times that of its square less v. */
INLINE void hand_back(const group *g, double variance, vd x, vd masses, int64_t *low, double *earlier, vd *scores,
                      lp_watch *watch) {
    if (watch->stopped) return;
    band b = find_band(g, variance, x, *low);
    lp_is_stopped(watch, 20 + 20.0 * (double)(b.high - *low));
    vd each = masses / band_sum(g, &b);
    for (int64_t j = *low = b.low; j < b.high; j++) {
        vd share = each * relative_term(g, &b, j), gap = b.shifted - g->centres[j];
        earlier[j] += v_sum(share);
        scores[0] = v_fma(share, gap, scores[0]);
        scores[1] = v_fma(share, v_fma(gap, gap, v_set(-variance)), scores[1]);
    }
}

/* Share a derivative by the logarithm of a weight among the fixings that make it up. */
static void share_out(const lp_average *a, int64_t first, int64_t last, double weight, double by_weight,
                      double diffusion, double *by_forward, double *by_variance) {
    for (int64_t i = first; i < last; i++)
        by_forward[i] = by_weight * a->weights[i] / weight, by_variance[i] = diffusion;
}

/* Runs the recursion of law.h the other way, from the first group to the last. A shift of X_g scales that group's
 * weight and all later ones, so the derivative by its own weight is the difference of two such deltas. */
static int by_each_fixing(const lp_average *a, const law *l, const view *v, const integral *in, double *by_forward,
                          double *by_variance, lp_scratch room) {
    double delta = delta_of(in, 0), diffusion = diffusion_of(in, 0), *masses = TAKE(&room, double, v->next->count);
    if (!masses) return 0;
    memset(masses, 0, (size_t)v->next->count * sizeof(double));
    vd unused[2] = {ZERO, ZERO};
    EACH_CELL {
        int64_t low = 0;
        EACH_VECTOR {
            vd signed_mass = v_load(c->signed_mass + j) * in->factor;
            hand_back(v->next, v->variance, nodes_of(c, j), signed_mass, &low, masses, unused, room.watch);
        }
    }
    const group *g = v->next;
    for (; g + 1 < l->group + l->groups; g++) {
        double variance = g[1].variance, *earlier = TAKE(&room, double, g[1].count);
        if (!earlier) return 0;
        memset(earlier, 0, (size_t)g[1].count * sizeof(double));
        vd scores[2] = {ZERO, ZERO};
        for (int64_t j = 0, low = 0; j < g->count; j += LANES)
            hand_back(g + 1, variance, grid_at(g, j), v_load(masses + j), &low, earlier, scores, room.watch);
        double later_delta = -v_sum(scores[0]) / variance;
        share_out(a, g->head, g[1].head, g->weight, delta - later_delta, diffusion, by_forward, by_variance);
        delta = later_delta, diffusion = -(v_sum(scores[1]) / (variance * variance) + delta) / 2, masses = earlier;
    }
    share_out(a, g->head, a->fixings, g->weight, delta, diffusion, by_forward, by_variance);
    return 1;
}

static int value(const lp_average *a, double known, double spot, double *figures, double *by_forward,
                 double *by_variance, lp_scratch room) {
    problem p;
    if (!make_problem(a, &p, &room)) return 0;
    view v = view_from(a, &p.law, 0);
    double sure = spot * v.certain;
    if (!v.next) {
        paid_with_slopes(&p.payoff, known + sure, figures);
        double delta = figures[LP_DELTA] *= sure, curvature = figures[LP_CURVATURE] *= sure * sure;
        double diffusion = (curvature - a->kappa * delta * delta) / 2;
        figures[LP_BY_KAPPA] = 0;
        if (by_forward) share_out(a, 0, a->fixings, v.certain, delta, diffusion, by_forward, by_variance);
        return 1;
    }
    for (double reach = FIRST_REACH;; reach *= REACH_GROWTH) {
        lp_scratch left = room;
        density d;
        integral in;
        if (!make_law(&p.law, padded_reach(a, reach), &left) ||
            !make_density(&v, p.chebyshev, padded_reach(a, reach), &d, &left) ||
            !make_integral(a, &p, &d, known + sure, spot, &in, &left))
            return 0;
        figures[LP_VALUE] = certainty_equivalent(&in);
        double delta = figures[LP_DELTA] = delta_of(&in, v.certain);
        if (!is_within(reach, &in, figures[LP_VALUE])) continue;
        if (!by_forward) return 1;
        figures[LP_BY_KAPPA] = by_kappa_of(&in, figures[LP_VALUE]);
        double diffusion = diffusion_of(&in, v.certain);
        figures[LP_CURVATURE] = 2 * diffusion + a->kappa * delta * delta;
        share_out(a, 0, v.next->head, v.certain, delta - delta_of(&in, 0), diffusion, by_forward, by_variance);
        return by_each_fixing(a, &p.law, &v, &in, by_forward, by_variance, left);
    }
}

/* Every path on one date that is not `settled` yet. Returns how many still are not, or -1 for want of room. */
static int64_t follow_date(const lp_average *a, const problem *p, int64_t date, double reach, int64_t paths,
                           const double *known, const double *spots, double *values, double *deltas, char *settled,
                           lp_scratch room) {
    view v = view_from(a, &p->law, date);
    density d = {0, NULL};
    mixture m = {0};
    int64_t unsettled = 0;
    for (int64_t i = 0; i < paths; i++) {
        if (settled[i]) continue;
        double sure = spots[i] * v.certain, figures[LP_FIGURES];
        if (lp_is_stopped(room.watch, 50 + 3.0 * (double)(m.count * p->payoff.pieces))) return -1;
        settled[i] = 1;
        if (!(known[i] + spots[i] < INFINITY)) continue;
        if (!v.next || !(spots[i] > 0)) {
            paid_with_slopes(&p->payoff, known[i] + sure, figures);
            values[i] = figures[0], deltas[i] = figures[1] * sure;
            continue;
        }
        if (a->kappa == 0 && !a->has_functions) {
            if (!m.count && !make_mixture(&v, padded_reach(a, reach), &m, &room)) return -1;
            neutral_value(&m, &p->payoff, known[i], sure, spots[i], values + i, deltas + i);
            continue;
        }
        if (!d.panels && !make_density(&v, p->chebyshev, padded_reach(a, reach), &d, &room)) return -1;
        integral in;
        lp_scratch left = room;
        if (!make_integral(a, p, &d, known[i] + sure, spots[i], &in, &left)) return -1;
        values[i] = certainty_equivalent(&in), deltas[i] = delta_of(&in, v.certain);
        unsettled += !(settled[i] = (char)is_within(reach, &in, values[i]));
    }
    return unsettled;
}

static int follow(const lp_average *a, int64_t first, int64_t last, int64_t paths, const double *known,
                  const double *spots, double *values, double *deltas, lp_scratch room) {
    problem p;
    char *settled = TAKE(&room, char, (last - first) * paths);
    if (!settled || !make_problem(a, &p, &room)) return 0;
    memset(settled, 0, (size_t)((last - first) * paths));
    for (double reach = FIRST_REACH;; reach *= REACH_GROWTH) {
        lp_scratch left = room;
        int64_t unsettled = 0;
        if (!make_law(&p.law, padded_reach(a, reach), &left)) return 0;
        for (int64_t date = first, at = 0; date < last; date++, at += paths) {
            int64_t more = follow_date(a, &p, date, reach, paths, known + at, spots + at, values + at, deltas + at,
                                       settled + at, left);
            if (more < 0) return 0;
            unsettled += more;
        }
        if (!unsettled) return 1;
    }
}

const lp_average_kernels LP_AT_THIS_LEVEL(lp_average) = {.value = value, .follow = follow};
