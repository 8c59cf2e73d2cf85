from .dispatch cimport lp_moments
from .ziggurat cimport Key, Stream


cdef struct Blocks:
    # The blocks of a range of samples. Each belongs to one component, and draws from that one's stream.
    Stream stream
    int component, components
    Key key
    const double *shares
    long long start, stop, chunk, size  # of the range that is left, and of the chunk in hand
    long long dealt, left  # of that chunk: samples that components have been given, and that this one has yet to draw
    double reached


cdef int open_blocks(Blocks *blocks, object key, object shares, long long start, long long stop) except -1
cdef int next_block(Blocks *blocks) noexcept nogil
cdef void absorb(lp_moments *total, lp_moments part) noexcept nogil
