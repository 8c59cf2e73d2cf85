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

/* Two vectors of generators. lanes[k * LP_STREAM_LANES + j] is word k of generator j, which supplies every word j
 * modulo LP_STREAM_LANES. */
typedef struct { vu first[4], second[4]; } generators;

INLINE generators load_generators(const uint64_t *lanes) {
    generators g;
    for (int k = 0; k < 4; k++) {
        g.first[k] = u_load(lanes + k * LP_STREAM_LANES);
        g.second[k] = u_load(lanes + k * LP_STREAM_LANES + LANES);
    }
    return g;
}

INLINE void store_generators(uint64_t *lanes, const generators *g) {
    for (int k = 0; k < 4; k++) {
        u_store(lanes + k * LP_STREAM_LANES, g->first[k]);
        u_store(lanes + k * LP_STREAM_LANES + LANES, g->second[k]);
    }
}

INLINE void turn(generators *g, uint64_t *words) {
    u_store(words, xoshiro256pp(g->first));
    u_store(words + LANES, xoshiro256pp(g->second));
}

static void bits(uint64_t *lanes, uint64_t *words) {
    for (int j = 0; j < LP_STREAM_LANES; j += 2 * LANES) {
        generators g = load_generators(lanes + j);
        for (int i = j; i < LP_BLOCK; i += LP_STREAM_LANES) turn(&g, words + i);
        store_generators(lanes + j, &g);
    }
}

/* A word's low 10 bits choose the layer, and its high 52 a point across it, from -1 to 1 times its width.
 * Returns a bit for each of `count` points, set if it lies outside its layer's core. */
INLINE uint64_t points(int count, const uint64_t *words, double *out) {
    uint64_t flags = 0;
#pragma GCC unroll 8
    for (int i = 0; i < count; i += LANES) {
        vd width, core;
        v_pairs(lp_edges, words + i, LP_LAYERS - 1, &width, &core);
        vd x = ((vd)(u_load(words + i) >> 12 | 0x4000000000000000) - 3) * width;
        v_store(out + i, x);
        flags |= (uint64_t)m_bits(v_le(core, v_abs(x))) << i;
    }
    return flags;
}

/* Most groups of 64 miss once or not at all, so the first of each is listed without a branch. */
INLINE int list_misses(const uint64_t *missed, uint16_t *outside) {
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

static int layers(const uint64_t *words, double *out, uint16_t *outside) {
    uint64_t missed[LP_BLOCK / 64];
    for (int start = 0; start < LP_BLOCK; start += 64) missed[start / 64] = points(64, words + start, out + start);
    return list_misses(missed, outside);
}

/* Words cost arithmetic and points cost loads. Where the whole stream fits in registers the two overlap, with the
 * words a group ahead. */
static int draw(uint64_t *restrict lanes, uint64_t *restrict words, double *restrict out, uint16_t *outside) {
    if (2 * LANES < LP_STREAM_LANES) {
        bits(lanes, words);
        return layers(words, out, outside);
    }
    uint64_t missed[LP_BLOCK / 64];
    generators g = load_generators(lanes);
    for (int i = 0; i < 64; i += LP_STREAM_LANES) turn(&g, words + i);
    for (int start = 0; start < LP_BLOCK; start += 64) {
        uint64_t flags = 0;
#pragma GCC unroll 4
        for (int i = 0; i < 64; i += LP_STREAM_LANES) {
            if (start + 64 < LP_BLOCK) turn(&g, words + start + 64 + i);
            flags |= points(LP_STREAM_LANES, words + start + i, out + start + i) << i;
        }
        missed[start / 64] = flags;
    }
    store_generators(lanes, &g);
    return list_misses(missed, outside);
}
