"""The sampling loop of `lmc` and `dmc`: normals, weights and their moments, a cache-sized block at a time.

Samples are numbered, and cut into chunks at fixed numbers. Each chunk gives every component of the proposal its share
of samples from a stream of its own, so any range of chunks can be drawn anywhere.
"""

import numpy as np

from libc.math cimport exp, expm1

from .dispatch cimport (
    LP_BLOCK,
    aligned,
    doubles,
    kernels,
    lp_component,
    lp_moments,
    lp_proposal,
    lp_segment,
    padded,
    readable,
)
from .ziggurat cimport Key, Stream, as_key, fill, open_stream

cdef enum:
    FIRST_CHUNK = 1024  # chunks double from this size
    DOUBLINGS = 6
    LONG_CHUNK = FIRST_CHUNK << DOUBLINGS
    COMPONENTS = 64

CHUNK = LONG_CHUNK
MOST_COMPONENTS = COMPONENTS


cdef inline void rebase(lp_moments *part, double reference) noexcept nogil:
    """Express the weights e^part.reference (1 + d) with a higher reference."""
    cdef double change = expm1(part.reference - reference)
    cdef double factor = 1 + change if change > -0.5 else exp(part.reference - reference)
    part.mean = part.mean * factor + change
    part.second *= factor * factor
    part.fourth *= factor * factor * factor * factor
    part.reference = reference


cdef void absorb(lp_moments *total, lp_moments part) noexcept nogil:
    """Pool two sets of samples. Fourth powers stay about their own means: they only feed a warning."""
    if part.count == 0:
        return
    if total.count == 0:
        total[0] = part
        return
    if part.reference < total.reference:
        rebase(&part, total.reference)
    elif part.reference > total.reference:
        rebase(total, part.reference)
    cdef double gap = part.mean - total.mean, share = part.count / (total.count + part.count)
    total.second += part.second + gap * gap * total.count * share
    total.fourth += part.fourth
    total.mean += gap * share
    total.count += part.count


def pool(totals, parts):
    """Add each row of `parts` to its row of `totals`."""
    cdef Py_ssize_t i, rows = len(totals)
    cdef lp_moments *into = <lp_moments *>doubles(totals, 5 * rows, True)
    parts = readable(parts)
    cdef lp_moments *source = <lp_moments *>doubles(parts, 5 * rows)
    for i in range(rows):
        absorb(into + i, source[i])


def align(totals):
    """Give all rows the highest reference among them."""
    cdef Py_ssize_t i, rows = len(totals)
    cdef lp_moments *row = <lp_moments *>doubles(totals, 5 * rows, True)
    cdef double highest = max([row[i].reference for i in range(rows)])
    for i in range(rows):
        rebase(row + i, highest)


cdef inline long long chunk_of(long long sample, long long *stop) noexcept nogil:
    """The number of the chunk that holds a sample, and where it stops."""
    cdef long long number = 0
    if sample >= LONG_CHUNK:
        stop[0] = (sample // LONG_CHUNK + 1) * LONG_CHUNK
        return DOUBLINGS + sample // LONG_CHUNK
    stop[0] = FIRST_CHUNK
    while stop[0] <= sample:
        stop[0] *= 2
        number += 1
    return number


cdef int ask_python(object exponent, const lp_component *own, int count, const double *normals, double *out) except -1:
    cdef int i
    shifts = np.empty(count)
    cdef double *data = doubles(shifts, count)
    for i in range(count):
        data[i] = own.centre + own.scale * normals[i]
    values = readable(exponent(shifts))
    data = doubles(values, count)
    for i in range(count):
        out[i] = data[i]
    return 0


def sample(proposal, key, long long start, long long stop):
    """A row of lp_moments for each component, over samples `start` (a chunk's first) to `stop`.

    `proposal` is a lambertprice._sampling.proposal.Proposal.
    """
    cdef lp_proposal p
    exponent, shares = proposal.exponent, readable(proposal.shares)
    segments, components = readable(proposal.segments), readable(proposal.components)
    p.s, p.pull, p.offset, p.excess = proposal.s, proposal.pull, proposal.offset, proposal.excess
    p.segments, p.components = 0 if exponent else len(segments), len(components)
    if not 0 < p.components <= COMPONENTS or not (exponent or p.segments):
        raise ValueError("a proposal needs a payoff, and from 1 to 64 components")
    p.segment = <const lp_segment *>doubles(segments, 4 * p.segments)
    p.component = <const lp_component *>doubles(components, 3 * p.components)
    cdef const double *share = doubles(shares, p.components)
    records = np.zeros((p.components, 5))
    cdef lp_moments *totals = <lp_moments *>doubles(records, 0)

    cdef Key seed = as_key(key)
    cdef Stream stream
    cdef lp_moments part
    cdef double room[2 * LP_BLOCK + 8]
    cdef double *values = <double *>aligned(room)
    cdef double *given = values + LP_BLOCK
    cdef double reached
    cdef long long chunk, end, size, dealt, left
    cdef int j, count
    with nogil:
        while start < stop:
            chunk = chunk_of(start, &end)
            size, dealt, reached = min(end, stop) - start, 0, 0
            for j in range(p.components):
                reached += share[j]
                left = (size if j == p.components - 1 else <long long>(reached * size + 0.5)) - dealt
                dealt += left
                open_stream(&stream, &seed, chunk * COMPONENTS + j)
                while left > 0:
                    count = min(left, <long long>LP_BLOCK)
                    fill(&stream, values)
                    if not p.segments:
                        with gil:
                            ask_python(exponent, p.component + j, padded(count), values, given)
                    kernels().weigh(&p, j, padded(count), given, values)
                    kernels().moments(count, values, not p.excess, &part)
                    absorb(totals + j, part)
                    left -= count
            start += size
    return records
