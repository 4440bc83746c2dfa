"""Starting points. Each is a pair of float64 sides for X scaled to unit norm."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from hadamard._operands import sides as _sides
from hadamard._operands.base import Operand
from hadamard._operands.svd import Triplets, sketch, sketched_sigma, truncated_svd
from hadamard._support.types import Array, Ranks

Start = tuple[Array, Array]
FACE_SPLIT_STARTS = ("fs", "fsl", "fsr")
NAMED_STARTS = ("svd", *FACE_SPLIT_STARTS, "random", "kmeans")
KMEANS_STEPS = 10


def _root_of_magnitude(values: Array) -> Array:
    return np.sqrt(np.abs(values))


def _signed_root(values: Array) -> Array:
    return np.copysign(_root_of_magnitude(values), values)


class Starts:
    """The starts of one problem, which share their SVDs. Sketches are computed in `precision`."""

    def __init__(self, X: Operand, ranks: Ranks, rng: np.random.Generator, precision: Any) -> None:
        self.X, self.ranks, self.rng, self.precision = X, ranks, rng, precision
        # Its own stream, so that the annealing does not depend on which start was drawn.
        self._heat_rng = np.random.default_rng(rng.integers(2**63))

    @property
    def face_split_fits(self) -> bool:
        return self.ranks[0] * self.ranks[1] <= min(self.X.shape)

    def papers_four(self) -> list[str]:
        return ["svd", *FACE_SPLIT_STARTS] if self.face_split_fits else ["svd"]

    def named(self, name: str) -> Start:
        if name in FACE_SPLIT_STARTS:
            start = self._face_split(name)
        elif name == "svd":
            start = self._from_roots(lambda root, r: truncated_svd(root, r, self.rng), np.float64)
        else:
            start = self._rescaled(*(self._random() if name == "random" else self._kmeans()))
        return self._revived(*start)

    def best(self) -> tuple[str, Start]:
        def loss(candidate: tuple[str, Start]) -> float:
            return self.X.loss(*candidate[1], self.ranks[0])

        return min(((name, self.named(name)) for name in self.papers_four()), key=loss)

    @functools.cached_property
    def spectrum(self) -> Triplets:
        """A sketch of the TSVD that has as many parameters as the model."""
        return sketch(self.X, sum(self.ranks), 2, self.rng, self.precision)

    @functools.cached_property
    def heat(self) -> float:
        """The scale of an annealed ridge: a ridge of sigma removes what is weaker than sigma."""
        return sketched_sigma(self.X, sum(self.ranks), self._heat_rng, self.precision)

    @property
    def has_flat_leader(self) -> bool:
        """Whether X is roughly a rank-one matrix with no small entries, as photographs are."""
        if not self.X.is_dense:
            return False
        U, sigma, V = self.spectrum
        return sigma[0] ** 2 > 0.5 and all(abs(F[:, 0].sum()) > 0.75 * len(F) ** 0.5 for F in (U, V))

    def quick(self) -> Start:
        """The start of init="auto" for ALS and L-BFGS."""
        if min(self.ranks) == 1 and not self.X.has_gaps:
            return self.embedded(truncated_svd(self.X, max(self.ranks), self.rng))
        return self.crossed() if self.has_flat_leader else self.sketched()

    def sketched(self) -> Start:
        """The SVD start, from sketches."""
        return self._from_roots(lambda root, r: sketch(root, r, 2, self.rng, self.precision), self.precision)

    def crossed(self, shuffled: bool = False) -> Start:
        """For X = L o (1 + A + B) with L of rank one, X is L o (1 + A) o (1 + B) to first order.

        So the leading r1 + r2 - 1 triplets go into the first row and column of each r1 x r2 row
        matrix, before it is projected as in the FS start.
        """
        r1, r2 = self.ranks
        count = min(r1 + r2 - 1, len(self.spectrum.sigma))
        places = np.concatenate([np.arange(r2), r2 * np.arange(1, r1)])
        if shuffled:
            self.rng.shuffle(places[1:])
        sides = []
        for half in self.spectrum.halves():
            rows = np.zeros((len(half), r1 * r2))
            rows[:, places[:count]] = half[:, :count]
            sides.append(_sides.nearest_side(rows, r1, self.X.n_threads))
        return sides[0], sides[1]

    def embedded(self, triplets: Triplets) -> Start:
        """A TSVD of rank max(r1, r2), times a matrix of ones."""
        least = min(self.ranks)
        W_ones, H_ones = (
            np.zeros((self.X.shape[0], least)),
            self.rng.standard_normal((self.X.shape[1], least)),
        )
        W_ones[:, 0] = H_ones[:, 0] = 1
        W, H = triplets.halves()
        order = 1 if self.ranks[0] >= self.ranks[1] else -1
        return np.hstack([W, W_ones][::order]), np.hstack([H, H_ones][::order])

    def _from_roots(self, svd: Callable[[Operand, int], Triplets], dtype: Any) -> Start:
        """Wertz et al.: X = sqrt|X| o sign(X) sqrt|X|, with each root replaced by its TSVD."""
        r1, r2 = self.ranks
        first = svd(self.X.mapped(_root_of_magnitude, dtype), r1 if self.X.signed else max(r1, r2))
        second = svd(self.X.mapped(_signed_root, dtype), r2) if self.X.signed else first
        W1, H1 = self._halves(first)
        W2, H2 = (W1, H1) if second is first else self._halves(second)
        # With W1 = W2 bit for bit, gradient methods could never tell them apart.
        return np.hstack([W1[:, :r1], W2[:, r2 - 1 :: -1]]), np.hstack([H1[:, :r1], H2[:, r2 - 1 :: -1]])

    def _halves(self, triplets: Triplets) -> Start:
        """A column that is zero in both W and H stays so. Filling H's alone leaves the product as it is."""
        W, H = triplets.halves()
        unused = triplets.sigma < 1e-7 * triplets.sigma[0]
        W[:, unused] = 0
        H[:, unused] = self.rng.normal(0, 0.1 * (triplets.sigma[0] / len(H)) ** 0.5, (len(H), unused.sum()))
        return W, H

    @functools.cached_property
    def _wide_svd(self) -> Start:
        r1, r2 = self.ranks
        if not self.face_split_fits:
            raise ValueError(
                f"the FS starts need r1 * r2 <= min(m, n), but {r1} * {r2} > {min(self.X.shape)}; "
                "use init='svd' or 'auto'"
            )
        return truncated_svd(self.X, r1 * r2, self.rng).halves()

    def _face_split(self, name: str) -> Start:
        r1 = self.ranks[0]
        nearest = functools.partial(_sides.nearest_side, r1=r1, n_threads=self.X.n_threads)
        left, right = self._wide_svd
        if name == "fs":
            return nearest(left), nearest(right)
        fixed = nearest(right if name == "fsl" else left)
        multiply = self.X.multiply if name == "fsl" else self.X.multiply_transposed
        fitted = nearest(multiply(scipy.linalg.pinv(_sides.expand(fixed, r1), check_finite=False).T))
        return (fitted, fixed) if name == "fsl" else (fixed, fitted)

    def _random(self) -> Start:
        draw = self.rng.standard_normal if self.X.signed else self.rng.random
        W, H = (
            draw((length, sum(self.ranks))) / (length * sum(self.ranks)) ** 0.25 for length in self.X.shape
        )
        return W, H

    def _kmeans(self) -> Start:
        """Each root of X is replaced by the centroids of its rows."""
        W1, H1 = self._centroids(self.X.mapped(_root_of_magnitude, np.float64), self.ranks[0])
        W2, H2 = self._centroids(self.X.mapped(_signed_root, np.float64), self.ranks[1])
        return np.hstack([W1, W2]), np.hstack([H1, H2])

    def _centroids(self, root: Operand, count: int) -> Start:
        """Lloyd's iteration through products alone, so that it runs on every operand."""
        rows = root.shape[0]
        members = np.zeros((rows, count))
        members[self.rng.choice(rows, count, replace=False), np.arange(count)] = 1
        centroids = np.zeros((root.shape[1], count))
        for _ in range(KMEANS_STEPS):
            sizes = members.sum(axis=0)
            centroids = np.where(
                sizes > 0, root.multiply_transposed(members) / np.maximum(sizes, 1), centroids
            )
            nearest = np.argmax(2 * root.multiply(centroids) - np.sum(centroids**2, axis=0), axis=1)
            members = np.eye(count)[nearest]
        # Rows with a single nonzero are a saddle point for the row solves, so membership is a little soft.
        members += 0.05 * self.rng.random(members.shape) / count
        evenness = (np.linalg.norm(centroids) / np.linalg.norm(members)) ** 0.5 or 1
        return members * evenness, centroids / evenness

    def _rescaled(self, W: Array, H: Array) -> Start:
        """The best multiple of the model. The loss is quadratic in it, so two values fix it."""
        r1 = self.ranks[0]
        sign = np.where(np.arange(W.shape[1]) < r1, -1.0, 1.0)
        plus, minus = self.X.loss(W, H, r1), self.X.loss(W * sign, H, r1)
        overlap, size = (minus - plus) / 4, (minus + plus) / 2 - 1
        if size < 1e-12:
            return W, H
        # A model that misses X altogether would shrink to zero, from where nothing moves.
        root = max(abs(overlap) / size, 1e-3 / size**0.5) ** 0.25
        return W * (root if overlap >= 0 else root * sign), H * root

    def _revived(self, W: Array, H: Array) -> Start:
        """Zero rows are fixed points of manBCD."""
        r1 = self.ranks[0]
        for factor in (W[:, :r1], H[:, :r1], W[:, r1:], H[:, r1:]):
            dead = _sides.row_norms_squared(factor) < 1e-14
            factor[dead] = 1e-4 * self.rng.random((dead.sum(), factor.shape[1]))
        return W, H
