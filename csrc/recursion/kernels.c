/* Lays out the levels' nodes, steps through them, and reads the dates off. Compiled for each instruction set. */
#include "extremes.h"
#include "payoff.h"
#include "recursion.h"
#include "step.h"

#define REACH 6.5        /* deviations of z that a level covers: 8e-11 of the mass lies beyond */
#define DENSITY 1.25     /* nodes a deviation: a trapezoid rule misses a normal by 2 exp(-2 pi^2 1.25^2) = 8e-14 */
#define WIDEST 0.3       /* spacing: exp(-e^z) is bounded within pi/2 of the real line, so the error is e^(-pi^2/0.3) */
#define PANEL 12.0       /* spacings: 24 Gauss points over 9.6 deviations do as well as the trapezoids */
#define STEEPEST 30.0    /* and integrate an exponential that falls by e^30 */
#define SLIVER 1e-7      /* a step with less than this share of the variance joins its neighbour */
#define NOT_READ (-1.0)

/* The levels that are kept, and the one from which each date is read. Their whole numbers are held in doubles. */
typedef struct {
    int count;
    double *index;    /* in the problem's levels */
    double *is_knot;  /* k may jump here */
    double *shortest; /* the least variance of a step that starts here */
    double *source;   /* for each date */
} plan;

static plan plan_of(const lp_problem *problem, double *work) {
    const double *variance = problem->levels.variance;
    int given = problem->levels.count, kept = 0;
    double total = variance[given - 1], sliver = SLIVER * total;
    plan p = {0, work, work + given, work + 2 * given, work + 3 * given};
    p.index[0] = 0, p.is_knot[0] = 1, p.shortest[0] = total;
    for (int j = 1; j < given - 1 && total - variance[j] > sliver; j++) {
        double length = variance[j] - variance[(int)p.index[kept]];
        if (length > sliver) {
            p.shortest[kept++] = length;
            p.index[kept] = j, p.is_knot[kept] = 0, p.shortest[kept] = total - variance[j];
        }
        if (j % problem->steps == 0) p.is_knot[kept] = 1;
    }
    p.count = kept + 1;
    p.index[p.count] = given - 1;

    /* A short last step would need close nodes. Where k is smooth, it joins the step before. */
    for (int date = problem->dates.count - 1, j = 0; date >= 0; date--) {
        double left = problem->dates.variance[date];
        while (j + 1 < p.count) {
            double base = variance[(int)p.index[j + 1]], next = variance[(int)p.index[j + 2]] - base;
            if (!(left - base > (p.is_knot[j + 1] ? sliver : 0.7 * next))) break;
            j++;
        }
        double length = left - variance[(int)p.index[j]];
        p.source[date] = length > sliver ? j : NOT_READ;
        if (length > sliver) p.shortest[j] = smaller(p.shortest[j], length);
    }
    return p;
}

/* Where a level's nodes go. */
typedef struct { double low, high, spacing; } layout;

static layout layout_of(const lp_problem *problem, const plan *p, int j, double centre, pull reach) {
    const double *variance = problem->levels.variance, *aversion = problem->levels.aversion;
    int here = (int)p->index[j], next = (int)p->index[j + 1], top = problem->levels.count - 1;
    double passed = variance[top] - variance[here], total = aversion[top] + 1e-300;
    /* The pull is spent in proportion to K. A date with less K left spends its own sooner. */
    double spent = problem->margin ? 1 : __builtin_sqrt(larger(0, smaller(1, 2 - 2 * aversion[here] / total)));
    double width = problem->margin + REACH * __builtin_sqrt(passed);

    /* The integrand's precision is the normal's, plus k u''. A pull of w by a stock has K u'' = w. Near a kink u'' is
     * at most 1/K, and u is smooth over sqrt(V) at most. */
    double gained = aversion[next] - aversion[here], k = gained / (variance[next] - variance[here]);
    double precision = (1 + larger(reach.left, reach.right) * smaller(1, gained / total)) / p->shortest[j];
    if (j) precision += larger(1, smaller(4, k * variance[here] / (aversion[here] + 1e-300))) / variance[here];
    double spacing = smaller(1 / (DENSITY * __builtin_sqrt(precision)), WIDEST) / problem->fineness;
    return (layout){centre - width - spent * reach.left, centre + width + 2 * passed + spent * reach.right, spacing};
}

static int lay_evenly(level *to, layout where, size_t nodes) {
    double intervals = (where.high - where.low) / where.spacing + 1;
    if (!(intervals + 1 < (double)nodes)) return 1;
    to->count = (int)intervals + 1;
    to->unit = (where.high - where.low) / (to->count - 1);
    for (int i = 0; i < to->count; i++) to->z[i] = where.low + i * to->unit, to->log_weight[i] = 0;
    return 0;
}

