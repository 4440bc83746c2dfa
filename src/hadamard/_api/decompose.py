"""decompose(): checks the arguments, picks the starts and hands them to the loop."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hadamard._api.loop import Iterate, Loop
from hadamard._model.decomposition import Decomposition
from hadamard._operands import sides as _sides
from hadamard._operands.base import Operand
from hadamard._operands.convert import as_operand, check_missing, finite_matrix
from hadamard._operands.local import Dense, Local, Sparse
from hadamard._solvers.methods import Method, check_options, find_method
from hadamard._solvers.problem import NEGLIGIBLE_FALL, Budget, Problem
from hadamard._solvers.starts import NAMED_STARTS, Start, Starts
from hadamard._solvers.work import default_tolerance
from hadamard._support.arguments import (
    check_choice,
    check_integer,
    check_number,
    check_random_state,
    check_rank,
)
from hadamard._support.memory import require_memory, sweep_bytes
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import Factors, MatrixLike, RankLike, Ranks

Init = str | Sequence[MatrixLike] | Decomposition
INITS = ("auto", *NAMED_STARTS, "best", "all")
# Dense X with fewer nonzeros than this goes faster, and further, as a sparse matrix.
SPARSE_DENSITY = 0.05


def decompose(
    X: MatrixLike,
    rank: RankLike,
    *,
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
    """Fit X ≈ (W1 H1ᵀ) ∘ (W2 H2ᵀ) in the Frobenius norm.

    Parameters
    ----------
    X : array-like, SciPy sparse matrix or Dask array, of shape (m, n)
        Never modified. float32 gives float32 factors, every other real type float64.
    rank : int or (int, int)
        r, or (r1, r2), each from 1 to min(m, n).
    method : str
        "auto", "als" or "lbfgs", or a published method: "manbcd", "projbcd", "bcd",
        "trust-region" (also "manopt") or "scaled-gd".
    init : str, (W1, H1, W2, H2) or Decomposition
        "auto", "svd", "fs", "fsl", "fsr", "random" or "kmeans". "best" is the one of svd, fs, fsl
        and fsr with the lowest error; "all" runs from each. A Decomposition is resumed.
    max_iter : int, optional
        The most iterations, from each start if init is "all".
    max_time : float, optional
        Seconds for the whole call. Without it, the same call gives the same bits.
    tol : float, optional
        Stop once the error falls by less than this fraction of itself per iteration, on average.
        0 never stops early.
    ridge : float
        Minimise |X - W Hᵀ|² / |X|² + ridge (|W|² + |H|²) / |X|, with W = W1 • W2 and H = H1 • H2.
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
    budget = Budget()
    chosen = find_method(method)
    settings = check_options(chosen, options)
    ridge, missing = check_number("ridge", ridge), check_missing(missing)
    tol = None if tol is None else check_number("tol", tol)
    if max_time is not None and max_time != math.inf:
        budget.max_time = check_number("max_time", max_time)
    if max_iter is not None:
        budget.max_iter = check_integer("max_iter", max_iter, least=0)
    if not budget.is_limited:
        budget.max_iter = min(chosen.max_iter, 5000) if tol == 0 else chosen.max_iter
    if isinstance(init, str):
        init = check_choice("init", init, INITS)
    elif isinstance(init, Decomposition) and missing and chosen.name == "auto":
        ridge = ridge or init.ridge
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, not {callback!r}")
    rng, threads = check_random_state(random_state), resolve_threads(n_threads)

    with serial_blas():
        operand = as_operand(X, missing, threads)
        ranks = check_rank(rank, min(operand.shape))
        _check_method_applies(chosen, operand, ranks, ridge, missing)
        operand = _in_best_layout(operand, chosen)
        starts = Starts(operand, ranks, rng, np.float32 if chosen.name == "auto" else operand.dtype)
        negligible = NEGLIGIBLE_FALL if tol is None else 0.0
        if tol is None:
            tol = default_tolerance(operand, ranks) if chosen.tol is None else chosen.tol
        free_start = isinstance(init, str) and init == "auto"
        resumed = isinstance(init, Decomposition)
        problem = Problem(operand, starts, budget, tol, ridge, free_start, resumed, negligible)
        loop = Loop(problem, chosen, settings, missing, callback, progress)
        races = isinstance(init, str) and init == "all" and operand.norm.value > 0
        runs = len(starts.papers_four()) if races else 1
        return loop.run(_candidates(starts, init, chosen.published), runs)


