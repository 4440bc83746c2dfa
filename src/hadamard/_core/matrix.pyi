from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hadamard._types import Array

class Matrix:
    dtype: np.dtype[Any]
    arrays: tuple[Array, ...]
    @property
    def shape(self) -> tuple[int, int]: ...

def from_csr(
    indptr: Array, indices: Array, values: Array, cols: int, scale: float = ..., observed: bool = ...
) -> Matrix: ...
def from_dense(dense: Array, dtype: DTypeLike, scale: float = ...) -> Matrix: ...
def from_products(products: Array) -> Matrix: ...
