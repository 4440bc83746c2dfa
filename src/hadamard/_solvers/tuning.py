"""The default method for an objective with dials: held-out entries choose them and the split."""

import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from hadamard._objectives.base import Objective, Regimen, Step
from hadamard._solvers.als import Sweeper
from hadamard._solvers.history import Stage
from hadamard._solvers.holdout import Contest, Holding
from hadamard._solvers.momentum import papers_settings
from hadamard._solvers.problem import Choice, Problem, Stall, Steps
from hadamard._solvers.starts import choice
from hadamard._storage.sketches import Sketches
from hadamard._support.constants import Effort
from hadamard._support.types import Ranks

HELD_OUT = 0.15
# Short runs gain from extrapolating sooner than ALS does by default: 5% of perplexity after ten sweeps.
MOMENTUM = papers_settings(0.6)
# A dial is turned by this ratio, at most so many times in one direction. Each further round halves the turn.
TURN, MOST_TURNS, MOST_ROUNDS = 1.8, 5, 3
# The dials are set on the most elaborate split for which one round takes at most this share of the allowance.
DIAL_SHARE, TRIALS_A_ROUND = 0.2, 7
FINER_SHARE = 0.12  # within which further rounds must end
# A small problem may take this many times what the effort grants one under the squared loss.
SMALL_ALLOWANCE = 5
# The share of the user's limits after which nothing more is tried.
SEARCH_SHARE = 0.5
WINDOW = 10

Dials = dict[str, float]


def regimen_for(objective: Objective, size: int, effort: Effort) -> Regimen:
    allowance, *sweeps = objective.regimen(size)
    allowance = max(effort.breadth * allowance, SMALL_ALLOWANCE * min(effort.least, 1))
    return Regimen(allowance, *(math.ceil(effort.depth * count) for count in sweeps))


class _Trial(NamedTuple):
    dials: Dials
    sweeper: Sweeper


class _Search:
    """Each method yields the step to return if the fit must stop there."""

    def __init__(self, problem: Problem, start: Step, regimen: Regimen) -> None:
        self.problem, self.start, self.regimen, self.whole = problem, start, regimen, problem.objective
        self.training, self.judge = self.whole.held_out(Holding.drawn(HELD_OUT, problem.sketches.rng))
        self.leader: _Trial | None = None

    @property
    def is_hurried(self) -> bool:
        return self.problem.budget.used > SEARCH_SHARE

    def _lead(self, trial: _Trial) -> None:
        self.leader, self.problem.ridge = trial, trial.dials["ridge"]
        self.problem.choice = Choice(trial.dials, trial.sweeper.kept, self.judge)

    def _run(
        self, trial: _Trial, count: int, start: str, contest: Contest[_Trial]
    ) -> Generator[Step, None, bool]:
        """Returns whether it took the lead in the contest."""
        ranks, ridge = trial.sweeper.kept.W.ranks, trial.dials["ridge"]
        stage = Stage("trial", start, ranks, "training", "als", ridge)
        for step in self.problem.journal.follow(stage, trial.sweeper.follow([ridge] * count)):
            self.problem.budget.work += self.training.sweep_work(ranks)
            yield self.leader.sweeper.kept if self.leader else step
            if self.is_hurried:
                break
        return contest.offer(trial, self.judge.loss(step.W, step.H))

    def try_split(self, ranks: Ranks, dials: Dials, contest: Contest[_Trial]) -> Generator[Step, None, bool]:
        objective, is_given = (
            self.training.dialled(dials),
            not self.problem.free_start and self.start.W.ranks == ranks,
        )
        sketches = Sketches(objective.X, sum(ranks), self.problem.sketches.rng, np.float32)
        W, H = (self.start.W, self.start.H) if is_given else choice.for_trial(objective, sketches, ranks)
        trial = _Trial(dials, Sweeper(objective, Step(W, H, math.inf), np.float32, MOMENTUM))
        if leads := (
            yield from self._run(trial, self.regimen.trial, "given" if is_given else "automatic", contest)
        ):
            self._lead(trial)
        return leads

    def turn(self, names: list[str], ratio: float) -> Steps:
        """Turns these dials together. All trials branch from one fit, so that all have had as many sweeps."""
        base, contest = self.leader, Contest[_Trial]()
        assert base is not None
        for powers in [0], range(1, MOST_TURNS + 1), range(-1, -MOST_TURNS - 1, -1):
            for power in powers:
                dials = base.dials | {name: base.dials[name] * ratio**power for name in names}
                trial = _Trial(dials, base.sweeper.branch(self.training.dialled(dials)))
                if self.is_hurried or not (
                    yield from self._run(trial, self.regimen.dial, "previous", contest)
                ):
                    break
                self._lead(trial)
            if self.leader.dials != base.dials:  # type: ignore[union-attr]
                return

    def set_dials(self, ranks: Ranks, dials: Dials, free: list[str]) -> Steps:
        regimen, budget = self.regimen, self.problem.budget
        yield from self.try_split(ranks, dials, Contest())
        # The ridge and the other dials tend to rise together.
        directions = [["ridge"], free] if "ridge" in free and len(free) > 1 else [free]
        for turn in range(MOST_ROUNDS):
            before = budget.work
            for names in directions:
                yield from self.turn(names, TURN ** (0.5**turn))
            if 2 * budget.work - before > FINER_SHARE * regimen.allowance:
                return

    def steps(self, dials: Dials, free: list[str]) -> Steps:
        problem, regimen = self.problem, self.regimen
        splits = problem.splits if problem.free_start else problem.splits[-1:]
        cheap = DIAL_SHARE * regimen.allowance / (regimen.trial + TRIALS_A_ROUND * regimen.dial)
        pilot = max(0, sum(self.training.sweep_work(ranks) <= cheap for ranks in splits) - 1)
        if free:
            yield from self.set_dials(splits[pilot], dials, free)
        if len(splits) == 1 and self.leader:
            return
        # From the pilot towards more factors while that helps, or else towards fewer.
        dials, contest = self.leader.dials if self.leader else dials, Contest[_Trial]()
        for ladder in splits[pilot:], splits[:pilot][::-1]:
            for ranks in ladder:
                if (self.leader and self.is_hurried) or not (
                    yield from self.try_split(ranks, dials, contest)
                ):
                    break
            if contest.is_empty or contest.winner.sweeper.kept.W.ranks != splits[pilot]:
                return


