/* A Custom's function, as every kernel reads it: Chebyshev series on pieces of ln S.
 *
 * lambertprice/_engines/functions.py fits it, and `Functions`, in _core/scratch.pyx, points to the result. */
#pragma once

enum { LP_TERMS = 16 }; /* of every Chebyshev series */

/* The series on a stretch of ln S; and how much the function rises and falls in all on the way from a spot of 0 to the
 * stretch's end, and from its start onward. */
typedef struct { double low, high, series[LP_TERMS], rise_before, fall_before, rise_after, fall_after; } lp_piece;

/* Before its first piece a function is constant. Beyond its last it is a line in S of slope `line`, which may be 0.
 * At the largest spots it is about `slope` S. */
typedef struct { const lp_piece *pieces; int count, bounded; double line, slope; } lp_function;

/* The piece that holds ln S, or the nearest. */
static inline __attribute__((unused)) const lp_piece *lp_piece_at(const lp_function *f, double log_spot) {
    int low = 0;
    for (int high = f->count - 1; low < high;) {
        int middle = (low + high) / 2;
        if (log_spot > f->pieces[middle].high) low = middle + 1;
        else high = middle;
    }
    return f->pieces + low;
}
