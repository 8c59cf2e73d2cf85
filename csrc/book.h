/* One date in the books of a vector of paths. Every way of hedging along paths comes down to these lines. */
#pragma once
#include "simd.h"

/* `now` and `next` are what money grows to by maturity, from this date and from the next.
 * `financed` is what a unit of holding owes then: `now` for cash, and `next` for a future's notional. */
typedef struct { vd cost, now, next, financed; } dealing;

/* The holding after the trade: unchanged within `band` of the target, else the target or the band's nearer edge. */
INLINE vd rebalanced(vd holding, vd target, vd band, int edge) {
    vd goal = edge ? target - v_select(v_lt(holding, target), band, -band) : target;
    return v_select(v_le(v_abs(target - holding), band), holding, goal);
}

/* Gains, in money at maturity, after keeping `holding` while its price moves by `ratio`. */
INLINE vd earned(dealing d, vd gains, vd holding, vd ratio) {
    return v_fma(holding, v_fma(ratio, d.next, -d.financed), gains);
}

/* The same, after paying for a trade of this size. */
INLINE vd charged(dealing d, vd gains, vd traded) { return v_fma(traded * -d.cost, d.now, gains); }
