"""The interface between X and the solvers, which see X scaled to unit Frobenius norm."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hadamard._core.side import Side
from hadamard._support.types import Array

Held = Any  # a Side, or a handle to one that is kept elsewhere or made on request: see Operand.fetch
EntryMap = Callable[[Array], Array]
BLOCK_ENTRIES = 1 << 18


class Norm(NamedTuple):
    """|X| = value * 2**exponent, which holds even where |X| itself is not a float."""

    value: float
    exponent: int = 0

    def per_factor(self, count: int) -> float:
        """The scale of each W and H, in a model of `count` factors. 1 if X is zero."""
        return self.value ** (0.5 / count) * 2.0 ** (self.exponent / (2 * count)) or 1.0

    @staticmethod
    def of(values: Array) -> "Norm":
        """Not finite if any value is not."""
        values = np.ascontiguousarray(values, np.float64).ravel()
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            value = math.sqrt(values @ values)
            if 1e-100 < value < 1e100 or not values.any():
                return Norm(value)
            exponent = math.frexp(np.abs(values).max())[1]
            values = np.ldexp(values, -exponent)
            return Norm(math.sqrt(values @ values), exponent)

    @staticmethod
    def total(parts: Iterable["Norm"]) -> "Norm":
        nonzero = [part for part in parts if part.value]
        top = max((part.exponent for part in nonzero), default=0)
        return Norm(math.hypot(*(math.ldexp(part.value, part.exponent - top) for part in nonzero)), top)


class Position(NamedTuple):
    """An ALS iterate (W, H), and what extrapolation needs besides."""

    W: Held
    H: Held
    W_solved: Held  # W before it was extrapolated
    H_ahead: Held  # H after it was

    def at_rest(self) -> "Position":
        return Position(self.W, self.H, self.W, self.H)


class Sweep(NamedTuple):
    """The settings of one ALS sweep."""

    ridge: float
    beta: float
    repeats: int


class Operand(ABC):
    shape: tuple[int, int]
    n_entries: int  # those that a pass over X reads
    norm: Norm
    dtype: np.dtype[Any]  # of the factors that the user gets
    n_threads: int
    signed: bool
    is_dense = False
    has_gaps = False

    @abstractmethod
    def multiply(self, tall: Array) -> Array:
        """X @ tall, in the precision of `tall`. Unknown entries count as zero."""

    @abstractmethod
    def multiply_transposed(self, tall: Array) -> Array:
        """X' @ tall."""

    def multiply_short_gram(self, tall: Array) -> Array:
        """The smaller of X'X and X X', times tall."""
        if self.shape[0] >= self.shape[1]:
            return self.multiply_transposed(self.multiply(tall))
        return self.multiply(self.multiply_transposed(tall))

    @abstractmethod
    def mapped(self, function: EntryMap, dtype: Any) -> "Operand":
        """function(X) entry by entry, not normalised again. function(0) must be 0."""

    @abstractmethod
    def loss(self, W: Side, H: Side) -> float:
        """The squared relative error, in float64."""

    @abstractmethod
    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, float, float]:
        """Updates W, then H. Returns the new position, its loss and its |W|² + |H|²."""

    @abstractmethod
    def place(self, W: Side, H: Side, dtype: Any) -> Position:
        """The position from which to sweep in the given precision."""

    def fetch(self, side: Held, dtype: Any = np.float64) -> Side:
        return (side if isinstance(side, Side) else side.fetch()).astype(dtype)


def row_blocks(shape: tuple[int, ...]) -> list[slice]:
    height = max(1, BLOCK_ENTRIES // max(1, shape[1]))
    return [slice(top, top + height) for top in range(0, shape[0], height)]
