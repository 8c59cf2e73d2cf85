/* A position as the passes see it: stages of the walk, the terms that each pays, and how far the walk can be drawn. */
#pragma once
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

/* Hands out the caller's memory. Once it has run out, `left` is negative and the pointers must not be used. */
typedef struct { char *next; int64_t left; } arena;

INLINE void *carve(arena *room, int64_t count, size_t size) {
    int64_t bytes = (count * (int64_t)size + 63) & ~(int64_t)63;
    char *start = room->next;
    if ((room->left -= bytes) >= 0) room->next += bytes;
    return start;
}
#define CARVE(room, count, type) ((type *)carve(room, count, sizeof(type)))

/* A term pays level + slope (e^y - 1) on one side of its edge, or quantity function(shift + y).
 * The passes leave out what it pays at y = 0, which keeps the digits of a walk that barely moves. */
typedef struct {
    int leg, date, above;
    double edge, ratio; /* ratio = e^edge */
    double level, slope, at_zero;
    const lp_function *function;
    double quantity, shift;
} term;

/* On one side of its start, the walk goes `free` at no cost, and then no further than a gain of `pull` pays for. */
typedef struct { double free, pull; } reach;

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
    arena room;
    stage *stages;
    int last, doubtful, has_functions, *stage_of;
    double size, scale; /* the notional, and what one deviation moves of it */
    double most_kappa;
    double power;       /* the payoff and its square grow no faster than S^power */
} chain;

typedef struct { double value, slope, curvature; } jet;

INLINE const lp_piece *piece_at(const lp_function *f, double x) {
    int low = 0;
    for (int high = f->count - 1; low < high;) {
        int middle = (low + high) / 2;
        if (x > f->pieces[middle].high) low = middle + 1;
        else high = middle;
    }
    return f->pieces + low;
}

/* Clenshaw's rule, for a series on [low, high]. */
INLINE vd sum_series(const double *series, double low, double high, vd x) {
    vd twice = ((x - low) + (x - high)) * (2 / (high - low)), next = ZERO, sum = v_set(series[LP_NODES - 1]);
#pragma GCC unroll 16
    for (int k = LP_NODES - 2; k > 0; k--) {
        vd before = sum;
        sum = v_fma(twice, sum, series[k] - next);
        next = before;
    }
    return v_fma(twice * 0.5, sum, series[0] - next);
}

INLINE vd function_values(const term *t, double side, vd y) {
    const lp_piece *p = piece_at(t->function, t->shift + side);
    return t->quantity * sum_series(p->series, p->low, p->high, v_clamp(t->shift + y, v_set(p->low), v_set(p->high)));
}

/* The same rule with its first two derivatives. */
static jet function_jet(const term *t, double side, double y) {
    const lp_piece *p = piece_at(t->function, t->shift + side);
    double per_y = 2 / (p->high - p->low), x = (between(t->shift + y, p->low, p->high) - p->low) * per_y - 1;
    if (t->shift + side < p->low || t->shift + side > p->high) per_y = 0;
    jet sum = {0}, next = {0};
    for (int k = LP_NODES - 1; k >= 0; k--) {
        double factor = k ? 2 : 1;
        jet before = sum;
        sum.value = factor * x * before.value - next.value + p->series[k];
        sum.slope = factor * (x * before.slope + before.value) - next.slope;
        sum.curvature = factor * (x * before.curvature + 2 * before.slope) - next.curvature;
        next = before;
    }
    double q = t->quantity;
    return (jet){q * sum.value, q * sum.slope * per_y, q * sum.curvature * per_y * per_y};
}

INLINE int is_paid(const term *t, double y) { return (y > t->edge) == t->above; }

/* What a term pays at y beyond at_zero, on the smooth stretch that holds `side`. growth = e^y - 1. */
INLINE jet term_jet(const term *t, double side, double y, double growth) {
    if (t->function) {
        jet found = function_jet(t, side, y);
        found.value -= t->at_zero;
        return found;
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
        const lp_piece *own = piece_at(t->function, t->shift + y);
        /* Adding the shift rounds, so the neighbours are tried too. */
        for (const lp_piece *p = own - (own > first); p <= own + (own < last); p++) {
            double ends[] = {way * (p->low - t->shift), way * (p->high - t->shift)};
            for (int end = 0; end < 2; end++)
                if (ends[end] > way * y) nearest = smaller(nearest, ends[end]);
        }
    }
    return way * nearest;
}

INLINE term linear_term(int kind, double quantity, double strike, double median) {
    term t = {.above = kind != LP_PUT && kind != LP_DIGITAL_PUT, .edge = -INFINITE, .level = quantity};
    if (kind >= LP_PUT) t.edge = s_log(t.ratio = between(strike / median, 1e-300, 1e300));
    if (kind == LP_STOCK || kind == LP_PUT || kind == LP_CALL) {
        double units = kind == LP_PUT ? -quantity : quantity;
        t.slope = units * median;
        t.level = units * (kind == LP_STOCK ? median : median - strike);
    }
    t.at_zero = is_paid(&t, 0) ? t.level : 0;
    return t;
}

