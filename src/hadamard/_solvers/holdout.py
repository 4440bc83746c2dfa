"""Choosing the ridge and the split when entries are missing, by the error on entries held out of the fit."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hadamard._operands.sparse import Observed
from hadamard._solvers import als
from hadamard._solvers.problem import Problem, Stall, Step, Steps, until_stalled
from hadamard._solvers.starts import choice
from hadamard._solvers.starts.sketches import Sketches
from hadamard._solvers.work import sweep_work
from hadamard._support.types import Ranks

HELD_OUT = 0.1
FEWEST_HELD_OUT = 20
COOLING = 0.6
# A level ends when its objective falls more slowly than this, per sweep.
LEVEL_TOLERANCE = 3e-4
LEVEL_SWEEPS = 25
LEVELS = 30
# The path ends after this many levels in a row that predict worse than the best.
PATIENCE = 3
MOST_PATHS = 8
# Nominal seconds for further paths, as a multiple of what the effort grants a small problem.
PATH_WORK, MOST_PATH_WORK = 6, 5.0
# The hottest levels melt any start into the same one, so later paths begin further down.
SKIPPED_LEVELS = (0, 6, 10, 3)


class Reading(NamedTuple):
    """One sweep along the path."""

    step: Step  # with the loss on the training entries
    ridge: float
    held_out_loss: float
    ends_level: bool
    path: int = 0


def split(X: Observed, fraction: float, rng: np.random.Generator) -> tuple[Observed, Observed]:
    """The entries to train on, and those held out."""
    count = max(round(fraction * X.n_entries), min(FEWEST_HELD_OUT, X.n_entries // 4), 1)
    held = np.zeros(X.n_entries, bool)
    held[rng.choice(X.n_entries, min(count, X.n_entries), replace=False, shuffle=False)] = True
    return X.select(~held), X.select(held)


def falling_ridges(heat: float) -> list[float]:
    return [*(heat * COOLING ** np.arange(LEVELS)).tolist(), 0.0]


def _ridge_path(
    training: Observed, held_out: Observed, start: Step, ridges: Iterable[float], patience: float
) -> Iterator[Reading]:
    """Fits under each ridge in turn, each fit going on from the last."""
    sweeper = als.Sweeper(training, als.evaluate(training, start.W, start.H), np.float32)
    lowest, worse = np.inf, 0
    for ridge in ridges:
        stalled = Stall(LEVEL_TOLERANCE, 3)
        for count in range(1, LEVEL_SWEEPS + 1):
            step = sweeper.sweep(ridge)
            ends = stalled(step.objective(ridge)) or count == LEVEL_SWEEPS
            reading = Reading(step, ridge, held_out.loss(step.W, step.H), ends)
            yield reading
            if ends:
                break
        worse = 0 if reading.held_out_loss < 0.999 * lowest else worse + 1
        lowest = min(lowest, reading.held_out_loss)
        if worse >= patience:
            return


class Schedule(NamedTuple):
    ridges: list[float]
    exhaustive: bool  # every ridge is wanted, so none is skipped and no path ends early


def ridge_paths(
    sketches: Sketches, ranks: Ranks, held_out: Observed, given: Step | None, schedule: Schedule, work: float
) -> Iterator[Reading]:
    """Paths from several starts, while there is work to spare and they keep ending differently."""
    training, spent, record, agreed = sketches.X, 0.0, np.inf, 0
    assert isinstance(training, Observed)
    for path in range(1 if given or choice.is_an_svd(ranks) else MOST_PATHS):
        start = given or Step(
            *(choice.named(sketches, ranks, "random") if path else choice.automatic(sketches, ranks)), 1
        )
        lowest, before = np.inf, spent
        skipped, patience = (
            (0, np.inf) if schedule.exhaustive else (SKIPPED_LEVELS[path % len(SKIPPED_LEVELS)], PATIENCE)
        )
        for reading in _ridge_path(training, held_out, start, schedule.ridges[skipped:], patience):
            lowest, spent = min(lowest, reading.held_out_loss), spent + sweep_work(training, ranks)
            yield reading._replace(path=path)
        agreed = 0 if lowest < 0.98 * record else agreed + (lowest < 1.02 * record)
        record = min(record, lowest)
        if agreed == 3 or record < 1e-10 * held_out.norm_squared or 2 * spent - before > work:
            return


def leading_to(ridges: list[float], heat: float) -> Schedule:
    """The given ridges, and hotter ones that lead from each to the next."""
    between = (level for level in falling_ridges(heat)[:12] if level > min(ridges))
    return Schedule(sorted({*ridges, *between}, reverse=True), exhaustive=True)


def validated(problem: Problem, start: Step) -> Steps:
    """Lowers each split's ridge while that helps on held-out entries, then fits all with the best."""
    X, sketches, wanted, budget = problem.X, problem.sketches, problem.ridge, problem.budget
    assert isinstance(X, Observed)
    training, held_out = split(X, HELD_OUT, sketches.rng)
    # Our own start has seen the held-out entries, so it is made again without them.
    unseen = Sketches(training, sketches.size, sketches.rng, sketches.precision)
    schedule = (
        leading_to([wanted], sketches.heat) if wanted else Schedule(falling_ridges(sketches.heat), False)
    )
    work = min(PATH_WORK * problem.effort.least, MOST_PATH_WORK)
    best: Reading | None = None
    for count, ranks in enumerate(problem.splits, 1):
        given = start if not problem.free_start and start.W.ranks == ranks else None
        for reading in ridge_paths(unseen, ranks, held_out, given, schedule, work):
            comparable = not wanted or reading.ridge == wanted
            if (
                best is None
                or (wanted and best.ridge != wanted)
                or (comparable and reading.held_out_loss < best.held_out_loss)
            ):
                best, problem.ridge = reading, wanted or reading.ridge
            budget.work += sweep_work(training, ranks)
            yield best.step._replace(loss=best.step.loss + best.held_out_loss)
            if budget.used > 0.8 * count / len(problem.splits):
                break
    assert best is not None
    sweeper = als.Sweeper(X, als.evaluate(X, best.step.W, best.step.H), np.float32)
    steps = itertools.islice(
        sweeper.follow(itertools.repeat(problem.ridge)), None if problem.tol == 0 else 2000
    )
    yield from until_stalled(steps, problem, als.WINDOW, default=problem.effort.still_falling / 5)
