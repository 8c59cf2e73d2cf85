/* A position as the passes see it: stages of the walk, the terms that each pays, and how far the walk can be drawn. */
#pragma once
#include "../chebyshev.h"
#include "../extremes.h"
#include "../rounding.h"
#include "../vmath.h"
#include "dates.h"

#define INFINITE __builtin_inf()
#define LEAST_RISK 1e-60 /* kappa times the size. Zero is priced here, where the formulas have reached their limits */
#define MOST_RISK 1e12   /* and more than this is priced here: rounding errors in kappa u must stay below 1 */
#define SOUND_RISK 1e8   /* accuracy is tested up to here, and up to the next */
#define SOUND_VARIANCE 25.0
#define FARTHEST 300.0   /* in y, so that e^y times any size is a double */
#define OWN_ROUNDINGS 16 /* what a slope has had before it is summed, from the growth of its leg and of the spot */

INLINE double magnitude(double x) { return __builtin_fabs(x); }
INLINE double root(double x) { return __builtin_sqrt(x); }
INLINE double s_exp(double x) { return v_exp(v_set(x))[0]; }
INLINE double s_expm1(double x) { return v_expm1(v_set(x))[0]; }
INLINE double s_log(double x) { return v_log(v_set(x))[0]; }

/* A term pays level + slope (e^y - 1) on one side of its edge, or quantity function(shift + y).
 * The passes leave out what it pays at y = 0, which keeps the digits of a walk that barely moves. */
typedef struct {
    int leg, date, above;
    double edge, ratio; /* ratio = e^edge */
    double level, slope, at_zero;
    const lp_function *function;
    double quantity, shift;
} term;

/* How far the tilted walk can go on one side: see `confine`. Beyond y = `level`, the exponent -kappa u can rise by no
 * more than `gain`. */
typedef struct { double level, gain; } reach;

/* A period with some variance, and every date up to the next such period. Stage 0 has the dates before the first. */
typedef struct {
    int date, terms, panels;
    term *term;
    struct panel *panel; /* c after this stage's payments */
    double variance, total, kappa;
    double sure;         /* what this stage and the later ones pay at y = 0 */
    double low, high;    /* c is kept between these */
    reach reaches[2];
} stage;

typedef struct {
    const lp_strip *strip;
    lp_scratch room;
    stage *stages;
    int last, doubtful, has_functions, *stage_of;
    double size, scale; /* the notional, and what one deviation moves of it */
    double most_kappa;
    double power;       /* the payoff and its square grow no faster than S^power */
} chain;

/* quantity function(shift + y), on the piece that holds `side`. */
INLINE vd function_values(const term *t, double side, vd y) {
    const lp_piece *p = lp_piece_at(t->function, t->shift + side);
    return t->quantity * chebyshev_at(p->series, p->low, p->high, v_clamp(t->shift + y, v_set(p->low), v_set(p->high)));
}

/* The same with its derivatives, which are zero beyond the pieces. */
static jet function_jet(const term *t, double side, double y) {
    const lp_piece *p = lp_piece_at(t->function, t->shift + side);
    jet unit = chebyshev_jet(p->series, p->low, p->high, t->shift + y);
    double moving = t->shift + side < p->low || t->shift + side > p->high ? 0 : t->quantity;
    return (jet){t->quantity * unit.value, moving * unit.slope, moving * unit.curvature};
}

INLINE int is_paid(const term *t, double y) { return (y > t->edge) == t->above; }

/* What a term pays at y beyond at_zero, on the smooth stretch that holds `side`. growth = e^y - 1. */
INLINE jet term_jet(const term *t, double side, double y, double growth) {
    if (t->function) {
        jet paid = function_jet(t, side, y);
        paid.value -= t->at_zero;
        return paid;
    }
    if (!is_paid(t, side)) return (jet){-t->at_zero, 0, 0};
    return (jet){(t->level - t->at_zero) + t->slope * growth, t->slope * (1 + growth), t->slope * (1 + growth)};
}

/* The terms without a function, on the stretch that holds `side`: the sum's value at y = 0, and its slope. */
INLINE jet stage_line(const stage *s, double side) {
    double level = 0, slope = 0, gross = 0;
    for (const term *t = s->term; t < s->term + s->terms; t++) {
        if (t->function) continue;
        int paid = is_paid(t, side);
        level += (paid ? t->level : 0) - t->at_zero;
        slope += paid ? t->slope : 0;
        gross += paid ? magnitude(t->slope) : 0;
    }
    return (jet){level, without_rounding(slope, gross, OWN_ROUNDINGS + s->terms), 0};
}

