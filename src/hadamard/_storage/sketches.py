"""What the starts of one problem share: X's spectrum, and a stream of random numbers."""

import functools
from typing import Any

import numpy as np

from hadamard._storage.base import Storage
from hadamard._storage.svd import Triplets, sketch, sketched_sigma, truncated_svd
from hadamard._support import constants
from hadamard._support.types import Array


class Sketches:
    """For models with the parameters of a rank-`size` SVD. Sketches are computed in `precision`."""

    def __init__(self, X: Storage, size: int, rng: np.random.Generator, precision: Any) -> None:
        self.X, self.size, self.rng, self.precision = X, size, rng, precision
        # Its own stream, so that the annealing does not depend on which start was drawn.
        self._ridge_rng = np.random.default_rng(rng.integers(2**63))
        self._exact: Triplets | None = None
        self.sees_every_entry = not X.has_gaps  # if not, its spectra are of X with zeros in the gaps

    def exact(self, rank: int) -> Triplets:
        if self._exact is None or len(self._exact.sigma) < rank:
            self._exact = truncated_svd(self.X, rank, self.rng)
        return self._exact.first(rank)

    @functools.cached_property
    def spectrum(self) -> Triplets:
        """The TSVD that has as many parameters as the model, or a sketch of it."""
        if self._exact is not None and len(self._exact.sigma) >= self.size:
            return self.exact(self.size)
        return sketch(self.X, self.size, 2, self.rng, self.precision)

    @functools.cached_property
    def _rough_sigma(self) -> Array:
        return sketched_sigma(self.X, self.size, self._ridge_rng, self.precision)

    @property
    def ridge_scale(self) -> float:
        """The scale of an annealed ridge: a ridge of sigma removes what is weaker than sigma."""
        return float(self._rough_sigma[-1]) / self.X.plain_norm

    @property
    def sigma(self) -> Array:
        """The leading singular values over |X|, by the cheapest way. A dense X is sketched in full anyway."""
        in_full = self.X.is_dense or self._exact is not None
        return (self.spectrum.sigma if in_full else self._rough_sigma) / self.X.plain_norm

    @functools.cached_property
    def residual(self) -> float:
        """Roughly the loss of the TSVD that has as many parameters, and no less."""
        return max(1 - float(np.sum(self.sigma**2)), 1e-7)

    @functools.cached_property
    def is_nearly_rank_one(self) -> bool:
        """Whether X is roughly a rank-one matrix with no small entries, as photographs are."""
        if not self.X.is_dense or self.X.has_gaps:
            return False
        U, _, V = self.spectrum
        evenness = min(abs(F[:, 0].sum()) / len(F) ** 0.5 for F in (U, V))
        return bool(self.sigma[0] ** 2 > constants.LEADING_SHARE and evenness > constants.LEADING_EVENNESS)
