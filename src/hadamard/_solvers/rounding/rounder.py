"""Rounds a fit a factor at a time, while those not yet rounded make up for it."""

import numpy as np
import scipy.fft
import scipy.linalg

from hadamard._core import kernels
from hadamard._core.matrix import Matrix
from hadamard._core.side import Side
from hadamard._factors import algebra
from hadamard._factors.grid import Grid, steps_for
from hadamard._objectives.squares import Squares
from hadamard._support.types import Array


def _mixing(rank: int) -> Array:
    """A rotation of balanced columns, under which they round better.

    All but the strongest are mixed by cosines, so that none has coarse steps and a large effect at once.
    The strongest comes last, where it is rounded first and the others make up for it.
    """
    cosines = [scipy.fft.dct(np.eye(rank - 1), norm="ortho", axis=0)] if rank > 1 else []
    return scipy.linalg.block_diag(1.0, *cosines)[:, ::-1]


class Rounder:
    def __init__(self, objective: Squares, W: Side, H: Side, bits: int, ridge: float) -> None:
        X = self.X = objective.X
        self.objective, self.top, self.ridge = objective, 2 ** (bits - 1) - 1, ridge
        mixing = scipy.linalg.block_diag(*map(_mixing, W.ranks))
        balanced = [
            side.like(side.values @ mixing).astype(np.float32) for side in algebra.balance(W, H, X.n_threads)
        ]
        self.grids = [
            Grid(side, np.ones(len(side), np.float32), np.ones(sum(W.ranks), np.float32)) for side in balanced
        ]
        # The side with fewer rows is rounded first, since the other has more numbers to make up for it.
        self.axes = (0, 1) if X.shape[0] <= X.shape[1] else (1, 0)
        self._against: tuple[int, Side, Array | None] | None = None

    def _problem(self, axis: int, which: int) -> tuple[Matrix, Side, Array | None]:
        if self._against is None or self._against[0] != axis:
            other = self.grids[1 - axis].scaled()
            self._against = axis, other, self.objective.gram_of(other)
        _, other, gram = self._against
        return self.objective.factor_problem(axis, self.grids[axis].side, other, which), other, gram

    def _refit(self, axis: int, which: int) -> None:
        grid, (rows, other, gram) = self.grids[axis], self._problem(axis, which)
        grid.side = kernels.solve_factor(
            rows, grid.scaled(which), other, gram, self.X.n_threads, which=which, ridge=self.ridge
        )[0]
        grid.row_scales = np.ones_like(grid.row_scales)

    def _round(self, axis: int, which: int, again: bool) -> None:
        grid, (rows, other, gram) = self.grids[axis], self._problem(axis, which)
        steps = grid.steps[grid.side.columns[which]]
        if not again:
            steps[:] = steps_for(grid.side.factors[which], self.top)
        grid.side, grid.row_scales = kernels.round_factor(
            rows,
            grid.side,
            other,
            gram,
            self.X.n_threads,
            which=which,
            ridge=self.ridge,
            row_scales=grid.row_scales,
            steps=steps,
            top=self.top,
            is_rounded=again,
        )

    def first_pass(self) -> None:
        order = [(axis, which) for which in range(len(self.grids[0].side.ranks)) for axis in self.axes]
        for done, (axis, which) in enumerate(order, 1):
            self._round(axis, which, again=False)
            for later in sorted(order[done:], key=lambda item: item[0] != axis):
                self._refit(*later)

    def another_pass(self) -> None:
        """Each factor is rounded anew, and each row keeps the better rounding."""
        for axis in self.axes:
            for which in range(len(self.grids[0].side.ranks)):
                self._round(axis, which, again=True)

    def loss(self) -> float:
        return self.objective.loss(*(grid.exact() for grid in self.grids))
