"""The kernels as nogil functions on plain pointers. cimport this module; it has nothing for Python."""

from libc.math cimport isfinite
from libc.stdint cimport SIZE_MAX, int32_t, int64_t, uintptr_t
from libc.string cimport memcpy, memset

from hadamard._core.dispatch cimport active_table
from hadamard._core.lapack cimport rank_one
from hadamard._core.table cimport (
    HD_ALIGNMENT,
    HD_PRODUCTS,
    HD_SLACK_BYTES,
    HD_SPARSE,
    hd_job,
    hd_kernel,
    hd_table,
)


cdef struct Call:
    # A job, and the pieces of the caller's workspace that it uses.
    hd_job job
    const hd_table* table
    double* side
    double* other
    double* gram
    double* gram_t
    void* scratch


cdef inline size_t packed_size(size_t r) noexcept nogil:
    return r * (r + 1) // 2


cdef inline void* take(uintptr_t* free, size_t size) noexcept nogil:
    cdef uintptr_t piece = (free[0] + HD_ALIGNMENT - 1) // HD_ALIGNMENT * HD_ALIGNMENT
    free[0] = piece + size
    return <void*> piece


cdef bint sizes_are_valid(Py_ssize_t m, Py_ssize_t n, int r1, int r2) noexcept nogil:
    return (
        0 <= m and 0 <= n <= 2147483647 and 0 < r1 <= 4096 and 0 < r2 <= 4096
        and (<double> m + n) * (r1 + r2) + (<double> r1 * r2) ** 2 < SIZE_MAX / 64.0
    )


cdef size_t lay_out(Call* call, Py_ssize_t m, Py_ssize_t n, int r1, int r2, void* work) noexcept nogil:
    """Returns the bytes needed, wherever `work` is aligned."""
    cdef uintptr_t free = <uintptr_t> work
    cdef size_t row = (r1 + r2) * sizeof(double), gram = packed_size(r1) * packed_size(r2) * sizeof(double)
    memset(call, 0, sizeof(Call))
    call.table = active_table(False)
    call.job.X.rows, call.job.X.cols, call.job.X.scale = m, n, 1
    call.job.r1, call.job.r2, call.job.repeats, call.job.rank_one = r1, r2, 1, rank_one
    call.side = <double*> take(&free, m * row)
    call.other = <double*> take(&free, n * row + HD_SLACK_BYTES)
    call.gram = <double*> take(&free, gram)
    call.gram_t = <double*> take(&free, gram)
    call.scratch = take(
        &free, max(call.table.gram.scratch_bytes(&call.job), call.table.project.scratch_bytes(&call.job))
    )
    return free - <uintptr_t> work


cdef size_t workspace_size(Py_ssize_t m, Py_ssize_t n, int r1, int r2) noexcept nogil:
    cdef Call call
    return lay_out(&call, m, n, r1, r2, NULL) + HD_ALIGNMENT if sizes_are_valid(m, n, r1, r2) else 0


cdef int begin(
    Call* call, Py_ssize_t m, Py_ssize_t n, int r1, int r2, bint valid, void* work, size_t work_size
) noexcept nogil:
    if not (valid and work != NULL and sizes_are_valid(m, n, r1, r2)):
        return HADAMARD_BAD_ARGUMENT
    if work_size < workspace_size(m, n, r1, r2):
        return HADAMARD_SMALL_WORKSPACE
    lay_out(call, m, n, r1, r2, work)
    return HADAMARD_OK


cdef void join(Call* call, Py_ssize_t rows, const double* A, const double* B, double* to) noexcept nogil:
    cdef Py_ssize_t i, r1 = call.job.r1, r2 = call.job.r2
    for i in range(rows):
        memcpy(to + i * (r1 + r2), A + i * r1, r1 * sizeof(double))
        memcpy(to + i * (r1 + r2) + r1, B + i * r2, r2 * sizeof(double))


