"""A model of what iterations cost, in seconds of a nominal two-core machine.

Plans are sized by it and not by the clock, so that the same call gives the same bits.
"""

import numpy as np

from hadamard._operands.base import Operand
from hadamard._support.types import Ranks

# What a default call may spend on looking for a lower minimum.
SEARCH_WORK = 2.0


def sweep_work(X: Operand, ranks: Ranks) -> float:
    r1, r2 = ranks
    if X.has_gaps:
        return 1e-4 + 1e-9 * X.n_entries * (12 + 0.1 * (r1 * r1 + r2 * r2)) + 2e-9 * sum(X.shape) * r1 * r2
    per_entry = 0.08 * (r1 + r2) if X.is_dense else 1.5 + 0.05 * r1 * r2
    per_row = 25 + r1 * r2 * (0.5 + 0.012 * (r1 + 1) * (r2 + 1))
    return 1e-4 + 1e-9 * (X.n_entries * per_entry + sum(X.shape) * per_row)


def gradient_work(X: Operand, ranks: Ranks) -> float:
    per_row = 5 * sum(ranks) + 0.1 * sum(ranks) ** 2
    return (
        5e-5 + 1e-9 * (0.06 * X.n_entries * sum(ranks) + sum(X.shape) * per_row) + sweep_work(X, ranks) / 20
    )


def default_tolerance(X: Operand, ranks: Ranks) -> float:
    """Dearer iterations must earn more."""
    work = gradient_work(X, ranks) if X.is_dense else sweep_work(X, ranks)
    return float(np.clip(1e-2 * work, 1e-5, 1e-4))
