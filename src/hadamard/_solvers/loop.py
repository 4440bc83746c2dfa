"""The one loop over a solver's steps: limits, history, watching, progress and Ctrl-C."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hadamard._core.side import Side
from hadamard._operands import sides
from hadamard._operands.base import Operand
from hadamard._solvers.methods import Method
from hadamard._solvers.problem import Budget, Problem, Step
from hadamard._solvers.starts.sketches import Start
from hadamard._support.progress import progress_bar
from hadamard._support.types import Array


class Outcome(NamedTuple):
    """The sides are on the scale of X and in its precision, and the last error is theirs."""

    W: Side
    H: Side
    ridge: float
    init: str
    stop_reason: str
    errors: Array
    seconds: Array


class Stopped(KeyboardInterrupt):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


# Given the iteration, its error and time, and a way to get the result there. True stops the fit.
Watcher = Callable[[int, float, float, Callable[[], Outcome]], bool]


class _Run:
    """The record of the descent from one start."""

    def __init__(self, problem: Problem, init: str, start: Start, seconds: Callable[[], float]) -> None:
        self.problem, self.init = problem, init
        W, H = start if problem.X.norm.value else (side.like(np.zeros_like(side.values)) for side in start)
        self.step = Step(W, H, problem.X.loss(W, H), sides.energy(W) + sides.energy(H))
        if not math.isfinite(self.step.loss):
            raise ValueError("init is too large for this X: its error overflows; rescale it")
        # With svd_rank, the promise must not rest on a loss that was computed in float32.
        self.fallback = self.step if len(problem.splits) > 1 and not problem.X.has_gaps else None
        self.moved, self.stop_reason = False, "converged"
        self.errors, self.seconds = [math.sqrt(self.step.loss)], [seconds()]

    def record(self, step: Step, seconds: float) -> None:
        self.moved = self.moved or step is not self.step
        self.step = step
        self.errors.append(math.sqrt(step.loss))
        self.seconds.append(seconds)

    @property
    def pace(self) -> float:
        """Seconds an iteration. Much of the first is spent on setting up."""
        times = self.seconds
        return (times[-1] - times[1]) / (len(times) - 2) if len(times) > 2 else (times[1] - times[0]) / 2


def _as_returned(X: Operand, W: Side, H: Side) -> tuple[Side, Side, float]:
    """On the scale of X and in its precision, with the error of exactly those numbers."""
    scale = X.norm.per_factor(len(W.ranks))
    W, H = (side.like(np.multiply(side.values, scale, dtype=float)).astype(X.dtype) for side in (W, H))
    return (
        W,
        H,
        math.sqrt(X.loss(*(side.like(np.divide(side.values, scale, dtype=float)) for side in (W, H)))),
    )


class Loop:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        options: dict[str, Any],
        watcher: Watcher | None,
        progress: bool,
    ) -> None:
        self.problem, self.method, self.options = problem, method, options
        self.watcher, self.progress = watcher, progress

    def run(self, candidates: Iterator[tuple[str, Start]], count: int) -> Outcome:
        """Runs from each of `count` starts, which share the time limit, and keeps the lowest end."""
        whole, runs = self.problem.budget, list[_Run]()
        try:
            # Trial steps may overflow; they are then rejected like any other that fails to descend.
            with np.errstate(all="ignore"):
                for left in range(count, 0, -1):
                    budget = Budget(whole.max_iter, (whole.max_time - whole.seconds) / left)
                    name, start = next(candidates)
                    problem = dataclasses.replace(self.problem, budget=budget if count > 1 else whole)
                    runs.append(_Run(problem, name, start, lambda: whole.seconds))
                    del start
                    runs[-1].stop_reason = self._follow(runs[-1])
                    if runs[-1].stop_reason == "callback":
                        return self._finish_best(runs, "callback")
                    runs = [min(runs, key=self._objective)]
                return self._finish_best(runs, runs[0].stop_reason)
        except KeyboardInterrupt:
            if not runs:
                raise
            raise Stopped(self._finish_best(runs, "interrupted")) from None

    def _objective(self, run: _Run) -> float:
        return run.step.objective(run.problem.ridge)

    def _follow(self, run: _Run) -> str:
        budget = run.problem.budget
        if run.problem.X.norm.value == 0:
            return "converged"
        if budget.max_iter == 0:
            return "max_iter"
        shape = "{l_bar}{bar}| {elapsed}{postfix}" if budget.is_limited else "{elapsed}{postfix}"
        with progress_bar(self.progress, total=1 if budget.is_limited else None, bar_format=shape) as bar:
            for step in self.method.solve(run.problem, run.step, **self.options):
                budget.n_iter += 1
                run.record(step, self.problem.budget.seconds)
                if self.progress:
                    bar.set_postfix_str(
                        f"iteration {budget.n_iter}, error {100 * run.errors[-1]:.4g}%", False
                    )
                    bar.update(min(budget.used, 1) - bar.n if budget.is_limited else 1)
                if self.watcher and self._asks_to_stop(self.watcher, run):
                    return "callback"
                if budget.n_iter >= budget.max_iter:
                    return "max_iter"
                # The final error takes about as long as an iteration.
                if budget.seconds + run.pace >= budget.max_time:
                    return "max_time"
            return "converged"

    def _asks_to_stop(self, watcher: Watcher, run: _Run) -> bool:
        step, n_iter = run.step, len(run.errors) - 1
        return watcher(
            n_iter, run.errors[-1], run.seconds[-1], lambda: self._finish(run, step, n_iter, "running")
        )

    def _finish_best(self, runs: list[_Run], stop_reason: str) -> Outcome:
        run = min(runs, key=self._objective)
        return self._finish(run, run.step, len(run.seconds) - 1, stop_reason)

    def _finish(self, run: _Run, step: Step, n_iter: int, stop_reason: str) -> Outcome:
        X, ridge = run.problem.X, run.problem.ridge
        W, H = X.fetch(step.W), X.fetch(step.H)
        # Under a ridge the scale of H is part of the answer: transform() penalises against it.
        balanced = run.moved and not ridge
        result = _as_returned(X, *(sides.balance(W, H, X.n_threads) if balanced else (W, H)))
        if balanced and not result[2] <= 1.001 * math.sqrt(step.loss) + 1e-12:
            # A change of basis can spoil factors that rely on exact zeros.
            result = min(_as_returned(X, W, H), result, key=lambda candidate: candidate[2])
        if run.fallback and not ridge and result[2] > run.errors[0]:
            result = min(result, _as_returned(X, *run.fallback[:2]), key=lambda candidate: candidate[2])
        W, H, error = result

        errors = np.array(run.errors[: n_iter + 1])
        if not ridge:  # the best so far cannot rise: whatever seems to is float32 rounding
            errors = np.maximum(np.minimum.accumulate(errors), error)
        errors[-1] = error
        return Outcome(W, H, ridge, run.init, stop_reason, errors, np.array(run.seconds[: n_iter + 1]))
