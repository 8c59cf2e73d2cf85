/* The vector part of the Ziggurat: random words, and the points that they give in the layers. */
#pragma once
#include "kernels.h"
#include "simd.h"

INLINE vu xoshiro256pp(vu *s) {
    vu word = u_rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = u_rotate(s[3], 45);
    return word;
}

/* lanes[k * LP_STREAM_LANES + j] is word k of generator j, which supplies every word j modulo LP_STREAM_LANES. */
static void bits(uint64_t *lanes, uint64_t *words) {
    for (int j = 0; j < LP_STREAM_LANES; j += 2 * LANES) {
        vu a[4], b[4];
        for (int k = 0; k < 4; k++) {
            a[k] = u_load(lanes + k * LP_STREAM_LANES + j);
            b[k] = u_load(lanes + k * LP_STREAM_LANES + j + LANES);
        }
        for (int i = j; i < LP_BLOCK; i += LP_STREAM_LANES) {
            u_store(words + i, xoshiro256pp(a));
            u_store(words + i + LANES, xoshiro256pp(b));
        }
        for (int k = 0; k < 4; k++) {
            u_store(lanes + k * LP_STREAM_LANES + j, a[k]);
            u_store(lanes + k * LP_STREAM_LANES + j + LANES, b[k]);
        }
    }
}

/* A word's low 10 bits choose the layer, and its high 52 a point across it, from -1 to 1 times its width. */
static int layers(const uint64_t *words, double *out, uint16_t *outside) {
    uint64_t missed[LP_BLOCK / 64];
    for (int group = 0; group < LP_BLOCK / 64; group++) {
        uint64_t flags = 0;
#pragma GCC unroll 8
        for (int j = 0; j < 64; j += LANES) {
            int i = 64 * group + j;
            vd width, core;
            v_pairs(lp_edges, words + i, LP_LAYERS - 1, &width, &core);
            vd x = ((vd)(u_load(words + i) >> 12 | 0x4000000000000000) - 3) * width;
            v_store(out + i, x);
            flags |= (uint64_t)m_bits(v_le(core, v_abs(x))) << j;
        }
        missed[group] = flags;
    }
    /* Most groups miss once or not at all, so the first of each is listed without a branch. */
    int count = 0;
    for (int group = 0; group < LP_BLOCK / 64; group++) {
        uint64_t flags = missed[group];
        do {
            outside[count] = (uint16_t)(64 * group + __builtin_ctzll(flags | 1ull << 63));
            count += flags != 0;
            flags &= flags - 1;
        } while (UNLIKELY(flags));
    }
    return count;
}
