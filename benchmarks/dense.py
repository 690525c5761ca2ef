"""Compress and browse a volume that is larger than memory and has no empty part.

python benchmarks/dense.py OUT.haartv

The volume is 27 GB of generated porous rock with CT noise. It repeats one block, which the store
cannot exploit: it codes each chunk on its own. The store takes 0.85 GB, and is kept.
"""

from __future__ import annotations

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import duration, heading, peak_bytes, race, row
from scans import Tiled
from scipy import ndimage

import haartv
from haartv.geometry.units import format_bytes
from haartv.phantom import scanner_noise

SHAPE, BLOCK = (2048, 2560, 2560), (200, 360, 360)
RATIO = 32
PORE, QUARTZ, ORE, NOISE = 6000, 20000, 36000, 2000


def rock() -> np.ndarray:
    """A block of pores and two minerals, whose opposite faces match."""
    rng = np.random.default_rng(0)

    def above(level: float, size: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.standard_normal(BLOCK, np.float32), size, mode="wrap")
        return np.clip((field / field.std() - level) * 1.4 * size + 0.5, 0, 1)

    solid = QUARTZ + (ORE - QUARTZ) * above(1.6, 4)
    truth = solid + (PORE - solid) * above(0.8, 7)
    return np.clip(truth + scanner_noise(truth, NOISE), 0, 65535).astype(np.uint16)


def compress(path: Path) -> None:
    source = Tiled(SHAPE, tile=rock())
    Path("/proc/self/clear_refs").write_text("5")  # the peak leaves out making the block
    start = time.perf_counter()
    volume = haartv.compress(source, path, ratio=RATIO, spacing=5, unit="um", memory="1GB")
    seconds, info = time.perf_counter() - start, volume.info()
    stored, error = format_bytes(info["stored_bytes"]), info["error"]["rms"]
    row(f"`compress` to {stored}, RMS error {error:.0f}", duration(seconds), _peak())


def browse(path: Path) -> None:
    """Every time is that of a newly opened store, with nothing decoded."""

    def read(roi: tuple, **settings: object) -> None:
        with haartv.open(path) as volume:
            volume.read(roi, **settings)

    def suggest() -> float:
        with haartv.open(path) as volume:
            return volume.suggest_lambda(method="adaptive")

    lam, part = suggest(), slice(700, 1724)
    works = {"the automatic λ": [suggest]}
    whole = [(*(slice(None),) * axis, 1001) for axis in range(3)]
    tiles = [(*(part,) * axis, 1001, *(part,) * (2 - axis)) for axis in range(3)]
    works["a whole slice at full resolution, `vector`"] = [partial(read, r, lam=lam) for r in whole]
    for method in ("vector", "smooth", "adaptive"):
        reads = [partial(read, roi, lam=lam, method=method) for roi in tiles]
        works[f"1024² of a slice, `{method}`"] = reads
    for name, along_axes in works.items():
        row(name, duration(max(race(*along_axes, rounds=3))), _peak())


def _peak() -> str:
    return format_bytes(peak_bytes())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", type=Path, help="if this store exists, it is only browsed")
    store = parser.parse_args().path
    heading("work", "time", "peak memory so far")
    if not store.exists():
        compress(store)
    browse(store)
