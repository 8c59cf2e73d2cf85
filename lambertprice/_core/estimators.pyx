"""The sampling loop of `lmc` and `dmc`: normals, weights and their moments, a cache-sized block at a time.

Samples are numbered, and cut into chunks at fixed numbers. Each chunk gives every component of the proposal its share
of samples from a stream of its own, so any range of chunks can be drawn anywhere.
"""

import numpy as np

from libc.math cimport exp, expm1, isfinite
from libc.string cimport memcpy

from .dispatch cimport (
    LP_BLOCK,
    aligned,
    doubles,
    kernels,
    lp_component,
    lp_hump,
    lp_moments,
    lp_proposal,
    lp_segment,
    padded,
    readable,
)
from .reduction cimport Contracts, Workspace
from .scratch cimport Watch, lp_is_stopped
from .ziggurat cimport as_key, fill, open_stream

cdef enum:
    FIRST_CHUNK = 1024  # chunks double from this size
    DOUBLINGS = 6
    LONG_CHUNK = FIRST_CHUNK << DOUBLINGS
    COMPONENTS = 64
    TOGETHER = 4  # blocks whose moments are taken in one call, where all have one component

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


cdef int open_blocks(Blocks *blocks, object key, object shares, long long start, long long stop) except -1:
    """`start` is a chunk's first sample. `shares` must outlive the blocks."""
    if not 0 < len(shares) <= COMPONENTS:
        raise ValueError(f"a proposal needs from 1 to {COMPONENTS} components")
    blocks.key, blocks.components, blocks.shares = as_key(key), len(shares), doubles(shares, len(shares))
    blocks.start, blocks.stop, blocks.size, blocks.left, blocks.component = start, stop, 0, 0, blocks.components - 1
    return 0


cdef int next_block(Blocks *b) noexcept nogil:
    """Move on, and return the block's count of samples: 0 from the end on."""
    cdef long long end
    while b.left == 0:
        if b.component < b.components - 1:
            b.component += 1
        elif b.start + b.size >= b.stop:
            return 0
        else:
            b.start += b.size
            b.chunk = chunk_of(b.start, &end)
            b.size, b.component, b.dealt, b.reached = min(end, b.stop) - b.start, 0, 0, 0
        b.reached += b.shares[b.component]
        b.left = (b.size if b.component == b.components - 1 else <long long>(b.reached * b.size + 0.5)) - b.dealt
        b.dealt += b.left
        open_stream(&b.stream, &b.key, b.chunk * COMPONENTS + b.component)
    cdef int count = min(b.left, <long long>LP_BLOCK)
    b.left -= count
    return count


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


cdef int fill_next(Blocks *blocks, int most, double *normals) noexcept nogil:
    """Draw up to `most` blocks, and return their count of samples. Of one component, only the very last is not full."""
    cdef int count, total = 0
    while total <= (most - 1) * LP_BLOCK and (count := next_block(blocks)):
        fill(&blocks.stream, normals + total)
        total += count
    return total


