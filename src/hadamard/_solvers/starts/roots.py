"""The SVD start of Wertz et al.

X is the product of p roots of |X|, one of them signed, and each root is replaced by its TSVD.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hadamard._core.side import Side, Sides
from hadamard._factors.algebra import row_norms_squared
from hadamard._objectives.work import solves_are_dear
from hadamard._storage.base import Storage
from hadamard._storage.sketches import Sketches
from hadamard._storage.svd import Triplets, sketch, truncated_svd
from hadamard._support import constants
from hadamard._support.types import Array, Ranks


def _root(degree: int, signed: bool, values: Array) -> Array:
    if degree <= 2:
        root = np.sqrt(np.abs(values)) if degree == 2 else np.abs(values)
    else:
        with np.errstate(divide="ignore"):
            root = np.exp(np.log(np.abs(values)) / degree)  # NumPy vectorises these, and not power
    return np.copysign(root, values) if signed else root


def root_of(X: Storage, degree: int, signed: bool, dtype: Any) -> Storage:
    return X.mapped(functools.partial(_root, degree, signed), dtype)


def _halves(triplets: Triplets, rng: np.random.Generator) -> tuple[Array, Array]:
    """A column that is zero in both W and H stays so. Filling H's alone leaves the product as it is."""
    W, H = triplets.halves()
    unused = triplets.sigma < 1e-7 * triplets.sigma[0]
    if unused.any():
        W[:, unused] = 0
        H[:, unused] = rng.normal(0, 0.1 * (triplets.sigma[0] / len(H)) ** 0.5, (len(H), unused.sum()))
    return W, H


def _shaken(factor: Array, rng: np.random.Generator) -> Array:
    spread = constants.SYMMETRY_NOISE * np.sqrt(12 * row_norms_squared(factor) / factor.shape[1])
    return factor + spread[:, None] * (rng.random(factor.shape, factor.dtype) - 0.5)


def _from_roots(shared: Sketches, ranks: Ranks, svd: Callable[[Storage, int], Triplets], dtype: Any) -> Sides:
    X, count, rng = shared.X, len(ranks), shared.rng
    unsigned = ranks[:-1] if X.signed else ranks
    halves = (
        [_halves(svd(root_of(X, count, False, dtype), max(unsigned)), rng)] * len(unsigned)
        if unsigned
        else []
    )
    if X.signed:
        halves.append(_halves(svd(root_of(X, count, True, dtype), ranks[-1]), rng))
    W, H = ([pair[side][:, :r] for pair, r in zip(halves, ranks, strict=True)] for side in (0, 1))
    # Gradient methods could never tell apart factors that are equal bit for bit.
    if count == 2:
        W[1], H[1] = W[1][:, ::-1], H[1][:, ::-1]
    elif count > 2:
        W, H = ([_shaken(factor, rng) for factor in side] for side in (W, H))
    return Side.join(W, dtype), Side.join(H, dtype)


def exact(shared: Sketches, ranks: Ranks) -> Sides:
    return _from_roots(shared, ranks, lambda root, r: truncated_svd(root, r, shared.rng), np.float64)


def sketched(shared: Sketches, ranks: Ranks) -> Sides:
    precision = shared.precision
    W, H = _from_roots(shared, ranks, lambda root, r: sketch(root, r, 2, shared.rng, precision), precision)
    if len(ranks) == 2 and not shared.X.signed and solves_are_dear(shared.X, ranks):
        # No ALS sweep will come first, to break the symmetry between the factors.
        W, H = (Side.join([_shaken(F, shared.rng) for F in side.factors], precision) for side in (W, H))
    return W, H


def spread(shared: Sketches, ranks: Ranks) -> Sides:
    """For X with no negative entry.

    Every factor has the root's leading triplet, and its own share of the next. The factors then differ from
    the outset, which saves the sweeps that they would take to grow apart.
    """
    count = sum(ranks) - len(ranks) + 1
    if count > min(shared.X.shape):
        return sketched(shared, ranks)
    root = root_of(shared.X, len(ranks), False, shared.precision)
    W, H = _halves(sketch(root, count, 2, shared.rng, shared.precision), shared.rng)
    later = iter(range(1, count))
    columns = [next(later) if a else 0 for rank in ranks for a in range(rank)]
    return Side(W.take(columns, axis=1), ranks), Side(H.take(columns, axis=1), ranks)
