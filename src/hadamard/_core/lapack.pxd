from cython cimport floating


cdef void rank_one(int r1, int r2, double* A, double* u, double* v, double* work) noexcept nogil
cdef double dot(Py_ssize_t size, const floating* x, const floating* y) noexcept nogil
cdef void add_multiple(Py_ssize_t size, double factor, const floating* x, floating* y) noexcept nogil
