"""Standard normals, a block at a time, from a stream whose state the caller owns.

A key opens any number of independent streams. The vector kernels give each word a point in one of 1,024 layers; the
one in 230 that falls outside its layer's core is settled here, in order, so the result is the same at every width.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport copysign, exp, fabs, log
from libc.stdint cimport uint16_t
from libc.string cimport memcpy

from .dispatch cimport LP_BLOCK, LP_LAYERS, LP_STREAM_LANES, aligned, doubles, kernels, layer_edges, layer_heights

cnp.import_array()

cdef uint64_t GOLDEN = 0x9e3779b97f4a7c15ULL
cdef const double *edges = layer_edges()
cdef const double *heights = layer_heights()

cdef enum:
    STREAM_BLOCKS = 64  # blocks that a Cursor reads from one stream before it opens the next


cdef Key as_key(object words) except *:
    cdef Key key
    for k in range(4):
        key.words[k] = words[k]
    return key


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    """SplitMix64's finaliser: one to one, and each bit of x moves every bit of the result."""
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)


cdef void open_stream(Stream *stream, const Key *key, uint64_t number) noexcept nogil:
    cdef uint64_t seed
    cdef int j, k
    for k in range(4):
        seed = mix(key.words[k] + mix(key.words[(k + 1) % 4] ^ mix(number + (k + 1) * GOLDEN)))
        stream.spare[k] = mix(seed)
        for j in range(LP_STREAM_LANES):
            stream.lanes[k * LP_STREAM_LANES + j] = mix(seed + (j + 1) * GOLDEN)


cdef inline uint64_t rotate(uint64_t x, int k) noexcept nogil:
    return x << k | x >> (64 - k)


cdef inline uint64_t spare_word(uint64_t *s) noexcept nogil:
    """xoshiro256++, as in the lanes."""
    cdef uint64_t word = rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= shifted
    s[3] = rotate(s[3], 45)
    return word


cdef inline double uniform(uint64_t word) noexcept nogil:
    """Strictly between 0 and 1, from the high 52 bits."""
    return (<double><long long>(word >> 12) + 0.5) / 4503599627370496.0


cdef double tail(uint64_t *spare) noexcept nogil:
    """Marsaglia's method: an exponential beyond the base layer's core, thinned by the rest of the Gaussian."""
    cdef double beyond
    while True:
        beyond = -log(uniform(spare_word(spare))) / edges[1]
        if -2 * log(uniform(spare_word(spare))) > beyond * beyond:
            return edges[1] + beyond


cdef inline bint under_curve(int layer, double x, double y) noexcept nogil:
    """The curve is the layer's height times e^d, with d below 1. Three terms leave out less than d³/4."""
    cdef double d = 0.5 * (edges[layer] - x) * (edges[layer] + x)
    cdef double gap = y - heights[layer] * (1 + d * (1 + 0.5 * d))
    if fabs(gap) > heights[layer] * (0.25 * d * d * d + 1e-13):
        return gap < 0
    return y < exp(-0.5 * x * x)


cdef inline double settle(uint64_t *spare, uint64_t word, double x) noexcept nogil:
    """Keep a point outside its layer's core if it lies under the curve; else start again."""
    cdef int layer = word % LP_LAYERS
    while True:
        if layer == 0:
            return copysign(tail(spare), x)
        if under_curve(layer, x, heights[layer] + uniform(spare_word(spare)) * (heights[layer + 1] - heights[layer])):
            return x
        word = spare_word(spare)
        layer = word % LP_LAYERS
        x = (2 * uniform(word) - 1) * edges[layer]
        if fabs(x) < edges[layer + 1]:
            return x


cdef inline void settle_all(Stream *stream, int count, const uint16_t *outside, const uint64_t *words, double *out) \
        noexcept nogil:
    cdef int i
    for i in range(count):
        out[outside[i]] = settle(stream.spare, words[outside[i]], out[outside[i]])


cdef void fill(Stream *stream, double *out) noexcept nogil:
    """The stream's next LP_BLOCK normals."""
    cdef uint64_t room[LP_BLOCK + 8]
    cdef uint64_t *words = <uint64_t *>aligned(room)
    cdef uint16_t outside[LP_BLOCK + 1]
    settle_all(stream, kernels().draw(stream.lanes, words, out, outside), outside, words, out)


cdef class Cursor:
    """Reads anywhere in a key's one endless sequence, which is its streams end to end. For one thread at a time."""

    cdef Key key
    cdef Stream stream
    cdef long long next_block, buffered
    cdef double buffer[LP_BLOCK]

    def __init__(self, key):
        self.key = as_key(key)
        self.next_block = self.buffered = -1

    cdef void make(self, long long block, double *out) noexcept nogil:
        if block != self.next_block or block % STREAM_BLOCKS == 0:
            open_stream(&self.stream, &self.key, block // STREAM_BLOCKS)
            for _ in range(block % STREAM_BLOCKS):
                fill(&self.stream, out)
        fill(&self.stream, out)
        self.next_block = block + 1

    cdef void copy(self, long long position, Py_ssize_t left, double *out) noexcept nogil:
        cdef long long block
        cdef Py_ssize_t skip, count
        while left > 0:
            block, skip = position // LP_BLOCK, position % LP_BLOCK
            count = min(left, LP_BLOCK - skip)
            if count == LP_BLOCK:
                self.make(block, out)
            else:
                if self.buffered != block:
                    self.make(block, self.buffer)
                    self.buffered = block
                memcpy(out, self.buffer + skip, count * sizeof(double))
            position += count
            out += count
            left -= count

    def one(self, long long position):
        cdef double value = 0
        self.copy(position, 1, &value)
        return value

    def read(self, long long position, out):
        cdef Py_ssize_t count = out.size
        cdef double *data = doubles(out, count, True)
        with nogil:
            self.copy(position, count, data)


def stream_normals(key, uint64_t number, Py_ssize_t blocks):
    """The first blocks of one stream, a row each, for tests and their twins."""
    cdef Key seed = as_key(key)
    cdef Stream stream
    cdef Py_ssize_t block
    out = np.empty((blocks, LP_BLOCK))
    cdef double *data = doubles(out, 0)
    open_stream(&stream, &seed, number)
    for block in range(blocks):
        fill(&stream, data + block * LP_BLOCK)
    return out


def from_words(key, words):
    """The normals that whole blocks of chosen words give, so that tests can aim at the wedges and the tail."""
    cdef Key seed = as_key(key)
    cdef Stream stream
    source = np.ascontiguousarray(words, dtype=np.uint64).reshape(-1, LP_BLOCK).view(np.float64)
    out = np.empty(source.size)
    open_stream(&stream, &seed, 0)
    cdef uint16_t outside[LP_BLOCK + 1]
    cdef const uint64_t *chosen = <uint64_t *>doubles(source, 0)
    cdef double *data = doubles(out, 0)
    for _ in range(len(source)):
        settle_all(&stream, kernels().layers(chosen, data, outside), outside, chosen, data)
        chosen += LP_BLOCK
        data += LP_BLOCK
    return out


def layers():
    """The right edge of each layer, base first, and then 0."""
    return np.array([edges[i] for i in range(LP_LAYERS + 1)])
