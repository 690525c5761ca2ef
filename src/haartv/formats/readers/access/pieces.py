"""Voxels that are kept in several places: runs of bytes, or blocks of slices."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from haartv.formats.readers.access.plain import PlainVoxels, byte_strides, windows
from haartv.formats.readers.access.voxels import Voxels
from haartv.geometry.boxes import Box, Shape, shape_of, slices


class Joined:
    """Blocks of one type that follow each other along their first axis."""

    def __init__(self, parts: Sequence[Voxels]) -> None:
        self._parts = tuple(parts)
        self._starts = [0, *itertools.accumulate(part.shape[0] for part in parts)]
        self.shape = (self._starts[-1], *parts[0].shape[1:])
        self.dtype, self.grain = parts[0].dtype, parts[0].grain

    def read(self, box: Box) -> NDArray[Any]:
        out = np.empty(shape_of(box), self.dtype)
        start, stop = box[0]
        first = bisect.bisect_right(self._starts, start) - 1
        for index in range(first, bisect.bisect_left(self._starts, stop)):
            begin, end = self._starts[index : index + 2]
            low, high = max(start, begin), min(stop, end)
            own = ((low - begin, high - begin), *box[1:])
            out[low - start : high - start] = self._parts[index].read(own)
        return out


@dataclass(frozen=True)
class FromBytes:
    """A C-ordered array of type ``stored``, whose bytes ``content`` gives as one long axis."""

    content: Voxels
    shape: Shape
    stored: np.dtype[Any]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.newbyteorder("=")

    @property
    def grain(self) -> Shape:
        return (1,) * len(self.shape)

    def read(self, box: Box) -> NDArray[Any]:
        out = np.empty(shape_of(box), self.dtype)
        strides = byte_strides(self.shape, self.stored.itemsize)
        for part, first, count in windows(box, strides):
            span = self.content.read(((first, first + count),))
            out[slices(part, box)] = np.ndarray(shape_of(part), self.stored, span, 0, strides)
        return out


def scattered(runs: Sequence[tuple[Path, int, int]], shape: Shape, stored: np.dtype[Any]) -> Voxels:
    """An array whose bytes lie in ``runs``: each a file, an offset and a number of bytes."""
    if len(runs) == 1:
        return PlainVoxels(runs[0][0], shape, stored, runs[0][1]).checked(exact=False)
    byte = np.dtype(np.uint8)
    parts = [PlainVoxels(file, (count,), byte, offset) for file, offset, count in runs]
    return FromBytes(Joined(parts), shape, stored)