cdef void set_other(Call* call, const double* H1, const double* H2) noexcept nogil:
    join(call, call.job.X.cols, H1, H2, call.other)
    memset(call.other + call.job.X.cols * (call.job.r1 + call.job.r2), 0, HD_SLACK_BYTES)
    call.job.other = call.other


cdef void set_products(Call* call, const double* B) noexcept nogil:
    call.job.X.layout, call.job.X.values = HD_PRODUCTS, B


cdef void set_gram(Call* call, const double* T) noexcept nogil:
    cdef size_t a, b, p1 = packed_size(call.job.r1), p2 = packed_size(call.job.r2)
    for a in range(p1):
        for b in range(p2):
            call.gram_t[b * p1 + a] = T[a * p2 + b]
    call.job.gram, call.job.gram_t = T, call.gram_t


cdef int set_csr(Call* call, const long long* indptr, const int* indices, const double* data) noexcept nogil:
    cdef int64_t i, k, rows = call.job.X.rows
    for i in range(rows):
        if not 0 <= indptr[i] <= indptr[i + 1]:
            return HADAMARD_BAD_INDEX
    if indptr[rows] > indptr[0] and (indices == NULL or data == NULL):
        return HADAMARD_BAD_ARGUMENT
    for k in range(indptr[0], indptr[rows]):
        if not 0 <= indices[k] < call.job.X.cols:
            return HADAMARD_BAD_INDEX
    call.job.X.layout, call.job.X.values = HD_SPARSE, data
    call.job.X.indptr, call.job.X.indices = <const int64_t*> indptr, <const int32_t*> indices
    return HADAMARD_OK


cdef void compute_gram(Call* call, double* T) noexcept nogil:
    cdef hd_job job = call.job
    job.side = call.other
    memset(T, 0, packed_size(job.r1) * packed_size(job.r2) * sizeof(double))
    call.table.gram.run(&job, 0, job.X.cols, call.scratch, T)


cdef int finiteness(const double* values, size_t count) noexcept nogil:
    cdef size_t k
    for k in range(count):
        if not isfinite(values[k]):
            return HADAMARD_NOT_FINITE
    return HADAMARD_OK


cdef int compute_side(Call* call, hd_kernel kernel, double* W1, double* W2) noexcept nogil:
    """W1 and W2 are written only if all went well."""
    cdef Py_ssize_t i, r1 = call.job.r1, r2 = call.job.r2, rows = call.job.X.rows
    cdef double[2] totals = [0, 0]
    call.job.result = call.side
    kernel.run(&call.job, 0, rows, call.scratch, totals)
    if finiteness(call.side, rows * (r1 + r2)) or finiteness(totals, 2):
        return HADAMARD_NOT_FINITE
    for i in range(rows):
        memcpy(W1 + i * r1, call.side + i * (r1 + r2), r1 * sizeof(double))
        memcpy(W2 + i * r2, call.side + i * (r1 + r2) + r1, r2 * sizeof(double))
    return HADAMARD_OK


cdef int update_side(Call* call, hd_kernel kernel, double* W1, double* W2) noexcept nogil:
    join(call, call.job.X.rows, W1, W2, call.side)
    call.job.side = call.side
    return compute_side(call, kernel, W1, W2)


cdef int project(
    Py_ssize_t m, int r1, int r2, const double* A, double* W1, double* W2, void* work, size_t work_size
) noexcept nogil:
    cdef Call call
    cdef int status = begin(&call, m, 0, r1, r2, A != NULL and W1 != NULL and W2 != NULL, work, work_size)
    if status:
        return status
    set_products(&call, A)
    return compute_side(&call, call.table.project, W1, W2)


cdef int gram(
    Py_ssize_t n, int r1, int r2, const double* H1, const double* H2, double* T, void* work, size_t work_size
) noexcept nogil:
    cdef Call call
    cdef int status = begin(&call, 0, n, r1, r2, H1 != NULL and H2 != NULL and T != NULL, work, work_size)
    if status:
        return status
    set_other(&call, H1, H2)
    compute_gram(&call, T)
    return finiteness(T, packed_size(r1) * packed_size(r2))


