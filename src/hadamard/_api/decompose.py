"""decompose(): checks the arguments, picks the starts and hands them to the loop."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from hadamard._api.given_start import Init, given_factors, given_start
from hadamard._api.rounding import TIME_SHARE, rounded
from hadamard._api.watching import Interrupted, Iterate, watcher_for
from hadamard._core.side import Side
from hadamard._model.decomposition import Decomposition
from hadamard._model.record import History
from hadamard._model.stored import Plain
from hadamard._operands.any_matrix import as_operand
from hadamard._operands.base import Operand
from hadamard._operands.convert import check_missing, is_dask_array
from hadamard._operands.foreign import unwrapped
from hadamard._solvers.admission import admitted
from hadamard._solvers.effort import EFFORTS
from hadamard._solvers.loop import Loop, Outcome, Stopped
from hadamard._solvers.methods import Method, check_options, find_method
from hadamard._solvers.problem import Budget, Problem
from hadamard._solvers.splits import splits_within
from hadamard._solvers.starts import choice, face_split
from hadamard._solvers.starts.sketches import Sketches, Start
from hadamard._support.arguments import (
    check_choice,
    check_integer,
    check_number,
    check_random_state,
    check_range,
    check_rank,
)
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import Array, Factors, MatrixLike, RankLike, Ranks

INITS = ("auto", *choice.NAMED, "best", "all")


def decompose(
    X: MatrixLike,
    rank: RankLike | None = None,
    *,
    svd_rank: int | None = None,
    effort: str = "default",
    bits: int | None = None,
    method: str = "auto",
    init: Init = "auto",
    max_iter: int | None = None,
    max_time: float | None = None,
    tol: float | None = None,
    ridge: float = 0.0,
    missing: str | None = None,
    options: Mapping[str, Any] | None = None,
    random_state: Any = 0,
    n_threads: int | None = None,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = False,
) -> Decomposition:
    """Fit X ≈ (W1 H1ᵀ) ∘ ... ∘ (Wp Hpᵀ) in the Frobenius norm. Give either `rank` or `svd_rank`.

    Parameters
    ----------
    X : array-like, SciPy sparse matrix or Dask array, of shape (m, n)
        Never modified. float32 gives float32 factors, every other real type float64.
    rank : int or sequence of int
        The rank of each factor, from 1 to min(m, n). r means (r, r), and (k,) is the truncated SVD.
    svd_rank : int
        Use at most the parameters of an SVD of this rank, split among factors as fits best. On complete
        X with no ridge, the error is never above that SVD's.
    effort : {"quick", "default", "thorough"}
        How much work method "auto" does. It is counted in operations, not seconds.
    bits : int, optional
        From 4 to 8: round the factors to so many bits a number, and keep them packed.
    method : str
        "auto", "als" or "lbfgs", or a published method for two factors: "manbcd", "projbcd", "bcd",
        "trust-region" (also "manopt") or "scaled-gd".
    init : str, factors or Decomposition
        "auto", "svd", "fs", "fsl", "fsr", "random" or "kmeans". "best" is the one of svd, fs, fsl
        and fsr with the lowest error; "all" runs from each. Factors are ((W1, H1), (W2, H2), ...) or
        (W1, H1, W2, H2, ...). A Decomposition is resumed.
    max_iter : int, optional
        The most iterations, from each start if init is "all".
    max_time : float, optional
        Seconds for the whole call. Without it, the same call gives the same bits.
    tol : float, optional
        Stop once the error falls by less than this fraction of itself per iteration, on average.
        0 never stops early.
    ridge : float
        Minimise |X - W Hᵀ|² / |X|² + ridge (|W|² + |H|²) / |X|, with W = W1 • ... • Wp and H likewise.
        With missing entries and ridge 0, method "auto" chooses one on held-out entries.
    missing : {"nan", "unstored"}, optional
        NaN and masked entries of a dense X, or unstored entries of a sparse X, are unknown.
    options : dict, optional
        Settings of the named method: momentum, rescale, step, inner_iterations.
    random_state : int, NumPy generator or None
    n_threads : int, optional
        By default OMP_NUM_THREADS, or else the cores that the process may use.
    callback : callable, optional
        Called with an `Iterate` after each iteration. A true result stops the fit.
    progress : bool
        Draw a progress bar on standard error.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its `fit` is the best result so far.
    """
    budget, chosen = Budget(), find_method(method)
    settings, effort = check_options(chosen, options), check_choice("effort", effort, EFFORTS)
    ridge, missing = check_number("ridge", ridge), check_missing(missing)
    tol = None if tol is None else check_number("tol", tol)
    _set_limits(budget, chosen, max_iter, max_time, tol)
    start = check_choice("init", init, INITS) if isinstance(init, str) else given_factors(init)
    resumed = isinstance(init, Decomposition)
    if isinstance(init, Decomposition) and missing and chosen.name == "auto":
        ridge = ridge or init.ridge
    if effort != "default" and chosen.name != "auto":
        raise ValueError(f"effort is for method='auto'; limit method {chosen.name!r} with max_iter or tol")
    if bits is not None:
        bits = check_range("bits", bits, 4, 8)
        if is_dask_array(X := unwrapped(X)):
            raise ValueError(
                "bits needs X in memory, not a Dask array; fit it without bits, or call .compute()"
            )
    time_limit = budget.max_time
    budget.max_time *= 1 - TIME_SHARE if bits else 1
    rng, threads = check_random_state(random_state), resolve_threads(n_threads)

    def to_fit(outcome: Outcome) -> Decomposition:
        return _decomposition(operand, outcome, chosen, missing)

    watcher = None if callback is None else watcher_for(callback, to_fit)
    with serial_blas():
        operand = as_operand(X, missing, threads)
        splits = _splits(operand, rank, svd_rank, chosen, start)
        operand, splits = admitted(operand, splits, chosen, ridge, missing)
        sketches = Sketches(
            operand, sum(splits[0]), rng, np.float32 if chosen.name == "auto" else operand.dtype
        )
        problem = Problem(
            operand, sketches, splits, EFFORTS[effort], budget, tol, ridge, start == "auto", resumed
        )
        runs = len(choice.papers_four(sketches, splits[0])) if start == "all" and operand.norm.value else 1
        try:
            fit = to_fit(
                Loop(problem, chosen, settings, watcher, progress).run(_starts(problem, start, chosen), runs)
            )
        except Stopped as stop:
            raise Interrupted(to_fit(stop.outcome)) from None
        if bits is None:
            return fit
        budget.max_time = time_limit
        return rounded(problem, fit, bits, init if isinstance(init, Decomposition) else None)


def initialize(
    X: MatrixLike, rank: RankLike, init: str = "auto", *, random_state: Any = 0
) -> tuple[Array, ...]:
    """The start (W1, H1, W2, H2, ...) that `decompose` takes for this `init`, on the scale of X."""
    init = check_choice("init", init, [name for name in INITS if name != "all"])
    fit = decompose(X, rank, init=init, max_iter=0, random_state=random_state)
    return tuple(F for pair in fit.factors for F in pair)


def _set_limits(budget: Budget, method: Method, max_iter: Any, max_time: Any, tol: float | None) -> None:
    if max_time is not None and max_time != math.inf:
        budget.max_time = check_number("max_time", max_time)
    if max_iter is not None:
        budget.max_iter = check_integer("max_iter", max_iter, least=0)
    if not budget.is_limited:
        budget.max_iter = min(method.max_iter, 5000) if tol == 0 else method.max_iter


def _splits(X: Operand, rank: Any, svd_rank: Any, method: Method, start: str | Factors) -> list[Ranks]:
    """The ranks that the fit may take. With svd_rank, the first is the SVD's."""
    largest = min(X.shape)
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
        return [(size,), *splits_within(X, size)]
    if isinstance(start, str):
        raise ValueError(f"svd_rank chooses its own starts; for init={start!r}, give rank")
    ranks = tuple(W.shape[1] for W, _ in start)
    if sum(ranks) > size:
        raise ValueError(f"init has rank {ranks}, which takes more parameters than svd_rank={size}")
    return [(size,), ranks]


