from hadamard._core.table cimport hd_matrix


cdef class Matrix:
    cdef hd_matrix view
    cdef readonly object dtype
    cdef readonly tuple arrays
    cdef int tile_rows
