from collections.abc import Callable, Sequence

from hadamard._support.types import Array

def inner(x: Array, y: Array) -> float: ...
def two_loop(
    gradient: Array, pairs: Sequence[tuple[Array, Array, float]], first_guess: Callable[[Array], Array]
) -> Array: ...
