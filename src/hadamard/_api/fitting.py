"""From an objective and checked arguments to a fit: the splits, the starts and the loop."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hadamard._api.given_start import given_start
from hadamard._api.watching import Interrupted, Iterate, watcher_for
from hadamard._core.side import Side, Sides
from hadamard._factors.kept import Plain
from hadamard._model.decomposition import Decomposition
from hadamard._objectives.base import Objective
from hadamard._solvers.admission import admitted, check_time
from hadamard._solvers.loop import Loop, Outcome, Stopped
from hadamard._solvers.methods import METHODS, Method
from hadamard._solvers.problem import Budget, Problem
from hadamard._solvers.splits import splits_within
from hadamard._solvers.starts import choice, face_split
from hadamard._solvers.svd_bound import SvdBound
from hadamard._storage.sketches import Sketches
from hadamard._support.arguments import (
    check_range,
    check_rank,
)
from hadamard._support.constants import Effort
from hadamard._support.types import Factors, Ranks


@dataclasses.dataclass
class Request:
    """What the user asked for. All but the rank and svd_rank, which need X, have been checked."""

    rank: Any
    svd_rank: Any
    budget: Budget
    effort: Effort
    rng: np.random.Generator
    method: Method = METHODS["auto"]
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    start: str | Factors = "auto"
    resumed: bool = False
    tol: float | None = None
    ridge: float | None = None  # None is chosen where held-out entries can tell, and is otherwise 0
    fixed_dials: frozenset[str] = frozenset()
    missing: str | None = None
    callback: Callable[[Iterate], object] | None = None
    progress: bool = False


def problem_for(objective: Objective, request: Request) -> Problem:
    is_auto, ridge = request.method.name == "auto", request.ridge or 0.0
    objective, splits = admitted(
        objective, _splits(objective, request), request.method, ridge, request.missing
    )
    check_time(
        objective,
        splits[0],
        request.budget.max_time,
        request.svd_rank is not None and objective.is_bound_by_svd,
    )
    sketches = Sketches(
        objective.X, sum(splits[0]), request.rng, np.float32 if is_auto else objective.X.dtype
    )
    return Problem(
        objective,
        sketches,
        splits,
        SvdBound(objective, sketches, splits[0], ridge),
        request.effort,
        request.budget,
        request.tol,
        ridge,
        chooses_ridge=request.ridge is None and objective.predicts and is_auto and not request.resumed,
        chooses_split=request.svd_rank is not None and len(splits) > 1,
        free_start=request.start == "auto",
        resumed=request.resumed,
        fixed_dials=request.fixed_dials,
    )


def solved(problem: Problem, request: Request) -> Decomposition:
    """On Ctrl-C, raises Interrupted."""

    def to_fit(outcome: Outcome) -> Decomposition:
        return _decomposition(problem.objective, outcome, request.method, request.missing)

    watcher = None if request.callback is None else watcher_for(request.callback, to_fit)
    from_each = request.start == "all" and problem.objective.X.norm.value
    runs = len(choice.papers_four(problem.sketches, problem.splits[0])) if from_each else 1
    loop = Loop(problem, request.method, request.options, watcher, request.progress)
    try:
        return to_fit(loop.run(_starts(problem, request.start, request.method), runs))
    except Stopped as stop:
        raise Interrupted(to_fit(stop.outcome)) from None


def _splits(objective: Objective, request: Request) -> list[Ranks]:
    """The ranks that the fit may take. With svd_rank, the first is the SVD's."""
    rank, svd_rank, method, start = request.rank, request.svd_rank, request.method, request.start
    largest = min(objective.X.shape)
    if (rank is None) == (svd_rank is None):
        given = "neither was given" if rank is None else "not both"
        raise TypeError(f"give rank or svd_rank, from 1 to {largest}; {given}")
    if svd_rank is None:
        return [check_rank(rank, largest)]
    size = check_range("svd_rank", svd_rank, 1, largest)
    if method.name != "auto":
        raise ValueError(
            f"svd_rank needs method='auto', which chooses the ranks; for {method.name!r}, give rank"
        )
    if start == "auto":
        return [(size,), *splits_within(objective, size, request.effort, request.budget.max_time)]
    if isinstance(start, str):
        raise ValueError(f"svd_rank chooses its own starts; for init={start!r}, give rank")
    ranks = tuple(W.shape[1] for W, _ in start)
    if sum(ranks) > size:
        raise ValueError(f"init has rank {ranks}, which takes more parameters than svd_rank={size}")
    return [(size,), ranks]


def _starts(problem: Problem, start: str | Factors, method: Method) -> Iterator[tuple[str, Sides]]:
    X, sketches, ranks = problem.objective.X, problem.sketches, problem.splits[0]
    if not isinstance(start, str):
        yield "given", problem.objective.admitted_start(*given_start(start, X, problem.splits[-1]))
    elif X.norm.value == 0:
        W, H = (Side(np.zeros((length, sum(ranks))), ranks) for length in X.shape)
        yield start, (W, H)
    elif problem.objective.dials:
        yield start, choice.for_trial(problem.objective, sketches, ranks)
    elif start == "auto" and problem.chooses_split and problem.svd.holds:
        yield start, problem.svd.step[:2]
    elif start == "best":
        yield choice.best(problem.objective, sketches, ranks)
    elif start == "all":
        for name in choice.papers_four(sketches, ranks):
            yield name, choice.named(sketches, ranks, name)
    elif start == "auto" and not (method.published and min(ranks) > 1):
        yield start, choice.automatic(sketches, ranks)
    else:
        name = start if start != "auto" else "fs" if face_split.exists(sketches, ranks) else "svd"
        yield name, choice.named(sketches, ranks, name)


def _decomposition(
    objective: Objective, outcome: Outcome, method: Method, missing: str | None
) -> Decomposition:
    by_gradient = objective.has_gradient and not objective.predicts
    return Decomposition._of(
        Plain.of(outcome.W),
        Plain.of(outcome.H),
        relative_error=float(outcome.history.errors[-1]),
        method=method.name if method.name != "auto" else "lbfgs" if by_gradient else "als",
        init=outcome.init,
        stop_reason=outcome.stop_reason,
        history=outcome.history,
        ridge=outcome.ridge,
        missing=missing,
        loss=objective.name,
        _scale=objective.X.norm.per_factor(len(outcome.W.ranks)),
        _weight_unit=objective.X.weight_unit,
    )
