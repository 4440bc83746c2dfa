from hadamard._core.table cimport hd_table


cdef const hd_table* active_table(bint single_precision) noexcept nogil
