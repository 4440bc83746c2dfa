"""X as the kernels read it."""

import numpy as np

cimport numpy as cnp
from cython cimport floating
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from hadamard._core.dispatch cimport active_table
from hadamard._core.runner cimport Cost, aligned_bytes, run
from hadamard._core.table cimport (
    HD_DENSE,
    HD_OBSERVED,
    HD_PACKING_CYCLE,
    HD_PRODUCTS,
    HD_SPARSE,
    hd_element,
    hd_job,
    hd_layout,
    hd_matrix,
    hd_table,
)
from hadamard._core.team cimport share_out

cnp.import_array()


cdef class Matrix:
    """Keeps alive the arrays behind an hd_matrix. Made by the functions below."""

    @property
    def shape(self):
        return self.view.rows, self.view.cols


cdef Matrix wrap(hd_layout layout, int64_t rows, int64_t cols, cnp.ndarray values):
    if values.dtype != np.float32 and values.dtype != np.float64:
        raise TypeError(f"the kernels take float32 or float64, not {values.dtype}")
    values = np.require(values, requirements="CA")
    cdef Matrix X = Matrix.__new__(Matrix)
    X.dtype, X.arrays = values.dtype, (values,)
    X.view.layout, X.view.rows, X.view.cols, X.view.scale = layout, rows, cols, 1
    X.view.values = cnp.PyArray_DATA(values)
    return X


def from_csr(indptr, indices, values, int64_t cols, double scale=1, bint observed=False):
    """scale * X. The caller has checked that indptr and indices are in range."""
    cdef cnp.ndarray starts = np.require(indptr, np.int64, "CA")
    cdef cnp.ndarray columns = np.require(indices, np.int32, "CA")
    cdef Matrix X = wrap(HD_OBSERVED if observed else HD_SPARSE, len(starts) - 1, cols, values)
    X.arrays += (starts, columns)
    X.view.indptr = <int64_t*> cnp.PyArray_DATA(starts)
    X.view.indices = <int32_t*> cnp.PyArray_DATA(columns)
    X.view.scale = scale
    return X


# In the order of hd_element.
ELEMENTS = [np.dtype(code) for code in "f8 f4 f2 i1 i2 i4 i8 u1 u2 u4 u8 ?".split()]


def from_strided(cnp.ndarray dense, dtype, double scale=1):
    """scale * X, read where it lies and converted to dtype on the way. It may be of any type in ELEMENTS."""
    if dense.ndim != 2 or dense.dtype not in ELEMENTS:
        raise TypeError(f"the kernels cannot read this array of {dense.dtype} in place")
    if not cnp.PyArray_ISALIGNED(dense):  # as it may be when it came over a network
        dense = dense.copy()
    cdef Matrix X = wrap(HD_DENSE, dense.shape[0], dense.shape[1], np.empty(0, dtype))
    X.arrays = (dense,)
    X.view.values, X.view.scale = cnp.PyArray_DATA(dense), scale
    X.view.element = <hd_element> <int> ELEMENTS.index(dense.dtype)
    X.view.row_step = dense.strides[0] // <Py_ssize_t> dense.itemsize
    X.view.col_step = dense.strides[1] // <Py_ssize_t> dense.itemsize
    return X


