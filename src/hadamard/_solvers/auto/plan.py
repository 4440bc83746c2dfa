"""Which descents to take, from which starts, and how long each is. Nothing here takes a step."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hadamard._core.side import Sides
from hadamard._objectives.base import Objective
from hadamard._solvers.effort import Effort
from hadamard._solvers.problem import Problem
from hadamard._solvers.starts import choice, graded, roots
from hadamard._solvers.starts.crossed import crossed
from hadamard._storage.sketches import Sketches
from hadamard._storage.svd import sketched_sigma
from hadamard._support.types import Ranks

# Choosing the split may take this many times the work of a fit whose ranks are given.
SPLIT_ALLOWANCE = 3.0
TRIAL_SHARE = 0.25
# Of the allowance, for descents. The rest polishes.
DESCENT_SHARE, MERGED_SHARE = 0.8, 0.55
# The first ridge, as a multiple of the SVD's last singular value times its error. Where the SVD already fits
# well, as on photographs and heavy-tailed counts, the gain lies in large terms that cancel, which heat melts.
HEAT = 0.75
FALL = 3000
MOST_DENSE_SWEEPS, MOST_GRADIENTS = 100, 900
SMALL_PROBLEM = 5000  # entries


class Descent(NamedTuple):
    ranks: Ranks
    start: Callable[[Sketches, Ranks], Sides] | None  # None goes on from the best so far
    ridge: float  # the first
    fall: float  # and by how many times it falls
    sweeps: int  # of ALS, under the falling ridge
    repeats: int
    gradients: int  # L-BFGS steps after them; if there are no sweeps, under the falling ridge


def allowance(problem: Problem) -> float:
    """In nominal seconds."""
    X, sketches, effort = problem.objective.X, problem.sketches, problem.effort
    svd = problem.objective.svd_work(sketches.size, math.sqrt(sketches.residual))
    large = max(effort.plenty, min(effort.svds, 2.5 + effort.svds / 4) * svd)
    small = effort.least * min(1, 0.25 + 0.75 * math.prod(X.shape) / SMALL_PROBLEM)
    seconds = max(small, min(effort.svds * svd, large))
    return seconds * (SPLIT_ALLOWANCE if problem.chooses_split else 1)


def may_be_exact(problem: Problem, ranks: Ranks) -> bool:
    """Whether X has just the rank of such a product. Only a lucky start may then be missing."""
    X, rank = problem.objective.X, math.prod(ranks)
    if problem.objective.predicts or problem.ridge or rank >= min(X.shape) or rank * X.n_entries > 1e8:
        return False
    sigma = sketched_sigma(X, rank + 1, np.random.default_rng(0), np.float64)
    return bool(sigma[-1] < 2e-7 < sigma[-2])


def _random(sketches: Sketches, ranks: Ranks) -> Sides:
    return choice.named(sketches, ranks, "random")


class Plan:
    """For descents on the matrix of `own`, which may be a coarse form of the problem's."""

    def __init__(self, problem: Problem, objective: Objective, own: Sketches) -> None:
        self.objective, self.sketches, sketches = objective, own, problem.sketches
        self.effort, self.free = problem.effort, problem.free_start
        # A merged matrix serves only the early steps: its minima are not quite those of the fine one.
        self.is_merged = objective.has_gradient and own.X.shape != sketches.X.shape
        self.share = MERGED_SHARE if self.is_merged else 0.95 if own is sketches else DESCENT_SHARE
        self.sigma, self.error = float(sketches.sigma[-1]), math.sqrt(sketches.residual)
        self.is_flat = sketches.has_flat_leader

    def work_of(self, descent: Descent) -> float:
        sweep = self.objective.sweep_work(descent.ranks, descent.repeats)
        return descent.sweeps * sweep + descent.gradients * self.objective.gradient_work(descent.ranks)

    def _lengths(self, ranks: Ranks, seconds: float, effort: Effort) -> tuple[int, int, int]:
        objective = self.objective
        if not objective.has_gradient:
            # Where X is fitted closely, a row's factors are strongly coupled and a second round pays.
            repeats = 2 if self.error < 0.4 and not objective.predicts else 1
            sweeps = seconds / objective.sweep_work(ranks, repeats)
            return (
                int(np.clip(sweeps, effort.fewest_sweeps, effort.most_sweeps)),
                repeats,
                0,
            )
        sweep, gradient, sweeps = objective.sweep_work(ranks), objective.gradient_work(ranks), 0
        if not objective.solves_are_dear(ranks) and not self.is_flat:
            sweeps = int(np.clip(0.5 * seconds / sweep, effort.fewest_sweeps / 2, MOST_DENSE_SWEEPS))
        elif not objective.solves_are_dear(ranks):
            sweeps = int(np.clip(0.03 * seconds / sweep, 1, 6))
        fewest = effort.fewest_gradients
        most: float = MOST_GRADIENTS
        if self.is_merged:  # these steps are cheap
            fewest = min(4 * fewest, MOST_GRADIENTS)
        elif self.is_flat:  # such a fit falls slowly for long, the more so with a shared preconditioner
            fewest = fewest if sweeps else 5 * fewest // 2
        else:
            fewest, most = (fewest // 4, 2 * sweeps) if sweeps else (fewest, 0.4 * MOST_GRADIENTS)
        return sweeps, 1, int(max(fewest, min((seconds - sweeps * sweep) / gradient, most)))

    def first(self, ranks: Ranks, seconds: float, effort: Effort | None = None) -> Descent:
        sweeps, repeats, gradients = self._lengths(ranks, seconds, effort or self.effort)
        heat, fall = (HEAT, FALL) if sweeps else (HEAT * 0.7, 50)
        start = graded.graded if graded.applies(self.sketches, ranks) else choice.automatic
        return Descent(
            ranks,
            start if self.free else None,
            heat * self.sigma * self.error,
            fall,
            sweeps,
            repeats,
            gradients,
        )

    def trial(self, ranks: Ranks, seconds: float) -> Descent:
        brief = self.effort._replace(
            fewest_sweeps=self.effort.fewest_sweeps // 4 + 4,
            fewest_gradients=self.effort.fewest_gradients // 8,
        )
        descent = self.first(ranks, seconds, brief)
        return descent._replace(sweeps=min(descent.sweeps, 120))

    def later(self, first: Descent) -> Iterator[Descent]:
        """Endless. Fresh starts take turns with reheating the best."""
        X, hot = self.objective.X, self.sigma
        for turn in itertools.count():
            # Exact products, signed ones above all, are found most often by cooling slowly from anywhere.
            melted = first._replace(
                start=_random, ridge=0.9 * hot, fall=50, sweeps=first.sweeps and max(first.sweeps, 20)
            )
            if self.free and X.signed:
                yield melted
            if self.free and not X.signed:
                yield first
            if self.free and self.is_flat and first.sweeps:  # what lies beyond a flat leader may be noise
                yield first._replace(
                    start=roots.sketched, ridge=(0.75, 0.4)[turn % 2] * hot, sweeps=MOST_DENSE_SWEEPS
                )
            elif self.free:
                yield first._replace(
                    start=roots.sketched, ridge=(first.ridge / 2, 0.5 * hot, first.ridge)[turn % 3]
                )
            yield first._replace(start=None, ridge=(1, 0.5, 2, 0.5)[turn % 4] * math.sqrt(first.ridge * hot))
            if self.free and self.is_flat:
                yield first._replace(start=functools.partial(crossed, shuffled=True))
            elif self.free and not X.signed and turn % 2:
                yield melted
