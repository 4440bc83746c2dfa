"""The one loop over a solver's steps: limits, history, callback, progress and Ctrl-C."""

import dataclasses
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hadamard._model.decomposition import Decomposition, History
from hadamard._operands import sides as _sides
from hadamard._operands.base import Operand
from hadamard._solvers.als import evaluate
from hadamard._solvers.methods import Method
from hadamard._solvers.problem import Budget, Problem, Step
from hadamard._solvers.progress import ProgressBar
from hadamard._solvers.starts import Start
from hadamard._support.arguments import check_number
from hadamard._support.types import Array


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a fit. `fit` is the best result so far."""

    def __init__(self, fit: Decomposition) -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return f"the best result so far is this exception's .fit: {self.fit}"


@dataclasses.dataclass(frozen=True)
class Iterate:
    """What a callback is given."""

    n_iter: int
    relative_error: float
    seconds: float
    _finish: Callable[[], Decomposition] = dataclasses.field(repr=False)

    def to_decomposition(self) -> Decomposition:
        """The result as it stands. Costs about one iteration."""
        return self._finish()


def checkpoint(path: str | os.PathLike[str], every: float = 60.0) -> Callable[[Iterate], None]:
    """A callback that saves the fit to `path` after its first iteration, then every `every` seconds.

    To resume, pass `init=hadamard.load(path)`.
    """
    return periodically(lambda fit: fit.save(path), every)


def periodically(action: Callable[[Decomposition], None], every: float) -> Callable[[Iterate], None]:
    every, last = check_number("every", every), -math.inf

    def callback(iterate: Iterate) -> None:
        nonlocal last
        if time.monotonic() - last >= every:
            action(iterate.to_decomposition())
            last = time.monotonic()

    return callback


class _Run:
    """The record of the descent from one start."""

    def __init__(self, problem: Problem, init: str, start: Start, seconds: Callable[[], float]) -> None:
        self.problem, self.init = problem, init
        if problem.X.norm.value == 0:
            start = np.zeros_like(start[0]), np.zeros_like(start[1])
        self.step = evaluate(problem.X, *start, problem.r1)
        if not math.isfinite(self.step.loss):
            raise ValueError("init is too large for this X: its error overflows; rescale it")
        self.moved, self.stop_reason = False, "converged"
        self.errors, self.seconds = [math.sqrt(self.step.loss)], [seconds()]

    def record(self, step: Step, seconds: float) -> None:
        self.moved = self.moved or step is not self.step
        self.step = step
        self.errors.append(math.sqrt(step.loss))
        self.seconds.append(seconds)


def _as_returned(X: Operand, r1: int, W: Array, H: Array) -> tuple[Array, Array, float]:
    """On the scale of X and in its precision, with the error of exactly those numbers."""
    scale = X.norm.fourth_root or 1.0
    W, H = (W * scale).astype(X.dtype, copy=False), (H * scale).astype(X.dtype, copy=False)
    return W, H, math.sqrt(X.loss(np.divide(W, scale, dtype=float), np.divide(H, scale, dtype=float), r1))


class Loop:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        options: dict[str, Any],
        missing: str | None,
        callback: Callable[[Iterate], object] | None,
        progress: bool,
    ) -> None:
        self.problem, self.method, self.options = problem, method, options
        self.missing, self.callback, self.progress = missing, callback, progress
        self.user_errors = np.geterr()

    def run(self, candidates: Iterator[tuple[str, Start]], count: int) -> Decomposition:
        """Runs from each of `count` starts, which share the time limit, and keeps the lowest end."""
        whole, runs = self.problem.budget, list[_Run]()
        try:
            # Trial steps may overflow; they are then rejected like any other that fails to descend.
            with np.errstate(all="ignore"):
                for left in range(count, 0, -1):
                    budget = Budget(whole.max_iter, (whole.max_time - whole.seconds) / left)
                    problem = dataclasses.replace(self.problem, budget=budget if count > 1 else whole)
                    runs.append(_Run(problem, *next(candidates), lambda: whole.seconds))
                    runs[-1].stop_reason = self._follow(runs[-1])
                    if runs[-1].stop_reason == "callback":
                        return self._finish_best(runs, "callback")
                    runs = [min(runs, key=self._objective)]
                return self._finish_best(runs, runs[0].stop_reason)
        except KeyboardInterrupt:
            if not runs:
                raise
            raise Interrupted(self._finish_best(runs, "interrupted")) from None

    def _objective(self, run: _Run) -> float:
        return run.step.objective(run.problem.ridge)

    def _follow(self, run: _Run) -> str:
        budget = run.problem.budget
        if run.problem.X.norm.value == 0:
            return "converged"
        if budget.max_iter == 0:
            return "max_iter"
        bar = ProgressBar(budget) if self.progress else None
        try:
            for step in self.method.solve(run.problem, run.step, **self.options):
                budget.n_iter += 1
                run.record(step, self.problem.budget.seconds)
                if bar:
                    bar.update(run.errors[-1])
                if self.callback and self._asks_to_stop(self.callback, run):
                    return "callback"
                if budget.n_iter >= budget.max_iter:
                    return "max_iter"
                # The final error takes about as long as an iteration.
                if budget.seconds + (run.seconds[-1] - run.seconds[0]) / budget.n_iter >= budget.max_time:
                    return "max_time"
            return "converged"
        finally:
            if bar:
                bar.close(run.errors[-1])

    def _asks_to_stop(self, callback: Callable[[Iterate], object], run: _Run) -> bool:
        step, n_iter = run.step, len(run.errors) - 1
        iterate = Iterate(
            n_iter, run.errors[-1], run.seconds[-1], lambda: self._finish(run, step, n_iter, "running")
        )
        try:
            with np.errstate(**self.user_errors):
                return bool(callback(iterate))
        except StopIteration:  # SciPy's way to say so
            return True

    def _finish_best(self, runs: list[_Run], stop_reason: str) -> Decomposition:
        run = min(runs, key=self._objective)
        return self._finish(run, run.step, len(run.seconds) - 1, stop_reason)

    def _finish(self, run: _Run, step: Step, n_iter: int, stop_reason: str) -> Decomposition:
        X, r1, ridge = run.problem.X, run.problem.r1, run.problem.ridge
        W, H = X.fetch(step.W), X.fetch(step.H)
        # Under a ridge the scale of H is part of the answer: transform() penalises against it.
        balanced = run.moved and not ridge
        result = _as_returned(X, r1, *(_sides.balance(W, H, r1, X.n_threads) if balanced else (W, H)))
        if balanced and not result[2] <= 1.001 * math.sqrt(step.loss) + 1e-12:
            # A change of basis can spoil factors that rely on exact zeros.
            result = min(_as_returned(X, r1, W, H), result, key=lambda candidate: candidate[2])
        W, H, error = result

        errors = np.array(run.errors[: n_iter + 1])
        if not ridge:  # the best so far cannot rise: whatever seems to is float32 rounding
            errors = np.maximum(np.minimum.accumulate(errors), error)
        errors[-1] = error
        method = self.method.name
        if method == "auto":
            method = "lbfgs" if X.is_dense else "als"
        return Decomposition(
            *_sides.split(W, H, r1),
            relative_error=error,
            method=method,
            init=run.init,
            stop_reason=stop_reason,
            history=History(errors, np.array(run.seconds[: n_iter + 1])),
            ridge=ridge,
            missing=self.missing,
            _scale=X.norm.fourth_root or 1.0,
        )
