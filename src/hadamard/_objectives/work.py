"""A model of what things cost, in seconds of a nominal two-core machine.

Plans are sized by it and not by the clock, so that the same call gives the same bits.
"""

import math
from typing import NamedTuple

from hadamard._storage.base import Storage
from hadamard._support import constants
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

    With q = r(r + 1)/2, the tensor has prod(q) terms a row, and the sums have sum(q) an entry.
    """
    if not (X.base_weight and X.is_dense):
        return X.base_weight > 0
    by_entry = X.n_entries * (sum(_pairs(ranks)) + constants.ENTRY_TERMS * sum(ranks))
    return constants.GRAM_TERM * sum(X.shape) * math.prod(_pairs(ranks)) <= by_entry


def _normal_matrices(X: Sized, ranks: Ranks) -> float:
    """Forming and factorising those of all rows and columns."""
    cost, rows, squares = constants.COSTS, sum(X.shape), sum(r * r for r in ranks)
    total = rows * (cost.row + cost.row_square * squares + cost.row_cube * sum(r**3 for r in ranks))
    if len(ranks) > 2 and X.base_weight:  # within each half of the factors
        total += cost.contraction * rows * len(ranks) * math.prod(map(float, ranks[: len(ranks) // 2 + 2]))
    if uses_gram(X, ranks):
        total += cost.gram * rows * math.prod(_pairs(ranks))
    elif X.is_dense:
        total += cost.dense_normal * X.n_entries * (sum(_pairs(ranks)) + 2 * sum(ranks))
    if X.is_weighted and not X.is_dense:
        total += X.n_entries * (cost.weighted_entry * len(ranks) ** 2 + cost.weighted_square * squares)
    return NANO * total


def sweep_work(X: Sized, ranks: Ranks, repeats: int = 1) -> float:
    cost = constants.COSTS
    products = cost.product * math.prod(map(float, ranks))
    if X.is_dense:
        right_sides = min(cost.dense_right_side * repeats * len(ranks) * sum(ranks), products)
        per_entry = right_sides + cost.dense_residual * sum(ranks)
    else:
        per_entry = 0.0 if X.is_weighted else cost.sparse_entry + products
    solving = (1 + constants.REPEATED_SHARE * (repeats - 1)) * _normal_matrices(X, ranks)
    return NANO * (cost.sweep_call + X.n_entries * per_entry) + solving


def _bare_gradient(X: Sized, ranks: Ranks) -> float:
    cost = constants.COSTS
    per_entry = cost.gradient_number * sum(ranks) + cost.gradient_factor * len(ranks)
    return NANO * (X.n_entries * per_entry + cost.secant * sum(X.shape) * sum(ranks))


def _row_blocks(X: Sized, ranks: Ranks) -> float:
    solving = NANO * constants.COSTS.block_solve * sum(X.shape) * sum(r * r for r in ranks)
    return solving + _normal_matrices(X, ranks) / constants.SHORTEST_LIFE


def row_blocks_pay(X: Sized, ranks: Ranks) -> bool:
    """Whether L-BFGS should have a preconditioner for each row, and not one that they share."""
    affordable = constants.ROW_BLOCK_GRADIENTS * _bare_gradient(X, ranks) + constants.ROW_BLOCK_WORK
    return _row_blocks(X, ranks) < affordable and max(ranks) <= constants.MOST_ROW_BLOCK_RANK


def solves_are_dear(X: Sized, ranks: Ranks) -> bool:
    return X.is_dense and not row_blocks_pay(X, ranks)


def gradient_work(X: Sized, ranks: Ranks) -> float:
    """A step of L-BFGS."""
    cost = constants.COSTS
    shared = NANO * sum(X.shape) * sum(ranks) * (cost.shared_number + cost.shared_square * sum(ranks))
    preconditioning = _row_blocks(X, ranks) if row_blocks_pay(X, ranks) else shared
    return NANO * cost.gradient_call + _bare_gradient(X, ranks) + preconditioning


def step_work(X: Sized, ranks: Ranks) -> float:
    return gradient_work(X, ranks) if X.is_dense else sweep_work(X, ranks)


def svd_work(X: Sized, rank: int, error: float) -> float:
    """Of Lanczos, which takes longer the flatter the spectrum, and so the larger the error."""
    cost = constants.COSTS
    sparse = cost.svd_sparse_entry * X.n_entries + cost.svd_row * sum(X.shape)
    return NANO * rank * (cost.svd_dense_entry * X.n_entries if X.is_dense else sparse) * (1 + error)
