cimport numpy as cnp

from hadamard._core.table cimport hd_matrix


cdef class Matrix:
    cdef hd_matrix view
    cdef readonly object dtype
    cdef readonly cnp.ndarray values, weights, indptr, indices, panels
    cdef int tile_rows
