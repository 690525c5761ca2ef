"""Timing and tables that the benchmarks share."""

from __future__ import annotations

import os
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Work = Callable[[], object]
Size = TypeVar("Size")

SMALL = "HAARTV_SMALL_BENCHMARKS"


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
    if seconds >= 100:
        return f"{seconds:.0f} s"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def lengths(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def peak_bytes(process: int | str = "self") -> int:
    """The most memory that a process has held. Unlike getrusage, it leaves out its parent's."""
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])


def size_on_disk(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def sized(full: Size, small: Size) -> Size:
    """``full``, unless ``run.py --small`` only wants to see that the benchmark works."""
    return small if os.environ.get(SMALL) else full
