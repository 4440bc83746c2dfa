"""Keeps the list of a fit's stages, and logs each as it ends."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator

from hadamard._objectives.base import Objective, Step
from hadamard._solvers.history import Stage

LOGGER = logging.getLogger("hadamard")


class Journal:
    """The loop counts each iteration towards the stage that is open."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.ended = objective, list[Stage]()
        self.open: Stage | None = None
        self.count = 0
        self.last: Step | None = None

    def begin(self, stage: Stage) -> None:
        self.close()
        self.open, self.count, self.last = stage, 0, None

    def follow(self, stage: Stage, steps: Iterable[Step]) -> Iterator[Step]:
        """For a stage whose own steps may not be the best so far, which the loop sees."""
        self.begin(stage)
        for self.last in steps:  # noqa: B020
            yield self.last

    def stages(self) -> tuple[Stage, ...]:
        if self.open is None or not self.count:
            return tuple(self.ended)
        last = self.last or self.best
        return *self.ended, dataclasses.replace(
            self.open, n_iter=self.count, relative_error=self.objective.error_at(last)
        )

    def counted(self, best: Step) -> None:
        self.count, self.best = self.count + 1, best

    def close(self) -> None:
        for stage in self.stages()[len(self.ended) :]:
            LOGGER.info("%s", stage)
            self.ended.append(stage)
        self.open = None
