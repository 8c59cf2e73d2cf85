/* BDF2 in the square root of the time left, with Newton's method at each step. Each lane is a row of its own. */
#include "power.h"
#include "vmath.h"

#define MOST_ITERATIONS 30
#define SETTLED 1e-9  /* a Newton step that moves h/z by less is the last */
#define LONGEST 0.5   /* and none moves h by more */
#define RUINED 700.0  /* -h where a default would leave her nothing, and that has no finite utility */
#define LEVERAGE 12.0 /* |x| is kept within about this many (1 - z)/sqrt(t): ruin at once is never the best */

typedef struct { vd relative, length, excess, traded, own, sharpe, other_sharpe, default_rate; } holder;

/* Near z = 1 the default's term is too stiff for any step, but by itself it is linear in e^(k h), with k = 1 - R. So
 * BDF2 steps h - loss, where `loss` is the exact fall of h under that term alone, since the period's end:
 *
 *     k loss = ln(1 + (1 - e^(-d t)) (e^(k ruin) - 1)),    ruin = ln(1 - z) - h at the end.
 *
 * What is left of the term is  hazard (e^(-k (h - h at the end - loss)) - 1)/k,  with hazard = d e^(k (ruin - loss)). */
typedef struct { vd at_end, loss, hazard; } default_node;

INLINE vd power_of(const holder *her) {
    vd k = 1 - her->relative;
    return v_select(v_lt(v_abs(k), v_set(1e-12)), v_set(-1e-12), k);
}

static void set_defaults(const holder *her, const lp_period *period, vd time_left, default_node *nodes) {
    vd k = power_of(her), chance = v_at_most(-v_expm1(-her->default_rate * time_left), 1 - 1e-15);
    vm may_fail = v_lt(ZERO, chance);
    int last = period->nodes - 1;
    for (int i = 1; i < last; i++) {
        vd ruin = k * (v_log(v_set(period->liquid[i])) - nodes[i].at_end), loss = v_log1p(chance * v_expm1(ruin));
        nodes[i].loss = v_keep(may_fail, loss / k);
        nodes[i].hazard = v_keep(may_fail, her->default_rate * v_exp(ruin - loss));
    }
    vd all_lost = v_select(v_lt(ZERO, k), v_at_least(-her->default_rate * time_left / k, -RUINED), v_set(-RUINED));
    nodes[last].loss = v_keep(may_fail, all_lost);
}

/* Three-point differences of f = e^h, which is nearly a line where h plunges, at z = 1. The slope f'/f and the bend
 * f''/f are (f[i+1]/f[i] - 1) times `up`, plus (f[i-1]/f[i] - 1) times `down`. */
typedef struct { double slope_up, slope_down, bend_up, bend_down; } stencil;

INLINE stencil stencil_at(const lp_period *period, int i) {
    const double *z = period->locked, *rest = period->liquid;
    double up = z[i] < 0.5 ? z[i + 1] - z[i] : rest[i] - rest[i + 1];
    double down = z[i] < 0.5 ? z[i] - z[i - 1] : rest[i - 1] - rest[i];
    double bend_up = 2 / (up * (up + down)), bend_down = 2 / (down * (up + down));
    return (stencil){bend_up * down / 2, -bend_down * up / 2, bend_up, bend_down};
}

/* The equation's right side at the best x, its derivatives by the slope and the bend, and that x. */
typedef struct { vd rate, by_slope, by_bend, speculating, hedging; } choice;

