"""Choosing the ridge when entries are missing, by the error on entries held out of the fit."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hadamard._operands.local import Observed
from hadamard._solvers import als
from hadamard._solvers.problem import Problem, Stall, Step, Steps, until_stalled
from hadamard._solvers.starts import Starts
from hadamard._solvers.work import SEARCH_WORK, sweep_work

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
    training: Observed, held_out: Observed, r1: int, start: Step, ridges: Iterable[float], patience: float
) -> Iterator[Reading]:
    """Fits under each ridge in turn, each fit going on from the last."""
    sweeper = als.Sweeper(training, r1, als.evaluate(training, start.W, start.H, r1), np.float32)
    lowest, worse = np.inf, 0
    for ridge in ridges:
        stalled = Stall(LEVEL_TOLERANCE, 3)
        for count in range(1, LEVEL_SWEEPS + 1):
            step = sweeper.sweep(ridge)
            ends = stalled(step.objective(ridge)) or count == LEVEL_SWEEPS
            reading = Reading(step, ridge, held_out.loss(step.W, step.H, r1), ends)
            yield reading
            if ends:
                break
        worse = 0 if reading.held_out_loss < 0.999 * lowest else worse + 1
        lowest = min(lowest, reading.held_out_loss)
        if worse >= patience:
            return


def ridge_paths(
    starts: Starts, held_out: Observed, given: Step | None, ridges: list[float], patience: float, work: float
) -> Iterator[Reading]:
    """Paths from several starts, while there is work to spare and they keep ending differently."""
    training, spent, record, agreed = starts.X, 0.0, np.inf, 0
    assert isinstance(training, Observed)
    for path in range(1 if given else MOST_PATHS):
        start = given or Step(*(starts.named("random") if path else starts.quick()), 1)
        lowest, before = np.inf, spent
        # Endless patience asks for a reading at every ridge.
        levels = ridges[SKIPPED_LEVELS[path % len(SKIPPED_LEVELS)] :] if patience < np.inf else ridges
        for reading in _ridge_path(training, held_out, starts.ranks[0], start, levels, patience):
            lowest, spent = min(lowest, reading.held_out_loss), spent + sweep_work(training, starts.ranks)
            yield reading._replace(path=path)
        agreed = 0 if lowest < 0.98 * record else agreed + (lowest < 1.02 * record)
        record = min(record, lowest)
        if agreed == 3 or record < 1e-10 * held_out.norm_squared or 2 * spent - before > work:
            return


def validated(problem: Problem, start: Step) -> Steps:
    """Lowers the ridge while that helps on held-out entries, then fits all of them under the best."""
    X, r1, starts = problem.X, problem.r1, problem.starts
    assert isinstance(X, Observed)
    training, held_out = split(X, HELD_OUT, starts.rng)
    # Our own start has seen the held-out entries, so it is made again without them.
    unseen, given = (
        Starts(training, starts.ranks, starts.rng, starts.precision),
        None if problem.free_start else start,
    )
    best: Reading | None = None
    for reading in ridge_paths(
        unseen, held_out, given, falling_ridges(starts.heat), PATIENCE, SEARCH_WORK / 2
    ):
        if best is None or reading.held_out_loss < best.held_out_loss:
            best, problem.ridge = reading, reading.ridge
        yield best.step._replace(loss=best.step.loss + best.held_out_loss)
        if problem.budget.used > 0.8:
            break
    assert best is not None
    sweeper = als.Sweeper(X, r1, als.evaluate(X, best.step.W, best.step.H, r1), np.float32)
    steps = itertools.islice(sweeper.follow(itertools.repeat(best.ridge)), None if problem.tol == 0 else 2000)
    yield from until_stalled(steps, problem, als.WINDOW)
