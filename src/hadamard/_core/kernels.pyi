from hadamard._core.matrix import Matrix
from hadamard._support.types import Array

def gram(side: Array, r1: int, n_threads: int) -> Array: ...
def balance(side: Array, r1: int, n_threads: int) -> Array: ...
def alternate(
    X: Matrix,
    side: Array,
    other: Array | None,
    gram: Array | None,
    r1: int,
    n_threads: int,
    *,
    ridge: float = ...,
    repeats: int = ...,
    previous: Array | None = ...,
    beta: float = ...,
) -> tuple[Array, Array, float, float]: ...
def alternate_by_row(
    X: Matrix,
    side: Array,
    other: Array | None,
    gram: Array | None,
    r1: int,
    n_threads: int,
    *,
    ridge: float = ...,
    repeats: int = ...,
) -> tuple[Array, Array]: ...
def solve_factor(
    X: Matrix, side: Array, other: Array | None, gram: Array | None, r1: int, n_threads: int, *, second: bool
) -> Array: ...
def flow(
    X: Matrix,
    side: Array,
    other: Array,
    gram: Array,
    r1: int,
    n_threads: int,
    *,
    step: float,
    repeats: int,
    units: Array | None = ...,
) -> Array: ...
def projected_descent(
    X: Matrix,
    side: Array,
    other: Array,
    full_gram: Array,
    r1: int,
    n_threads: int,
    *,
    step: float,
    repeats: int,
) -> Array: ...
def project(rows: Matrix, r1: int, r2: int, n_threads: int, guess: Array | None = ...) -> Array: ...
def multiply(X: Matrix, tall: Array, n_threads: int) -> Array: ...
def multiply_face_split(X: Matrix, other: Array, r1: int, n_threads: int) -> Array: ...
def overlap(X: Matrix, side: Array, other: Array, r1: int, n_threads: int) -> float: ...
def residual(X: Matrix, side: Array, other: Array, r1: int, n_threads: int) -> float: ...
def gradient(X: Matrix, side: Array, other: Array, r1: int, n_threads: int) -> tuple[float, Array]: ...
def factor_blocks(
    side: Array, gram: Array, r1: int, n_threads: int, *, damping: float, ridge: float = ...
) -> Array: ...
def solve_blocks(
    blocks: Array, side: Array, r1: int, n_threads: int, *, scale: float, out: Array
) -> None: ...