INLINE choice choose(const holder *her, double z, double rest, vd slope, vd bend, vd most_leverage) {
    vd r = her->relative, a = her->traded, b = her->own, q1 = her->sharpe, q3 = her->other_sharpe;
    vd p = z * slope, s = z * z * (bend - r * slope * slope);

    /* The right side is n.x - concavity |x|^2/2 and a constant, where n = (1 - p) q - exposure (a, 0, 0). */
    vd exposure = r * (z + p * (rest - z)) + s * rest;
    vd n1 = (1 - p) * q1 - exposure * a, n3 = (1 - p) * q3;
    vd least = v_sqrt(n1 * n1 + n3 * n3) / (most_leverage * rest) + 1e-9 * r;
    vd inverse = 1 / v_max(least, r * (1 - 2 * p) - s), x1 = n1 * inverse, x3 = n3 * inverse;

    vd w1 = x1 + z * a, w2 = z * b, d1 = rest * a - x1, d2 = rest * b;
    vd off1 = w1 - q1 / r, off3 = x3 - q3 / r;
    vd source = z * (her->excess - a * q1) - r * (off1 * off1 + w2 * w2 + off3 * off3) / 2;
    vd drift = z * (rest * her->excess - x1 * q1 - x3 * q3 - r * (w1 * d1 + w2 * d2 - x3 * x3));
    vd diffusion = z * z * (d1 * d1 + d2 * d2 + x3 * x3) / 2, squared = -diffusion * r * slope;
    vd rate = source + (drift + squared) * slope + diffusion * bend;
    return (choice){rate, drift + 2 * squared, diffusion, (1 - p) * inverse, exposure * inverse};
}

typedef struct { vd up, down; } rises;

INLINE rises rises_at(const vd *h, int i) { return (rises){v_expm1(h[i + 1] - h[i]), v_expm1(h[i - 1] - h[i])}; }

INLINE choice choose_at(const holder *her, const lp_period *period, int i, rises f, stencil by, vd most_leverage) {
    vd slope = f.up * by.slope_up + f.down * by.slope_down, bend = f.up * by.bend_up + f.down * by.bend_down;
    return choose(her, period->locked[i], period->liquid[i], slope, bend, most_leverage);
}

INLINE vd most_leverage_at(const holder *her, vd time_left) {
    vd unconstrained = (v_abs(her->sharpe) + v_abs(her->other_sharpe)) / her->relative + v_abs(her->traded);
    return LEVERAGE * (unconstrained + 1 / v_sqrt(v_at_least(time_left, 1e-12)));
}

/* Solves h - weight * rate(h) = known, from the guess in h. A lane that has settled is left as it is.
 * `defaults` is NULL if no lane has one. */
static void settle(const holder *her, const lp_period *period, const stencil *stencils, vd *h, const vd *known,
                   vd weight, vd most_leverage, const default_node *defaults, vd *upper, vd *right) {
    int last = period->nodes - 1;
    vd k = power_of(her);
    vm moving = M_ALL;
    for (int iteration = 0; iteration < MOST_ITERATIONS && m_any(moving); iteration++) {
        upper[0] = right[0] = ZERO;
        for (int i = 1; i < last; i++) { /* the tridiagonal system of Newton's step, eliminated on the way */
            stencil by = stencils[i];
            rises f = rises_at(h, i);
            choice best = choose_at(her, period, i, f, by, most_leverage);
            vd up = weight * (1 + f.up) * (best.by_slope * by.slope_up + best.by_bend * by.bend_up);
            vd down = weight * (1 + f.down) * (best.by_slope * by.slope_down + best.by_bend * by.bend_down);
            vd diagonal = ONE;
            if (defaults) {
                const default_node *node = defaults + i;
                vd fall = v_expm1(v_at_most(k * (node->at_end + node->loss - h[i]), 300));
                best.rate += node->hazard * fall / k;
                diagonal += weight * node->hazard * (1 + fall);
            }
            vd pivot = 1 / (diagonal + up + down - down * upper[i - 1]);
            upper[i] = up * pivot;
            right[i] = (known[i] - h[i] + weight * best.rate + down * right[i - 1]) * pivot;
        }
        vd change = ZERO;
        vm moved = M_NONE;
        for (int i = last - 1; i > 0; i--) {
            change = right[i] + upper[i] * change;
            h[i] += v_keep(moving, v_clamp(change, v_set(-LONGEST), v_set(LONGEST)));
            moved |= v_lt(v_set(SETTLED * period->locked[i] * period->liquid[i] + 1e-14), v_abs(change));
        }
        moving &= moved;
    }
}

