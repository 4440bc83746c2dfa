"""The steps of one descent, and of the polish."""

from collections.abc import Callable

import numpy as np

from hadamard._objectives.base import Objective, Step
from hadamard._solvers import als, lbfgs
from hadamard._solvers.annealing import FallingRidge, paced
from hadamard._solvers.auto.plan import Descent
from hadamard._solvers.problem import Budget, Stall, Steps
from hadamard._support import constants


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

    def checked(self, step: Step) -> Step:
        """With a loss that is good to float64's precision. That of a gradient step is sound as it is."""
        return step if self.objective.has_gradient else self.objective.evaluate(step.W, step.H)

    def slower_than(self, rate: float, window: int, tol: float | None = None) -> Stall:
        """The window is in steps of L-BFGS. The user's `tol` takes the place of the rate."""
        steps = window if self.objective.has_gradient else window // constants.GRADIENTS_A_SWEEP
        return Stall(tol, steps, default=rate)

    def descend(self, descent: Descent, at: Step, share: float, slowed: Stall | None) -> Steps:
        """Within a share of what is left of the user's limits, and past its plan until it has `slowed`."""
        budget, ridge = self.budget, FallingRidge(descent.ridge, descent.fall, self.ridge)
        ends, is_slow = budget.used + share * (1 - budget.used), False
        sweeps_share = share * descent.sweeps / (descent.sweeps + descent.gradients)
        if descent.sweeps:
            step = self.sweeps(at, descent.repeats)
            for progress in paced(budget, descent.sweeps, sweeps_share):
                yield (at := step(ridge.at(progress)))
                is_slow = not slowed or slowed(at.objective(self.ridge))
        if descent.gradients:
            step, annealed = self.best_steps(at), 0 if descent.sweeps else constants.ANNEALED_SHARE
            for progress in paced(budget, descent.gradients, share - sweeps_share):
                yield (at := step(ridge.at(progress / annealed) if progress < annealed else self.ridge))
                is_slow = not slowed or slowed(at.objective(self.ridge))
        for _ in range(constants.MOST_OVERTIME):
            if is_slow or not slowed or budget.used >= ends:
                return
            yield (at := step(self.ridge))
            is_slow = slowed(at.objective(self.ridge))
