"""What the operands held in this process have in common."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from hadamard._core import kernels
from hadamard._core.matrix import Matrix
from hadamard._core.side import Side
from hadamard._operands import sides
from hadamard._operands.base import Norm, Operand, Position, Sweep
from hadamard._support.types import Array, Ranks


def working_type(dtype: np.dtype[Any], name: str = "X") -> np.dtype[Any]:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its magnitude, or its real and imaginary parts separately")
    if dtype.kind not in "biuf":
        held = "text" if dtype.kind in "SUT" else f"values of type {dtype}"
        raise TypeError(f"{name} holds {held}; convert it to real numbers first")
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64)


def scaled(values: Array, scale: float, dtype: Any) -> Array:
    return np.multiply(values, scale, out=np.empty(values.shape, dtype), dtype=np.float64)


class Local(Operand):
    """Stands for scale * data, and packs it for the kernels when they first ask."""

    def __init__(self, data: Any, norm: Norm, n_threads: int) -> None:
        self.shape, self.dtype, self.n_threads = data.shape, working_type(data.dtype), n_threads
        if self.dtype == np.float32 and not 1e-20 < norm.value < 1e20:  # the scale must be a float32 too
            value, exponent = math.frexp(norm.value)
            norm = Norm(value, norm.exponent + exponent)
        self.data = self._shifted(data, -norm.exponent) if norm.exponent else data
        self.norm, self.scale = norm, 1 / (norm.value or 1)
        self._packed: dict[tuple[bool, Any], Matrix] = {}

    @abstractmethod
    def _shifted(self, data: Any, exponent: int) -> Any: ...

    @abstractmethod
    def _pack(self, transposed: bool, dtype: Any) -> Matrix: ...

    @abstractmethod
    def to_array(self, rows: slice = slice(None)) -> Array:
        """These rows of X, dense and in float64."""

    @abstractmethod
    def _settle_loss(self, estimate: float, doubt: float, W: Side, H: Side) -> float:
        """The loss, given one from the normal equations whose terms were as large as `doubt`."""

    def uses_gram(self, ranks: Ranks) -> bool:
        """Whether normal matrices come from the Gram tensor, and not from sums over the entries."""
        return True

    def _oriented(self, transposed: bool, dtype: Any) -> Matrix:
        key = transposed, np.dtype(dtype)
        packed = self._packed.get(key)
        if packed is None:
            if key == (True, np.float64):  # float32 has had its turn
                self.drop_copies(keep=np.float64)
            packed = self._packed[key] = self._pack(*key)
        return packed

    def drop_copies(self, keep: type | None = None) -> None:
        """Those in the precision `keep` stay."""
        self._packed = {key: copy for key, copy in list(self._packed.items()) if key[1].type is keep}

    def rows(self, dtype: Any = np.float64) -> Matrix:
        return self._oriented(False, dtype)

    def columns(self, dtype: Any = np.float64) -> Matrix:
        return self._oriented(True, dtype)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_packed": {}}

    def __sizeof__(self) -> int:
        """With its packed copies, as Dask weighs it when it decides what to move."""
        return 24 * self.n_entries

    def band(self, rows: slice) -> Self:
        """Some rows, on the scale of all of them."""
        return type(self)(self.data[rows], Norm(self.norm.value), self.n_threads)

    def in_binary_unit(self) -> Self:
        """Divided by a power of 16 near its norm, in place of the norm itself."""
        exponent = math.frexp(self.norm.value)[1] + self.norm.exponent
        rescaled = type(self)(self.data, Norm(self.norm.value), self.n_threads)
        rescaled.norm = Norm(2.0 ** (exponent // 4 * 4 - self.norm.exponent), self.norm.exponent)
        rescaled.scale = 1 / rescaled.norm.value
        return rescaled

    def multiply(self, tall: Array) -> Array:
        return kernels.multiply(self.rows(tall.dtype), tall, self.n_threads)

    def multiply_transposed(self, tall: Array) -> Array:
        return kernels.multiply(self.columns(tall.dtype), tall, self.n_threads)

    def gram(self, side: Side) -> Array:
        if len(side.ranks) == 1:  # one matrix product, however large the rank
            return (side.values.T @ side.values)[np.triu_indices(side.ranks[0])].astype(np.float64)
        return kernels.gram(side, self.n_threads)

    def gram_if_used(self, side: Side) -> Array | None:
        return self.gram(side) if self.uses_gram(side.ranks) else None

    def place(self, W: Side, H: Side, dtype: Any) -> Position:
        W, H = W.astype(dtype), H.astype(dtype)
        return Position(W, H, W, H)

    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, float, float]:
        dtype, gram = at.W.dtype, self.gram_if_used(at.H_ahead)
        W_solved, W, _, _ = half_sweep(
            self.rows(dtype), at.W, at.W_solved, at.H_ahead, gram, settings, self.n_threads
        )
        # In float32, the normal equations give the loss of a close fit to few digits.
        gram, sums_entries = self.gram_if_used(W), self.is_dense and dtype == np.float32
        H, H_ahead, loss, energy_H = half_sweep(
            self.columns(dtype), at.H_ahead, at.H, W, gram, settings, self.n_threads, sums_entries
        )
        energy_W = sides.energy(W) if gram is None else sides.gram_energy(gram)
        if not sums_entries:
            loss = self._settle_loss(1 + loss - settings.ridge * energy_H, energy_W * energy_H, W, H)
        return Position(W, H, W_solved, H_ahead), loss, energy_W + energy_H


def half_sweep(
    X: Matrix,
    start: Side,
    previous: Side,
    other: Side | None,
    gram: Array | None,
    settings: Sweep,
    n_threads: int,
    sums_entries: bool = False,
) -> tuple[Side, Side, float, float]:
    ridge, beta, repeats = settings
    return kernels.alternate(
        X,
        start,
        other,
        gram,
        n_threads,
        ridge=ridge,
        repeats=repeats,
        previous=previous,
        beta=beta,
        sums_entries=sums_entries,
    )
