/* Where the nodes and the steps lie. Both are smooth maps of even ones, so the error is a series in 1/level.
 *
 * The constants were tuned on the tables of tests/reference and on random grants, for the least work at one error. */
#pragma once
#include <math.h>

#include "american.h"
#include "extremes.h"
#include "simd.h"

#define REACH 5.5      /* deviations beyond the paths that matter: they get further with a chance of 4e-8 */
#define WIDE_DEPTH 4.6 /* ln(100): a wide grid goes this much further into the money, where boundaries may lie */
#define LEAST_REACH 5e-3
#define FURTHEST 100.0      /* in y: it keeps the square of every spot within a double */
#define NODES_PER_UNIT 3.2  /* at level 1, within one `spacing` */
#define STEPS_PER_LIFE 10.0 /* at level 1 */
#define DRIFT_DOMINATES 4.0 /* deviations that the drift must cover in the whole life for the nodes to follow it */
#define MOST_RISK 1e9       /* the grid is refined for no more than this */
#define MANY_JUMPS 3.0      /* with more than so many expected, they spread a kink as diffusion does */
#define STEP_CORE 3e-5      /* in deviations: a step in a payoff is misplaced by a small part of this */
#define SAME_NODE 1e-5      /* kinks this close, as a share of their core, share a node */
#define NEARBY 16           /* nodes crowd for so many anchors on each side */

typedef struct {
    double life, deviation, risk;
    double jump_variance;  /* a year's, if there are many jumps */
    int may_move;          /* whether the nodes may follow the drift */
    double spot, spot_core; /* today's, as an anchor */
    double low, high;      /* the paths that matter keep about between these */
    double reach_down, reach_up; /* the grid goes so much further */
    const lp_anchor *anchors;    /* in order, on the grid or not */
    int anchor_count;
} layout;

INLINE double middle_of(const lp_period *period) { return period->start + period->length / 2; }

/* A date lies on the end of some period but for rounding, so a period's middle tells on which side of it that is. */
INLINE int ends_by(const lp_period *period, double date) { return middle_of(period) < date; }

INLINE int ends_on(const lp_holding *holding, const lp_period *period, double date) {
    const int is_last = period + 1 == holding->periods + holding->period_count;
    return ends_by(period, date) && (is_last || !ends_by(period + 1, date));
}

#define EACH_PERIOD(holding, period) \
    for (const lp_period *period = (holding)->periods; period < (holding)->periods + (holding)->period_count; period++)

INLINE double drift_of_y(const lp_holding *holding, const lp_period *period, double drift) {
    return holding->terms.sign * (drift - period->variance / 2);
}

/* The nodes stand still, with one on each strike, unless there is too little diffusion to smooth what the drift carries
 * past them. Then they move with it, which leaves no error of transport even at zero vol. */
INLINE double node_speed(const lp_holding *holding, const layout *at, const lp_period *period) {
    double drift = drift_of_y(holding, period, period->drift), variance = period->variance + at->jump_variance;
    return at->may_move && drift * drift * at->life > DRIFT_DOMINATES * DRIFT_DOMINATES * variance ? drift : 0;
}

/* How far diffusion and jumps of this mean carry y upward, with the chance that REACH deviations have. By Chernoff,
 * P(X > a) <= e^(K(p) - p a) for each p > 0, where K(p) = variance p^2/2 + jumps (e^(mean p + sd^2 p^2/2) - 1). */
static double reach_with_jumps(double variance, double jumps, double mean, double sd) {
    double least = FURTHEST;
    for (double p = 0.1; p < 1e4; p *= 1.3) {
        double cumulant = variance * p * p / 2 + jumps * expm1(smaller(mean * p + sd * sd * p * p / 2, 500));
        least = smaller(least, (cumulant + REACH * REACH / 2) / p);
    }
    return least;
}

