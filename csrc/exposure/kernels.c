/* With M the median of what the stock pays and v the variance of its logarithm, the bid is
 *     -e^(-rt) ln E exp(-kappa M e^x) / kappa,    x normal around 0 with the variance v.
 * Its exposure is e^(-rt) M times the mean of e^x under the weights exp(-kappa M e^x). Those peak at x = -w, where
 * w = W(kappa M v), so that
 *     exposure = M exp(-rt - w + v H(w, v)),
 * and correction.h has H. It is compiled once for each instruction set. */
#include "../lambertw.h"
#include "correction.h"
#include "exposure.h"

enum { RUN = 256 }; /* paths that go through the passes together */

/* A run of a sheet's values on one date, as whole vectors. */
typedef struct {
    const double *values;
    int shared; /* one vector serves the whole run */
} run;

INLINE vd at(run r, int i) { return v_load(r.values + (r.shared ? 0 : i)); }

/* It is read in place if it can be. Otherwise it is copied to `room`, where the last value fills the last vector. */
INLINE run run_of(const lp_sheet *sheet, int64_t date, int64_t first, int count, double *room) {
    const double *values = sheet->data + date * sheet->date + first * sheet->path;
    if (!sheet->path) return v_store(room, v_set(*values)), (run){room, 1};
    if (sheet->path == 1 && count % LANES == 0) return (run){values, 0};
    for (int i = 0; i < count; i++) room[i] = values[i * sheet->path];
    for (int i = count; i % LANES; i++) room[i] = room[count - 1];
    return (run){room, 0};
}

/* H, or NaN outside the fit. Each lane takes its own piece, so its bits do not depend on its neighbours. */
INLINE vd correction(vd w, vd v) {
    vd x = v_fma(w / (w + KNEE), v_set(2 * (MOST_W + KNEE) / MOST_W), -ONE), fitted = v_set(__builtin_nan(""));
    vm left = v_le(ZERO, w) & v_le(w, v_set(MOST_W));
#pragma GCC unroll 8
    for (int piece = 0; piece < PIECES; piece++) {
        vm inside = left & v_le(v, v_set(WIDTH * (piece + 1)));
        if (!m_any(inside)) continue;
        vd z = v_fma(v, v_set(2 / WIDTH), v_set(-1 - 2 * piece)), sum = ZERO;
#pragma GCC unroll 8
        for (int row = ROWS - 1; row >= 0; row--)
            sum = v_fma(sum, z, horner(x, CORRECTION[piece] + row * COLUMNS[piece], COLUMNS[piece], 1));
        fitted = v_select(inside, sum, fitted);
        left &= (vm)~inside;
    }
    return fitted;
}

static int of_run(const lp_sheet *sheets, int64_t date, int64_t first, int count, double *out) {
    double room[LP_SHEETS][RUN], median[RUN], argument[RUN], w[RUN], exponent[RUN];
    run in[LP_SHEETS];
    for (int k = 0; k < LP_SHEETS; k++) in[k] = run_of(sheets + k, date, first, count, room[k]);
    vm missing = M_NONE;
#define EACH for (int i = 0; i < count; i += LANES)
    EACH {
        vd time = at(in[LP_TIME_LEFT], i);
        vd m = at(in[LP_QUANTITY], i) * at(in[LP_SPOTS], i) * v_exp(at(in[LP_LOG_DRIFT], i) * time);
        vd u = at(in[LP_KAPPA], i) * m * (at(in[LP_VARIANCE], i) * time);
        /* Beyond 100, W is past the fit anyway. Below 0 the loss has no bound. */
        vm usable = v_le(ZERO, u) & v_le(u, v_set(100));
        v_store(median + i, v_select(usable, m, v_set(__builtin_nan(""))));
        v_store(argument + i, v_keep(usable, u));
    }
    w_positive((count + LANES - 1) / LANES, argument, w, NULL);
    EACH {
        vd time = at(in[LP_TIME_LEFT], i), v = at(in[LP_VARIANCE], i) * time, peak = v_at_least(v_load(w + i), 0);
        v_store(exponent + i, v_fma(v, correction(peak, v), -v_fma(at(in[LP_DISCOUNT], i), time, peak)));
    }
    EACH {
        vd exposure = v_load(median + i) * v_exp(v_load(exponent + i));
        missing |= v_ne(exposure, exposure);
        v_store(median + i, exposure);
    }
#undef EACH
    memcpy(out, median, (size_t)count * sizeof(double));
    return m_any(missing);
}

static int of_stock(const lp_sheet *sheets, int64_t dates, int64_t paths, double *out) {
    int missing = 0;
    (void)lambertw; /* its header is included for w_positive */
    for (int64_t date = 0; date < dates; date++)
        for (int64_t first = 0; first < paths; first += RUN) {
            int count = paths - first < RUN ? (int)(paths - first) : RUN;
            missing |= of_run(sheets, date, first, count, out + date * paths + first);
        }
    return missing;
}

const lp_exposure_kernels LP_AT_THIS_LEVEL(lp_exposure) = {.of_stock = of_stock};
