"""Algebra on sides. A side is two factors that share rows, joined: W = [W1, W2] or H = [H1, H2]."""

import functools

import numpy as np

from hadamard._core import kernels, matrix
from hadamard._support.types import Array, Factors


def join(factors: Factors) -> tuple[Array, Array]:
    W1, H1, W2, H2 = factors
    return np.hstack([W1, W2], dtype=np.float64), np.hstack([H1, H2], dtype=np.float64)


def split(W: Array, H: Array, r1: int) -> Factors:
    return W[:, :r1].copy(), H[:, :r1].copy(), W[:, r1:].copy(), H[:, r1:].copy()


def divided(factors: Factors, scale: float) -> Factors:
    """In float64, each divided by `scale`. Where their sizes differ wildly, powers of two even them out."""
    sizes = np.array([np.frexp(max(factor.max(), -factor.min()))[1] for factor in factors])
    shifts = np.zeros(4, int)
    if np.ptp(sizes) > 16:
        shifts = sizes.sum() // 4 - sizes
        shifts[0] -= shifts.sum()
    W1, H1, W2, H2 = (np.ldexp(F, k, dtype=np.float64) / scale for F, k in zip(factors, shifts, strict=True))
    return W1, H1, W2, H2


def row_products(A: Array, B: Array) -> Array:
    """The face-splitting product A • B."""
    return np.einsum("ia,ib->iab", A, B).reshape(len(A), A.shape[1] * B.shape[1])


def expand(side: Array, r1: int) -> Array:
    return row_products(side[:, :r1], side[:, r1:])


def nearest_side(rows: Array, r1: int, n_threads: int) -> Array:
    """The side whose expansion is nearest to `rows`."""
    return kernels.project(matrix.from_products(rows), r1, rows.shape[1] // r1, n_threads)


@functools.lru_cache(maxsize=16)
def _positions(r: int) -> Array:
    """Where entry (a, c) of a symmetric matrix lies when packed."""
    positions = np.empty((r, r), np.intp)
    a, c = np.triu_indices(r)
    positions[a, c] = positions[c, a] = np.arange(len(a))
    return positions


def _packed_positions(gram: Array) -> tuple[Array, Array]:
    first, second = (_positions(int((2 * size) ** 0.5)) for size in gram.shape)
    return first, second


def full_gram(gram: Array) -> Array:
    """expand(side).T @ expand(side), from the packed Gram matrix."""
    first, second = _packed_positions(gram)
    size = len(first) * len(second)
    return gram.take(second, axis=1).take(first, axis=0).transpose(0, 2, 1, 3).reshape(size, size)


def model_norm_squared(gram_W: Array, gram_H: Array) -> float:
    """|W H'|² = <W'W, H'H>, counting each packed entry as often as it occurs."""
    first, second = (np.bincount(positions.ravel()) for positions in _packed_positions(gram_W))
    return float(first @ (gram_W * gram_H) @ second)


def row_norms_squared(A: Array) -> Array:
    return np.einsum("ia,ia->i", A, A)


def energy(side: Array, r1: int) -> float:
    """|expand(side)|², which the ridge weighs."""
    return float(np.sum(row_norms_squared(side[:, :r1]) * row_norms_squared(side[:, r1:]), dtype=np.float64))


def _weighted_grams(side: Array, r1: int) -> list[Array]:
    """sum_i |v_i|² u_i u_i' and sum_i |u_i|² v_i v_i'. The trace of either is the energy."""
    factors = np.hsplit(np.asarray(side, np.float64), [r1])
    return [(F.T * row_norms_squared(fixed)) @ F for F, fixed in (factors, factors[::-1])]


def gram_energy(gram: Array) -> float:
    first, second = _packed_positions(gram)
    return float(gram[first.diagonal()][:, second.diagonal()].sum())


def _equalising_basis(A: Array, B: Array) -> Array:
    """The M with M'A M = M⁻¹B M⁻ᵀ = a diagonal, which minimises the sum of their traces."""
    root_A, root_B = (np.linalg.cholesky(G + 1e-12 * np.trace(G) * np.eye(len(G))) for G in (A, B))
    _, sigma, Vt = np.linalg.svd(root_A.T @ root_B)
    return root_B @ Vt.T / np.sqrt(sigma)


def _equalising_bases(W: Array, H: Array, r1: int) -> tuple[Array, Array]:
    """Changes of basis for W and for H that keep the model and lower |W|² + |H|²."""
    (A1, A2), (B1, B2) = _weighted_grams(W, r1), _weighted_grams(H, r1)
    width = W.shape[1]
    if not min(np.trace(A1), np.trace(B1)) > 1e-200:
        return np.eye(width), np.eye(width)
    basis = np.zeros((width, width))
    basis[:r1, :r1], basis[r1:, r1:] = _equalising_basis(A1, B1), _equalising_basis(A2, B2)
    # Each block alone evens out the norms of W and H, so together they would overshoot.
    basis *= (np.trace(A1) / np.trace(B1)) ** 0.125
    return basis, np.linalg.inv(basis).T


def balance(W: Array, H: Array, r1: int, n_threads: int) -> tuple[Array, Array]:
    """The same model with small factors, which lose least to rounding, and |W1[i]| = |W2[i]|."""
    for_W, for_H = _equalising_bases(W, H, r1)
    W, H = W @ for_W.astype(W.dtype), H @ for_H.astype(H.dtype)
    return kernels.balance(W, r1, n_threads), kernels.balance(H, r1, n_threads)