/* Puts each kink where the nodes will find it on its date, in order. `money` is the aversion to a unit of today's. */
static void place_anchors(const lp_holding *holding, layout *at, double money, lp_anchor *anchors) {
    for (int k = 0; k < holding->kink_count; k++) {
        const lp_kink kink = holding->kinks[k];
        double node = kink.y, variance = 0;
        EACH_PERIOD(holding, period) {
            if (ends_by(period, kink.date)) variance += (period->variance + at->jump_variance) * period->length;
            else node += node_speed(holding, at, period) * period->length;
        }
        const double width = larger(0.5 * sqrt(variance), 1e-7), risk = smaller(money * kink.stake, MOST_RISK);
        const double core = isinf(kink.stake) ? 2 * STEP_CORE * width : 1 / (1 / width + 0.5 * risk);
        int place = k;
        for (; place > 0 && anchors[place - 1].node > node; place--) anchors[place] = anchors[place - 1];
        anchors[place] = (lp_anchor){node, core};
        if (!isinf(kink.stake)) at->risk = larger(at->risk, risk);
    }
    int count = 0;
    for (int k = 0; k < holding->kink_count; k++) {
        const double core = count ? smaller(anchors[k].core, anchors[count - 1].core) : 0;
        if (count && anchors[k].node - anchors[count - 1].node <= SAME_NODE * core) anchors[count - 1].core = core;
        else anchors[count++] = anchors[k];
    }
    at->anchors = anchors, at->anchor_count = count;
}

/* The first date after today on which the value gains a kink or loses one; the last date if there is none. */
static double first_date(const lp_holding *holding) {
    const lp_period *today = holding->periods;
    double first = INFINITY;
    for (int k = 0; k < holding->kink_count; k++) first = smaller(first, holding->kinks[k].date);
    for (int k = 0; k < holding->series_count; k++) {
        const lp_series *series = holding->series + k;
        for (int block = (int)series->first; block < series->first + series->blocks; block++)
            if (ends_by(today, holding->vesting[block])) first = smaller(first, holding->vesting[block]);
        for (int number = 1; number < holding->period_count; number++)
            if (holding->dated[number * holding->series_count + k]) first = smaller(first, today[number].start);
    }
    return first;
}

