"""The highest entries in rows of a model, without forming the rows."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from hadamard._core import matrix, ranking
from hadamard._core.side import Side
from hadamard._factors.kept import Kept
from hadamard._factors.products import TAKEN_NUMBERS
from hadamard._support.types import Array

QUERY_NUMBERS = 1 << 22  # of the queries' rows and heaps, held at once


def _unit_rows(factors: Sequence[Array]) -> list[Array]:
    lengths = (np.sqrt(np.einsum("ia,ia->i", F, F))[:, None] for F in factors)
    return [F / np.where(length > 0, length, np.inf) for F, length in zip(factors, lengths, strict=True)]


def highest(
    W: Kept,
    rows: Array,
    H: Kept,
    count: int,
    n_threads: int,
    *,
    candidates: Array | None = None,
    excluded: sp.csr_array | None = None,
    by_cosine: bool = False,
) -> tuple[Array, Array]:
    """For these rows of W, the `count` columns with the highest entries, and those entries in float32.

    `candidates` are the columns to choose from, in rising order. `excluded` is canonical CSR with a row for
    each of `rows`, whose stored columns are passed over. Where none is left, the column is -1 and the entry
    -inf.
    """
    block, height = max(1, TAKEN_NUMBERS // sum(H.ranks)), max(1, QUERY_NUMBERS // (sum(H.ranks) + count))
    excluded = sp.csr_array((len(rows), len(H))) if excluded is None else excluded

    def taken(side: Kept, key: Array | slice) -> Sequence[Array]:
        return _unit_rows(side.take(key)) if by_cosine else side.take(key)

    def blocks() -> Iterator[tuple[Array, Sequence[Array]]]:
        for first in range(0, len(H) if candidates is None else len(candidates), block):
            part = slice(first, first + block)
            ids = np.arange(*part.indices(len(H))) if candidates is None else candidates[part]
            yield ids, taken(H, part if candidates is None else ids)

    columns, entries = np.empty((len(rows), count), np.int32), np.empty((len(rows), count), np.float32)
    for top in range(0, len(rows) if count else 0, height):
        part, starts = slice(top, top + height), excluded.indptr[top : top + height + 1]
        passed_over = matrix.from_csr(starts, excluded.indices, np.empty(0, np.float32), len(H))
        queries = Side.join(taken(W, rows[part]), np.float32)
        columns[part], entries[part] = ranking.top(queries, blocks(), passed_over, count, n_threads)
    return columns, entries


def ndcg(ranked: Array, relevant: sp.csr_array) -> Array:
    """Of each row of ranked columns. `relevant` is canonical CSR, with an entry in every row."""
    (m, count), n = ranked.shape, relevant.shape[1]
    wanted = np.repeat(np.arange(m, dtype=np.int64), np.diff(relevant.indptr)) * n + relevant.indices
    given = np.arange(m, dtype=np.int64)[:, None] * n + ranked
    hits = (wanted[np.minimum(np.searchsorted(wanted, given), len(wanted) - 1)] == given) & (ranked >= 0)
    discounts = 1 / np.log2(np.arange(2, count + 2))
    return hits @ discounts / np.cumsum(discounts)[np.minimum(np.diff(relevant.indptr), count) - 1]
