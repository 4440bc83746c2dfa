"""Alternating least squares: exact row solves, extrapolated, under a ridge that is annealed away."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from hadamard._operands import sides
from hadamard._operands.base import Held, Operand, Sweep
from hadamard._solvers.momentum import EXACT_SOLVE_LIMIT, Momentum, Settings, papers_settings
from hadamard._solvers.problem import EXACT_LOSS, Budget, Problem, Step, Steps, best_so_far, until_stalled

MOMENTUM = papers_settings(0.3)
WINDOW = 25
# Of Sketches.heat: the ridge that an annealed run begins with.
HEAT = 0.75
FALL = 13_000  # 300-fold over the first 60% of the run, and nearly free after it
ANNEALED_SWEEPS = 200


def evaluate(X: Operand, W: Held, H: Held) -> Step:
    """A step whose loss is good to float64."""
    W, H = X.fetch(W), X.fetch(H)
    return Step(W, H, X.loss(W, H), sides.energy(W) + sides.energy(H))


class Sweeper:
    """Sweeps under a ridge that may change. It leaves float32 when rounding hides the progress."""

    def __init__(
        self,
        X: Operand,
        start: Step,
        precision: Any,
        momentum: Settings | None = MOMENTUM,
        repeats: int = 1,
    ) -> None:
        self.X, self.repeats, self.momentum = X, repeats, momentum
        self._restart(start, precision)

    def _restart(self, start: Step, precision: Any) -> None:
        self.single = np.dtype(precision) == np.float32
        self.position = self.X.place(
            self.X.fetch(start.W, precision), self.X.fetch(start.H, precision), precision
        )
        self.kept = Step(self.position.W, self.position.H, start.loss, start.energy)
        self.rule = Momentum(self.momentum, EXACT_SOLVE_LIMIT)
        self.moving, self.rejections = False, 0

    def _is_blurred(self, trial: Step) -> bool:
        if not self.single:
            return False
        if self.rejections >= 5 or not trial.loss > 1e-9:
            return True
        if self.X.is_dense:  # its loss is summed entry by entry
            return False
        # The normal equations give the loss to about 1e-7 |W|² |H|². A row that rounding has thrown far
        # off shows as a leap in the energy, and can fake a large gain.
        leapt = self.moving and trial.energy > max(20, 1.5 * self.kept.energy)
        return leapt or not trial.loss > 2e-5 * (1 + trial.energy) + 1e-6 * trial.energy**2

    def sweep(self, ridge: float) -> Step:
        settings = Sweep(ridge, self.rule.beta if self.moving else 0.0, self.repeats)
        position, loss, energy = self.X.sweep(self.position, settings)
        trial = Step(position.W, position.H, loss, energy)
        if self._is_blurred(trial):
            self._restart(evaluate(self.X, self.kept.W, self.kept.H), np.float64)
            return self.sweep(ridge)
        if trial.objective(ridge) < self.kept.objective(ridge):
            self.position, self.kept, self.moving, self.rejections = position, trial, True, 0
            self.rule.accept()
        else:
            self.position = self.position.at_rest()
            self.rejections += 1
            self.rule.reject()
        return self.kept

    def follow(self, ridges: Iterable[float]) -> Steps:
        return map(self.sweep, ridges)


def paced(budget: Budget, length: int, share: float = 1.0) -> Iterator[float]:
    """Progress from 0 to 1 in `length` steps, or sooner, to end within a share of the budget left."""
    before = budget.used
    for done in range(length):
        progress = max(done / length, (budget.used - before) / max(share * (1 - before), 1e-9))
        if progress >= 1:
            return
        yield progress


def cooling(first: float, least: float, fall: float = FALL) -> Callable[[float], float]:
    """The ridge at each stage of a run, from `first` down to first / fall."""
    return lambda progress: max(least, first * fall**-progress)


def als(problem: Problem, start: Step, momentum: Settings | None, inner_iterations: int) -> Steps:
    X = problem.X
    sweeper = Sweeper(X, start, X.dtype, momentum, inner_iterations)

    def steps() -> Steps:
        if not problem.resumed and start.loss > EXACT_LOSS:
            ridge = cooling(HEAT * problem.sketches.heat, problem.ridge)
            yield from sweeper.follow(map(ridge, paced(problem.budget, ANNEALED_SWEEPS, 0.9)))
        yield from until_stalled(sweeper.follow(itertools.repeat(problem.ridge)), problem, WINDOW)

    return best_so_far(steps(), start, problem)
