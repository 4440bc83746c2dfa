"""Following a fit as it runs: callbacks, checkpoints and Ctrl-C."""

import dataclasses
import math
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hadamard._model.decomposition import Decomposition
from hadamard._solvers.loop import Outcome, Watcher
from hadamard._support.arguments import check_number


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a fit. `fit` is the best result so far."""

    def __init__(self, fit: Decomposition) -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return f"the best result so far is this exception's .fit: {self.fit}"


class _WorkedOutIfAbsent:
    """An error that is dear to find is NaN until someone asks for it."""

    def __get__(self, iterate: "Iterate | None", _: type) -> Any:
        if iterate is None:
            raise AttributeError("relative_error")  # so that the field has no default
        if math.isnan(iterate.__dict__["relative_error"]):
            iterate.__dict__["relative_error"] = iterate.to_decomposition().relative_error
        return iterate.__dict__["relative_error"]

    def __set__(self, iterate: "Iterate", value: float) -> None:
        iterate.__dict__["relative_error"] = value


@dataclasses.dataclass(frozen=True)
class Iterate:
    """What a callback is given."""

    n_iter: int
    relative_error: float = _WorkedOutIfAbsent()  # type: ignore[assignment]
    seconds: float  # type: ignore[misc]
    _finish: Callable[[], Decomposition] = dataclasses.field(repr=False)  # type: ignore[misc]

    def to_decomposition(self) -> Decomposition:
        """The result as it stands. Costs about one iteration."""
        return self._finish()


def checkpoint(path: str | os.PathLike[str], every: float = 60.0) -> Callable[[Iterate], None]:
    """A callback that saves the fit to `path` after its first iteration, then every `every` seconds.

    To resume, pass `init=hadamard.load(path)`.
    """
    return periodically(lambda fit: fit.save(path), every)


def periodically(action: Callable[[Decomposition], None], every: float) -> Callable[[Iterate], None]:
    every, last = check_number("every", every), -math.inf

    def callback(iterate: Iterate) -> None:
        nonlocal last
        if time.monotonic() - last >= every:
            action(iterate.to_decomposition())
            last = time.monotonic()

    return callback


def watcher_for(callback: Callable[[Iterate], object], to_fit: Callable[[Outcome], Decomposition]) -> Watcher:
    if not callable(callback):
        raise TypeError(f"callback must be a function or None, not {callback!r}")
    user_errors = np.geterr()

    def watch(n_iter: int, error: float, seconds: float, finish: Callable[[], Outcome]) -> bool:
        try:
            with np.errstate(**user_errors):
                return bool(callback(Iterate(n_iter, error, seconds, lambda: to_fit(finish()))))
        except StopIteration:  # SciPy's way to say so
            return True

    return watch
