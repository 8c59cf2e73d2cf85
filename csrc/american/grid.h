/* Where the nodes and the steps lie. Both are smooth maps of even ones, so the error is a series in 1/level.
 *
 * The constants were tuned on tests/reference/exercise.csv and on random grants, for the least work at one error. */
#pragma once
#include <math.h>

#include "american.h"
#include "extremes.h"
#include "simd.h"

#define REACH 5.5           /* deviations beyond the paths that matter: they get further with a chance of 4e-8 */
#define WIDE_DEPTH 4.6 /* ln(100): a wide grid goes this much further into the money, where boundaries may lie */
#define LEAST_REACH 5e-3
#define FURTHEST 100.0      /* in y: it keeps the square of every spot within a double */
#define NODES_PER_UNIT 3.2  /* at level 1, within one `spacing` */
#define STEPS_PER_LIFE 11.0 /* at level 1 */
#define DRIFT_DOMINATES 4.0 /* deviations that the drift must cover in the grant's life for the nodes to follow it */
#define MOST_RISK 1e9       /* the grid is refined for no more than this */

typedef struct {
    double life, deviation, risk;
    double strike, spot; /* as nodes: the first at maturity, the second today */
    double low, high, reach; /* the paths that matter keep about between the first two; the grid goes further */
    double strike_core, spot_core; /* the widths within which the nodes crowd no further */
    int has_strike;                /* it lies on the grid */
} layout;

INLINE double drift_of_y(const lp_grant *grant, const lp_stretch *now, double drift) {
    return grant->sign * (drift - now->variance / 2);
}

/* The nodes stand still, with one on the strike, unless there is too little diffusion to smooth what the drift carries
 * past them. Then they move with it, which leaves no error of transport even at zero vol. */
INLINE double node_speed(const lp_grant *grant, const lp_stretch *now, double life) {
    double drift = drift_of_y(grant, now, now->drift);
    return drift * drift * life > DRIFT_DOMINATES * DRIFT_DOMINATES * now->variance ? drift : 0;
}

static layout lay_out(const lp_grant *grant, int tallies) {
    const lp_stretch *stretches = grant->stretches, *end = stretches + grant->stretch_count;
    layout at = {0};
    double variance = 0, growth = 0, forward = 0, aversion = grant->kappa, until_event = 0;
    for (const lp_stretch *now = stretches; now < end; now++) {
        if (now->length == 0) continue;
        if (until_event == 0 && (now->dated != 0 || now->unvested < stretches->unvested)) until_event = variance;
        at.life += now->length, variance += now->variance * now->length;
        growth += now->rate * now->length, forward += now->drift * now->length;
        if (now->exit_rate > 0) aversion = grant->gamma;
    }
    /* Seen from the nodes: how far each mean path strays from today's spot, and the strike from where it ends. */
    double means[3] = {0}, least = 0, most = 0, behind = 0, ahead = 0;
    for (const lp_stretch *now = stretches; now < end; now++) {
        double speed = node_speed(grant, now, at.life), drifts[3] = {now->drift, now->neutral_drift, now->real_drift};
        for (int i = 0; i < 1 + tallies; i++) {
            means[i] += (drift_of_y(grant, now, drifts[i]) - speed) * now->length;
            least = smaller(least, means[i]), most = larger(most, means[i]);
        }
        at.spot += speed * now->length;
        behind = smaller(behind, -at.spot), ahead = larger(ahead, -at.spot);
    }
    at.deviation = sqrt(variance);
    at.strike = grant->sign * log(larger(grant->strike, 1e-300));
    double money = aversion * exp(larger(growth, 0)), largest = larger(grant->strike, exp(larger(forward, 0)));
    at.risk = smaller(money * grant->strike, MOST_RISK);

    /* Aversion tilts the paths toward the strike, by at most risk * variance. A call's mean and variance rest on paths
     * that lie one and two variances further in the money. */
    double first = at.strike + at.spot + behind, last = at.strike + at.spot + ahead;
    at.low = at.spot + least, at.high = at.spot + most + (grant->sign > 0 ? 2 * variance : 0);
    at.low = larger(at.low - money * largest * variance, smaller(at.low, first));
    if (grant->wide) at.low = smaller(at.low, first), at.high = larger(at.high, last) + WIDE_DEPTH;
    at.reach = larger(REACH * at.deviation, LEAST_REACH);
    at.low = larger(at.low, at.spot - FURTHEST), at.high = smaller(at.high, at.spot + FURTHEST);
    at.reach = smaller(at.reach, FURTHEST);
    at.has_strike = at.low - at.reach < at.strike && at.strike < at.high + at.reach;

    at.strike_core = 1 / (1 / larger(0.5 * at.deviation, 1e-7) + 0.5 * at.risk);
    at.spot_core = larger(until_event > 0 ? smaller(3 * sqrt(until_event), at.deviation) : 0.45 * at.deviation, 1e-3);
    return at;
}

/* Nodes crowd at the strike, where the payoff bends within 1/risk, and around the spot. They thin out toward the ends,
 * which few paths reach. Returns the inverse of their density. */
INLINE double spacing(const layout *at, double x) {
    double to_strike = sqrt(at->strike_core * at->strike_core + (x - at->strike) * (x - at->strike));
    double to_spot = sqrt(at->spot_core * at->spot_core + (x - at->spot) * (x - at->spot));
    double far = between(larger(at->low - x, x - at->high) / at->reach, 0, 1);
    return (1 + 5 * (far * far) * (far * far)) * to_strike * to_spot / (to_spot + 2 * to_strike);
}

/* Marches out both ways from the strike, by the midpoint rule. Returns the count. */
static int place_nodes(const layout *at, int level, double *nodes) {
    const double unit = 1 / (NODES_PER_UNIT * level), low = at->low - at->reach, high = at->high + at->reach;
    const int most = LP_MOST_NODES * level;
    int first = most / 2, last = first;
    nodes[first] = at->has_strike ? at->strike : at->spot;
    for (int going = 1; going;) {
        const double down = nodes[first], up = nodes[last];
        const int falls = down > low && first > 0, rises = up < high && last + 1 < most;
        if (falls) nodes[--first] = down - unit * spacing(at, down - unit / 2 * spacing(at, down));
        if (rises) nodes[++last] = up + unit * spacing(at, up + unit / 2 * spacing(at, up));
        going = falls || rises;
    }
    memmove(nodes, nodes + first, sizeof(double) * (last - first + 1));
    return last - first + 1;
}

/* The time back from a stretch's end is in proportion to sinh(bend * u)^2, for even u from 0 to 1. It grows as u^2
 * while a kink spreads, and geometrically once that has spread further than 1/risk, since the value then falls as
 * 1/time. A factor of 1.5 - u/2 shortens the last steps, whose error is left undamped. */
typedef struct { int count; double bend, sinh_of_bend; } stepping;

static stepping step_out(const layout *at, const lp_stretch *now, int level) {
    double bend = larger(asinh(0.15 * at->risk * sqrt(now->variance * now->length)), 1e-3);
    double count = STEPS_PER_LIFE * sqrt(now->length / at->life) * (1 + bend * 0.5);
    return (stepping){level * (int)ceil(larger(count, 2) - 1e-6), bend, sinh(bend)};
}

INLINE double share_of_stretch(stepping steps, int step) {
    double u = (double)step / steps.count, root = sinh(steps.bend * u) / steps.sinh_of_bend;
    return step == steps.count ? 1 : root * root * (1.5 - u / 2);
}
