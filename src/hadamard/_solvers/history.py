"""What a fit records of its own course."""

import dataclasses
import math
from typing import Any

from hadamard._support.types import Array


@dataclasses.dataclass(frozen=True)
class Stage:
    """One part of a fit. Print it for a sentence.

    Attributes
    ----------
    purpose : str
        "trial" of a split or a setting, "descent" into a minimum, or "polish" of the best.
    start : str
        Where it began: a kind of start, "given", or "previous" to go on from an earlier stage.
    rank : tuple of int
        The rank of each factor.
    matrix : str
        What it ran on: "whole" X, a "coarse" form of it, some "sampled" rows, X with its largest weights
        "clipped", or the "training" entries that were not held out.
    method : str
        What took the steps.
    ridge : float
        The first ridge. Where it is annealed, it falls from there.
    n_iter : int
        The steps that it took.
    relative_error : float
        At its end, on the whole matrix, the sample or the training entries.
        NaN if that would have been dear to find.

    See Also
    --------
    History : Lists the stages.

    Examples
    --------
    >>> import numpy as np, hadamard
    >>> X = np.random.default_rng(0).random((30, 20))
    >>> print(hadamard.decompose(X, 2).history.stages[0])
    descent of rank (2, 2) from the ... start, on the whole matrix: ...
    """

    purpose: str
    start: str
    rank: tuple[int, ...]
    matrix: str
    method: str
    ridge: float
    n_iter: int = 0
    relative_error: float = math.nan

    def __str__(self) -> str:
        error = "" if math.isnan(self.relative_error) else f", error {100 * self.relative_error:.4g}%"
        return (
            f"{self.purpose} of rank {self.rank} from the {self.start} start, on the {self.matrix} matrix: "
            f"{self.n_iter} steps of {self.method} from a ridge of {self.ridge:.2g}{error}"
        )


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """The course of a fit.

    Entry 0 of each array is the start. Then comes one entry for each iteration, rejected ones too. It
    describes the result had the fit stopped there. For a rounded fit, the history covers the rounding.

    Attributes
    ----------
    errors : ndarray
        The relative error. Under the Poisson loss on a large matrix, all but the last are NaN.
    seconds : ndarray
        The time since the call began.
    objectives : ndarray
        What was minimised, with any penalty. For the squared loss with no ridge, the square of the error.
    stages : tuple of Stage
        What ran, in order. Their iterations add up to the fit's.

    See Also
    --------
    hadamard.plot.convergence : Draws it.

    Examples
    --------
    >>> import numpy as np, hadamard
    >>> X = np.random.default_rng(0).random((30, 20))
    >>> len(hadamard.decompose(X, 2, max_iter=10).history.errors)
    11
    """

    errors: Array
    seconds: Array
    objectives: Array = None  # type: ignore[assignment]
    stages: tuple[Stage, ...] = ()

    def __post_init__(self) -> None:
        if self.objectives is None:
            object.__setattr__(self, "objectives", self.errors**2)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(**state)  # type: ignore[misc]
