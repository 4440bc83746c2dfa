"""L-BFGS on all four factors at once, preconditioned by each row's normal matrices. Dense X only."""

import itertools
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from hadamard._core import kernels
from hadamard._core.secants import inner, two_loop
from hadamard._operands import sides as _sides
from hadamard._operands.local import Local
from hadamard._solvers.als import Sweeper
from hadamard._solvers.problem import Problem, Step, Steps, best_so_far, until_stalled
from hadamard._support.types import Array

MEMORY = 5
# Far from a minimum the curvature changes fast: fresh blocks repay their cost, and older pairs do not.
EARLY_STEPS, EARLY_MEMORY, EARLY_REFRESH_EVERY = 120, 2, 12
DAMPING = 1e-3
FLOOR = 1e-9
REFRESH_EVERY = 20
WARM_UP_SWEEPS = 5
# Long enough to see the slow, steady fall on the plateau before an exact recovery.
WINDOW = 100
# Below this loss, float32 residuals are mostly rounding.
SINGLE_PRECISION_LOSS = 1e-10


class _Point(NamedTuple):
    x: Array  # the rows of the longer side, then those of the other
    gradient: Array  # of objective / 2
    objective: float
    loss: float
    energy: float


class _Pair(NamedTuple):
    move: Array
    change: Array  # of the gradient
    curvature: float


class _Descent:
    def __init__(self, X: Local, r1: int, ridge: float, start: Step, precision: Any) -> None:
        self.X, self.r1, self.ridge = X, r1, ridge
        # Threads share out the rows, and each keeps its own gradient of the other side.
        self.flipped = X.shape[0] < X.shape[1]
        self.split = max(X.shape)
        self.matrix = X.columns(precision) if self.flipped else X.rows(precision)
        sides = _sides.balance(X.fetch(start.W), X.fetch(start.H), r1, X.n_threads)
        self.at = self._evaluate(np.vstack(sides[::-1] if self.flipped else sides, dtype=precision))
        self.pairs: deque[_Pair] = deque(maxlen=EARLY_MEMORY)
        self.steps = 0
        self.scale = 0.25  # four blocks each claim the whole residual
        self.refresh()

    def _sides(self, x: Array) -> tuple[Array, Array]:
        return x[: self.split], x[self.split :]

    def _evaluate(self, x: Array) -> _Point:
        loss, gradient = kernels.gradient(self.matrix, *self._sides(x), self.r1, self.X.n_threads)
        energy = 0.0
        if self.ridge:
            first, second = np.hsplit(x, [self.r1])
            first_squared, second_squared = _sides.row_norms_squared(first), _sides.row_norms_squared(second)
            gradient[:, : self.r1] += self.ridge * second_squared[:, None] * first
            gradient[:, self.r1 :] += self.ridge * first_squared[:, None] * second
            energy = float(np.sum(first_squared * second_squared, dtype=np.float64))
        return _Point(x, gradient, loss + self.ridge * energy, loss, energy)

    def refresh(self) -> None:
        sides, r1, threads = self._sides(self.at.x), self.r1, self.X.n_threads
        self.blocks = []
        for side, other in sides, sides[::-1]:
            gram = self.X.gram(other, r1)
            # The floor keeps steps short in directions that the other side hardly uses.
            ridge = self.ridge + FLOOR * _sides.gram_energy(gram) / (r1 * (side.shape[1] - r1))
            self.blocks.append(kernels.factor_blocks(side, gram, r1, threads, damping=DAMPING, ridge=ridge))
        self.age = 0

    def _precondition(self, x: Array, stretch: float = 1) -> Array:
        result = np.empty_like(x)
        for blocks, part, out in zip(self.blocks, self._sides(x), self._sides(result), strict=True):
            kernels.solve_blocks(blocks, part, self.r1, self.X.n_threads, scale=stretch * self.scale, out=out)
        return result

    def _remember(self, move: Array, change: Array) -> None:
        curvature = inner(move, change)
        if not curvature > 0:  # the pair would make the model indefinite
            return
        filling = len(self.pairs) != self.pairs.maxlen
        self.pairs.append(_Pair(move, change, curvature))
        if self.age == 1 or filling:  # the scale drifts slowly, and costs a solve
            size = inner(change, self._precondition(change))
            self.scale *= curvature / size if size > 0 else 1

    def advance(self) -> bool:
        """One backtracking step. After a failure, the memory is empty."""
        early = self.steps < EARLY_STEPS
        if self.age >= (EARLY_REFRESH_EVERY if early else REFRESH_EVERY):
            self.refresh()
        self.age, self.steps = self.age + 1, self.steps + 1
        if self.steps == EARLY_STEPS:
            self.pairs = deque(self.pairs, MEMORY)
        # Few pairs leave out the flattest directions, so the step in the rest is made longer.
        stretch = 2 if early and self.pairs else 1
        move = two_loop(self.at.gradient, self.pairs, lambda x: self._precondition(x, stretch))
        slope = 2 * inner(move, self.at.gradient)
        for _ in range(8 if slope < 0 else 0):
            trial = self._evaluate(self.at.x + move)
            if trial.objective < self.at.objective + 1e-4 * slope:
                self._remember(move, trial.gradient - self.at.gradient)
                self.at = trial
                return True
            move *= 0.3
            slope *= 0.3
        self.pairs.clear()
        self.scale, self.age = 0.25, REFRESH_EVERY
        return False

    def step(self) -> Step:
        W, H = self._sides(self.at.x)[:: -1 if self.flipped else 1]
        return Step(W, H, self.at.loss, self.at.energy)


def quasi_newton_steps(X: Local, r1: int, ridge: float, start: Step, precision: Any) -> Steps:
    """Endless. From float32 it moves to float64 once rounding stops the descent."""
    if np.dtype(precision) == np.float32 and start.loss > SINGLE_PRECISION_LOSS:
        descent, failures = _Descent(X, r1, ridge, start, np.float32), 0
        while failures < 2 and descent.at.loss > SINGLE_PRECISION_LOSS:
            start = descent.step()
            failures = 0 if descent.advance() else failures + 1
            if descent.at.loss > SINGLE_PRECISION_LOSS:
                yield descent.step()
    descent, failures = _Descent(X, r1, ridge, start, np.float64), 0
    while True:
        if failures < 2:  # a third attempt would be the second again
            failures = 0 if descent.advance() else failures + 1
        yield descent.step()


def lbfgs(problem: Problem, start: Step) -> Steps:
    X = problem.X
    assert isinstance(X, Local)

    def steps() -> Steps:
        sweeper = Sweeper(X, problem.r1, start, X.dtype)
        yield from sweeper.follow(itertools.repeat(problem.ridge, 0 if problem.resumed else WARM_UP_SWEEPS))
        yield from quasi_newton_steps(X, problem.r1, problem.ridge, sweeper.kept, X.dtype)

    return until_stalled(best_so_far(steps(), start, problem), problem, WINDOW)
