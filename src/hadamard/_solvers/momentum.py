"""Adaptive extrapolation: Algorithm 3 of Gillis, Saha, Sicilia and Vandaele, after Ang and Gillis."""

import math

from hadamard._core.side import Side
from hadamard._factors import algebra

# beta, its ceiling, beta's growth, the ceiling's growth, and beta's divisor after a rejection
Settings = tuple[float, float, float, float, float]
_NO_MOMENTUM: Settings = (0, 0, 1, 1, 1)
# With exact solves, beta = 1 reflects a block about its minimiser, which gains nothing.
EXACT_SOLVE_LIMIT = 0.995


def papers_settings(beta: float) -> Settings:
    return beta, 1.0, 1.05, 1.01, 1.5


class Momentum:
    def __init__(self, settings: Settings | None, limit: float = math.inf) -> None:
        beta, ceiling, self.growth, self.ceiling_growth, self.divisor = settings or _NO_MOMENTUM
        self.limit = limit
        self.ceiling = min(ceiling, limit)
        self.beta = self.last_good = min(beta, limit)

    def accept(self) -> None:
        self.last_good, self.beta = self.beta, min(self.ceiling, self.growth * self.beta)
        self.ceiling = min(self.limit, self.ceiling_growth * self.ceiling)

    def reject(self) -> None:
        self.ceiling, self.beta = self.last_good, self.beta / self.divisor

    def extrapolate(self, new: Side, old: Side) -> Side:
        return algebra.extrapolated(new, old, self.beta)
