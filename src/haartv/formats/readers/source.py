"""Stored voxels as a `Source`: axes in our order, with their geometry."""

from __future__ import annotations

import copy
import math
import os
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import Reshaped, Voxels, reading
from haartv.formats.readers.placement import (
    Geometry,
    is_tilted_image,
    place,
    with_normal,
    with_record,
)
from haartv.formats.record import recorded_grid
from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.geometry.grid import Grid, check_dtype, default_axes


def named_axes(names: Iterable[Any], ndim: int) -> str:
    """The names of a file's axes as our letters; empty unless they are letters that we can use."""
    letters = [str(name).casefold() for name in names]
    spatial = "".join(sorted(letter for letter in letters if letter not in ("t", "c")))
    usable = len(letters) == len("".join(letters)) == ndim and spatial in ("x", "xy", "xyz")
    return "".join(letters) if usable else ""


def check_grey(path: Path, dtype: Any) -> None:
    try:
        check_dtype(dtype)
    except HaarTVError as error:
        raise HaarTVError(f"{path}: {error}") from None


def one_value(value: Any, dtype: Any) -> tuple[float, float] | None:
    """A file's no-data value as `Grid.no_data`. NaN needs no such mark."""
    if not isinstance(value, int | float | np.number):
        return None
    with np.errstate(all="ignore"):
        stored = float(np.array(value, dtype) if np.dtype(dtype).kind == "f" else value)
    return (stored, stored) if math.isfinite(stored) else None


class Names:
    """Thousands of paths, held so that they reach a worker quickly."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._names = list(dict.fromkeys(map(os.fsencode, paths)))

    def __iter__(self) -> Iterator[Path]:
        return map(self.__getitem__, range(len(self._names)))

    def __getitem__(self, index: int) -> Path:
        return Path(os.fsdecode(self._names[index]))

    def __getstate__(self) -> bytes:
        return zlib.compress(b"\0".join(self._names))

    def __setstate__(self, state: bytes) -> None:
        self._names = zlib.decompress(state).split(b"\0")


class FileSource:
    """The `Source` of every file format.

    Parameters
    ----------
    files
        The one that messages should name comes first.
    axes
        The letter of each stored axis. Time and channel axes of length 1 are dropped. Empty
        means that the file names no axes, and then all are kept as stored.
    record
        The text of our export record, if the file may have one.
    no_data
        The lowest and the highest value that the file calls padding.
    """

    def __init__(
        self,
        voxels: Voxels,
        files: Iterable[Path],
        axes: str = "",
        where: Geometry | None = None,
        *,
        record: str = "",
        no_data: tuple[float, float] | None = None,
    ) -> None:
        where = where or Geometry()
        self.origin_in_voxels = where.origin_in_voxels
        self._voxels, self._where = voxels, where
        self._files = Names(files)
        recorded = recorded_grid(record, voxels.shape)
        if recorded and recorded.shape == voxels.shape and not _has_moved(axes, recorded.axes):
            axes = recorded.axes
        letters = axes or default_axes(len(voxels.shape))
        ranked = sorted(range(len(letters)), key=lambda axis: "tczyx".index(letters[axis]))
        dropped = [a for a in ranked if axes and letters[a] in "tc" and voxels.shape[a] == 1]
        self._order = tuple(axis for axis in ranked if axis not in dropped)
        self._dropped = tuple(dropped)
        shown = "".join(letters[axis] for axis in self._order)
        shape = tuple(voxels.shape[axis] for axis in self._order)
        try:
            grid = place(self._files[0], Grid(shape, voxels.dtype, shown, no_data=no_data), where)
            recorded = recorded_grid(record, shape)
            self.grid = with_record(grid, where, recorded) if recorded else grid
        except HaarTVError as error:
            raise HaarTVError(f"{self._files[0]}: {error}") from None

    @property
    def has_lost_its_place(self) -> bool:
        return is_tilted_image(self.grid, self._where)

    def one_slice_thick(self) -> FileSource:
        """This 2D image as a volume, which can lie anywhere in space."""
        volume, image = copy.copy(self), self.grid
        volume._voxels = Reshaped(self._voxels, (*self._voxels.shape, 1))
        volume._order = (*self._order[:-2], len(self._voxels.shape), *self._order[-2:])
        shape, axes = (*image.leading_shape, 1, *image.spatial_shape), image.axes[:-2] + "zyx"
        grid = Grid(shape, image.dtype, axes, no_data=image.no_data)
        if self.has_lost_its_place or "z" in self._where.axes:
            volume.grid = place(self._files[0], grid, with_normal(self._where))
        else:  # the image's own place, which may come from our record
            sizes = image.spacing and (None, *image.spacing)
            volume.grid = replace(
                grid.with_affine(image.affine), spacing=sizes, unit=image.unit, frame=image.frame
            )
        return volume

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(self._files)

    @property
    def grain(self) -> Shape:
        stored, shape = self._voxels.grain, self._voxels.shape
        return tuple(min(stored[axis], shape[axis]) for axis in self._order)

    def read(self, box: Box) -> NDArray[Any]:
        spans = dict(zip(self._order, box, strict=True))
        stored_box = tuple(spans.get(axis, (0, 1)) for axis in range(len(self._voxels.shape)))
        if 0 in shape_of(box):
            return np.empty(shape_of(box), self.grid.dtype)
        with reading(self._files[0]):
            block = self._voxels.read(stored_box)
        block = block.transpose(self._dropped + self._order).reshape(shape_of(box))
        return np.ascontiguousarray(block, self.grid.dtype)


def _has_moved(stored: str, recorded: str) -> bool:
    """Whether a file keeps the recorded axes in an order of its own, as ImageJ does."""
    return stored != recorded and sorted(stored) == sorted(recorded)
