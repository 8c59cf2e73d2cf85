from libc.stdint cimport int64_t


cdef extern from "scratch.h" nogil:
    ctypedef struct lp_watch:
        int (*ask)(void *) noexcept nogil
        void *owner
        double nanoseconds
        int stopped

    ctypedef struct lp_scratch:
        char *next
        int64_t left
        lp_watch *watch

    int lp_is_stopped(lp_watch *, double nanoseconds)


cdef extern from "function.h" nogil:
    ctypedef struct lp_piece:
        pass

    ctypedef struct lp_function:
        const lp_piece *pieces
        int count, bounded
        double line, slope


cdef class Watch:
    cdef lp_watch watch
    cdef object error
    cdef int raise_if_stopped(self) except -1


cdef class Scratch(Watch):
    cdef void *block
    cdef size_t most
    cdef lp_scratch lent
    cdef bint resize(self, size_t bytes) noexcept nogil
    cdef bint grow(self) noexcept nogil


cdef class Functions:
    cdef Scratch memory
    cdef list fits
    cdef lp_function *table
