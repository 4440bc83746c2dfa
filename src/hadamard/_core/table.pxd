# c/kernels.h, which documents these.
from libc.stdint cimport int32_t, int64_t


cdef extern from "kernels.h" nogil:
    enum:
        HD_SLACK_BYTES
        HD_ALIGNMENT

    ctypedef enum hd_layout:
        HD_SPARSE
        HD_OBSERVED
        HD_PANELS
        HD_PRODUCTS

    ctypedef struct hd_matrix:
        hd_layout layout
        int64_t rows, cols
        const void* values
        const int64_t* indptr
        const int32_t* indices
        double scale

    ctypedef void (*hd_rank_one)(int, int, double*, double*, double*, double*) noexcept nogil
    size_t HD_RANK_ONE_WORK(int r1, int r2)

    ctypedef struct hd_job:
        hd_matrix X
        int r1, r2
        const void* side
        const void* other
        const void* gram
        const void* gram_t
        void* result
        int repeats
        double ridge
        double step
        const void* previous
        void* ahead
        void* row_values
        const void* blocks
        const void* units
        hd_rank_one rank_one

    ctypedef struct hd_kernel:
        void (*run)(const hd_job*, int64_t, int64_t, void*, void*) noexcept nogil
        size_t (*scratch_bytes)(const hd_job*) noexcept nogil

    ctypedef struct hd_table:
        int vector_length, tile_rows
        hd_kernel gram, alternate, balance, solve_first, solve_second, flow, projected_descent, project
        hd_kernel multiply, multiply_face_split, overlap, residual, gradient, factor_blocks, solve_blocks

    int hd_set_count()
    const char* hd_set_name(int index)
    int hd_set_supported(int index)
    const hd_table* hd_set_table(int index, int single_precision)
