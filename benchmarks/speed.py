"""Speed, each time beside a peer's in the same run.

python benchmarks/speed.py [NAME ...]
"""

from __future__ import annotations

import gc
import itertools
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import peers
import zarr
from harness import duration, heading, race, row
from scans import Tiled, piston

import haartv

LAM = 2000.0
SPARSE = {"lam": LAM, "sparsify": True}


def faster(work: str, peer: str, ours: float, theirs: float) -> None:
    row(work, duration(ours), peer, duration(theirs), f"{theirs / ours:.1f}× faster")


def slower(work: str, peer: str, ours: float, theirs: float) -> None:
    row(work, duration(ours), peer, duration(theirs), f"{ours / theirs:.2f}× the time")


def denoise(folder: Path) -> None:
    image = piston()
    store = haartv.compress(image, folder / "s").path
    works = (
        partial(haartv.denoise, image, **SPARSE),
        lambda: haartv.open(store).read(**SPARSE),
        partial(peers.denoise_with_pywavelets, image, LAM),
    )
    # Rounding decides differently for a few cells that lie right on the threshold.
    assert np.mean(np.abs(works[0]() - works[2]()) > 0.1) < 1e-4
    in_memory, stored, theirs = race(*works, rounds=4, prepare=gc.collect)
    faster("`denoise` of 256×512×512, sparsified", "PyWavelets + NumPy", in_memory, theirs)
    faster("the same from a newly opened lossless store", "the same", stored, theirs)


def new_lambda(folder: Path) -> None:
    volume = haartv.compress(Tiled((32, 2048, 2048), start=112), folder / "s")
    lams, plane = itertools.count(LAM), volume.read(17)
    times = race(lambda: volume.read(17, lam=next(lams), sparsify=True), plane.copy, rounds=200)
    slower("a new λ on a 2048² slice", "copying the result", *times)


def uncached_slice(folder: Path) -> None:
    image = Tiled((128, 1024, 1024), start=64)[:, :, :]
    store = haartv.compress(image, folder / "s").path
    peers.write_zarr(image, folder / "z")
    times = race(
        lambda: haartv.open(store).read(77, **SPARSE),
        lambda: zarr.open_array(folder / "z", mode="r")[77],
        rounds=15,
        prepare=gc.collect,
    )
    faster("an uncached 1024² slice, denoised", "zarr-python, plain voxels", *times)


def compress(folder: Path) -> None:
    image, path = piston(), folder / "s"
    times = race(
        partial(haartv.compress, image, path),
        partial(peers.write_pyramid, image, path),
        rounds=3,
        prepare=partial(shutil.rmtree, path, ignore_errors=True),
    )
    faster("lossless `compress` of 256×512×512", "ome-zarr-py writing a pyramid", *times)


def _scan_in_a_file(folder: Path) -> tuple[np.ndarray, Path]:
    image = Tiled((256, 1024, 1024))[:, :, :]
    np.save(folder / "scan.npy", image)
    return image, folder / "scan.npy"


def compress_file(folder: Path) -> None:
    (image, file), path = _scan_in_a_file(folder), folder / "s"
    times = race(
        partial(haartv.compress, file, path),
        partial(peers.compress_with_blosc, image),
        rounds=5,
        prepare=partial(shutil.rmtree, path, ignore_errors=True),
    )
    slower("lossless `compress` of 256×1024×1024 from a file", "Blosc-zstd in memory", *times)


def export(folder: Path) -> None:
    (image, file), path = _scan_in_a_file(folder), folder / "out.tif"
    store = haartv.compress(file, folder / "s").path
    times = race(
        lambda: haartv.open(store).export(path, lam=LAM, method="smooth"),
        partial(haartv.denoise, image, LAM, method="smooth"),
        rounds=3,
        prepare=partial(path.unlink, missing_ok=True),
    )
    slower("`export` of that with `smooth` to TIFF", "`denoise` in memory", *times)


def region(folder: Path) -> None:
    store, roi = haartv.compress(piston(), folder / "s").path, np.s_[20:230, 50:450, 70:470]
    times = race(
        lambda: haartv.open(store).read(roi, **SPARSE),
        lambda: haartv.open(store).read(roi),
        rounds=30,
        prepare=gc.collect,
    )
    slower("a 210×400×400 region from a store, with λ", "the same without", *times)


def start_up(folder: Path) -> None:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)

    times = race(lambda: python("-m", "haartv", "--help"), lambda: python("-c", ""), rounds=15)
    slower("`haartv --help`", "starting Python", *times)


_ALL = denoise, new_lambda, uncached_slice, compress, compress_file, export, region, start_up
RACES = {race.__name__: race for race in _ALL}


def main(names: list[str]) -> None:
    heading("work", "ours", "against", "theirs", "result")
    for name in names or RACES:
        with tempfile.TemporaryDirectory() as folder:
            RACES[name](Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