INLINE jet stage_jet(const stage *s, double side, double y, double growth) {
    jet line = stage_line(s, side);
    jet sum = {line.value + line.slope * growth, line.slope * (1 + growth), line.slope * (1 + growth)};
    for (const term *t = s->term; t < s->term + s->terms; t++) {
        if (!t->function) continue;
        jet own = term_jet(t, side, y, growth);
        sum = (jet){sum.value + own.value, sum.slope + own.slope, sum.curvature + own.curvature};
    }
    return sum;
}

/* The nearest strike or end of a function's piece above y (way = 1) or below it (-1), or an infinity. */
static double next_break(const stage *s, double y, int way) {
    double nearest = INFINITE;
    for (const term *t = s->term; t < s->term + s->terms; t++) {
        if (way * t->edge > way * y) nearest = smaller(nearest, way * t->edge);
        if (!t->function) continue;
        const lp_piece *first = t->function->pieces, *last = first + t->function->count - 1;
        const lp_piece *own = lp_piece_at(t->function, t->shift + y);
        /* Adding the shift rounds, so the neighbours are tried too. */
        for (const lp_piece *p = own - (own > first); p <= own + (own < last); p++) {
            double ends[] = {way * (p->low - t->shift), way * (p->high - t->shift)};
            for (int end = 0; end < 2; end++)
                if (ends[end] > way * y) nearest = smaller(nearest, ends[end]);
        }
    }
    return way * nearest;
}

/* With S = median e^y, a leg pays quantity (shares (S - strike) + cash) = level + slope (e^y - 1), where
 *
 *     slope = quantity shares median,    level = quantity (shares (median - strike) + cash),
 *
 * on its side of the edge ln(strike/median). */
INLINE term linear_term(int kind, double quantity, double strike, double median) {
    lp_shape shape = lp_shape_of(kind);
    term t = {.above = shape.above, .edge = -INFINITE, .level = quantity};
    if (shape.has_strike) t.edge = s_log(t.ratio = between(strike / median, 1e-300, 1e300));
    if (shape.shares) {
        t.slope = quantity * shape.shares * median;
        t.level = quantity * shape.shares * (shape.has_strike ? median - strike : median);
    }
    t.at_zero = is_paid(&t, 0) ? t.level : 0;
    return t;
}

/* What one deviation moves of a function: the largest |f(n deviations) - f(0)| e^(-n^2/4) for n = 1 and 3, each way.
 * n = 8, and then 20, are tried only while that is zero, as for an option far out of the money. */
static double usual_move(const term *t, double deviation) {
    static const double tried[] = {-1, 1, -3, 3, -8, 8, -20, 20};
    double most = smaller(deviation, 1) * magnitude(t->at_zero);
    for (int k = 0; k < LENGTH(tried) && (k < 4 || k % 2 || !most); k++) {
        double y = tried[k] * deviation, change = magnitude(function_values(t, y, v_set(y))[0] - t->at_zero);
        most = larger(most, change * s_exp(-0.25 * tried[k] * tried[k]));
    }
    return most;
}

/* Files a leg's terms under its stage, and adds to the chain's size and scale. A slope's size is its forward,
 * slope E e^y = slope e^(V/2), of which one deviation moves the share sqrt(V), or all. A jump's is its height. */
static void add_leg(chain *c, int number) {
    const lp_leg *leg = c->strip->leg + number;
    stage *s = c->stages + c->stage_of[leg->date];
    double median = c->strip->median[leg->date], deviation = root(s->total);
    term *first = s->term + s->terms, *t = first;
    if (leg->kind == LP_CUSTOM) {
        const lp_function *f = leg->function;
        *t = (term){.edge = -INFINITE, .function = f, .quantity = leg->quantity, .shift = s_log(median)};
        t->at_zero = function_values(t, 0, ZERO)[0];
        double move = usual_move(t, deviation);
        c->size += move + magnitude(t->at_zero);
        c->scale += move;
        c->has_functions = 1, c->power = 6;
        /* The line beyond the last piece is a call struck at that piece's end. */
        if (f->line) *++t = linear_term(LP_CALL, leg->quantity * f->line, s_exp(f->pieces[f->count - 1].high), median);
    } else {
        *t = linear_term(leg->kind, leg->quantity, leg->strike, median);
        double jump = leg->kind == LP_CASH ? 0 : t->level;
        double size = magnitude(t->slope ? t->slope * s_exp(s->total / 2) : jump);
        c->size += size;
        c->scale += t->slope ? size * smaller(deviation, 1) : size;
    }
    for (; first <= t; first++) first->leg = number, first->date = leg->date, s->sure += first->at_zero, s->terms++;
}

/* Groups the dates into stages: a period without variance leaves y as it is, so its date pays with the one before.
 * Returns whether there was room. */
