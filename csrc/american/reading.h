/* Reading the solution: today's figures, and the regions and tables that were asked for. */
#pragma once
#include "dates.h"
#include "polynomial.h"

#define SAME_CHOICE 1e-6 /* two blocks whose exercise differs by less than this share of the exposure are as good */

/* The first of the nodes from which a row is read at today's spot, and how many they are. They lie on the spot's own
 * side of whatever the row is not smooth across: a boundary, a strike that an event pays from, or a change of cell. */
static int stencil_of(const solver *s, int row, int *count) {
    const double spot = -s->frame, *rates = s->period->rates;
    int first = 0, last = s->count - 1;
    for (int k = 0; k < s->bounds[row].count; k++) {
        edge at = s->bounds[row].edges[k];
        if (at.side < 0 && at.y <= 0) first = at.node;
        if (at.side > 0 && at.y > 0 && at.node < last) last = at.node;
    }
    int pays = rates[LP_RELEASE] > 0;
    EACH_SERIES(s, k) pays |= rates[LP_EXIT] > 0 && blocks_held(s, row, k) > s->unvested[k];
    for (int k = 0; k < s->at.anchor_count && ((pays && s->frame == 0) || s->at.anchor_count > 1); k++) {
        const double anchor = s->at.anchors[k].node;
        const int node = cell_of(s->nodes, s->count, anchor + 1e-13);
        if (spot > anchor && node > first && node + STENCIL <= last) first = node;
        if (spot <= anchor && node < last && node - STENCIL >= first) last = node;
    }
    *count = last - first + 1 < STENCIL ? last - first + 1 : STENCIL;
    const int start = cell_of(s->nodes, s->count, spot) + 1 - *count / 2;
    return start < first ? first : start + *count > last + 1 ? last + 1 - *count : start;
}

/* Today's figures, row by row: those of holding on, unless the spot lies in a region or today is an exercise date. Then
 * they are those of the best block's exercise. Legs that are due today are added. */
static void read_today(const solver *s) {
    double *figures = s->today;
    const int width = LP_FIGURES + s->layers - 1;
    const double sign = s->holding->terms.sign, barrier = s->holding->terms.barrier;
    EACH_ROW(s, row) {
        double *own = figures + row * width;
        int count, start = stencil_of(s, row, &count), must_exercise = is_exercised(s->bounds + row, 0);
        for (int layer = 0; layer < s->layers; layer++) {
            jet held = polynomial_at(s->nodes + start, row_of(s, s->now, layer, row) + start, count, -s->frame);
            if (layer) own[LP_FIGURES + layer - 1] = held.value;
            else own[0] = held.value, own[1] = held.slope, own[2] = held.curvature;
        }
        const int in_region = must_exercise;
        EACH_SERIES(s, k) {
            const lp_series *series = s->holding->series + k;
            const int fewer = is_dated(s, k) || (in_region && series->any_time != 0) ? after_exercise(s, row, k) : -1;
            const double slope = series->sign * series->size * s->growth, payment = slope * (1 - series->strike);
            if (fewer < 0 || payment < 0) continue;
            const double *rest = figures + fewer * width;
            if (isfinite(barrier) ? barrier > 1e-12 : !must_exercise && rest[0] + payment <= own[0]) continue;
            own[0] = rest[0] + payment, own[1] = rest[1] + sign * slope, own[2] = rest[2] + slope;
            for (int layer = 1; layer < s->layers; layer++)
                own[LP_FIGURES + layer - 1] = rest[LP_FIGURES + layer - 1] + s->paid[layer] * payment;
            must_exercise = 0;
        }
    }
    memcpy(s->request->figures, figures + (s->holding->row_count - 1) * width, sizeof(double) * width);
    for (int number = 0; number < s->holding->leg_count; number++) {
        if (ends_by(s->period, s->holding->legs[number].date)) continue;
        const jet paid = paid_today(s, number);
        const double factor = leg_weight(s, 0, number);
        double *own = s->request->figures;
        own[0] += factor * paid.value, own[1] += factor * paid.slope, own[2] += factor * paid.curvature;
        for (int layer = 1; layer <= s->request->tangents; layer++)
            own[LP_FIGURES + layer - 1] += leg_weight(s, layer, number) * paid.value;
    }
}

static const lp_region NO_REGION = {INFINITY, INFINITY, 0};