cdef void absorb_weights(lp_moments *total, int count, double *weights, bint logarithms) noexcept nogil:
    """Add the moments of up to TOGETHER blocks."""
    cdef lp_moments parts[TOGETHER]
    cdef int block
    kernels().moments(count, weights, logarithms, parts)
    for block in range((count + LP_BLOCK - 1) // LP_BLOCK):
        absorb(total, parts[block])


def sample(proposal, key, long long start, long long stop):
    """A row of lp_moments for each component, over samples `start` (a chunk's first) to `stop`.

    `proposal` is a lambertprice._sampling.proposal.Proposal.
    """
    cdef lp_proposal p
    exponent, shares = proposal.exponent, readable(proposal.shares)
    segments, components = readable(proposal.segments), readable(proposal.components)
    p.s, p.pull, p.offset, p.excess = proposal.s, proposal.pull, proposal.offset, proposal.excess
    p.segments, p.components = 0 if exponent else len(segments), len(components)
    if len(shares) != p.components or not (exponent or p.segments):
        raise ValueError("a proposal needs a payoff, and a share for each component")
    p.segment = <const lp_segment *>doubles(segments, 4 * p.segments)
    p.component = <const lp_component *>doubles(components, 3 * p.components)
    records = np.zeros((p.components, 5))
    cdef lp_moments *totals = <lp_moments *>doubles(records, 0)

    cdef Watch watch = Watch()
    cdef Blocks blocks
    cdef double room[(TOGETHER + 1) * LP_BLOCK + 8]
    cdef double *values = <double *>aligned(room)
    cdef double *given = values + TOGETHER * LP_BLOCK
    cdef int count, most = TOGETHER if p.components == 1 and p.segments else 1
    open_blocks(&blocks, key, shares, start, stop)
    with nogil:
        while count := fill_next(&blocks, most, values):
            if not p.segments:
                with gil:
                    ask_python(exponent, p.component + blocks.component, padded(count), values, given)
            kernels().weigh(&p, blocks.component, padded(count), given, values)
            absorb_weights(totals + blocks.component, count, values, not p.excess)
            if lp_is_stopped(&watch.watch, count * (2.0 + p.segments + p.components)):
                break
    watch.raise_if_stopped()
    return records


cdef struct StockRow:
    # A row of what `sample_stocks` returns. A count of 0 marks a contract that needs the long way.
    double kappa, discount, origin, level, slope, s
    lp_moments moments


cdef void find_peak(Workspace work, double most_s, StockRow *out) noexcept nogil:
    """Leave `s` at 0 unless the block's one contract has a modest variance, a finite price and no warning."""
    cdef double hump[5]  # the columns of Integrand.humps
    cdef double scales[3]
    work.block.unbounded = work.block.doubtful = 0
    kernels().reduce(&work.block)
    kernels().saddle(&work.block)
    kernels().humps(&work.block, <lp_hump *>hump, scales)
    kernels().report(&work.block)
    if 1e-20 < scales[0] <= most_s and isfinite(work.outputs[0]) and not (work.block.unbounded or work.block.doubtful):
        out.s, out.kappa, out.discount = scales[0], scales[1], scales[2]
        out.origin, out.level, out.slope = hump[2], hump[3], hump[4]


ONE_SHARE = np.ones(1)


def sample_stocks(
    Contracts contracts not None, double most_s, key, long long samples, Py_ssize_t first, Py_ssize_t last
):
    """The paper's estimator for a range of linear contracts, with no Python for each, and one draw for all.

    Returns a StockRow for each, as a list. Its moments are those of `sample` for the plain proposal, to the bit.
    """
    if not 0 <= first <= last <= contracts.size or contracts.kinds.strip(b"\0\1"):
        raise ValueError("the range lies outside the contracts, or a leg has a strike")
    rows = np.zeros((last - first, sizeof(StockRow) // sizeof(double)))
    cdef StockRow *stock = <StockRow *>doubles(rows, 0)
    cdef Workspace work = contracts.workspace()
    cdef double segment[4]  # an lp_segment
    cdef double standard[3]  # an lp_component
    cdef lp_proposal p
    p.segment, p.component = <lp_segment *>segment, <lp_component *>standard
    p.segments, p.components, p.excess, p.offset = 1, 1, False, 0
    segment[:], standard[:] = [0, 0, 0, -0.0], [0, 1, 0]

    cdef Blocks blocks
    cdef double room[2 * TOGETHER * LP_BLOCK + 8]
    cdef double *normals = <double *>aligned(room)
    cdef double *values
    cdef Py_ssize_t i, size = last - first
    cdef int count
    cdef bint any_stock = False
    open_blocks(&blocks, key, ONE_SHARE, 0, samples)
    work.block.wanted = 1
    with nogil:
        for i in range(size):
            contracts.load(work, first + i, 1)
            find_peak(work, most_s, stock + i)
            any_stock |= stock[i].s != 0
        while any_stock and (count := fill_next(&blocks, TOGETHER, normals)):
            for i in range(size):
                if stock[i].s:
                    values = normals
                    if i < size - 1:
                        values += TOGETHER * LP_BLOCK
                        memcpy(values, normals, padded(count) * sizeof(double))
                    p.s, p.pull, segment[2] = stock[i].s, -stock[i].origin, stock[i].slope * stock[i].kappa
                    kernels().weigh(&p, 0, padded(count), NULL, values)
                    absorb_weights(&stock[i].moments, count, values, True)
    return rows.tolist()
