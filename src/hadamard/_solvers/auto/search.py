"""Follows the plan, keeps the lowest step, and decides when enough has been done."""

import itertools
import math
from collections.abc import Generator, Iterable, Iterator

from hadamard._objectives.base import Objective, Step, Surrogate
from hadamard._solvers import als, lbfgs, ridge_path, tuning
from hadamard._solvers.auto.descents import Walker
from hadamard._solvers.auto.plan import Descent, Plan, hoped_loss
from hadamard._solvers.history import Stage
from hadamard._solvers.problem import EXACT_LOSS, Problem, Stall, Steps, lower
from hadamard._solvers.starts.choice import automatic, is_an_svd
from hadamard._storage.sketches import Sketches
from hadamard._support import constants
from hadamard._support.types import Ranks


def _is_exact(step: Step, objective: Objective) -> bool:
    return step.loss <= constants.SOLVED_LOSS[objective.X.dtype.itemsize]


class Search:
    """The descents, on a surrogate for the objective if it has one."""

    def __init__(self, problem: Problem, start: Step, ranks: Ranks) -> None:
        self.problem, self.budget, self.start, self.best = problem, problem.budget, start, start
        objective, ridge, self.sketches = problem.objective, problem.ridge, problem.sketches
        self.surrogate: Surrogate | None = None
        if self.budget.max_iter >= constants.FEWEST_TO_COARSEN:
            self.surrogate = objective.surrogate(self.sketches, ranks, ridge)
        if self.surrogate:
            objective, ridge = self.surrogate.objective, self.surrogate.ridge_for(ridge)
            self.sketches = Sketches(objective.X, sum(ranks), self.sketches.rng, self.sketches.precision)
        self.walker, self.plan = (
            Walker(objective, ridge, self.budget),
            Plan(problem, self.surrogate, self.sketches),
        )
        self.allowance = self.plan.allowance(ranks)
        self.leaders: dict[Ranks, Step] = {}  # the lowest of each split, on the walker's matrix

    @property
    def _is_solved(self) -> bool:
        return any(_is_exact(leader, self.walker.objective) for leader in self.leaders.values())

    def _starting_step(self, descent: Descent) -> Step:
        ranks, is_first = descent.ranks, descent.ranks not in self.leaders
        if descent.start is None and not is_first:
            W, H = self.leaders[ranks][:2]
        elif descent.start is None or (
            descent.start is automatic and is_first and self.start.W.ranks == ranks
        ):
            W, H = self.surrogate.restrict(*self.start[:2]) if self.surrogate else self.start[:2]
        else:
            W, H = descent.start(self.sketches, ranks)
            self.budget.work += constants.START_STEPS * self.walker.objective.step_work(ranks)
        # The first step is taken whatever it gives, so the start's own loss is not needed.
        return Step(W, H, math.inf, 0.0)

    def _shown(self, step: Step) -> Step:
        """Records a step of the walker's, and returns the best fit of the problem itself."""
        surrogate, journal = self.surrogate, self.problem.journal
        lifts = surrogate is not None and surrogate.lifts_each_step
        journal.last = surrogate.lift(step) if surrogate and lifts else step
        return self.best if surrogate and not lifts else self.problem.better(self.best, journal.last)

    def _descend(self, purpose: str, descent: Descent, share: float) -> Generator[Step, None, float]:
        """Yields the best so far, and returns the objective at its own end."""
        walker, effort, ranks, lowest = self.walker, self.problem.effort, descent.ranks, None
        start = descent.start.__name__.strip("_") if descent.start else "given"
        start = "previous" if not descent.start and ranks in self.leaders else start
        method = "+".join(["als"] * bool(descent.sweeps) + ["lbfgs"] * bool(descent.gradients))
        matrix = self.surrogate.name if self.surrogate else "whole"
        self.problem.journal.begin(Stage(purpose, start, ranks, matrix, method, descent.ridge))
        slowed = walker.slower_than(
            max(effort.still_falling, constants.OVERTIME_FALL), constants.OVERTIME_WINDOW
        )
        # A merged matrix has other minima than the whole, so it is not followed to the end.
        is_brief = purpose == "trial" or self.plan.is_merged
        for step in walker.descend(
            descent, self._starting_step(descent), share, None if is_brief else slowed
        ):
            lowest = lower(lowest or step, step, walker.ridge)
            yield self._shown(lowest)
            if _is_exact(lowest, walker.objective):
                break
        if lowest is None or not math.isfinite(lowest.loss):
            return math.inf
        lowest = walker.checked(lowest)
        self.leaders[ranks] = lower(self.leaders.get(ranks, lowest), lowest, walker.ridge)
        self.best = self._shown(lowest)
        yield self.best
        return lowest.objective(walker.ridge)

    def _try_splits(self, splits: list[Ranks]) -> Generator[Step, None, list[Ranks]]:
        """Returns those still in the running, best first. Once a factor more does harm, so will the next."""
        costs, ends = [self.walker.objective.step_work(ranks) for ranks in splits], dict[Ranks, float]()
        for ranks, cost in zip(splits, costs, strict=True):
            trial = self.plan.trial(ranks, constants.TRIAL_SHARE * self.allowance * cost / sum(costs))
            ends[ranks] = yield from self._descend("trial", trial, constants.TRIAL_SHARE / len(splits))
            if ends[ranks] > constants.CONTENDER * min(ends.values()) or self._is_solved:
                break
        svd = self.start.objective(self.problem.ridge)
        bar = min(constants.CONTENDER * min(ends.values()), constants.HOPELESS * svd)
        return sorted((ranks for ranks in ends if ends[ranks] <= bar), key=ends.__getitem__)[:2]

    def _follow(self, descents: Iterable[Descent], limit: float, patience: float) -> Steps:
        """Until the work reaches `limit`, or so many descents in a row have gained nothing."""
        budget, record, idle = self.budget, math.inf, 0
        for count, descent in enumerate(descents):
            is_spent = (
                budget.work + constants.FITTING_SHARE * self.plan.work_of(descent) > limit or idle >= patience
            )
            if self._is_solved or (count and is_spent and not self.problem.is_endless):
                return
            used = budget.used
            end = yield from self._descend("descent", descent, (self.plan.share - used) / (1 - used))
            idle, record = 0 if end < (1 - constants.LEAST_GAIN) * record else idle + 1, min(record, end)
            if 2 * budget.used - used >= self.plan.share:  # another would take as much again
                return

    def _narrowing(self, firsts: list[Descent]) -> Iterator[Descent]:
        """After one descent each, only the leading split goes on: annealing again gains more than a rival."""
        yield from firsts
        ends = {ranks: step.objective(self.walker.ridge) for ranks, step in self.leaders.items()}
        if firsts:
            leading = min(firsts, key=lambda first: ends.get(first.ranks, math.inf))
            yield from self.plan.later(leading, self.problem.objective.X.signed)

    def _restarts(self, splits: list[Ranks]) -> Iterator[Descent]:
        """While the spectrum of X promises a far better fit than any that was found."""
        hopes = {ranks: hoped_loss(self.problem, ranks) for ranks in splits if not self._is_solved}
        firsts = [self.plan.first(ranks, math.inf) for ranks, hope in hopes.items() if hope < math.inf]
        for descent in itertools.islice(self.plan.in_turn(firsts, is_rugged=True), constants.MOST_RESTARTS):
            lowest = min((step.loss for step in self.leaders.values()), default=math.inf)
            if lowest < hopes[descent.ranks] or self.budget.used > self.plan.share / 2:
                return
            yield descent

    def steps(self, splits: list[Ranks]) -> Generator[Step, None, Step]:
        """Returns the lowest end, as a fit of the problem itself."""
        problem, budget, plan, chosen = self.problem, self.budget, self.plan, splits
        budget.work += constants.OVERHEAD_STEPS * problem.objective.step_work(splits[0])
        limit = budget.work + plan.share * (self.allowance - budget.work)
        if problem.chooses_split and problem.free_start:
            chosen = yield from self._try_splits(splits)
        firsts = [plan.first(ranks, limit - budget.work) for ranks in chosen]
        yield from self._follow(self._narrowing(firsts), limit, problem.effort.patience)
        if problem.effort.patience and problem.free_start and not plan.is_merged:
            yield from self._follow(self._restarts(splits), problem.effort.plenty, math.inf)
        if not self.leaders:
            return self.start
        leader = min(self.leaders.values(), key=lambda step: step.objective(self.walker.ridge))
        return self.surrogate.lift(leader) if self.surrogate else leader


