"""Cutting a Dask array into bands of whole rows, each an in-memory operand on some worker."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hadamard._operands.base import Norm
from hadamard._operands.convert import canonical_csr, check_shape, checked_norm, real_array
from hadamard._operands.dask.cluster import Cluster, Task, task
from hadamard._operands.dense import Dense
from hadamard._operands.foreign import unwrapped
from hadamard._operands.local import Local, working_type
from hadamard._operands.sparse import Sparse
from hadamard._support.memory import TooLarge, format_bytes

# Each band sends an n x (r1 ... rp) product, so one with fewer entries a column than this is mostly overhead.
THIN_BAND = 250
# A band in use is held as read, and packed by rows and by columns.
COPIES = 4


class Survey(NamedTuple):
    norm: Norm
    n_entries: int
    n_bytes: int
    signed: bool


class Bands(NamedTuple):
    operands: list[Task]
    rows: list[slice]
    whole: Survey


def _as_csr(chunk: Any) -> sp.csr_array:
    return canonical_csr(chunk if sp.issparse(chunk) else sp.csr_array(real_array(chunk)), observations=False)


def _assemble(grid: list[list[Any]], dtype: np.dtype[Any]) -> Any:
    grid = [[unwrapped(chunk) for chunk in row] for row in grid]
    if any(sp.issparse(chunk) for row in grid for chunk in row):
        grid = [[_as_csr(chunk) for chunk in row] for row in grid]
        whole = grid[0][0] if len(grid) == len(grid[0]) == 1 else sp.block_array(grid, format="csr")
        return canonical_csr(whole, observations=False).astype(dtype, copy=False)
    grid = [[real_array(chunk) for chunk in row] for row in grid]
    return (grid[0][0] if len(grid) == len(grid[0]) == 1 else np.block(grid)).astype(dtype, copy=False)


def _survey(chunks: list[Any], dtype: np.dtype[Any], rows: slice, width: int) -> Survey | Exception:
    """A fault is returned and not raised, so that the first one is reported and workers log nothing."""
    try:
        band = _assemble([chunks], dtype)
        if band.shape != (rows.stop - rows.start, width):
            raise ValueError(f"the chunks at row {rows.start} of X do not have the shapes that X declares")
        norm = checked_norm(band, rows.start, gaps_allowed=False)
    except (ValueError, TypeError) as fault:
        return fault
    values = band.data if sp.issparse(band) else band
    return Survey(
        norm, values.size, values.size * (12 if sp.issparse(band) else 8), values.min(initial=0) < 0
    )


def _operand(grid: list[list[Any]], dtype: np.dtype[Any], norm: Norm, n_threads: int) -> Local:
    band = _assemble(grid, dtype)
    return (Sparse if sp.issparse(band) else Dense)(band, norm, n_threads)


def _groups(surveys: list[Survey], enough_entries: float, most_bytes: float) -> list[range]:
    """Runs of neighbours, merged while they are thin."""
    groups, first, entries, size = [], 0, 0, 0
    for k, survey in enumerate(surveys):
        if k > first and (
            entries + survey.n_entries / 2 > enough_entries or size + survey.n_bytes > most_bytes
        ):
            groups.append(range(first, k))
            first, entries, size = k, 0, 0
        entries, size = entries + survey.n_entries, size + survey.n_bytes
    return [*groups, range(first, len(surveys))]


def _check_bands_fit(X: Any, room: float) -> None:
    needed = COPIES * 8.0 * max(X.chunks[0]) * X.shape[1]
    if isinstance(X._meta, np.ndarray) and not sp.issparse(X._meta) and needed > room:
        raise TooLarge(
            f"a band of {max(X.chunks[0])} rows of X needs about {format_bytes(needed)} of memory, "
            f"and a worker has {format_bytes(room)}; read X in chunks of fewer rows"
        )


def cut_into_bands(X: Any, cluster: Cluster) -> Bands:
    """Checks X in one pass. Bands stay in the workers' memory if they fit, and are read anew if not."""
    if any(math.isnan(length) for length in X.shape):
        raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes() first")
    check_shape(X.shape)
    _check_bands_fit(X, cluster.memory_each)
    dtype, heights = working_type(X.dtype), np.array(X.chunks[0])
    grid = X.to_delayed()[heights > 0][:, np.array(X.chunks[1]) > 0].tolist()
    tops = [0, *np.cumsum(heights[heights > 0]).tolist()]
    surveys = cluster.compute(
        [task(_survey, row, dtype, slice(tops[k], tops[k + 1]), X.shape[1]) for k, row in enumerate(grid)]
    )
    for survey in surveys:
        if isinstance(survey, Exception):
            raise survey
    norms, entries, sizes, signs = zip(*surveys, strict=True)
    whole = Survey(Norm.total(norms), sum(entries), sum(sizes), any(signs))

    slots = cluster.n_workers * cluster.threads_each
    resident = COPIES * whole.n_bytes < 0.6 * cluster.n_workers * cluster.memory_each
    most_bytes = cluster.memory_each / cluster.threads_each / COPIES / (2 if resident else 16)
    groups = _groups(surveys, min(THIN_BAND * X.shape[1], whole.n_entries / slots), most_bytes)
    n_threads = max(1, cluster.threads_each // math.ceil(len(groups) / cluster.n_workers))
    operands = [
        task(_operand, grid[group.start : group.stop], dtype, whole.norm, n_threads) for group in groups
    ]
    rows = [slice(tops[group.start], tops[group.stop]) for group in groups]
    return Bands(cluster.persist(operands) if resident else operands, rows, whole)
