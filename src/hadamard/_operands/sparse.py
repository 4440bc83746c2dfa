"""Sparse X in memory, whose unstored entries are zero or else unknown."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._core import kernels, matrix
from hadamard._core.matrix import Matrix
from hadamard._core.side import Side
from hadamard._operands import sides
from hadamard._operands.base import EntryMap, Norm, row_blocks
from hadamard._operands.dense import Dense
from hadamard._operands.local import Local, scaled
from hadamard._support.types import Array, Ranks

# The most entries that a sparse matrix may span for its loss to be summed over all of them.
DIRECT_LOSS_ENTRIES = 50_000_000


def subset(known: sp.csr_array, keep: Array, values: Array | None = None) -> sp.csr_array:
    """Some of the stored entries, perhaps with other values."""
    indptr = np.concatenate([[0], np.cumsum(keep)])[known.indptr]
    return sp.csr_array(
        ((known.data if values is None else values)[keep], known.indices[keep], indptr), known.shape
    )


class Sparse(Local):
    """`data` is canonical CSR."""

    def __init__(self, data: sp.csr_array, norm: Norm, n_threads: int) -> None:
        super().__init__(data, norm, n_threads)
        self.n_entries = data.nnz

    @staticmethod
    def from_dense(X: Dense) -> "Sparse":
        places = np.nonzero(X.data)
        data = sp.csr_array((X.data[places].astype(X.dtype), places), X.shape)
        sparse = Sparse(data, Norm(X.norm.value), X.n_threads)
        sparse.norm = X.norm
        return sparse

    def to_dense(self) -> Dense:
        dense = Dense(self.data.toarray(), Norm(self.norm.value), self.n_threads)
        dense.norm = self.norm
        return dense

    @functools.cached_property
    def signed(self) -> bool:  # type: ignore[override]
        return bool(self.data.data.min(initial=0) < 0)

    def _with_values(self, values: Array, pattern: sp.csr_array) -> sp.csr_array:
        return sp.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)

    def _shifted(self, data: sp.csr_array, exponent: int) -> sp.csr_array:
        return self._with_values(np.ldexp(data.data, exponent), data)

    def _pack(self, transposed: bool, dtype: Any) -> Matrix:
        if transposed:
            return matrix.transposed_csr(self.rows(dtype), self.n_threads)
        values, scale = self.data.data, self.scale
        # Unscaled float32 values could overflow in a sum.
        if values.dtype != dtype or (dtype == np.float32 and scale != 1):
            values, scale = scaled(values, scale, dtype), 1
        return matrix.from_csr(
            self.data.indptr, self.data.indices, values, self.shape[1], scale, self.has_gaps
        )

    def to_array(self, rows: slice = slice(None)) -> Array:
        return scaled(self.data[rows].toarray(), self.scale, np.float64)

    def mapped(self, function: EntryMap, dtype: Any) -> "Sparse":
        values = function(scaled(self.data.data, self.scale, dtype))
        mapped = Sparse(self._with_values(values, self.data), Norm(1), self.n_threads)
        mapped._packed[True, np.dtype(dtype)] = matrix.mapped_csr(self.columns(dtype), function)
        return mapped

    def loss(self, W: Side, H: Side) -> float:
        # |X - M|² = |X|² - 2 <X, M> + |M|²
        overlap = kernels.overlap(self.rows(), W, H, self.n_threads)
        W, H = W.astype(np.float64), H.astype(np.float64)
        gram_W, gram_H = self.gram(W), self.gram(H)
        estimate = self.norm_squared - 2 * overlap + sides.model_norm_squared(gram_W, gram_H)
        return self._settle_loss(estimate, sides.gram_energy(gram_W) * sides.gram_energy(gram_H), W, H)

    @functools.cached_property
    def norm_squared(self) -> float:
        """1, unless X is zero or a part of the matrix that was normalised."""
        return (Norm.of(self.data.data).value * self.scale) ** 2

    def _settle_loss(self, estimate: float, doubt: float, W: Side, H: Side) -> float:
        if estimate > 1e-10 * max(1, doubt) or self.shape[0] * self.shape[1] > DIRECT_LOSS_ENTRIES:
            return max(estimate, 1e-16 * doubt)  # less would be rounding
        blocks = (
            (matrix.from_strided(self.to_array(rows), float), W[rows]) for rows in row_blocks(self.shape)
        )
        return sum(kernels.residual(block, side, H, self.n_threads) for block, side in blocks)


class Observed(Sparse):
    """The stored entries of `data` are all that is known of X."""

    has_gaps = True

    def uses_gram(self, ranks: Ranks) -> bool:
        return False

    def loss(self, W: Side, H: Side) -> float:
        return kernels.residual(self.rows(), W, H, self.n_threads)

    def _settle_loss(self, estimate: float, doubt: float, W: Side, H: Side) -> float:
        estimate += self.norm_squared - 1
        return estimate if estimate > 1e-8 * max(1, doubt) else self.loss(W, H)

    def known(self) -> Array:
        return self._with_values(np.ones(self.n_entries, bool), self.data).toarray()

    def select(self, keep: Array) -> "Observed":
        """Some of the observations, on the scale of all of them."""
        return Observed(subset(self.data, keep), Norm(self.norm.value), self.n_threads)
