"""Timing and tables that the benchmarks share."""

from __future__ import annotations

import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path

Work = Callable[[], object]


def race(*works: Work, rounds: int, prepare: Work = lambda: None) -> list[float]:
    """Each work's median seconds. They take turns, back and forth, so noise hits them alike.

    A first round compiles kernels and fills the file cache, and does not count.
    """
    times: list[list[float]] = [[] for _ in works]
    for turn in range(rounds + 1):
        for work, taken in list(zip(works, times, strict=True))[:: 1 if turn % 2 else -1]:
            prepare()
            start = time.perf_counter()
            result = work()
            taken.append(time.perf_counter() - start)
            del result
    return [statistics.median(taken[1:]) for taken in times]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def peak_bytes() -> int:
    """The most memory that this process has held. Unlike getrusage, it leaves out its parent's."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def size_on_disk(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
