"""Type aliases shared by the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Factors: TypeAlias = tuple[Array, Array, Array, Array]  # W1, H1, W2, H2
Ranks: TypeAlias = tuple[int, int]
RankLike: TypeAlias = int | Ranks
# Anything that NumPy can read as a matrix, a SciPy sparse matrix or a Dask array.
MatrixLike: TypeAlias = Any
