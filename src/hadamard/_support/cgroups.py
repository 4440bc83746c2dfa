"""The limits of this process's control group. Slurm and systemd set them on nested groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """The process's group and all above it. A container sees only the top, so some may not exist."""
    mount = root / "sys/fs/cgroup"
    yield from (mount, mount / controller)
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:  # version 2
                mounts = [mount, mount / "unified"]
            elif controller in controllers.split(","):
                mounts = [mount / controller, mount / controllers]
            else:
                continue
            group = PurePosixPath(name.lstrip("/"))
            yield from (top / part for top in mounts for part in (group, *group.parents))


def _readings(controller: str, forms: list[list[str]], root: Path) -> Iterator[list[int]]:
    for folder in _folders(controller, root):
        for names in forms:
            with suppress(OSError, ValueError):  # no such file, or a limit of "max"
                yield [int(word) for name in names for word in (folder / name).read_text().split()]


def cpu_quota(root: Path = ROOT) -> float:
    """In cores, rounded up."""
    found = _readings("cpu", [["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]], root)
    quotas = (math.ceil(pair[0] / pair[1]) for pair in found if len(pair) == 2 and min(pair) > 0)
    return min(quotas, default=math.inf)


def memory_quota(root: Path = ROOT) -> float:
    found = _readings("memory", [["memory.max"], ["memory.limit_in_bytes"]], root)
    return min((numbers[0] for numbers in found if numbers and numbers[0] > 0), default=math.inf)
