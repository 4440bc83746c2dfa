"""A Frobenius norm that cannot overflow."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hadamard._support.types import Array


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

    def times(self, factor: float) -> "Norm":
        if 1e-100 < self.value * factor < 1e100:
            return Norm(self.value * factor, self.exponent)
        mantissa, exponent = math.frexp(factor)
        return Norm(self.value * mantissa, self.exponent + exponent)

    def over(self, other: "Norm") -> float:
        return math.ldexp(self.value / other.value, self.exponent - other.exponent) if other.value else 1.0
