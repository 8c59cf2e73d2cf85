/* The one place that knows an instruction set. Everything else is written over these types and functions.
 *
 * vd is a vector of doubles, vu of 64-bit words, vm a mask over their lanes. Arithmetic uses the GCC and Clang
 * vector operators, and masks combine with & | ~. The build turns contraction off, so that only v_fma fuses and
 * a lane's result never depends on which specialisation of a loop it went through. */
#pragma once
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline, unused))
#define UNLIKELY(x) __builtin_expect(!!(x), 0)
#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

#if defined(LP_AVX512)
#define LANES 8
#elif defined(LP_AVX2)
#define LANES 4
#else
#define LANES 2
#endif

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(LP_NEON)
#include <arm_neon.h>
#endif

typedef double vd __attribute__((vector_size(8 * LANES)));
typedef uint64_t vu __attribute__((vector_size(8 * LANES)));

INLINE vd v_set(double x) { return x - (vd){0}; }
INLINE vd v_load(const double *p) { vd v; memcpy(&v, p, sizeof v); return v; }
INLINE vu u_load(const uint64_t *p) { vu v; memcpy(&v, p, sizeof v); return v; }
INLINE void v_store(double *p, vd v) { memcpy(p, &v, sizeof v); }
INLINE void u_store(uint64_t *p, vu v) { memcpy(p, &v, sizeof v); }
/* Start to load the cache line so many doubles past p. It need not exist. */
INLINE void prefetch(const double *p, size_t ahead) { __builtin_prefetch((void *)((uintptr_t)p + 8 * ahead)); }
INLINE vd v_abs(vd x) { return (vd)((vu)x & INT64_MAX); }
INLINE vu u_rotate(vu x, int k) { return x << k | x >> (64 - k); }

/* v_min and v_max return NaN when their second argument is NaN: put a bound first.
 * v_pairs loads table[i] and table[i + 1] for each lane's i = index[lane] & keep. Plain loads beat a gather. */
#define PAIR(lane) (table + (index[lane] & keep))

#if defined(LP_AVX512)

typedef __mmask8 vm;
INLINE vm v_lt(vd a, vd b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE vm v_le(vd a, vd b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
INLINE vm v_eq(vd a, vd b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
INLINE vd v_select(vm m, vd yes, vd no) { return _mm512_mask_blend_pd(m, no, yes); }
INLINE vd v_keep(vm m, vd x) { return _mm512_maskz_mov_pd(m, x); }
INLINE unsigned m_bits(vm m) { return m; }
INLINE vd v_fma(vd a, vd b, vd c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vd v_sqrt(vd x) { return _mm512_sqrt_pd(x); }
INLINE vd v_min(vd a, vd b) { return _mm512_min_pd(a, b); }
INLINE vd v_max(vd a, vd b) { return _mm512_max_pd(a, b); }
INLINE vd four_pairs(const double *a, const double *b, const double *c, const double *d) {
    __m256d low = _mm256_loadu2_m128d(b, a), high = _mm256_loadu2_m128d(d, c);
    return _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
}
INLINE void v_pairs(const double *table, const uint64_t *index, uint64_t keep, vd *first, vd *second) {
    vd even = four_pairs(PAIR(0), PAIR(2), PAIR(4), PAIR(6)), odd = four_pairs(PAIR(1), PAIR(3), PAIR(5), PAIR(7));
    *first = _mm512_unpacklo_pd(even, odd);
    *second = _mm512_unpackhi_pd(even, odd);
}
/* table[low four bits of index] * 2^floor(exponent). Only this set has a cheap lookup. */
#define HAS_LOOKUP
INLINE vd v_lookup_scaled(const double *table, vd index, vd exponent) {
    return _mm512_scalef_pd(_mm512_permutex2var_pd(v_load(table), (__m512i)index, v_load(table + 8)), exponent);
}

#else

typedef vu vm;
INLINE vm v_lt(vd a, vd b) { return (vm)(a < b); }
INLINE vm v_le(vd a, vd b) { return (vm)(a <= b); }
INLINE vm v_eq(vd a, vd b) { return (vm)(a == b); }
INLINE vd v_keep(vm m, vd x) { return (vd)(m & (vu)x); }

#if defined(LP_AVX2)
INLINE vd v_select(vm m, vd yes, vd no) { return _mm256_blendv_pd(no, yes, (vd)m); }
INLINE unsigned m_bits(vm m) { return (unsigned)_mm256_movemask_pd((vd)m); }
INLINE vd v_fma(vd a, vd b, vd c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vd v_sqrt(vd x) { return _mm256_sqrt_pd(x); }
INLINE vd v_min(vd a, vd b) { return _mm256_min_pd(a, b); }
INLINE vd v_max(vd a, vd b) { return _mm256_max_pd(a, b); }
INLINE void v_pairs(const double *table, const uint64_t *index, uint64_t keep, vd *first, vd *second) {
    vd even = _mm256_loadu2_m128d(PAIR(2), PAIR(0)), odd = _mm256_loadu2_m128d(PAIR(3), PAIR(1));
    *first = _mm256_unpacklo_pd(even, odd);
    *second = _mm256_unpackhi_pd(even, odd);
}
#else
INLINE vd v_select(vm m, vd yes, vd no) { return (vd)((m & (vu)yes) | (~m & (vu)no)); }
INLINE void v_pairs(const double *table, const uint64_t *index, uint64_t keep, vd *first, vd *second) {
    *first = (vd){PAIR(0)[0], PAIR(1)[0]};
    *second = (vd){PAIR(0)[1], PAIR(1)[1]};
}
#if defined(__x86_64__)
INLINE unsigned m_bits(vm m) { return (unsigned)_mm_movemask_pd((vd)m); }
INLINE vd v_min(vd a, vd b) { return _mm_min_pd(a, b); }
INLINE vd v_max(vd a, vd b) { return _mm_max_pd(a, b); }
#else
INLINE unsigned m_bits(vm m) { return (unsigned)((m[0] & 1) | (m[1] & 2)); }
INLINE vd v_min(vd a, vd b) { return v_select(v_lt(a, b), a, b); }
INLINE vd v_max(vd a, vd b) { return v_select(v_lt(b, a), a, b); }
#endif
#if defined(LP_NEON)
INLINE vd v_fma(vd a, vd b, vd c) { return (vd)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b); }
INLINE vd v_sqrt(vd x) { return (vd)vsqrtq_f64((float64x2_t)x); }
#else
INLINE vd v_fma(vd a, vd b, vd c) { return a * b + c; }
INLINE vd v_sqrt(vd x) { return (vd){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
#endif
#endif

#endif
#undef PAIR

#define ZERO v_set(0)
#define ONE v_set(1)
#define M_NONE ((vm){0})
#define M_ALL ((vm)~M_NONE)

INLINE int m_any(vm m) { return m_bits(m) != 0; }
INLINE vm v_ne(vd a, vd b) { return (vm)~v_eq(a, b); }
INLINE vd v_clamp(vd x, vd low, vd high) { return v_min(high, v_max(low, x)); }
INLINE vd v_at_least(vd x, double low) { return v_max(v_set(low), x); }
INLINE vd v_at_most(vd x, double high) { return v_min(v_set(high), x); }

INLINE double v_sum(vd x) {
    double total = 0;
    for (int i = 0; i < LANES; i++) total += x[i];
    return total;
}

/* The largest lane. NaN is passed over. */
INLINE double v_largest(vd x) {
    double largest = -__builtin_inf();
    for (int i = 0; i < LANES; i++) largest = x[i] > largest ? x[i] : largest;
    return largest;
}
