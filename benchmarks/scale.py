"""Time and memory as volumes grow.

python benchmarks/scale.py [NAME ...]

Every job runs in a new process, which reports its own peak. It needs Linux, and 15 GB of disk.
"""

from __future__ import annotations

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from harness import duration, heading, peak_bytes, race, row
from scans import USUAL, Tiled

import haartv
from haartv.geometry.units import format_bytes

SPARSE = {"lam": 2000.0, "sparsify": True}


def _compress(source: Path, path: Path, **options: Any) -> None:
    haartv.compress(source, path, overwrite=True, **options)


def _export(store: Path, path: Path, **options: Any) -> None:
    haartv.open(store).export(path, overwrite=True, **{**SPARSE, **options})


def _read(store: Path, **settings: Any) -> np.ndarray:
    with haartv.open(store) as volume:
        return volume.read(**settings)


def _measure(job: Any, source: Path, path: Path, options: dict[str, Any]) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:  # load the kernels first
        small = np.random.default_rng(0).integers(2**14, size=(40, 40, 40), dtype=np.uint16)
        _export(Path(haartv.compress(small, Path(folder, "s")).path), Path(folder, "s.npy"))
    start = time.perf_counter()
    job(source, path, **options)
    return time.perf_counter() - start, peak_bytes()


def measure(what: str, job: Any, source: Path, path: Path, **options: Any) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak = pool.submit(_measure, job, source, path, options).result()
    flags = ", ".join(f"{name} {value}" for name, value in options.items() if name != "memory")
    work = f"`{job.__name__[1:]}` of {what}" + (f" to `{path.suffix}`" if job is _export else "")
    row(work + f", {flags}" * bool(flags), options["memory"], format_bytes(peak), duration(seconds))
    return seconds


def write_npy(path: Path, source: Tiled) -> Path:
    out = np.lib.format.open_memmap(path, "w+", source.dtype, source.shape)
    for z in range(0, source.shape[0], 64):
        out[z : z + 64] = source[z : z + 64, :, :]
    out.flush()
    return path


def tenfold(folder: Path) -> None:
    times = []
    for shape in (USUAL, (1280, 512, 1024)):
        source, what = write_npy(folder / "scan.npy", Tiled(shape)), "×".join(map(str, shape))
        compressing = measure(what, _compress, source, folder / "s", memory="500MB")
        exporting = measure(what, _export, folder / "s", folder / "out.tif", memory="500MB")
        times.append((compressing, exporting))
    for name, factor in zip(("compress", "export"), np.divide(*times[::-1]), strict=True):
        row(f"`{name}` of ten times the voxels", "", "", f"{factor:.1f}× the time")
    measure(what, _compress, source, folder / "s", memory="200MB", ratio=32)
    measure(what, _export, folder / "s", folder / "out.zarr", memory="200MB")
    measure(what, _export, folder / "s", folder / "out.tif", memory="200MB", method="smooth")


def wide_slices(folder: Path) -> None:
    source, what = Tiled((40, 7584, 7584), start=108), "40 deflated TIFF slices of 7584²"
    (folder / "slices").mkdir()
    for z in range(source.shape[0]):
        plane, options = source[z : z + 1, :, :][0], {"compressionargs": {"level": 1}}
        tifffile.imwrite(folder / f"slices/{z}.tif", plane, compression="zlib", **options)
    measure(what, _compress, folder / "slices", folder / "s", memory="500MB")
    measure("the same", _export, folder / "s", folder / "out.tif", memory="500MB")


def paper_region(folder: Path) -> None:
    source = write_npy(folder / "scan.npy", Tiled((1024, 1024, 1024)))
    for options in ({}, {"ratio": 32}):
        measure("1024³", _compress, source, folder / "s", memory="2GB", **options)
        works = (partial(_read, folder / "s", **SPARSE), partial(_read, folder / "s"))
        for name, seconds in zip(("with λ", "without λ"), race(*works, rounds=5), strict=True):
            row(f"`read` of all of that store, {name}", "", "", duration(seconds))


PARTS = {part.__name__: part for part in (tenfold, wide_slices, paper_region)}


def main(names: list[str]) -> None:
    heading("work", "`--memory`", "peak", "time")
    for name in names or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
