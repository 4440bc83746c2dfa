"""Type aliases shared by the package."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Factors: TypeAlias = tuple[tuple[Array, Array], ...]  # (W1, H1), ..., (Wp, Hp)
Ranks: TypeAlias = tuple[int, ...]
RankLike: TypeAlias = int | Sequence[int]
# Anything that NumPy can read as a matrix, a SciPy sparse matrix or a Dask array.
MatrixLike: TypeAlias = Any
