"""For positive X, X = X^a o X^(1 - a) with an exponent a for each row.

If a rises across the rows, each factor serves its own kind of row. On photographs
this ends a few percent below the crossed start, whose factors must first grow apart.
"""

import numpy as np

from hadamard._core.side import Side, Sides
from hadamard._objectives.work import row_blocks_pay
from hadamard._storage.dense import SMALL, Dense
from hadamard._storage.norm import Norm
from hadamard._storage.sketches import Sketches
from hadamard._storage.svd import sketch
from hadamard._support import constants
from hadamard._support.types import Ranks


def applies(shared: Sketches, ranks: Ranks) -> bool:
    X = shared.X
    return (
        len(ranks) == 2
        and min(ranks) > 2
        and X.n_entries <= SMALL
        and shared.is_nearly_rank_one
        and not X.signed
    )


def graded(shared: Sketches, ranks: Ranks) -> Sides:
    X, (U, _, V) = shared.X, shared.spectrum
    values = X.to_array(dtype=np.float32)
    mean = float(values.mean())
    logarithm = np.log(np.maximum(values / mean, constants.DARKEST))
    # A row at 0 or 1 leaves one factor idle, so the shorter axis is graded. The order is that of the main
    # way in which its rows differ.
    by_row = len(U) <= len(V)
    vectors = U if by_row else V
    order = np.argsort(np.argsort(np.arctan2(vectors[:, 1], np.abs(vectors[:, 0]))))
    span = constants.WIDE_GRADING if row_blocks_pay(X, ranks) else constants.NARROW_GRADING
    exponents = np.expand_dims((0.5 + span * (order / len(order) - 0.5)).astype(np.float32), int(by_row))
    powers = (
        Dense(mean**0.5 * np.exp(a * logarithm), Norm(1), X.n_threads) for a in (exponents, 1 - exponents)
    )
    pairs = [
        sketch(power, rank, 1, shared.rng, np.float32).halves()
        for power, rank in zip(powers, ranks, strict=True)
    ]
    return Side.join((W for W, _ in pairs), np.float32), Side.join((H for _, H in pairs), np.float32)