def _polished(problem: Problem, at: Step, best: Step, allowance: float) -> Generator[Step, None, Step]:
    """Until the tolerance says so, or with none given, until the allowance is spent and the fall slow."""
    objective, effort, ridge, budget = problem.objective, problem.effort, problem.ridge, problem.budget
    if at.loss <= EXACT_LOSS and not problem.is_endless:
        return problem.better(best, at)
    method, window = ("lbfgs", lbfgs.WINDOW) if objective.has_gradient else ("als", als.WINDOW)
    problem.journal.begin(Stage("polish", "previous", at.W.ranks, "whole", method, ridge))
    walker = Walker(objective, ridge, budget)
    step, stalled = (
        walker.best_steps(at),
        Stall(problem.tol, window, effort.still_falling / constants.POLISH_DEPTH),
    )
    slowed = walker.slower_than(effort.still_falling, effort.window)
    settled = walker.slower_than(constants.CONVERGED_FALL, effort.window, problem.tol)
    for _ in itertools.count() if problem.is_endless else range(constants.MOST_OVERTIME):
        problem.journal.last = at = step(ridge)
        yield problem.better(best, at)
        value = at.objective(ridge)
        is_spent = slowed(value) and problem.tol is None and budget.work >= allowance
        problem.ran_out = not ((has_stalled := stalled(value)) | settled(value))
        if has_stalled or is_spent:
            break
    yield (best := problem.better(best, walker.checked(at)))
    return best


