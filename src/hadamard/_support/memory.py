"""Refusing work that cannot fit, before anything is allocated."""

import functools
import os
import sys
from contextlib import suppress

from hadamard._support import cgroups


class TooLarge(ValueError, MemoryError):
    """Both a bad argument and a lack of memory: callers catch either."""


@functools.cache
def _machine_bytes() -> float:
    limits = [cgroups.memory_quota()]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def memory_limit() -> float:
    """Bytes that this process could hold: physical memory, its cgroup's and its ulimit's."""
    if sys.platform == "win32":
        return _machine_bytes()
    import resource

    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([_machine_bytes(), *(cap for cap in caps if cap != resource.RLIM_INFINITY)])


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    limit = memory_limit()
    if needed > limit:
        raise TooLarge(
            f"{purpose} needs about {format_bytes(needed)} of memory, and the limit here is "
            f"{format_bytes(limit)}; {remedy}"
        )
