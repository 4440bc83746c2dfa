"""X as the kernels read it."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from hadamard._core.dispatch cimport active_table
from hadamard._core.runner cimport aligned_bytes
from hadamard._core.table cimport HD_OBSERVED, HD_PANELS, HD_PRODUCTS, HD_SPARSE, hd_layout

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
