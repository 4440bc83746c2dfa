"""The steps of one descent, and of the polish."""

import itertools
from collections.abc import Callable

import numpy as np

from hadamard._operands.base import Operand
from hadamard._operands.dense import Dense
from hadamard._solvers import als, lbfgs, work
from hadamard._solvers.auto.plan import Descent
from hadamard._solvers.problem import Budget, Stall, Step, Steps

MOST_OVERTIME = 5000
# A descent under L-BFGS alone spends this share of its steps on the falling ridge.
ANNEALED = 0.85
SWEEP_WINDOW, GRADIENT_WINDOW = 10, 40


class Walker:
    """Takes steps on X under a least ridge, and counts their work."""

    def __init__(self, X: Operand, ridge: float, budget: Budget) -> None:
        self.X, self.ridge, self.budget = X, ridge, budget

    def sweeps(self, start: Step, repeats: int = 1) -> Callable[[float], Step]:
        sweeper = als.Sweeper(self.X, start, np.float32, repeats=repeats)
        return self._counted(sweeper.sweep, work.sweep_work(self.X, start.W.ranks, repeats))

    def best_steps(self, start: Step) -> Callable[[float], Step]:
        if not isinstance(self.X, Dense):
            return self.sweeps(start)
        return self._counted(
            lbfgs.Stepper(self.X, start, np.float32).step, work.gradient_work(self.X, start.W.ranks)
        )

    def _counted(self, step: Callable[[float], Step], cost: float) -> Callable[[float], Step]:
        def counted(ridge: float) -> Step:
            self.budget.work += cost
            return step(ridge)

        return counted

    def falls_fast(self, rate: float) -> Stall:
        """Its answer is true once the fall is slower than `rate`."""
        return Stall(rate, GRADIENT_WINDOW if self.X.is_dense else SWEEP_WINDOW)

    def descend(self, descent: Descent, at: Step, share: float, overtime_rate: float) -> Steps:
        """Within a share of the user's budget. It goes past its plan while it falls at `overtime_rate`."""
        cooled, slowed = als.cooling(descent.ridge, self.ridge, descent.fall), self.falls_fast(overtime_rate)
        began, is_slow = self.budget.used, False
        ends = began + share * (1 - began)
        if descent.sweeps:
            step = self.sweeps(at, descent.repeats)
            for progress in als.paced(
                self.budget, descent.sweeps, 0.3 * share if descent.gradients else share
            ):
                yield (at := step(cooled(progress)))
                is_slow = not descent.gradients and slowed(at.objective(self.ridge))
        if descent.gradients:
            step, settled = self.best_steps(at), Stall(1e-6, GRADIENT_WINDOW)
            left = (ends - self.budget.used) / max(1 - self.budget.used, 1e-9)
            for progress in als.paced(self.budget, descent.gradients, left):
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
