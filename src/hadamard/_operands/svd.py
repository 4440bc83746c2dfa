"""Leading singular triplets of an operand: a quick sketch, and an accurate solution."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from hadamard._operands.base import Operand
from hadamard._operands.local import Local
from hadamard._support.memory import require_memory
from hadamard._support.types import Array

OVERSAMPLING = 4
# Up to this many rows or columns, a full decomposition beats Lanczos.
DIRECT_SIZE = 1000


class Triplets(NamedTuple):
    U: Array
    sigma: Array
    V: Array

    def halves(self) -> tuple[Array, Array]:
        root = np.diag(np.sqrt(self.sigma))
        return self.U @ root, self.V @ root


def _short_gram_product(X: Operand, basis: Array) -> Array:
    return X.multiply_normal(basis) if X.shape[0] >= X.shape[1] else X.multiply(X.multiply_transposed(basis))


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


def _long_image(X: Operand, basis: Array, dtype: Any) -> Array:
    return (X.multiply if X.shape[0] >= X.shape[1] else X.multiply_transposed)(
        basis.astype(dtype, copy=False)
    )


def _within(X: Operand, basis: Array, rank: int, dtype: Any) -> Triplets:
    """The best triplets whose vectors on the short axis lie in the span of the orthonormal basis."""
    tall = X.shape[0] >= X.shape[1]
    image = _long_image(X, basis, dtype)
    rotation = np.linalg.eigh((image.T @ image).astype(np.float64))[1][:, ::-1][:, :rank].copy()
    short, long = basis @ rotation, image @ rotation.astype(dtype)
    sigma = np.sqrt((long.T @ long).diagonal(), dtype=np.float64)
    # As a product with a diagonal matrix: NumPy broadcasts slowly over short rows.
    long = long @ np.diag(1 / np.where(sigma > 1e-30, sigma, np.inf))
    return Triplets(long, sigma, short) if tall else Triplets(short, sigma, long)


def _sketched_basis(X: Operand, rank: int, passes: int, rng: np.random.Generator, dtype: Any) -> Array:
    """Randomized subspace iteration (Halko, Martinsson and Tropp, 2011)."""
    short = min(X.shape)
    basis = rng.random((short, min(short, rank + OVERSAMPLING))) - 0.5
    for _ in range(passes):
        basis = _orthonormal(_short_gram_product(X, basis.astype(dtype)))
    return basis


def sketch(X: Operand, rank: int, passes: int, rng: np.random.Generator, dtype: Any) -> Triplets:
    return _within(X, _sketched_basis(X, rank, passes, rng, dtype), rank, dtype)


def sketched_sigma(X: Operand, rank: int, rng: np.random.Generator, dtype: Any) -> float:
    """A rough value of the singular value at this rank, from one pass."""
    image = _long_image(X, _sketched_basis(X, rank, 1, rng, dtype), dtype).astype(np.float64, copy=False)
    return float(np.sqrt(abs(np.linalg.eigvalsh(image.T @ image)[-rank:][0])))


def _short_gram(X: Local) -> Array:
    data = X.data.astype(np.float64) * X.scale
    data = data if X.shape[0] >= X.shape[1] else data.T
    return (data.T @ data).toarray()


def truncated_svd(X: Operand, rank: int, rng: np.random.Generator) -> Triplets:
    short = min(X.shape)
    remedy = "choose a lower rank, or init='auto'"
    require_memory(8.0 * rank * (3 * sum(X.shape) + 50 * rank), f"an SVD of rank {rank}", remedy)
    if not isinstance(X, Local):  # Lanczos would pass over X hundreds of times
        return sketch(X, rank, 12, rng, np.float64)
    if short <= DIRECT_SIZE or 5 * rank > short:
        if X.is_dense:
            U, sigma, Vt = scipy.linalg.svd(
                X.to_array(), full_matrices=False, overwrite_a=True, check_finite=False
            )
            return Triplets(U[:, :rank], sigma[:rank], Vt[:rank].T)
        basis = np.linalg.eigh(_short_gram(X))[1][:, -rank:]
    else:
        gram = LinearOperator((short, short), lambda x: _short_gram_product(X, x.reshape(-1, 1)), dtype=float)
        basis = _orthonormal(eigsh(gram, rank, v0=rng.standard_normal(short), tol=1e-10)[1])
    return _within(X, basis, rank, np.float64)
