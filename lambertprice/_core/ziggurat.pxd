from libc.stdint cimport uint64_t


cdef struct Key:
    uint64_t words[4]


cdef struct Stream:
    uint64_t lanes[64]
    uint64_t spare[4]  # one more generator, for the rare points outside a layer's core
    uint64_t unused[4]  # keeps an array of streams on cache lines


cdef Key as_key(object words) except *
cdef void open_stream(Stream *stream, const Key *key, uint64_t number) noexcept nogil
cdef void fill(Stream *stream, double *out) noexcept nogil
