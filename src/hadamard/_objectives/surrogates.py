"""Easier problems that stand in for the squared loss while its minima are sought."""

from typing import NamedTuple

import numpy as np

from hadamard._core.side import Side, Sides
from hadamard._objectives.base import Objective, Step
from hadamard._storage.base import Storage
from hadamard._storage.coarse import Coarse
from hadamard._storage.local import Local

# Weights are clipped at their median once their mean is this many times that. Under weights that span
# eight orders of magnitude, signed products of rank (3, 3) otherwise end in a poor minimum.
UNEVEN = 4.0
SAMPLED_WEIGHTS = 4096


class OnCoarseMatrix(NamedTuple):
    objective: Objective
    coarse: Coarse
    name: str = "coarse"
    lifts_each_step: bool = True

    def ridge_for(self, ridge: float) -> float:
        return ridge / self.coarse.norm

    def restrict(self, W: Side, H: Side) -> Sides:
        return self.coarse.restrict(W, H)

    def lift(self, step: Step) -> Step:
        norm = self.coarse.norm
        return Step(
            *self.coarse.lift(step.W, step.H), max(0, 1 - norm**2 * (1 - step.loss)), norm * step.penalty
        )


class WithClippedWeights(NamedTuple):
    """A few heavy entries leave the factors all but undetermined, and their loss has many more minima."""

    objective: Objective
    original: Objective
    name: str = "clipped"
    lifts_each_step: bool = True

    def ridge_for(self, ridge: float) -> float:
        return ridge

    def restrict(self, W: Side, H: Side) -> Sides:
        return W, H

    def lift(self, step: Step) -> Step:
        return step._replace(loss=self.original.loss(step.W, step.H))


def with_clipped_weights(X: Storage) -> Local | None:
    if not isinstance(X, Local) or X.weights is None or X.base_weight or not X.weights.values.size:
        return None
    values = X.weights.values
    sample = values.flat[np.random.default_rng(0).integers(values.size, size=SAMPLED_WEIGHTS)].astype(float)
    sample = sample[sample > 0]
    if not sample.size or X.weight_unit < UNEVEN * (median := float(np.median(sample))):
        return None
    return X.reweighted(
        lambda weights: np.minimum(weights / median, 1), np.minimum(sample / median, 1).mean()
    )
