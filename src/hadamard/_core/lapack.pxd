cdef void rank_one(int r1, int r2, double* A, double* u, double* v, double* work) noexcept nogil