def from_dense(dense, dtype, double scale=1, int n_threads=1, double most_bytes=INFINITY):
    """from_strided, with packed copies of as many tiles of rows as fit in most_bytes."""
    cdef Matrix X = from_strided(dense, dtype, scale)
    cdef const hd_table* table = active_table(X.dtype.itemsize == 4)
    cdef int64_t height = table.tile_rows, tile_bytes = height * X.view.cols * X.dtype.itemsize
    cycles, rest = divmod((X.view.rows + height - 1) // height, <object> HD_PACKING_CYCLE)
    for packed in range(HD_PACKING_CYCLE, 0, -1):
        size = (cycles * packed + min(rest, packed)) * tile_bytes
        if size <= most_bytes:
            break
    else:
        return X
    cdef cnp.ndarray panels = aligned_bytes(size, False)
    X.arrays, X.tile_rows = (*X.arrays, panels), height
    X.view.packed, X.view.panels = packed, cnp.PyArray_DATA(panels)
    cdef hd_job job
    job.X, job.result = X.view, cnp.PyArray_DATA(panels)
    run(table.pack, &job, height, Cost(1, 8), 0, n_threads)
    return X


def from_products(products):
    """Stands for any X with X (H1 • ... • Hp) = products."""
    return wrap(HD_PRODUCTS, products.shape[0], products.shape[1], products)


def mapped_csr(Matrix X, function):
    """function(X), entry by entry, sharing X's pattern."""
    values, indptr, indices = X.arrays
    scaled = values if X.view.scale == 1 else values * X.view.scale
    return from_csr(indptr, indices, function(scaled), X.view.cols)


cdef struct Sort:
    const hd_matrix* X
    const int64_t* tops
    int64_t* cursors  # one for each band and column
    int32_t* indices
    void* values
    bint single


cdef void count_columns(void* context, int band, int thread) noexcept nogil:
    cdef const Sort* sort = <const Sort*> context
    cdef const int32_t* indices = sort.X.indices
    cdef int64_t* counts = sort.cursors + band * sort.X.cols
    cdef int64_t k
    for k in range(sort.X.indptr[sort.tops[band]], sort.X.indptr[sort.tops[band + 1]]):
        counts[indices[k]] += 1


cdef void scatter_rows(const Sort* sort, int band, floating* values) noexcept nogil:
    cdef hd_matrix X = sort.X[0]
    cdef int64_t* cursors = sort.cursors + band * X.cols
    cdef int32_t* indices = sort.indices
    cdef int64_t row, k, place
    for row in range(sort.tops[band], sort.tops[band + 1]):
        for k in range(X.indptr[row], X.indptr[row + 1]):
            place = cursors[X.indices[k]]
            cursors[X.indices[k]] = place + 1
            indices[place] = <int32_t> row
            values[place] = (<const floating*> X.values)[k]


cdef void scatter_band(void* context, int band, int thread) noexcept nogil:
    cdef const Sort* sort = <const Sort*> context
    if sort.single:
        scatter_rows(sort, band, <float*> sort.values)
    else:
        scatter_rows(sort, band, <double*> sort.values)


def transposed_csr(Matrix X, int n_threads):
    """A counting sort by column, each thread placing one band of rows."""
    values, indptr, _ = X.arrays
    cdef int64_t cols = X.view.cols, stored = indptr[X.view.rows], column, total = 0, count
    # Each band keeps a cursor for every column, which must not outweigh the entries.
    cdef int band, bands = max(1, min(n_threads, stored // (2 * cols + 20_000)))
    cdef cnp.ndarray tops = np.searchsorted(indptr, np.arange(bands + 1) * stored // bands).astype(np.int64)
    cdef cnp.ndarray cursors = np.zeros((bands, cols), np.int64), starts = np.empty(cols + 1, np.int64)
    cdef cnp.ndarray new_indices = np.empty(stored, np.int32), new_values = np.empty(stored, values.dtype)
    cdef int64_t* cursor = <int64_t*> cnp.PyArray_DATA(cursors)
    cdef int64_t* start = <int64_t*> cnp.PyArray_DATA(starts)
    cdef Sort sort = Sort(
        &X.view, <int64_t*> cnp.PyArray_DATA(tops), cursor, <int32_t*> cnp.PyArray_DATA(new_indices),
        cnp.PyArray_DATA(new_values), values.itemsize == 4,
    )

    share_out(count_columns, &sort, bands, bands)
    for column in range(cols):
        start[column] = total
        for band in range(bands):
            count = cursor[band * cols + column]
            cursor[band * cols + column] = total
            total += count
    start[cols] = total
    share_out(scatter_band, &sort, bands, bands)
    return from_csr(starts, new_indices, new_values, X.view.rows, X.view.scale, X.view.layout == HD_OBSERVED)
