"""A folder with a picture for each slice, or a TIFF stack for each block of slices."""

from __future__ import annotations

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.protocol import ReadOptions, Source
from haartv.formats.readers import tiff
from haartv.formats.readers.access.pieces import Joined
from haartv.formats.readers.access.stack import Stack
from haartv.formats.readers.access.voxels import Reshaped, Voxels, reading, size_and_type, warn
from haartv.formats.readers.catalogue import recognise
from haartv.formats.readers.data_files import same_stem
from haartv.formats.readers.folders import (
    Series,
    check_series,
    choose_series,
    is_preview,
    pictures_among,
    visible_files,
)
from haartv.formats.readers.placement import Geometry
from haartv.formats.readers.signatures import format_of_content
from haartv.formats.readers.source import FileSource, Names
from haartv.formats.record import RECORD_FILE, record_in_folder, slice_count
from haartv.geometry.boxes import Box, Shape

_CHECKED_ON_OPENING = 200
_COUNTED = re.compile(r"(?<![a-z])(t|tp|time|timepoint|c|ch|chan|channel)[ _=-]?[0-9]*$")


def read(folder: Path, options: ReadOptions) -> Source:
    present = visible_files(folder)
    _refuse_projections(present)
    pictures = pictures_among(present)
    stacks = [file for file in pictures if len(pictures) == 1 or ".ome." in file.name.casefold()]
    if whole := tiff.read_folder(list(filter(_is_tiff, stacks)), options, alone=len(pictures) == 1):
        return whole
    series = choose_series(folder, pictures, options.dataset)
    # The last block of a volume may be one slice. One stack among slices is a fault.
    if len(series) > 1 and not any(is_one_plane(file) for _, file in series[:-1][:2]):
        return _join_stacks(folder, series, pictures)
    files = check_series(folder, series, pictures)
    _refuse_previews(files, present)
    _refuse_part_of_an_export(folder / RECORD_FILE, len(files))
    voxels, record = stack_slices(files), record_in_folder(folder)
    where, no_data = _geometry(files[0]), _no_data(files[0])
    return FileSource(voxels, [folder, *files], "zyx", where, record=record, no_data=no_data)


def is_one_plane(path: Path) -> bool:
    with reading(path):
        return not _is_tiff(path) or tiff.is_one_plane(path)


def _join_stacks(folder: Path, series: Series, pictures: Sequence[Path]) -> Source:
    """Stacks are blocks of one volume, unless their names count times or channels."""
    files = [file for _, file in series]
    stacks = [_open_stack(file) for file in files]
    for file, stack in zip(files, stacks, strict=True):
        if len(stack.shape) != 3 or (stack.shape[1:], stack.dtype) != (
            stacks[0].shape[1:],
            stacks[0].dtype,
        ):
            raise HaarTVError(
                f"{file} is {size_and_type(stack.shape, stack.dtype)}, which does not continue "
                f"{files[0].name} as a block of slices. Open the files one by one."
            )
    depths = [stack.shape[0] for stack in stacks]
    steps = [int(after - before) for (before, _), (after, _) in itertools.pairwise(series)]
    where = tiff.read_geometry(files[0], is_stack=True)
    source = partial(FileSource, files=[folder, *files], where=where, no_data=_no_data(files[0]))
    if steps in (depths[:-1], depths[1:]):  # each is named after its first slice, or its last
        return source(Joined(stacks), axes="zyx")
    if steps[0] == depths[0] or depths[0] in steps:
        at = next(at for at, step in enumerate(steps) if step != depths[at])
        raise HaarTVError(
            f"{files[at]} has {depths[at]} slices, but {files[at + 1].name} begins {steps[at]} "
            "slices later. Restore what is missing, or move away what is there twice."
        )
    check_series(folder, series, pictures)
    columns = zip(*(file.name.casefold() for file in files), strict=False)
    shared = itertools.takewhile(lambda letters: len(set(letters)) == 1, columns)
    counted = _COUNTED.search("".join(letters[0] for letters in shared))
    if counted and len(set(depths)) == 1:
        voxels = Stack.of((len(stacks),), tuple(stacks).__getitem__)
        return source(voxels, axes=counted[1][0] + "zyx")
    warn(
        f"{folder} holds {len(files)} stacks, which are joined along z in the order of their "
        "numbers. If each is a volume of its own, open them one by one."
    )
    return source(Joined(stacks), axes="zyx")


@dataclass(frozen=True)
class _Block:
    """An open stack as `Voxels`."""

    source: Source

    @property
    def shape(self) -> Shape:
        return self.source.grid.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.grid.dtype

    @property
    def grain(self) -> Shape:
        return self.source.grain

    def read(self, box: Box) -> NDArray[Any]:
        return self.source.read(box)


def _open_stack(path: Path) -> Voxels:
    with reading(path):
        block = _Block(tiff.read(path, ReadOptions()))
    return Reshaped(block, (1, *block.shape)) if len(block.shape) == 2 else block


def _geometry(path: Path) -> Geometry:
    if _is_tiff(path):
        return tiff.read_geometry(path)
    from haartv.formats.readers import pictures

    return pictures.read_geometry(path)


def _no_data(path: Path) -> tuple[float, float] | None:
    return tiff.read_no_data(path) if _is_tiff(path) else None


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
                    f"The slice {path} is {size_and_type(plane.shape, plane.dtype)}, but the "
                    f"others are {size_and_type(self._shape, self._dtype)}. "
                    "Replace it, or move it away."
                )
            self._opened[index] = plane
        return self._opened[index]


def _is_tiff(path: Path) -> bool:
    found = format_of_content(path)
    return found == "TIFF" if found else path.suffix.casefold() in (".tif", ".tiff")


def _open(path: Path) -> Voxels:
    with reading(path):
        if _is_tiff(path):
            return tiff.open_slice(path)
        from haartv.formats.readers.pictures import open_picture

        return open_picture(path)
