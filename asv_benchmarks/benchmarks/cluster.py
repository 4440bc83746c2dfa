"""Dask workers in separate processes, on loopback."""

import logging
import sys
import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
import zarr
from distributed import Client, LocalCluster

import hadamard
from hadamard._files.source import ReadOptions
from hadamard._files.zarr_arrays import read_zarr
from hadamard._objectives.squares import Squares
from hadamard._storage.anywhere import as_storage
from hadamard._storage.sweeps import Sweep

from .common import interleaved, peak_bytes, sides, sparse_matrix, storage, sweeper

ROWS, COLUMNS, CHUNKS, RANK = 10**6, 100_000, 10, (8, 8)


def two_workers(**settings: object) -> LocalCluster:
    # Workers inherit sys.path, and asv imports the benchmarks without putting them on it.
    sys.path.append(str(Path(__file__).parents[1]))
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
        **settings,
    )


def bytes_received(dask_worker: object) -> int:
    return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)


class TwoWorkers:
    """50 million entries at rank 8, in float64."""

    def setup(self) -> None:
        self.cluster = two_workers()
        self.client = Client(self.cluster)
        self.chunks = [dask.delayed(sparse_matrix)(ROWS // CHUNKS, COLUMNS, seed=k) for k in range(CHUNKS)]
        shape, meta = (ROWS // CHUNKS, COLUMNS), sp.csr_matrix((0, 0))
        self.X = as_storage(
            da.concatenate([da.from_delayed(chunk, shape, float, meta) for chunk in self.chunks]), None, 2
        )
        self.position = self.X.place(*sides((ROWS, COLUMNS), RANK), np.float64)

    def teardown(self) -> None:
        self.client.close()
        self.cluster.close()

    def sweep(self) -> None:
        self.position = Squares(self.X).sweep(self.position, Sweep(1e-4, 0.5, 1))[0]

    def track_time_over_in_memory(self) -> float:
        """Target: 1.5."""
        whole = sp.vstack(dask.compute(*self.chunks, scheduler="synchronous"), format="csr")
        remote, local = interleaved([self.sweep, sweeper(storage(whole, 2), RANK, "float64")], 6)
        return remote / local

    track_time_over_in_memory.unit = "ratio"

    def track_bytes_between_workers_per_sweep(self) -> float:
        for _ in range(2):
            self.sweep()
        before = sum(self.client.run(bytes_received).values())
        for _ in range(10):
            self.sweep()
        return (sum(self.client.run(bytes_received).values()) - before) / 10

    track_bytes_between_workers_per_sweep.unit = "bytes"


class OutOfCore:
    LIMIT = 400_000_000

    def track_worker_peak_over_limit(self) -> float:
        """A 3.2 GB Zarr array on two workers of 400 MB. Target: 1."""
        with tempfile.TemporaryDirectory() as folder:
            path, rng = Path(folder, "X.zarr"), np.random.default_rng(0)
            stored = zarr.create_array(
                path, shape=(100_000, 4000), chunks=(500, 4000), dtype=float, compressors=None
            )
            for top in range(0, 100_000, 5000):
                stored[top : top + 5000] = rng.random((5000, 4000))
            with two_workers(memory_limit=self.LIMIT) as cluster, Client(cluster) as client:
                first_workers = set(client.nthreads())
                hadamard.decompose(read_zarr(path, ReadOptions()).bands[""], 4, max_iter=3)
                peaks = client.run(peak_bytes)
        if set(peaks) != first_workers:
            raise MemoryError("a worker was restarted")
        return max(peaks.values()) / self.LIMIT

    track_worker_peak_over_limit.unit = "ratio"