static layout lay_out(const lp_holding *holding, const lp_request *request) {
    const lp_terms *terms = &holding->terms;
    const double soon = first_date(holding), jump_square = pow(terms->jump_mean, 2) + pow(terms->jump_sd, 2);
    layout at = {0};
    double variance = 0, variance_soon = 0, growth = 0, jumps = 0, aversion = terms->kappa;
    EACH_PERIOD(holding, period) {
        at.life += period->length, variance += period->variance * period->length;
        growth += period->rate * period->length, jumps += period->rates[LP_JUMP] * period->length;
        if (ends_by(period, soon)) variance_soon = variance;
        for (int event = 0; event < LP_EVENTS; event++) aversion = period->rates[event] > 0 ? terms->gamma : aversion;
    }
    at.jump_variance = jumps > MANY_JUMPS ? jumps * jump_square / at.life : 0;
    at.deviation = sqrt(variance + at.jump_variance * at.life);
    /* At a vast variance the drift of y is the variance's own, and leaves nothing sharp to follow. */
    at.may_move = isinf(terms->barrier) && at.deviation < DRIFT_DOMINATES;

    /* Seen from the nodes: how far each mean path strays from today's spot, and a fixed y from where it ends. */
    double means[3] = {0}, least = 0, most = 0, behind = 0, ahead = 0;
    EACH_PERIOD(holding, period) {
        const double speed = node_speed(holding, &at, period);
        const double drifts[3] = {period->drift, period->neutral_drift, period->real_drift};
        for (int i = 0; i < 1 + request->tallies; i++) {
            means[i] += (drift_of_y(holding, period, drifts[i]) - speed) * period->length;
            least = smaller(least, means[i]), most = larger(most, means[i]);
        }
        at.spot += speed * period->length;
        behind = smaller(behind, -at.spot), ahead = larger(ahead, -at.spot);
    }
    const double money = aversion * exp(between(growth, 0, FURTHEST));
    const double risk = smaller(money * terms->exposure, MOST_RISK);
    at.risk = holding->leg_count ? risk : 0;
    place_anchors(holding, &at, money, request->anchors);

    /* Aversion tilts the paths toward the worst spots: by risk * variance along a slope, by sqrt(2 risk * variance) to
     * get past a step, and by more where it can multiply the rate of jumps. A call's mean and variance rest on paths
     * that lie one and two variances further in the money. */
    const double tilted = risk * (variance + jumps * jump_square * exp(smaller(risk * sqrt(jump_square), 30)));
    const double tilt = tilted + sqrt(2 * tilted);
    at.low = at.spot + least, at.high = at.spot + most + (terms->sign > 0 ? 2 * variance : 0);
    at.low = larger(at.low - tilt, smaller(at.low, terms->worst_low + at.spot + behind));
    at.high = smaller(at.high + tilt, larger(at.high, terms->worst_high + at.spot + ahead));
    if (holding->wide) {
        for (int k = 0; k < holding->kink_count; k++) {
            at.low = smaller(at.low, holding->kinks[k].y + at.spot + behind);
            at.high = larger(at.high, holding->kinks[k].y + at.spot + ahead);
        }
        at.high += WIDE_DEPTH, at.low -= holding->leg_count || !terms->rises ? WIDE_DEPTH : 0;
    }
    at.low = larger(at.low, at.spot - FURTHEST), at.high = smaller(at.high, at.spot + FURTHEST);
    at.reach_down = at.reach_up = between(REACH * sqrt(variance), LEAST_REACH, FURTHEST);
    if (jumps > 0) {
        const double mean = terms->sign * terms->jump_mean;
        at.reach_down = larger(at.reach_down, reach_with_jumps(variance, jumps, -mean, terms->jump_sd));
        at.reach_up = larger(at.reach_up, reach_with_jumps(variance, jumps, mean, terms->jump_sd));
    }
    const int has_date = variance_soon > 0 && variance_soon < variance;
    at.spot_core = larger(has_date ? smaller(3 * sqrt(variance_soon), at.deviation) : 0.45 * at.deviation, 1e-3);
    return at;
}

/* Nodes crowd at the strikes, where a payoff bends within 1/risk, and around the spot. They thin out toward the ends,
 * which few paths reach. Returns the inverse of their density. */
INLINE double spacing(const layout *at, double x) {
    const double spot_square = at->spot_core * at->spot_core + (x - at->spot) * (x - at->spot);
    double strike_square = at->anchor_count ? INFINITY : spot_square;
    int nearby = 0;
    for (int left = at->anchor_count; left > 1; left -= left / 2)
        nearby += at->anchors[nearby + left / 2].node <= x ? left / 2 : 0;
    for (int k = nearby < NEARBY ? 0 : nearby - NEARBY; k <= nearby + NEARBY && k < at->anchor_count; k++)
        strike_square = smaller(strike_square, pow(at->anchors[k].core, 2) + pow(x - at->anchors[k].node, 2));
    const double to_strike = sqrt(strike_square), to_spot = sqrt(spot_square);
    const double far = between(larger((at->low - x) / at->reach_down, (x - at->high) / at->reach_up), 0, 1);
    return (1 + 5 * far * far * (1 + far * far)) * to_strike * to_spot / (to_spot + 2 * to_strike);
}

/* The next node from x, by the midpoint rule. A negative `unit` goes down. */
INLINE double next_node(const layout *at, double x, double unit) {
    return x + unit * spacing(at, x + unit / 2 * spacing(at, x));
}

/* Fills the nodes after nodes[0] up to one on `end`: `level` times as many as at level 1, but at most `most`. The march
 * is made twice, from both ends, and blended, so that each end keeps its own fine cells. Returns how many. */
