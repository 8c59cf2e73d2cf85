/* Which kernels this CPU and operating system can run. Compiled for the baseline. */
#include <string.h>

#include "kernels.h"
#include "levels.h"
#include "ziggurat_table.h"

extern const lp_kernels lp_baseline, lp_avx2, lp_avx512, lp_neon;

#if defined(__x86_64__)
#include <cpuid.h>

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* 0 for SSE2 alone, 1 with AVX2 and FMA, 2 with AVX-512. XCR0 says which registers the system saves. */
static int x86_rank(void) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!has_all(saved, 0x06) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has_all(b, bit_AVX2)) return 0;
    return has_all(saved, 0xe6) && has_all(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL) ? 2 : 1;
}
#endif

static int runs_here(const char *set) {
#if defined(__x86_64__)
    return x86_rank() >= (!strcmp(set, "avx512") ? 2 : !strcmp(set, "avx2") ? 1 : 0);
#else
    return 1; /* every 64-bit Arm has NEON */
#endif
}

const lp_kernels *lp_available(int rank) {
    static const lp_kernels *const built[] = {LP_BY_RANK(lp)};
    return rank < (int)(sizeof built / sizeof *built) && runs_here(built[rank]->name) ? built[rank] : NULL;
}

const char *lp_compiler(void) {
#if defined(__clang__)
    return "clang " __clang_version__;
#else
    return "gcc " __VERSION__;
#endif
}
