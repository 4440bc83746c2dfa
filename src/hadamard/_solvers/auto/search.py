"""Follows the plan, keeps the lowest step, and decides when enough has been done."""

import itertools
import math
from collections.abc import Generator

from hadamard._objectives.base import Step, Surrogate
from hadamard._solvers import als, lbfgs, ridge_path, tuning
from hadamard._solvers.auto import plan
from hadamard._solvers.auto.descents import MOST_OVERTIME, Walker
from hadamard._solvers.auto.plan import Descent, Plan
from hadamard._solvers.history import Stage
from hadamard._solvers.problem import EXACT_LOSS, Problem, Stall, Steps, lower
from hadamard._solvers.starts.choice import automatic, is_an_svd
from hadamard._storage.sketches import Sketches
from hadamard._support.types import Ranks

# A fit whose error falls more slowly than this a step has converged: 1000 more would gain at most 4%.
CONVERGED_FALL = 4e-5
MOST_DESCENTS = 60
AGREEMENTS = 4
# Splits whose trials end within this ratio of the lowest loss take turns in the later descents.
CONTENDER = 1.03
# A split whose trial ends this many times above the SVD's loss will not catch up.
HOPELESS = 4.0
# Starting and finishing cost about this many steps on the whole matrix.
OVERHEAD_STEPS, START_STEPS = 10, 6
# With fewer iterations than this, there is no room to lift a coarse fit.
FEWEST_TO_COARSEN = 20


