"""New rows under a loss with no exact solve, by repeating its own update from even shares."""

import numpy as np

from hadamard._core.matrix import Matrix
from hadamard._core.side import Side
from hadamard._storage.sweeps import Rule, Sweep
from hadamard._support.types import Array

# On word counts, 60 updates at this extrapolation come within 0.1% of the perplexity of 1000 plain ones.
UPDATES, BETA = 60, 0.7


def updated_rows(
    rule: Rule, X: Matrix, H: Side, summary: Array | None, ridge: float, n_threads: int, count: int = UPDATES
) -> Side:
    ahead = solved = H.like(np.ones((X.shape[0], sum(H.ranks)), H.dtype))
    for done in range(count):
        # The first update has no ridge, so that the scale of the start is forgotten.
        settings = Sweep(ridge if done else 0.0, BETA if done > 1 else 0.0)
        solved, ahead, _, _ = rule.half_sweep(X, ahead, solved, H, summary, settings, n_threads)
    return solved
