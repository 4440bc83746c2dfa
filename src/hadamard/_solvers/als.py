"""Alternating updates of W and H, extrapolated, under a ridge that is annealed away."""

import copy
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hadamard._objectives.base import Objective, Step
from hadamard._solvers.annealing import FallingRidge, paced
from hadamard._solvers.momentum import EXACT_SOLVE_LIMIT, Momentum, Settings, papers_settings
from hadamard._solvers.problem import EXACT_LOSS, Problem, Steps, best_so_far, until_stalled
from hadamard._storage.sweeps import Position, Sweep

MOMENTUM = papers_settings(0.3)
WINDOW = 25
# Of Sketches.ridge_scale: the ridge that an annealed run begins with.
FIRST_RIDGE = 0.75
FALL = 13_000  # 300-fold over the first 60% of the run, and nearly free after it
ANNEALED_SWEEPS = 200
# So many rejected sweeps in a row show that float32 can go no further.
MOST_REJECTIONS = 5


class Sweeper:
    """Sweeps under a ridge that may change. It leaves float32 when rounding hides the progress."""

    def __init__(
        self,
        objective: Objective,
        start: Step,
        precision: Any,
        momentum: Settings | None = MOMENTUM,
        repeats: int = 1,
    ) -> None:
        self.objective, self.repeats, self.momentum = objective, repeats, momentum
        self._restart(start, precision)

    def _restart(self, start: Step, precision: Any) -> None:
        X, self.single = self.objective.X, np.dtype(precision) == np.float32
        self.position = X.place(X.fetch(start.W, precision), X.fetch(start.H, precision), precision)
        self.kept = Step(self.position.W, self.position.H, start.loss, start.penalty)
        self.rule = Momentum(self.momentum, EXACT_SOLVE_LIMIT)
        self.moving, self.rejections = False, 0

    def _is_blurred(self, trial: Step) -> bool:
        return self.rejections >= MOST_REJECTIONS or self.objective.is_blurred(
            trial, self.kept if self.moving else None
        )

    def sweep(self, ridge: float) -> Step:
        settings = Sweep(ridge, self.rule.beta if self.moving else 0.0, self.repeats)
        position, trial = self.objective.sweep(self.position, settings)
        if self.single and self._is_blurred(trial):
            self._restart(self.objective.evaluate(self.kept.W, self.kept.H), np.float64)
            return self.sweep(ridge)
        if trial.objective(ridge) < self.kept.objective(ridge):
            self.position, self.kept, self.moving, self.rejections = position, trial, True, 0
            self.rule.accept()
        else:
            self.position = Position.at_rest(self.kept.W, self.kept.H)
            self.rejections += 1
            self.rule.reject()
        return self.kept

    def branch(self, objective: Objective) -> "Sweeper":
        """One that goes on from here, at the same pace, under other settings."""
        other = copy.copy(self)
        other.objective, other.rule, other.rejections = objective, copy.copy(self.rule), 0
        other.kept = self.kept._replace(loss=math.inf)
        return other

    def follow(self, ridges: Iterable[float]) -> Steps:
        return map(self.sweep, ridges)


def als(problem: Problem, start: Step, momentum: Settings | None, inner_iterations: int) -> Steps:
    sweeper = Sweeper(problem.objective, start, problem.objective.X.dtype, momentum, inner_iterations)

    def steps() -> Steps:
        if problem.objective.is_quadratic and not problem.resumed and start.loss > EXACT_LOSS:
            ridge = FallingRidge(FIRST_RIDGE * problem.sketches.ridge_scale, FALL, problem.ridge)
            yield from sweeper.follow(map(ridge.at, paced(problem.budget, ANNEALED_SWEEPS, 0.9)))
        yield from until_stalled(sweeper.follow(itertools.repeat(problem.ridge)), problem, WINDOW)

    return best_so_far(steps(), start, problem)