class Search:
    def __init__(self, problem: Problem, start: Step) -> None:
        self.problem, self.objective, self.start, self.best = problem, problem.objective, start, start
        self.endless = problem.tol == 0 and problem.budget.is_limited
        self.budget, self.allowance = problem.budget, 0.0
        self.fine = self.walker = Walker(self.objective, problem.ridge, problem.budget)
        self.surrogate: Surrogate | None = None
        self.sketches = problem.sketches  # of the walker's matrix
        self.leaders: dict[Ranks, Step] = {}  # of each split, on the walker's matrix

    def _is_exact(self, step: Step) -> bool:
        # Rounding to float32 puts an exact product about 3e-8 away from the model.
        return step.loss <= (1e-14 if self.walker.objective.X.dtype == "float32" else 1e-20)

    def _lifted(self, step: Step) -> Step:
        return self.surrogate.lift(step) if self.surrogate else step

    def _starting_step(self, descent: Descent) -> Step:
        ranks = descent.ranks
        if descent.start is None and ranks in self.leaders:
            return self.leaders[ranks]
        unused = descent.start is automatic and self.start.W.ranks == ranks and ranks not in self.leaders
        if descent.start is None or unused:
            W, H = self.start.W, self.start.H
            W, H = self.surrogate.restrict(W, H) if self.surrogate else (W, H)
        else:
            W, H = descent.start(self.sketches, ranks)
            self.budget.work += START_STEPS * self.walker.objective.step_work(ranks)
        # The first step is taken whatever it gives, so the start's own loss is not needed.
        return Step(W, H, math.inf, 0.0)

    def _contest(
        self, stage: Stage, steps: Steps, walker: Walker, lift: bool
    ) -> Generator[Step, None, Step | None]:
        """Yields the lowest step so far, and returns its own lowest. That is checked in float64."""
        lowest, problem = None, self.problem
        problem.journal.begin(stage)
        for step in steps:
            lowest = lower(lowest or step, step, walker.ridge)
            problem.journal.last = self._lifted(lowest) if lift else lowest
            yield problem.better(self.best, problem.journal.last)
        if lowest is None or not math.isfinite(lowest.loss):
            return None
        if not walker.objective.has_gradient:  # whose loss is sound as it is
            lowest = walker.objective.evaluate(lowest.W, lowest.H)
        self.best = problem.better(self.best, self._lifted(lowest) if lift else lowest)
        yield self.best
        return lowest

    def _descend(
        self, descent: Descent, share: float, overtime: bool, is_trial: bool = False
    ) -> Generator[Step, None, float]:
        """Returns the objective at its end."""
        rate = max(self.problem.effort.still_falling, 4e-4) if overtime else 2e-2
        steps = self.walker.descend(descent, self._starting_step(descent), share, rate)
        method = "+".join(["als"] * bool(descent.sweeps) + ["lbfgs"] * bool(descent.gradients))
        start = getattr(descent.start, "func", descent.start)
        origin = (
            start.__name__.strip("_") if start else "previous" if descent.ranks in self.leaders else "given"
        )
        matrix = self.surrogate.name if self.surrogate else "whole"
        stage = Stage(
            "trial" if is_trial else "descent", origin, descent.ranks, matrix, method, descent.ridge
        )
        end = yield from self._contest(stage, steps, self.walker, lift=True)
        if end is None:
            return math.inf
        self.leaders[descent.ranks] = lower(self.leaders.get(descent.ranks, end), end, self.walker.ridge)
        return end.objective(self.walker.ridge)

    def _try_splits(self, planner: Plan, splits: list[Ranks]) -> Generator[Step, None, list[Ranks]]:
        """Returns those still in the running, best first. Once a factor more does harm, so will the next."""
        costs = [planner.objective.step_work(ranks) for ranks in splits]
        ends: dict[Ranks, float] = {}
        for ranks, cost in zip(splits, costs, strict=True):
            trial = planner.trial(ranks, plan.TRIAL_SHARE * self.allowance * cost / sum(costs))
            ends[ranks] = yield from self._descend(trial, 0.3 / len(splits), overtime=False, is_trial=True)
            if ends[ranks] > CONTENDER * min(ends.values()) or self._is_solved:
                break
        bar = min(CONTENDER * min(ends.values()), HOPELESS * self.start.objective(self.problem.ridge))
        return sorted((ranks for ranks in ends if ends[ranks] <= bar), key=ends.__getitem__)[:2]

    @property
    def _is_solved(self) -> bool:
        return any(map(self._is_exact, self.leaders.values()))

    def _follow(self, planner: Plan, firsts: list[Descent], limit: float, agreements: float) -> Steps:
        """Descents until the work reaches `limit`, or so many have ended as low as the lowest."""
        budget, share = self.problem.budget, max(planner.share, 0.65)
        later = itertools.chain.from_iterable(zip(*map(planner.later, firsts), strict=True))
        record, agreed, close = math.inf, 0, self.problem.effort.same_minimum
        for count, descent in enumerate(itertools.chain(firsts, later)):
            spent = (
                self.budget.work + 0.8 * planner.work_of(descent) > limit or not self.problem.effort.persists
            )
            if count and not self.endless and (spent or agreed >= agreements or count >= MOST_DESCENTS):
                return
            used = budget.used
            end = yield from self._descend(
                descent, max(0.1, (share - used) / max(1 - used, 1e-9)), not planner.is_merged
            )
            # A reheated fit that falls back into its own minimum says little about the others.
            independent = descent.start is not None or not self.problem.free_start
            agrees = independent and end < (1 + close) * record
            agreed, record = 0 if end < (1 - close) * record else agreed + agrees, min(record, end)
            # Another descent would take as much of the user's budget, and the polish needs the last fifth.
            if self._is_solved or 2 * budget.used - used > 0.8:
                return

    def _explore(self, splits: list[Ranks]) -> Steps:
        problem, budget, chosen = self.problem, self.problem.budget, splits
        if budget.max_iter >= FEWEST_TO_COARSEN and (
            found := self.objective.surrogate(problem.sketches, splits[0])
        ):
            self.surrogate, self.walker = (
                found,
                Walker(found.objective, found.ridge_for(problem.ridge), budget),
            )
            self.sketches = Sketches(
                found.objective.X, self.sketches.size, self.sketches.rng, self.sketches.precision
            )
        planner = Plan(problem, self.walker.objective, self.sketches)
        limit = self.budget.work + planner.share * (self.allowance - self.budget.work)
        if problem.chooses_split and problem.free_start:
            chosen = yield from self._try_splits(planner, splits)
        seconds = limit - self.budget.work
        if chosen and not self._is_solved:
            yield from self._follow(
                planner, [planner.first(ranks, seconds) for ranks in chosen], limit, AGREEMENTS
            )
        persists = problem.effort.persists and problem.free_start and not planner.is_merged
        if (
            persists
            and not self._is_solved
            and budget.used < 0.4
            and self.budget.work < problem.effort.plenty
        ):
            hopeful = [planner.first(ranks, seconds) for ranks in splits if plan.may_be_exact(problem, ranks)]
            if hopeful:
                yield from self._follow(planner, hopeful, problem.effort.plenty, math.inf)

    def _polishing_steps(self, start: Step, lifted: bool) -> Steps:
        """Until the tolerance says so, or with none given, until the allowance is spent and the fall slow."""
        problem, fine, by_gradient = self.problem, self.fine, self.objective.has_gradient
        if lifted and not by_gradient:  # the dropped rows start from zero
            step = fine.sweeps(start, repeats=2)
            for _ in range(2):
                yield (
                    start := step(
                        max(problem.ridge, 1e-3 * problem.sketches.sigma[-1] * problem.sketches.residual)
                    )
                )
        step = fine.best_steps(start)
        stalled = Stall(
            problem.tol,
            lbfgs.WINDOW if by_gradient else als.WINDOW,
            default=problem.effort.still_falling / 30,
        )
        window = min(
            fine.falls_fast(0).window,
            problem.effort.fewest_gradients // 10 if by_gradient else problem.effort.fewest_sweeps // 6,
        )
        # At large ranks a step is dear, and must earn more.
        is_dear = self.objective.solves_are_dear(start.W.ranks)
        slowed = Stall(None, window, default=problem.effort.still_falling * (4 if is_dear else 1))
        settled = Stall(problem.tol, window, default=CONVERGED_FALL)
        for _ in itertools.count() if self.endless else range(MOST_OVERTIME):
            yield (start := step(problem.ridge))
            objective = start.objective(problem.ridge)
            is_slow = slowed(objective) and problem.tol is None and self.budget.work >= self.allowance
            problem.ran_out = not ((has_stalled := stalled(objective)) | settled(objective))
            if has_stalled or is_slow:
                return

    def _polish(self, start: Step, lifted: bool = False) -> Steps:
        if start.loss > EXACT_LOSS or self.endless:
            method = "lbfgs" if self.objective.has_gradient else "als"
            stage = Stage("polish", "previous", start.W.ranks, "whole", method, self.problem.ridge)
            yield from self._contest(stage, self._polishing_steps(start, lifted), self.fine, lift=False)

    def steps(self) -> Steps:
        problem, objective = self.problem, self.objective
        svd_is_optimal = problem.free_start and objective.is_solved_by_svd and not problem.ridge
        # With weights, the SVD is only a start for its own split.
        rivals = (
            problem.splits[1:] if objective.is_solved_by_svd or not problem.free_start else problem.splits
        )
        splits = rivals if problem.chooses_split else problem.splits
        is_solved = svd_is_optimal and is_an_svd(splits[0])
        is_exact = self._is_exact(self.start)
        if not self.endless and (is_solved or (svd_is_optimal and problem.chooses_split and is_exact)):
            yield self.start
            return
        self.allowance = plan.allowance(problem)
        self.budget.work += OVERHEAD_STEPS * objective.step_work(splits[0])
        if not (problem.resumed or is_exact or is_solved):
            yield from self._explore(splits)
        leader = min(self.leaders.values(), key=lambda step: step.objective(self.walker.ridge), default=None)
        leader, lifted = self._lifted(leader) if leader else self.start, self.surrogate is not None
        self.surrogate, self.walker, self.sketches, self.leaders = None, self.fine, problem.sketches, {}
        if not (problem.chooses_split or lifted):
            leader = self.best
        if not problem.chooses_split or leader.loss < HOPELESS * self.start.loss:
            yield from self._polish(leader, lifted)
        if problem.ridge and self.best is self.start and leader is not self.start:  # an SVD, not yet shrunk
            yield from self._polish(self.start)
        if not problem.chooses_split and self.best.loss > EXACT_LOSS:
            before, self.best = self.best, problem.svd.applied(self.best)
            if self.best is not before:
                yield self.best
                yield from self._polish(self.best)


def auto(problem: Problem, start: Step) -> Steps:
    if problem.objective.dials:
        return tuning.tuned(problem, start)
    if (
        problem.objective.predicts
        and (problem.chooses_split or problem.chooses_ridge)
        and not problem.resumed
    ):
        return ridge_path.validated(problem, start)
    return Search(problem, start).steps()
