"""Entries and products of (W1 H1ᵀ) ∘ (W2 H2ᵀ), a tile at a time."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._operands.local import row_blocks
from hadamard._operands.sides import row_products
from hadamard._support.memory import require_memory
from hadamard._support.types import Array, Factors


def dense(factors: Factors) -> Array:
    W1, H1, W2, H2 = factors
    shape = len(W1), len(H1)
    require_memory(
        float(W1.itemsize) * shape[0] * shape[1], f"an array of shape {shape}", "take fewer rows at a time"
    )
    result = np.empty(shape, W1.dtype)
    for rows in row_blocks(shape):
        np.multiply(W1[rows] @ H1.T, W2[rows] @ H2.T, out=result[rows])
    return result


def _entries(factors: Factors, rows: Array, columns: Array) -> Array:
    W1, H1, W2, H2 = factors
    result = np.empty(rows.shape, W1.dtype)
    flat = result.reshape(-1)
    for part in row_blocks((rows.size, W1.shape[1] + W2.shape[1])):
        i, j = rows.flat[part], columns.flat[part]
        flat[part] = np.einsum("ka,ka->k", W1[i], H1[j]) * np.einsum("ka,ka->k", W2[i], H2[j])
    return result


def _is_plain(key: Any) -> bool:
    return isinstance(key, slice | int | np.integer) and not isinstance(key, bool)


def _is_one_axis(key: Any) -> bool:
    return _is_plain(key) or (isinstance(key, list | np.ndarray) and np.ndim(key) == 1)


def index(factors: Factors, key: Any) -> Any:
    """As NumPy would index the matrix."""
    W1, H1, W2, H2 = factors
    keys = key if isinstance(key, tuple) else (key, slice(None)) if _is_one_axis(key) else (key,)
    if len(keys) == 2 and all(map(_is_one_axis, keys)) and any(map(_is_plain, keys)):
        # Rows times columns: a block of the matrix.
        rows, columns = keys
        parts = W1[rows], H1[columns], W2[rows], H2[columns]
        A1, B1, A2, B2 = map(np.atleast_2d, parts)
        return dense((A1, B1, A2, B2)).reshape(parts[0].shape[:-1] + parts[1].shape[:-1])[()]
    grids = np.broadcast_arrays(np.arange(len(W1))[:, None], np.arange(len(H1)))
    return _entries(factors, np.asarray(grids[0][key]), np.asarray(grids[1][key]))[()]


def multiply(factors: Factors, other: Any) -> Array:
    """The matrix times a vector or matrix, by whichever form takes fewer operations."""
    W1, H1, W2, H2 = factors
    (m, r1), (n, r2) = W1.shape, H2.shape
    other = sp.csr_array(other) if sp.issparse(other) else np.asarray(other)
    if other.ndim not in (1, 2) or other.shape[0] != n:
        raise ValueError(f"cannot multiply a matrix of shape {(m, n)} by one of shape {other.shape}")
    if other.ndim == 1:
        return np.einsum(
            "ib,ib->i", W1 @ ((H1.T * (other.toarray() if sp.issparse(other) else other)) @ H2), W2
        )
    count = other.shape[1]
    result = np.empty((m, count), np.result_type(W1.dtype, other.dtype))
    if m * n * (r1 + r2 + count) < (m + n) * r1 * r2 * (count + 1):
        for rows in row_blocks((m, n)):
            result[rows] = dense((W1[rows], H1, W2[rows], H2)) @ other
        return result
    core = sum(row_products(H1[rows], H2[rows]).T @ other[rows] for rows in row_blocks((n, r1 * r2)))
    for rows in row_blocks((m, r1 * r2)):
        result[rows] = row_products(W1[rows], W2[rows]) @ core
    return result
