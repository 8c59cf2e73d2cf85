/* What may happen at any moment: an exit, a release, a default or a jump. None can be hedged.
 *
 * Each takes the value c to a target g, and adds  rate (1 - e^(gamma (c - g)))/gamma  to its rate of change. */
#pragma once
#include "payments.h"

#define MOST_KILL 1e12  /* in a period. Only an exercised node would go further, and it needs no equation */
#define MOST_PASSES 200 /* of one step with jumps. Each lets one more jump into the step */

/* A holder who has left cannot leave again. */
INLINE double rate_of(const solver *s, int event, int row) {
    return event == LP_EXIT && row == 0 ? 0 : s->period->rates[event];
}

/* Nor can a spot of 0 fall or jump. */
INLINE vd rate_at(const double *solvent, int event, double rate, int i) {
    return event >= LP_DEFAULT ? rate * v_load(solvent + i) : v_set(rate);
}

#define EACH_EVENT(s, event, row) \
    for (int event = 0; event < LP_EVENTS; event++) \
        if (rate_of(s, event, row) > 0)

/* One layer's target for an event. `layers` has the rows before this one, and `own` this row's values. */
static void fill_target(solver *s, int event, double *layers, int layer, int row, const double *own, double *target) {
    if (event == LP_EXIT) {
        add_blocks(s, row, 1, s->paid[layer], row_of(s, layers, layer, 0), target);
    } else if (event == LP_RELEASE) {
        const double *plain = unpaid_of(s, row > 0, 0), *reinvested = unpaid_of(s, row > 0, 1);
        const double factor = leg_factor(s, layer, 0), grown = leg_factor(s, layer, 1);
        EACH_VECTOR(s, i) v_store(target + i, factor * v_load(plain + i) + grown * v_load(reinvested + i));
        add_blocks(s, row, 0, s->paid[layer], target, target);
    } else if (event == LP_DEFAULT) {
        EACH_VECTOR(s, i) v_store(target + i, v_set(own[s->zero]));
    } else {
        if (layer) mean_after_jump(&s->jumps, layer <= s->request->tangents, own, target);
        else value_after_jump(&s->jumps, s->gamma, own, target);
        for (int i = s->count; i < s->zero + LANES; i++) target[i] = own[s->zero];
    }
}

/* The tangent of the events' terms at the stored gaps c - g:  -kill c + source.  `kills` has each event's own part. */
static void linearise_events(solver *s, int row) {
    const double gamma = s->gamma, per_gamma = 1 / gamma, *solvent = s->solvent;
    const int zero = s->zero, has_tangents = s->request->tangents;
    double *all_kills = s->kill, *sources = s->source;
    int is_first = 1;
    EACH_EVENT(s, event, row) {
        const double rate = rate_of(s, event, row), *gaps = row_of(s, s->gaps, event, row), *target = s->targets[event];
        double *kills = s->kills[event];
        for (int i = 0; i <= zero; i += LANES) {
            const vd gap = v_load(gaps + i), rise = e_less(v_exp_quick(v_at_least(gamma * gap, EXP_FLOOR)), ONE);
            const vd here = rate_at(solvent, event, rate, i), kill = v_fma(here, rise, here);
            const vd source = kill * (gap + v_load(target + i)) - here * per_gamma * rise;
            if (has_tangents || event == LP_JUMP) v_store(kills + i, kill);
            v_store(all_kills + i, is_first ? kill : v_load(all_kills + i) + kill);
            v_store(sources + i, is_first ? source : v_load(sources + i) + source);
        }
        is_first = 0;
    }
    if (is_first) clear(s, all_kills), clear(s, sources);
}

/* The widest gap that an event of this chance leaves, however much is at stake:  chance e^(gamma gap) = 1 + chance. */
INLINE double widest_gap(const solver *s, double chance) { return smaller(log1p(1 / chance), 600) / s->gamma; }

/* Newton's method comes down an exponential by only 1/gamma a step, so the point of tangency is not let run up it. */
static void move_gaps(solver *s, int event, int row, const double *values) {
    const double leap = 1 / s->gamma, *target = s->targets[event];
    const double most = s->widest_gaps[event];
    double *gaps = row_of(s, s->gaps, event, row);
    EACH_VECTOR(s, i) {
        const vd allowed = v_at_most(v_at_least(v_load(gaps + i), 0) + leap, most);
        v_store(gaps + i, v_min(allowed, v_load(values + i) - v_load(target + i)));
    }
}

/* The new values, extrapolated from the last two. A collapse slows as it goes on, so the change is at most `most`. */
static void guess_values(solver *s, const double *now, const double *before, double most) {
    EACH_VECTOR(s, i) {
        const vd change = s->ratio * (v_load(now + i) - v_load(before + i));
        v_store(s->guess + i, v_load(now + i) + v_clamp(change, v_set(-most), v_set(most)));
    }
}

/* Whether a jump's target, which was taken from `guess`, will do for the values that came of it. A change in the target
 * moves a value by less than kill * weight times itself. The tolerance falls faster than the grid's own error. */
static int jumps_have_settled(const solver *s, int layer, const double *values) {
    const double level = s->request->level, tolerance = (layer ? 6e-4 : 2e-5) / (level * level * level * level);
    const double unit = layer ? 1 : 1 / (1 + s->gamma / 30); /* at a large risk the value is far below its size */
    for (int i = 0; i < s->count; i += LANES) {
        const vd value = v_load(values + i), share = v_at_most(s->weight * v_load(s->kills[LP_JUMP] + i), 1);
        const vm is_free = v_eq(v_load(s->pinned + i), ZERO);
        if (m_any(is_free & v_lt(tolerance * (unit + v_abs(value)), share * v_abs(value - v_load(s->guess + i)))))
            return 0;
    }
    return 1;
}
