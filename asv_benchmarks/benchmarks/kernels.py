"""Each kernel by itself."""

import numpy as np

from hadamard._core import kernels, matrix
from hadamard._factors import algebra
from hadamard._support.threads import resolve_threads

from .common import dense_matrix, sides, sparse_matrix, storage, sweeper, word_counts

RANKS = 10, 10


class Kernel:
    rounds, repeat = 1, (5, 15, 1.0)

    def prepare(self, X: object, dtype: str) -> None:
        self.threads = resolve_threads(None)
        self.storage = storage(X, self.threads)
        self.X, (self.W, self.H) = self.storage.oriented(0, dtype), sides(self.storage.shape, RANKS, dtype)
        self.gram = kernels.gram(self.H, 1)
        self.problem = self.X, self.W, self.H, self.gram, self.threads


class Rows(Kernel):
    params = (["dense", "sparse"], ["float32", "float64"])
    param_names = ["layout", "dtype"]

    def setup(self, layout: str, dtype: str) -> None:
        self.prepare(dense_matrix() if layout == "dense" else sparse_matrix(), dtype)
        self.full_gram = algebra.full_gram(self.gram)
        self.step = 0.95 / np.linalg.norm(self.full_gram, 2)

    def time_alternate(self, *_: str) -> None:
        kernels.alternate(*self.problem)

    def time_solve_factor(self, *_: str) -> None:
        kernels.solve_factor(*self.problem, which=0)

    def time_flow(self, *_: str) -> None:
        kernels.flow(*self.problem, step=self.step, repeats=2)

    def time_projected_descent(self, *_: str) -> None:
        kernels.projected_descent(
            self.X, self.W, self.H, self.full_gram, self.threads, step=self.step, repeats=2
        )

    def time_multiply(self, *_: str) -> None:
        kernels.multiply(self.X, self.H.values, self.threads)

    def time_multiply_face_split(self, *_: str) -> None:
        kernels.multiply_face_split(self.X, self.H, self.threads)

    def time_residual(self, *_: str) -> None:
        kernels.residual(self.X, self.W, self.H, self.threads)


class Others(Kernel):
    params = ["float32", "float64"]
    param_names = ["dtype"]

    def setup(self, dtype: str) -> None:
        self.prepare(dense_matrix(), dtype)
        expanded = algebra.expand(self.H)
        self.nearly_rank_one = matrix.from_products(expanded + 0.05 * expanded[::-1, ::-1])
        self.blocks, self.out = (
            kernels.factor_blocks(self.X, self.W, self.H, self.gram, 1, damping=0.1),
            self.W.values.copy(),
        )
        S = sparse_matrix(400, 600, 200).astype(dtype)
        self.sparse = matrix.from_csr(S.indptr, S.indices, S.data, 600)
        self.observed = matrix.weighted(self.sparse, 1.0)

    def time_gram(self, _: str) -> None:
        kernels.gram(self.H, self.threads)

    def time_balance(self, _: str) -> None:
        kernels.balance(self.H, self.threads)

    def time_project(self, _: str) -> None:
        kernels.project(self.nearly_rank_one, RANKS, self.threads, self.H)

    def time_gradient(self, _: str) -> None:
        kernels.gradient(self.X, self.W, self.H, self.threads)

    def time_factor_blocks(self, _: str) -> None:
        kernels.factor_blocks(self.X, self.W, self.H, self.gram, self.threads, damping=0.1)

    def time_solve_blocks(self, _: str) -> None:
        kernels.solve_blocks(self.blocks, self.W, self.threads, scale=1, out=self.out)

    def time_alternate_observed(self, _: str) -> None:
        kernels.alternate(self.observed, self.W, self.H, None, self.threads)

    def time_overlap(self, _: str) -> None:
        kernels.overlap(self.sparse, self.W, self.H, self.threads)

    def time_transposed_csr(self, _: str) -> None:
        matrix.transposed_csr(self.observed, self.threads)


class ManyFactors:
    params = (["dense", "sparse"], [(6, 6), (4, 4, 4), (3, 3, 3, 3), (5, 5, 5, 5)])
    param_names = ["layout", "ranks"]
    rounds, repeat = 1, (5, 15, 1.0)

    def setup(self, layout: str, ranks: tuple[int, ...]) -> None:
        X = storage(dense_matrix() if layout == "dense" else word_counts(), resolve_threads(None))
        self.sweep = sweeper(X, ranks, "float32")

    def time_sweep(self, *_: object) -> None:
        self.sweep()
