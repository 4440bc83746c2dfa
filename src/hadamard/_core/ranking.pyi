from collections.abc import Iterable, Sequence

from hadamard._core.matrix import Matrix
from hadamard._core.side import Side
from hadamard._support.types import Array

def top(
    side: Side, blocks: Iterable[tuple[Array, Sequence[Array]]], excluded: Matrix, size: int, n_threads: int
) -> tuple[Array, Array]: ...
