"""The storage for X, wherever X is kept."""

from hadamard._storage.arrays import is_dask_array
from hadamard._storage.base import Storage
from hadamard._storage.convert import local_storage
from hadamard._storage.foreign import unwrapped
from hadamard._support.types import MatrixLike


def as_storage(X: MatrixLike, missing: str | None, n_threads: int, weights: MatrixLike = None) -> Storage:
    """A storage passes through, so that a caller who fits X many times checks it once."""
    if isinstance(X, Storage):
        return X
    X = unwrapped(X)
    if not is_dask_array(X):
        return local_storage(X, missing, n_threads, weights)
    from hadamard._storage.dask.blocked import Blocked

    return Blocked(X, missing, weights, n_threads)
