"""Prices and Greeks: the deterministic part D, and the integral around it that makes them exact.

`wanted` is 1 for the price, 2 for d_spot too, 12 for every Greek, and 13 for a share's value too.
"""

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.string cimport memcpy

from .dispatch cimport LP_CONTRACTS, LP_LEGS, LP_OUTPUTS, LP_RISK_AVERSION, doubles, kernels, padded
from .reduction cimport Contracts, Workspace

cnp.import_array()


cdef void value_block(lp_block *block, bint exact) noexcept nogil:
    kernels().reduce(block)
    kernels().saddle(block)
    if exact:
        kernels().integrate(block)
    kernels().report(block)


cdef int checked_outputs(int wanted) except -1:
    if wanted not in (1, 2, LP_OUTPUTS - 1, LP_OUTPUTS):
        raise ValueError(f"cannot compute {wanted} outputs")
    return wanted


def value_range(Contracts contracts not None, bint exact, out, Py_ssize_t start, Py_ssize_t stop):
    """Fill a range of each row of `out`. Returns how many contracts were unbounded, and how many out of range."""
    cdef int row, count, wanted = checked_outputs(len(out))
    cdef double *data = doubles(out, wanted * contracts.size, True)
    cdef Workspace work = contracts.workspace()
    cdef bint in_place
    if not 0 <= start <= stop <= contracts.size:
        raise IndexError("the range lies outside the contracts")
    work.block.wanted = wanted
    with nogil:
        while start < stop:
            count = min(stop - start, <Py_ssize_t>LP_CONTRACTS)
            in_place = count == padded(count)
            contracts.load(work, start, count)
            for row in range(wanted):
                work.block.outputs[row] = (
                    data + row * contracts.size + start if in_place else work.outputs + row * work.width
                )
            value_block(&work.block, exact)
            if not in_place:
                for row in range(wanted):
                    memcpy(data + row * contracts.size + start, work.block.outputs[row], count * sizeof(double))
            start += count
    return work.block.unbounded, work.block.doubtful


def value_one(bytes kinds, tuple market, maturity, risk_aversion, tuple legs, bint exact, int wanted):
    """The short way for one ordinary contract: a float, or a list of `wanted` of them.

    None if any input is not a float or if there is anything to warn of. The caller then takes the long way.
    """
    if not isinstance(risk_aversion, float) or not 0 <= <double>risk_aversion <= DBL_MAX:
        return None
    if not isinstance(maturity, float) or len(market) != LP_RISK_AVERSION - 1 or len(legs) != 2 * len(kinds):
        return None
    cdef Workspace work = Workspace.__new__(Workspace, kinds, 1)
    if not (work.hold_all(0, market) and work.hold_all(LP_LEGS, legs)):
        return None
    work.hold(LP_RISK_AVERSION - 1, maturity)
    work.hold(LP_RISK_AVERSION, risk_aversion)
    work.block.count = 1
    work.block.wanted = checked_outputs(wanted)
    value_block(&work.block, exact)
    if work.block.unbounded or work.block.doubtful:
        return None
    return work.outputs[0] if wanted == 1 else [work.block.outputs[row][0] for row in range(wanted)]


def price_few(bytes kinds, tuple columns, tuple shape, bint exact):
    """The same for the prices of one block of contracts, whose columns are floats or plain arrays of one shape.

    That is `shape`, unless it is empty. None for any other columns.
    """
    cdef cnp.ndarray array, model = None
    if isinstance(columns[LP_RISK_AVERSION], list) and 0 < len(columns[LP_RISK_AVERSION]) <= LP_CONTRACTS:
        if all([type(value) is float for value in columns[LP_RISK_AVERSION]]):
            array = cnp.PyArray_FROM_OTF(columns[LP_RISK_AVERSION], cnp.NPY_DOUBLE, 0)
            columns = (*columns[:LP_RISK_AVERSION], array, *columns[LP_LEGS:])
    for column in columns:
        if isinstance(column, float):
            continue
        if not cnp.PyArray_CheckExact(column):
            return None
        array = column
        model = array if model is None else model
        if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(array):
            return None
        if not cnp.PyArray_SAMESHAPE(array, model):
            return None
    if model is None or not cnp.PyArray_NDIM(model) or not 0 < cnp.PyArray_SIZE(model) <= LP_CONTRACTS:
        return None
    if shape and (<object>model).shape != shape:
        return None

    cdef int i, number, count = cnp.PyArray_SIZE(model)
    cdef Workspace work = Workspace.__new__(Workspace, kinds, count)
    cdef const double *values
    if len(columns) != work.columns:
        raise ValueError("the columns do not match the legs")
    for number, column in enumerate(columns):
        if isinstance(column, float):
            work.hold(number, column)
            continue
        values = doubles(column, count)
        for i in range(work.width):
            work.inputs[number * work.width + i] = values[min(i, count - 1)]
    for i in range(count):
        if not 0 <= work.inputs[LP_RISK_AVERSION * work.width + i] <= DBL_MAX:
            return None
    work.block.count, work.block.wanted = count, 1
    value_block(&work.block, exact)
    if work.block.unbounded or work.block.doubtful:
        return None
    out = cnp.PyArray_EMPTY(cnp.PyArray_NDIM(model), cnp.PyArray_DIMS(model), cnp.NPY_DOUBLE, 0)
    memcpy(doubles(out, count), work.outputs, count * sizeof(double))
    return out
