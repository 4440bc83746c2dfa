"""A correction from similar rows, for tables.

Factors capture what is linear in a table. Rows that the model finds alike often share more than that, such
as a rare value. So a prediction is drawn towards their known values and their residuals, by two weights that
are fitted on held-out entries and are often near zero.
"""

import functools
import math

import numpy as np
import scipy.sparse as sp

from hadamard._core import kernels, matrix
from hadamard._factors.algebra import row_products
from hadamard._solvers.completion.posterior import Axis, Model
from hadamard._support.blocks import row_blocks
from hadamard._support.types import Array, Ranks

COUNT = 16
CLOSENESS = np.arange(1, COUNT + 1) ** -0.6
MOST_ANCHORS = 3000
LEAST_DENSITY = 0.25
MOST_COORDINATES = 4096  # of a row multiplied out


def apply_to(known: sp.csr_array, ranks: Ranks) -> bool:
    is_table = known.shape[0] >= 2 * COUNT and known.nnz >= LEAST_DENSITY * math.prod(known.shape)
    return is_table and bool(ranks) and math.prod(ranks) <= MOST_COORDINATES


def _expanded(axis: Axis, last: Array) -> Array:
    means = [belief.means for belief in axis.factors]
    return np.column_stack([*([functools.reduce(row_products, means)] if means else []), last])


class Anchors:
    """Rows of the table that others are compared with, standardised."""

    def __init__(self, model: Model, known: sp.csr_array, n_threads: int) -> None:
        chosen = np.arange(0, known.shape[0], math.ceil(known.shape[0] / MOST_ANCHORS))
        rows, self.n_threads = known[chosen].tocoo(), n_threads
        self.values, self.residuals = np.full((2, len(chosen), known.shape[1]), np.nan)
        self.values[rows.row, rows.col] = rows.data
        self.residuals[rows.row, rows.col] = rows.data - model.predict(chosen[rows.row], rows.col)
        # In these coordinates, distances are those between the model's rows.
        self.basis = np.asarray(np.linalg.qr(_expanded(model.axes[1], np.ones(known.shape[1])), mode="r")).T
        points = self._points(model.axes[0])[chosen]
        self.lifted = np.vstack([-2 * points.T, np.sum(points**2, axis=1)])

    def _times(self, rows: Array, other: Array) -> Array:
        """BLAS would round a row differently in different company."""
        return kernels.multiply(matrix.from_strided(rows, float), other, self.n_threads)

    def _points(self, rows: Axis) -> Array:
        return self._times(_expanded(rows, rows.offsets), self.basis)

    def nearest(self, rows: Axis) -> Array:
        """For each row, nearest first."""
        points, found = np.column_stack([self._points(rows), np.ones(len(rows.offsets))]), []
        for block in row_blocks((len(points), len(self.values))):
            distances = self._times(points[block], self.lifted)
            near = np.argpartition(distances, COUNT - 1, axis=1)[:, :COUNT]
            found.append(
                np.take_along_axis(near, np.argsort(np.take_along_axis(distances, near, 1), axis=1), 1)
            )
        return np.vstack(found).astype(np.int16)

    def pulls(self, nearest: Array, columns: Array, predicted: Array) -> Array:
        """For each entry, the mean value of its row's neighbours less the prediction, and their residual."""
        values, residuals = self.values[nearest, columns[:, None]], self.residuals[nearest, columns[:, None]]
        weights = ~np.isnan(values) * CLOSENESS
        weights /= weights.sum(axis=1, keepdims=True) + 0.1
        return np.column_stack(
            [np.nansum(weights * each, axis=1) for each in (values - predicted[:, None], residuals)]
        )


def fitted_weights(pulls: Array, misses: Array) -> Array:
    """By least squares, shrunk by as much as the misses leave in doubt. Zero unless they gain something."""
    noise = float(np.mean(misses**2))
    weights = np.linalg.solve(
        pulls.T @ pulls + (noise * np.diag([8.0, 1.0]) + 1e-300 * np.eye(2)), pulls.T @ misses
    )
    weights = np.clip(weights, 0, [1, 1.5])
    return weights * (np.mean((misses - pulls @ weights) ** 2) < noise * (1 - 4 / len(misses)))
