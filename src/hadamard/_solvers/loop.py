"""The one loop over a solver's steps: limits, history, watching, progress and Ctrl-C."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hadamard._core.side import Side, Sides
from hadamard._objectives.base import Objective, Step
from hadamard._solvers.history import History, Stage
from hadamard._solvers.methods import Method
from hadamard._solvers.problem import Budget, Problem
from hadamard._support.interrupts import lost_interrupts
from hadamard._support.progress import progress_bar


class Outcome(NamedTuple):
    """The sides are on the scale of X and in its precision, and the history ends with their own figures."""

    W: Side
    H: Side
    ridge: float
    init: str
    stop_reason: str
    history: History


class Stopped(KeyboardInterrupt):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


# Given the iteration, its error and time, and a way to get the result there. True stops the fit.
Watcher = Callable[[int, float, float, Callable[[], Outcome]], bool]


class _Run:
    """The record of the descent from one start."""

    def __init__(self, problem: Problem, init: str, start: Sides, seconds: Callable[[], float]) -> None:
        self.problem, self.init, objective = problem, init, problem.objective
        W, H = start if objective.X.norm.value else (side.like(np.zeros_like(side.values)) for side in start)
        self.step = self.start = Step(W, H, objective.loss(W, H), objective.penalty(W, H))
        if not math.isfinite(self.step.loss):
            raise ValueError("init is too large for this X: its error overflows; rescale it")
        self.stop_reason = "converged"
        self.errors, self.objectives, self.seconds = list[float](), list[float](), list[float]()
        self.record(self.start, seconds())

    def bounded(self, step: Step) -> Step:
        """With svd_rank, the promise holds wherever the fit stops."""
        return self.problem.svd.applied(step) if self.problem.chooses_split else step

    def record(self, step: Step, seconds: float) -> None:
        self.step = self.bounded(step)
        self.errors.append(self.problem.objective.error_at(self.step))
        self.objectives.append(self.step.objective(self.problem.ridge))
        self.seconds.append(seconds)

    @property
    def pace(self) -> float:
        """Seconds an iteration. Much of the first is spent on setting up."""
        times = self.seconds
        return (times[-1] - times[1]) / (len(times) - 2) if len(times) > 2 else (times[1] - times[0]) / 2


class _Result(NamedTuple):
    """On the scale of X and in its precision, with the figures of exactly those numbers."""

    W: Side
    H: Side
    step: Step
    error: float

    @staticmethod
    def of(objective: Objective, W: Side, H: Side) -> "_Result":
        X = objective.X
        scale = X.norm.per_factor(len(W.ranks))
        W, H = (side.like(np.multiply(side.values, scale, dtype=float)).astype(X.dtype) for side in (W, H))
        unit_W, unit_H = (side.like(np.divide(side.values, scale, dtype=float)) for side in (W, H))
        return _Result(W, H, *objective.measure(unit_W, unit_H))


def _result(run: _Run, step: Step) -> _Result:
    objective = run.problem.objective
    W, H = objective.X.fetch(step.W), objective.X.fetch(step.H)
    ridge, moved = run.problem.ridge, step is not run.start
    found = [_Result.of(objective, *(objective.finished(W, H, ridge) if moved else (W, H)))]
    if moved and not ridge and not found[0].step.loss <= 1.002 * step.loss + 1e-24:
        found.append(
            _Result.of(objective, W, H)
        )  # a change of basis can spoil factors that rely on exact zeros
    # The promise must not rest on a loss that was computed in float32.
    if (lower := run.bounded(found[0].step)) is not found[0].step:
        found.append(_Result.of(objective, lower.W, lower.H))
    return min(found, key=lambda result: (math.isnan(result.step.loss), result.step.loss))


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

    def run(self, candidates: Iterator[tuple[str, Sides]], count: int) -> Outcome:
        """Runs from each of `count` starts, which share the time limit, and keeps the lowest end."""
        whole, runs = self.problem.budget, list[_Run]()
        try:
            # Trial steps may overflow; they are then rejected like any other that fails to descend.
            with np.errstate(all="ignore"):
                for left in range(count, 0, -1):
                    budget = Budget(whole.max_iter, (whole.max_time - whole.seconds) / left)
                    name, start = next(candidates)
                    problem = dataclasses.replace(self.problem, budget=budget) if count > 1 else self.problem
                    runs.append(_Run(problem, name, start, lambda: whole.seconds))
                    del start
                    runs[-1].stop_reason = self._follow(runs[-1])
                    problem.journal.close()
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
        budget, journal = run.problem.budget, run.problem.journal
        if run.problem.objective.X.norm.value == 0:
            return "converged"
        if budget.max_iter == 0:
            return "max_iter"
        shape = "{l_bar}{bar}| {elapsed}{postfix}" if budget.is_limited else "{elapsed}{postfix}"
        with (
            progress_bar(self.progress, total=1 if budget.is_limited else None, bar_format=shape) as bar,
            lost_interrupts() as check,
        ):
            journal.begin(
                Stage("descent", run.init, run.start.W.ranks, "whole", self.method.name, run.problem.ridge)
            )
            for step in self.method.solve(run.problem, run.start, **self.options):
                budget.n_iter += 1
                journal.counted(step)
                run.record(step, self.problem.budget.seconds)
                if self.progress:
                    error = "" if math.isnan(run.errors[-1]) else f", error {100 * run.errors[-1]:.4g}%"
                    bar.set_postfix_str(f"iteration {budget.n_iter}{error}", False)
                    bar.update(min(budget.used, 1) - bar.n if budget.is_limited else 1)
                if self.watcher and self._asks_to_stop(self.watcher, run):
                    return "callback"
                check()
                if budget.n_iter >= budget.max_iter:
                    return "max_iter"
                # The final error takes about as long as an iteration.
                if budget.seconds + run.pace >= budget.max_time:
                    return "max_time"
            return "max_iter" if run.problem.ran_out else "converged"

    def _asks_to_stop(self, watcher: Watcher, run: _Run) -> bool:
        step, n_iter = run.step, len(run.errors) - 1
        return watcher(
            n_iter, run.errors[-1], run.seconds[-1], lambda: self._finish(run, step, n_iter, "running")
        )

    def _finish_best(self, runs: list[_Run], stop_reason: str) -> Outcome:
        run = min(runs, key=self._objective)
        return self._finish(run, run.step, len(run.seconds) - 1, stop_reason)

    def _finish(self, run: _Run, step: Step, n_iter: int, stop_reason: str) -> Outcome:
        result, ridge, objective = _result(run, step), run.problem.ridge, run.problem.objective
        errors, objectives, seconds = (
            np.array(each[: n_iter + 1]) for each in (run.errors, run.objectives, run.seconds)
        )
        errors[-1], objectives[-1] = result.error, result.step.objective(ridge)
        if objective.is_quadratic and not (
            ridge or run.problem.chooses_ridge
        ):  # the best so far cannot rise, but for float32 rounding
            errors, objectives = (
                np.maximum(np.minimum.accumulate(each), each[-1]) for each in (errors, objectives)
            )
        return Outcome(
            result.W,
            result.H,
            ridge,
            run.init,
            stop_reason,
            History(errors, seconds, objective.unit * objectives, run.problem.journal.stages()),
        )
