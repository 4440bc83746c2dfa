"""Which way new rows are fitted, and in which units."""

import math
from collections.abc import Callable

import numpy as np

from hadamard._core.side import Side
from hadamard._model import products
from hadamard._model.new_rows.descent import RowDescent
from hadamard._model.new_rows.gaps import RowPrior
from hadamard._model.new_rows.solves import MOST_INVERTED, RowSolves
from hadamard._model.stored import Plain, Stored, whole
from hadamard._operands.base import Norm, row_blocks
from hadamard._operands.dense import Dense
from hadamard._operands.local import Local
from hadamard._operands.sparse import Observed
from hadamard._support.types import Array

# A fit this close is an exact product, whose new rows a few entries can determine.
EXACT_ERROR = 1e-5

Solver = Callable[[Local], Array]


def _solver(X: Local, W: Stored, H: Side, ridge: float) -> Solver:
    gram_size = math.prod(r * (r + 1) // 2 for r in H.ranks)
    if len(H.ranks) > 1 and math.prod(H.ranks) > MOST_INVERTED and len(H) * sum(H.ranks) < gram_size:
        return RowDescent(W, H, ridge, X.n_threads)
    return RowSolves(W, H, X.gram(H), ridge, X.n_threads)


def _guided(band: Observed, H: Side, solve: Solver, filled: Array, exact: bool) -> Array:
    """The rows that fit the filled band, unless the known entries leave no doubt."""
    rows = solve(Dense(filled, Norm(1), band.n_threads))
    if exact:
        free, known, values = solve(band), band.known(), band.to_array()
        misses = known * products.dense(Plain(H.like(free).factors), Plain(H.factors)) - values
        close = np.sum(misses**2, axis=1) <= (10 * EXACT_ERROR) ** 2 * np.sum(values**2, axis=1)
        sure = close & (np.count_nonzero(values, axis=1) >= sum(H.ranks) + 2)
        rows[sure] = free[sure]
    return rows


def fit_rows(
    X: Local, W: Stored, stored_H: Stored, scale: float, ridge: float, fit_error: float
) -> tuple[Side, float]:
    """The rows' side and their relative error. The other arguments describe the fit."""
    # The row problem is linear in its row, so X and H can each stay in their own unit. X's is a
    # power of 16, which changes no digit of a row.
    norm, X, H = X.norm, X.in_binary_unit(), Side.join(whole(stored_H))
    H.values /= scale
    count, solve = len(H.ranks), _solver(X, W, H, ridge)
    ratio = X.norm.per_factor(count) / scale
    if isinstance(X, Observed) and not ridge:
        prior, exact = RowPrior(W, H, scale, fit_error), fit_error < EXACT_ERROR
        bands = map(X.band, row_blocks(X.shape))
        rows = np.vstack(
            [_guided(band, H, solve, prior.filled(band, ratio ** (2 * count)), exact) for band in bands]
        )
    else:
        rows = solve(X)
    unit = X.norm.per_factor(count) * ratio
    rows = (rows * unit).astype(W.dtype)
    loss = X.loss(H.like(np.divide(rows, unit, dtype=float)), H)
    return H.like(rows), math.sqrt(loss) * X.norm.value / (norm.value or 1)
