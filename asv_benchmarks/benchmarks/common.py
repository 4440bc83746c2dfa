"""Seeded problems, and timing that survives a noisy machine."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from hadamard._core.side import Side
from hadamard._objectives.squares import Squares
from hadamard._storage.base import Storage
from hadamard._storage.convert import local_storage
from hadamard._storage.local import Local
from hadamard._storage.sweeps import Sweep


def dense_matrix(m: int = 400, n: int = 600) -> np.ndarray:
    return np.random.default_rng(0).random((m, n))


def sparse_matrix(m: int = 5000, n: int = 10_000, per_row: int = 50, seed: int = 0) -> sp.csr_array:
    """One entry in each of per_row strips of columns, so it is canonical with no temporary copy."""
    rng, strip = np.random.default_rng(seed), n // per_row
    columns = rng.integers(0, strip, (m, per_row), dtype=np.int32)
    columns += np.arange(per_row, dtype=np.int32) * strip
    return sp.csr_array(
        (rng.random(m * per_row), columns.ravel(), np.arange(m + 1, dtype=np.int32) * per_row), (m, n)
    )


def sides(shape: tuple[int, int], ranks: tuple[int, ...], dtype: str = "float64") -> list[Side]:
    rng, size = np.random.default_rng(1), np.prod(ranks)
    return [
        Side((rng.standard_normal((k, sum(ranks))) / (k * size) ** (0.5 / len(ranks))).astype(dtype), ranks)
        for k in shape
    ]


def smooth_matrix(m: int = 400, n: int = 600) -> np.ndarray:
    """Positive, with the falling spectrum of a photograph."""
    frequencies = np.hypot(np.fft.fftfreq(m)[:, None], np.fft.rfftfreq(n)) + 0.005
    field = np.fft.irfft2(np.fft.rfft2(dense_matrix(m, n) - 0.5) / frequencies**1.8, (m, n))
    return 1.2 + np.tanh(field / field.std())


def word_counts(m: int = 2000, n: int = 10_000) -> sp.csr_array:
    rng = np.random.default_rng(0)
    topics = rng.gamma(0.15, size=(60, n)) / np.arange(10, n + 10)
    topics /= topics.sum(axis=1, keepdims=True)
    bands = np.array_split(rng.dirichlet(np.full(60, 0.05), m), -(-m // 2000))
    return sp.vstack(
        [sp.csr_array(rng.poisson(250 * shares @ topics).astype(float)) for shares in bands], "csr"
    )


def likes(m: int = 30_000, n: int = 41_000, per_row: int = 27) -> sp.csr_matrix:
    """Of Gowalla's shape and skew: each user keeps mostly to a neighbourhood of items."""
    rng = np.random.default_rng(0)
    users = np.repeat(np.arange(m), 1 + rng.lognormal(np.log(per_row - 1) - 0.5, 1, m).astype(int))
    homes = rng.integers(n // 100, size=m)[users] * 100
    offsets = (rng.pareto(0.7, len(users)) * 15).clip(max=n).astype(int)
    return (sp.csr_matrix((np.ones(len(users)), (users, (homes + offsets) % n)), (m, n)) > 0).astype(float)


def storage(X: object, n_threads: int, weights: object = None) -> Local:
    return local_storage(X, None, n_threads, weights)


def sweeper(X: Storage, ranks: tuple[int, ...], dtype: str) -> Callable[[], object]:
    at = X.place(*sides(X.shape, ranks), dtype)
    return lambda: Squares(X).sweep(at, Sweep(1e-4, 0.5, 1))


def traced_peak(task: Callable[[], object]) -> int:
    """The most bytes that the task held at once."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_bytes() -> int:
    """Of this process, on Linux. getrusage would include the peak of the process that started it."""
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def interleaved(tasks: list[Callable[[], object]], rounds: int, pause: float = 0.0) -> np.ndarray:
    """Each task's lower quartile of seconds. By taking turns they share the machine's slow spells."""
    seconds = np.empty((rounds, len(tasks)))
    for turn in range(rounds):
        for k, task in enumerate(tasks):
            time.sleep(pause)
            task()
            began = time.perf_counter()
            task()
            seconds[turn, k] = time.perf_counter() - began
    return np.quantile(seconds, 0.25, axis=0)
