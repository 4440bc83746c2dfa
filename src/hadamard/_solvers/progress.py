"""A one-line progress bar on standard error."""

import sys

from hadamard._solvers.problem import Budget

WIDTH = 20
REDRAW_SECONDS = 0.1


class ProgressBar:
    def __init__(self, budget: Budget) -> None:
        self.budget, self.drawn = budget, -1.0

    def _draw(self, bar: str, error: float, end: str) -> None:
        self.drawn = self.budget.seconds
        line = f"[{bar:{WIDTH}}] iteration {self.budget.n_iter}, error {100 * error:.4g}%, {self.drawn:.1f} s"
        print(f"\r{line:72}", end=end, file=sys.stderr, flush=True)

    def update(self, error: float) -> None:
        seconds = self.budget.seconds
        if seconds - self.drawn < REDRAW_SECONDS:
            return
        if self.budget.is_limited:
            self._draw("#" * int(WIDTH * min(self.budget.used, 1)), error, "")
        else:  # no end is known, so a marker moves to and fro
            self._draw(" " * abs(int(10 * seconds) % (2 * WIDTH - 6) - WIDTH + 3) + "###", error, "")

    def close(self, error: float) -> None:
        self._draw("#" * WIDTH, error, "\n")