static int add_panel(level *to, double low, double high, size_t nodes) {
    if (!(low < high)) return 0;
    if ((size_t)to->count + LENGTH(GAUSS_NODES) > nodes) return 1;
    double half = (high - low) / 2;
    for (int i = 0; i < LENGTH(GAUSS_NODES); i += LANES, to->count += LANES) {
        v_store(to->z + to->count, low + half - half * v_load(GAUSS_NODES + i));
        v_store(to->log_weight + to->count, v_log(v_at_least(half / to->unit * v_load(GAUSS_WEIGHTS + i), 1e-300)));
    }
    return 0;
}

/* Gauss-Legendre panels between the payoff's edges. The mass can be pinned to an edge, and fall from it as fast as
 * k |H'| + `slope`: there the panels start narrow, and grow fourfold. */
static int lay_panels(level *to, const lp_payoff *payoff, layout where, double k, double slope, size_t nodes) {
    double widest = PANEL * where.spacing;
    to->count = 0, to->unit = widest;
    for (double low = where.low, high; low < where.high; low = high) {
        high = smaller(next_edge(payoff, low), where.high);
        double rising = low > where.low ? STEEPEST / (k * steepness(payoff, low, 1) + slope) : widest;
        double falling = high < where.high ? STEEPEST / (k * steepness(payoff, high, -1) + slope) : widest;
        rising = larger(rising, 1e-12), falling = larger(falling, 1e-12);
        for (double y = low, end; y < high; y = end) {
            double left = high - y, width = smaller(smaller(widest, left), larger(rising, 3 * (y - low)));
            if (falling < smaller(left, widest)) width = smaller(width, 0.75 * left);
            while (payoff->customs && width > 1e-6 && has_narrow_peak(payoff, k, slope, y, y + width)) width /= 2;
            end = left <= width ? high : y + width;
            if (!(end > y)) end = high;
            if (add_panel(to, y, end, nodes)) return 1;
        }
    }
    return 0;
}

/* Lets whole vectors be read past the last node. */
INLINE void pad(level *to) {
    for (int i = 0; i < LANES; i++) to->z[to->count + i] = to->z[to->count - 1];
}

static void find_least(level *to) {
    to->least = to->u[0];
    for (int i = 1; i < to->count; i++) to->least = smaller(to->least, to->u[i]);
}

static int first_level(level *to, const lp_problem *problem, const plan *p, layout where, pull reach, size_t nodes) {
    int next = (int)p->index[1];
    double k = problem->levels.aversion[next] / problem->levels.variance[next];
    double slope = larger(reach.left, reach.right) / p->shortest[0];
    int is_smooth = !(next_edge(&problem->payoff, where.low) < where.high);
    if (is_smooth ? lay_evenly(to, where, nodes) : lay_panels(to, &problem->payoff, where, k, slope, nodes)) return 1;
    pad(to);
    for (int i = 0; i < to->count; i += LANES) {
        vd y = v_load(to->z + i);
        v_store(to->u + i, payoff_at(&problem->payoff, y));
        for (int n = 0; n < to->carried; n++) v_store(to->tangents + n * to->stride + i, n ? ZERO : spot_at(y));
    }
    find_least(to);
    return 0;
}

/* A tangent after a step from the level `start` to the time `end` of `clock`. The first is by the number of shares. */
INLINE vd tangent(const stepped *out, int n, const lp_clock *levels, int start, const lp_clock *clock, int end) {
    if (n == 0) return out->tangents[0];
#define GROWTH(of, row) (clock->of[(row) * clock->count + end] - levels->of[(row) * levels->count + start])
    double variance = GROWTH(variance, 0), k = GROWTH(aversion, 0) / variance;
    double d_variance = GROWTH(variance, n), d_k = (GROWTH(aversion, n) - k * d_variance) / variance;
#undef GROWTH
    return out->tangents[n] + out->by_variance * d_variance + out->by_k * d_k;
}

static void next_level(level *to, const level *from, const lp_clock *levels, int start, int end) {
    double variance = levels->variance[end] - levels->variance[start];
    double k = larger(0, levels->aversion[end] - levels->aversion[start]) / variance;
    pad(to);
    for (int i = 0; i < to->count; i += LANES) {
        stepped out = step(from, v_load(to->z + i), v_set(variance), v_set(k));
        v_store(to->u + i, out.u);
        for (int n = 0; n < to->carried; n++)
            v_store(to->tangents + n * to->stride + i, tangent(&out, n, levels, start, levels, end));
    }
    find_least(to);
}

