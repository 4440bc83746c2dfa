"""The ways to share an SVD's parameters among factors that are worth a trial."""

from hadamard._operands.base import Operand
from hadamard._solvers.work import step_work, svd_work
from hadamard._support.types import Ranks

MOST_FACTORS = 5
# Factors of rank 2 add little. One may be a remainder.
SMALLEST_RANK = 3
# A split is left out if one step costs this share of the whole SVD, and more than a small problem would
# notice.
DEAREST_STEP, NOTICEABLE = 0.35, 2e-3


def _even(size: int, count: int) -> Ranks:
    return tuple((size + k) // count for k in reversed(range(count)))


def splits_within(X: Operand, size: int) -> list[Ranks]:
    """Near-equal ranks reach the highest rank for their size. Fewest factors come first."""

    def affordable(ranks: Ranks) -> bool:
        return step_work(X, ranks) < max(DEAREST_STEP * svd_work(X, size, 1), NOTICEABLE)

    if size == min(X.shape) and not X.has_gaps:  # the SVD is exact
        return []
    counts = [count for count in range(2, MOST_FACTORS + 1) if size >= SMALLEST_RANK * count - 1]
    splits = list(filter(affordable, (_even(size, count) for count in counts)))
    if counts and not splits:  # a large size on sparse X, where equal ranks cost r⁴ a row
        lopsided = filter(affordable, ((size - r, r) for r in range(size // 2, 1, -1)))
        splits = [next(lopsided, (size - 2, 2))]
    return splits
