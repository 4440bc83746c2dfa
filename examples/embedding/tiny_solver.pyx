# cython: language_level=3, boundscheck=False
"""A small solver built on hadamard's kernels. Every call to them runs without the GIL."""

import numpy as np

from hadamard cimport cython_api as api

ctypedef double* Pointer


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


cdef class Factors:
    """Up to eight factors that share rows, as the `_many` functions take them."""

    cdef readonly list arrays
    cdef Pointer[8] pointers
    cdef int[8] ranks
    cdef int count

    def __init__(self, arrays):
        cdef double[:, ::1] view
        if len(arrays) > 8:
            raise ValueError("this example holds at most eight factors")
        self.arrays, self.count = [np.array(array, float, order="C") for array in arrays], len(arrays)
        for k in range(self.count):
            view = self.arrays[k]
            self.pointers[k], self.ranks[k] = &view[0, 0], view.shape[1]

    def sweep(self, X, Factors other, bint in_steps=False):
        """Fits the rows of X. `in_steps` calls the parts of als_half_sweep_many, and does not balance."""
        X = X.tocsr()
        cdef const long long[::1] indptr = X.indptr.astype(np.longlong)
        cdef const int[::1] indices = X.indices.astype(np.intc)
        cdef const double[::1] data = X.data.astype(float)
        cdef Py_ssize_t m = X.shape[0], n = X.shape[1]
        cdef size_t size = api.workspace_size_many(m, n, self.count, self.ranks)
        cdef char[::1] work = np.empty(size, np.byte)
        cdef const double** H = <const double**> other.pointers
        cdef int status, factor
        if not in_steps:
            with nogil:
                status = api.als_half_sweep_many(
                    m, n, self.count, self.ranks, &indptr[0], &indices[0], &data[0],
                    H, 1, 0, self.pointers, &work[0], size,
                )
            return check(status)

        ranks = np.array([array.shape[1] for array in self.arrays])
        cdef double[::1] B = np.empty(m * ranks.prod()), T = np.empty((ranks * (ranks + 1) // 2).prod())
        with nogil:
            status = api.csr_product_many(
                m, n, self.count, self.ranks, &indptr[0], &indices[0], &data[0], H, &B[0], &work[0], size
            ) or api.gram_many(n, self.count, self.ranks, H, &T[0], &work[0], size)
            for factor in range(1, self.count + 1):
                status = status or api.solve_factor_many(
                    m, self.count, self.ranks, &B[0], &T[0], factor, 0, self.pointers, &work[0], size
                )
        check(status)

    def entry(self, Factors other, Py_ssize_t row, Py_ssize_t column):
        cdef double value = 0
        cdef Py_ssize_t m = len(self.arrays[0]), n = len(other.arrays[0])
        cdef int status
        with nogil:
            status = api.evaluate_many(
                m, n, self.count, self.ranks, <const double**> self.pointers, <const double**> other.pointers,
                1, &row, &column, &value,
            )
        check(status)
        return value
