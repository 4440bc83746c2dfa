"""The weighted sum of squared errors. Complete X and X with gaps are its cases."""

import functools
import math
from typing import Any

import numpy as np

from hadamard._core import kernels, matrix
from hadamard._core.matrix import Matrix
from hadamard._core.side import Side, Sides
from hadamard._factors import algebra
from hadamard._objectives import coarsening, frobenius, layout, preconditioners, sampling, surrogates, work
from hadamard._objectives.base import Holding, Judge, Objective, Preconditioner, Step, Surrogate
from hadamard._objectives.squares_rule import SquaresRule
from hadamard._storage.base import Storage
from hadamard._storage.dense import Dense
from hadamard._storage.local import Local
from hadamard._storage.sketches import Sketches
from hadamard._storage.sweeps import Held, Position, Sweep
from hadamard._support.types import Array, Ranks


def _part(holding: Holding, chosen: bool, band: Local, first_row: int) -> Local:
    return band.part(holding(first_row), chosen)


def _equations(axis: int, which: int, band: Local, W: Side, H: Side) -> Array:
    return kernels.equations(
        band.oriented(axis, W.dtype), *((H, W) if axis else (W, H)), band.n_threads, which=which
    )


class Squares(Objective):
    """The penalty is |W|² + |H|², with W = W1 • ... • Wp and H likewise."""

    name = "squared"
    is_quadratic = True

    def __init__(self, X: Storage, may_predict: bool = True) -> None:
        super().__init__(X)
        # Where a sparse X's zeros are known, its stored entries are no fair sample to hold out.
        self.predicts = may_predict and X.has_gaps and not X.base_weight
        self.is_bound_by_svd, self.is_solved_by_svd = not self.predicts, not X.is_weighted
        self.has_gradient = X.is_dense

    @classmethod
    def of(cls, X: Storage, may_predict: bool = True) -> "Squares":
        return Squares(X, may_predict)

    @property
    def extensions(self) -> list[str]:
        return ["weights"] * self.X.is_weighted + super().extensions

    def loss(self, W: Held, H: Held) -> float:
        return float(self.X.total(frobenius.squared_error, W, H))

    def penalty(self, W: Side, H: Side) -> float:
        return algebra.energy(W) + algebra.energy(H)

    def measure(self, W: Side, H: Side) -> tuple[Step, float]:
        loss = frobenius.reported_loss(self.X, W, H)
        return Step(W, H, loss, self.penalty(W, H)), math.sqrt(loss)

    def finished(self, W: Side, H: Side, ridge: float) -> Sides:
        # Under a ridge the scale of H is part of the answer: transform() penalises against it.
        return (W, H) if ridge else algebra.balance(W, H, self.X.n_threads)

    def rule(self, ranks: Ranks, dtype: Any = np.float64) -> SquaresRule:
        X = self.X
        # In float32, the normal equations give the loss of a close fit to few digits.
        sums_entries = X.is_dense and dtype == np.float32
        return SquaresRule(X.base_weight if work.uses_gram(X, ranks) else 0.0, X.is_weighted, sums_entries)

    def gram_of(self, side: Side) -> Array | None:
        return self.rule(side.ranks).summary(side, self.X.n_threads)

    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, Step]:
        rule = self.rule(at.W.ranks, at.W.dtype)
        position, loss, (energy_W, energy_H) = self.X.sweep(rule, at, settings)
        if not rule.sums_entries:
            loss += self.X.norm_squared - settings.ridge * energy_H
            # Its terms were as large as the energies' product, and may have cancelled.
            if not loss > (1e-6 if self.X.is_dense else 1e-8) * max(1, energy_W * energy_H):
                loss = self.loss(position.W, position.H)
        return position, Step(position.W, position.H, loss, energy_W + energy_H)

    def is_blurred(self, trial: Step, before: Step | None) -> bool:
        if self.X.is_dense:  # its loss is summed entry by entry
            return not trial.loss > 1e-9
        # The normal equations give the loss to about 1e-7 |W|² |H|². A row that rounding has thrown far
        # off shows as a leap in the energy, and can fake a large gain.
        leapt = before is not None and trial.penalty > max(20, 1.5 * before.penalty)
        return leapt or not trial.loss > 2e-5 * (1 + trial.penalty) + 1e-6 * trial.penalty**2

    def factor_problem(self, axis: int, side: Side, other: Side, which: int) -> Matrix:
        """What the kernels need, with gram_of(other), to solve for one factor of `side`, which is W or H."""
        X = self.X
        if X.is_local:
            return X.oriented(axis, side.dtype)
        equations = functools.partial(_equations, axis, which)
        found = X.total(equations, other, side) if axis else np.vstack(X.on_bands(equations, side, other))
        return matrix.from_equations(found, X.base_weight)

    def gradient(self, longer: Side, shorter: Side) -> tuple[float, Array]:
        assert isinstance(self.X, Dense)
        # Threads share out the rows, and each keeps its own gradient of the other side.
        return kernels.gradient(self.X.tall(longer.dtype), longer, shorter, self.X.n_threads)

    def preconditioners(
        self, longer: Side, shorter: Side, ridge: float, damping: float
    ) -> list[Preconditioner]:
        assert isinstance(self.X, Dense)
        build = preconditioners.shared if self.solves_are_dear(longer.ranks) else preconditioners.row_blocks
        return build(self.X, longer, shorter, ridge, damping)

    def held_out(self, holding: Holding) -> tuple["Squares", Judge]:
        training, held = (
            Squares(self.X.changed(functools.partial(_part, holding, chosen))) for chosen in (False, True)
        )
        return training, held

    def surrogate(self, sketches: Sketches, ranks: Ranks, ridge: float) -> Surrogate | None:
        if clipped := surrogates.with_clipped_weights(self.X):
            return surrogates.WithClippedWeights(Squares(clipped, self.predicts), self)
        if sample := sampling.sampled(sketches, ranks):
            return sampling.OnSample(Squares(sample.X), self, sample, ridge)
        coarse = coarsening.coarsened(sketches, ranks)
        return coarse and surrogates.OnCoarseMatrix(Squares(coarse.X), coarse)

    def arranged(self, ranks: Ranks, for_speed: bool) -> "Squares":
        return Squares(layout.best_layout(self.X, ranks, for_speed), self.predicts)

    def densified(self) -> "Squares":
        return Squares(layout.as_dense(self.X), self.predicts)

    def bytes_needed(self, ranks: Ranks) -> float:
        return layout.squares_bytes(self.X, ranks)

    def sweep_work(self, ranks: Ranks, repeats: int = 1) -> float:
        return work.sweep_work(self.X, ranks, repeats)
