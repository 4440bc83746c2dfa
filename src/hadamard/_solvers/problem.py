"""What every solver is given and what it yields."""

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hadamard._objectives.base import Judge, Objective, Step
from hadamard._solvers.journal import Journal
from hadamard._solvers.svd_bound import SvdBound
from hadamard._storage.sketches import Sketches
from hadamard._support.constants import Effort
from hadamard._support.types import Ranks

# A squared error that float64 cannot improve on by much.
EXACT_LOSS = 1e-26
# By default, nobody waits for an error that falls by less than this per iteration...
NEGLIGIBLE_FALL = 3e-8
# ...unless, relative to itself, it falls this fast, as it does on the way to an exact recovery.
FAST_FALL = 3e-3


Steps = Iterator[Step]


def lower(first: Step, second: Step, ridge: float) -> Step:
    """The first, unless the second is lower. NaN never is."""
    return second if second.objective(ridge) < first.objective(ridge) else first


@dataclass
class Budget:
    """The limits of one run, and how much of them is used. Solvers read it to plan."""

    max_iter: float = math.inf
    max_time: float = math.inf
    began: float = field(default_factory=time.perf_counter)
    n_iter: int = 0
    work: float = 0.0  # in nominal seconds, where the solver counts it

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def has_time_for(self, work: float) -> bool:
        """Nominal seconds, which a fast machine does in half the time."""
        return self.seconds + work / 2 < self.max_time

    @property
    def is_limited(self) -> bool:
        return min(self.max_iter, self.max_time) < math.inf

    @property
    def used(self) -> float:
        """From 0 to 1. The clock counts only if there is a time limit."""
        steps = self.n_iter / (self.max_iter or 1)
        return steps if self.max_time == math.inf else max(steps, self.seconds / max(self.max_time, 1e-9))


class Choice(NamedTuple):
    dials: dict[str, float]
    step: Step  # of the training entries
    judge: Judge


@dataclass
class Problem:
    objective: Objective
    sketches: Sketches
    splits: list[Ranks]  # the ranks to choose from. With svd_rank, the first is the SVD's
    svd: SvdBound
    effort: Effort
    budget: Budget
    tol: float | None  # None leaves it to the effort
    ridge: float  # 0 is none. A solver that chooses the ridge records its choice here
    chooses_ridge: bool  # the user gave none, and held-out entries can tell
    chooses_split: bool
    free_start: bool  # the user left the start to us, so others may be tried
    resumed: bool  # the start is an earlier fit, to be refined with no annealing

    journal: Journal = field(init=False)
    fixed_dials: frozenset[str] = frozenset()  # those besides the ridge that the user set
    ran_out: bool = False  # the solver ended because its effort was spent, and not because it converged
    choice: Choice | None = None  # what held-out entries chose

    def __post_init__(self) -> None:
        self.journal = Journal(self.objective)

    @property
    def is_endless(self) -> bool:
        """Whether it runs to the user's limit, whatever the effort."""
        return self.tol == 0 and self.budget.is_limited

    def better(self, first: Step, second: Step) -> Step:
        return lower(first, second, self.ridge)


class Stall:
    """Notices when the error fell by less than tol, relatively and per iteration, over a window."""

    def __init__(self, tol: float | None, window: int, default: float = 1e-5) -> None:
        self.tol, self.negligible = (default, NEGLIGIBLE_FALL) if tol is None else (tol, 0.0)
        self.window, self.lowest = window, math.inf
        self.recent: deque[float] = deque(maxlen=window + 1)

    def __call__(self, objective: float) -> bool:
        if objective < self.lowest:
            self.lowest = objective
        error = math.sqrt(self.lowest) if self.lowest > 0 else 0.0
        self.recent.append(error)
        if self.tol == 0:
            return False
        if objective <= EXACT_LOSS:
            return True
        if len(self.recent) <= self.window:
            return False
        fall = (self.recent[0] - error) / self.window
        return not (fall >= self.tol * error and (fall >= self.negligible or fall >= FAST_FALL * error))


def until_stalled(steps: Steps, problem: Problem, window: int, default: float = 1e-5) -> Steps:
    stalled = Stall(problem.tol, window, default)
    for step in steps:
        yield step
        if stalled(step.objective(problem.ridge)):
            return


def best_so_far(steps: Steps, start: Step, problem: Problem) -> Steps:
    for step in steps:
        start = problem.better(start, step)
        yield start
