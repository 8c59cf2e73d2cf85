/* One path's dates and results, and the contract that each exposure goes to. */
#pragma once
#include "forecast.h"

/* A vector of dates. */
typedef struct {
    int64_t at;            /* its place among those asked for */
    double first;          /* what is fixed on this date or earlier is past in every lane */
    vd number, time, spot;
    vd level, slope, curve; /* the quadratic of forecast.h */
    vd xx, xy, yy;
    vd growth, level_factor; /* what money has grown to since time 0, and e^level */
} dates;

/* A run of fixings that have one contract. Each of them holds the run's end, its contract and that one's column. */
typedef struct { int64_t end, contract, column; } run;

/* One path's results, each a ROW for each column, or NULL. A further column takes what waits for its contract. */
typedef struct {
    int64_t width, columns;
    double *exposure, *by_drift, *marks; /* by_drift is the derivative by y */
    double *forwards;                    /* its further column is the furthest contract's */
    double *furthest, *deepest;
    run *runs;
} rows;

INLINE void add_to(double *row, vd amount) { v_store(row, v_load(row) + amount); }

INLINE vd forward_of(const rows *r, int64_t at, run own) {
    if (!r->columns) return ONE;
    vm listed = v_le(v_set((double)own.contract), v_load(r->furthest + at));
    return v_select(listed, v_load(r->forwards + own.column * r->width + at),
                    v_load(r->forwards + r->columns * r->width + at));
}

INLINE void deposit_in(const rows *r, double *row, run own, vm waiting, vd amount) {
    if (r->columns) add_to(row + r->columns * r->width, v_keep(waiting, amount));
    add_to(row + own.column * r->width, v_keep((vm)~waiting, amount));
}

INLINE void deposit(const rows *r, int64_t at, run own, vd exposure, vd by_drift) {
    vm waiting = r->columns ? v_lt(v_load(r->deepest + at), v_set((double)own.contract)) : M_NONE;
    deposit_in(r, r->exposure + at, own, waiting, exposure);
    if (r->by_drift) deposit_in(r, r->by_drift + at, own, waiting, by_drift);
}

/* The runs among some fixings. */
static void find_runs(market m, const fixings *f, int64_t first, int64_t end, const rows *r) {
    run own = {end, r->columns ? -1 : 0, 0};
    for (int64_t i = end - 1; i >= first; r->runs[i--] = own)
        if (r->columns && contract_of(m, f, i) != own.contract)
            own = (run){i + 1, contract_of(m, f, i), contract_of(m, f, i) % r->columns};
}

/* The futures' rows of a path, from the date `first` on. */
static void prepare_forwards(market m, int64_t first, int64_t count, const rows *r) {
    const int64_t columns = m.p->columns;
    copy_row(m.p->furthest, m.path, first, count, 0, r->furthest);
    copy_row(m.p->deepest, m.path, first, count, 0, r->deepest);
    for (int64_t column = 0; column < columns; column++)
        copy_row(m.p->forwards, m.path, first, count, column, r->forwards + column * r->width);
    for (int64_t at = 0, column = 0; at < count + LANES; at++) {
        if (!at || r->furthest[at] != r->furthest[at - 1]) column = (int64_t)r->furthest[at] % columns;
        r->forwards[columns * r->width + at] = r->forwards[column * r->width + at];
    }
}

/* What waits for its contract is hedged in the deepest. */
static void stack_waiting(int64_t count, const rows *r) {
    const int64_t columns = r->columns;
    for (int64_t at = 0, column = 0; at < count; at++) {
        if (!at || r->deepest[at] != r->deepest[at - 1]) column = (int64_t)r->deepest[at] % columns;
        r->exposure[column * r->width + at] += r->exposure[columns * r->width + at];
        if (r->by_drift) r->by_drift[column * r->width + at] += r->by_drift[columns * r->width + at];
    }
}

/* G up to fixing i, from that up to the one before. That will do once the one before is pending in every lane. */
INLINE vd next_memory(market m, const fixings *f, const dates *d, int64_t i, int64_t first, vd before) {
    if (i > first && f->fixed_on[i - 1] >= d->first + LANES)
        return v_fma(before, v_set(1 - m.reversion * f->step[i]), v_set(f->step[i]));
    return memory(m, v_at_least(f->time[i] - d->time, 0));
}

INLINE vd log_growth(const fixings *f, const dates *d, int64_t i, vd g) {
    return v_fma(g, v_fma(g, d->curve, d->slope), d->level + f->level[i]);
}
