"""Whether the squared loss is better served by dense or by sparse X, and the memory that it takes there."""

import math

import numpy as np

from hadamard._objectives.work import Size, gradient_work, row_blocks_pay, sweep_work, uses_gram
from hadamard._storage.base import Storage
from hadamard._storage.dense import SMALL, Dense
from hadamard._storage.sparse import Sparse
from hadamard._support.blocks import row_blocks
from hadamard._support.memory import free_memory
from hadamard._support.types import Ranks

# Dense X with fewer nonzeros than this goes faster, and further, as a sparse matrix.
SPARSE_DENSITY = 0.05
# Sparse X goes dense where the ranks make a sweep this many times dearer than a dense gradient.
DENSE_ADVANTAGE = 8
MOST_DENSIFIED = 1 << 26
# With a smaller share of its entries known, X sweeps faster as a sparse matrix, in no more memory.
SPARSE_KNOWN_SHARE = 0.25


def as_dense(X: Storage) -> Storage:
    return Dense.from_sparse(X) if isinstance(X, Sparse) else X


def _by_known_share(X: Dense | Sparse) -> Storage:
    entries = math.prod(X.shape)
    if isinstance(X, Sparse):
        return as_dense(X) if SPARSE_KNOWN_SHARE * entries <= X.n_entries and entries <= SMALL else X
    known = sum(np.count_nonzero(X.known(rows)) for rows in row_blocks(X.shape))
    return X.to_sparse() if known < SPARSE_KNOWN_SHARE * entries else X


def best_layout(X: Storage, ranks: Ranks, for_speed: bool) -> Storage:
    """However gaps are marked, every method gets the same layout."""
    if isinstance(X, Dense | Sparse) and X.has_gaps and not X.base_weight:
        return _by_known_share(X)
    if X.is_weighted or not (for_speed and isinstance(X, Dense | Sparse)):
        return X
    entries = math.prod(X.shape)
    nonzeros = int(np.count_nonzero(X.data)) if isinstance(X, Dense) else X.n_entries
    dense_work = gradient_work(Size(X.shape, entries, True), ranks)
    sparse_work = sweep_work(Size(X.shape, nonzeros, False), ranks)
    needs_dense = len(ranks) > 1 and sparse_work > DENSE_ADVANTAGE * max(dense_work, 1e-3)
    if isinstance(X, Dense):
        return X.to_sparse() if nonzeros < SPARSE_DENSITY * entries and not needs_dense else X
    # A sweep beats a gradient step at first, and does not need the memory.
    densify = needs_dense and entries * (1 + sum(ranks) / 64) <= min(MOST_DENSIFIED, free_memory() / 48)
    return as_dense(X) if densify else X


def gram_bytes(ranks: Ranks, n_threads: int) -> float:
    """A few shared Gram tensors, two for each thread, and each thread's tiles of products."""
    pairs = math.prod(r * (r + 1) / 2 for r in ranks)
    return 8 * ((5 + 2 * n_threads) * pairs + 100 * n_threads * math.prod(map(float, ranks)))


def squares_bytes(X: Storage, ranks: Ranks) -> float:
    """Copies of the factors, each thread's normal matrices, and the preconditioner or the Gram tensors."""
    pairs = [r * (r + 1) / 2 for r in ranks]
    numbers = (10.0 if X.is_dense else 6.0) * sum(X.shape) * sum(ranks) + 64 * X.n_threads * max(pairs)
    if X.is_dense and row_blocks_pay(X, ranks):
        numbers += sum(X.shape) * sum(pairs)
    return 8 * numbers + (gram_bytes(ranks, X.n_threads) if uses_gram(X, ranks) else 0)