static int make_chain(chain *c, const lp_strip *strip, lp_scratch room) {
    *c = (chain){.strip = strip, .room = room, .power = 2};
    c->stages = TAKE(&c->room, stage, strip->dates + 1);
    c->stage_of = TAKE(&c->room, int, strip->dates);
    term *terms = TAKE(&c->room, term, 2 * strip->legs);
    if (c->room.left < 0) return 0;
    stage *s = c->stages;
    *s = (stage){0};
    for (int i = 0; i < strip->dates; i++) {
        if (strip->variance[i] > 1e-200) {
            s[1] = (stage){.date = i, .variance = strip->variance[i], .total = s->total + strip->variance[i]};
            s++;
            c->most_kappa = larger(c->most_kappa, strip->kappa[i]);
        }
        c->stage_of[i] = c->last = (int)(s - c->stages);
    }
    for (int k = 0; k < strip->legs; k++) c->stages[c->stage_of[strip->leg[k].date]].terms += 2;
    for (s = c->stages; s <= c->stages + c->last; s++) s->term = terms, terms += s->terms, s->terms = 0;
    for (int k = 0; k < strip->legs; k++)
        if (strip->leg[k].quantity) add_leg(c, k);
    if (!c->scale) c->scale = 1;
    if (!c->size) c->size = 1;
    for (s = c->stages + c->last; s > c->stages; s--) {
        s->kappa = between(strip->kappa[s->date], LEAST_RISK / c->size, MOST_RISK / c->size);
        s[-1].sure += s->sure;
    }
    c->doubtful = !(c->most_kappa * c->size <= SOUND_RISK && c->stages[c->last].total <= SOUND_VARIANCE);
    c->doubtful |= !(1e-100 <= c->size && c->size <= 1e100);
    c->most_kappa = smaller(c->most_kappa, MOST_RISK / c->size);
    return 1;
}

/* A term's slope by e^y at the largest spots. */
INLINE double last_slope(const term *t) {
    if (!t->function) return t->above ? t->slope : 0;
    if (t->quantity < 0) return t->function->bounded ? 0 : -INFINITE;
    return t->function->line ? 0 : t->quantity * t->function->slope * s_exp(t->shift) * (1 - 1e-9);
}

/* The first date whose loss has no bound, or -1. At the largest spots u is about slope e^y, and a step back makes that
 *
 *     slope e^(v/2) e^x    where kappa = 0, since E e^(sqrt(v) N) = e^(v/2);
 *     -infinity            where kappa > 0 and slope < 0, since a lognormal has no exponential moments;
 *     of the order x^2     where kappa > 0 and slope > 0, which is a slope of 0.
 *
 * So only across periods with no kappa can dates offset each other. */
static int losing_date(const chain *c) {
    int losing = -1, falling = -1, terms = 0;
    double slope = 0, gross = 0;
    for (const stage *s = c->stages + c->last; s > c->stages; s--) {
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            double own = last_slope(t);
            slope += own, terms++;
            if (own > -INFINITE) gross += magnitude(own);
            if (own < 0) falling = t->date;
        }
        int averse = c->strip->kappa[s->date] > 0;
        if (averse && without_rounding(slope, gross, OWN_ROUNDINGS + terms) < 0) losing = falling;
        slope = averse ? 0 : slope * s_exp(s->variance / 2);
        gross = averse ? 0 : gross * s_exp(s->variance / 2);
        terms = averse ? 0 : terms;
    }
    return losing;
}

/* e^y beyond which no stage's payoff falls: the highest strike, or where a function outgrows a short stock. */
static double highest_fall(const chain *c) {
    double highest = 0;
    for (const stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
        int outgrows = 0;
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            highest = larger(highest, t->ratio);
            outgrows |= t->function && last_slope(t) > 0;
        }
        if (!outgrows || stage_line(s, FARTHEST).slope >= 0) continue;
        for (double y = 0; y < 200; y++)
            if (stage_jet(s, y, y, s_expm1(y)).slope < 0) highest = larger(highest, s_exp(y + 1));
    }
    return highest;
}

/* The most that the payments can fall by, if the walk goes on from y to the left (way = -1) or to the right. It is the
 * sum over the terms of all the falls on that way: a function's are tabled; a slope's is |slope| times the range of e^y
 * over which it is paid, up to `highest`; a jump's is its height. */
static double most_loss(const chain *c, double y, int way, double highest) {
    double loss = 0, ratio = s_exp(y);
    for (const stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            if (t->function) {
                const lp_piece *p = lp_piece_at(t->function, t->shift + y);
                double q = t->quantity;
                if (way < 0) loss += q > 0 ? q * p->rise_before : -q * p->fall_before;
                else loss += q > 0 ? q * p->fall_after : -q * p->rise_after;
            } else if (t->slope) {
                double from = t->above ? t->ratio : 0, to = t->above ? INFINITE : t->ratio;
                double span = way < 0 ? smaller(to, ratio) - from : smaller(to, highest) - larger(from, ratio);
                loss += larger(-way * t->slope, 0) * larger(span, 0);
            } else if (t->ratio && way * t->edge >= way * y) {
                loss += larger(t->above ? -way * t->level : way * t->level, 0);
            }
        }
    }
    return loss;
}

