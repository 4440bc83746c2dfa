"""The operand for X, wherever X is kept."""

from hadamard._operands.base import Operand
from hadamard._operands.convert import is_dask_array, local_operand
from hadamard._operands.foreign import unwrapped
from hadamard._support.types import MatrixLike


def as_operand(X: MatrixLike, missing: str | None, n_threads: int) -> Operand:
    """An operand passes through, so that a caller who fits X many times checks it once."""
    if isinstance(X, Operand):
        return X
    X = unwrapped(X)
    if not is_dask_array(X):
        return local_operand(X, missing, n_threads)
    if missing:
        raise ValueError("missing entries are not supported on Dask arrays; pass X in memory")
    from hadamard._operands.dask.blocked import Blocked

    return Blocked(X, n_threads)
