"""Choosing the ridge and the split on held-out entries, by fits along a path of falling ridges."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hadamard._objectives.base import Objective, Step
from hadamard._solvers import als
from hadamard._solvers.annealing import FallingRidge
from hadamard._solvers.history import Stage
from hadamard._solvers.holdout import Contest, Holding
from hadamard._solvers.problem import Problem, Stall, Steps, until_stalled
from hadamard._solvers.starts import choice
from hadamard._storage.sketches import Sketches
from hadamard._support.types import Ranks

HELD_OUT = 0.1
LEVELS, LEVEL_RATIO = 30, 0.6
# A level ends when its objective falls more slowly than this, per sweep.
LEVEL_TOLERANCE = 3e-4
LEVEL_SWEEPS = 25
# The path ends after this many levels in a row that predict no better, by this share, than the best.
PATIENCE, LEVEL_MARGIN = 3, 1e-3
MOST_PATHS = 8
# Paths whose scores are this close found equally good minima, and so many of those end the search.
SAME_SCORE, AGREEMENTS = 0.02, 3
# Nominal seconds for further paths, as a multiple of what the effort grants a small problem.
PATH_WORK, MOST_PATH_WORK = 6, 5.0
# The highest ridges take any start to the same minimum, so later paths begin further down.
SKIPPED_LEVELS = (0, 6, 10, 3)


class Reading(NamedTuple):
    """One sweep along a path."""

    step: Step  # with the loss on the training entries
    ridge: float
    held_out_loss: float
    ends_level: bool
    path: int = 0


class Paths:
    """Fits of one objective's training part, scored on the rest."""

    def __init__(self, objective: Objective, fraction: float, rng: np.random.Generator) -> None:
        self.training, held_out = objective.held_out(Holding.drawn(fraction, rng))
        assert isinstance(held_out, Objective)  # the same loss, on other entries
        self.held_out = held_out
        self.rng = rng

    def _follow(self, start: Step, ridges: Iterable[float], patience: float) -> Iterator[Reading]:
        """Fits under each ridge in turn, each fit going on from the last."""
        sweeper = als.Sweeper(self.training, self.training.evaluate(start.W, start.H), np.float32)
        levels = Contest[float](LEVEL_MARGIN, patience)
        for ridge in ridges:
            stalled = Stall(LEVEL_TOLERANCE, 3)
            for count in range(1, LEVEL_SWEEPS + 1):
                step = sweeper.sweep(ridge)
                ends = stalled(step.objective(ridge)) or count == LEVEL_SWEEPS
                yield (reading := Reading(step, ridge, self.held_out.loss(step.W, step.H), ends))
                if ends:
                    break
            levels.offer(ridge, reading.held_out_loss)
            if levels.is_over:
                return

    def readings(
        self, ranks: Ranks, given: Step | None, wanted: list[float] | None, work: float
    ) -> Iterator[Reading]:
        """Paths from several starts, while there is work to spare and they keep ending differently.

        If some ridges are wanted, each path passes through them all, and through higher ones that lead there.
        """
        sketches = Sketches(self.training.X, sum(ranks), self.rng, np.float32)
        ridges = [*FallingRidge(sketches.ridge_scale, LEVEL_RATIO ** (1 - LEVELS)).levels(LEVELS), 0.0]
        if wanted:
            ridges = sorted({*wanted, *(ridge for ridge in ridges[:12] if ridge > min(wanted))}, reverse=True)
        spent, record, agreed = 0.0, math.inf, 0
        for path in range(1 if given or choice.is_an_svd(ranks) else MOST_PATHS):
            sides = (
                choice.named(sketches, ranks, "random")
                if path
                else given or choice.automatic(sketches, ranks)
            )
            skipped, lowest, before = (
                0 if wanted else SKIPPED_LEVELS[path % len(SKIPPED_LEVELS)],
                math.inf,
                spent,
            )
            for reading in self._follow(
                Step(sides[0], sides[1], math.inf), ridges[skipped:], math.inf if wanted else PATIENCE
            ):
                lowest, spent = min(lowest, reading.held_out_loss), spent + self.training.sweep_work(ranks)
                yield reading._replace(path=path)
            agreed = (
                0 if lowest < (1 - SAME_SCORE) * record else agreed + (lowest < (1 + SAME_SCORE) * record)
            )
            record = min(record, lowest)
            if (
                agreed == AGREEMENTS
                or record < 1e-10 * self.held_out.X.norm_squared
                or 2 * spent - before > work
            ):
                return


def _search(problem: Problem, start: Step) -> Iterator[Step]:
    """Yields the step that predicts best so far, and keeps problem.ridge at its ridge."""
    paths, budget = Paths(problem.objective, HELD_OUT, problem.sketches.rng), problem.budget
    wanted = None if problem.chooses_ridge else [problem.ridge]
    work, best = min(PATH_WORK * problem.effort.least, MOST_PATH_WORK), Contest[Reading]()
    for count, ranks in enumerate(problem.splits, 1):
        # Our own start has seen the held-out entries, so it is made again without them.
        given = start if not problem.free_start and start.W.ranks == ranks else None
        path = None
        for reading in paths.readings(ranks, given, wanted, work):
            if reading.path != path:
                path, origin = reading.path, "given" if given else "random" if reading.path else "automatic"
                problem.journal.begin(Stage("trial", origin, ranks, "training", "als", reading.ridge))
            problem.journal.last = reading.step
            if not wanted or reading.ridge in wanted:
                best.offer(reading, reading.held_out_loss)
            leader = reading if best.is_empty else best.winner
            problem.ridge = problem.ridge if wanted else leader.ridge
            budget.work += paths.training.sweep_work(ranks)
            yield leader.step._replace(loss=leader.step.loss + leader.held_out_loss)
            if budget.used > 0.8 * count / len(problem.splits):
                break


def validated(problem: Problem, start: Step) -> Steps:
    """Lowers each split's ridge while that helps on held-out entries, then fits all with the best."""
    for chosen in _search(problem, start):
        yield chosen
    problem.journal.begin(Stage("polish", "previous", chosen.W.ranks, "whole", "als", problem.ridge))
    sweeper = als.Sweeper(problem.objective, problem.objective.evaluate(chosen.W, chosen.H), np.float32)
    steps = itertools.islice(
        sweeper.follow(itertools.repeat(problem.ridge)), None if problem.tol == 0 else 2000
    )
    yield from until_stalled(steps, problem, als.WINDOW, default=problem.effort.still_falling / 5)
