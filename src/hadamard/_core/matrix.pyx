"""X as the kernels read it."""

import numpy as np

cimport numpy as cnp
from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from hadamard._core.dispatch cimport active_table
from hadamard._core.runner cimport aligned_bytes
from hadamard._core.table cimport HD_OBSERVED, HD_PANELS, HD_PRODUCTS, HD_SPARSE, hd_layout, hd_matrix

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


def from_dense(dense, dtype, double scale=1):
    """A copy of scale * X in panels of one tile's rows."""
    dtype = np.dtype(dtype)
    cdef int height = active_table(dtype.itemsize == 4).tile_rows
    rows, cols = dense.shape
    whole, extra = divmod(rows, height)
    count = whole + (extra > 0)
    panels = aligned_bytes(count * height * cols * dtype.itemsize, False).view(dtype)
    panels = panels.reshape(count, cols, height)
    factor = np.float64(scale)
    tiles = dense[:whole * height].reshape(whole, height, cols)
    np.multiply(tiles.transpose(0, 2, 1), factor, out=panels[:whole], dtype=np.float64)
    if extra:
        panels[whole] = 0
        np.multiply(dense[whole * height:].T, factor, out=panels[whole, :, :extra], dtype=np.float64)
    cdef Matrix X = wrap(HD_PANELS, rows, cols, panels)
    X.tile_rows = height
    return X


def from_products(products):
    """Stands for any X with X (H1 • H2) = products."""
    return wrap(HD_PRODUCTS, products.shape[0], products.shape[1], products)


def mapped_csr(Matrix X, function):
    """function(X), entry by entry, sharing X's pattern."""
    values, indptr, indices = X.arrays
    scaled = values if X.view.scale == 1 else values * X.view.scale
    return from_csr(indptr, indices, function(scaled), X.view.cols)


cdef void count_columns(const hd_matrix* X, int64_t begin, int64_t end, int64_t* counts) noexcept nogil:
    cdef int64_t k
    for k in range(X.indptr[begin], X.indptr[end]):
        counts[X.indices[k]] += 1


cdef void scatter_rows(
    const hd_matrix* X, int64_t begin, int64_t end, int64_t* cursors, int32_t* indices, floating* values
) noexcept nogil:
    cdef int64_t row, k, place
    for row in range(begin, end):
        for k in range(X.indptr[row], X.indptr[row + 1]):
            place = cursors[X.indices[k]]
            cursors[X.indices[k]] = place + 1
            indices[place] = <int32_t> row
            values[place] = (<const floating*> X.values)[k]


def transposed_csr(Matrix X, int n_threads):
    """A counting sort by column, each thread placing one band of rows."""
    values, indptr, _ = X.arrays
    cdef int64_t cols = X.view.cols, stored = indptr[X.view.rows], column, total = 0, count
    # Each band keeps a cursor for every column, which must not outweigh the entries.
    cdef int band, bands = max(1, min(n_threads, stored // (2 * cols + 20_000)))
    cdef cnp.ndarray tops = np.searchsorted(indptr, np.arange(bands + 1) * stored // bands).astype(np.int64)
    cdef cnp.ndarray cursors = np.zeros((bands, cols), np.int64), starts = np.empty(cols + 1, np.int64)
    cdef cnp.ndarray new_indices = np.empty(stored, np.int32), new_values = np.empty(stored, values.dtype)
    cdef int64_t* top = <int64_t*> cnp.PyArray_DATA(tops)
    cdef int64_t* cursor = <int64_t*> cnp.PyArray_DATA(cursors)
    cdef int64_t* start = <int64_t*> cnp.PyArray_DATA(starts)
    cdef int32_t* rows_to = <int32_t*> cnp.PyArray_DATA(new_indices)
    cdef void* data_to = cnp.PyArray_DATA(new_values)
    cdef bint single = values.itemsize == 4

    for band in prange(bands, nogil=True, num_threads=bands):
        count_columns(&X.view, top[band], top[band + 1], cursor + band * cols)
    for column in range(cols):
        start[column] = total
        for band in range(bands):
            count = cursor[band * cols + column]
            cursor[band * cols + column] = total
            total += count
    start[cols] = total
    for band in prange(bands, nogil=True, num_threads=bands):
        if single:
            scatter_rows(&X.view, top[band], top[band + 1], cursor + band * cols, rows_to, <float*> data_to)
        else:
            scatter_rows(&X.view, top[band], top[band + 1], cursor + band * cols, rows_to, <double*> data_to)
    return from_csr(starts, new_indices, new_values, X.view.rows, X.view.scale, X.view.layout == HD_OBSERVED)
