"""A folder with one TIFF file per slice. Each states the voxel size and origin of the stack."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from haartv.formats.record import RECORD_FILE, RECORD_KEY, Record, record_text
from haartv.formats.writers.draft import Draft, require_axes
from haartv.formats.writers.raw import RawSink
from haartv.formats.writers.tiff import imagej_tags, lay_out, type_notes
from haartv.geometry.boxes import Box, Shape
from haartv.geometry.grid import Grid


@dataclass(frozen=True)
class _SlicesSink:
    folder: Path
    offset: int
    shape: Shape

    @property
    def grain(self) -> Shape:
        return (1,) * len(self.shape)

    def write(self, box: Box, voxels: NDArray[Any]) -> None:
        first = box[0][0] if len(box) == 3 else 0
        for z, plane in enumerate(voxels.reshape(-1, *voxels.shape[-2:]), first):
            path = _slice_path(self.folder, self.shape, z)
            RawSink(path, self.offset, self.shape[-2:]).write(box[-2:], plane)


def _count(shape: Shape) -> int:
    return shape[0] if len(shape) == 3 else 1


def _slice_path(folder: Path, shape: Shape, z: int) -> Path:
    return folder / f"slice_{z:0{max(4, len(str(_count(shape) - 1)))}}.tif"


def check(path: Path, grid: Grid) -> list[str]:
    require_axes("A folder of slices", grid, "z?yx")
    return type_notes(grid)


def create(path: Path, grid: Grid, record: Record) -> Draft:
    path.mkdir()
    paths = [_slice_path(path, grid.shape, z) for z in range(_count(grid.shape))]
    plane = (1, 1, 1, *grid.shape[-2:])
    first, offset = lay_out(paths[0], grid, plane, **imagej_tags(grid, plane, record))
    with paths[0].open("rb") as file:
        header, size = file.read(offset), file.seek(0, os.SEEK_END)
    for other in paths[1:]:
        with other.open("wb") as copy:
            copy.truncate(size)  # first, or NFS would take the header's page as whole (see raw.py)
            copy.write(header)

    def finish() -> None:
        (path / RECORD_FILE).write_text(f'{{"{RECORD_KEY}": {record_text(record, grid)}}}\n')
        for each in reversed(paths):
            first.sign(each)

    return Draft(_SlicesSink(path, offset, grid.shape), finish)
