"""How many threads the kernels use, and keeping BLAS's threads out of their way."""

import functools
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from threadpoolctl import LibController, ThreadpoolController

from hadamard._core import dispatch
from hadamard._support.arguments import check_integer

_forked = False
_lock = threading.Lock()
_holders = 0
_original_limits: list[int] = []


def _after_fork() -> None:
    global _forked, _lock
    _forked, _lock = True, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def _cgroup_quota() -> float:
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no cgroup, or a quota of "max"
            quota, period = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split()
            if int(quota) > 0:
                return math.ceil(int(quota) / int(period))
    return math.inf


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def resolve_threads(requested: int | None) -> int:
    if requested is not None:
        requested = check_integer("n_threads", requested, least=1)
    # libgomp hangs in a child that asks for the thread pool of its parent.
    if _forked or not dispatch.HAS_OPENMP:
        return 1
    if requested is None:
        setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        if not (setting.isdecimal() and int(setting) > 0):
            return int(min(_usable_cores(), _cgroup_quota()))
        requested = int(setting)
    return min(requested, _usable_cores())


@functools.cache
def blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_limits(limits: list[int]) -> None:
    for library, limit in zip(blas_libraries().lib_controllers, limits, strict=True):
        library.set_num_threads(limit)
    # Since 3.8, threadpoolctl ignores other threads until the one that set a limit leaves a `with` block.
    with blas_libraries().limit(limits=None):
        pass


def _is_process_wide(library: LibController) -> bool:
    return library.internal_api != "mkl" and getattr(library, "threading_layer", None) != "openmp"


@contextmanager
def serial_blas() -> Iterator[None]:
    """Idle BLAS threads spin against OpenMP's. Where the limit is process-wide, the last one out lifts it."""
    global _holders, _original_limits
    libraries = blas_libraries().lib_controllers
    with _lock:
        if _holders == 0:
            _original_limits = [library.num_threads for library in libraries]
        _holders += 1
        _set_limits([1] * len(libraries))
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            pairs = zip(libraries, _original_limits, strict=True)
            _set_limits([1 if _holders and _is_process_wide(library) else limit for library, limit in pairs])
