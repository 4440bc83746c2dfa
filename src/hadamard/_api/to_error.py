"""The smallest rank that meets an error."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from hadamard._api.decompose import decompose
from hadamard._api.loop import Interrupted
from hadamard._model.decomposition import Decomposition
from hadamard._support.arguments import check_integer, check_number, check_random_state
from hadamard._support.types import Array, MatrixLike

DEFAULT_MAX_RANK = 64
GROWTH = 1.5
# Fits that only bracket the rank stop early, though not on the plateau before an exact recovery.
BRACKET_TOLERANCE = 3e-4


def _widened(fit: Decomposition, rank: int, rng: np.random.Generator) -> Decomposition:
    """The same matrix at a higher rank. The new columns of H are random, so the first solve can use them."""

    def pad(factor: Array, size: float) -> Array:
        spread = size * np.abs(factor).mean(axis=1, keepdims=True)
        return np.hstack([factor, spread * rng.standard_normal((len(factor), rank - factor.shape[1]))])

    return dataclasses.replace(
        fit, W1=pad(fit.W1, 0), H1=pad(fit.H1, 0.3), W2=pad(fit.W2, 0), H2=pad(fit.H2, 0.3)
    )


def decompose_to_error(
    X: MatrixLike,
    relative_error: float,
    *,
    max_rank: int | None = None,
    missing: str | None = None,
    random_state: Any = 0,
    n_threads: int | None = None,
    progress: bool = False,
) -> Decomposition:
    """A fit of the smallest rank r1 = r2 found to reach `relative_error`, a fraction such as 0.05.

    Short fits, each grown from a smaller one, bracket the rank. It is then lowered for as long as a
    full default fit still reaches the error. If `max_rank` (by default 64, or min(m, n)) does not
    suffice, a ValueError says how close it came.
    """
    target = check_number("relative_error", relative_error, positive=True)
    if target >= 1:
        raise ValueError(f"relative_error is a fraction below 1, such as 0.05 for 5%; got {relative_error!r}")
    limit = DEFAULT_MAX_RANK if max_rank is None else check_integer("max_rank", max_rank, least=1)
    rng = check_random_state(random_state)
    fit_at = functools.partial(
        decompose, X, missing=missing, random_state=random_state, n_threads=n_threads, progress=progress
    )

    def grown(fit: Decomposition, rank: int) -> Decomposition:
        wider = _widened(fit, rank, rng)
        # Bare factors are annealed, and with missing entries get a ridge to suit the new rank.
        return fit_at(rank, init=wider._factors, tol=BRACKET_TOLERANCE, max_iter=400)

    low = high = fit_at(1)
    limit = min(limit, *high.shape)
    try:
        while high.relative_error > target:
            if high.rank[0] == limit:
                high = min(high, fit_at(limit), key=lambda fit: fit.relative_error)
                break
            low, high = high, grown(high, min(limit, math.ceil(GROWTH * high.rank[0])))
            if high.rank[0] > 4 and high.relative_error > max(target, 0.9999 * low.relative_error):
                break  # rounding, or the ridge that missing entries call for, has set a floor
        if high.relative_error > target:
            raise ValueError(
                f"no rank up to {high.rank[0]} reached an error of {target:.4g}: the last gave "
                f"{high.relative_error:.4g}; allow a larger error"
                + (" or max_rank" if high.rank[0] == limit else "")
            )
        while high.rank[0] - low.rank[0] > 1:
            middle = grown(low, (low.rank[0] + high.rank[0]) // 2)
            low, high = (middle, high) if middle.relative_error > target else (low, middle)
        while high.rank[0] > 2 and (lower := fit_at(high.rank[0] - 1)).relative_error <= target:
            high = lower
    except Interrupted as interrupt:
        if high.relative_error <= max(target, interrupt.fit.relative_error):
            raise Interrupted(dataclasses.replace(high, stop_reason="interrupted")) from None
        raise
    except KeyboardInterrupt:
        raise Interrupted(dataclasses.replace(high, stop_reason="interrupted")) from None
    return high
