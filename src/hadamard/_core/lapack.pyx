"""The only module that calls LAPACK."""

from libc.math cimport NAN, isfinite, sqrt
from scipy.linalg.cython_lapack cimport dgesvd

from hadamard._core.table cimport HD_RANK_ONE_WORK

include "blas_int.pxi"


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
