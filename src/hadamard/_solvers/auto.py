"""method="auto": a few descents into different minima, then a polish of the lowest.

A descent is annealed ALS, followed on dense X by L-BFGS. The plan is sized by the work model, and limits
set by the user compress it.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hadamard._operands.local import Local
from hadamard._operands.svd import sketch, truncated_svd
from hadamard._solvers import als, holdout, lbfgs
from hadamard._solvers.problem import EXACT_LOSS, Problem, Stall, Step, Steps, until_stalled
from hadamard._solvers.starts import Start
from hadamard._solvers.work import SEARCH_WORK, gradient_work, sweep_work

MOST_DESCENTS = 24
MOST_REFINEMENT = 2000  # iterations of a descent after its annealing
MOST_POLISH = 5000
# A descent goes on past its plan while the error falls this much per iteration.
STILL_FALLING = 4e-4
# Descents whose losses end this close, relatively, found equally good minima.
SAME_MINIMUM = 6e-4


class Descent(NamedTuple):
    start: Start | None  # None reheats the best so far
    heat: float  # the first ridge, as a multiple of the singular value at rank r1 + r2
    sweeps: int
    fall: float = als.FALL


class Search:
    def __init__(self, problem: Problem, start: Step) -> None:
        self.problem, self.X, self.best = problem, problem.X, start
        self.work = 0.0
        self.sweep_work = sweep_work(self.X, problem.starts.ranks)
        self.gradient_work = gradient_work(self.X, problem.starts.ranks)
        self.sweeps = int(np.clip(0.8 * SEARCH_WORK / self.sweep_work, 60, 220))
        self.gradient_steps = int(np.clip(0.5 * SEARCH_WORK / self.gradient_work, 200, 450))
        self.endless = problem.tol == 0 and problem.budget.is_limited

    @property
    def is_exact(self) -> bool:
        # Rounding to float32 puts an exact product about 3e-8 away from the model.
        return self.best.loss <= (1e-14 if self.X.dtype == np.float32 else 1e-20)

    def _plan(self) -> Iterator[Descent]:
        starts, free = self.problem.starts, self.problem.free_start
        brief = (
            int(np.clip(24 * self.gradient_work / self.sweep_work, 6, 12)) if self.X.is_dense else self.sweeps
        )
        annealed = min(self.sweeps, 120) if self.X.is_dense else self.sweeps
        yield (
            Descent(None, 0.1, max(4, brief // 2))
            if starts.has_flat_leader
            else Descent(None, als.HEAT, annealed)
        )
        for turn in itertools.count():
            if free:
                yield Descent(starts.sketched(), (0.3, 0.75)[turn % 2], annealed)
            yield Descent(None, (1.0, 2.0, 0.5)[turn % 3], 2 * brief if self.X.is_dense else brief)
            if free and starts.has_flat_leader:
                yield Descent(starts.crossed(shuffled=True), 0.3, 2 * brief)
            # Exact products, small ones above all, are found most often by cooling slowly from anywhere.
            if free and (self.X.signed or self.work < 0.25 * SEARCH_WORK):
                yield Descent(starts.named("random"), 0.9, annealed, fall=50)

    def _refine(self, start: Step, sweeper: als.Sweeper | None = None) -> Steps:
        X, r1, ridge = self.X, self.problem.r1, self.problem.ridge
        if X.is_dense and isinstance(X, Local):
            steps, work = lbfgs.quasi_newton_steps(X, r1, ridge, start, np.float32), self.gradient_work
        else:
            sweeper = sweeper or als.Sweeper(X, r1, start, np.float32)
            steps, work = sweeper.follow(itertools.repeat(ridge)), self.sweep_work
        for step in steps:
            self.work += work
            yield step

    def _descend(self, descent: Descent) -> Steps:
        problem, X = self.problem, self.X
        start = self.best if descent.start is None else als.evaluate(X, *descent.start, problem.r1)
        sweeper = als.Sweeper(X, problem.r1, start, np.float32)
        # A dense X has been sketched already.
        sigma = float(problem.starts.spectrum.sigma[-1]) if X.is_dense else problem.starts.heat
        ridge = als.cooling(descent.heat * sigma, problem.ridge, descent.fall)
        pace = als.paced(problem.budget, descent.sweeps, 0.25 if X.is_dense else 0.95)
        del start, descent
        for step in sweeper.follow(map(ridge, pace)):
            self.work += self.sweep_work
            yield step
        slow, planned = (
            Stall(STILL_FALLING, 50 if X.is_dense else 10),
            self.gradient_steps if X.is_dense else 0,
        )
        stalled = Stall(problem.tol or 1e-6, lbfgs.WINDOW, problem.negligible)
        for count, step in enumerate(itertools.islice(self._refine(sweeper.kept, sweeper), MOST_REFINEMENT)):
            yield step
            objective = step.objective(problem.ridge)
            if (slow(objective) and count >= planned) or stalled(objective):
                return

    def _contest(self, steps: Steps) -> Steps:
        """Yields the lowest step so far. Only an error checked in float64 replaces the best for good."""
        problem, lowest = self.problem, None
        for step in steps:
            lowest = problem.better(lowest or step, step)
            yield problem.better(self.best, lowest)
        if lowest is not None:
            self.latest = als.evaluate(self.X, lowest.W, lowest.H, problem.r1)
            self.best = problem.better(self.best, self.latest)
            yield self.best

    def _explore(self) -> Steps:
        budget, ridge, agreed = self.problem.budget, self.problem.ridge, 0
        plan = self._plan()
        for count in itertools.count(1):
            work, used, record = self.work, budget.used, self.best.objective(ridge)
            descent = next(plan)
            # A reheated fit that falls back into its own minimum says little about the others.
            independent = descent.start is not None or not self.problem.free_start
            steps, self.latest = self._descend(descent), self.best
            del descent
            yield from self._contest(steps)
            change = self.latest.objective(ridge) / record - 1
            agreed = 0 if change < -SAME_MINIMUM else agreed + (independent and change < SAME_MINIMUM)
            # Another descent would cost what this one did, and the polish needs the last fifth.
            if self.is_exact or 2 * budget.used - used > 0.8:
                return
            settled = agreed >= (2 if self.work > 0.1 * SEARCH_WORK else 4) or count == MOST_DESCENTS
            if not self.endless and (settled or 2 * self.work - work > SEARCH_WORK):
                return

    def _polish(self) -> Steps:
        if self.best.loss <= EXACT_LOSS and not self.endless:
            return iter(())
        window = lbfgs.WINDOW if self.X.is_dense else als.WINDOW
        steps = until_stalled(self._refine(self.best), self.problem, window)
        return self._contest(itertools.islice(steps, None if self.endless else MOST_POLISH))

    def _may_lose_to_svd(self) -> bool:
        """Compares with a sketched TSVD, allowing it three times what its last two passes gained."""
        if self.problem.ridge or self.X.has_gaps or self.best.loss <= EXACT_LOSS:
            return False
        rank = max(self.problem.starts.ranks)
        rough, finer = (
            np.sum(sketch(self.X, rank, passes, np.random.default_rng(0), np.float32).sigma ** 2)
            for passes in (2, 4)
        )
        return bool(self.best.loss > 1 - finer - 3 * abs(finer - rough) - 1e-5)

    def steps(self) -> Steps:
        problem, starts = self.problem, self.problem.starts
        optimal = problem.free_start and min(starts.ranks) == 1 and not (problem.ridge or self.X.has_gaps)
        if not (problem.resumed or optimal or self.is_exact):
            yield from self._explore()
        yield from self._polish()
        if not optimal and self._may_lose_to_svd():
            start = starts.embedded(truncated_svd(self.X, max(starts.ranks), starts.rng))
            truncated = als.evaluate(self.X, *start, problem.r1)
            if truncated.loss < self.best.loss:
                self.best = truncated
                yield truncated
                yield from self._polish()


def auto(problem: Problem, start: Step) -> Steps:
    if problem.X.has_gaps and not (problem.ridge or problem.resumed):
        return holdout.validated(problem, start)
    return Search(problem, start).steps()
