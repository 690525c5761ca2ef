"""A folder with one TIFF, PNG or BMP picture a slice."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import tiff
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Voxels, describe, reading
from haartv.formats.readers.catalogue import recognise
from haartv.formats.readers.data_files import same_stem
from haartv.formats.readers.folders import (
    TIFF_SUFFIXES,
    is_preview,
    order_slices,
    pictures_among,
    visible_files,
)
from haartv.formats.readers.source import FileSource, Names
from haartv.formats.record import record_in_folder, slice_count
from haartv.formats.writers.draft import RECORD_FILE
from haartv.geometry.boxes import Shape

_CHECKED_ON_OPENING = 200


def read(folder: Path, options: ReadOptions) -> Source:
    present = visible_files(folder)
    _refuse_projections(present)
    pictures = pictures_among(present)
    if whole := tiff.read_folder([file for file in pictures if _is_tiff(file)], options):
        return whole
    files = order_slices(folder, pictures)
    _refuse_previews(files, present)
    _refuse_part_of_an_export(folder / RECORD_FILE, len(files))
    voxels = stack_slices(files)
    where = tiff.read_geometry(files[0]) if _is_tiff(files[0]) else None
    return FileSource(voxels, [folder, *files], "zyx", where, record=record_in_folder(folder))


def _refuse_projections(files: Sequence[Path]) -> None:
    """GE and Nikon put the reconstructed volume among the projections that it was made from."""
    for volume in (file for file in files if file.name.casefold().endswith(".vol")):
        if header := same_stem(volume, ".vgi") or same_stem(volume, ".pcr"):
            raise HaarTVError(
                f"{volume.parent} holds both the volume {header.name} and pictures, which may be "
                f"its projections. Give {header}, or move the slices into a folder of their own."
            )


def _refuse_previews(chosen: Sequence[Path], present: Sequence[Path]) -> None:
    """Pictures named as previews are the scan only if nothing beside them outweighs them."""
    if not is_preview(chosen[0]):
        return
    others = [f for f in sorted({*present} - {*chosen}) if not is_preview(f) and recognise(f)]
    ours, theirs = (sum(file.stat().st_size for file in files) for files in (chosen, others))
    if theirs > ours:
        raise HaarTVError(
            f"{chosen[0].name} to {chosen[-1].name} in {chosen[0].parent} look like previews of "
            f"{others[0].name}. Give that file, or move the slices into a folder of their own."
        )


def _refuse_part_of_an_export(file: Path, count: int) -> None:
    written = slice_count(file.parent)
    if written not in (None, count):
        raise HaarTVError(
            f"{file.parent} has {count} slices, but {written} were exported. "
            f"Restore what is missing or, if that is as you want it, delete {file.name}."
        )


def stack_slices(files: Sequence[Path]) -> Stack:
    """Every slice is checked when read. Those whose length stands out are checked at once."""
    lengths = [file.stat().st_size for file in files]
    usual = statistics.median(lengths)
    suspects = sorted(range(len(files)), key=lambda index: -abs(lengths[index] - usual))
    spread = range(0, len(files), max(1, len(files) // 5))
    kinds = Counter((plane.shape, plane.dtype) for plane in (_open(files[i]) for i in spread))
    planes = _Slices(Names(files), *kinds.most_common(1)[0][0])
    for index in sorted({*suspects[:_CHECKED_ON_OPENING], len(files) - 1}):
        planes(index)
    return Stack.of((len(files),), planes)


class _Slices:
    """Opens slice ``index`` and holds it to the shape and type of the others."""

    def __init__(self, files: Names, shape: Shape, dtype: np.dtype[Any]) -> None:
        self._files, self._shape, self._dtype = files, shape, dtype
        self._opened: dict[int, Voxels] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Slices, (self._files, self._shape, self._dtype)

    def __call__(self, index: int) -> Voxels:
        if index not in self._opened:
            path = self._files[index]
            plane = _open(path)
            if (plane.shape, plane.dtype) != (self._shape, self._dtype):
                raise HaarTVError(
                    f"The slice {path} is {describe(plane.shape, plane.dtype)}, but the others "
                    f"are {describe(self._shape, self._dtype)}. Replace it, or move it away."
                )
            self._opened[index] = plane
        return self._opened[index]


def _is_tiff(path: Path) -> bool:
    return path.suffix.casefold() in TIFF_SUFFIXES


def _open(path: Path) -> Voxels:
    with reading(path):
        if _is_tiff(path):
            return tiff.open_slice(path)
        from haartv.formats.readers.pictures import open_picture

        return open_picture(path)
