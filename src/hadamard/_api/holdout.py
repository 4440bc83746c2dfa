"""Choosing the rank and the ridge by held-out error."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._api.decompose import decompose
from hadamard._model.decomposition import Decomposition
from hadamard._operands.convert import check_missing, known_entries, local_operand
from hadamard._operands.foreign import unwrapped
from hadamard._operands.local import Local
from hadamard._operands.sparse import Observed
from hadamard._solvers import holdout as path
from hadamard._solvers.admission import bytes_needed
from hadamard._solvers.starts.sketches import Sketches
from hadamard._support.arguments import check_number, check_random_state, check_rank
from hadamard._support.memory import require_memory
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import MatrixLike, RankLike, Ranks

DEFAULT_RANKS = (1, 2, 3, 4, 6, 8, 11, 16, 23, 32)
WORK_A_RANK = 0.5  # nominal seconds


@dataclass(frozen=True)
class Trial:
    """One setting that `select_by_holdout` compared. The errors are relative."""

    rank: Ranks
    ridge: float
    training_error: float
    holdout_error: float


@dataclass(frozen=True, repr=False)
class Selection:
    """The best setting, its fit to all known entries, and every trial. Print it for a table."""

    rank: Ranks
    ridge: float
    holdout_error: float
    fit: Decomposition
    trials: tuple[Trial, ...]

    def __repr__(self) -> str:
        lines = [f"{'rank':>8} {'ridge':>9} {'training':>9} {'held out':>9}"]
        for trial in self.trials:
            mark = "  <- chosen" if (trial.rank, trial.ridge) == (self.rank, self.ridge) else ""
            errors = f"{trial.training_error:9.2%} {trial.holdout_error:9.2%}"
            lines.append(f"{trial.rank!s:>8} {trial.ridge:9.2g} {errors}{mark}")
        return "\n".join(lines)


def _complete_or_observed(X: MatrixLike, missing: str | None, n_threads: int) -> Local:
    X = unwrapped(X)
    if sp.issparse(X) and missing is None:
        raise ValueError('say what a sparse X leaves out with missing="unstored", or pass X.toarray()')
    return local_operand(X, missing, n_threads)


def _observed(operand: Local) -> Observed:
    if not isinstance(operand, Observed):
        operand = Observed(known_entries(operand.data), operand.norm._replace(exponent=0), operand.n_threads)
    if operand.n_entries < 4 or operand.norm.value == 0:
        raise ValueError("X needs at least four known entries, not all zero, to hold some of them out")
    return operand


def _trials(
    training: Observed, held_out: Observed, rank: Ranks, ridges: list[float] | None, rng: np.random.Generator
) -> list[Trial]:
    require_memory(bytes_needed(training, rank), f"rank {rank}", "try lower ranks")
    sketches = Sketches(training, sum(rank), rng, np.float32)
    schedule = (
        path.Schedule(path.falling_ridges(sketches.heat), False)
        if ridges is None
        else path.leading_to(ridges, sketches.heat)
    )
    paths: dict[int, list[Trial]] = {}
    for reading in path.ridge_paths(sketches, rank, held_out, None, schedule, WORK_A_RANK):
        if reading.ends_level and (ridges is None or reading.ridge in ridges):
            losses = (reading.step.loss, training), (reading.held_out_loss, held_out)
            errors = (math.sqrt(loss / (part.norm_squared or 1)) for loss, part in losses)
            paths.setdefault(reading.path, []).append(Trial(rank, reading.ridge, *errors))
    return min(paths.values(), key=lambda trials: min(trial.holdout_error for trial in trials))


def _listed(name: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise ValueError(f"{name} must be a list of at least one value to try, not {values!r}")
    return listed


def select_by_holdout(
    X: MatrixLike,
    ranks: Iterable[RankLike] | None = None,
    ridges: Iterable[float] | None = None,
    *,
    missing: str | None = None,
    holdout: float = 0.1,
    random_state: Any = 0,
    n_threads: int | None = None,
) -> Selection:
    """Pick the rank and ridge that best predict a held-out fraction of X's known entries, and fit with them.

    By default the rank grows until two in a row predict no better, and for each rank the ridge falls
    until it stops helping. Of settings within 0.5% of the lowest error, the lowest rank wins.
    """
    missing, rng, threads = (
        check_missing(missing),
        check_random_state(random_state),
        resolve_threads(n_threads),
    )
    if not 0 < check_number("holdout", holdout) < 1:
        raise ValueError(f"holdout must be a fraction between 0 and 1, not {holdout!r}")
    levels = (
        None if ridges is None else [check_number("each ridge", ridge) for ridge in _listed("ridges", ridges)]
    )
    trials: list[Trial] = []
    with serial_blas():
        whole = _complete_or_observed(X, missing, threads)
        operand = _observed(whole)
        short = min(operand.shape)
        wanted = [r for r in DEFAULT_RANKS if r <= short] if ranks is None else _listed("ranks", ranks)
        training, held_out = path.split(operand, holdout, rng)
        lowest, worse = math.inf, 0
        for rank in [check_rank(rank, short) for rank in wanted]:
            trials += _trials(training, held_out, rank, levels, rng)
            before, lowest = lowest, min(trial.holdout_error for trial in trials)
            worse = 0 if lowest < 0.995 * before - 1e-6 else worse + 1
            if ranks is None and worse == 2:
                break
    close = (trial for trial in trials if trial.holdout_error <= 1.005 * lowest + 1e-6)
    best = min(close, key=lambda trial: (sum(trial.rank), trial.holdout_error))
    method = "auto" if best.ridge else "als"  # given no ridge, "auto" would choose one itself
    fit = decompose(
        whole,
        best.rank,
        method=method,
        ridge=best.ridge,
        missing=missing,
        random_state=rng,
        n_threads=threads,
    )
    return Selection(best.rank, best.ridge, best.holdout_error, fit, tuple(trials))