static void go_back_together(const lp_period *period, int64_t first, int count, const stencil *stencils, vd *work) {
    int nodes = period->nodes, last = nodes - 1;
    vd *h = work, *before = h + nodes, *known = before + nodes, *upper = known + nodes, *right = upper + nodes;
    vd terms[LP_POWER_TERMS] = {0};
    for (int lane = 0; lane < LANES; lane++) {
        int64_t row = first + (lane < count ? lane : 0);
        for (int n = 0; n < LP_POWER_TERMS; n++) terms[n][lane] = period->terms[row * LP_POWER_TERMS + n];
        for (int i = 0; i < nodes; i++) h[i][lane] = period->curves[(row * LP_POWER_CURVES + LP_GAIN) * nodes + i];
    }
    holder her = {terms[LP_RELATIVE], terms[LP_LENGTH], terms[LP_EXCESS],      terms[LP_TRADED],
                  terms[LP_OWN],      terms[LP_SHARPE], terms[LP_OTHER_SHARPE], terms[LP_DEFAULT]};
    default_node *defaults = m_any(v_lt(ZERO, her.default_rate)) ? (default_node *)(right + nodes) : NULL;
    for (int i = 0; defaults && i < nodes; i++) defaults[i] = (default_node){h[i], ZERO, ZERO};
    vd squared_sharpe = her.sharpe * her.sharpe + her.other_sharpe * her.other_sharpe;
    vd variance = her.traded * her.traded + her.own * her.own;
    vd all_locked = her.excess - her.relative * variance / 2 - squared_sharpe / (2 * her.relative); /* h_t at z = 1 */
    vd unit = her.length / ((double)period->steps * period->steps), at_end = h[last];

    /* Step n ends with n^2 units of time left, where dt/dn = 2n units. The first is Euler's. */
    for (int n = 1; n <= period->steps; n++) {
        double pace = n > 1 ? (2 * n - 1.0) / (2 * n - 3) : 0; /* the guess goes on at the last step's rate */
        for (int i = 0; i < nodes; i++) {
            if (defaults) h[i] -= defaults[i].loss;
            vd gained = n > 1 ? h[i] - before[i] : ZERO;
            known[i] = h[i] + gained / 3, before[i] = h[i], h[i] += pace * gained;
        }
        vd time_left = unit * ((double)n * n);
        h[last] = at_end + all_locked * time_left;
        if (n == 1) /* a guess with no jump beside z = 1 */
            for (int i = 1; i < last; i++) h[i] += all_locked * time_left * period->locked[i] * period->locked[i];
        if (defaults) set_defaults(&her, period, time_left, defaults);
        for (int i = 0; defaults && i < nodes; i++) h[i] += defaults[i].loss, known[i] += defaults[i].loss;
        settle(&her, period, stencils, h, known, unit * (n > 1 ? 4.0 * n / 3 : 1), most_leverage_at(&her, time_left),
               defaults, upper, right);
    }
    vd most_leverage = most_leverage_at(&her, her.length);
    for (int i = 0; i < nodes; i++) {
        choice best = {.speculating = i ? ZERO : 1 / her.relative};
        if (0 < i && i < last) best = choose_at(&her, period, i, rises_at(h, i), stencils[i], most_leverage);
        for (int lane = 0; lane < count; lane++) {
            double *curves = period->curves + (first + lane) * LP_POWER_CURVES * nodes + i;
            curves[LP_GAIN * nodes] = h[i][lane];
            curves[LP_SPECULATING * nodes] = best.speculating[lane];
            curves[LP_HEDGING * nodes] = best.hedging[lane];
        }
    }
}

static void go_back(const lp_period *period, void *work) {
    stencil *stencils = (stencil *)((vd *)work + 8 * period->nodes);
    for (int i = 1; i < period->nodes - 1; i++) stencils[i] = stencil_at(period, i);
    for (int64_t row = 0; row < period->rows; row += LANES)
        go_back_together(period, row, period->rows - row < LANES ? (int)(period->rows - row) : LANES, stencils, work);
}

const lp_power_kernels LP_AT_THIS_LEVEL(lp_power) = {.go_back = go_back};
