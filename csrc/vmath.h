/* Vector exp, log and the normal tail. tests/core/test_kernels.py holds the errors stated here. */
#pragma once
#include "simd.h"
#include "tables.h"

#define INV_SQRT_2PI 0x1.9884533d43651p-2
#define LN2_HIGH 0x1.62e42feep-1 /* 32 bits, so that multiples of it are exact without FMA */
#define LN2_LOW 0x1.a39ef35793c76p-33
#define EXP_FLOOR (-708.0)
#define EXP_CEILING 709.0

/* The nearest whole number, for |x| < 2^51: a sum this large has no bits left for a fraction. */
INLINE vd v_nearest(vd x) { return (x + 0x1.8p52) - 0x1.8p52; }

INLINE vd horner(vd x, const double *c, int count, int stride) {
    vd sum = v_set(c[(count - 1) * stride]);
#pragma GCC unroll 32
    for (int i = count - 2; i >= 0; i--) sum = v_fma(sum, x, v_set(c[i * stride]));
    return sum;
}

/* Even and odd powers apart: two short chains instead of one long one. */
INLINE vd split_horner(vd x, vd square, const double *c, int count) {
    return v_fma(horner(square, c + 1, count / 2, 2), x, horner(square, c, (count + 1) / 2, 2));
}
#define POLYNOMIAL(x, c) horner(x, c, LENGTH(c), 1)
#define LONG_POLYNOMIAL(x, c) split_horner(x, (x) * (x), c, LENGTH(c))

/* e^x / 2^shift = scale * (1 + excess). The result must be a normal number. */
typedef struct { vd scale, excess; } exponential;

#ifdef HAS_LOOKUP
#define EXP_ROUNDER 0x1.8p48
#define EXP_SERIES EXP_NARROW
INLINE vd exp_scale(vd k, vd n, int shift) { return v_lookup_scaled(EXP_SIXTEENTHS, k, shift ? n - (double)shift : n); }
#else
#define EXP_ROUNDER 0x1.8p52
#define EXP_SERIES EXP_WIDE
INLINE vd exp_scale(vd k, vd n, int shift) { return (void)n, (vd)(((vu)k + (uint64_t)(1023 - shift)) << 52); }
#endif

/* The scale, and in place of the excess its logarithm r. */
INLINE exponential exp_split(vd x, int shift, int exact) {
    vd k = v_fma(x, v_set(0x1.71547652b82fep0), v_set(EXP_ROUNDER)), n = k - EXP_ROUNDER;
    vd r = exact ? v_fma(n, v_set(-LN2_LOW), v_fma(n, v_set(-LN2_HIGH), x)) : v_fma(n, v_set(-LN2_HIGH - LN2_LOW), x);
    return (exponential){exp_scale(k, n, shift), r};
}

INLINE exponential exp_reduced(vd x, int shift, int exact) {
    exponential e = exp_split(x, shift, exact);
    vd r = e.excess, square = r * r;
    return (exponential){e.scale, v_fma(square, split_horner(r, square, EXP_SERIES, LENGTH(EXP_SERIES)), r)};
}

INLINE exponential v_exp_shifted(vd x, int shift) { return exp_reduced(x, shift, 1); }

/* For inner loops, whose x is rounded already: this adds no more error than that rounding did. */
INLINE exponential v_exp_quick(vd x) { return exp_reduced(x, 0, 0); }

INLINE vd e_value(exponential e) { return v_fma(e.scale, e.excess, e.scale); }
INLINE vd e_less(exponential e, vd amount) { return v_fma(e.scale, e.excess, e.scale - amount); }

/* e^x - 1 as from v_exp_quick, in place, for up to four vectors. They take each step together. */
INLINE void v_expm1_quick(int vectors, vd *x) {
    exponential e[4];
    vd sum[4];
#define EACH _Pragma("GCC unroll 4") for (int j = 0; j < vectors; j++)
    EACH e[j] = exp_split(x[j], 0, 0), sum[j] = v_set(EXP_SERIES[LENGTH(EXP_SERIES) - 1]);
#pragma GCC unroll 16
    for (int i = LENGTH(EXP_SERIES) - 2; i >= 0; i--) EACH sum[j] = v_fma(sum[j], e[j].excess, v_set(EXP_SERIES[i]));
    EACH e[j].excess = v_fma(e[j].excess * e[j].excess, sum[j], e[j].excess);
    EACH x[j] = e_less(e[j], ONE);
#undef EACH
}

/* For x <= 709. Below -708 it stays at e^-708. */
INLINE exponential v_exp_falling(vd x) { return v_exp_shifted(v_at_least(x, EXP_FLOOR), 0); }

/* Within 2 ulp. Zero below -708, infinite above 709. */
INLINE vd v_exp(vd x) {
    vd value = v_keep((vm)~v_lt(x, v_set(EXP_FLOOR)), e_value(v_exp_falling(v_at_most(x, EXP_CEILING))));
    return v_select(v_lt(v_set(EXP_CEILING), x), v_set(__builtin_inf()), value);
}

/* Within 1e-14 of its value. It stays at e^709 beyond. */
INLINE vd v_expm1(vd x) { return e_less(v_exp_falling(v_at_most(x, EXP_CEILING)), ONE); }

/* x e^x - (e^x - 1), about x^2/2, given e^x - 1. Its mean is a relative entropy. */
INLINE vd v_entropy(vd x, vd expm1) {
    static const double series[] = {1. / 2, 1. / 3, 1. / 8, 1. / 30, 1. / 144};
    vd small = x * x * POLYNOMIAL(x, series);
    return v_select(v_lt(v_abs(x), v_set(0.01)), small, v_fma(x, expm1 + 1, -expm1));
}

/* x = 2^exponent * (1 + f) with 1 + f between 1/sqrt(2) and sqrt(2), for a positive normal x. Returns f. */
INLINE vd v_fraction(vd x, vd *exponent) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd;
    vu moved = (vu)x + (0x3ff0000000000000 - root_half);
    *exponent = (vd)(moved >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    return (vd)((moved & 0x000fffffffffffff) + root_half) - 1;
}

/* For a positive normal x, within 2 ulp: ln(1 + f) = 2 atanh(q) with q = f/(2 + f), and 2q = f - qf. */
INLINE vd v_log(vd x) {
    vd exponent, f = v_fraction(x, &exponent), q = f / (2 + f), square = q * q;
    vd rest = v_fma(q, v_fma(square, LONG_POLYNOMIAL(square, LOG_SERIES), -f), exponent * LN2_LOW);
    return v_fma(exponent, v_set(LN2_HIGH), f + rest);
}

/* Within 6e-5, and within 2e-4 of its value. */
INLINE vd v_log_rough(vd x) {
    vd exponent, f = v_fraction(x, &exponent);
    return v_fma(f, POLYNOMIAL(f, LOG_ROUGH), exponent * (LN2_HIGH + LN2_LOW));
}

INLINE vd v_log1p(vd x) {
    vd u = 1 + x;
    return v_log(u) + (x - (u - 1)) / u;
}

/* e^(z^2/2) Phi(-z) for z >= 0, within 1e-15 of its value. */
INLINE vd v_scaled_tail(vd z) {
    vd t = 1 / (z + 4), y = (z - 4) * t;
    return t * LONG_POLYNOMIAL(y, NORMAL_TAIL);
}
