# c/kernels.h, which documents these.
from libc.stdint cimport int32_t, int64_t


cdef extern from "kernels.h" nogil:
    enum:
        HD_SLACK_BYTES
        HD_ALIGNMENT
        HD_MOST_FACTORS
        HD_MOST_TERMS
        HD_PACKING_CYCLE

    ctypedef enum hd_layout:
        HD_SPARSE
        HD_OBSERVED
        HD_DENSE
        HD_PRODUCTS

    ctypedef enum hd_element:
        pass

    ctypedef struct hd_split:
        int count, width, largest
        int[64] ranks
        int[64] offsets
        int[64] pairs
        int64_t[2] gram_shape
        int64_t[2] groups
        int64_t products

    void hd_set_split(hd_split* split, int count, const int* ranks, int vector_length)

    ctypedef struct hd_matrix:
        hd_layout layout
        int64_t rows, cols
        const void* values
        const int64_t* indptr
        const int32_t* indices
        double scale
        hd_element element
        int64_t row_step, col_step
        int packed
        const void* panels

    ctypedef void (*hd_rank_one)(int, int, double*, double*, double*, double*) noexcept nogil
    size_t HD_RANK_ONE_WORK(int r1, int r2)

    ctypedef struct hd_combination:
        int64_t width
        int n_terms, n_probes
        const void* terms[HD_MOST_TERMS]
        const void* probes[HD_MOST_TERMS]
        double weights[HD_MOST_TERMS]

    ctypedef struct hd_job:
        hd_matrix X
        hd_split split
        const void* side
        const void* other
        const void* grouped
        const void* gram
        const void* gram_t
        void* result
        int which, repeats, sums_entries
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
        hd_kernel gram, group, pack, alternate, balance, solve, round, flow, projected_descent, project
        hd_kernel multiply, multiply_face_split, overlap, residual, gradient, ridge_gradient
        hd_kernel factor_blocks, solve_blocks, solve_shared, posterior, sample, combine

    int hd_set_count()
    const char* hd_set_name(int index)
    int hd_set_supported(int index)
    const hd_table* hd_set_table(int index, int single_precision)
