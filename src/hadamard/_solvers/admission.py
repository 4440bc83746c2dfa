"""Whether a method can fit X at these ranks in the memory at hand, and in which layout."""

import math

import numpy as np

from hadamard._operands.base import Operand
from hadamard._operands.dense import Dense, gram_pays
from hadamard._operands.local import Local
from hadamard._operands.sparse import Sparse
from hadamard._solvers.methods import Method
from hadamard._solvers.work import Size, gradient_work, row_blocks_pay, sweep_work
from hadamard._support.memory import memory_limit, require_memory
from hadamard._support.types import Ranks

# Dense X with fewer nonzeros than this goes faster, and further, as a sparse matrix.
SPARSE_DENSITY = 0.05
# Sparse X goes dense where the ranks make a sweep this many times dearer than a dense gradient.
DENSE_ADVANTAGE = 8
MOST_DENSIFIED = 1 << 26


def bytes_needed(X: Operand, ranks: Ranks, method: Method | None = None) -> float:
    """Copies of the factors, Gram tensors (a few shared and two for each thread) and each thread's tiles."""
    pairs, products = [r * (r + 1) / 2 for r in ranks], math.prod(map(float, ranks))
    published = method is not None and method.published
    numbers = (10.0 if X.is_dense else 6.0) * sum(X.shape) * sum(ranks) + 64 * X.n_threads * max(pairs)
    if X.is_dense and row_blocks_pay(X, ranks):
        numbers += sum(X.shape) * sum(pairs)
    if published or not (X.has_gaps or (X.is_dense and not gram_pays(X.shape, ranks))):
        numbers += (5 + 2 * X.n_threads) * math.prod(pairs) + 100 * X.n_threads * products
    if method is not None and method.name in ("manbcd", "projbcd"):
        numbers += 3 * products**2
    return 8 * numbers


def _check_method_applies(
    method: Method, X: Operand, ranks: Ranks, ridge: float, missing: str | None
) -> None:
    if method.published and len(ranks) != 2:
        raise ValueError(
            f"method {method.name!r} fits two factors, and rank {ranks} has {len(ranks)}; "
            "use 'auto', 'als' or 'lbfgs'"
        )
    if ridge and method.published:
        raise ValueError(f"method {method.name!r} takes no ridge; use 'auto', 'als' or 'lbfgs'")
    if not method.any_operand and (missing or not isinstance(X, Local)):
        feature = "missing entries" if missing else "a Dask array"
        raise ValueError(f"method {method.name!r} cannot fit {feature}; use 'auto' or 'als'")


def _in_best_layout(X: Operand, ranks: Ranks) -> Operand:
    if X.has_gaps or not isinstance(X, Dense | Sparse):
        return X
    entries = math.prod(X.shape)
    nonzeros = int(np.count_nonzero(X.data)) if isinstance(X, Dense) else X.n_entries
    as_dense, as_sparse = (
        gradient_work(Size(X.shape, entries, True), ranks),
        sweep_work(Size(X.shape, nonzeros, False), ranks),
    )
    needs_dense = len(ranks) > 1 and as_sparse > DENSE_ADVANTAGE * max(as_dense, 1e-3)
    if isinstance(X, Dense):
        return Sparse.from_dense(X) if nonzeros < SPARSE_DENSITY * entries and not needs_dense else X
    # A sweep beats a gradient step at first, and does not need the memory.
    densify = needs_dense and entries * (1 + sum(ranks) / 64) <= min(MOST_DENSIFIED, memory_limit() / 48)
    return X.to_dense() if densify else X


def admitted(
    X: Operand, splits: list[Ranks], method: Method, ridge: float, missing: str | None
) -> tuple[Operand, list[Ranks]]:
    """The first split must fit in memory. Any other that does not is left out."""
    ranks = splits[0]
    _check_method_applies(method, X, ranks, ridge, missing)
    if method.name == "auto":
        X = _in_best_layout(X, splits[:2][-1])
    needed = bytes_needed(X, ranks, method)
    require_memory(needed, f"rank {ranks} on a matrix of shape {X.shape}", "choose a lower rank")
    if method.dense_copies and (method.published or not X.is_dense):
        purpose = f"method {method.name!r} works on dense arrays, and at shape {X.shape}"
        needed += 8.0 * method.dense_copies * math.prod(X.shape)
        require_memory(needed, purpose, "use method='auto', which keeps sparse X sparse")
    if method.dense_copies and isinstance(X, Sparse):
        X = X.to_dense()
    splits = [ranks, *(other for other in splits[1:] if bytes_needed(X, other) <= memory_limit())]
    if isinstance(X, Dense):
        needed = max([needed, *(bytes_needed(X, other) for other in splits[1:])])
        X.room = min(X.room, memory_limit() / 2) - needed
    return X, splits
