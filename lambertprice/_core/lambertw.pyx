"""The two real branches of Lambert W, as ufuncs over the block kernel."""

import contextlib

cimport numpy as cnp

from .dispatch cimport LP_BLOCK, kernels

cnp.import_array()
cnp.import_ufunc()


cdef extern from "<fenv.h>" nogil:
    int FE_ALL_EXCEPT
    int fetestexcept(int)
    int feclearexcept(int)


cdef void loop(char **arguments, const cnp.npy_intp *counts, const cnp.npy_intp *steps, void *data) noexcept nogil:
    cdef double room[LP_BLOCK]
    cdef double *buffer = room
    cdef char *source = arguments[0]
    cdef char *target = arguments[1]
    cdef cnp.npy_intp left = counts[0]
    cdef int count, i, branch = -(data != NULL), raised = fetestexcept(FE_ALL_EXCEPT)
    cdef bint gather = steps[0] != sizeof(double), scatter = steps[1] != sizeof(double)
    while left > 0:
        count = min(left, <cnp.npy_intp>LP_BLOCK)
        if gather:
            for i in range(count):
                buffer[i] = (<double *>(source + i * steps[0]))[0]
        kernels().lambertw(
            count, buffer if gather else <double *>source, buffer if scatter else <double *>target, branch
        )
        if scatter:
            for i in range(count):
                (<double *>(target + i * steps[1]))[0] = buffer[i]
        source += count * steps[0]
        target += count * steps[1]
        left -= count
    # Discarded lanes raise flags that mean nothing, and NumPy would turn them into warnings.
    feclearexcept(FE_ALL_EXCEPT & ~raised)


cdef cnp.PyUFuncGenericFunction loops[1]
cdef char types[2]
cdef void *branches[2]
loops[0] = <cnp.PyUFuncGenericFunction>loop
types[0] = types[1] = cnp.NPY_DOUBLE
branches[0] = NULL
branches[1] = <void *>types

lambertw_upper = cnp.PyUFunc_FromFuncAndData(
    loops, branches, types, 1, 1, 1, cnp.PyUFunc_None, "lambertw_upper", "Lambert W, branch 0.", 0
)
lambertw_lower = cnp.PyUFunc_FromFuncAndData(
    loops, branches + 1, types, 1, 1, 1, cnp.PyUFunc_None, "lambertw_lower", "Lambert W, branch -1.", 0
)

# Without this, which NumPy allows from 2.2 on, pickle finds a ufunc by searching every loaded module.
with contextlib.suppress(AttributeError):
    lambertw_upper.__module__ = lambertw_lower.__module__ = __name__
