from .dispatch cimport lp_block


cdef void value_block(lp_block *block, bint exact) noexcept nogil
