"""A nonnegative model read as topics: the columns of H = H1 • ... • Hp, heaviest first."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hadamard._core import kernels
from hadamard._core.side import Side
from hadamard._support.blocks import row_blocks
from hadamard._support.memory import require_memory
from hadamard._support.types import Array

DEFAULT_SHARE = 0.9


def column_sums(side: Side) -> Array:
    return kernels.gram(side.astype(np.float64), 1, order=1).ravel()


class Topics:
    def __init__(self, H: Side, sums_of_W: Array, count: int | None) -> None:
        """By default, as many are kept as hold nine tenths of the counts."""
        self.H, sums_of_H = H.astype(np.float64), column_sums(H)
        masses = sums_of_W.ravel() * sums_of_H
        order = np.argsort(-masses, kind="stable")
        shares = masses[order] / (masses.sum() or 1)
        if count is None:
            count = min(len(order), 1 + int(np.searchsorted(np.cumsum(shares), DEFAULT_SHARE)))
        if count > len(order):
            raise ValueError(f"{count} topics were asked for, but a model of rank {H.ranks} has {len(order)}")
        self.order, self.shares, self.sizes = order[:count], shares[:count], sums_of_H[order[:count]]

    def _columns(self, side: Side, topics: slice = slice(None)) -> Array:
        """Of the side multiplied out, for these topics alone."""
        chosen, after = self.order[topics], math.prod(side.ranks)
        columns = (F[:, chosen // (after := after // F.shape[1]) % F.shape[1]] for F in side.factors)
        return functools.reduce(np.multiply, columns)

    def words(self, topics: slice = slice(None)) -> Array:
        """Each topic's distribution over the columns of X."""
        count = len(self.order[topics])
        require_memory(16.0 * count * len(self.H), f"an array of {count} topics", "set n_components")
        return _as_shares(self._columns(self.H, topics).T)

    def mixtures(self, W: Side, dtype: Any) -> Array:
        """Each row's distribution over the topics that are kept."""
        shape = len(W), len(self.order)
        require_memory(
            8.0 * math.prod(shape), f"an array of shape {shape}", "set n_components, or take fewer rows"
        )
        result = np.empty(shape, dtype)
        for rows in row_blocks(shape):
            result[rows] = _as_shares(self._columns(W[rows]) * self.sizes)
        return result

    def leading(self, count: int) -> tuple[Array, Array]:
        """Each topic's likeliest columns, and their probabilities."""
        count, found = min(count, len(self.H)), []
        for topics in row_blocks((len(self.order), len(self.H))):
            words = self.words(topics)
            best = np.argpartition(-words, count - 1, axis=1)[:, :count]
            best = np.take_along_axis(best, np.argsort(-np.take_along_axis(words, best, 1), axis=1), 1)
            found.append((best, np.take_along_axis(words, best, 1)))
        columns, chances = map(np.vstack, zip(*found, strict=True))
        return columns, chances

    def top_words(self, vocabulary: Sequence[Any] | Mapping[Any, int], count: int) -> list[list[Any]]:
        words = (
            sorted(vocabulary, key=vocabulary.__getitem__)
            if isinstance(vocabulary, Mapping)
            else list(vocabulary)
        )
        if len(words) != len(self.H):
            raise ValueError(
                f"the vocabulary has {len(words)} words, but the counts have {len(self.H)} columns"
            )
        return [[words[column] for column in columns] for columns in self.leading(count)[0]]


def _as_shares(rows: Array) -> Array:
    rows = rows + 1e-300
    return rows / rows.sum(axis=1, keepdims=True)
