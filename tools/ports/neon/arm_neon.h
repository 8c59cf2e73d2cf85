/* Lets an x86-64 CPU run the kernels as Arm compiles them. It is included first, so that the C library is read while
 * the compiler still says x86-64. csrc/simd.h then takes its branches for Arm, which need these two intrinsics. */
#pragma once
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#undef __x86_64__

typedef double float64x2_t __attribute__((vector_size(16)));

static inline float64x2_t vfmaq_f64(float64x2_t c, float64x2_t a, float64x2_t b) {
    return (float64x2_t){fma(a[0], b[0], c[0]), fma(a[1], b[1], c[1])};
}
static inline float64x2_t vsqrtq_f64(float64x2_t x) { return (float64x2_t){sqrt(x[0]), sqrt(x[1])}; }
