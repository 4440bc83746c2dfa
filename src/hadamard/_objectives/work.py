"""A model of what things cost, in seconds of a nominal two-core machine.

Plans are sized by it and not by the clock, so that the same call gives the same bits.
"""

import math
from typing import NamedTuple

from hadamard._storage.base import Storage
from hadamard._support.types import Ranks

NANO = 1e-9


class Size(NamedTuple):
    """All that the costs depend on, so that they can be had for a matrix that is not yet made."""

    shape: tuple[int, int]
    n_entries: int
    is_dense: bool
    is_weighted: bool = False
    base_weight: float = 1.0


Sized = Storage | Size


def _pairs(ranks: Ranks) -> list[float]:
    return [r * (r + 1) / 2 for r in ranks]


def uses_gram(X: Sized, ranks: Ranks) -> bool:
    """Whether normal matrices come from the Gram tensor, and not from sums over all the entries.

    With q = r(r + 1)/2, a row costs 3 prod(q) through the tensor, and an entry of dense X sum(q) without it.
    """
    if not (X.base_weight and X.is_dense):
        return X.base_weight > 0
    return 3 * sum(X.shape) * math.prod(_pairs(ranks)) <= 2 * X.n_entries * (
        sum(_pairs(ranks)) + 4 * sum(ranks)
    )


def _normal_matrices(X: Sized, ranks: Ranks) -> float:
    """Forming and factorising those of all rows and columns."""
    total = sum(X.shape) * (25 + sum(0.6 * r * r + 0.008 * r**3 for r in ranks))
    if len(ranks) > 2 and X.base_weight:  # the contractions within each half
        total += sum(X.shape) * 0.12 * len(ranks) * math.prod(map(float, ranks[: len(ranks) // 2 + 2]))
    if uses_gram(X, ranks):
        total += 0.075 * sum(X.shape) * math.prod(_pairs(ranks))
    elif X.is_dense:
        total += 0.04 * X.n_entries * (sum(_pairs(ranks)) + 2 * sum(ranks))
    if X.is_weighted and not X.is_dense:
        total += X.n_entries * (3 * len(ranks) ** 2 + 0.1 * sum(r * r for r in ranks))
    return total


def sweep_work(X: Sized, ranks: Ranks, repeats: int = 1) -> float:
    products = 0.05 * math.prod(map(float, ranks))
    if X.is_dense:
        per_entry = min(0.035 * repeats * len(ranks) * sum(ranks), products) + 0.02 * sum(ranks)
    else:
        per_entry = 0.0 if X.is_weighted else 2 + products
    solving = (0.35 + 0.65 * repeats) * _normal_matrices(X, ranks)
    return 6e-5 + NANO * (X.n_entries * per_entry + solving)


def _bare_gradient(X: Sized, ranks: Ranks) -> float:
    return X.n_entries * (0.045 * sum(ranks) + 0.1 * len(ranks)) + 2.5 * sum(X.shape) * sum(ranks)


def _row_blocks(X: Sized, ranks: Ranks) -> float:
    return _normal_matrices(X, ranks) / 16 + 0.1 * sum(X.shape) * sum(r * r for r in ranks)


def row_blocks_pay(X: Sized, ranks: Ranks) -> bool:
    """A preconditioner for each row takes half the steps of a shared one, but costs r² a row and more."""
    return _row_blocks(X, ranks) < 1.2 * _bare_gradient(X, ranks) + 1e5 and max(ranks) <= 48


def solves_are_dear(X: Sized, ranks: Ranks) -> bool:
    return X.is_dense and not row_blocks_pay(X, ranks)


def gradient_work(X: Sized, ranks: Ranks) -> float:
    """A step of L-BFGS."""
    preconditioning = (
        _row_blocks(X, ranks)
        if row_blocks_pay(X, ranks)
        else sum(X.shape) * sum(ranks) * (6 + 0.035 * sum(ranks))
    )
    return 4e-5 + NANO * (_bare_gradient(X, ranks) + preconditioning)


def step_work(X: Sized, ranks: Ranks) -> float:
    return gradient_work(X, ranks) if X.is_dense else sweep_work(X, ranks)


def svd_work(X: Sized, rank: int, error: float) -> float:
    """Of Lanczos, which takes longer the flatter the spectrum, and so the larger the error."""
    per_vector = 2.2 * X.n_entries if X.is_dense else 12 * X.n_entries + 30 * sum(X.shape)
    return NANO * rank * per_vector * (1 + error)
