"""Decomposition: the result of a fit, which acts as the matrix that it stands for."""

import dataclasses
import os
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from hadamard._model import products as _products
from hadamard._support.types import Array, Factors, MatrixLike, Ranks


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """Entry 0 is the start. Then one entry an iteration, for the result had the fit stopped there."""

    errors: Array
    seconds: Array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """(W1 H1ᵀ) ∘ (W2 H2ᵀ), as returned by `decompose` and `load`.

    Indexing and `@` follow NumPy, and never form the whole matrix. It can be passed wherever SciPy
    takes a LinearOperator.
    """

    W1: Array
    H1: Array
    W2: Array
    H2: Array
    _: dataclasses.KW_ONLY
    relative_error: float
    method: str
    init: str
    stop_reason: str
    history: History
    ridge: float
    missing: str | None
    _scale: float  # the fourth root of |X|, which gives the ridge its unit

    __array_priority__ = 1000.0  # so that NumPy leaves `array @ fit` to us

    @property
    def _factors(self) -> Factors:
        return self.W1, self.H1, self.W2, self.H2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.W1), len(self.H1)

    @property
    def ndim(self) -> int:
        return 2

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.W1.dtype

    @property
    def rank(self) -> Ranks:
        return self.W1.shape[1], self.W2.shape[1]

    @property
    def n_parameters(self) -> int:
        return sum(self.shape) * sum(self.rank)

    @property
    def n_iter(self) -> int:
        return len(self.history.errors) - 1

    @property
    def T(self) -> "Decomposition":
        return dataclasses.replace(self, W1=self.H1, H1=self.W1, W2=self.H2, H2=self.W2)

    def __repr__(self) -> str:
        return (
            f"Decomposition(shape={self.shape}, rank={self.rank}, relative_error={self.relative_error:.4g}, "
            f"method={self.method!r}, n_iter={self.n_iter}, stop_reason={self.stop_reason!r})"
        )

    def to_array(self) -> Array:
        return _products.dense(self._factors)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a Decomposition cannot become an array without a copy")
        return np.asarray(self.to_array(), dtype)

    def __getitem__(self, key: Any) -> Any:
        return _products.index(self._factors, key)

    def __matmul__(self, other: MatrixLike) -> Array:
        return _products.multiply(self._factors, other)

    def __rmatmul__(self, other: MatrixLike) -> Array:
        other = other if sp.issparse(other) else np.asarray(other)
        if other.ndim not in (1, 2) or other.shape[-1] != self.shape[0]:
            raise ValueError(f"cannot multiply a matrix of shape {other.shape} by one of shape {self.shape}")
        return (self.T @ other.T).T

    def matvec(self, x: MatrixLike) -> Array:
        """fit @ x."""
        return self @ x

    def rmatvec(self, x: MatrixLike) -> Array:
        """fit.T @ x."""
        return self.T @ x

    matmat, rmatmat = matvec, rmatvec

    def transform(
        self, new_rows: MatrixLike, *, missing: str | None = None, n_threads: int | None = None
    ) -> "Decomposition":
        """Fit each new row on its own against H1 and H2, under this fit's ridge.

        `missing` is as in `decompose`, and by default as in this fit.
        """
        from hadamard._model.new_rows import transform

        return transform(self, new_rows, missing, n_threads)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file under exactly this name. A failed write leaves an earlier file intact."""
        from hadamard._model.storage import save

        save(self, path)
