"""The exposure of a long stock along paths, without a quadrature. csrc/exposure/kernels.c has the identity."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int64_t

from .dispatch cimport rank

cnp.import_array()


cdef extern from "exposure/exposure.h" nogil:
    enum:
        LP_SHEETS

    ctypedef struct lp_sheet:
        const double *data
        int64_t date, path

    ctypedef struct lp_exposure_kernels:
        int (*of_stock)(const lp_sheet *, int64_t, int64_t, double *) noexcept nogil

    const lp_exposure_kernels *lp_exposure_at(int rank)


cdef int64_t stride_along(cnp.ndarray array, int from_the_end, int64_t length) except? -1:
    cdef int axis = cnp.PyArray_NDIM(array) - from_the_end
    if axis < 0 or cnp.PyArray_DIM(array, axis) == 1:
        return 0
    if axis > 1 or cnp.PyArray_DIM(array, axis) != length:
        raise ValueError(f"each input must broadcast to the spots, got shape {(<object>array).shape}")
    return cnp.PyArray_STRIDE(array, axis) // <int64_t>sizeof(double)


def of_stock(spots, time_left, quantity, kappa, log_drift, variance, rate):
    """spot·∂price/∂spot, and whether any is NaN, as it is outside the fit. All broadcast to `spots`: (dates, paths)."""
    cdef lp_sheet sheets[LP_SHEETS]
    cdef int64_t dates, paths
    cdef cnp.ndarray array
    cdef int missing
    dates, paths = spots.shape
    given = spots, time_left, quantity, kappa, log_drift, variance, rate
    arrays = [cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_ALIGNED) for values in given]
    for number, array in enumerate(arrays):
        sheets[number].data = <const double *>cnp.PyArray_DATA(array)
        sheets[number].date, sheets[number].path = stride_along(array, 2, dates), stride_along(array, 1, paths)
    array = np.empty((dates, paths))
    cdef double *out = <double *>cnp.PyArray_DATA(array)
    cdef const lp_exposure_kernels *kernels = lp_exposure_at(rank())
    with nogil:
        missing = kernels.of_stock(sheets, dates, paths, out)
    return array, bool(missing)
