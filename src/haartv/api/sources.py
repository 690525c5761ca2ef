"""Turn whatever a caller names as a source into a `Source`, and open stores."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from haartv.api.placement import Placement
from haartv.errors import HaarTVError
from haartv.formats import ReadOptions, Source, open_source
from haartv.geometry.boxes import Box, Shape, slices
from haartv.geometry.grid import Grid
from haartv.geometry.roi import Roi
from haartv.jobs.rounding import convert, keep_off_no_data
from haartv.regions.backing import Stored
from haartv.regions.reader import RegionReader
from haartv.regions.reduced import reduced
from haartv.regions.sources import Placed
from haartv.runtime.jit import Array
from haartv.store import is_store, is_url
from haartv.store.files import open_files
from haartv.store.header import read_header
from haartv.volume import Volume, reader_of

PathLike = str | os.PathLike[str]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def expanded(path: PathLike) -> PathLike:
    """Expand a leading ``~``. If it names no user, it is a file's name, and is made absolute."""
    text = os.fspath(path)
    return Path(os.path.expanduser(text)).absolute() if text.startswith("~") else path  # noqa: PTH111


def absolute(path: PathLike) -> str:
    """A path that holds in any working folder. A URL stays as it is."""
    return os.fspath(path) if is_url(path) else str(Path(path).absolute())


def source_of(
    source: Any,
    options: ReadOptions,
    placement: Placement,
    crop: Roi,
    binning: int | Sequence[int] | None,
) -> Source:
    if is_path(source):
        source = expanded(source)
        source = open_store(source) if is_store(source) else source
    opened: Source
    if isinstance(source, Volume):
        opened = _VolumeSource(source.uncached())
    else:
        opened = open_source(source, options, placement.axes)
    if not placement.is_empty:
        origin_in_voxels = getattr(opened, "origin_in_voxels", False)
        opened = Placed(opened, placement.applied_to(opened.grid, origin_in_voxels))
    return reduced(opened, crop, binning)


def open_store(path: PathLike) -> Volume:
    return Volume(RegionReader(stored_at(path)))


def stored_at(path: PathLike) -> Stored:
    files = open_files(checked_store_path(path))
    return Stored(files.location, read_header(files))


def placed_store(stored: Stored, placement: Placement) -> Stored:
    """The same store at another place, so that its coarse levels stay quick to read."""
    layout = replace(stored.header.layout, grid=placement.applied_to(stored.header.grid))
    return replace(stored, header=replace(stored.header, layout=layout))


def checked_store_path(path: PathLike) -> PathLike:
    """The path with ``~`` expanded, if a finished store is there."""
    if not is_path(path):
        raise HaarTVError(
            f"A store is opened by its path, not from a {type(path).__name__}. "
            "Use haartv.wrap for arrays."
        )
    path = expanded(path)
    given = Path(path)
    unfinished = f"{path} is unfinished. Run the same `haartv compress` again to finish it."
    if given.suffix == ".partial" or given.parent.suffix == ".partial":
        raise HaarTVError(unfinished)
    if is_store(path):
        return path
    if given.exists():
        raise HaarTVError(
            f"{path} is not a store: it has no haartv.json. Make one with `haartv compress`."
        )
    if Path(f"{given}.partial").is_dir():
        raise HaarTVError(unfinished)
    raise HaarTVError(f"{path} does not exist. Check the path.")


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
        stored = convert(voxels, self.grid.dtype, None)
        keep_off_no_data(stored, voxels, reader_of(self.volume).missing)
        return stored