static int place_between(const layout *at, int level, double end, int most, double *nodes) {
    const double trial = 1 / (4 * NODES_PER_UNIT);
    double units = 0, x = nodes[0], next;
    for (; (next = next_node(at, x, trial)) < end && next > x; x = next) units += trial;
    units += (end - x) / spacing(at, (x + end) / 2);
    const int count = (int)smaller(level * larger(round(units * NODES_PER_UNIT), 1), most);
    const double start = nodes[0];
    for (int i = 1; i <= count; i++) nodes[i] = next_node(at, nodes[i - 1], units / count);
    x = end;
    for (int i = count; i > 0; i--, x = next_node(at, x, -units / count))
        nodes[i] += (x - nodes[i]) * between((x - start) / (end - start), 0, 1);
    return count;
}

/* Marches down from the lowest anchor on the grid, and then up through the others. Returns the count. */
static int place_nodes(const layout *at, int level, int most, double *nodes) {
    const double unit = 1 / (NODES_PER_UNIT * level), low = at->low - at->reach_down, high = at->high + at->reach_up;
    const lp_anchor *anchor = at->anchors, *past = anchor + at->anchor_count;
    while (anchor < past && anchor->node <= low) anchor++;
    while (anchor < past && past[-1].node >= high) past--;
    int last = 0;
    nodes[0] = anchor < past ? anchor++->node : at->spot;
    for (; nodes[last] > low && last < most / 2; last++) nodes[last + 1] = next_node(at, nodes[last], -unit);
    for (int i = 0; i < last - i; i++) {
        const double node = nodes[i];
        nodes[i] = nodes[last - i], nodes[last - i] = node;
    }
    for (; anchor < past; anchor++) last += place_between(at, level, anchor->node, most - 1 - last, nodes + last);
    for (; nodes[last] < high && last + 1 < most; last++) nodes[last + 1] = next_node(at, nodes[last], unit);
    return last + 1;
}

/* The time back from a period's end is in proportion to sinh(bend * u)^2, for even u from 0 to 1. It grows as u^2
 * while a kink spreads, and geometrically once that has spread further than 1/risk, since the value then falls as
 * 1/time. A factor of 1.25 - u/4 shortens the last steps, whose error is left undamped. */
typedef struct { int count; double bend, sinh_of_bend; } stepping;

static stepping step_out(const lp_holding *holding, const layout *at, const lp_period *period, int level) {
    double sharpness = 0.15 * at->risk * sqrt((period->variance + at->jump_variance) * period->length);
    for (const lp_kink *kink = holding->kinks; kink < holding->kinks + holding->kink_count; kink++)
        if (isinf(kink->stake) && ends_on(holding, period, kink->date)) sharpness = larger(sharpness, 0.3 / STEP_CORE);
    if (period->rates[LP_DEFAULT] > 0) sharpness += 0.1 * at->risk; /* a default takes all, without any diffusion */
    double life = at->life; /* a leg gets the steps that it would have by itself, however long the rest may last */
    for (const lp_leg *leg = holding->legs; leg < holding->legs + holding->leg_count; leg++)
        if (ends_on(holding, period, leg->date)) life = period->start + period->length - holding->periods->start;
    const double bend = larger(asinh(sharpness), 1e-3);
    const double count = STEPS_PER_LIFE * pow(period->length / life, 0.4) * (1 + bend * 0.5);
    return (stepping){level * (int)ceil(between(count, 2, 1e3) - 1e-6), bend, sinh(bend)};
}

INLINE double share_of_period(stepping steps, int step) {
    double u = (double)step / steps.count, root = sinh(steps.bend * u) / steps.sinh_of_bend;
    return step == steps.count ? 1 : root * root * (1.25 - u / 4);
}

/* The last node at or below x, but not the last of all. */
INLINE int cell_of(const double *nodes, int count, double x) {
    int low = 0;
    for (int left = count - 1; left > 1; left -= left / 2) low += nodes[low + left / 2] <= x ? left / 2 : 0;
    return low;
}
