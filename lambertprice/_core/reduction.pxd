from .dispatch cimport lp_block


cdef class Workspace:
    cdef lp_block block
    cdef bytes kinds
    cdef int columns, width
    cdef void *memory
    cdef double *inputs
    cdef double *outputs

    cdef void hold(self, int column, double value) noexcept nogil
    cdef bint hold_all(self, int first, tuple values) except -1


cdef struct Column:
    const char *data  # NULL for a constant
    double constant
    bint contiguous
    Py_ssize_t *strides


cdef class Contracts:
    cdef readonly tuple shape
    cdef readonly Py_ssize_t size
    cdef bytes kinds
    cdef list arrays
    cdef int dimensions
    cdef Py_ssize_t *lengths
    cdef Column *column

    cdef Workspace workspace(self)
    cdef void load(self, Workspace work, Py_ssize_t start, int count) noexcept nogil
    cdef void gather(self, const Column *column, Py_ssize_t start, int count, double *out) noexcept nogil
