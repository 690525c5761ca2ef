"""Write a store of the paper's shape, 9216 × 7584 × 7584, with one 1024³ region filled.

python benchmarks/paper_store.py OUT.haartv

All 1.06 TB of voxels go through `haartv.compress`. The store takes about 1 GB.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
from harness import peak_bytes
from scans import Tiled

import haartv
from haartv import phantom

SHAPE = (9216, 7584, 7584)
REGION = np.s_[4096:5120, 3328:4352, 3328:4352]


def write(path: Path) -> None:
    start = time.perf_counter()
    source = Tiled(SHAPE, REGION)
    volume = haartv.compress(source, path, spacing=phantom.SPACING, unit=phantom.UNIT)
    print(
        f"{volume.info()['stored_bytes'] / 1e9:.2f} GB in {time.perf_counter() - start:.0f} s, "
        f"with a peak of {peak_bytes() / 1e9:.2f} GB of memory"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", type=Path)
    write(parser.parse_args().path)
