/* What each kind of leg pays. lambertprice/_engines/legs.py has the same numbers. */
#pragma once

enum { LP_STOCK, LP_CASH, LP_PUT, LP_CALL, LP_DIGITAL_PUT, LP_DIGITAL_CALL, LP_CUSTOM };

/* One unit pays shares (S - strike) + cash, for S above the strike if `above`, and otherwise for S up to it. A leg
 * without a strike is given one of 0. A Custom pays its function instead: see function.h. */
typedef struct { double shares, cash; int has_strike, above; } lp_shape;

static inline __attribute__((unused)) lp_shape lp_shape_of(int kind) {
    static const lp_shape shapes[] = {
        [LP_STOCK] = {1, 0, 0, 1},        [LP_CASH] = {0, 1, 0, 1},
        [LP_PUT] = {-1, 0, 1, 0},         [LP_CALL] = {1, 0, 1, 1},
        [LP_DIGITAL_PUT] = {0, 1, 1, 0},  [LP_DIGITAL_CALL] = {0, 1, 1, 1},
        [LP_CUSTOM] = {0, 0, 0, 1},
    };
    return shapes[kind];
}
