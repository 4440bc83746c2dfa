"""Fitting new rows against fixed H1 and H2.

A row's problem has local minima, so several starts race. Nothing here, iteration counts included,
depends on which other rows are present.
"""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from hadamard._core import kernels, matrix
from hadamard._model.decomposition import Decomposition, History
from hadamard._operands import sides as _sides
from hadamard._operands.convert import check_missing, local_operand
from hadamard._operands.local import Local, row_blocks
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import Array, MatrixLike

MOST_EXAMPLES = 4096
NEAREST_EXAMPLES = 4
FIXED_STARTS = 6
RACE_ALTERNATIONS = 8
FINAL_ALTERNATIONS = 100
BAND_ENTRIES = 1 << 22  # of X (H1 • H2), held at once


class _RowStarts:
    def __init__(self, fit: Decomposition, gram: Array, n_threads: int) -> None:
        self.ranks, self.n_threads = fit.rank, n_threads
        full = _sides.full_gram(gram)
        self.inverse = scipy.linalg.pinvh(
            full + (fit.ridge + 1e-10 * np.trace(full) / len(full)) * np.eye(len(full))
        )
        # Rows that the fit already has, each scaled so that its row of the model has unit length.
        every = slice(None, None, math.ceil(fit.shape[0] / MOST_EXAMPLES))
        self.examples = np.hstack([fit.W1[every], fit.W2[every]], dtype=np.float64)
        self.examples /= np.abs(self.examples).max(axis=1, keepdims=True) + 1e-300
        expanded = _sides.expand(self.examples, fit.rank[0])
        squares = np.einsum("ik,ik->i", expanded @ full, expanded)
        self.unit_examples = np.ascontiguousarray(
            expanded.T / np.sqrt(np.where(squares > 0, squares, np.inf))
        )

    def _times(self, rows: Array, other: Array) -> Array:
        """BLAS rounds a row differently in different company."""
        return kernels.multiply(matrix.from_dense(rows, np.float64), other, self.n_threads)

    def _nearest_examples(self, products: Array) -> Array:
        count, nearest = min(NEAREST_EXAMPLES, len(self.examples)), []
        for rows in row_blocks((len(products), len(self.examples))):
            overlaps = np.abs(self._times(products[rows], self.unit_examples))
            nearest.append(np.argpartition(overlaps, -count, axis=1)[:, -count:])
        return np.vstack(nearest)

    def __call__(self, products: Array) -> Iterator[Array]:
        """Only a start's second factor matters, since the first is solved for first."""
        r1, r2 = self.ranks
        second_only = np.arange(r1 + r2) >= r1
        # The best row with no rank-one constraint, projected.
        yield _sides.nearest_side(self._times(products, self.inverse), r1, self.n_threads)
        for nearest in self._nearest_examples(products).T:
            yield self.examples[nearest] * second_only
        for direction in np.random.default_rng(0).standard_normal((FIXED_STARTS, r1 + r2)):
            yield np.tile(direction * second_only, (len(products), 1))


def _fit_rows(X: Local, H: Array, fit: Decomposition) -> Array:
    threads, r1 = X.n_threads, fit.rank[0]
    gram = X.gram(H, r1)
    # Just above rounding, which in a singular problem would otherwise grow with each alternation.
    ridge = max(fit.ridge, 1e-14 * _sides.gram_energy(gram))
    starts = _RowStarts(fit, gram, threads)
    height, bands = max(1, BAND_ENTRIES // math.prod(fit.rank)), []
    for top in range(0, X.shape[0], height):
        band = X.band(slice(top, top + height))
        products = kernels.multiply_face_split(band.rows(), H, r1, threads)
        rows = band.rows() if X.has_gaps else matrix.from_products(products)
        best, lowest = np.zeros((len(products), H.shape[1])), np.full(len(products), np.inf)
        for start in starts(products):
            side, values = kernels.alternate_by_row(
                rows, start, H, gram, r1, threads, ridge=ridge, repeats=RACE_ALTERNATIONS
            )
            lower = values < lowest
            best[lower], lowest[lower] = side[lower], values[lower]
        bands.append(
            kernels.alternate(rows, best, H, gram, r1, threads, ridge=ridge, repeats=FINAL_ALTERNATIONS)[0]
        )
    return np.vstack(bands)


def transform(
    fit: Decomposition, new_rows: MatrixLike, missing: str | None, n_threads: int | None
) -> Decomposition:
    began = time.perf_counter()
    missing = check_missing(missing) or fit.missing
    r1 = fit.rank[0]
    with serial_blas():
        X = local_operand(new_rows, missing, resolve_threads(n_threads))
        if X.shape[1] != fit.shape[1]:
            raise ValueError(f"the new rows have {X.shape[1]} columns, but the fit has {fit.shape[1]}")
        # The row problem is linear in its row, so X and H can each stay in their own unit. X's is a
        # power of 16, which changes no digit of a row.
        norm, X = X.norm, X.in_binary_unit()
        H = np.hstack([fit.H1, fit.H2], dtype=np.float64) / fit._scale
        scale = X.norm.fourth_root * (X.norm.fourth_root / fit._scale)
        W = (_fit_rows(X, H, fit) * scale).astype(fit.dtype)
        error = math.sqrt(X.loss(np.divide(W, scale, dtype=float), H, r1)) * X.norm.value / (norm.value or 1)
    return dataclasses.replace(
        fit,
        W1=W[:, :r1].copy(),
        W2=W[:, r1:].copy(),
        relative_error=error,
        method="als",
        init="auto",
        stop_reason="max_iter",
        history=History(np.array([error]), np.array([time.perf_counter() - began])),
        missing=missing,
    )
