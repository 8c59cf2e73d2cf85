"""Chooses the kernels for this CPU, and lends them to the other modules. See csrc/levels.h."""

import os
import warnings

import numpy as np

cimport numpy as cnp

cnp.import_array()


cdef extern from "kernels.h" nogil:
    const double lp_edges[]
    const double lp_heights[]
    const lp_kernels *lp_available(int rank)
    const char *lp_compiler()


cdef const lp_kernels *chosen = lp_available(0)
cdef int chosen_rank = 0

ELEMENTARY = ("exp", "expm1", "log", "log_rough", "scaled_tail")
WIDTHS = {"baseline": 0, "neon": 1, "avx2": 1, "avx512": 2}
REBUILD = "An editable install builds one instruction set: install again with LAMBERTPRICE_SETS=all"


cdef const lp_kernels *kernels() noexcept nogil:
    return chosen


cdef int rank() noexcept nogil:
    """Which instruction set is in use: its place in `levels`."""
    return chosen_rank


cdef const double *layer_edges() noexcept nogil:
    return lp_edges


cdef const double *layer_heights() noexcept nogil:
    return lp_heights


cdef object readable(object array):
    """The array, or a copy that `doubles` accepts. One that came from another process may lie at any address."""
    return cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef double *doubles(object array, Py_ssize_t least, bint writable=False) except NULL:
    """The data of a C-contiguous float64 array of at least so many numbers."""
    cdef cnp.ndarray checked = array
    if checked is None or cnp.PyArray_TYPE(checked) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(checked):
        raise TypeError("a kernel needs an aligned, C-contiguous float64 array")
    if cnp.PyArray_SIZE(checked) < least or (writable and not cnp.PyArray_ISWRITEABLE(checked)):
        raise ValueError(f"a kernel needs room for {least} numbers, in an array that it may use")
    return <double *>cnp.PyArray_DATA(checked)


cdef object aligned_zeros(tuple shape):
    """A float64 array that starts on a cache line."""
    cdef cnp.npy_intp size = 1
    for length in shape:
        size *= length
    cdef cnp.npy_intp spare = size + 8
    room = cnp.PyArray_ZEROS(1, &spare, cnp.NPY_DOUBLE, 0)
    cdef double *data = doubles(room, 0)
    cdef Py_ssize_t skip = <double *>aligned(data) - data
    return room[skip:skip + size].reshape(shape)


def levels():
    """The instruction sets that were built and that this CPU can run, from the slowest to the fastest."""
    names = []
    while lp_available(len(names)) != NULL:
        names.append(lp_available(len(names)).name.decode())
    return names


def level():
    return chosen.name.decode()


def use(name):
    """Switch to the widest of this CPU's sets that is no wider than `name`. No kernel may be running."""
    global chosen, chosen_rank
    if name not in WIDTHS:
        raise ValueError(f"LAMBERTPRICE_SIMD must be one of {', '.join(WIDTHS)}, got {name!r}")
    available = levels()
    if not available:
        raise ImportError(f"lambertprice was built for a newer CPU than this one. {REBUILD}")
    narrow_enough = sum([WIDTHS[each] <= WIDTHS[name] for each in available])
    if not narrow_enough:
        warnings.warn(f"{name} was not built, so {available[0]} is used. {REBUILD}", RuntimeWarning, stacklevel=2)
    chosen_rank = max(narrow_enough - 1, 0)
    chosen = lp_available(chosen_rank)


def compiler():
    return lp_compiler().decode().strip()


def elementary(name, x):
    """One of the ELEMENTARY vector functions over a 1-d array, for tests."""
    cdef int count = padded(len(x))
    values = np.ones(count)
    values[:len(x)] = x
    cdef double *data = doubles(values, count)
    chosen.elementary(ELEMENTARY.index(name), count, data, data)
    return values[:len(x)]


def floor(name, Py_ssize_t count):
    """Make `count` random words ("bits") or exps ("exp") in cache and nothing else, for benchmarks."""
    cdef double room[3 * LP_BLOCK]
    cdef double *source = <double *>aligned(room)
    cdef Py_ssize_t i
    cdef bint words = ("exp", "bits").index(name)
    for i in range(LP_BLOCK):
        source[i] = -1.0 - 0.01 * i
    for _ in range(count // LP_BLOCK):
        if words:
            chosen.bits(<uint64_t *>source, <uint64_t *>(source + LP_BLOCK))
        else:
            chosen.elementary(0, LP_BLOCK, source, source + LP_BLOCK)


use(os.environ.get("LAMBERTPRICE_SIMD", "").strip().lower() or "avx512")
