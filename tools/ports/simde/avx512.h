/* Points the AVX-512 intrinsics at SIMDe's portable ones. The compiler's header comes first, so that its names are
 * declared before they are redefined, and so that csrc/simd.h includes it to no effect. */
#include <immintrin.h>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#define __m512i simde__m512i
