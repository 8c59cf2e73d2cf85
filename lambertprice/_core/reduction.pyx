"""From broadcast inputs to blocks of contracts, the form in which the kernels reduce them to (m, s, kappa, pieces).

The columns are those of csrc/kernels.h: the market's seven, maturity, risk aversion, then a quantity and a strike for
each leg. Each is a float or a float64 array.
"""

cimport numpy as cnp
from libc.stdlib cimport calloc, free, malloc

from .dispatch cimport LP_CONTRACTS, LP_LEGS, LP_OUTPUTS, aligned, kernels, padded

cnp.import_array()

cdef enum:
    MOST_DIMENSIONS = 64


cdef class Workspace:
    """A block, with the memory to hold `width` contracts and their results. For one thread at a time."""

    def __cinit__(self, bytes kinds not None, int width=LP_CONTRACTS):
        cdef int i, legs = len(kinds)
        self.kinds, self.columns, self.width = kinds, LP_LEGS + 2 * legs, padded(width)
        cdef size_t numbers = (self.columns + LP_OUTPUTS) * self.width, work = kernels().work_size(legs)
        self.memory = malloc(64 + numbers * sizeof(double) + work + self.columns * sizeof(double *))
        if self.memory == NULL:
            raise MemoryError(f"no room to price a claim of {legs} legs")
        self.inputs = <double *>aligned(self.memory)
        self.outputs = self.inputs + self.columns * self.width
        self.block.legs = legs
        self.block.kinds = self.kinds
        self.block.work = self.inputs + numbers
        self.block.inputs = <const double **>(<char *>self.block.work + work)
        for i in range(self.columns):
            self.block.inputs[i] = self.inputs + i * self.width
        for i in range(LP_OUTPUTS):
            self.block.outputs[i] = self.outputs + i * self.width

    def __dealloc__(self):
        free(self.memory)

    cdef void hold(self, int column, double value) noexcept nogil:
        """Give every contract one value in a column."""
        cdef int i
        for i in range(self.width):
            self.inputs[column * self.width + i] = value

    cdef bint hold_all(self, int first, tuple values) except -1:
        """`hold` a run of columns. False unless all are floats."""
        if first + len(values) > self.columns:
            raise ValueError("more columns than the legs have")
        for value in values:
            if not isinstance(value, float):
                return False
            self.hold(first, value)
            first += 1
        return True


cdef class Contracts:
    """Columns that broadcast to `shape`, read in C order with no copy of the whole."""

    def __cinit__(self, bytes kinds not None, tuple columns not None, tuple shape not None):
        cdef int i, axis, missing, count = len(columns), dimensions = max(len(shape), 1)
        cdef cnp.ndarray array
        cdef Column *column
        if count != LP_LEGS + 2 * len(kinds) or dimensions > MOST_DIMENSIONS:
            raise ValueError("the columns do not match the legs, or have too many axes")
        self.kinds, self.arrays, self.shape, self.dimensions, self.size = kinds, [], shape, dimensions, 1
        self.lengths = <Py_ssize_t *>calloc((count + 1) * dimensions, sizeof(Py_ssize_t))
        self.column = <Column *>calloc(count, sizeof(Column))
        if self.lengths == NULL or self.column == NULL:
            raise MemoryError
        for axis in range(dimensions):
            self.lengths[axis] = shape[axis] if shape else 1
            self.size *= self.lengths[axis]
        for i in range(count):
            column = self.column + i
            if not cnp.PyArray_Check(columns[i]):
                column.constant = columns[i]
                continue
            array = cnp.PyArray_FROM_OTF(columns[i], cnp.NPY_DOUBLE, cnp.NPY_ARRAY_ALIGNED)
            self.arrays.append(array)
            missing = dimensions - cnp.PyArray_NDIM(array)
            if missing < 0:
                raise ValueError("a column has more axes than the shape")
            column.data = <const char *>cnp.PyArray_DATA(array)
            column.contiguous = cnp.PyArray_IS_C_CONTIGUOUS(array) and cnp.PyArray_SIZE(array) == self.size
            column.strides = self.lengths + (i + 1) * dimensions
            for axis in range(missing, dimensions):
                if cnp.PyArray_DIM(array, axis - missing) == self.lengths[axis]:
                    column.strides[axis] = cnp.PyArray_STRIDE(array, axis - missing)
                elif cnp.PyArray_DIM(array, axis - missing) != 1:
                    raise ValueError("a column does not broadcast to the shape")

    def __dealloc__(self):
        free(self.lengths)
        free(self.column)

    cdef Workspace workspace(self):
        cdef Workspace work = Workspace(self.kinds, min(self.size, <Py_ssize_t>LP_CONTRACTS))
        cdef int i
        for i in range(work.columns):
            if self.column[i].data == NULL:
                work.hold(i, self.column[i].constant)
        return work

    cdef void gather(self, const Column *column, Py_ssize_t start, int count, double *out) noexcept nogil:
        """Copy a run along the last axis at a time."""
        cdef int axis, last = self.dimensions - 1
        cdef Py_ssize_t i, rest, run, stride = column.strides[last]
        cdef const char *source
        while count > 0:
            source, rest = column.data, start
            for axis in range(last, 0, -1):
                source += rest % self.lengths[axis] * column.strides[axis]
                rest //= self.lengths[axis]
            source += rest * column.strides[0]
            run = min(<Py_ssize_t>count, self.lengths[last] - start % self.lengths[last])
            for i in range(run):
                out[i] = (<const double *>(source + i * stride))[0]
            start += run
            out += run
            count -= run

    cdef void load(self, Workspace work, Py_ssize_t start, int count) noexcept nogil:
        """Point the block at `count` contracts. The last is repeated to fill its vector."""
        cdef int i, j
        cdef double *own
        work.block.count = count
        for i in range(work.columns):
            if self.column[i].data == NULL:
                continue
            if self.column[i].contiguous and count == padded(count):
                work.block.inputs[i] = <const double *>self.column[i].data + start
                continue
            own = work.inputs + i * work.width
            self.gather(self.column + i, start, count, own)
            for j in range(count, padded(count)):
                own[j] = own[count - 1]
            work.block.inputs[i] = own