def _searched(problem: Problem, start: Step) -> Steps:
    objective, chooses = problem.objective, problem.chooses_split
    # With weights, the SVD is only a start for its own split.
    splits = (
        problem.splits[1:]
        if chooses and (objective.is_solved_by_svd or not problem.free_start)
        else problem.splits
    )
    is_exact = _is_exact(start, objective)
    svd_is_optimal = problem.free_start and objective.is_solved_by_svd and not problem.ridge
    is_solved = svd_is_optimal and (is_an_svd(splits[0]) or (chooses and is_exact))
    if is_solved and not problem.is_endless:
        yield start
        return
    if problem.resumed or is_exact or is_solved:
        best = leader = start
        allowance = Plan(problem, None, problem.sketches).allowance(splits[0])
    else:
        search = Search(problem, start, splits[0])
        leader = yield from search.steps(splits)
        # The leader's own loss, from float32 steps, may be a little low, and must not bar its polished form.
        is_beaten = search.best.objective(problem.ridge) < (1 - constants.LEAST_GAIN) * leader.objective(
            problem.ridge
        )
        best, allowance = search.best if is_beaten else start, search.allowance
        del search  # and with it the surrogate's matrix
    if not chooses or leader.loss < constants.HOPELESS * start.loss:
        best = yield from _polished(problem, leader, best, allowance)
    # What the search did not beat may still improve: the start itself, or the SVD that the model contains.
    rival = best if chooses else problem.svd.applied(best)
    if rival is not best or (best is start and leader is not start and (problem.ridge or not chooses)):
        yield rival
        yield from _polished(problem, rival, rival, allowance)


def auto(problem: Problem, start: Step) -> Steps:
    if problem.objective.dials:
        return tuning.tuned(problem, start)
    if (
        problem.objective.predicts
        and (problem.chooses_split or problem.chooses_ridge)
        and not problem.resumed
    ):
        return ridge_path.validated(problem, start)
    return _searched(problem, start)