def _starts(problem: Problem, start: str | Factors, method: Method) -> Iterator[tuple[str, Start]]:
    X, sketches, ranks = problem.X, problem.sketches, problem.splits[0]
    if not isinstance(start, str):
        first = given_start(start, X, problem.splits[-1])
        if len(problem.splits) > 1 and X.norm.value and not X.has_gaps:
            problem.given = first
            first = min(first, choice.automatic(sketches, ranks), key=lambda sides: X.loss(*sides))
        yield "given", first
    elif X.norm.value == 0:
        yield (
            start,
            (
                Side(np.zeros((X.shape[0], sum(ranks))), ranks),
                Side(np.zeros((X.shape[1], sum(ranks))), ranks),
            ),
        )
    elif start == "best":
        yield choice.best(sketches, ranks)
    elif start == "all":
        for name in choice.papers_four(sketches, ranks):
            yield name, choice.named(sketches, ranks, name)
    elif start == "auto" and not (method.published and min(ranks) > 1):
        yield start, choice.automatic(sketches, ranks)
    else:
        name = start if start != "auto" else "fs" if face_split.exists(sketches, ranks) else "svd"
        yield name, choice.named(sketches, ranks, name)


def _decomposition(X: Operand, outcome: Outcome, method: Method, missing: str | None) -> Decomposition:
    return Decomposition._of(
        Plain.of(outcome.W),
        Plain.of(outcome.H),
        relative_error=float(outcome.errors[-1]),
        method=method.name if method.name != "auto" else "lbfgs" if X.is_dense else "als",
        init=outcome.init,
        stop_reason=outcome.stop_reason,
        history=History(outcome.errors, outcome.seconds),
        ridge=outcome.ridge,
        missing=missing,
        _scale=X.norm.per_factor(len(outcome.W.ranks)),
    )
