"""Which way new rows are fitted, and in which units."""

import math
from collections.abc import Callable

import numpy as np

from hadamard._core.side import Side
from hadamard._factors import algebra, products
from hadamard._factors.kept import Kept, Plain, whole
from hadamard._objectives.losses import LOSSES
from hadamard._objectives.squares import Squares
from hadamard._solvers.new_rows.descent import RowDescent
from hadamard._solvers.new_rows.gaps import RowPrior
from hadamard._solvers.new_rows.solves import MOST_INVERTED, THOROUGH, Pace, RowSolves, solves_bytes
from hadamard._solvers.new_rows.updates import updated_rows
from hadamard._storage.local import Local
from hadamard._support.blocks import row_blocks
from hadamard._support.memory import free_memory, require_memory
from hadamard._support.types import Array

# A fit this close is an exact product, whose new rows a few entries can determine.
EXACT_ERROR = 1e-5

Solver = Callable[[Local], Array]


def row_solver(W: Kept, H: Side, ridge: float, n_threads: int, pace: Pace = THOROUGH) -> Solver:
    """For the squared loss."""
    pairs, width = math.prod(r * (r + 1) // 2 for r in H.ranks), sum(H.ranks)
    is_large = len(H.ranks) > 1 and math.prod(H.ranks) > MOST_INVERTED
    if is_large and (len(H) * width < pairs or solves_bytes(H.ranks, n_threads) > free_memory() / 2):
        return RowDescent(W, H, ridge, n_threads)
    require_memory(
        solves_bytes(H.ranks, n_threads), f"fitting new rows at rank {H.ranks}", "choose a lower rank"
    )
    return RowSolves(W, H, algebra.gram(H, n_threads), ridge, n_threads, pace)


def _guided(band: Local, H: Side, solve: Solver, filled: Local, exact: bool) -> Array:
    """The rows that fit the filled band, unless the known entries leave no doubt."""
    rows = solve(filled)
    if exact:
        free, known, values = solve(band), band.weights_array() > 0, band.to_array()
        misses: Array = known * products.dense(Plain(H.like(free).factors), Plain(H.factors)) - values
        close = np.sum(misses**2, axis=1) <= (10 * EXACT_ERROR) ** 2 * np.sum(values**2, axis=1)
        sure = close & (np.count_nonzero(values, axis=1) >= sum(H.ranks) + 2)
        rows[sure] = free[sure]
    return rows


def _by_solves(X: Local, W: Kept, H: Side, scale: float, ridge: float, fit_error: float) -> Array:
    solve = row_solver(W, H, ridge, X.n_threads)
    if ridge or not Squares(X).predicts:
        return solve(X)
    prior, exact = RowPrior(W, H, scale, fit_error), fit_error < EXACT_ERROR
    unit = (X.norm.per_factor(len(H.ranks)) / scale) ** (2 * len(H.ranks))
    bands = map(X.band, row_blocks(X.shape))
    return np.vstack([_guided(band, H, solve, prior.filled(band, unit), exact) for band in bands])


def fit_rows(
    loss: str, X: Local, W: Kept, kept_H: Kept, scale: float, ridge: float, fit_error: float
) -> tuple[Side, float, float]:
    """The rows' side, their relative error and their loss. The other arguments describe the fit."""
    # The row problem is homogeneous in its row, so X and H can each stay in their own unit. X's is a
    # power of 16, which changes no digit of a row.
    norm, X, H = X.norm, X.in_binary_unit(), Side.join(whole(kept_H))
    H.values /= scale
    objective, threads = LOSSES[loss].of(X), X.n_threads
    if objective.is_quadratic:
        rows = _by_solves(X, W, H, scale, ridge, fit_error)
    else:
        needed = objective.X.bytes_needed() + objective.bytes_needed(H.ranks)
        require_memory(needed, f"fitting new rows at rank {H.ranks}", "take fewer rows at a time")
        rule = objective.row_rule()
        rows = updated_rows(rule, objective.X.oriented(0), H, rule.summary(H, threads), ridge, threads).values
    unit = X.norm.per_factor(len(H.ranks))
    unit *= unit / scale
    rows = (rows * unit).astype(W.dtype)
    step, error = objective.measure(H.like(np.divide(rows, unit, dtype=float)), H)
    error *= X.norm.value / (norm.value or 1)
    return H.like(rows), error, error**2 if objective.is_quadratic else step.loss * objective.unit
