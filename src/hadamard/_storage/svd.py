"""Leading singular triplets of a storage: a quick sketch, and an accurate solution.

Both find vectors on X's short axis, as eigenvectors of its Gram matrix there, and use only products with X.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from hadamard._storage.base import Storage
from hadamard._storage.dense import SMALL, Dense
from hadamard._support.memory import require_memory
from hadamard._support.types import Array

OVERSAMPLING = 4
KRYLOV_BLOCKS = 4
MOST_KRYLOV_STEPS = 300
# A residual this small, relative to its eigenvalue, leaves about its square in the error.
RESIDUAL = 3e-6
# Eigenvalues this far below the first are too blurred by its rounding, and are found again without it.
RESOLVED = 1e-7

Product = Callable[[Array], Array]


class Triplets(NamedTuple):
    U: Array
    sigma: Array
    V: Array

    def halves(self) -> tuple[Array, Array]:
        root = np.diag(np.sqrt(self.sigma)).astype(self.U.dtype)
        return self.U @ root, self.V @ root

    def first(self, count: int) -> "Triplets":
        return Triplets(self.U[:, :count], self.sigma[:count], self.V[:, :count])


def _orthonormal(tall: Array) -> Array:
    """Cholesky QR where the columns are independent enough: on a thin matrix it is several times faster."""
    tall = np.asarray(tall, np.float64)
    gram = tall.T @ tall
    try:
        lower = np.linalg.cholesky(gram)
        if np.all(lower.diagonal() ** 2 > 1e-6 * gram.diagonal()):
            return tall @ np.linalg.inv(lower).T
    except np.linalg.LinAlgError:
        pass
    return np.linalg.qr(tall)[0]


def _long_image(X: Storage, basis: Array) -> Array:
    return (X.multiply if X.shape[0] >= X.shape[1] else X.multiply_transposed)(basis)


def _triplets(X: Storage, short: Array, image: Array) -> Triplets:
    sigma = np.sqrt((image.T @ image).diagonal(), dtype=np.float64)
    # As a product with a diagonal matrix: NumPy broadcasts slowly over short rows.
    long = image @ np.diag(1 / np.where(sigma > 1e-30, sigma, np.inf)).astype(image.dtype)
    return Triplets(long, sigma, short) if X.shape[0] >= X.shape[1] else Triplets(short, sigma, long)


def _sketched_basis(X: Storage, rank: int, passes: int, rng: np.random.Generator, dtype: Any) -> Array:
    """Randomized subspace iteration (Halko, Martinsson and Tropp, 2011)."""
    short = min(X.shape)
    basis = rng.random((short, min(short, rank + OVERSAMPLING)), dtype) - 0.5
    for _ in range(passes):
        basis = _orthonormal(X.multiply_short_gram(basis)).astype(dtype, copy=False)
    return basis


def sketch(X: Storage, rank: int, passes: int, rng: np.random.Generator, dtype: Any) -> Triplets:
    """At most min(m, n) triplets, with vectors in the given precision."""
    basis = _sketched_basis(X, rank, passes, rng, dtype)
    image = _long_image(X, basis)
    rotation = np.linalg.eigh((image.T @ image).astype(np.float64))[1][:, ::-1][:, :rank].astype(dtype)
    return _triplets(X, basis @ rotation, image @ rotation)


def sketched_sigma(X: Storage, rank: int, rng: np.random.Generator, dtype: Any) -> Array:
    """Rough leading singular values, from one pass."""
    image = _long_image(X, _sketched_basis(X, rank, 1, rng, dtype))
    return np.sqrt(abs(np.linalg.eigvalsh((image.T @ image).astype(np.float64))[::-1][:rank]))


def _new_directions(block: Array, basis: Array) -> Array:
    """An orthonormal basis of what the block adds to an orthonormal one."""
    block = block / np.linalg.norm(block, axis=0)
    for _ in range(2):  # the second pass removes what rounding left in the first
        block -= basis @ (basis.T @ block)
        weights, rotation = np.linalg.eigh(block.T @ block)
        block = block @ (rotation[:, weights > 1e-12] / np.sqrt(weights[weights > 1e-12]))
    return block


def _block_krylov(times: Product, size: int, rank: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """With thick restarts. A block finds every copy of a repeated eigenvalue, a single vector only one."""
    width = rank + OVERSAMPLING
    basis, image = np.empty((2, KRYLOV_BLOCKS * width, size)).transpose(0, 2, 1)
    small, used = np.empty((KRYLOV_BLOCKS * width,) * 2), 0
    block = _new_directions(rng.standard_normal((size, width)), basis[:, :0])
    for _ in range(MOST_KRYLOV_STEPS):
        new, used = slice(used, used + block.shape[1]), used + block.shape[1]
        basis[:, new], image[:, new] = block, times(block)
        small[new, :used] = image[:, new].T @ basis[:, :used]
        values, rotation = np.linalg.eigh(small[:used, :used])
        values, rotation = values[::-1], rotation[:, ::-1].copy()
        restarts = used + width > basis.shape[1]
        kept = 2 * width if restarts else width
        vectors, images = basis[:, :used] @ rotation[:, :kept], image[:, :used] @ rotation[:, :kept]
        residuals = images[:, :width] - vectors[:, :width] * values[:width]
        allowed = RESIDUAL * np.sqrt(np.abs(values[:width] * values[rank - 1])) + 1e-14 * abs(values[0])
        unsettled = np.linalg.norm(residuals, axis=0) > allowed
        if not unsettled[:rank].any():
            break
        if restarts:
            basis[:, :kept], image[:, :kept], small[:kept, :kept], used = (
                vectors,
                images,
                np.diag(values[:kept]),
                kept,
            )
        block = _new_directions(residuals[:, unsettled], basis[:, :used])
        if not block.size:
            break
    return values[:rank], vectors[:, :rank]


def _leading_vectors(times: Product, size: int, rank: int, rng: np.random.Generator) -> tuple[Array, Array]:
    width = rank + OVERSAMPLING
    if size > 2 * KRYLOV_BLOCKS * width:
        return _block_krylov(times, size, rank, rng)
    gram = np.hstack([times(np.eye(size, min(width, size - left), -left)) for left in range(0, size, width)])
    values, vectors = np.linalg.eigh(gram)
    return values[::-1][:rank], vectors[:, ::-1][:, :rank]


def truncated_svd(X: Storage, rank: int, rng: np.random.Generator) -> Triplets:
    """In float64. A vector of a singular value that rounding cannot tell from zero may be zero."""
    size = min(X.shape)
    needed = 8.0 * rank * (2 * max(X.shape) + 14 * size + 50 * rank)
    require_memory(needed, f"an SVD of rank {rank}", "choose a lower rank, or init='auto'")
    if isinstance(X, Dense) and X.n_entries <= SMALL and size <= 2 * KRYLOV_BLOCKS * (rank + OVERSAMPLING):
        U, sigma, Vt = scipy.linalg.svd(
            X.to_array(), full_matrices=False, overwrite_a=True, check_finite=False
        )
        return Triplets(U, sigma, Vt.T).first(rank)
    found, first = np.empty((size, 0)), 0.0

    def deflated(block: Array) -> Array:
        if not found.size:
            return X.multiply_short_gram(block)
        image = X.multiply_short_gram(block - found @ (found.T @ block))
        return image - found @ (found.T @ image)

    while found.shape[1] < rank:
        values, vectors = _leading_vectors(deflated, size, rank - found.shape[1], rng)
        first = first or values[0]
        if not values[0] > 1e-29 * first:
            break
        vectors = vectors[:, values > RESOLVED * values[0]]
        found = np.hstack([found, vectors - found @ (found.T @ vectors)])
    found = np.pad(found, [(0, 0), (0, rank - found.shape[1])])
    return _triplets(X, found, _long_image(X, found))
