"""The only module that calls BLAS and LAPACK."""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN, isfinite, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot, dsymv
from scipy.linalg.cython_lapack cimport dgesvd, dsterf

from hadamard._core.table cimport HD_RANK_ONE_WORK
from blas_integer cimport blas_int  # written by the build

cnp.import_array()


cdef void fill(int r1, int r2, double* u, double* v, double value) noexcept nogil:
    cdef int a
    for a in range(r1):
        u[a] = value
    for a in range(r2):
        v[a] = value


cdef void rank_one(int r1, int r2, double* A, double* u, double* v, double* work) noexcept nogil:
    """An hd_rank_one. Gives NaN if A is not finite or LAPACK fails."""
    # To LAPACK, A is its r2 x r1 transpose: v is a left singular vector.
    cdef blas_int rows = r2, cols = r1, least = min(r1, r2), info = 0
    cdef double* sigma = work
    cdef double* left = sigma + least
    cdef double* right = left + <size_t> r2 * least
    cdef double* rest = right + <size_t> r1 * least
    cdef blas_int rest_size = HD_RANK_ONE_WORK(r1, r2) - (rest - work)
    cdef bint empty = True
    cdef size_t k
    cdef int a

    for k in range(<size_t> r1 * r2):
        if not isfinite(A[k]):
            fill(r1, r2, u, v, NAN)
            return
        empty = empty and A[k] == 0
    if empty:
        fill(r1, r2, u, v, 0)
        return
    dgesvd("S", "S", &rows, &cols, A, &rows, sigma, left, &rows, right, &least, rest, &rest_size, &info)
    cdef double length = sqrt(sigma[0]) if info == 0 else NAN
    for a in range(r1):
        u[a] = length * right[<size_t> a * least]
    for a in range(r2):
        v[a] = length * left[a]


cdef enum:
    MOST_STEPS = 200


def largest_eigenvalue(matrix):
    """Of a positive semidefinite matrix, by Lanczos: a tenth of the time of LAPACK or ARPACK at our sizes.

    Gives NaN if it does not settle.
    """
    cdef cnp.ndarray A = np.ascontiguousarray(matrix, np.float64).reshape(len(matrix), len(matrix))
    cdef blas_int n = A.shape[0], one = 1, steps, info = 0
    cdef int k
    cdef cnp.ndarray vectors = np.zeros(2 * n)
    cdef double* entries = <double*> cnp.PyArray_DATA(A)
    cdef double* current = <double*> cnp.PyArray_DATA(vectors)
    cdef double* following = current + n
    cdef double[4][MOST_STEPS] tridiagonal  # the two diagonals, and copies for LAPACK to destroy
    cdef double length = 0, minus_length = 0, minus_overlap, unit = 1, estimate = 0, before, found = NAN
    cdef bint spanned

    with nogil:
        for k in range(n):
            current[k] = 1 + (0.6180339887498949 * k * k) % 1  # aligned with nothing in particular
        length = sqrt(ddot(&n, current, &one, current, &one))
        for steps in range(1, MOST_STEPS + 1):
            for k in range(n):
                current[k] /= length
            dsymv("L", &n, &unit, entries, &n, current, &one, &minus_length, following, &one)
            tridiagonal[0][steps - 1] = ddot(&n, current, &one, following, &one)
            minus_overlap = -tridiagonal[0][steps - 1]
            daxpy(&n, &minus_overlap, current, &one, following, &one)
            length = tridiagonal[1][steps - 1] = sqrt(ddot(&n, following, &one, following, &one))
            if not isfinite(length):
                break
            current, following, minus_length = following, current, -length
            spanned = length <= 1e-14 * tridiagonal[0][0]
            if spanned or steps % 4 == 0:
                for k in range(steps):
                    tridiagonal[2][k], tridiagonal[3][k] = tridiagonal[0][k], tridiagonal[1][k]
                dsterf(&steps, &tridiagonal[2][0], &tridiagonal[3][0], &info)
                before, estimate = estimate, tridiagonal[2][steps - 1]
                if info == 0 and (spanned or estimate - before <= 1e-12 * estimate):
                    found = estimate
                    break
    return found