def _final(problem: Problem, start: Step, least: int, regimen: Regimen) -> Steps:
    objective, ranks = problem.objective, start.W.ranks
    affordable = (regimen.allowance - problem.budget.work) / objective.sweep_work(ranks)
    count = max(least, min(int(affordable), regimen.longest_final))
    # A tolerance of the user's replaces the allowance.
    ridges = itertools.repeat(problem.ridge) if problem.tol is not None else [problem.ridge] * count
    stalled = Stall(problem.tol, WINDOW, problem.effort.still_falling / 5)
    sweeper = Sweeper(objective, start._replace(loss=math.inf), np.float32, MOMENTUM)
    for step in sweeper.follow(ridges):
        yield step
        if stalled(step.objective(problem.ridge)):
            return
    problem.ran_out = True


def tuned(problem: Problem, start: Step) -> Steps:
    objective = problem.objective
    regimen, dials = regimen_for(objective, sum(problem.splits[0]), problem.effort), objective.dials
    free = [
        name
        for name in dials
        if (problem.chooses_ridge if name == "ridge" else name not in problem.fixed_dials)
    ]
    dials["ridge"] = problem.ridge = dials["ridge"] if problem.chooses_ridge else problem.ridge
    least, origin = regimen.trial + regimen.final, "automatic" if problem.free_start else "given"
    has_room = problem.budget.max_iter * SEARCH_SHARE >= regimen.trial + 2 * regimen.dial
    if has_room and not problem.resumed and (free or problem.chooses_split or objective.reports_score):
        yield from _Search(problem, start, regimen).steps(dials, free)
        assert problem.choice is not None
        problem.objective, start = objective.dialled(problem.choice.dials), problem.choice.step
        least, origin = regimen.final, "previous"
    elif problem.chooses_split and problem.free_start:
        start = Step(*choice.for_trial(objective, problem.sketches, problem.splits[-1]), math.inf)
    problem.journal.begin(Stage("polish", origin, start.W.ranks, "whole", "als", problem.ridge))
    yield from _final(problem, start, least, regimen)
