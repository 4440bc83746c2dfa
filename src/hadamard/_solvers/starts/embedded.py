"""A truncated SVD as a model of any ranks: in the largest factor, with matrices of ones in the others."""

import numpy as np

from hadamard._core.side import Side, Sides
from hadamard._storage.sketches import Sketches
from hadamard._support.types import Ranks


def embedded(shared: Sketches, ranks: Ranks) -> Sides:
    m, n = shared.X.shape
    pairs = [(np.eye(1, r).repeat(m, axis=0), shared.rng.standard_normal((n, r))) for r in ranks]
    for _, H in pairs:
        H[:, 0] = 1  # its other columns meet zeros in W, and give the first solve room to move
    pairs[ranks.index(max(ranks))] = shared.exact(max(ranks)).halves()
    return Side.join(W for W, _ in pairs), Side.join(H for _, H in pairs)
