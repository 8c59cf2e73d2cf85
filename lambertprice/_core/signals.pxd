cdef class Signal:
    cdef Py_ssize_t rows, asset_stride

    cdef const double *at(self, Py_ssize_t row, Py_ssize_t first, int count, const double *spots, double *out) \
        noexcept nogil
    cdef int check(self) except -1


cdef void scale_by_gap(
    int count, const double *spots, const double *prices, double power, double offset, const double *shifts, double *out
) noexcept nogil
