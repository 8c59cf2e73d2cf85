# csrc/kernels.h documents all of these.
from libc.stdint cimport int64_t, uint16_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum:
        LP_PAD, LP_BLOCK, LP_CONTRACTS, LP_STREAM_LANES, LP_LAYERS, LP_CELL
        LP_SPOT, LP_RISK_AVERSION, LP_LEGS
        LP_PRICE, LP_D_SPOT, LP_OUTPUTS

    ctypedef struct lp_block:
        int count, legs, wanted
        const unsigned char *kinds
        const double **inputs
        double *outputs[13]
        void *work
        int64_t unbounded, doubtful

    ctypedef struct lp_hump:
        pass

    ctypedef struct lp_segment:
        pass

    ctypedef struct lp_component:
        double centre, scale

    ctypedef struct lp_proposal:
        double s, pull, offset
        int excess, segments, components
        const lp_segment *segment
        const lp_component *component

    ctypedef struct lp_moments:
        double count, reference, mean, second, fourth

    ctypedef struct lp_table:
        double origin, density
        int64_t cells, terms
        const double *powers

    ctypedef struct lp_trade:
        double base, loading, cost, band, now, next
        int edge

    ctypedef struct lp_moves:
        double asset_drift, asset_loading, spot_drift
        double spot_loadings[2]
        int lognormal

    ctypedef struct lp_kernels:
        const char *name
        void (*lambertw)(int, const double *, double *, int) noexcept nogil
        void (*bits)(uint64_t *, uint64_t *) noexcept nogil
        int (*layers)(const uint64_t *, double *, uint16_t *) noexcept nogil
        int (*draw)(uint64_t *, uint64_t *, double *, uint16_t *) noexcept nogil
        size_t (*work_size)(int) noexcept nogil
        void (*reduce)(lp_block *) noexcept nogil
        void (*saddle)(lp_block *) noexcept nogil
        void (*integrate)(lp_block *) noexcept nogil
        void (*report)(lp_block *) noexcept nogil
        int (*humps)(const lp_block *, lp_hump *, double *) noexcept nogil
        void (*weigh)(const lp_proposal *, int, int, const double *, double *) noexcept nogil
        void (*moments)(int, double *, int, lp_moments *) noexcept nogil
        int (*table_signal)(int, const double *, const lp_table *, double *) noexcept nogil
        int (*step)(int, int, const double *, const double *, double, int, double *, double *) noexcept nogil
        void (*trade)(
            int, const lp_trade *, const double *, const double *, double *, double *, double *
        ) noexcept nogil
        int (*step_and_trade)(
            int, const double *, const lp_moves *, const lp_trade *, const double *,
            double *, double *, double *, double *
        ) noexcept nogil
        void (*elementary)(int, int, const double *, double *) noexcept nogil


cdef const lp_kernels *kernels() noexcept nogil
cdef int rank() noexcept nogil
cdef const double *layer_edges() noexcept nogil
cdef const double *layer_heights() noexcept nogil
cdef object readable(object array)
cdef object aligned_zeros(tuple shape)
cdef double *doubles(object array, Py_ssize_t least, bint writable=*) except NULL


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + LP_PAD - 1) // LP_PAD * LP_PAD


cdef inline void *aligned(void *address) noexcept nogil:
    """The next cache line. A buffer needs 64 spare bytes for it."""
    return <void *>((<size_t>address + 63) & ~(<size_t>63))
