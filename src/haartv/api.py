"""The functions that make a `Volume`, and those that take any source."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats import ReadOptions, Source, open_source
from haartv.geometry.boxes import Box, Shape, slices
from haartv.geometry.grid import Grid
from haartv.geometry.units import METRES, normalise_unit
from haartv.jobs.compress import calibration
from haartv.jobs.compress import job as compress_job
from haartv.jobs.compress.target import Target
from haartv.jobs.rounding import convert
from haartv.jobs.verify import Findings, verify_store
from haartv.regions.backing import Stored, Wrapped
from haartv.regions.reader import RegionReader
from haartv.regions.sources import Placed
from haartv.runtime.jit import Array
from haartv.runtime.tasks import Progress
from haartv.store import is_store, is_url
from haartv.store.files import open_files
from haartv.store.header import read_header
from haartv.volume import Volume

PathLike = str | os.PathLike[str]
Lengths = float | Sequence[float | None] | None
_READ_OPTIONS = ("shape", "dtype", "offset", "byte_order", "dataset")
_GEOMETRY = ("spacing", "unit", "origin", "axes")


def open(path: PathLike) -> Volume:
    """Open a store, by path or URL. Only its header is read."""
    _require_store(path)
    files = open_files(path)
    return Volume(RegionReader(Stored(files.location, read_header(files))))


def wrap(source: Any, **reading: Any) -> Volume:
    """A `Volume` over any array, or any file that can be read, without compressing it first.

    ``reading`` takes ``shape``, ``dtype``, ``offset``, ``byte_order`` and ``dataset`` for files
    that need them, and ``spacing``, ``unit``, ``origin`` and ``axes`` to overrule the source's.
    """
    named = isinstance(source, str | os.PathLike)
    if all(value is None for value in reading.values()):
        if isinstance(source, Volume):
            return source
        if named and is_store(source):
            return open(source)
    path = (source if is_url(source) else str(Path(source).absolute())) if named else None
    return Volume(RegionReader(Wrapped(path, _source(source, reading))))


def compress(
    source: Any,
    path: PathLike,
    *,
    ratio: float | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    threshold: float | None = None,
    spacing: Lengths = None,
    unit: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    memory: int | str = "2GB",
    scheduler: Any = None,
    **reading: Any,
) -> Volume:
    """Write a store, block by block, and open it. After a kill, the same call resumes.

    Parameters
    ----------
    source
        A path or any array, lazy ones too.
    ratio, psnr, max_error, threshold
        At most one, for a lossy store: source bytes a stored byte; decibels, with the source's
        range as the peak; the most by which a voxel may change; or the size up to which
        orthonormal details are dropped. Without one, the store is lossless.
    spacing, unit
        The voxel size along z, y and x, where the source does not state it, or states it wrongly.
    progress
        Called as ``progress(done, total)``. It may raise `Cancelled`.
    memory
        The budget, such as ``"2GB"``; with a ``scheduler``, for each worker.
    scheduler
        The address of a Dask scheduler whose workers see the same files.
    **reading
        As for `wrap`.
    """
    target = Target.of(ratio=ratio, psnr=psnr, max_error=max_error, threshold=threshold)
    compress_job.compress(
        _source(source, {"spacing": spacing, "unit": unit, **reading}),
        path,
        target=target,
        overwrite=overwrite,
        progress=progress,
        memory=memory,
        scheduler=scheduler,
    )
    return open(Path(path))


def estimate_size(source: Any, **reading: Any) -> int:
    """About how many bytes a lossless store would take, from a small sample."""
    return calibration.estimate_lossless_bytes(_source(source, reading))


def verify(
    path: PathLike, source: Any = None, *, progress: Progress | None = None, **reading: Any
) -> Findings:
    """Check every byte of a store and, given its ``source``, every voxel."""
    _require_store(path)
    original = None if source is None else _source(source, reading)
    files = open_files(path)
    if original and any(file.resolve() == Path(files.location) for file in original.files):
        raise HaarTVError(f"The source is {path} itself. Give the scan that it was made from.")

    def stored_voxels(box: Box) -> Array:
        return open(files.location).uncached().read(slices(box))

    return verify_store(files, original, stored_voxels, progress)


def suggest_lambda(image: Any, noise_roi: Any = None, **settings: Any) -> float:
    """The λ with the least estimated error. ``noise_roi`` may point at a uniform region."""
    with wrap(image).uncached() as volume:
        return volume.suggest_lambda(noise_roi=noise_roi, **settings)


def _require_store(path: PathLike) -> None:
    if not isinstance(path, str | os.PathLike):
        raise HaarTVError(f"A store opens by its path, not from a {type(path).__name__}. Try wrap.")
    given = Path(path).expanduser()
    if given.suffix == ".partial" or given.parent.suffix == ".partial":
        raise HaarTVError(f"{path} is unfinished. Run the same `haartv compress` to finish it.")
    if is_store(path):
        return
    if given.exists():
        raise HaarTVError(
            f"{path} is not a store: it has no haartv.json. Make one with `haartv compress`."
        )
    if Path(f"{given}.partial").is_dir():
        raise HaarTVError(f"{path} is unfinished. Run the same `haartv compress` to finish it.")
    raise HaarTVError(f"{path} does not exist. Check the path.")


def _source(source: Any, reading: dict[str, Any]) -> Source:
    for name in reading:
        if name not in _READ_OPTIONS + _GEOMETRY:
            known = ", ".join(_READ_OPTIONS + _GEOMETRY)
            raise HaarTVError(f"Unknown option {name!r}. The options for reading are {known}.")
    if isinstance(source, str | os.PathLike) and is_store(source):
        source = open(source)
    opened: Source
    if isinstance(source, Volume):
        opened = _VolumeSource(source.uncached())
    else:
        opened = open_source(source, ReadOptions(*map(reading.get, _READ_OPTIONS)))
    stated = {name: reading[name] for name in _GEOMETRY if reading.get(name) is not None}
    return Placed(opened, _overruled(opened.grid, stated)) if stated else opened


def _overruled(grid: Grid, stated: dict[str, Any]) -> Grid:
    if "axes" in stated and len(stated["axes"].lstrip("tc")) != grid.spatial_ndim:
        return Grid(grid.shape, grid.dtype, **stated)
    unit = normalise_unit(stated.get("unit"))
    if unit and grid.unit and "spacing" in stated:  # the origin keeps its place in a new unit
        factor = METRES[grid.unit] / METRES[unit]
        stated = {"origin": tuple(at * factor for at in grid.origin), **stated}
    return replace(grid, **stated)


@dataclass(frozen=True)
class _VolumeSource:
    """A volume's voxels in their own type, to compress them again."""

    volume: Volume

    @property
    def grid(self) -> Grid:
        return self.volume.grid

    @property
    def files(self) -> tuple[Path, ...]:
        return self.volume.files

    @property
    def grain(self) -> Shape:
        return (1,) * self.volume.ndim

    def read(self, box: Box) -> Array:
        voxels = self.volume.read(slices(box))
        if self.grid.dtype == np.bool_:
            return voxels >= 0.5
        return convert(voxels, self.grid.dtype, None)
