/* The kernels of walks.h. This file is compiled once for each instruction set. */
#include "kernels.h"

#include "vmath.h"
#include "walks.h"

#define EACH for (int i = 0; i < count; i += LANES)
#define MOST_LOG 230.0 /* of the spot's growth: 1e100 */

static void advance(int count, const double *normals, double deviation, double shift, double *y, double *growth) {
    EACH {
        vd moved = v_fma(v_set(deviation), v_load(normals + i), v_load(y + i) + shift);
        v_store(y + i, moved);
        v_store(growth + i, e_value(v_exp_quick(v_clamp(moved, v_set(-MOST_LOG), v_set(MOST_LOG)))));
    }
}

static void add(int count, double factor, const double *values, double *sums) {
    EACH v_store(sums + i, v_fma(v_set(factor), v_load(values + i), v_load(sums + i)));
}

/* Beyond its strike a call is the observation less the strike. Slopes are summed apart from cash, so that a short stock
 * and the call that caps it cancel exactly, however large the spot. */
static void pay(int count, int64_t legs, const lp_leg *leg, const double *observed, double *paid) {
    EACH {
        vd x = v_load(observed + i), slope = ZERO, cash = ZERO;
        for (const lp_leg *l = leg; l < leg + legs; l++) {
            lp_shape shape = lp_shape_of((int)l->kind);
            vm above = shape.has_strike ? v_lt(v_set(l->strike), x) : M_ALL, is_paid = shape.above ? above : (vm)~above;
            slope += v_keep(is_paid, v_set(l->quantity * shape.shares));
            cash += v_keep(is_paid, v_set(l->quantity * (shape.cash - shape.shares * l->strike)));
        }
        v_store(paid + i, v_load(paid + i) + v_fma(slope, x, cash));
    }
}

static void weigh(int count, double kappa, double level, int components, const double *ratios, int excess,
                  double *paid) {
    EACH {
        vd x = kappa * (level - v_load(paid + i)), log_ratio = v_load(ratios + i);
        if (components > 1) {
            vd sum = ZERO;
            for (int c = 1; c < components; c++) log_ratio = v_max(log_ratio, v_load(ratios + c * LP_BLOCK + i));
            for (int c = 0; c < components; c++)
                sum += e_value(v_exp_falling(v_load(ratios + c * LP_BLOCK + i) - log_ratio));
            log_ratio += v_log(sum);
        }
        if (excess) {
            /* e^x - 1 = -e^x (e^-x - 1), which lets a large x cancel against the ratio first. */
            vd size = -v_expm1(-v_abs(x)) * v_exp(v_at_least(x, 0) - log_ratio);
            v_store(paid + i, v_select(v_lt(x, ZERO), -size, size));
        } else {
            v_store(paid + i, x - log_ratio);
        }
    }
}

const lp_walks_kernels LP_AT_THIS_LEVEL(lp_walks) = {.advance = advance, .add = add, .pay = pay, .weigh = weigh};
