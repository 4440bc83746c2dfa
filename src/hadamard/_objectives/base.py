"""What solvers may ask of the thing that they minimise. They never ask the storage what it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from hadamard._core.side import Side, Sides
from hadamard._objectives import work
from hadamard._storage.base import Storage
from hadamard._storage.sketches import Sketches
from hadamard._storage.sweeps import Held, Position, Rule, Sweep
from hadamard._support.types import Array, Ranks


class Holding(Protocol):
    """Draws the same numbers for the band at a row whenever it is asked, and wherever."""

    @property
    def fraction(self) -> float: ...

    def rng(self, first_row: int) -> np.random.Generator: ...

    def __call__(self, first_row: int) -> Callable[[int], Array]:
        """A way to say which of so many known entries are held out."""


class Step(NamedTuple):
    W: Held
    H: Held
    loss: float  # for squares, the squared relative error
    penalty: float = 0.0  # for squares |W|² + |H|², wherever a ridge may weigh it

    def objective(self, ridge: float) -> float:
        return self.loss + ridge * self.penalty


class Regimen(NamedTuple):
    """What an objective with dials needs at the default effort."""

    allowance: float  # nominal seconds
    # Sweeps: to compare splits, to see the effect of a dial, and on all of X at the end.
    trial: int
    dial: int
    final: int
    longest_final: int


class Judge(Protocol):
    def loss(self, W: Held, H: Held) -> float:
        """On held-out entries."""


class Preconditioner(Protocol):
    def __call__(self, side: Side, n_threads: int, *, scale: float, out: Array) -> None: ...


class Objective(ABC):
    """loss(W, H) + ridge * penalty(W, H), on X at unit scale."""

    name: str
    unit = 1.0  # of its value, for the user
    # Its loss is the squared error. So it has spectral starts, annealed ridges and exact solves for each row.
    is_quadratic = False
    # Its purpose is to predict entries, so held-out ones choose the ridge and the split.
    predicts = False
    # Its user is told the held-out score, so entries are held out even if there is nothing to choose.
    reports_score = False
    # A fit with no ridge must not lose to the truncated SVD that the model contains.
    is_bound_by_svd = False
    # With one factor, that SVD is the minimum.
    is_solved_by_svd = False
    # It has `gradient` and `preconditioners`, and a loss that can be trusted in float32.
    has_gradient = False

    def __init__(self, X: Storage) -> None:
        self.X = X

    @classmethod
    @abstractmethod
    def of(cls, X: Storage, may_predict: bool = True) -> "Objective":
        """For the user's X, or a ValueError."""

    @property
    def extensions(self) -> list[str]:
        """What takes it beyond the papers' problem, in the user's words."""
        return [] if self.X.is_local else ["a Dask array"]

    @abstractmethod
    def loss(self, W: Held, H: Held) -> float:
        """In float64."""

    @abstractmethod
    def penalty(self, W: Side, H: Side) -> float: ...

    def evaluate(self, W: Held, H: Held) -> Step:
        """A step whose loss is good to float64."""
        W, H = self.X.fetch(W), self.X.fetch(H)
        return Step(W, H, self.loss(W, H), self.penalty(W, H))

    @abstractmethod
    def measure(self, W: Side, H: Side) -> tuple[Step, float]:
        """Of a result: its step, and its relative error to the documented precision."""

    def error_at(self, step: Step) -> float:
        """The relative error, or NaN if it would take longer than a step."""
        return math.sqrt(step.loss)

    @abstractmethod
    def finished(self, W: Side, H: Side, ridge: float) -> Sides:
        """The form in which a fit is returned."""

    @property
    def dials(self) -> dict[str, float]:
        """The positive settings that held-out entries should choose, the ridge among them, as first guessed.

        With none, the ridge alone is chosen, along a falling path.
        """
        return {}

    def regimen(self, size: int) -> Regimen:
        """Only where it has dials."""
        raise NotImplementedError

    def dialled(self, dials: Mapping[str, float]) -> "Objective":
        """With those of the settings that are not the ridge. The scale of X stays."""
        return self

    def own_start(self, ranks: Ranks, rng: np.random.Generator) -> Sides:
        """Only where it is not quadratic."""
        raise NotImplementedError

    def row_rule(self) -> Rule:
        """Only where it is not quadratic: the updates that fit new rows."""
        raise NotImplementedError

    def admitted_start(self, W: Side, H: Side) -> Sides:
        """The user's factors, or a ValueError."""
        return W, H

    @abstractmethod
    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, Step]:
        """Updates W, then H. Returns where to go on from, and the newest point whose loss is known."""

    @abstractmethod
    def is_blurred(self, trial: Step, before: Step | None) -> bool:
        """Whether rounding hides the progress of a sweep in float32."""

    def gradient(self, longer: Side, shorter: Side) -> tuple[float, Array]:
        """The loss, and the gradient of half of it: the rows of the longer side, then those of the other."""
        raise NotImplementedError

    def preconditioners(
        self, longer: Side, shorter: Side, ridge: float, damping: float
    ) -> list[Preconditioner]:
        raise NotImplementedError

    @abstractmethod
    def held_out(self, holding: Holding) -> tuple["Objective", Judge]:
        """An objective to train on, and a score on what that does not see."""

    def surrogate(self, sketches: Sketches, ranks: Ranks, ridge: float) -> "Surrogate | None":
        """An objective with nearly the same minima, on which they are found sooner or more often."""
        return None

    def arranged(self, ranks: Ranks, for_speed: bool) -> "Objective":
        """With X in the layout that it needs, or if `for_speed` in that which suits these ranks."""
        return self

    def densified(self) -> "Objective":
        """With X in the layout that has a gradient."""
        raise NotImplementedError

    @abstractmethod
    def bytes_needed(self, ranks: Ranks) -> float:
        """By a fit, beyond X itself."""

    @abstractmethod
    def sweep_work(self, ranks: Ranks, repeats: int = 1) -> float:
        """In nominal seconds, as are the rest."""

    def gradient_work(self, ranks: Ranks) -> float:
        return work.gradient_work(self.X, ranks)

    def step_work(self, ranks: Ranks) -> float:
        return self.gradient_work(ranks) if self.has_gradient else self.sweep_work(ranks)

    def svd_work(self, rank: int, error: float) -> float:
        return work.svd_work(self.X, rank, error)

    def solves_are_dear(self, ranks: Ranks) -> bool:
        """Beside a gradient. Sweeps are then avoided, and all rows share one preconditioner."""
        return self.has_gradient and work.solves_are_dear(self.X, ranks)


class Surrogate(Protocol):
    @property
    def name(self) -> str:
        """Of its matrix, in a fit's stages."""

    @property
    def lifts_each_step(self) -> bool:
        """If not, only the end of the search on it is lifted."""

    @property
    def objective(self) -> Objective: ...

    def ridge_for(self, ridge: float) -> float: ...

    def restrict(self, W: Side, H: Side) -> Sides: ...

    def lift(self, step: Step) -> Step:
        """As a step of the original objective."""
