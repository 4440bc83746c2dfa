"""A Dask array as a storage.

A band of rows updates its own rows of W from H alone. The update of H needs only sums over the bands, and is
itself split into a few shards of columns.
"""

import copy
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from hadamard._core.side import Side
from hadamard._storage.base import EntryMap, Storage
from hadamard._storage.dask.bands import cut_into_bands
from hadamard._storage.dask.cluster import Cluster, Remote, Task, constant, task, tree_sum, upload
from hadamard._storage.local import Local
from hadamard._storage.sweeps import Held, Position, Rule, Sweep, Swept
from hadamard._support.types import Array

# After this many sweeps the factors pass through the client, and the scheduler can forget how they arose.
ANCHOR_EVERY = 25
# Tasks grow as bands times shards.
MOST_SHARDS = 8
SHARD_COLUMNS = 2000
# What all bands agree on.
SHARED = "dtype", "norm", "plain_norm", "weight_unit", "base_weight", "is_weighted", "has_gaps"


def _joined(shards: list[Side]) -> Side:
    return shards[0] if len(shards) == 1 else shards[0].like(np.vstack([shard.values for shard in shards]))


def _statistics(rule: Rule, band: Local, W: Side, H: list[Side], stage: int) -> tuple[Array, ...]:
    """Of H's half, for each shard."""
    whole = rule.statistics(band.oriented(1, W.dtype), _joined(H), W, stage, band.n_threads)
    return tuple(np.split(whole, np.cumsum([len(shard) for shard in H[:-1]], dtype=int)))


def _update_band(
    rule: Rule, band: Local, start: Side, previous: Side, H: list[Side], summary: Any, settings: Sweep
) -> tuple[Any, ...]:
    """With the first stage's statistics, so that a rule of one stage reads X once."""
    rows, threads = band.oriented(0, start.dtype), band.n_threads
    solved, W, _, _ = rule.half_sweep(rows, start, previous, _joined(H), summary, settings, threads)
    summary = rule.summary(W, threads)
    return solved, W, summary, rule.penalty(W, summary, threads), *_statistics(rule, band, W, H, 0)


def _update_shard(rule: Rule, *arguments: Any) -> tuple[Side, Side, Array]:
    H, ahead, value, penalty = rule.update(*arguments)
    return H, ahead, np.array([value, penalty])


def _band_normal(band: Local, tall: Array) -> Array:
    return band.multiply_transposed(band.multiply(tall))


def _visit(function: Callable[[Local, Side, Side], Any], band: Local, W: Side, H: list[Side]) -> Any:
    return function(band, W, _joined(H))


def _describe(band: Local) -> dict[str, Any]:
    return {name: getattr(band, name) for name in (*SHARED, "n_entries", "norm_squared", "signed")}


def _call(name: str, target: Any, *arguments: Any) -> Any:
    return getattr(target, name)(*arguments)


def _method(name: str, target: Task, *arguments: Any) -> Task:
    return task(functools.partial(_call, name), target, *arguments)


