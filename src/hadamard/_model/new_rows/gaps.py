"""Guessing a new row's unknown entries from what the fit's own rows look like.

Those rows have a mean and a covariance, and the fit's error is noise on top. As a Gaussian, that gives the
expected value of the unknown entries from the known ones, which tends to the mean when little is known.
"""

import math

import numpy as np
import scipy.sparse as sp

from hadamard._core import kernels, matrix
from hadamard._core.side import Side
from hadamard._model import spectrum
from hadamard._model.new_rows.examples import MOST_EXAMPLES, times
from hadamard._model.stored import Plain, Stored
from hadamard._operands.sparse import Observed
from hadamard._support.types import Array

MOST_DIRECTIONS = 128


class RowPrior:
    def __init__(self, W: Stored, H: Side, scale: float, relative_error: float) -> None:
        sample = Plain(
            [
                np.divide(F, scale, dtype=float)
                for F in W.take(slice(None, None, math.ceil(len(W) / MOST_EXAMPLES)))
            ]
        )
        (m, n), columns = (len(sample), len(H)), Plain(H.factors)
        U, sigma, Vt = spectrum.svd(sample, columns, spectrum.full_rank(sample, columns))
        centre = U.mean(axis=0) * sigma
        _, spread, axes = np.linalg.svd((U * sigma - centre) / math.sqrt(m), full_matrices=False)
        kept = min(MOST_DIRECTIONS, max(1, int(np.sum(spread > 1e-9 * spread[0]))))
        self.mean, self.axes = centre @ Vt, Side((Vt.T @ axes[:kept].T) * spread[:kept], (kept,))
        # New rows fit worse than those that H was fitted to, and a covariance from few rows is itself noisy.
        fitted_share = min(0.9, (len(W) + n) * sum(W.ranks) / (len(W) * n))
        unexplained = min(relative_error, 0.99) ** 2
        residual = np.sum(sigma**2) / m * unexplained / (1 - unexplained) / (1 - fitted_share)
        doubt = np.sum(spread[kept:] ** 2) + (kept / m) ** 2 * np.sum(spread**2)
        self.noise = (residual + doubt) / n + 1e-200

    def filled(self, band: Observed, unit: float) -> Array:
        """The band's rows, dense. Times `unit`, they are on the scale of the fit's."""
        data: sp.csr_array = band.data
        # The guess is linear in the row and the mean together, so it can be made in the band's own unit.
        mean, threads = self.mean / unit, band.n_threads
        deviations = np.multiply(data.data, band.scale, dtype=float) - mean[data.indices]
        rows = matrix.from_csr(data.indptr, data.indices, deviations, data.shape[1], observed=True)
        start = self.axes.like(np.zeros((data.shape[0], self.axes.ranks[0])))
        along = kernels.solve_factor(rows, start, self.axes, None, threads, which=0, ridge=self.noise)
        return np.where(
            band.known(), band.to_array(), mean + times(along.values, self.axes.values.T, threads)
        )
