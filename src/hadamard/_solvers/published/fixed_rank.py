"""The loss on the product of two fixed-rank manifolds (Vandereycken, 2013, for the geometry).

At U S V', the tangent vector A V' + U B' with V'B = 0 is stored as A above B. A tangent vector of
the product has the two side by side, and the Riemannian inner product is then the plain one.
"""

import functools

import numpy as np

from hadamard._core.side import Side
from hadamard._support.types import Array


class FixedRank:
    """The point W H', in SVD form."""

    def __init__(self, W: Array, H: Array, rank: int) -> None:
        (left, R_left), (right, R_right) = np.linalg.qr(W), np.linalg.qr(H)
        U, sigma, Vt = np.linalg.svd(R_left @ R_right.T)
        self.U, self.V = left @ U[:, :rank], right @ Vt[:rank].T
        # The curvature grows as 1 / sigma, so the point must keep off the matrices of lower rank.
        self.sigma = np.maximum(sigma[:rank], 1e-14 * sigma[0] + 1e-100)

    @functools.cached_property
    def dense(self) -> Array:
        return (self.U * self.sigma) @ self.V.T

    def _parts(self, tangent: Array) -> tuple[Array, Array]:
        return tangent[: len(self.U)], tangent[len(self.U) :]

    def embed(self, tangent: Array) -> Array:
        A, B = self._parts(tangent)
        return np.hstack([A, self.U]) @ np.hstack([self.V, B]).T

    def tangent(self, A: Array, B: Array) -> Array:
        return np.vstack([A, B - self.V @ (self.V.T @ B)])

    def project(self, Z: Array) -> Array:
        return self.tangent(Z @ self.V, Z.T @ self.U)

    def curvature(self, euclidean_gradient: Array, tangent: Array) -> Array:
        """The Weingarten term of the Hessian."""
        A, B = self._parts(tangent)
        left = euclidean_gradient @ (B / self.sigma)
        right = euclidean_gradient.T @ ((A - self.U @ (self.U.T @ A)) / self.sigma)
        return self.tangent(left - self.U @ (self.U.T @ left), right)

    def retract(self, tangent: Array) -> "FixedRank":
        A, B = self._parts(tangent)
        return FixedRank(
            np.hstack([self.U * self.sigma + A, self.U]), np.hstack([self.V, B]), len(self.sigma)
        )


class Point:
    """(X1, X2), with the derivatives of |X1 o X2 - X|² / 2 there."""

    def __init__(self, X: Array, first: FixedRank, second: FixedRank) -> None:
        self.X, self.first, self.second = X, first, second
        self.residual = first.dense * second.dense - X
        self.loss = float(np.vdot(self.residual, self.residual))

    @staticmethod
    def from_sides(X: Array, W: Side, H: Side) -> "Point":
        return Point(X, *map(FixedRank, W.factors, H.factors, W.ranks))

    def sides(self) -> tuple[Side, Side]:
        parts = [(at, np.sqrt(at.sigma)) for at in (self.first, self.second)]
        return Side.join(at.U * root for at, root in parts), Side.join(at.V * root for at, root in parts)

    def _split(self, tangent: Array) -> list[Array]:
        return np.hsplit(tangent, [len(self.first.sigma)])

    @functools.cached_property
    def _euclidean_gradients(self) -> tuple[Array, Array]:
        return self.residual * self.second.dense, self.residual * self.first.dense

    def gradient(self) -> Array:
        first, second = self._euclidean_gradients
        return np.hstack([self.first.project(first), self.second.project(second)])

    def hessian(self, tangent: Array) -> Array:
        tangents = self._split(tangent)
        X1, X2 = self.first.dense, self.second.dense
        Z1, Z2 = self.first.embed(tangents[0]), self.second.embed(tangents[1])
        # With D = Z1 o X2 + X1 o Z2, the Euclidean Hessian is (D o X2 + E o Z2, D o X1 + E o Z1).
        change, scratch = Z1 * X2, Z2 * X1
        change += scratch
        for Z, factor in (Z2, X2), (Z1, X1):
            Z *= self.residual
            Z += np.multiply(change, factor, out=scratch)
        parts = zip((self.first, self.second), (Z2, Z1), self._euclidean_gradients, tangents, strict=True)
        return np.hstack([at.project(Z) + at.curvature(gradient, along) for at, Z, gradient, along in parts])

    def retract(self, tangent: Array) -> "Point":
        first, second = self._split(tangent)
        return Point(self.X, self.first.retract(first), self.second.retract(second))
