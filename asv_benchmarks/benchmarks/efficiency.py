"""The speed and memory targets, each a ratio within one run."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import hadamard
from hadamard._core import kernels

from .common import dense_matrix, interleaved, peak_bytes, sides, sparse_matrix, storage, sweeper, traced_peak

SIZE = 2000


class AgainstGemm:
    params = (["gradient", "sweep"], [10, 20], ["float32", "float64"])
    param_names = ["kernel", "rank", "dtype"]

    def ours(self, kernel: str, rank: int, dtype: str, threads: int) -> Callable[[], object]:
        X = storage(dense_matrix(SIZE, SIZE), threads)
        if kernel == "sweep":
            return sweeper(X, (rank, rank), dtype)
        W, H = sides(X.shape, (rank, rank), dtype)
        return lambda: kernels.gradient(X.tall(dtype), W, H, threads)

    def gemm(self, dtype: str, threads: int) -> Callable[[], object]:
        A = dense_matrix(1000, 1000).astype(dtype)

        def multiply() -> None:
            with threadpool_limits(threads, "blas"):
                A @ A

        return multiply

    def track_share_of_gemm_rate(self, kernel: str, rank: int, dtype: str) -> float:
        """On one thread. Target: 0.8."""
        flops = 12 * SIZE**2 * rank
        if kernel == "sweep":  # four right sides; for each row, two normal matrices and the Gram matrix
            flops = 16 * SIZE**2 * rank + 6 * 2 * SIZE * (rank * (rank + 1) // 2) ** 2
            flops += 4 * SIZE**2 * rank if dtype == "float32" else 0  # which sums its loss entry by entry
        A = dense_matrix(1000, 1000).astype(dtype)
        with threadpool_limits(1, "blas"):
            ours, gemm = interleaved([self.ours(kernel, rank, dtype, 1), lambda: A @ A], 20)
        return flops / ours / (2e9 / gemm)

    def track_share_of_gemm_speedup(self, kernel: str, rank: int, dtype: str) -> float:
        """From one thread to two. Target: 0.85."""
        tasks = [self.ours(kernel, rank, dtype, threads) for threads in (1, 2)]
        # The pause lets the idle threads of the last task stop spinning.
        seconds = interleaved(tasks + [self.gemm(dtype, threads) for threads in (1, 2)], 12, pause=0.15)
        return seconds[0] / seconds[1] / (seconds[2] / seconds[3])

    track_share_of_gemm_rate.unit = track_share_of_gemm_speedup.unit = "ratio"


class AfterBlas:
    def track_share_of_iterations(self) -> float:
        """What a 0.2 s fit gets done while the idle threads of a BLAS call spin, against a rested one."""
        X, counts = dense_matrix(), [0, 0]
        for turn in range(20):
            time.sleep(0.2)
            if turn % 2:
                X @ X.T
            counts[turn % 2] += hadamard.decompose(X, 10, method="lbfgs", max_time=0.2, tol=0).n_iter
        return counts[1] / counts[0]

    track_share_of_iterations.unit = "ratio"


class TenTimesTheRows:
    """From 100,000 to 1,000,000 rows of 50 entries, in 100,000 columns. Targets: 12."""

    params = ["float32", "float64"]
    param_names = ["dtype"]

    def setup(self, dtype: str) -> None:
        self.sweeps = [sweeper(storage(sparse_matrix(m, 100_000), 2), (8, 8), dtype) for m in (10**5, 10**6)]

    def track_time(self, _: str) -> float:
        small, large = interleaved(self.sweeps, 6)
        return large / small

    def track_memory(self, _: str) -> float:
        small, large = map(traced_peak, self.sweeps)
        return large / small

    track_time.unit = track_memory.unit = "ratio"


class FiftyMillionEntries:
    timeout = 1800

    def track_peak_over_matrix_and_factors(self) -> float:
        """The whole process during the default call, X included. Target: 3."""
        X = sparse_matrix(10**6, 100_000)
        fit = hadamard.decompose(X, 8)
        held = (
            X.data.nbytes
            + X.indices.nbytes
            + X.indptr.nbytes
            + np.dtype(fit.dtype).itemsize * fit.n_parameters
        )
        return peak_bytes() / held

    track_peak_over_matrix_and_factors.unit = "ratio"


class DenseMemory:
    params = ["float32", "float64", "uint8", "int64"]
    param_names = ["dtype"]

    def track_bytes_an_entry_beyond_the_matrix(self, dtype: str) -> float:
        """Targets: 4 for float32, and 8 for the others."""
        X = np.random.default_rng(0).integers(0, 200, (5000, 4000), np.uint8).astype(dtype)
        tracemalloc.start()
        hadamard.decompose(X, 8, effort="quick")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / X.size

    track_bytes_an_entry_beyond_the_matrix.unit = "bytes"
