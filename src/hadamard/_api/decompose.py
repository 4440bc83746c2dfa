"""decompose(): checks the arguments, fits, and rounds if asked."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from hadamard._api.fitting import Request, problem_for, solved
from hadamard._api.given_start import Init, given_factors
from hadamard._api.rounding import TIME_SHARE, rounded
from hadamard._api.watching import Iterate
from hadamard._model.decomposition import Decomposition
from hadamard._objectives.losses import LOSSES, objective_for
from hadamard._solvers.effort import EFFORTS
from hadamard._solvers.methods import Method, check_options, find_method
from hadamard._solvers.problem import Budget
from hadamard._solvers.starts import choice
from hadamard._storage.arrays import check_missing
from hadamard._support.arguments import (
    check_choice,
    check_integer,
    check_number,
    check_random_state,
    check_range,
)
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import Array, Factors, MatrixLike, RankLike

INITS = ("auto", *choice.NAMED, "best", "all")


def decompose(
    X: MatrixLike,
    rank: RankLike | None = None,
    *,
    svd_rank: int | None = None,
    loss: str = "squared",
    effort: str = "default",
    bits: int | None = None,
    method: str = "auto",
    init: Init = "auto",
    max_iter: int | None = None,
    max_time: float | None = None,
    tol: float | None = None,
    ridge: float = 0.0,
    missing: str | None = None,
    weights: MatrixLike = None,
    options: Mapping[str, Any] | None = None,
    random_state: Any = 0,
    n_threads: int | None = None,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = False,
) -> Decomposition:
    """Fit X ≈ (W1 H1ᵀ) ∘ ... ∘ (Wp Hpᵀ). Give either `rank` or `svd_rank`.

    Parameters
    ----------
    X : array-like, SciPy sparse matrix or Dask array, of shape (m, n)
        Never modified. float32 gives float32 factors, every other real type float64.
    rank : int or sequence of int
        The rank of each factor, from 1 to min(m, n). r means (r, r), and (k,) is the truncated SVD.
    svd_rank : int
        Use at most the parameters of an SVD of this rank, split among factors as fits best. With no
        `missing` and no ridge, the error is never above that SVD's.
    loss : {"squared", "poisson"}
        "poisson" minimises the deviance of counts, with nonnegative factors. It takes no weights or bits,
        and makes no promise about the SVD. Its ridge is a number of pseudo-counts for each row.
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
    weights : array-like, sparse matrix or number, optional
        Minimise the sum of weights * (X - fit)². For dense X they broadcast to its shape, and a weight of
        zero makes an entry unknown. For sparse X they are a number or a sparse matrix of its pattern, and
        weigh the stored entries; the others weigh 1, or 0 with missing="unstored".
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
    budget, chosen, loss = Budget(), find_method(method), check_choice("loss", loss, LOSSES)
    settings, effort = check_options(chosen, options), check_choice("effort", effort, EFFORTS)
    ridge, missing = check_number("ridge", ridge), check_missing(missing)
    tol = None if tol is None else check_number("tol", tol)
    _set_limits(budget, chosen, max_iter, max_time, tol)
    start = check_choice("init", init, INITS) if isinstance(init, str) else given_factors(init)
    earlier = init if isinstance(init, Decomposition) and init.loss == loss else None
    if effort != "default" and chosen.name != "auto":
        raise ValueError(f"effort is for method='auto'; limit method {chosen.name!r} with max_iter or tol")
    bits = None if bits is None else check_range("bits", bits, 4, 8)
    _check_applies(loss, start, bits)
    time_limit = budget.max_time
    budget.max_time *= 1 - TIME_SHARE if bits else 1
    rng, threads = check_random_state(random_state), resolve_threads(n_threads)
    with serial_blas():
        objective = objective_for(loss, X, missing, weights, threads, has_svd_rank=svd_rank is not None)
        if earlier is not None and objective.predicts and chosen.name == "auto":
            ridge = ridge or earlier.ridge
        request = Request(
            rank,
            svd_rank,
            budget,
            EFFORTS[effort],
            rng,
            method=chosen,
            options=settings,
            start=start,
            resumed=earlier is not None,
            tol=tol,
            ridge=ridge or None,
            fixed_dials=frozenset(objective.dials if ridge else ()),
            missing=missing,
            callback=callback,
            progress=progress,
        )
        problem = problem_for(objective, request)
        del objective  # the problem may hold X in another layout
        fit = solved(problem, request)
        if bits is None:
            return fit
        budget.max_time = time_limit
        return rounded(problem, fit, bits, earlier)


def initialize(
    X: MatrixLike, rank: RankLike, init: str = "auto", *, random_state: Any = 0
) -> tuple[Array, ...]:
    """The start (W1, H1, W2, H2, ...) that `decompose` takes for this `init`, on the scale of X."""
    init = check_choice("init", init, [name for name in INITS if name != "all"])
    fit = decompose(X, rank, init=init, max_iter=0, random_state=random_state)
    return tuple(F for pair in fit.factors for F in pair)


def _check_applies(loss: str, start: str | Factors, bits: int | None) -> None:
    if LOSSES[loss].is_quadratic:
        return
    if bits:
        raise ValueError(f"bits cannot be combined with loss={loss!r}; leave it out")
    if isinstance(start, str) and start not in ("auto", "random"):
        raise ValueError(
            f"init={start!r} cannot be combined with loss={loss!r}; use 'auto', 'random' or factors"
        )


def _set_limits(budget: Budget, method: Method, max_iter: Any, max_time: Any, tol: float | None) -> None:
    if max_time is not None and max_time != math.inf:
        budget.max_time = check_number("max_time", max_time)
    if max_iter is not None:
        budget.max_iter = check_integer("max_iter", max_iter, least=0)
    if not budget.is_limited:
        budget.max_iter = min(method.max_iter, 5000) if tol == 0 else method.max_iter
