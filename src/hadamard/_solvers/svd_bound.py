"""The promise that a fit is never worse than the truncated SVD that its model contains."""

import functools

from hadamard._objectives.base import Objective, Step
from hadamard._solvers.starts.embedded import embedded
from hadamard._storage.sketches import Sketches
from hadamard._support.types import Ranks


class SvdBound:
    """For the SVD whose rank is the largest of `ranks`. With svd_rank, those are just (svd_rank,)."""

    def __init__(self, objective: Objective, sketches: Sketches, ranks: Ranks, ridge: float) -> None:
        self.objective, self.sketches, self.ranks = objective, sketches, ranks
        self.holds = objective.is_bound_by_svd and not ridge and objective.X.norm.value > 0

    @functools.cached_property
    def step(self) -> Step:
        """The SVD as a model of these ranks."""
        return self.objective.evaluate(*embedded(self.sketches, self.ranks))

    def _is_safe(self, loss: float) -> bool:
        """A loss well below that of a sketch of nearly twice the rank spares us the SVD itself."""
        if not self.objective.is_solved_by_svd or max(self.ranks) > 0.6 * sum(self.ranks) or loss <= 1e-7:
            return False
        residual = self.sketches.residual
        return loss < 0.9 * residual or 1 - loss > 1.15 * (1 - residual)

    def applied(self, step: Step) -> Step:
        """The step, or the SVD if that is lower."""
        if not self.holds or self._is_safe(step.loss):
            return step
        return step if step.loss <= self.step.loss else self.step
