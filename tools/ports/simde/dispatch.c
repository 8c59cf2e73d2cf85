/* csrc/dispatch.c, on a CPU that is taken to have AVX-512 if it has AVX2. */
#define lp_available lp_really_available
#include "../../../csrc/dispatch.c"
#undef lp_available

const lp_kernels *lp_available(int rank) {
    return rank == 2 && lp_really_available(1) ? &lp_avx512 : lp_really_available(rank);
}
