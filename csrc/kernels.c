/* Every kernel, as one unit. It is compiled once for each instruction set, with LP_LEVEL as the set's name. */
#include "kernels.h"

#include "estimators.h"
#include "euler.h"
#include "lambertw.h"
#include "levels.h"
#include "quadrature.h"
#include "reduction.h"
#include "saddle.h"
#include "ziggurat.h"

static void elementary(int function, int count, const double *x, double *out) {
#define APPLY(f) for (int i = 0; i < count; i += LANES) v_store(out + i, f(v_load(x + i))); break
    switch (function) {
    case 0: APPLY(v_exp);
    case 1: APPLY(v_expm1);
    case 2: APPLY(v_log);
    case 3: APPLY(v_log_rough);
    default: APPLY(v_scaled_tail);
    }
}

#define QUOTE(level) #level
#define NAME(level) QUOTE(level)

const lp_kernels LP_AT_THIS_LEVEL(lp) = {
    .name = NAME(LP_LEVEL),
    .lambertw = lambertw,
    .bits = bits,
    .layers = layers,
    .draw = draw,
    .work_size = work_size,
    .reduce = reduce,
    .saddle = saddle,
    .integrate = integrate,
    .report = report,
    .humps = first_humps,
    .weigh = weigh,
    .moments = moments,
    .table_signal = table_signal,
    .step = step,
    .trade = trade,
    .step_and_trade = step_and_trade,
    .elementary = elementary,
};
