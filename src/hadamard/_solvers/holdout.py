"""Choosing the ridge when entries are missing, by the error on entries held out of the fit."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hadamard._operands.local import Observed
from hadamard._solvers import als
from hadamard._solvers.problem import Problem, Stall, Step, Steps, until_stalled

HELD_OUT = 0.1
FEWEST_HELD_OUT = 20
COOLING = 0.6
# A level ends when its objective falls more slowly than this, per sweep.
LEVEL_TOLERANCE = 3e-4
LEVEL_SWEEPS = 25
LEVELS = 30
# The path ends after this many levels in a row that predict worse than the best.
PATIENCE = 3


class Reading(NamedTuple):
    """One sweep along the path."""

    step: Step  # with the loss on the training entries
    ridge: float
    held_out_loss: float
    ends_level: bool


def split(X: Observed, fraction: float, rng: np.random.Generator) -> tuple[Observed, Observed]:
    """The entries to train on, and those held out."""
    count = max(round(fraction * X.n_entries), min(FEWEST_HELD_OUT, X.n_entries // 4), 1)
    held = np.zeros(X.n_entries, bool)
    held[rng.choice(X.n_entries, min(count, X.n_entries), replace=False, shuffle=False)] = True
    return X.select(~held), X.select(held)


def falling_ridges(heat: float) -> list[float]:
    return [*(heat * COOLING ** np.arange(LEVELS)).tolist(), 0.0]


def ridge_path(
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


def validated(problem: Problem, start: Step) -> Steps:
    """Lowers the ridge while that helps on held-out entries, then fits all of them under the best."""
    X, r1, starts = problem.X, problem.r1, problem.starts
    assert isinstance(X, Observed)
    training, held_out = split(X, HELD_OUT, starts.rng)
    if problem.free_start:  # the given start has seen the held-out entries
        unseen = type(starts)(training, starts.ranks, starts.rng, starts.precision)
        start = Step(*unseen.quick(), start.loss)
    best: Reading | None = None
    for reading in ridge_path(training, held_out, r1, start, falling_ridges(starts.heat), PATIENCE):
        if best is None or reading.held_out_loss < best.held_out_loss:
            best, problem.ridge = reading, reading.ridge
        yield best.step._replace(loss=best.step.loss + best.held_out_loss)
        if problem.budget.used > 0.8:
            break
    assert best is not None
    sweeper = als.Sweeper(X, r1, als.evaluate(X, best.step.W, best.step.H, r1), np.float32)
    steps = itertools.islice(sweeper.follow(itertools.repeat(best.ridge)), None if problem.tol == 0 else 2000)
    yield from until_stalled(steps, problem, als.WINDOW)
