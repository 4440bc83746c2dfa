"""How a fit compares with the truncated SVD."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hadamard._factors import algebra
from hadamard._model.decomposition import Decomposition
from hadamard._objectives.squares import Squares
from hadamard._storage.convert import local_storage
from hadamard._storage.local import Local
from hadamard._storage.svd import truncated_svd
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import Array, MatrixLike

# Errors this close, relatively, are a tie.
TIE = 1e-9
# Up to this many rows or columns, LAPACK gives all singular values of dense X in a few seconds.
DIRECT_SIZE = 3000


@dataclass(frozen=True)
class SVDComparison:
    relative_error: float
    """Of the fit, on this X."""
    svd_error: float
    """Of the TSVD that has as many parameters: its rank is the sum of the fit's ranks."""
    equivalent_rank: int
    """The paper's r*: the rank at which the TSVD's error meets the fit's."""
    gain: float
    """The paper's q* = r* / (r1 + ... + rp) - 1. At 1, the TSVD needs twice the parameters."""


def svd_errors(X: Local, count: int, down_to: float) -> Array:
    """The TSVD's errors at ranks 0, 1, ...: at least to `count`, and until one is at most `down_to`."""
    short = min(X.shape)
    if X.is_dense and short <= DIRECT_SIZE:
        squares = scipy.linalg.svdvals(X.to_array(), overwrite_a=True, check_finite=False) ** 2
        return np.sqrt(np.append(np.cumsum(squares[::-1])[::-1], 0))
    while True:
        count = min(count, short)
        squares = truncated_svd(X, count, np.random.default_rng(0)).sigma ** 2
        left = 1 - np.append(0, np.cumsum(squares))
        errors = np.sqrt(np.where(left > 1e-14, left, 0))
        if errors[-1] <= down_to or count == short:
            return errors
        # No later triplet removes more than the last one did.
        count = max(2 * count, count + math.ceil((left[-1] - down_to**2) / max(squares[-1], 1e-16)))


def complete_storage(X: MatrixLike, fit: Decomposition) -> Local:
    if fit.missing:
        raise ValueError("the SVD is not defined with missing entries; compare by held-out error instead")
    storage = local_storage(X, None, resolve_threads(None))
    if storage.shape != fit.shape:
        raise ValueError(f"X has shape {storage.shape}, but the fit has shape {fit.shape}")
    return storage


def compare_with_svd(X: MatrixLike, fit: Decomposition) -> SVDComparison:
    """Compare a fit of X with the truncated SVD, as Gillis, Saha, Sicilia and Vandaele do."""
    with serial_blas():
        storage, size = complete_storage(X, fit), sum(fit.rank)
        if storage.norm.value == 0:
            return SVDComparison(0.0, 0.0, size, 0.0)
        W, H = algebra.divided(fit.factors, storage.norm.per_factor(len(fit.rank)))
        error = math.sqrt(Squares(storage).loss(W, H))
        errors = svd_errors(storage, max(size, min(3 * size, math.prod(fit.rank))), error)
    svd_error, slack = float(errors[min(size, len(errors) - 1)]), TIE * error + 1e-14
    if svd_error < error - slack and error > 1e-11:
        rank = max(0, int(np.sum(errors >= error - slack)) - 1)
    else:
        rank = min(int(np.sum(errors > error + slack)), math.prod(fit.rank))
    return SVDComparison(error, svd_error, rank, rank / size - 1)
