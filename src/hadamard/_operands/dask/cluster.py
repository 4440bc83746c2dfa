"""Where Dask will run our tasks, and arrays that stay there."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from hadamard._support.memory import memory_limit
from hadamard._support.types import Array

Task = Any  # a Delayed
TREE_WIDTH = 4


def task(function: Callable[..., Any], *arguments: Any, outputs: int | None = None) -> Task:
    return dask.delayed(function, pure=False, nout=outputs)(*arguments)


def constant(value: Any) -> Task:
    """Held by the scheduler, which can hand it out again if a worker dies."""
    return dask.delayed(value, pure=False, traverse=False)


def _add(*terms: Any) -> Any:
    total = terms[0] + terms[1]
    for term in terms[2:]:
        total += term
    return total


def tree_sum(terms: Sequence[Task]) -> Task:
    """In a fixed order, so the bits do not depend on which task ends first."""
    while len(terms) > 1:
        groups = (terms[first : first + TREE_WIDTH] for first in range(0, len(terms), TREE_WIDTH))
        terms = [task(_add, *group) if len(group) > 1 else group[0] for group in groups]
    return terms[0]


class Cluster:
    """The default `distributed` client if there is one, or else Dask's local scheduler."""

    def __init__(self, n_threads: int) -> None:
        client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
        self.client: Any = client if hasattr(client, "scheduler_info") else None
        self.options: dict[str, Any] = {"optimize_graph": False}
        if self.client is None:
            self.options["num_workers"] = min(n_threads, dask.config.get("num_workers", None) or n_threads)
            self.n_workers, self.threads_each = 1, self.options["num_workers"]
            self.memory_each = memory_limit() / 2
            return
        self.client.wait_for_workers(1)
        workers = self.client.run_on_scheduler(_worker_shares)
        self.n_workers, self.threads_each = len(workers), min(threads for threads, _ in workers)
        self.memory_each = min(memory or memory_limit() / len(workers) for _, memory in workers)

    def _run(self, action: Callable[..., Any], tasks: Sequence[Task]) -> list[Any]:
        with warnings.catch_warnings():
            # Factors travel in the graph on purpose: scattered data could not be recovered.
            warnings.filterwarnings("ignore", "Sending large graph")
            return list(action(*tasks, **self.options))

    def persist(self, tasks: Sequence[Task]) -> list[Task]:
        return self._run(dask.persist, tasks)

    def compute(self, tasks: Sequence[Task]) -> list[Any]:
        return self._run(dask.compute, tasks)


def _worker_shares(dask_scheduler: Any) -> list[tuple[int, int]]:
    return [(worker.nthreads, worker.memory_limit) for worker in dask_scheduler.workers.values()]


@dataclass
class Remote:
    """A tall array in bands of rows, on the workers."""

    bands: list[Task]
    dtype: np.dtype[Any]
    age: int = 0  # sweeps that the scheduler remembers, to compute it again if it is lost


def upload(cluster: Cluster, array: Array, bands: Sequence[slice]) -> Remote:
    return Remote(cluster.persist([constant(array[rows]) for rows in bands]), array.dtype)


def download(cluster: Cluster, remote: Remote) -> Array:
    return np.vstack(cluster.compute(remote.bands))
