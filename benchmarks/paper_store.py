"""Write a store of the paper's shape, 9216 × 7584 × 7584, with one 1024³ region filled.

python benchmarks/paper_store.py OUT.haartv

All 1.06 TB of voxels go through `haartv.compress`. The store takes about 1 GB.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
from harness import duration, heading, lengths, peak_bytes, row, sized
from scans import Tiled

import haartv
from haartv import phantom
from haartv.geometry.units import format_bytes

SHAPE, REGION = sized(
    ((9216, 7584, 7584), np.s_[4096:5120, 3328:4352, 3328:4352]),
    ((1280, 1280, 1280), np.s_[512:768, 512:768, 512:768]),
)


def write(path: Path) -> None:
    start = time.perf_counter()
    source = Tiled(SHAPE, REGION)
    volume = haartv.compress(source, path, spacing=phantom.SPACING, unit=phantom.UNIT)
    seconds, sizes = time.perf_counter() - start, (volume.info()["stored_bytes"], peak_bytes())
    heading("`compress` of", "time", "store", "peak memory")
    row(f"{lengths(SHAPE)}, mostly zeros", duration(seconds), *map(format_bytes, sizes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", type=Path)
    write(parser.parse_args().path)
