"""What every choice on held-out entries is made of: which entries, and which candidate won."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from hadamard._support.types import Array

FEWEST_HELD_OUT = 20
Candidate = TypeVar("Candidate")


def held_entries(count: int, fraction: float, rng: np.random.Generator, folds: int = 1) -> list[Array]:
    """For each fold, which of `count` entries are held out. No entry is in two."""
    size = min(count, max(round(fraction * count), min(FEWEST_HELD_OUT, count // 4), 1))
    chosen = rng.choice(count, min(count, folds * size), replace=False, shuffle=folds > 1)
    masks = np.zeros((folds, count), bool)
    masks[np.arange(len(chosen)) // max(size, 1), chosen] = True
    return list(masks)


@dataclass(frozen=True)
class Holding:
    """Holds out the same entries of a band whenever it is asked, and wherever."""

    fraction: float
    seed: int

    @staticmethod
    def drawn(fraction: float, rng: np.random.Generator) -> "Holding":
        return Holding(fraction, int(rng.integers(2**63)))

    def rng(self, first_row: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, first_row])

    def __call__(self, first_row: int) -> Callable[[int], Array]:
        rng = self.rng(first_row)
        return lambda count: held_entries(count, self.fraction, rng)[0]


class Contest(Generic[Candidate]):
    """Keeps the candidate that predicts best, of those that are offered from simple to elaborate.

    A later one must lower the score by `margin` of itself. It is over once `patience` in a row have not.
    """

    winner: Candidate

    def __init__(self, margin: float = 0.0, patience: float = math.inf) -> None:
        self.margin, self.patience = margin, patience
        self.score, self.failures, self.is_empty = math.inf, 0, True

    @property
    def is_over(self) -> bool:
        return self.failures >= self.patience

    def offer(self, candidate: Candidate, score: float) -> bool:
        """Whether it took the lead."""
        leads = self.is_empty or score < self.score * (1 - math.copysign(self.margin, self.score))
        if leads:
            self.winner, self.score, self.is_empty = (
                candidate,
                math.inf if math.isnan(score) else score,
                False,
            )
        self.failures = 0 if leads else self.failures + 1
        return leads

    def run(self, trials: Iterable[tuple[Candidate, float]]) -> bool:
        """Offers each until patience runs out, and says whether any took the lead."""
        self.failures, changed = 0, False
        for candidate, score in trials:
            changed |= self.offer(candidate, score)
            if self.is_over:
                break
        return changed