def initialize(X: MatrixLike, rank: RankLike, init: str = "auto", *, random_state: Any = 0) -> Factors:
    """The start (W1, H1, W2, H2) that `decompose` takes for this `init`, on the scale of X."""
    init = check_choice("init", init, [name for name in INITS if name != "all"])
    fit = decompose(X, rank, init=init, max_iter=0, random_state=random_state)
    return fit.W1, fit.H1, fit.W2, fit.H2


def _check_method_applies(
    method: Method, X: Operand, ranks: Ranks, ridge: float, missing: str | None
) -> None:
    if ridge and method.published:
        raise ValueError(f"method {method.name!r} takes no ridge; use 'auto', 'als' or 'lbfgs'")
    if not method.any_operand and (missing or not isinstance(X, Local)):
        feature = "missing entries" if missing else "a Dask array"
        raise ValueError(f"method {method.name!r} cannot fit {feature}; use 'auto' or 'als'")
    needed = sweep_bytes(X.shape, ranks, X.n_threads)
    if method.name in ("manbcd", "projbcd"):
        needed += 24.0 * (ranks[0] * ranks[1]) ** 2
    require_memory(needed, f"rank {ranks} on a matrix of shape {X.shape}", "choose a lower rank")
    needed += 8.0 * method.dense_copies * X.shape[0] * X.shape[1]
    purpose = f"method {method.name!r} works on dense arrays, and at shape {X.shape}"
    require_memory(needed, purpose, "use method='auto', which keeps sparse X sparse")


def _in_best_layout(X: Operand, method: Method) -> Operand:
    if method.dense_copies and isinstance(X, Sparse):
        return X.to_dense()
    if (
        method.name == "auto"
        and isinstance(X, Dense)
        and np.count_nonzero(X.data) < SPARSE_DENSITY * X.n_entries
    ):
        return X.to_sparse()
    return X


def _given_start(init: Any, X: Operand, ranks: Ranks) -> Start:
    if isinstance(init, Decomposition):
        init = init.W1, init.H1, init.W2, init.H2
    if not isinstance(init, tuple | list | np.ndarray) or len(init) != 4:
        raise TypeError("init must be a name, the four factors (W1, H1, W2, H2) or a Decomposition")
    names = "W1", "H1", "W2", "H2"
    W1, H1, W2, H2 = factors = [
        finite_matrix(F, f"init's {name}") for name, F in zip(names, init, strict=True)
    ]
    for name, factor, shape in zip(names, factors, [(k, r) for r in ranks for k in X.shape], strict=True):
        if factor.shape != shape:
            raise ValueError(f"init's {name} has shape {factor.shape}, but this X and rank need {shape}")
    return _sides.join(_sides.divided((W1, H1, W2, H2), X.norm.fourth_root or 1))


def _candidates(starts: Starts, init: Init, published: bool) -> Iterator[tuple[str, Start]]:
    X = starts.X
    if not isinstance(init, str):
        yield "given", _given_start(init, X, starts.ranks)
    elif X.norm.value == 0:
        yield init, (np.zeros((X.shape[0], sum(starts.ranks))), np.zeros((X.shape[1], sum(starts.ranks))))
    elif init == "best":
        yield starts.best()
    elif init == "all":
        for name in starts.papers_four():
            yield name, starts.named(name)
    elif init == "auto" and not (published and min(starts.ranks) > 1):
        yield init, starts.quick()
    else:
        name = init if init != "auto" else "fs" if starts.face_split_fits else "svd"
        yield name, starts.named(name)
