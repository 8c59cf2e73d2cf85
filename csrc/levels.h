/* How an engine's kernels come to exist once for each instruction set.
 *
 * setup.py compiles csrc/NAME/kernels.c once for each set, and links the objects into _core/NAME.pyx. That file ends in
 * a table of its functions, and its header says that the table exists at every level:
 *
 *     const lp_name_kernels LP_AT_THIS_LEVEL(lp_name) = {...};     in kernels.c
 *     LP_AT_EVERY_LEVEL(lp_name_kernels, lp_name)                  in the header, which defines lp_name_at(rank)
 *
 * Cython then calls through lp_name_at(rank()), where rank() is the choice that _core/dispatch.pyx has made. */
#pragma once

#define LP_PASTE(table, level) table##_##level
#define LP_NAMED(table, level) LP_PASTE(table, level)
#define LP_AT_THIS_LEVEL(table) LP_NAMED(table, LP_LEVEL)

/* The tables in the order of their ranks, from the slowest set to the fastest. A build of fewer sets lists its own. */
#if defined(LP_BY_RANK)
#elif defined(__x86_64__)
#define LP_BY_RANK(table) &table##_baseline, &table##_avx2, &table##_avx512
#elif defined(__aarch64__)
#define LP_BY_RANK(table) &table##_baseline, &table##_neon
#else
#define LP_BY_RANK(table) &table##_baseline
#endif

#define LP_AT_EVERY_LEVEL(type, table)                                                  \
    extern const type table##_baseline, table##_avx2, table##_avx512, table##_neon;     \
    static inline __attribute__((unused)) const type *table##_at(int rank) {            \
        static const type *const tables[] = {LP_BY_RANK(table)};                        \
        return tables[rank];                                                            \
    }
