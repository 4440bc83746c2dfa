"""A ridge that falls during a fit. It leads to lower minima than a fixed one, and keeps the factors small."""

from collections.abc import Iterator
from typing import NamedTuple

from hadamard._solvers.problem import Budget


class FallingRidge(NamedTuple):
    """Falls geometrically from `first` to first / fall, but not below `least`."""

    first: float
    fall: float
    least: float = 0.0

    def at(self, progress: float) -> float:
        return max(self.least, self.first * self.fall**-progress)

    def levels(self, count: int) -> list[float]:
        """From the first to the last, inclusive."""
        return [self.at(k / (count - 1)) for k in range(count)]


def paced(budget: Budget, length: int, share: float = 1.0) -> Iterator[float]:
    """Progress from 0 to 1 in `length` steps, or sooner, to end within a share of the budget left."""
    before = budget.used
    for done in range(length):
        progress = max(done / length, (budget.used - before) / max(share * (1 - before), 1e-9))
        if progress >= 1:
            return
        yield progress
