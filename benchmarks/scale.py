"""Time and memory as volumes grow.

python benchmarks/scale.py [tenfold] [hard_cases] [paper_region]

Every job runs in a new process, which reports its own peak. It needs Linux, and 10 GB of disk.
"""

from __future__ import annotations

import itertools
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from harness import duration, heading, lengths, peak_bytes, race, row, sized
from scans import Tiled

import haartv
from haartv.geometry.units import format_bytes

LAM, MEMORY = 2000.0, "500MB"
QUICK, SLOW = sized((256, 512, 512), (32, 96, 96)), sized((256, 256, 256), (32, 64, 64))
_TINY = (40, 70, 70)
_CLIENTS = 4


class Cost(NamedTuple):
    seconds: float
    peak: int


class Scan(NamedTuple):
    file: Path
    store: Path


Job = Callable[[Scan], Cost]


def _timed(work: Callable[[], object]) -> Cost:
    start = time.perf_counter()
    work()
    return Cost(time.perf_counter() - start, peak_bytes())


def compress(scan: Scan, memory: str = MEMORY, **options: Any) -> Cost:
    options |= {"memory": memory, "overwrite": True}
    return _timed(lambda: haartv.compress(scan.file, scan.store, **options))


def export(scan: Scan, suffix: str = ".tif", memory: str = MEMORY, **options: Any) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"out{suffix}")
        return _timed(
            lambda: haartv.open(scan.store).export(path, lam=LAM, memory=memory, **options)
        )


def statistics(scan: Scan) -> Cost:
    return _timed(lambda: haartv.open(scan.store).statistics(lam=LAM))


def serve(scan: Scan) -> Cost:
    """Fetch every chunk of the finest level. The peak is the server's."""
    flags = "--port", "0", "--lam", str(LAM), "--method", "smooth", "--cache", "200MB"
    command = sys.executable, "-m", "haartv", "serve", scan.store, *flags
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            url = server.stdout.readline().decode().strip().rstrip("/")

            def fetch(name: str) -> bytes:
                with opener.open(f"{url}/{name}") as answer:
                    return answer.read()

            array = json.loads(fetch("0/zarr.json"))
            chunk = array["chunk_grid"]["configuration"]["chunk_shape"]
            places = (range(-(-n // side)) for n, side in zip(array["shape"], chunk, strict=True))
            names = [f"0/c/{z}/{y}/{x}" for z, y, x in itertools.product(*places)]
            levels = json.loads(fetch("zarr.json"))["consolidated_metadata"]["metadata"]
            fetch(f"{len(levels) - 1}/c/0/0/0")  # the server loads its kernels
            with ThreadPoolExecutor(_CLIENTS) as clients:
                cost = _timed(lambda: list(clients.map(lambda name: len(fetch(name)), names)))
            return cost._replace(peak=peak_bytes(server.pid))
        finally:
            server.terminate()


def make_scan(folder: Path, shape: tuple[int, ...], compressed: bool = True) -> Scan:
    scan = Scan(folder / f"{lengths(shape)}.npy", folder / f"{lengths(shape)}.haartv")
    source = Tiled(shape, start=0 if shape[0] >= 256 else 100)
    out = np.lib.format.open_memmap(scan.file, "w+", source.dtype, shape)
    for z in range(0, shape[0], 64):
        out[z : z + 64] = source[z : z + 64, :, :]
    out.flush()
    if compressed:
        compress(scan, memory="2GB")
    return scan


def _after_a_rehearsal(job: Job, tiny: Scan, scan: Scan) -> Cost:
    job(tiny)  # this loads the kernels
    return job(scan)


def measure(job: Job, tiny: Scan, scan: Scan) -> Cost:
    job(tiny)  # any compiling happens here, where its memory is not counted
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_after_a_rehearsal, job, tiny, scan).result()


def tenfold(folder: Path) -> None:
    works: dict[tuple[int, ...], dict[str, Job]] = {
        QUICK: {
            "`compress`": compress,
            "`export`, vector": export,
            "`export`, smooth": partial(export, method="smooth"),
            "`statistics`, vector": statistics,
        },
        SLOW: {
            "`export`, adaptive": partial(export, method="adaptive"),
            "`export`, vector, turned by 10°, 20° and 30°": partial(
                export, suffix=".nrrd", rotate=(10, 20, 30), fill=0
            ),
            "`serve`, smooth, every chunk": serve,
        },
    }
    heading("work", "voxels", "time", "peak", "time for ten times as many", "peak")
    tiny = make_scan(folder, _TINY)
    for (z, y, x), jobs in works.items():
        shapes = (z, y, x), (5 * z, y, 2 * x)
        scans = [make_scan(folder, shape, compress not in jobs.values()) for shape in shapes]
        for name, job in jobs.items():
            small, large = (measure(job, tiny, scan) for scan in scans)
            longer = f"{duration(large.seconds)}, {large.seconds / small.seconds:.1f}×"
            once = duration(small.seconds), format_bytes(small.peak)
            row(name, lengths((z, y, x)), *once, longer, format_bytes(large.peak))


def _deflated_slices(folder: Path, shape: tuple[int, ...], different: int = 5) -> Scan:
    """Most are links to the first few, as deflating takes longer than all that is measured."""
    source, slices = Tiled(shape, start=108), folder / "slices"
    slices.mkdir()
    for z in range(shape[0]):
        if z < different:
            plane, options = source[z : z + 1, :, :][0], {"compressionargs": {"level": 1}}
            tifffile.imwrite(slices / f"{z}.tif", plane, compression="zlib", **options)
        else:
            os.link(slices / f"{z % different}.tif", slices / f"{z}.tif")
    return Scan(slices, folder / "slices.haartv")


def hard_cases(folder: Path) -> None:
    def report(name: str, job: Callable[..., Cost], scan: Scan, memory: str, **more: Any) -> None:
        cost = measure(partial(job, memory=memory, **more), tiny, scan)
        row(name, memory, duration(cost.seconds), format_bytes(cost.peak))

    heading("work", "`--memory`", "time", "peak")
    tiny, shape = make_scan(folder, _TINY), (5 * QUICK[0], *QUICK[1:])
    scan = make_scan(folder, shape, compressed=False)
    report(f"`compress` of {lengths(shape)}, ratio 32", compress, scan, "200MB", ratio=32)
    report("`export` of that to OME-Zarr", export, scan, "200MB", suffix=".zarr")
    report("`export` of that to TIFF, smooth", export, scan, "200MB", method="smooth")
    side = sized(7584, 600)
    scan = _deflated_slices(folder, (20, side, side))
    report(f"`compress` of 20 deflated TIFF slices of {side}²", compress, scan, MEMORY)
    report("`export` of that to TIFF", export, scan, MEMORY)


def _read(store: Path, **settings: Any) -> np.ndarray:
    with haartv.open(store) as volume:
        return volume.read(**settings)


def paper_region(folder: Path) -> None:
    side = sized(1024, 96)
    heading(f"{side}³ voxels", "`compress`", "`read`", "`read` with λ")
    tiny, scan = make_scan(folder, _TINY), make_scan(folder, (side,) * 3, compressed=False)
    for name, options in (("lossless", {}), ("ratio 32", {"ratio": 32})):
        cost = measure(partial(compress, memory="2GB", **options), tiny, scan)
        reads = partial(_read, scan.store), partial(_read, scan.store, lam=LAM, sparsify=True)
        row(name, duration(cost.seconds), *map(duration, race(*reads, rounds=1)))


PARTS = {part.__name__: part for part in (tenfold, hard_cases, paper_region)}


def main(names: list[str]) -> None:
    for name in names or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
