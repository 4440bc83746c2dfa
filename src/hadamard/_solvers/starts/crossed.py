"""For X = L o (1 + A + B + ...) with L of rank one, X is L o (1 + A) o (1 + B) o ... to first order.

So every factor gets the leading singular triplet, and the next ones are shared out among them.
"""

import numpy as np

from hadamard._core import kernels
from hadamard._core.side import Side, Sides
from hadamard._factors.algebra import row_norms_squared
from hadamard._storage.sketches import Sketches
from hadamard._support.types import Array, Ranks


def _split_off(rows: Array, rank: int) -> tuple[Array, Array]:
    """For a row [a, c, b] with rank - 1 numbers in c, the u v' nearest to the matrix [[a, b], [c', 0]]."""
    a, c, b = rows[:, 0], rows[:, 1:rank], rows[:, rank:]
    cc, bb = row_norms_squared(c), row_norms_squared(b)
    trace = a * a + bb + cc
    top = (trace + np.sqrt(np.maximum(trace * trace - 4 * bb * cc, 0))) / 2  # sigma²
    u = np.column_stack([top - cc, a[:, None] * c])
    u /= np.sqrt(row_norms_squared(u) + 1e-300)[:, None]
    return u, np.column_stack([a * u[:, 0] + np.einsum("ia,ia->i", c, u[:, 1:]), u[:, :1] * b])


def crossed(shared: Sketches, ranks: Ranks) -> Sides:
    count = sum(ranks) - len(ranks) + 1
    sides = []
    for half in shared.spectrum.first(count).halves():
        rows, factors = np.pad(half.astype(np.float64), [(0, 0), (0, count - half.shape[1])]), []
        for rank in ranks[:0:-1]:
            factor, rows = _split_off(rows, rank)
            factors.append(factor)
        sides.append(kernels.balance(Side.join([rows, *factors[::-1]]), shared.X.n_threads))
    return sides[0], sides[1]
