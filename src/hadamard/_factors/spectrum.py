"""The SVD of a fitted matrix, from its factors."""

import math

import numpy as np
import scipy.linalg

from hadamard._factors import products
from hadamard._factors.kept import Kept, Plain, whole
from hadamard._support.blocks import BLOCK_ENTRIES
from hadamard._support.memory import require_memory
from hadamard._support.types import Array


def full_rank(W: Kept, H: Kept) -> int:
    return min(math.prod(W.ranks), len(W), len(H))


def _tall_svd(W: Plain, H: Plain, count: int) -> tuple[Array, Array, Array]:
    """By QR throughout. Gram matrices would lose the small singular values, and factors often cancel."""
    size, n = full_rank(W, H), len(H)
    basis: Array | None = None
    if size < n:
        basis, core = scipy.linalg.qr(products.expanded(H), mode="economic", check_finite=False)
    triangle: Array = np.empty((0, size))
    height = max(4 * size, BLOCK_ENTRIES // size)
    if size == n:
        height = max(1, min(height, len(W) // 4))  # never the whole matrix
    for top in range(0, len(W), height):
        if basis is None:
            rows = products.block(W, H, range(len(W))[top : top + height], range(n))
        else:
            rows = products.expanded(W, slice(top, top + height)) @ core.T
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    _, sigma, Vt = np.linalg.svd(triangle)
    V = Vt[:count].T if basis is None else basis @ Vt[:count].T
    # Dividing by sigma would not give orthonormal columns where the matrix is short of rank.
    U, lengths = np.linalg.qr(products.multiply(W, H, V))
    return U * np.where(lengths.diagonal() < 0, -1, 1), sigma[:count], V


def svd(W: Kept, H: Kept, count: int) -> tuple[Array, Array, Array]:
    """U, sigma and Vt in float64. The entry of largest size in each row of Vt is positive."""
    size, lengths = full_rank(W, H), sorted([len(W), len(H)])
    needed = 8.0 * (3 * lengths[0] * size + 8 * size * size + 3 * lengths[1] * count)
    require_memory(needed, f"an SVD of rank {count} of this fit", "ask for fewer triplets")
    left, right = (Plain([np.asarray(F, np.float64) for F in whole(side)]) for side in (W, H))
    if len(W) >= len(H):
        U, sigma, V = _tall_svd(left, right, count)
    else:
        V, sigma, U = _tall_svd(right, left, count)
    signs = np.where(V[np.abs(V).argmax(axis=0), np.arange(count)] < 0, -1, 1)
    return U * signs, sigma, (V * signs).T
