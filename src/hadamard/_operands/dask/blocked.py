"""A Dask array as an operand.

A band of rows updates its own rows of W from H alone. The update of H needs only the sums over
bands of X'W and of W's packed Gram tensor, and is itself split into a few shards of columns.
"""

import copy
import functools
import itertools
from typing import Any

import numpy as np

from hadamard._core import kernels, matrix
from hadamard._core.side import Side
from hadamard._operands import sides
from hadamard._operands.base import EntryMap, Operand, Position, Sweep
from hadamard._operands.dask.bands import cut_into_bands
from hadamard._operands.dask.cluster import Cluster, Remote, Task, constant, task, tree_sum, upload
from hadamard._operands.local import Local, half_sweep, working_type
from hadamard._support.types import Array

# After this many sweeps the factors pass through the client, and the scheduler can forget how they arose.
ANCHOR_EVERY = 25
# Tasks grow as bands times shards.
MOST_SHARDS = 8
SHARD_COLUMNS = 2000


def _joined(shards: list[Side]) -> Side:
    return shards[0] if len(shards) == 1 else shards[0].like(np.vstack([shard.values for shard in shards]))


def _update_band(
    band: Local, start: Side, previous: Side, H: list[Side], gram: Array, settings: Sweep, shards: list[slice]
) -> tuple[Any, ...]:
    dtype, threads = start.dtype, band.n_threads
    solved, W, _, _ = half_sweep(band.rows(dtype), start, previous, _joined(H), gram, settings, threads)
    products = kernels.multiply_face_split(band.columns(dtype), W, threads)
    return solved, W, band.gram(W), *(products[columns] for columns in shards)


def _band_normal(band: Local, tall: Array) -> Array:
    return band.multiply_transposed(band.multiply(tall))


def _update_shard(
    products: Array, start: Side, previous: Side, gram: Array, settings: Sweep
) -> tuple[Side, Side, Array]:
    H, ahead, value, energy = half_sweep(
        matrix.from_products(products), start, previous, None, gram, settings, 1
    )
    return H, ahead, np.array([value, energy])


def _summary(totals: Array, gram_W: Array) -> tuple[float, float, float]:
    return float(totals[0]), sides.gram_energy(gram_W), float(totals[1])


def _band_loss(band: Local, W: Side, H: list[Side]) -> float:
    return band.loss(W, _joined(H))


def _call(name: str, band: Local, *arguments: Any) -> Any:
    return getattr(band, name)(*arguments)


class Blocked(Operand):
    def __init__(self, X: Any, n_threads: int) -> None:
        self.cluster = Cluster(n_threads)
        self.bands, self.band_rows, whole = cut_into_bands(X, self.cluster)
        self.shape, self.dtype, self.n_threads = X.shape, working_type(X.dtype), n_threads
        self.norm, self.n_entries, self.signed = whole.norm, whole.n_entries, bool(whole.signed)
        count = max(
            1,
            min(self.cluster.n_workers * self.cluster.threads_each, MOST_SHARDS, X.shape[1] // SHARD_COLUMNS),
        )
        self.shards = [
            slice(*ends) for ends in itertools.pairwise(k * X.shape[1] // count for k in range(count + 1))
        ]

    def _on_bands(self, name: str, *arguments: Any) -> list[Task]:
        return [task(functools.partial(_call, name), band, *arguments) for band in self.bands]

    def _total(self, terms: list[Task]) -> Any:
        return self.cluster.compute([tree_sum(terms)])[0]

    def multiply(self, tall: Array) -> Array:
        return np.vstack(self.cluster.compute(self._on_bands("multiply", constant(tall))))

    def multiply_transposed(self, tall: Array) -> Array:
        pairs = zip(self.bands, self.band_rows, strict=True)
        return self._total(
            [
                task(functools.partial(_call, "multiply_transposed"), band, constant(tall[rows]))
                for band, rows in pairs
            ]
        )

    def multiply_short_gram(self, tall: Array) -> Array:
        if self.shape[0] < self.shape[1]:
            return super().multiply_short_gram(tall)
        shared = constant(tall)
        return self._total([task(_band_normal, band, shared) for band in self.bands])

    def mapped(self, function: EntryMap, dtype: Any) -> "Blocked":
        mapped = copy.copy(self)
        mapped.bands = self._on_bands("mapped", constant(function), np.dtype(dtype).name)
        return mapped

    def _remote_loss(self, W: list[Task], H: list[Task]) -> float:
        pairs = zip(self.bands, W, strict=True)
        return float(self._total([task(_band_loss, band, rows, H) for band, rows in pairs]))

    def loss(self, W: Side, H: Side) -> float:
        return self._remote_loss([constant(W[rows]) for rows in self.band_rows], [constant(H)])

    def place(self, W: Side, H: Side, dtype: Any) -> Position:
        remote_W = upload(self.cluster, W.astype(dtype), self.band_rows)
        remote_H = upload(self.cluster, H.astype(dtype), self.shards)
        return Position(remote_W, remote_H, remote_W, remote_H)

    def _anchor(self, at: Position) -> None:
        """In place, so that steps which hold these sides let go of their past too."""
        for remote, bands in zip(at, [self.band_rows, self.shards] * 2, strict=True):
            if remote.age >= ANCHOR_EVERY:
                remote.bands, remote.age = upload(self.cluster, remote.fetch(), bands).bands, 0

    def sweep(self, at: Position, settings: Sweep) -> tuple[Position, float, float]:
        self._anchor(at)
        given, shards = constant(settings), constant(self.shards)
        gram_H = tree_sum([task(kernels.gram, shard, 1) for shard in at.H_ahead.bands])
        updates = [
            task(_update_band, *own, at.H_ahead.bands, gram_H, given, shards, outputs=3 + len(self.shards))
            for own in zip(self.bands, at.W.bands, at.W_solved.bands, strict=True)
        ]
        W_solved, W, grams, *products = zip(*updates, strict=True)
        gram_W = tree_sum(grams)
        updates = [
            task(_update_shard, tree_sum(terms), start, previous, gram_W, given, outputs=3)
            for terms, start, previous in zip(products, at.H_ahead.bands, at.H.bands, strict=True)
        ]
        H, H_ahead, totals = zip(*updates, strict=True)

        moved = W, H, W_solved, H_ahead
        kept = iter(
            self.cluster.persist([task(_summary, tree_sum(totals), gram_W), *itertools.chain(*moved)])
        )
        value, energy_W, energy_H = self.cluster.compute([next(kept)])[0]
        position = Position(
            *(
                Remote(self.cluster, [next(kept) for _ in side], at.W.ranks, at.W.dtype, at.W.age + 1)
                for side in moved
            )
        )
        loss = 1 + value - settings.ridge * energy_H
        if loss < 1e-8 * max(1, energy_W * energy_H) and at.W.dtype == np.float64:  # cancellation
            loss = self._remote_loss(position.W.bands, position.H.bands)
        return position, loss, energy_W + energy_H
