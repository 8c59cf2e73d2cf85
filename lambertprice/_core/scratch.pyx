"""What a kernel borrows for a call: a watch for Ctrl-C, memory that grows, and the functions of Custom legs.

    cdef Scratch scratch = Scratch(first_bytes, most_bytes)
    with nogil:
        while kernel(..., scratch.lent) == OUT_OF_ROOM and scratch.grow():
            pass
    scratch.raise_if_stopped()

A loop that needs no memory takes a `Watch`, and calls `lp_is_stopped(&watch.watch, nanoseconds)`. Each object is for
one thread at a time.
"""

from lambertprice._base import tasks

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, malloc

from .dispatch cimport aligned, doubles


cdef int ask(void *owner) noexcept with gil:
    """Runs the handlers of signals, and lets a worker's thread learn that its call has ended."""
    try:
        PyErr_CheckSignals()
        tasks.checkpoint(0)
    except BaseException as error:
        (<Watch>owner).error = error
        return 1
    return 0


cdef class Watch:
    """The lp_watch of csrc/watch.h. It keeps the exception that stopped a loop, until the loop has the GIL again."""

    def __cinit__(self):
        self.watch.ask, self.watch.owner = ask, <void *>self

    cdef int raise_if_stopped(self) except -1:
        if self.watch.stopped:
            error, self.error, self.watch.stopped = self.error, None, False
            raise error
        return 0


cdef class Scratch(Watch):
    """The lp_scratch of csrc/scratch.h: at first of `bytes`, and never of more than `most`. It is not cleared."""

    def __cinit__(self, size_t bytes, size_t most=0):
        self.most, self.lent.watch = max(bytes, most), &self.watch
        if not self.resize(bytes):
            raise MemoryError(f"there is no room for {bytes:,} bytes of working memory")

    def __dealloc__(self):
        free(self.block)

    cdef bint resize(self, size_t bytes) noexcept nogil:
        cdef void *block = malloc(bytes + 128)
        if block == NULL:
            return False
        free(self.block)
        self.block, self.lent.next, self.lent.left = block, <char *>aligned(block), (bytes + 63) & ~(<size_t>63)
        return True

    cdef bint grow(self) noexcept nogil:
        """After a kernel has given up: whether there is now more room for another try. What it held is lost."""
        cdef size_t bytes = self.lent.left
        return not self.watch.stopped and bytes < self.most and self.resize(min(4 * bytes, self.most))


cdef class Functions:
    """The lp_function of csrc/function.h for each leg, from its `Fitted` of _engines/functions.py, or from None."""

    def __cinit__(self, fits):
        self.fits = list(fits)
        self.memory = Scratch(len(self.fits) * sizeof(lp_function))
        self.table = <lp_function *>self.memory.lent.next
        cdef lp_function *function = self.table
        for fit in self.fits:
            function.count = 0
            if fit is not None:
                function.bounded, function.line, function.slope = fit.bounded, fit.line, fit.slope
                function.count = max(len(fit.pieces), 1)
                function.pieces = <lp_piece *>doubles(fit.pieces, function.count * sizeof(lp_piece) // sizeof(double))
            function += 1
