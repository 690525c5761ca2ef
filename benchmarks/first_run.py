"""The first run after an install, against the same run later.

python benchmarks/first_run.py

A run is two commands: `compress` of 100³ voxels, and `export --lam auto --method smooth` of the
store. The first type starts with no compiled kernel; the others find those of the types before.
`compiling.py` says which kernels take the time.
"""

from __future__ import annotations

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import duration, heading, row, sized

from haartv import phantom

COMMANDS = (
    "compress scan.npy scan.haartv --overwrite",
    "export scan.haartv out.tif --lam auto --method smooth --overwrite",
)


def clocks() -> np.ndarray:
    """The wall's, and the CPU's for all processes that have ended."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])


def run(folder: Path) -> np.ndarray:
    start, environment = clocks(), os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    for command in COMMANDS:
        words = sys.executable, "-m", "haartv", *command.split()
        subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
    return clocks() - start


def main(folder: Path) -> None:
    scan = phantom.piston((100, 100, 100))
    scans = {
        "after an install, `uint16`": scan,
        "with a further type, `float32`": (scan / 7).astype(np.float32),
        "with a further type, `uint8`": (scan >> 8).astype(np.uint8),
    }
    heading("the first run", "takes", "the same run later", "result", "in CPU time")
    for name, voxels in scans.items():
        np.save(folder / "scan.npy", voxels)
        first, later = run(folder), [run(folder) for _ in range(sized(3, 1))]
        wall, cpu = map(statistics.median, zip(*later, strict=True))
        ratios = f"{first[0] / wall:.1f}× the time", f"{first[1] / cpu:.1f}×"
        row(name, duration(first[0]), duration(wall), *ratios)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