static void add_leg(chain *c, int number) {
    const lp_leg *leg = c->strip->leg + number;
    stage *s = c->stages + c->stage_of[leg->date];
    double median = c->strip->median[leg->date], deviation = root(s->total), moved = smaller(deviation, 1);
    term *first = s->term + s->terms, *t = first;
    if (leg->kind == LP_CUSTOM) {
        const lp_function *f = leg->function;
        *t = (term){.edge = -INFINITE, .function = f, .quantity = leg->quantity, .shift = s_log(median)};
        t->at_zero = function_jet(t, 0, 0).value;
        static const double tried[] = {-1, 1, -3, 3, -8, 8, -20, 20}; /* deviations: the far ones if need be */
        double most = moved * magnitude(t->at_zero);
        for (int k = 0; k < LENGTH(tried) && (k < 4 || k % 2 || !most); k++) {
            double y = tried[k] * deviation, change = magnitude(function_jet(t, y, y).value - t->at_zero);
            most = larger(most, change * s_exp(-0.25 * tried[k] * tried[k]));
        }
        c->size += most + magnitude(t->at_zero);
        c->scale += most;
        c->has_functions = 1, c->power = 6;
        if (f->line) *++t = linear_term(LP_CALL, leg->quantity * f->line, s_exp(f->pieces[f->count - 1].high), median);
    } else {
        *t = linear_term(leg->kind, leg->quantity, leg->strike, median);
        double jump = leg->kind == LP_CASH ? 0 : t->level;
        double size = magnitude(t->slope ? t->slope * s_exp(s->total / 2) : jump);
        c->size += size;
        c->scale += t->slope ? size * moved : size;
    }
    for (; first <= t; first++) first->leg = number, first->date = leg->date, s->sure += first->at_zero, s->terms++;
}

/* Returns whether there was room. */
static int make_chain(chain *c, const lp_strip *strip) {
    *c = (chain){.strip = strip, .room = {strip->memory, (int64_t)strip->bytes}, .power = 2};
    c->stages = CARVE(&c->room, strip->dates + 1, stage);
    c->stage_of = CARVE(&c->room, strip->dates, int);
    term *terms = CARVE(&c->room, 2 * strip->legs, term);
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

/* The first date whose loss has no bound, or -1. A lognormal has no exponential moments, so any kappa makes a falling
 * line infinite, and flattens a rising one. Only across periods with no kappa can dates offset each other. */
static int losing_date(const chain *c) {
    int found = -1, falling = -1, terms = 0;
    double slope = 0, gross = 0;
    for (const stage *s = c->stages + c->last; s > c->stages; s--) {
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            double own = last_slope(t);
            slope += own, terms++;
            if (own > -INFINITE) gross += magnitude(own);
            if (own < 0) falling = t->date;
        }
        int averse = c->strip->kappa[s->date] > 0;
        if (averse && without_rounding(slope, gross, OWN_ROUNDINGS + terms) < 0) found = falling;
        slope = averse ? 0 : slope * s_exp(s->variance / 2);
        gross = averse ? 0 : gross * s_exp(s->variance / 2);
        terms = averse ? 0 : terms;
    }
    return found;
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

/* The most that the payments can fall by, if the walk goes on from y to the left (way = -1) or to the right. */
static double most_loss(const chain *c, double y, int way, double highest) {
    double loss = 0, ratio = s_exp(y);
    for (const stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
        for (const term *t = s->term; t < s->term + s->terms; t++) {
            if (t->function) {
                const lp_piece *p = piece_at(t->function, t->shift + y);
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
 * tilted law stays inside. To go a distance d past any level costs d^2/(2 V) in the exponent, where V is the variance
 * so far, and gains at most kappa most_loss(level). Each stage takes the level that confines it best. */
static void confine(chain *c, double low, double high, double depth) {
    double deviation = root(c->stages[c->last].total), highest = highest_fall(c);
    for (int side = 0; side < 2; side++) {
        int way = 2 * side - 1;
        double start = side ? high : low, widest = INFINITE;
        for (double free = 0; free < widest && free < FARTHEST; free += larger(deviation, 0.4 * free)) {
            double pull = smaller(c->most_kappa * most_loss(c, start + way * free, way, highest), 1e200);
            for (stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
                double *kept = side ? &s->high : &s->low, extent = free + root(2 * s->total * (depth + pull));
                if (free == 0 || extent < *kept) *kept = extent, s->reaches[side] = (reach){free, pull};
                widest = *kept;
            }
            if (pull <= 0.02 * depth) break;
        }
        for (stage *s = c->stages + 1; s <= c->stages + c->last; s++) {
            /* The mean of S^power has its mass at y = power V. */
            double *kept = side ? &s->high : &s->low, shift = side && depth ? c->power * s->total : 0;
            c->doubtful |= !(magnitude(start) + *kept + shift <= FARTHEST);
            *kept = between(start + way * (*kept + shift), -FARTHEST, FARTHEST);
            s->reaches[side].free = start + way * (s->reaches[side].free + shift);
        }
    }
}

/* Completes figures that hold the value and its derivatives of the stages from 1 on, each filed under its first date.
 * by_mean of any other date holds what its own terms' slopes add. The dates of stage 0 are certain. */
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
