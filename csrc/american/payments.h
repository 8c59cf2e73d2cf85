/* What blocks and dated legs pay at the nodes. */
#pragma once
#include "chebyshev.h"
#include "legs.h"
#include "state.h"

INLINE double moved_spot(const solver *s) { return s->frame == 0 ? 1 : exp(s->holding->terms.sign * s->frame); }

static void fill_payoffs(solver *s) {
    const double moved = moved_spot(s);
    EACH_SERIES(s, k) {
        const lp_series *series = s->holding->series + k;
        const double unit = series->sign * s->growth * series->size, strike = series->strike;
        double *payoff = payoff_of(s, k), *spots = s->spots;
        EACH_VECTOR(s, i) v_store(payoff + i, unit * (moved * v_load(spots + i) - strike));
    }
}

/* sum = base + `share` of what the blocks of a row pay if they are in the money: all of them, or the vested ones. */
INLINE void add_blocks(const solver *s, int row, int only_vested, double share, const double *base, double *sum) {
    EACH_SERIES(s, k) {
        const double blocks = share * (blocks_held(s, row, k) - (only_vested ? s->unvested[k] : 0));
        const double *payoff = payoff_of(s, k);
        if (blocks == 0) continue;
        EACH_VECTOR(s, i) v_store(sum + i, v_load(base + i) + blocks * v_at_least(v_load(payoff + i), 0));
        base = sum;
    }
    if (base != sum) copy(s, sum, base);
}

static double function_at(const lp_function *f, double log_spot) {
    const lp_piece *piece = lp_piece_at(f, log_spot);
    const double within = between(log_spot, piece->low, piece->high);
    const double beyond = log_spot > within && f->line != 0 ? f->line * (exp(log_spot) - exp(within)) : 0;
    return chebyshev_at(piece->series, piece->low, piece->high, v_set(within))[0] + beyond;
}

/* Adds what a leg pays to `sum`, before any interest or dividends. */
static void add_leg(const solver *s, int number, double *sum) {
    const lp_leg *leg = s->holding->legs + number;
    const lp_terms *terms = &s->holding->terms;
    if (leg->kind == LP_CUSTOM) {
        for (int i = 0; i <= s->zero; i++) {
            const double log_spot = i < s->count ? terms->log_spot + terms->sign * (s->nodes[i] + s->frame) : -INFINITY;
            sum[i] += leg->quantity * function_at(s->holding->functions + number, log_spot);
        }
        return;
    }
    const lp_shape shape = lp_shape_of((int)leg->kind);
    const double moved = moved_spot(s);
    EACH_VECTOR(s, i) {
        const vd beyond = moved * v_load(s->spots + i) - leg->strike;
        const vm pays = !shape.has_strike ? M_ALL : shape.above ? v_lt(ZERO, beyond) : v_le(beyond, ZERO);
        v_store(sum + i, v_load(sum + i) + v_keep(pays, leg->quantity * (shape.shares * beyond + shape.cash)));
    }
}

/* What it pays at today's spot. With a leg, y is ln(spot). */
static jet paid_today(const solver *s, int number) {
    const lp_leg *leg = s->holding->legs + number;
    if (leg->kind == LP_CUSTOM) {
        const lp_function *f = s->holding->functions + number;
        const double log_spot = s->holding->terms.log_spot;
        const lp_piece *piece = lp_piece_at(f, log_spot);
        const double line = f->line * exp(log_spot), quantity = leg->quantity;
        jet at = chebyshev_jet(piece->series, piece->low, piece->high, log_spot);
        if (log_spot > piece->high) at.slope = at.curvature = line;
        return (jet){quantity * function_at(f, log_spot), quantity * at.slope, quantity * at.curvature};
    }
    const lp_shape shape = lp_shape_of((int)leg->kind);
    const double units = shape.has_strike && shape.above != (leg->strike < 1) ? 0 : leg->quantity;
    return (jet){units * (shape.shares * (1 - leg->strike) + shape.cash), units * shape.shares, units * shape.shares};
}

/* What a layer gets for each unit that a leg pays now. A tally counts blocks alone. */
INLINE double leg_factor(const solver *s, int layer, int reinvests) {
    if (layer > s->request->tangents) return 0;
    return s->growth * (reinvests ? s->shares * (s->paid[layer] + s->earned[layer]) : s->paid[layer]);
}

/* The same for one leg on its own date, whose quantity may itself move with an input. */
INLINE double leg_weight(const solver *s, int layer, int number) {
    const double shift = layer ? s->request->leg_shifts[(ptrdiff_t)(layer - 1) * s->holding->leg_count + number] : 0;
    return leg_factor(s, layer, s->holding->legs[number].reinvests != 0) + shift * s->growth;
}

INLINE double *unpaid_of(const solver *s, int is_employed, int reinvests) {
    return s->unpaid + (2 * is_employed + reinvests) * s->stride;
}

/* What the legs still to come would pay now: to a holder who has left or not, and with dividends or without. */
static void sum_unpaid(solver *s) {
    for (int part = 0; part < 4; part++) clear(s, unpaid_of(s, part / 2, part % 2));
    for (int number = 0; number < s->holding->leg_count && !is_stopped(s); number++) {
        const lp_leg *leg = s->holding->legs + number;
        for (int is_employed = leg->forfeitable != 0; ends_by(s->period, leg->date) && is_employed < 2; is_employed++)
            add_leg(s, number, unpaid_of(s, is_employed, leg->reinvests != 0));
    }
}

/* Pays the legs that are due at the end of the period in hand. */
static void pay_legs(solver *s) {
    const lp_holding *holding = s->holding;
    double *payment = s->floor;
    for (int number = 0; number < holding->leg_count; number++) {
        const lp_leg *leg = holding->legs + number;
        if (!ends_on(holding, s->period, leg->date)) continue;
        clear(s, payment), add_leg(s, number, payment);
        for (int layer = 0; layer <= s->request->tangents; layer++) {
            const double factor = leg_weight(s, layer, number);
            EACH_ROW(s, row) {
                double *c = row_of(s, s->now, layer, row);
                if (is_stopped(s)) return;
                if (row > 0 || leg->forfeitable == 0)
                    EACH_VECTOR(s, i) v_store(c + i, v_load(c + i) + factor * v_load(payment + i));
            }
        }
    }
}

/* Gives each row that loses blocks at the end of the period in hand the value without them, and what they pay. */
static void pay_expiries(solver *s) {
    EACH_ROW(s, row) {
        const int left = s->later[row];
        for (int layer = 0; left != row && layer < s->layers; layer++) {
            double *c = row_of(s, s->now, layer, row);
            add_blocks(s, row, 0, s->paid[layer], row_of(s, s->now, layer, left), c);
            add_blocks(s, left, 0, -s->paid[layer], c, c);
        }
    }
}
