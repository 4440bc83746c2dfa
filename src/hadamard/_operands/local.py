"""Operands held in this process: dense, sparse and partly observed."""

import functools
import math
from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._core import kernels, matrix
from hadamard._core.matrix import Matrix
from hadamard._operands import sides as _sides
from hadamard._operands.base import EntryMap, Norm, Operand, Position, Sweep
from hadamard._support.types import Array

BLOCK_ENTRIES = 1 << 20
# The most entries that a sparse matrix may span for its loss to be summed over all of them.
DIRECT_LOSS_ENTRIES = 50_000_000


def row_blocks(shape: tuple[int, ...]) -> list[slice]:
    height = max(1, BLOCK_ENTRIES // max(1, shape[1]))
    return [slice(top, top + height) for top in range(0, shape[0], height)]


def _scaled(values: Array, scale: float, dtype: Any) -> Array:
    return np.multiply(values, scale, out=np.empty(values.shape, dtype), dtype=np.float64)


class Local(Operand):
    """Stands for scale * data, and packs it for the kernels when they first ask."""

    def __init__(self, data: Any, norm: Norm, n_threads: int) -> None:
        self.shape, self.dtype, self.norm, self.n_threads = data.shape, data.dtype, norm, n_threads
        self.data = self._shifted(data, -norm.exponent) if norm.exponent else data
        self.scale = 1 / (norm.value or 1)
        self._packed: dict[tuple[bool, Any], Matrix] = {}

    @abstractmethod
    def _shifted(self, data: Any, exponent: int) -> Any: ...

    @abstractmethod
    def _pack(self, transposed: bool, dtype: Any) -> Matrix: ...

    @abstractmethod
    def to_array(self, rows: slice = slice(None)) -> Array:
        """These rows of X, dense and in float64."""

    @abstractmethod
    def _settle_loss(self, estimate: float, doubt: float, W: Array, H: Array, r1: int) -> float:
        """The loss, given one from the normal equations whose terms were as large as `doubt`."""

    def _oriented(self, transposed: bool, dtype: Any) -> Matrix:
        key = transposed, np.dtype(dtype)
        packed = self._packed.get(key)
        if packed is None:
            if key == (True, np.float64):  # float32 has had its turn
                self._packed = {k: v for k, v in list(self._packed.items()) if k[1] == np.float64}
            packed = self._packed[key] = self._pack(*key)
        return packed

    def rows(self, dtype: Any = np.float64) -> Matrix:
        return self._oriented(False, dtype)

    def columns(self, dtype: Any = np.float64) -> Matrix:
        return self._oriented(True, dtype)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_packed": {}}

    def __sizeof__(self) -> int:
        """With its packed copies, as Dask weighs it when it decides what to move."""
        return 24 * self.n_entries

    def band(self, rows: slice) -> "Local":
        """Some rows, on the scale of all of them."""
        return type(self)(self.data[rows], Norm(self.norm.value), self.n_threads)

    def in_binary_unit(self) -> "Local":
        """Divided by a power of 16 near its norm, in place of the norm itself."""
        exponent = math.frexp(self.norm.value)[1] + self.norm.exponent
        unit = Norm(2.0 ** (exponent // 4 * 4 - self.norm.exponent))
        rescaled = type(self)(self.data, unit, self.n_threads)
        rescaled.norm = Norm(unit.value, self.norm.exponent)
        return rescaled

    def multiply(self, tall: Array) -> Array:
        return kernels.multiply(self.rows(tall.dtype), tall, self.n_threads)

    def multiply_transposed(self, tall: Array) -> Array:
        return kernels.multiply(self.columns(tall.dtype), tall, self.n_threads)

    def gram(self, side: Array, r1: int) -> Array:
        return kernels.gram(side, r1, self.n_threads)

    def place(self, W: Array, H: Array, dtype: Any) -> Position:
        W, H = W.astype(dtype, copy=False), H.astype(dtype, copy=False)
        return Position(W, H, W, H)

    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, float, float]:
        r1, dtype = settings.r1, at.W.dtype
        gram = None if self.has_gaps else self.gram(at.H_ahead, r1)
        W_solved, W, _, _ = half_sweep(
            self.rows(dtype), at.W, at.W_solved, at.H_ahead, gram, settings, self.n_threads
        )
        gram = None if self.has_gaps else self.gram(W, r1)
        H, H_ahead, value, energy_H = half_sweep(
            self.columns(dtype), at.H_ahead, at.H, W, gram, settings, self.n_threads
        )
        energy_W = _sides.energy(W, r1) if gram is None else _sides.gram_energy(gram)
        loss = self._settle_loss(1 + value - settings.ridge * energy_H, energy_W * energy_H, W, H, r1)
        return Position(W, H, W_solved, H_ahead), loss, energy_W + energy_H


def half_sweep(
    X: Matrix,
    start: Array,
    previous: Array,
    other: Array | None,
    gram: Array | None,
    settings: Sweep,
    n_threads: int,
) -> tuple[Array, Array, float, float]:
    r1, ridge, beta, repeats = settings
    return kernels.alternate(
        X, start, other, gram, r1, n_threads, ridge=ridge, repeats=repeats, previous=previous, beta=beta
    )


class Dense(Local):
    is_dense = True

    def __init__(self, data: Array, norm: Norm, n_threads: int) -> None:
        super().__init__(data, norm, n_threads)
        self.n_entries = data.size

    @functools.cached_property
    def signed(self) -> bool:  # type: ignore[override]
        return bool(self.data.min() < 0)

    def _shifted(self, data: Array, exponent: int) -> Array:
        return np.ldexp(data, exponent)

    def _pack(self, transposed: bool, dtype: Any) -> Matrix:
        return matrix.from_dense(self.data.T if transposed else self.data, dtype, self.scale)

    def to_array(self, rows: slice = slice(None)) -> Array:
        return _scaled(self.data[rows], self.scale, np.float64)

    def mapped(self, function: EntryMap, dtype: Any) -> "Dense":
        return Dense(function(_scaled(self.data, self.scale, dtype)), Norm(1), self.n_threads)

    def loss(self, W: Array, H: Array, r1: int) -> float:
        return kernels.residual(self.rows(), W, H, r1, self.n_threads)

    def _settle_loss(self, estimate: float, doubt: float, W: Array, H: Array, r1: int) -> float:
        if W.dtype == np.float64 and estimate > 1e-6 * max(1, doubt):
            return estimate
        return kernels.residual(self.rows(W.dtype), W, H, r1, self.n_threads)

    def to_sparse(self) -> "Sparse":
        sparse = Sparse(sp.csr_array(self.data), Norm(self.norm.value), self.n_threads)
        sparse.norm = self.norm
        return sparse


class Sparse(Local):
    """`data` is canonical CSR."""

    def __init__(self, data: sp.csr_array, norm: Norm, n_threads: int) -> None:
        super().__init__(data, norm, n_threads)
        self.n_entries = data.nnz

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
            values, scale = _scaled(values, scale, dtype), 1
        return matrix.from_csr(
            self.data.indptr, self.data.indices, values, self.shape[1], scale, self.has_gaps
        )

    def to_array(self, rows: slice = slice(None)) -> Array:
        return _scaled(self.data[rows].toarray(), self.scale, np.float64)

    def mapped(self, function: EntryMap, dtype: Any) -> "Sparse":
        values = function(_scaled(self.data.data, self.scale, dtype))
        mapped = Sparse(self._with_values(values, self.data), Norm(1), self.n_threads)
        mapped._packed[True, np.dtype(dtype)] = matrix.mapped_csr(self.columns(dtype), function)
        return mapped

    def loss(self, W: Array, H: Array, r1: int) -> float:
        # |X - M|² = |X|² - 2 <X, M> + |M|²
        overlap = kernels.overlap(self.rows(), W, H, r1, self.n_threads)
        W, H = np.asarray(W, np.float64), np.asarray(H, np.float64)
        gram_W, gram_H = self.gram(W, r1), self.gram(H, r1)
        estimate = self.norm_squared - 2 * overlap + _sides.model_norm_squared(gram_W, gram_H)
        return self._settle_loss(estimate, _sides.gram_energy(gram_W) * _sides.gram_energy(gram_H), W, H, r1)

    @functools.cached_property
    def norm_squared(self) -> float:
        """1, unless X is zero or a part of the matrix that was normalised."""
        return (Norm.of(self.data.data).value * self.scale) ** 2

    def _settle_loss(self, estimate: float, doubt: float, W: Array, H: Array, r1: int) -> float:
        if estimate > 1e-10 * max(1, doubt) or self.shape[0] * self.shape[1] > DIRECT_LOSS_ENTRIES:
            return max(estimate, 1e-16 * doubt)  # less would be rounding
        blocks = (
            (matrix.from_dense(self.to_array(rows), np.float64), W[rows]) for rows in row_blocks(self.shape)
        )
        return sum(kernels.residual(block, side, H, r1, self.n_threads) for block, side in blocks)

    def to_dense(self) -> Dense:
        dense = Dense(self.data.toarray(), Norm(self.norm.value), self.n_threads)
        dense.norm = self.norm
        return dense


class Observed(Sparse):
    """The stored entries of `data` are all that is known of X."""

    has_gaps = True

    def loss(self, W: Array, H: Array, r1: int) -> float:
        return kernels.residual(self.rows(), W, H, r1, self.n_threads)

    def _settle_loss(self, estimate: float, doubt: float, W: Array, H: Array, r1: int) -> float:
        estimate += self.norm_squared - 1
        return estimate if estimate > 1e-8 * max(1, doubt) else self.loss(W, H, r1)

    def select(self, keep: Array) -> "Observed":
        """Some of the observations, on the scale of all of them."""
        indptr = np.concatenate([[0], np.cumsum(keep)])[self.data.indptr]
        part = sp.csr_array((self.data.data[keep], self.data.indices[keep], indptr), self.shape)
        return Observed(part, Norm(self.norm.value), self.n_threads)