/* Adds a region to a row's, if they have room for it. */
static void add_region(const solver *s, lp_region *regions, lp_region added) {
    int used = 0;
    while (used < s->request->regions_a_row && regions[used].low < INFINITY) used++;
    if (used < s->request->regions_a_row) regions[used] = added;
}

/* The region of a boundary that starts at its edge k, which is -1 for one that starts below the grid. Returns the
 * number of the edge at which the next would start. */
static int region_from(const solver *s, const boundary *bound, int k, lp_region *region, int nodes[2]) {
    const int has_low = k >= 0, has_high = k + 1 < bound->count;
    region->low = has_low ? bound->edges[k].y : -INFINITY, region->high = has_high ? bound->edges[k + 1].y : INFINITY;
    nodes[0] = has_low ? bound->edges[k].node : 0, nodes[1] = has_high ? bound->edges[k + 1].node : s->count - 1;
    return k + 2;
}

/* Notes the regions of the row that has just been settled. Each is walked from its end nearest the strike, and cut
 * wherever another block has become a better choice. */
static void note_regions(solver *s, int row) {
    const boundary *bound = s->bounds + row;
    lp_region *regions = s->regions + row * s->request->regions_a_row, region;
    for (int k = -bound->starts_exercised, ends[2]; k < bound->count;) {
        k = region_from(s, bound, k, &region, ends);
        const int way = s->holding->series[(int)s->choice[ends[0]]].sign == s->holding->terms.sign ? 1 : -1;
        int i = ends[way < 0];
        for (region.series = s->choice[i]; i != ends[way > 0] + way; i += way) {
            if (s->choice[i] == region.series) continue;
            const double lost = s->floor[i] - exercised_at(s, s->before, 0, row, (int)region.series, i);
            if (lost < SAME_CHOICE * (s->holding->terms.exposure + fabs(s->floor[i]))) continue;
            lp_region passed = region;
            *(way > 0 ? &passed.high : &passed.low) = *(way > 0 ? &region.low : &region.high) = y_at(s, i, -0.5 * way);
            add_region(s, regions, passed);
            region.series = s->choice[i];
        }
        add_region(s, regions, region);
    }
}

/* Writes the last regions that are still due: `share` of the way from the step before to this one, where the two are
 * alike, and otherwise those of the nearer. */
static void record_regions(solver *s, double share) {
    const int each = s->request->regions_a_row;
    lp_region *out = s->request->regions + --s->regions_left * s->holding->row_count * each;
    EACH_ROW(s, row) {
        const lp_region *now = s->regions + row * each, *before = s->regions_before + row * each;
        int are_alike = share < 1;
        for (int k = 0; k < each; k++)
            are_alike &= now[k].series == before[k].series && isinf(now[k].low) == isinf(before[k].low) &&
                         isinf(now[k].high) == isinf(before[k].high);
        for (int k = 0; k < each; k++) {
            lp_region region = are_alike || share >= 0.5 ? now[k] : before[k];
            if (are_alike && !isinf(region.low)) region.low += (1 - share) * (before[k].low - region.low);
            if (are_alike && !isinf(region.high)) region.high += (1 - share) * (before[k].high - region.high);
            out[row * each + k] = region;
        }
    }
}

/* Adds the boundaries of an exercise date to the regions that were recorded on it: those from `first` up to `past`. */
static void record_dated_regions(solver *s, int series, ptrdiff_t first, ptrdiff_t past) {
    const int each = s->request->regions_a_row;
    EACH_ROW(s, row) {
        lp_region region = {.series = series};
        for (int k = -s->bounds[row].starts_exercised, ends[2]; k < s->bounds[row].count;) {
            k = region_from(s, s->bounds + row, k, &region, ends);
            for (ptrdiff_t date = first; date < past; date++)
                add_region(s, s->request->regions + (date * s->holding->row_count + row) * each, region);
        }
    }
}

/* Writes the last table that is still due. */
static void record_table(solver *s, double share, double frame_before) {
    double *table = s->request->tables + --s->tables_left * s->holding->row_count * (s->count + 1);
    s->request->frames[s->tables_left] = s->frame + (1 - share) * (frame_before - s->frame);
    EACH_ROW(s, row) {
        const double *now = row_of(s, s->now, 0, row), *before = row_of(s, s->before, 0, row);
        double *out = table + (ptrdiff_t)row * (s->count + 1);
        for (int i = 0; i < s->count; i++) out[i] = now[i] + (1 - share) * (before[i] - now[i]);
        out[s->count] = now[s->zero] + (1 - share) * (before[s->zero] - now[s->zero]);
    }
}