cdef int csr_product(
    Py_ssize_t m, Py_ssize_t n, int r1, int r2,
    const long long* indptr, const int* indices, const double* data,
    const double* H1, const double* H2, double* B, void* work, size_t work_size,
) noexcept nogil:
    cdef Call call
    cdef bint valid = indptr != NULL and H1 != NULL and H2 != NULL and B != NULL
    cdef int status = begin(&call, m, n, r1, r2, valid, work, work_size)
    status = status or set_csr(&call, indptr, indices, data)
    if status:
        return status
    set_other(&call, H1, H2)
    call.job.result = B
    call.table.multiply_face_split.run(&call.job, 0, m, call.scratch, NULL)
    return finiteness(B, m * r1 * r2)


cdef int manbcd_step(
    Py_ssize_t m, int r1, int r2, const double* B, const double* T, double step,
    double* W1, double* W2, void* work, size_t work_size,
) noexcept nogil:
    cdef Call call
    cdef bint valid = B != NULL and T != NULL and W1 != NULL and W2 != NULL and step >= 0
    cdef int status = begin(&call, m, 0, r1, r2, valid, work, work_size)
    if status:
        return status
    set_products(&call, B)
    set_gram(&call, T)
    call.job.step = step
    return update_side(&call, call.table.flow, W1, W2)


cdef int solve_factor(
    Py_ssize_t m, int r1, int r2, const double* B, const double* T, int factor, double ridge,
    double* W1, double* W2, void* work, size_t work_size,
) noexcept nogil:
    cdef Call call
    cdef bint valid = B != NULL and T != NULL and W1 != NULL and W2 != NULL
    valid = valid and 1 <= factor <= 2 and ridge >= 0
    cdef int status = begin(&call, m, 0, r1, r2, valid, work, work_size)
    if status:
        return status
    set_products(&call, B)
    set_gram(&call, T)
    call.job.ridge = ridge
    return update_side(&call, call.table.solve_first if factor == 1 else call.table.solve_second, W1, W2)


cdef int als_half_sweep(
    Py_ssize_t m, Py_ssize_t n, int r1, int r2,
    const long long* indptr, const int* indices, const double* data,
    const double* H1, const double* H2, int alternations, double ridge,
    double* W1, double* W2, void* work, size_t work_size,
) noexcept nogil:
    cdef Call call
    cdef bint valid = indptr != NULL and H1 != NULL and H2 != NULL and W1 != NULL and W2 != NULL
    valid = valid and alternations >= 1 and ridge >= 0
    cdef int status = begin(&call, m, n, r1, r2, valid, work, work_size)
    status = status or set_csr(&call, indptr, indices, data)
    if status:
        return status
    set_other(&call, H1, H2)
    compute_gram(&call, call.gram)
    set_gram(&call, call.gram)
    call.job.repeats, call.job.ridge = alternations, ridge
    return update_side(&call, call.table.alternate, W1, W2)


cdef double dot(int count, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    cdef int a
    for a in range(count):
        total += x[a] * y[a]
    return total


cdef int evaluate(
    Py_ssize_t m, Py_ssize_t n, int r1, int r2,
    const double* W1, const double* H1, const double* W2, const double* H2,
    Py_ssize_t count, const Py_ssize_t* rows, const Py_ssize_t* columns, double* values,
) noexcept nogil:
    cdef Py_ssize_t i, j, k
    if not sizes_are_valid(m, n, r1, r2) or count < 0 or W1 == NULL or H1 == NULL or W2 == NULL or H2 == NULL:
        return HADAMARD_BAD_ARGUMENT
    if count and (rows == NULL or columns == NULL or values == NULL):
        return HADAMARD_BAD_ARGUMENT
    for k in range(count):
        i, j = rows[k], columns[k]
        if not (0 <= i < m and 0 <= j < n):
            return HADAMARD_BAD_INDEX
        values[k] = dot(r1, W1 + i * r1, H1 + j * r1) * dot(r2, W2 + i * r2, H2 + j * r2)
    return finiteness(values, count)
