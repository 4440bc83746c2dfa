"""Estimates of the inverse Hessian in each row of a side, for L-BFGS on dense X."""

import functools
import math
from typing import Protocol

import numpy as np

from hadamard._core import kernels
from hadamard._core.side import Side
from hadamard._operands import sides
from hadamard._operands.dense import Dense
from hadamard._support.types import Array

FLOOR = 1e-9
SAMPLED = 128


class Preconditioner(Protocol):
    def __call__(self, side: Side, n_threads: int, *, scale: float, out: Array) -> None: ...


def row_blocks(X: Dense, W: Side, H: Side, ridge: float, damping: float) -> list[Preconditioner]:
    """Each row's own normal matrices, one for each factor."""
    found: list[Preconditioner] = []
    for side, other in (W, H), (H, W):
        gram = X.gram_if_used(other)
        # The floor keeps steps short in directions that the other side hardly uses.
        floor = (
            FLOOR * (sides.energy(other) if gram is None else sides.gram_energy(gram)) / math.prod(side.ranks)
        )
        blocks = kernels.factor_blocks(side, other, gram, X.n_threads, damping=damping, ridge=ridge + floor)
        found.append(functools.partial(kernels.solve_blocks, blocks))
    return found


def _other_factors(side: Side, other: Side) -> Array:
    """[k, i, j] is the product of the entries (i, j) of all factors but the k-th."""
    return sides.all_but_each(np.array([A @ B.T for A, B in zip(side.factors, other.factors, strict=True)]))


def shared(X: Dense, W: Side, H: Side, ridge: float, damping: float) -> list[Preconditioner]:
    """One matrix for all rows of a side, at O(r²) a row.

    Row i has the Gauss-Newton blocks sum_j c_kij c_lij h_kj h_lj', with c from _other_factors. If c_kij is a
    number for the row times one for the column, the rows differ only in scale. Samples estimate both numbers.
    """
    samples = [slice(None, None, math.ceil(len(side) / SAMPLED)) for side in (W, H)]
    across = [_other_factors(W, H[samples[1]]), _other_factors(H, W[samples[0]])]
    found: list[Preconditioner] = []
    for side, other, own, theirs, sample in zip((W, H), (H, W), across, across[::-1], samples, strict=True):
        penalties = ridge * sides.all_but_each(sides.lengths_squared(side))
        sizes = np.sqrt(np.einsum("kij,kij->ki", own, own) * (len(other) / own.shape[2]) + 10 * penalties)
        sizes += 0.03 * sizes.mean() + 1e-15
        unit = theirs / sizes[:, None, sample]
        weights, factors = np.einsum("kji,lji->klj", unit, unit) / unit.shape[2], other.factors
        normal = np.block(
            [
                [(A.T * w) @ B for w, B in zip(row, factors, strict=True)]
                for row, A in zip(weights, factors, strict=True)
            ]
        ).astype(np.float64)
        shift = damping * normal.diagonal() + 1e-5 * normal.diagonal().mean() + 1e-30
        shift += np.repeat(np.mean(penalties / sizes**2, axis=1), side.ranks)
        inverse = np.linalg.inv(normal + np.diag(shift)).astype(side.dtype)
        found.append(functools.partial(kernels.solve_shared, inverse, np.ascontiguousarray(1 / sizes.T)))
    return found
