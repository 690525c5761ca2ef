"""Stored voxels as a `Source`: axes in our order, with their geometry."""

from __future__ import annotations

import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.errors import HaarTVError
from haartv.formats.readers.access.voxels import Voxels, reading
from haartv.geometry.boxes import Box, Shape, shape_of
from haartv.geometry.grid import Grid, check_dtype, default_axes
from haartv.geometry.units import METRES, normalise_unit


@dataclass(frozen=True)
class Axis:
    """What a file says of one spatial axis: voxel size, first voxel's centre, and their unit."""

    size: float | None = None
    origin: float = 0.0
    unit: str | None = None


Geometry = Mapping[str, Axis]


def geometry(
    letters: str,
    sizes: Iterable[Any] = (),
    unit: str | None = None,
    origin: Iterable[Any] = (),
) -> dict[str, Axis]:
    """An `Axis` for each of ``letters``; where a list runs out, the value is unknown."""
    # Through text, a float32 of 0.43 stays 0.43 and does not become 0.4300000071525574.
    size_at = {
        at: float(str(size)) if size else None for at, size in zip(letters, sizes, strict=False)
    }
    origin_at = {at: float(str(value)) for at, value in zip(letters, origin, strict=False)}
    return {at: Axis(size_at.get(at), origin_at.get(at, 0.0), unit) for at in letters}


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
    """

    def __init__(
        self, voxels: Voxels, files: Iterable[Path], axes: str = "", where: Geometry | None = None
    ) -> None:
        self._voxels = voxels
        self._files = Names(files)
        letters = axes or default_axes(len(voxels.shape))
        ranked = sorted(range(len(letters)), key=lambda axis: "tczyx".index(letters[axis]))
        dropped = [a for a in ranked if axes and letters[a] in "tc" and voxels.shape[a] == 1]
        self._order = tuple(axis for axis in ranked if axis not in dropped)
        self._dropped = tuple(dropped)
        shown = "".join(letters[axis] for axis in self._order)
        spatial = [(where or {}).get(letter, Axis()) for letter in shown.lstrip("tc")]
        shape = tuple(voxels.shape[axis] for axis in self._order)
        try:
            self.grid = Grid(shape, voxels.dtype, shown, *_in_one_unit(spatial))
        except HaarTVError as error:
            raise HaarTVError(f"{self._files[0]}: {error}") from None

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


def _in_one_unit(
    axes: list[Axis],
) -> tuple[tuple[float | None, ...], str | None, tuple[float, ...]]:
    """Spacing, unit and origin in the unit of x. A size of zero or NaN is how files say unknown."""
    units = [_known_unit(axis.unit) for axis in axes]
    unit = next(filter(None, reversed(units)), None)
    sizes, origin = [], []
    for axis, own in zip(axes, units, strict=True):
        factor = unit_ratio(own, unit)
        size = abs(axis.size or 0.0) * factor
        sizes.append(size if 0 < size < math.inf else None)
        origin.append(axis.origin * factor + 0.0 if math.isfinite(axis.origin) else 0.0)
    return tuple(sizes), unit if any(sizes) or any(origin) else None, tuple(origin)


def unit_ratio(unit: str | None, target: str | None) -> float:
    """What a length in ``unit`` is multiplied by to be in ``target``; 1 if either is unknown."""
    unit, target = _known_unit(unit), _known_unit(target)
    return float(f"{METRES[unit] / METRES[target]:.15g}") if unit and target else 1.0


def _known_unit(unit: str | None) -> str | None:
    try:
        return normalise_unit(unit)
    except HaarTVError:  # "a.u." and the like are no reason to refuse the voxels
        return None
