"""What a fit records of its own course."""

import dataclasses
import math
from typing import Any

from hadamard._support.types import Array


@dataclasses.dataclass(frozen=True)
class Stage:
    """One part of a fit.

    Attributes
    ----------
    purpose : str
        "trial" of a split or a setting, "descent" into a minimum, or "polish" of the best.
    start : str
        Where it began: a kind of start, "given", or "previous" to go on from an earlier stage.
    rank : tuple of int
    matrix : str
        "whole", "coarse", "clipped" for X with its largest weights clipped, or "training" for X less
        its held-out entries.
    method : str
    ridge : float
        The first. Where it is annealed, it falls from there.
    n_iter : int
    relative_error : float
        At its end, on the whole matrix or its training entries. NaN if that would have been dear to find.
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
    """Entry 0 is the start. Then one entry an iteration, for the result had the fit stopped there.

    Attributes
    ----------
    errors : array
        The relative error. Under the Poisson loss on a large matrix, all but the last are NaN.
    seconds : array
        The time since the call began.
    objectives : array
        What was minimised, with any penalty. For the squared loss with no ridge, the square of the error.
    stages : tuple of Stage
        What ran, in order. Their iterations add up to the fit's.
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
