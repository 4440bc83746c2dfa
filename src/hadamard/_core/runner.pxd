cimport numpy as cnp

from hadamard._core.table cimport hd_job, hd_kernel


cdef struct Cost:
    # Multiply-adds, roughly: they decide how many threads pay and where the rows are cut.
    double per_row
    double per_entry


cdef cnp.ndarray aligned_bytes(size_t count, bint zeroed)
cdef cnp.ndarray summed(cnp.ndarray totals)
cdef cnp.ndarray run(
    hd_kernel kernel, const hd_job* job, int tile_rows, Cost cost, size_t totals_bytes, int n_threads
)
