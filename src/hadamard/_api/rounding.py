"""decompose(bits=...): the rounded form of a fit."""

import math
from collections.abc import Iterator

import numpy as np

from hadamard._api.watching import Interrupted
from hadamard._model.decomposition import Decomposition
from hadamard._model.packed import Packed
from hadamard._model.record import History
from hadamard._operands import sides
from hadamard._operands.local import Local
from hadamard._solvers.problem import Problem
from hadamard._solvers.rounding.search import Rounded, roundings
from hadamard._solvers.starts.embedded import embedded
from hadamard._solvers.work import step_work

# Rounding may take this share of the fit's own work, and of a time limit.
WORK_SHARE, TIME_SHARE = 0.8, 0.35


def _error(X: Local, fit: Decomposition) -> float:
    return (
        math.sqrt(X.loss(*sides.divided(fit.factors, X.norm.per_factor(len(fit.rank)))))
        if X.norm.value
        else 0.0
    )


def _candidates(X: Local, problem: Problem, fit: Decomposition, bits: int) -> Iterator[Rounded]:
    budget, svd = problem.budget, problem.splits[0]
    allowance = WORK_SHARE * (budget.work or fit.n_iter * step_work(X, fit.rank))
    yield from roundings(X, *sides.divided(fit.factors, fit._scale), bits, fit.ridge, allowance, budget)
    if len(problem.splits) > 1 and fit.rank != svd and X.norm.value and not X.has_gaps:
        yield from roundings(X, *embedded(problem.sketches, svd), bits, fit.ridge, allowance / 10, budget)


def rounded(problem: Problem, fit: Decomposition, bits: int, resumed: Decomposition | None) -> Decomposition:
    """Its history is that of the rounding, since the fit's own would outweigh a small file."""
    X, best = problem.X, None
    assert isinstance(X, Local)
    errors, seconds = list[float](), list[float]()

    def finished(found: Rounded, stop_reason: str) -> Decomposition:
        scale = X.norm.per_factor(len(found.grids[0].side.ranks))
        W, H = (Packed.of(grid, bits, scale, X.dtype) for grid in found.grids)
        result = fit._with(W, H, _scale=scale)
        error = _error(X, result)
        if resumed is not None and resumed.bits == bits and (before := _error(X, resumed)) < error:
            result, error = fit._with(resumed._W, resumed._H, _scale=resumed._scale), before
        history = History(np.array([*np.maximum(errors[:-1], error), error]), np.array(seconds))
        return result._with(relative_error=error, history=history, stop_reason=stop_reason)

    try:
        with np.errstate(all="ignore"):
            for found in _candidates(X, problem, fit, bits):
                if best is None or found.loss < best.loss:
                    errors.append(math.sqrt(found.loss))
                    seconds.append(problem.budget.seconds)
                    best = found
    except KeyboardInterrupt:
        raise Interrupted(
            finished(best, "interrupted") if best else fit._with(stop_reason="interrupted")
        ) from None
    assert best is not None
    return finished(best, fit.stop_reason)
