"""The table of losses."""

from hadamard._objectives.base import Objective
from hadamard._objectives.poisson import Poisson
from hadamard._objectives.squares import Squares
from hadamard._storage.anywhere import as_storage
from hadamard._support.types import MatrixLike

LOSSES: dict[str, type[Objective]] = {"squared": Squares, "poisson": Poisson}


def check_weights_apply(loss: str, weights: MatrixLike) -> None:
    if weights is not None and not LOSSES[loss].is_quadratic:
        raise ValueError(f"weights cannot be combined with loss={loss!r}; leave them out")


def objective_for(
    loss: str,
    X: MatrixLike,
    missing: str | None,
    weights: MatrixLike,
    n_threads: int,
    has_svd_rank: bool = False,
) -> Objective:
    check_weights_apply(loss, weights)
    # With svd_rank, only `missing` gives up the promise about the SVD for a ridge that predicts.
    return LOSSES[loss].of(
        as_storage(X, missing, n_threads, weights), may_predict=bool(missing) or not has_svd_rank
    )
