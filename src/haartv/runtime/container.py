"""The quotas of a container or a batch job, which Linux keeps in control groups."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cpu_quota() -> float:
    """How many processors' time this process may use. It is infinite without a quota."""
    quotas = [math.inf]
    for folder in _folders("cpu"):
        found = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(found) == 2 and min(found) > 0:  # version 1 writes -1 for no quota
            quotas.append(found[0] / found[1])
    return min(quotas)


def memory_quota() -> float:
    """How many bytes this process may use. It is infinite or huge without a quota."""
    names = "memory.max", "memory.limit_in_bytes"
    files = (folder / name for folder in _folders("memory") for name in names)
    return min((size for file in files for size in _numbers(file)), default=math.inf)


def _folders(controller: str) -> Iterator[Path]:
    """Our group and those around it, in both versions of the file system.

    A container may see its own group as the root, while its name is the host's.
    """
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                root = _GROUPS / controller if controllers else _GROUPS
                yield from (root / part for part in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    """Nothing if the file is missing, or says ``max``."""
    try:
        return [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
