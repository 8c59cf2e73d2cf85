/* The two moments of a programme: see moments.h. */
#include "variance.h"

/* Series are made four times as long until the error is settled. Payments a day apart in a year need the longest. */
enum { FIRST_ORDER = 256, LAST_ORDER = 4096 };
#define SETTLED 2e-8
#define MOST_DEVIATION 12.0 /* of a logarithm: a variance of more than e^144 counts as infinite */

/* Copies a payment's terms, so that they fill whole vectors. Returns 0 if they do not fit. */
static int read_payment(const lp_programme *terms, int64_t number, payment *p, lp_scratch *scratch) {
    int64_t fixings = terms->first_fixing[terms->payments], first = terms->first_fixing[number];
    int64_t knots = terms->first_knot[terms->payments], first_knot = terms->first_knot[number];
    *p = (payment){.count = terms->first_fixing[number + 1] - first, .slope = terms->slopes[number],
                   .knots = terms->first_knot[number + 1] - first_knot};
    int64_t width = padded_count(p);
    double *rows = TAKE(scratch, double, (LP_FIXING_TERMS + 3) * width);
    p->knot = TAKE(scratch, knot, p->knots);
    if (scratch->left < 0) return 0;
    for (int term = 0; term < LP_FIXING_TERMS; term++, rows += width) {
        p->terms[term] = rows, v_store(rows + width - LANES, ZERO);
        for (int64_t k = 0; k < p->count; k++) rows[k] = terms->fixings[term * fixings + first + k];
    }
    p->c = rows, p->weight_from = rows + width, p->memory_from = rows + 2 * width;
    v_store(p->c + width - LANES, ZERO);
    for (int64_t k = 0; k < p->count; k++) p->forward += p->terms[LP_FORWARD][k];
    const double *own = terms->knots + first_knot;
    for (int64_t j = 0; j < p->knots; j++)
        p->knot[j] = (knot){0, own[LP_STRIKE * knots + j], own[LP_KINK * knots + j], own[LP_JUMP * knots + j]};
    return 1;
}

static int value_payment(payment *p, double reversion, double *out, lp_scratch scratch) {
    int64_t width = padded_count(p);
    double *work = TAKE(&scratch, double, 3 * width), *unexplained = TAKE(&scratch, double, width * p->count);
    if (scratch.left < 0) return 0;
    if (p->count == 1) p->c[0] = p->deviation = sqrt(p->terms[LP_VARIANCE][0]);
    else if (p->forward > 0 && !condition(p, reversion, unexplained)) out[LP_UNEXPLAINED] = 1;
    else if (p->deviation > 0) {
        double variance = unexplained_at(p, unexplained, 0, work, work + width), rise = with_loadings(p, work);
        out[LP_UNEXPLAINED] = fmax(out[LP_UNEXPLAINED], variance / rise / rise);
    } else memset(p->c, 0, (size_t)width * sizeof(double));
    if (p->knots) place_knots(p);
    add_mean(p, unexplained, work, out, scratch.watch);
    return !lp_is_stopped(scratch.watch, 20. * (double)(p->count * p->count));
}

static void read_pieces(const lp_programme *terms, piece *pieces) {
    for (int64_t i = 0, count = terms->pieces; i < count; i++) {
        const double *own = terms->by_piece + i;
        pieces[i] = (piece){terms->starts[i], own[LP_SHARED * count], own[LP_TRADED_VOL * count], own[LP_OWN * count], 1};
        const piece *last = pieces + i - (i > 0);
        if (i) pieces[i].learnt = last->learnt + learning_rate(terms->market, last) * (pieces[i].start - last->start);
    }
}

static int moments(const lp_programme *terms, double *out, lp_scratch scratch) {
    payment *payments = TAKE(&scratch, payment, terms->payments), **random = TAKE(&scratch, payment *, terms->payments);
    piece *pieces = TAKE(&scratch, piece, terms->pieces);
    if (scratch.left < 0) return 0;
    memset(out, 0, LP_MOMENTS * sizeof(double));
    double reversion = terms->market[LP_REVERSION];
    int64_t count = 0, is_stock = 1;
    for (payment *p = payments; p < payments + terms->payments; p++) {
        if (!read_payment(terms, p - payments, p, &scratch) || !value_payment(p, reversion, out, scratch)) return 0;
        if (!(p->deviation > 0 && p->forward > 0 && (p->slope || p->knots))) continue;
        int64_t place = count++;
        for (; place && last_fixing(random[place - 1]) > last_fixing(p); place--) random[place] = random[place - 1];
        random[place] = p, is_stock &= p->count == 1 && !p->knots;
    }
    if (!terms->wants_variance) return 1;
    if (!isfinite(out[LP_MEAN])) return out[LP_UNHEDGED] = NAN, 1;
    if (is_stock && terms->steady)
        return out[LP_UNHEDGED] = terms->market[LP_UNHEDGED_SHARE] * variance_of_stock(random, count), 1;
    read_pieces(terms, pieces);
    for (int64_t i = 0; i < count; i++) {
        if (random[i]->deviation > MOST_DEVIATION) return out[LP_UNHEDGED] = INFINITY, 1;
        weigh_fixings(random[i], reversion);
    }
    for (int order = FIRST_ORDER; order <= LAST_ORDER; order *= 4) {
        lp_scratch rest = scratch;
        int longest = order;
        for (int64_t i = 0; i < count; i++) {
            if (!expand(random[i], order, &rest)) return 0;
            longest = random[i]->order > longest ? random[i]->order : longest;
        }
        if (!sum_pairs(terms, pieces, random, count, longest, out, rest)) return 0;
        if (!(out[LP_SERIES_ERROR] > SETTLED)) break;
    }
    return 1;
}

const lp_moments_kernels LP_AT_THIS_LEVEL(lp_moments) = {.moments = moments};
