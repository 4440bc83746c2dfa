# cython: language_level=3, boundscheck=False
"""A small solver built on hadamard's kernels. Every call to them runs without the GIL."""

import numpy as np

from hadamard cimport cython_api as api


cdef check(int status):
    if status == api.HADAMARD_BAD_INDEX:
        raise IndexError("an index is out of range")
    if status != api.HADAMARD_OK:
        raise ValueError(f"hadamard returned status {status}")


cdef class Side:
    """Two factors that share rows, and the CSR matrix (X or its transpose) that those rows fit."""

    cdef const long long[::1] indptr
    cdef const int[::1] indices
    cdef const double[::1] data
    cdef double[:, ::1] first, second
    cdef char[::1] work
    cdef Py_ssize_t m, n
    cdef int r1, r2

    def __init__(self, X, first, second, spare_bytes=0):
        X = X.tocsr()
        self.indptr, self.indices = X.indptr.astype(np.longlong), X.indices.astype(np.intc)
        self.data, self.first, self.second = X.data.astype(float), first.copy(), second.copy()
        (self.m, self.n), self.r1, self.r2 = X.shape, first.shape[1], second.shape[1]
        self.work = np.empty(api.workspace_size(self.m, self.n, self.r1, self.r2) + spare_bytes, np.byte)

    @property
    def factors(self):
        return np.asarray(self.first), np.asarray(self.second)

    def sweep(self, Side other, double ridge=0):
        cdef int status
        with nogil:
            status = api.als_half_sweep(
                self.m, self.n, self.r1, self.r2, &self.indptr[0], &self.indices[0], &self.data[0],
                &other.first[0, 0], &other.second[0, 0], 1, ridge,
                &self.first[0, 0], &self.second[0, 0], &self.work[0], self.work.shape[0],
            )
        check(status)

    def equations(self, Side other):
        """B = X H and the packed Gram matrix T, which `solve` and `flow` take."""
        cdef double[:, ::1] B = np.empty((self.m, self.r1 * self.r2))
        cdef double[:, ::1] T = np.empty((self.r1 * (self.r1 + 1) // 2, self.r2 * (self.r2 + 1) // 2))
        cdef int status
        with nogil:
            status = api.csr_product(
                self.m, self.n, self.r1, self.r2, &self.indptr[0], &self.indices[0], &self.data[0],
                &other.first[0, 0], &other.second[0, 0], &B[0, 0], &self.work[0], self.work.shape[0],
            ) or api.gram(
                self.n, self.r1, self.r2, &other.first[0, 0], &other.second[0, 0], &T[0, 0],
                &self.work[0], self.work.shape[0],
            )
        check(status)
        return np.asarray(B), np.asarray(T)

    def solve(self, const double[:, ::1] B, const double[:, ::1] T, int factor):
        cdef int status
        with nogil:
            status = api.solve_factor(
                self.m, self.r1, self.r2, &B[0, 0], &T[0, 0], factor, 0,
                &self.first[0, 0], &self.second[0, 0], &self.work[0], self.work.shape[0],
            )
        check(status)

    def flow(self, const double[:, ::1] B, const double[:, ::1] T, double step):
        cdef int status
        with nogil:
            status = api.manbcd_step(
                self.m, self.r1, self.r2, &B[0, 0], &T[0, 0], step,
                &self.first[0, 0], &self.second[0, 0], &self.work[0], self.work.shape[0],
            )
        check(status)

    def project(self, const double[:, ::1] A):
        cdef int status
        with nogil:
            status = api.project(
                self.m, self.r1, self.r2, &A[0, 0],
                &self.first[0, 0], &self.second[0, 0], &self.work[0], self.work.shape[0],
            )
        check(status)

    def entry(self, Side other, Py_ssize_t row, Py_ssize_t column):
        cdef double value = 0
        cdef int status
        with nogil:
            status = api.evaluate(
                self.m, self.n, self.r1, self.r2, &self.first[0, 0], &other.first[0, 0],
                &self.second[0, 0], &other.second[0, 0], 1, &row, &column, &value,
            )
        check(status)
        return value
