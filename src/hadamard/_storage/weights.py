"""Checking the user's weights against X."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._storage.arrays import canonical_csr, stored_array
from hadamard._storage.foreign import unwrapped
from hadamard._storage.local import working_type
from hadamard._storage.survey import position_of
from hadamard._support.types import Array, MatrixLike


def _first_bad(values: Array) -> tuple[int, ...] | None:
    if not values.size or 0 <= values.min() <= values.max() < np.inf:  # a NaN fails
        return None
    return tuple(np.argwhere(~((values >= 0) & (values < np.inf)))[0].tolist())


def _bad_weight(value: float, row: int, column: int) -> ValueError:
    return ValueError(
        f"weights holds {value} at row {row}, column {column}; a weight must be finite and at least 0"
    )


def check_broadcasts(given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if len(given) > 2 or any(a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)):
        advice = f"; for one weight a row, give them the shape ({shape[0]}, 1)" if given == shape[:1] else ""
        raise ValueError(f"weights has shape {given}, which does not broadcast to X's shape {shape}{advice}")


def dense_weights(weights: MatrixLike, shape: tuple[int, ...], first_row: int = 0) -> Array:
    """A view of X's shape."""
    values = stored_array(weights, "weights")
    check_broadcasts(values.shape, shape)
    values = np.atleast_2d(values)
    if bad := _first_bad(values):
        raise _bad_weight(values[bad], first_row + bad[0], bad[1])
    return np.broadcast_to(values, shape)


def _other_pattern(X: sp.csr_array, weights: sp.csr_array, first_row: int) -> ValueError:
    ours, theirs = (
        each.row.astype(np.int64) * X.shape[1] + each.col for each in (X.tocoo(), weights.tocoo())
    )
    place = np.setxor1d(ours, theirs, assume_unique=True)[0]
    row, column = divmod(int(place), X.shape[1])
    has, lacks = ("X", "weights") if place in ours else ("weights", "X")
    return ValueError(
        f"{has} stores row {first_row + row}, column {column}, and {lacks} does not; "
        "sparse weights need X's pattern, so store any zeros too"
    )


def sparse_weights(weights: MatrixLike, X: sp.csr_array, first_row: int = 0) -> Array:
    """One for each stored entry, or one for all."""
    given: Any = unwrapped(weights, "weights")
    if not sp.issparse(given):
        if (values := stored_array(given, "weights")).ndim:
            raise ValueError(
                f"weights is a dense array of shape {values.shape}; for sparse X, give one number or a "
                "sparse matrix of X's pattern"
            )
        if _first_bad(values := values.reshape(1)):
            raise ValueError(f"weights is {values[0]}; a weight must be finite and at least 0")
        return values
    if given.shape != X.shape:
        raise ValueError(f"weights has shape {given.shape}, but X has shape {X.shape}")
    working_type(given.dtype, "weights")
    given = canonical_csr(given, observations=False, keeps_zeros=True)
    if bad := _first_bad(given.data):
        row, column = position_of(given, bad[0])
        raise _bad_weight(given.data[bad], first_row + row, column)
    if not (np.array_equal(given.indptr, X.indptr) and np.array_equal(given.indices, X.indices)):
        raise _other_pattern(X, given, first_row)
    return given.data
