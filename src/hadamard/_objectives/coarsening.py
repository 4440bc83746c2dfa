"""Whether a coarser matrix should take most of the steps, and which."""

import numpy as np

from hadamard._objectives.work import Size, step_work
from hadamard._storage import coarse
from hadamard._storage.coarse import Coarse
from hadamard._storage.dense import Dense
from hadamard._storage.sketches import Sketches
from hadamard._storage.sparse import Sparse
from hadamard._support.types import Array, Ranks

# Of the SVD's loss, in the rows and columns that are dropped from sparse X.
DROPPED = 0.1
# Of the energy in the last singular vectors, which is where the gain over the SVD lies. Noise would lose
# half. Longer runs must lose less still, or they lead to poorer minima.
MERGED_IN_PAIRS, MERGED = 0.1, 0.025
RUNS = 2, 3, 4, 6, 8, 12, 16
ROWS_A_PARAMETER = 5
LEAST_SAVING = 0.25
# A coarse sparse matrix takes nearly the memory of the fine one again.
MOST_SPARSE_ENTRIES = 20_000_000


def _run_length(vectors: Array) -> int:
    length, size = vectors.shape
    last, chosen = np.ascontiguousarray(vectors[:, -max(2, size // 4) :]), 1
    for run in RUNS:
        if length < ROWS_A_PARAMETER * size * run or coarse.merging_loss(last, run) > (
            MERGED_IN_PAIRS if run == 2 else MERGED
        ):
            break
        chosen = run
    return chosen


def coarsened(sketches: Sketches, ranks: Ranks) -> Coarse | None:
    X = sketches.X
    affordable = (1 - LEAST_SAVING) * step_work(X, ranks)
    if X.is_weighted or affordable < 1.5e-4:
        return None
    if isinstance(X, Dense):
        down, across = _run_length(sketches.spectrum.U), _run_length(sketches.spectrum.V)
        return coarse.merged(X, down, across) if down * across > 1 else None
    if not isinstance(X, Sparse) or X.n_entries > MOST_SPARSE_ENTRIES:
        return None
    rows, columns = coarse.heavy_parts(X, DROPPED * sketches.residual)
    shape = int(rows.sum()), int(columns.sum())
    # Light rows have few entries, so most entries stay.
    if (
        min(shape) < ROWS_A_PARAMETER * sum(ranks)
        or step_work(Size(shape, int(0.75 * X.n_entries), False), ranks) > affordable
    ):
        return None
    found = coarse.selected(X, rows, columns)
    return found if found.norm > 0 else None
