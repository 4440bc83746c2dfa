"""The one owner of the copies of X that are made for the kernels."""

import math
import weakref
from collections.abc import Callable, Hashable
from typing import Any

from hadamard._core.matrix import Matrix
from hadamard._support.types import Array


class Copies:
    """Keeps those of one purpose at a time. A matrix shares it with those that are derived from it."""

    def __init__(self, allowed: float = math.inf) -> None:
        self._allowed = self._granted = allowed
        self._lent = 0.0
        self.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Copies, (self.room,)

    @property
    def room(self) -> float:
        """The bytes that packed copies of dense X may take."""
        return self._granted - self._lent

    def leave(self, needed: float, available: float) -> None:
        """Keeps so many bytes free for the rest of a fit."""
        self._granted = min(self._allowed, available) - needed

    def lend(self, array: Array) -> None:
        """Counts an array against the room for as long as it lives."""
        self._lent += array.nbytes
        weakref.finalize(array, self._take_back, array.nbytes)

    def _take_back(self, count: int) -> None:
        self._lent -= count

    def clear(self, purpose: Hashable = None) -> None:
        self._kept: tuple[Hashable, dict[Hashable, Matrix]] = purpose, {}

    def find(self, purpose: Hashable, key: Hashable) -> Matrix | None:
        kept_for, kept = self._kept
        return kept.get(key) if kept_for == purpose else None

    def get(self, purpose: Hashable, key: Hashable, make: Callable[[], Matrix]) -> Matrix:
        if self._kept[0] != purpose:
            self.clear(purpose)
        kept = self._kept[1]
        if key not in kept:
            kept[key] = make()
        return kept[key]
