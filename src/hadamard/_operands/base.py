"""The interface between X and the solvers, which see X scaled to unit Frobenius norm."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hadamard._support.types import Array

Side = Any  # an array, or a handle to one that lives elsewhere: see Operand.fetch
EntryMap = Callable[[Array], Array]


class Norm(NamedTuple):
    """|X| = value * 2**exponent, which holds even where |X| itself is not a float."""

    value: float
    exponent: int = 0

    @property
    def fourth_root(self) -> float:
        """The scale of each of the four factors."""
        return self.value**0.25 * 2.0 ** (self.exponent / 4)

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

    W: Side
    H: Side
    W_solved: Side  # W before it was extrapolated
    H_ahead: Side  # H after it was

    def at_rest(self) -> "Position":
        return Position(self.W, self.H, self.W, self.H)


class Sweep(NamedTuple):
    """The settings of one ALS sweep."""

    r1: int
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

    def multiply_normal(self, tall: Array) -> Array:
        """X'X @ tall."""
        return self.multiply_transposed(self.multiply(tall))

    @abstractmethod
    def mapped(self, function: EntryMap, dtype: Any) -> "Operand":
        """function(X) entry by entry, not normalised again. function(0) must be 0."""

    @abstractmethod
    def loss(self, W: Array, H: Array, r1: int) -> float:
        """The squared relative error, in float64."""

    @abstractmethod
    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, float, float]:
        """Updates W, then H. Returns the new position, its loss and its |W|² + |H|²."""

    @abstractmethod
    def place(self, W: Array, H: Array, dtype: Any) -> Position:
        """The position from which to sweep in the given precision."""

    def fetch(self, side: Side) -> Array:
        return np.asarray(side, np.float64)
