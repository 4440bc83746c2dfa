"""Whole calls against their targets, each a ratio within one run."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import svds
from sklearn.decomposition import NMF

import hadamard
from hadamard._files.formats import read
from hadamard._files.source import ReadOptions

from .common import dense_matrix, interleaved, smooth_matrix, sparse_matrix, traced_peak, word_counts

MATRICES = {"smooth": smooth_matrix, "counts": word_counts}
PAUSE = 0.15  # in which idle BLAS threads stop spinning


def ratio(first: object, second: object, rounds: int = 3) -> float:
    seconds = interleaved([first, second], rounds, PAUSE)
    return seconds[0] / seconds[1]


class Ratio:
    unit = "ratio"


class Effort(Ratio):
    params = (list(MATRICES), ["quick", "default", "thorough"])
    param_names = ["matrix", "effort"]

    def track_time_over_svds(self, name: str, effort: str) -> float:
        """Targets: 3 for quick, and 20 for the default."""
        X = MATRICES[name]()
        return ratio(
            lambda: hadamard.decompose(X, 10, effort=effort),
            lambda: svds(X, 20, random_state=0),
            1 if effort == "thorough" else 3,
        )

    def track_error_over_svds(self, name: str, effort: str) -> float:
        X = MATRICES[name]()
        versus = hadamard.compare_with_svd(X, hadamard.decompose(X, 10, effort=effort))
        return versus.relative_error / versus.svd_error


class Extras(Ratio):
    params = list(MATRICES)
    param_names = ["matrix"]

    def setup(self, name: str) -> None:
        self.X = MATRICES[name]()

    def plain(self) -> hadamard.Decomposition:
        return hadamard.decompose(self.X, 8)

    def track_time_of_svd_rank(self, _: str) -> float:
        """Over that of two factors. Target: 6."""
        return ratio(lambda: hadamard.decompose(self.X, svd_rank=16), self.plain, 2)

    def track_time_with_bits(self, _: str) -> float:
        """Over that without. Target: 2."""
        return ratio(lambda: hadamard.decompose(self.X, 8, bits=6), self.plain, 2)

    def track_rate_of_packed_entries(self, _: str) -> float:
        """Over that of an unrounded fit. Target: at least 0.5."""
        plain, packed = (hadamard.decompose(self.X, 8, bits=bits, effort="quick") for bits in (None, 6))
        places = tuple(np.random.default_rng(0).integers(0, k, 500_000) for k in self.X.shape)
        return ratio(lambda: plain[places], lambda: packed[places])


class Sizes(Ratio):
    def track_small_problem_over_nmf(self) -> float:
        """Target: 4."""
        X = dense_matrix(20, 10)
        return ratio(lambda: hadamard.decompose(X, 3), lambda: NMF(6, max_iter=1000, tol=0).fit(X), 7)

    def track_twice_the_large_rank(self) -> float:
        """The time of 60 steps on 4096 x 1024 at rank 256, over that at 128. Target: about 2."""
        X = dense_matrix(4096, 1024) - 0.5
        return ratio(*(lambda r=r: hadamard.decompose(X, r, max_iter=60) for r in (256, 128)), 1)

    def track_megabytes_at_rank_256(self) -> float:
        """Of the fit and of transform. Target: 1000."""
        X = dense_matrix(4096, 1024) - 0.5
        return traced_peak(lambda: hadamard.decompose(X, 256, max_iter=40).transform(X[:200])) / 1e6

    track_megabytes_at_rank_256.unit = "MB"


def ratings(users: int, items: int) -> sp.csr_array:
    X, rng = sparse_matrix(users, items, 100).tocoo(), np.random.default_rng(0)
    W, H = rng.standard_normal((users, 4)), rng.standard_normal((items, 4))
    X.data = np.clip(
        np.rint(3.5 + 0.3 * np.sum(W[X.row] * H[X.col], axis=1) + 0.7 * rng.standard_normal(X.nnz)), 1, 5
    )
    return X


class Completion(Ratio):
    def setup(self) -> None:
        self.calls = [
            lambda X=X: hadamard.complete(X, "unstored")
            for X in (ratings(10_000, 10_000), ratings(1000, 1000))
        ]

    def track_time_of_ten_times_the_ratings(self) -> float:
        """From 100,000 to a million. Target: about 10."""
        return ratio(*self.calls, 1)

    def track_memory_of_ten_times_the_ratings(self) -> float:
        return traced_peak(self.calls[0]) / traced_peak(self.calls[1])


class Files(Ratio):
    def track_matrix_market_over_scipy(self) -> float:
        """Four million entries. Target: 2."""
        with tempfile.TemporaryDirectory() as folder:
            scipy.io.mmwrite(path := Path(folder, "X.mtx"), sparse_matrix(80_000))
            return ratio(lambda: read(path, ReadOptions()), lambda: scipy.io.mmread(path))