/* Sets each stage's low and high, for walks that start between `low` and `high`, so that all but e^-depth of their
 * tilted law stays inside. To go a distance d past any level lowers the exponent by d^2/(2 V), where V is the variance
 * so far, and raises it by at most gain = kappa most_loss(level). So the law ends where d^2/(2 V) = depth + gain:
 *
 *     extent = distance to the level + sqrt(2 V (depth + gain)).
 *
 * That holds for every level. Each stage takes the least extent, over levels ever further from the start. */
static void confine(chain *c, double low, double high, double depth) {
    double deviation = root(c->stages[c->last].total), highest = highest_fall(c);
    for (int side = 0; side < 2; side++) {
        int way = 2 * side - 1;
        double start = side ? high : low, widest = INFINITE;
        for (double away = 0; away < widest && away < FARTHEST; away += larger(deviation, 0.4 * away)) {
            double gain = smaller(c->most_kappa * most_loss(c, start + way * away, way, highest), 1e200);
            for (stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
                double *least = side ? &s->high : &s->low, extent = away + root(2 * s->total * (depth + gain));
                if (away == 0 || extent < *least) *least = extent, s->reaches[side] = (reach){away, gain};
                widest = *least;
            }
            if (gain <= 0.02 * depth) break;
        }
        /* From distances to places. The mean of S^power has its mass at y = power V, so the right end moves by that. */
        for (stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
            double *end = side ? &s->high : &s->low, shift = side && depth ? c->power * s->total : 0;
            c->doubtful |= !(magnitude(start) + *end + shift <= FARTHEST);
            *end = between(start + way * (*end + shift), -FARTHEST, FARTHEST);
            s->reaches[side].level = start + way * (s->reaches[side].level + shift);
        }
    }
}

/* Completes figures that hold the value and its derivatives of the stages from 1 on, each filed under its first date.
 *
 * The dates of stage 0 are certain: they add their own slopes and curvatures to the value's, and a little variance v
 * there would add v (c'' - kappa c'^2)/2, of which the deterministic part has only the second term. A later date
 * without variance has the next date's derivatives; its by_mean holds what its own terms' slopes add to that. */
static void complete_figures(const chain *c, int wanted, int exact, lp_figures *out) {
    const lp_strip *strip = c->strip;
    const stage *certain = c->stages;
    out->value += certain->sure;
    for (int i = strip->dates - 1; i >= 0; i--) {
        const stage *s = c->stages + c->stage_of[i];
        for (const term *t = s->term; s == certain && t < s->term + s->terms; t++) {
            if (t->date != i) continue;
            jet own = term_jet(t, 0, 0, 0);
            out->slope += own.slope;
            out->curvature += own.curvature;
        }
        if (wanted < LP_WANT_GREEKS || (s > certain && i == s->date)) continue;
        if (s == certain) {
            out->by_mean[i] = out->slope;
            out->by_variance[i] = ((exact ? out->curvature : 0) - strip->kappa[i] * out->slope * out->slope) / 2;
            out->squared_slope[i] = out->slope * out->slope;
        } else if (i + 1 < strip->dates) {
            out->by_mean[i] += out->by_mean[i + 1];
            out->by_variance[i] = out->by_variance[i + 1];
            out->squared_slope[i] = out->squared_slope[i + 1];
        }
    }
    for (const stage *s = c->stages; wanted == LP_WANT_GREEKS && s <= c->stages + c->last; s++)
        for (const term *t = s->term; t < s->term + s->terms; t++) out->paid[t->leg] += t->at_zero;
}

static void clear_figures(const lp_strip *strip, int wanted, lp_figures *out) {
    out->value = out->slope = out->curvature = 0;
    if (wanted < LP_WANT_GREEKS) return;
    for (int i = 0; i < strip->dates; i++)
        out->by_mean[i] = out->by_variance[i] = out->by_kappa[i] = out->squared_slope[i] = 0;
    for (int k = 0; k < strip->legs; k++) out->paid[k] = 0;
}

/* Fills vectors with the places from `first` on that lead to its date, and returns how many. `first` pads them. */
INLINE int gather_places(const lp_places *places, int64_t first, vd *y, vd *sigma, vd *kappa) {
    vd left = v_set(places->left[first]);
    *y = v_set(places->y[first]), *kappa = v_set(places->kappa ? places->kappa[first] : 0);
    int count = 1;
    for (int64_t i = first + 1; count < LANES && i < places->count && places->date[i] == places->date[first]; i++) {
        if (places->kappa) (*kappa)[count] = places->kappa[i];
        (*y)[count] = places->y[i], left[count++] = places->left[i];
    }
    *sigma = v_sqrt(left);
    return count;
}
