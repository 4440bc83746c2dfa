"""The steps of one descent, and of the polish."""

import itertools
from collections.abc import Callable

import numpy as np

from hadamard._objectives.base import Objective, Step
from hadamard._solvers import als, lbfgs
from hadamard._solvers.annealing import FallingRidge, paced
from hadamard._solvers.auto.plan import Descent
from hadamard._solvers.problem import Budget, Stall, Steps

MOST_OVERTIME = 5000
# A descent under L-BFGS alone spends this share of its steps on the falling ridge.
ANNEALED = 0.85
SWEEP_WINDOW, GRADIENT_WINDOW = 10, 40


class Walker:
    """Takes steps under a least ridge, and counts their work."""

    def __init__(self, objective: Objective, ridge: float, budget: Budget) -> None:
        self.objective, self.ridge, self.budget = objective, ridge, budget

    def sweeps(self, start: Step, repeats: int = 1) -> Callable[[float], Step]:
        sweeper = als.Sweeper(self.objective, start, np.float32, repeats=repeats)
        return self._counted(sweeper.sweep, self.objective.sweep_work(start.W.ranks, repeats))

    def best_steps(self, start: Step) -> Callable[[float], Step]:
        if not self.objective.has_gradient:
            return self.sweeps(start)
        return self._counted(
            lbfgs.Stepper(self.objective, start, np.float32).step, self.objective.gradient_work(start.W.ranks)
        )

    def _counted(self, step: Callable[[float], Step], cost: float) -> Callable[[float], Step]:
        def counted(ridge: float) -> Step:
            self.budget.work += cost
            return step(ridge)

        return counted

    def falls_fast(self, rate: float) -> Stall:
        """Its answer is true once the fall is slower than `rate`."""
        return Stall(rate, GRADIENT_WINDOW if self.objective.has_gradient else SWEEP_WINDOW)

    def descend(self, descent: Descent, at: Step, share: float, overtime_rate: float) -> Steps:
        """Within a share of the user's budget. It goes past its plan while it falls at `overtime_rate`."""
        cooled, slowed = (
            FallingRidge(descent.ridge, descent.fall, self.ridge).at,
            self.falls_fast(overtime_rate),
        )
        began, is_slow = self.budget.used, False
        ends = began + share * (1 - began)
        if descent.sweeps:
            step = self.sweeps(at, descent.repeats)
            for progress in paced(self.budget, descent.sweeps, 0.3 * share if descent.gradients else share):
                yield (at := step(cooled(progress)))
                is_slow = not descent.gradients and slowed(at.objective(self.ridge))
        if descent.gradients:
            step, settled = self.best_steps(at), Stall(1e-6, GRADIENT_WINDOW)
            left = (ends - self.budget.used) / max(1 - self.budget.used, 1e-9)
            for progress in paced(self.budget, descent.gradients, left):
                annealing = not descent.sweeps and progress < ANNEALED
                yield (at := step(cooled(progress / ANNEALED) if annealing else self.ridge))
                is_slow = slowed(at.objective(self.ridge))
                if not annealing and settled(at.objective(self.ridge)):
                    return
        for ridge in itertools.repeat(self.ridge, MOST_OVERTIME):
            if is_slow or self.budget.used >= ends:
                return
            yield (at := step(ridge))
            is_slow = slowed(at.objective(ridge))