/* Answers `count` points, up to a vector of them, from the problem's level `start`. */
static void read_points(const lp_problem *problem, const level *from, int start, const int64_t *points, int count) {
    const lp_clock *levels = &problem->levels, *dates = &problem->dates;
    vd z = ZERO, variance = ZERO, aversion = ZERO;
    for (int lane = 0; lane < LANES; lane++) {
        int64_t point = points[lane < count ? lane : 0], date = problem->date[point];
        z[lane] = problem->z[point];
        variance[lane] = dates->variance[date] - levels->variance[start];
        aversion[lane] = dates->aversion[date] - levels->aversion[start];
    }
    vd k = v_at_least(aversion, 0) / variance;
    stepped out = step(from, z, variance, k);
    vd curvature = 2 * out.by_variance + k * out.by_z * out.by_z; /* since du/dV = (u'' - k u'^2)/2 */
    for (int lane = 0; lane < count; lane++) {
        double *found = problem->found + points[lane];
        int date = (int)problem->date[points[lane]];
        found[LP_VALUE * problem->points] = out.u[lane];
        found[LP_SLOPE * problem->points] = out.by_z[lane];
        if (from->carried) found[LP_CURVATURE * problem->points] = curvature[lane];
        for (int n = 0; n < from->carried; n++)
            found[(LP_BY_SHARES + n) * problem->points] = tangent(&out, n, levels, start, dates, date)[lane];
    }
}

/* The number of a point's tile, or NaN for a point that cannot be read. Adding 1.5 * 2^52 rounds to a whole number. */
INLINE double tile_of(const lp_problem *problem, const plan *p, int64_t point) {
    double z = problem->z[point], tiles = problem->margin ? (z - problem->centre) / (2 * problem->margin) : 0;
    int readable = p->source[problem->date[point]] != NOT_READ && __builtin_fabs(z) < MOST_LOG_SPOT;
    return readable ? (tiles + 0x1.8p52) - 0x1.8p52 : __builtin_nan("");
}

/* Answers the points of the tile whose earliest point is `first`. Until then a point's slope holds its tile. */
static int solve_tile(const lp_problem *problem, const plan *p, int64_t first, level *levels, size_t nodes) {
    const double *value = problem->found + LP_VALUE * problem->points, *tile = value + problem->points;
    int top = problem->levels.count - 1, last_level = (int)p->source[problem->date[first]];
    double own = tile[first], centre = problem->centre + 2 * problem->margin * own;
    double width = problem->margin + REACH * __builtin_sqrt(problem->levels.variance[top]);
    pull reach = farthest_pull(&problem->payoff, problem->levels.aversion[top], centre, width);
    int64_t point = problem->points - 1, batch[LANES];
    for (int j = 0; j <= last_level; j++) {
        level *here = levels + j % 2;
        layout where = layout_of(problem, p, j, centre, reach);
        if (j ? lay_evenly(here, where, nodes) : first_level(here, problem, p, where, reach, nodes)) return 1;
        if (j) next_level(here, levels + (j - 1) % 2, &problem->levels, (int)p->index[j - 1], (int)p->index[j]);
        int count = 0;
        for (; point >= first && p->source[problem->date[point]] <= j; point--) {
            if (value[point] != value[point] && tile[point] == own) batch[count++] = point;
            if (count == LANES) read_points(problem, here, (int)p->index[j], batch, count), count = 0;
        }
        if (count) read_points(problem, here, (int)p->index[j], batch, count);
    }
    return 0;
}

static int solve(const lp_problem *problem, double *work, size_t nodes) {
    int carried = problem->directions ? 1 + problem->directions : 0;
    size_t stride = nodes + 32;
    level levels[2];
    for (int i = 0; i < 2; i++, work += (3 + carried) * stride)
        levels[i] = (level){0, carried, stride, work, work + stride, work + 2 * stride, work + 3 * stride, 0, 0};
    plan p = plan_of(problem, work);

    double *value = problem->found + LP_VALUE * problem->points, *tile = value + problem->points;
    int64_t figures = carried ? LP_BY_SHARES + carried : 2;
    for (int64_t i = 0; i < figures * problem->points; i++) problem->found[i] = __builtin_nan("");
    for (int64_t point = 0; point < problem->points; point++) tile[point] = tile_of(problem, &p, point);
    for (int64_t point = 0; point < problem->points; point++) {
        int is_waiting = value[point] != value[point] && tile[point] == tile[point];
        if (is_waiting && solve_tile(problem, &p, point, levels, nodes)) return 1;
    }
    return 0;
}

const lp_recursion_kernels LP_AT_THIS_LEVEL(lp_recursion) = {.solve = solve};