class Blocked(Storage):
    is_local = False

    def __init__(self, X: Any, missing: str | None, weights: Any, n_threads: int) -> None:
        self.cluster, self.shape, self.n_threads = Cluster(n_threads), X.shape, n_threads
        bands, self.band_rows, self.is_resident = cut_into_bands(X, missing, weights, self.cluster)
        self._adopt(bands)
        count = max(
            1,
            min(self.cluster.n_workers * self.cluster.threads_each, MOST_SHARDS, X.shape[1] // SHARD_COLUMNS),
        )
        self.shards = [
            slice(*ends) for ends in itertools.pairwise(k * X.shape[1] // count for k in range(count + 1))
        ]

    def _adopt(self, bands: list[Task]) -> None:
        self.bands = self.cluster.persist(bands) if self.is_resident else bands
        found = self.on_bands(_describe)
        self.__dict__.update({name: found[0][name] for name in SHARED})
        self.n_entries, self.norm_squared = (
            sum(each[name] for each in found) for name in ("n_entries", "norm_squared")
        )
        self.signed = any(each["signed"] for each in found)

    def _sum(self, terms: list[Task]) -> Any:
        return self.cluster.compute([tree_sum(terms)])[0]

    def multiply(self, tall: Array) -> Array:
        shared = constant(tall)
        return np.vstack(self.cluster.compute([_method("multiply", band, shared) for band in self.bands]))

    def multiply_transposed(self, tall: Array) -> Array:
        pairs = zip(self.bands, self.band_rows, strict=True)
        return self._sum([_method("multiply_transposed", band, constant(tall[rows])) for band, rows in pairs])

    def multiply_short_gram(self, tall: Array) -> Array:
        if self.shape[0] < self.shape[1]:
            return super().multiply_short_gram(tall)
        shared = constant(tall)
        return self._sum([task(_band_normal, band, shared) for band in self.bands])

    def mapped(self, function: EntryMap, dtype: Any) -> "Blocked":
        mapped, shared = copy.copy(self), constant(function)
        mapped.bands = [_method("mapped", band, shared, np.dtype(dtype).name) for band in self.bands]
        return mapped

    def changed(self, function: Callable[[Local, int], Local]) -> "Blocked":
        changed, shared = copy.copy(self), constant(function)
        pairs = zip(self.bands, self.band_rows, strict=True)
        changed._adopt([_method("__call__", shared, band, rows.start) for band, rows in pairs])
        return changed

    def _visits(self, function: Callable[[Local, Side, Side], Any], W: Held, H: Held) -> list[Task]:
        by_band = W.bands if isinstance(W, Remote) else [constant(W[rows]) for rows in self.band_rows]
        shards, shared = H.bands if isinstance(H, Remote) else [constant(H)], constant(function)
        return [task(_visit, shared, *own, shards) for own in zip(self.bands, by_band, strict=True)]

    def on_bands(self, function: Callable[..., Any], *sides: Held) -> list[Any]:
        if sides:
            return self.cluster.compute(self._visits(function, *sides))
        shared = constant(function)
        return self.cluster.compute([_method("__call__", shared, band) for band in self.bands])

    def total(self, function: Callable[[Local, Side, Side], Any], W: Held, H: Held) -> Any:
        return self._sum(self._visits(function, W, H))

    def place(self, W: Side, H: Side, dtype: Any) -> Position:
        return Position.at_rest(
            upload(self.cluster, W.astype(dtype), self.band_rows),
            upload(self.cluster, H.astype(dtype), self.shards),
        )

    def _anchor(self, at: Position) -> None:
        """In place, so that steps which hold these sides let go of their past too."""
        for remote, bands in zip(at, [self.band_rows, self.shards] * 2, strict=True):
            if remote.age >= ANCHOR_EVERY:
                remote.bands, remote.age = upload(self.cluster, remote.fetch(), bands).bands, 0

    def sweep(self, rule: Rule, at: Position, settings: Sweep) -> Swept:
        self._anchor(at)
        sent, H, count = constant(rule), at.H_ahead.bands, len(self.shards)
        for_rows, for_columns = constant(settings), constant(settings._replace(axis=1))
        summary = tree_sum([_method("summary", sent, shard, 1) for shard in H])
        updates = [
            task(_update_band, sent, *own, H, summary, for_rows, outputs=4 + count)
            for own in zip(self.bands, at.W.bands, at.W_solved.bands, strict=True)
        ]
        W_solved, W, summaries, penalties, *statistics = zip(*updates, strict=True)
        summary = tree_sum(summaries)
        for stage in range(rule.n_stages(at.W.ranks, settings)):
            if stage:
                updates = [
                    task(_statistics, sent, *own, list(H), stage, outputs=count)
                    for own in zip(self.bands, W, strict=True)
                ]
                statistics = list(zip(*updates, strict=True))
            updates = [
                task(
                    _update_shard,
                    sent,
                    tree_sum(terms),
                    start,
                    previous,
                    summary,
                    stage,
                    for_columns,
                    1,
                    outputs=3,
                )
                for terms, start, previous in zip(statistics, H, at.H.bands, strict=True)
            ]
            H, H_ahead, totals = zip(*updates, strict=True)

        moved = W, H, W_solved, H_ahead
        kept = iter(self.cluster.persist([tree_sum(totals), tree_sum(penalties), *itertools.chain(*moved)]))
        (value, penalty_H), penalty_W = self.cluster.compute([next(kept), next(kept)])
        sides = (
            Remote(self.cluster, [next(kept) for _ in side], at.W.ranks, at.W.dtype, at.W.age + 1)
            for side in moved
        )
        return Swept(Position(*sides), float(value), (float(penalty_W), float(penalty_H)))
