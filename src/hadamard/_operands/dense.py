"""Dense X in memory. The kernels can read it where it lies, but packed copies are faster."""

import functools
import math
from typing import Any

import numpy as np

from hadamard._core import kernels, matrix
from hadamard._core.matrix import Matrix
from hadamard._core.side import Side
from hadamard._operands.base import BLOCK_ENTRIES, EntryMap, Norm, Position, Sweep, row_blocks
from hadamard._operands.local import Local, scaled
from hadamard._support.types import Array, Ranks

# Up to this many entries, X is copied in every form that is asked for: 24 MB at most.
SMALL = 1_000_000
BAND_BYTES = 16 * BLOCK_ENTRIES  # for the temporaries of one band


def gram_pays(shape: tuple[int, ...], ranks: Ranks) -> bool:
    """With q = r(r + 1)/2, a row costs 3 prod(q) through the Gram tensor, and an entry sum(q) without it."""
    pairs = [r * (r + 1) // 2 for r in ranks]
    return 3 * sum(shape) * math.prod(pairs) <= 2 * shape[0] * shape[1] * (sum(pairs) + 4 * sum(ranks))


class Dense(Local):
    is_dense = True

    def __init__(self, data: Array, norm: Norm, n_threads: int) -> None:
        super().__init__(data, norm, n_threads)
        self.n_entries = data.size
        # The bytes that packed copies may take. With all else, a fit stays within 4 an entry beyond a
        # float32 X, and within 8 beyond any other.
        self.room = (3.75 if self.dtype == np.float32 else 7.75) * data.size - BAND_BYTES
        # Reading in place is slowest across the lines in which X is stored.
        self._across = self._first_packed = bool(data.flags.c_contiguous)

    @functools.cached_property
    def signed(self) -> bool:  # type: ignore[override]
        return bool(self.data.min() < 0)

    @property
    def is_wide(self) -> bool:
        return self.shape[0] < self.shape[1]

    def uses_gram(self, ranks: Ranks) -> bool:
        return gram_pays(self.shape, ranks)

    def _shifted(self, data: Array, exponent: int) -> Array:
        return np.ldexp(data, exponent, dtype=self.dtype)

    def _pack(self, transposed: bool, dtype: Any) -> Matrix:
        data = self.data.T if transposed else self.data
        if self.n_entries <= SMALL:
            return matrix.from_dense(data, dtype, self.scale, self.n_threads)
        self.drop_copies(keep=dtype.type)
        goes_first = transposed == self._first_packed
        first = min(self.room, 1.05 * dtype.itemsize * self.n_entries)  # the last tile is padded
        return matrix.from_dense(
            data, dtype, self.scale, self.n_threads, first if goes_first else self.room - first
        )

    def _pack_first(self, transposed: bool) -> None:
        if transposed != self._first_packed and self.n_entries > SMALL:
            self._first_packed = transposed
            self.drop_copies()

    def tall(self, dtype: Any) -> Matrix:
        """X or its transpose, for work that needs only that one."""
        self._pack_first(self.is_wide)
        return self._oriented(self.is_wide, dtype)

    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, float, float]:
        self._pack_first(self._across)
        return super().sweep(at, settings)

    def to_array(self, rows: slice = slice(None)) -> Array:
        return scaled(self.data[rows], self.scale, np.float64)

    def mapped(self, function: EntryMap, dtype: Any) -> "Dense":
        if self.n_entries > SMALL:
            return _MappedInBands(self, function)
        return Dense(function(scaled(self.data, self.scale, dtype)), Norm(1), self.n_threads)

    def loss(self, W: Side, H: Side) -> float:
        rows = self._packed.get((False, np.dtype(float))) or matrix.from_strided(self.data, float, self.scale)
        return kernels.residual(rows, W, H, self.n_threads)

    def _settle_loss(self, estimate: float, doubt: float, W: Side, H: Side) -> float:
        return estimate if estimate > 1e-6 * max(1, doubt) else self.loss(W, H)


class _MappedInBands(Dense):
    """function(X), for products only. Each band is mapped anew, so that no copy of X is held."""

    def __init__(self, X: Dense, function: EntryMap) -> None:
        super().__init__(X.data, Norm(X.norm.value), X.n_threads)
        self.function = function
        self.long = self.data.T if self.is_wide else self.data

    def _band(self, rows: slice, dtype: Any) -> Array:
        return self.function(scaled(self.long[rows], self.scale, dtype))

    def _times(self, band: Array, tall: Array) -> Array:
        return kernels.multiply(matrix.from_strided(band, tall.dtype), tall, self.n_threads)

    def _product(self, tall: Array, to_long: bool) -> Array:
        blocks = row_blocks(self.long.shape)
        if to_long:
            return np.vstack([self._times(self._band(rows, tall.dtype), tall) for rows in blocks])
        return np.asarray(sum(self._times(self._band(rows, tall.dtype).T, tall[rows]) for rows in blocks))

    def multiply(self, tall: Array) -> Array:
        return self._product(tall, not self.is_wide)

    def multiply_transposed(self, tall: Array) -> Array:
        return self._product(tall, self.is_wide)

    def multiply_short_gram(self, tall: Array) -> Array:
        bands = (self._band(rows, tall.dtype) for rows in row_blocks(self.long.shape))
        return np.asarray(sum(self._times(band.T, self._times(band, tall)) for band in bands))
