"""The weighted sum of squared errors, a band of X at a time."""

import functools
import math

import numpy as np

from hadamard._core import kernels, matrix
from hadamard._core.side import Side
from hadamard._factors import algebra
from hadamard._storage.base import Storage
from hadamard._storage.dense import Dense
from hadamard._storage.local import Local
from hadamard._storage.sparse import Sparse
from hadamard._support.blocks import row_blocks
from hadamard._support.types import Ranks

# The most entries that a sparse band may span for its loss to be summed over all of them.
DIRECT_LOSS_ENTRIES = 50_000_000
# Terms of size 1 that cancel leave 1e-16 in the loss. These are the least losses, over the size of the terms,
# that are then good enough to steer by, and to report an error to 1e-13.
TO_STEER, TO_REPORT = 1e-10, 1e-5


def norm_operations(shape: tuple[int, int], ranks: Ranks) -> tuple[float, float]:
    """Multiply-adds for |W H'|²: entry by entry, where they take half as long again, and by Gram tensors."""
    return 1.5 * shape[0] * shape[1] * sum(ranks), sum(shape) * math.prod(r * (r + 1) / 2 for r in ranks)


def _model_norm_squared(W: Side, H: Side, n_threads: int) -> float:
    by_entry, by_gram = norm_operations((len(W), len(H)), W.ranks)
    if by_gram <= by_entry:
        return algebra.model_norm_squared(algebra.gram(W, n_threads), algebra.gram(H, n_threads))
    zeros = matrix.from_strided(np.broadcast_to(np.zeros((len(W), 1)), (len(W), len(H))), float)
    return kernels.residual(zeros, W, H, n_threads)[0]


def squared_error(band: Local, W: Side, H: Side, resolution: float = TO_STEER) -> float:
    threads = band.n_threads
    if not (isinstance(band, Sparse) and band.base_weight):  # a pass meets every known entry
        return kernels.residual(band.for_one_pass(), W, H, threads)[0]
    # The unstored entries add base_weight (|W H'|² less the model's squares at the stored ones).
    W, H = W.astype(np.float64), H.astype(np.float64)
    if band.is_weighted or len(W.ranks) > 2:
        stored, squares = kernels.residual(band.for_one_pass(), W, H, threads)
        stored -= band.base_weight * squares
    else:
        stored = band.norm_squared - 2 * kernels.overlap(band.for_one_pass(), W, H, threads)
    estimate = stored + band.base_weight * _model_norm_squared(W, H, threads)
    terms = band.base_weight * algebra.energy(W) * algebra.energy(H)
    if estimate > resolution * max(1, terms) or math.prod(band.shape) > DIRECT_LOSS_ENTRIES:
        return max(estimate, 1e-16 * terms)  # less would be rounding
    return sum(
        squared_error(Dense.from_sparse(band.band(rows)), W[rows], H) for rows in row_blocks(band.shape)
    )


def reported_loss(X: Storage, W: Side, H: Side) -> float:
    """The squared relative error, to the documented precision."""
    return float(X.total(functools.partial(squared_error, resolution=TO_REPORT), W, H))
